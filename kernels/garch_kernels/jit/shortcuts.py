"""Spares numba the work that kernels do not need, when it compiles one and when it loads one.

numba compiles every formula into a library of its own, with machine code, and then again inside each caller. It also
prepares each for features that formulas never use. This reaches into numba, so `cpu_compiler.py` imports it only under
the versions with which it has been tested.
"""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import DefaultPassBuilder
from numba.core.compiler_lock import global_compiler_lock
from numba.core.postproc import PostProcessor
from numba.core.registry import cpu_target
from numba.core.transforms import canonicalize_cfg
from numba.core.types import Type

from garch_kernels.jit.decorators import FORMULA_NAMES

NEEDLESS_PASSES = {
    "WithLifting",
    "InlineClosureLikes",
    "RewriteDynamicRaises",
    "MakeFunctionToJitFunction",
    "InlineInlinables",
    "FindLiterallyCalls",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
    "NopythonRewrites",
    "IRLegalization",
}
"""A formula has no `with`, `raise`, inner function or array expression, and counts no references."""

_generator, _typing = cpu_target.target_context.codegen(), cpu_target.typing_context
_usual_pipeline, _usual_tidying = DefaultPassBuilder.define_nopython_pipeline, PostProcessor.run
_usual_call_type, _usual_environment = _typing.resolve_function_type, _generator.set_env


def _is_ours(function_id: Any) -> bool:
    """Whether a function is one of our formulas. numba also compiles functions of its own, such as `max`."""
    return function_id.modname.startswith("garch_kernels.")


def _pipeline(state: Any, name: str = "nopython") -> Any:
    pipeline = _usual_pipeline(state, name)
    if _is_ours(state.func_id):
        pipeline.passes = [(step, about) for step, about in pipeline.passes if step.__name__ not in NEEDLESS_PASSES]
        pipeline.finalize()
    return pipeline


def _tidy(processor: Any, *options: bool, **named: bool) -> None:
    """Skip the analysis of where each variable dies, since a formula has no references to release."""
    function = processor.func_ir
    if _is_ours(function.func_id):
        function.blocks, function.generator_info = canonicalize_cfg(function.blocks), None
    else:
        _usual_tidying(processor, *options, **named)


def _call_type(known: dict[tuple[Any, ...], Any], function: Any, arguments: Sequence[Any], keywords: Any) -> Any:
    """Remember the type of each call, where numba would try every rule for `+` again at each sum of two floats.

    What is `known` holds for one kernel only. Typing a call also notes its code, in a place that the GPU shares.
    """
    if keywords or not all(isinstance(argument, Type) for argument in arguments):
        return _usual_call_type(function, arguments, keywords)
    call = (function, *arguments)
    if known.get(call) is None:
        known[call] = _usual_call_type(function, arguments, keywords)
    return known[call]


class _LinkedOnly(JITCodeLibrary):
    """A library with no machine code of its own. It is only linked into other libraries, and is optimised there."""

    _wants_wide_vectors = False

    def _optimize_functions(self, module: Any) -> None:
        """Short loops must be unrolled here, for the loops that call them to be vectorised."""
        if "-avx512f" not in self._codegen._tm_features:
            self._wants_wide_vectors |= "prefer-vector-width" in str(module)
        module.data_layout = self._codegen._data_layout
        if not hasattr(self._codegen, "_pass_builder"):  # numba 0.61, whose passes for a function do too little
            self._codegen._module_pass_manager().run(module)
            return
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        """A function's wish for wide vectors is lost when it is inlined, so its loops are vectorised before that."""
        if self._wants_wide_vectors:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


def _library(name: str) -> Any:
    return (_LinkedOnly if name in FORMULA_NAMES else JITCodeLibrary)(_generator, name)


def _set_environment(name: str, value: Any) -> None:
    """Give a function its environment, unless it is a formula with no machine code, which has nowhere to keep one."""
    if _generator._engine.get_global_value_address(name):
        _usual_environment(name, value)


@contextmanager
def _replacing(owner: Any, **attributes: Any) -> Iterator[None]:
    with global_compiler_lock:  # so that no other thread's code is compiled meanwhile
        before = dict(vars(owner))
        for name, value in attributes.items():
            setattr(owner, name, value)
        try:
            yield
        finally:
            for name in attributes:
                if name in before:
                    setattr(owner, name, before[name])
                else:
                    delattr(owner, name)


@contextmanager
def _not_collecting() -> Iterator[None]:
    """Pause the garbage collector, which would walk the compiler's many objects again and again."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


@contextmanager
def lean_compiler() -> Iterator[None]:
    """Apply all these shortcuts for the length of the block, and then leave numba as it was."""
    with (
        _replacing(_generator, create_library=_library, set_env=_set_environment),
        _replacing(_typing, resolve_function_type=partial(_call_type, {})),
        _replacing(DefaultPassBuilder, define_nopython_pipeline=staticmethod(_pipeline)),
        _replacing(PostProcessor, run=_tidy),
        _not_collecting(),
    ):
        yield


def load_cached(dispatcher: Any, signature: tuple[Any, ...]) -> bool:
    """Load a kernel if it is cached, and say so. numba's own loader would first import all that it can compile."""
    load = getattr(dispatcher._cache, "_load_overload", None)
    with suppress(OSError), _replacing(_generator, set_env=_set_environment):
        if load and (overload := load(signature, dispatcher.targetctx)):
            dispatcher.add_overload(overload)
    return bool(dispatcher.signatures)
