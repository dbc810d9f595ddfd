"""A run that goes wrong must say what and when, in every sampler."""

import re

import pytest

import pointsim as ps
from support import ALL, FAITHFUL, RANDOM, run

CONSTANT = ps.Process(
    until=100,
    parameters={"level": 1, "root": 1, "cap": "inf", "taken": 0},
    counts={"X": 0},
    events={"bad": {"rate": "level * sqrt(root) * exp(X)", "bound": "cap", "effect": "X -= taken"}},
)


def time_of(error):
    return float(re.search(r"t = (\S+)", str(error.value))[1])


@pytest.mark.parametrize("sampler", RANDOM)
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"initial": {"X": 800}}, "rate of 'bad' is infinite"),
        ({"parameters": {"root": -1}}, "rate of 'bad' is not a number"),
        ({"parameters": {"level": -1}}, "rate of 'bad' is negative"),
        ({"parameters": {"level": 2, "cap": 1}}, "rate of 'bad' is 2, above its bound 1"),
        ({"parameters": {"taken": 1}}, "'bad' takes the count X below zero"),
    ],
)
def test_a_bad_rate_or_effect(sampler, given, message):
    with pytest.raises(ps.SimulationError, match=f"At t = .*{message}"):
        run(CONSTANT, sampler, **given)


@pytest.mark.parametrize("sampler", FAITHFUL)
@pytest.mark.parametrize(("root", "message"), [(0, "is negative"), (1, "is not a number")])
def test_a_rate_that_goes_bad_between_events(sampler, root, message):
    events = {"fade": {"rate": "sqrt(1 - t) if root else 1 - t"}}
    with pytest.raises(ps.SimulationError, match=f"'fade' {message}") as error:
        run(ps.Process(until=3, parameters={"root": root}, events=events), sampler)
    assert 1 <= time_of(error) < 1.1


@pytest.mark.parametrize("sampler", FAITHFUL)
@pytest.mark.parametrize("bound", [0, 1])
def test_a_bound_that_is_too_low_for_a_varying_rate(sampler, bound):
    events = {"spike": {"rate": "2 + t", "bound": "cap", "window": 1}}
    with pytest.raises(ps.SimulationError, match=f"'spike' is 2.*above its bound {bound}"):
        run(ps.Process(until=3, parameters={"cap": bound}, events=events), sampler)


@pytest.mark.parametrize("sampler", ALL)
def test_a_flow_that_blows_up(sampler):
    process = ps.Process(until=2, variables={"x": {"initial": 1, "flow": "x^2"}}, events={"tick": {"rate": 1}})
    with pytest.raises(ps.SimulationError, match="flow of x blows up") as error:
        run(process, sampler)
    assert time_of(error) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("sampler", FAITHFUL)
def test_a_process_that_explodes(sampler):
    process = ps.Process(until=100, counts={"X": 1}, events={"split": {"reaction": "X -> 2 X", "rate": "X^2"}})
    with ps.limits(events=25e6), pytest.raises(ps.LimitError, match=r"explodes.*limits\(events="):
        run(process, sampler)


def test_the_limit_on_events_can_be_raised():
    process = ps.load("mm_infinity")
    events = ps.simulate(process, seed=1).runs["events"].item()
    with ps.limits(events=events - 1), pytest.raises(ps.LimitError, match="too many events"):
        ps.simulate(process, seed=1)
    with ps.limits(events=events):
        assert ps.simulate(process, seed=1).runs["events"].item() == events


def test_a_result_too_large_is_refused_before_the_run():
    with pytest.raises(ps.LimitError, match="summarize.*output_size"):
        ps.simulate(ps.load("sir"), runs=10**9)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        (0, "index 3 in an array of length 3"),
        (1, "index 0.5 in an array"),
        (2, r"draws poisson\(mean\) with an argument outside"),
        (3, "count N to a value that is not whole"),
        (4, "sets v to nan"),
    ],
)
def test_a_bad_effect(choice, message):
    lines = ["X[N + 3] += 1", "X[N + 0.5] += 1", "N += poisson(-1)", "N += 0.5", "v = sqrt(-1 - N)"]
    effect = "\n".join(f"if choice == {place}: {line}" for place, line in enumerate(lines))
    process = ps.Process(
        until=100,
        parameters={"choice": choice},
        counts={"N": 0, "X": [0, 0, 0]},
        variables={"v": 0},
        events={"act": {"rate": 1, "effect": effect}},
    )
    with pytest.raises(ps.SimulationError, match=f"'act' .*{message}"):
        ps.simulate(process)


def test_triggers_that_never_settle():
    events = {"up": {"when": "X == 0", "effect": "X = 1"}, "down": {"when": "X == 1", "effect": "X = 0"}}
    with pytest.raises(ps.SimulationError, match="set each other off"):
        ps.simulate(ps.Process(until=1, counts={"X": 0}, events=events))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sampler": "ogatta"}, "Did you mean 'ogata'"),
        ({"sampler": "ibm:interacton=full"}, "Did you mean 'interaction'"),
        ({"sampler": "ibm:interaction=ful"}, "Did you mean 'full'"),
        ({"sampler": "ibm:full"}, "name:option=value"),
        ({"runs": 0}, "runs must be"),
        ({"runs": 2.5}, "runs must be"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"save_at": [0, 2000]}, "2000, which is outside"),
        ({"save_at": "soon"}, "save_at must be"),
        ({"until": -1}, "before start"),
        ({"parameters": {"P": 1}}, "Did you mean 'p'"),
        ({"keep_population": "al"}, "Did you mean 'all'"),
    ],
)
def test_a_bad_argument(given, message):
    with pytest.raises(ps.InputError, match=message):
        ps.simulate(ps.load("sir"), **given)


def test_a_refusal_says_why_and_names_samplers_that_can():
    with pytest.raises(ps.Unsupported, match="'arrival' changes between events.*ogata"):
        ps.simulate(ps.load("self_exciting"), sampler="direct")
