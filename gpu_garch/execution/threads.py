"""Shares tasks among this machine's cores, or a GPU's streams."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import TypeVar

from garch_kernels.backend import Backend

Task = TypeVar("Task")
Result = TypeVar("Result")


def run_concurrently(
    backend: Backend, work: Callable[[Task], Result], tasks: Sequence[Task]
) -> Iterator[tuple[Task, Result]]:
    """Run `work` on each task, and yield each with its result as they finish.

    On the CPU each core takes whole tasks, so that one's Python overlaps another's kernels. The cores go to the
    kernels themselves only when there are fewer tasks than cores. On a GPU each task has a stream of its own.
    """
    cores, at_once, waiting = backend.threads, backend.tasks_at_once, iter(tasks)
    if at_once == 1 or len(tasks) == 1:
        yield from ((task, work(task)) for task in tasks)
        return

    def apart(task: Task) -> Result:
        with backend.task():
            return work(task)

    pool = ThreadPoolExecutor(at_once, thread_name_prefix="gpu-garch-task")
    running: dict[Future[Result], Task] = {}
    try:
        while True:
            running |= {pool.submit(apart, task): task for task in islice(waiting, 2 * at_once - len(running))}
            if not running:
                return
            backend.threads = max(1, cores // len(running))
            for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        backend.threads = cores
        if running:
            backend.cancelled.set()
        pool.shutdown(wait=False, cancel_futures=True)
