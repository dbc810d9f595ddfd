"""Checks on the plain dictionaries, lists and numbers that describe a process."""

import re
import reprlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pointsim._errors import ModelError, suggest
from pointsim._limits import check
from pointsim._reading.dates import as_time, is_date
from pointsim._spec.functions import NEARLY_WHOLE as NEARLY_WHOLE
from pointsim._spec.functions import RESERVED, ROUNDING
from pointsim._spec.parser import parse_expression
from pointsim._spec.scope import Scope
from pointsim._spec.tokens import plain_name
from pointsim._spec.tree import Expr, Number
from pointsim._spec.types import Floats

Definition = Mapping[str, Any]
Evaluate = Callable[[Any, str], float]  # the value of a number or an expression of parameters, given its place

_HALF_CHARACTER = re.compile("[\ud800-\udfff]")  # which no file can hold


def _shown(value: object) -> str:
    shown = "a huge number" if isinstance(value, int) and abs(value) > 1e308 else reprlib.repr(value)
    return shown if len(shown) <= 60 else f"{shown[:57]}..."


def table(value: object, where: str, keys: Iterable[str] | None = None, required: Iterable[str] = ()) -> dict[str, Any]:
    """A mapping with text keys. With `keys`, any other key is an error."""
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise ModelError(f"{where} must be a table of names and values, not {_shown(value)}.")
    definition = {
        key if key.isascii() else plain_name(text(key, f"A name in {where}")): each for key, each in value.items()
    }
    if len(definition) < len(value):
        raise ModelError(f"{where} has two names that look the same.")
    if keys is not None:
        keys = list(keys)
        for key in definition:
            if key not in keys:
                raise ModelError(f"{where}: unknown key {key!r}.{suggest(key, keys)}")
        definition = {key: each for key, each in definition.items() if each is not None}
    for key in required:
        if key not in definition:
            raise ModelError(f"{where} needs '{key}'.")
    return definition


def identifier(name: str, where: str) -> str:
    if not name.isidentifier() or not name.replace("_", "x").isalnum():
        raise ModelError(f"{where}: {name!r} is not a name. Use letters, digits and '_', and start with no digit.")
    if name in RESERVED:
        raise ModelError(f"{where}: '{name}' is a word of the expression language. Choose another name.")
    return name


def text(value: object, where: str) -> str:
    if not isinstance(value, str) or _HALF_CHARACTER.search(value):
        raise ModelError(f"{where} must be text, not {_shown(value)}.")
    return value


def flag(value: object, where: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{where} must be true or false, not {_shown(value)}.")
    return bool(value)


def one_of(value: object, where: str, choices: Iterable[str]) -> str:
    choices = list(choices)
    if not isinstance(value, str) or plain_name(value) not in choices:
        shown = _shown(value)
        raise ModelError(f"{where} cannot be {shown}.{suggest(value if isinstance(value, str) else shown, choices)}")
    return plain_name(value)


def is_number(value: object) -> bool:
    return isinstance(value, int | float | np.integer | np.floating | np.bool_)


def number(value: Any, where: str) -> float:
    if not is_number(value) or value != value or (isinstance(value, int) and abs(value) > 1e308):
        raise ModelError(f"{where} must be a number, not {_shown(value)}.")
    return float(value)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """An array that nobody can change: this one if that is so already, else a copy."""
    if array.flags.writeable or not array.flags.owndata or not array.flags.c_contiguous:
        return sealed(array.copy())
    return array


def sealed(array: NDArray[Any]) -> NDArray[Any]:
    """Make read-only an array that nobody else holds."""
    array.flags.writeable = False
    return array


def numbers(value: object, where: str, ranks: tuple[int, ...] = (1,), *, missing: bool = False) -> Floats:
    """A read-only array of floats with one of the given numbers of dimensions. `missing` lets NaN through."""
    try:
        array = np.array(value, order="C")
    except (ValueError, TypeError):
        array = np.array(None)
    if array.dtype.kind not in "biuf" or array.ndim not in ranks or (not missing and np.isnan(array).any()):
        wanted = " or ".join(("a number", "a list of numbers", "rows of numbers of one length")[rank] for rank in ranks)
        raise ModelError(f"{where} must be {wanted}, not {_shown(value)}.")
    check("model_size", array.size, f"{where} has {array.size:,} elements")
    return sealed(array.astype(np.float64, copy=False))


def term(value: object, where: str) -> float | str:
    """A number, or the text of an expression that is worked out later."""
    return text(value, where) if isinstance(value, str) else number(value, where)


def terms(value: object, where: str, rank: int = 1, *, missing: bool = False) -> Floats | list[Any]:
    """An array of numbers, or lists if some of them are expressions."""
    if isinstance(value, list | tuple) and _holds_text(value, rank):
        return [term(each, where) if rank == 1 else list(terms(each, where)) for each in value]
    return numbers(value, where, (rank,), missing=missing)


def _holds_text(value: object, rank: int) -> bool:
    if rank and isinstance(value, list | tuple):
        return any(_holds_text(each, rank - 1) for each in value)
    return isinstance(value, str)


def worked_out(value: Any, where: str, evaluate: Evaluate, rank: int = 1) -> Floats:
    """The array that `terms` stands for."""
    if isinstance(value, np.ndarray):
        return value
    found = [evaluate(each, where) if rank == 1 else worked_out(each, where, evaluate) for each in value]
    return numbers(found, where, (rank,))


def is_whole(value: Any) -> Any:
    """Whether a number, or each in an array, is whole but for rounding.

    Args:
        value: A number or an array.

    Returns:
        True or False, or an array of them. It raises nothing.

    >>> bool(reading.is_whole(0.3 / 0.1)), bool(reading.is_whole(2.5))
    (True, False)
    """
    with np.errstate(invalid="ignore"):
        return np.abs(value - np.rint(value)) <= np.maximum(NEARLY_WHOLE, ROUNDING * np.abs(value))


def whole(value: Any, where: str) -> Any:
    """A number, or an array of them, that counts something."""
    rounded = np.rint(value)
    good = is_whole(value) & (rounded >= 0) & (rounded <= 2**53)
    if not good.all():
        found = float(np.ravel(value)[np.argmin(good)])
        raise ModelError(f"{where} must be a whole number from 0 to 2^53, not {found!r}.")
    return rounded


def expression(value: object, scope: Scope, where: str, trait: str | None = None) -> Expr:
    """A number, a date, or the text of an expression."""
    if is_date(value, strictly=scope.time_unit is None):
        return Number(as_time(value, scope.time_unit, where))
    if isinstance(value, str):
        return parse_expression(text(value, where), scope, where, trait)
    if not is_number(value):
        raise ModelError(f"{where} must be a number or an expression in quotes, not {_shown(value)}.")
    return Number(number(value, where))


def optional(definition: Definition, key: str, scope: Scope, where: str) -> Expr | None:
    return expression(definition[key], scope, f"{where}.{key}") if key in definition else None
