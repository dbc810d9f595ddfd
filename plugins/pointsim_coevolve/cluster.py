"""The branching construction of a linear Hawkes process (Hawkes and Oakes 1974), in the order of time.

Immigrants arrive at the baseline rate. Every event then has children, as a Poisson process whose rate is its kernel.
A heap holds the next child of each parent, so no intensity is ever summed, and an event costs the same whatever the
degree of its node and the length of the history.
"""

import math

import numpy as np

from pointsim import sdk
from pointsim.sdk.linear import families
from pointsim_coevolve._envelopes import ERRORS, area_before, new_envelopes, next_lag, search_evenly, tabulate_all

TIME, BROOD, BORN, WEIGHT, SPENT = range(5)  # a row of the heap: the next child's time, then its parent's brood
WIDTH = 5
TOTAL, DECAY, KERNEL, SCALE = range(4)  # a row of the broods. Side by side, a large graph reads them in one go
_LARGE, _AHEAD = 4096, 4  # channels, whose data no longer fits the cache; and immigrants that are drawn early
_NEVER = 1e308  # an infinite time would tell the core that nothing can ever happen again


@sdk.kernel
def _of(work: sdk.Struct, brood: int, column: int) -> float:
    return work.broods[4 * brood + column]


@sdk.kernel
def _move(heap: sdk.Floats, source: int, target: int) -> None:
    for k in range(WIDTH):
        heap[WIDTH * target + k] = heap[WIDTH * source + k]


@sdk.kernel
def _pop(work: sdk.Struct) -> None:
    heap, hole, last = work.heap, 0, work.size - 1
    while 2 * hole + 1 < last:
        left = 2 * hole + 1
        child = sdk.select(heap[WIDTH * (left + 1)] < heap[WIDTH * left], left + 1, left)
        if heap[WIDTH * last] <= heap[WIDTH * child]:
            break
        _move(heap, child, hole)
        hole = child
    _move(heap, last, hole)
    heap[WIDTH * last], work.size = math.inf, last


@sdk.kernel
def _queue_child(model: sdk.Struct, work: sdk.Struct, brood: int, born: float, weight: float, spent: float) -> None:
    """Draw a brood's next child, after the part `spent` of its kernel's integral."""
    memory, decay = int(_of(work, brood, KERNEL)), _of(work, brood, DECAY)
    if memory < 0:
        spent += sdk.exponential(model.stream) / weight
        if not spent * decay < 1.0:
            return
        lag = -math.log1p(-spent * decay) / decay
    else:
        lag, spent = next_lag(model, work.envelopes, memory, spent, weight)
    time = max(born + lag, model.t)
    if time >= model.until or (work.size == work.room and not sdk.ask_to_grow(model)):
        return
    heap, hole = work.heap, work.size
    while hole > 0 and heap[WIDTH * ((hole - 1) >> 1)] > time:
        _move(heap, (hole - 1) >> 1, hole)
        hole = (hole - 1) >> 1
    row = sdk.shifted(heap, WIDTH * hole)
    row[TIME], row[BROOD], row[BORN], row[WEIGHT], row[SPENT] = time, brood, born, weight, spent
    work.size += 1


@sdk.kernel
def _prefetch_channel(model: sdk.Struct, work: sdk.Struct, channel: int) -> None:
    sdk.prefetch_effect(model, channel)
    sdk.prefetch_element(work.first_brood, channel)
    sdk.prefetch_element(work.broods, 4 * channel)  # its brood, if each channel has one


@sdk.kernel
def _next_immigrant(model: sdk.Struct, work: sdk.Struct) -> int:
    """A channel, uniformly. On a large graph they are drawn some turns ahead, for their data to reach the cache."""
    channel = sdk.below(model.stream, model.channels)
    if model.channels > _LARGE:
        _prefetch_channel(model, work, channel)
        work.turn = (work.turn + 1) % _AHEAD
        channel, work.drawn[work.turn] = work.drawn[work.turn], channel
    return channel


@sdk.kernel
def _prefetch_broods(work: sdk.Struct) -> None:
    """On a large graph an event mostly waits on memory. The next few parents are at the top of the heap."""
    for place in range(1, 3):
        sdk.prefetch_element(work.broods, 4 * int(work.heap[WIDTH * place + BROOD]))
        sdk.prefetch_element(work.first_link, int(work.heap[WIDTH * place + BROOD]))
    brood = int(work.heap[BROOD])
    for link in (work.first_link[brood], work.first_link[brood + 1] - 1):
        sdk.prefetch_element(work.running, link)
        sdk.prefetch_element(work.children, link)


@sdk.kernel(inline=False)
def _bound_baselines(model: sdk.Struct, work: sdk.Struct) -> None:
    work.total, work.window_end, work.alike = 0.0, math.inf, True
    for channel in range(model.channels):
        work.lower[channel], work.upper[channel], end = sdk.bounds(model, channel)
        work.total += work.upper[channel]
        work.alike &= work.lower[channel] == work.upper[channel] == work.upper[0]
        work.summed[channel], work.window_end = work.total, min(work.window_end, end)
    work.arrival = model.t + sdk.exponential(model.stream) / work.total


@sdk.kernel
def start(model: sdk.Struct, work: sdk.Struct) -> None:
    if model.events == 0 and model.t == model.start:  # children outlive an intervention, but not a run
        tabulate_all(model, work.envelopes)
        work.size, work.heap[TIME], work.turn = 0, math.inf, 0
        for k in range(_AHEAD if model.channels > _LARGE else 0):
            work.drawn[k] = sdk.below(model.stream, model.channels)
        for k in range(work.ancestors):
            brood, born = work.ancestor_broods[k], work.ancestor_times[k]
            memory = int(_of(work, brood, KERNEL))
            spent = 0.0 if memory < 0 else area_before(work.envelopes, memory, model.t - born)
            _queue_child(model, work, brood, born, work.ancestor_scales[k] * _of(work, brood, TOTAL), spent)
    _bound_baselines(model, work)


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    time = min(work.heap[TIME], work.arrival, work.window_end)
    if not sdk.advance(model, min(time, _NEVER)):
        return
    if time == work.heap[TIME]:
        brood, born, weight, spent = int(work.heap[BROOD]), work.heap[BORN], work.heap[WEIGHT], work.heap[SPENT]
        _pop(work)
        _queue_child(model, work, brood, born, weight, spent)
        if model.channels > _LARGE and work.size > 2:
            _prefetch_broods(work)
        first, level = work.first_link[brood], sdk.uniform(model.stream) * _of(work, brood, TOTAL)
        channel = work.children[
            first + search_evenly(sdk.shifted(work.running, first), work.first_link[brood + 1] - first, level)
        ]
        _prefetch_channel(model, work, channel)
    elif time == work.window_end:
        _bound_baselines(model, work)
        return
    else:
        work.arrival = time + sdk.exponential(model.stream) / work.total
        if work.alike:
            channel = _next_immigrant(model, work)
        else:
            channel = search_evenly(work.summed, model.channels, sdk.uniform(model.stream) * work.total)
            if not sdk.accepts(model, channel, work.lower[channel], work.upper[channel]):
                return
    sdk.fire(model, channel)
    for brood in range(work.first_brood[channel], work.first_brood[channel + 1]):
        memory = int(_of(work, brood, SCALE))
        scale = 1.0 if memory < 0 else sdk.memory_scale(model, memory)
        if sdk.unlikely(not 0.0 <= scale < math.inf):
            sdk.fail(model, 2, scale)
        _queue_child(model, work, brood, time, scale * _of(work, brood, TOTAL), 0.0)


class Cluster(sdk.Sampler):
    """Simulate immigrants and their descendants, for rates that are linear in the past with nothing negative."""

    name = "cluster"
    wins = "Linear Hawkes processes with no inhibition, whatever their graph and kernel."
    citation = "Hawkes and Oakes (1974), J. Appl. Probab. 11, 493; Moller and Rasmussen (2005)"
    errors = (*ERRORS, "The scale of a memory is {value}. It must be finite and not negative.")

    relative_clock = True
    start = start
    step = step

    def declines(self, process: sdk.Process) -> str | None:
        return sdk.facts(process).unbounded_rate

    def prepare(self, process: sdk.Process) -> sdk.Conversion:
        return families(process).immigrants

    def cost(self, process: sdk.Process) -> float | None:
        facts = sdk.facts(process)
        return 40 if (facts.has_flows or facts.has_memories) and not facts.has_population else None

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        found, process = families(plan.process), plan.process
        broods, times, scales = found.ancestors
        totals = found.running[found.first_link[1:] - 1]
        return sdk.Struct(
            heap=sdk.zeros(WIDTH * 64),
            size=0,
            drawn=sdk.zeros(_AHEAD, np.int64),
            turn=0,
            room=64,
            arrival=0.0,  # the next proposal of an immigrant
            window_end=0.0,
            total=0.0,
            alike=False,  # whether every baseline is one and the same constant
            **{name: sdk.zeros(plan.channels + 1) for name in ("lower", "upper", "summed")},
            **{name: getattr(found, name) for name in ("first_brood", "first_link", "children", "running")},
            broods=np.column_stack([totals, found.decays, found.kernels, found.scales]),
            envelopes=new_envelopes(found, (process.until or 0.0) - float(times.min(initial=process.start))),
            ancestors=len(broods),
            ancestor_broods=broods,
            ancestor_times=times - plan.origin,
            ancestor_scales=scales,
        )

    def grow(self, work: sdk.Struct, room: int) -> None:
        if work.size == work.room:
            work.heap, work.room = np.concatenate([work.heap, work.heap]), 2 * work.room
