"""Reuses the memory of large arrays from one task to the next, as CuPy's pool does on the GPU.

Left to itself, the system takes a large array's pages back as it is freed, and clears them for the next. The freeing
holds Python's lock and interrupts every core, so it keeps many threads from being many times as fast as one.
"""

import math
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

SMALLEST_BLOCK = 1 << 20


class MemoryPool:
    """The idle blocks. It keeps them only while it is `open`, so that a finished job holds none."""

    def __init__(self) -> None:
        self._idle: list[np.ndarray] | None = None
        self._taking = threading.Lock()

    @contextmanager
    def open(self) -> Iterator[None]:
        self._idle = []
        try:
            yield
        finally:
            self._idle = None

    def empty(self, shape: tuple[int, ...], dtype: type) -> np.ndarray:
        count, idle = math.prod(shape), self._idle
        if idle is None or (size := count * np.dtype(dtype).itemsize) < SMALLEST_BLOCK:
            return np.empty(shape, dtype)
        block = self._take(idle, size)
        # Views of an array over a memoryview refer to that array, so it lives until the last of them has gone.
        array: np.ndarray = np.frombuffer(block.data, dtype, count)
        weakref.finalize(array, self._give_back, block)
        return array.reshape(shape)

    def _take(self, idle: list[np.ndarray], size: int) -> np.ndarray:
        """The smallest idle block that is large enough, unless it is four times too large.

        A new block takes the place of the next smaller one, so that the pool stays near the size that is in use.
        """
        with self._taking:
            sizes = [(len(block), place) for place, block in enumerate(idle)]
            if fitting := [entry for entry in sizes if size <= entry[0] <= 4 * size]:
                return idle.pop(min(fitting)[1])
            if smaller := [entry for entry in sizes if entry[0] < size]:
                idle.pop(max(smaller)[1])
        return np.empty(size + size // 8, np.uint8)

    def _give_back(self, block: np.ndarray) -> None:
        """The collector may call this at any time, so it takes no lock. Appending moves no other block."""
        if (idle := self._idle) is not None:
            idle.append(block)
