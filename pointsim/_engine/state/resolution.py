"""How finely the clock tells times apart. None of this depends on how far off the end of a long run is."""

import math

import numpy as np

from pointsim._engine.state.flags import DELAYS, SCHEDULED
from pointsim._jit.intrinsics import unlikely
from pointsim._jit.kernels import Struct, kernel

EPSILON = 2.0**-52
_SPACINGS = 64.0  # of floats, in an instant
_SLIP = 16.0 * EPSILON  # of a time, that a few sums or products may lose
_DIGITS = 12  # the most that a time is taken to be typed with


@kernel
def instant(m: Struct) -> float:
    """A length of time that rounding can account for. A fault that lasts no longer is not on the path."""
    return _SPACINGS * EPSILON * (abs(m.t) + m.rounded_like)


@kernel
def elapsed(m: Struct) -> float:
    """The time since the start, which early in a run is taken as one unit, or the whole run if that is shorter."""
    return max(m.t - m.start, min(m.until - m.start, 1.0))


@kernel(inline=False)
def nearest_typed(time: float) -> float:
    """The nearest decimal that someone might have typed."""
    if not 1e-10 < abs(time) < 10.0**_DIGITS:
        return time
    power = 10.0 ** (_DIGITS - 1 - np.floor(math.log10(abs(time))))
    return np.rint(time * power) / power


@kernel
def rounding(m: Struct, time: float) -> float:
    """How far rounding may have moved a time that was worked out, from one that was typed."""
    return 4.0 * EPSILON * abs(m.origin) + _SPACINGS * EPSILON * abs(time)


@kernel
def as_planned(m: Struct, time: float, slack: float, or_typed: bool) -> float:
    """A time to come, or what it misses by no more than `slack`: a scheduled time, the end, or a short decimal."""
    near = m.until
    if SCHEDULED:
        low, high = m.next_scheduled, m.schedule_size
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if m.schedule[middle] < time - slack else (low, middle)
        near = min(m.schedule[low], near)
    if or_typed and not abs(near - time) <= slack:
        near = nearest_typed(time + m.origin) - m.origin
    return near if abs(near - time) <= slack < math.inf and min(near, time) > m.t else time


@kernel
def as_due(m: Struct, time: float) -> float:
    """The end of a life, or of a leg of motion. Delays end at short decimals, so beside them this does too."""
    return as_planned(m, time, rounding(m, time), DELAYS)


@kernel
def _as_typed(time: float) -> float:
    """The short decimal that a time misses only by rounding, or else the time."""
    typed = nearest_typed(time)
    return typed if abs(typed - time) <= _SLIP * abs(time) else time


@kernel(inline=False)
def _is_typed_as(t: float, time: float) -> bool:
    typed = _as_typed(time)
    return min(typed, time) <= t <= max(typed, time)


@kernel
def onto_time(t: float, time: float) -> float:
    """The clock as a test against `time` sees it. At 0.3 it reads 3 * 0.1, if that is the time."""
    return time if unlikely(abs(t - time) <= _SLIP * abs(time)) and _is_typed_as(t, time) else t


@kernel
def deadline(m: Struct, time: float, least: float) -> float:
    """A sum that a trigger will wait for, whose smallest term other than 0 has the size `least`.

    Three steps of 0.1 make 0.3. A delay that is lost to rounding still counts as one, so the trigger fires again.
    """
    m.put_off |= least <= _SPACINGS * EPSILON * abs(time)
    return _as_typed(time)


@kernel(inline=False)
def typed_age(t: float, birth: float) -> float:
    """The age at an event that is timed by it, or by the birth. It is a short decimal if only rounding says not."""
    age, slack = t - birth, 2.0 * _SPACINGS * EPSILON * (abs(t) + abs(birth))
    power = 10.0 ** np.floor(-math.log10(100.0 * slack))
    typed = np.rint(age * power) / power
    return typed if abs(typed - age) <= slack else age
