"""The GPU backend. CuPy owns the memory, and only a download, a sort or a cycle waits for the device."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from queue import LifoQueue
from typing import Any, NamedTuple

import cupy
import numpy as np

from garch_kernels.backend import Backend, Launch, Recipe
from garch_kernels.cpu.backend import CpuBackend
from garch_kernels.cuda import Unavailable, checks, scan
from garch_kernels.cuda.hardware import hardware
from garch_kernels.equations import EQUATIONS
from garch_kernels.jit import cuda_compiler
from garch_kernels.jit.cpu_compiler import cores
from garch_kernels.jit.cuda_compiler import LARGEST_TEAM, TEAM_WORDS, WARP
from garch_kernels.jit.decorators import Array
from garch_kernels.jit.precompile import compile_all
from garch_kernels.model.spec import ModelSpec

try:
    from cuda.core import Device, LaunchConfig, Stream
    from cuda.core import launch as launch_kernel
except ImportError:  # before cuda-core 0.5
    from cuda.core.experimental import Device, LaunchConfig, Stream
    from cuda.core.experimental import launch as launch_kernel

BLOCK = 128
"""The threads in a block, for kernels in which each thread has its own item."""
RESIDENT_THREADS = 1024
"""About how many threads a multiprocessor holds at once. Teams grow until they fill that."""
STREAMS = 3
"""The number of tasks in flight, so that one task's Python and transfers overlap another's kernels."""
MIN_BYTES_FOR_STREAMS = 1 << 30
"""With fewer free bytes tasks run one at a time, since even the smallest might not fit in a share of them."""
LONGEST_LAUNCH = 5e8
"""The most work in a launch, in nanoseconds of a CPU core, where a watchdog ends launches after two seconds."""
GRAPH_TURNS = 128
"""The most turns of a cycle in one graph. A longer one would take more time to record than its replays save."""


class Call(NamedTuple):
    """A launch, or a piece of one, with its arguments packed."""

    name: str
    threads: int
    make: Callable[[], None]
    """Enqueues the launch on the calling thread's current stream."""


@cache
def _scan_kernel(spec: ModelSpec) -> Any:
    return cupy.RawKernel(scan.source(spec), scan.ENTRY)


_making_streams = threading.Lock()
"""`cache` alone lets threads that arrive together each make streams of their own."""


@cache
def _idle_streams(number: int, count: int) -> "LifoQueue[Any]":
    """The device's free streams. Each task waits for one, so at most `count` run however many threads there are.

    The streams are kept for reuse, because CuPy's pool gives freed memory only to the stream that had it.
    """
    streams: LifoQueue[Any] = LifoQueue()
    for _ in range(count):
        streams.put(cupy.cuda.Stream(non_blocking=True))
    return streams


class CudaBackend(Backend):
    width = vector = 1
    warp = WARP

    def __init__(self, number: int = 0, kernel: str | None = None) -> None:
        count = cupy.cuda.runtime.getDeviceCount()
        if number >= count:
            raise Unavailable(f"there is no device {number}. This machine has {count}, numbered from 0.")
        Device(number)  # cuda-core 0.3.2 fails to open a device on a thread that has not asked for one
        self.device, self.kernel, self.hardware = cupy.cuda.Device(number), kernel, hardware(number)
        self.name, self.speed = "cuda" + (f"+{kernel}" if kernel else ""), self.hardware.speed
        name, (major, minor) = cupy.cuda.runtime.getDeviceProperties(number)["name"].decode(), self.hardware.capability
        self.description = f"{name}, compute capability {major}.{minor}"
        self._core_stream = cache(Stream.from_handle)
        # Blocks that CuPy's pool holds for reuse are not free to the driver, but they are to us.
        free = self._cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        self._streams = STREAMS if free >= MIN_BYTES_FOR_STREAMS else 1
        super().__init__(free // 2 // self._streams)

    @property
    def tasks_at_once(self) -> int:
        return self._streams

    @property
    def _cupy(self) -> Any:
        """CuPy, with this device as the calling thread's. numba-cuda and cuda.core follow that choice."""
        self.device.use()
        return cupy

    @contextmanager
    def alone(self) -> Iterator[None]:
        self.budget *= self._streams
        try:
            yield
        finally:
            self.budget //= self._streams

    @contextmanager
    def task(self) -> Iterator[None]:
        self.device.use()
        with _making_streams:
            idle = _idle_streams(self.device.id, self._streams)
        stream = idle.get()
        try:
            with stream:
                yield
        finally:
            idle.put(stream)

    def empty(self, *shape: int, dtype: type = float) -> Array:
        return self._cupy.empty(shape, dtype)

    def upload(self, array: np.ndarray) -> Array:
        """Copies on the current stream, since earlier kernels there may still be reading the memory that it reuses."""
        copy = self._cupy.empty(array.shape, array.dtype)
        copy.set(np.ascontiguousarray(array), cupy.cuda.get_current_stream())
        return copy

    def download(self, array: Array) -> np.ndarray:
        return self._cupy.asnumpy(array)

    def argsort(self, array: Array) -> Array:
        if cupy.__version__.startswith(("13.", "14.0.")):
            self._make_room_to_sort(array.size)
        return self._cupy.argsort(array)

    def _make_room_to_sort(self, count: int) -> None:
        """Leave a sort's memory in the pool, or fail now. Before 14.1, CuPy sorts into a null pointer if it gets none.

        A sort needs a copy of the values, their rows and their order, and a workspace a little larger than all three.
        """
        blocks = [self.empty(words) for words in (count, count, count, 3 * count + count // 8 + 4096)]
        blocks.clear()

    def shrink(self) -> bool:
        self._cupy.get_default_memory_pool().free_all_blocks()
        return super().shrink()

    def refusal(self, spec: ModelSpec) -> str:
        if self.kernel == "warp" and not scan.serves(spec):
            equations = ", ".join(name for name, equation in EQUATIONS.items() if equation.linear)
            parts = "normal or t errors, x and a variance: transform"
            return f'the warp kernel has only {equations} of order (1,1), with {parts}. Use "cuda".'
        kernels = [self.kernel] if self.kernel else ["thread", *(["warp"] if scan.serves(spec) else [])]
        return next(filter(None, (_likelihood_fault(self.device.id, kernel, spec) for kernel in kernels)), "")

    def likelihood_recipes(self, spec: ModelSpec) -> list[Recipe]:
        """Includes the CPU's likelihood, against which the device's is checked before its first use."""
        (on_cpu,) = CpuBackend(1).likelihood_recipes(spec)
        return [*super().likelihood_recipes(spec), on_cpu._replace(for_cpu=True)]

    def uncompiled(self, recipes: Sequence[Recipe]) -> list[Recipe]:
        return [recipe for recipe in recipes if not cuda_compiler.is_compiled(self.hardware.capability, recipe)]

    def compile(self, recipes: Sequence[Recipe], tick: Callable[[int], None]) -> None:
        self.device.use()
        capability = self.hardware.capability
        here = partial(cuda_compiler.compile_ahead, capability)
        elsewhere = partial(cuda_compiler.compile_in_helper, capability)
        processes = cores() if cuda_compiler.is_shareable(capability, recipes[0]) else 1
        compile_all(recipes, here, elsewhere, processes, tick)

    def run(self, *launches: Launch) -> None:
        self._make(self._calls(launches))

    def cycle(self, launches: Sequence[Launch], parts: int) -> Callable[[int], None]:
        """Records many turns as one CUDA graph, which the device then replays with no help from Python."""
        calls, work = self._calls(launches), sum(launch.items * launch.cost for launch in launches)
        longest = LONGEST_LAUNCH * (1 if self.hardware.has_watchdog else self.speed)
        most_turns = int(np.clip(longest / work, 1, GRAPH_TURNS))
        graph = cache(lambda turns: self._recorded(calls * turns))

        def repeat(times: int) -> None:
            stream = self._cupy.cuda.get_current_stream()
            for done in range(0, times, most_turns):
                self.check_cancelled()
                graph(min(most_turns, times - done)).launch(stream)
            stream.synchronize()  # so that progress is true, and Ctrl-C is heard between calls

        return repeat

    def _recorded(self, calls: Sequence[Call]) -> Any:
        """Capture the calls as a graph, on a new stream since the default one cannot. Any stream can replay it."""
        with self._cupy.cuda.Stream(non_blocking=True) as recorder:
            recorder.begin_capture()
            try:
                self._make(calls)
            finally:
                graph = recorder.end_capture()
        return graph

    def _make(self, calls: Sequence[Call]) -> None:
        self.device.use()
        for call in calls:
            self.check_cancelled()
            call.make()

    def _calls(self, launches: Sequence[Launch]) -> list[Call]:
        self.device.use()
        calls: list[Call] = []
        for launch in launches:
            if subwarp := self._scan_subwarp(launch):
                calls += self._scan_calls(launch, subwarp)
            else:
                calls += [self._numba_call(launch, *span) for span in self._spans(launch.items, launch.cost)]
        return calls

    def _spans(self, items: int, cost: float) -> list[tuple[int, int]]:
        """The ranges of items to launch: all at once, or in short pieces if the device has a watchdog."""
        step = max(self.hardware.multiprocessors, int(LONGEST_LAUNCH / cost)) if self.hardware.has_watchdog else items
        return [(first, min(first + step, items)) for first in range(0, items, max(step, 1))]

    def _scan_subwarp(self, launch: Launch) -> int:
        """The threads for each lane if `scan.cu` is to run a launch, and otherwise 0."""
        if launch.plain_likelihood is None or not scan.serves(launch.plain_likelihood) or self.kernel == "thread":
            return 0
        _, _, jobs, theta, _, _ = launch.arguments
        return scan.subwarp_size(len(jobs), theta.shape[2], self.hardware.multiprocessors, self.kernel == "warp")

    def _scan_calls(self, launch: Launch, subwarp: int) -> Iterator[Call]:
        data, windows, jobs, theta, _, out = launch.arguments
        kernel, lanes = _scan_kernel(launch.plain_likelihood).kernel, theta.shape[2]
        blocks = len(jobs) * -(-lanes * subwarp // scan.BLOCK)
        for first, last in self._spans(blocks, 2 * launch.cost * launch.items / blocks):
            arguments = (*map(np.int64, (first, lanes, subwarp)), data, windows, jobs, theta, out)
            make = partial(kernel, (last - first,), (scan.BLOCK,), arguments)
            yield Call(scan.ENTRY, (last - first) * scan.BLOCK, make)

    def _team_size(self, items: int) -> int:
        """The threads in a team. Teams are larger when there are fewer items, so as to fill the device."""
        affordable = max(1, RESIDENT_THREADS * self.hardware.multiprocessors // items)
        return min(max(1 << (affordable.bit_length() - 1), WARP), LARGEST_TEAM)

    def _numba_call(self, launch: Launch, first: int, last: int) -> Call:
        items, scratch = last - first, launch.scratch
        template: Callable[..., None]
        arguments: tuple[Any, ...] = (first, last, launch.arguments)
        if scratch is None:
            template, blocks, size, words = cuda_compiler.a_thread_each, -(-items // BLOCK), BLOCK, 0
        elif isinstance(scratch, int):
            template, blocks, size, words = cuda_compiler.a_warp_each, items, WARP, scratch
        else:
            template, size, words = cuda_compiler.a_block_each, self._team_size(items), TEAM_WORDS
            resident = RESIDENT_THREADS * self.hardware.multiprocessors // size
            blocks = min(items, resident, max(1, self.budget // 4 // (8 * math.prod(scratch))))
            arguments = (first, last, self.empty(blocks, *scratch), launch.arguments)
        kernel = cuda_compiler.loaded(template, launch.kernel, arguments, self.device.id, self.hardware.capability)
        shape = LaunchConfig(grid=blocks, block=size, shmem_size=8 * words)
        packed = cuda_compiler.packed(arguments, [])

        def make(arrays: tuple[Any, ...] = arguments) -> None:
            """It holds the arrays, since their packed addresses alone would not keep them alive."""
            launch_kernel(self._core_stream(cupy.cuda.get_current_stream().ptr), shape, kernel, *packed)

        return Call(launch.kernel.__name__, blocks * size, make)


@cache
def _likelihood_fault(number: int, kernel: str, spec: ModelSpec) -> str:
    """Compare one of a device's two likelihood kernels with the CPU's, and describe any difference."""
    backends = (CudaBackend(number, kernel), CpuBackend(1))
    actual, expected = (checks.typical_report(backend, spec) for backend in backends)
    return _summary_fault(number) or checks.difference(actual, expected)


@cache
def _summary_fault(number: int) -> str:
    return checks.summary_fault(CudaBackend(number))


@cache
def _device_fault(number: int) -> str:
    return checks.copy_fault(CudaBackend(number))


def checked_backend(number: int, kernel: str | None) -> CudaBackend:
    """Open a device, after a check that is made once in each process.

    The check is brief, since a job's kernels are not compiled until it ends. Each model's likelihood is checked
    separately, before its first use.
    """
    if fault := _device_fault(number):
        raise Unavailable(f"device {number} failed a check: {fault}")
    return CudaBackend(number, kernel)
