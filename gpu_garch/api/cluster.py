"""Runs a backtest's tasks on Dask workers. Scheduling and retries are Dask's own."""

import ctypes
import platform
import uuid
from collections.abc import Container, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import Any

from gpu_garch.api.backends import select_backend
from gpu_garch.api.tasks import Records, Task, cut_into_tasks, run_task, windows_at_once
from gpu_garch.data.sample import Sample
from gpu_garch.model.errors import InputError, quoted
from gpu_garch.reporting.progress import Tick
from gpu_garch.risk.schedule import Settings
from gpu_garch.storage.parts import Key
from gpu_garch.storage.runs import Plan
from gpu_garch.version import __version__

try:
    import distributed
except ImportError:
    raise InputError('A cluster needs Dask. From the project\'s folder, run: pip install ".[cluster]"') from None

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
PATIENCE = 5
"""Seconds to wait for a scheduler, and four times that for its first worker."""


@contextmanager
def connected(client: Any, backend: str) -> Iterator["Cluster"]:
    """From a `distributed.Client`, or the address of a scheduler."""
    if isinstance(client, distributed.Client):
        yield Cluster(client, backend)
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
        yield Cluster(own, backend)


def _refuse_version(worker: Any, found: str, wanted: str) -> None:
    if found != wanted:
        raise InputError(
            f"The worker {quoted(worker)} has gpu-garch {found}, and this process has {wanted}. Install the same"
            " version on both."
        )


def _keep(sample: Sample) -> Sample:
    """A series as a task's result. Workers fetch it once, and Dask can remake it if they die, unlike scattered data."""
    return sample


def _backend_of_worker(backend: str) -> Any:
    """One thread for each task, since Dask already runs a task on each of the worker's threads."""
    return select_backend(backend, threads=1)


def _describe_worker(backend: str, plan: Plan | None) -> tuple[str, int]:
    own = _backend_of_worker(backend)
    return own.name, windows_at_once(plan, own) if plan else 0


@cache
def _keep_freed_memory() -> None:
    """Dask tells glibc to hand every freed array back to the system, and faulting them in again costs a third."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, 32 << 20)
        mallopt(M_TRIM_THRESHOLD, 128 << 20)


def _work(version: str, backend: str, task: Task, settings: Settings, samples: dict[int, Sample]) -> Records:
    _refuse_version(distributed.get_worker().name, __version__, version)  # it may have joined after the run began
    _keep_freed_memory()
    return run_task(_backend_of_worker(backend), task, samples, settings, lambda _: None)


class Cluster:
    def __init__(self, client: Any, backend: str) -> None:
        def installed(
            dask_worker: Any,
        ) -> tuple[Any, str]:  # nested, so that it travels to workers that lack the package
            try:
                return dask_worker.name, __import__("gpu_garch").__version__
            except ImportError:
                return dask_worker.name, "not installed"

        self.client, self.backend = client, backend
        try:
            client.wait_for_workers(1, timeout=4 * PATIENCE)
        except TimeoutError:
            raise InputError("The Dask scheduler has no workers. Start some with: dask worker ADDRESS") from None
        for worker, version in client.run(installed).values():
            _refuse_version(worker, version, __version__)
        self.backend_name = " and ".join(
            sorted({name for name, _ in client.run(_describe_worker, backend, None).values()})
        )

    def run(self, plan: Plan, done: Container[Key], tick: Tick) -> Generator[Records, None, None]:
        client, run = self.client, uuid.uuid4().hex
        outline = replace(plan, samples=[], schedules=[])
        size = min(windows for _, windows in client.run(_describe_worker, self.backend, outline).values())
        threads = sum(client.nthreads().values())
        waiting = iter(cut_into_tasks(plan, done, size, threads))
        series = [
            client.submit(_keep, sample, key=f"series-{run}-{number}") for number, sample in enumerate(plan.samples)
        ]
        running = distributed.as_completed(loop=client.loop)
        tasks: dict[Any, Task] = {}

        def top_up() -> None:
            """Only a few tasks ahead of the workers, so that unsaved results never pile up."""
            for task in islice(waiting, 4 * threads + 64 - len(tasks)):
                own = {number: series[number] for number, _, _ in task.keys}
                future = client.submit(_work, __version__, self.backend, task, plan.settings, own, pure=False)
                tasks[future] = task
                running.add(future)

        try:
            top_up()
            for future in running:
                records = future.result()
                tick(tasks.pop(future).windows)
                future.release()
                top_up()
                yield records
        except (CancelledError, distributed.KilledWorker, OSError) as error:
            raise InputError(
                f"The cluster stopped working: {error}. With out (--out), the same command resumes."
            ) from None
        finally:
            for future in [*tasks, *series]:
                future.release()
