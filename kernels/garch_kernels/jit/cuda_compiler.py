"""Compiles a kernel for a GPU's threads or teams, and packs its arguments. Every use of numba-cuda is in this module.

numba-cuda's own launch spends over a millisecond of Python on types and array views. Here it only compiles, and
cuda.core launches what it compiled.
"""

import math
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import numpy as np

from garch_kernels.backend import Kernel, Recipe
from garch_kernels.jit import cpu_compiler, teams
from garch_kernels.jit.cache import enable_caching, index_file, is_cached
from garch_kernels.jit.decorators import bound_copy, formula, implement
from garch_kernels.jit.intrinsics import Pointer, as_integers, at
from garch_kernels.jit.teams import Number
from garch_kernels.numerics import elementary


@contextmanager
def _numpy_as_numba_cuda_knows_it() -> Iterator[None]:
    """numba-cuda is no longer developed, and as it loads it uses two things that NumPy 2.5 gave up.

    `np.row_stack` is gone, and a timedelta with no unit is deprecated.
    """
    lacking = "row_stack" not in vars(np)
    if lacking:
        vars(np)["row_stack"] = lambda arrays: np.vstack(arrays)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The 'generic' unit", DeprecationWarning)
            yield
    finally:
        if lacking:
            del vars(np)["row_stack"]


with _numpy_as_numba_cuda_knows_it():
    import numba_cuda  # noqa: F401  (without it, `numba.cuda` would be numba's own older copy)
    from numba import cuda, float64, int64, typeof, types

    with suppress(ImportError):  # the module that asks, which would otherwise load later. It is new in 0.21
        from numba.cuda.np import arrayobj  # noqa: F401

WARP = 32
EVERY_THREAD = 0xFFFFFFFF
DISTANCES = (1, 2, 4, 8, 16)
LARGEST_TEAM = 256
"""Even at the limit of 255 registers a thread, such a block fits every device."""
TEAM_WORDS = LARGEST_TEAM // WARP
"""The words of shared memory in which a team's warps pool their results."""

Capability = tuple[int, int]

kernel: Kernel
_loaded: dict[tuple[Kernel, int], Any] = {}
_loading = threading.Lock()


@formula
def shared_words() -> Pointer:
    """The block's shared memory.

    It is dynamic, since numba-cuda cannot link the static shared arrays of separate functions.
    """
    return at(cuda.shared.array(0, float64, alignment=16), 0)


@formula
def pool(words: Pointer, value: Number) -> range:
    """Leave the value of each warp's last thread in `words`, for all to read until they next wait."""
    if cuda.threadIdx.x & (WARP - 1) == WARP - 1:
        words[cuda.threadIdx.x // WARP] = value
    cuda.syncthreads()
    return range(cuda.blockDim.x // WARP)


def team_size() -> int:
    return int64(cuda.blockDim.x)


def team_rank() -> int:
    return int64(cuda.threadIdx.x)


def team_wait() -> None:
    cuda.syncthreads()


def team_sum(value: Any) -> Any:
    """Sum over the block. Integers are exact below 2⁵³, since warps pool them as doubles."""
    for distance in DISTANCES:
        value += cuda.shfl_xor_sync(EVERY_THREAD, value, distance)
    if cuda.blockDim.x == WARP:
        return value
    words, total = shared_words(), type(value)(0)
    for warp in pool(words, value):
        total += type(value)(words[warp])
    cuda.syncthreads()
    return total


def team_max(value: float) -> float:
    for distance in DISTANCES:
        value = elementary.greater(value, cuda.shfl_xor_sync(EVERY_THREAD, value, distance))
    if cuda.blockDim.x == WARP:
        return value
    words = shared_words()
    for warp in pool(words, value):
        value = elementary.greater(value, words[warp])
    cuda.syncthreads()
    return value


def team_before(count: int) -> int:
    through = count
    for distance in DISTANCES:
        earlier = cuda.shfl_up_sync(EVERY_THREAD, through, distance)
        if cuda.threadIdx.x & (WARP - 1) >= distance:
            through += earlier
    if cuda.blockDim.x > WARP:
        words = as_integers(shared_words())
        for warp in pool(words, through):
            through += words[warp] if warp < cuda.threadIdx.x // WARP else 0
        cuda.syncthreads()
    return through - count


def _through_libdevice(function: Callable[[float], float]) -> Callable[[float], float]:
    return lambda value: function(value)


for _name in ("log", "log1p", "exp", "expm1"):
    implement(getattr(elementary, _name), _through_libdevice(getattr(math, _name)), "cuda")
for _primitive in teams.PRIMITIVES:
    implement(_primitive, globals()[_primitive.__name__], "cuda")


def a_thread_each(first: int, last: int, arguments: tuple[Any, ...]) -> None:
    """The launch template in which each thread runs one item."""
    item = first + cuda.grid(1)
    if item < last:
        kernel(item, *arguments)  # noqa: F821  (each copy of this function gets its own)


def a_warp_each(first: int, last: int, arguments: tuple[Any, ...]) -> None:
    """The launch template in which a block is one warp and runs one item. Its scratch is the block's shared memory."""
    kernel(first + cuda.blockIdx.x, cuda.shared.array(0, float64, alignment=16), *arguments)  # noqa: F821


def a_block_each(first: int, last: int, scratches: Any, arguments: tuple[Any, ...]) -> None:
    """The launch template in which a block runs one item after another, and has its own scratch array."""
    for item in range(first + cuda.blockIdx.x, last, scratches.shape[0]):
        kernel(item, scratches[cuda.blockIdx.x], *arguments)  # noqa: F821
        cuda.syncthreads()


@cache
def _toolchain() -> str:
    """The packages whose objects a cached kernel holds, which another version of them may not be able to load."""
    return " ".join(import_module(name).__version__ for name in ("numba_cuda", "cuda.core", "cuda.bindings"))


@cache
def _dispatcher(template: Kernel, body: Kernel, capability: Capability) -> Any:
    # Everything is inlined already, and without link-time optimisation a device gets the PTX that tests assemble.
    dispatcher = cuda.jit(bound_copy(template, body, target=f"{capability} {_toolchain()}"), lto=False)
    enable_caching(dispatcher, cuda.config)
    return dispatcher


def _from_annotations(body: Kernel, capability: Capability) -> tuple[Any, tuple[Any, ...]]:
    """A kernel's dispatcher and its signature, before it has any arguments."""
    annotated = cpu_compiler.annotated_types(body)
    scratch = annotated.pop("scratch", None)
    template = a_thread_each if scratch is None else a_warp_each if scratch.ndim == 1 else a_block_each
    scratches = [scratch.copy(ndim=3)] if template is a_block_each else []
    signature = (int64, int64, *scratches, types.BaseTuple.from_types(list(annotated.values())))
    return _dispatcher(template, body, capability), signature


def is_compiled(capability: Capability, recipe: Recipe) -> bool:
    """Whether a kernel is compiled already, in this process or in the cache."""
    if recipe.for_cpu:
        return cpu_compiler.is_compiled(recipe.kernel())
    dispatcher, _ = _from_annotations(recipe.kernel(), capability)
    return bool(dispatcher.overloads) or is_cached(dispatcher)


def is_shareable(capability: Capability, recipe: Recipe) -> bool:
    """Whether another process can compile it for this one."""
    return index_file(_dispatcher(a_thread_each, recipe.kernel(), capability)) is not None


def compile_ahead(capability: Capability, recipe: Recipe) -> None:
    """Compile a kernel from its annotations. A device of that capability must be the thread's current one."""
    if recipe.for_cpu:
        cpu_compiler.compile_ahead(recipe)
    else:
        dispatcher, signature = _from_annotations(recipe.kernel(), capability)
        dispatcher.compile(signature)


def compile_in_helper(capability: Capability, recipe: Recipe) -> None:
    """As `compile_ahead`, in a process that will never launch a kernel, and so need not open the device.

    A context would cost each helper time and hundreds of megabytes of the device, and some devices allow only one.
    numba-cuda asks a context for nothing but the capability until it loads a kernel, so it is given a stand-in.
    """
    from numba.cuda import codegen, dispatcher

    device = SimpleNamespace(compute_capability=capability)
    dispatcher.get_current_device = lambda: device
    codegen.devices = SimpleNamespace(get_context=lambda: SimpleNamespace(device=device))
    dispatcher._Kernel.bind = lambda compiled: compiled.library.get_cubin()
    compile_ahead(capability, recipe)


def _stand_in(argument: Any) -> Any:
    """A value on the host that has the same type to numba."""
    if isinstance(argument, tuple):
        fields = map(_stand_in, argument)
        return type(argument)(*fields) if hasattr(argument, "_fields") else tuple(fields)
    return argument if isinstance(argument, int | float) else np.empty((1,) * argument.ndim, argument.dtype)


def loaded(template: Kernel, body: Kernel, arguments: tuple[Any, ...], device: int, capability: Capability) -> Any:
    """Compile and load `template` with `body` as its kernel, for cuda.core.

    The device must be the thread's current one.
    """
    if (body, device) not in _loaded:
        signature = tuple(typeof(_stand_in(argument)) for argument in arguments)
        with _loading:  # numba-cuda fails if two threads load one kernel at once
            compiled = _dispatcher(template, body, capability).compile(signature)
            function = compiled.library.get_cufunc()
            if not hasattr(function, "kernel"):  # before 0.23, numba-cuda did not load through cuda.core
                function.kernel = compiled.library.get_cubin().get_kernel(compiled.entry_name)
            _loaded[body, device] = function
    return _loaded[body, device].kernel


def packed(arguments: tuple[Any, ...], words: list[int | float]) -> list[int | float]:
    """Append to `words` the parameters that numba's calling convention makes of these arguments, and return it."""
    for argument in arguments:
        if isinstance(argument, tuple):
            packed(argument, words)
        elif type(argument) in (int, float, bool, np.float64):
            words.append(argument)
        else:  # an array. Its first two fields are for memory that numba owns
            words += (0, 0, argument.size, argument.itemsize, argument.data.ptr)
            words += argument.shape + argument.strides
    return words
