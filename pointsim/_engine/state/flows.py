"""Moving the cells that flow: by formula where there is one, and otherwise by the solver's dense output.

A cell with a closed form keeps the value that it had at its own time stamp, so it costs nothing until it is read.
"""

import math

from pointsim._analysis.layout import TRAP_CELL
from pointsim._engine.state.faults import FLOW, NO_EVENT, RATE, TOO_MANY, VALUE, is_halted, require
from pointsim._engine.state.flags import FIXED_SWITCHES, FLUXES, SOLVER, SWITCHES
from pointsim._engine.state.primitives import cell_value, roughness, simple_flows, simple_rate, state_range
from pointsim._engine.state.smoothness import end_of_smooth
from pointsim._jit.kernels import Floats, Struct, kernel, shifted
from pointsim._numerics.ode.solver import solver_reset, solver_restart, solver_step

_STRAY = 100.0  # times its tolerance: how far the solver may be from the true state


@kernel
def decayed(x: float, a: float, elapsed: float) -> float:
    """The solution of x' = a x."""
    return x if elapsed == 0.0 or x == 0.0 else x * math.exp(a * elapsed)


@kernel
def relaxed(x: float, a: float, b: float, elapsed: float) -> float:
    """The solution of x' = a x + b."""
    if abs(a * elapsed) > 1.0:
        return decayed(x + b / a, a, elapsed) - b / a
    return x + (a * x + b) * (elapsed if a == 0.0 or elapsed == 0.0 else math.expm1(a * elapsed) / a)


@kernel
def _derivative(m: Struct, t: float, y: Floats, out: Floats) -> None:
    z, slopes = shifted(y, -m.first_integrated), shifted(out, -m.first_integrated)
    if FLUXES:
        for cell in range(m.first_integrated, m.cells):
            slopes[cell] = 0.0
    simple_flows(m, t, z, slopes)
    if FLUXES:
        for c in range(m.channels):
            rate = simple_rate(m, c, -1, -1, t, z)
            for k in range(m.change_starts[c], m.change_starts[c + 1]):
                if m.change_cells[k] != TRAP_CELL:
                    slopes[m.change_cells[k]] += m.change_amounts[k] * rate


@kernel
def check_fluxes(m: Struct) -> None:
    """Refuse a negative flux, or one out of an array, that no error of the solver explains."""
    if FLUXES:
        for cell in range(m.cells):
            value = cell_value(m, cell, m.t)
            error = _STRAY * (m.solver.atol + m.solver.rtol * abs(value)) if cell >= m.first_integrated else 0.0
            m.low[cell], m.high[cell] = value - error, value + error
        for c in range(m.channels):
            low, high = state_range(m, c, m.low, m.high)
            require(m, not high < -m.tolerance, RATE, c, high, 0.0)
            for k in range(m.change_starts[c], m.change_starts[c + 1]):
                require(m, m.change_cells[k] != TRAP_CELL or not low > m.tolerance, VALUE, c, TRAP_CELL, -1.0)


@kernel(inline=False)
def step_flows(m: Struct) -> bool:
    """Take the solver's next step, from the present."""
    limit = m.horizon
    if SWITCHES:
        if m.smooth_until <= m.t:
            m.smooth_until = end_of_smooth(m, roughness, m.t, m.horizon)
        limit = min(limit, m.smooth_until)
    failed = solver_step(m.solver, _derivative, m, limit)
    require(m, failed == 0, FLOW, NO_EVENT, m.first_integrated + m.solver.worst, 0.0)
    require(m, m.solver.steps <= m.event_limit, TOO_MANY, NO_EVENT, 1.0, 0.0)
    if FLUXES:
        for c in range(m.channels):
            rate = simple_rate(m, c, -1, -1, m.t, m.x) if m.solver.steps == 1 else 0.0
            allowed = rate >= -m.tolerance or state_range(m, c, m.x, m.x)[1] == math.inf  # a `flux` has either sign
            require(m, allowed and rate < math.inf, RATE, c, rate, 0.0)
    return not is_halted(m)


@kernel
def update_flows(m: Struct) -> None:
    """Bring the coupled cells up to the present, before an event changes them or what they read."""
    for cell in range(m.first_coupled, m.cells):
        m.x[cell] = cell_value(m, cell, m.t)
        m.stamps[cell] = m.t


@kernel
def resume_flows(m: Struct) -> None:
    if SOLVER:
        for cell in range(m.first_integrated, m.cells):
            m.solver.y[cell - m.first_integrated] = m.x[cell]
        solver_restart(m.solver, m.t)
        m.next = -math.inf
        if not FIXED_SWITCHES:
            m.smooth_until = -math.inf


@kernel
def begin_flows(m: Struct) -> None:
    for cell in range(m.first_flowing, m.cells):
        m.stamps[cell] = m.t
    if SOLVER:
        solver_reset(m.solver)
        m.smooth_until = -math.inf
        resume_flows(m)
