"""Samplers that are wrong on purpose, each caught at the default settings, beside their right twins."""

import math

import pytest

import pointsim as ps
from pointsim import sdk

NONE, HIGH, NO_EDGE, WRONG_EVENT, REUSED, FROZEN, LOW_BOUND = range(7)


@sdk.kernel
def refresh(model: sdk.Struct, work: sdk.Struct) -> None:
    sdk.rates(model, work.rates)


@sdk.kernel
def direct_step(model: sdk.Struct, work: sdk.Struct) -> None:
    total, channels = 0.0, sdk.channel_count(model)
    for channel in range(channels):
        total += work.rates[channel]
    u = sdk.uniform(model.stream)
    wait = -math.log(1.0 - u) / (1.02 * total if work.fault == HIGH else total)
    chosen = sdk.choose(work.rates, channels, (u if work.fault == REUSED else sdk.uniform(model.stream)) * total)
    if work.fault == WRONG_EVENT and chosen == 1 and sdk.uniform(model.stream) < 0.1:
        chosen = 0
    if not sdk.advance(model, model.t + wait):
        return
    sdk.fire(model, chosen)
    stale = work.rates[channels - 1]
    refresh(model, work)
    if work.fault == NO_EDGE and chosen == 1:
        work.rates[channels - 1] = stale


class Direct(sdk.Sampler):
    name = "faulty_direct"
    fault: int = NONE
    start, step = refresh, direct_step

    def workspace(self, plan):
        return sdk.Struct(rates=sdk.zeros(plan.channels + 1), fault=self.fault)


@sdk.kernel
def thinning_step(model: sdk.Struct, work: sdk.Struct) -> None:
    """For one event whose rate only falls between events, so that its present value is a bound."""
    present = sdk.rate(model, 0)
    bound = 0.9 * present if work.fault == LOW_BOUND else present
    if sdk.advance(model, model.t + sdk.exponential(model.stream) / bound):
        rate = present if work.fault == FROZEN else sdk.rate(model, 0)
        if sdk.uniform(model.stream) * bound < rate:
            sdk.fire(model, 0)


class Thinning(sdk.Sampler):
    name = "faulty_thinning"
    fault: int = NONE
    step = thinning_step

    def workspace(self, plan):
        return sdk.Struct(fault=self.fault)


@sdk.kernel
def picking_step(model: sdk.Struct, work: sdk.Struct) -> None:
    if sdk.advance(model, model.t + sdk.exponential(model.stream) / sdk.rate(model, 0)):
        if sdk.uniform(model.stream) < work.careless:
            sdk.fire_for(model, 0, sdk.pick(model), -1)
        else:
            sdk.fire(model, 0)


class Picking(sdk.Sampler):
    """Now and then an event befalls anyone, whatever their rate."""

    name = "faulty_picking"
    careless: float = 0.0
    step = picking_step

    def workspace(self, plan):
        return sdk.Struct(careless=self.careless)


class Marking(Direct):
    """Its marks have the right mean and another shape."""

    name = "faulty_marking"
    shape: float = 2.0

    def prepare(self, process):
        return sdk.Conversion(process.with_parameters({"shape": self.shape}), {})


MODELS = {
    "two_type": ps.load("two_type"),
    "self_exciting": ps.load("self_exciting").replace(until=20),
    "callers": ps.Process(
        until=10,
        population={"traits": {"zeal": "float"}, "initial": {"count": 10, "zeal": "exponential(1)"}},
        events={"call": {"per": "individual", "rate": "self.zeal"}},
    ),
    "claims": ps.Process(
        until=100,
        parameters={"shape": 2.0},
        variables={"paid": 0},
        events={"claim": {"rate": 1, "marks": {"size": "gamma(shape, 1 / shape)"}, "effect": "paid += size"}},
    ),
}


@pytest.mark.parametrize(
    ("model", "sampler", "test"),
    [
        pytest.param("two_type", Direct(fault=HIGH), "count", id="rates 2% high"),
        pytest.param("two_type", Direct(fault=NO_EDGE), "count after each event", id="a missing dependency edge"),
        pytest.param("two_type", Direct(fault=WRONG_EVENT), "choice of event", id="right times, wrong event"),
        pytest.param("two_type", Direct(fault=REUSED), "independence of gap and choice", id="one draw reused"),
        pytest.param("self_exciting", Thinning(fault=FROZEN), "count", id="a rate frozen between events"),
        pytest.param("self_exciting", Thinning(fault=LOW_BOUND), "gaps", id="a bound too low"),
        pytest.param("claims", Marking(shape=2.2), "law of draws", id="a wrong mark law"),
        pytest.param("callers", Picking(careless=0.1), "choice of individual", id="the wrong individual"),
    ],
)
def test_a_wrong_sampler_is_caught(model, sampler, test):
    report = ps.validate(MODELS[model], sampler=sampler, seed=1, workers=1)
    assert report.verdict == "failed"
    assert test in set(report.table.loc[~report.table["passed"], "test"])


@pytest.mark.parametrize(
    ("model", "sampler"),
    [("two_type", Direct()), ("self_exciting", Thinning()), ("claims", Marking()), ("callers", Picking())],
)
def test_the_same_sampler_without_its_fault_passes(model, sampler):
    report = ps.validate(MODELS[model], sampler=sampler, seed=1, workers=1)
    assert report.passed, report
    assert report.detectable_bias <= 0.02


@pytest.mark.study
def test_rates_two_percent_high_are_caught_as_often_as_stated():
    reports = (ps.validate(MODELS["two_type"], sampler=Direct(fault=HIGH), seed=seed) for seed in range(200))
    caught = sum(report.verdict == "failed" for report in reports)
    print(f"\nrates 2% high: caught with {caught} of 200 seeds")
    assert caught >= 198
