"""Brownian motion with constant drift, killed at two boundaries, with no step and so no step bias.

A path is cut into legs. At the start of a leg `plan_exit` draws the exact first passage time to one boundary.
The leg ends there, or sooner, while the other boundary is still out of reach. `position` then fills in the path
wherever it is asked for, given that plan. A plan may be dropped at any time that does not depend on it.
"""

import math

from pointsim._jit.kernels import kernel
from pointsim._numerics.random import Stream, normal, uniform

# By reflection, Brownian motion gets this many standard deviations away with probability 6e-13.
_OUT_OF_REACH = 7.2
# Against a drift it ever covers a distance with probability exp(-2 drift distance / sd^2); exp(-28) is 7e-13.
_NEVER = 28.0


@kernel
def _time_out_of_reach(distance: float, approach: float, sd: float) -> float:
    """How long a boundary can be ignored. `approach` is the drift toward it."""
    if distance == math.inf or -2.0 * approach * distance > _NEVER * sd * sd:
        return math.inf
    spread = _OUT_OF_REACH * sd
    root = 2.0 * distance / (spread + math.sqrt(spread * spread + 4.0 * max(approach, 0.0) * distance))
    return root * root


@kernel
def _first_passage(stream: Stream, distance: float, approach: float, sd: float) -> float:
    """The time at which a lone boundary is reached: inf for never.

    It is inverse Gaussian, drawn as by Michael, Schucany and Haas (1976), in a form that holds at zero drift too.
    """
    if approach < 0.0 and uniform(stream) >= math.exp(2.0 * approach * distance / (sd * sd)):
        return math.inf
    speed = abs(approach)
    noise = (sd * normal(stream)) ** 2
    pull = 2.0 * distance * speed
    early = 2.0 * distance * distance / (pull + noise + math.sqrt(noise * (noise + 2.0 * pull)))
    if speed == 0.0 or uniform(stream) * (distance + speed * early) <= distance:
        return early
    return (distance / speed) ** 2 / early


@kernel(inline=False)
def plan_exit(stream: Stream, x: float, drift: float, sd: float, low: float, high: float) -> tuple[float, int]:
    """How long the next leg lasts, and whether it ends at `low` (-1), at `high` (+1) or at neither (0)."""
    if x <= low or x >= high:
        return 0.0, -1 if x <= low else 1
    if sd == 0.0:
        duration = math.inf if drift == 0.0 else ((high if drift > 0.0 else low) - x) / drift
        return duration, 0 if duration == math.inf else 1 if drift > 0.0 else -1
    below = _time_out_of_reach(x - low, -drift, abs(sd))
    above = _time_out_of_reach(high - x, drift, abs(sd))
    if below == math.inf and above == math.inf:
        return math.inf, 0
    side = -1 if below < above else 1
    passage = _first_passage(stream, x - low if side < 0 else high - x, side * drift, sd)
    longest = max(below, above)
    return (passage, side) if passage < longest else (longest, 0)


@kernel
def _stays_inside(x: float, y: float, variance: float, low: float, high: float) -> float:
    """The probability that a bridge from x to y misses both boundaries, of which at most one is within reach."""
    if y <= low or y >= high:
        return 0.0
    return math.expm1(-2.0 * (x - low) * (y - low) / variance) * math.expm1(-2.0 * (high - x) * (high - y) / variance)


@kernel
def _survivor(
    stream: Stream, x: float, drift: float, sd: float, low: float, high: float, elapsed: float, remaining: float
) -> float:
    """Propose free paths until one lasts the leg. Averaged over plans, that takes one proposal."""
    while True:
        y = x + drift * elapsed + sd * math.sqrt(elapsed) * normal(stream)
        chance = _stays_inside(x, y, sd * sd * elapsed, low, high)
        if remaining == math.inf and drift != 0.0:
            behind = y - low if drift > 0.0 else high - y
            chance *= -math.expm1(-2.0 * abs(drift) * max(behind, 0.0) / (sd * sd))
        elif 0.0 < remaining < math.inf and chance > 0.0:
            end = y + drift * remaining + sd * math.sqrt(remaining) * normal(stream)
            chance *= _stays_inside(y, end, sd * sd * remaining, low, high)
        if not uniform(stream) >= chance:  # NaN ends the loop too
            return y


@kernel(inline=False)
def position(
    stream: Stream,
    x: float,
    drift: float,
    sd: float,
    low: float,
    high: float,
    elapsed: float,
    remaining: float,
    side: int,
) -> float:
    """Where a path at `x` is after `elapsed`, given that its leg ends on `side` a further `remaining` later."""
    if side != 0 and remaining <= 0.0:
        return low if side < 0 else high
    if elapsed <= 0.0 or x <= low or x >= high:
        return x
    if sd == 0.0:
        return x + drift * elapsed
    if low == -math.inf and high == math.inf:
        return x + drift * elapsed + sd * math.sqrt(elapsed) * normal(stream)
    if side == 0:
        return _survivor(stream, x, drift, sd, low, high, elapsed, remaining)
    # Whatever the drift, the distance to a boundary first reached at a known time is a Bessel(3) bridge to 0:
    # the length of a Brownian bridge in three dimensions.
    share = remaining / (elapsed + remaining)
    spread = sd * math.sqrt(elapsed * share)
    along = (x - low if side < 0 else high - x) * share + spread * normal(stream)
    distance = math.sqrt(along * along + spread * spread * (normal(stream) ** 2 + normal(stream) ** 2))
    return min(low + distance, high) if side < 0 else max(high - distance, low)
