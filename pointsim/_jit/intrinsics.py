"""Single instructions that Python has no word for: views of arrays, raw addresses, and hints to the processor."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pointsim._jit.structs import CheckedPointer, Pointer, StridedPointer


@intrinsic
def one_lane(_: Any, array: Any, lane: Any) -> Any:
    """One lane of an array of vectors, to read and write as a plain array."""
    kind = StridedPointer(array.dtype)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(builder.bitcast(args[0], context.get_value_type(kind)), [args[1]])

    return kind(array, types.intp), lower


@intrinsic
def record_at(_: Any, like: Any, place: Any) -> Any:
    """The record at an address, which has the type of another."""
    return like(like, types.int64), lambda context, builder, _, args: builder.inttoptr(args[1], args[0].type)


@intrinsic
def shifted(_: Any, array: Any, count: Any) -> Any:
    """The array that starts at `array[count]`.

    Args:
        array: An array in a kernel.
        count: How many elements to pass over.

    Returns:
        A view of the same memory.

    Example:
        row = sdk.shifted(heap, WIDTH * hole)
    """

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not isinstance(array, CheckedPointer):
            return builder.gep(args[0], [args[1]])
        moved = context.make_helper(builder, array, args[0])
        moved.offset = builder.add(moved.offset, args[1])
        return moved._getvalue()

    return array(array, types.intp), lower


def _first(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    """The address of `array[0]`, with no check."""
    if not isinstance(kind, CheckedPointer):
        return array
    parts = context.make_helper(builder, kind, array)
    return builder.gep(parts.data, [parts.offset])


@intrinsic
def floats_at(_: Any, place: Any) -> Any:
    """The array of floats at an address."""
    pointer = ir.DoubleType().as_pointer()
    return Pointer(types.float64)(types.int64), lambda context, builder, _, args: builder.inttoptr(args[0], pointer)


@intrinsic
def select(_: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """`then if test else otherwise` with no branch, for a test that is hard to predict.

    Args:
        test: The condition.
        then, otherwise: Two numbers of one type.

    Returns:
        One of the two values. Both are worked out first.

    Example:
        first, least = sdk.select(wait < least, channel, first), min(wait, least)
    """
    kind = types.int64 if isinstance(then, types.Integer) and isinstance(otherwise, types.Integer) else types.float64

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        chosen = builder.select(*args)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return kind(types.boolean, kind, kind), lower


@intrinsic
def unlikely(_: Any, test: Any) -> Any:
    """`test`, with a hint that it is seldom true.

    Args:
        test: The condition.

    Returns:
        The same truth value.

    Example:
        if sdk.unlikely(is_worn(table.total)):
            regroup(table)
    """

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bit = ir.IntType(1)
        expect = cgutils.get_or_insert_function(builder.module, ir.FunctionType(bit, [bit, bit]), "llvm.expect.i1")
        return builder.call(expect, [args[0], bit(0)])

    return types.boolean(types.boolean), lower


@intrinsic
def freshly_read(_: Any, array: Any) -> Any:
    """`array[0]` from memory, where another thread may have written it."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_first(context, builder, array, args[0]), "monotonic", 8)

    return array.dtype(array), lower


@intrinsic
def call_address(_: Any, function: Any, arguments: Any) -> Any:
    """Call the C function at an address on a tuple of floats."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * len(arguments))
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), cgutils.unpack_tuple(builder, args[1]))

    return types.float64(types.int64, arguments), lower


@intrinsic
def fetch(_: Any, array: Any, index: Any) -> Any:
    """A hint to bring `array[index]` into the processor's cache."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = builder.gep(_first(context, builder, array, args[0]), [args[1]])
        place, word = builder.bitcast(element, cgutils.voidptr_t), ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        for_reading, keep_close, as_data = word(0), word(3), word(1)
        hint = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(hint, [place, for_reading, keep_close, as_data])
        return context.get_dummy_value()

    return types.none(array, types.intp), lower
