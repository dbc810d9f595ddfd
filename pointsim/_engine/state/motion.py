"""Traits that move. Each has a plan: its coefficients, when the present leg ends, and whether that is a boundary.

`at` is the place of the trait's value in `m.individuals`, and `plan` that of the first of its five further numbers.
"""

import math

from pointsim._engine.state.faults import MOTION, NO_EVENT, require
from pointsim._engine.state.flows import relaxed
from pointsim._engine.state.resolution import as_due
from pointsim._jit.kernels import Struct, kernel
from pointsim._numerics.brownian import plan_exit, position

SINCE, SLOPE, DRIFT, LEG_END, SIDE = range(5)  # a diffusion keeps its standard deviation in SLOPE
PLAN_WIDTH = 5
_TOUCHING = 2e-15  # of a trait: so near a boundary, rounding could hold each new copy of a particle short of it
_SPREAD = 8.0  # standard deviations that a diffusion is taken never to pass: the chance is 1e-15 a window


@kernel
def _keep_plan(m: Struct, trait: int, plan: int, slope: float, drift: float, duration: float, side: int) -> float:
    require(m, abs(slope) + abs(drift) < math.inf, MOTION, NO_EVENT, trait, 0.0)
    individuals = m.individuals
    individuals[plan + SINCE], individuals[plan + SLOPE], individuals[plan + DRIFT] = m.t, slope, drift
    individuals[plan + LEG_END], individuals[plan + SIDE] = as_due(m, m.t + duration), side
    return individuals[plan + LEG_END]


@kernel
def plan_flow(m: Struct, trait: int, at: int, plan: int, a: float, b: float, low: float, high: float) -> float:
    x = m.individuals[at]
    speed = a * x + b
    gap = (high if speed > 0.0 else low) - x
    if x <= low or x >= high or (speed != 0.0 and abs(gap) <= _TOUCHING * abs(x)):
        duration = 0.0
    elif speed == 0.0 or abs(gap) == math.inf or a * gap / speed <= -1.0:
        duration = math.inf
    else:
        duration = gap / speed if a == 0.0 else math.log1p(a * gap / speed) / a
    return _keep_plan(m, trait, plan, a, b, duration, 1)


@kernel
def plan_diffusion(m: Struct, trait: int, at: int, plan: int, sd: float, b: float, low: float, high: float) -> float:
    duration, side = math.inf, 0
    if abs(sd) + abs(b) < math.inf:
        duration, side = plan_exit(m.stream, m.individuals[at], b, abs(sd), low, high)
    return _keep_plan(m, trait, plan, abs(sd), b, duration, side)


@kernel
def has_hit(m: Struct, plan: int) -> bool:
    return m.individuals[plan + SIDE] != 0.0 and m.individuals[plan + LEG_END] <= m.t


@kernel
def _confined(x: float, origin: float, low: float, high: float) -> float:
    """Rounding must not carry a trait past a boundary. An effect may have put it there, and may read it back."""
    return min(max(x, min(low, origin)), max(high, origin))


@kernel
def drifted(m: Struct, at: int, plan: int, t: float, low: float, high: float) -> float:
    individuals = m.individuals
    return _confined(
        individuals[at] + individuals[plan + DRIFT] * (t - individuals[plan + SINCE]), individuals[at], low, high
    )


@kernel
def flowed(m: Struct, at: int, plan: int, t: float, low: float, high: float) -> float:
    individuals = m.individuals
    x = relaxed(individuals[at], individuals[plan + SLOPE], individuals[plan + DRIFT], t - individuals[plan + SINCE])
    return _confined(x, individuals[at], low, high)


@kernel
def diffused(m: Struct, at: int, plan: int, t: float, low: float, high: float) -> float:
    """Draws the path up to `t`. A draw cannot be taken back, so a look ahead gets the value of now."""
    individuals, t = m.individuals, min(t, m.t) if m.looks_ahead else t
    if t > individuals[plan + SINCE]:
        elapsed, remaining, side = (
            t - individuals[plan + SINCE],
            individuals[plan + LEG_END] - t,
            int(individuals[plan + SIDE]),
        )
        drift, sd = individuals[plan + DRIFT], individuals[plan + SLOPE]
        individuals[at] = position(m.stream, individuals[at], drift, sd, low, high, elapsed, max(remaining, 0.0), side)
        individuals[plan + SINCE] = t
    return individuals[at]


@kernel
def diffused_range(m: Struct, at: int, plan: int, a: float, b: float, low: float, high: float) -> tuple[float, float]:
    x = diffused(m, at, plan, m.t, low, high)
    shift, spread = m.individuals[plan + DRIFT] * (b - m.t), _SPREAD * m.individuals[plan + SLOPE] * math.sqrt(b - m.t)
    return max(x + min(shift, 0.0) - spread, low), min(x + max(shift, 0.0) + spread, high)
