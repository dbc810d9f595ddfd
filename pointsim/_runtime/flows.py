"""Moving the cells that flow: by formula where there is one, and otherwise by the solver's dense output.

A cell with a closed form keeps the value that it had at its own time stamp, so it costs nothing until it is read.
"""

import math

from pointsim._runtime.faults import FLOW, NO_EVENT, RATE, TOO_MANY, is_halted, require
from pointsim._runtime.flags import CONTINUOUS, FIXED_SWITCHES, SOLVER, SWITCHES
from pointsim._runtime.kernels import Floats, Struct, kernel, shifted
from pointsim._runtime.primitives import cell_value, is_calm, simple_flows, simple_rate
from pointsim._runtime.solver import solver_reset, solver_restart, solver_step

_HIDDEN = 4.0  # a range this many times the change between its ends may hide a pulse,
_SLIGHT = 0.05  # unless it is within this share of the value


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
def shows_all(first: float, last: float, low: float, high: float) -> bool:
    """Whether the values at the ends of a window give a fair idea of the range inside it."""
    return not high - low > max(_HIDDEN * abs(last - first), _SLIGHT * max(abs(first), abs(last)))


@kernel
def _derivative(m: Struct, t: float, y: Floats, out: Floats) -> None:
    z = shifted(y, -m.first_integrated)
    if CONTINUOUS:
        for cell in range(m.size):
            out[cell] = 0.0
    simple_flows(m, t, z, shifted(out, -m.first_integrated))
    if CONTINUOUS:
        for c in range(m.channels):
            rate = simple_rate(m, c, -1, -1, t, z)
            for k in range(m.change_starts[c], m.change_starts[c + 1]):
                out[m.change_cells[k]] += m.change_amounts[k] * rate


@kernel
def smooth_until(m: Struct, a: float, b: float) -> float:
    """The first time after `a` at which an integrated flow may switch or show a pulse, or else `b`."""
    if SWITCHES:
        calm = a
        while not is_calm(m, a, b) and calm < 0.5 * (calm + b) < b:
            middle = 0.5 * (calm + b)
            calm, b = (middle, b) if is_calm(m, a, middle) else (calm, middle)
    return b


@kernel(inline=False)
def step_flows(m: Struct) -> bool:
    """Take the solver's next step, from the present."""
    limit = m.horizon
    if SWITCHES:
        if m.calm_until <= m.t:
            m.calm_until = smooth_until(m, m.t, m.horizon)
        limit = min(limit, m.calm_until)
    failed = solver_step(m.solver, _derivative, m, limit)
    require(m, failed == 0, FLOW, NO_EVENT, m.first_integrated + m.solver.worst, 0.0)
    require(m, m.solver.steps <= m.most_events, TOO_MANY, NO_EVENT, 1.0, 0.0)
    if CONTINUOUS:
        for c in range(m.channels):
            rate = simple_rate(m, c, -1, -1, m.t, m.x) if m.solver.steps == 1 else 0.0
            require(m, -m.tolerance <= rate < math.inf, RATE, c, rate, 0.0)
    return not is_halted(m)


@kernel
def settle(m: Struct) -> None:
    """Bring the coupled cells up to the present, before an event changes them or what they read."""
    for cell in range(m.first_coupled, m.size):
        m.x[cell] = cell_value(m, cell, m.t)
        m.stamps[cell] = m.t


@kernel
def resume_flows(m: Struct) -> None:
    if SOLVER:
        for cell in range(m.first_integrated, m.size):
            m.solver.y[cell - m.first_integrated] = m.x[cell]
        solver_restart(m.solver, m.t)
        m.next = -math.inf
        if not FIXED_SWITCHES:
            m.calm_until = -math.inf


@kernel
def begin_flows(m: Struct) -> None:
    for cell in range(m.first_flowing, m.size):
        m.stamps[cell] = m.t
    if SOLVER:
        solver_reset(m.solver)
        m.calm_until = -math.inf
        resume_flows(m)
