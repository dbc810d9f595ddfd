"""The delayed events that are yet to fire: rows of `m.pending`, served by time, and at one time in order of posting.

They wait in one of two queues. Rows that come nearly in the order of their times, as after a fixed delay, are kept
sorted in the second half of the array, from `m.sorted_first` to `m.sorted_stop`. The first half has the others. A heap
of a million rows would miss the cache at every level, so only those up to `m.pending_cutoff` are a heap, in the first
`m.pending_near` places. The rest lie behind it in no order, and are gone through when the heap runs out.
"""

import math

from pointsim._engine.state.faults import DELAY, require
from pointsim._engine.state.flags import MARKS, PENDING_WIDTH, POPULATION, WIDTH
from pointsim._engine.state.population import ID, has_slot
from pointsim._engine.state.resolution import as_planned, rounding
from pointsim._engine.state.tables import PENDING, grow
from pointsim._jit.intrinsics import unlikely
from pointsim._jit.kernels import Struct, kernel

TIME, ORDER, MEMBER, FIRST_MARK = range(4)  # after the marks come the slot and the id of an individual
_FEW = 48  # rows, up to which all go in the heap
_MOST_SHIFTS = 24  # of sorted rows, to make room for a new one
_SAMPLE = 7  # the least of so many times is the cutoff, so that about an eighth of the rows go


@kernel
def _copy(m: Struct, source: int, target: int) -> None:
    for column in range(PENDING_WIDTH):
        m.pending[target * PENDING_WIDTH + column] = m.pending[source * PENDING_WIDTH + column]


@kernel
def _precedes(m: Struct, a: int, b: int) -> bool:
    rows = m.pending
    first, second = rows[a * PENDING_WIDTH + TIME], rows[b * PENDING_WIDTH + TIME]
    if unlikely(first == second):
        return rows[a * PENDING_WIDTH + ORDER] < rows[b * PENDING_WIDTH + ORDER]
    return first < second


@kernel
def _rise(m: Struct, row: int, hole: int) -> None:
    """Put a row from outside the heap into it, at a hole or above."""
    while hole > 0 and _precedes(m, row, (hole - 1) >> 1):
        _copy(m, (hole - 1) >> 1, hole)
        hole = (hole - 1) >> 1
    _copy(m, row, hole)


@kernel(inline=False)
def _refill(m: Struct) -> None:
    rows, size, near, cutoff = m.pending, m.pending_size, 0, -math.inf
    for row in range(size if size <= _FEW else 0):
        cutoff = max(cutoff, rows[row * PENDING_WIDTH + TIME])
    for k in range(_SAMPLE if size > _FEW else 0):
        time = rows[(m.posted + k) * 2654435761 % 2147483647 % size * PENDING_WIDTH + TIME]
        cutoff = min(cutoff, time) if k else time
    for row in range(size):
        if rows[row * PENDING_WIDTH + TIME] <= cutoff:
            _copy(m, row, size)
            _copy(m, near, row)
            _rise(m, size, near)
            near += 1
    m.pending_near, m.pending_cutoff, m.pending_most = near, cutoff, 4 * near + 1024


@kernel
def clear_pending(m: Struct) -> None:
    m.pending_size = m.pending_near = m.posted = 0
    m.sorted_first = m.sorted_stop = m.pending_room
    m.pending_cutoff, m.delayed = -math.inf, math.inf


@kernel
def pending_count(m: Struct) -> int:
    return m.pending_size + m.sorted_stop - m.sorted_first


@kernel
def pending_row(m: Struct, k: int) -> int:
    """The k-th row that is pending, in no order."""
    return k if k < m.pending_size else m.sorted_first + k - m.pending_size


@kernel
def _write(m: Struct, row: int, c: int, i: int, time: float) -> None:
    rows, at = m.pending, row * PENDING_WIDTH
    rows[at + TIME], rows[at + ORDER], rows[at + MEMBER] = time, m.posted, c
    for mark in range(MARKS):
        rows[at + FIRST_MARK + mark] = m.marks[mark]
    if POPULATION:
        rows[at + FIRST_MARK + MARKS] = i
        rows[at + FIRST_MARK + MARKS + 1] = m.individuals[i * WIDTH + ID] if i >= 0 else -1.0


@kernel(inline=False)
def _make_room(m: Struct) -> bool:
    """Move the sorted rows back to the start of their half, and grow both halves if either is filling up."""
    size = m.sorted_stop - m.sorted_first
    if max(m.pending_size, 2 * size) + 2 > m.pending_room and not grow(m, PENDING):
        return False
    for k in range(size):
        _copy(m, m.sorted_first + k, m.pending_room + k)
    m.sorted_first, m.sorted_stop = m.pending_room, m.pending_room + size
    return True


@kernel(inline=False)
def _post_unsorted(m: Struct, c: int, i: int, time: float) -> None:
    size, near = m.pending_size, m.pending_near
    row, m.pending_size = size + 1 if time <= m.pending_cutoff else size, size + 1
    _write(m, row, c, i, time)
    if row > size:
        _copy(m, near, size)
        _rise(m, row, near)
        m.pending_near = near + 1
    if unlikely((m.pending_near == 0) | (m.pending_near > m.pending_most)):
        _refill(m)


@kernel
def post_at(m: Struct, c: int, i: int, time: float) -> None:
    """Have member `c` fire at a time, with the marks of the last event, for the individual in slot `i` if any."""
    if unlikely((m.pending_size + 2 > m.pending_room) | (m.sorted_stop == 2 * m.pending_room)) and not _make_room(m):
        return
    rows, first, row = m.pending, m.sorted_first, m.sorted_stop
    if row - first > _MOST_SHIFTS and time < rows[(row - _MOST_SHIFTS) * PENDING_WIDTH + TIME]:
        _post_unsorted(m, c, i, time)
    else:
        m.sorted_stop = row + 1
        while row > first and time < rows[(row - 1) * PENDING_WIDTH + TIME]:
            _copy(m, row - 1, row)
            row -= 1
        _write(m, row, c, i, time)
    m.posted, m.delayed = m.posted + 1, min(m.delayed, time)
    m.barrier, m.next = min(m.barrier, time), min(m.next, time)


@kernel
def post(m: Struct, c: int, i: int, delay: float) -> None:
    if require(m, delay >= 0.0, DELAY, c, delay, 0.0) and delay < math.inf:
        post_at(m, c, i, m.t + delay)


@kernel(inline=False)
def post_planned(m: Struct, c: int, i: int, delay: float) -> None:
    """After an event whose time may have been typed. A delay of 0.2 after 0.1 ends at 0.3."""
    if require(m, delay >= 0.0, DELAY, c, delay, 0.0) and delay < math.inf:
        time = m.t + delay
        post_at(m, c, i, as_planned(m, time, rounding(m, time), True))


@kernel
def is_dropped(m: Struct, row: int) -> bool:
    """Whether the individual that a row is for has gone."""
    if POPULATION:
        i = int(m.pending[row * PENDING_WIDTH + FIRST_MARK + MARKS])
        id = m.pending[row * PENDING_WIDTH + FIRST_MARK + MARKS + 1]
        return i >= 0 and not (has_slot(m, i) and m.individuals[i * WIDTH + ID] == id)
    else:
        return False


@kernel(inline=False)
def _pop_heap(m: Struct) -> None:
    last, hole = m.pending_near - 1, 0
    while 2 * hole + 2 <= last:
        child = 2 * hole + 1 + _precedes(m, 2 * hole + 2, 2 * hole + 1)
        _copy(m, child, hole)
        hole = child
    if hole < last:
        _rise(m, last, hole)
    m.pending_size, m.pending_near = m.pending_size - 1, last
    _copy(m, m.pending_size, last)
    if unlikely(last == 0):
        _refill(m)


@kernel
def take_first(m: Struct) -> tuple[int, int]:
    """Remove the first row, and leave its marks in `m.marks`. Gives its member, or -1 if it is dropped, and slot."""
    is_in_heap = m.pending_size > 0 and (m.sorted_first == m.sorted_stop or _precedes(m, 0, m.sorted_first))
    rows, row = m.pending, 0 if is_in_heap else m.sorted_first
    c = -1 if is_dropped(m, row) else int(rows[row * PENDING_WIDTH + MEMBER])
    i = int(rows[row * PENDING_WIDTH + FIRST_MARK + MARKS]) if POPULATION else -1
    for mark in range(MARKS):
        m.marks[mark] = rows[row * PENDING_WIDTH + FIRST_MARK + mark]
    if is_in_heap:
        _pop_heap(m)
    else:
        m.sorted_first += 1
    following = rows[m.sorted_first * PENDING_WIDTH + TIME] if m.sorted_first < m.sorted_stop else math.inf
    m.delayed = min(following, rows[TIME]) if m.pending_size else following
    return c, i
