"""Runs a backtest's tasks on Dask workers. Scheduling and retries are Dask's own."""

import queue
import threading
import time
import uuid
from collections import deque
from collections.abc import Container, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from gpu_garch.errors import InputError, quoted
from gpu_garch.execution.tasks import Finished, Task, cut_into_tasks, task_size
from gpu_garch.inference.cost import Work
from gpu_garch.reporting.progress import Tick
from gpu_garch.storage.backtests import Plan, backend_text
from gpu_garch.storage.checkpoints import Key
from gpu_garch.version import __version__

try:
    import distributed
except ImportError:
    raise InputError('A cluster needs Dask. From the project\'s folder, run: pip install ".[cluster]"') from None

from gpu_garch.execution.dask import worker as workers
from gpu_garch.execution.dask.worker_pool import POLL_SECONDS, WorkerPool

PATIENCE = 5
"""Seconds to wait for a scheduler, and four times that for a worker when there is none."""


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """A `distributed.Client`, from one or from the address of a scheduler."""
    if isinstance(client, distributed.Client):
        yield client
        return
    if not isinstance(client, str) or not client:
        raise InputError(f"client is {quoted(client)}, and must be a distributed.Client or a scheduler's address.")
    try:
        own = distributed.Client(client, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"The Dask scheduler at {quoted(client)} cannot be reached: {error}. Check the address, and that it is"
            " running."
        ) from None
    with own:
        yield own


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (CancelledError, distributed.KilledWorker, OSError) as error:
        reason = " ".join(str(error).split()).rstrip(".")
        raise InputError(
            f"The cluster stopped working: {reason}. With out (--out), the same command resumes."
        ) from None


class Inbox:
    """Fetches results on a thread of its own. One that is lost with its worker is waited for, perhaps for ever."""

    def __init__(self) -> None:
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._fetched: queue.SimpleQueue[tuple[Any, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._fetch, name="gpu-garch-inbox", daemon=True).start()

    def _fetch(self) -> None:
        while (future := self._ended.get()) is not None:
            try:
                self._fetched.put((future, future.result()))
            except BaseException as error:
                self._fetched.put((future, error))

    def expect(self, future: Any) -> None:
        future.add_done_callback(self._ended.put)

    def next(self) -> tuple[Any, Any]:
        """A future with its result or its error, or two Nones if nothing comes soon."""
        try:
            return self._fetched.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return None, None

    def close(self) -> None:
        self._ended.put(None)


class Cluster:
    def __init__(self, client: Any, backend: str, work: Work, earlier: str | None) -> None:
        with _explained():
            self.client, self.roster = client, WorkerPool(client, backend, work, earlier)
            self._muster("The Dask scheduler has no workers, or they die as they are set up.")
        found = {worker.name for worker in self.roster.working.values()}
        goes_on = self.roster.is_auto and earlier is not None and self.roster.wanted in found
        self.backend_name = str(earlier) if goes_on else backend_text(found)

    def _muster(self, problem: str) -> None:
        """Bring the roster up to date, and wait a while if nobody on it can work."""
        self.roster.refresh()
        deadline = time.monotonic() + 4 * PATIENCE
        while not self.roster.working:
            if time.monotonic() > deadline:
                raise InputError(f"{problem} See the scheduler's log, and start some with: dask worker ADDRESS.")
            time.sleep(POLL_SECONDS)
            self.roster.refresh()

    def prepare(self, plan: Plan, progress: bool) -> None:
        """Each worker compiles for itself."""

    def run(self, plan: Plan, done: Container[Key], tick: Tick) -> Generator[Finished, None, None]:
        client, roster, run = self.client, self.roster, uuid.uuid4().hex
        size = min(task_size(plan, worker.name, worker.budget) for worker in roster.working.values())
        waiting = deque(cut_into_tasks(plan, done, size, sum(roster.threads[address] for address in roster.working)))
        shared_series = [
            client.submit(workers.keep, series, key=f"series-{run}-{number}")
            for number, series in enumerate(plan.series_list)
        ]
        running: dict[Any, Task] = {}
        inbox = Inbox()

        def top_up() -> None:
            """Only a few tasks ahead of the workers, so that unsaved results never pile up."""
            backends = {address: worker.backend for address, worker in roster.working.items()}
            while waiting and len(running) < 4 * sum(roster.threads.values()) + 64:
                task = waiting.popleft()
                own = {number: shared_series[number] for number, _, _ in task.keys}
                arguments = (__version__, backends, task, plan.settings, own)
                allowed = list(backends) if roster.only_gpus else None
                running[future := client.submit(workers.work, *arguments, workers=allowed, pure=False)] = task
                inbox.expect(future)

        def take_back() -> None:
            """A task is sent with the GPUs that it may use, so those not yet finished are sent again."""
            for future in [own for own in running if not own.done()]:
                waiting.appendleft(running.pop(future))
                future.cancel()

        try:
            with _explained():
                gpus, looked = roster.gpus, time.monotonic()
                while waiting or running:
                    top_up()
                    future, finished = inbox.next()
                    if future in running:
                        if isinstance(finished, BaseException):
                            raise finished
                        tick(running.pop(future).windows)
                        future.release()
                        yield finished
                    if running and time.monotonic() > looked + POLL_SECONDS:
                        self._muster("Every Dask worker has stopped.")
                        if roster.gpus != gpus:
                            take_back()
                        gpus, looked = roster.gpus, time.monotonic()
        finally:
            inbox.close()
            with suppress(CancelledError, OSError, RuntimeError):  # the scheduler may be what has gone
                client.cancel([*running, *shared_series])
