"""The start of a run: its stream, its own values if it has any, and its first state."""

import math

from pointsim._engine.carrying import END_TIME, EVENTS, STOP_REASON, carried_number, take_individuals, take_state
from pointsim._engine.conditions import truth
from pointsim._engine.firing import ABSORBED, UNTIL, begin_counting
from pointsim._engine.recording import initial_value, tally
from pointsim._engine.state.faults import NO_EVENT, is_halted
from pointsim._engine.state.flags import (
    COUPLED,
    DELAYS,
    DUES,
    FLOWS,
    HISTORIES,
    POPULATION,
    RESUMED,
    SEPARATE,
    SETUP,
    TIMERS,
    TRAITS,
    TRIGGERS,
    USER_WINDOWS,
    VARYING,
    WIDTH,
)
from pointsim._engine.state.flows import begin_flows, resume_flows
from pointsim._engine.state.histories import begin_histories
from pointsim._engine.state.leeway import begin_leeways
from pointsim._engine.state.pending import clear_pending
from pointsim._engine.state.population import (
    BIRTH,
    DIED_BEFORE,
    ENTRY,
    FIRST_TRAIT,
    LEFT_BEFORE,
    PARENT,
    allocate,
    begin_life,
    commit,
    forget_news,
    join,
    number,
    record,
    release,
)
from pointsim._engine.state.primitives import make_initial_individual, run_setup
from pointsim._engine.timers import retime_all
from pointsim._jit.intrinsics import floats_at
from pointsim._jit.kernels import Struct, kernel, shifted
from pointsim._numerics.queue import queue_clear
from pointsim._numerics.random import seed_stream


@kernel
def _listed(m: Struct, column: int, row: int) -> float:
    """A cell of the table of initial individuals. A column that says nothing has a stride of 0."""
    return floats_at(m.population_table[2 * column])[row * m.population_table[2 * column + 1]]


@kernel
def _found(m: Struct) -> None:
    """Make this shard's share of the initial individuals."""
    first = min(m.initial_individuals * m.shard // m.initial_shards, m.initial_individuals)
    stop = min(m.initial_individuals * (m.shard + 1) // m.initial_shards, m.initial_individuals)
    m.next_id, m.initial_shift = first, m.records.size - first
    m.newcomer_shift = m.records.size + stop - first - m.initial_individuals
    recipe = 0
    for row in range(first, stop):
        i, death = allocate(m), math.nan
        at = i * WIDTH
        m.individuals[at + PARENT], m.individuals[at + ENTRY] = -1.0, math.nan
        if m.has_population_table:
            m.individuals[at + BIRTH], death, entry = _listed(m, 0, row), _listed(m, 1, row), _listed(m, 2, row)
            m.individuals[at + ENTRY] = entry
            begin_life(m, i, m.t if math.isnan(entry) else entry)
            for trait in range(TRAITS):
                m.individuals[at + FIRST_TRAIT + trait] = _listed(m, 4 + trait, row)
        else:
            while row >= m.recipe_starts[recipe + 1]:
                recipe += 1
            begin_life(m, i, m.t)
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


@kernel
def _begin_population(m: Struct) -> None:
    m.alive = m.used = m.free_count = m.tallied_alive = m.survivors = 0
    if DUES:
        queue_clear(m.dues)
        m.due = m.scanned_until = m.t
    if RESUMED:
        take_individuals(m)
    else:
        _found(m)
    forget_news(m)


@kernel
def take_own_values(m: Struct) -> None:
    """A row of `m.own_values` holds some parameters, then some constants of mass action, then some initial cells."""
    row, places = shifted(m.own_values, m.row // m.runs_a_row * m.own_width), m.own_places
    for k in range(m.own_parameters):
        m.p[places[k]] = row[k]
    for k in range(m.own_parameters, m.own_parameters + m.own_constants):
        m.coefficients[places[k]] = row[k]
    for k in range(m.own_parameters + m.own_constants, m.own_width):
        m.initial[places[k]] = row[k]
    if HISTORIES:
        for history in range(HISTORIES):
            m.supports[history] = 0.0


@kernel
def _begin_counting(m: Struct) -> None:
    for k in range(m.counter_count):
        m.counters[k] = 0
    if RESUMED:
        m.max_events = m.most_events - int(carried_number(m, EVENTS))
    begin_counting(m)
    if RESUMED:
        reason = int(carried_number(m, STOP_REASON))
        if reason != UNTIL and reason != ABSORBED:  # a run that has stopped stays so
            m.reason, m.t = reason, carried_number(m, END_TIME)


@kernel
def begin_run(m: Struct) -> None:
    m.row = m.unit
    if SEPARATE:
        m.row, m.shard = m.unit // m.shards, m.unit % m.shards
        m.entries_from, m.entries_until = m.entry_times[m.shard], m.entry_times[m.shard + 1]
    seed_stream(m.stream, m.key, m.first_run + (m.row % m.runs_a_row if m.same_streams else m.row), 2 * m.shard)
    m.t, m.due, m.saved, m.next_scheduled, m.drained = m.start, math.inf, 0, 0, False
    m.horizon = min(m.until, m.schedule[0])
    m.log_weight = m.log_weight_slope = 0.0
    m.doubt, m.restart = 0, False
    if m.own_width:
        take_own_values(m)
    for cell in range(m.cells):
        m.x[cell] = initial_value(m, cell)
    _begin_counting(m)
    if VARYING:
        m.skips, m.skipped_to, m.rest = 0, -math.inf, 0
        for c in range(m.channels + 1):
            m.windows[c] = m.until - m.start
    if USER_WINDOWS:
        for c in range(m.channels):
            m.promised[2 * c + 1] = math.nan
    if VARYING or FLOWS or TRIGGERS or TIMERS:
        begin_leeways(m)
    if DELAYS:
        clear_pending(m)
    if HISTORIES:
        begin_histories(m)
    if POPULATION:
        _begin_population(m)
    if FLOWS:
        begin_flows(m)
    if RESUMED:
        take_state(m)
    else:
        _set_up(m)
    if TIMERS:
        retime_all(m)
    if SEPARATE:
        for column in range(m.shown):
            m.tallied[column] = initial_value(m, m.shown_cells[column]) if m.shard else 0.0
        tally(m)


@kernel
def _set_up(m: Struct) -> None:
    if SETUP:
        run_setup(m)
        if POPULATION:
            commit(m, NO_EVENT)
        if COUPLED:
            resume_flows(m)
    if TRIGGERS:
        for k in range(m.triggers):
            m.held[k] = not m.at_start[k] and truth(m, k, m.t) == 1
