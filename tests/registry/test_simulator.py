"""`sdk.Simulator`: whole runs from outside, wherever a sampler goes."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import pointsim as ps
from pointsim import sdk
from pointsim._run.outside import seed_maker

ARRIVALS = ps.Process(
    until=4, parameters={"a": 3.0}, counts={"N": 0}, events={"arrive": {"rate": "a", "effect": "N += 1"}}
)


def poisson_run(process, save_at, generator):
    times = np.sort(generator.uniform(0, process.until, generator.poisson(process.parameters["a"] * process.until)))
    return np.searchsorted(times, save_at, "right")[:, None], times


class Outside(sdk.Simulator):
    name = "outside"

    def run(self, built, save_at, seed):
        return poisson_run(built, save_at, np.random.default_rng(seed))


class Batched(sdk.Simulator):
    name = "batched"
    batch = 7

    def run_many(self, built, save_at, seed, runs):
        generator = np.random.default_rng(seed)
        return [poisson_run(built, save_at, generator)[0] for _ in range(runs)]


def giving(output):
    class Giving(sdk.Simulator):
        name = "giving"

        def run(self, built, save_at, seed):
            return output

    return Giving


@pytest.mark.parametrize("simulator", [Outside, Batched])
def test_a_run_depends_on_the_seed_and_its_number_alone(simulator):
    whole = ps.simulate(ARRIVALS, sampler=simulator, runs=30, seed=1)
    part = ps.simulate(ARRIVALS, sampler=simulator, runs=9, first_run=10, seed=1)
    with ThreadPoolExecutor(2) as executor:
        shared = ps.simulate(ARRIVALS, sampler=simulator, runs=30, seed=1, executor=executor)
    pd.testing.assert_frame_equal(part.states, whole.states.loc[10:18])
    pd.testing.assert_frame_equal(shared.states, whole.states)
    assert len(np.unique(whole.to_array(), axis=0)) == 30


@pytest.mark.parametrize("simulator", [Outside, Batched])
def test_summaries_and_sweeps(simulator):
    summary = ps.summarize(ARRIVALS, sampler=simulator, runs=500, seed=1)
    assert abs(summary.mean["N"].iloc[-1] - 12) < 4 * summary.se["N"].iloc[-1]
    swept = ps.sweep(ARRIVALS, over={"a": [0.0, 100.0]}, sampler=simulator, seed=1)
    assert swept[0].states["N"].iloc[-1] == 0
    assert abs(swept[1].states["N"].iloc[-1] - 400) < 4 * 20


def test_seeds_are_distinct_and_fit_any_generator():
    seeds = list(map(seed_maker(1), range(100_000)))
    assert len(set(seeds)) == len(seeds)
    assert 0 < min(seeds) < max(seeds) < 2**31


def test_events_are_logged_cut_at_max_events_and_saved(tmp_path):
    result = ps.simulate(ARRIVALS, sampler=Outside, runs=5, seed=1, log_events=True, max_events=3)
    assert result.events.groupby("run").size().tolist() == [3] * 5
    assert result.runs["end_time"].tolist() == result.events.groupby("run")["time"].max().tolist()
    assert result.states["N"].max() == 2
    result.save(tmp_path / "a.pointsim")
    pd.testing.assert_frame_equal(ps.load_result(tmp_path / "a.pointsim").events, result.events)


def test_tables_are_read_by_name():
    states = {"R": [0, 1], "I": [1, 1], "S": [9, 8]}
    names = list(ps.load("sir").to_dict()["events"])
    events = pd.DataFrame({"time": [0.7, 0.2], "event": names[::-1]})
    result = ps.simulate("sir", sampler=giving((states, events)), save_at=[0, 1], log_events=True)
    assert result.to_array().tolist() == [[[9, 1, 0], [8, 1, 1]]]
    assert result.events["event"].tolist() == names


def test_without_events_none_are_claimed():
    result = ps.simulate(ARRIVALS, sampler=Batched, seed=1)
    assert result.runs["events"].isna().all()
    assert "events" not in repr(result)
    for option in ({"log_events": True}, {"max_events": 3}):
        with pytest.raises(ps.Unsupported, match="gives no events"):
            ps.simulate(ARRIVALS, sampler=Batched, **option)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (None, "not this NoneType"),
        (np.zeros((3, 1)), r"2 save time\(s\) by 1 column\(s\) \(N\), not one of shape \(3, 1\)"),
        ({"M": [0, 0]}, "no column 'N'"),
        ([0, 0.5], "N must be a whole number from 0 up, but is 0.5 at t = 4"),
        ([0, -1], "is -1"),
        ([0, np.nan], "is nan"),
        (([0, 1], [5.0]), "event at t = 5"),
        (([0, 1], [[1.0], [2.0]]), "each of 1 event"),
        (([0, 1], {"time": [1.0], "event": ["arive"]}), "Did you mean 'arrive'"),
    ],
)
def test_bad_output_is_named(output, message):
    with pytest.raises(ps.SimulationError, match=f"giving gave bad output in run 0.*{message}"):
        ps.simulate(ARRIVALS, sampler=giving(output), save_at=[0, 4])


def test_it_is_built_once_which_counts_as_compiling_and_auto_never_picks_it():
    class Slow(Outside):
        name = "slow"

        def build(self, process):
            time.sleep(0.01)
            return process

        def cost(self, process):
            return 0.0

    sdk.register(Slow)
    try:
        first, second = (ps.simulate(ARRIVALS, sampler="slow") for _ in range(2))
        assert ps.simulate(ARRIVALS).sampler != "slow"
    finally:
        sdk.unregister("slow")
    assert first.compile_seconds >= 0.01
    assert second.compile_seconds == 0


def test_a_simulator_of_even_saves_is_given_a_grid_that_holds_the_times():
    class Clock(sdk.Simulator):
        name, exact, even_saves = "clock", False, True

        def run(self, built, save_at, seed):
            assert save_at[0] == 1 and np.allclose(np.diff(save_at), 0.25)
            return save_at

    process = ps.Process(start=1, until=9, variables={"x": 0})
    assert ps.simulate(process, sampler=Clock(), save_at=[1.5, 1.75, 3]).states["x"].tolist() == [1.5, 1.75, 3]
    with pytest.raises(ps.Unsupported, match="only at even times"):
        ps.simulate(process, sampler=Clock(), save_at=[1 + 2**0.5, np.pi])


@pytest.mark.parametrize(("fault", "verdict"), [("", "passed"), ("columns", "failed"), ("times", "failed")])
def test_states_with_the_right_margins_must_also_go_together(fault, verdict):
    class Turning(sdk.Simulator):
        name = "turning"

        def run(self, built, save_at, seed):
            draw = np.random.default_rng(seed).exponential
            lives = draw(size=(20, len(save_at) if fault == "times" else 1))
            others = draw(size=(20, 1)) if fault == "columns" else lives
            return np.column_stack([(lives > save_at).sum(axis=0), (others <= save_at).sum(axis=0)])

    process = ps.Process(until=3, counts={"A": 20, "B": 0}, events={"turn": {"reaction": "A -> B", "constant": 1}})
    report = ps.validate(process, sampler=Turning(), seed=1, bias=0.1)
    assert report.verdict == verdict
    assert not fault or "joint law" in report.reason
