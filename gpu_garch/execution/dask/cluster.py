"""Runs a backtest's tasks on Dask workers. Scheduling and retries are Dask's own."""

import queue
import threading
import time
import uuid
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from gpu_garch.errors import InputError, quoted
from gpu_garch.execution.tasks import Finished, Task, cut_into_tasks, task_size
from gpu_garch.forecasting.pipeline import Forecaster
from gpu_garch.inference.cost import Work
from gpu_garch.reporting.progress import Tick
from gpu_garch.storage.backtests import Plan, backend_text
from gpu_garch.storage.checkpoints import Span
from gpu_garch.version import __version__

try:
    import distributed
except ImportError:
    raise InputError('A cluster needs Dask. Install it with: pip install "dask[distributed]"') from None

from gpu_garch.execution.dask import worker as on_worker
from gpu_garch.execution.dask.worker_pool import POLL_SECONDS, WorkerPool

PATIENCE = 5
"""The seconds to wait for a scheduler. It waits four times as long for a worker when there is none."""


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """Gives a `distributed.Client`: the one that was passed, or a new one for a scheduler's address."""
    if isinstance(client, distributed.Client):
        yield client
        return
    if not isinstance(client, str) or not client:
        raise InputError(f"client is {quoted(client)}, and must be a distributed.Client or a scheduler's address.")
    try:
        opened = distributed.Client(client, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"The Dask scheduler at {quoted(client)} cannot be reached: {error}. Check the address, and that it is"
            " running."
        ) from None
    with opened:
        yield opened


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
    """Fetches results on its own thread, since the wait for one that was lost with its worker may never end."""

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
        """Returns a finished future with its result or its error, or two Nones if nothing comes soon."""
        try:
            return self._fetched.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return None, None

    def close(self) -> None:
        self._ended.put(None)


class Cluster:
    """The `Runner` that sends a backtest's tasks to Dask workers."""

    def __init__(self, client: Any, backend: str, work: Work, earlier: str | None) -> None:
        with _explained():
            self.client, self.pool = client, WorkerPool(client, backend, work, earlier)
            self._wait_for_workers("The Dask scheduler has no workers, or they die as they are set up.")
        names = {worker.name for worker in self.pool.working.values()}
        goes_on = self.pool.is_auto and earlier is not None and self.pool.wanted in names
        self.backend_name = str(earlier) if goes_on else backend_text(names)

    def _wait_for_workers(self, problem: str) -> None:
        """Bring the pool of workers up to date, and wait a while if none can work."""
        self.pool.refresh()
        deadline = time.monotonic() + 4 * PATIENCE
        while not self.pool.working:
            if time.monotonic() > deadline:
                raise InputError(f"{problem} See the scheduler's log, and start some with: dask worker ADDRESS.")
            time.sleep(POLL_SECONDS)
            self.pool.refresh()

    def prepare(self, plan: Plan, progress: bool) -> None:
        """Do nothing, since each worker compiles for itself."""

    def run(self, plan: Plan, spans: Sequence[Span], tick: Tick) -> Generator[Finished, None, None]:
        client, pool, run = self.client, self.pool, uuid.uuid4().hex
        kinds = {(worker.name, worker.budget) for worker in pool.working.values()}

        def size_of(model: Forecaster) -> int:
            return min(task_size(plan, *kind, model) for kind in kinds)

        waiting = deque(cut_into_tasks(plan, spans, size_of, sum(pool.threads[address] for address in pool.working)))
        shared_series = [
            client.submit(on_worker.keep, series, key=f"series-{run}-{number}")
            for number, series in enumerate(plan.series_list)
        ]
        running: dict[Any, Task] = {}
        inbox = Inbox()

        def top_up() -> None:
            """Keep only a few tasks ahead of the workers, so that unsaved results never pile up."""
            backends = {address: worker.backend for address, worker in pool.working.items()}
            while waiting and len(running) < 4 * sum(pool.threads.values()) + 64:
                task = waiting.popleft()
                needed = {span.series_id: shared_series[span.series_id] for span in task.spans}
                arguments = (__version__, backends, task, plan.settings, needed)
                allowed = list(backends) if pool.only_gpus else None
                running[future := client.submit(on_worker.work, *arguments, workers=allowed, pure=False)] = task
                inbox.expect(future)

        def take_back() -> None:
            """Queue the unfinished tasks again, since each was sent with the list of GPUs that it may use."""
            for future in [sent for sent in running if not sent.done()]:
                waiting.appendleft(running.pop(future))
                future.cancel()

        try:
            with _explained():
                gpus, looked = pool.gpus, time.monotonic()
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
                        self._wait_for_workers("Every Dask worker has stopped.")
                        if pool.gpus != gpus:
                            take_back()
                        gpus, looked = pool.gpus, time.monotonic()
        finally:
            inbox.close()
            with suppress(CancelledError, OSError, RuntimeError):  # the scheduler may be what has gone
                client.cancel([*running, *shared_series])
