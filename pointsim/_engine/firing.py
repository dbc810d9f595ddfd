"""Firing an event: its effect, its row in the log, and the limits and triggers that it may reach."""

import math

import numpy as np

from pointsim._engine.clock import NO_SUCH_CHANNEL, NO_SUCH_NUMBER, NOT_REAL
from pointsim._engine.conditions import watch
from pointsim._engine.rates import DISTURBS, RETIMES, channel_count, own_rate, partners_rate, rate
from pointsim._engine.recording import log_event, tally
from pointsim._engine.state.checked_access import blame_change
from pointsim._engine.state.faults import EXPLODES, MISUSE, NO_EVENT, NOBODY, TOO_MANY, VALUE, pause, require
from pointsim._engine.state.flags import (
    COUPLED,
    DELAYS,
    DUES,
    INDIVIDUAL_RATES,
    MARKS,
    PAIRS,
    POPULATION,
    SEPARATE,
    TIMERS,
    TRIGGERS,
)
from pointsim._engine.state.flows import resume_flows, update_flows
from pointsim._engine.state.population import commit, forget_news
from pointsim._engine.state.primitives import effect, order_of, post_delays
from pointsim._engine.state.resolution import EPSILON
from pointsim._engine.state.tables import FORESIGHT, grow
from pointsim._engine.timers import retime_news
from pointsim._jit.intrinsics import unlikely
from pointsim._jit.kernels import Struct, kernel
from pointsim._numerics.random import below, uniform

STOP_REASONS = ("until", "stop", "max_events", "absorbed")
RUNNING, UNTIL, STOP, MAX_EVENTS, ABSORBED = range(-1, 4)
_SHRINKING, _DOUBLINGS = 0.8, 6  # an explosion: so many doublings of the events, each this much quicker than the last
_MANY, _SPACINGS = 4096, 4.0  # the clock is too coarse for so many events, with a mean wait of under so many floats


@kernel(inline=False)
def _befall_nobody(m: Struct, c: int) -> None:
    """An event with no rate then does nothing, but is in the log."""
    if require(m, c >= m.channels, NOBODY, c, 0.0, 0.0) and m.logging:
        for mark in range(MARKS):
            m.marks[mark] = math.nan
        log_event(m, c, -1, -1, 1.0)


@kernel
def apply(m: Struct, c: int, i: int, j: int) -> None:
    """Run any member's effect now. If it needs someone at random, `i` is negative."""
    if POPULATION:
        forget_news(m)
        if i < 0 and m.picks[c]:
            if m.alive == 0:
                _befall_nobody(m, c)
                return
            i = m.living[below(m.stream, m.alive)]
    if COUPLED and m.features[c] & DISTURBS:
        update_flows(m)
    effect(m, c, i, j)
    if POPULATION:
        commit(m, c)
    if COUPLED and m.features[c] & DISTURBS:
        resume_flows(m)
    if TIMERS:
        retime_news(m, i, (m.features[c] & RETIMES) != 0)
        if not DUES and m.features[c] & RETIMES:  # the sampler keeps the due times, and must read them again
            m.restart = True
            pause(m)
    if DELAYS:
        post_delays(m, c, i)
    if unlikely(m.logging):
        log_event(m, c, i, j, 1.0)
    if SEPARATE:
        tally(m)


@kernel(inline=False)
def pass_milestone(m: Struct) -> None:
    """Check the limits. This happens each time the work done has doubled.

    If the doublings come ever faster, so that they would all be over before the horizon, the process may explode.
    Python then looks into it, well before the limit itself is reached.
    """
    work = m.events + m.extra_work
    if m.events >= m.max_events:
        m.reason, m.changing = MAX_EVENTS, True
        pause(m)
    require(m, work <= m.event_limit, TOO_MANY, NO_EVENT, 0.0, 0.0)
    if work >= m.doubling:
        took = m.t - m.doubled_at
        m.coarse |= not SEPARATE and work >= _MANY and 0.0 < took < _SPACINGS * EPSILON * abs(m.t) * 0.5 * work
        m.quickening = m.quickening + 1 if took <= _SHRINKING * m.doubling_took else 0
        m.doubling, m.doubled_at, m.doubling_took = 2 * work, m.t, took
        hopeless = m.quickening >= _DOUBLINGS and m.t + took / (1.0 - _SHRINKING) < m.horizon
        if hopeless and 2 * min(work, m.events) >= m.foresight and grow(m, FORESIGHT):
            require(m, not m.explodes, EXPLODES, NO_EVENT, work, 0.0)
    m.milestone = min(m.max_events, min(m.doubling, m.event_limit + 1) - m.extra_work)


@kernel
def _count(m: Struct, events: int) -> None:
    m.events += events
    m.last_event = max(m.t, m.last_event) if SEPARATE else m.t
    if unlikely(m.events >= m.milestone):
        pass_milestone(m)
    if TRIGGERS:
        watch(m)


@kernel
def _is_channel(m: Struct, c: int) -> bool:
    return require(m, (c >= 0) & (c < channel_count(m)), MISUSE, NO_EVENT, NO_SUCH_CHANNEL, c)


@kernel(inline=False)
def _weighted_pick(m: Struct, c: int, first: int) -> int:
    """Someone in proportion to their rate: as the partner of `first`, or as `self` if that is negative."""
    level, chosen = uniform(m.stream) * (rate(m, c) if first < 0 else partners_rate(m, c, first)), -1
    for k in range(m.alive):
        share = partners_rate(m, c, m.living[k]) if first < 0 else own_rate(m, c, first, m.living[k])
        chosen = m.living[k] if share > 0.0 else chosen
        level -= share
        if level < 0.0:
            break
    require(m, chosen >= 0, NOBODY, c, 0.0, 0.0)
    return chosen


@kernel
def fire_for(model: Struct, channel: int, first: int, second: int) -> None:
    """Fire a channel now for the individuals in two slots. A partner left as -1 is drawn in proportion to its rate.

    Args:
        model: The run.
        channel: The channel's number.
        first, second: The slots of `self` and `other`, or -1.

    Example:
        sdk.fire_for(model, channel, slot, -1)
    """
    if PAIRS and second < 0 and order_of(model, channel) == 2:
        second = _weighted_pick(model, channel, first)
        if second < 0:
            return
    apply(model, channel, first, second)
    _count(model, 1)


@kernel
def fire(model: Struct, channel: int) -> None:
    """Fire a channel now. If its event is of individuals, they are drawn in proportion to their rates.

    Args:
        model: The run.
        channel: The channel's number.

    Example:
        if sdk.accepts(model, channel, work.lower[channel], work.upper[channel]):
            sdk.fire(model, channel)
    """
    first = -1
    if not _is_channel(model, channel):
        return
    if INDIVIDUAL_RATES and order_of(model, channel) > 0:
        first = _weighted_pick(model, channel, -1)
        if first < 0:
            return
    fire_for(model, channel, first, -1)


@kernel
def _change(m: Struct, c: int, times: float) -> None:
    if COUPLED and m.features[c] & DISTURBS:
        update_flows(m)
    for k in range(m.change_starts[c], m.change_starts[c + 1]):
        m.x[m.change_cells[k]] += times * m.change_amounts[k]
    if COUPLED and m.features[c] & DISTURBS:
        resume_flows(m)


@kernel
def add_change(model: Struct, channel: int, extent: float) -> None:
    """Add any real multiple of a channel's fixed change, to a process from `as_amounts`. No event is counted.

    Args:
        model: The run.
        channel: The channel's number.
        extent: The multiple.

    Example:
        add_change(model, channel, extent)
    """
    if extent == 0.0 or not _is_channel(model, channel):
        return
    for k in range(model.change_starts[channel], model.change_starts[channel + 1]):
        is_real = (abs(extent) < math.inf) & (not model.is_count[model.change_cells[k]])
        if not require(model, is_real, MISUSE, NO_EVENT, NOT_REAL, extent):
            return
    _change(model, channel, extent)
    if TRIGGERS:
        watch(model)


@kernel
def fire_many(model: Struct, channel: int, times: float) -> None:
    """Fire a channel of fixed effect a whole number of times at once. Limits count this once.

    Counts may pass below zero until `check_counts`, so that the channels of one leap can fire in any order.

    Args:
        model: The run.
        channel: The channel's number.
        times: The number of firings, from 0 up.

    Example:
        sdk.fire_many(model, channel, times[channel])
    """
    if times == 0.0 or not _is_channel(model, channel):
        return
    if not require(model, (times > 0.0) & (times == np.floor(times)), MISUSE, NO_EVENT, NO_SUCH_NUMBER, times):
        return
    _change(model, channel, times)
    if unlikely(model.logging):
        log_event(model, channel, -1, -1, times)
    events = int(min(times, 2.0**53))
    model.extra_work -= events - 1
    model.milestone = min(model.milestone + events - 1, model.max_events)
    _count(model, events)


@kernel
def check_counts(model: Struct, channel: int) -> None:
    """End the run with an error if a count or an amount that this channel changes is below zero, or too large.

    Args:
        model: The run.
        channel: The channel's number.

    Example:
        sdk.check_counts(model, channel)
    """
    blame_change(model, channel)
    for k in range(model.change_starts[channel], model.change_starts[channel + 1]):
        cell = model.change_cells[k]
        require(model, not (model.is_amount[cell] and model.x[cell] < 0.0), VALUE, channel, cell, model.x[cell])


@kernel
def begin_counting(m: Struct) -> None:
    m.events = m.proposals = m.extra_work = m.quickening = 0
    m.fired_at, m.last_delayed = -math.inf, -1
    m.last_event, m.reason = -math.inf, MAX_EVENTS if m.max_events == 0 else RUNNING
    m.doubling, m.doubled_at, m.doubling_took = 128, m.t, math.inf
    m.milestone = min(m.max_events, m.doubling, m.event_limit + 1)
