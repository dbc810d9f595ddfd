"""Checks on the arguments that many public functions share."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

from pointsim._errors import InputError
from pointsim._spec.fields import is_number, number
from pointsim._spec.process import Process
from pointsim._spec.types import Time


def whole(value: Any, name: str, least: int) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value < math.inf) or value % 1:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    return int(value)


def adjusted(
    process: Process,
    *,
    until: Time | None = None,
    start: Time | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    max_events: int | None = None,
) -> Process:
    """The process with whichever of these are given in place of its own."""
    settings = {"until": until, "start": start, "max_events": max_events}
    given = {key: value for key, value in settings.items() if value is not None}
    changed = {key: each for key, each in given.items() if not is_number(each) or each != getattr(process, key)}
    if "until" in changed and "start" in given:  # an end that is a date needs a start that was stated
        changed["start"] = given["start"]
    process = process if parameters is None else process.with_parameters(parameters)
    process = process if initial is None else process.with_initial(initial)
    return process.replace(**changed) if changed else process


def time_limit(given: float | None) -> float | None:
    """The argument `timeout`."""
    if given is not None and not number(given, "timeout") > 0:
        raise InputError(f"timeout must be positive, not {given!r}.")
    return given
