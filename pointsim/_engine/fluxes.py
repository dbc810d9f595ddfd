"""The faults of random events that act as fluxes, whose rates no sampler reads."""

import math

from pointsim._analysis.layout import TRAP_CELL
from pointsim._engine.rates import BOUNDED, VARIES, rate_at
from pointsim._engine.state.faults import ABOVE_BOUND, BELOW_BOUND, RATE, VALUE, confirm, require
from pointsim._engine.state.flags import SOLVER
from pointsim._engine.state.flows import solver_error
from pointsim._engine.state.primitives import cell_value, raw_state_range
from pointsim._engine.state.resolution import instant
from pointsim._engine.windows import end_at_fault
from pointsim._jit.kernels import Struct, kernel


@kernel(inline=False)
def next_flux_check(m: Struct, end: float) -> float:
    """`end`, which is within the step of any solver, or an earlier time at which a rate will be wrong."""
    for c in range(m.channels):
        if m.features[c] & VARIES and raw_state_range(m, c, m.x, m.x)[1] < math.inf:  # a `flux` has either sign
            end = end_at_fault(m, c, end)
    return end


@kernel(inline=False)
def check_fluxes(m: Struct) -> None:
    """Look for a broken bound now, and for a negative rate that no error of the solver explains."""
    for cell in range(m.cells):
        value = cell_value(m, cell, m.t)
        error = solver_error(m, abs(value)) if cell >= m.first_integrated else 0.0
        m.low[cell], m.high[cell] = value - error, value + error
    for c in range(m.channels):
        low, high = raw_state_range(m, c, m.low, m.high)
        require(m, not high < -m.tolerance, RATE, c, high, 0.0)
        for k in range(m.change_starts[c], m.change_starts[c + 1]):
            require(m, m.change_cells[k] != TRAP_CELL or not low > m.tolerance, VALUE, c, TRAP_CELL, -1.0)
        if m.features[c] & BOUNDED and m.t - instant(m) > (m.solver.t0 if SOLVER else m.start):
            rate_at(m, c, m.t - instant(m))
            if m.doubt == ABOVE_BOUND or m.doubt == BELOW_BOUND:
                confirm(m)
    m.doubt = 0
