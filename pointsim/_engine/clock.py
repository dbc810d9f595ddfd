"""Moving the clock: through saves, solver steps and crossings, and no further than the next thing that is due."""

import math

from pointsim._engine.recording import save_before
from pointsim._engine.state.faults import MISUSE, NO_EVENT, is_halted, pause, require
from pointsim._engine.state.flags import SOLVER, WATCHED
from pointsim._engine.state.flows import check_fluxes, step_flows
from pointsim._engine.state.primitives import condition, condition_range
from pointsim._jit.kernels import Struct, kernel
from pointsim._jit.structs import unlikely

BACKWARDS, NO_SUCH_CHANNEL, NO_SUCH_INDIVIDUAL = range(3)  # the ways to misuse the SDK
_CRAWL = 16  # undecided steps of the smallest size, after which that size starts to double


@kernel
def aim(m: Struct) -> None:
    """Set `m.next`, before which the clock can move with nothing to do."""
    m.barrier = min(m.horizon, m.due)
    m.next = min(m.barrier, m.save_at[m.saved])
    if SOLVER:
        m.next = min(m.next, m.solver.t1)
    if WATCHED or m.paused:
        m.next = -math.inf


@kernel
def _crossing(m: Struct, c: int, held: bool, end: float) -> float:
    """The first time up to `end` at which a condition stops being `held`, or infinity.

    A window is passed only if the condition's range settles it, so a brief excursion is not missed.
    """
    a, length, smallest, crawled = m.t, end - m.t, 0.0, 0
    while a < end:
        b = min(max(a + length, math.nextafter(a, math.inf)), end)
        low, high = condition_range(m, c, a, b)
        if low == high == (1.0 if held else 0.0):
            a, length, smallest, crawled = b, 2.0 * (b - a), 0.0, 0
        elif b - a > smallest and a < a + 0.5 * (b - a) < b:
            length = 0.5 * (b - a)
        elif condition(m, c, b) != held:
            return b
        else:
            crawled += 1
            smallest = min(2.0 * (b - a), 1e-5 * (m.until - m.start)) if crawled > _CRAWL else 0.0
            a, length = b, 2.0 * (b - a)
    return math.inf


@kernel(inline=False)
def _travel(m: Struct, t: float) -> bool:
    if m.paused or not require(m, t >= m.t, MISUSE, NO_EVENT, BACKWARDS, t):
        m.interrupted = True
        return False
    target, stops = min(t, m.barrier), t >= m.barrier
    while m.t < target and not is_halted(m):
        reach = target
        if SOLVER:
            if m.solver.t1 <= m.t and not step_flows(m):
                break
            reach = min(reach, m.solver.t1)
        if WATCHED:
            for k in range(m.triggers):
                crossing = _crossing(m, m.channels + k, m.held[k], reach) if m.watched[k] else math.inf
                if crossing <= reach:
                    reach, target, stops = crossing, crossing, True
        save_before(m, reach)
        m.t = reach
        if SOLVER:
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
    """
    if unlikely((t >= model.next) | (not t >= model.t)):
        return _travel(model, t)
    model.t = t
    model.proposals += 1
    return True


@kernel
def advance_step(model: Struct, t: float) -> bool:
    """As `advance`, for the end of a fixed step: a save that rounding has put just before `t` waits for its events."""
    early = t - 4e-15 * max(abs(t), abs(model.start))
    if not model.t < early < t <= model.barrier:
        return advance(model, t)
    if not advance(model, early):
        return False
    model.t = t
    if t == model.barrier:
        pause(model)
    return True
