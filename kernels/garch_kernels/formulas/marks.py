"""The decorators that make a Python function callable from CPU and GPU kernels."""

from collections.abc import Callable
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
