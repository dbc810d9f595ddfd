"""Kernels: functions that are compiled on first use, for the model and the types that they are given."""

import ast
import dis
import hashlib
import inspect
import threading
import time
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial, update_wrapper
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Generic, ParamSpec, TypeVar, overload

import numpy as np
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.datamodel import models
from numba.core.imputils import lower_constant
from numba.extending import register_model, typeof_impl

from pointsim._runtime import cache as disk
from pointsim._runtime import compiler
from pointsim._runtime.structs import Struct, StructType, address, kind_of, numba_type, shifted, unlikely
from pointsim._spec.words import Floats, Ints

__all__ = ["Flag", "Floats", "Ints", "Kernel", "Struct", "kernel", "primitive", "shifted", "unlikely"]

P = ParamSpec("P")
R = TypeVar("R")


class Flag:
    """A fact about a model. In a kernel it is a constant, so a branch that the model never takes is not compiled."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __bool__(self) -> bool:
        raise TypeError(f"The flag {self.name} has a value only in compiled code.")


class Kernel(Generic[P, R]):
    __name__: str

    def __init__(self, function: Callable[P, R], inline: bool = True, generated: bool = False) -> None:
        update_wrapper(self, function)
        self.py_func: Any = function
        self._inline, self._generated = inline, generated
        self._lowered: dict[tuple[Any, ...], compiler.Lowered] = {}
        self._native: dict[tuple[Any, ...], Callable[..., Any]] = {}
        self._float_arguments = [
            function.__annotations__.get(name) in (float, "float")
            for name in self.py_func.__code__.co_varnames[: self.py_func.__code__.co_argcount]
        ]

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        if kwargs or len(args) != len(self._float_arguments):
            raise TypeError(f"{self.__name__}() takes {len(self._float_arguments)} arguments, by position.")
        return self.native(*args)(*map(_passed, args))

    def __reduce__(self) -> Any:
        if self.py_func.__globals__.get(self.__name__) is self and self.py_func.__module__ != "__main__":
            return self.__name__
        return Kernel, (self.py_func, self._inline, self._generated)

    def bound(self, *args: Any) -> Callable[..., R]:
        """A quicker call on these very arrays and records, which takes only the numbers among the arguments."""
        call, held = self.native(*args), [_passed(each) for each in args]
        places = [place for place, each in enumerate(args) if not isinstance(each, np.ndarray | Struct | Kernel)]

        def bound_call(*numbers: Any, _keep: Any = args) -> R:
            for place, number in zip(places, numbers, strict=True):
                held[place] = number
            return call(*held)

        return bound_call

    def native(self, *args: Any) -> Callable[..., Any]:
        """The machine code for arguments like these, from memory, the disk or the compiler."""
        kinds = tuple([each if isinstance(each, Kernel) else kind_of(each) for each in args])
        if kinds not in self._native:
            began = time.perf_counter()
            with global_compiler_lock:
                taken = self._taken([each._type if isinstance(each, Kernel) else numba_type(each) for each in kinds])
                self._native[kinds] = _machine_code(self, taken)
            _clock.seconds = busy_seconds() + time.perf_counter() - began
        return self._native[kinds]

    @cached_property
    def _type(self) -> "_KernelType":
        return _KernelType(self)

    def _taken(self, given: Any) -> tuple[Any, ...]:
        """The types of the arguments. Any number given for a `float` is one."""
        if len(given) != len(self._float_arguments):
            raise TypeError(f"{self.__name__}() takes {len(self._float_arguments)} arguments, not {len(given)}.")
        return tuple(
            types.float64 if is_float and isinstance(kind, types.Number | types.Boolean) else types.unliteral(kind)
            for kind, is_float in zip(given, self._float_arguments, strict=True)
        )

    def _lower(self, taken: tuple[Any, ...]) -> compiler.Lowered:
        code = next((kind.code for kind in taken if isinstance(kind, StructType) and kind.code), None)
        if self._generated:
            if code is None or self.__name__ not in code.kernels:
                raise TypeError(f"{self.__name__}() does not apply to this model.")
            body: Kernel[..., Any] = code.kernels[self.__name__]
            return body._lower(taken)
        if taken not in self._lowered:
            function = self.py_func
            named = {name: function.__globals__.get(name) for name in function.__code__.co_names}
            flags = {name: code.flags[each.name] for name, each in named.items() if code and isinstance(each, Flag)}
            function = _specialised(function, tuple(flags.items())) if flags else function
            self._lowered[taken] = compiler.lower(function, taken, self._inline)
        return self._lowered[taken]

    @cached_property
    def digest(self) -> str:
        """A hash of this kernel and of all that it can reach."""
        return digest([str(self._inline), *(getattr(part, "digest", part) for part in self._parts)])

    @cached_property
    def _parts(self) -> list[Any]:
        return list(_parts(self.py_func))

    @cached_property
    def reached(self) -> frozenset["Kernel[..., Any]"]:
        """This kernel, and those that it calls, however indirectly."""
        return frozenset({self}).union(*(part.reached for part in self._parts if isinstance(part, Kernel)))


@overload
def kernel(function: Callable[P, R], /) -> Kernel[P, R]: ...
@overload
def kernel(*, inline: bool) -> Callable[[Callable[P, R]], Kernel[P, R]]: ...
def kernel(function: Any = None, /, *, inline: bool = True) -> Any:
    """Mark a function as compiled by numba, and cached on disk. It can be called from Python and from other kernels.

    It takes numbers, `Struct`s, other kernels and contiguous arrays, by position. Inside it an array is a flat
    pointer with no length and no check on the index. It allocates nothing, raises nothing, and returns None, a
    number or a tuple of numbers. Give `inline=False` to a large or seldom used one.
    """
    return partial(Kernel, inline=inline) if function is None else Kernel(function, inline)


def primitive(function: Callable[P, R]) -> Kernel[P, R]:
    """Declare a kernel whose body is generated for each model."""
    return Kernel(function, generated=True)


@cache
def _specialised(function: FunctionType, flags: tuple[tuple[str, int], ...]) -> FunctionType:
    """The function with its flags written in as constants, so that Python's own compiler drops the dead branches."""
    values, (lines, first) = dict(flags), inspect.getsourcelines(function)

    class Substitute(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.AST:
            return ast.copy_location(ast.Constant(values[node.id]), node) if node.id in values else node

    tree = Substitute().visit(ast.increment_lineno(ast.parse("".join(lines)), first - 1))
    module = compile(tree, function.__code__.co_filename, "exec")
    code = next(each for each in module.co_consts if getattr(each, "co_name", None) == function.__name__)
    return FunctionType(code, function.__globals__)


def digest(parts: list[str]) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:40]


def _passed(value: Any) -> Any:
    if isinstance(value, np.ndarray | Struct):
        return address(value)
    return None if isinstance(value, Kernel) else value.item() if isinstance(value, np.generic) else value


def _parts(value: Any, names: tuple[str, ...] = (), seen: tuple[Any, ...] = ()) -> Iterator[Any]:
    """Kernels, and text for all else, that numba would freeze into machine code. `names` may be read from a module."""
    if any(value is each for each in seen):
        return
    seen = (*seen, value)
    if isinstance(value, Kernel):
        yield value
    elif isinstance(value, CodeType):
        yield repr((value.co_name, value.co_code, value.co_names, value.co_argcount))
        yield from _parts(value.co_consts)
    elif inspect.isfunction(function := getattr(value, "py_func", getattr(value, "_defn", value))):
        yield repr((function.__annotations__, getattr(value, "targetoptions", None), function.__defaults__))
        yield from _parts(function.__code__)
        names = tuple(_names(function.__code__))
        reached = [function.__globals__[name] for name in _globals(function.__code__) if name in function.__globals__]
        yield from _parts((*reached, *(cell.cell_contents for cell in function.__closure__ or ())), names, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] not in ("math", "numpy", "numba", "llvmlite"):
            yield from _parts(tuple(vars(value)[name] for name in names if name in vars(value)), names, seen)
    elif isinstance(value, tuple):
        for each in value:
            yield from _parts(each, names, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    else:
        yield value.name if isinstance(value, Flag) else repr(value)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _globals(code: CodeType) -> Iterator[str]:
    yield from dict.fromkeys(each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals(constant)


@cache
def _own_source() -> str:
    files = (Path(__file__).with_name(f"{name}.py") for name in ("kernels", "compiler", "structs"))
    return digest([compiler.toolchain(), *(file.read_text(encoding="utf-8") for file in files)])


_clock = threading.local()


def busy_seconds() -> float:
    """How long this thread has spent on compiling and loading."""
    return getattr(_clock, "seconds", 0.0)


_loaded: dict[str, Callable[..., Any]] = {}
compiled_keys: list[str] = []  # what this process had to compile


def _machine_code(entry: Kernel[..., Any], taken: tuple[Any, ...]) -> Callable[..., Any]:
    key = digest([_own_source(), entry.digest, *(getattr(kind, "layout", kind.name) for kind in taken)])
    if key not in _loaded:
        code = disk.read(key)
        if code is None:
            code, portable = compiler.assemble(entry._lower(taken), f"pointsim_{key}")
            compiled_keys.append(key)
            if portable:
                disk.write(key, code)
        _loaded[key] = compiler.load(code, f"pointsim_{key}", list(taken))
    return _loaded[key]


class _KernelType(types.Callable, types.Opaque):  # type: ignore[misc]
    def __init__(self, function: Kernel[..., Any]) -> None:
        self.kernel, self.layout = function, function.digest
        super().__init__(f"{function.__name__}_{function.digest[:12]}")

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        return None if kws else self.kernel._lower(self.kernel._taken(args)).signature

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [], True

    def get_impl_key(self, signature: Any) -> str:
        return self.kernel._lower(tuple(signature.args)).symbol


register_model(_KernelType)(models.OpaqueModel)
typeof_impl.register(Kernel)(lambda value, context: value._type)
lower_constant(_KernelType)(lambda context, builder, kind, value: context.get_dummy_value())
