"""The decorators that make a Python function callable from CPU and GPU kernels."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

Array = Any
"""A NumPy array on the CPU, a device array on the GPU."""

Floats = tuple[float, ...]


def formula(function: Function) -> Function:
    """Inline `function` wherever a kernel calls it. Division by zero gives infinity, never an exception."""
    return register_jitable(forceinline=True, error_model="numpy")(function)


def formula_for(label: str) -> Callable[[Function], Function]:
    """`formula`, for closures. numba tells compiled functions apart by name, so each needs its own."""

    def mark(function: Function) -> Function:
        function.__name__ = function.__qualname__ = f"{function.__name__}_{label}"
        return formula(function)

    return mark


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


def bound_copy(template: Callable[..., None], kernel: Callable[..., None]) -> Callable[..., None]:
    """A copy of `template` that calls `kernel`, and that numba can safely cache.

    The kernel is a global of the copy, since numba's cache key pickles a closure, and the pickle differs between
    processes. The name holds a hash of all the kernels' source, since numba notices edits to one file only.
    """
    copy = FunctionType(template.__code__, {**template.__globals__, "kernel": kernel})
    copy.__name__ = copy.__qualname__ = f"{kernel.__name__}_{_source_digest()}"
    return copy
