"""Demography on simulations, against the snapshots and counts that the sampler saved as it ran."""

import numpy as np
import pandas as pd
import pytest

import pointsim as ps
from models.accepting import exact_samplers
from pointsim import demography as dm

START, UNTIL, TIMES = 10, 14, [10, 10.7, 12, 13.1, 14]
TRAITS = ["state", "moves", "rich", "income"]
GRID = {"ages": [0, 1, 2, 3, np.inf], "periods": [0, 11, 12.5, 20]}
INDIVIDUALS = pd.DataFrame(
    {"birth": np.linspace(7.5, 10, 12), "death": [9, 10] + [np.nan] * 10, "state": "well", "moves": 0, "rich": False}
).assign(income=1.0)
PROCESS = ps.Process(
    start=START,
    until=UNTIL,
    population={
        "traits": {"state": ["well", "ill"], "moves": "int", "rich": "bool", "income": "float"},
        "max_age": 3,
        "initial": INDIVIDUALS,
    },
    events={
        "change": {
            "kind": "swap",
            "per": "individual",
            "rate": 1,
            "effect": "self.state = 'ill' if self.state == 'well' else 'well'; self.moves += 1; self.moves += 1",
        },
        "luck": {
            "kind": "swap",
            "per": "individual",
            "rate": 0.7,
            "effect": "self.income = exponential(); self.rich = self.income > 1",
        },
        "death": {"kind": "death", "per": "individual", "rate": "0.6 if self.state == 'ill' else 0.1"},
        "leave": {"kind": "exit", "per": "individual", "rate": 0.2},
        "birth": {"kind": "birth", "per": "individual", "rate": 0.3, "effect": "new.age = 0.5 * bernoulli(0.5)"},
        "join": {
            "kind": "entry",
            "rate": 3,
            "effect": "new.age = uniform(0, 2); new.state = 'ill'; new.moves = 0; new.rich = true; new.income = 2",
        },
    },
)


def simulate(sampler="ibm", **options):
    return ps.simulate(PROCESS, sampler=sampler, **{"runs": 200, "seed": 1, "save_at": TIMES, "workers": 1, **options})


def ordered(table):
    return table.sort_values(["run", "id"])[["run", "time", "id", "birth", *TRAITS]].reset_index(drop=True)


def check_against_the_run(sampler):
    result, saved = simulate(sampler), simulate(sampler, snapshots=True).snapshots
    histories = dm.life_histories(result)
    for time in TIMES:
        expected = ordered(saved[saved["time"] == time])
        pd.testing.assert_frame_equal(ordered(dm.population_at(result, time)), expected)
        current = histories[(histories["start"] <= time) & ((time < histories["stop"]) | histories["event"].isna())]
        pd.testing.assert_frame_equal(ordered(current.assign(time=float(time))), expected)
        counts = dm.age_pyramid(result, time, by="run").groupby("run")["count"].sum()
        alive = result.states["alive"].xs(time, level="time")
        assert counts.to_dict() == alive[alive > 0].to_dict()
    assert set(histories["event"].dropna()) == {"change", "luck", "death", "leave", "max_age"}

    exposure = dm.exposure_table(result, by="state", **GRID)
    spans = (histories["stop"] - histories["start"]).groupby(histories["state"], observed=True).sum()
    np.testing.assert_allclose(exposure.sum(axis=1).groupby("state", observed=True).sum(), spans)
    expected = exposure.mul(np.repeat([0.1, 0.6], 4), axis=0)
    deaths = dm.death_table(result, by="state", cause="death", **GRID)
    assert (abs(deaths - expected) <= 4.5 * np.sqrt(expected)).all(axis=None)
    oldest = dm.death_table(result, cause="max_age", **GRID).sum(axis=1)
    assert oldest.tolist() == [0, 0, 0, (result.population["cause"] == "max_age").sum()]
    assert dm.death_table(result, **GRID).sum().sum() == deaths.sum().sum() + oldest.sum()


@pytest.mark.study
def test_swaps_entries_and_exits_are_honoured():
    check_against_the_run("ibm")


@pytest.mark.study
def test_on_every_exact_sampler():
    for sampler in exact_samplers(PROCESS):
        check_against_the_run(sampler)


def test_exposure_ends_when_a_run_stops_early():
    result = simulate(max_events=5, runs=3)
    ends = result.runs["end_time"]
    assert dm.life_histories(result).groupby("run")["stop"].max().tolist() == ends.tolist()
    assert dm.population_at(result, ends.max())["run"].unique().tolist() == [ends.idxmax()]
    lived = dm.exposure_table(result, ages=[0, 9], periods=[0, ends.max(), 99])
    assert lived.iloc[0, 0] > 0 and lived.iloc[0, 1] == 0


def test_a_run_can_go_on_from_the_population_at_any_time():
    middle = dm.population_at(simulate(runs=1), 12)
    resumed = simulate(runs=1, start=12, save_at=[12], initial={"population": middle})
    pd.testing.assert_frame_equal(dm.population_at(resumed, 12)[["age", *TRAITS]], middle[["age", *TRAITS]])


def test_what_was_not_kept_is_refused():
    everyone, living = simulate(runs=3), simulate(runs=3, keep_population="living")
    pd.testing.assert_frame_equal(ordered(dm.population_at(living, UNTIL)), ordered(dm.population_at(everyone, UNTIL)))
    saved = simulate(runs=3, keep_population="none", snapshots=True)
    pd.testing.assert_frame_equal(ordered(dm.population_at(saved, 12)), ordered(dm.population_at(everyone, 12)))
    for call in (lambda: dm.population_at(living, 12), lambda: dm.exposure_table(living, **GRID)):
        with pytest.raises(ps.InputError, match="keep_population='all'"):
            call()
    for time in (START - 1, UNTIL + 1):
        with pytest.raises(ps.InputError, match="ran from 10 to 14"):
            dm.age_pyramid(everyone, time)
    with pytest.raises(ps.InputError, match="has no population"):
        dm.life_histories(ps.simulate(ps.load("decay"), workers=1))


@pytest.mark.study
def test_moving_traits_and_weighted_particles():
    process = ps.Process(
        until=1,
        population={"traits": {"x": {"flow": 2}}, "initial": {"count": 3, "x": 0}},
        events={"birth": {"kind": "birth", "per": "individual", "rate": 2}},
    )
    result = ps.simulate(process, seed=1, save_at=[0.5, 1], snapshots=True, workers=1)
    for time in (0.5, 1):
        np.testing.assert_allclose(dm.population_at(result, time)["x"], 2 * time)
    assert dm.age_pyramid(result, 0.25)["count"].sum() == (result.population["birth"] <= 0.25).sum()
    with pytest.raises(ps.InputError, match="'x' moves"):
        dm.population_at(result, 0.25)
    with pytest.raises(ps.InputError, match="copies and removes particles"):
        dm.life_histories(ps.simulate(process, sampler="moran:n_min=3,n_max=3", seed=1, workers=1))
