"""All that a run's future depends on: writing it out at the end, and taking it up to go on.

A run writes numbers to the table `m.carried`, each beside the part that it belongs to. `_run/carried_state.py` gives
them names. A resumed run reads the same rows from arrays, in which its own begin at `m.carried_starts`.
"""

import math

from pointsim._engine.state.faults import NO_EVENT, is_halted
from pointsim._engine.state.flags import (
    DELAYS,
    ENTERED,
    HISTORIES,
    KERNEL_MARKS,
    MARKS,
    PENDING_WIDTH,
    POPULATION,
    THRESHOLDS,
    TIMER_COLUMN,
    TIMERS,
    TRAITS,
    TRIGGERS,
    WIDTH,
)
from pointsim._engine.state.histories import remember_row
from pointsim._engine.state.past_events import EARLIER, FIRST_MARK, SCALE, TIME
from pointsim._engine.state.pending import is_dropped, pending_count, pending_row, post_at
from pointsim._engine.state.population import (
    BIRTH,
    ENTRY,
    FIRST_HELD,
    FIRST_TRAIT,
    ID,
    PARENT,
    allocate,
    begin_life,
    join,
)
from pointsim._engine.state.primitives import cell_value, trait_value
from pointsim._engine.state.tables import append, get, put
from pointsim._jit.kernels import Floats, Struct, kernel, shifted

CELLS, HELD, INDIVIDUALS, PENDING, PAST, SLIDING = range(6)
PERSON = ("birth", "id", "parent", "entry", "joined")  # then the traits, then whether each trigger holds
RUN = ("end_time", "stop_reason", "events", "next_id", "log_weight", "layer")
END_TIME, STOP_REASON, EVENTS, NEXT_ID, LOG_WEIGHT, LAYER = range(6)


@kernel(inline=False)
def _leave(m: Struct, part: int, value: float) -> None:
    row = append(m, m.carried)
    put(m.carried, row, 0, part)
    put(m.carried, row, 1, value)


@kernel(inline=False)
def leave_individual(m: Struct, i: int) -> None:
    row = shifted(m.individuals, i * WIDTH)
    for value in (row[BIRTH], row[ID], row[PARENT], row[ENTRY], row[ENTERED] if ENTERED else math.nan):
        _leave(m, INDIVIDUALS, value)
    for trait in range(TRAITS):
        _leave(m, INDIVIDUALS, trait_value(m, i, trait, m.t))
    for k in range(TIMERS):
        _leave(m, INDIVIDUALS, row[TIMER_COLUMN + FIRST_HELD + k])


@kernel(inline=False)
def leave_state(m: Struct) -> None:
    for cell in range(m.cells):
        _leave(m, CELLS, cell_value(m, cell, m.t))
    if THRESHOLDS:
        _leave(m, SLIDING, m.layer)
    if TRIGGERS:
        for k in range(m.triggers):
            _leave(m, HELD, 1.0 if m.held[k] else 0.0)
    if POPULATION:
        for k in range(m.alive):
            leave_individual(m, m.living[k])
    if DELAYS:
        for k in range(pending_count(m)):
            row = pending_row(m, k)
            for column in range(0 if is_dropped(m, row) else PENDING_WIDTH):
                _leave(m, PENDING, m.pending[row * PENDING_WIDTH + column])
    if HISTORIES:
        for history in range(HISTORIES):
            for source in range(m.history_first[history + 1] - m.history_first[history]):
                _leave_past(m, history, source)


@kernel
def _leave_past(m: Struct, history: int, source: int) -> None:
    row = m.latest[m.history_first[history] + source]
    while row >= 0:
        for value in (float(history), float(source), get(m.past, row, TIME), get(m.past, row, SCALE)):
            _leave(m, PAST, value)
        for mark in range(KERNEL_MARKS):
            _leave(m, PAST, get(m.past, row, FIRST_MARK + mark))
        row = int(get(m.past, row, EARLIER))


@kernel
def carried_number(m: Struct, column: int) -> float:
    """One of `RUN`."""
    return m.carried_runs[6 * m.row + column]


@kernel
def _rows(m: Struct, part: int) -> tuple[int, int]:
    return m.carried_starts[5 * m.row + part], m.carried_starts[5 * (m.row + 1) + part]


@kernel
def _take_individual(m: Struct, given: Floats) -> None:
    i = allocate(m)
    begin_life(m, i, given[4])
    row = shifted(m.individuals, i * WIDTH)
    row[BIRTH], m.next_id, row[PARENT], row[ENTRY] = given[0], int(given[1]), given[2], given[3]
    for trait in range(TRAITS):
        row[FIRST_TRAIT + trait] = given[5 + trait]
    for k in range(TIMERS):
        row[TIMER_COLUMN + FIRST_HELD + k] = given[5 + TRAITS + k]
    if not is_halted(m):
        join(m, NO_EVENT, i)


@kernel(inline=False)
def take_individuals(m: Struct) -> None:
    """This shard's share of them. They get the slots from 0 on, in order."""
    first, stop = _rows(m, INDIVIDUALS)
    size = stop - first
    for k in range(min(size * m.shard // m.initial_shards, size), min(size * (m.shard + 1) // m.initial_shards, size)):
        _take_individual(m, shifted(m.carried_individuals, (first + k) * (5 + TRAITS + TIMERS)))
    m.next_id = m.initial_individuals = int(carried_number(m, NEXT_ID))


@kernel(inline=False)
def take_state(m: Struct) -> None:
    """All but the cells and the individuals."""
    m.log_weight = carried_number(m, LOG_WEIGHT)
    if THRESHOLDS:
        m.layer = carried_number(m, LAYER)
    if TRIGGERS:
        for k in range(m.triggers):
            m.held[k] = m.carried_held[m.row * m.triggers + k] != 0.0
    if DELAYS:
        for k in range(*_rows(m, PENDING)):
            row = shifted(m.carried_pending, k * (3 + MARKS))  # time, member, slot and marks
            for mark in range(MARKS):
                m.marks[mark] = row[3 + mark]
            post_at(m, int(row[1]), int(row[2]), row[0])
    if HISTORIES:
        for k in range(*_rows(m, PAST)):
            remember_row(m, shifted(m.carried_past, k * (4 + KERNEL_MARKS)))
