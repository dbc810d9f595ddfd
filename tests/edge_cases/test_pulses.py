"""A solver must not step over a short pulse, whatever writes it."""

import math

import pytest
from scipy import special

import pointsim as ps

DOSE = {"kind": "step", "breaks": [20, 21, 90], "values": [1, 0, 1]}
SPIKE = {"kind": "linear", "breaks": [0, 50, 50.01, 50.02, 100], "values": [0, 50, 150.01, 50.02, 100]}
BELL = math.sqrt(math.pi) / 100
PULSES = {
    "a comparison": ("1000 if 50 < t < 50.001 else 0", 1),
    "a bell": ("exp(-1e4 * (t - 70)^2)", BELL),
    "a bell on a trend": ("t / 100 + exp(-1e4 * (t - 70)^2)", 50 + BELL),
    "periodic bells": ("exp(1000 * (cos(2 * pi * t) - 1))", 100 * special.i0e(1000)),
    "two edges in a product": ("(1 + 0 * x) * sigmoid(100 * (t - 50)) * sigmoid(100 * (51 - t))", 1),
    "two edges in a sum": ("tanh(100 * (t - 50)) - 0 * x - tanh(100 * (t - 51))", 2),
    "a rise and a fall": ("slow * (1 + 0 * x) - fast * (1 + 0 * x)", 1),
    "a time that is a variable": ("1000 * (onset < t < onset + 0.01)", 10),
    "a step curve": ("dose(t)", 11),
    "a spike on a trend": ("spike(t)", 5001),
    "an array by day": ("daily[min(floor(t), 99)]", 11),
    "a sum": ("sum((1 + 0 * x) * (10 * k < t < 10 * k + 0.01) for k in range(1, 4))", 0.03),
    "a sum that grows": ("sum(1 - 2 * (k % 2) for k in range(floor(t / 30)))", 40),
    "a memory": ("late", 1),
    "a function": ("window(t)", 3),
    "a test that turns undefined": ("1 if sqrt(5 - t) >= 0 else 0.5", 52.5),
    "a range that never closes": ("(t * t - 2 * t + 1) / 1000", (99**3 + 1) / 3000),
}


def window(t):
    return 1.0 if 61 < t < 64 else 0.0


def process(variables=(), events=(), **words):
    daily = [float(day == 20 or day >= 90) for day in range(100)]
    return ps.Process(
        until=100,
        solver={"rtol": 1e-9},
        parameters={"dose": DOSE, "spike": SPIKE, "daily": daily, "window": window},
        variables={"slow": {"flow": "-100 * slow"}, "fast": {"flow": "-200 * fast"}, "onset": 50, **dict(variables)},
        memories={"late": {"source": "kick", "kernel": "(lag > 20) * (lag < 21)"}},
        events={"kick": {"at": 3, "effect": "slow += 200; fast += 200"}, **dict(events)},
        **words,
    )


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.study] * (k % 2)) for k, name in enumerate(PULSES)]
)
def test_in_a_flow(name):
    pulse, integral = PULSES[name]
    result = ps.simulate(process(variables={"x": {"flow": f"({pulse}) - 1e-18 * x^2"}}), timeout=60)
    assert result.states["x"].iloc[-1] == pytest.approx(integral, rel=1e-5)


@pytest.mark.parametrize("name", ["a comparison", "a step curve", "a memory", "a time that is a variable"])
@pytest.mark.study
def test_in_a_rate_of_the_deterministic_model(name):
    pulse, integral = PULSES[name]
    result = ps.simulate(
        process(counts={"X": 0}, events={"make": {"reaction": "0 -> X", "rate": pulse}}), sampler="ode"
    )
    assert result.states["X"].iloc[-1] == pytest.approx(integral, rel=1e-5)
