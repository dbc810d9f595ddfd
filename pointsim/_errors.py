"""Every error that pointsim raises, and the helper that suggests the nearest name."""

from collections.abc import Iterable
from difflib import get_close_matches


class PointsimError(Exception):
    """The base of every error that pointsim raises."""


class InputError(PointsimError, ValueError):
    """An argument, an option or a data file is wrong."""


class ModelError(InputError):
    """The description of a process is wrong."""


class Unsupported(PointsimError):
    """A sampler cannot run a process. The message says why, and names samplers that can."""


class SimulationError(PointsimError):
    """A run went wrong: a negative rate, a broken bound, a flow that blows up."""


class LimitError(PointsimError):
    """A stated limit was reached. The message says how to raise it."""


class TimedOut(LimitError):
    """The `timeout` that was asked for ran out."""


class PointsimWarning(UserWarning):
    """Something is allowed, but is probably not what was meant."""


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence to append to a message about an unknown name, starting with a space.

    Args:
        name: The name that is unknown.
        known: The names that are allowed.

    Returns:
        The nearest name, or else all of them if they are few, or else "". It raises nothing.

    >>> reading.suggest("dirct", ["direct", "ogata"])
    " Did you mean 'direct'?"
    """
    names = list(known)
    by_lower_case = {each.lower(): each for each in reversed(names)}
    close = get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.6)
    if close:
        return f" Did you mean '{by_lower_case[close[0]]}'?"
    return f" Known: {', '.join(names)}." if 0 < len(names) <= 24 else ""
