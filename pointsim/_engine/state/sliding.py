"""Tests of a variable that slides along a switch (Filippov 1988).

Once a run has met a sliding motion, `m.layer` is above 0, and each switch is spread over a layer that thin. The place
of the variable within it tells the share of the time for which the test holds, and flows and rates read that share.
Everything else takes a variable within the layer to be on the switch.
"""

import math

import numpy as np

from pointsim._jit.intrinsics import unlikely
from pointsim._jit.kernels import Struct, kernel

_WIDEST = 1e-3  # of the spacing of jumps: the most that a layer takes, however large the level
_CLEAR = 1e-6  # of a layer: beyond what rounding does to a jump


@kernel
def _thickness(m: Struct, a: float, b: float) -> float:
    return m.layer * max(min(abs(a), abs(b)), m.solver.atol / m.solver.rtol)


@kernel
def beyond_layer(m: Struct, low: float, high: float) -> tuple[float, float]:
    """A range, or a point if it is no wider than the layer, or than rounding, which would cross a break without end."""
    return (low, low) if high - low <= max(_thickness(m, low, high), 1e-15 * abs(low)) < math.inf else (low, high)


@kernel
def nearest_jump(x: float, spacing: float, offset: float) -> float:
    return spacing * (np.rint(x / spacing - offset) + offset)


@kernel
def _below_jump(m: Struct, x: float, jump: float, spacing: float) -> float:
    """The thickness of a lookup's layer. It lies below the jump, as that of `x >= jump` does."""
    return min(_thickness(m, x, jump), _WIDEST * abs(spacing))


@kernel
def share_above(m: Struct, x: float, jump: float, spacing: float) -> float:
    """The share of the time for which a variable that is just below a jump counts as being above it."""
    if unlikely(m.layer > 0.0) and 0.0 < jump - x < _below_jump(m, x, jump, spacing):
        return 1.0 - (jump - x) / _below_jump(m, x, jump, spacing)
    return 0.0


@kernel
def above_jump(m: Struct, x: float, jump: float, spacing: float) -> float:
    """A point that is clear of the jump, for one that has a share above it."""
    return jump + _CLEAR * _below_jump(m, x, jump, spacing) if share_above(m, x, jump, spacing) > 0.0 else x


@kernel
def onto_jump(m: Struct, x: float, jump: float, spacing: float) -> float:
    return onto_switch(m, x, jump) if abs(x - jump) <= 2.0 * _WIDEST * abs(spacing) else x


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
