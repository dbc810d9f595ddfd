"""`ibm` with partners drawn from neighbouring cells, for rates of pairs that are zero beyond some distance.

`ibm` proposes each of the N^2 pairs at one bound. Here each individual has M places for partners, where M is the most
that any cell has within reach. A place is drawn uniformly, and one that is empty is a rejection. So each pair that can
interact is still proposed at the bound, and the proposals fall from N^2 to N M.
"""

import math
from typing import ClassVar

from pointsim import sdk
from pointsim.sdk import pairs
from pointsim_thinning import ibm
from pointsim_thinning._cells import add_member, fill_cells, grow_cells, neighbour, new_cells, remove_member
from pointsim_thinning._grid import cell_count, fit_grid, new_grid, reach_holds, widen

_CHANGES = 4  # for each individual, after which the grid is fitted afresh


@sdk.kernel
def count_places(model: sdk.Struct, work: sdk.Struct) -> None:
    for channel in range(sdk.channel_count(model)):
        work.partners[channel] = work.cells.most_nearby if work.has_cells and work.grid.is_short[channel] else math.inf


@sdk.kernel(inline=False)
def refit(model: sdk.Struct, work: sdk.Struct) -> None:
    fit_grid(model, work.grid)
    work.has_cells = cell_count(work.grid) > 1
    if work.has_cells:
        fill_cells(model, work.grid, work.cells)
    work.changes_left, work.most_alive = _CHANGES * (model.alive + 16), 2 * (model.alive + 16)
    count_places(model, work)


@sdk.kernel
def move_members(model: sdk.Struct, work: sdk.Struct) -> bool:
    """Apply the last event to the cells. Gives whether the grid will still do."""
    grid, cells, grew = work.grid, work.cells, False
    for k in range(model.gone_count):
        remove_member(grid, cells, model.gone[k])
    for k in range(model.changed_count):
        remove_member(grid, cells, model.changed[k])
    for k in range(model.changed_count + model.born_count):
        slot = model.changed[k] if k < model.changed_count else model.born[k - model.changed_count]
        grew |= widen(model, grid, slot)
        if not add_member(model, grid, cells, slot):
            return False
    return not sdk.unlikely(grew) or reach_holds(model, grid)


@sdk.kernel(inline=False)
def follow_news(model: sdk.Struct, work: sdk.Struct) -> None:
    if sdk.is_halted(model):
        return
    work.changes_left -= model.gone_count + model.changed_count + model.born_count
    if work.changes_left < 0 or model.alive > work.most_alive or (work.has_cells and not move_members(model, work)):
        refit(model, work)
    count_places(model, work)


@sdk.kernel
def start(model: sdk.Struct, work: sdk.Struct) -> None:
    refit(model, work)
    ibm.start(model, work)


@sdk.kernel(inline=False)
def resume(model: sdk.Struct, work: sdk.Struct) -> None:
    follow_news(model, work)
    ibm.resume(model, work)


@sdk.kernel
def thin(model: sdk.Struct, work: sdk.Struct, channel: int) -> bool:
    if ibm.order_of(model, work, channel) < 2 or work.partners[channel] >= model.alive:
        return ibm.thin(model, work, channel)
    first, upper = sdk.pick(model), work.upper[channel]
    second = neighbour(work.grid, work.cells, first, sdk.below(model.stream, work.cells.most_nearby))
    if second < 0:
        return False
    rate = sdk.within(model, channel, sdk.own_rate(model, channel, first, second), upper)
    accepted = rate > 0.0 and sdk.uniform(model.stream) * upper < rate
    if accepted:
        sdk.fire_for(model, channel, first, second)
    return accepted


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    channel = ibm.propose(model, work)
    if sdk.unlikely(channel == ibm.FIRED_BY_CLOCK):
        resume(model, work)
    elif channel >= 0 and thin(model, work, channel):
        follow_news(model, work)
        ibm.renew(model, work, channel)


class Neighbours(sdk.Sampler):
    """As `ibm`, but a partner is drawn only from the cells of a grid that a rate of pairs can reach.

    The reach is derived from the rate's expression, in up to three traits that change only at events.
    """

    name = "neighbours"
    wins = "Large populations whose individuals interact only over a short range."
    citation = "Fournier and Meleard (2004), on the cell lists of Quentrec and Brot (1973), J. Comput. Phys. 13, 430"
    by_individual = True

    relative_clock = True
    start = start
    resume = resume
    step = step
    after_core_event = resume
    takes_per_run = True

    _base: ClassVar[ibm.Ibm] = ibm.Ibm()

    def declines(self, process: sdk.Process) -> str | None:
        if not pairs.separating_traits(process):
            return "no rate of pairs is cut off by a distance in traits that change only at events"
        return self._base.declines(process)

    def cost(self, process: sdk.Process) -> float | None:
        return 90.0

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        own = {"grid": new_grid(plan), "cells": new_cells(plan.room), "has_cells": False}
        return sdk.Struct(**ibm.fields(plan, full=False), **own, changes_left=0, most_alive=0)

    def grow(self, work: sdk.Struct, room: int) -> None:
        self._base.grow(work, room)
        grow_cells(work.cells, room)
