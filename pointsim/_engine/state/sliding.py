"""Tests of a variable that slides along a switch (Filippov 1988).

Once a run has met a sliding motion, `m.layer` is above 0, and each switch is spread over a layer that thin. The place
of the variable within it tells the share of the time that it spends on the switch, and flows and rates read that share.
Everything else takes a variable within the layer to be on the switch.
"""

import math

import numpy as np

from pointsim._engine.state.resolution import EPSILON
from pointsim._jit.intrinsics import unlikely
from pointsim._jit.kernels import Struct, kernel
from pointsim._numerics.scalars import floordiv_value

_WIDEST = 0.2  # of the spacing of jumps: the most that a layer takes
_FINEST = 0.1  # of a layer: jumps that lie closer are beyond the solver's tolerance, and get none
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
    """It is put where `//` and `%` have made the jump, which a product such as 5 * 0.1 may miss."""
    place = np.rint(x / spacing - offset) + offset
    jump = spacing * place
    return jump + EPSILON * abs(place) * spacing if offset == 0.0 and floordiv_value(jump, spacing) < place else jump


@kernel
def _among_jumps(m: Struct, x: float, jump: float, spacing: float) -> float:
    """The thickness of the layer, for jumps that are `spacing` apart."""
    thickness = _thickness(m, x, jump)
    return min(thickness, _WIDEST * abs(spacing)) if abs(spacing) > _FINEST * thickness else 0.0


@kernel
def share_on_switch(m: Struct, low: float, high: float, spacing: float) -> float:
    """The share of the time for which two sides count as equal, where `low` is the lesser by less than the layer."""
    if unlikely(m.layer > 0.0) and 0.0 < high - low < _among_jumps(m, low, high, spacing):
        return 1.0 - (high - low) / _among_jumps(m, low, high, spacing)
    return 0.0


@kernel
def above_jump(m: Struct, x: float, jump: float, spacing: float) -> float:
    """A point that is clear of the jump, for one in its layer. That lies below it, as the layer of `x >= jump` does."""
    return jump + _CLEAR * _among_jumps(m, x, jump, spacing) if share_on_switch(m, x, jump, spacing) > 0.0 else x


@kernel
def onto_jump(m: Struct, x: float, jump: float, spacing: float) -> float:
    return (
        jump if unlikely(m.layer > 0.0) and abs(x - jump) <= 2.0 * _among_jumps(m, x, jump, spacing) < math.inf else x
    )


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
