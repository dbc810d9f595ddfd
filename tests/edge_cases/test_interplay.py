"""Places where two features meet, each with an exact answer."""

import math
import threading

import numpy as np
import pytest
from scipy import stats

import pointsim as ps
from support import EXACT, assert_mean, assert_poisson, final, run, sized

SCALE = 1.0


@pytest.mark.parametrize("sampler", EXACT)
def test_a_sharp_rate_that_reads_both_sides_of_a_reaction(sampler):
    events = {
        "convert": {"reaction": "A -> B", "constant": 1},
        "sharp": {"rate": "exp(-(A - B)^2)"},
        "make": {"reaction": "0 -> P", "rate": "B"},
    }
    process = ps.Process(until=2, counts={"A": 10, "B": 0, "P": 0}, events=events)
    assert_mean(final(run(process, sampler, runs=sized(sampler, 4000)), "P"), 10 * (1 + math.exp(-2)))


@pytest.mark.parametrize("sampler", ["coevolve", "next_reaction", "rssa"])
def test_dependencies_follow_the_length_of_a_loop(sampler):
    events = {"burst": {"rate": 1, "effect": "for k in range(n): X += 1"}, "make": {"reaction": "0 -> Y", "rate": "X"}}
    process = ps.Process(until=2, parameters={"n": 0}, counts={"X": 0, "Y": 0}, events=events)
    assert final(run(process, sampler), "Y") == 0
    assert_mean(final(run(process, sampler, runs=4000, parameters={"n": 3}), "Y"), 6)


@pytest.mark.parametrize("recursive", [True, False])
def test_a_memorys_scale_follows_an_intervention(recursive):
    process = ps.Process(
        until=10,
        parameters={"k": 0.8},
        memories={"past": {"source": "spike", "kernel": "exp(-lag)", "scale": "k", "recursive": recursive}},
        events={"spike": {"rate": "1 + past"}, "mute": {"at": 0, "effect": "k = 0"}},
    )
    assert_poisson(run(process, "ogata", runs=4000).runs["events"], 10)


@pytest.mark.parametrize("sampler", ["lifelines", "ibm"])
@pytest.mark.study
def test_a_power_in_one_rate_does_not_read_a_diffusion_ahead(sampler):
    process = ps.Process(
        until=1,
        counts={"N": 0},
        population={"traits": {"x": {"diffusion": 1}}, "initial": {"count": 20_000, "x": 0}},
        events={
            "count": {"per": "individual", "rate": "min(self.x * self.x, 3)", "effect": "N += 1"},
            "die": {"kind": "death", "per": "individual", "rate": "1e-9 * self.age^2.5"},
        },
    )
    times = (np.arange(1000) + 0.5) / 1000
    exact = np.mean(times * stats.chi2.cdf(3 / times, 3) + 3 * stats.chi2.sf(3 / times, 1))
    assert_mean(
        final(run(process.with_initial({"population": {"count": 20, "x": 0}}), sampler, runs=1000), "N") / 20, exact
    )


def test_no_diffusion_is_a_plain_flow():
    population = {"traits": {"x": {"flow": "-self.x", "diffusion": 0}}, "initial": {"count": 1, "x": 1}}
    assert ps.simulate(ps.Process(until=1, population=population)).population["x"].item() == pytest.approx(1 / math.e)


def test_ids_are_those_of_the_whole_run():
    process = ps.Process(
        until=1,
        population={"traits": {"mother": "int"}, "initial": {"count": 20_000, "mother": -1}},
        events={"bear": {"kind": "birth", "per": "individual", "rate": 1, "effect": "new.mother = self.id"}},
    )
    born = ps.simulate(process, seed=1).population.query("mother >= 0")
    assert len(born) > 20_000
    assert (born["mother"] == born["parent"]).all()


@pytest.mark.parametrize("sampler", ["ogata", "coevolve"])
def test_a_sum_whose_limit_moves_is_bounded(sampler):
    process = ps.Process(until=3, events={"tick": {"rate": "1 + sum(k + 1 for k in range(floor(t)))"}})
    assert_poisson(run(process, sampler, runs=4000, timeout=60).runs["events"], 1 + 2 + 4)


@pytest.mark.parametrize("sampler", ["ogata", "coevolve"])
def test_a_comparison_with_an_undefined_side_is_false(sampler):
    process = ps.Process(until=3, events={"tick": {"rate": "0 if log(1 - t) < 1 else 2"}})
    assert_poisson(run(process, sampler, runs=4000).runs["events"], 4)


def fading(lag):
    return 0.5 * math.exp(-lag)


def test_a_kernel_of_unknown_range_is_left_to_inversion():
    memories = {"past": {"source": "spike", "kernel": "f(lag)"}}
    process = ps.Process(until=1, parameters={"f": fading}, memories=memories, events={"spike": {"rate": "1 + past"}})
    with pytest.raises(ps.Unsupported, match="kernel of past calls your function f.*chv"):
        ps.simulate(process, sampler="ogata")
    assert ps.simulate(process, seed=1).sampler == "chv"


def test_a_rate_with_no_bound_anywhere_is_an_error():
    process = ps.Process(until=1, events={"tick": {"rate": "1 + exp(-1 / (t - t))"}})
    with pytest.raises(ps.SimulationError, match="no finite bound on the rate of 'tick'"):
        ps.simulate(process, sampler="ogata", timeout=20)


def test_a_timed_reaction_with_a_kind_is_refused():
    events = {"cull": {"at": 1, "reaction": "V -> 0", "kind": "death"}}
    with pytest.raises(ps.ModelError, match="cull has no rate to wait for its reactants"):
        ps.simulate(ps.Process(until=2, counts={"V": 0}, population={"initial": {"count": 5}}, events=events))


def scaled(x):
    return SCALE * x


def test_a_function_sees_the_present_value_of_a_global(monkeypatch):
    process = ps.Process(until=1, parameters={"f": scaled}, variables={"v": 2}, outputs={"y": "f(v)"})
    assert ps.simulate(process).states["y"].iloc[-1] == 2
    monkeypatch.setitem(globals(), "SCALE", 3.0)
    assert ps.simulate(process).states["y"].iloc[-1] == 6


def test_a_save_that_rounding_has_put_before_an_event_waits_for_it():
    events = {"tick": {"at": {"every": 0.3}, "effect": "N += 1"}, "arrive": {"rate": "300 * (1 + N)"}}
    process = ps.Process(until=3, counts={"N": 0}, events=events)
    result = ps.simulate(process, save_at=np.linspace(0, 3, 11), log_events=True, seed=1)
    assert result.states["N"].tolist() == list(range(1, 12))
    assert ps.validate_events(process, result, seed=1).passed


def test_the_deterministic_model_refuses_a_rate_that_turns_negative():
    process = ps.Process(until=3, counts={"X": 0}, events={"make": {"reaction": "0 -> X", "rate": "1 - t"}})
    assert ps.simulate(process, sampler="ode", until=1).states["X"].iloc[-1] == pytest.approx(0.5)
    with pytest.raises(ps.SimulationError, match="rate of 'make' is negative"):
        ps.simulate(process, sampler="ode")


def test_the_deterministic_model_may_settle_where_a_stiff_rate_is_zero():
    process = ps.Process(
        until=1000, counts={"X": 0}, events={"fill": {"reaction": "0 -> X", "rate": "1e4 * (1e6 - X)"}}
    )
    assert ps.simulate(process, sampler="ode").states["X"].iloc[-1] == pytest.approx(1e6)


def test_a_long_leap_of_single_firings_can_be_stopped():
    process = ps.Process(until=1, counts={"X": 0}, events={"burst": {"rate": 9e8, "effect": "X += poisson(1)"}})
    with pytest.raises(ps.LimitError, match="timeout"):
        ps.simulate(process, sampler="tau_leap:step=1", timeout=0.1)
    assert not [each for each in threading.enumerate() if each.name.endswith("(_work)")]


@pytest.mark.parametrize("sampler", ["direct", "ogata", "ibm"])
@pytest.mark.parametrize("constant", ["1", "k"], ids=["tabled", "set by an effect"])
def test_two_indexed_reactants_may_be_one_count(sampler, constant):
    events = {
        "join": {"for": "a in range(1) for b in range(1)", "reaction": "X[a] + X[b] -> Y", "constant": constant},
        "halt": {"at": 5, "effect": "k = 0"},
    }
    process = ps.Process(until=1, parameters={"k": 1}, counts={"X": [2], "Y": 0}, events=events)
    assert_mean(final(run(process, sampler, runs=4000), "Y"), 1 - 1 / math.e)


@pytest.mark.parametrize("sampler", ["cluster", "ogata"])
def test_a_history_feeds_memories_and_no_variable(sampler):
    process = ps.Process(
        until=5,
        history=[-0.3, -0.2, -0.1],
        variables={"x": {"flow": "-x"}},
        memories={"past": {"source": "spike", "kernel": "0.1 * exp(-lag)"}},
        events={"spike": {"rate": "0.1 + past + x", "effect": "x += 0.5"}},
    )
    excess = 0.1 * np.exp([-0.3, -0.2, -0.1]).sum() - 0.15  # past + x relaxes to 0.15 at rate 0.4
    assert_mean(run(process, sampler, runs=10_000).runs["events"], 0.25 * 5 + excess * (1 - math.exp(-2)) / 0.4)


@pytest.mark.parametrize(("flow", "deficit"), [("1", 2.5), ("self.r", 4 - math.exp(0.5))])
def test_an_effect_reads_back_a_trait_that_it_has_put_past_a_boundary(flow, deficit):
    process = ps.Process(
        until=1,
        variables={"deficit": 0},
        population={"traits": {"r": {"flow": flow, "kill_below": 0}}, "initial": {"count": 1, "r": 1}},
        events={"claim": {"at": 0.5, "kind": "swap", "effect": "self.r -= 4; deficit = -self.r"}},
    )
    assert ps.simulate(process).states.iloc[-1].tolist() == pytest.approx([deficit, 0])


@pytest.mark.parametrize(("condition", "firings"), [("X % 100 == 50", 10), ("X - 500 == 0", 1), ("X % 100 < 1", 11)])
def test_no_leap_passes_a_condition_that_holds_at_single_counts(condition, firings):
    events = {"make": {"reaction": "0 -> X", "rate": 1e4}, "mark": {"when": condition, "effect": "marks += 1"}}
    process = ps.Process(until=1, max_events=1020, counts={"X": 0, "marks": 0}, events=events)
    assert (ps.simulate(process, sampler="tau_leap", log_events=True).events["event"] == "mark").sum() == firings
    with pytest.raises(ps.Unsupported, match="tests for equality"):
        ps.simulate(process, sampler="ode")


def test_particles_that_meet_through_a_memory_and_a_flow_are_refused():
    process = ps.Process(
        until=1,
        variables={"v": {"flow": "past"}},
        memories={"past": {"source": "die", "kernel": "lag < 1"}},
        population={"initial": {"count": 2}},
        events={"die": {"kind": "death", "per": "individual", "rate": "1 + v"}},
    )
    with pytest.raises(ps.Unsupported, match="B2"):
        ps.simulate(process, sampler="moran")


def test_a_fixed_step_keeps_the_firings_of_a_rate_that_ends_with_it():
    events = {"burst": {"rate": "1000 * (t < 0.5)", "effect": "X += poisson(1)"}}
    assert_mean(
        final(run(ps.Process(until=1, counts={"X": 0}, events=events), "tau_leap:step=0.25", runs=100), "X"), 500
    )


def test_types_that_differ_in_the_seventh_digit_stay_apart():
    process = ps.Process(
        until=1,
        population={
            "traits": {"code": {"type": "int", "min": 1_000_000, "max": 1_000_001}},
            "initial": [{"count": 100, "code": 1_000_000}, {"count": 100, "code": 1_000_001}],
        },
        events={"die": {"kind": "death", "per": "individual", "rate": 1}},
    )
    assert_mean(final(run(process, "direct", runs=100), "alive"), 200 / math.e)


def test_a_bound_of_zero_for_a_window_is_checked():
    process = ps.Process(until=3, events={"tick": {"rate": "2 * t", "bound": "2 * t", "window": 5}})
    with pytest.raises(ps.SimulationError, match="'tick'.* bound"):
        ps.simulate(process, sampler="ogata")


@pytest.mark.parametrize("sampler", ["direct", "ode"])
def test_nothing_leaves_an_array_in_silence(sampler):
    events = {"hop": {"for": "i in range(2)", "reaction": "X[i] -> X[i + 1]", "constant": 1}}
    with pytest.raises(ps.SimulationError, match=r"hop\[1\].* outside its array"):
        run(ps.Process(until=1, counts={"X": [100, 0]}, events=events), sampler)


def test_an_effect_that_reads_a_stale_parameter_is_warned_of():
    events = {"change": {"at": 1, "effect": "k = 5"}, "give": {"at": 2, "effect": "x += dose"}}
    with pytest.warns(ps.PointsimWarning, match="dose"):
        ps.Process(until=3, parameters={"k": 1, "dose": "2 * k"}, variables={"x": 0}, events=events)


def test_a_formula_given_later_is_warned_of_too():
    events = {"change": {"at": 1, "effect": "a = 5"}, "tick": {"rate": "k"}}
    with pytest.warns(ps.PointsimWarning, match="'k' is worked out"):
        ps.Process(until=3, parameters={"a": 1, "k": 1}, events=events).with_parameters({"k": "2 * a"})


def wounded(hit_points, **words):
    traits = {"hp": {"type": "int", "max": 2, "kill_below": 0}}
    return ps.Process(until=50, population={"traits": traits, "initial": {"count": 10, "hp": hit_points}}, **words)


@pytest.mark.parametrize("sampler", ["ibm", "ogata", "direct"])
def test_nobody_past_a_boundary_is_picked_again_in_that_instant(sampler):
    events = {"hit": {"for": "i in range(10)", "at": 1, "kind": "swap", "effect": "self.hp -= 1"}}
    assert not final(run(wounded(1, events=events), sampler, runs=20), "alive").any()


def test_a_death_at_a_boundary_by_the_last_event_is_recorded():
    events = {"hit": {"kind": "swap", "per": "individual", "rate": 1, "effect": "self.hp -= 1"}}
    people = run(wounded(1, events=events, max_events=3), "ibm").population
    assert people["death"].notna().sum() == (people["hp"] == 0).sum() == 3


def test_a_death_is_counted_under_the_traits_that_were_at_risk():
    events = {"hit": {"kind": "swap", "per": "individual", "rate": 1, "effect": "self.hp -= 1"}}
    deaths = ps.demography.death_table(run(wounded(2, events=events), "ibm"), ages=[0, 99], periods=[0, 99], by="hp")
    assert deaths.groupby("hp").sum().sum(axis=1).to_dict() == {0: 0, 1: 10, 2: 0}


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"kind": "birth", "effect": "new.hp = new.id"}, "no id until the effect ends"),
        ({"kind": "exit", "effect": "for other in population: remove(other)"}, "would censor a life"),
    ],
)
def test_effects_that_would_mislead_are_refused(event, message):
    with pytest.raises(ps.ModelError, match=message):
        ps.simulate(wounded(1, events={"act": {"rate": 1, **event}}))


def test_discarded_particles_are_no_deaths_even_at_weight_one():
    events = {kind: {"kind": kind, "per": "individual", "rate": 1} for kind in ("birth", "death")}
    result = run(ps.Process(until=2, population={"initial": {"count": 1}}, events=events), "many_to_one", runs=20)
    with pytest.raises(ps.InputError, match="copies and removes particles"):
        ps.demography.death_table(result, ages=[0, 9], periods=[0, 9])
