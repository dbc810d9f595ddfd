"""A verdict covers the whole horizon and every event type, or says what it left out."""

import math

import numpy as np
import pytest

import pointsim as ps
from pointsim import sdk
from pointsim._validation import variants

OPTIONS = {"seed": 1, "workers": 1}
QUICK = {**OPTIONS, "bias": 0.1}


@sdk.kernel
def step(model, work):
    """Thinning, with the rates times `size` after a time and a number of events, in one channel or in all."""
    total, end = 0.0, math.inf
    for channel in range(model.channels):
        work.lower[channel], work.upper[channel], until = sdk.bounds(model, channel)
        is_off = model.t >= work.after and model.events >= work.events and work.channel in (-1, channel)
        work.weights[channel] = work.upper[channel] * (work.size if is_off else 1.0)
        total, end = total + work.weights[channel], min(end, until)
    time = model.t + sdk.exponential(model.stream) / total
    if sdk.advance(model, min(time, end)) and time < end:
        channel = sdk.choose(work.weights, model.channels, sdk.uniform(model.stream) * total)
        if sdk.accepts(model, channel, work.lower[channel], work.upper[channel]):
            sdk.fire(model, channel)


class Off(sdk.Sampler):
    name = "off"
    size: float = 1.0
    after: float = 0.0
    events: int = 0
    channel: int = -1
    step = step

    def workspace(self, plan):
        arrays = {name: sdk.zeros(plan.channels + 1) for name in ("lower", "upper", "weights")}
        return sdk.Struct(**arrays, size=self.size, after=self.after, events=self.events, channel=self.channel)


class InexactOff(Off):
    name, exact = "inexact_off", False


QUEUE = ps.load("mm_infinity")
LONG = {
    "counts": QUEUE.replace(until=5000),
    "a parameter that is set, a schedule, a trigger, a flow and draws": ps.Process(
        until=5000,
        parameters={"k": 10.0},
        counts={"X": 0},
        variables={"v": {"initial": 1, "flow": "-v"}},
        events={
            "make": {"rate": "k + v", "effect": "X += 1; v += uniform()"},
            "switch": {"at": {"every": 7}, "effect": "k = 25 - k"},
            "reset": {"when": "X >= 30", "effect": "X = 0"},
        },
    ),
    "a memory": ps.hawkes(baseline=[5.0, 2.0], adjacency=[[0.3, 0.2], [0.4, 0.0]], decay=0.05).replace(until=5000),
    "individuals": ps.Process(
        until=5000,
        population={"traits": {"zeal": "float"}, "max_age": 3, "initial": {"count": 5, "zeal": 1}},
        events={
            "enter": {"kind": "entry", "rate": 5, "effect": "new.zeal = exponential(1)"},
            "leave": {"kind": "death", "per": "individual", "rate": "self.zeal * self.age"},
        },
    ),
}


@pytest.mark.parametrize("model", LONG)
def test_a_late_error_in_a_long_run_is_caught(model):
    right = ps.validate(LONG[model], sampler=Off(), **QUICK)
    assert right.passed and right.process.until == 5000, right
    assert "stretches" in right.notes[0] and "up to t = 5000" in right.notes[0]
    assert ps.validate(LONG[model], sampler=Off(size=1.5, after=3500), **QUICK).verdict == "failed"


def test_an_error_that_needs_many_events_is_caught():
    assert ps.validate(LONG["counts"], sampler=Off(size=1.4, events=50_000), **QUICK).verdict == "failed"


def mutation(rate):
    events = {**QUEUE.to_dict()["events"], "mutate": {"reaction": "X -> Y", "constant": rate}}
    return QUEUE.replace(counts={"X": 10, "Y": 0}, events=events)


@pytest.mark.parametrize("kind", [Off, InexactOff])
def test_a_rare_event_is_tested_with_its_rate_scaled_up(kind):
    report = ps.validate(mutation(1e-7), sampler=kind(), **OPTIONS)
    assert report.passed and "mutate" in report.reason and "scaled up" in report.reason, report
    row = report.power.loc["mutate"]
    assert row["scale"] > 1000 and row["detectable_bias"] < 1
    for size in (0.0, 1 + row["detectable_bias"]):
        assert ps.validate(mutation(1e-7), sampler=kind(size=size, channel=2), **OPTIONS).verdict == "failed"


def test_the_stated_power_is_real_and_not_idle():
    power = ps.validate("two_type", sampler=Off(), **QUICK).power
    assert list(power.index) == ["divide", "mature", "revert", "die"]
    assert power["detectable_bias"].idxmax() == power["events"].idxmin() == "revert"
    for share, verdict in ((1, "failed"), (0.1, "passed")):
        sampler = Off(size=1 + share * power.loc["revert", "detectable_bias"], channel=2)
        assert ps.validate("two_type", sampler=sampler, **QUICK).verdict == verdict


def test_an_event_that_no_run_enables_is_judged_from_another_start():
    events = {
        "arrive": {"reaction": "0 -> X", "constant": 10},
        "leave": {"reaction": "X -> 0", "constant": 1},
        "mutate": {"rate": "1e-3 * X * dose", "effect": "X -= 1"},
        "treat": {"rate": "1 + 0 * X", "effect": "dose = X > 500"},
    }
    process = ps.Process(until=5, counts={"X": 10}, variables={"dose": 0}, events=events)
    report = ps.validate(process, sampler="direct", **QUICK)
    assert report.passed and "No run enabled mutate" in str(report)
    assert ps.validate(process, sampler=Off(size=0.0, channel=2), **QUICK).verdict == "failed"


def test_an_event_that_was_never_seen_rules_out_a_pass_unless_it_cannot_happen():
    events = QUEUE.to_dict()["events"] | {"crash": {"rate": "k * (X > 500)", "effect": "X = 0"}}
    process = QUEUE.replace(parameters={**QUEUE.parameters, "k": 1}, events=events)
    report = ps.validate(process, sampler="direct", **QUICK)
    assert report.verdict == "inconclusive" and "crash" in report.reason
    assert report.power.loc["crash", "detectable_bias"] == math.inf
    report = ps.validate(process, sampler="direct", parameters={"k": 0}, **QUICK)
    assert report.passed and "crash cannot happen" in report.reason


def test_states_are_compared_during_a_short_transient():
    report = ps.validate(QUEUE.replace(until=500), sampler=InexactOff(size=10), **QUICK)
    assert "means" in set(report.table.loc[~report.table["passed"], "test"])
    assert report.means["time"].min() < 2


def test_rates_that_are_all_too_high_at_equilibrium_show_in_the_firings():
    report = ps.validate(QUEUE.replace(until=50), sampler=InexactOff(size=1.3, after=10), **QUICK)
    assert set(report.table.loc[~report.table["passed"], "test"]) == {"firings"}


class Arrivals(sdk.Simulator):
    """Poisson counts, with their spread times `noise`, from one of so many `seeds`, and in pairs that are `twins`."""

    name, exact, batch = "arrivals", False, 2
    noise: float = 1.0
    seeds: int = 2**31
    twins: float = 0.0

    def declines(self, process):
        return None if process.name == "arrivals" else "it runs one model"

    def run_many(self, built, save_at, seed, runs):
        means = 1000 * np.diff(save_at, prepend=0)
        first, second = np.random.default_rng(seed % self.seeds).poisson(means, (2, len(means))) - means
        second = self.twins * first + (1 - self.twins**2) ** 0.5 * second
        return [np.cumsum(means + self.noise * each) for each in (first, second)][:runs]


@pytest.mark.parametrize(
    ("sampler", "failed"),
    [
        (Arrivals(), set()),
        (Arrivals(noise=1.1), {"variances"}),
        (Arrivals(noise=0.9), {"variances"}),
        (Arrivals(seeds=4096), {"repeated runs"}),
        (Arrivals(twins=0.3), {"independence of runs"}),
    ],
    ids=str,
)
def test_the_spread_and_the_independence_of_saved_states(sampler, failed):
    process = ps.Process(
        name="arrivals", until=1, counts={"N": 0}, events={"come": {"reaction": "0 -> N", "constant": 1000}}
    )
    report = ps.validate(process, sampler=sampler, **OPTIONS)
    assert set(report.table.loc[~report.table["passed"], "test"]) == failed, report
    assert failed or (report.passed and "Only the states test come" in report.reason)


def test_a_sampler_that_never_used_its_method_is_said_not_to_have():
    assert "no leaps" in ps.validate("two_type", sampler="tau_leap", **QUICK).reason
    assert "no leaps" not in ps.validate("two_type", sampler="tau_leap:step=0.01", **QUICK).reason


@pytest.mark.parametrize("name", ["dosing", "traits", "hodgkin_huxley", "diffusion", "portfolio", "tcp"])
def test_any_model_can_have_its_firings_counted_and_its_rates_scaled(name):
    process = ps.load(name)
    events = process._structure.events
    scaled = variants.with_scaled_rates(process, {name: 3.0 for name in events if events[name].is_random})
    counted, counts = variants.with_firing_counts(scaled)
    for name, count in counts.items():
        assert repr(counted._structure.events[name].statements).count(repr(count)) == 1
        assert ("scale_" in repr(counted._structure.events[name].intensity)) == events[name].is_random
