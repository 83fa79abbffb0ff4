"""The functions that run on a Dask worker."""

import ctypes
import platform
from collections.abc import Mapping
from functools import cache

import distributed

from gpu_garch.data.series import ReturnSeries
from gpu_garch.errors import InputError, quoted
from gpu_garch.execution.backends import select_backend
from gpu_garch.execution.tasks import Finished, Task, run_task
from gpu_garch.forecasting.schedule import BacktestSettings
from gpu_garch.version import __version__

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3


def refuse_version(process: str, actual: str, wanted: str) -> None:
    if actual != wanted:
        raise InputError(
            f"{process} has gpu-garch {actual}, and this process has {wanted}. Install the same version on both."
        )


def keep(series: ReturnSeries) -> ReturnSeries:
    """Return a series as a task's result.

    Workers fetch it once, and unlike scattered data Dask can remake it if they die.
    """
    return series


@cache
def _keep_freed_memory() -> None:
    """Undo Dask's setting that hands every freed array back to the system.

    Faulting them in again costs a third of the time.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, 32 << 20)
        mallopt(M_TRIM_THRESHOLD, 128 << 20)


def work(
    version: str,
    backends: Mapping[str, str],
    task: Task,
    settings: BacktestSettings,
    series_list: dict[int, ReturnSeries],
) -> Finished:
    """Run one task. `backends` is keyed by address, and a worker that joined after the task was sent uses its CPU."""
    worker = distributed.get_worker()
    refuse_version(f"The worker {quoted(worker.name)}", __version__, version)
    _keep_freed_memory()
    # One thread for each task, since Dask already runs a task on each of the worker's threads.
    backend = select_backend(backends.get(worker.address, "cpu"), threads=1)
    with backend.task():
        return Finished(run_task(backend, task, series_list, settings, lambda _: None), backend.name)
