"""Traits that move. Each has a plan: its coefficients, when the present leg ends, and whether that is a boundary.

`at` is the place of the trait's value in `m.people`, and `plan` the place of the first of its five further numbers.
"""

import math

from pointsim._engine.state.faults import MOTION, NO_EVENT, require
from pointsim._engine.state.flows import relaxed
from pointsim._jit.kernels import Struct, kernel
from pointsim._numerics.brownian import plan_exit, position

SINCE, SLOPE, DRIFT, LEG_END, SIDE = range(5)  # a diffusion keeps its standard deviation in SLOPE
PLAN_WIDTH = 5
_SPREAD = 8.0  # standard deviations that a diffusion is taken never to pass: the chance is 1e-15 a window


@kernel
def _keep_plan(m: Struct, trait: int, plan: int, slope: float, drift: float, duration: float, side: int) -> float:
    require(m, abs(slope) + abs(drift) < math.inf, MOTION, NO_EVENT, trait, 0.0)
    people = m.people
    people[plan + SINCE], people[plan + SLOPE], people[plan + DRIFT] = m.t, slope, drift
    people[plan + LEG_END], people[plan + SIDE] = m.t + duration, side
    return m.t + duration


@kernel
def plan_flow(m: Struct, trait: int, at: int, plan: int, a: float, b: float, low: float, high: float) -> float:
    x = m.people[at]
    speed = a * x + b
    gap = (high if speed > 0.0 else low) - x
    if x <= low or x >= high:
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
        duration, side = plan_exit(m.stream, m.people[at], b, abs(sd), low, high)
    return _keep_plan(m, trait, plan, abs(sd), b, duration, side)


@kernel
def has_hit(m: Struct, plan: int) -> bool:
    return m.people[plan + SIDE] != 0.0 and m.people[plan + LEG_END] <= m.t


@kernel
def _confined(x: float, origin: float, low: float, high: float) -> float:
    """Rounding must not carry a trait past a boundary. An effect may have put it there, and may read it back."""
    return min(max(x, min(low, origin)), max(high, origin))


@kernel
def drifted(m: Struct, at: int, plan: int, t: float, low: float, high: float) -> float:
    people = m.people
    return _confined(people[at] + people[plan + DRIFT] * (t - people[plan + SINCE]), people[at], low, high)


@kernel
def flowed(m: Struct, at: int, plan: int, t: float, low: float, high: float) -> float:
    people = m.people
    x = relaxed(people[at], people[plan + SLOPE], people[plan + DRIFT], t - people[plan + SINCE])
    return _confined(x, people[at], low, high)


@kernel
def diffused(m: Struct, at: int, plan: int, t: float, low: float, high: float) -> float:
    """Draws the path up to `t`, so it must never be asked about the future."""
    people = m.people
    if t > people[plan + SINCE]:
        elapsed, remaining, side = t - people[plan + SINCE], people[plan + LEG_END] - t, int(people[plan + SIDE])
        drift, sd = people[plan + DRIFT], people[plan + SLOPE]
        people[at] = position(m.stream, people[at], drift, sd, low, high, elapsed, max(remaining, 0.0), side)
        people[plan + SINCE] = t
    return people[at]


@kernel
def diffused_range(m: Struct, at: int, plan: int, a: float, b: float, low: float, high: float) -> tuple[float, float]:
    x = diffused(m, at, plan, m.t, low, high)
    shift, spread = m.people[plan + DRIFT] * (b - m.t), _SPREAD * m.people[plan + SLOPE] * math.sqrt(b - m.t)
    return max(x + min(shift, 0.0) - spread, low), min(x + max(shift, 0.0) + spread, high)
