"""A solver passes no pulse unseen, agrees with itself at a switch, and blames no error of its own on the model."""

import math

import numpy as np
import pytest
from scipy.special import beta

import pointsim as ps
from flow_support import many, samplers
from support import FAITHFUL, assert_poisson, final, run

# A function of v, and its integral over all v.
PULSES = {
    "3 * (0 < v < 4)": 12,
    "exp(-v^2)": math.sqrt(math.pi),
    "2^(-(v - 2) * (v - 2))": math.sqrt(math.pi / math.log(2)),
    "(1 + (v - 2)^2)^-8": beta(0.5, 7.5),
    "1 / (1 + v^2)^8": beta(0.5, 7.5),
    "max((v - 1) * (5 - v), 0)": 32 / 3,
    "clip(v, 0, 1) - clip(v - 2, 0, 1)": 2,
    "max(1 - abs(v), 0)": 1,
    "exp(v - exp(v))": 1,
}


def test_a_pulse_of_any_shape_in_an_integrated_variable():
    shapes = " + ".join(f"(({shape}) if case == {k} else 0)" for k, shape in enumerate(PULSES))
    variables = {"v": {"initial": -300, "flow": "1 + 0 * v^2"}, "area": {"flow": shapes}}
    process = ps.Process(until=700, parameters={"case": 0}, variables=variables)
    for case, (shape, area) in enumerate(PULSES.items()):
        assert run(process, "auto", parameters={"case": case}).final["area"].item() == pytest.approx(area), shape
        alone = process.replace(variables=variables | {"area": {"flow": shape}})
        events = ps.simulate(process, parameters={"case": case}, save_at=[700], log_events=True)
        assert ps.validate_events(alone, events).verdict != "failed", shape


@pytest.mark.parametrize("start", [0, pytest.param(1.7e9, marks=pytest.mark.study)])
def test_a_narrow_pulse_at_the_end_of_each_period(start):
    process = ps.Process(
        start=start,
        until=start + 3.1,
        parameters={"t0": start},
        variables={"doses": {"flow": "((t - t0) % 0.335 > 0.3325) / 0.0025"}},
        events={"tick": {"rate": 2}},
    )
    result = run(process, "ogata", runs=20, log_events=True, save_at=[start + 1.25, start + 3.1])
    assert result.final["doses"].to_numpy() == pytest.approx(9)
    assert ps.validate_events(process, result).verdict != "failed"


def test_switches_that_are_crossed_are_not_taken_for_a_sliding_motion():
    """Sliding would spread them over a layer, and each of these narrow pulses would lose a part in a thousand."""
    variables = {"v": {"flow": "1 + 0 * v^2"}, "doses": {"flow": "(v % 0.8 > 0.795) / 0.005"}}
    assert run(ps.Process(until=40.4, variables=variables), "auto").final["doses"].item() == pytest.approx(50)


def test_a_test_and_its_opposite_share_the_time_spent_on_a_switch():
    variables = {
        "held": {"initial": 5, "flow": "1 if held < 10 else 0"},
        "paid": {"flow": "1 if held >= 10 else 0"},
        "sliding": {"flow": "3 if sliding < 6 else -1"},
        "off": {"flow": "sliding >= 6"},
        "guarded": {"flow": "sqrt(sliding - 6) + 1 if sliding >= 6 else 1"},
    }
    states = run(ps.Process(until=20, variables=variables), "auto").final.iloc[0]
    assert states.tolist() == pytest.approx([10, 15, 6, 18 * 0.75, 20], rel=1e-4)


@samplers("ogata", among=[*FAITHFUL, "chv:method=native", "chv:form=full"])
def test_a_rate_at_the_edge_of_its_domain(sampler):
    """c falls to 0 and p rises to 1. Neither gets there, but the solver's values pass both."""
    process = ps.Process(
        until=200,
        counts={"A": 0, "B": 0, "C": 0},
        variables={"c": {"initial": 1, "flow": "-5 * c / (1 + c)"}, "p": {"initial": 0.5, "flow": "p * (1 - p)"}},
        events={
            "a": {"rate": "1e-4 * (c / 1e-4)^1.5", "effect": "A += 1"},
            "b": {"rate": "sqrt(1 - p)", "effect": "B += 1"},
            "c": {"rate": "20 * (1 - p)", "effect": "C += 1"},
        },
    )
    result = run(process, sampler, runs=many(sampler, 400), log_events=True)
    for count, mean in {"A": 20 * (1 / 1.5 + 1 / 2.5), "B": 2 * math.asinh(1), "C": 20 * math.log(2)}.items():
        assert_poisson(final(result, count), mean)
    if sampler == "ogata":
        assert ps.validate_events(process, result).verdict == "passed"
        with pytest.raises(ps.SimulationError, match="not a number"):
            run(process, sampler, initial={"p": 1.001})


def test_a_switch_between_twins_takes_few_steps():
    twins = {name: {"initial": 1, "flow": f"-0.1 * {name}"} for name in "ab"}
    process = ps.Process(until=100, variables=twins | {"tied": {"flow": "1 if a > b else 2"}})
    with ps.limits(events=100):
        assert run(process, "auto").final["tied"].item() == pytest.approx(200)
    assert run(process, "auto", initial={"a": 1 + 1e-6}).final["tied"].item() == pytest.approx(100)


def test_a_tank_that_drains_to_nothing():
    events = {"refill": {"when": "w <= 0", "effect": "w = 4"}}
    process = ps.Process(until=10, variables={"w": {"initial": 4, "flow": "-sqrt(w)"}}, events=events)
    result = run(process, "auto", log_events=True)
    assert result.events["time"].tolist() == pytest.approx([4, 8], abs=1e-3)
    assert ps.validate_events(process, result).verdict != "failed"


def test_a_step_ends_at_each_kink_that_is_known_ahead():
    """Across one, a step could lose a part in 300 of the area, and dip below zero before it."""
    process = ps.Process(
        until=3,
        parameters={"c": 1, "w": 0.1},
        memories={"tent": {"source": "kick", "kernel": "max(1 - abs(lag - c) / w, 0) / w"}},
        variables={"timed": {"flow": "max(1 - abs(t - c) / w, 0) / w"}, "remembered": {"flow": "tent"}},
        events={"kick": {"at": 0.7}},
    )
    for c, w in zip(np.linspace(0.4, 1.5, 40), np.geomspace(0.003, 0.3, 40), strict=True):
        saves = [*(c - w - np.geomspace(1e-2, 1e-8, 30)), 3]
        states = run(process, "ogata", parameters={"c": c, "w": w}, save_at=saves).states
        assert states.min().tolist() == [0, 0]
        assert states.iloc[-1].tolist() == pytest.approx([1, 1], rel=1e-9)


def test_the_replay_passes_a_hazard_that_is_infinite_at_a_boundary_reached_near_time_zero():
    process = ps.Process(
        start=-1.5,
        until=0.2,
        population={
            "traits": {"e": {"flow": -0.9, "kill_below": 0}},
            "initial": {"count": 50, "e": "uniform(1.3, 1.5)"},
        },
        events={
            "feed": {
                "kind": "swap",
                "per": "individual",
                "rate": "(0.3 * self.e^-0.3 + 1) / 3",
                "effect": "self.e = uniform(0.5, 1.5)",
            }
        },
    )
    result = run(process, "ibm", runs=40, log_events=True, snapshots=True)
    assert ps.validate_events(process, result).verdict != "failed"
