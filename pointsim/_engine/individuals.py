"""What a sampler can do with individuals one at a time, and how the core meets their due times."""

import math

from pointsim._engine.bounds import solver_limit
from pointsim._engine.carrying import leave_individual
from pointsim._engine.clock import BACKWARDS, NO_SUCH_INDIVIDUAL
from pointsim._engine.conditions import watch
from pointsim._engine.firing import UNTIL, apply, pass_milestone
from pointsim._engine.rates import READS_SOLVER, VARIES, channel_count, own_rate, tried_rate, within
from pointsim._engine.recording import first_save_from, log_event, snapshot, tally
from pointsim._engine.state.faults import MISUSE, NO_EVENT, TOO_MANY, UNBOUNDED, pause, require
from pointsim._engine.state.flags import (
    CHANGES,
    ENTERED,
    FLOWS_SEE_POPULATION,
    LIFETIMES,
    OWN_VARYING,
    RESUMABLE,
    SEPARATE,
    SOLVER,
    TIMER_COLUMN,
    TIMERS,
    TIMERS_SEE_POPULATION,
    TRAITS,
    WIDTH,
)
from pointsim._engine.state.flows import resume_flows, update_flows
from pointsim._engine.state.population import (
    BIRTH,
    DUE,
    FIRST_HELD,
    FIRST_TRAIT,
    JOINED,
    LIVING,
    PLANNED,
    SELECTION,
    aim_at_due,
    commit,
    conceive,
    doom,
    fate,
    forget_news,
    has_slot,
    record,
    touch,
    unlist,
)
from pointsim._engine.state.primitives import box_range, order_of, raw_range, trait_range
from pointsim._engine.state.resolution import instant
from pointsim._engine.timers import first_to_fire, retime_news
from pointsim._engine.windows import fit_window
from pointsim._jit.kernels import Struct, kernel
from pointsim._jit.structs import unlikely
from pointsim._numerics.queue import queue_first, queue_set, queue_time
from pointsim._numerics.random import below, uniform

_SCANS_PER_LIFE = 4.0  # how often in max_age the core looks for those who are about to reach it


@kernel
def pick(model: Struct) -> int:
    """The slot of a living individual, chosen uniformly. There must be one.

    Args:
        model: The run.

    Returns:
        The slot.

    Example:
        first = sdk.pick(model)
    """
    return model.living[below(model.stream, model.alive)]


@kernel
def _is_living(m: Struct, i: int) -> bool:
    return require(m, 0 <= i < m.used and has_slot(m, i), MISUSE, NO_EVENT, NO_SUCH_INDIVIDUAL, i)


@kernel
def _before(m: Struct) -> None:
    forget_news(m)
    if FLOWS_SEE_POPULATION:
        update_flows(m)


@kernel
def _after(m: Struct, cause: int, i: int) -> None:
    commit(m, cause)
    if FLOWS_SEE_POPULATION:
        resume_flows(m)
    if TIMERS:
        retime_news(m, i, TIMERS_SEE_POPULATION and cause != LIVING)
    if SEPARATE:
        tally(m)
    watch(m)


@kernel
def due_time(model: Struct, slot: int) -> float:
    """When an individual reaches max_age, a boundary or a trigger, or needs a new plan. Call `expire` then.

    Args:
        model: The run.
        slot: A living individual's slot.

    Returns:
        The time, which may be infinite.

    Example:
        if sdk.unlikely(sdk.due_time(model, copy) <= model.t < sdk.due_time(model, original)):
            share_fate(model, work, original, copy)
    """
    return model.individuals[slot * WIDTH + DUE] if LIFETIMES else math.inf


@kernel
def _fires_trigger(m: Struct, i: int) -> bool:
    c = first_to_fire(m, i)
    if c >= 0:
        apply(m, c, i, -1)
        m.extra_work, m.core_event, m.drained = m.extra_work + 1, c, False
        pass_milestone(m)
        watch(m)
    return c >= 0


@kernel(inline=False)
def expire(model: Struct, slot: int) -> bool:
    """Meet an individual's due time, which must be now. Gives whether it has died.

    If a trigger of its fires, `model.born`, `changed` and `gone` list what that has done, as after any event.

    Args:
        model: The run.
        slot: A living individual's slot.

    Returns:
        Whether it has gone.

    Example:
        has_gone = sdk.expire(model, slot)
    """
    if LIFETIMES:
        cause = fate(model, slot)
        if TIMERS and cause == LIVING and _fires_trigger(model, slot):
            return not has_slot(model, slot)
        _before(model)
        if cause != LIVING:
            doom(model, slot)
        elif CHANGES or TIMERS:
            if not TIMERS or model.individuals[slot * WIDTH + TIMER_COLUMN + PLANNED] <= model.t:
                touch(model, slot)
            model.extra_work += 1
            require(model, model.extra_work <= model.event_limit, TOO_MANY, NO_EVENT, 1.0, 0.0)
        _after(model, cause, slot)
        if model.logging and cause != LIVING:
            log_event(model, cause, slot, -1, 1.0)
        return cause != LIVING
    else:
        return False


@kernel(inline=False)
def clone(model: Struct, slot: int) -> int:
    """Add a copy of a living individual, of the same age, and give its slot. This is no event.

    Args:
        model: The run.
        slot: A living individual's slot.

    Returns:
        The slot of the copy.

    Example:
        copy = sdk.clone(model, original)
    """
    if not _is_living(model, slot):
        return slot
    _before(model)
    copy = conceive(model, slot, False)
    model.individuals[copy * WIDTH + BIRTH] = model.individuals[slot * WIDTH + BIRTH]
    if ENTERED:
        model.individuals[copy * WIDTH + ENTERED] = model.individuals[slot * WIDTH + ENTERED]
    for held in range(TIMER_COLUMN + FIRST_HELD, TIMER_COLUMN + FIRST_HELD + TIMERS):
        model.individuals[copy * WIDTH + held] = model.individuals[slot * WIDTH + held]
    _after(model, SELECTION, -1)
    return copy


@kernel(inline=False)
def discard(model: Struct, slot: int) -> None:
    """Remove a living individual, with the cause "selection". This is no event.

    Args:
        model: The run.
        slot: A living individual's slot.

    Example:
        sdk.discard(model, slot)
    """
    if _is_living(model, slot):
        _before(model)
        doom(model, slot)
        _after(model, SELECTION, -1)


@kernel
def serve_due(m: Struct) -> None:
    """Meet the earliest due time, or look for those who fall due next."""
    first = queue_first(m.dues)
    if queue_time(m.dues, first) <= m.t:
        expire(m, first)
        return
    m.scanned_until = m.t + m.max_age / _SCANS_PER_LIFE if m.alive > 0 else math.inf
    m.scanned_until = m.scanned_until if m.scanned_until > m.t else math.inf
    for k in range(m.alive):
        if due_time(m, m.living[k]) < m.scanned_until:
            queue_set(m.dues, m.living[k], due_time(m, m.living[k]))
    aim_at_due(m)


@kernel
def _own_range(m: Struct, i: int, a: float, b: float) -> tuple[float, float]:
    lower, upper, least = 0.0, 0.0, 0.0
    for c in range(channel_count(m)):
        if order_of(m, c) == 1:
            m.evaluations += 1
            low, high = raw_range(m, c, i, -1, a, b)
            lower, upper = lower + low, upper + (max(high, 0.0) if high == high else math.inf)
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


@kernel
def enclose(model: Struct, slot: int, end: float) -> bool:
    """Widen the box of traits to hold an individual from now until `end`. Gives whether it had to.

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
    return grew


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
    model.high[BIRTH] = end if model.has_births else -math.inf
    for k in range(model.alive):
        enclose(model, model.living[k], end)
    for c in range(model.channels if model.alive else 0):
        if order_of(model, c) > 0 and not _is_sound(model, c, end):
            _check_everyone(model, c)


@kernel(inline=False)
def needs_own_bounds(model: Struct, end: float) -> bool:
    """After `enclose_all`: whether someone's own rate may go wrong before `end`, which only `own_bound` would find.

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
    for c in range(model.channels if model.alive else 0):
        if order_of(model, c) == 1 and model.features[c] & VARIES and not _is_sound(model, c, end):
            for k in range(model.alive):
                last = max(min(end, due_time(model, model.living[k]) - instant(model)), model.t)
                low, _ = raw_range(model, c, model.living[k], -1, model.t, last)
                doubted, model.doubt = model.doubt != 0, 0
                if doubted or not low >= -model.tolerance:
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
    return high if high >= 0.0 else math.inf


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


@kernel
def is_possible(model: Struct, channel: int) -> bool:
    """False if the event needs a category of the census that has nobody in it.

    Args:
        model: The run.
        channel: The channel's number.

    Returns:
        Whether it could fire.

    Example:
        share = share * drawn if size and sdk.is_possible(model, channel) else 0.0
    """
    return model.x[model.needs[2 * channel]] * model.x[model.needs[2 * channel + 1]] > 0.0


@kernel
def joining_time(model: Struct, slot: int) -> float:
    """When an individual joined the population, or the start of the run.

    Args:
        model: The run.
        slot: A living individual's slot.

    Returns:
        The time.

    Example:
        sdk.set_clock(model, sdk.joining_time(model, work.slot))
    """
    return model.individuals[slot * WIDTH + JOINED]


@kernel
def set_clock(model: Struct, t: float) -> None:
    """With separate lives: put the clock anywhere within the run.

    Args:
        model: The run.
        t: The time.

    Example:
        sdk.set_clock(model, work.clock)
    """
    model.t = t


@kernel
def live_until(model: Struct, slot: int, t: float) -> bool:
    """With separate lives, in place of `advance`. If the run ends first, the individual is retired, and it is False.

    Args:
        model: The run.
        slot: A living individual's slot.
        t: The time.

    Returns:
        Whether the clock reached `t`.

    Example:
        if not sdk.live_until(model, slot, min(proposal, end)):
            return False
    """
    require(model, t >= model.t, MISUSE, NO_EVENT, BACKWARDS, t)
    if unlikely(model.snapshotting):
        for place in range(first_save_from(model, model.t), first_save_from(model, t)):
            snapshot(model, slot, model.save_at[place])
    if t <= model.until:
        model.t = t
        model.proposals += 1
        return True
    model.t = model.until
    record(model, slot, math.nan, LIVING)
    if RESUMABLE:
        leave_individual(model, slot)
    unlist(model, slot)
    model.tallied_alive -= 1
    model.survivors += 1
    return False


@kernel
def end_lives(model: Struct) -> None:
    """With separate lives: say that all are done.

    Args:
        model: The run.

    Example:
        if work.clock >= model.entries_until:
            sdk.end_lives(model)
    """
    model.t, model.reason = model.until, UNTIL
    pause(model)
