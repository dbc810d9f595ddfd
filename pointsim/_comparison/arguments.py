"""Checks on arguments, made once before the work: a mistake in one must not be blamed on each sampler in turn."""

import math
import secrets
from collections.abc import Mapping
from os import PathLike
from typing import Any

from pointsim._errors import InputError
from pointsim._io.loading import load
from pointsim._registry import registry
from pointsim._registry.sampler import Sampler
from pointsim._spec.arguments import adjusted, whole
from pointsim._spec.fields import number
from pointsim._spec.process import Process

Source = Process | str | PathLike[str]


def resolved(
    source: Source,
    until: float | None,
    start: float | None,
    parameters: Mapping[str, Any] | None,
    initial: Mapping[str, Any] | None,
) -> Process:
    process = adjusted(load(source), until=until, start=start, parameters=parameters, initial=initial)
    horizon(process)
    return process


def horizon(process: Process) -> float:
    if process.until is None:
        raise InputError(f"{process.name} has no end time. Give `until`.")
    return process.until


def sampler(given: str | Sampler, process: Process) -> Sampler:
    return registry.choose(process) if given == "auto" else registry.resolve(given)


def every_sampler() -> dict[str, Sampler | str]:
    """Each registered one with its default options, or if it has no such form, the reason."""
    found: dict[str, Sampler | str] = {}
    for name in sorted(registry.registered()):
        try:
            found[name] = registry.resolve(name)
        except Exception as error:
            found[name] = str(error)
    return found


def seconds(given: float, name: str) -> float:
    if not 0 < (value := number(given, name)) < math.inf:
        raise InputError(f"{name} must be a positive number of seconds, not {given!r}.")
    return value


def timeout(given: float | None) -> float | None:
    """None for no limit, which infinity means too."""
    return None if given is None or given == math.inf else seconds(given, "timeout")


def seed(given: int | None) -> int:
    """The seed given, or a fresh one that is short enough to retype."""
    return secrets.randbits(30) if given is None else whole(given, "seed", 0)
