"""The triggers of individuals. Each individual falls due when one of its conditions next changes.

A condition counts as holding from the moment at which only rounding keeps it false. So a third division at the age
of 0.1 comes at 0.3, and `>` and `>=` act alike.
"""

import math

from pointsim._engine.bounds import solver_limit
from pointsim._engine.conditions import IN_DOUBT, crossing, own_truth
from pointsim._engine.state.faults import CASCADE, confirm, require
from pointsim._engine.state.flags import TIMER_COLUMN, TIMERS, TIMERS_READ_SOLVER, WIDTH
from pointsim._engine.state.population import BIRTH, DUE, FIRST_HELD, PLANNED, UNSEEN, has_slot, set_due
from pointsim._engine.state.resolution import EPSILON, as_planned, instant
from pointsim._jit.kernels import Struct, kernel

_WINDOWS = 200  # that one search may pass. Most individuals do not live to see a crossing that lies beyond them
_MOST_AT_ONCE, _MOST_EACH = 10_000, 100  # firings at one instant: so many, and so many more for each individual


@kernel
def _rounding(m: Struct, i: int, t: float) -> float:
    return 64.0 * EPSILON * (abs(t) + abs(m.individuals[i * WIDTH + BIRTH]))


@kernel
def _known_until(m: Struct) -> float:
    return solver_limit(m) if TIMERS_READ_SOLVER else math.inf


@kernel
def _held_at(m: Struct, i: int, k: int) -> int:
    return i * WIDTH + TIMER_COLUMN + FIRST_HELD + k


@kernel(inline=False)
def _truths(m: Struct, k: int, i: int) -> tuple[int, int]:
    """Now, and once rounding has had its say."""
    ahead = min(m.t + _rounding(m, i, m.t), _known_until(m))
    return own_truth(m, m.triggers + k, i, m.t), own_truth(m, m.triggers + k, i, ahead)


@kernel
def _as_typed(m: Struct, k: int, i: int, time: float) -> float:
    near = as_planned(m, time, 0.5 * _rounding(m, i, time), True)
    ahead = min(near + _rounding(m, i, near), _known_until(m))
    return near if own_truth(m, m.triggers + k, i, ahead) == 1 else time


@kernel(inline=False)
def retime(m: Struct, i: int) -> None:
    """Work out when an individual is next due. If a trigger of its is to fire, that is now."""
    planned, known = m.individuals[i * WIDTH + TIMER_COLUMN + PLANNED], _known_until(m)
    due = min(planned, max(known, math.nextafter(m.t, math.inf)))
    for k in range(TIMERS):
        (now, soon), held = _truths(m, k, i), m.individuals[_held_at(m, i, k)]
        held = (not m.at_start[m.triggers + k] and soon == 1) * 1.0 if held == UNSEEN else held
        m.individuals[_held_at(m, i, k)] = 0.0 if soon == 0 and (now != 1 or held == 0.0) else held
        if held == 0.0 and (now == 1 or soon == 1):
            due = min(due, m.t)
        elif soon == IN_DOUBT:  # a bad index is a fault if it lasts
            due = min(due, m.t + instant(m))
        elif now == 1 and soon == 0:
            due = min(due, math.nextafter(m.t + _rounding(m, i, m.t), math.inf))
        elif due > m.t and m.watched[m.triggers + k]:
            first, end = m.t + _rounding(m, i, m.t), min(due, known, m.until + _rounding(m, i, m.until))
            time = crossing(m, m.triggers + k, i, soon, first, end, _WINDOWS)
            due = min(due, _as_typed(m, k, i, time) if soon == 0 and time < math.inf else time)
    m.doubt = 0
    if due < planned <= min(due + 2.0 * _rounding(m, i, due), known):  # one instant, at which a death comes first
        due = planned
    set_due(m, i, m.individuals[i * WIDTH + DUE], due)


@kernel(inline=False)
def retime_all(m: Struct) -> None:
    for k in range(m.alive):
        retime(m, m.living[k])


@kernel
def retime_news(m: Struct, i: int, everyone: bool) -> None:
    """After an event that befell the individual in slot `i`, if any."""
    if everyone:
        retime_all(m)
        return
    is_left = i >= 0 and has_slot(m, i)
    for k in range(m.born_count):
        retime(m, m.born[k])
    for k in range(m.changed_count):
        retime(m, m.changed[k])
        is_left &= m.changed[k] != i
    if is_left and m.individuals[i * WIDTH + DUE] <= m.t:
        retime(m, i)


@kernel
def first_to_fire(m: Struct, i: int) -> int:
    """The member of the first of an individual's triggers that has turned true, or -1. It then counts as holding."""
    for k in range(TIMERS):
        now, soon = _truths(m, k, i)
        if now == soon == IN_DOUBT:
            confirm(m)
        if m.individuals[_held_at(m, i, k)] == 0.0 and (now == 1 or soon == 1):
            m.individuals[_held_at(m, i, k)], m.doubt, c = 1.0, 0, m.channels + m.triggers + k
            if abs(m.t - m.fired_at) > 16.0 * instant(m):
                m.fired_at, m.firings_left = m.t, _MOST_AT_ONCE + _MOST_EACH * m.alive
            m.firings_left -= 1
            return c if require(m, m.firings_left > 0, CASCADE, c, m.last_delayed, 0.0) else -1
    m.doubt = 0
    return -1
