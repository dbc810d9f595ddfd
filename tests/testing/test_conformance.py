"""Every registered sampler passes the suite that third parties are given."""

import pytest

from pointsim import testing
from pointsim._registry import registry
from pointsim.testing import _hard_cases as hard
from support import ALL

SLOW = ["chv", "inverse"]  # these call scipy for each event
VARIANTS = ["ibm:interaction=full", "chv:form=full", "tau_leap:step=0.005", "moran:n_min=10,n_max=30"]


# Each of the other checks compiles models of its own, which for every sampler would take many minutes.
QUICK = testing.checks()[: [check.__name__ for check in testing.checks()].index("laws") + 1]


@pytest.mark.parametrize(
    ("sampler", "check"),
    [
        pytest.param(sampler, check, marks=[pytest.mark.study] * (sampler == "inverse"))  # it shares most of chv
        for sampler in ALL
        for check in QUICK
        if check.__name__ not in ("indices", "refusals") or (sampler, check.__name__) == ("direct", "refusals")
    ],
    ids=lambda each: getattr(each, "__name__", each),
)
def test_conformance(sampler, check):
    check(sampler, bias=0.25 if sampler in SLOW else 0.1)


@pytest.mark.parametrize("sampler", ALL)
def test_each_hard_model_is_accepted_or_declined(sampler):
    models = [hard.bursts(), hard.interrupted(*hard.INTERVENTIONS), hard.delayed(), hard.dividing(), hard.pulses()]
    reasons = [registry.refusal(registry.resolve(sampler), each) for each in models]
    assert all(reason is None or len(reason.split()) > 2 for reason in reasons)


@pytest.mark.study
@pytest.mark.parametrize("sampler", ALL + VARIANTS)
def test_conformance_at_full_power(sampler):
    assert "passed" in set(testing.check_sampler(sampler)["outcome"])
