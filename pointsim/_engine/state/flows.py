"""Moving the cells that flow: by formula where there is one, and otherwise by the solver's dense output.

A cell with a closed form keeps the value that it had at its own time stamp, so it costs nothing until it is read.
"""

import math

from pointsim._analysis.layout import TRAP_CELL
from pointsim._engine.state.brackets import begin_brackets, check_brackets
from pointsim._engine.state.faults import FLOW, NO_EVENT, RATE, TOO_MANY, confirm, is_halted, require
from pointsim._engine.state.flags import BRACKETS, FIXED_SWITCHES, FLOW_INDICES, FLUXES, SOLVER, SWITCHES, THRESHOLDS
from pointsim._engine.state.leeway import FLOWS_AHEAD, FLOWS_BEHIND
from pointsim._engine.state.primitives import (
    cell_value,
    raw_state_range,
    roughness,
    simple_flows,
    simple_rate,
    step_roughness,
)
from pointsim._engine.state.resolution import elapsed, instant
from pointsim._engine.state.smoothness import end_of_smooth
from pointsim._jit.intrinsics import unlikely
from pointsim._jit.kernels import Floats, Struct, kernel, shifted
from pointsim._numerics.ode.solver import solver_reset, solver_restart, solver_step, solver_truncate, solver_value
from pointsim._spec.functions import ATOL, RTOL, STRAY

_CHATTER, _BRIEF = 64, 1e-3  # steps cut short within this share of the time elapsed, which show a sliding motion
_REBOUNDS, _AT_ONCE = 6, 1e-10  # so do this many jumps of the flow to and fro, within this share
_JUMP = 1e-6  # of a slope
_SOON = 1e-3  # of a step: up to here its first slope is all that counts
_LEAST, _LEAST_IN_LAYER = 1e-12, 1e-8  # of a step, to be kept. In less, rounding may leave the state where it was
_PAST_ROUNDING = 2e-14  # of the time, for the same reason
_LAYER = 1e-5  # of a switch's level: wide enough for the differences that make the solver's Jacobian
_NOISE = 30.0  # times its tolerance: how far a state that is at rest may swing in one step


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
def _derivative(m: Struct, unused: int, t: float, y: Floats, out: Floats) -> None:
    z, slopes = shifted(y, -m.first_integrated), shifted(out, -m.first_integrated)
    if FLUXES:
        for cell in range(m.first_integrated, m.cells):
            slopes[cell] = 0.0
    simple_flows(m, t, z, slopes)
    if FLUXES:
        for c in range(m.channels):
            m.evaluations += 1
            rate = simple_rate(m, c, -1, -1, t, z)
            for k in range(m.change_starts[c], m.change_starts[c + 1]):
                if m.change_cells[k] != TRAP_CELL:
                    slopes[m.change_cells[k]] += m.change_amounts[k] * rate


@kernel(inline=False)
def _check_indices(m: Struct) -> None:
    """The solver's last step met a bad index. That is a fault if the path has met it too."""
    s, last, layer = m.solver, m.t - instant(m), m.layer
    m.layer = 0.0  # within it, a branch is read a little beyond its test
    for share in (0.5, 1.0):
        t, m.doubt = s.t0 + share * (last - s.t0), 0
        if t > s.t0 + instant(m):
            for k in range(s.n):
                s.work[k] = solver_value(s, k, t)
            _derivative(m, 0, t, s.work, s.x)
            confirm(m)
    m.layer = layer


@kernel
def check_flows(m: Struct) -> None:
    """Look for bad indices on the path up to now."""
    if FLOW_INDICES and unlikely(m.step_doubted):
        _check_indices(m)


@kernel
def solver_error(m: Struct, size: float) -> float:
    """How far from the truth a cell of this size may be. With no solver here, a sampler may have one of its own."""
    return STRAY * (m.solver.atol + m.solver.rtol * size if SOLVER else ATOL + RTOL * size)


@kernel
def onto_edge(value: float, low: float, high: float, error: float) -> float:
    """The end of a domain, for a value that is no further outside than the error."""
    return low if low - error <= value < low else high if high < value <= high + error else value


@kernel
def _end_at_threshold(m: Struct) -> bool:
    """Cut the solver's step short where its cells take a flow over a switch, or into a pulse. Tell if it was cut."""
    s = m.solver
    least = max((_LEAST_IN_LAYER if m.layer > 0.0 else _LEAST) * (s.t1 - s.t0), _PAST_ROUNDING * abs(s.t0))
    end = max(end_of_smooth(m, step_roughness, FLOWS_BEHIND, s.t0, s.t1), s.t0 + least)
    is_cut = end < s.t1
    if is_cut:  # the stages beyond it have spoilt the step, so it is taken again
        solver_truncate(s, s.t0 if end - s.t0 > _SOON * (s.t1 - s.t0) else end)
        if s.t1 < end and solver_step(s, _derivative, m, 0, end) == 0:
            solver_truncate(s, end_of_smooth(m, step_roughness, FLOWS_BEHIND, s.t0, s.t1))
        m.cuts += 1
        if m.cuts % _CHATTER == 0:
            m.layer, m.cut_at = _LAYER if m.t - m.cut_at < _BRIEF * elapsed(m) else m.layer, m.t
    return is_cut


@kernel(inline=False)
def _jump(m: Struct) -> float:
    """The first jump of a flow over the last step, which was too short for anything but a switch. It is 0 if none.

    A change too small to move a cell by its tolerance is rounding.
    """
    s = m.solver
    for k in range(s.n):
        s.x[k] = solver_value(s, k, s.t0)
    _derivative(m, 0, s.t1, s.x, s.work)
    _derivative(m, 0, s.t1, s.y, s.x)
    for k in range(s.n):
        jump = s.x[k] - s.work[k]
        if abs(jump) > max(_JUMP * abs(s.x[k]), s.atol / elapsed(m)):
            return jump
    return 0.0


@kernel
def _step(m: Struct, limit: float) -> int:
    """One step of the solver, which gives 1 if it fails.

    A flow that pushes the state back to a switch from both sides would cross it without end. The switches are then
    spread over a thin layer, in which the solver finds the balance between the two sides. Steps that end at once are
    joined to the next, so that no trigger sees the crossings that show this.
    """
    s, rebounds, last = m.solver, 0, 0.0
    began = s.t1
    for _ in range(_CHATTER):
        m.doubt = 0
        failed = solver_step(s, _derivative, m, 0, limit)
        m.step_doubted = m.doubt != 0
        if not THRESHOLDS or failed:
            return failed
        if not _end_at_threshold(m) or m.layer > 0.0 or s.t1 >= min(began + _AT_ONCE * elapsed(m), limit):
            break
        jump = _jump(m)
        if jump != 0.0 and not jump * last > 0.0:
            rebounds, last = rebounds + 1, jump
        m.layer = _LAYER if rebounds == _REBOUNDS else 0.0
    s.t0 = began
    return 0


@kernel
def beyond_noise(m: Struct, low: float, high: float) -> tuple[float, float]:
    """An integrated cell's range, or a point if the solver's own error could account for it."""
    return (low, low) if high - low <= _NOISE * (m.solver.atol + m.solver.rtol * abs(low)) else (low, high)


@kernel(inline=False)
def step_flows(m: Struct) -> bool:
    """Take the solver's next step, from the present."""
    limit = m.horizon
    if SWITCHES:
        if m.smooth_until <= m.t:
            m.smooth_until = end_of_smooth(m, roughness, FLOWS_AHEAD, m.t, m.horizon)
        limit = min(limit, m.smooth_until)
    failed = _step(m, limit)
    if BRACKETS:
        check_brackets(m)
    require(m, failed == 0, FLOW, NO_EVENT, m.first_integrated + m.solver.worst, 0.0)
    require(m, m.solver.steps <= m.event_limit, TOO_MANY, NO_EVENT, 1.0, 0.0)
    if FLUXES:
        for c in range(m.channels):
            rate = simple_rate(m, c, -1, -1, m.t + instant(m), m.x) if m.solver.steps == 1 else 0.0
            allowed = rate >= -m.tolerance or raw_state_range(m, c, m.x, m.x)[1] == math.inf  # a `flux` has either sign
            require(m, allowed and rate < math.inf, RATE, c, rate, 0.0)
    m.doubt = 0
    return not is_halted(m)


@kernel
def update_flows(m: Struct) -> None:
    """Bring the coupled cells up to the present, before an event changes them or what they read."""
    check_flows(m)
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
        if BRACKETS:
            begin_brackets(m)
        m.layer, m.cuts, m.cut_at, m.step_doubted = 0.0, 0, -math.inf, False
        m.smooth_until = -math.inf
        resume_flows(m)
