"""Each test keeps its size on right data, and the laws' distribution functions are scipy's."""

import numpy as np
import pytest
from scipy import stats

from pointsim._reference import laws
from pointsim._spec.functions import LAWS
from pointsim._validation.criteria import statistics

CASES = {
    "uniform": ((1, 3), stats.uniform(1, 2)),
    "normal": ((1, 3), stats.norm(1, 3)),
    "lognormal": ((1, 0.5), stats.lognorm(0.5, scale=np.e)),
    "exponential": ((2,), stats.expon(scale=2)),
    "gamma": ((0.01, 2), stats.gamma(0.01, scale=2)),
    "beta": ((0.5, 0.05), stats.beta(0.5, 0.05)),
    "weibull": ((2, 3), stats.weibull_min(2, scale=3)),
    "pareto": ((2, 3), stats.pareto(2, scale=3)),
    "bernoulli": ((0.3,), stats.bernoulli(0.3)),
    "binomial": ((7, 0.3), stats.binom(7, 0.3)),
    "poisson": ((2.5,), stats.poisson(2.5)),
    "geometric": ((0.3,), stats.geom(0.3)),
    "integer": ((-2, 3), stats.randint(-2, 4)),
    "choice": ((1, 0, 3), stats.rv_discrete(values=([0, 2], [0.25, 0.75]))),
}


@pytest.mark.parametrize("name", LAWS)
def test_each_law_is_transformed_to_a_uniform(name):
    (numbers, law), rng = CASES[name], np.random.default_rng(1)
    args = [np.full(20_000, float(each)) for each in numbers]
    theirs, ours = law.rvs(size=20_000, random_state=rng) * 1.0, laws._SAMPLE[name](rng, *args) * 1.0
    for values in (theirs, ours):
        assert statistics.uniformity(laws.transformed(name, values, args, rng))[1] > 1e-5
    density = law.logpmf if name in laws.DISCRETE else law.logpdf
    assert laws.log_density(name, theirs, args) == pytest.approx(density(theirs))


def skewed_mean(rng):
    sample = statistics.Estimate.of(rng.lognormal(0, 1.5, (400, 1, 1)))
    return sample.against(statistics.Estimate.exactly(np.exp([[1.125]])), 0)[2].item()


@pytest.mark.parametrize(
    "p_value",
    [
        lambda rng: statistics.uniformity(rng.random(50))[1],
        lambda rng: statistics.independence((u := rng.random(300))[1:], u[:-1])[1],
        lambda rng: statistics.same_law(*rng.poisson(20, (2, 100)))[1],
        lambda rng: statistics.poisson(rng.poisson(3), 3)[1],
        lambda rng: statistics.poisson(30, rng.gamma(30))[1],
        skewed_mean,
    ],
)
def test_right_data_fails_no_more_often_than_the_p_value_says(p_value):
    rng = np.random.default_rng(2)
    assert sum(p_value(rng) <= 0.02 for _ in range(3000)) < 60 + 4.5 * 60**0.5


def test_what_a_distance_or_a_correlation_misses_is_caught():
    u = np.random.default_rng(3).random(100_000)
    assert statistics.uniformity(np.minimum(u, 0.998))[1] < 1e-6
    assert statistics.independence(u, np.abs(2 * u - 1))[1] < 1e-6
