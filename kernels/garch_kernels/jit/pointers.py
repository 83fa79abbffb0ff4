"""Bare pointers into arrays and the stack, for inner loops.

numba tests an array's index for wrapping around at every use, which costs instructions and can keep a loop scalar.
A pointer is indexed as in C.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from garch_kernels.jit.decorators import formula
from garch_kernels.jit.intrinsics import on_gpu, reserve

Pointer = Any

CPU_TILE = 64
"""A tile is the lanes that one thread takes at once: this many on the CPU, and one on the GPU."""


@intrinsic
def at(_: Any, memory: Any, *index: Any) -> Any:
    """A pointer to `memory[index]`, in a contiguous array or after a pointer. Indices left out are 0."""
    result = types.CPointer(memory.dtype)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, arguments[1]), index)
        offset, *later = (context.cast(builder, value, kind, types.intp) for value, kind in given)
        if isinstance(memory, types.CPointer):
            return builder.gep(arguments[0], [offset], inbounds=True)
        array = context.make_array(memory)(context, builder, arguments[0])
        for length in cgutils.unpack_tuple(builder, array.shape)[1:]:
            offset = builder.mul(offset, length)
            offset = builder.add(offset, later.pop(0)) if later else offset
        return builder.gep(array.data, [offset], inbounds=True)

    return result(memory, types.StarArgTuple.from_types(index)), emit


@intrinsic
def as_integers(_: Any, pointer: Any) -> Any:
    """The same scratch memory, to hold integers."""
    result = types.CPointer(types.int64)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return result(pointer), emit


def _width(builder: Any) -> int:
    return 1 if on_gpu(builder) else CPU_TILE


@intrinsic
def tile_width(_: Any) -> Any:
    def emit(context: Any, builder: Any, *_: Any) -> Any:
        return context.get_constant(types.intp, _width(builder))

    return types.intp(), emit


@intrinsic(prefer_literal=True)
def tile_scratch(_: Any, rows: Any) -> Any:
    """Room on the stack for `rows` numbers a lane, a row after a row. `rows` is a compile-time constant."""

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        return reserve(context, builder, rows.literal_value * _width(builder))

    return types.CPointer(types.float64)(rows), emit


@formula
def tile_row(scratch: Pointer, row: int) -> Pointer:
    return at(scratch, row * tile_width())


@formula
def tile_count(lanes: int) -> int:
    return (lanes + tile_width() - 1) // tile_width()


@formula
def tile_span(tile: int, lanes: int) -> tuple[int, int]:
    """A tile's first lane, and how many it has. The GPU's compiler is told that it is one, and drops the loops."""
    first = tile * tile_width()
    return first, 1 if tile_width() == 1 else min(tile_width(), lanes - first)
