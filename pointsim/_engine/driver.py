"""The loop around a sampler: it begins and ends runs, and fires what is scheduled, triggered or due."""

import math
from typing import Any

from pointsim._engine.clock import aim
from pointsim._engine.conditions import IN_DOUBT, truth
from pointsim._engine.firing import ABSORBED, RUNNING, STOP, UNTIL, apply, begin_counting, pass_milestone
from pointsim._engine.individuals import due_time, expire, serve_due
from pointsim._engine.recording import save_before, tally
from pointsim._engine.state.faults import CASCADE, NO_EVENT, confirm, is_halted, require
from pointsim._engine.state.flags import (
    COUPLED,
    DUES,
    FLOWS,
    HISTORIES,
    LIFETIMES,
    POPULATION,
    SCHEDULED,
    SEPARATE,
    SETUP,
    TRAITS,
    TRIGGERS,
    USER_WINDOWS,
    VARYING,
    VARYING_PROCESS,
    WIDTH,
)
from pointsim._engine.state.flows import begin_flows, resume_flows
from pointsim._engine.state.histories import begin_histories
from pointsim._engine.state.leeway import begin_leeways
from pointsim._engine.state.population import (
    BIRTH,
    DIED_BEFORE,
    ENTRY,
    FIRST_TRAIT,
    LEFT_BEFORE,
    LIVING,
    NOTE,
    PARENT,
    allocate,
    commit,
    forget_news,
    join,
    number,
    record,
    release,
)
from pointsim._engine.state.primitives import make_initial_individual, run_setup
from pointsim._engine.state.resolution import instant
from pointsim._jit.kernels import Struct, kernel, shifted
from pointsim._jit.structs import floats_at, freshly_read
from pointsim._numerics.queue import queue_clear
from pointsim._numerics.random import seed_stream

GO_ON, RESUME, START, DONE = range(4)  # what the sampler is to do next
SUMMARY = ("end_time", "stop_reason", "events", "proposals", "last_event", "saved")
TABLES = ("log", "draws", "records", "changes", "snapshots")
# A unit's summary holds SUMMARY, the sizes of the TABLES, the sampler's counters, and the number of newcomers.
_MOST_ROUNDS = 1000  # firings of each trigger at one instant


@kernel
def _listed(m: Struct, column: int, row: int) -> float:
    """A cell of the table of initial individuals. A column that says nothing has a stride of 0."""
    return floats_at(m.population_table[2 * column])[row * m.population_table[2 * column + 1]]


@kernel
def _found(m: Struct) -> None:
    """Make this shard's share of the initial individuals."""
    m.alive = m.used = m.free_count = m.tallied_alive = 0
    first = min(m.initial_individuals * m.shard // m.initial_shards, m.initial_individuals)
    stop = min(m.initial_individuals * (m.shard + 1) // m.initial_shards, m.initial_individuals)
    m.next_id, m.initial_shift = first, m.records.size - first
    m.newcomer_shift = m.records.size + stop - first - m.initial_individuals
    if DUES:
        queue_clear(m.dues)
        m.due = m.scanned_until = m.t
    recipe = 0
    for row in range(first, stop):
        i, death = allocate(m), math.nan
        at = i * WIDTH
        m.individuals[at + PARENT], m.individuals[at + ENTRY], m.individuals[at + NOTE] = -1.0, math.nan, 0.0
        if m.has_population_table:
            m.individuals[at + BIRTH], death, m.individuals[at + ENTRY] = (
                _listed(m, 0, row),
                _listed(m, 1, row),
                _listed(m, 2, row),
            )
            for trait in range(TRAITS):
                m.individuals[at + FIRST_TRAIT + trait] = _listed(m, 4 + trait, row)
        else:
            while row >= m.recipe_starts[recipe + 1]:
                recipe += 1
            make_initial_individual(m, recipe, row - m.recipe_starts[recipe], i)
        if is_halted(m):
            return
        if math.isnan(death):
            join(m, NO_EVENT, i)
        else:
            number(m, i)
            record(m, i, death, LEFT_BEFORE if _listed(m, 3, row) else DIED_BEFORE)
            release(m, i)
    m.next_id = m.initial_individuals
    forget_news(m)


@kernel
def _begin(m: Struct) -> None:
    run = m.first_run + m.unit
    if SEPARATE:
        run, m.shard = m.first_run + m.unit // m.shards, m.unit % m.shards
        m.entries_from, m.entries_until = m.entry_times[m.shard], m.entry_times[m.shard + 1]
    seed_stream(m.stream, m.key, run, 2 * m.shard)
    m.t, m.due, m.saved, m.next_scheduled, m.drained = m.start, math.inf, 0, 0, False
    m.horizon = min(m.until, m.schedule[0])
    m.log_weight = m.log_weight_slope = 0.0
    m.doubt, m.restart = 0, False
    for cell in range(m.cells):
        m.x[cell] = m.initial[cell]
    for k in range(m.counter_count):
        m.counters[k] = 0
    begin_counting(m)
    if VARYING:
        m.skips, m.skipped_to, m.rest = 0, -math.inf, 0
        for c in range(m.channels + 1):
            m.windows[c] = m.until - m.start
    if USER_WINDOWS:
        for c in range(m.channels):
            m.promised[2 * c + 1] = math.nan
    if VARYING or FLOWS or TRIGGERS:
        begin_leeways(m)
    if HISTORIES:
        begin_histories(m)
    if POPULATION:
        _found(m)
    if FLOWS:
        begin_flows(m)
    if SETUP:
        run_setup(m)
        if POPULATION:
            commit(m, NO_EVENT)
        if COUPLED:
            resume_flows(m)
    if TRIGGERS:
        for k in range(m.triggers):
            m.held[k] = not m.at_start[k] and truth(m, k, m.t) == 1
    if SEPARATE:
        for column in range(m.shown):
            m.tallied[column] = m.initial[m.shown_cells[column]] if m.shard else 0.0
        tally(m)


@kernel
def _finish(m: Struct) -> None:
    end = m.t
    _serve_all_due(m)
    if SEPARATE:
        m.saved = m.saves
    else:
        save_before(m, math.nextafter(end, math.inf))
        m.t = end
        if POPULATION:
            for k in range(m.alive if m.keep else 0):
                record(m, m.living[k], math.nan, LIVING)
    out = shifted(m.summary, m.unit * (12 + m.counter_count))
    out[0], out[1], out[2], out[3], out[4], out[5] = end, m.reason, m.events, m.proposals, m.last_event, m.saved
    out[6], out[7], out[8], out[9], out[10] = m.log.size, m.draws.size, m.records.size, m.changes.size, m.snapshots.size
    for k in range(m.counter_count):
        out[11 + k] = m.counters[k]
    if POPULATION:
        out[11 + m.counter_count] = m.next_id - m.initial_individuals
    m.unit += 1


@kernel
def _serve_all_due(m: Struct) -> None:
    """For when the sampler need not hear of each, since it starts afresh or is done."""
    if DUES:
        while m.due <= m.t and not is_halted(m):
            serve_due(m)
    elif LIFETIMES and not SEPARATE:
        for k in range(m.alive - 1, -1, -1):
            if due_time(m, m.living[k]) <= m.t:
                expire(m, m.living[k])


@kernel
def _intervene(m: Struct, c: int) -> None:
    apply(m, c, -1, -1)
    _serve_all_due(m)
    m.extra_work += 1
    pass_milestone(m)
    m.drained = False


@kernel
def _fire_triggers(m: Struct) -> bool:
    """Fire the first condition that has turned true, and look again from the top. `stop` is the last of them."""
    fired, k = 0, 0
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
            _intervene(m, c)
            m.held[k] &= not m.put_off
            for other in range(m.triggers):  # one that has turned false can turn true again at this same instant
                m.held[other] = m.held[other] and truth(m, other, m.t) != 0
            fired, k = fired + 1, 0
            require(m, fired <= _MOST_ROUNDS * m.triggers, CASCADE, c, 0.0, 0.0)
    for k in range(m.triggers if m.reason == RUNNING and m.t + instant(m) < m.horizon else 0):
        if truth(m, k, m.t) == IN_DOUBT and truth(m, k, m.t + instant(m)) == IN_DOUBT:
            confirm(m)
    m.doubt = 0
    return fired > 0


@kernel
def _serve(m: Struct) -> int:
    """Do what is due now. Individuals who fall due are met one a turn, so that the sampler hears of each."""
    todo = RESUME if m.interrupted else GO_ON
    if POPULATION:
        forget_news(m)
    if DUES and m.due <= m.t and m.reason == RUNNING:
        serve_due(m)
        todo = RESUME
        if m.due <= m.t:
            return todo
    if SCHEDULED:
        if m.schedule[m.next_scheduled] <= m.t and m.reason == RUNNING:
            _serve_all_due(m)
        while m.schedule[m.next_scheduled] <= m.t and m.reason == RUNNING and m.fault == 0:
            _intervene(m, m.scheduled[m.next_scheduled])
            m.next_scheduled += 1
            todo = START
        m.horizon = min(m.until, m.schedule[m.next_scheduled])
    if TRIGGERS and m.reason == RUNNING and _fire_triggers(m):
        todo = START
    if not SEPARATE and m.reason == RUNNING and m.until <= m.t < m.due:
        idle = m.drained and not VARYING_PROCESS and (m.alive == 0 or not (VARYING or DUES))
        m.reason = ABSORBED if idle else UNTIL
    todo, m.restart = START if m.restart else todo, False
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
            _begin(m)
        todo = _serve(m) if m.fault == 0 else DONE
        if m.fault == 0 and m.reason == RUNNING:
            m.paused = m.interrupted = m.changing = False
            aim(m)
            return START if fresh else todo
        if m.fault == 0:
            _finish(m)
            m.between_runs = True
    return DONE


@kernel
def drive(m: Struct, work: Struct, start: Any, resume: Any, step: Any) -> None:
    """Run a compiled sampler on the units from `m.unit` to `m.last_unit`."""
    while True:
        todo = handle_due_events(m)
        if todo == DONE:
            return
        if todo == START:
            start(m, work)
        elif todo == RESUME:
            resume(m, work)
        while not (m.paused | (freshly_read(m.cancel) != 0)):
            step(m, work)
