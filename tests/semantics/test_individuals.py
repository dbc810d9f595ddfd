"""The population table tells what happened, whatever removed an individual or read its id."""

import numpy as np
import pytest

import pointsim as ps
from flow_support import many, samplers
from support import assert_mean, assert_poisson, final, run


def test_a_flow_that_reads_ids_is_not_cut_into_shards():
    process = ps.Process(
        until=1,
        population={"traits": {"x": {"flow": "self.id"}}, "initial": {"count": 9000, "x": 0}},
        events={"birth": {"kind": "birth", "per": "individual", "rate": 0.5, "effect": "new.x = 0"}},
    )
    people = run(process, "auto").population
    np.testing.assert_allclose(people["x"], people["id"] * (1 - people["birth"]), atol=1e-6)


REMOVING = ps.Process(
    until=2,
    parameters={"k": 0},
    setup="for other in population:\n  if other.id < 5:\n    remove(other)",
    population={"traits": {"stage": ["young", "old"]}, "initial": {"count": 10, "stage": 0}},
    events={"spoil": {"kind": "swap", "per": "individual", "rate": "k", "effect": "self.stage += 5; remove(self)"}},
)


def test_those_removed_in_the_setup_are_not_among_the_living():
    assert run(REMOVING, "auto", keep_population="living").population["id"].tolist() == [5, 6, 7, 8, 9]


def test_the_dead_too_must_have_a_category():
    with pytest.raises(ps.SimulationError, match="one of its 2 categories"):
        run(REMOVING, "auto", parameters={"k": 10})


@samplers("ibm", "ogata")
def test_hazards_that_are_infinite_at_first_beside_a_trait_that_diffuses(sampler):
    process = ps.Process(
        until=1,
        parameters={"h": {"kind": "weibull", "shape": 0.5, "scale": 1}},
        counts={"N": 0, "M": 0},
        population={"traits": {"x": {"diffusion": 1}}, "initial": {"count": 4, "age": 0, "x": 0}},
        events={
            "shared": {"rate": "h(t)", "effect": "N += 1"},
            "own": {"kind": "swap", "per": "individual", "rate": "h(self.age) * self.x^2", "effect": "M += 1"},
        },
    )
    result = run(process, sampler, runs=many(sampler, 2000))
    assert_poisson(final(result, "N"), 1)
    assert_mean(final(result, "M"), 4 / 3)  # four times the integral of t / (2 sqrt(t))
