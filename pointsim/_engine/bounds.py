"""Bounds on rates over windows of time, by interval arithmetic. A window's length adapts to how tight they are."""

import math
from typing import Any

from pointsim._engine.rates import (
    PARTLY_DEFINED,
    READS_POPULATION,
    READS_SOLVER,
    VARIES,
    rate,
    rate_at,
    rate_range,
    summed,
    within,
)
from pointsim._engine.state.faults import RATE, UNBOUNDED, WINDOW, require
from pointsim._engine.state.flags import ALL_VARYING, DIFFUSING, DUES, PARTIAL, SOLVER, USER_WINDOWS, VARYING
from pointsim._engine.state.flows import step_flows
from pointsim._engine.state.primitives import rate_roughness, raw_window
from pointsim._engine.state.smoothness import SMOOTH, STEEP, SWITCH, end_of_smooth
from pointsim._jit.kernels import Struct, kernel
from pointsim._jit.structs import unlikely
from pointsim._numerics.random import uniform

WASTE = 4.0  # the gap between the bounds times the window's length: about the most proposals it may waste
_UNSEEN = 1e-4  # the most negative mass that a window may leave room for, while the rate at its ends is not negative
_NEGLIGIBLE = 1e-6  # the most events expected in the shortest window, across a point where no bound can be found
_MOST_SKIPS = 64  # of those windows in a row. Then it is no mere point


@kernel(inline=False)
def _narrow(m: Struct, span: Any, point: Any, key: int, end: float, low: float, high: float) -> tuple[Any, Any, Any]:
    """Halve a window until its bounds will do. `span(m, key, a, b)` gives bounds, and `point(m, key, t)` a rate."""
    t, undefined = m.t, math.isnan(low)
    while m.fault == 0:
        length, doubtful = end - t, undefined or not low >= -m.tolerance
        if doubtful and not DIFFUSING:
            last = point(m, key, end)
            doubtful = not last >= -m.tolerance or (low > -math.inf and -low * length > _UNSEEN)
        elif doubtful:
            doubtful = -math.inf < low < -_UNSEEN / length
        if not doubtful and (high - max(low, 0.0)) * length <= WASTE:
            break
        shortest = length <= 1e-15 * max(abs(t), 1e-200)
        if not high < math.inf and length <= 1e-15 * max(abs(t), m.until - m.start):
            last = point(m, key, end)  # the rate is singular here, or undefined from here on, which is reported next
            if last * length <= _NEGLIGIBLE or (shortest and math.isnan(last)):
                if end > m.skipped_to:
                    m.skips, m.skipped_to = m.skips + 1 if t <= m.skipped_to else 0, end
                require(m, m.skips < _MOST_SKIPS, UNBOUNDED, -1, 0.0, 0.0)
                return 0.0, 0.0, end
            require(m, not shortest, UNBOUNDED, -1, 0.0, 0.0)
        if shortest:
            break
        end = t + 0.5 * length
        low, high = span(m, key, t, end)
    return (low if low > 0.0 else 0.0), high, end


@kernel
def fit_window(m: Struct, span: Any, point: Any, key: int, place: int, limit: float, partial: bool) -> tuple[Any, ...]:
    """Bounds and the end of their window, starting from the length in `m.windows[place]`, and whether they are sound.

    If they are not, the rate may be negative or undefined somewhere in the window, so check it now.
    """
    t, length = m.t, m.windows[place]
    end = min(t + max(length, 3e-16 * abs(t)), limit)
    low, high = span(m, key, t, end)
    if PARTIAL and partial and math.isnan(point(m, key, end)):
        low = math.nan
    waste, sound = (high - low) * (end - t), low >= 0.0
    if unlikely((not waste <= WASTE) | (not sound)):
        low, high, end = _narrow(m, span, point, key, end, low, high)
        if end > t:
            m.windows[place] = 2.0 * (end - t) if high * (end - t) < 0.25 * WASTE or not sound else end - t
    elif waste < 0.25 * WASTE:
        m.windows[place] = max(length, 2.0 * (end - t))
    return low, high, end, sound


@kernel(inline=False)
def _check_now(m: Struct, c: int) -> None:
    """Look at a rate whose bounds are in doubt. If it is wrong, that is the fault to report."""
    unbounded = m.fault == UNBOUNDED
    if unbounded:
        m.fault = 0
    value = rate_at(m, c, m.t)
    if value < math.inf or unbounded:
        rate(m, c)
    require(m, value == value, RATE, c, value, 0.0)
    require(m, not unbounded, UNBOUNDED, c, 0.0, 0.0)


@kernel
def solver_limit(model: Struct) -> float:
    """How far ahead the integrated cells are known: to the end of the solver's step, or for ever if there are none."""
    if not SOLVER:
        return math.inf
    if model.solver.t1 <= model.t < model.horizon:
        step_flows(model)
    return max(model.solver.t1, model.t)


@kernel
def _known_until(m: Struct, c: int) -> float:
    limit = m.horizon
    if SOLVER and m.features[c] & READS_SOLVER:
        limit = min(limit, solver_limit(m))
    if DUES and m.features[c] & READS_POPULATION:
        limit = min(limit, m.due)
    return limit


@kernel
def range_limit(model: Struct, channel: int) -> float:
    """How far ahead `rate_range` holds for a channel: to the horizon, the solver's step or the user's window."""
    length = raw_window(model, channel, model.t) if USER_WINDOWS else -1.0
    return min(_known_until(model, channel), model.t + length if length > 0.0 else math.inf)


@kernel
def _roughness_of(m: Struct, c: int, i: int, j: int, a: float, b: float) -> tuple[float, float]:
    found = rate_roughness(m, c, i, j, a, b)
    return 1.0 * (found == STEEP), 1.0 * (found == SWITCH)


@kernel(inline=False)
def _roughness(m: Struct, a: float, b: float) -> int:
    for c in range(m.channels):
        steep, switches = summed(m, _roughness_of, c, a, b)
        if steep + switches > 0.0:
            return SWITCH if switches > 0.0 else STEEP
    return SMOOTH


@kernel
def smooth_until(model: Struct, end: float) -> float:
    """The end of a window from now, at most `end`, in which no rate jumps or hides a pulse, if no event fires.

    A method that reads the rates only at some times can be trusted within it. A jump comes exactly at its end.
    """
    return end_of_smooth(model, _roughness, model.t, min(end, solver_limit(model))) if VARYING else end


@kernel
def _varying_bounds(m: Struct, c: int) -> tuple[float, float, float]:
    limit = _known_until(m, c)
    if USER_WINDOWS:
        length = raw_window(m, c, m.t)
        if length != -1.0:
            low, high = rate_range(m, c, m.t, m.t)
            require(m, m.t + length > m.t, WINDOW, c, length, 0.0)
            require(m, high < math.inf, UNBOUNDED, c, 0.0, 0.0)
            if not DIFFUSING and high * length < 1.0:  # few proposals, or none, would put this bound to the test
                within(m, c, max(rate_at(m, c, 0.5 * (m.t + min(m.t + length, limit))), 0.0), high)
            return max(low, 0.0), high, m.t + length if m.t + length < m.horizon else math.inf
    partial = PARTIAL and m.features[c] & PARTLY_DEFINED != 0
    low, high, end, sound = fit_window(m, rate_range, rate_at, c, c, limit, partial)
    if unlikely((not sound) | (m.fault == UNBOUNDED)):
        _check_now(m, c)
    return low, high, end if end < m.horizon else math.inf


@kernel
def bounds(model: Struct, channel: int) -> tuple[float, float, float]:
    """(lower, upper, end): bounds on a rate from now until `end`, unless an event that it depends on fires first.

    `end` is infinite if they hold until the core next calls `start`. A constant rate is both of its bounds.
    """
    if ALL_VARYING:
        return _varying_bounds(model, channel)
    else:
        if VARYING and model.features[channel] & VARIES:
            return _varying_bounds(model, channel)
        value = rate(model, channel)
        return value, value, math.inf


@kernel
def accepts(model: Struct, channel: int, lower: float, upper: float) -> bool:
    """Thin a proposal made at rate `upper`. The rate is not even read if the draw falls under `lower`."""
    if lower == upper:
        return True
    level = uniform(model.stream) * upper
    return level < lower or level < within(model, channel, rate(model, channel), upper)
