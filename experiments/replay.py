"""The time that a job costs the host when a GPU runs its kernels, measured with no GPU.

The real CuPy, numba-cuda and cuda.core run over the tests' fake driver, which stands for a device of an H100's size.
That device takes tens of milliseconds over a window, so here it takes each launch and runs none. The host decides
what to launch only from what it downloads, so each download is given the array that the CPU backend gave at that
point, in batches of the same size. The figure leaves out a real driver's cost, and any waiting for the device.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from garch_kernels.cpu.backend import CpuBackend
from gpu_garch.execution.backends import select_backend
from timing import Job

JOBS_THAT_CHOOSE = ("gpu_garch.api.backtest", "gpu_garch.api.forecast")


def plugged_in_fake() -> Any:
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from fake_gpu import fake_gpu

    fake_gpu().plug_in(multiprocessors=132, memory_bytes=80 << 30, single_to_double=1)  # an H100's size and rate
    return fake_gpu()


@contextmanager
def _choosing(backend: Any) -> Iterator[None]:
    with ExitStack() as stack:
        for module in JOBS_THAT_CHOOSE:
            stack.enter_context(mock.patch(f"{module}.select_backend", lambda *_: backend))
        yield


class Recorder(CpuBackend):
    """The CPU, given a GPU's batches. It keeps every download."""

    name, tasks_at_once = "cuda", 1

    def __init__(self, budget: int) -> None:
        super().__init__(1)
        self.budget, self.downloads = budget, list[np.ndarray]()
        self.run = CpuBackend().run  # on every core, though its tasks are cut for one

    def download(self, array: np.ndarray) -> np.ndarray:
        self.downloads.append(array.copy())
        return array.copy()


def replayed(job: Job) -> Callable[[], float]:
    """Record a backtest or a forecast. Returns a function that replays it, and gives the host's CPU time."""
    device = plugged_in_fake()
    gpu = select_backend("cuda")
    gpu._streams = 1  # so that the downloads come in one order
    with _choosing(recorder := Recorder(gpu.budget)):
        job()
    download, refusal = type(gpu).download, type(gpu).refusal

    def checked(spec: Any) -> str:
        """A model's check is made once, and needs the device's own numbers."""
        device.switches.idle = False
        reason = refusal(gpu, spec)
        device.switches.idle = True
        return reason

    def replay() -> float:
        arrays = iter([array.copy() for array in recorder.downloads])

        def recorded(array: Any) -> np.ndarray:
            if download(gpu, array).shape != (wanted := next(arrays)).shape:
                raise RuntimeError("The GPU's downloads are not the CPU's.")
            return wanted

        gpu.download, gpu.refusal, device.switches.idle = recorded, checked, True
        device.reset_counts()
        with _choosing(gpu):
            start = time.process_time()
            job()
            seconds = time.process_time() - start - device.counts.device_seconds
        device.switches.idle = False
        if next(arrays, None) is not None:
            raise RuntimeError("The GPU made fewer downloads than the CPU.")
        return seconds

    replay()  # compiles, and fills CuPy's pool
    return replay
