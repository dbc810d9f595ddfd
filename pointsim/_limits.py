"""Stated limits on size, each with one way to raise it."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import MappingProxyType

from pointsim._errors import InputError, LimitError, suggest

DEFAULTS: Mapping[str, float] = {
    "file_size": 1e9,  # bytes in a model file or a table
    "expression_depth": 100,  # levels of nesting
    "expression_size": 100_000,  # terms in one expression, definitions written out
    "model_size": 50e6,  # elements in an array, edges in a graph, or members of an indexed event
    "events": 250e6,  # events, leaps or solver steps in one run
    "population": 50e6,  # individuals kept by one run
    "output_size": 8e9,  # bytes in a result
    "cache_size": 1e9,  # bytes of machine code on disk. Passing it is no error: the least recently used is deleted
}

_raised: ContextVar[Mapping[str, float]] = ContextVar("limits", default=MappingProxyType({}))


def _positive(name: str, value: float | str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = 0.0
    if not number > 0:
        raise InputError(f"The limit {name} must be a positive number, not {value!r}.")
    return number


def limit(name: str) -> float:
    """The value in force: from `limits`, else the environment, else the default.

    Args:
        name: The limit's name.

    Returns:
        Its value.

    Raises:
        InputError: If the environment sets it to anything but a positive number.

    >>> with ps.limits(model_size=1000):
    ...     reading.limit("model_size")
    1000.0
    """
    raised = _raised.get()
    if name in raised:
        return raised[name]
    variable = f"POINTSIM_LIMIT_{name.upper()}"
    return _positive(variable, os.environ[variable]) if variable in os.environ else DEFAULTS[name]


def in_force() -> dict[str, float]:
    """Every limit, to carry to another thread or process."""
    return {name: limit(name) for name in DEFAULTS}


@contextmanager
def limits(**values: float) -> Iterator[None]:
    """Change limits on size inside a `with` block.

    Args:
        **values: New limits by name: `file_size`, `expression_depth`, `expression_size`, `model_size`, `events`,
            `population`, `output_size` or `cache_size`. docs/reference/files.md gives their defaults.

    Returns:
        A context manager. The old limits hold again when it ends.

    Raises:
        InputError: If a name is unknown, or a value is not a positive number.

    >>> with ps.limits(events=1e10):
    ...     result = ps.simulate("sir", seed=1)
    """
    for name in values:
        if name not in DEFAULTS:
            raise InputError(f"Unknown limit '{name}'.{suggest(name, DEFAULTS)}")
    token = _raised.set({**_raised.get(), **{name: _positive(name, value) for name, value in values.items()}})
    try:
        yield
    finally:
        _raised.reset(token)


def exceeded(name: str, what: str) -> LimitError:
    """The error for passing a limit. `what` is a clause that says what passed it.

    Args:
        name: The limit's name.
        what: The clause.

    Returns:
        A `LimitError` that says how to raise the limit. It raises nothing itself.

    >>> error = reading.exceeded("model_size", "The network has too many species")
    """
    return LimitError(
        f"{what}, past the limit {name} = {limit(name):g}. Raise it with `with pointsim.limits({name}=...)`, "
        f"`--limit {name}=...` or the environment variable POINTSIM_LIMIT_{name.upper()}."
    )


def check(name: str, amount: float, what: str) -> None:
    """Raise `exceeded(name, what)` if `amount` is over the limit."""
    if amount > limit(name):
        raise exceeded(name, what)
