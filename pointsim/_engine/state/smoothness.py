"""Cutting time into windows that an ODE solver can be trusted with.

A solver sees a function only where it samples it, and would step over a short pulse. Interval arithmetic does not: a
pulse shows as a range that reaches beyond the values at the window's ends, and such a window is halved.
"""

import math
from typing import Any

from pointsim._engine.state.leeway import note_window
from pointsim._engine.state.resolution import elapsed, instant
from pointsim._jit.kernels import Struct, kernel

SMOOTH, STEEP, SWITCH = range(3)  # what a test of roughness finds in a window
_HIDDEN = 4.0  # a range this many times the change between its ends may hide a pulse,
_BENT = 0.4  # and a middle this share of the range from the chord may hide a sharp edge,
_SLIGHT = 0.05  # unless the range is within this share of the value,
_NOTHING = 1e-30  # or below this
_BLIND, _BLIND_OF_RUN = 0.02, 0.01  # of the time elapsed, and of the whole run


@kernel
def shows_all(m: Struct, length: float, first: float, middle: float, last: float, low: float, high: float) -> bool:
    """Whether the values at the ends of a window give a fair idea of those inside it."""
    width = high - low
    hidden = width > _HIDDEN * abs(last - first) or abs(middle - 0.5 * (first + last)) > _BENT * width
    hidden |= math.isinf(first) != math.isinf(last)
    slight = not math.isinf(first - last) and not width > max(_SLIGHT * max(abs(first), abs(last)), _NOTHING)
    return slight or not hidden or length <= instant(m)


@kernel
def is_mild(low: float, high: float, is_scale_free: bool) -> bool:
    """Whether a range is too narrow to hide anything. An exponential or a power is smooth even while it doubles."""
    return not high - low > max((1.0 if is_scale_free else _SLIGHT) * min(abs(low), abs(high)), _NOTHING)


@kernel
def smooth_range(first: float, middle: float, last: float, low: float, high: float) -> tuple[float, float]:
    """The part of a loose range that a smooth quantity can reach, given its values at the ends and the middle."""
    margin = 2.0 * abs(middle - 0.5 * (first + last))
    if not margin < math.inf:
        return low, high
    return max(low, min(first, last) - margin), min(high, max(first, last) + margin)


@kernel
def is_brief(m: Struct, length: float) -> bool:
    """Whether a window is short enough for a user's function, whose range is unknown."""
    return length <= min(_BLIND * elapsed(m), _BLIND_OF_RUN * (m.until - m.start))


@kernel
def end_of_smooth(m: Struct, roughness: Any, place: int, a: float, end: float) -> float:
    """The end of a smooth window from `a`. A switch is located exactly, and a pulse's start roughly."""
    m.leeway = m.leeways[place]
    b, found = end, roughness(m, a, end)
    smooth = b if found == SMOOTH else a
    while smooth < 0.5 * (smooth + b) < b:
        if (found == STEEP or smooth - a <= m.leeway) and b - smooth < 1.5 * (smooth - a):
            b = smooth
            break
        middle = 0.5 * (smooth + b)
        inside = roughness(m, a, middle)
        smooth, b, found = (middle, b, found) if inside == SMOOTH else (smooth, middle, inside)
    m.leeway = 0.0
    tied = b < end and b - a <= 2.0 * max(m.leeways[place], instant(m))
    tied = tied and roughness(m, b, min(b + instant(m), end)) != SMOOTH
    note_window(m, place, b - a, b < end, tied, b)
    return b
