"""What a kept cell depends on, as a hash, and which machine timed it."""

import hashlib
import inspect
import platform
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from importlib import metadata
from os import PathLike
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from pointsim._jit.fingerprints import Fingerprinted, digest, global_names, names_in
from pointsim._registry.sampler import Sampler
from pointsim._version import __version__

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib"))


def is_library(module: str | None) -> bool:
    """Whether a module is pointsim, Python's own or an installed one, whose version stands for its source."""
    package = (module or "builtins").partition(".")[0]
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return package == "pointsim" or package in sys.stdlib_module_names or file.startswith(_LIBRARIES)


class _Source:
    """All that some code can reach, as text. Comments and line numbers are not in it, nor is any other sampler."""

    def __init__(self, package: str) -> None:
        self._package, self._seen = package, dict[int, Any]()

    def _is_followed(self, module: str | None) -> bool:
        return (module or "").partition(".")[0] == self._package or not is_library(module)

    def of(self, value: Any, names: tuple[str, ...] = ()) -> Iterator[str]:
        if isinstance(value, str | bytes | int | float | complex | PathLike | np.generic | range | None):
            yield repr(value)
        elif isinstance(value, np.ndarray) and value.dtype != object:
            yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
        elif isinstance(value, Fingerprinted):
            yield value.digest
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            yield type(value).__name__
            for part in self._parts(value, names):
                yield from self.of(part, names_in(value.__code__) if inspect.isfunction(value) else names)
            if isinstance(value, ModuleType | tuple | list | Mapping):  # what is read of it depends on the reader
                del self._seen[id(value)]

    def _parts(self, value: Any, names: tuple[str, ...]) -> list[Any]:
        if isinstance(value, Mapping):
            return [part for pair in value.items() for part in pair]
        if isinstance(value, list | tuple | np.ndarray):
            return list(value)
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_consts]
        if isinstance(value, ModuleType):
            read = [name for name in names if name in vars(value)] if self._is_followed(value.__name__) else []
            return [value.__name__, *(vars(value)[name] for name in read)]
        if isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, property):
            return [value.fget]
        if inner := next((each for each in ("__func__", "py_func", "__wrapped__") if hasattr(value, each)), None):
            return [getattr(value, inner)]
        if not (inspect.isfunction(value) or inspect.isclass(value)):
            return [
                type(value),
                getattr(value, "__dict__", None) if self._is_followed(type(value).__module__) else None,
            ]
        if not self._is_followed(value.__module__):
            return [value.__module__, value.__qualname__, _version(value.__module__)]
        if inspect.isclass(value):
            own = {name: each for name, each in vars(value).items() if name == "__call__" or not name.startswith("__")}
            return [value.__bases__, own]
        reached = [value.__globals__.get(name) for name in global_names(value.__code__)]
        held = [inspect.getclosurevars(value).nonlocals] if value.__closure__ else []
        return [value.__code__, value.__defaults__, value.__kwdefaults__, reached, held]


@cache
def _version(module: str | None) -> str:
    package = (module or "").partition(".")[0]
    with suppress(metadata.PackageNotFoundError, ValueError):
        return metadata.version(package)
    return str(getattr(sys.modules.get(package), "__version__", ""))


def source_of(value: Any, module: str = "") -> str:
    """A hash of data, and of any code in it. `module` is followed even if it is installed."""
    return digest(list(_Source(module.partition(".")[0]).of(value)))


def sampler_key(sampler: Sampler | str) -> str:
    if isinstance(sampler, str):
        return sampler
    module, versions = type(sampler).__module__, {}
    with suppress(Exception):  # its cell will show the fault
        versions = sampler.versions()
    packages = [__version__, *map(_version, ("numba", "numpy", "scipy", module))]
    return source_of([str(sampler), sampler, versions, packages], module)


@cache
def machine() -> str:
    """The processor, and a few letters that tell two machines of one kind apart without naming either."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError):
        if found := re.search(r"model name\s*:\s*(.+)", Path("/proc/cpuinfo").read_text()):
            processor = found[1].strip()
    return f"{processor}, {platform.system()}, {digest([platform.node()])[:6]}"
