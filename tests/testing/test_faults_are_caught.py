"""Each check of the conformance suite fails a sampler that has the fault it looks for."""

import math
from unittest import SkipTest

import numpy as np
import pytest

import pointsim as ps
from pointsim import sdk, testing

CHECKS = {check.__name__: check for check in testing.checks()}


class Plain(sdk.Sampler):
    """The direct method in plain Python, on two models only, to keep the compiling short."""

    name, wins, citation = "plain", "Never.", "Gillespie (1977)"

    def declines(self, process):
        return None if process.name in ("two_type", "conversion") else "it is not one of the two"

    def workspace(self, plan):
        return {"rates": np.zeros(plan.channels), "total": 0.0}

    def start(self, model, work):
        self.refresh(model, work)

    def refresh(self, model, work):
        work["total"] = sdk.rates(model, work["rates"])

    def wait(self, model, work):
        return sdk.exponential(model.stream)

    def step(self, model, work):
        total = work["total"]
        if sdk.advance(model, model.t + self.wait(model, work) / total if total > 0 else math.inf):
            sdk.fire(model, int(work["rates"].cumsum().searchsorted(sdk.uniform(model.stream) * total, "right")))
            self.refresh(model, work)


class Uncited(Plain):
    citation = ""


class Lossy(Plain):
    scale: float = 1.0

    def __str__(self):
        return self.name


class DeclinesAll(Plain):
    def declines(self, process):
        return "it runs nothing"


class DeclinesWithNoReason(Plain):
    def declines(self, process):
        return False


class RefusesLate(Plain):
    def workspace(self, plan):
        raise sdk.Unsupported("on second thoughts, no")


class OwnGenerator(Plain):
    rng = np.random.default_rng(1)

    def wait(self, model, work):
        return self.rng.exponential()


class CarriesOver(Plain):
    """Uses in each step the draw of the step before, which at the start is the previous run's."""

    def wait(self, model, work):
        wait, work["spare"] = work.get("spare", 1.0), sdk.exponential(model.stream)
        return wait


class ReadsTheGrid(Plain):
    def start(self, model, work):
        for _ in range(model.saves):
            sdk.uniform(model.stream)
        self.refresh(model, work)


class ReadsTheLog(Plain):
    def start(self, model, work):
        if model.logging:
            sdk.uniform(model.stream)
        self.refresh(model, work)


class Stale(Plain):
    """Works the rates out at the start of a run, but not after an intervention."""

    def start(self, model, work):
        if model.t == model.start:
            self.refresh(model, work)


class NeverIdle(Plain):
    def step(self, model, work):
        if sdk.advance(model, model.t + 0.3):
            sdk.fire(model, 0)


class IgnoresRates(NeverIdle):
    def refresh(self, model, work):
        pass


class TooFast(Plain):
    def wait(self, model, work):
        return sdk.exponential(model.stream) / 1.15


def test_a_right_sampler_in_plain_python_passes_every_check():
    outcomes = testing.check_sampler(Plain(), bias=0.1)["outcome"]
    assert set(outcomes.loc[:"laws"].drop("indices")) == {"passed"}


@pytest.mark.parametrize(
    ("sampler", "check", "message"),
    [
        (Uncited(), "attributes", "citation"),
        (Lossy(scale=2), "options", "same options"),
        (DeclinesAll(), "refusals", "declines every model"),
        (DeclinesWithNoReason(), "refusals", "a reason or None"),
        (RefusesLate(), "refusals", "declines accepts it"),
        (OwnGenerator(), "seeds", "one seed gives two results"),
        (CarriesOver(), "seeds", "depends on the runs before"),
        (IgnoresRates(), "seeds", "same event times"),
        (OwnGenerator(), "workers", "two workers"),
        (ReadsTheGrid(), "grids", "save times change the path"),
        (ReadsTheLog(), "logs", "logging changes the path"),
        (NeverIdle(), "absorption", "rate zero"),
        (Stale(), "scheduled_events", "afresh"),
        (Stale(), "triggered_events", "afresh"),
        (IgnoresRates(), "bad_rates", "a negative rate gave a result"),
        (TooFast(), "laws", "verdict is 'failed'"),
    ],
    ids=lambda each: type(each).__name__ if isinstance(each, sdk.Sampler) else each,
)
def test_the_fault_is_found(sampler, check, message):
    with pytest.raises(AssertionError, match=message):
        CHECKS[check](sampler, bias=0.1)


def test_a_sampler_that_declines_everything_fails_the_suite():
    with pytest.raises(SkipTest):
        CHECKS["laws"](DeclinesAll())
    with pytest.raises(AssertionError, match="fails 1 of .*\n- refusals"):
        testing.check_sampler(DeclinesAll())


def test_a_specialist_is_checked_on_the_models_that_it_brings():
    class Specialist(Plain):
        def declines(self, process):
            return None if process.name == "special" else "it is not special"

    table = testing.check_sampler(Specialist(), models=[ps.load("two_type").replace(name="special")], bias=0.2)
    assert (table.loc["laws", "outcome"], table.loc["scheduled_events", "outcome"]) == ("passed", "skipped")
    assert "not special" in table.loc["scheduled_events", "reason"]
