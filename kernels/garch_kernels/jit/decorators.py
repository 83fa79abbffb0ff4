"""The decorators that make a Python function callable from CPU and GPU kernels."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Annotated, Any, TypeVar

import numba
from numba.extending import overload, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

Array = Any
"""A NumPy array on the CPU, a device array on the GPU."""

Vector = Annotated[Array, float, 1]
Matrix = Annotated[Array, float, 2]
Cube = Annotated[Array, float, 3]
Cubes = Annotated[Array, float, 4]
IntVector = Annotated[Array, int, 1]
IntMatrix = Annotated[Array, int, 2]
IntCube = Annotated[Array, int, 3]
IntCubes = Annotated[Array, int, 4]
"""Arrays with a known type and number of dimensions.

A kernel that takes no others can be compiled ahead of its first launch.
"""

Floats = tuple[float, ...]

LONGEST_NAME = 80
"""A kernel's name becomes that of its files in the cache."""
OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
"""numba's options for a formula. A wrapper for C would be a second copy of it for LLVM to optimise."""
FORMULA_NAMES: set[str] = set()


def _registered(function: Function, **options: bool) -> Function:
    FORMULA_NAMES.add(function.__qualname__)
    return register_jitable(**options, **OPTIONS)(function)


def formula(function: Function) -> Function:
    """Inline `function` wherever a kernel calls it. Division by zero gives infinity, never an exception."""
    return _registered(function, forceinline=True)


def formula_for(label: str, inline: bool = True) -> Callable[[Function], Function]:
    """`formula`, for closures. numba tells compiled functions apart by name, so each needs its own.

    A long one that is called from many places compiles much sooner without `inline`.
    """

    def mark(function: Function) -> Function:
        function.__name__ = function.__qualname__ = f"{function.__name__}_{label}"
        return formula(function) if inline else _registered(function)

    return mark


def implement(function: Callable[..., Any], form: Callable[..., Any], target: str) -> None:
    """Compile calls of `function` as `form`, on the target "cpu" or "cuda"."""
    FORMULA_NAMES.add(form.__qualname__)
    overload(function, target=target, jit_options=OPTIONS | {"forceinline": True}, strict=False)(lambda *_: form)


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def bound_copy(template: Callable[..., None], kernel: Callable[..., None], target: str) -> Callable[..., None]:
    """A copy of `template` that calls `kernel`, and that numba can safely cache.

    The kernel is a global of the copy, since numba's cache key pickles a closure, and the pickle differs between
    processes. The name holds a hash of all the kernels' source, since numba notices edits to one file only. It holds
    the target too: numba numbers the files of one name without a lock, so two processors that compile at once into a
    shared cache could each load the other's machine code. And it holds numba's version, so that after an upgrade the
    old files are not taken for compiled kernels.
    """
    copy = FunctionType(template.__code__, {**template.__globals__, "kernel": kernel})
    identity = f"{_source_digest()} {numba.__version__} {target} {kernel.__name__}"
    digest = hashlib.sha256(identity.encode()).hexdigest()[:12]
    copy.__name__ = copy.__qualname__ = f"{kernel.__name__[:LONGEST_NAME]}_{digest}"
    return copy


def by_number(functions: list[Callable[..., Any]]) -> Callable[..., Any]:
    """Returns the formula `call(number, arguments)`, which calls the function with that number."""
    half, only = len(functions) // 2, functions[0]
    # Halving keeps the calls shallow, and numba optimises everything beneath a call again at each level.
    lower, upper = (by_number(functions[:half]), by_number(functions[half:])) if half else (None, None)

    @formula_for("_".join(function.__name__ for function in functions))
    def call(number: int, arguments: tuple[Any, ...]) -> Any:
        if lower is None or upper is None:
            return only(*arguments)
        return lower(number, arguments) if number < half else upper(number - half, arguments)

    return call
