"""The conditions of triggers and of `stop`: whether they hold, and when they will next change."""

import math

from pointsim._engine.state.faults import is_halted, pause
from pointsim._engine.state.flags import TRIGGERS
from pointsim._engine.state.leeway import FIRST_TRIGGER, note_window
from pointsim._engine.state.primitives import condition, condition_range, condition_state_range
from pointsim._engine.state.resolution import elapsed, instant
from pointsim._jit.kernels import Floats, Struct, kernel

IN_DOUBT = 2  # beside 0 and 1, for a condition that has a bad index
_FLICKER = 1e-11  # of the time elapsed
_CRAWL = 16  # steps of the smallest size that leave even the plain tests unsettled, after which all go by the ends


@kernel
def own_truth(m: Struct, k: int, i: int, t: float) -> int:
    """Of trigger number `k`, for the individual in slot `i`. The individuals' triggers follow the process's."""
    m.doubt = 0
    holds = condition(m, m.channels + k, i, t)
    return IN_DOUBT if m.doubt else int(holds)


@kernel
def truth(m: Struct, k: int, t: float) -> int:
    return own_truth(m, k, -1, t)


@kernel
def watch(m: Struct) -> None:
    """Hand over to the core if a condition has changed."""
    if TRIGGERS:
        for k in range(m.triggers):
            if truth(m, k, m.t) != m.held[k]:
                m.changing = True
                pause(m)


@kernel
def may_trigger(model: Struct, low: Floats, high: Floats) -> bool:
    """Whether a condition may differ from what it is now, for some cells between `low` and `high`.

    Args:
        model: The run.
        low, high: The least and the greatest value of each cell.

    Returns:
        False only if no trigger or `stop` can fire in that box.

    Example:
        if irregular * length <= 1.0 and not sdk.may_trigger(model, work.low, work.high):
            return length
    """
    if TRIGGERS:
        for k in range(model.triggers):
            least, most = condition_state_range(model, model.channels + k, low, high)
            if not least == most == (1.0 if model.held[k] else 0.0):
                return True
    return False


@kernel
def _is_settled(m: Struct, k: int, i: int, held: int, a: float, b: float, leeway: float) -> bool:
    m.doubt, m.leeway = 0, leeway
    low, high = condition_range(m, m.channels + k, i, a, b)
    return low == high == held and m.doubt == 0


@kernel(inline=False)
def _past_flicker(m: Struct, k: int, i: int, began: float, lapse: float, end: float) -> tuple[float, bool]:
    """Rounding can flip a condition to and fro as it changes, and each flip to true would fire a trigger.

    So a lapse is put a little later, and one that comes as the search begins and is over by then is none. Gives the
    time, and whether the condition has changed there.
    """
    margin = _FLICKER * elapsed(m) + instant(m)
    later = own_truth(m, k, i, lapse + margin) if lapse + margin <= end and own_truth(m, k, i, lapse) == 0 else IN_DOUBT
    if later == 0 or (later == 1 and lapse - began <= margin):
        return lapse + margin, later == 0
    return lapse, True


@kernel
def crossing(m: Struct, k: int, i: int, held: int, a: float, end: float, most: int) -> float:
    """The first time from `a` up to `end` at which a condition is no longer as `held`, or infinity.

    A window is passed only if the condition's range settles it, so a brief excursion is not missed. After `most`
    windows the search is left off, and gives the time that it has reached.
    """
    began, length, place, shortened, crawled = a, end - a, FIRST_TRIGGER + k, False, 0
    while a < end and not is_halted(m):
        b, leeway = min(max(a + length, math.nextafter(a, math.inf)), end), m.leeways[place]
        if _is_settled(m, k, i, held, a, b, leeway):
            crawled = 0
        elif a < a + 0.5 * (b - a) < b and not (crawled > _CRAWL and b - a <= leeway and own_truth(m, k, i, b) == held):
            length, shortened = 0.5 * (b - a), True
            continue
        elif own_truth(m, k, i, b) != held:
            b, is_change = _past_flicker(m, k, i, began, b, end) if held == 1 else (b, True)
            if is_change:
                return b
        else:
            crawled += 1
        if (shortened and i < 0) or crawled or leeway > 0.0 or m.efforts[place]:
            tied = (
                b < end and b - a <= max(leeway, instant(m)) and not _is_settled(m, k, i, held, b, b + instant(m), 0.0)
            )
            note_window(m, place, b - a, shortened, tied, b)
        a, length, shortened, most = b, 2.0 * (b - a), False, most - 1
        if most == 0:
            return a
    return math.inf
