"""Leaping and the rate equations honour triggers, memories, pulses and empty counts."""

import math
from itertools import product

import numpy as np
import pytest

import pointsim as ps
from flow_support import samplers
from support import assert_mean, final, run

LEAPS = ["tau_leap", "tau_leap:step=0.1"]
STEPPING = [name + step for name in ("tau_leap", "implicit_tau", "langevin") for step in ("", ":step=0.2")]


@pytest.mark.parametrize("sampler", LEAPS)
def test_a_leap_stops_short_of_a_trigger(counting, sampler):
    events = {"divide": {"when": "X >= 1000", "effect": "X = 0; divisions += 1"}}
    result = run(counting(1e5, events, until=2, counts={"divisions": 0}), sampler, runs=50)
    assert_mean(1000 * final(result, "divisions") + final(result, "X"), 2e5)
    assert result.runs["proposals"].max() < 5e4


@pytest.mark.parametrize("sampler", LEAPS)
def test_a_leap_sees_a_pulse_and_reads_nothing_at_the_end(counting, sampler):
    events = {
        "shock": {"at": 1},
        "batch": {"rate": "d[floor(t)] + 1e5 * (2.02 < t < 2.03)", "effect": "Y += poisson(2)"},
    }
    words = {"parameters": {"d": [500] * 3}, "memories": {"after": {"source": "shock", "kernel": "lag^-0.5"}}}
    result = run(counting("after", events, until=3, counts={"Y": 0}, **words), sampler, runs=200)
    assert_mean(final(result, "Y"), 5000)
    assert_mean(final(result, "X"), 2 * math.sqrt(2), error=0.03 if sampler == "tau_leap" else 0.1)


def test_the_rate_equations():
    process = ps.Process(
        until=1000,
        counts={"doses": 0, "pulsed": 0, "Q": 5, "served": 0, "X": 10, "Y": 0},
        variables={"clock": {"flow": 1}},
        memories={"campaign": {"source": "launch", "kernel": "lag < 14"}},
        events={
            "launch": {"when": "clock >= 300"},
            "dose": {"rate": "100 * campaign", "effect": "doses += 1"},
            "pulse": {"rate": "100 * (600 < clock < 604)", "effect": "pulsed += 1"},
            "arrive": {"reaction": "0 -> Q", "rate": 1},
            "serve": {"reaction": "Q -> served", "rate": 2},
            "decay": {"reaction": "X -> 0", "constant": 1},
            "move": {"at": 5, "reaction": "X -> Y"},
        },
    )
    states = run(process, "ode", save_at=[2, 1000], timeout=60).states
    assert states["Q"].tolist() == pytest.approx([3, 0], abs=1e-5)
    assert states[["doses", "pulsed", "served", "Y"]].iloc[-1].tolist() == pytest.approx([1400, 400, 1005, 0], rel=1e-5)


@pytest.mark.parametrize("sampler", ["ode", "langevin"])
def test_a_real_amount_can_be_a_number_of_trials(sampler):
    events = {"decay": {"reaction": "X -> 0", "constant": 1}, "split": {"at": 1, "effect": "X = binomial(X, 0.5)"}}
    final = ps.simulate(ps.Process(until=1, counts={"X": 10**6}, events=events), sampler=sampler, seed=1).final
    assert final["X"].item() == pytest.approx(183_940, rel=0.03)


def test_rate_equations_that_come_to_rest_on_a_switch_take_few_steps():
    events = {
        "crowd": {"rate": "5 / (1 + fired(merge)) * (X > 2.5)", "reaction": "2 X -> X"},
        "merge": {"rate": "k * (0.5 + sqrt(t) + 1 / X)", "reaction": "2 X -> X"},
    }
    process = ps.Process(until=2, parameters={"k": 1}, counts={"X": 3}, events=events)
    for k in (1, 1.1, 1.2, 1.5):
        result = ps.simulate(process, sampler="ode", parameters={"k": k})
        assert result.final["X"].item() == pytest.approx(1, abs=1e-5)
        assert result._evaluations < 20_000


@samplers("tau_leap:step=0.2", "langevin", among=STEPPING)
def test_no_step_passes_a_capacity(counting, sampler):
    """Rounding puts the rate at the capacity just above 0, or just below."""
    events = {"leave": {"reaction": "X -> 0", "constant": "d"}, "intrude": {"rate": "k", "effect": "X += 1"}}
    process = counting("10 * (K - X)", events, until=5, parameters={"K": 3, "d": 0, "k": 0})
    for size, capacity in {"(0.1 + 0.2) / 0.1": 3, "0.3 / 0.1": 3, "(0.1 + 0.2) / 0.001": 300, "1e9": 1e9}.items():
        assert final(run(process, sampler, runs=50, parameters={"K": size}), "X") == pytest.approx(capacity)
        assert run(process, sampler, runs=50, parameters={"K": size, "d": 0.3}).states["X"].max() <= capacity + 1e-9
    with pytest.raises(ps.SimulationError, match="'count' is negative"):
        run(process, sampler, parameters={"K": 100, "k": 20})


def test_a_fixed_step_does_not_freeze_a_hazard_where_it_is_infinite(counting):
    process = counting("hazard(t)", until=4, parameters={"hazard": {"kind": "weibull", "shape": 0.5}})
    assert_mean(final(run(process, "tau_leap:step=0.001", runs=1000), "X"), 2)


def test_a_pulse_keeps_its_area_wherever_it_lies_among_fixed_steps(counting):
    names = ("is_sharp", "width", "centre", "cut_at")
    rate = "1e8 * (max(1 - abs(x), 0) if is_sharp else exp(-pi * x^2)) / width"
    given = {"definitions": {"x": "(t - centre) / width"}, "parameters": dict.fromkeys(names, 1)}
    process = counting(rate, {"cut": {"at": "cut_at"}}, until=4, **given)
    for values in product((0, 1), (0.01, 0.06, 0.1, 0.25, 0.7), np.linspace(2, 2.1, 12), (2.05, 9)):
        result = run(process, "tau_leap:step=0.1", parameters=dict(zip(names, values, strict=True)))
        assert final(result, "X").mean() == pytest.approx(1e8, rel=0.02), values


@pytest.mark.parametrize("sampler", ["ode", "tau_leap:step=30"])
def test_a_fault_between_two_steps(counting, sampler):
    rate = "10 * (1 + swing * sin(2 * pi * t / 365))"
    process = counting(rate, keys={"bound": "top"}, until=365, parameters={"swing": 1, "top": 21})
    assert final(run(process, sampler), "X") == pytest.approx(3650, rel=0.1)
    for wrong, message in ({"swing": 1.001}, "negative"), ({"top": 19.99}, "above its bound"):
        with pytest.raises(ps.SimulationError, match=message):
            run(process, sampler, parameters=wrong, save_at=[365])


@samplers("ode", among=["ode", "langevin"])
def test_a_bound_that_holds_only_for_whole_counts(sampler):
    events = {"leave": {"rate": "X", "effect": "X -= 1"}, "rest": {"rate": "X * (1 - X)", "bound": 0}}
    result = run(ps.Process(until=1, counts={"X": 1}, events=events), sampler, runs=20)
    assert 0 < final(result, "X").mean() < 1


@samplers("langevin", among=["ode", "langevin"])
def test_firings_and_parameters_that_effects_set_take_real_values_like_counts(sampler):
    events = {
        "tick": {"rate": 1, "effect": "k += 1"},
        "count": {"rate": "2 * k", "effect": "N += 1"},
        "fade": {"rate": "3 / (1 + fired(tick)) * w[min(fired(tick), 1)] * w[min(k, 1)]", "effect": "M += 1"},
    }
    process = ps.Process(until=3, parameters={"k": 0, "w": [1, 2]}, counts={"N": 0, "M": 0}, events=events)
    result = run(process, sampler, runs=2000 if sampler == "langevin" else 1)
    if sampler == "ode":
        assert final(result, "M") == pytest.approx(3 * math.log(2) + 12 * math.log(2))
    else:
        assert_mean(final(result, "N"), 3 * (3 - 3 / 200))  # each of the 200 steps reads the rate at its start


@samplers("ode", "langevin", among=["ode", "langevin"])
def test_a_pole_that_only_real_amounts_reach_is_an_error(sampler):
    events = {
        "come": {"rate": 1, "effect": "X += 1"},
        "fill": {"rate": "(3 - F) * (1 / X if X > 0 else 0.5)", "effect": "F += 1"},
        "go": {"reaction": "F -> 0", "constant": 0.5},
    }
    process = ps.Process(until=3, counts={"X": 0, "F": 0}, events=events)
    with pytest.raises(ps.SimulationError, match=r"flow of F blows up|grows without bound as an amount nears 0"):
        run(process, sampler, runs=200, timeout=30)


def test_an_implicit_leap_of_its_own_choice_needs_no_root():
    """The rate of `leave` jumps at X = 1, so many draws leave the implicit equation with no solution."""
    events = {
        "busy": {"rate": 2000, "effect": "N += 1"},
        "come": {"rate": 5, "effect": "X += 1; M += 1"},
        "leave": {"rate": 30, "reaction": "2 X -> X"},
    }
    result = run(ps.Process(until=3, counts={"X": 0, "N": 0, "M": 0}, events=events), "implicit_tau", runs=500)
    assert result.runs["leaps"].min() > 0
    assert_mean(final(result, "M"), 15)


def test_rate_equations_in_which_no_event_changes_anything():
    events = {
        "idle": {"reaction": "X -> X", "constant": 1},
        "tick": {"rate": "1 + swing * sin(t)", "bound": "top"},
        "dose": {"at": 1, "effect": "X += 1"},
    }
    process = ps.Process(until=6.5, parameters={"swing": 1, "top": 2.1}, counts={"X": 6}, events=events)
    assert final(run(process, "ode", save_at=[6.5]), "X") == 7
    for wrong, message in ({"swing": 1.05}, "negative"), ({"top": 1.9}, "above its bound"):
        with pytest.raises(ps.SimulationError, match=message):
            run(process, "ode", parameters=wrong, save_at=[6.5], timeout=30)
