"""Telling an explosion from a burst that will end, once events have come ever faster for a while."""

import math

from pointsim._engine.rates import channel_range
from pointsim._engine.state.flags import POPULATION, SOLVER, VARYING
from pointsim._engine.state.primitives import raw_state_range
from pointsim._engine.vector_fields import read_cells
from pointsim._jit.kernels import Floats, Struct, kernel

_FASTER = 2.2  # what each doubling of the events must multiply the total rate by. Mere growth gives 2


@kernel
def _total_at(m: Struct, cells: Floats) -> float:
    total = 0.0
    for c in range(m.channels):
        total += raw_state_range(m, c, cells, cells)[1]
    return total


@kernel
def explodes(m: Struct, before: Floats, now: Floats, ahead: Floats, is_first: bool) -> bool:
    """Whether the rates keep up their growth to the limit on events, if the state goes on as it has since `before`.

    `now` receives the present state. A rate that becomes infinite with time alone explodes too.
    """
    if POPULATION:
        return not is_first
    read_cells(m, 0, now)
    for c in range(m.channels if VARYING and not SOLVER else 0):
        if not channel_range(m, c, m.t, min(m.t + 5.0 * m.doubling_took, m.horizon))[1] < math.inf:
            return True
    total, times = _total_at(m, now), 1.0
    while not is_first and times * m.events <= m.event_limit:
        times *= 2.0
        for cell in range(m.cells):
            ahead[cell] = now[cell] + 2.0 * (times - 1.0) * (now[cell] - before[cell])
            if ahead[cell] < 0.0 and m.is_count[cell]:
                return False
        earlier, total = total, _total_at(m, ahead)
        if not total >= _FASTER * earlier:
            return False
    return not is_first
