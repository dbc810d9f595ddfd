"""Hashes that change whenever the machine code of a function would."""

import dis
import hashlib
import inspect
from collections.abc import Iterator
from types import CodeType, ModuleType
from typing import Any

import numpy as np


class Fingerprinted:
    """Something that has its own hash, so that those who use it need not look inside."""

    @property
    def digest(self) -> str:
        raise NotImplementedError


def digest(texts: list[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:40]


def parts(value: Any, names: tuple[str, ...] = (), seen: tuple[Any, ...] = ()) -> Iterator[Any]:
    """Kernels, and text for all else, that numba would freeze into machine code. `names` may be read from a module."""
    if any(value is each for each in seen):
        return
    seen = (*seen, value)
    if isinstance(value, Fingerprinted):
        yield value
    elif isinstance(value, CodeType):
        yield repr((value.co_name, value.co_code, value.co_names, value.co_argcount))
        yield from parts(value.co_consts)
    elif inspect.isfunction(function := getattr(value, "py_func", getattr(value, "_defn", value))):
        yield repr((function.__annotations__, getattr(value, "targetoptions", None), function.__defaults__))
        yield from parts(function.__code__)
        names = names_in(function.__code__)
        reached = [
            function.__globals__[name] for name in global_names(function.__code__) if name in function.__globals__
        ]
        yield from parts((*reached, *(cell.cell_contents for cell in function.__closure__ or ())), names, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] not in ("math", "numpy", "numba", "llvmlite"):
            yield from parts(tuple(vars(value)[name] for name in names if name in vars(value)), names, seen)
    elif isinstance(value, tuple):
        for each in value:
            yield from parts(each, names, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    else:
        yield repr(value)


def names_in(code: CodeType) -> tuple[str, ...]:
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in names_in(each))
    return (*code.co_names, *inner)


def global_names(code: CodeType) -> Iterator[str]:
    yield from dict.fromkeys(each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from global_names(constant)
