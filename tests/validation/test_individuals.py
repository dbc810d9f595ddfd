"""Populations whose event log does not tell all: Euler steps, diffusion to a boundary, and tables without the dead."""

import numpy as np
import pytest

import pointsim as ps
from pointsim._registry import registry

OPTIONS = {"seed": 1, "workers": 1}
BROWNIAN = ps.load("branching_brownian").replace(until=2)


def mortal(rate="self.x", trait="float", x=0.5, **words):
    population = {"traits": {"x": trait}, "initial": {"count": 20, "x": x}, **words}
    return ps.Process(
        until=3, population=population, events={"d": {"kind": "death", "per": "individual", "rate": rate}}
    )


@pytest.mark.study
def test_a_trait_moved_by_euler_steps_is_judged_by_another_sampler():
    process = mortal(trait={"flow": "self.x * (1 - self.x)"}, x=0.1, step=0.05)
    report = ps.validate(process, bias=0.15, **OPTIONS)
    assert report.passed, report
    assert "Euler steps" in report.notes[0] and "two-sample law" in set(report.table["test"])
    assert ps.validate_events(process, {"time": [1.0], "id": [0]}).intensity(0)["d"].item() == pytest.approx(2)


def test_a_loop_over_the_population_is_an_interaction_whatever_it_reads():
    report = ps.validate(mortal("0.1 * sum(1 for other in population)"), bias=0.15, **OPTIONS)
    assert report.passed, report


@pytest.mark.parametrize(
    ("simulated", "verdict", "reason"),
    [
        (100, "failed", "lives on beyond"),
        (0.7, "failed", "without reaching"),
        (2, "inconclusive", "at a boundary of x"),
    ],
)
def test_a_diffusion_is_held_to_its_boundary_and_never_passes_on_its_log_alone(simulated, verdict, reason):
    result = ps.simulate(BROWNIAN, parameters={"L": simulated}, runs=60, log_events=True, **OPTIONS)
    report = ps.validate_events(BROWNIAN, result)
    assert report.verdict == verdict and reason in report.reason, report


def test_deaths_at_the_boundary_of_a_diffusion_are_judged_by_another_sampler():
    class Lenient(registry.registered()["lifelines"]):
        def prepare(self, process):
            return super().prepare(process.with_parameters({"L": 100}))

    right, wrong = (ps.validate(BROWNIAN, sampler=each, bias=0.1, **OPTIONS) for each in ("lifelines", Lenient()))
    assert right.passed and "boundary of x is not tested" in right.notes[0], right
    assert set(wrong.table.query("not passed")["test"]) >= {"lifetimes", "means"}


@pytest.mark.parametrize(("process", "sampler"), [(mortal(), "lifelines"), (ps.load("branching_chain"), "ibm")])
def test_a_table_of_the_living_alone_is_no_fault(process, sampler):
    options = {"sampler": sampler, "runs": 100, "log_events": True, **OPTIONS}
    whole, living = (
        ps.validate_events(process, ps.simulate(process, keep_population=keep, **options)) for keep in ("all", "living")
    )
    assert living.passed and living.log_likelihood == pytest.approx(whole.log_likelihood)


@pytest.mark.parametrize("keep", ["living", "none"])
@pytest.mark.parametrize("process", [mortal(x="uniform()"), BROWNIAN], ids=["drawn", "numbered"])
def test_a_replay_that_needs_the_dead_asks_for_them(process, keep):
    result = ps.simulate(process, sampler="lifelines", log_events=True, keep_population=keep, **OPTIONS)
    with pytest.raises(ps.InputError, match='keep_population="all"'):
        ps.validate_events(process, result)


def test_a_founder_that_leaves_at_the_start_is_replayed():
    process = ps.Process(
        until=2,
        population={"traits": {"e": {"flow": "3 - self.e"}}, "initial": {"count": 5, "e": "uniform()"}},
        events={
            "split": {"kind": "birth", "at": 0, "effect": "spawn(); remove(self)"},
            "halve": {"kind": "swap", "per": "individual", "rate": "self.e", "effect": "self.e /= 2"},
        },
    )
    result = ps.simulate(process, runs=20, seed=1, log_events=True, snapshots=True)
    assert ps.validate_events(process, result).verdict != "failed"


def test_an_event_that_finds_nobody_is_not_remembered():
    process = ps.Process(
        until=3,
        population={"initial": {"count": 1}},
        memories={"grief": {"source": "cull", "kernel": "exp(-lag)"}},
        outputs={"felt": "grief"},
        events={"cull": {"kind": "death", "at": [1, 2]}, "sigh": {"rate": "grief"}},
    )
    result = ps.simulate(process, runs=20, seed=1, log_events=True)
    assert result.final["felt"].to_numpy() == pytest.approx(np.exp(-2))
    assert ps.validate_events(process, result).verdict != "failed"


def test_values_that_follow_the_times_are_replayed_on_a_late_clock():
    process = ps.Process(
        start=1.7e9,
        until=1.7e9 + 4,
        variables={"last": 0},
        population={"traits": {"e": {"flow": "3 - self.e"}}, "initial": {"count": 5, "e": 0.5}},
        events={"halve": {"kind": "swap", "per": "individual", "rate": 1, "effect": "self.e /= 2; last = t - 1.7e9"}},
    )
    result = ps.simulate(process, runs=20, seed=1, log_events=True)
    assert ps.validate_events(process, result).verdict != "failed"


@pytest.mark.parametrize("start", [0, 1.7e9])
def test_lives_that_all_end_at_a_boundary_of_zero_are_replayed(start):
    traits = {"e": {"flow": "-7.938433771182192", "kill_below": 0}}
    population = {"traits": traits, "initial": {"count": 5, "e": "5 + i / 1.7"}}
    process = ps.Process(start=start, until=start + 2, population=population, events={"tick": {"rate": 1}})
    result = ps.simulate(process, runs=10, seed=1, log_events=True)
    assert ps.validate_events(process, result).verdict != "failed"
    slower = process.replace(population=population | {"traits": {"e": {"flow": "-7.9", "kill_below": 0}}})
    assert "boundary without reaching it" in ps.validate_events(slower, result).reason
