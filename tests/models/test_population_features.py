"""What a user of IBMPopSim would try, against exact laws."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

import pointsim as ps
from models.accepting import affordable
from support import assert_mean

study = pytest.mark.study
KINDS = ("birth", "death", "entry", "exit", "swap")
EFFECTS = {"birth": "", "entry": "new.marked = true; new.age = 1", "swap": "self.marked = not self.marked"}
ROOM = 40
# For each kind of intensity: its words, its integral over time, and its sum over those of mark `s` (n[s] of them).
INTENSITIES = {
    "poisson": ("process", "3", 1.0, lambda n, s: 3 * n[s] / max(sum(n), 1)),
    "inhomogeneous": ("process", "3 * (1 + cos(4 * t))", 1 + np.sin(4) / 4, lambda n, s: 3 * n[s] / max(sum(n), 1)),
    "individual": ("individual", "(1 + self.marked) * t", 0.5, lambda n, s: (1 + s) * n[s]),
    "pair": (
        "pair",
        "(1 + self.marked) * (1 + 2 * other.marked) * (alive < 12) / 10",
        1.0,
        lambda n, s: (1 + s) * n[s] * (n[0] + 3 * n[1]) * (sum(n) < 12) / 10,
    ),
}


def exact_law(intensity, scales):
    """The law at time 1 of the numbers unmarked and marked, from 3 and 2."""
    per, _, duration, total = INTENSITIES[intensity]
    generator = sparse.dok_array((ROOM**2, ROOM**2))
    for n, kind, s in itertools.product(np.ndindex(ROOM, ROOM), filter(scales.get, scales), (0, 1)):
        own = np.eye(2, dtype=int)[s]
        after = n + {"birth": own, "entry": np.array([0, 1]), "swap": 1 - 2 * own}.get(kind, -own)
        rate = scales[kind] * (1.5 if (kind, per) == ("entry", "process") else total(n, s))
        if rate and after.max() < ROOM:
            generator[after @ [ROOM, 1], n[0] * ROOM + n[1]] += rate
            generator[n[0] * ROOM + n[1], n[0] * ROOM + n[1]] -= rate
    return expm_multiply(duration * generator.tocsc(), np.arange(ROOM**2) == 3 * ROOM + 2)


@pytest.mark.parametrize(
    "intensity", [*(pytest.param(each, marks=study) for each in list(INTENSITIES)[:2]), "individual", "pair"]
)
def test_each_kind_of_event_with_each_kind_of_intensity(intensity, samplers):
    per, rate = INTENSITIES[intensity][:2]
    process = ps.Process(
        until=1,
        parameters=dict.fromkeys(KINDS, 0.5),
        population={"traits": {"marked": "bool"}, "initial": {"count": 5, "marked": "i < 2"}},
        outputs={"marks": "sum(other.marked for other in population)"},
        events={
            kind: {"kind": kind, "per": per, "rate": f"{kind} * {rate}", "effect": EFFECTS.get(kind, "")}
            for kind in KINDS
        },
    )
    chosen = samplers(process)
    if intensity == "pair" and chosen != ["auto"]:
        chosen = [*chosen, "ibm:interaction=full"]
    for scales in [*({**dict.fromkeys(KINDS, 0), kind: 1} for kind in KINDS), dict.fromkeys(KINDS, 0.7)]:
        law = exact_law(intensity, scales)
        for sampler in chosen:
            runs = max(affordable(2000, sampler), 1000)  # with fewer, no state is common enough to test
            expected = runs * law
            result = ps.simulate(process, sampler=sampler, parameters=scales, runs=runs, seed=1, save_at=[1], workers=1)
            marked = result.states["marks"].to_numpy(dtype=int)
            states = (result.states["alive"].to_numpy(dtype=int) - marked) * ROOM + marked
            seen, common = np.bincount(states, minlength=ROOM**2), expected > 10
            pooled = [np.append(each[common], each[~common].sum()) for each in (seen, expected)]
            statistic = ((pooled[0] - pooled[1]) ** 2 / np.maximum(pooled[1], 10)).sum()
            assert stats.chi2.sf(statistic, common.sum()) > 1e-6, (sampler, scales)
            if (people := result._tables().get("population")) is None:
                continue  # a count sampler keeps no individuals
            living = people[people["death"].isna()]
            assert (states == np.bincount(living["run"], np.where(living["marked"], 1, ROOM), runs)).all()
            assert (people["out"] == (people["cause"] == "exit")).all()
            assert (people["death"].notna() == people["cause"].isin(["death", "exit"])).all()


FAMILIES = ps.Process(
    until=2,
    parameters={"hazard": {"kind": "weibull", "shape": 2, "scale": 2}, "accident": [0.1, 0.4]},
    counts={"born": 0},
    variables={"paid": 0.0},
    population={
        "traits": {"size": "float", "generation": "int", "male": "bool", "region": ["north", "south"]},
        "max_age": 1.5,
        "initial": {"count": 4, "size": 0.0, "generation": 0, "male": False, "region": "north"},
    },
    events={
        "birth": {
            "kind": "birth",
            "per": "individual",
            "rate": "0 if self.male else 1",
            "effect": "new.generation += 1; new.male = bernoulli(0.3); new.size = normal(self.size, 2); born += 1",
        },
        "arrival": {
            "kind": "entry",
            "rate": "2 * t",
            "effect": "new.age = uniform(); new.size = 0; new.generation = 0; new.male = true; new.region = 'south'",
        },
        "illness": {"kind": "death", "per": "individual", "rate": "hazard(self.age)", "effect": "paid += self.age"},
        "accident": {"kind": "death", "per": "individual", "rate": "accident[self.region]"},
    },
)


def test_causes_types_parents_entry_dates_and_tallies(samplers):
    for sampler in samplers(FAMILIES):
        result = ps.simulate(FAMILIES, sampler=sampler, runs=1500, seed=1, save_at=[2], workers=1)
        people = result.population
        assert [people[name].dtype.kind for name in ("size", "generation", "male")] == ["f", "i", "b"]
        assert list(people["region"].cat.categories) == ["north", "south"]
        assert not people.duplicated(["run", "id"]).any()

        founders = people[(people["birth"] == 0) & people["entry"].isna()]
        ages = np.linspace(0, 1.5, 3001)
        survival = np.exp(-0.1 * ages - (ages / 2) ** 2)
        by_accident = 0.1 * np.trapezoid(survival, ages)
        assert_mean(founders["cause"] == "accident", by_accident)
        assert_mean(founders["cause"] == "illness", 1 - by_accident - survival[-1])
        assert ((founders["cause"] == "max_age") == (founders["death"] == 1.5)).all()

        family = people.merge(people, left_on=["run", "parent"], right_on=["run", "id"], suffixes=("", "_parent"))
        assert len(family) == (people["parent"] >= 0).sum() == (people["generation"] > 0).sum()
        assert (family["generation"] == family["generation_parent"] + 1).all()
        assert not family["male_parent"].any() and (family["region"] == "north").all()
        assert family["birth"].between(family["birth_parent"], family["death_parent"].fillna(2)).all()
        assert_mean(family["male"], 0.3)
        assert stats.kstest(family["size"] - family["size_parent"], stats.norm(0, 2).cdf).pvalue > 1e-5
        assert_mean(np.bincount(family["run"], family["generation"] == 1, 1500), 4 * by_accident / 0.1)

        entrants = people[people["entry"].notna()]
        assert (entrants["region"] == "south").all() and (entrants["parent"] == -1).all()
        assert_mean(np.bincount(entrants["run"], minlength=1500), 4)
        assert stats.kstest(entrants["entry"] ** 2 / 4, "uniform").pvalue > 1e-5
        assert stats.kstest(entrants["entry"] - entrants["birth"], "uniform").pvalue > 1e-5

        ill = people[people["cause"] == "illness"]
        np.testing.assert_array_equal(result.states["born"], np.bincount(family["run"], minlength=1500))
        np.testing.assert_allclose(result.states["paid"], np.bincount(ill["run"], ill["death"] - ill["birth"], 1500))


@study
def test_rates_that_read_what_effects_write(samplers):
    """Each unit of food is eaten at the sum of the appetites, by an individual chosen in proportion to its own."""
    process = ps.Process(
        until=1,
        counts={"food": 12},
        population={
            "traits": {"appetite": "float", "meals": "int"},
            "initial": pd.DataFrame({"birth": -1.0, "death": np.nan, "appetite": [0.1, 0.3, 0.6], "meals": 0}),
        },
        events={
            "eat": {
                "kind": "swap",
                "per": "individual",
                "rate": "self.appetite * food * self.age",
                "effect": "food -= 1; self.meals += 1",
            }
        },
    )
    for sampler in samplers(process):
        result = ps.simulate(process, sampler=sampler, runs=2000, seed=1, save_at=[1], workers=1)
        meals = result.population.pivot(index="run", columns="appetite", values="meals")
        np.testing.assert_array_equal(meals.sum(axis=1) + result.states["food"].to_numpy(), 12)
        for appetite in meals:
            assert_mean(meals[appetite], 12 * appetite * (1 - np.exp(-1.5)))


@study
def test_a_rate_that_grows_with_a_trait_of_unknown_range(samplers):
    """Each level is gained at a rate equal to the level: a Yule process, whose law is geometric."""
    process = ps.Process(
        until=1.5,
        population={"traits": {"level": "int"}, "initial": {"count": 3, "level": 1}},
        events={"rise": {"kind": "swap", "per": "individual", "rate": "self.level", "effect": "self.level += 1"}},
    )
    for sampler in samplers(process):
        levels = ps.simulate(process, sampler=sampler, runs=2000, seed=1, workers=1).population["level"]
        assert_mean(levels, np.exp(1.5))
        assert_mean(levels == 1, np.exp(-1.5))
