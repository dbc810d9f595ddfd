"""The priority table of composition-rejection: weights grouped by power of two, changed and drawn from in O(1).

Each group's members lie together in one array, `members`. A group that outgrows its room moves to the free end,
and when that is used up the table is laid out afresh.
"""

import numpy as np

from pointsim import sdk
from pointsim_ssa._total import add_to_total, is_worn, new_total, set_total

_GROUPS = 2048  # one for each exponent of a float. Group 0 holds nobody: it stands for a weight too small to matter


def new_groups(size: int) -> sdk.Struct:
    """A table of `size` items. Write their `weights`, then call `regroup`."""
    return sdk.Struct(
        size=size,
        weights=sdk.zeros(size + 1),
        total=new_total(),
        places=sdk.zeros(size + 1, np.int64),  # of each item within its group
        members=sdk.zeros(5 * size + 256, np.int64),
        used=0,
        capacity=5 * size + 256,
        sums=sdk.zeros(_GROUPS),
        starts=sdk.zeros(_GROUPS, np.int64),
        counts=sdk.zeros(_GROUPS, np.int64),
        rooms=sdk.zeros(_GROUPS, np.int64),
        lowest=_GROUPS,  # no group outside lowest..highest has been used
        highest=0,
        top=0,  # no group above it has a member
    )


@sdk.kernel
def _group(weight: float) -> int:
    return int(np.float64(weight).view(np.int64) >> 52) & (_GROUPS - 1)


@sdk.kernel
def _append(table: sdk.Struct, group: int, item: int) -> None:
    count = table.counts[group]
    table.members[table.starts[group] + count] = item
    table.places[item] = count
    table.counts[group] = count + 1
    table.sums[group] += table.weights[item]


@sdk.kernel(inline=False)
def regroup(table: sdk.Struct) -> None:
    """Lay the table out from its weights alone."""
    for group in range(table.lowest, table.highest + 1):
        table.counts[group], table.rooms[group], table.sums[group] = 0, 0, 0.0
    lowest, highest, used, total = _GROUPS, 0, 0, 0.0
    for item in range(table.size):
        group = _group(table.weights[item])
        if group > 0:
            table.rooms[group] += 2
            lowest, highest = min(lowest, group), max(highest, group)
            total += table.weights[item]
    for group in range(lowest, highest + 1):
        table.starts[group] = used
        used += table.rooms[group]
    for item in range(table.size):
        group = _group(table.weights[item])
        if group > 0:
            _append(table, group, item)
    table.lowest, table.highest, table.top, table.used = lowest, highest, highest, used
    set_total(table.total, total)


@sdk.kernel(inline=False)
def _join_full_group(table: sdk.Struct, group: int, item: int) -> None:
    room = 2 * table.counts[group] + 4
    if table.used + room > table.capacity:
        regroup(table)
        return
    for place in range(table.counts[group]):
        table.members[table.used + place] = table.members[table.starts[group] + place]
    table.starts[group], table.rooms[group] = table.used, room
    table.used += room
    table.lowest, table.highest = min(table.lowest, group), max(table.highest, group)
    table.top = max(table.top, group)
    _append(table, group, item)


@sdk.kernel
def set_weight(table: sdk.Struct, item: int, weight: float) -> None:
    old = table.weights[item]
    left, joined = _group(old), _group(weight)
    table.weights[item] = weight
    add_to_total(table.total, weight - old)
    if left == joined:
        table.sums[left] += weight - old
        return
    if left > 0:
        count = table.counts[left] - 1
        last = table.members[table.starts[left] + count]
        table.members[table.starts[left] + table.places[item]] = last
        table.places[last] = table.places[item]
        table.counts[left] = count
        table.sums[left] = table.sums[left] - old if count else 0.0
    if joined > 0:
        if sdk.unlikely(table.counts[joined] == table.rooms[joined]):
            _join_full_group(table, joined, item)
        else:
            table.top = max(table.top, joined)
            _append(table, joined, item)


@sdk.kernel
def total_weight(table: sdk.Struct) -> float:
    if sdk.unlikely(is_worn(table.total)):
        regroup(table)
    return table.total.value


@sdk.kernel
def draw_item(table: sdk.Struct, stream: np.ndarray) -> int:
    """An item, with probability in proportion to its weight. The total must be above 0."""
    while table.counts[table.top] == 0:
        table.top -= 1
    while True:  # composition. It is repeated only if rounding carries the search past the last group
        group, u = table.top, sdk.uniform(stream) * table.total.value
        while group >= table.lowest and u >= table.sums[group]:
            u -= table.sums[group]
            group -= 1
        if group >= table.lowest:
            break
    half_ceiling = np.int64(group << 52).view(np.float64)
    while True:  # rejection. The whole part of one draw names a member, and its fraction is the height
        u = sdk.uniform(stream) * table.counts[group]
        item = table.members[table.starts[group] + int(u)]
        if (u - int(u)) * half_ceiling < 0.5 * table.weights[item]:
            return item
