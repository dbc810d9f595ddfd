"""Moving the clock: through saves, solver steps and crossings, and no further than the next thing that is due."""

import math

from pointsim._engine.conditions import crossing
from pointsim._engine.fluxes import check_fluxes, next_flux_check
from pointsim._engine.recording import save_before
from pointsim._engine.state.faults import MISUSE, NO_EVENT, is_halted, pause, require
from pointsim._engine.state.flags import DELAYS, DUES, FLUXES, SOLVER, WATCHED
from pointsim._engine.state.flows import check_flows, step_flows
from pointsim._engine.state.resolution import nearest_typed, rounding
from pointsim._jit.intrinsics import unlikely
from pointsim._jit.kernels import Struct, kernel

BACKWARDS, NO_SUCH_CHANNEL, NO_SUCH_INDIVIDUAL, NO_SUCH_NUMBER, NOT_REAL = range(5)  # the ways to misuse the SDK


@kernel
def aim(m: Struct) -> None:
    """Set `m.next`, before which the clock can move with nothing to do."""
    m.barrier = min(m.horizon, m.due, m.delayed) if DELAYS else min(m.horizon, m.due)
    m.next = min(m.barrier, m.save_at[m.saved])
    if SOLVER:
        m.next = min(m.next, m.solver.t1)
    if WATCHED or m.paused:
        m.next = -math.inf


@kernel
def _last_save_before(m: Struct, time: float, may_be_meant: bool) -> float:
    """A save that only rounding has put before an event waits for it. `t > 5` is a hair after 5 on purpose."""
    place, slack = m.saved, rounding(m, time)
    while m.save_at[place] < time - slack:
        place += 1
    save = m.save_at[place]
    on_purpose = math.nextafter(save, math.inf) == time and nearest_typed(save + m.origin) == save + m.origin
    return time if on_purpose and may_be_meant else min(save, time)


@kernel(inline=False)
def _travel(m: Struct, t: float) -> bool:
    if m.paused or not require(m, t >= m.t, MISUSE, NO_EVENT, BACKWARDS, t):
        m.interrupted = True
        return False
    target, stops = min(t, m.barrier), t >= m.barrier
    while m.t < target and not is_halted(m):
        reach, crossed = target, False
        if SOLVER:
            if m.solver.t1 <= m.t and (not step_flows(m) or m.paused):
                break
            reach = min(reach, m.solver.t1)
        if FLUXES:
            reach = next_flux_check(m, reach)
        if WATCHED:
            for k in range(m.triggers):
                time = crossing(m, k, -1, int(m.held[k]), m.t, reach, -1) if m.watched[k] else math.inf
                if reach == m.barrier and 0.0 < reach - time <= rounding(m, reach):
                    time = reach  # a condition is looked at after what falls due at the same instant
                if time <= reach:
                    reach, target, stops, crossed = time, time, True, True
            m.doubt = 0
        if unlikely(m.save_at[m.saved] < reach):
            is_triggered = (DELAYS and reach == m.delayed) or (WATCHED and crossed)
            is_timed = is_triggered or (DUES and reach == m.due)
            save_before(m, _last_save_before(m, reach, is_triggered) if is_timed else reach)
        m.t = reach
        if SOLVER:
            check_flows(m)
        if FLUXES:
            check_fluxes(m)
    if stops:
        pause(m)
    aim(m)
    m.drained, m.interrupted = t == math.inf, m.t < t
    m.proposals += m.t == t
    return m.t == t


@kernel
def advance(model: Struct, t: float) -> bool:
    """Move the clock to `t`, saving states and moving flows on the way. This counts as one proposal.

    If the end of the run, a scheduled event, a trigger or an individual's due time comes first, the clock stops
    there and the answer is False: return from `step` without firing.

    Args:
        model: The run.
        t: No earlier than `model.t`. It is infinite if nothing can happen.

    Returns:
        Whether the clock reached `t`.

    Example:
        if not sdk.advance(model, work.origin + now):
            return
    """
    if unlikely((t >= model.next) | (not t >= model.t)):
        return _travel(model, t)
    model.t = t
    model.proposals += 1
    return True


@kernel
def advance_step(model: Struct, t: float) -> bool:
    """As `advance`, for the end of a fixed step: a save that rounding has put just before `t` waits for its events.

    Args:
        model: The run.
        t: The end of the step.

    Returns:
        Whether the clock reached `t`.

    Example:
        sdk.advance_step(model, end)
    """
    early = t - 4e-15 * max(abs(t), abs(model.start))
    if not model.t < early < t <= model.barrier:
        return advance(model, t)
    if not advance(model, early):
        return False
    model.t = t
    if t == model.barrier:
        pause(model)
    return True
