"""The loop around a sampler that runs in lanes. A lane whose run ends takes the next one."""

from typing import Any

from pointsim._engine.driver import DONE, drive, handle_due_events
from pointsim._engine.lanes import hand_over, record_of, take_back
from pointsim._jit.intrinsics import freshly_read, one_lane
from pointsim._jit.kernels import Struct, kernel
from pointsim._jit.vectors import take_lane

_TRIAL = 4096  # steps, after each so many of which the lanes must have paid


@kernel
def _take_own_values(lanes: Struct, lane: int, m: Struct) -> None:
    p, coefficients = one_lane(lanes.own_p, lane), one_lane(lanes.own_coefficients, lane)
    for k in range(m.own_parameters):
        p[m.own_places[k]] = m.p[m.own_places[k]]
    for k in range(m.own_parameters, m.own_parameters + m.own_constants):
        coefficients[m.own_places[k]] = m.coefficients[m.own_places[k]]


@kernel(inline=False)
def _serve(lanes: Struct, lane: int) -> None:
    """The core's turn in one lane. Unless the runs have all begun, or one has failed, the lane is then busy."""
    is_busy = lanes.busy >> lane & 1
    m = hand_over(lanes, lane) if is_busy else record_of(lanes, lane)
    while handle_due_events(m) == DONE:
        if m.fault != 0 or lanes.unit == lanes.last_unit:
            lanes.busy &= ~(1 << lane)
            lanes.busy_count -= is_busy
            lanes.failed |= m.fault != 0
            return
        m.unit, m.last_unit, lanes.unit = lanes.unit, lanes.unit + 1, lanes.unit + 1
    lanes.busy |= 1 << lane
    lanes.busy_count += 1 - is_busy
    take_back(lanes, lane, m)
    if m.own_width:
        _take_own_values(lanes, lane, m)


@kernel(inline=False)
def _drive_alone(m: Struct, work: Struct, idle: Any, step: Any) -> None:
    drive(m, work, idle, idle, step, idle)


@kernel
def _finish_alone(lanes: Struct, work: Struct, idle: Any, step: Any) -> None:
    """The runs under way, in order and as far as the first that fails. Then any that have not begun."""
    unfinished = lanes.busy
    while unfinished:
        lane, unfinished = take_lane(unfinished)
        hand_over(lanes, lane)
    while True:
        first, lowest = -1, lanes.last_unit
        for lane in range(lanes.width):
            m = record_of(lanes, lane)
            if (lanes.busy >> lane & 1 or m.fault != 0) and m.unit < lowest:
                first, lowest = lane, m.unit
        m = record_of(lanes, max(first, 0))
        if first < 0:
            m.unit, m.last_unit, lanes.unit = lanes.unit, lanes.last_unit, lanes.last_unit
        _drive_alone(m, work, idle, step)
        lanes.busy &= ~(1 << max(first, 0))
        if first < 0 or m.fault != 0:
            return


@kernel
def drive_lanes(lanes: Struct, lane_work: Struct, work: Struct, idle: Any, step: Any) -> None:
    """Run the units from `lanes.unit` to `lanes.last_unit`. Any fault is in the record of the lane `lanes.serving`."""
    lanes.paused, lanes.busy, lanes.busy_count, lanes.handovers, steps = (1 << lanes.width) - 1, 0, 0, 0, 0
    while True:
        while lanes.paused and not lanes.failed:
            lane, lanes.paused = take_lane(lanes.paused)
            _serve(lanes, lane)
        if steps == _TRIAL:
            if lanes.handovers > lanes.most_handovers * _TRIAL:
                break
            lanes.handovers = steps = 0
        if lanes.failed or lanes.busy_count < lanes.fewest or freshly_read(lanes.cancel) != 0:
            break
        while lanes.paused == 0 and steps < _TRIAL:
            step(lanes, lane_work)
            steps += 1
    _finish_alone(lanes, work, idle, step)
