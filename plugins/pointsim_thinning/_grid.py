"""A grid over up to three traits, whose cells are about as wide as the reach of the rates of pairs.

Each axis is cut into slabs, and its `reach` is the most slabs by which two individuals that interact can differ. That
is counted around the ends, so a torus needs no care of its own. The reach comes from interval arithmetic on pairs of
slabs, and holds for everyone within the box from `low` to `high`.
"""

import math

import numpy as np

from pointsim import sdk
from pointsim.sdk import pairs

AXES = 3
_FEWEST = 16  # individuals that are worth a grid
_WIDEST_REACH = 2  # slabs. With more, the slabs are made wider
_PROBES = 3  # slabs from which the reach is first estimated


def new_grid(plan: sdk.Plan) -> sdk.Struct:
    whole, candidates = pairs.whole_traits(plan.process), pairs.separating_traits(plan.process)
    return sdk.Struct(
        traits=len(whole),
        is_whole=np.array([*whole, False]),
        is_read=np.array([*pairs.traits_of_pairs(plan.process), False]),
        candidates=np.array([*candidates, 0]),
        candidate_count=len(candidates),
        is_short=sdk.zeros(plan.channels + 1, np.bool_),
        **{name: sdk.zeros(2 * len(whole) + 1) for name in ("low", "high", "pair_low", "pair_high")},
        **{name: sdk.zeros(AXES) for name in ("origin", "width")},
        **{name: sdk.zeros(AXES, np.int64) for name in ("trait", "slabs", "reach")},
    )


@sdk.kernel
def cell_count(grid: sdk.Struct) -> int:
    return grid.slabs[0] * grid.slabs[1] * grid.slabs[2]


@sdk.kernel
def slab_of(model: sdk.Struct, grid: sdk.Struct, axis: int, slot: int) -> int:
    if grid.slabs[axis] == 1:
        return 0
    place = (pairs.trait(model, slot, grid.trait[axis]) - grid.origin[axis]) / grid.width[axis]
    return int(min(place, grid.slabs[axis] - 1.0)) if place > 0.0 else 0


@sdk.kernel
def widen(model: sdk.Struct, grid: sdk.Struct, slot: int) -> bool:
    """Make the box hold an individual. Gives whether it had to grow."""
    grew = False
    for number in range(grid.traits):
        value = pairs.trait(model, slot, number) if grid.is_read[number] else 0.0
        if sdk.unlikely((value < grid.low[number]) | (value > grid.high[number])):
            grid.low[number], grid.high[number], grew = (
                min(value, grid.low[number]),
                max(value, grid.high[number]),
                True,
            )
    return grew


@sdk.kernel
def _cut(grid: sdk.Struct, axis: int, slabs: int) -> None:
    number = grid.trait[axis]
    extent = grid.high[number] - grid.low[number] + grid.is_whole[number]
    slabs = int(min(slabs, extent)) if grid.is_whole[number] else slabs
    grid.slabs[axis], grid.reach[axis] = max(slabs, 1) if 1e-290 < extent < math.inf else 1, 0
    grid.origin[axis], grid.width[axis] = grid.low[number] - 0.5 * grid.is_whole[number], extent / grid.slabs[axis]


@sdk.kernel
def _confine(grid: sdk.Struct, axis: int, side: int, first: int, last: int) -> None:
    """Put `self` (side 0) or `other` in some slabs, with a margin for rounding. The outer ones go to the box's edge."""
    number, origin, width = grid.trait[axis], grid.origin[axis], grid.width[axis]
    margin = 1e-15 * (abs(origin) + width * grid.slabs[axis])
    low = max(origin + first * width - margin, grid.low[number]) if first > 0 else grid.low[number]
    high = origin + (last + 1) * width + margin if last + 1 < grid.slabs[axis] else grid.high[number]
    if grid.is_whole[number]:
        low, high = np.ceil(low), np.floor(high)
    grid.pair_low[side * grid.traits + number], grid.pair_high[side * grid.traits + number] = low, max(low, high)


@sdk.kernel(inline=False)
def _may_meet(model: sdk.Struct, grid: sdk.Struct, channel: int, axis: int, slab: int, near: int, far: int) -> bool:
    """Whether anyone in a slab may interact with anyone from `near` to `far` slabs away."""
    slabs = grid.slabs[axis]
    for k in range(2 * grid.traits):
        grid.pair_low[k], grid.pair_high[k] = grid.low[k % grid.traits], grid.high[k % grid.traits]
    _confine(grid, axis, 0, slab, slab)
    for begin in (slab + near - slabs, slab - far, slab + near, slab - far + slabs):
        first, last = max(begin, 0), min(begin + far - near, slabs - 1)
        if first <= last:
            _confine(grid, axis, 1, first, last)
            if pairs.may_interact(model, channel, grid.pair_low, grid.pair_high):
                return True
    return False


@sdk.kernel(inline=False)
def _reach(model: sdk.Struct, grid: sdk.Struct, channel: int, axis: int, stride: int, reach: int) -> int:
    """A channel's reach from every `stride`-th slab, if that is more than `reach`. Far slabs are ruled out in bulk."""
    for slab in range(stride // 2, grid.slabs[axis], stride):
        far = length = grid.slabs[axis] // 2
        while far > reach:
            near = max(far - length + 1, reach + 1)
            if not _may_meet(model, grid, channel, axis, slab, near, far):
                far, length = near - 1, 2 * (far - near + 1)
            elif near == far:
                reach = far
            else:
                length = (far - near + 1) // 2
    return reach


@sdk.kernel
def _common_reach(model: sdk.Struct, grid: sdk.Struct, axis: int, stride: int) -> int:
    reach = grid.reach[axis]
    for channel in range(model.channels):
        if grid.is_short[channel]:
            reach = _reach(model, grid, channel, axis, stride, reach)
    return reach


@sdk.kernel(inline=False)
def reach_holds(model: sdk.Struct, grid: sdk.Struct) -> bool:
    """After the box has grown."""
    holds = True
    for axis in range(AXES):
        holds &= _common_reach(model, grid, axis, 1) == grid.reach[axis]
    return holds


@sdk.kernel
def _find_short_channels(model: sdk.Struct, grid: sdk.Struct) -> None:
    for channel in range(model.channels):
        grid.is_short[channel] = False
        for k in range(grid.candidate_count if sdk.order_of(model, channel) == 2 and model.alive >= _FEWEST else 0):
            grid.trait[0] = grid.candidates[k]
            _cut(grid, 0, model.alive)
            reach = _reach(model, grid, channel, 0, max(grid.slabs[0] // _PROBES, 1), 0)
            grid.is_short[channel] |= grid.slabs[0] > max(4 * reach, 1)


@sdk.kernel
def _choose_axes(model: sdk.Struct, grid: sdk.Struct) -> None:
    """The first traits in which the reach is short, each cut into slabs of that width."""
    axis = 0
    for k in range(grid.candidate_count):
        if axis < AXES:
            grid.trait[axis] = grid.candidates[k]
            _cut(grid, axis, model.alive)
            reach = _common_reach(model, grid, axis, max(grid.slabs[axis] // _PROBES, 1))
            _cut(grid, axis, grid.slabs[axis] // max(reach, 1))
            axis += grid.slabs[axis] > (3 if reach else 1)
    for unused in range(axis, AXES):
        grid.slabs[unused], grid.reach[unused] = 1, 0


@sdk.kernel(inline=False)
def fit_grid(model: sdk.Struct, grid: sdk.Struct) -> None:
    """Lay the grid over those now alive, with no more cells than them. It is one cell if no reach is short."""
    for number in range(grid.traits):
        grid.low[number], grid.high[number] = math.inf, -math.inf
    for k in range(model.alive):
        widen(model, grid, model.living[k])
    _find_short_channels(model, grid)
    is_needed = False
    for channel in range(model.channels):
        is_needed |= grid.is_short[channel]
    for axis in range(AXES):
        grid.slabs[axis], grid.reach[axis] = 1, 0
    if not is_needed:
        return
    _choose_axes(model, grid)
    while float(grid.slabs[0]) * grid.slabs[1] * grid.slabs[2] > model.alive:
        finest = 0 if grid.slabs[0] >= max(grid.slabs[1], grid.slabs[2]) else 1 + (grid.slabs[2] > grid.slabs[1])
        _cut(grid, finest, grid.slabs[finest] * 7 // 8)
    for axis in range(AXES):
        while grid.slabs[axis] > 1:
            reach = grid.reach[axis] = _common_reach(model, grid, axis, 1)
            if reach <= _WIDEST_REACH and 2 * reach + 1 < grid.slabs[axis]:
                break
            _cut(grid, axis, grid.slabs[axis] // max(reach, 2))
