"""What a run leaves behind: saved states, snapshots and the log of events."""

import math

from pointsim._engine.state.faults import CANCELLED, FLOW, NO_EVENT, require
from pointsim._engine.state.flags import (
    FLOWS,
    LIFETIMES,
    MARKS,
    OUTPUTS,
    POPULATION,
    RESUMED,
    SEPARATE,
    TRAITS,
    WEIGHTED,
    WIDTH,
)
from pointsim._engine.state.population import BIRTH, ID
from pointsim._engine.state.primitives import cell_value, trait_value, write_outputs
from pointsim._engine.state.resolution import rounding
from pointsim._engine.state.tables import append, put
from pointsim._jit.kernels import Floats, Struct, kernel, shifted

LOG_COLUMNS = ("time", "event", "id", "other", "count")  # then the marks


@kernel(inline=False)
def log_event(m: Struct, c: int, i: int, j: int, count: float) -> None:
    row, first, second = append(m, m.log), -1.0, -1.0
    if POPULATION:
        i = m.born[0] if i < 0 and m.born_count > 0 else i
        first = m.individuals[i * WIDTH + ID] if i >= 0 else -1.0
        second = m.individuals[j * WIDTH + ID] if j >= 0 else -1.0
    for column, value in enumerate((m.t, float(c), first, second, count)):
        put(m.log, row, column, value)
    for mark in range(MARKS):
        put(m.log, row, 5 + mark, m.marks[mark])
    m.stretch_left -= 1
    if m.stretch_left == 0:
        m.logging = False


@kernel(inline=False)
def snapshot(m: Struct, i: int, save: int) -> None:
    row, t = append(m, m.snapshots), max(m.save_at[save], m.t)
    put(m.snapshots, row, 0, m.save_at[save])
    put(m.snapshots, row, 1, m.individuals[i * WIDTH + ID])
    put(m.snapshots, row, 2, m.individuals[i * WIDTH + BIRTH])
    for trait in range(TRAITS):
        put(m.snapshots, row, 3 + trait, trait_value(m, i, trait, t))


@kernel
def _write_state(m: Struct, out: Floats) -> None:
    for column in range(m.shown):
        cell = m.shown_cells[column]
        if FLOWS:
            out[column] = cell_value(m, cell, m.t)
            require(m, abs(out[column]) < math.inf, FLOW, NO_EVENT, cell, 0.0)
        else:
            out[column] = m.x[cell]
    if OUTPUTS:
        write_outputs(m, m.t, shifted(out, m.shown))
    if POPULATION:
        out[m.columns - 1 - WEIGHTED] = m.alive
    if WEIGHTED:
        out[m.columns - 1] = m.log_weight + m.log_weight_slope * m.t


@kernel
def _save(m: Struct) -> None:
    _write_state(m, shifted(m.states, (m.unit * m.saves + m.saved) * m.columns))
    if POPULATION:
        for k in range(m.alive if m.snapshotting else 0):
            snapshot(m, m.living[k], m.saved)


@kernel
def save_final(m: Struct) -> None:
    """The state at the end. Nobody has asked for it yet, so outputs that are at fault there are only NaN."""
    out, is_sound = shifted(m.final, m.unit * m.columns), m.fault == 0
    _write_state(m, out)
    if SEPARATE:  # the shards are summed later
        for column in range(m.shown if m.shard else 0):
            out[column] -= initial_value(m, m.shown_cells[column])
        out[m.shown] = m.survivors
    if (FLOWS or OUTPUTS) and is_sound and m.fault != 0 and m.fault != CANCELLED:
        m.fault = 0
        for column in range(m.shown, m.columns - POPULATION - WEIGHTED):
            out[column] = math.nan


@kernel
def initial_value(m: Struct, cell: int) -> float:
    """Before any individual has joined, and before the setup."""
    return m.carried_cells[m.row * m.cells + cell] if RESUMED else m.initial[cell]


@kernel(inline=False)
def save_before(m: Struct, t: float) -> None:
    """Save the state at each time of the grid before `t`, moving the clock there."""
    while m.save_at[m.saved] < t:
        m.t = max(m.t, m.save_at[m.saved])
        _save(m)
        m.saved += 1
        if m.stretch:  # only so many events are logged after each save
            m.logging, m.stretch_left = True, m.stretch


@kernel
def _first_save_from(m: Struct, t: float) -> int:
    """The first place on the grid whose time is at least `t`. On an even grid the guess is right."""
    low, high = 0, m.saves
    guess = int(min(max((t - m.save_at[0]) * m.saves_per_time + 1.0, 1.0), m.saves))
    if high > 0 and m.save_at[guess - 1] < t <= m.save_at[guess]:
        return guess
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if m.save_at[middle] < t else (low, middle)
    return low


@kernel
def first_save_to_see(m: Struct, t: float) -> int:
    """With separate lives: a save that only rounding has put before an individual's due time sees what happens then."""
    return _first_save_from(m, t - rounding(m, t) if LIFETIMES and t <= m.until else t)


@kernel
def tally(m: Struct) -> None:
    """With separate lives: add the last event's changes to the first save that sees them. They are summed later."""
    place = first_save_to_see(m, m.t)
    out = shifted(m.states, (m.unit * m.saves + place) * m.columns)
    if place < m.saves:
        for column in range(m.shown):
            out[column] += m.x[m.shown_cells[column]] - m.tallied[column]
        out[m.shown] += m.alive - m.tallied_alive
    for column in range(m.shown):
        m.tallied[column] = m.x[m.shown_cells[column]]
    m.tallied_alive = m.alive
