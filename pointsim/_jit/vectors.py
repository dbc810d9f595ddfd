"""Vectors in kernels: one number for each of several lanes, with the arithmetic of plain numbers.

Each operation is one of LLVM's vector instructions, so each lane gets the very bits that scalar code would. A plain
number beside a vector stands for itself in every lane. A set of lanes is an integer, with a bit for each.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.extending import intrinsic, lower_builtin, lower_cast, register_model, type_callable

Vector = Any  # for annotations
_ALIGNMENT = 128  # bytes: of the widest vector


class VectorType(types.Type):  # type: ignore[misc]
    has_lanes = True

    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"{width} x {dtype}")


class LaneArray(np.ndarray):
    """An array whose last axis is the lanes. A kernel sees one vector, or with two axes an array of them."""


def lane_zeros(*shape: int, dtype: Any = np.float64) -> Any:
    """A `LaneArray` of 64-bit numbers that shares no cache line with another array."""
    size, margin = math.prod(shape), _ALIGNMENT // 8
    room = np.zeros(size + 2 * margin, dtype)
    first = margin - room.ctypes.data % _ALIGNMENT // 8
    return room[first : first + size].reshape(shape).view(LaneArray)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager[kind.dtype].get_value_type(), kind.width))


def _element_type(kind: Any) -> Any:
    return kind.dtype if isinstance(kind, VectorType) else types.unliteral(kind)


def common_vector(*kinds: Any) -> VectorType | None:
    """The type that operands are brought to, if one is a vector. No integer turns into a float, as in numba."""
    vectors = [each for each in kinds if isinstance(each, VectorType)]
    if not vectors or not all(isinstance(each, VectorType | types.Number | types.Boolean) for each in kinds):
        return None
    return vectors[0] if all(each == vectors[0] for each in vectors) else None


@lower_cast(types.Number, VectorType)
@lower_cast(types.Boolean, VectorType)
def _in_every_lane(context: Any, builder: Any, given: Any, kind: VectorType, value: Any) -> Any:
    blank = context.get_value_type(kind)(ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, given, kind.dtype), cgutils.int32_t(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(cgutils.int32_t, kind.width)(None))


def _define(function: Any, arity: int, emit: Any, is_test: bool = False) -> None:
    """`emit` takes the builder, the type of the elements and the operands."""

    def result(*kinds: Any) -> Any:
        kind = common_vector(*kinds)
        return VectorType(types.boolean, kind.width) if kind and is_test else kind

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = common_vector(*signature.args)
        assert kind is not None
        operands = [context.cast(builder, *pair, kind) for pair in zip(args, signature.args, strict=True)]
        return emit(builder, kind.dtype, *operands)

    type_callable(function)(lambda context: (lambda a: result(a)) if arity == 1 else lambda a, b: result(a, b))
    lower_builtin(function, *[VectorType] * arity)(lower)
    for plain in (types.Number, types.Boolean) if arity == 2 else ():
        lower_builtin(function, VectorType, plain)(lower_builtin(function, plain, VectorType)(lower))


def _instruction(real: str, whole: str) -> Any:
    return lambda builder, dtype, *args: getattr(builder, real if dtype == types.float64 else whole)(*args)


def _comparison(sign: str) -> Any:
    real = "fcmp_unordered" if sign == "!=" else "fcmp_ordered"
    return lambda builder, dtype, a, b: _instruction(real, "icmp_signed")(builder, dtype, sign, a, b)


def _of_floats(name: str) -> Any:
    def emit(builder: Any, dtype: Any, x: Any) -> Any:
        shape, symbol = ir.FunctionType(x.type, [x.type]), f"llvm.{name}.v{x.type.count}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, symbol), [x])

    return emit


_BINARY = {
    "add": ("fadd", "add"),
    "sub": ("fsub", "sub"),
    "mul": ("fmul", "mul"),
    "truediv": ("fdiv", ""),
    "and": ("", "and_"),
    "or": ("", "or_"),
    "xor": ("", "xor"),
    "lshift": ("", "shl"),
    "rshift": ("", "lshr"),
}
for _name, _instructions in _BINARY.items():
    for _form in (f"__{_name}__", f"__i{_name}__"):
        _define(getattr(operator, _form), 2, _instruction(*_instructions))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define(getattr(operator, _name), 2, _comparison(_sign), is_test=True)
_define(operator.neg, 1, _instruction("fneg", "neg"))
_define(operator.not_, 1, _instruction("", "not_"))
_define(abs, 1, _of_floats("fabs"))
_define(math.sqrt, 1, _of_floats("sqrt"))


@intrinsic
def spread(_: Any, value: Any, like: Any) -> Any:
    """A vector as wide as `like`: `value` itself, or a plain one in every lane."""
    kind = VectorType(_element_type(value), like.width)
    return kind(value, like), lambda context, builder, _, args: context.cast(builder, args[0], value, kind)


@intrinsic
def where(_: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then if test else otherwise`."""
    kind = common_vector(then, otherwise) or VectorType(_element_type(then), test.width)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(args[0], *(context.cast(builder, args[k], signature.args[k], kind) for k in (1, 2)))

    return kind(test, then, otherwise), lower


@intrinsic
def as_floats(_: Any, vector: Any) -> Any:
    """Of unsigned integers."""
    kind = VectorType(types.float64, vector.width)
    return kind(vector), lambda context, builder, _, args: builder.uitofp(args[0], context.get_value_type(kind))


@intrinsic
def lane_of(_: Any, value: Any, lane: Any) -> Any:
    """One lane of a vector. A plain number is the same in all."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(*args) if isinstance(value, VectorType) else args[0]

    return _element_type(value)(value, types.intp), lower


@intrinsic
def lanes_where(_: Any, test: Any) -> Any:
    """The set of lanes in which a test holds."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(test.width)), cgutils.intp_t)

    return types.intp(test), lower


@intrinsic
def is_among(_: Any, lanes: Any, like: Any) -> Any:
    """The test, as wide as the vector `like`, that holds in a set of lanes."""
    kind = VectorType(types.boolean, like.width)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(builder.trunc(args[0], ir.IntType(like.width)), context.get_value_type(kind))

    return kind(types.intp, like), lower


@intrinsic
def take_lane(_: Any, lanes: Any) -> Any:
    """The lowest lane of a set that is not empty, and the set without it."""
    kind = types.UniTuple(types.intp, 2)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rest = builder.and_(args[0], builder.sub(args[0], cgutils.intp_t(1)))
        return context.make_tuple(builder, kind, [builder.cttz(args[0], cgutils.true_bit), rest])

    return kind(types.intp), lower


@intrinsic
def gather(_: Any, table: Any, places: Any) -> Any:
    """In each lane, the entry of a constant array at that lane's place."""
    kind = VectorType(table.dtype, places.width)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, found = context.make_array(table)(context, builder, args[0]).data, context.get_value_type(kind)(None)
        for lane in map(cgutils.int32_t, range(kind.width)):
            entry = builder.load(builder.gep(data, [builder.extract_element(args[1], lane)]))
            found = builder.insert_element(found, entry, lane)
        return found

    return kind(table, places), lower
