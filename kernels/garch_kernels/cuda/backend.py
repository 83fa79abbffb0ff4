"""Runs kernels on an NVIDIA GPU. CuPy owns the memory, and nothing but a download or a sort waits for the device."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import cupy
import numpy as np
from cuda import core

from garch_kernels.backend import Backend, Cancelled, Launch
from garch_kernels.cpu.backend import CpuBackend
from garch_kernels.cuda import Unavailable, scan, threads
from garch_kernels.cuda.threads import WARP
from garch_kernels.formulas.equations import EQUATIONS
from garch_kernels.formulas.marks import Array
from garch_kernels.steps.jobs import plain_job, report_fields, trail_fields
from garch_kernels.structure import Structure

BLOCK = 128
"""Threads in a block. Even at the limit of 255 registers each, such a block fits every device."""
LONGEST_LAUNCH = 5e8
"""The work in one launch, in nanoseconds of one CPU core. A display's watchdog ends a launch after two seconds."""
THREAD_SLOWNESS = 100
"""A cautious guess at how much slower one of the device's threads is than a CPU's core."""
LARGEST_BUDGET = 4 << 30
FILLING_LANES = 64
"""With fewer lanes than this for each multiprocessor, a thread a lane leaves most of the device idle."""
RESIDENT_WARPS = 16
"""About how many warps a multiprocessor holds at once. More teams than that would need rooms, and gain nothing."""
HANDFUL = 128
"""Fewer lanes than this are not worth a launch at each turn of a cycle."""

Call = Callable[[], None]


@cache
def _scan_kernel(structure: Structure) -> Any:
    return cupy.RawKernel(scan.source(structure), scan.ENTRY)


def _blocks(thread_count: int) -> int:
    return -(-thread_count // BLOCK)


def _spans(items: int, cost: float) -> list[tuple[int, int]]:
    step = max(BLOCK, int(LONGEST_LAUNCH / cost) // BLOCK * BLOCK)
    return [(first, min(first + step, items)) for first in range(0, items, step)]


class CudaBackend(Backend):
    width = vector = 1

    def __init__(self, number: int = 0, kernel: str | None = None) -> None:
        count = cupy.cuda.runtime.getDeviceCount()
        if number >= count:
            raise Unavailable(f"there is no device {number}. This machine has {count}, numbered from 0.")
        self.device, self.kernel = cupy.cuda.Device(number), kernel
        self.name = "cuda" + (f"+{kernel}" if kernel else "")
        properties = cupy.cuda.runtime.getDeviceProperties(number)
        self.description = (
            f"{properties['name'].decode()}, compute capability {properties['major']}.{properties['minor']}"
        )
        self.multiprocessors = properties["multiProcessorCount"]
        self._streams = cache(core.Stream.from_handle)
        # Blocks that CuPy's pool holds for reuse are not free to the driver, but they are to us.
        free = self._cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        super().__init__(min(free // 2, LARGEST_BUDGET))

    @property
    def _cupy(self) -> Any:
        """CuPy, with this device as the calling thread's. numba-cuda and cuda.core follow that choice."""
        self.device.use()
        return cupy

    def empty(self, *shape: int, dtype: type = float) -> Array:
        return self._cupy.empty(shape, dtype)

    def upload(self, array: np.ndarray) -> Array:
        copy = self._cupy.empty(array.shape, array.dtype)
        copy.set(np.ascontiguousarray(array))
        return copy

    def download(self, array: Array) -> np.ndarray:
        return self._cupy.asnumpy(array)

    def argsort(self, array: Array) -> Array:
        return self._cupy.argsort(array)

    def shrink(self) -> bool:
        self._cupy.get_default_memory_pool().free_all_blocks()
        return super().shrink()

    def refusal(self, structure: Structure) -> str:
        if self.kernel == "warp" and not scan.serves(structure):
            equations = " and ".join(name for name, equation in EQUATIONS.items() if equation.scanned)
            return f"the warp kernel has {equations} of order (1,1), normal and t errors, x and variance: only"
        return ""

    def run(self, launch: Launch) -> None:
        self._make(self._calls(launch))

    def cycle(self, launches: Sequence[Launch], strands: int) -> Callable[[int], None]:
        """One kernel that loops, unless a turn is worth its own launches: it is long, or the warp kernel serves it."""
        scanned = any(self._scans(own) and (self.kernel or own.items >= HANDFUL) for own in launches)
        work = sum(own.items * own.cost for own in launches)
        if scanned or work > LONGEST_LAUNCH:
            calls = [call for own in launches for call in self._calls(own)]
            return lambda times: self._make(calls * times)

        strands_each = max(1, WARP * strands // max(own.items for own in launches))
        parts = tuple((own.items // strands * strands_each, own.items, own.arguments) for own in launches)
        kernel, bundles = threads.looping(tuple(own.kernel for own in launches)), -(-strands // strands_each)
        wait = THREAD_SLOWNESS * sum(-(-each // WARP) * own.cost for (each, _, _), own in zip(parts, launches))
        most_turns = max(1, int(LONGEST_LAUNCH / max(work, wait)))

        def repeat(times: int) -> None:
            for done in range(0, times, most_turns):
                self.launch(kernel, bundles, min(most_turns, times - done), parts, cost=work / bundles, room=(1, 1))

        return repeat

    def _make(self, calls: Sequence[Call]) -> None:
        self.device.use()
        for call in calls:
            if self.cancelled.is_set():
                raise Cancelled
            call()

    def _scans(self, launch: Launch) -> bool:
        if launch.plain_likelihood is None or not scan.serves(launch.plain_likelihood):
            return False
        return self.kernel == "warp" if self.kernel else launch.items < FILLING_LANES * self.multiprocessors

    def _calls(self, launch: Launch) -> list[Call]:
        """A launch in pieces that are short enough, each with its arguments packed."""
        if self._scans(launch):
            return [self._scan_call(launch, *span) for span in _spans(launch.items, 2 * launch.cost)]
        return [self._numba_call(launch, *span) for span in _spans(launch.items, launch.cost)]

    def _scan_call(self, launch: Launch, first: int, last: int) -> Call:
        tape, windows, jobs, theta, _, out = launch.arguments
        arguments = (*map(np.int64, (first, last, theta.shape[2])), tape, windows, jobs, theta, out)
        return partial(_scan_kernel(launch.plain_likelihood), (_blocks((last - first) * WARP),), (BLOCK,), arguments)

    def _numba_call(self, launch: Launch, first: int, last: int) -> Call:
        template: Callable[..., None] = threads.a_thread_each
        arguments: tuple[Any, ...] = (first, last, launch.arguments)
        thread_count = last - first
        if launch.room is not None:
            affordable = max(1, self.budget // 4 // (8 * launch.room[0] * launch.room[1]))
            warps = min(last - first, RESIDENT_WARPS * self.multiprocessors, affordable)
            template, thread_count = threads.a_warp_each, warps * WARP
            arguments = (first, last, self.empty(warps, *launch.room), launch.arguments)
        stream = self._streams(self._cupy.cuda.get_current_stream().ptr)  # so that one stream orders all the work
        kernel = threads.loaded(template, launch.kernel, arguments, self.device.id)
        shape = core.LaunchConfig(grid=_blocks(thread_count), block=BLOCK)
        call: Any = partial(core.launch, stream, shape, kernel, *threads.packed(arguments, []))
        call.arrays = arguments  # the packed addresses alone would not keep them alive
        return call


@cache
def check_device(number: int) -> None:
    """Compute one likelihood with each kernel, so that a broken set-up is found before it gives anyone a number."""
    structure, days = Structure(errors="t"), 100
    inputs = (
        np.sin(np.arange(days + 1.0))[:, None],
        np.array([[0.5, 0, 0, 0]]),
        np.array([plain_job(0, days)], np.int64),
        np.array([0.1, 0.1, 0.8, 7]).reshape(1, -1, 1),
        np.zeros((1, trail_fields(structure), 1)),
        np.zeros((1, report_fields(structure), 1)),
    )
    results = {}
    for backend in (CpuBackend(1), CudaBackend(number, "thread"), CudaBackend(number, "warp")):
        arguments = [backend.upload(array) for array in inputs]
        backend.run(backend.likelihood(structure, days, True, *arguments))
        results[backend.name] = backend.download(arguments[-1]).ravel()
        if not np.allclose(results[backend.name], results["cpu"], rtol=1e-9, atol=0):
            raise Unavailable(
                f"{backend.name} gave {results[backend.name]} where the CPU gives {results['cpu']}. Please report this."
            )
