"""The CPU backend. It shares each launch's items among threads, which run compiled loops without the GIL."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any

import numpy as np

from garch_kernels.backend import Backend, Launch, Recipe
from garch_kernels.jit.cpu_compiler import (
    compile_ahead,
    compiled,
    cores,
    is_compiled,
    is_shareable,
    unchecked,
    vector_bits,
)
from garch_kernels.jit.intrinsics import CPU_TILE
from garch_kernels.jit.precompile import compile_all

BUDGET = 128 << 20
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


def _is_brief(launch: Launch) -> bool:
    return launch.items * launch.cost < 2 * SHORTEST_SHARE


class CpuBackend(Backend):
    name = "cpu"
    description = "this machine's cores"
    width = CPU_TILE
    vector = max(4, vector_bits() // 64)
    warp, speed = 1, 1.0

    def __init__(self, threads: int | None = None) -> None:
        super().__init__(BUDGET, threads or cores())

    def uncompiled(self, recipes: Sequence[Recipe]) -> list[Recipe]:
        return [recipe for recipe in recipes if not is_compiled(recipe.kernel())]

    def compile(self, recipes: Sequence[Recipe], tick: Callable[[int], None]) -> None:
        processes = self.threads if is_shareable(recipes[0].kernel()) else 1
        compile_all(recipes, compile_ahead, compile_ahead, processes, tick)

    def empty(self, *shape: int, dtype: type = float) -> np.ndarray:
        return np.empty(shape, dtype)

    def upload(self, array: np.ndarray) -> np.ndarray:
        return np.array(array, order="C")

    def download(self, array: np.ndarray) -> np.ndarray:
        return array.copy()

    def argsort(self, array: np.ndarray) -> np.ndarray:
        return array.argsort()

    def run(self, *launches: Launch) -> None:
        for launch in launches:
            self._run(launch)

    def _run(self, launch: Launch) -> None:
        items, cost, arguments = launch.items, launch.cost, _thread_arguments(launch)
        loop = compiled(launch.kernel, arguments)
        threads = 1 if _is_brief(launch) else min(self.threads, items, int(items * cost / SHORTEST_SHARE))
        share = max(1, int(min(LONGEST_SHARE / cost, items if threads == 1 else items / (4 * threads))))
        firsts = iter(range(0, items, share))

        def work(thread_arguments: tuple[Any, ...]) -> None:
            for first in firsts:
                self.check_cancelled()
                loop(first, min(first + share, items), thread_arguments)

        others = [_pool(os.getpid()).submit(work, _thread_arguments(launch)) for _ in range(threads - 1)]
        try:
            work(arguments)
        finally:
            for _ in firsts:  # after Ctrl-C, leave the other threads nothing to take
                pass
        for other in others:
            other.result()

    def _prepared(self, launch: Launch) -> Callable[[], None]:
        """A call of the launch that skips numba's check of types, which takes half as long as a step of ARWM."""
        if not _is_brief(launch):
            return partial(self._run, launch)
        arguments = _thread_arguments(launch)
        return partial(unchecked(launch.kernel, arguments), 0, launch.items, arguments)

    def cycle(self, launches: Sequence[Launch]) -> Callable[[int], None]:
        calls = [self._prepared(launch) for launch in launches]

        def repeat(times: int) -> None:
            for _ in range(times):
                self.check_cancelled()
                for call in calls:
                    call()

        return repeat
