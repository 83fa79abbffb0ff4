"""Runs kernels on an NVIDIA GPU. CuPy owns the memory, and nothing but a download waits for the device."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import cupy
import numpy as np

from garch_kernels.backend import Backend, Cancelled
from garch_kernels.cpu.backend import CpuBackend
from garch_kernels.cuda import Unavailable, scan, threads
from garch_kernels.formulas.marks import Array
from garch_kernels.steps.jobs import REPORT_FIELDS, TRAIL_FIELDS, Job
from garch_kernels.structure import Structure

LONGEST_LAUNCH = 5e8
"""The work in one launch, in nanoseconds of one CPU core. A display's watchdog ends a launch after two seconds."""
LARGEST_BUDGET = 2 << 30
"""Kept draws come to the host, so a batch must fit there too."""
FILLING_LANES = 64
"""With fewer lanes than this for each multiprocessor, a thread a lane leaves most of the device idle."""


@cache
def _scan_kernel(structure: Structure) -> Any:
    return cupy.RawKernel(scan.source(structure), scan.ENTRY)


class CudaBackend(Backend):
    width = 1

    def __init__(self, number: int = 0, kernel: str | None = None) -> None:
        count = cupy.cuda.runtime.getDeviceCount()
        if number >= count:
            raise Unavailable(f"there is no device {number}. This machine has {count}, numbered from 0.")
        threads.select_device(number)
        self.device, self.kernel = cupy.cuda.Device(number), kernel
        self.name = "cuda" + (f"+{kernel}" if kernel else "")
        properties = cupy.cuda.runtime.getDeviceProperties(number)
        self.description = (
            f"{properties['name'].decode()}, compute capability {properties['major']}.{properties['minor']}"
        )
        self.filling_lanes = FILLING_LANES * properties["multiProcessorCount"]
        # Blocks that CuPy's pool holds for reuse are not free to the driver, but they are to us.
        free = self.xp.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        super().__init__(min(free // 2, LARGEST_BUDGET))

    @property
    def xp(self) -> Any:
        self.device.use()  # the current device belongs to the calling thread
        return cupy

    def upload(self, array: np.ndarray) -> Array:
        return self.xp.asarray(np.array(array, order="C"))

    def download(self, array: Array) -> np.ndarray:
        return self.xp.asnumpy(array)

    def shrink(self) -> bool:
        self.xp.get_default_memory_pool().free_all_blocks()
        return super().shrink()

    def refusal(self, structure: Structure) -> str:
        if self.kernel == "warp" and not scan.serves(structure):
            return "the warp kernel has garch and gjr of order (1,1), normal and t errors, x and variance: only"
        return ""

    def _spans(self, items: int, cost: float) -> Iterator[tuple[int, int]]:
        step = max(threads.BLOCK, int(LONGEST_LAUNCH / cost) // threads.BLOCK * threads.BLOCK)
        for first in range(0, items, step):
            if self.cancelled.is_set():
                raise Cancelled
            yield first, min(first + step, items)

    def launch(self, kernel: Callable[..., None], items: int, *arguments: Any, cost: float) -> None:
        stream, views = self.xp.cuda.get_current_stream().ptr, threads.handed_over(arguments)
        for first, last in self._spans(items, cost):
            threads.launch(kernel, first, last, views, stream)

    def likelihood(self, structure: Structure, days: int, *arguments: Array) -> None:
        tape, windows, jobs, theta, _, out = arguments
        lanes = theta.shape[2]
        items = len(jobs) * lanes
        # The scan gives one report a job, so paths and trails always take a thread a lane.
        suits = scan.serves(structure) and out.shape[:2] == (len(jobs), REPORT_FIELDS)
        if not suits or (self.kernel or ("warp" if items < self.filling_lanes else "thread")) == "thread":
            super().likelihood(structure, days, *arguments)
            return
        self.device.use()
        for first, last in self._spans(items, 2 * days * structure.day_cost):
            blocks = -(-(last - first) * scan.WARP // threads.BLOCK)
            numbers = (np.int64(first), np.int64(last), np.int64(lanes))
            _scan_kernel(structure)((blocks,), (threads.BLOCK,), (*numbers, tape, windows, jobs, theta, out))


@cache
def check_device(number: int) -> None:
    """Compute one likelihood with each kernel, so that a broken set-up is found before it gives anyone a number."""
    structure, days = Structure(errors="t", error_parameters=("nu",)), 100
    inputs = (
        np.sin(np.arange(days + 1.0))[:, None],
        np.array([[0.5, 0, 0, 0]]),
        np.array([Job(0, days, 0, 0, days, 0, 0, 0, -1, -1)], np.int64),
        np.array([0.1, 0.1, 0.8, 7]).reshape(1, -1, 1),
        np.zeros((1, TRAIL_FIELDS, 1)),
        np.zeros((1, REPORT_FIELDS, 1)),
    )
    results = {}
    for backend in (CpuBackend(1), CudaBackend(number, "thread"), CudaBackend(number, "warp")):
        arguments = [backend.upload(array) for array in inputs]
        backend.likelihood(structure, days, *arguments)
        results[backend.name] = backend.download(arguments[-1]).ravel()
        if not np.allclose(results[backend.name], results["cpu"], rtol=1e-9, atol=0):
            raise Unavailable(
                f"{backend.name} gave {results[backend.name]} where the CPU gives {results['cpu']}. Please report this."
            )
