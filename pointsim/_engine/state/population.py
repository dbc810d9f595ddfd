"""The living individuals. Each has a slot, a row of `m.individuals`, which is used again after its death.

An effect only notes who is born, changed and gone. `commit` then applies that, and leaves the three lists for the
sampler to read.
"""

import math

import numpy as np

from pointsim._analysis.layout import FIRST_CELL
from pointsim._engine.state.faults import AGE, TRAIT, require
from pointsim._engine.state.flags import (
    CENSUS,
    CHANGES,
    DELAYS,
    DUES,
    ENTERED,
    LIFETIMES,
    MOVING,
    RESUMED,
    TIMER_COLUMN,
    TIMERS,
    TRAITS,
    WIDTH,
)
from pointsim._engine.state.primitives import at_boundary, check_traits, check_types, plan_motion, trait_value
from pointsim._engine.state.resolution import as_due, rounding
from pointsim._engine.state.tables import INDIVIDUALS, append, grow, put
from pointsim._jit.intrinsics import unlikely
from pointsim._jit.kernels import Struct, kernel
from pointsim._numerics.queue import queue_first, queue_set, queue_time

BIRTH, ID, PARENT, ENTRY, JOINED, PLACE, NOTE, DUE, FIRST_TRAIT = range(9)  # the columns of a row
PLANNED, FIRST_HELD = range(2)  # from TIMER_COLUMN: when it is due but for its triggers, and whether each of them holds
UNSEEN = -1.0  # in place of that, until a newcomer's triggers have been looked at
_CHANGED, _DOOMED = 1.0, 2.0  # in NOTE, which is otherwise 0

RECORD_COLUMNS = ("birth", "death", "entry", "cause", "parent", "id")  # then the traits
LIVING, MAX_AGE, BOUNDARY, SELECTION, LEFT_BEFORE, DIED_BEFORE = range(-1, -7, -1)  # causes that are no event
KEEP_NONE, KEEP_LIVING, KEEP_ALL = range(3)


@kernel
def check_trait(m: Struct, c: int, trait: int, value: float, whole: bool, low: float, high: float) -> bool:
    good = (low <= value) & (value <= high) & (abs(value) < math.inf) & ((value == np.floor(value)) | (not whole))
    return require(m, good, TRAIT, c, trait, value)


@kernel
def allocate(m: Struct) -> int:
    """A slot that nobody has. The last is kept spare, to write over when there is no more room."""
    if m.free_count > 0:
        m.free_count -= 1
        return m.free[m.free_count]
    if unlikely(m.used + 1 == m.room) and not grow(m, INDIVIDUALS):
        return m.used
    m.used += 1
    return m.used - 1


@kernel
def release(m: Struct, i: int) -> None:
    m.free[m.free_count] = i
    m.free_count += 1


@kernel
def has_slot(m: Struct, i: int) -> bool:
    """Whether someone lives in a slot that has been used."""
    place = int(m.individuals[i * WIDTH + PLACE])
    return place < m.alive and m.living[place] == i


@kernel
def begin_life(m: Struct, i: int, entered: float) -> None:
    m.individuals[i * WIDTH + NOTE] = 0.0
    if ENTERED:
        m.individuals[i * WIDTH + ENTERED] = entered
    for k in range(TIMERS):
        m.individuals[i * WIDTH + TIMER_COLUMN + FIRST_HELD + k] = UNSEEN


@kernel
def conceive(m: Struct, parent: int, entrant: bool) -> int:
    """The slot of a newborn, with its parent's traits if it has one."""
    i = allocate(m)
    row = i * WIDTH
    m.individuals[row + BIRTH] = m.t
    begin_life(m, i, m.t)
    m.individuals[row + ENTRY] = m.t if entrant else math.nan
    m.individuals[row + PARENT] = m.individuals[parent * WIDTH + ID] if parent >= 0 else -1.0
    for trait in range(TRAITS):
        m.individuals[row + FIRST_TRAIT + trait] = trait_value(m, parent, trait, m.t) if parent >= 0 else math.nan
    if m.fault == 0:
        m.born[m.born_count] = i
        m.born_count += 1
    return i


@kernel
def cancel_birth(m: Struct, i: int) -> None:
    m.individuals[i * WIDTH + NOTE] = _DOOMED


@kernel
def doom(m: Struct, i: int) -> None:
    if m.individuals[i * WIDTH + NOTE] < _DOOMED:
        m.individuals[i * WIDTH + NOTE] = _DOOMED
        m.gone[m.gone_count] = i
        m.gone_count += 1


@kernel
def touch(m: Struct, i: int) -> None:
    """Note that an individual is about to change, and bring its moving traits up to the present."""
    if m.individuals[i * WIDTH + NOTE] == 0.0:
        m.individuals[i * WIDTH + NOTE] = _CHANGED
        m.changed[m.changed_count] = i
        m.changed_count += 1
    if MOVING:
        for trait in range(TRAITS):
            m.individuals[i * WIDTH + FIRST_TRAIT + trait] = trait_value(m, i, trait, m.t)
        for k in range(m.plan_count):
            m.individuals[i * WIDTH + m.plans[k]] = m.t


@kernel(inline=False)
def _log_change(m: Struct, c: int, i: int, trait: int, old: float, new: float) -> None:
    row = append(m, m.changes)
    for column, value in enumerate((m.t, m.individuals[i * WIDTH + ID], float(c), float(trait), old, new)):
        put(m.changes, row, column, value)


@kernel
def set_trait(m: Struct, c: int, i: int, trait: int, value: float) -> None:
    touch(m, i)
    old = m.individuals[i * WIDTH + FIRST_TRAIT + trait]
    if CENSUS and FIRST_TRAIT + trait == CENSUS:
        value = value if check_trait(m, c, trait, value, True, 0.0, m.categories - 1) else old
        m.x[FIRST_CELL + int(old)] -= 1.0
        m.x[FIRST_CELL + int(value)] += 1.0
    m.individuals[i * WIDTH + FIRST_TRAIT + trait] = value
    if m.keep == KEEP_ALL and value != old:
        _log_change(m, c, i, trait, old, value)


@kernel
def aim_at_due(m: Struct) -> None:
    m.due = min(queue_time(m.dues, queue_first(m.dues)), m.scanned_until)
    m.barrier = min(m.horizon, m.due, m.delayed) if DELAYS else min(m.horizon, m.due)
    m.next = min(m.next, m.barrier)


@kernel
def set_due(m: Struct, i: int, old: float, new: float) -> None:
    """The queue holds only those due before `scanned_until`: most die of something else and never enter it."""
    m.individuals[i * WIDTH + DUE] = new
    if DUES and min(old, new) < m.scanned_until:
        queue_set(m.dues, i, new if new < m.scanned_until else math.inf)
        aim_at_due(m)


@kernel
def _plan(m: Struct, i: int, old: float) -> None:
    if LIFETIMES:
        due = min(as_due(m, m.individuals[i * WIDTH + BIRTH] + m.max_age), plan_motion(m, i))
        if TIMERS:
            m.individuals[i * WIDTH + TIMER_COLUMN + PLANNED] = due
        set_due(m, i, old, due)


@kernel
def record(m: Struct, i: int, death: float, cause: int) -> None:
    """Write the row of the population table for someone who has died, or who lives at the end."""
    row, number = i * WIDTH, int(m.individuals[i * WIDTH + ID])
    if m.keep == KEEP_ALL and not RESUMED:
        place = number + (m.initial_shift if number < m.initial_individuals else m.newcomer_shift)
    elif m.keep == KEEP_ALL or (m.keep == KEEP_LIVING and cause == LIVING):
        place = append(m, m.records)
        put(m.records, place, 5, number)
    else:
        return
    if m.fault:
        return
    put(m.records, place, 0, m.individuals[row + BIRTH])
    put(m.records, place, 1, death)
    put(m.records, place, 2, m.individuals[row + ENTRY])
    put(m.records, place, 3, cause)
    put(m.records, place, 4, m.individuals[row + PARENT])
    for trait in range(TRAITS):
        moved = MOVING and cause > LEFT_BEFORE
        put(
            m.records,
            place,
            6 + trait,
            trait_value(m, i, trait, m.t) if moved else m.individuals[row + FIRST_TRAIT + trait],
        )


@kernel
def number(m: Struct, i: int) -> None:
    """Give an individual the next id, and with it a row of the population table."""
    m.individuals[i * WIDTH + ID] = m.next_id
    m.next_id += 1
    if m.keep == KEEP_ALL and not RESUMED:  # the ids of a resumed run have gaps, so its rows come as lives end
        append(m, m.records)


@kernel
def join(m: Struct, c: int, i: int) -> None:
    row = i * WIDTH
    check_traits(m, c, i)
    age = m.t - m.individuals[row + BIRTH]
    require(m, (age >= 0.0) & (age < m.max_age), AGE, c, age, m.max_age)
    number(m, i)
    if m.fault:
        return
    m.individuals[row + PLACE], m.individuals[row + JOINED] = m.alive, m.t
    m.living[m.alive] = i
    m.alive += 1
    if CENSUS:
        m.x[FIRST_CELL + int(m.individuals[row + CENSUS])] += 1.0
    _plan(m, i, math.inf)


@kernel
def unlist(m: Struct, i: int) -> None:
    place = int(m.individuals[i * WIDTH + PLACE])
    m.alive -= 1
    m.living[place] = m.living[m.alive]
    m.individuals[m.living[place] * WIDTH + PLACE] = place
    release(m, i)


@kernel
def forget_news(m: Struct) -> None:
    m.born_count = m.gone_count = m.changed_count = 0


@kernel
def commit(m: Struct, c: int) -> None:
    """Apply what an effect has noted. `c` is the cause of any death."""
    kept = 0
    for k in range(m.born_count):
        i = m.born[k]
        if m.individuals[i * WIDTH + NOTE] == _DOOMED:
            release(m, i)
            continue
        if m.individuals[i * WIDTH + BIRTH] < m.t:
            m.individuals[i * WIDTH + ENTRY] = m.t
        join(m, c, i)
        m.born[kept] = i
        kept += 1
    m.born_count, kept = kept, 0
    if CHANGES:
        for k in range(m.changed_count):
            i = m.changed[k]
            if m.individuals[i * WIDTH + NOTE] == _CHANGED:
                m.individuals[i * WIDTH + NOTE] = 0.0
                check_traits(m, c, i)
                _plan(m, i, m.individuals[i * WIDTH + DUE])
                m.changed[kept] = i
                kept += 1
        m.changed_count = kept
    for k in range(m.gone_count):
        i = m.gone[k]
        if CHANGES:
            check_types(m, c, i)
        record(m, i, m.t, DIED_BEFORE if c == LIVING else c)  # the setup has no cause of its own
        if CENSUS:
            m.x[FIRST_CELL + int(m.individuals[i * WIDTH + CENSUS])] -= 1.0
        if DUES:
            set_due(m, i, m.individuals[i * WIDTH + DUE], math.inf)
        unlist(m, i)


@kernel
def fate(m: Struct, i: int) -> int:
    """What has fallen due for an individual: MAX_AGE, BOUNDARY, or LIVING if only its plan has run out."""
    if m.individuals[i * WIDTH + BIRTH] + m.max_age <= m.t + rounding(m, m.t):
        return MAX_AGE
    return BOUNDARY if at_boundary(m, i) else LIVING
