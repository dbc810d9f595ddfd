"""The delayed events that are yet to fire: rows of `m.pending`, served by time, and at one time in order of posting.

A heap of a million rows would miss the cache at every level. So only the rows up to `m.pending_cutoff` are a heap, in
the first `m.pending_near` places. The rest lie behind it in no order, and are gone through when the heap runs out.
"""

import math

from pointsim._engine.state.faults import DELAY, require
from pointsim._engine.state.flags import MARKS, PENDING_WIDTH, POPULATION, WIDTH
from pointsim._engine.state.population import ID, has_slot
from pointsim._engine.state.resolution import EPSILON, nearest_typed
from pointsim._engine.state.tables import PENDING, grow
from pointsim._jit.kernels import Struct, kernel
from pointsim._jit.structs import unlikely

TIME, ORDER, MEMBER, FIRST_MARK = range(4)  # after the marks come the slot and the id of an individual
_FEW = 48  # rows, up to which all go in the heap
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
    m.pending_cutoff, m.delayed = -math.inf, math.inf


@kernel
def post_at(m: Struct, c: int, i: int, time: float) -> None:
    """Have member `c` fire at a time, with the marks of the last event, for the individual in slot `i` if any."""
    if unlikely(m.pending_size + 2 > m.pending_room) and not grow(m, PENDING):
        return
    rows, size, near = m.pending, m.pending_size, m.pending_near
    row = size + 1 if time <= m.pending_cutoff else size
    at = row * PENDING_WIDTH
    rows[at + TIME], rows[at + ORDER], rows[at + MEMBER] = time, m.posted, c
    for mark in range(MARKS):
        rows[at + FIRST_MARK + mark] = m.marks[mark]
    if POPULATION:
        rows[at + FIRST_MARK + MARKS] = i
        rows[at + FIRST_MARK + MARKS + 1] = m.individuals[i * WIDTH + ID] if i >= 0 else -1.0
    m.pending_size, m.posted = size + 1, m.posted + 1
    if row > size:
        _copy(m, near, size)
        _rise(m, row, near)
        m.pending_near = near + 1
    if unlikely((m.pending_near == 0) | (m.pending_near > m.pending_most)):
        _refill(m)
    m.delayed = min(m.delayed, time)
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
        slack = EPSILON * (64.0 * abs(time) + 2.0 * abs(m.origin))
        typed = nearest_typed(time + m.origin) - m.origin
        near = m.until if abs(m.until - time) <= slack else typed if abs(typed - time) <= slack else time
        post_at(m, c, i, near if near > m.t and time > m.t else time)


@kernel
def is_dropped(m: Struct, row: int) -> bool:
    """Whether the individual that a row is for has gone."""
    if POPULATION:
        i = int(m.pending[row * PENDING_WIDTH + FIRST_MARK + MARKS])
        id = m.pending[row * PENDING_WIDTH + FIRST_MARK + MARKS + 1]
        return i >= 0 and not (has_slot(m, i) and m.individuals[i * WIDTH + ID] == id)
    else:
        return False


@kernel
def take_first(m: Struct) -> tuple[int, int]:
    """Remove the first row, and leave its marks in `m.marks`. Gives its member, or -1 if it is dropped, and slot."""
    rows, last, hole = m.pending, m.pending_near - 1, 0
    c = -1 if is_dropped(m, 0) else int(rows[MEMBER])
    i = int(rows[FIRST_MARK + MARKS]) if POPULATION else -1
    for mark in range(MARKS):
        m.marks[mark] = rows[FIRST_MARK + mark]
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
    m.delayed = rows[TIME] if m.pending_size else math.inf
    return c, i
