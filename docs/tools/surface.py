"""The public modules and names, as the reference and its tests see them."""

import inspect
import pkgutil
from collections.abc import Iterable, Iterator
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import pointsim
from pointsim import sdk

ROOT = Path(__file__).parents[2]
OPAQUE = ("Kernel", "Sparse")  # their methods are the core's own


def modules(package: ModuleType = pointsim) -> Iterator[ModuleType]:
    yield package
    for each in pkgutil.iter_modules(getattr(package, "__path__", [])):
        if not each.name.startswith("_"):
            yield from modules(import_module(f"{package.__name__}.{each.name}"))


def ordered(names: Iterable[str]) -> list[str]:
    """Functions, then classes, each in alphabetical order."""
    return sorted(names, key=lambda name: (name[0].isupper(), name))


def is_constant(value: Any) -> bool:
    """Whether it can have no docstring of its own, so that its module must describe it."""
    value = inspect.unwrap(value)
    is_defined = inspect.isfunction(value) or isinstance(value, type)
    return not (is_defined and value.__module__.startswith("pointsim"))


def is_kernel(value: Any) -> bool:
    return isinstance(value, sdk.Kernel) or type(value).__module__.startswith("numba")


@cache
def definitions() -> dict[str, Any]:
    """Each public function and class, under the first of its full names."""
    found: dict[str, Any] = {}
    for module in modules():
        for name in module.__all__:
            value = getattr(module, name)
            if not is_constant(value) and not any(value is each for each in found.values()):
                found[f"{module.__name__}.{name}"] = value
    return found


def members(cls: Any) -> dict[str, Any]:
    """The methods and properties of a class, with any that it inherits from a class that is not public."""
    found: dict[str, Any] = {}
    for base in cls.__mro__ if isinstance(cls, type) and cls.__name__ not in OPAQUE else ():
        if base.__module__.startswith("pointsim") and (base is cls or base not in definitions().values()):
            for name, value in vars(base).items():
                if not name.startswith("_") and (
                    inspect.isfunction(value) or type(value) in (property, cached_property)
                ):
                    found.setdefault(name, value)
    return found


@cache
def _sources() -> dict[Path, str]:
    files = sorted((ROOT / "plugins").rglob("*.py"))
    return {file: " ".join(file.read_text(encoding="utf-8").split()) for file in files if "build" not in file.parts}


def origin(excerpt: str) -> str | None:
    """The file of a bundled plugin that has these lines."""
    words = " ".join(excerpt.split())
    return next((file.relative_to(ROOT).as_posix() for file, text in _sources().items() if words in text), None)
