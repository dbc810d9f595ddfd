"""The compiled ODE stepper, against scipy and closed forms."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from pointsim._jit.kernels import Struct, kernel
from pointsim._numerics.ode.methods import EXPLICIT, STIFF
from pointsim._numerics.ode.solver import (
    new_solver,
    solver_range,
    solver_reset,
    solver_restart,
    solver_step,
    solver_value,
)

ADAPTIVE = ["explicit", "stiff", "auto"]
VAN_DER_POL, ROBERTSON, TRACKING, FADING, SWITCH, THRESHOLD, POWER, POLE, ROOT, HEAT, STILL = range(11)


@kernel(inline=False)
def flow(model, data, t, y, out):
    """Every test problem in one kernel, so that the stepper compiles once."""
    model.calls += 1
    which, p = model.which, model.p
    if which == VAN_DER_POL:
        out[0], out[1] = y[1], p * (1 - y[0] * y[0]) * y[1] - y[0]
    elif which == ROBERTSON:
        slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] * y[1]
        out[0], out[1], out[2] = -slow, slow - fast, fast
    elif which in (TRACKING, FADING):
        out[0] = math.cos(t) - p * (math.exp(-t) if which == FADING else 1.0) * (y[0] - math.sin(t))
    elif which == SWITCH:
        out[0] = 1e3 if t > p else 0.0
    elif which == THRESHOLD:
        out[0] = 1.0 if y[0] < 1 else p
    elif which == POWER:
        out[0], out[1] = y[1], y[1] ** p
    elif which == POLE:
        out[0] = 1 / (1 - t)
    elif which == ROOT:
        out[0], out[1] = y[1], math.sqrt(1 - t)
    else:
        for i in range(model.n):
            around = (y[i - 1] if i else 0.0) + (y[i + 1] if i + 1 < model.n else 0.0)
            out[i] = p * (around - 2 * y[i]) if which == HEAT else 0.0


def begin(method, which, y, p=0.0, start=0.0, rtol=1e-7):
    solver = new_solver(len(y), method, rtol, 1e-10)
    solver.y[:] = y
    solver_restart(solver, start)
    return solver, Struct(which=which, p=float(p), n=len(y), calls=0)


def follow(solver, model, times):
    """The dense output at each time, with no step shortened but the last."""
    step, rows = solver_step.bound(solver, flow, model, 0, 0.0), []
    for time in times:
        while solver.t1 < time:
            assert step(0, times[-1]) == 0
            assert solver.steps < 50_000
        rows.append([solver_value(solver, i, time) for i in range(solver.n)])
    assert solver.t1 == times[-1]
    return np.array(rows)


def by_scipy(which, y, p, times):
    model = type("Model", (), {"which": which, "p": p, "n": len(y), "calls": 0})()

    def slope(t, y):
        flow.py_func(model, 0, t, y, out := np.empty(len(y)))
        return out

    return solve_ivp(slope, (0, times[-1]), y, "LSODA", times, rtol=1e-12, atol=1e-15).y.T


@pytest.mark.parametrize("method", ADAPTIVE)
def test_a_smooth_flow_matches_scipy(method):
    times = np.linspace(0, 20, 401)
    found = follow(*begin(method, VAN_DER_POL, [2, 0], 1), times)
    np.testing.assert_allclose(found, by_scipy(VAN_DER_POL, [2, 0], 1, times), atol=5e-6, rtol=0)


@pytest.mark.parametrize(("method", "order"), [("explicit", 5), ("stiff", 4)])
def test_steps_grow_as_the_order_says(method, order):
    steps = []
    for rtol in (1e-5, 1e-9):
        solver, model = begin(method, TRACKING, [0], 1, rtol=rtol)
        follow(solver, model, [200.0])
        steps.append(solver.steps)
    assert math.log(1e4) / math.log(steps[1] / steps[0]) == pytest.approx(order, abs=0.5)


@pytest.mark.parametrize("method", ["stiff", "auto"])
@pytest.mark.parametrize(
    ("which", "y", "p", "times", "most"),
    [
        (ROBERTSON, [1, 0, 0], 0, np.geomspace(1e-5, 1e6, 200), 1000),
        (VAN_DER_POL, [2, 0], 1000, np.linspace(0, 2000, 201), 4000),
        (HEAT, np.arange(30.0) % 3, 1e4, np.geomspace(1e-5, 10, 50), 1500),
    ],
)
def test_stiff_flows_match_scipy_in_few_steps(method, which, y, p, times, most):
    solver, model = begin(method, which, y, p)
    np.testing.assert_allclose(follow(solver, model, times), by_scipy(which, y, p, times), rtol=5e-5, atol=1e-9)
    assert solver.steps < most


@pytest.mark.parametrize("method", ["stiff", "auto"])
@pytest.mark.parametrize("stiffness", [1e3, 1e6, 1e12])
def test_dense_output_is_right_inside_long_stiff_steps(method, stiffness):
    times = np.linspace(0, 10, 1001)
    solver, model = begin(method, TRACKING, [0], stiffness)
    np.testing.assert_allclose(follow(solver, model, times)[:, 0], np.sin(times), atol=5e-7, rtol=0)
    assert model.calls < 40_000  # the explicit method needs 20 times the stiffness


def test_auto_switches_both_ways_and_a_new_run_forgets():
    solver, model = begin("auto", FADING, [0], 1e6)
    early = follow(solver, model, [2.0]), solver.steps
    assert solver.method == STIFF
    assert follow(solver, model, [30.0])[0, 0] == pytest.approx(math.sin(30), abs=1e-6)
    assert solver.method == EXPLICIT
    solver_reset(solver)
    solver.y[0] = 0
    solver_restart(solver, 0)
    assert (follow(solver, model, [2.0]), solver.steps) == early


def test_auto_holds_no_jacobian_for_a_large_system():
    solver, model = begin("auto", HEAT, np.ones(5000), 100)
    assert follow(solver, model, [1.0])[0, 2500] == pytest.approx(1)
    assert (solver.method, solver.jacobian.size) == (EXPLICIT, 0)


@pytest.mark.parametrize("method", ADAPTIVE)
@pytest.mark.parametrize("start", [0.0, -5.0, 1e6])
def test_it_crosses_a_discontinuity_in_time(method, start):
    found = follow(*begin(method, SWITCH, [0], start + 1, start), [start + 0.9, start + 2])
    assert found[:, 0] == pytest.approx([0, 1e3], rel=1e-7)


@pytest.mark.parametrize("method", ADAPTIVE)
@pytest.mark.parametrize("after", [0.0, 0.1, 50.0])
def test_it_crosses_a_discontinuity_in_the_state(method, after):
    assert follow(*begin(method, THRESHOLD, [0], after), [3.0])[0, 0] == pytest.approx(1 + 2 * after, rel=1e-4)


@pytest.mark.parametrize("method", ADAPTIVE)
def test_a_switch_at_the_limit_costs_nothing(method):
    solver, model = begin(method, SWITCH, [0], 1)
    assert follow(solver, model, [1.0])[0, 0] == 0
    assert follow(solver, model, [2.0])[0, 0] == pytest.approx(1e3, rel=1e-12)
    assert solver.steps <= 6


@pytest.mark.parametrize("method", ADAPTIVE)
@pytest.mark.parametrize(("which", "y", "blamed"), [(POWER, [0, 1], 1), (POLE, [0], 0), (ROOT, [0, 0], 1)])
def test_a_flow_that_fails_is_blamed_near_the_time(method, which, y, blamed):
    solver, model = begin(method, which, y, 2)
    step = solver_step.bound(solver, flow, model, 0, 0.0)
    while step(0, 2.0) == 0:
        assert solver.t1 < 1.001
        assert solver.steps < 20_000
    assert (solver.worst, solver.t1) == (blamed, pytest.approx(1, abs=1e-5))


@pytest.mark.parametrize("size", [0, 2])
def test_a_still_flow_reaches_an_infinite_limit(size):
    solver, model = begin("auto", STILL, [3.0] * size)
    assert follow(solver, model, [1e305, math.inf]).tolist() == [[3.0] * size] * 2
    assert not size or solver_range(solver, 0, solver.t0, math.inf) == (3, 3)


@pytest.mark.parametrize("method", ADAPTIVE)
def test_ranges_enclose_the_dense_output_tightly(method):
    rng = np.random.default_rng(1)
    solver, model = begin(method, VAN_DER_POL, [2, 0], 1, rtol=1e-3)
    assert solver_range(solver, 0, 0, 0) == (2, 2)
    value = solver_value.bound(solver, 0, 0.0)
    while solver.t1 < 12:
        solver_step(solver, flow, model, 0, 12.0)
        for i in range(2):
            for a, b in ((solver.t0, solver.t1), np.sort(rng.uniform(solver.t0, solver.t1, 2))):
                values = [value(i, t) for t in np.linspace(a, b, 40).tolist()]
                low, high = solver_range(solver, i, a, b)
                assert low <= min(values)
                assert max(values) <= high
                assert high - low <= 1.1 * np.ptp(values) + 1e-12
