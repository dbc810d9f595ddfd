"""A run that is cut into shards must read as one run."""

import numpy as np
import pandas as pd
import pytest

import pointsim as ps
from support import assert_mean

PROCESS = ps.Process(
    until=4,
    counts={"births": 0},
    population={
        "traits": {"size": "float", "kind": ["young", "old"]},
        "census": "kind",
        "max_age": 3,
        "initial": {"count": 12_000, "age": "uniform(0, 3)", "size": "i", "kind": "young"},
    },
    events={
        "enter": {"kind": "entry", "rate": "1000 * t", "effect": "new.size = -1; new.kind = 'old'"},
        "birth": {"kind": "birth", "per": "individual", "rate": "0.2 * self.age", "effect": "births += poisson(1)"},
        "mature": {"kind": "swap", "per": "individual", "rate": 0.3, "effect": "self.kind = 'old'"},
        "leave": {"kind": "exit", "per": "individual", "rate": 0.1},
    },
)
KEPT = {"sampler": "lifelines", "runs": 2, "seed": 1, "log_events": True, "snapshots": True, "save_at": [0, 1.5, 4]}


@pytest.fixture(scope="module")
def result():
    return ps.simulate(PROCESS, workers=1, **KEPT)


@pytest.mark.study
def test_threads_change_nothing(result):
    for name, table in ps.simulate(PROCESS, workers=2, **KEPT)._tables().items():
        pd.testing.assert_frame_equal(table, result._tables()[name])


@pytest.mark.parametrize("run", [0, 1])
def test_the_tables_agree(result, run):
    people, events, snapshots = (
        each[each["run"] == run] for each in (result.population, result.events, result.snapshots)
    )
    people, states = people.set_index("id"), result.states.loc[run]
    assert np.array_equal(people.index, np.arange(len(people)))
    assert np.array_equal(people["size"][:12_000], np.arange(12_000))
    assert events["time"].is_monotonic_increasing
    children, births = people[people["parent"] >= 0], events[events["event"] == "birth"]
    assert np.array_equal(children["size"], people["size"][children["parent"]])
    assert sorted(zip(children["birth"], children["parent"], strict=True)) == list(
        zip(births["time"], births["id"], strict=True)
    )
    ends = events[events["event"].isin(["leave", "max_age"])]
    assert np.array_equal(people["death"][ends["id"]], ends["time"])
    assert np.array_equal(people["out"], people["cause"] == "leave")
    for t in result.save_at:
        living = people.index[(people["birth"] <= t) & ~(people["death"] <= t)]
        seen = snapshots[snapshots["time"] == t]
        assert np.array_equal(seen["id"], living)
        assert (states["alive"][t], states["old"][t]) == (len(living), (seen["kind"] == "old").sum())
    draws = result.draws[result.draws["run"] == run]
    assert np.array_equal(draws["row"], births.index)
    assert draws["value"].sum() == states["births"].iloc[-1]


def test_keeping_only_the_living(result):
    living = ps.simulate(PROCESS, keep_population="living", **KEPT).population
    expected = result.population[result.population["death"].isna()].reset_index(drop=True)
    pd.testing.assert_frame_equal(living.drop(columns="cause"), expected.drop(columns="cause"))


def test_shards_share_out_the_entries():
    people = ps.simulate(PROCESS, sampler="lifelines", runs=30, seed=2).population
    entries = people[people["entry"].notna()]
    assert_mean(entries.groupby("run").size(), 8000)
    assert_mean(entries["entry"], 8 / 3)


def test_a_hazard_that_is_infinite_at_birth():
    events = {"die": {"kind": "death", "per": "individual", "rate": "0.5 / sqrt(self.age)"}}
    process = ps.Process(until=1, population={"initial": {"count": 20_000}}, events=events)
    assert_mean(ps.simulate(process, seed=1).population["death"].isna(), np.exp(-1))
