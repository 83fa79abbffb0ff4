"""Keeps numba from optimising each formula, and making machine code of it, when only kernels ever run.

numba compiles every function into a library of its own, and then again inside each caller. That is a third of a
kernel's time. This reaches into numba, so pyproject.toml holds it to one minor version.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from garch_kernels.formulas.marks import FORMULA_NAMES


class _LinkedOnly(JITCodeLibrary):
    """Its code is only ever linked into other libraries."""

    _wants_wide_vectors = False

    def add_llvm_module(self, module: Any) -> None:
        self._wants_wide_vectors |= "prefer-vector-width" in str(module)
        super().add_llvm_module(module)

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
def lean_formulas() -> Iterator[None]:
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
        gc.disable()
        try:
            yield
        finally:
            del generator.create_library, generator.set_env
            if was_collecting:
                gc.enable()
