"""Rates that vary, flows, and events that are scheduled or triggered."""

import math

import numpy as np
import pandas as pd
import pytest

import pointsim as ps
from support import ALL, EXACT, FAITHFUL, assert_mean, assert_poisson, final, run, sized

CLOCKED = ps.Process(
    until=3,
    parameters={"slope": 0, "height": 0, "on": 5, "off": "inf"},
    counts={"X": 0},
    events={"make": {"reaction": "0 -> X", "rate": "slope * t + (height if on <= t < off else 0)"}},
)
STEERED = ps.Process(
    until=5,
    parameters={"k": 0, "death": 0, "when": "inf", "floor": -1, "enough": "inf"},
    counts={"X": 0, "cycles": 0},
    stop="X >= enough",
    events={
        "make": {"reaction": "0 -> X", "constant": "k"},
        "decay": {"reaction": "X -> 0", "constant": "death"},
        "switch_off": {"at": ["when"], "effect": "k = 0"},
        "refill": {"when": "X <= floor", "effect": "X = 20; cycles += 1"},
    },
)


@pytest.mark.parametrize("sampler", FAITHFUL)
@pytest.mark.parametrize(
    ("parameters", "times", "mean"),
    [
        ({"slope": 2}, {"until": 3}, 9),
        ({"slope": 2}, {"start": 2, "until": 3}, 5),
        ({"height": 4}, {"until": 6}, 4),
        ({"height": 4000, "off": 5.001}, {"until": 1000}, 4),
        ({"height": 4, "on": -7}, {"start": -8, "until": -6}, 4),
    ],
    ids=["zero at the start", "a later start", "switches on", "a short pulse", "negative times"],
)
def test_a_rate_that_depends_on_the_time(sampler, parameters, times, mean):
    assert_poisson(final(run(CLOCKED, sampler, runs=sized(sampler, 10_000), parameters=parameters, **times), "X"), mean)


@pytest.mark.parametrize("sampler", FAITHFUL)
@pytest.mark.parametrize("flow", ["1", "v / (1 + t)"], ids=["closed form", "integrated"])
def test_time_dependence_through_a_variable(sampler, flow):
    events = {"count": {"rate": "v", "effect": "N += 1"}}
    process = ps.Process(until=2, counts={"N": 0}, variables={"v": {"initial": 1, "flow": flow}}, events=events)
    result = run(process, sampler, runs=sized(sampler, 10_000))
    assert_poisson(final(result, "N"), 4)
    assert np.allclose(result.to_array()[..., 1], 1 + result.save_at, rtol=1e-6)


@pytest.mark.parametrize("sampler", EXACT)
def test_inhibition(sampler):
    memories = {"past": {"source": "spike", "kernel": "-3 if 0 < lag <= 1 else 0"}}
    process = ps.Process(
        until=sized(sampler, 20_000), memories=memories, events={"spike": {"rate": "max(2 + past, 0)"}}
    )
    gaps = np.diff(run(process, sampler, log_events=True).events["time"])
    assert gaps.min() >= 1
    assert_mean(gaps, 3 / 2)


@pytest.mark.parametrize("sampler", FAITHFUL)
class TestInterventions:
    def test_an_early_stop_invents_no_rows(self, sampler):
        result = run(STEERED, sampler, runs=sized(sampler, 10_000), parameters={"k": 2, "enough": 5}, until=100)
        assert (result.runs["stop_reason"] == "stop").all()
        assert (result.runs["events"] == 5).all()
        assert_mean(result.runs["end_time"], 2.5)
        last = result.states.reset_index().groupby("run")["time"].max()
        assert (last == np.floor(result.runs["end_time"])).all()

    def test_no_rate_is_stale_after_an_intervention(self, sampler):
        result = run(STEERED, sampler, runs=sized(sampler, 4000), parameters={"k": 10, "when": 1}, save_at=[1, 5])
        counts = result.to_array()[..., 0]
        assert np.array_equal(counts[:, 0], counts[:, 1])
        assert_poisson(counts[:, 0], 10)

    def test_no_trigger_is_missed(self, sampler):
        given = {"parameters": {"death": 1, "floor": 10}, "initial": {"X": 20}, "until": sized(sampler, 4000)}
        result = run(STEERED, sampler, log_events=True, **given)
        assert result.states["X"].min() > 10
        times = result.events["time"][result.events["event"] == "refill"]
        assert_mean(np.diff(times), sum(1 / count for count in range(11, 21)))


@pytest.mark.parametrize("sampler", ALL)
def test_triggers_on_flows_and_on_the_time_fire_at_the_crossing(sampler):
    process = ps.Process(
        until=10,
        variables={"x": {"initial": 0, "flow": "1 + x^2"}},
        events={
            "reset": {"when": "x >= 1", "effect": "x = 0"},
            "blink": {"when": "2 <= t < 2.000001"},
            "tick": {"at": {"first": 1, "every": 4}},
        },
        stop="t >= 9.5",
    )
    result = run(process, sampler, log_events=True)
    times = result.events.groupby("event", observed=True)["time"].apply(list)
    assert times["reset"] == pytest.approx([k * math.pi / 4 for k in range(1, 13)], rel=1e-5)
    assert times["blink"] == [2]
    assert times["tick"] == [1, 5, 9]
    assert result.runs["end_time"].item() == 9.5


@pytest.mark.parametrize("sampler", ["direct", "ibm"])
def test_a_scheduled_reaction_needs_its_reactants(sampler):
    events = {"harvest": {"at": [1, 2, 3], "reaction": "2 X -> Y", "effect": "v += 1"}}
    result = run(ps.Process(until=4, counts={"X": 5, "Y": 0}, variables={"v": 0}, events=events), sampler)
    assert result.states.iloc[-1].tolist() == [1, 2, 2]


def test_many_events_at_one_instant_are_no_explosion():
    events = {"dose": {"for": "i in range(5000)", "at": [1], "effect": "X += 1"}}
    with ps.limits(events=1e5):
        assert final(run(ps.Process(until=2, counts={"X": 0}, events=events), "direct"), "X") == 5000


def test_a_condition_that_rounding_makes_flicker_fires_once_for_each_rise():
    """The bump is a sum of three terms, so near the threshold it is not monotone from one float to the next."""
    bump = " + ".join(f"{k}^2 * t * exp(-{k} * t)" for k in ("a", "(1.1 * a)", "(0.7 * a)"))
    process = ps.Process(
        until=20,
        parameters={"a": 1},
        counts={"rises": 0},
        events={"rise": {"when": f"{bump} > 0.3", "effect": "rises += 1"}},
    )
    rows = pd.DataFrame({"a": np.linspace(1, 6, 500)})
    assert (ps.simulate(process, per_run=rows, seed=1).final["rises"] == 1).all()
