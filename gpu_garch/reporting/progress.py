"""Shows progress on standard error: a bar on a terminal, and otherwise a line now and then."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

Tick = Callable[..., None]
"""`tick(finished)`, or `tick(finished, added)` where the job has grown. Any thread may call it."""
LOG_SECONDS = 10


@contextmanager
def progress(shown: bool, total: int, unit: str, done: int = 0) -> Iterator[Tick]:
    if not shown:
        yield lambda *_: None
    elif sys.stderr.isatty():
        from rich import progress as bars
        from rich.console import Console

        columns = (bars.BarColumn(), bars.MofNCompleteColumn(), unit, bars.TimeRemainingColumn(), "left")
        with bars.Progress(
            *columns, console=Console(stderr=True), transient=True, speed_estimate_period=600, redirect_stdout=False
        ) as bar:
            task = bar.add_task("", total=total or None, completed=done)

            def tick(finished: int, added: int = 0) -> None:
                bar.update(task, advance=finished, total=(bar.tasks[0].total or 0) + added if added else None)

            yield tick
    else:
        yield _Log(total, unit, done).tick


class _Log:
    """Prints a line now and then.

    The pace is measured from the first finished unit, so that compiling does not count.
    """

    def __init__(self, total: int, unit: str, done: int) -> None:
        self.total, self.unit, self.done, self.known_total = total, unit, done, bool(total)
        self.first: tuple[float, int] | None = None
        self.lock, self.written = threading.Lock(), 0.0

    def tick(self, finished: int, added: int = 0) -> None:
        with self.lock:
            self.done, self.total, now = self.done + finished, self.total + added, time.monotonic()
            if finished <= 0:
                return
            if self.first is None:
                self.first, self.written = (now, self.done), now
            if now - self.written > LOG_SECONDS or (self.known_total and self.done == self.total):
                began, before = self.first
                left = timedelta(seconds=round((now - began) * (self.total - self.done) / max(self.done - before, 1)))
                print(f"{self.done:,}/{self.total:,} {self.unit}, {left} left", file=sys.stderr, flush=True)
                self.written = now
