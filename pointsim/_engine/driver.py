"""The loop around a sampler: it begins and ends runs, and fires what is scheduled, delayed, triggered or due."""

import math
from typing import Any

from pointsim._engine.beginning import begin_run
from pointsim._engine.carrying import leave_state
from pointsim._engine.clock import aim
from pointsim._engine.conditions import IN_DOUBT, truth
from pointsim._engine.firing import ABSORBED, RUNNING, STOP, UNTIL, apply, pass_milestone
from pointsim._engine.individuals import due_time, expire, serve_due
from pointsim._engine.recording import save_before, save_final
from pointsim._engine.state.faults import CASCADE, confirm, is_halted, require
from pointsim._engine.state.flags import (
    DELAYS,
    DUES,
    LIFETIMES,
    POPULATION,
    RESUMABLE,
    SCHEDULED,
    SEPARATE,
    TIMERS,
    TRIGGERS,
    VARYING,
    VARYING_PROCESS,
)
from pointsim._engine.state.pending import take_first
from pointsim._engine.state.population import LIVING, forget_news, record
from pointsim._engine.state.resolution import instant
from pointsim._jit.intrinsics import freshly_read, unlikely
from pointsim._jit.kernels import Struct, kernel, shifted

GO_ON, RESUME, START, DONE, AFTER_EVENT = range(5)  # what the sampler is to do next
SUMMARY = ("end_time", "stop_reason", "events", "proposals", "last_event", "saved")
TABLES = ("log", "draws", "records", "changes", "snapshots", "carried")
# A unit's summary holds SUMMARY, the sizes of the TABLES, the sampler's counters, and the number of newcomers.
_MOST_ROUNDS = 1000  # firings of each trigger at one instant


@kernel
def write_summary(m: Struct) -> None:
    out = shifted(m.summary, m.unit * (13 + m.counter_count))
    out[0], out[1], out[2], out[3], out[4], out[5] = m.t, m.reason, m.events, m.proposals, m.last_event, m.saved
    out[6], out[7], out[8], out[9], out[10] = m.log.size, m.draws.size, m.records.size, m.changes.size, m.snapshots.size
    out[11] = m.carried.size
    for k in range(m.counter_count):
        out[12 + k] = m.counters[k]
    out[12 + m.counter_count] = m.next_id - m.initial_individuals if POPULATION else 0


@kernel
def finish_run(m: Struct) -> None:
    end = m.t
    if not TIMERS or m.reason == UNTIL or m.reason == ABSORBED:
        _serve_all_due(m)
    if SEPARATE:
        m.saved = m.saves
    else:
        late = instant(m) / 16 if TRIGGERS and m.reason == STOP else 0.0  # rounding may bring a stop before its save
        save_before(m, math.nextafter(end + late, math.inf))
        m.t = end
        if POPULATION:
            for k in range(m.alive if m.keep else 0):
                record(m, m.living[k], math.nan, LIVING)
    save_final(m)
    if RESUMABLE:
        leave_state(m)
    write_summary(m)


@kernel
def _serve_all_due(m: Struct) -> None:
    """For when the sampler need not hear of each, since it starts afresh or is done."""
    if DUES:
        while m.due <= m.t and not is_halted(m):
            serve_due(m)
    elif LIFETIMES and not SEPARATE:
        again = True
        while again and not is_halted(m):
            again = False
            for k in range(m.alive - 1, -1, -1):
                if k < m.alive and due_time(m, m.living[k]) <= m.t:
                    expire(m, m.living[k])
                    again = TIMERS > 0


@kernel
def _fire(m: Struct, c: int, i: int) -> None:
    apply(m, c, i, -1)
    m.extra_work, m.milestone, m.drained = m.extra_work + 1, m.milestone - 1, False
    if not DELAYS or unlikely(m.events >= m.milestone):
        pass_milestone(m)


@kernel
def _fire_delayed(m: Struct) -> None:
    c, i = take_first(m)
    if c >= 0:
        _fire(m, c, i)
        m.core_event = m.last_delayed = c


@kernel
def _serve_all_delayed(m: Struct) -> None:
    """Each with the due times that it brings on."""
    _serve_all_due(m)
    if DELAYS:
        while m.delayed <= m.t and m.reason == RUNNING and not is_halted(m):
            _fire_delayed(m)
            _serve_all_due(m)


@kernel
def _forget_lapsed(m: Struct) -> None:
    """A condition that has turned false can turn true again at this same instant."""
    for k in range(m.triggers):
        m.held[k] = m.held[k] and truth(m, k, m.t) != 0


@kernel
def _fire_triggers(m: Struct) -> bool:
    """Fire the first condition that has turned true, and look again from the top. `stop` is the last of them."""
    fired, k, m.last_delayed = 0, 0, -1
    while k < m.triggers and m.fault == 0:
        c, was = m.channels + k, m.held[k]
        now = truth(m, k, m.t)
        m.held[k] = was if now == IN_DOUBT else now == 1
        if was or not m.held[k]:
            k += 1
        elif c == m.stop_member:
            m.reason, k = STOP, m.triggers
        else:
            m.put_off = False
            _forget_lapsed(m)  # the later conditions, which this event may turn true again
            _fire(m, c, -1)
            _serve_all_due(m)
            m.held[k] &= not m.put_off
            _forget_lapsed(m)
            if DELAYS and m.delayed <= m.t:
                _serve_all_delayed(m)
                _forget_lapsed(m)
            fired, k = fired + 1, 0
            require(m, fired <= _MOST_ROUNDS * m.triggers, CASCADE, c, m.last_delayed, 0.0)
    for k in range(m.triggers if m.reason == RUNNING and m.t + instant(m) < m.horizon else 0):
        if truth(m, k, m.t) == IN_DOUBT and truth(m, k, m.t + instant(m)) == IN_DOUBT:
            confirm(m)
    m.doubt = 0
    return fired > 0


@kernel
def _fire_scheduled(m: Struct) -> bool:
    is_due = m.schedule[m.next_scheduled] <= m.t and m.reason == RUNNING
    if is_due:
        _serve_all_due(m)
    while m.schedule[m.next_scheduled] <= m.t and m.reason == RUNNING and m.fault == 0:
        m.next_scheduled += 1
        _fire(m, m.scheduled[m.next_scheduled - 1], -1)
        _serve_all_due(m)
    m.horizon = min(m.until, m.schedule[m.next_scheduled])
    return is_due


@kernel
def _serve(m: Struct) -> int:
    """Do what is due now. Individuals and delayed events are met one a turn, so that the sampler hears of each."""
    todo, m.core_event, has_acted = RESUME if m.interrupted else GO_ON, -1, False
    if POPULATION:
        forget_news(m)
    if DUES and m.due <= m.t and m.reason == RUNNING:
        serve_due(m)
        todo, has_acted = AFTER_EVENT if TIMERS and m.core_event >= 0 else RESUME, True
        if m.due <= m.t and (todo == RESUME or m.follows_events):
            return todo
        _serve_all_due(m)
    if SCHEDULED and _fire_scheduled(m):
        todo, has_acted = START, True
    if DELAYS and m.delayed <= m.t and m.reason == RUNNING:
        if has_acted or not m.follows_events:
            todo = START
            _serve_all_delayed(m)
        else:
            _fire_delayed(m)
            todo = AFTER_EVENT if m.core_event >= 0 else todo
            if min(m.delayed, m.due) <= m.t:
                return todo
    if TRIGGERS and m.reason == RUNNING and _fire_triggers(m):
        todo = START
    if not SEPARATE and m.reason == RUNNING and m.until <= m.t < m.due:
        idle = m.drained and not VARYING_PROCESS and (m.alive == 0 or not (VARYING or DUES))
        m.reason = ABSORBED if idle and not (DELAYS and m.delayed < math.inf) else UNTIL
    is_afresh = m.restart or (todo == AFTER_EVENT and not m.follows_events)
    todo, m.restart = START if is_afresh else todo, False
    return todo


@kernel(inline=False)
def handle_due_events(m: Struct) -> int:
    """Take the core's turn, and say what the sampler is to do next."""
    while not is_halted(m):
        fresh = m.between_runs
        if fresh:
            if m.unit == m.last_unit:
                break
            m.between_runs = False
            begin_run(m)
        todo = _serve(m) if m.fault == 0 else DONE
        if m.fault == 0 and m.reason == RUNNING:
            m.paused = m.interrupted = m.changing = False
            aim(m)
            return START if fresh else todo
        if m.fault == 0:
            finish_run(m)
            m.unit, m.between_runs = m.unit + (m.fault == 0), True
    return DONE


@kernel
def drive(m: Struct, work: Struct, start: Any, resume: Any, step: Any, after_core_event: Any) -> None:
    """Run a compiled sampler on the units from `m.unit` to `m.last_unit`."""
    while True:
        todo = handle_due_events(m)
        if todo == DONE:
            return
        if todo == START:
            start(m, work)
        elif todo == RESUME:
            resume(m, work)
        elif (DELAYS or TIMERS) and todo == AFTER_EVENT:
            after_core_event(m, work)
        while not (m.paused | (freshly_read(m.cancel) != 0)):
            step(m, work)
