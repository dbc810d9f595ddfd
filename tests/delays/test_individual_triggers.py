import math

import numpy as np
import pytest

import pointsim as ps
from support import assert_mean, run

DIVIDE = {"kind": "birth", "per": "individual", "when": "self.age >= a", "effect": "spawn(); remove(self)"}


def cells(age=1, count=1, death=0, until=3.5):
    die = {"kind": "death", "per": "individual", "rate": "d"}
    parameters, population = {"a": age, "d": death, "n": count}, {"initial": {"count": "n"}}
    return ps.Process(until=until, parameters=parameters, population=population, events={"divide": DIVIDE, "die": die})


def estimate(result):
    return result.final["alive"] * np.exp(result.final.get("log_weight", 0.0))


@pytest.mark.parametrize("sampler", ["ibm", "lifelines", "ogata", "moran", "many_to_one"])
def test_a_cell_that_divides_at_a_set_age(sampler):
    assert estimate(run(cells(), sampler)).item() == pytest.approx(8)
    tenths = run(cells(0.1, until=0.7), sampler, save_at=[0.3, 0.7]).states
    assert (tenths["alive"] * np.exp(tenths.get("log_weight", 0.0))).tolist() == pytest.approx([8, 128])


@pytest.mark.parametrize("sampler", ["ibm", "lifelines", "moran:n_min=4,n_max=6", "fleming_viot", "many_to_one"])
def test_division_and_death_have_their_mean(sampler):
    assert_mean(estimate(run(cells(count=5, death=0.4), sampler, runs=4000, save_at=[])), 40 * math.exp(-1.4), 1e-12)


def disc():
    traits = {"x": {"flow": "self.u"}, "y": {"flow": "self.v"}, "u": "float", "v": "float"}
    initial = {"count": 30, "x": "uniform(-0.5, 0.5)", "y": 0.2, "u": "normal()", "v": "normal()"}
    events = {
        "turn": {"per": "individual", "rate": 2, "effect": "self.u = normal(); self.v = normal()"},
        "escape": {"per": "individual", "kind": "death", "when": "self.x^2 + self.y^2 >= 1"},
    }
    return ps.Process(until=2, population={"traits": traits, "initial": initial}, events=events)


@pytest.mark.parametrize("sampler", ["ibm", "lifelines"])
def test_a_boundary_of_any_shape_is_located_exactly(sampler):
    result = run(disc(), sampler, runs=20, log_events=True, snapshots=True, save_at=[0, 2])
    radius = np.hypot(result.population["x"], result.population["y"])
    dead = result.population["death"].notna()
    assert dead.sum() > 300 and np.abs(radius[dead] - 1).max() < 1e-11 and radius[~dead].max() < 1
    assert ps.validate_events(disc(), result).verdict != "failed"
    wider = disc().to_dict()
    wider["events"]["escape"]["when"] += ".01"
    assert ps.validate_events(ps.Process(**wider), result).verdict == "failed"


def test_a_condition_may_read_the_state_and_fires_once_each_time_that_it_turns_true():
    population = {"traits": {"n": "int", "level": "float"}, "initial": {"count": 3, "n": 0, "level": "i + 0.5"}}
    events = {
        "rise": {"at": [1, 2, 4], "effect": "X += 1"},
        "fall": {"at": 3, "effect": "X = 0"},
        "wet": {"per": "individual", "when": "X > self.level", "effect": "self.n += 1"},
        "dry": {"per": "individual", "when": "v < self.level / 4", "effect": "self.n += 10", "at_start": False},
    }
    variables = {"v": {"initial": 0.5, "flow": "-v^2"}}
    process = ps.Process(until=7, counts={"X": 0}, variables=variables, population=population, events=events)
    result = ps.simulate(process, sampler="ibm", log_events=True)
    assert result.population["n"].tolist() == [12, 11, 0]
    assert result.events.query("event == 'dry'")["time"].tolist() == pytest.approx([2 / 3, 6], rel=1e-5)


def test_triggers_that_never_let_time_pass_are_an_error():
    with pytest.raises(ps.SimulationError, match="'divide' and other triggers set each other off"):
        ps.simulate(cells(age=0))


@pytest.mark.parametrize("sampler", ["lifelines", pytest.param("ibm", marks=pytest.mark.study)])
def test_the_time_of_entry(sampler):
    events = {
        "arrive": {"kind": "entry", "rate": 20, "effect": "new.age = 30"},
        "lapse": {"kind": "exit", "per": "individual", "rate": "2 * (t - self.entry)"},
        "expire": {"kind": "death", "per": "individual", "when": "t >= self.entry + 1"},
    }
    process = ps.Process(start=5, until=8, population={"initial": {"count": 10, "age": 40}}, events=events)
    result = run(process, sampler, runs=500, save_at=[5.9], log_events=True)
    assert_mean(result.states["alive"], 10 * math.exp(-0.81) + 10 * math.sqrt(math.pi) * math.erf(0.9))
    expired = result.population.query("cause == 'expire'")
    assert np.allclose(expired["death"] - expired["entry"].fillna(5), 1, rtol=0, atol=1e-12)
    assert ps.validate_events(process, result).verdict == "passed"
