"""Machine operations that Numba lacks. LLVM lowers each to what the processor has."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, LANES)


def _operation(definition: Callable[..., Any]) -> Callable[..., int]:
    return cast(Callable[..., int], intrinsic(definition))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


@_operation
def popcount(typing: Any, word: Any) -> Any:
    """The number of set bits in a word."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), emit


@_operation
def as_single(typing: Any, bits: Any) -> Any:
    """The single-precision number with these 32 bits."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.FloatType())

    return types.float32(types.int32), emit


@_operation
def as_double(typing: Any, bits: Any) -> Any:
    """The float with these 64 bits."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType())

    return types.float64(types.uint64), emit


@_operation
def common_bits(typing: Any, rows: Any, start: Any, state: Any, vectors: Any) -> Any:
    """Bits set both in `state` and in `rows` from flat index `start`, over `vectors` × 8 words."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = builder.gep(_data(context, builder, rows, arguments[0]), [arguments[1]])
        sources = [
            builder.bitcast(pointer, _VECTOR.as_pointer())
            for pointer in (row, _data(context, builder, state, arguments[2]))
        ]
        total = cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, None))
        with cgutils.for_range(builder, arguments[3]) as loop:
            left, right = (builder.load(builder.gep(s, [loop.index]), align=8) for s in sources)
            counts = _call(builder, "llvm.ctpop.v8i64", _VECTOR, builder.and_(left, right))
            builder.store(builder.add(builder.load(total), counts), total)
        return _call(builder, "llvm.vector.reduce.add.v8i64", _WORD, builder.load(total))

    return types.int64(rows, types.int64, state, types.int64), emit


@_operation
def peek(typing: Any, flags: Any) -> Any:
    """The first element of an int64 array that another thread may change at any time."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_data(context, builder, flags, arguments[0]), "monotonic", 8)

    return types.int64(flags), emit


@_operation
def one_by_one(typing: Any, array: Any, index: Any) -> Any:
    """array[index], in a loop that must not be vectorised: gathers are slower than plain loads."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = builder.gep(_data(context, builder, array, arguments[0]), [arguments[1]])
        return builder.load_atomic(element, "unordered", array.dtype.bitwidth // 8)

    return array.dtype(array, types.int64), emit


@_operation
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start fetching array[index] into the cache. An index out of range is harmless."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = builder.gep(_data(context, builder, array, arguments[0]), [arguments[1]])
        read_keep_data = [cgutils.int32_t(flag) for flag in (0, 3, 1)]
        address = builder.bitcast(element, cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, *read_keep_data)
        return context.get_dummy_value()

    return types.none(array, types.int64), emit


@_operation
def arrays_are_distinct(typing: Any) -> Any:
    """Promise that no two array arguments of the calling kernel overlap.

    Without the promise LLVM will not vectorise a loop that both looks up tables and writes.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for argument in builder.function.args:
            if isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")
        return context.get_dummy_value()

    return types.none(), emit
