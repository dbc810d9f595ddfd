"""Flows coupled to jumps, on every sampler that takes them, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.special import expit, exprel

import pointsim as ps
from flow_support import many, samplers
from support import assert_mean, assert_poisson, assert_share, final, run

RELAY = ps.Process(
    until=2,
    parameters={"k": 1e6},
    counts={"On": 0, "N": 0},
    variables={"x": {"flow": "-k * (x^3 + x - 2 * On)"}},
    events={
        "on": {"rate": "1 - On", "effect": "On = 1"},
        "off": {"rate": "2 * x * On", "effect": "On = 0"},
        "count": {"rate": "3 * x", "effect": "N += 1"},
    },
)


@samplers("cluster")
def test_self_exciting_has_its_exact_mean(sampler):
    result = run(ps.load("self_exciting"), sampler, runs=many(sampler, 8000), save_at=[200])
    assert_mean(final(result, "N"), 200 / 3 - (1 / 12) / 1.5)


@samplers("ogata")
def test_tcp_has_its_stationary_second_moment(sampler):
    assert_mean(final(run(ps.load("tcp"), sampler, runs=many(sampler), until=12), "x") ** 2, 2)


@samplers("ogata")
def test_stress_release_settles_at_its_long_run_rate(sampler):
    result = run(ps.load("stress_release"), sampler, runs=many(sampler), until=41, save_at=[21, 41])
    assert_mean(np.diff(result.to_array()[:, :, 0]).ravel() / 20, 1 / 2)


@samplers("coevolve", among=["coevolve", "ogata", "chv", "chv:form=full", "chv:method=bdf", "inverse"])
def test_a_stiff_flow_that_drives_and_follows_jumps(sampler):
    # x follows On within microseconds, so On is a two-state chain, and N counts at 3 while it is on.
    result = run(RELAY, sampler, runs=many(sampler, 4000), save_at=[2])
    assert_share(final(result, "On") == 1, (1 - np.exp(-6)) / 3)
    assert_mean(final(result, "N"), 2 - (1 - np.exp(-6)) / 3)
    assert np.median(np.abs(final(result, "x") - final(result, "On"))) < 1e-6


@samplers()
def test_a_nonlinear_flow_reset_by_its_own_jumps_is_a_renewal_process(sampler):
    # x = 1 / (1 + age), so a wait outlasts u with probability (1 + u)^-2.
    events = {"jump": {"rate": "2 * x", "effect": "x = 1; N += 1"}}
    process = ps.Process(until=2, counts={"N": 0}, variables={"x": {"initial": 1, "flow": "-x^2"}}, events=events)
    jumps = final(run(process, sampler, runs=many(sampler)), "N")
    assert_share(jumps == 0, 1 / 9)
    assert_share(jumps == 1, quad(lambda u: 2 * (1 + u) ** -3 * (3 - u) ** -2, 0, 2)[0])


@samplers()
def test_a_trigger_resets_a_flow_just_before_it_blows_up(sampler):
    # x = tan(age) until it reaches 1000.
    period, events = np.arctan(1000), {"count": {"rate": "x", "effect": "N += 1"}}
    events["spike"] = {"when": "x >= 1000", "effect": "x = 0"}
    process = ps.Process(until=period + 1, counts={"N": 0}, variables={"x": {"flow": "1 + x^2"}}, events=events)
    assert_poisson(final(run(process, sampler, runs=many(sampler, 8000)), "N"), -np.log(np.cos(period) * np.cos(1)))


@pytest.mark.study
@pytest.mark.parametrize("sampler", ["coevolve", "chv"])
@pytest.mark.parametrize(("runs", "bias"), [(1, 0.3), (20, 0.05)])
def test_hodgkin_huxley_validates(sampler, runs, bias):
    report = ps.validate(ps.load("hodgkin_huxley"), sampler=sampler, runs=runs, bias=bias, seed=1)
    assert report.passed, str(report)


def classical_spike(times):
    def slope(t, y):
        v, gates = y[0], y[1:]
        opening = np.array([1 / exprel(-(v + 40) / 10), 0.07 * np.exp(-(v + 65) / 20), 0.1 / exprel(-(v + 55) / 10)])
        closing = np.array([4 * np.exp(-(v + 65) / 18), expit((v + 35) / 10), 0.125 * np.exp(-(v + 65) / 80)])
        m, h, n = gates
        current = 20 * (1 <= t < 2) - 120 * m**3 * h * (v - 50) - 36 * n**4 * (v + 77) - 0.3 * (v + 54.4)
        return [current, *(opening * (1 - gates) - closing * gates)]

    first = [-65, 0.05293, 0.59612, 0.31768]
    return solve_ivp(slope, (0, 10), first, t_eval=times, rtol=1e-9, atol=1e-11, max_step=0.1).y[0]


@pytest.mark.study
def test_hodgkin_huxley_tends_to_the_classical_spike():
    times, errors = np.linspace(0, 10, 101), []
    spike = classical_spike(times)
    assert spike.max() > 35
    for area, runs in ((2, 10), (200, 2)):
        result = run(ps.load("hodgkin_huxley"), "coevolve", runs=runs, parameters={"area": area})
        errors.append(np.abs(result.to_array()[:, :, result.columns.index("V")] - spike).mean())
    assert errors[1] < min(errors[0] / 3, 1.5)


def test_the_rate_equations_of_hodgkin_huxley_are_the_classical_ones():
    result = run(ps.load("hodgkin_huxley"), "ode", parameters={"area": 1e7})
    np.testing.assert_allclose(result.states["V"], classical_spike(result.save_at), atol=0.01)


def test_ode_gives_the_deterministic_epidemic():
    result = run(ps.load("sir"), "ode")
    assert 1000 - final(result, "S")[0] == pytest.approx(318.28, abs=0.01)
    assert not result.exact


def test_ode_declines_an_effect_that_is_not_a_fixed_change():
    with pytest.raises(ps.Unsupported, match="'loss' does more than add fixed amounts"):
        ps.simulate(ps.load("tcp"), sampler="ode")


@pytest.mark.parametrize(("kind", "values"), [("linear", [20, 0, -3]), ("step", [2, -1, -1])])
def test_a_flow_comes_to_rest_on_the_break_of_a_curve(kind, values):
    process = ps.Process(
        until=40,
        parameters={"f": {"kind": kind, "breaks": [0, 1.5, 3], "values": values}},
        variables={"x": {"initial": 0, "flow": "f(x)"}},
        events={"tick": {"rate": "0.1"}},
    )
    assert ps.simulate(process, seed=1, timeout=20).final["x"].item() == pytest.approx(1.5, rel=1e-4)


def test_rate_equations_pass_the_break_of_a_curve():
    curve = {"kind": "linear", "breaks": [-1.0, 1.0, 1.5], "values": [2.3601724656572745, 1.8710518399679135, 0.0]}
    process = ps.Process(
        until=4,
        parameters={"f": curve},
        counts={"X": 0, "N": 0},
        events={
            "count": {"rate": "0.6753935626190715 * X", "effect": "N += 1"},
            "grow": {"rate": "0.8770179484608442 * clip(N, 0.25, 2) * f(X)", "effect": "X += 1"},
        },
    )
    assert ps.simulate(process, sampler="ode", timeout=20).final["X"].item() == pytest.approx(1.5, abs=1e-4)


def test_rate_equations_pass_a_switch_from_any_distance():
    process = ps.Process(
        until=2,
        parameters={"k": 2},
        counts={"X": 1},
        events={"grow": {"rate": "1.06 * (k + (X > 0 and log(X) < 1))", "effect": "X += 1"}},
    )
    for k in np.linspace(1, 2.5, 200):
        reached = (np.e - 1) / (1.06 * (k + 1))
        final = ps.simulate(process, sampler="ode", parameters={"k": k}, timeout=20).final["X"].item()
        assert final == pytest.approx(np.e + 1.06 * k * (2 - reached), rel=1e-5)
