"""Records and arrays that Python and compiled code share by address.

numba's own arrays and tuples are passed by value and counted by reference, which costs more than a whole event
of a small model. Here a record is one pointer and an array is one pointer, and Python keeps both alive.
"""

import ctypes
import operator
import struct
from functools import cache
from typing import Any, ClassVar

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_builtin, register_model

from pointsim._jit import host
from pointsim._jit.checks import is_checked
from pointsim._jit.instrumenting import return_with_place, tell, text_constant
from pointsim._jit.vectors import LaneArray, VectorType

_CHECKED = "!"  # follows the code of a dtype


class Pointer(types.CPointer):  # type: ignore[misc]
    """An array inside a kernel."""


class CheckedPointer(Pointer):
    """An array that carries its bounds and its name. After `shifted`, index 0 is `offset` elements into it."""

    def __init__(self, dtype: Any) -> None:
        super().__init__(dtype)
        self.name = f"checked {dtype}*"


class LanePointer(Pointer):
    """An array of vectors."""

    has_lanes = True


class StridedPointer(Pointer):
    """One lane of an array of vectors, as a plain array."""

    def __init__(self, vector: VectorType) -> None:
        super().__init__(vector.dtype)
        self.vector, self.name = vector, f"a lane of {vector}*"

    @property
    def key(self) -> Any:
        return self.vector


class StructType(types.Type):  # type: ignore[misc]
    """A `Struct` inside a kernel. `code` is the generated code of the model that it holds, if it holds one."""

    known: ClassVar[dict[str, "StructType"]] = {}  # by layout

    def __init__(self, names: tuple[str, ...], kinds: tuple[Any, ...], code: Any, checked: bool) -> None:
        self.kinds = dict(zip(names, kinds, strict=True))
        self.places = {name: place for place, name in enumerate(names)}
        self.fields = {name: (self.places[name], numba_type(kind)) for name, kind in self.kinds.items()}
        self.held = [name for name, kind in self.kinds.items() if kind not in _SCALARS]
        self.packer = struct.Struct("".join("d" if kind is float else "q" for kind in kinds))
        self.code, self.checked = code, checked
        self.role = code.role if code else None  # what stands for it in pieces that models share
        self.has_lanes = any(getattr(kind, "has_lanes", False) for _, kind in self.fields.values())
        self.layout = ",".join(f"{name}:{getattr(kind, 'layout', kind)}" for name, (_, kind) in self.fields.items())
        self.layout = f"({self.layout}){code.digest if code else ''}{_CHECKED * checked}"
        super().__init__(f"Struct{abs(hash(self.layout)):x}")
        self.known[self.layout] = self


_struct_type: Any = cache(StructType)
_pointer_at = ctypes.c_int64.from_address
_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}


def kind_of(value: Any) -> Any:
    """What `numba_type` takes: float, int, bool, a dtype for an array, or one of numba's own types."""
    if type(value) is LaneArray:
        return _lane_type(value.dtype, value.shape[-1], value.ndim)
    if isinstance(value, np.ndarray):
        if not (value.flags.c_contiguous and value.dtype.isnative):
            raise TypeError("An array passed to compiled code must be contiguous, in the machine's byte order.")
        return value.dtype.char + _CHECKED if is_checked.get() else value.dtype.char
    kind = type(value)
    if kind is float or kind is int or kind is bool:
        return kind
    if isinstance(value, Struct):
        return value._type
    if isinstance(value, np.generic):
        return type(value.item())
    raise TypeError(f"Compiled code takes numbers, arrays and Structs, not {kind.__name__}.")


@cache
def _lane_type(dtype: Any, width: int, axes: int) -> Any:
    vector = VectorType(from_dtype(dtype), width)
    return vector if axes == 1 else LanePointer(vector)


def numba_type(kind: Any) -> Any:
    if not isinstance(kind, str):
        return _SCALARS.get(kind, kind)
    return (CheckedPointer if kind.endswith(_CHECKED) else Pointer)(from_dtype(np.dtype(kind[0])))


def has_checks(kinds: Any) -> bool:
    """Whether a kernel that is given these types checks any index."""
    return any(isinstance(each, CheckedPointer) or (isinstance(each, StructType) and each.checked) for each in kinds)


def address(value: Any) -> int:
    """An array's data pointer follows its object header. Reading it there is ten times quicker than `.ctypes.data`."""
    return value._address if type(value) is Struct else _pointer_at(id(value) + object.__basicsize__).value


def zeros(size: int, dtype: Any = np.float64) -> Any:
    """An array for one thread to write. It shares no cache line with another's, which would slow both.

    Args:
        size: Its length.
        dtype: Its numpy type, such as `numpy.int64`.

    Returns:
        A numpy array of zeros. It raises nothing.

    >>> sdk.zeros(3)
    array([0., 0., 0.])
    """
    margin = 64 // np.dtype(dtype).itemsize
    return np.zeros(size + 2 * margin, dtype)[margin : margin + size]


class Struct:
    """A record of numbers, arrays and other records, whose fields read and write alike in Python and in kernels.

    A field keeps the type of its first value. Only Python can replace an array or a record.

    Args:
        **fields: The first value of each field.

    >>> work = sdk.Struct(rates=sdk.zeros(3), total=0.0)
    >>> work.total += 1
    >>> work.total
    1.0
    """

    __slots__ = ("__dict__", "_address", "_floats", "_ints", "_lengths", "_type")

    def __init__(self, _code: Any = None, /, **fields: Any) -> None:
        values = list(fields.values())
        kinds = list(map(type, values))
        for place in [place for place, kind in enumerate(kinds) if kind not in _SCALARS]:
            kind = kinds[place] = kind_of(value := values[place])
            values[place] = kind(value) if type(kind) is type else address(value)
        found = _struct_type(tuple(fields), tuple(kinds), _code, is_checked.get())
        cells = zeros(len(fields) * (1 + found.checked) + 1, np.int64)
        if found.checked:  # the arrays' lengths lie before the fields, in reverse, so that each has a fixed place
            lengths, cells = cells[: len(fields)][::-1], cells[len(fields) :]
            lengths[:] = [each.size if isinstance(each, np.ndarray) else 0 for each in fields.values()]
            object.__setattr__(self, "_lengths", lengths)
        self.__dict__.update({name: fields[name] for name in found.held})
        found.packer.pack_into(cells, 0, *values)
        self._hold(found, cells)

    def _hold(self, found: StructType, cells: Any) -> None:
        for name, value in ("_type", found), ("_ints", cells.data), ("_floats", cells.view(np.float64).data):
            object.__setattr__(self, name, value)
        object.__setattr__(self, "_address", address(cells))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._type.places:
            raise AttributeError(f"This Struct has no field '{name}'.")
        kind = self._type.kinds[name]
        return kind((self._floats if kind is float else self._ints)[self._type.places[name]])

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self._type.places:
            raise AttributeError(f"This Struct has no field '{name}'.")
        kind = self._type.kinds[name]
        is_array = isinstance(kind, str) and isinstance(value, np.ndarray)
        if kind not in _SCALARS and (kind_of(value)[0] != kind[0] if is_array else kind_of(value) != kind):
            raise TypeError(f"The field '{name}' cannot change its type.")
        if kind is float:
            self._floats[self._type.places[name]] = float(value)
        elif kind in _SCALARS:
            self._ints[self._type.places[name]] = int(value)
        else:
            self.__dict__[name], self._ints[self._type.places[name]] = value, address(value)
            if is_array and self._type.checked:
                self._lengths[self._type.places[name]] = value.size

    def _replaced(self, **arrays: Any) -> "Struct":
        """A copy that holds other arrays of the same types."""
        copy, cells = object.__new__(Struct), zeros(len(self._ints), np.int64)
        cells[:] = self._ints
        copy.__dict__.update(self.__dict__, **arrays)
        copy._hold(self._type, cells)
        for name, array in arrays.items():
            cells[self._type.places[name]] = address(array)
        return copy

    def __repr__(self) -> str:
        return f"Struct({', '.join(self._type.places)})"


for _pointer in Pointer, LanePointer, StridedPointer:
    register_model(_pointer)(models.PointerModel)
register_model(StructType)(models.OpaqueModel)


@register_model(CheckedPointer)
class _CheckedModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: CheckedPointer) -> None:
        members = {"data": Pointer(kind.dtype), "offset": types.int64, "length": types.int64, "name": types.voidptr}
        super().__init__(manager, kind, list(members.items()))


def _aliasing(instruction: Any, module: Any, name: str) -> Any:
    """Tell LLVM that accesses under different names never overlap, so that it can keep values in registers."""
    zero = ir.IntType(64)(0)
    node = module.add_metadata([name, module.add_metadata(["pointsim"]), zero])
    instruction.set_metadata("tbaa", module.add_metadata([node, node, zero]))
    return instruction


def _load(context: Any, builder: Any, pointer: Any, kind: Any, name: str) -> Any:
    return context.data_model_manager[kind].from_data(builder, _aliasing(builder.load(pointer), builder.module, name))


def _store(context: Any, builder: Any, pointer: Any, kind: Any, name: str, value: Any) -> None:
    _aliasing(builder.store(context.data_model_manager[kind].as_data(builder, value), pointer), builder.module, name)


def _field(context: Any, builder: Any, record: Any, place: int, kind: Any) -> Any:
    cell = builder.gep(record, [cgutils.intp_t(8 * place)], inbounds=True)
    return builder.bitcast(cell, context.get_data_type(kind).as_pointer())


def _element(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data, index = args[0], context.cast(builder, args[1], signature.args[1], types.intp)
    if isinstance(signature.args[0], StridedPointer):
        index = builder.mul(index, cgutils.intp_t(signature.args[0].vector.width))
    if isinstance(signature.args[0], CheckedPointer):
        array = context.make_helper(builder, signature.args[0], data)
        data, index = array.data, builder.add(index, array.offset)
        with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, array.length)):
            tell(builder, host.BAD_INDEX, array.name, index, array.length)
            return_with_place(context, builder)
    return builder.gep(data, [index], inbounds=True)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = StructType

    def generic_resolve(self, record: StructType, name: str) -> Any:
        return record.fields[name][1] if name in record.fields else None


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, record: StructType, value: Any, name: str) -> Any:
    place, kind = record.fields[name]

    def cell(place: int, kind: Any, name: str) -> Any:
        return _load(context, builder, _field(context, builder, value, place, kind), kind, name)

    if isinstance(kind, VectorType):
        return _load(context, builder, cell(place, Pointer(kind), f"&{name}"), kind, f".{name}")
    if not isinstance(kind, CheckedPointer):
        return cell(place, kind, f".{name}")
    array = context.make_helper(builder, kind)
    array.data, array.offset = cell(place, Pointer(kind.dtype), f".{name}"), cgutils.intp_t(0)
    array.length = cell(-1 - place, types.int64, f"#{name}")
    array.name = text_constant(context, builder, f"'model.{name}'" if record.code else f"'{name}'")
    return array._getvalue()


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    place, kind = signature.args[0].fields[name]
    if isinstance(kind, Pointer | StructType):
        raise TypeError(f"Only Python can replace the array or record '{name}'.")
    value = context.cast(builder, args[1], signature.args[1], kind)
    is_held = isinstance(kind, VectorType)
    cell = _field(context, builder, args[0], place, Pointer(kind) if is_held else kind)
    cell = _load(context, builder, cell, Pointer(kind), f"&{name}") if is_held else cell
    _store(context, builder, cell, kind, f".{name}", value)


def _aliasing_name(array: Pointer) -> str:
    kind: Any = getattr(array, "vector", array.dtype)
    return kind.name


@lower_builtin(operator.getitem, Pointer, types.Integer)
def _get_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = signature.args[0]
    return _load(context, builder, _element(context, builder, signature, args), array.dtype, _aliasing_name(array))


@lower_builtin(operator.setitem, Pointer, types.Integer, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, args: Any) -> None:
    array = signature.args[0]
    value = context.cast(builder, args[2], signature.args[2], array.dtype)
    _store(context, builder, _element(context, builder, signature, args), array.dtype, _aliasing_name(array), value)
