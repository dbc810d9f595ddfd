"""Memories that keep every past event. Each member of a source has a list of its events, latest first."""

import math
from typing import Any

from pointsim._engine.state.flags import HISTORIES, KERNEL_MARKS, POWER_LAWS
from pointsim._engine.state.long_memories import (
    SHORT_PAST,
    forget_summaries,
    has_power_laws,
    is_summarised,
    summarise_latest,
    summarised_sums,
)
from pointsim._engine.state.past_events import EARLIER, FIRST_MARK, SCALE, TIME, recall_marks
from pointsim._engine.state.primitives import memory_kernel_range
from pointsim._engine.state.tables import append, get, put
from pointsim._jit.kernels import Floats, Struct, kernel, shifted

_ALL = 2**62


@kernel
def filtered(m: Struct, shape: Any, history: int, source: int, t: float) -> float:
    """The sum of scale * kernel(lag) over one member's past."""
    head = m.history_first[history] + source
    if POWER_LAWS and is_summarised(m, head, t):
        positive, negative = summarised_sums(m, history, head, t)
        return positive - negative
    total, row = 0.0, m.latest[head]
    while row >= 0 and t - get(m.past, row, TIME) <= m.supports[history]:
        recall_marks(m, row)
        total += get(m.past, row, SCALE) * shape(m, t - get(m.past, row, TIME))
        row = int(get(m.past, row, EARLIER))
    return total


@kernel
def _range_of_latest(
    m: Struct, shape: Any, history: int, head: int, a: float, b: float, most: int
) -> tuple[float, float]:
    lower, upper, row = 0.0, 0.0, m.latest[head]
    while row >= 0 and most > 0 and a - get(m.past, row, TIME) <= m.supports[history]:
        recall_marks(m, row)
        low, high = shape(m, a - get(m.past, row, TIME), b - get(m.past, row, TIME))
        scale = get(m.past, row, SCALE)
        if scale != 0.0:
            lower += min(scale * low, scale * high)
            upper += max(scale * low, scale * high)
            most -= 1
        row = int(get(m.past, row, EARLIER))
    return lower, upper


@kernel
def filtered_range(m: Struct, shape: Any, history: int, source: int, a: float, b: float) -> tuple[float, float]:
    head = m.history_first[history] + source
    if POWER_LAWS and is_summarised(m, head, a):
        most_added, most_taken = summarised_sums(m, history, head, a)
        least_added, least_taken = summarised_sums(m, history, head, b) if is_summarised(m, head, b) else (0.0, 0.0)
        return min(least_added, most_added) - most_taken, most_added - min(least_taken, most_taken)
    return _range_of_latest(m, shape, history, head, a, b, _ALL)


@kernel
def filtered_roughness(m: Struct, shape: Any, history: int, source: int, a: float, b: float) -> tuple[float, float]:
    """As `filtered_range`, for a shape that is 0 where the kernel is smooth. A power law grows ever smoother."""
    head = m.history_first[history] + source
    if POWER_LAWS and is_summarised(m, head, a):
        return _range_of_latest(m, shape, history, head, a, b, SHORT_PAST)
    return _range_of_latest(m, shape, history, head, a, b, _ALL)


@kernel(inline=False)
def remember(m: Struct, history: int, source: int, time: float, scale: float) -> None:
    """Add an event. Rows that the kernel no longer reaches are used again, so a short kernel takes little memory."""
    head, row = m.history_first[history] + source, m.forgotten
    if row >= 0:
        m.forgotten = int(get(m.past, row, EARLIER))
    else:
        row = append(m, m.past)
    if m.fault:
        return
    put(m.past, row, TIME, time)
    put(m.past, row, SCALE, scale)
    put(m.past, row, EARLIER, m.latest[head])
    for mark in range(KERNEL_MARKS):
        put(m.past, row, FIRST_MARK + mark, m.marks[mark])
    m.latest[head] = row
    if POWER_LAWS:
        summarise_latest(m, history, head)
    while m.supports[history] < math.inf and get(m.past, row, EARLIER) >= 0.0:
        earlier = int(get(m.past, row, EARLIER))
        if time - get(m.past, earlier, TIME) <= m.supports[history]:
            row = earlier
        else:
            put(m.past, row, EARLIER, get(m.past, earlier, EARLIER))
            put(m.past, earlier, EARLIER, m.forgotten)
            m.forgotten = earlier


@kernel
def _support(m: Struct, memory: int) -> float:
    """A lag beyond which the kernel is exactly zero, found by bisecting its logarithm."""
    low, high, support = -40.0, 60.0, math.inf
    for _ in range(16):
        middle = 0.5 * (low + high)
        if memory_kernel_range(m, memory, 2.0**middle, math.inf) == (0.0, 0.0):
            high, support = middle, 2.0**middle
        else:
            low = middle
    return support


@kernel
def begin_histories(m: Struct) -> None:
    m.past.size, m.forgotten = 0, -1
    for head in range(m.history_first[HISTORIES]):
        m.latest[head] = -1
    if POWER_LAWS:
        forget_summaries(m, m.history_first[HISTORIES])
    for history in range(HISTORIES):
        if m.supports[history] == 0.0:
            keeps_all = (KERNEL_MARKS > 0 and m.is_marked[history]) or has_power_laws(m, history)
            m.supports[history] = math.inf if keeps_all else _support(m, m.history_memories[history])
    for k in range(m.observed_size):
        remember_row(m, shifted(m.observed, k * (4 + KERNEL_MARKS)))


@kernel
def remember_row(m: Struct, row: Floats) -> None:
    """The arguments of `remember`, and then the marks."""
    for mark in range(KERNEL_MARKS):
        m.marks[mark] = row[4 + mark]
    remember(m, int(row[0]), int(row[1]), row[2], row[3])
