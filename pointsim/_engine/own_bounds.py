"""Bounds on the rates of individuals: for one over a window of time, or for all that lie in a box of traits."""

import math

from pointsim._engine.bounds import solver_limit
from pointsim._engine.individuals import due_time
from pointsim._engine.rates import READS_SOLVER, VARIES, as_bound, channel_count, own_rate, tried_rate, within
from pointsim._engine.state.faults import UNBOUNDED, require
from pointsim._engine.state.flags import (
    ENTERED,
    OWN_VARYING,
    SOLVER,
    TRAITS,
    WIDTH,
)
from pointsim._engine.state.population import (
    BIRTH,
    FIRST_TRAIT,
)
from pointsim._engine.state.primitives import box_range, order_of, raw_range, trait_range
from pointsim._engine.state.resolution import instant
from pointsim._engine.windows import fit_window
from pointsim._jit.intrinsics import unlikely
from pointsim._jit.kernels import Struct, kernel
from pointsim._numerics.random import uniform


@kernel
def _own_range(m: Struct, i: int, a: float, b: float) -> tuple[float, float]:
    lower, upper, least = 0.0, 0.0, 0.0
    for c in range(channel_count(m)):
        if order_of(m, c) == 1:
            m.evaluations += 1
            low, high = raw_range(m, c, i, -1, a, b)
            lower, upper = lower + low, upper + as_bound(high)
            least = least if low >= least else low
    return (lower if least == 0.0 else least), upper


@kernel
def _own_point(m: Struct, i: int, t: float) -> float:
    total, least = 0.0, 0.0
    for c in range(channel_count(m)):
        if order_of(m, c) == 1:
            value = tried_rate(m, c, i, -1, t)
            total, least = total + value, min(least, value)
    return least if least < 0.0 else total


@kernel
def _own_total(m: Struct, i: int) -> float:
    total = 0.0
    for c in range(channel_count(m)):
        if order_of(m, c) == 1:
            total += own_rate(m, c, i, -1)
    return total


@kernel
def own_bound(model: Struct, slot: int) -> tuple[float, float]:
    """(upper, end): a bound on the sum of an individual's own rates until `end`, if nothing that they read changes.

    `end` is no later than `due_time`, and is infinite if the bound holds until the core next calls `start`.

    Args:
        model: The run.
        slot: A living individual's slot.

    Returns:
        The bound, and the time.

    Example:
        upper, end = sdk.own_bound(model, slot)
    """
    due = due_time(model, slot)
    if OWN_VARYING:
        limit = max(min(due, model.horizon, solver_limit(model)), model.t)
        _, high, end = fit_window(model, _own_range, _own_point, _own_total, slot, model.channels, limit)
        return high, end if end < model.horizon else due
    else:
        return _own_total(model, slot), due


@kernel(inline=False)
def _is_singular(m: Struct, i: int) -> bool:
    high, m.doubt = _own_range(m, i, m.t - instant(m), m.t + instant(m))[1], 0
    return not high < math.inf


@kernel
def own_event(model: Struct, slot: int, upper: float) -> int:
    """Thin a proposal made at rate `upper`: one of the individual's own channels by its rate now, or -1 for none.

    Args:
        model: The run.
        slot: A living individual's slot.
        upper: The bound that `own_bound` gave.

    Returns:
        The channel to fire, or -1.

    Example:
        channel = sdk.own_event(model, slot, upper)
    """
    if OWN_VARYING and unlikely(model.t <= model.skipped_to) and _is_singular(model, slot):
        upper = _own_total(model, slot)  # it was proposed at the mean rate of this instant, and needs no thinning
    level, total, chosen, largest = uniform(model.stream) * upper, 0.0, -1, -1
    for c in range(channel_count(model)):
        if order_of(model, c) == 1:
            chosen = c if total <= level else chosen
            value = own_rate(model, c, slot, -1)
            total, largest = total + value, c if value > 0.5 * upper or largest < 0 else largest
    return chosen if level < within(model, largest, total, upper) else -1


@kernel(inline=False)
def _may_go_wrong(m: Struct, i: int, end: float) -> bool:
    last, doubted = max(min(end, due_time(m, i) - instant(m)), m.t), False
    for c in range(m.channels):
        if order_of(m, c) == 1 and m.features[c] & VARIES:
            m.doubt = 0
            doubted |= not raw_range(m, c, i, -1, m.t, last)[0] >= -m.tolerance or m.doubt != 0
    m.doubt = 0
    return doubted


@kernel
def enclose(model: Struct, slot: int, end: float) -> bool:
    """Widen the box of traits to hold an individual from now until `end`. Gives whether it had to.

    It is also True if the individual's own rate may go wrong by then, which `needs_own_bounds` will confirm.

    Args:
        model: The run.
        slot: A living individual's slot.
        end: The end of the window.

    Returns:
        Whether the box grew, so that bounds from it are stale.

    Example:
        grew |= sdk.enclose(model, model.born[k], work.end)
    """
    low, high, grew = model.low, model.high, False
    for column in range(-2 if ENTERED else -1, TRAITS):
        if column < 0:
            column = BIRTH if column == -1 else ENTERED
            a = b = model.individuals[slot * WIDTH + column]
        else:
            a, b = trait_range(model, slot, column, model.t, end)
            column += FIRST_TRAIT
        if unlikely((a < low[column]) | (b > high[column])):
            low[column], high[column], grew = min(a, low[column]), max(b, high[column]), True
    return grew | _may_go_wrong(model, slot, end) if OWN_VARYING and unlikely(model.box_doubted) else grew


@kernel(inline=False)
def _check_everyone(m: Struct, c: int) -> None:
    for k in range(m.alive):
        own_rate(m, c, m.living[k], m.living[m.alive - 1 - k])


@kernel
def _is_sound(m: Struct, c: int, end: float) -> bool:
    m.doubt = 0
    sound, m.doubt = box_range(m, c, m.t, end)[0] >= 0.0 and m.doubt == 0, 0
    return sound


@kernel(inline=False)
def enclose_all(model: Struct, end: float) -> None:
    """Make the box of traits the smallest that holds everyone from now until `end`, and the ages of the unborn.

    Args:
        model: The run.
        end: The end of the window.

    Example:
        sdk.enclose_all(model, work.end)
    """
    for column in range(WIDTH if ENTERED else FIRST_TRAIT + TRAITS):
        model.low[column], model.high[column] = math.inf, -math.inf
    model.high[BIRTH], model.box_doubted = end if model.has_births else -math.inf, False
    for k in range(model.alive):
        enclose(model, model.living[k], end)
    for c in range(model.channels if model.alive else 0):
        if order_of(model, c) > 0 and not _is_sound(model, c, end):
            _check_everyone(model, c)


@kernel(inline=False)
def needs_own_bounds(model: Struct, end: float) -> bool:
    """With a new box: whether someone's own rate may go wrong before `end`, which only `own_bound` would find.

    Args:
        model: The run.
        end: The end of the window.

    Returns:
        True if the box is not enough.

    Example:
        if not work.clocks.on and sdk.needs_own_bounds(model, work.end):
            set_all(model, work.clocks)
            rebound_all(model, work)
    """
    model.box_doubted = False
    for c in range(model.channels if model.alive else 0):
        if order_of(model, c) == 1 and model.features[c] & VARIES:
            model.box_doubted |= not _is_sound(model, c, end)
    for k in range(model.alive if model.box_doubted else 0):
        if _may_go_wrong(model, model.living[k], end):
            model.box_doubted = False
            return True
    return False


@kernel(inline=False)
def _check_news(m: Struct, c: int) -> None:
    """For a box that is in doubt: whoever has just come or changed, and one other for a change in the state."""
    m.doubt = 0
    for k in range(m.born_count + m.changed_count + min(m.alive, 1)):
        i = m.born[k] if k < m.born_count else m.changed[k - m.born_count]
        i = i if k < m.born_count + m.changed_count else m.living[0]
        own_rate(m, c, i, i)


@kernel
def box_bound(model: Struct, channel: int, end: float) -> float:
    """A bound on the rate of any one individual or pair in the box, from now until `end`. It may be infinite.

    It is at least the size of any negative value too, so that proposals meet such a value and report it.

    Args:
        model: The run.
        channel: The channel's number.
        end: The end of the window.

    Returns:
        The bound.

    Example:
        upper = 0.0 if order == 1 and work.clocks.on else sdk.box_bound(model, channel, work.end)
    """
    if model.low[BIRTH] == math.inf:
        return 0.0
    model.evaluations += 1
    low, high = box_range(model, channel, model.t, end)
    if unlikely((not low >= 0.0) | (model.doubt != 0)):
        _check_news(model, channel)
    high = max(high, -low) if low > -math.inf else high
    return math.inf if high < 0.0 else as_bound(high)


@kernel
def box_limit(model: Struct) -> float:
    """The latest `end` that `box_bound` can be given.

    Args:
        model: The run.

    Returns:
        The time.

    Example:
        work.end = min(work.end, sdk.box_limit(model))
    """
    if SOLVER:
        for c in range(model.channels):
            if order_of(model, c) > 0 and model.features[c] & READS_SOLVER:
                return min(model.horizon, solver_limit(model))
    return model.horizon


@kernel(inline=False)
def report_unbounded(model: Struct, channel: int) -> None:
    """End the run with an error: the channel's rate is wrong for someone, or no bound on it can be found.

    Args:
        model: The run.
        channel: The channel's number.

    >>> class Hopeless(sdk.Sampler):
    ...     name = "hopeless"
    ...     def step(self, model, work):
    ...         sdk.report_unbounded(model, 0)
    >>> ps.simulate("branching_chain", sampler=Hopeless())
    Traceback (most recent call last):
    pointsim._errors.SimulationError: ...
    """
    _check_everyone(model, channel)
    require(model, False, UNBOUNDED, channel, 0.0, 0.0)
