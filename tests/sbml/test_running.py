"""Events and rules in motion. Each model gathers several small cases, so that it compiles once."""

import math

import numpy as np
import pytest
from scipy import stats

import pointsim as ps
from models.accepting import exact_samplers


@pytest.fixture(params=["auto", pytest.param("all", marks=pytest.mark.study)])
def results(request):
    def run(process, **options):
        samplers = exact_samplers(process) if request.param == "all" else ["auto"]
        assert samplers
        return (ps.simulate(process, sampler=each, seed=1, workers=1, **options) for each in samplers)

    return run


def with_parameters(model, **values):
    for name, value in values.items():
        model.parameter(name, value)
    return model


def test_triggers_and_assignments(sbml, results):
    model = sbml(size=2).species("X", 5).species("C", 0, HasOnlySubstanceUnits=False).reaction("r", "X ->", "k * X")
    with_parameters(model, k=0, a=1, b=2, start=0, never=0, at=0, after=0, both=0, T=2, zero=0)
    model.event("swap", "time >= 1", {"a": "b", "b": "a", "C": "a + 0.5"})
    model.event("e1", "X > 0", {"start": "1"}).event("e2", "X > 0", {"never": "1"}, initial=True)
    model.event("e3", "time >= 0", {"zero": "1"}).event("e4", "time >= 0", {"never": "2"}, initial=True)
    model.event("e5", "T <= time", {"at": "time"}).event("e6", "time > T", {"after": "1"})
    model.event("e7", "time >= 2.5 && X > 3", {"both": "time"}).event("e8", "time >= 3", {"k": "1000"})
    process = model.load()
    assert not any(name.endswith("_triggered") for name in process.to_dict()["events"])
    for result in results(process, until=4, save_at=[0, 1, 2, 3, 4]):
        states = result.states.loc[0].to_dict("list")
        assert (states["a"], states["b"], states["C"]) == ([1, 2, 2, 2, 2], [2, 1, 1, 1, 1], [0, 3, 3, 3, 3])
        assert (states["start"], states["never"], states["zero"]) == ([1] * 5, [0] * 5, [1] * 5)
        assert (states["at"], states["after"]) == ([0, 0, 2, 2, 2], [0, 0, 0, 1, 1])
        assert (states["both"][-1], states["X"]) == (pytest.approx(2.5, abs=1e-9), [5, 5, 5, 5, 0])


def test_simultaneous_events(sbml, results):
    model = with_parameters(sbml(), a=1, b=2, digits=0, seen=0, gate=1, kept=0, dropped=0, winner=0)
    model.event("a_from_b", "time >= 1", {"a": "b"}).event("b_from_a", "time >= 1", {"b": "a"})
    model.event("low", "time >= 2", {"digits": "10 * digits + 1"}, early=False, priority="1")
    model.event("high", "time >= 2", {"digits": "10 * digits + 3", "gate": "0"}, early=False, priority="3")
    model.event("follows", "gate < 1", {"digits": "10 * digits + 2"}, early=False, priority="2")
    model.event("keep", "time >= 2 && gate > 0", {"kept": "1", "seen": "digits + 7"}, priority="0")
    model.event("drop", "time >= 2 && gate > 0", {"dropped": "1"}, persistent=False, priority="0")
    model.event("heads", "time >= 3", {"winner": "1"}, priority="5")
    model.event("tails", "time >= 3", {"winner": "2"}, priority="5")
    for result in results(model.load(), until=3, save_at=[3], runs=400):
        expected = {"a": 2, "b": 1, "digits": 321, "seen": 7, "gate": 0, "kept": 1, "dropped": 0}
        assert result.states.drop(columns="winner").drop_duplicates().to_dict("records") == [expected]
        assert stats.binomtest(int((result.states["winner"] == 1).sum()), 400).pvalue > 1e-5


def test_a_growing_compartment_dilutes_and_a_reversible_reaction_goes_both_ways(sbml, results):
    model = sbml().species("X", 40, HasOnlySubstanceUnits=False).species("A", 30).species("B", 0)
    model.species("C", 3, HasOnlySubstanceUnits=False).rate_rule("cell", "1").rate_rule("C", "-C")
    model.reaction("lose", "X ->", "X").reaction("flip", "A -> B", "2 * A - B", Reversible=True)
    for result in results(model.load(), until=1, save_at=[1], runs=1000):
        np.testing.assert_allclose(result.states["C"], 2 * 3 / math.e, rtol=1e-4)
        for name, law in {"X": stats.binom(40, 0.5), "B": stats.binom(30, 2 / 3 * (1 - math.exp(-3)))}.items():
            assert abs(result.states[name].mean() - law.mean()) < 4.5 * law.std() / math.sqrt(1000)
            assert abs(result.states[name].var() / law.var() - 1) < 4.5 * math.sqrt(2 / 1000)


@pytest.mark.study
def test_conversion_factors_scale_each_firing(sbml, results):
    model = sbml().species("X", 7).species("Y", 0, ConversionFactor="half")
    model.parameter("two", 2, constant=True).parameter("half", 0.5, constant=True).model.setConversionFactor("two")
    for result in results(model.reaction("r", "X -> Y", "100").load(), until=1, save_at=[1]):
        assert result.states.iloc[0].to_dict() == {"X": 1, "Y": 1.5}


@pytest.mark.study
def test_egfr_follows_its_differential_equations(data):
    pytest.importorskip("libsbml")
    end = ps.simulate(ps.load(data / "egfr.xml"), until=12, save_at=[12], runs=16, seed=1, workers=1).states
    for name, value in {"S3": 75094, "S7": 34803, "S8": 14222}.items():
        assert abs(end[name].mean() - value) < stats.t.isf(1e-5, 15) * end[name].sem()


@pytest.mark.parametrize("sampler", ["ibm", "moran"])
def test_an_event_with_a_flux_runs_among_individuals(sampler):
    lose = {"reaction": "X -> 0", "constant": 1, "flux": "X"}
    result = ps.simulate(ps.Process(until=40, counts={"X": 3}, events={"lose": lose}), sampler=sampler, seed=1)
    assert result.runs["events"].item() == 3
