"""A sampler's step on several runs at once, each in one lane of the processor's vectors.

Each kernel here is the lane form of one in the SDK. It deals with the usual case in all lanes together. A lane in
which anything else happens (a save, the end, a limit, a wrong rate, an effect that is no fixed change) is handed to
the scalar kernel, on a model record of the lane's own. So a run is the same to the last bit as it would be alone.
"""

import math

from pointsim._engine.clock import advance
from pointsim._engine.conditions import watch
from pointsim._engine.firing import fire
from pointsim._engine.rates import channel_count, rate_sums
from pointsim._engine.selection import search
from pointsim._engine.state.faults import is_halted
from pointsim._engine.state.flags import DENSE, FIXED_CHANNELS, TRIGGERS
from pointsim._engine.state.primitives import condition, dense_effect, raw_rate, unrolled_sums
from pointsim._jit.intrinsics import freshly_read, one_lane, record_at, unlikely
from pointsim._jit.kernels import Struct, kernel, lane_form
from pointsim._jit.vectors import Vector, is_among, lane_of, lanes_where, spread, take_lane, where


@kernel
def record_of(lanes: Struct, lane: int) -> Struct:
    lanes.serving = lane
    return record_at(lanes.record, lanes.records[lane])


@kernel(inline=False)
def hand_over(lanes: Struct, lane: int) -> Struct:
    """A lane's own record, brought up to date."""
    m, x, stream = record_of(lanes, lane), one_lane(lanes.x, lane), one_lane(lanes.stream, lane)
    for cell in range(m.cells):
        m.x[cell] = x[cell]
    for word in range(4):
        m.stream[word] = stream[word]
    m.t, m.last_event = lane_of(lanes.t, lane), lane_of(lanes.last_event, lane)
    m.events, m.proposals = lane_of(lanes.events, lane), lane_of(lanes.proposals, lane)
    lanes.handovers += 1
    return m


@kernel
def _take_back_clock(lanes: Struct, lane: int, m: Struct) -> None:
    here = is_among(1 << lane, lanes.t)
    lanes.t, lanes.next = where(here, m.t, lanes.t), where(here, m.next, lanes.next)
    lanes.proposals = where(here, m.proposals, lanes.proposals)
    lanes.paused |= int(m.paused) << lane


@kernel(inline=False)
def take_back(lanes: Struct, lane: int, m: Struct) -> None:
    """Put in a lane what scalar code has made of its record."""
    x, stream, here = one_lane(lanes.x, lane), one_lane(lanes.stream, lane), is_among(1 << lane, lanes.t)
    for cell in range(m.cells):
        x[cell] = m.x[cell]
    for word in range(4):
        stream[word] = m.stream[word]
    _take_back_clock(lanes, lane, m)
    lanes.events, lanes.milestone = where(here, m.events, lanes.events), where(here, m.milestone, lanes.milestone)
    lanes.last_event = where(here, m.last_event, lanes.last_event)
    if TRIGGERS:
        for k in range(m.triggers):
            lanes.held[k] = lanes.held[k] & ~(1 << lane) | int(m.held[k]) << lane


@lane_form(is_halted)
def _is_halted(lanes: Struct) -> bool:
    return freshly_read(lanes.cancel) != 0


@kernel(inline=False)
def _scalar_sums(lanes: Struct, chosen: int, out: Vector) -> None:
    while chosen:
        lane, chosen = take_lane(chosen)
        m, sums = hand_over(lanes, lane), one_lane(out, lane)
        rate_sums(m, lanes.scalar_sums)
        for c in range(m.channels):
            sums[c] = lanes.scalar_sums[c]
        take_back(lanes, lane, m)


@lane_form(rate_sums)
def _rate_sums(lanes: Struct, out: Vector) -> Vector:
    lanes.doubt = 0
    if FIXED_CHANNELS:
        total, doubtful = unrolled_sums(lanes, out)
    else:
        total, doubtful = spread(0.0, lanes.t), spread(False, lanes.t)
        for c in range(lanes.channels):
            rate = raw_rate(lanes, c, -1, -1, 0.0)
            total, doubtful = total + rate, doubtful | (rate < 0.0)
            out[c] = total
    unusual = lanes_where(doubtful | (not total < math.inf) | (lanes.doubt != 0)) & lanes.busy
    if unlikely(unusual != 0):
        _scalar_sums(lanes, unusual, out)
        total = out[channel_count(lanes) - 1]
    return abs(total)


@lane_form(search)
def _search(sums: Vector, size: int, level: Vector) -> Vector:
    place = spread(0, level)
    for k in range(size - 1):
        place += where(sums[k] <= level, 1, 0)
    return place


@kernel(inline=False)
def _scalar_advance(lanes: Struct, chosen: int) -> None:
    while chosen:
        lane, chosen = take_lane(chosen)
        m = hand_over(lanes, lane)
        lanes.arrived |= int(advance(m, lane_of(lanes.proposed, lane))) << lane
        _take_back_clock(lanes, lane, m)


@lane_form(advance)
def _advance(lanes: Struct, t: Vector) -> bool:
    """The answer is always yes: `fire` knows which lanes have arrived."""
    usual = (t < lanes.next) & (t >= lanes.t)
    lanes.t, lanes.proposals = where(usual, t, lanes.t), lanes.proposals + where(usual, 1, 0)
    lanes.arrived = lanes_where(usual) & lanes.busy
    if unlikely(lanes.arrived != lanes.busy):
        lanes.proposed = t
        _scalar_advance(lanes, lanes.busy & ~lanes.arrived)
    return True


@kernel
def _tabled_effect(lanes: Struct, chosen: int) -> int:
    """Gives the lanes in which it has made the change."""
    done = 0
    while chosen:
        lane, chosen = take_lane(chosen)
        c, x = lane_of(lanes.channel, lane), one_lane(lanes.x, lane)
        is_usual = lanes.is_fixed[c]
        for k in range(lanes.change_starts[c], lanes.change_starts[c + 1]):
            is_usual &= x[lanes.change_cells[k]] + lanes.change_amounts[k] >= 0.0
        for k in range(lanes.change_starts[c], lanes.change_starts[c + is_usual]):
            x[lanes.change_cells[k]] += lanes.change_amounts[k]
        done |= int(is_usual) << lane
    return done


@kernel(inline=False)
def _scalar_fire(lanes: Struct, unfired: int, changed: int) -> None:
    chosen = unfired | changed
    while chosen:
        lane, chosen = take_lane(chosen)
        m = hand_over(lanes, lane)
        if unfired >> lane & 1:
            fire(m, lane_of(lanes.channel, lane))
        else:
            watch(m)
        take_back(lanes, lane, m)


@lane_form(fire)
def _fire(lanes: Struct, channel: Vector) -> None:
    lanes.channel, changed = channel, 0
    usual = is_among(lanes.arrived, channel) & (lanes.events + 1 < lanes.milestone)
    if DENSE:
        fired = dense_effect(lanes, channel, usual)
    else:
        fired = is_among(_tabled_effect(lanes, lanes_where(usual)), channel)
    lanes.events, lanes.last_event = lanes.events + where(fired, 1, 0), where(fired, lanes.t, lanes.last_event)
    if TRIGGERS:
        for k in range(lanes.triggers):
            changed |= lanes_where(condition(lanes, lanes.channels + k, -1, 0.0)) ^ lanes.held[k]
        changed = lanes_where(fired) & (changed if lanes.doubt == 0 else -1)
    unfired = lanes.arrived & ~lanes_where(fired)
    if unlikely(unfired | changed != 0):
        _scalar_fire(lanes, unfired, changed)
