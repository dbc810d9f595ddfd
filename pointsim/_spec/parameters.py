"""Parameters: numbers, expressions of other parameters, arrays, graphs and functions."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pointsim._errors import ModelError
from pointsim._spec import curves, fields, graphs
from pointsim._spec.derived_names import is_length, length_of
from pointsim._spec.graph_labels import is_networkx
from pointsim._spec.memo import Memo
from pointsim._spec.scope import Scope, Symbol
from pointsim._spec.static import scalar
from pointsim._spec.types import Floats


@dataclass(frozen=True)
class UserFunction:
    """The user's own numba-compilable function of floats. Calling this applies it to arrays.

    Where it is undefined it gives NaN, as it does when compiled.
    """

    function: Callable[..., float]

    def __call__(self, *args: Floats) -> Floats:
        return np.asarray(np.vectorize(self._at, otypes=[float])(*args))

    def _at(self, *point: float) -> float:
        try:
            return self.function(*map(np.float64, point))
        except (ArithmeticError, ValueError):
            return np.nan


_PLAIN_TEXT = ("kind", "labels", "repeated")
_KINDS = {**curves.KINDS, **dict.fromkeys(graphs.KINDS, Symbol("graph", 2))}


def normalise_parameter(name: str, value: Any, folder: Path | None) -> tuple[Any, Symbol]:
    """A parameter's definition, owning its data and with files read in, and what kind of parameter it is."""
    where = f"parameters.{name}"
    if isinstance(value, str):
        return fields.text(value, where), Symbol("scalar")
    if fields.is_number(value) or (isinstance(value, np.ndarray) and not value.ndim):
        fields.number(value := value.item() if isinstance(value, np.generic | np.ndarray) else value, where)
        return value, Symbol("scalar")
    if hasattr(value, "tocoo"):
        value = graphs.sparse_definition(value, where)
    elif is_networkx(value):
        value = {"kind": "graph", "edges": value}
    if isinstance(value, Mapping):
        definition = fields.table(value, where, required=("kind",))
        kind = fields.one_of(definition["kind"], f"{where}.kind", _KINDS)
        return (curves if kind in curves.KINDS else graphs).normalise(definition, where, folder), _KINDS[kind]
    if callable(value):
        return value, Symbol("function", _arity(getattr(value, "py_func", value), where))
    array = fields.numbers(value, where, (1, 2))
    return array, Symbol("vector" if array.ndim == 1 else "matrix", array.ndim)


def _arity(function: object, where: str) -> int:
    if not inspect.isfunction(function):
        raise ModelError(f"{where} must be a function written in Python with def or lambda, or compiled by numba.")
    arguments = inspect.signature(function).parameters.values()
    if any(each.kind not in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD) for each in arguments):
        raise ModelError(f"{where} must take a fixed number of arguments, by position.")
    return len(arguments)


def expressions(definition: object) -> Iterator[str]:
    """The texts in the definition of a parameter whose meaning depends on the rest of the model."""
    if isinstance(definition, str):
        yield definition
    elif isinstance(definition, Mapping | list):
        is_table = isinstance(definition, Mapping)
        for each in [definition[key] for key in definition if key not in _PLAIN_TEXT] if is_table else definition:
            yield from expressions(each)


class _Values(dict[str, Any]):
    """Values that are worked out on first use, so that parameters may be written in any order."""

    def __init__(self, definition: fields.Definition, scope: Scope, memo: Memo) -> None:
        self._definition, self._scope, self._memo, self._open = definition, scope, memo, list[str]()

    def __missing__(self, name: str) -> Any:
        if is_length(name):
            return length_of(name, lambda array: self[array].shape)
        value, where = self._definition[name], f"parameters.{name}"
        if isinstance(value, int | float):
            value = float(value)
        elif not isinstance(value, np.ndarray):
            if name in self._open:
                raise ModelError(f"Parameters depend on each other in a circle: {' -> '.join([*self._open, name])}.")
            self._open.append(name)
            value = self._memo.get(where, value, self, partial(self._work_out, where))
            self._open.pop()
        self[name] = value
        return value

    def _work_out(self, where: str, definition: Any, parameters: Mapping[str, Any]) -> Any:
        def number(value: object, where: str) -> float:
            return scalar(fields.expression(value, self._scope.static, where), parameters, where)

        if isinstance(definition, Mapping):
            return (curves if definition["kind"] in curves.KINDS else graphs).build(definition, where, number)
        return UserFunction(definition) if callable(definition) else number(definition, where)


def parameter_values(definition: fields.Definition, scope: Scope, memo: Memo) -> dict[str, Any]:
    """Each parameter as a float, an array, a `Graph` or a callable."""
    values = _Values(definition, scope, memo)
    return {name: values[name] for name in definition}
