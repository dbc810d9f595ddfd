"""The compiled ODE stepper behind flows that have no closed form.

It takes one step at a time and keeps that step's dense output, so a sampler can bound a rate over the step and
reject proposals inside it without disturbing the integration. `f(model, data, t, y, out)` is a kernel that writes
the derivatives. Like any adaptive method it sees `f` only where it samples it: a caller that knows when `f` switches
passes that time as the limit of the step.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pointsim._jit.kernels import Struct, kernel, shifted
from pointsim._limits import check
from pointsim._numerics.ode.dense import blossom, solver_range, solver_truncate, solver_value
from pointsim._numerics.ode.jacobian import column_groups, differentiate
from pointsim._numerics.ode.linear import back_substitute, factorize, spectral_radius
from pointsim._numerics.ode.methods import (
    COUPLING,
    DENSE,
    DRIFT,
    ERROR,
    EXPLICIT,
    GAMMA,
    NODES,
    ROWS,
    STIFF,
    WEIGHTS,
    WIDTH,
)
from pointsim._spec.types import Floats

__all__ = [
    "new_solver",
    "solver_range",
    "solver_reset",
    "solver_restart",
    "solver_step",
    "solver_truncate",
    "solver_value",
]

Flow = Callable[[Any, Any, float, Floats, Floats], None]

_MOST_DENSE = 600  # with more variables than this, "auto" does not try a dense Jacobian
_EPSILON = 2.0**-52
_END_OF_TIME = 1e300  # the state is held fixed from here on
_FIRST_STEP = 1e-3  # the longest: steps grow tenfold, so caution costs little
_SHORTEST = 8.0  # in spacings of floating-point times. A step this short is forced through, to cross a discontinuity
_CRAWL, _LONGEST_CRAWL = 1e3, 30  # but not after 30 steps within 1e3 times the shortest: that is a singularity
_VOTES = 10.0  # steps that must favour the other method before "auto" changes
_STABLE = 3.3  # the longest explicit step, in units of the flow's fastest time scale


def new_solver(n: int, method: str, rtol: float, atol: float, groups: Callable[[], Any] | None = None) -> Struct:
    """An adaptive ODE solver, to keep in a workspace.

    Args:
        n: The number of variables.
        method: "explicit" is Dormand-Prince 5(4), "stiff" is Rodas4, and "auto" switches between them.
        rtol, atol: The relative and the absolute error allowed in a step.
        groups: For the core: gives the `column_groups` of the Jacobian, if it is known where that is zero.

    Returns:
        A `Struct`. Its `y` is the state at `t1`, the last step began at `t0`, and `h` is the next step to try.

    Raises:
        LimitError: If the stiff method's Jacobian would pass the limit `model_size`.

    >>> ode.new_solver(2, "auto", 1e-7, 1e-10).y.tolist()
    [0.0, 0.0]
    """
    first = {"auto": EXPLICIT, "explicit": EXPLICIT, "stiff": STIFF}[method]
    switches = method == "auto" and n <= _MOST_DENSE
    side = n if switches or first == STIFF else 0
    square = side * side
    check("model_size", square, f"The stiff method needs a Jacobian of {square:g} elements")
    pattern = groups() if groups and side else column_groups(np.ones((side, side), np.bool_))
    count = len(pattern["group_starts"]) - 1
    solver = Struct(
        n=int(n),
        rtol=max(float(rtol), 100 * _EPSILON),
        atol=float(atol),
        first_method=first,
        switches=switches,
        stiff_cost=2.0
        + count / 6
        + len(pattern["column_rows"]) / 300
        + square / 2000,  # of a stiff step, in explicit ones
        y=np.zeros(n),
        t0=0.0,
        t1=0.0,
        steps=0,
        worst=0,
        method=first,
        h=0.0,  # the next step to try, or 0 at the start of a run
        votes=0.0,
        patience=0.0,
        gain=0.0,  # the explicit steps that the stiff method has saved since it took over
        radius=0.0,  # the flow's fastest rate, when it was last worked out
        restart_step=0.0,  # a good step after the last restart
        crawl=0,
        has_jacobian=False,
        has_slope=False,
        slope=np.zeros(n),  # the flow at (t1, y)
        dense=np.zeros(5 * n),
        k=np.zeros(WIDTH * n),
        x=np.zeros(n),  # the state at which a stage reads the flow: after the last, the step's end
        work=np.zeros(n),
        end_slope=np.zeros(n),
        drift=np.zeros(n),  # the flow's derivative in time
        jacobian=np.zeros(square),
        lu=np.zeros(square),
        entries=np.zeros(square + 1),
        places=np.zeros(square + 1, np.int64),
        starts=np.zeros(2 * n + 1, np.int64),
        pivots=np.zeros(n, np.int64),
        inverse_pivots=np.zeros(n),
        groups=count,
        **pattern,
    )
    solver_reset.py_func(solver)
    return solver


@kernel
def solver_reset(s: Struct) -> None:
    """Begin a new run: forget the step size and the stiffness, so that no run depends on the one before.

    Args:
        s: The solver.

    Example:
        ode.solver_reset(state.solver)
    """
    s.method, s.h, s.steps, s.crawl, s.has_slope = s.first_method, 0.0, 0, 0, False
    s.votes, s.patience, s.gain, s.has_jacobian = 0.0, _VOTES * s.stiff_cost, 0.0, False
    s.radius = s.restart_step = math.inf


@kernel
def solver_restart(s: Struct, t: float) -> None:
    """Go on from the state that the caller has written into `s.y`.

    Args:
        s: The solver.
        t: The time of that state.

    Example:
        ode.solver_restart(solver, 0.0)
    """
    s.t0, s.t1, s.crawl, s.has_slope = t, t, 0, False


@kernel
def _spacing(t: float) -> float:
    """At least the gap between `t` and the next floating-point time."""
    return _EPSILON * max(abs(t), 1e-30)


@kernel(inline=False)
def _combine(s: Struct, row: int, base: float, out: Floats) -> None:
    """`out` = `base` times the state, plus a row of the method's weights times the increments, which are finite."""
    n, k, y, at = s.n, s.k, s.y, (s.method * ROWS + row) * WIDTH
    a, b, c, d = WEIGHTS[at], WEIGHTS[at + 1], WEIGHTS[at + 2], WEIGHTS[at + 3]
    e, f, g = WEIGHTS[at + 4], WEIGHTS[at + 5], WEIGHTS[at + 6]
    for i in range(n):
        early = a * k[i] + b * k[n + i] + c * k[2 * n + i] + d * k[3 * n + i]
        out[i] = base * y[i] + (early + e * k[4 * n + i] + f * k[5 * n + i] + g * k[6 * n + i])


@kernel(inline=False)
def _finite(s: Struct, values: Floats) -> bool:
    """Whether all are finite. If not, blames the first that is not."""
    are_finite = True
    for i in range(s.n):
        are_finite &= abs(values[i]) < math.inf
    for i in range(0 if are_finite else s.n):
        if not math.isfinite(values[i]):
            s.worst = i
            break
    return are_finite


@kernel(inline=False)
def _size(s: Struct, error: Floats, so_far: float) -> float:
    """The larger of `so_far` and the largest error in units of its tolerance, whose component takes the blame."""
    for i in range(s.n):
        size = abs(error[i]) / (s.atol + s.rtol * max(abs(s.y[i]), abs(s.dense[5 * i + 4])))
        if not size <= so_far:
            so_far, s.worst = size if size == size else math.inf, i
    return so_far


@kernel(inline=False)
def _stiff_increment(s: Struct, stage: int, h: float, slope: Floats) -> None:
    n, k, at, out = s.n, s.k, stage * WIDTH, shifted(s.k, stage * s.n)
    for i in range(n):
        out[i] = slope[i] + DRIFT[stage] * h * s.drift[i]
    for j in range(stage):
        weight = COUPLING[at + j] / h
        for i in range(n):
            out[i] += weight * k[j * n + i]
    back_substitute(s, out)


@kernel(inline=False)
def _dense_error(s: Struct, f: Flow, model: Any, data: Any, h: float, error: float) -> float:
    """The stiff method's error inside the step, from how far its dense output is from obeying the flow.

    On a very stiff flow the step's end is right however long the step, but rates are read in between.
    """
    for side in range(2):
        u = 0.25 + 0.5 * side
        for i in range(s.n):
            s.x[i] = blossom(s, i, u, u, u, u)
        f(model, data, s.t0 + u * h, s.x, s.work)
        if not _finite(s, s.work):
            return math.inf
        for i in range(s.n):
            rounding = 16 * _EPSILON * abs(s.x[i]) / h
            defect = s.work[i] - 4.0 * (blossom(s, i, u, u, u, 1.0) - blossom(s, i, u, u, u, 0.0)) / h
            s.work[i] = defect if abs(defect) > rounding else 0.0
        back_substitute(s, s.work)
        error = _size(s, s.work, error)
    return error


@kernel(inline=False)
def _attempt(s: Struct, f: Flow, model: Any, data: Any, first: float, last: float, h: float) -> float:
    """Try a step of length `h`, reading the flow only from `first` to `last`. Gives the error: up to 1 is good."""
    n, stiff = s.n, s.method == STIFF
    if stiff:
        later = min(first + math.sqrt(_spacing(max(abs(first), h))) * math.sqrt(h), last)
        f(model, data, later, s.y, s.drift)
        for i in range(n):
            s.drift[i] = (s.drift[i] - s.slope[i]) / (later - first) if later > first else 0.0
        if not _finite(s, s.drift):
            return math.inf
        factorize(s, 1.0 / (GAMMA * h))
    for stage in range(WIDTH):
        slope = s.slope
        if stage:
            slope = s.end_slope
            _combine(s, stage, 1.0, s.x)
            f(model, data, min(max(s.t0 + NODES[s.method * WIDTH + stage] * h, first), last), s.x, slope)
            if not (_finite(s, s.x) and _finite(s, slope)):
                return math.inf
        if stiff and stage < WIDTH - 1:
            _stiff_increment(s, stage, h, slope)
        else:
            for i in range(n):
                s.k[stage * n + i] = h * slope[i]
    for place in range(5):
        inner = 0 < place < 4
        if inner:
            _combine(s, DENSE + place - 1, 1.0, s.work)
        for i in range(n):
            s.dense[5 * i + place] = s.work[i] if inner else s.x[i] if place else s.y[i]
    _combine(s, ERROR, 0.0, s.work)
    error = _size(s, s.work, 0.0)
    return _dense_error(s, f, model, data, h, error) if stiff and error <= 1.0 else error


@kernel
def _change_method(s: Struct) -> None:
    """The stiff method is tried again sooner if it has paid, and later if not, so a borderline flow does not swing."""
    if s.method == STIFF:
        s.patience = max(0.25 * s.patience, 2.0) if s.gain > 0.0 else min(2.0 * s.patience, 16 * _VOTES * s.stiff_cost)
    else:
        s.gain, s.radius = 0.0, math.inf
    s.method, s.votes = EXPLICIT + STIFF - s.method, 0.0


@kernel(inline=False)
def _choose_method(s: Struct, h: float) -> None:
    """Vote on the method, by the length of a good step in units of the flow's fastest time scale."""
    if s.method == STIFF:
        s.radius = spectral_radius(s) if s.steps % 8 == 0 or not s.radius < math.inf else s.radius
        s.gain += h * s.radius / _STABLE - s.stiff_cost
        favours_other, needed = h * s.radius < 2.0 * s.stiff_cost, _VOTES
    else:
        # The last two stages read the flow at one time, in two nearby states. Were the fastest mode still
        # alive, accuracy alone would keep the step well under its time scale.
        n, change, distance = s.n, 0.0, 0.0
        _combine(s, 5, 1.0, s.work)
        for i in range(n):
            tolerance = s.atol + s.rtol * abs(s.x[i])  # or a stiff, small variable hides behind a large one
            change = max(change, abs(s.k[6 * n + i] - s.k[5 * n + i]) / tolerance)
            distance = max(distance, abs(s.x[i] - s.work[i]) / tolerance)
        favours_other, needed = change > distance, s.patience
    s.votes = max(s.votes + (1.0 if favours_other else -1.0), 0.0)
    if s.votes >= needed:
        _change_method(s)


@kernel
def _is_bounded(s: Struct, error: float) -> bool:
    """Whether the shortest step has crossed a jump of the flow. At a pole it errs by more than the state."""
    return error * (s.atol + s.rtol * abs(s.dense[5 * s.worst + 4])) < 1.0 + abs(s.y[s.worst])


@kernel(inline=False)
def _first_step(s: Struct) -> float:
    h = _FIRST_STEP
    for i in range(s.n):
        h = min(h, 0.01 * (abs(s.y[i]) + s.atol / s.rtol) / (abs(s.slope[i]) + 1e-300))
    return h


@kernel(inline=False)
def solver_step(s: Struct, f: Flow, model: Any, data: Any, limit: float) -> int:
    """Take one step from `s.t1`.

    It reads the flow just inside the ends of the span, so a switch exactly there costs nothing.

    Args:
        s: The solver.
        f: A kernel `f(model, data, t, y, out)`, which writes the derivatives of `y` into `out`.
        model, data: Passed on to `f`.
        limit: The latest time at which the step may end.

    Returns:
        0, or 1 if the flow blows up or is NaN. `s.worst` is then the variable at fault.

    Example:
        if ode.solver_step(solver, field, model, state, 1.0):
            sdk.fail(model, 0, state.window.start)
    """
    is_restarted, t = s.t0 == s.t1, s.t1
    s.t0 = t
    if not t < min(limit, _END_OF_TIME):
        for place in range(5 * s.n):
            s.dense[place] = s.y[place // 5]
        s.t1 = max(t, limit)
        return 0
    shortest, first = _SHORTEST * _spacing(t), min(t + _spacing(t), limit)
    if not s.has_slope:
        f(model, data, first, s.y, s.slope)
        if not (_finite(s, s.y) and _finite(s, s.slope)):
            return 1
    wanted = s.h if s.h > 0.0 else _first_step(s)
    if is_restarted and s.switches and s.method == STIFF and s.restart_step * s.radius < _STABLE:
        wanted = s.restart_step  # events set off fast transients, which the explicit method follows more cheaply
        _change_method(s)
    has_jacobian, most_growth = False, 10.0
    while True:
        wanted = max(wanted, shortest)
        lands = t + wanted * (1 + 1e-6) >= limit
        end = limit if lands else t + wanted
        h = end - t
        if s.method == STIFF and not has_jacobian:
            differentiate(s, f, model, data, first, h)
            has_jacobian = True
        error = _attempt(s, f, model, data, first, max(end - _spacing(end), first) if lands else end, h)
        for place in range(0 if error < math.inf else WIDTH * s.n):
            s.k[place] = 0.0
        factor = min(max(0.9 * (error + 1e-30) ** (-0.25 if s.method == STIFF else -0.2), 0.1), most_growth)
        if error <= 1.0:
            break
        if min(h, wanted) > shortest:
            wanted, most_growth = min(h, wanted) * factor, 1.0
        elif s.switches and s.method == EXPLICIT:
            _change_method(s)
        elif s.crawl < _LONGEST_CRAWL and _is_bounded(s, error):
            break
        else:
            return 1
    s.h = min(max(h * factor, wanted) if lands and factor > 1.0 else h * factor, _END_OF_TIME)
    s.restart_step = s.h if is_restarted else s.restart_step
    s.crawl = s.crawl + 1 if h < _CRAWL * shortest else 0
    if s.switches:
        _choose_method(s, h)
    for i in range(s.n):
        s.y[i], s.slope[i] = s.dense[5 * i + 4], s.end_slope[i]
    s.t1, s.has_slope, s.steps = end, not lands, s.steps + 1
    return 0
