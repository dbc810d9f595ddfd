"""`log_likelihood`: of observed events, without any test, and quickly enough to optimise."""

import math
import warnings
from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

from pointsim._errors import PointsimWarning
from pointsim._spec.process import Process
from pointsim._validation.fit import Fit, replaying


def log_likelihood_function(
    process: Process | str | PathLike[str],
    events: Any,
    *,
    until: Any = None,
    start: Any = None,
    runs: int | None = None,
    initial: Mapping[str, Any] | None = None,
    columns: Mapping[str, Any] | None = None,
    resolution: Any = None,
    rounding: str | Mapping[str, str] = "nearest",
) -> Callable[..., float]:
    """The log-likelihood as a function of the parameters, which it takes as keywords. The events are read once.

    The arguments are those of `validate_events`. The function gives -inf where the events are impossible.
    """
    given = {"until": until, "start": start, "runs": runs, "initial": initial, "columns": columns}
    first = Fit.of(process, events, **given, resolution=resolution, rounding=rounding)

    def function(values: Mapping[str, Any] | None = None, /, **parameters: Any) -> float:
        changed = {**({} if values is None else values), **parameters}
        return _value(first.with_parameters(changed) if changed else first)

    return function


def log_likelihood(
    process: Process | str | PathLike[str],
    events: Any,
    *,
    until: Any = None,
    start: Any = None,
    runs: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    columns: Mapping[str, Any] | None = None,
    resolution: Any = None,
    rounding: str | Mapping[str, str] = "nearest",
) -> float:
    """Of the times, types and marks of observed events. The arguments are those of `validate_events`."""
    given = {"until": until, "start": start, "runs": runs, "initial": initial, "columns": columns}
    return _value(Fit.of(process, events, **given, parameters=parameters, resolution=resolution, rounding=rounding))


def _value(fit: Fit) -> float:
    with replaying(fit.process):
        value = fit.log_likelihood
        for note in fit.omissions if value > -math.inf else ():
            warnings.warn(note, PointsimWarning, stacklevel=3)
    return value
