"""What a sampler can do with individuals one at a time, and how the core meets their due times."""

import math

from pointsim._engine.carrying import leave_individual
from pointsim._engine.clock import BACKWARDS, NO_SUCH_INDIVIDUAL
from pointsim._engine.conditions import watch
from pointsim._engine.firing import UNTIL, apply, pass_milestone
from pointsim._engine.recording import first_save_to_see, log_event, snapshot, tally
from pointsim._engine.state.faults import MISUSE, NO_EVENT, TOO_MANY, pause, require
from pointsim._engine.state.flags import (
    CHANGES,
    ENTERED,
    FLOWS_SEE_POPULATION,
    LIFETIMES,
    RESUMABLE,
    SEPARATE,
    TIMER_COLUMN,
    TIMERS,
    TIMERS_SEE_POPULATION,
    WIDTH,
)
from pointsim._engine.state.flows import resume_flows, update_flows
from pointsim._engine.state.population import (
    BIRTH,
    DUE,
    FIRST_HELD,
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
from pointsim._engine.timers import first_to_fire, retime_news
from pointsim._jit.intrinsics import unlikely
from pointsim._jit.kernels import Struct, kernel
from pointsim._numerics.queue import queue_first, queue_set, queue_time
from pointsim._numerics.random import below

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
        for place in range(first_save_to_see(model, model.t), first_save_to_see(model, t)):
            snapshot(model, slot, place)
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
