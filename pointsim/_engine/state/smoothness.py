"""Cutting time into windows that an ODE solver can be trusted with.

A solver sees a function only where it samples it, and would step over a short pulse. Interval arithmetic does not: a
pulse shows as a range that reaches beyond the values at the window's ends, and such a window is halved.
"""

from typing import Any

from pointsim._jit.kernels import Struct, kernel

SMOOTH, STEEP, SWITCH = range(3)  # what a test of roughness finds in a window
_HIDDEN = 4.0  # a range this many times the change between its ends may hide a pulse,
_BENT = 0.4  # and a middle this share of the range from the chord may hide a sharp edge,
_SLIGHT = 0.05  # unless the range is within this share of the value,
_NOTHING = 1e-30  # or below this,
_SHORTEST = 1e-6  # or the window is within this share of the run: loose ranges, as of t * t - 2 * t + 1, never close
_BLIND = 0.01  # of the run


@kernel
def shows_all(m: Struct, length: float, first: float, middle: float, last: float, low: float, high: float) -> bool:
    """Whether the values at the ends of a window give a fair idea of those inside it."""
    width = high - low
    hidden = width > _HIDDEN * abs(last - first) or abs(middle - 0.5 * (first + last)) > _BENT * width
    slight = not width > max(_SLIGHT * max(abs(first), abs(last)), _NOTHING)
    return slight or not hidden or length <= _SHORTEST * (m.until - m.start)


@kernel
def is_brief(m: Struct, length: float) -> bool:
    """Whether a window is short enough for a user's function, whose range is unknown."""
    return length <= _BLIND * (m.until - m.start)


@kernel
def end_of_smooth(m: Struct, roughness: Any, a: float, b: float) -> float:
    """The end of a smooth window from `a`, at most `b`. A switch is located exactly, and a pulse's start roughly."""
    found = roughness(m, a, b)
    smooth = b if found == SMOOTH else a
    while smooth < 0.5 * (smooth + b) < b:
        if found == STEEP and b - smooth < 1.5 * (smooth - a):
            return smooth
        middle = 0.5 * (smooth + b)
        inside = roughness(m, a, middle)
        smooth, b, found = (middle, b, found) if inside == SMOOTH else (smooth, middle, inside)
    return b
