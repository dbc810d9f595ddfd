"""The random laws of the expression language, from numpy and scipy alone."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from pointsim._reference.evaluator import World, evaluate
from pointsim._reference.probe import Points
from pointsim._spec.tree import Draw, Expr, Ref, Sum, is_random, rewrite, walk
from pointsim._spec.types import Floats

_REPLICAS = 15


def _choice_cdf(x: Floats, *weights: Floats) -> Any:
    return sum(weight * (x >= place) for place, weight in enumerate(weights)) / sum(weights)


def _choose(rng: np.random.Generator, *weights: Floats) -> Floats:
    sums = np.cumsum(weights, axis=0)
    return (sums < rng.random(sums.shape[1:]) * sums[-1]).sum(axis=0)


def _binomial_cdf(x: Floats, n: Floats, p: Floats) -> Floats:
    return np.where(x < 0, 0, np.where(x >= np.rint(n), 1, special.betainc(np.rint(n) - x, x + 1, 1 - p)))


def _plus(x: Floats) -> Floats:
    return np.maximum(x, 0)


_CDF: dict[str, Callable[..., Any]] = {
    "uniform": lambda x, low, high: np.clip((x - low) / (high - low), 0, 1),
    "normal": lambda x, mean, sd: special.ndtr((x - mean) / sd),
    "lognormal": lambda x, mean, sd: special.ndtr((np.log(_plus(x)) - mean) / sd),
    "exponential": lambda x, mean: -np.expm1(-_plus(x) / mean),
    "gamma": lambda x, shape, scale: np.where(shape > 0, special.gammainc(shape, _plus(x) / scale), x >= 0),
    "beta": lambda x, a, b: special.betainc(a, b, np.clip(x, 0, 1)),
    "weibull": lambda x, shape, scale: -np.expm1(-((_plus(x) / scale) ** shape)),
    "pareto": lambda x, shape, least: 1 - (least / np.maximum(x, least)) ** shape,
    "bernoulli": lambda x, p: np.where(x < 0, 0, np.where(x < 1, 1 - p, 1)),
    "binomial": _binomial_cdf,
    "poisson": lambda x, mean: np.where(x < 0, 0, special.gammaincc(_plus(x) + 1, mean)),
    "geometric": lambda x, p: np.where(x < 1, 0, -np.expm1(x * np.log1p(-p))),
    "integer": lambda x, low, high: np.clip((x - np.rint(low) + 1) / (np.rint(high) - np.rint(low) + 1), 0, 1),
    "choice": _choice_cdf,
}
DISCRETE = ("bernoulli", "binomial", "poisson", "geometric", "integer", "choice")

# Arguments are made safe, since a draw in a branch that is not taken may have any.
_SAMPLE: dict[str, Callable[..., Any]] = {
    "uniform": lambda rng, low, high: low + (high - low) * rng.random(low.shape),
    "normal": lambda rng, mean, sd: mean + sd * rng.standard_normal(mean.shape),
    "lognormal": lambda rng, mean, sd: np.exp(mean + sd * rng.standard_normal(mean.shape)),
    "exponential": lambda rng, mean: mean * rng.standard_exponential(mean.shape),
    "gamma": lambda rng, shape, scale: scale * rng.standard_gamma(np.abs(shape)),
    "beta": lambda rng, a, b: rng.beta(np.maximum(a, 1e-300), np.maximum(b, 1e-300)),
    "weibull": lambda rng, shape, scale: scale * rng.standard_exponential(shape.shape) ** (1 / shape),
    "pareto": lambda rng, shape, least: least * np.exp(rng.standard_exponential(shape.shape) / shape),
    "bernoulli": lambda rng, p: rng.random(p.shape) < p,
    "binomial": lambda rng, n, p: rng.binomial(np.clip(np.rint(n), 0, 2**53).astype(np.int64), np.clip(p, 0, 1)),
    "poisson": lambda rng, mean: rng.poisson(np.clip(mean, 0, 2**53)),
    "geometric": lambda rng, p: rng.geometric(np.clip(p, 1e-15, 1)),
    "integer": lambda rng, low, high: np.rint(low) + np.floor((np.rint(high - low) + 1) * rng.random(low.shape)),
    "choice": _choose,
}


def transformed(law: str, values: Floats, args: list[Floats], rng: np.random.Generator) -> Floats:
    """The distribution function at each value, spread over any atom, so that it is uniform if the law is right."""
    with np.errstate(all="ignore"):
        if law in DISCRETE:
            below, above = np.ceil(values) - 1, np.floor(values)
        else:  # rounding makes atoms too, and so does a law with no spread
            slack = 1e-12 * np.abs(values) + 1e-300
            below, above = values - slack, values + slack
        low, high = _CDF[law](below, *args), _CDF[law](above, *args)
    return low + rng.random(len(values)) * (high - low)


def can_rank(law: Expr) -> bool:
    return not any(isinstance(node, Sum) and is_random(node) for node in walk(law))


def ranked(law: Expr, values: Floats, world: World, points: Points, rng: np.random.Generator, slack: float) -> Floats:
    """Each value's rank among fresh draws of any expression, scaled to be uniform on (0, 1) if it is one more."""
    names = dict(points.locals)
    points = replace(points, time=np.repeat(points.time, _REPLICAS, axis=0), locals=names)

    def drawn(node: Expr) -> Expr:
        if not isinstance(node, Draw):
            return node
        args = [np.nan_to_num(evaluate(arg, world, points)) for arg in node.args]
        with np.errstate(all="ignore"):
            names[name := f"draw {len(names)}"] = _SAMPLE[node.name](rng, *args).astype(np.float64)
        return Ref("local", name)

    fresh, near = evaluate(rewrite(law, drawn), world, points), slack * np.abs(values) + 1e-300
    below, within = (fresh < values - near).sum(axis=0), (np.abs(fresh - values) <= near).sum(axis=0)
    return np.where(np.isnan(values), np.nan, (below + rng.random(len(values)) * (within + 1)) / (_REPLICAS + 1))


def log_density(law: str, values: Floats, args: list[Floats]) -> Floats:
    """Of a continuous law, or the logarithm of a discrete one's mass."""
    from scipy import stats

    a, b = args[0], args[-1]
    frozen: dict[str, Callable[[], Any]] = {
        "uniform": lambda: stats.uniform(a, b - a),
        "normal": lambda: stats.norm(a, b),
        "lognormal": lambda: stats.lognorm(b, scale=np.exp(a)),
        "exponential": lambda: stats.expon(scale=a),
        "gamma": lambda: stats.gamma(a, scale=b),
        "beta": lambda: stats.beta(a, b),
        "weibull": lambda: stats.weibull_min(a, scale=b),
        "pareto": lambda: stats.pareto(a, scale=b),
        "bernoulli": lambda: stats.bernoulli(a),
        "binomial": lambda: stats.binom(np.rint(a), b),
        "poisson": lambda: stats.poisson(a),
        "geometric": lambda: stats.geom(a),
        "integer": lambda: stats.randint(np.rint(a), np.rint(b) + 1),
    }
    with np.errstate(all="ignore"):
        if law == "choice":
            return np.log(sum(weight * (values == place) for place, weight in enumerate(args)) / sum(args))
        return frozen[law]().logpmf(values) if law in DISCRETE else frozen[law]().logpdf(values)
