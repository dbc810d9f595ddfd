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
    """The log-likelihood as a function of the parameters, for fitting. The events are read once.

    Args:
        process, events, start, until, runs, initial, columns, resolution, rounding: As in `validate_events`.

    Returns:
        A function that takes parameters as keywords, or in one dictionary. It gives -inf where the events are
        impossible.

    Raises:
        InputError: If the table cannot be read, or lacks something that an intensity depends on.

    >>> arrivals = ps.Process(parameters={"r": 2}, events={"arrival": {"rate": "r"}})
    >>> of = ps.log_likelihood_function(arrivals, [0.5, 1.2, 2.9], until=3)
    >>> max([0.5, 1, 2], key=lambda r: of(r=r))
    1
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
    """The log-likelihood of the times, types, individuals and marks of observed events, over all runs.

    Args:
        process, events, start, until, runs, parameters, initial, columns, resolution, rounding: As in
            `validate_events`.

    Returns:
        The log-likelihood, which is -inf if the events are impossible. A warning names any mark that it leaves out.

    Raises:
        InputError: If the table cannot be read, or lacks something that an intensity depends on.

    >>> arrivals = ps.Process(events={"arrival": {"rate": 2}})
    >>> round(ps.log_likelihood(arrivals, [0.5, 1.2, 2.9], until=3), 4)  # 3 log 2 - 6
    -3.9206
    """
    given = {"until": until, "start": start, "runs": runs, "initial": initial, "columns": columns}
    return _value(Fit.of(process, events, **given, parameters=parameters, resolution=resolution, rounding=rounding))


def _value(fit: Fit) -> float:
    with replaying(fit.process):
        value = fit.log_likelihood
        for note in fit.omissions if value > -math.inf else ():
            warnings.warn(note, PointsimWarning, stacklevel=3)
    return value
