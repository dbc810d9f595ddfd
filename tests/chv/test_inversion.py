"""`chv` and `inverse`: what an ODE solver would miss unless it were led there."""

import math

import numpy as np
import pytest

import pointsim as ps
from flow_support import samplers
from support import assert_mean, assert_poisson, final, run

# Each shape's rate, and the mean count from t = 0 to 1000. One model holds them all, so it compiles once.
SHAPES = {
    "box": ("3e6 if 613 < t < 613.000001 else 0", 3),
    "box on a trend": ("t / 1e6 + 3e4 * (613 < t < 613.0001)", 3.5),
    "low box on a high rate": ("(t < 4) + 0.5 * (abs(t - 2) < 1)", 5),
    "bell": ("2e3 * exp(-((t - 613) * 1e3)^2)", 2 * math.sqrt(math.pi)),
    "switches on": ("4 if t > 999 else 0", 4),
    "starts from zero": ("t / 1e5", 5),
    "touches zero": ("(1 + cos(t * pi / 100)) / 250", 4),
    "train of pulses": ("1e3 * (t % 250 < 1e-3)", 4),
    "pulse after each event": ("0.002 + 100 * (3 < t - last < 3.005 and N == 1)", None),
    "infinite at the start": ("0.05 / sqrt(t)", math.sqrt(10)),
    "spike within a table's trend": ("curve(t)", 3.002),
}
PULSES = ps.Process(
    until=1000,
    parameters={
        "shape": 0,
        "curve": {"kind": "step", "breaks": [300, 300.002, 999.999], "values": [0, 1000, 0, 1002]},
    },
    counts={"N": 0},
    variables={"last": 0.0},
    events={
        "count": {
            "rate": " + ".join(f"(({rate}) if shape == {k} else 0)" for k, (rate, _) in enumerate(SHAPES.values())),
            "effect": "N += 1; last = t",
        }
    },
)


@pytest.mark.parametrize("sampler", ["chv", "inverse"])
@pytest.mark.parametrize("shape", SHAPES)
def test_no_pulse_is_stepped_over(sampler, shape):
    parameters, mean = {"shape": list(SHAPES).index(shape)}, SHAPES[shape][1]
    result = run(PULSES, sampler, runs=150, save_at=[1000], parameters=parameters, log_events=True)
    if "each event" in shape:  # the second event follows the first at once, with probability 1 - exp(-0.5)
        waits = result.events.groupby("run")["time"].apply(
            lambda times: np.append(times, [np.inf] * 2)[1] - times.iloc[0]
        )
        assert_mean((waits > 3) & (waits < 3.005), (1 - math.exp(-0.5)) * math.exp(-0.006))
    else:
        assert_poisson(final(result, "N"), mean)


@pytest.mark.parametrize(
    "other", ["chv:form=full", *(f"chv:method={name}" for name in ("rk45", "dop853", "radau", "bdf"))]
)
def test_every_form_and_method_finds_the_same_times(other):
    first, second = (run(ps.load("hawkes_graph"), each, until=4, log_events=True).events for each in ("chv", other))
    assert len(first) > 10
    np.testing.assert_allclose(second["time"], first["time"], atol=1e-4)


@pytest.mark.parametrize("sampler", ["chv:phantom=0.01", "chv:phantom=3", "inverse:method=rk45"])
def test_options_do_not_change_the_law(sampler):
    result = run(PULSES, sampler, runs=100, start=995, parameters={"shape": list(SHAPES).index("switches on")})
    assert_poisson(final(result, "N"), 4)


def bump(t):
    return 30.0 if 4.0 < t < 4.1 else 0.0


@samplers("auto", among=["auto", "inverse"])
def test_a_function_with_no_bound_runs(sampler):
    events = {"count": {"rate": "f(t) if t > 1 else 0", "effect": "N += 1"}}
    result = run(ps.Process(until=10, parameters={"f": bump}, counts={"N": 0}, events=events), sampler, runs=60)
    assert result.sampler in ("chv", "inverse")
    assert_poisson(final(result, "N"), 3)


def logistic(lag):
    return 1 / (1 + math.exp(lag))


@pytest.mark.study
@pytest.mark.parametrize("sampler", ["auto", "inverse"])
def test_a_kernel_may_be_a_function(sampler):
    process = ps.hawkes(baseline=0, adjacency=[[0, 0], [5, 0]], kernel=logistic, history=[[0], []], until=20)
    assert_poisson(final(run(process, sampler, runs=60), "N[1]"), 5 * math.log(2))


@pytest.mark.parametrize(
    ("sampler", "message"),
    [
        ("chv:phantom=0", "phantom must be positive"),
        ("chv:rtol=0", "rtol must lie"),
        ("inverse:max_window=-1", "max_window must be positive"),
        ("chv:method=euler", "method must be lsoda or"),
        ("inverse:form=full", "no option 'form'"),
    ],
)
def test_bad_options_are_named(sampler, message):
    with pytest.raises(ps.InputError, match=message):
        ps.simulate(PULSES, sampler=sampler)
