"""A fault is an error if the path spends time in it, and only then."""

import math

import pytest

import pointsim as ps
from flow_support import many, samplers
from support import FAITHFUL, assert_mean, assert_poisson, assert_share, final, run


def cases(shapes):
    """One rate that is each of the shapes in turn, so that it compiles once."""
    return " + ".join(f"(({rate}) if case == {k} else 0)" for k, rate in enumerate(shapes))


# The rate, and the mean count by t = 3, or what the error must say. At a tiny rate, no proposal meets the fault.
IN_TIME = {
    "d[floor(t)]": 15,
    "d[floor(t + 0.5)] * 1e-9": "index 3",
    "1e-9 * d[-(1 < t < 1.0001)]": "index -1",
    "1e-9 * max(sqrt((t - 1) * (t - 1.001)), 1)": "not a number",
    "sqrt(t - 1) if t > 1 else 0": 2**1.5 / 1.5,
    "t > 1 and d[floor(t - 1)] > 0": 2,
    "sin(t) / t": 1.848652528,
    "5 / (1 + 2 / C)": 0,
    "0.1 * t^-0.9": 3**0.1,
    "abs(t - 1)^-0.5": 2 + 2 * math.sqrt(2),
    "0.7 / 0.1 - 7 + 0 * t": 0,
    "1 / t": "no finite bound",
}


@samplers("ogata", "inverse", among=FAITHFUL)
def test_a_rate_that_varies(counting, sampler):
    process = counting(cases(IN_TIME), until=3, parameters={"d": [5, 5, 5], "case": 0}, variables={"C": {"flow": "-C"}})
    for case, wanted in enumerate(IN_TIME.values()):
        if isinstance(wanted, str):
            with pytest.raises(ps.SimulationError, match=wanted):
                run(process, sampler, parameters={"case": case})
        else:
            assert_poisson(
                final(run(process, sampler, runs=many(sampler, 2000), parameters={"case": case}), "X"), wanted
            )


@samplers("chv:method=native", "tau_leap:step=0.01", among=[*FAITHFUL, "chv:method=native", "tau_leap:step=0.01"])
def test_an_index_that_rounding_takes_past_its_array_just_before_the_end(sampler):
    event = {"rate": "d[floor(t + 1.5)]", "bound": 5, "effect": "X += 1"}
    process = ps.Process(start=-1.5, until=0.5, parameters={"d": [1, 2]}, counts={"X": 0}, events={"e": event})
    assert_poisson(final(run(process, sampler, runs=many(sampler, 2000)), "X"), 3)


@samplers("next_reaction", "rssa", among=[*FAITHFUL, "tau_leap:step=0.01"])
def test_a_state_that_lasts_for_no_time(counting, sampler):
    events = {"reset": {"when": "X >= limit", "effect": "X = 0; laps += 1"}, "other": {"when": "d[X] > 99"}}
    process = counting("d[X]", events, until=30, parameters={"d": [5, 5, 5], "limit": 3}, counts={"laps": 0})
    result = run(process, sampler, runs=many(sampler, 400))
    assert_poisson(3 * final(result, "laps") + final(result, "X"), 150)
    with pytest.raises(ps.SimulationError, match="index 3"):
        run(process, sampler, parameters={"limit": 4})


@samplers("direct", "tau_leap:step=0.05", among=[*FAITHFUL, "tau_leap:step=0.05"])
def test_a_capacity_that_is_whole_but_for_rounding(counting, sampler):
    process = counting("10 * (K - X)", until=20, parameters={"K": "0.7 / 0.001"})
    assert set(final(run(process, sampler, runs=many(sampler, 80)), "X")) == {700}
    with pytest.raises(ps.SimulationError, match="negative"):
        run(process, sampler, parameters={"K": 699.5})


@samplers("coevolve")
def test_the_user_s_bounds_are_held_to_the_path(counting, sampler):
    events = {
        "reset": {"when": "v >= top", "effect": "v = 0"},
        "leave": {
            "reaction": "Y -> 0",
            "rate": "2 + sin(t) + spike * (0.01 < t < 0.01001)",
            "lower_bound": 1,
            "bound": 3,
        },
    }
    words = {"parameters": {"top": 1, "spike": 0}, "counts": {"Y": 5}, "variables": {"v": {"flow": 1}}}
    process = counting("0.1 * v", events, {"bound": 0.1, "window": 5}, until=20, **words)
    result = run(process, sampler, runs=many(sampler, 2000))
    assert_poisson(final(result, "X"), 1)
    assert not final(result, "Y").any()
    for wrong in ({"top": 3}, {"spike": 5}):
        with pytest.raises(ps.SimulationError, match="above its bound"):
            run(process, sampler, parameters=wrong)


def test_a_flow_s_index_is_held_to_the_path():
    process = ps.Process(
        until=10,
        parameters={"d": [1, 2, 4], "top": 3},
        counts={"laps": 0},
        variables={"v": {"flow": "d[floor(v)]"}},
        events={"reset": {"when": "v >= top", "effect": "v = 0; laps += 1"}},
    )
    assert run(process, "auto").states.iloc[-1].tolist() == pytest.approx([5, 1.5], rel=1e-5)
    with pytest.raises(ps.SimulationError, match="index 3"):
        run(process, "auto", parameters={"top": 3.5})


# A hazard, and the chance of living on to max_age = 2, where e has fallen from 1.4 to 0.
HAZARDS = {
    "mu[floor(self.age)] * (1 + self.age)^0.5": math.exp(-0.2 * (3**1.5 - 1) / 1.5),
    "-log(1 - q(self.age))": 0.9 * 0.5,
    "0.35 / sqrt(self.e)": math.exp(-math.sqrt(1.4)),
    "0.1 * self.age^-0.9": math.exp(-(2**0.1)),
    "self.a / (self.a + self.b)": 0.5 + 0.5 * math.exp(-2),
    "1e-9 * mu[floor(1.001 * self.age)]": "index 2",
}
COHORT = ps.Process(
    until=5,
    parameters={"case": 0, "mu": [0.2, 0.2], "q": {"kind": "step", "breaks": [0, 1, 2], "values": [0.1, 0.5, 1]}},
    population={
        "max_age": 2,
        "traits": {"a": "float", "b": "float", "e": {"flow": -0.7, "kill_below": 0}},
        "initial": {"count": 20, "a": "i % 2", "b": "1 - i % 2", "e": 1.4},
    },
    events={"die": {"kind": "death", "per": "individual", "rate": cases(HAZARDS)}},
)


@samplers("ibm", "lifelines", among=FAITHFUL)
def test_a_hazard_at_the_ends_of_life(sampler):
    for case, wanted in enumerate(HAZARDS.values()):
        if isinstance(wanted, str):
            with pytest.raises(ps.SimulationError, match=wanted):
                run(COHORT, sampler, parameters={"case": case})
        else:
            people = run(COHORT, sampler, runs=many(sampler, 200), parameters={"case": case}).population
            assert_share(people["cause"] != "die", wanted)


def test_auto_runs_a_steep_hazard_beside_a_stop():
    process = ps.Process(
        until=100,
        stop="alive <= 50",
        parameters={"hazard": {"kind": "weibull", "shape": 0.7}},
        population={"initial": {"count": 100}},
        events={"die": {"kind": "death", "per": "individual", "rate": "hazard(self.age)"}},
    )
    assert_mean(run(process, "auto", runs=100).runs["end_time"] ** 0.7, sum(1 / k for k in range(51, 101)))


@samplers("ogata")
def test_a_renewal_process_with_a_steep_hazard(counting, sampler):
    words = {"parameters": {"hazard": {"kind": "weibull", "shape": 0.3}}, "variables": {"last": 50}}
    process = counting(
        "hazard(t - last)", keys={"effect": "X += 1; last = t"}, start=50, until=1e9, max_events=2, **words
    )
    times = run(process, sampler, runs=many(sampler, 2000), log_events=True).events.groupby("run")["time"]
    assert_mean((times.last() - times.first()) ** 0.3, 1)


def test_a_burst_that_ends_is_no_explosion():
    events = {"convert": {"reaction": "2 X + A -> 3 X", "constant": 1e-6}}
    with ps.limits(events=2.5e6):
        result = run(ps.Process(until=1000, counts={"X": 2, "A": 100_000}, events=events), "direct")
    assert result.states.iloc[-1].tolist() == [100_002, 0]


@samplers("ibm", "lifelines", among=FAITHFUL)
def test_a_hazard_that_goes_wrong_where_no_proposal_would_meet_it(sampler):
    """At ages 9 to 11 it is negative if `dip` is, and from age 20 on it is above a bound of `top`."""
    hazard = {"kind": "death", "per": "individual", "rate": "1e-9 * ((self.age - 10)^2 + dip)", "bound": "1e-9 * top"}
    process = ps.Process(
        until=30,
        parameters={"dip": 0, "top": 1000, "founders": 20},
        population={"initial": {"count": "founders"}},
        events={"die": hazard, "arrive": {"kind": "entry", "rate": 0.5}},
    )
    for founders in (20, 0):
        assert final(run(process, sampler, parameters={"founders": founders}), "alive") > founders
        for wrong, message in ({"dip": -1}, "negative"), ({"top": 100}, "above its bound"):
            with pytest.raises(ps.SimulationError, match=message):
                run(process, sampler, parameters={"founders": founders, **wrong})


@samplers("ogata", among=FAITHFUL)
def test_a_rate_that_is_only_slightly_negative(counting, sampler):
    with pytest.raises(ps.SimulationError, match="negative"):
        run(counting("1e-9 * ((t - 10)^2 - 1)", until=30), sampler)


@samplers("coevolve", "ibm", among=FAITHFUL)
@pytest.mark.parametrize(
    "event",
    [
        {"rate": "k * (X - 1) * exp(-t)"},
        pytest.param({"rate": "k * (X - 1)"}, marks=pytest.mark.study),
        pytest.param({"rate": "k * exp(-t)", "bound": "k * (X - 1)", "window": 0.3}, marks=pytest.mark.study),
        pytest.param({"rate": "k * (X - 1) / sqrt(t)"}, marks=pytest.mark.study),
        pytest.param({"rate": "k * (X - 1) * exp(-self.age)", "per": "individual"}, marks=pytest.mark.study),
        pytest.param({"rate": "k * (X - 1) * exp(-other.age)", "per": "pair"}, marks=pytest.mark.study),
    ],
)
def test_a_rate_of_minus_zero_is_a_rate_of_zero(event, sampler):
    """The wait at such a rate would be minus infinity."""
    people = {"population": {"initial": {"count": 2}}} if "per" in event else {}
    events = {"never": {"effect": "X += 1", **event, **({"kind": "swap"} if people else {})}}
    process = ps.Process(until=1, parameters={"k": 0}, counts={"X": 0}, events=events, **people)
    assert final(run(process, sampler), "X") == 0
