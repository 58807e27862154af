"""Machine operations that Numba lacks. LLVM lowers each to what the processor has.

Each is a Numba intrinsic. Its function runs at compile time, and is given the types of the
arguments rather than their values. It returns a signature and a function `emit`, which writes the
LLVM instructions. A kernel calls it without the first argument, as in `popcount(word)`.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8  # the number of 64-bit words in a vector
_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, LANES)
# The flags of llvm.prefetch: for reading, to be kept in every level of the cache, and data.
_PREFETCH_FLAGS = (0, 3, 1)


def _operation(definition: Callable[..., Any]) -> Callable[..., int]:
    """Return the definition as a Numba intrinsic, with a type that mypy lets kernels call."""
    return cast(Callable[..., int], intrinsic(definition))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Emit a call of the LLVM function with this name and result type, and return its value."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _data(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    """Return the pointer to an array's first element."""
    return context.make_array(array_type)(context, builder, array).data


@_operation
def popcount(typing: Any, word: Any) -> Any:
    """Return the number of set bits in a word."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), emit


@_operation
def as_single(typing: Any, bits: Any) -> Any:
    """Return the single-precision number with these 32 bits."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.FloatType())

    return types.float32(types.int32), emit


@_operation
def as_double(typing: Any, bits: Any) -> Any:
    """Return the double-precision number with these 64 bits."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType())

    return types.float64(types.uint64), emit


@_operation
def common_bits(typing: Any, rows: Any, start: Any, state: Any, vectors: Any) -> Any:
    """Return the number of bits that are set both in `state` and in one row of `rows`.

    The row begins at the flat index `start`, and is `vectors` × `LANES` words long.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows_value, start_value, state_value, vectors_value = arguments
        row_words = builder.gep(_data(context, builder, rows, rows_value), [start_value])
        state_words = _data(context, builder, state, state_value)
        row_vectors = builder.bitcast(row_words, _VECTOR.as_pointer())
        state_vectors = builder.bitcast(state_words, _VECTOR.as_pointer())
        # Each lane keeps a total of its own, and the lanes are added only at the end.
        total = cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, None))
        with cgutils.for_range(builder, vectors_value) as loop:
            linked = builder.load(builder.gep(row_vectors, [loop.index]), align=8)
            playing = builder.load(builder.gep(state_vectors, [loop.index]), align=8)
            counts = _call(builder, "llvm.ctpop.v8i64", _VECTOR, builder.and_(linked, playing))
            builder.store(builder.add(builder.load(total), counts), total)
        return _call(builder, "llvm.vector.reduce.add.v8i64", _WORD, builder.load(total))

    return types.int64(rows, types.int64, state, types.int64), emit


@_operation
def stop_requested(typing: Any, signal: Any) -> Any:
    """Return the first slot of the signal array, STOP, which another thread may set at any time.

    The load is atomic, since LLVM could move a plain one out of its loop and never see the change.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_data(context, builder, signal, arguments[0]), "monotonic", 8)

    return types.int64(signal), emit


@_operation
def scalar_load(typing: Any, array: Any, index: Any) -> Any:
    """Return array[index], and keep the surrounding loop from being vectorised.

    A vectorised table look-up is a gather, which is slower than plain loads. LLVM does not
    vectorise an atomic load, and the weakest kind costs no more than a plain one.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = builder.gep(_data(context, builder, array, arguments[0]), [arguments[1]])
        return builder.load_atomic(element, "unordered", array.dtype.bitwidth // 8)

    return array.dtype(array, types.int64), emit


@_operation
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start fetching array[index] into the cache. An index out of range is harmless."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = builder.gep(_data(context, builder, array, arguments[0]), [arguments[1]])
        flags = [cgutils.int32_t(flag) for flag in _PREFETCH_FLAGS]
        address = builder.bitcast(element, cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, *flags)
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


@_operation
def never_inline(typing: Any) -> Any:
    """Keep the calling kernel out of its own callers, whose hot loops need the registers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return types.none(), emit
