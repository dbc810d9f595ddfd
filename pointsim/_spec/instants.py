"""A time that can be written in two ways, as 52 / 52 and 52 steps of 1 / 52, is one instant."""

import numpy as np

from pointsim._spec.types import Floats

_SLIP = 4 * np.finfo(float).eps  # the relative error that `first + turn * every` may carry
_APART = 4e-15  # times that are nearer than this share of their size are the same
_APART_LATE = 2 * np.finfo(float).eps  # or than this share of the origin that they count from
_DIGITS = 14  # the most that a typed time is taken to have


def _typed(times: Floats, size: Floats) -> Floats:
    """The nearest short decimals."""
    with np.errstate(divide="ignore", invalid="ignore"):
        power = 10.0 ** np.clip(_DIGITS - 1 - np.floor(np.log10(size)), 0, 22)  # floats hold these powers exactly
        return np.rint(times * power) / power


def last_turn(first: Floats, every: Floats, until: float) -> Floats:
    """How many periods fit from `first` to `until`, one that ends there included."""
    return np.floor((until - first + _SLIP * np.maximum(np.abs(first), abs(until))) / every + 1e-9)


def as_typed(first: Floats, later: Floats, start: float, until: float) -> Floats:
    """Each sum, or the short decimal or the end of the run that it misses only by rounding: 3 * 0.1 is 0.3."""
    times, size = first + later, np.abs(first) + np.abs(later)
    found = times
    for near in (_typed(times, size), start, until):
        with np.errstate(invalid="ignore"):
            found = np.where((later != 0) & (np.abs(times - near) <= _SLIP * size), near, found)
    return found


def earliest_spelling(breaks: Floats) -> Floats:
    """Each break, or the short decimal that rounding has taken it past, so that it holds at 0.3 as at 3 * 0.1."""
    typed = _typed(breaks, np.abs(breaks))
    is_passed = (typed < breaks) & (breaks - typed <= _SLIP * np.abs(breaks))
    return np.where(is_passed & (typed > np.append(-np.inf, breaks)[:-1]), typed, breaks)


def _is_same(earlier: Floats, later: Floats, origin: float) -> np.ndarray:
    """The very next float after a round time is not: it was put there to come after it."""
    first, second = earlier + origin, later + origin
    on_purpose = (np.nextafter(first, np.inf) == second) & (_typed(first, np.abs(first)) == first) & (origin == 0)
    with np.errstate(invalid="ignore"):
        return (later - earlier <= _APART * np.abs(earlier) + _APART_LATE * abs(origin)) & ~on_purpose


def merge_instants(times: Floats, origin: float) -> Floats:
    """Each time, or the earliest that only rounding keeps it from."""
    distinct, places = np.unique(times, return_inverse=True)
    is_new = np.append(True, ~_is_same(distinct[:-1], distinct[1:], origin))
    return distinct[is_new][np.cumsum(is_new) - 1][places]


def align_with_schedule(saves: Floats, schedule: Floats, origin: float) -> Floats:
    """A save that only rounding has put before a scheduled event waits for it, as 3 * 0.3 does for 0.9."""
    following = np.append(schedule, np.inf)[np.searchsorted(schedule, saves)]
    return np.where(_is_same(saves, following, origin), following, saves)
