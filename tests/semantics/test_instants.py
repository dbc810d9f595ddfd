"""The law depends neither on `until` nor on where the clock starts, and a time written in two ways is one instant."""

import numpy as np
import pytest

import pointsim as ps
from flow_support import many, samplers
from support import FAITHFUL, assert_mean, assert_poisson, final, run

LATE = 1.7e9


@samplers("direct", "coevolve", among=FAITHFUL)
def test_fast_events_on_a_late_clock(counting, sampler):
    runs, until = many(sampler, 400), LATE + 1e-4
    result = run(counting(2e7, start=LATE, until=until), sampler, runs=runs, log_events=True)
    assert_poisson(final(result, "X"), 2e7 * (until - LATE))
    assert result.events["time"].between(LATE, until).all()
    assert (result.runs["end_time"] == until).all()


@samplers("coevolve", among=["coevolve", "ogata"])
def test_a_singular_point_on_a_late_clock_has_its_mass_or_is_an_error(counting, sampler):
    parameters = {"t0": LATE, "c": 0.75, "power": 0.7}
    process = counting("abs(t - t0 - c)^-power", start=LATE, until=LATE + 1, parameters=parameters)
    for c in (0.75, 0.3):
        result = run(process, sampler, runs=20_000, parameters={"c": c})
        assert_poisson(final(result, "X"), (c**0.3 + (1 - c) ** 0.3) / 0.3)
        with pytest.raises(ps.SimulationError, match="no finite bound"):
            run(process, sampler, parameters={"c": c, "power": 1})


def test_every_time_of_a_late_population_is_on_the_user_s_clock():
    def tables(start):
        process = ps.Process(
            start=start,
            until=start + 4,
            parameters={"t0": start},
            variables={"eldest": 0},
            population={"max_age": 3, "traits": {"x": {"flow": 1}}, "initial": {"birth": [start - 1], "x": [0]}},
            events={
                "birth": {"kind": "birth", "at": [start + 0.5], "effect": "self.x = t - t0; eldest = self.birth - t0"},
                "note": {"when": "t >= t0 + 1.25", "effect": "eldest -= t - t0"},
            },
        )
        result = run(process, "ogata", log_events=True, snapshots=True, save_at=[start + 1, start + 4])
        times = [result.population[["birth", "death"]], result.events["time"], result.snapshots[["time", "birth"]]]
        return np.concatenate(
            [np.ravel(each) - start for each in times] + [result.states["eldest"], result.population["x"]]
        )

    np.testing.assert_allclose(tables(LATE), tables(0), atol=1e-6)


def test_a_clock_that_is_too_coarse_is_warned_of(counting):
    process = counting("k", {"begin": {"at": LATE, "effect": "k = 5e6"}}, until=LATE + 0.01, parameters={"k": 0})
    with pytest.warns(ps.PointsimWarning, match="as fast as the clock"):
        run(process, "direct")


@pytest.mark.parametrize("until", [100, 1e8])
def test_a_far_horizon_hides_no_pulse_and_blurs_no_stop(until):
    process = ps.Process(
        stop="a > b or t >= 50",
        memories={"current": {"source": "spike", "kernel": "400 * lag * exp(-20 * lag)"}},
        variables={
            "charge": {"flow": "current"},
            **{name: {"initial": 1, "flow": "-0.1 * " + name} for name in "ab"},
            "tied": {"flow": "1 if a > b else 2"},
        },
        events={"spike": {"at": 5}},
    )
    result = run(process, "auto", until=until, save_at=[49], timeout=20)
    assert result.states[["charge", "tied"]].iloc[0].tolist() == pytest.approx([1, 98], rel=1e-5)
    assert result.runs["end_time"].item() == 50


TIMERS = ps.Process(
    until=1,
    parameters={"step": "1 / 52", "spread": 0},
    counts={"ticks": 0, "rings": 0, "order": 0},
    variables={"due": "step"},
    events={
        "tick": {"at": {"first": "step", "every": "step"}, "effect": "ticks += 1; order = 0"},
        "once": {"at": "3 * step", "effect": "order = ticks"},
        "ring": {"when": "t >= due", "effect": "rings += 1; due += gamma(0.1, 10) if spread else step"},
    },
)


@pytest.mark.parametrize("n", [10, 49, 52])
def test_schedules_timers_and_saves_agree(n):
    states = run(TIMERS, "auto", parameters={"step": f"1 / {n}"}, save_at=np.arange(1, n + 1) / n).states
    assert states["ticks"].tolist() == states["rings"].tolist() == list(range(1, n + 1))
    assert states["order"].iloc[2] == 3


def test_a_timer_rings_after_a_delay_that_is_lost_to_rounding():
    result = run(TIMERS, "auto", parameters={"step": 1, "spread": 1}, until=200, runs=400)
    assert_mean(final(result, "rings"), 1 + 199 + (10 - 1) / 2)  # renewal theory, with a variance of 10


@samplers("ibm", "moran", among=FAITHFUL)
def test_a_death_at_a_boundary_comes_before_the_next_scheduled_event(sampler):
    process = ps.Process(
        until=2,
        population={"traits": {"x": {"flow": 0.001, "kill_above": 1}}, "initial": {"count": 2, "x": 0.0}},
        events={"push": {"at": 1, "kind": "swap", "effect": "self.x = 5"}, "cull": {"at": 1, "kind": "death"}},
    )
    assert not final(run(process, sampler, runs=50), "alive").any()


def test_a_start_below_zero_blurs_the_times_near_zero(counting):
    singular = counting("abs((t + 1.5) - 1.5)^-0.3", start=-1.5, until=0.5)
    assert_mean(ps.simulate(singular, runs=2000, seed=1).final["X"], (1.5**0.7 + 0.5**0.7) / 0.7)
    stopping = counting(1, start=-1.5, until=1, stop="t + 1.5 >= 1.25")
    assert len(ps.simulate(stopping, save_at=[-0.25]).states) == 1


@samplers("direct", "tau_leap", among=FAITHFUL)
@pytest.mark.parametrize("order", [("reset", "empty"), ("empty", "reset")])
def test_a_condition_that_lapses_and_is_restored_at_once_fires_in_either_order(sampler, order):
    triggers = {"reset": {"when": "X >= 1", "effect": "X = 0"}, "empty": {"when": "X == 0", "effect": "E += 1"}}
    events = {"arrive": {"rate": 2, "effect": "X += 1; A += 1"}, "bring": {"at": 1, "effect": "X += 1; A += 1"}}
    process = ps.Process(until=2, counts={"X": 0, "A": 0, "E": 0}, events=events | {k: triggers[k] for k in order})
    result = run(process, sampler, runs=10)
    np.testing.assert_array_equal(final(result, "E"), final(result, "A") + 1)


def test_a_scheduled_event_that_finds_nobody_is_logged():
    process = ps.Process(
        until=3, population={"initial": {"count": 1}}, events={"cull": {"at": [1, 2], "kind": "death"}}
    )
    result = ps.simulate(process, log_events=True)
    assert result.events[["time", "id"]].to_numpy().tolist() == [[1, 0], [2, -1]]
    assert ps.validate_events(process, result).verdict != "failed"


@pytest.mark.parametrize("start", [0, 2020, pytest.param(LATE, marks=pytest.mark.study)])
def test_an_age_that_is_reached_is_that_age_and_max_age_comes_first(start):
    process = ps.Process(
        start=start,
        until=start + 50,
        parameters={"oldest": 200},
        counts={"years": 0},
        population={"initial": {"count": 2000, "age": "uniform(20, 60)"}, "max_age": "oldest"},
        events={"retire": {"per": "individual", "when": "self.age >= 65", "effect": "years += floor(self.age)"}},
    )
    result = run(process, "ibm", log_events=True, save_at=[start + 50])
    assert result.final["years"].item() == 65 * 2000
    assert ps.validate_events(process, result).verdict != "failed"
    assert run(process, "ibm", parameters={"oldest": 65}).final["years"].item() == 0


@samplers("direct", among=FAITHFUL)
@pytest.mark.parametrize("start", [0, 2000, LATE])
def test_a_condition_that_only_rounding_puts_first_waits_for_a_scheduled_event(sampler, start):
    stops = [
        "(t - 1000) - (t0 - 1000) >= c",
        "t0 - t <= -c",
        "t / 3600 >= (t0 + c) / 3600",
        "t * 0.1 >= 0.1 * (t0 + c)",
    ]
    process = ps.Process(
        start=start,
        until=start + 2,
        parameters={"t0": start, "c": 1, "form": 0},
        counts={"X": 0},
        events={"due": {"at": "t0 + c", "effect": "X += 1"}, "tick": {"rate": 1}},
        stop=" or ".join(f"(form == {k} and {stop})" for k, stop in enumerate(stops)),
    )
    for form in range(start == 0, len(stops)):  # at 0, the first takes its rounding from the 1000
        for c in (0.1, 0.3, 0.7, 1.25, 1.9):
            result = run(process, sampler, parameters={"c": c, "form": form}, log_events=True)
            assert (result.final["X"].item(), result.runs["stop_reason"].item()) == (1, "stop"), (form, c)
            assert ps.validate_events(result.process, result).verdict != "failed"


def test_fixed_times_are_taken_from_a_late_clock_without_loss_however_they_are_grouped():
    forms = ["(t - 1e9) - 7e8", "-(1.7e9 - t)", "1e9 + (t - 2.7e9)", "sum(t - other.birth for other in population)"]
    process = ps.Process(
        start=1.7e9,
        until=1.7e9 + 1,
        population={"initial": {"count": 1}},
        variables={f"v{k}": 0 for k in range(len(forms))},
        events={"read": {"when": "t - 1.7e9 >= 0.1", "effect": "; ".join(f"v{k} = {f}" for k, f in enumerate(forms))}},
    )
    assert ps.simulate(process).final.iloc[0, : len(forms)].tolist() == pytest.approx([0.1] * len(forms), abs=1e-14)


@samplers("ibm", among=FAITHFUL)
@pytest.mark.parametrize("start", [0, pytest.param(LATE, marks=pytest.mark.study)])
@pytest.mark.parametrize("end", ["max_age", pytest.param("kill_above", marks=pytest.mark.study)])
def test_a_life_ends_before_the_entry_and_the_save_that_share_its_instant(sampler, start, end):
    clock = {"flow": 1} | ({"kill_above": "stay"} if end == "kill_above" else {})
    process = ps.Process(
        start=start,
        until=start + 3,
        parameters={"step": 1, "stay": "2 * step"},
        counts={"met": 0},
        population={"traits": {"x": clock}} | ({"max_age": "stay"} if end == "max_age" else {}),
        events={"enter": {"kind": "entry", "at": {"every": "step"}, "effect": "new.x = 0; met = max(met, alive)"}},
    )
    for n in (10, 12, 52):
        saves = start + np.arange(1, 3 * n + 1) / n
        result = run(process, sampler, parameters={"step": f"1 / {n}"}, save_at=saves, log_events=True, snapshots=True)
        assert result.states[["alive", "met"]].to_numpy().tolist() == [[2, 1]] * len(saves)
        if sampler not in ("moran", "tau_leap"):
            assert ps.validate_events(result.process, result).verdict != "failed"


@samplers("lifelines", among=["lifelines", "ibm"])
@pytest.mark.parametrize("start", [pytest.param(0, marks=pytest.mark.study), LATE])
def test_a_save_sees_what_falls_due_to_individuals_at_its_instant(sampler, start):
    process = ps.Process(
        start=start,
        until=start + 1,
        parameters={"cycle": 0.1, "oldest": 9},
        population={"initial": {"count": 1}, "max_age": "oldest"},
        events={"divide": {"kind": "birth", "per": "individual", "when": "self.age >= cycle"}},
    )
    saves = start + np.arange(11) / 10
    result = run(process, sampler, parameters={"oldest": "0.1 + 0.2"}, save_at=saves, snapshots=True, log_events=True)
    assert result.states["alive"].tolist() == [1, 2, *[3] * 9] == result.snapshots.groupby("time").size().tolist()
    assert ps.validate_events(result.process, result).verdict != "failed"


@samplers("direct", among=FAITHFUL)
def test_a_product_is_the_time_that_it_spells_in_conditions_effects_and_curves(sampler):
    process = ps.Process(
        until=0.7,
        parameters={"level": {"kind": "step", "breaks": np.arange(1, 8) * 0.1, "values": np.arange(1, 8)}},
        counts={"K": 0, "agreed": 0, "read": 0},
        events={
            "ring": {"when": "t >= K * 0.1", "effect": "agreed += K * 0.1 <= t; K += 1"},
            "look": {"at": {"every": 0.1}, "effect": "read = level(t)"},
            "tick": {"rate": 1},
        },
        stop="t >= 7 * 0.1",
    )
    result = run(process, sampler, save_at=np.arange(8) / 10, log_events=True)
    assert result.states[["K", "agreed", "read"]].to_numpy().tolist() == [[k + 1, k + 1, k] for k in range(8)]
    assert result.runs["stop_reason"].item() == "stop"
    assert sampler == "tau_leap" or ps.validate_events(process, result).verdict != "failed"
