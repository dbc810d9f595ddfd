"""The conformance suite catches every sampler of the zoo. The whole of it is `pytest -m study tests/testing`."""

import pytest

from pointsim import testing
from zoo import FAMILIES, FAULTS

CHECKS = {check.__name__: check for check in testing.checks()}
ZOO = [(family, fault, check) for family, faults in FAULTS.items() for fault, check in faults.items()]
QUICK = ("reaction_orders", "wide_models", "extreme_rates", "clocks", "first_waits")  # few structures to compile


def test_the_zoo_is_large_and_tries_every_hard_model():
    assert len(ZOO) >= 40
    assert {check for _, _, check in ZOO} >= {*QUICK, "indices", "laws", "effects", "pulses", "individuals"}


@pytest.mark.parametrize(
    ("family", "fault", "check"),
    [pytest.param(*each, marks=[] if each[0] == "direct" and each[2] in QUICK else pytest.mark.study) for each in ZOO],
)
def test_the_check_that_is_meant_for_a_fault_catches_it(family, fault, check):
    with pytest.raises(AssertionError):
        CHECKS[check](FAMILIES[family](fault=fault), bias=0.05 if check in QUICK and family == "direct" else None)


@pytest.mark.parametrize("check", QUICK)
def test_the_direct_method_without_a_fault_passes_those_checks(check):
    assert "would have been caught" in CHECKS[check](FAMILIES["direct"](), bias=0.05)


@pytest.mark.study
@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_passes_without_a_fault(family):
    assert "passed" in set(testing.check_sampler(FAMILIES[family]())["outcome"])


@pytest.mark.study
@pytest.mark.parametrize(("family", "fault"), [each[:2] for each in ZOO])
def test_check_sampler_catches_it(family, fault):
    with pytest.raises(AssertionError, match="fails"):
        testing.check_sampler(FAMILIES[family](fault=fault))
