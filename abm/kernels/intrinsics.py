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


def _call(builder: Any, name: str, result: Any, argument: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [argument])


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


@_operation
def popcount(typing: Any, word: Any) -> Any:
    """The number of set bits in a word."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), emit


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
def select(typing: Any, condition: Any, yes: Any, no: Any) -> Any:
    """`yes if condition else no` on integers, marked unpredictable so that it stays branch-free."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.int64(types.boolean, types.int64, types.int64), emit
