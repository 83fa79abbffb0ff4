"""Turns a kernel into a compiled loop over items, cached on disk."""

import logging
import threading
from collections.abc import Callable
from typing import Any

import llvmlite.binding
from numba import config, njit, typeof
from numba.core import event
from numba.core.registry import cpu_target

from garch_kernels.cpu import polynomials
from garch_kernels.cpu.libraries import lean_formulas
from garch_kernels.folders import enable_caching
from garch_kernels.formulas import elementary, teams
from garch_kernels.formulas.marks import bound_copy, implement

logger = logging.getLogger("gpu_garch")
_compiling = threading.Lock()
_loops: dict[Callable[..., None], Callable[..., None]] = {}

kernel: Callable[..., None]

_form: Callable[..., Any]
for _form in (polynomials.log, polynomials.log1p, polynomials.exp, polynomials.expm1):
    implement(getattr(elementary, _form.__name__), _form, "cpu")
for _form in (teams.team_size, teams.team_rank, teams.from_member, teams.team_wait):
    implement(_form, _form, "cpu")


def _loop(first: int, last: int, arguments: tuple[Any, ...]) -> None:
    for item in range(first, last):
        kernel(item, *arguments)  # noqa: F821  (each copy of this function gets its own)


class _Announcer(event.Listener):
    """numba raises its compile event only when the cache missed."""

    announced = False

    def on_start(self, _: Any) -> None:
        if not _Announcer.announced:
            _Announcer.announced = True
            logger.info("Compiling kernels. This takes a few seconds for each model, once.")

    def on_end(self, _: Any) -> None:
        pass


def compiled(body: Callable[..., None], arguments: tuple[Any, ...]) -> Callable[..., None]:
    """`loop(first, last, arguments)`, which releases the GIL. A kernel's argument types never vary."""
    if body not in _loops:
        with _compiling:
            if body not in _loops:
                _loops[body] = _compile(body, arguments)
    return _loops[body]


def unchecked(body: Callable[..., None], arguments: tuple[Any, ...]) -> Callable[..., None]:
    """As `compiled`, but it checks the types of these arguments only, and trusts later ones to have the same."""
    loop: Any = compiled(body, arguments)
    return loop.get_overload(_signature(arguments))


def _signature(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    return typeof(0), typeof(0), typeof(arguments)


def for_each(body: Callable[..., None], items: int, *arguments: Any) -> None:
    """`body(item, *arguments)` for every item, on this thread."""
    compiled(body, arguments)(0, items, arguments)


def _compile(body: Callable[..., None], arguments: tuple[Any, ...]) -> Callable[..., None]:
    loop = bound_copy(_loop, body, processor=str(cpu_target.target_context.codegen().magic_tuple()))
    # Kernels allocate nothing, so reference counting (_nrt) would only slow their calls.
    dispatcher = njit(nogil=True, error_model="numpy", fastmath={"contract"}, _nrt=False, no_cfunc_wrapper=True)(loop)
    enable_caching(dispatcher, config)
    with event.install_listener("numba:compile", _Announcer()), lean_formulas():
        try:
            dispatcher.compile(_signature(arguments))
        except OSError:
            if not dispatcher.signatures:  # otherwise it compiled, and only saving it failed
                raise
    dispatcher.disable_compile()
    return dispatcher


def vector_bits() -> int:
    """The width of the widest vector instructions that this processor has."""
    features = llvmlite.binding.get_host_cpu_features()
    return 512 if features.get("avx512f") else 256 if features.get("avx") else 128
