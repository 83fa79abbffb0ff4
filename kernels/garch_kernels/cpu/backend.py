"""Runs kernels on this machine's cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numba
import numpy as np

from garch_kernels.backend import Backend, Cancelled
from garch_kernels.cpu.compiler import compiled, unchecked

BUDGET = 128 << 20
SHORTEST_SHARE, LONGEST_SHARE = 1.5e5, 1e8
"""Nanoseconds. Waking a thread is not worth less than the first; after the second, check for Ctrl-C."""


def cores() -> int:
    """The cores that this process may use, or NUMBA_NUM_THREADS where that is set."""
    return numba.config.NUMBA_NUM_THREADS


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed by process, since a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(max(cores(), os.cpu_count() or 1), thread_name_prefix="gpu-garch-kernel")


class CpuBackend(Backend):
    name = "cpu"
    description = "this machine's cores"
    xp = np
    width = 64

    def __init__(self, threads: int | None = None) -> None:
        super().__init__(BUDGET, threads or cores())

    def upload(self, array: np.ndarray) -> np.ndarray:
        return np.array(array, order="C")

    def download(self, array: np.ndarray) -> np.ndarray:
        return array

    def launch(self, kernel: Callable[..., None], items: int, *arguments: Any, cost: float) -> None:
        loop = compiled(kernel, arguments)
        if items * cost < 2 * SHORTEST_SHARE and not self.cancelled.is_set():
            loop(0, items, arguments)
            return
        threads = max(1, min(self.threads, items, int(items * cost / SHORTEST_SHARE)))
        share = max(1, int(min(LONGEST_SHARE / cost, items if threads == 1 else items / (4 * threads))))
        firsts = iter(range(0, items, share))

        def work() -> None:
            for first in firsts:
                if self.cancelled.is_set():
                    raise Cancelled
                loop(first, min(first + share, items), arguments)

        others = [_pool(os.getpid()).submit(work) for _ in range(threads - 1)]
        try:
            work()
        finally:
            for _ in firsts:  # after Ctrl-C, leave the other threads nothing to take
                pass
        for other in others:
            other.result()

    def repeater(self, kernel: Callable[..., None], items: int, *arguments: Any, cost: float) -> Callable[..., None]:
        """numba takes half as long to check the types of an ARWM step as to run it, so they are checked once."""
        if items * cost >= 2 * SHORTEST_SHARE:
            return super().repeater(kernel, items, *arguments, cost=cost)
        loop = None

        def again(*integers: int) -> None:
            nonlocal loop
            if self.cancelled.is_set():
                raise Cancelled
            own = integers + arguments
            loop = loop or unchecked(kernel, own)
            loop(0, items, own)

        return again
