"""A number type that holds several lanes in vector registers, for loops that LLVM would not vectorise by itself.

It has the four operations and a square root, so a formula that is written for floats compiles for it unchanged. Only
the CPU has it. There, a kernel sees its scratch as vectors, and on the GPU the same kernel sees plain floats.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing import templates

from garch_kernels.jit.intrinsics import intrinsic, reinterpret

VECTOR_LANES = 8
_BYTES, _REGISTER = 8 * VECTOR_LANES, ir.VectorType(ir.DoubleType(), VECTOR_LANES)


class VectorType(types.Type):
    """numba's name for the type."""


vector = VectorType("vector")


@extending.register_model(VectorType)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _REGISTER)


def _spread(builder: Any, value: Any) -> Any:
    """A vector as it is, or a float in every lane."""
    if value.type == _REGISTER:
        return value
    first = builder.insert_element(_REGISTER(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), VECTOR_LANES)(None))


def _arithmetic(instruction: str, _: Any, builder: Any, __: Any, arguments: Any) -> Any:
    return getattr(builder, instruction)(*(_spread(builder, value) for value in arguments), flags=["contract"])


def _square_root(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
    name, kind = f"llvm.sqrt.v{VECTOR_LANES}f64", ir.FunctionType(_REGISTER, [_REGISTER])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _define(function: Callable[..., Any], emit: Callable[..., Any], *operands: tuple[Any, ...]) -> None:
    cases = [vector(*kinds) for kinds in operands]
    templates.infer_global(function)(type("Template", (templates.ConcreteTemplate,), {"cases": cases}))
    for kinds in operands:
        extending.lower_builtin(function, *kinds)(lambda *arguments: emit(*arguments))


_define(math.sqrt, _square_root, (vector,))
for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _pairs = [(vector, vector), (vector, types.float64), (types.float64, vector)]
    _define(getattr(operator, _name), partial(_arithmetic, _instruction), *_pairs)


@intrinsic
def as_vectors(_: Any, pointer: Any) -> Any:
    """Scratch memory as vectors. They begin at the next multiple of their size, so it needs room for one more."""
    result = types.CPointer(vector)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        address = builder.ptrtoint(arguments[0], cgutils.intp_t)
        gap = builder.and_(builder.neg(address), address.type(_BYTES - 1))
        first = builder.gep(builder.bitcast(arguments[0], cgutils.voidptr_t), [gap], inbounds=True)
        return builder.bitcast(first, context.get_value_type(result))

    return result(pointer), emit


@intrinsic
def as_floats(_: Any, pointer: Any) -> Any:
    """The same memory as floats, with each vector's lanes in order."""
    return reinterpret(pointer, types.CPointer(types.float64))


@intrinsic
def greatest(_: Any, kept: Any, other: Any) -> Any:
    """Each lane's maximum, or `kept` where either is NaN. It takes two vectors or two floats."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments), arguments[1], arguments[0])

    return kept(kept, kept), emit
