"""LLVM intrinsics for the kernels: branch-free selects, pointers, and moves between arrays, the stack and tuples.

A lane's state is a tuple, so that it lives in registers. Python cannot loop over a tuple without hiding its
length from the vectoriser, so these few operations emit their instructions directly.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial, wraps
from typing import Any, NamedTuple

from llvmlite.ir import FunctionType, InlineAsm, VoidType
from numba import extending, types
from numba.core import cgutils

from garch_kernels.jit.decorators import Floats, formula, formula_for


def intrinsic(definition: Callable[..., Any], prefer_literal: bool = False) -> Any:
    """numba's `intrinsic`, which here gives both backends the same `emit` function for the same signature.

    An older numba remembers only the last one that was made, and one backend would then not find the other's.
    """
    emitters: dict[tuple[Any, ...], Callable[..., Any]] = {}

    @wraps(definition)
    def typed(*arguments: Any) -> Any:
        signature, emit = definition(*arguments)
        return signature, emitters.setdefault(signature.args, emit)

    return extending.intrinsic(prefer_literal=prefer_literal)(typed)


literal_intrinsic = partial(intrinsic, prefer_literal=True)


def reinterpret(source: Any, target: Any) -> Any:
    """The signature and the code of an intrinsic that takes the same bits as another type."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return target(source), emit


@intrinsic
def to_bits(_: Any, value: Any) -> Any:
    return reinterpret(types.float64, types.uint64)


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    return reinterpret(types.uint64, types.float64)


@intrinsic
def select(_: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen if condition else otherwise`, with no branch to mispredict, or for the optimiser to move a store into."""
    kind = types.intp if isinstance(chosen, types.Integer) and isinstance(otherwise, types.Integer) else types.float64

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        result = builder.select(*arguments)
        result.set_metadata("unpredictable", builder.module.add_metadata([]))
        return result

    return kind(types.boolean, kind, kind), emit


@intrinsic
def add_in_any_order(_: Any, total: Any, term: Any) -> Any:
    """`total + term`, where a loop of these may be regrouped into vector sums."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments, flags=["reassoc", "contract"])

    return types.float64(types.float64, types.float64), emit


@intrinsic
def greater_in_any_order(_: Any, kept: Any, other: Any) -> Any:
    """The maximum of two numbers that are not NaN, where a loop of these may be regrouped into vectors."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        flags = [] if on_gpu(builder) else ["nnan", "nsz"]  # NVVM's older dialect has no flags on a select
        return builder.select(builder.fcmp_ordered(">", *arguments, flags=flags), *arguments, flags=flags)

    return types.float64(types.float64, types.float64), emit


@intrinsic
def widened(_: Any, lowest: Any, highest: Any, value: Any) -> Any:
    """Widen the range from `lowest` to `highest` to take in a variance.

    A GPU compares doubles on the same scarce units that multiply them, so there this compares their upper 32 bits as
    integers. Those keep the order of positive numbers to one part in a million, and put any other outside them all.
    """
    result = types.UniTuple(types.float64, 2)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        double, word, half = (context.get_value_type(kind) for kind in (types.float64, types.int64, types.int32))

        def extreme(sign: str, name: str, kept: Any, other: Any) -> Any:
            if not on_gpu(builder):
                return builder.select(builder.fcmp_ordered(sign, other, kept), other, kept)
            uppers = [builder.trunc(builder.lshr(builder.bitcast(x, word), word(32)), half) for x in (kept, other)]
            # As a compare and a select, it would take four times the instructions.
            instruction = InlineAsm(FunctionType(half, [half, half]), f"{name}.s32 $0, $1, $2;", "=r,r,r")
            return builder.bitcast(builder.shl(builder.zext(builder.call(instruction, uppers), word), word(32)), double)

        ends = [extreme("<", "min", arguments[0], arguments[2]), extreme(">", "max", arguments[1], arguments[2])]
        return context.make_tuple(builder, result, ends)

    return result(types.float64, types.float64, types.float64), emit


@intrinsic
def prefer_wide_vectors(_: Any) -> Any:
    """Let the calling function's loops use 512-bit vectors, which on Intel's processors LLVM avoids unless asked."""

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        if not on_gpu(builder):
            # llvmlite refuses to add an attribute that it does not know, but prints whatever is in its set.
            set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), emit


@intrinsic
def keep_rolled(_: Any) -> Any:
    """Stop the CPU's compiler from unrolling the loop that this is in. A short loop would be mostly its remainder."""

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        if not on_gpu(builder):  # LLVM leaves a loop alone if it holds assembly, even none
            builder.call(InlineAsm(FunctionType(VoidType(), []), "", "", side_effect=True), [])
        return context.get_dummy_value()

    return types.none(), emit


@intrinsic
def add_products(_: Any, total: Any, weights: Any, values: Any) -> Any:
    """`total + weights[0] * values[0] + ...`, as far as the shorter tuple goes."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        result = arguments[0]
        for k in range(min(len(weights), len(values))):
            pair = (builder.extract_value(argument, k) for argument in arguments[1:])
            result = builder.fadd(result, builder.fmul(*pair, flags=["contract"]), flags=["contract"])
        return result

    return types.float64(types.float64, weights, values), emit


@literal_intrinsic
def repeated(_: Any, value: Any, count: Any) -> Any:
    """A tuple of `count` copies of `value`. The count is a compile-time constant."""
    result = types.Tuple([types.float64] * count.literal_value)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return context.make_tuple(builder, result, [arguments[0]] * len(result))

    return result(types.float64, count), emit


@literal_intrinsic
def take(_: Any, array: Any, first: Any, stride: Any, count: Any) -> Any:
    """`tuple(array.flat[first::stride][:count])` of a contiguous array. The count is a compile-time constant."""
    result = types.Tuple([array.dtype] * count.literal_value)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        places = _places(builder, data, arguments[1], arguments[2], len(result))
        return context.make_tuple(builder, result, [builder.load(place) for place in places])

    return result(array, types.intp, types.intp, count), emit


@intrinsic
def give(_: Any, pointer: Any, stride: Any, values: Any) -> Any:
    """`pointer[::stride] = values`, for a tuple of floats."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        places = _places(builder, arguments[0], context.get_constant(types.intp, 0), arguments[1], len(values))
        for k, place in enumerate(places):
            builder.store(builder.extract_value(arguments[2], k), place)
        return context.get_dummy_value()

    return types.none(pointer, types.intp, values), emit


@cache
def pairwise(function: Callable[[float, float, float], float], count: int) -> Callable[..., Floats]:
    """`each(firsts, seconds, shared)` is the tuple of `function(first, second, shared)`, for tuples of this length."""
    half = count // 2
    # Halving keeps the calls shallow, and numba optimises everything beneath a call again at each level.
    lower, upper = (pairwise(function, half), pairwise(function, count - half)) if half else (None, None)

    @formula_for(f"{function.__name__}_{count}")
    def each(firsts: Floats, seconds: Floats, shared: float) -> Floats:
        if lower is None or upper is None:
            return (function(firsts[0], seconds[0], shared),)
        return lower(firsts[:half], seconds[:half], shared) + upper(firsts[half:], seconds[half:], shared)

    @formula_for(function.__name__)
    def none(firsts: Floats, seconds: Floats, shared: float) -> Floats:
        return ()

    return each if count else none


class LaneStorage(NamedTuple):
    """Stack storage for one record a lane, laid out so that the same field of adjacent lanes is adjacent."""

    allocate: Callable[..., Any]
    """`allocate(example)` reserves storage for records that are nested tuples of floats, shaped like the example."""
    put: Callable[..., Any]
    """`put(storage, lane, record)` stores one lane's record."""
    get: Callable[..., Any]
    """`get(storage, lane)` loads one lane's record."""


@cache
def lane_storage(width: int) -> LaneStorage:
    """Storage for `width` lanes. With one lane, as on the GPU, it all becomes registers."""

    def fields(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
        data, stride = builder.extract_value(arguments[0], 0), context.get_constant(types.intp, width)
        return _places(builder, data, arguments[1], stride, len(list(_paths(signature.args[0][1]))))

    @intrinsic
    def allocate(_: Any, example: Any) -> Any:
        result = types.Tuple([types.CPointer(types.float64), example])

        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            data = reserve(context, builder, width * len(list(_paths(example))))
            return context.make_tuple(builder, result, [data, context.get_constant_null(example)])

        return result(example), emit

    @intrinsic
    def put(_: Any, storage: Any, lane: Any, record: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            for path, place in zip(_paths(storage[1]), fields(context, builder, signature, arguments)):
                builder.store(builder.extract_value(arguments[2], path), place)
            return context.get_dummy_value()

        return types.none(storage, types.intp, storage[1]), emit

    @intrinsic
    def get(_: Any, storage: Any, lane: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            record = context.get_constant_null(storage[1])
            for path, place in zip(_paths(storage[1]), fields(context, builder, signature, arguments)):
                record = builder.insert_value(record, builder.load(place), path)
            return record

        return storage[1](storage, types.intp), emit

    return LaneStorage(allocate, put, get)


def on_gpu(builder: Any) -> bool:
    return builder.module.triple.startswith("nvptx")


def reserve(context: Any, builder: Any, count: int) -> Any:
    return cgutils.alloca_once(builder, context.get_value_type(types.float64), size=count)


def _places(builder: Any, data: Any, first: Any, stride: Any, count: int) -> list[Any]:
    start = builder.gep(data, [first], inbounds=True)
    return [builder.gep(start, [builder.mul(stride, stride.type(k))], inbounds=True) for k in range(count)]


def _paths(record: Any, prefix: tuple[int, ...] = ()) -> Iterator[tuple[int, ...]]:
    """The indices that lead to each float in a nested tuple type."""
    if not isinstance(record, types.BaseTuple):
        yield prefix
        return
    for k, field in enumerate(record):
        yield from _paths(field, (*prefix, k))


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
    return reinterpret(pointer, types.CPointer(types.int64))


def _width(builder: Any) -> int:
    return 1 if on_gpu(builder) else CPU_TILE


@intrinsic
def tile_width(_: Any) -> Any:
    def emit(context: Any, builder: Any, *_: Any) -> Any:
        return context.get_constant(types.intp, _width(builder))

    return types.intp(), emit


@literal_intrinsic
def tile_scratch(_: Any, rows: Any) -> Any:
    """Reserve `rows` numbers for each lane of a tile on the stack, one row after another.

    `rows` is a compile-time constant.
    """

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


@intrinsic
def call_in_turn(_: Any, calls: Any, part: Any) -> Any:
    """Run one part of each of some compiled loops, on the CPU. Each call is (address, items in a part, arguments)."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        for call, (_, _, arguments_type) in zip(cgutils.unpack_tuple(builder, given[0]), calls):
            (address, items, arguments), kinds = (
                cgutils.unpack_tuple(builder, call),
                [types.intp] * 2 + [arguments_type],
            )
            loop = builder.inttoptr(address, context.call_conv.get_function_type(types.none, kinds).as_pointer())
            first = builder.mul(given[1], items)
            context.call_conv.call_function(
                builder, loop, types.none, kinds, [first, builder.add(first, items), arguments]
            )
        return context.get_dummy_value()

    return types.none(calls, types.intp), emit
