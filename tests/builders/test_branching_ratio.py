"""The branching ratio of a process whose events excite in proportion to a function of their marks."""

import math
import warnings

import pytest

import pointsim as ps

BETA = math.log(10)


def process(marks, scale, adjacency=1.0):
    return ps.hawkes(baseline=1, adjacency=adjacency, decay=1, marks=marks, scale=scale)


@pytest.mark.parametrize(
    ("marks", "scale", "mean"),
    [
        *(({"m": f"3 + exponential({1 / BETA})"}, f"exp({a} * (m - 3))", BETA / (BETA - a)) for a in (1, 2, 2.29)),
        ({"m": f"3 + exponential({1 / BETA})"}, "10^(m - 3)", math.inf),
        ({"m": "exponential()"}, "exp(1.5 * min(m, 2))", 3 * math.e - 2),
        ({"m": "exponential()"}, "m > 0.3", math.exp(-0.3)),
        ({"m": "pareto(1.05)"}, "m", 21),
        ({"m": "pareto(1.5)"}, "m * m", math.inf),
        ({"m": "normal(0, 3)"}, "exp(m)", math.exp(4.5)),
        ({"m": "lognormal()"}, "exp(m / 10)", math.inf),
        ({"m": "gamma(3, 0.5)"}, "exp(m)", 8),
        ({"m": "poisson(2)"}, "3^m", math.exp(4)),
        ({"m": "geometric(0.5)"}, "1.9^m", 19),
        ({"m": "geometric(0.5)"}, "2^m", math.inf),
        ({"m": "choice(1, 3)"}, "1 + m", 1.75),
        ({"a": "uniform()", "b": "exponential(0.5)", "c": "2 * a"}, "c * a * exp(b) + b", 4 / 3 + 0.5),
    ],
)
def test_the_mean_of_a_scale_is_exact(marks, scale, mean):
    with warnings.catch_warnings(action="ignore", category=ps.PointsimWarning):
        assert ps.branching_ratio(process(marks, scale)) == pytest.approx(mean, rel=1e-7)


def test_the_warning_says_when_it_is_infinite_or_estimated():
    with pytest.warns(ps.PointsimWarning, match="is infinite"):
        process({"m": "exponential()"}, "exp(m)", 1e-6)
    with pytest.warns(ps.PointsimWarning, match="is about 2.*from a sample"):
        process({"a": "uniform(1, 4)", "m": "exponential(a)"}, "m")
