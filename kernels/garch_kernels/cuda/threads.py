"""Compiles a kernel for a GPU's threads or warps, and packs its arguments. Every use of numba-cuda is in this module.

numba-cuda's own launch spends over a millisecond of Python on types and array views. Here it only compiles, and
cuda.core launches what it compiled.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numba_cuda  # noqa: F401  (without it, `numba.cuda` would be numba's own older copy)
import numpy as np
from numba import cuda, typeof

from garch_kernels.backend import Kernel
from garch_kernels.folders import enable_caching
from garch_kernels.formulas import elementary, teams
from garch_kernels.formulas.marks import bound_copy, formula_for, implement

WARP = 32
EVERY_THREAD = 0xFFFFFFFF

kernel: Kernel
_loaded: dict[tuple[Kernel, int], Any] = {}


def _through_libdevice(function: Callable[[float], float]) -> Callable[[float], float]:
    return lambda value: function(value)


for _name in ("log", "log1p", "exp", "expm1"):
    implement(getattr(elementary, _name), _through_libdevice(getattr(math, _name)), "cuda")
implement(teams.team_size, lambda: WARP, "cuda")
implement(teams.team_rank, lambda: cuda.grid(1) & (WARP - 1), "cuda")
implement(teams.from_member, lambda value, rank: cuda.shfl_sync(EVERY_THREAD, value, rank), "cuda")
implement(teams.team_wait, lambda: cuda.syncwarp(), "cuda")


def a_thread_each(first: int, last: int, arguments: tuple[Any, ...]) -> None:
    item = first + cuda.grid(1)
    if item < last:
        kernel(item, *arguments)  # noqa: F821  (each copy of this function gets its own)


def a_warp_each(first: int, last: int, rooms: Any, arguments: tuple[Any, ...]) -> None:
    """There is a room for each warp, and a warp takes further items if there are more of those."""
    warp = cuda.grid(1) // WARP
    if warp < rooms.shape[0]:
        for item in range(first + warp, last, rooms.shape[0]):
            kernel(item, rooms[warp], *arguments)  # noqa: F821
            cuda.syncwarp()


@cache
def _in_turn(kernels: tuple[Kernel, ...]) -> Callable[..., None]:
    head, rest = kernels[0], _in_turn(kernels[1:]) if kernels[1:] else None

    @formula_for("_".join(own.__name__ for own in kernels))
    def in_turn(bundle: int, parts: tuple[Any, ...]) -> None:
        each, items, arguments = parts[0]
        for k in teams.shared(min(each, items - bundle * each)):
            head(bundle * each + k, *arguments)
        teams.team_wait()
        if rest is not None:
            rest(bundle, parts[1:])

    return in_turn


@cache
def looping(kernels: tuple[Kernel, ...]) -> Kernel:
    """A team's kernel that takes a bundle of items through all these, `times` over.

    `parts` holds, for each of them, its items in a bundle, its items in all, and its arguments.
    """
    in_turn = _in_turn(kernels)

    @formula_for("_".join(own.__name__ for own in kernels))
    def cycle(bundle: int, room: Any, times: int, parts: tuple[Any, ...]) -> None:
        for _ in range(times):
            in_turn(bundle, parts)

    return cycle


def _stand_in(argument: Any) -> Any:
    """A value on the host that has the same type to numba."""
    if isinstance(argument, tuple):
        fields = map(_stand_in, argument)
        return type(argument)(*fields) if hasattr(argument, "_fields") else tuple(fields)
    return argument if isinstance(argument, int | float) else np.empty((1,) * argument.ndim, argument.dtype)


def loaded(template: Kernel, body: Kernel, arguments: tuple[Any, ...], device: int) -> Any:
    """`template` with `body` as its kernel, as cuda.core launches it. That device must be the thread's current one."""
    if (body, device) not in _loaded:
        copy = bound_copy(template, body, processor=str(cuda.get_current_device().compute_capability))
        # Everything is inlined already, and without link-time optimisation a device gets the PTX that tests assemble.
        dispatcher = cuda.jit(copy, lto=False)
        enable_caching(dispatcher, cuda.config)
        compiled = dispatcher.compile(tuple(typeof(_stand_in(argument)) for argument in arguments))
        _loaded[body, device] = compiled.library.get_cufunc()
    return _loaded[body, device].kernel


def packed(arguments: tuple[Any, ...], words: list[int | float]) -> list[int | float]:
    """`words`, with the parameters that numba's calling convention makes of these arguments added to it."""
    for argument in arguments:
        if isinstance(argument, tuple):
            packed(argument, words)
        elif isinstance(argument, int | float):
            words.append(argument)
        else:  # an array. Its first two fields are for memory that numba owns
            words += (0, 0, argument.size, argument.itemsize, argument.data.ptr, *argument.shape, *argument.strides)
    return words
