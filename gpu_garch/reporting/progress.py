"""Progress on standard error, when it is asked for."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

Tick = Callable[[int], None]
LOG_SECONDS = 10


@contextmanager
def progress(shown: bool, total: int, unit: str, done: int = 0) -> Iterator[Tick]:
    """A function that any thread can call with the units it has just finished."""
    if not shown:
        yield lambda _: None
    elif sys.stderr.isatty():
        from rich import progress as bars
        from rich.console import Console

        columns = (bars.BarColumn(), bars.MofNCompleteColumn(), unit, bars.TimeRemainingColumn(), "left")
        with bars.Progress(
            *columns, console=Console(stderr=True), transient=True, speed_estimate_period=600, redirect_stdout=False
        ) as bar:
            task = bar.add_task("", total=total, completed=done)
            yield lambda count: bar.advance(task, count)
    else:
        yield _log_lines(total, unit, done)


def _log_lines(total: int, unit: str, done_before: int) -> Tick:
    """For a log file: a line now and then, in place of a bar."""
    lock, began = threading.Lock(), time.monotonic()
    done, written = done_before, began

    def tick(count: int) -> None:
        nonlocal done, written
        with lock:
            done, now = done + count, time.monotonic()
            if count and (now - written > LOG_SECONDS or done == total):
                written, left = now, (now - began) * (total - done) / (done - done_before)
                print(f"{done:,}/{total:,} {unit}, {timedelta(seconds=round(left))} left", file=sys.stderr, flush=True)

    return tick
