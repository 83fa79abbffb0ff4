"""Compiles a kernel with numba into a loop over items for the CPU, and caches that on disk."""

import logging
import os
import threading
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache
from typing import Any, get_args, get_origin

import llvmlite.binding
import numba
from numba import config, njit, typeof, types
from numba.core.registry import cpu_target

from garch_kernels.backend import Recipe
from garch_kernels.errors import InputError
from garch_kernels.jit import teams
from garch_kernels.jit.cache import enable_caching, index_file, is_cached
from garch_kernels.jit.decorators import bound_copy, implement
from garch_kernels.machine import within_quota
from garch_kernels.numerics import elementary, polynomials

TESTED_NUMBA = ("0.61", "0.62", "0.63", "0.64", "0.65", "0.66", "0.67", "0.68")
"""The versions whose internals `shortcuts.py` is known to suit. docs/architecture.md says how to add one."""
TAKES_SHORTCUTS = ".".join(numba.__version__.split(".")[:2]) in TESTED_NUMBA

if TAKES_SHORTCUTS:
    from garch_kernels.jit.shortcuts import lean_compiler, load_cached

logger = logging.getLogger("gpu_garch")
_compiling = threading.Lock()
_loops: dict[Callable[..., None], Callable[..., None]] = {}

kernel: Callable[..., None]

_form: Callable[..., Any]
for _form in (polynomials.log, polynomials.log1p, polynomials.exp, polynomials.expm1):
    implement(getattr(elementary, _form.__name__), _form, "cpu")
for _form in teams.PRIMITIVES:
    implement(_form, _form, "cpu")


def _loop(first: int, last: int, arguments: tuple[Any, ...]) -> None:
    for item in range(first, last):
        kernel(item, *arguments)  # noqa: F821  (each copy of this function gets its own)


def compiled(body: Callable[..., None], arguments: tuple[Any, ...]) -> Callable[..., None]:
    """Returns `loop(first, last, arguments)`, which releases the GIL. A kernel's argument types never vary."""
    if body not in _loops:
        _compile(body, typeof(arguments), announced=body.__code__.co_name)
    return _loops[body]


def compile_ahead(recipe: Recipe) -> None:
    """Compile a kernel before it has arguments, taking their types from its annotations."""
    body = recipe.kernel()
    _compile(body, types.BaseTuple.from_types(list(annotated_types(body).values())))


def annotated_types(body: Callable[..., None]) -> dict[str, Any]:
    """The numba type of each of a kernel's arguments after its item, from their annotations."""
    _, *annotations = body.__annotations__.items()
    return {name: _numba_type(annotation) for name, annotation in annotations if name != "return"}


def _numba_type(annotation: Any) -> Any:
    if annotation in (bool, int, float):
        return typeof(annotation(0))
    if hasattr(annotation, "_fields"):
        return types.BaseTuple.from_types(list(map(_numba_type, annotation.__annotations__.values())), annotation)
    if get_origin(annotation) is tuple:
        return types.BaseTuple.from_types(list(map(_numba_type, get_args(annotation))))
    kind, dimensions = annotation.__metadata__
    return types.Array(_numba_type(kind), dimensions, "C")


def is_compiled(body: Callable[..., None]) -> bool:
    """Whether a kernel is compiled already, in this process or in the cache."""
    return body in _loops or is_cached(_dispatcher(body))


def is_shareable(body: Callable[..., None]) -> bool:
    """Whether another process can compile it for this one."""
    return index_file(_dispatcher(body)) is not None


def address(body: Callable[..., None], arguments: tuple[Any, ...]) -> int:
    """Where the machine code of a kernel's loop is, for `call_in_turn`. These arguments must have its types."""
    loop: Any = compiled(body, arguments)
    loop(0, 0, arguments)  # numba checks the types, which a call by address cannot
    (code,) = loop.overloads.values()
    return code.library.get_pointer_to_function(code.fndesc.llvm_func_name)


def for_each(body: Callable[..., None], items: int, *arguments: Any) -> None:
    """Call `body(item, *arguments)` for every item, on this thread."""
    compiled(body, arguments)(0, items, arguments)


def check_compiler() -> None:
    if config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, which turns off numba's compiler, and gpu-garch's models cannot run without it."
            " Unset that environment variable, or set it to 0, and start Python again."
        )


@cache
def _dispatcher(body: Callable[..., None]) -> Any:
    check_compiler()
    loop = bound_copy(_loop, body, target=str(cpu_target.target_context.codegen().magic_tuple()))
    # Kernels allocate nothing, so reference counting (_nrt) would only slow their calls.
    dispatcher = njit(nogil=True, error_model="numpy", fastmath={"contract"}, _nrt=False, no_cfunc_wrapper=True)(loop)
    enable_caching(dispatcher, config)
    return dispatcher


def _compile(body: Callable[..., None], arguments: Any, announced: str = "") -> None:
    """Compile a kernel, or load it from the cache. `arguments` is their numba type."""
    with _compiling:
        if body in _loops:
            return
        dispatcher = _dispatcher(body)
        signature = (typeof(0), typeof(0), arguments)
        if not (TAKES_SHORTCUTS and load_cached(dispatcher, signature)):
            if announced and not is_cached(dispatcher):
                logger.info('Compiling the kernel "%s", once.', announced)
            try:
                with lean_compiler() if TAKES_SHORTCUTS else nullcontext():
                    dispatcher.compile(signature)
            except OSError:
                if not dispatcher.signatures:  # otherwise it compiled, and only saving it failed
                    raise
        dispatcher.disable_compile()
        _loops[body] = dispatcher


def vector_bits() -> int:
    """The width of the widest vector instructions that this processor has."""
    features = llvmlite.binding.get_host_cpu_features()
    if features.get("avx512f"):
        return 512
    return 256 if features.get("avx") else 128


def cores() -> int:
    """The number of cores that this process may use, or NUMBA_NUM_THREADS if that is set."""
    return config.NUMBA_NUM_THREADS if "NUMBA_NUM_THREADS" in os.environ else within_quota(config.NUMBA_NUM_THREADS)
