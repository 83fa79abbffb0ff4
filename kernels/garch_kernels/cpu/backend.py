"""The CPU backend. It shares each launch's items among threads, which run compiled loops without the GIL."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from garch_kernels.backend import Backend, Kernel, Launch, Recipe
from garch_kernels.cpu.memory import MemoryPool
from garch_kernels.jit.cpu_compiler import (
    address,
    compile_ahead,
    compiled,
    cores,
    is_compiled,
    is_shareable,
    vector_bits,
)
from garch_kernels.jit.decorators import formula_for
from garch_kernels.jit.intrinsics import CPU_TILE, call_in_turn
from garch_kernels.jit.precompile import compile_all
from garch_kernels.machine import free_memory

BUDGET, LEAST_BUDGET = 256 << 20, 8 << 20
"""The range of one thread's memory budget. All the threads' together are an eighth of the free memory at most."""
SHORTEST_SHARE, LONGEST_SHARE = 1.5e5, 1e8
"""The least and the most work to give a thread at once, in nanoseconds.

Less is not worth waking it, and more would delay Ctrl-C.
"""


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """The threads that run kernels. The cache is keyed by process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(max(cores(), os.cpu_count() or 1), thread_name_prefix="gpu-garch-kernel")


def _thread_arguments(launch: Launch) -> tuple[Any, ...]:
    """One thread's arguments. It reuses one scratch array for all its items, so that stays in the processor's cache."""
    return launch.arguments if launch.scratch is None else (np.empty(launch.scratch), *launch.arguments)


def _shares(items: int, cost: float, threads: int) -> list[tuple[int, int]]:
    """Ranges of items for threads to take in turn. They shrink towards the end, so that the threads finish together."""
    least, most = max(SHORTEST_SHARE / cost, items / (256 * threads)), LONGEST_SHARE / cost
    ends = [0]
    while left := items - ends[-1]:
        wanted = left if threads == 1 else max(least, left / (2 * threads))
        ends.append(ends[-1] + max(1, int(min(left, wanted, most))))
    return list(pairwise(ends))


@cache
def _cycle_kernel(names: tuple[str, ...]) -> Kernel:
    """The kernel whose item is one part of a cycle. It is compiled once for these steps, whatever their model."""

    @formula_for("_".join(names))
    def cycle(part: int, turns: int, calls: tuple[Any, ...]) -> None:
        for _ in range(turns):
            call_in_turn(calls, part)

    return cycle


class CpuBackend(Backend):
    name = "cpu"
    description = "this machine's cores"
    width = CPU_TILE
    vector = max(4, vector_bits() // 64)
    warp, speed = 1, 1.0

    def __init__(self, threads: int | None = None) -> None:
        threads = threads or cores()
        super().__init__(min(BUDGET, max(LEAST_BUDGET, free_memory() // (8 * threads))), threads)
        self._memory = MemoryPool()

    def many_tasks(self) -> AbstractContextManager[None]:
        return self._memory.open()

    def uncompiled(self, recipes: Sequence[Recipe]) -> list[Recipe]:
        return [recipe for recipe in recipes if not is_compiled(recipe.kernel())]

    def compile(self, recipes: Sequence[Recipe], tick: Callable[[int], None]) -> None:
        processes = self.threads if is_shareable(recipes[0].kernel()) else 1
        compile_all(recipes, compile_ahead, compile_ahead, processes, tick)

    def empty(self, *shape: int, dtype: type = float) -> np.ndarray:
        return self._memory.empty(shape, dtype)

    def upload(self, array: np.ndarray) -> np.ndarray:
        return np.array(array, order="C")

    def download(self, array: np.ndarray) -> np.ndarray:
        return array.copy()

    def argsort(self, array: np.ndarray) -> np.ndarray:
        return array.argsort()

    def run(self, *launches: Launch) -> None:
        for launch in launches:
            self._share_out(launch.kernel, launch.items, launch.cost, partial(_thread_arguments, launch))

    def _threads_for(self, items: int, cost: float) -> int:
        return max(1, min(self.threads, items, int(items * cost / SHORTEST_SHARE)))

    def _share_out(self, kernel: Kernel, items: int, cost: float, arguments_of: Callable[[], tuple[Any, ...]]) -> None:
        """Run a kernel's items on this thread and any others that are worth waking. Each gets its own arguments."""
        arguments, threads = arguments_of(), self._threads_for(items, cost)
        loop = compiled(kernel, arguments)
        shares = iter(_shares(items, cost, threads))

        def work(thread_arguments: tuple[Any, ...]) -> None:
            for first, last in shares:
                self.check_cancelled()
                loop(first, last, thread_arguments)

        others = [_pool(os.getpid()).submit(work, arguments_of()) for _ in range(threads - 1)]
        try:
            work(arguments)
        finally:
            for _ in shares:  # after Ctrl-C, leave the other threads nothing to take
                pass
        for other in others:
            other.result()

    def cycle(self, launches: Sequence[Launch], parts: int) -> Callable[[int], None]:
        """A thread takes a part through many turns in one compiled call, so it waits for no other and takes no lock."""
        kernel = _cycle_kernel(tuple(launch.kernel.__code__.co_name for launch in launches))
        addresses = [address(launch.kernel, _thread_arguments(launch)) for launch in launches]
        cost = sum(launch.items * launch.cost for launch in launches) / parts

        def arguments_of(turns: int) -> tuple[Any, ...]:
            calls = ((launch.items // parts, _thread_arguments(launch)) for launch in launches)
            return turns, tuple((loop, *call) for loop, call in zip(addresses, calls))

        def repeat(times: int) -> None:
            # A few large parts would leave cores idle, or delay Ctrl-C, so then each launch is shared out by itself.
            if cost > LONGEST_SHARE or (parts < self.threads and cost > 4 * len(launches) * SHORTEST_SHARE):
                self.run(*[*launches] * times)
                return
            most = int(LONGEST_SHARE / cost)
            for turns in (min(most, times - done) for done in range(0, times, most)):
                self._share_out(kernel, parts, turns * cost, partial(arguments_of, turns))

        return repeat
