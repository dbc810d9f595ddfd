"""A long past under a kernel of power laws, summed at a cost that does not grow with it.

Once a source has had many events it gets a summary in the table `m.summaries`: three times, and then a mixture of
exponentials for each term of the kernel. The list of its events is kept too. The summary is made again from the list
when the past outgrows its span, so nothing here depends on `until`.
"""

import math

from pointsim._engine.state.mixtures import (
    MOST_POWER,
    add_to_mixture,
    begin_mixture,
    mixture_sums,
    size_needed,
    size_of,
)
from pointsim._engine.state.past_events import EARLIER, SCALE, TIME, recall_marks
from pointsim._engine.state.primitives import power_law, power_law_terms
from pointsim._engine.state.tables import append, get
from pointsim._jit.intrinsics import floats_at
from pointsim._jit.kernels import Floats, Struct, kernel, shifted

SHORT_PAST = 32  # events, which are as quick to sum one by one
_NEVER = -(2**62)  # in place of a count of events, for a source whose past cannot be summarised
_LATEST, _OLDEST, _SPAN, _FIRST_MIXTURE = range(4)
_MARGIN = 16.0  # a span is at least this many times the past, and is made the square of it
_WIDEST = 2.0**200  # of spans, in offsets


@kernel
def _summary(m: Struct, head: int) -> Floats:
    return shifted(floats_at(m.summaries.columns[0]), m.summary_at[head])


@kernel
def forget_summaries(m: Struct, heads: int) -> None:
    m.summaries.size = 0
    for head in range(heads):
        m.summary_at[head], m.past_counts[head] = -1, 0


@kernel
def is_summarised(m: Struct, head: int, t: float) -> bool:
    """Whether the source has a summary that holds at time t."""
    if m.summary_at[head] < 0:
        return False
    summary = _summary(m, head)
    return summary[_LATEST] <= t <= summary[_OLDEST] + summary[_SPAN]


@kernel
def summarised_sums(m: Struct, history: int, head: int, t: float) -> tuple[float, float]:
    """What a source's past adds at time t, and what it subtracts. Both fall as t rises."""
    summary, positive, negative, place = _summary(m, head), 0.0, 0.0, _FIRST_MIXTURE
    for _ in range(*power_law_terms(m, history)):
        rise, fall = mixture_sums(shifted(summary, place), t - summary[_LATEST])
        positive, negative, place = positive + rise, negative + fall, place + size_of(shifted(summary, place))
    return positive, negative


@kernel
def _add_event(m: Struct, history: int, head: int, row: int) -> None:
    summary, place, time = _summary(m, head), _FIRST_MIXTURE, get(m.past, row, TIME)
    recall_marks(m, row)
    for term in range(*power_law_terms(m, history)):
        height = get(m.past, row, SCALE) * power_law(m, term)[0]
        if not abs(height) < math.inf:
            m.summary_at[head], m.past_counts[head] = -1, _NEVER
            return
        add_to_mixture(shifted(summary, place), abs(time - summary[_LATEST]), height, time >= summary[_LATEST])
        place += size_of(shifted(summary, place))
    summary[_LATEST] = max(summary[_LATEST], time)


@kernel(inline=False)
def _summarise(m: Struct, history: int, head: int) -> None:
    oldest, latest, row = math.inf, -math.inf, m.latest[head]
    while row >= 0:
        oldest, latest = min(oldest, get(m.past, row, TIME)), max(latest, get(m.past, row, TIME))
        row = int(get(m.past, row, EARLIER))
    span, size, m.summary_at[head] = 0.0, _FIRST_MIXTURE, -1
    for term in range(*power_law_terms(m, history)):
        span = max(span, _MARGIN**2 * (latest - oldest), power_law(m, term)[1])
    for term in range(*power_law_terms(m, history)):
        _, offset, power, growth = power_law(m, term)
        if not (offset > 0.0 and span < _WIDEST * offset and 0.0 <= power <= MOST_POWER and -math.inf < growth <= 0.0):
            m.past_counts[head] = _NEVER
            return
        size += size_needed(offset, power, span)
    for _ in range(size):
        append(m, m.summaries)
    if m.fault:
        return
    m.summary_at[head] = m.summaries.size - size
    summary, place, row = _summary(m, head), _FIRST_MIXTURE, m.latest[head]
    summary[_LATEST], summary[_OLDEST], summary[_SPAN] = latest, oldest, span
    for term in range(*power_law_terms(m, history)):
        _, offset, power, growth = power_law(m, term)
        begin_mixture(shifted(summary, place), offset, power, growth, span)
        place += size_of(shifted(summary, place))
    while row >= 0 and m.summary_at[head] >= 0:
        _add_event(m, history, head, row)
        row = int(get(m.past, row, EARLIER))


@kernel
def has_power_laws(m: Struct, history: int) -> bool:
    first, stop = power_law_terms(m, history)
    return first < stop


@kernel
def summarise_latest(m: Struct, history: int, head: int) -> None:
    """Bring a source's summary up to date with the event that has just been put in its list."""
    m.past_counts[head] += 1
    if m.summary_at[head] >= 0:
        summary, time = _summary(m, head), get(m.past, m.latest[head], TIME)
        summary[_OLDEST] = min(summary[_OLDEST], time)
        if _MARGIN * (max(time, summary[_LATEST]) - summary[_OLDEST]) <= summary[_SPAN]:
            _add_event(m, history, head, m.latest[head])
            return
    if m.past_counts[head] > SHORT_PAST and has_power_laws(m, history):
        _summarise(m, history, head)
