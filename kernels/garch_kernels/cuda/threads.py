"""Runs a kernel with a GPU thread for each item. Every use of numba-cuda is in this module."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba_cuda  # noqa: F401  (without it, `numba.cuda` would be numba's own older copy)
from numba import cuda
from numba.extending import overload

from garch_kernels.formulas import elementary
from garch_kernels.formulas.marks import bound_copy

BLOCK = 128
"""Threads in a block. Even at the limit of 255 registers each, such a block fits every device."""

kernel: Callable[..., None]


def _use_libdevice(name: str) -> None:
    function = getattr(math, name)

    def call(value: Any) -> Any:
        return function(value)

    def choose(value: Any) -> Any:
        return call

    overload(getattr(elementary, name), target="cuda", jit_options={"forceinline": True})(choose)


for _name in ("log", "log1p", "exp", "expm1"):
    _use_libdevice(_name)


def _threads(first: int, last: int, arguments: tuple[Any, ...]) -> None:
    item = first + cuda.grid(1)
    if item < last:
        kernel(item, *arguments)  # noqa: F821  (each copy of this function gets its own)


@cache
def _dispatcher(body: Callable[..., None]) -> Any:
    # Everything is inlined already, and without link-time optimisation a device gets the PTX that the tests assemble.
    dispatcher = cuda.jit(bound_copy(_threads, body), lto=False)
    with suppress(RuntimeError):  # raised when no cache folder is writable
        dispatcher.enable_caching()
    return dispatcher


def select_device(number: int) -> None:
    """numba-cuda binds a thread to one device for good, and raises if asked for another."""
    cuda.select_device(number)


def handed_over(argument: Any) -> Any:
    """CuPy's arrays as numba-cuda's views of them. Left to itself, it may synchronise on every launch."""
    if isinstance(argument, tuple):
        fields = map(handed_over, argument)
        return type(argument)(*fields) if hasattr(argument, "_fields") else tuple(fields)
    if isinstance(argument, int | float):
        return argument
    return cuda.from_cuda_array_interface(
        argument.__cuda_array_interface__ | {"stream": None}, owner=argument, sync=False
    )


def launch(body: Callable[..., None], first: int, last: int, arguments: tuple[Any, ...], stream: int) -> None:
    """`stream` is the address of CuPy's current stream, so that one stream orders all the work."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Grid size")  # a small launch is no mistake here
        configured = _dispatcher(body)[
            -(-(last - first) // BLOCK), BLOCK, cuda.external_stream(stream) if stream else 0
        ]
    configured(first, last, arguments)
