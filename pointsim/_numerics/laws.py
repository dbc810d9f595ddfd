"""Draws from the laws of the expression language. Each gives NaN when an argument is outside the law's domain."""

import math

import numpy as np

from pointsim._jit.kernels import kernel
from pointsim._numerics.random import Stream, below, exponential, normal, uniform
from pointsim._spec.fields import NEARLY_WHOLE

_INVERSION_BELOW = 10.0  # the mean from which Hörmann's rejection methods hold
_STIRLING_FROM = 30.0  # where three terms of Stirling's series reach double precision
_NO_MASS = 1e-18  # inversion stops here, where rounding has left the uniform above every partial sum
_LARGEST_WHOLE = 2.0**53


@kernel
def _whole(x: float) -> float:
    """The whole number that rounding has left `x` close to, or NaN."""
    rounded = np.rint(x)
    return rounded if abs(x - rounded) <= NEARLY_WHOLE else math.nan


@kernel
def draw_uniform(stream: Stream, low: float, high: float) -> float:
    width = high - low
    return low + width * uniform(stream) if 0.0 <= width < math.inf else math.nan


@kernel
def draw_normal(stream: Stream, mean: float, sd: float) -> float:
    return mean + sd * normal(stream) if sd >= 0.0 and abs(mean) + sd < math.inf else math.nan


@kernel
def draw_lognormal(stream: Stream, log_mean: float, log_sd: float) -> float:
    return math.exp(draw_normal(stream, log_mean, log_sd))


@kernel
def draw_exponential(stream: Stream, mean: float) -> float:
    return mean * exponential(stream) if mean >= 0.0 else math.nan


@kernel(inline=False)
def _gamma(stream: Stream, shape: float) -> float:
    """Marsaglia and Tsang (2000), for a shape of at least 1."""
    d = shape - 1.0 / 3.0
    c = 1.0 / math.sqrt(9.0 * d)
    while True:
        z = normal(stream)
        y = c * z
        if y > -1.0:
            growth = y * (3.0 + y * (3.0 + y))  # (1 + y)^3 - 1, which keeps its digits at a large shape
            u = 1.0 - uniform(stream)
            if u < 1.0 - 0.0331 * z * z * z * z or math.log(u) < 0.5 * z * z + d * (3.0 * math.log1p(y) - growth):
                return d * (1.0 + y) * (1.0 + y) * (1.0 + y)


@kernel(inline=False)
def draw_gamma(stream: Stream, shape: float, scale: float) -> float:
    if not (0.0 <= shape < math.inf and 0.0 <= scale < math.inf):
        return math.nan
    if shape >= 1.0:
        return scale * _gamma(stream, shape)
    return scale * _gamma(stream, shape + 1.0) * math.exp(-exponential(stream) / abs(shape))


@kernel(inline=False)
def draw_beta(stream: Stream, a: float, b: float) -> float:
    if not (0.0 < a < math.inf and 0.0 < b < math.inf):
        return math.nan
    ratio = _gamma(stream, b + 1.0) / _gamma(stream, a + 1.0)
    # The two gammas are never formed, since at small shapes both underflow.
    return 1.0 / (1.0 + ratio * math.exp(exponential(stream) / a - exponential(stream) / b))


@kernel
def draw_weibull(stream: Stream, shape: float, scale: float) -> float:
    return scale * exponential(stream) ** (1.0 / shape) if shape > 0.0 and scale >= 0.0 else math.nan


@kernel
def draw_pareto(stream: Stream, shape: float, minimum: float) -> float:
    return minimum * math.exp(exponential(stream) / shape) if shape > 0.0 and minimum > 0.0 else math.nan


@kernel
def draw_bernoulli(stream: Stream, p: float) -> float:
    return (1.0 if uniform(stream) < p else 0.0) if 0.0 <= p <= 1.0 else math.nan


@kernel
def draw_geometric(stream: Stream, p: float) -> float:
    return np.floor(exponential(stream) / -math.log1p(-p)) + 1.0 if 0.0 < p <= 1.0 else math.nan


@kernel
def draw_integer(stream: Stream, low: float, high: float) -> float:
    first = _whole(low)
    width = _whole(high) - first
    return first + below(stream, int(width) + 1) if 0.0 <= width <= _LARGEST_WHOLE else math.nan


@kernel(inline=False)
def _log_poisson(k: float, mean: float) -> float:
    """The logarithm of a Poisson probability, in a form whose large terms do not cancel."""
    if k < _STIRLING_FROM:
        return k * math.log(mean) - mean - math.lgamma(k + 1.0)
    excess, square = k - mean, 1.0 / (k * k)
    series = (1.0 / 12.0 - square * (1.0 / 360.0 - square / 1260.0)) / k
    return excess - k * math.log1p(excess / mean) - 0.5 * math.log(2.0 * math.pi * k) - series


@kernel(inline=False)
def _poisson_by_rejection(stream: Stream, mean: float) -> float:
    """Transformed rejection: algorithm PTRS of Hörmann (1993).

    With the published constants the hat is up to 0.6% too low, and the squeeze as much too high, at some means
    under 100. The factors 1.01 and 0.98 leave room for that.
    """
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    whole = np.floor(mean)
    while True:
        u, v = uniform(stream) - 0.5, 1.0 - uniform(stream)
        rim = 0.5 - abs(u)
        k = whole + np.floor((2.0 * a / rim + b) * u + (mean - whole) + 0.43)
        if rim >= 0.07 and v <= 0.98 * (0.9277 - 3.6224 / (b - 2.0)):
            return k
        if k >= 0.0 and (rim >= 0.013 or v <= rim):
            hat = 1.01 * (1.1239 + 1.1328 / (b - 3.4)) / (a / (rim * rim) + b)
            if math.log(v * hat) <= _log_poisson(k, mean):
                return k


@kernel(inline=False)
def _poisson_by_inversion(u: float, mean: float) -> float:
    k, mass = 0.0, math.exp(-mean)
    while u >= mass and mass > _NO_MASS:
        u -= mass
        k += 1.0
        mass *= mean / k
    return k


@kernel
def draw_poisson(stream: Stream, mean: float) -> float:
    """A Poisson count, at a cost that does not grow with the mean. NaN if the mean is negative or not finite.

    Args:
        stream: `model.stream`.
        mean: Its mean.

    Returns:
        The draw, as a float.

    Example:
        work.noise[channel] = sdk.poisson(model.stream, mean) - mean
    """
    if 0.0 <= mean < _INVERSION_BELOW:
        u = uniform(stream)
        return 0.0 if u < 1.0 - mean else _poisson_by_inversion(u, mean)
    return _poisson_by_rejection(stream, mean) if 0.0 < mean < math.inf else math.nan


@kernel(inline=False)
def _binomial_by_rejection(stream: Stream, n: float, p: float) -> float:
    """Transformed rejection: algorithm BTRS of Hörmann (1993), for p of at most a half."""
    mean, rest, mode = n * p, n * (1.0 - p), np.floor((n + 1.0) * p)
    sd = math.sqrt(mean * (1.0 - p))
    b = 1.15 + 2.53 * sd
    a = -0.0873 + 0.0248 * b + 0.01 * p
    while True:
        u, v = uniform(stream) - 0.5, 1.0 - uniform(stream)
        rim = 0.5 - abs(u)
        k = mode + np.floor((2.0 * a / rim + b) * u + (mean - mode) + 0.5)
        if 0.0 <= k <= n:
            if rim >= 0.07 and v <= 0.92 - 4.2 / b:
                return k
            # A binomial is one of two Poisson counts, given their sum.
            log_ratio = _log_poisson(k, mean) - _log_poisson(mode, mean)
            log_ratio += _log_poisson(n - k, rest) - _log_poisson(n - mode, rest)
            if math.log(v * (2.83 + 5.1 / b) * sd / (a / (rim * rim) + b)) <= log_ratio:
                return k


@kernel(inline=False)
def draw_binomial(stream: Stream, n: float, p: float) -> float:
    """The successes in `n` trials, at a cost that does not grow with `n`. NaN if `n` or `p` is impossible.

    Args:
        stream: `model.stream`.
        n, p: The number of trials, and the chance of each.

    Returns:
        The draw, as a float.

    Example:
        piece[channel] = sdk.binomial(model.stream, piece[channel], 0.5)
    """
    trials, rarer = _whole(n), min(p, 1.0 - p)
    if not (trials >= 0.0 and 0.0 <= p <= 1.0):
        return math.nan
    if trials * rarer >= _INVERSION_BELOW:
        k = _binomial_by_rejection(stream, trials, rarer)
    else:
        u, odds = uniform(stream), rarer / (1.0 - rarer)
        k, mass = 0.0, math.exp(trials * math.log1p(-rarer))
        while u >= mass and mass > _NO_MASS and k < trials:
            u -= mass
            k += 1.0
            mass *= odds * (trials - k + 1.0) / k
    return k if p <= 0.5 else trials - k
