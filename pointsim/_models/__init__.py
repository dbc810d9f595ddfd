"""The catalogue of models.

A model is a file in this package: `NAME.toml`, or `NAME.py` with a docstring and `build() -> Process`. Plugins add
theirs through the hook `pointsim_models`; where a name is taken, the bundled model keeps it.
"""

import ast
import tomllib
from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from pointsim._errors import InputError, ModelError, PointsimError, suggest

if TYPE_CHECKING:
    from pointsim._spec.process import Process


@cache
def _bundled() -> dict[str, Path]:
    files = sorted(Path(__file__).parent.iterdir())
    return {file.stem: file for file in files if file.suffix in (".toml", ".py") and file.name[0] not in "_."}


def _from_plugins() -> "Mapping[str, Process | Callable[[], Process]]":
    from pointsim._registry.registry import plugin_models  # loads every plugin, which a bundled model does not need

    return plugin_models()


def names() -> list[str]:
    """Every model's name, in alphabetical order."""
    return sorted({*_bundled(), *_from_plugins()})


@cache
def _build_bundled(name: str) -> "Process":
    from pointsim._spec.process import Process

    file = _bundled()[name]
    if file.suffix == ".py":
        return import_module(f"{__name__}.{name}").build()
    return Process(**{"name": name, **tomllib.loads(file.read_text(encoding="utf-8"))})


def build(name: str) -> "Process":
    """The model of that name."""
    from pointsim._spec.process import Process

    if name in _bundled():
        return _build_bundled(name)
    offered = _from_plugins()
    if name not in offered:
        raise InputError(f"The catalogue has no model '{name}'.{suggest(name, names())}")
    model = offered[name]
    try:
        process = model() if callable(model) else model
    except PointsimError:
        raise
    except Exception as error:
        raise ModelError(f"A plugin's model '{name}' failed to build: {type(error).__name__}: {error}") from error
    if not isinstance(process, Process):
        raise ModelError(f"A plugin's model '{name}' is a {type(process).__name__}, not a Process.")
    return process


def _description(name: str) -> str:
    file = _bundled().get(name)
    if file is None:
        try:
            return build(name).description
        except PointsimError as error:
            return str(error)
    text = file.read_text(encoding="utf-8")
    if file.suffix == ".toml":
        return str(tomllib.loads(text).get("description", ""))
    return (ast.get_docstring(ast.parse(text)) or "").partition("\n")[0]


def describe() -> dict[str, str]:
    """A line on each model. A plugin's model that cannot be built has its error there."""
    return {name: _description(name) for name in names()}
