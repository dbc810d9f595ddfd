"""Who is in each cell of a grid, and how many are within reach of it.

A cell's members lie together in `pool`, with some room to spare. When that runs out they move to the pool's end.
"""

import numpy as np

from pointsim import sdk
from pointsim_thinning._grid import cell_count, slab_of

_POOL = 8  # places in the pool for each individual
_BY_CELL, _BY_SLOT = ("count", "nearby", "first", "room"), ("cell_of", "place_of")


def new_cells(room: int) -> sdk.Struct:
    arrays = {name: sdk.zeros(room + 1, np.int32) for name in (*_BY_CELL, *_BY_SLOT)}
    return sdk.Struct(**arrays, pool=sdk.zeros(_POOL * (room + 1), np.int32), used=0, limit=0, most_nearby=0)


def grow_cells(cells: sdk.Struct, room: int) -> None:
    for name in (*_BY_CELL, *_BY_SLOT, "pool"):
        setattr(cells, name, np.resize(getattr(cells, name), (room + 1) * (_POOL if name == "pool" else 1)))


@sdk.kernel
def _cell_for(model: sdk.Struct, grid: sdk.Struct, slot: int) -> int:
    row = slab_of(model, grid, 2, slot) * grid.slabs[1] + slab_of(model, grid, 1, slot)
    return row * grid.slabs[0] + slab_of(model, grid, 0, slot)


@sdk.kernel
def _around(slab: int, slabs: int) -> int:
    return slab + slabs if slab < 0 else slab - slabs if slab >= slabs else slab


@sdk.kernel
def _visit_nearby(grid: sdk.Struct, cells: sdk.Struct, cell: int, change: int, rank: int) -> int:
    """Add `change` to `nearby` for the cells within reach. Or if it is 0, find their member of that rank."""
    row, x = divmod(cell, grid.slabs[0])
    z, y = divmod(row, grid.slabs[1])
    for k in range(z - grid.reach[2], z + grid.reach[2] + 1):
        for j in range(y - grid.reach[1], y + grid.reach[1] + 1):
            row = (_around(k, grid.slabs[2]) * grid.slabs[1] + _around(j, grid.slabs[1])) * grid.slabs[0]
            for i in range(x - grid.reach[0], x + grid.reach[0] + 1):
                other = row + _around(i, grid.slabs[0])
                if change:
                    cells.nearby[other] += change
                    cells.most_nearby = max(cells.most_nearby, cells.nearby[other])
                elif rank < cells.count[other]:
                    return cells.pool[cells.first[other] + rank]
                else:
                    rank -= cells.count[other]
    return -1


@sdk.kernel
def neighbour(grid: sdk.Struct, cells: sdk.Struct, slot: int, rank: int) -> int:
    """One of those within reach of an individual's cell, itself included, or -1 if there are not that many."""
    cell = cells.cell_of[slot]
    return _visit_nearby(grid, cells, cell, 0, rank) if rank < cells.nearby[cell] else -1


@sdk.kernel
def _append(cells: sdk.Struct, cell: int, slot: int) -> None:
    cells.cell_of[slot], cells.place_of[slot] = cell, cells.count[cell]
    cells.pool[cells.first[cell] + cells.count[cell]] = slot
    cells.count[cell] += 1


@sdk.kernel(inline=False)
def fill_cells(model: sdk.Struct, grid: sdk.Struct, cells: sdk.Struct) -> None:
    cells.used, cells.limit, cells.most_nearby = 0, _POOL * model.alive, 0
    for cell in range(cell_count(grid)):
        cells.room[cell] = cells.count[cell] = cells.nearby[cell] = 0
    for k in range(model.alive):
        cells.cell_of[model.living[k]] = cell = _cell_for(model, grid, model.living[k])
        cells.room[cell] += 1
    for cell in range(cell_count(grid)):
        if cells.room[cell]:
            _visit_nearby(grid, cells, cell, cells.room[cell], 0)
        cells.first[cell], cells.room[cell] = cells.used, 2 * cells.room[cell] + 1
        cells.used += cells.room[cell]
    for k in range(model.alive):
        _append(cells, cells.cell_of[model.living[k]], model.living[k])


@sdk.kernel(inline=False)
def add_member(model: sdk.Struct, grid: sdk.Struct, cells: sdk.Struct, slot: int) -> bool:
    """Gives False if the pool is full."""
    cell = _cell_for(model, grid, slot)
    if sdk.unlikely(cells.count[cell] == cells.room[cell]):
        if cells.used + 2 * cells.room[cell] > cells.limit:
            return False
        for k in range(cells.count[cell]):
            cells.pool[cells.used + k] = cells.pool[cells.first[cell] + k]
        cells.first[cell], cells.room[cell] = cells.used, 2 * cells.room[cell]
        cells.used += cells.room[cell]
    _append(cells, cell, slot)
    _visit_nearby(grid, cells, cell, 1, 0)
    return True


@sdk.kernel(inline=False)
def remove_member(grid: sdk.Struct, cells: sdk.Struct, slot: int) -> None:
    cell = cells.cell_of[slot]
    cells.count[cell] -= 1
    last = cells.pool[cells.first[cell] + cells.count[cell]]
    cells.pool[cells.first[cell] + cells.place_of[slot]], cells.place_of[last] = last, cells.place_of[slot]
    _visit_nearby(grid, cells, cell, -1, 0)
