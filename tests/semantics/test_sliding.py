"""A variable that slides along a switch: rates see each test's share of the time, and all else sees the level."""

import math

import pytest
from scipy.integrate import quad

import pointsim as ps
from flow_support import many, samplers
from support import FAITHFUL, assert_poisson, assert_share, final, run

SLIDES = {"flow": "3 if x < 6 else -1"}  # it reaches 6 at t = 2, and `x < 6` then holds a quarter of the time
ALL = [*FAITHFUL, "chv:method=native", "chv:form=full"]

# Each rate, and its integral up to t = 6.
RATES = {
    "x < 6": 3,
    "x >= 6": 3,
    "5 if x < 6 else 1": 18,
    "t > 4 and not x < 6": 1.5,
    "load(y)": 6 + 3 * 2,
    "1 + sign(z)": 6,
}


@samplers("ogata", among=ALL)
def test_a_rate_sees_a_test_as_its_share_of_the_time(sampler):
    process = ps.Process(
        until=6,
        parameters={
            "push": {"kind": "step", "breaks": [6], "values": [3, -1]},
            "load": {"kind": "step", "breaks": [6], "values": [1, 3]},
        },
        counts={f"N{k}": 0 for k in range(len(RATES))},
        variables={"x": SLIDES, "y": {"flow": "push(y)"}, "z": {"initial": -3, "flow": "0.5 - sign(z)"}},
        events={f"e{k}": {"rate": rate, "effect": f"N{k} += 1"} for k, rate in enumerate(RATES)},
    )
    result = run(process, sampler, runs=many(sampler, 1000))
    for k, mean in enumerate(RATES.values()):
        assert_poisson(final(result, f"N{k}"), mean)


# Each flow brings its variable from 0.5 to a jump at 1, at t = 1 / 6, and then holds it above for 3 / 4 of the time.
LOOKUPS = [
    "3 - 4 * floor(#)",
    "7 - 4 * ceil(#)",
    "3 - 4 * round(# - 0.5)",
    "3 - 4 * (2 * # // 2)",
    "3 - 4 * (# - # % 1)",
    "3 - 4 * ((floor(#) + 2) % 2)",
    "pushes[floor(#)]",
    "push(#)",
    "grid(t, #)",
]


@samplers("ogata", among=ALL)
def test_a_variable_slides_along_the_jump_of_any_lookup(sampler):
    variables, events = {}, {}
    for k, flow in enumerate(LOOKUPS):
        variables[f"x{k}"] = {"initial": 0.5, "flow": flow.replace("#", f"x{k}")}
        variables[f"y{k}"] = {"flow": f"({flow.replace('#', f'x{k}')})^2"}
    events["tick"] = {"rate": "4 * floor(x0)^2 + grid(t, x8)^2", "effect": "N += 1"}
    events["arrive"] = {"when": "floor(x0) >= 1", "effect": "arrived += t"}
    events["look"] = {"at": 1, "effect": "seen = floor(x0) + ceil(x1) + (x4 % 1 == 0) - push(x7)"}
    parameters = {
        "pushes": [3, -1],
        "push": {"kind": "step", "breaks": [1], "values": [3, -1]},
        "grid": {"kind": "table", "rows": [0], "columns": [0, 1], "values": [[3, -1]]},
    }
    variables |= {"arrived": 0, "seen": 0}
    process = ps.Process(until=2, parameters=parameters, counts={"N": 0}, variables=variables, events=events)
    result = run(process, sampler, runs=many(sampler, 300))
    for k, flow in enumerate(LOOKUPS):
        assert final(result, f"x{k}") == pytest.approx(1, abs=2e-5), flow
        assert final(result, f"y{k}") == pytest.approx(9 / 6 + 3 * 11 / 6, rel=1e-4), flow
    assert final(result, "arrived") == pytest.approx(1 / 6, abs=1e-4)
    assert final(result, "seen") == pytest.approx(4)
    assert_poisson(final(result, "N"), 9 / 6 + 6 * 11 / 6)


def test_all_that_reads_one_switch_agrees_and_each_switch_has_its_own_share():
    """x is above its jump for a quarter of the time, and y for nine tenths."""
    means = {
        "floor(x) if x >= 3 else 0": 0.75,
        "(3 - floor(x)) * (x >= 3)": 0,
        "w[floor(x)] if 3 > x else 0": 7.5,
        "(x >= 3) * (x >= 3)": 0.25,
        "floor(x) + 10 * floor(y)": 2.25 + 29,
        "(x < 3) + 10 * (y < 3)": 0.75 + 1,
    }
    variables = {"x": {"initial": 3, "flow": "2.25 - floor(x)"}, "y": {"initial": 3, "flow": "2.9 - floor(y)"}}
    variables |= {f"sum{k}": {"flow": flow} for k, flow in enumerate(means)}
    result = ps.simulate(ps.Process(until=10, parameters={"w": [0, 0, 10]}, variables=variables))
    for k, (flow, mean) in enumerate(means.items()):
        assert final(result, f"sum{k}") == pytest.approx(10 * mean, rel=1e-4, abs=1e-3), flow


def test_a_slide_at_any_level_and_spacing_fires_its_trigger_once():
    process = ps.Process(
        until=20,
        parameters={"d": 1, "level": 5},
        counts={"arrivals": 0},
        variables={"x": {"initial": "(level - 0.5) * d", "flow": "level - 0.75 - x // d"}},
        outputs={"step": "x // d"},
        events={"arrive": {"when": "x // d >= level", "effect": "arrivals += 1"}},
    )
    for d, level in (1, 3000), (1, 1e4), (1, 1e5), (1, -7), (0.1, 5), (0.1, 9), (0.7, 7), (1e-6, 3):
        result = ps.simulate(process, parameters={"d": d, "level": level}, timeout=30)
        assert result.final[["arrivals", "step"]].to_numpy()[0].tolist() == [1, level], (d, level)


def test_rate_equations_slide_where_a_remainder_starts_again():
    events = {"grow": {"rate": "4 * (X % 3)", "effect": "X += 1; N += 1"}, "die": {"reaction": "X -> 0", "constant": 1}}
    result = ps.simulate(ps.Process(until=2, counts={"X": 1, "N": 0}, events=events), sampler="ode")
    arrival = math.log(3) / 3
    assert result.final[["X", "N"]].to_numpy()[0] == pytest.approx([3, 8 / 3 + 3 * (2 - arrival)], rel=1e-4)
    assert result._evaluations < 20_000


@samplers("ibm", among=ALL)
def test_a_hazard_of_individuals_sees_that_share_too(sampler):
    process = ps.Process(
        until=6,
        variables={"x": SLIDES},
        population={"initial": {"count": 1}},
        events={"fail": {"kind": "death", "per": "individual", "rate": "0.2 * (x < 6)"}},
    )
    assert_share(final(run(process, sampler, runs=many(sampler, 2000)), "alive") == 1, math.exp(-0.6))


@samplers("ogata", "ode", among=[*ALL, "ode"])
def test_triggers_and_effects_see_the_level_even_across_a_cut(sampler):
    process = ps.Process(
        until=10,
        counts={"seen": 0, "ticks": 0},
        variables={"x": {"flow": "heat if x < 6 else -1"}, "heat": 3, **dict.fromkeys(("arrived", "left", "both"), 0)},
        events={
            "tick": {"rate": 3, "effect": "ticks += 1"},
            "arrive": {"when": "x >= 6", "effect": "arrived += t"},
            "leave": {"when": "x < 6", "at_start": False, "effect": "left += t"},
            "later": {"when": "t >= 3 and x >= 6", "effect": "both += t"},
            "look": {"at": 5, "effect": "seen = 6 <= x <= 6"},
            "off": {"at": 8, "effect": "heat = -1"},
        },
    )
    whole = run(process, sampler, runs=3)
    resumed = run(process, sampler, runs=3, until=4, resumable=True).resume(until=10)
    for result in whole, resumed:
        for row in result.final[["arrived", "left", "both", "seen"]].to_numpy():
            assert row == pytest.approx([2, 8, 3, 1], abs=1e-3)


@pytest.mark.study
def test_the_replay_says_that_it_cannot_follow():
    process = ps.Process(until=6, variables={"x": SLIDES}, events={"tick": {"rate": "x < 6"}})
    with pytest.raises(ps.InputError, match="slide along a switch at t = 2"):
        ps.validate_events(process, run(process, "auto", runs=3, log_events=True))


def test_the_many_short_steps_at_a_steep_switch_are_no_sliding_motion():
    process = ps.Process(
        start=-1.5,  # so that the switch comes near 0, where times are fine enough for many steps
        until=1,
        parameters={"period": 1.6753935626190715, "width": 0.0216},
        variables={
            "v": {"flow": "1 + 0.1 * sin(v)"},
            "dose": {"flow": "(v % period > period - width) / width + 0 * X"},
        },
        counts={"X": 0},
        events={"restart": {"rate": 5, "effect": "X += 1"}},
    )
    dose = quad(lambda v: 1 / (1 + 0.1 * math.sin(v)), 1.6753935626190715 - 0.0216, 1.6753935626190715)[0] / 0.0216
    assert final(run(process, "ogata", runs=200), "dose") == pytest.approx(dose, rel=2e-5)


def test_rounding_in_a_flow_that_is_near_0_is_no_sliding_motion():
    period, width = 1.5717537350847286, 0.02135826732176877
    variables = {"v": {"flow": "1 + 0.1 * sin(v)"}, "dose": {"flow": "(v % p > p - w) / w - k * dose"}}
    parameters = {"p": period, "w": width, "k": 1.4879374310638724}
    process = ps.Process(start=-1.5, until=1, parameters=parameters, variables=variables)
    on, off = (quad(lambda v: 1 / (1 + 0.1 * math.sin(v)), 0, end)[0] for end in (period - width, period))
    dose = quad(lambda t: math.exp(-parameters["k"] * (2.5 - t)) / width, on, off)[0]
    assert ps.simulate(process).final["dose"].item() == pytest.approx(dose, rel=2e-6)
