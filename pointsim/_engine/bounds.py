"""Bounds on rates over windows of time, by interval arithmetic. A window's length adapts to how tight they are."""

import math

from pointsim._engine.rates import (
    BRACKETED,
    READS_POPULATION,
    READS_SOLVER,
    VARIES,
    channel_range,
    is_passing,
    natural_range,
    rate,
    rate_at,
    summed,
    within,
)
from pointsim._engine.state.checked_access import SLACK
from pointsim._engine.state.faults import ABOVE_BOUND, UNBOUNDED, WINDOW, confirm, expect, require
from pointsim._engine.state.flags import ALL_VARYING, BRACKETS, DUES, SOLVER, USER_WINDOWS, VARYING
from pointsim._engine.state.flows import step_flows
from pointsim._engine.state.leeway import RATES
from pointsim._engine.state.primitives import rate_roughness, raw_window
from pointsim._engine.state.smoothness import SMOOTH, STEEP, SWITCH, end_of_smooth
from pointsim._engine.windows import WASTE, end_at_fault, fit_window, wrong_time
from pointsim._jit.intrinsics import unlikely
from pointsim._jit.kernels import Struct, kernel
from pointsim._numerics.random import uniform

_FEWEST_STEPS = 8.0  # of the solver, that a bound over the brackets must last to be worth its looseness


@kernel
def solver_limit(model: Struct) -> float:
    """How far ahead the integrated cells are known: to the end of the solver's step, or for ever if there are none.

    Args:
        model: The run.

    Returns:
        The time.

    Example:
        known, end = min(work.end, sdk.solver_limit(model)), sdk.smooth_until(model, work.end)
    """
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
    """How far ahead `rate_range` holds for a channel: to the horizon, the solver's step or the user's window.

    Args:
        model: The run.
        channel: The channel's number.

    Returns:
        The time.

    Example:
        end = min(end, sdk.range_limit(model, channel))
    """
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
    If a rate goes wrong within it, it ends at a time when that is so, for the next reading to report.

    Args:
        model: The run.
        end: The latest end that is wanted.

    Returns:
        The time.

    Example:
        window.end = end if window.singular else sdk.smooth_until(model, end)
    """
    if VARYING:
        end = end_of_smooth(model, _roughness, RATES, model.t, min(end, solver_limit(model)))
        for c in range(model.channels):
            if model.features[c] & VARIES:
                end = end_at_fault(model, c, end)
    return end


@kernel
def _promised_range(m: Struct, c: int, a: float, b: float) -> tuple[float, float]:
    low, high = natural_range(m, c, a, b)
    expect(m, low >= 0.0 and high <= m.promised[2 * c] * (1.0 + SLACK), ABOVE_BOUND, c, high, m.promised[2 * c])
    return low, high


@kernel
def _promised_rate(m: Struct, c: int, t: float) -> float:
    value = rate_at(m, c, t)
    return value if value <= m.promised[2 * c] * (1.0 + SLACK) + m.tolerance else math.nan


@kernel
def _user_window(m: Struct, c: int, length: float, limit: float) -> tuple[float, float, float]:
    """The user's bounds. If the rate will break them, the window ends where it does, for the path to show it."""
    if unlikely(m.promised[2 * c + 1] == m.t) and m.last_event < m.t and not is_passing(m):
        within(m, c, rate(m, c), m.promised[2 * c])
    m.doubt = 0
    low, high = channel_range(m, c, m.t, m.t)
    if unlikely(not (m.t + length > m.t and high < math.inf and m.doubt == 0)):
        if is_passing(m):
            return 0.0, 0.0, math.inf
        require(m, m.t + length > m.t, WINDOW, c, length, 0.0)
        confirm(m)
        require(m, False, UNBOUNDED, c, 0.0, 0.0)
    end, known = m.t + length if m.t + length < m.horizon else math.inf, min(m.t + length, limit)
    m.promised[2 * c], m.promised[2 * c + 1] = high, math.nan
    wrong = wrong_time(m, _promised_range, _promised_rate, c, 0.999 * (known - m.t))
    if m.t < wrong < end:
        end = m.promised[2 * c + 1] = wrong
    return max(low, 0.0), high, end


@kernel
def _varying_bounds(m: Struct, c: int) -> tuple[float, float, float]:
    limit = _known_until(m, c)
    if USER_WINDOWS:
        length = raw_window(m, c, m.t)
        if length != -1.0:
            return _user_window(m, c, length, limit)
    low, high, end = fit_window(m, channel_range, rate_at, rate, c, c, limit)
    if unlikely(m.fault == UNBOUNDED) and m.fault_member < 0:
        m.fault_member = c
    return low, high, end if end < m.horizon else math.inf


@kernel
def bounds(model: Struct, channel: int) -> tuple[float, float, float]:
    """(lower, upper, end): bounds on a rate from now until `end`, unless an event that it depends on fires first.

    `end` is infinite if they hold until the core next calls `start`. A constant rate is both of its bounds.

    Args:
        model: The run.
        channel: The channel's number.

    Returns:
        The two bounds, and the time.

    Example:
        work.lower[channel], work.upper[channel], end = sdk.bounds(model, channel)
    """
    if ALL_VARYING:
        return _varying_bounds(model, channel)
    else:
        if VARYING and model.features[channel] & VARIES:
            return _varying_bounds(model, channel)
        value = rate(model, channel)
        return value, value, math.inf


@kernel(inline=False)
def _bracketed_bounds(m: Struct, c: int) -> tuple[float, float, float]:
    brackets, step = m.brackets, solver_limit(m) - m.solver.t0
    if m.solver.steps >= brackets.made:
        m.doubt, brackets.is_reading = 0, True
        low, high = channel_range(m, c, m.t, m.t)
        is_tight = m.doubt == 0 and low >= 0.0 and (high - low) * step * _FEWEST_STEPS <= WASTE
        m.doubt, brackets.is_reading = 0, False
        if is_tight:
            end, brackets.is_relied_on = m.t + WASTE / (high - low), True
            return abs(low), abs(high), end if end < m.horizon else math.inf
        brackets.too_wide += 1
    return _varying_bounds(m, c)


@kernel
def lasting_bounds(model: Struct, channel: int) -> tuple[float, float, float]:
    """As `bounds`, but `end` may lie beyond the solver's step. If they cease to hold, the core calls `start` first.

    Args:
        model: The run.
        channel: The channel's number.

    Returns:
        The lower bound, the upper bound, and the time until which they hold.

    Example:
        lower, upper, end = sdk.lasting_bounds(model, channel)
    """
    if BRACKETS and model.features[channel] & BRACKETED:
        return _bracketed_bounds(model, channel)
    return bounds(model, channel)


@kernel
def accepts(model: Struct, channel: int, lower: float, upper: float) -> bool:
    """Thin a proposal made at rate `upper`. The rate is not even read if the draw falls under `lower`.

    Args:
        model: The run.
        channel: The channel's number.
        lower, upper: The bounds that the proposal was made with.

    Returns:
        Whether to fire. A rate outside the bounds ends the run with an error.

    Example:
        if sdk.accepts(model, channel, work.lower[channel], work.upper[channel]):
            sdk.fire(model, channel)
    """
    if lower == upper:
        return True
    level = uniform(model.stream) * upper
    return level < lower or level < within(model, channel, rate(model, channel), upper)
