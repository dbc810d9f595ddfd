"""Parameters: numbers, expressions of other parameters, arrays, graphs and functions."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from pointsim._errors import ModelError
from pointsim._spec import curves, graphs
from pointsim._spec import words as w
from pointsim._spec.scope import Scope, Symbol
from pointsim._spec.static import scalar
from pointsim._spec.tree import Expr


@dataclass(frozen=True)
class UserFunction:
    """The user's own numba-compilable function of floats. Calling this applies it to arrays."""

    function: Callable[..., float]

    def __call__(self, *args: w.Floats) -> w.Floats:
        return np.asarray(np.vectorize(self.function, otypes=[float])(*args))


def _kinds() -> dict[str, Symbol]:
    return {**curves.KINDS, **dict.fromkeys(graphs.KINDS, Symbol("graph", 2))}


def settle_parameter(name: str, value: Any, folder: Path | None) -> tuple[Any, Symbol]:
    """A parameter's words, owning their data and with files read in, and what kind of parameter it is."""
    where = f"parameters.{name}"
    if isinstance(value, str):
        return value, Symbol("scalar")
    if w.is_number(value) or (isinstance(value, np.ndarray) and not value.ndim):
        w.number(value := value.item() if isinstance(value, np.generic | np.ndarray) else value, where)
        return value, Symbol("scalar")
    if hasattr(value, "tocoo"):
        value = graphs.sparse_words(value, where)
    if isinstance(value, Mapping):
        words = w.table(value, where, required=("kind",))
        kind = w.one_of(words["kind"], f"{where}.kind", _kinds())
        return (curves if kind in curves.KINDS else graphs).settle(words, where, folder), _kinds()[kind]
    if callable(value):
        try:
            return value, Symbol("function", len(inspect.signature(getattr(value, "py_func", value)).parameters))
        except (TypeError, ValueError):
            raise ModelError(f"{where} must be a function written in Python.") from None
    array = w.numbers(value, where, (1, 2))
    return array, Symbol("vector" if array.ndim == 1 else "matrix", array.ndim)


class _Values(dict[str, Any]):
    """Values that are worked out on first use, so that parameters may be written in any order."""

    def __init__(self, words: w.Words, scope: Scope, known: Mapping[str, Any]) -> None:
        super().__init__(known)
        self._words, self._open = words, list[str]()
        self._parse: Callable[[str, str], Expr] = lru_cache(None)(lambda text, where: w.expression(text, scope, where))

    def _number(self, value: object, where: str) -> float:
        return scalar(self._parse(value, where), self, where) if isinstance(value, str) else w.number(value, where)

    def __missing__(self, name: str) -> Any:
        if name in self._open:
            raise ModelError(f"Parameters depend on each other in a circle: {' -> '.join([*self._open, name])}.")
        self._open.append(name)
        value, where = self._words[name], f"parameters.{name}"
        if isinstance(value, Mapping):
            value = (curves if value["kind"] in curves.KINDS else graphs).build(value, where, self._number)
        elif callable(value):
            value = UserFunction(value)
        elif not isinstance(value, np.ndarray):
            value = self._number(value, where)
        self[name] = value
        self._open.pop()
        return value


def parameter_values(words: w.Words, scope: Scope, known: Mapping[str, Any]) -> dict[str, Any]:
    """Each parameter as a float, an array, a `Graph` or a callable. `known` holds some that need no work."""
    values = _Values(words, scope.static, known)
    return {name: values[name] for name in words}
