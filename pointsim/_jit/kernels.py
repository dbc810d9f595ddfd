"""Kernels: functions that are compiled on first use, for the model and the types that they are given."""

import dis
import linecache
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial, update_wrapper
from typing import Any, Generic, ParamSpec, TypeVar, overload

import numpy as np
from numba import types
from numba.core.dispatcher import Dispatcher
from numba.extending import typeof_impl

from pointsim._jit import fingerprints, linking
from pointsim._jit.checks import is_checked
from pointsim._jit.fingerprints import Fingerprinted, digest
from pointsim._jit.intrinsics import shifted, unlikely
from pointsim._jit.linking import compiled_keys
from pointsim._jit.structs import Struct, address, kind_of, numba_type
from pointsim._jit.toolchain import compiler_lock
from pointsim._spec.types import Floats, Ints

__all__ = ["Flag", "Floats", "Ints", "Kernel", "Struct", "compiled_keys", "kernel", "primitive", "shifted", "unlikely"]

P = ParamSpec("P")
R = TypeVar("R")


class Flag:
    """A fact about a model. In a kernel it is a constant, so a branch that the model never takes is not compiled."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __repr__(self) -> str:
        return self.name

    def __bool__(self) -> bool:
        raise TypeError(f"The flag {self.name} has a value only in compiled code.")


class Kernel(Fingerprinted, Generic[P, R]):
    """A function that `kernel` has marked."""

    __name__: str

    def __init__(self, function: Callable[P, R], inline: bool = True, generated: bool = False) -> None:
        update_wrapper(self, function)
        self.py_func: Any = function
        self.inline, self.generated = inline, generated
        self.lane_form: Kernel[..., Any] | None = None  # what is called in its place on vectors
        self._native: dict[tuple[Any, ...], Callable[..., Any]] = {}
        # Read now, since the file may have changed by the time that the kernel is first used.
        self.file_lines = linecache.getlines(self.py_func.__code__.co_filename) if self.flags else []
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
        return Kernel, (self.py_func, self.inline, self.generated)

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
            with compiling(), compiler_lock:
                taken = self.taken([each.type if isinstance(each, Kernel) else numba_type(each) for each in kinds])
                self._native[kinds] = linking.machine_code(self.type, taken)
            _clock.seconds = busy_seconds() + time.perf_counter() - began
        return self._native[kinds]

    @cached_property
    def type(self) -> linking.KernelType:
        return linking.KernelType(self)

    def taken(self, given: Any) -> tuple[Any, ...]:
        """The types of the arguments. Any number given for a `float` is one."""
        if len(given) != len(self._float_arguments):
            raise TypeError(f"{self.__name__}() takes {len(self._float_arguments)} arguments, not {len(given)}.")
        return tuple(
            types.float64 if is_float and isinstance(kind, types.Number | types.Boolean) else types.unliteral(kind)
            for kind, is_float in zip(given, self._float_arguments, strict=True)
        )

    @cached_property
    def flags(self) -> list[str]:
        """The flags that it mentions."""
        names, found = self.py_func.__code__.co_names, self.py_func.__globals__
        return [name for name in names if isinstance(found.get(name), Flag)]

    @cached_property
    def may_raise(self) -> bool:
        """Whether callers must look out for an exception: from a `raise`, or from a function of numba's own making."""
        function = self.py_func
        foreign = any(isinstance(function.__globals__.get(name), Dispatcher) for name in function.__code__.co_names)
        return foreign or dis.opmap["RAISE_VARARGS"] in function.__code__.co_code[::2]

    @cached_property
    def digest(self) -> str:
        """A hash of this kernel and of all that it can reach."""
        found = digest([self.__name__, str(self.inline), *(getattr(part, "digest", part) for part in self._parts)])
        linking.known.setdefault(found, self)
        return found

    @cached_property
    def _parts(self) -> list[Any]:
        return list(fingerprints.parts(self.py_func))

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

    It takes numbers, `Struct`s, other kernels and contiguous arrays, by position. Inside it an array is a flat pointer
    with no length, whose indices are checked only under `checked=True`. It allocates nothing, raises nothing, and
    returns None, a number or a tuple of numbers. It may `print` numbers and fixed texts.

    Args:
        function: The function.
        inline: Give False to a large or seldom used one, as in `@sdk.kernel(inline=False)`.

    Returns:
        A `Kernel`, which is compiled when it is first called.

    Raises:
        InputError: At that call, if it breaks those rules. The message gives your line.

    >>> @sdk.kernel
    ... def half(x: float) -> float:
    ...     return x / 2
    >>> half(3.0)
    1.5
    """
    return partial(Kernel, inline=inline) if function is None else Kernel(function, inline)


def primitive(function: Callable[P, R]) -> Kernel[P, R]:
    """Declare a kernel whose body is generated for each model."""
    return Kernel(function, generated=True)


lane_forms: list[Kernel[..., Any]] = []


def lane_form(scalar: Kernel[..., Any]) -> Callable[[Callable[P, R]], Kernel[P, R]]:
    """Mark a function as what a kernel does when it is given vectors, or a record that holds some."""

    def mark(function: Callable[P, R]) -> Kernel[P, R]:
        scalar.lane_form = marked = Kernel(function)
        lane_forms.append(marked)
        return marked

    return mark


def _passed(value: Any) -> Any:
    if isinstance(value, np.ndarray) and is_checked.get():
        return address(value), 0, value.size, b"that Python passed"
    if isinstance(value, np.ndarray | Struct):
        return address(value)
    return None if isinstance(value, Kernel) else value.item() if isinstance(value, np.generic) else value


_clock = threading.local()


_compiling: list[None] = []


@contextmanager
def compiling() -> Iterator[None]:
    """Mark a wait that is no sampler's fault, for whoever watches this process from outside."""
    _compiling.append(None)
    try:
        yield
    finally:
        _compiling.pop()


def is_compiling() -> bool:
    return bool(_compiling)


def busy_seconds() -> float:
    """How long this thread has spent on compiling and loading."""
    return getattr(_clock, "seconds", 0.0)


typeof_impl.register(Kernel)(lambda value, context: value.type)
