"""Tests of a variable that slides along a switch (Filippov 1988).

Once a run has met a sliding motion, `m.layer` is above 0, and each switch is spread over a layer that thin. The place
of the variable within it tells the share of the time for which the test holds, and flows and rates read that share.
Everything else takes a variable within the layer to be on the switch.
"""

import math

from pointsim._jit.intrinsics import unlikely
from pointsim._jit.kernels import Floats, Struct, kernel
from pointsim._numerics.lookup import curve_break_below, curve_value


@kernel
def _thickness(m: Struct, a: float, b: float) -> float:
    return m.layer * max(min(abs(a), abs(b)), m.solver.atol / m.solver.rtol)


@kernel
def beyond_layer(m: Struct, low: float, high: float) -> tuple[float, float]:
    """A range, or a point if it is no wider than the layer, or than rounding, which would cross a break without end."""
    return (low, low) if high - low <= max(_thickness(m, low, high), 1e-15 * abs(low)) < math.inf else (low, high)


@kernel
def layered_curve(m: Struct, packed: Floats, x: float) -> float:
    """A curve's value, with each jump spread across the layer if there is one."""
    value = curve_value(packed, x)
    if unlikely(m.layer > 0.0):
        edge = curve_break_below(packed, x)
        thickness = _thickness(m, x, edge)
        if x - edge < thickness:
            before = curve_value(packed, edge - 1e-9 * thickness)
            return (
                value + (before - curve_value(packed, edge)) * (1.0 - (x - edge) / thickness)
                if before == before
                else value
            )
    return value


@kernel
def weight_above(m: Struct, a: float, b: float) -> float:
    """The truth of `a > b`. If there is a layer, it rises from 0 to 1 across one that begins where they are equal."""
    if unlikely(m.layer > 0.0) and a > b:
        return min((a - b) / _thickness(m, a, b), 1.0)
    return 1.0 if a > b else 0.0


@kernel
def weight_at_least(m: Struct, a: float, b: float) -> float:
    """The truth of `a >= b`, which adds up to 1 with that of `a < b`."""
    return 1.0 - weight_above(m, b, a) if a < b else 1.0 if a >= b else 0.0


@kernel
def blended(weight: float, then: float, otherwise: float) -> float:
    """The value of an `if`. Within a layer both branches count, unless the test is there to guard one of them."""
    if unlikely(0.0 < weight < 1.0):
        mixed = weight * then + (1.0 - weight) * otherwise
        return mixed if abs(mixed) < math.inf else then if abs(then) < math.inf else otherwise
    return then if weight > 0.0 else otherwise


@kernel
def across_layer(m: Struct, low: float, high: float) -> tuple[float, float]:
    """A range, widened to take in both sides of any switch in whose layer it lies."""
    if unlikely(m.layer > 0.0) and high - low < math.inf:
        return low - _thickness(m, low, low), high + _thickness(m, high, high)
    return low, high


@kernel
def onto_switch(m: Struct, value: float, level: float) -> float:
    """The level, for a value in the layer on either side of it, or so near that the solver may have missed it."""
    return level if unlikely(m.layer > 0.0) and abs(value - level) <= 2.0 * _thickness(m, value, level) else value
