"""The exact answers against closed forms and published values."""

import math

import numpy as np
import pytest
from scipy import stats

import pointsim as ps
from pointsim._validation.exact.moments import branching_means, exact_moments, linear_moments, master_equation


def reactions(counts, *events, **words):
    named = {
        f"e{k}": dict(zip(("reaction", how), (text, value), strict=True)) for k, (text, how, value) in enumerate(events)
    }
    return ps.Process(until=5, counts=counts, events=named, **words)


def test_decay_is_binomial_by_both_routes():
    process = reactions({"X": 400}, ("X -> 0", "constant", 1))
    law, p = master_equation(process, [0.5, 1]), math.exp(-1)
    assert law.probabilities[1] == pytest.approx(stats.binom.pmf(law.states[:, 0], 400, p), abs=1e-12)
    for moments in (law.moments(), linear_moments(process, [0.5, 1])):
        assert (moments.mean[1, 0], moments.variance[1, 0]) == pytest.approx((400 * p, 400 * p * (1 - p)))


def test_dimers():
    law = master_equation(reactions({"X": 3, "Y": 0}, ("2 X -> Y", "constant", 1)), [0.5])
    assert law.states.tolist() == [[3, 0], [1, 1]]
    assert law.probabilities[0, 0] == pytest.approx(math.exp(-1.5))


def test_a_rate_that_a_missing_reactant_cuts_off_is_not_linear():
    process = reactions({"X": 3}, ("X -> 0", "rate", 2))
    assert linear_moments(process, [2]) is None
    assert exact_moments(process, [2]).mean[0, 0] == pytest.approx(0.3480, abs=1e-4)


@pytest.mark.parametrize("rate", ["min(X, 1000)", "X * X", "X + t", "X > 5", "1 / (1 + X)"])
def test_other_rates_are_not_taken_for_linear(rate):
    assert exact_moments(reactions({"X": 1}, ("0 -> X", "rate", f"1 + ({rate})")), [1]) is None


def test_discrete_draws_are_enumerated():
    effect = "X += binomial(2, 0.5)\nif uniform() < 0.25: X += choice(1, 0, 3)"
    moments = linear_moments(ps.Process(counts={"X": 0}, events={"burst": {"rate": 3, "effect": effect}}), [2])
    assert (moments.mean[0, 0], moments.variance[0, 0]) == pytest.approx((6 * 1.375, 6 * (1.5 + 0.75 + 0.75)))


@pytest.mark.parametrize(
    ("name", "parameters", "time", "expected"),
    [
        ("two_type", {}, 2, {"A": 59.4490, "B": 18.2447}),
        ("self_exciting", {}, 200, {"N": 66.611}),
        ("branching_chain", {"N": 1}, 1, {"alive": 3.28219}),
    ],
)
def test_the_catalogue_has_its_known_means(name, parameters, time, expected):
    moments = exact_moments(ps.load(name).with_parameters(parameters), [time])
    assert {column: moments.mean[0, moments.columns.index(column)] for column in expected} == pytest.approx(
        expected, 1e-5
    )


def test_unbounded_types_and_interaction_have_no_matrix_exponential():
    assert branching_means(ps.load("branching_chain").with_parameters({"M": np.inf}), [1]) is None
    assert branching_means(ps.load("traits"), [1]) is None
