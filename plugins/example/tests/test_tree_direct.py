import pytest

import pointsim as ps
from pointsim import testing


@pytest.mark.parametrize("sampler", ["tree_direct", "tree_direct:fanout=2"])
@pytest.mark.parametrize("check", testing.checks())
def test_conformance(check, sampler):
    check(sampler)


def test_a_deep_tree_with_empty_leaves():
    """The suite's models have few events, so add one that is hard for this algorithm."""
    report = ps.validate(ps.load("diffusion"), sampler="tree_direct:fanout=3", seed=1)
    assert report.passed, report


def test_a_tree_must_branch():
    with pytest.raises(ps.InputError, match="fanout"):
        ps.simulate(ps.load("sir"), sampler="tree_direct:fanout=1")
