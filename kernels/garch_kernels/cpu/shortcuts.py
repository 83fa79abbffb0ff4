"""Spares numba the work that kernels do not need, when it compiles one and when it loads one.

numba compiles every formula into a library of its own, with machine code, and then again inside each caller. It also
prepares each for features that formulas never use. This reaches into numba, so pyproject.toml holds it to one minor
version.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import DefaultPassBuilder
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from garch_kernels.formulas.marks import FORMULA_NAMES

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

_usual_pipeline = DefaultPassBuilder.define_nopython_pipeline


def _pipeline(state: Any, name: str = "nopython") -> Any:
    pipeline = _usual_pipeline(state, name)
    if state.func_id.func_qualname in FORMULA_NAMES:
        pipeline.passes = [(step, about) for step, about in pipeline.passes if step.__name__ not in NEEDLESS_PASSES]
        pipeline.finalize()
    return pipeline


class _LinkedOnly(JITCodeLibrary):
    """Its code is only ever linked into other libraries, and is optimised there."""

    _wants_wide_vectors = False

    def _optimize_functions(self, module: Any) -> None:
        """Short loops must be unrolled here, for the loops that call them to be vectorised."""
        if "-avx512f" not in self._codegen._tm_features:
            self._wants_wide_vectors |= "prefer-vector-width" in str(module)
        module.data_layout = self._codegen._data_layout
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


@contextmanager
def lean_compiler() -> Iterator[None]:
    """It also pauses the garbage collector, which would walk the compiler's many objects again and again."""
    generator, was_collecting = cpu_target.target_context.codegen(), gc.isenabled()
    create_library, set_environment = generator.create_library, generator.set_env

    def library(name: str, **options: Any) -> Any:
        return _LinkedOnly(generator, name, **options) if name in FORMULA_NAMES else create_library(name, **options)

    def environment(name: str, value: Any) -> None:
        if generator._engine.get_global_value_address(name):
            set_environment(name, value)

    with global_compiler_lock:  # so that no other thread's code is compiled meanwhile
        generator.create_library, generator.set_env = library, environment
        DefaultPassBuilder.define_nopython_pipeline = staticmethod(_pipeline)
        gc.disable()
        try:
            yield
        finally:
            del generator.create_library, generator.set_env
            DefaultPassBuilder.define_nopython_pipeline = staticmethod(_usual_pipeline)
            if was_collecting:
                gc.enable()


def load_cached(dispatcher: Any, signature: tuple[Any, ...]) -> bool:
    """Whether it was in the cache. numba's own way first imports all that it can compile, SciPy's algebra included."""
    load = getattr(dispatcher._cache, "_load_overload", None)
    with suppress(OSError), lean_compiler():
        if load and (found := load(signature, dispatcher.targetctx)):
            dispatcher.add_overload(found)
    return bool(dispatcher.signatures)
