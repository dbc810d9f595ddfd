"""The tests themselves, on plain arrays. Each gives a statistic and a p-value."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pointsim._reference.arrays import ranges
from pointsim._spec.types import Floats, Ints

FEWEST = 20  # values in a test of a law
FEWEST_PAIRS = 200  # in a test of independence
MOST_ROWS = 8  # event types that get rows of their own
_TAILS = np.array([1e-4, 1e-3, 1e-2, 1e-1])
_POWER = 0.99
_FACTORS = np.array([1.02, 1.05, 1.12, 1.3, 2.0, 5.0])  # by which the rates of some runs may be out, either way


class Outcome(NamedTuple):
    """A row of the report. It gets `share` of the false-alarm rate; a check that cannot fail by chance has none."""

    test: str
    subject: str
    n: int
    statistic: float
    p_value: float
    detail: str = ""
    share: float = 1.0


def worst(outcomes: Sequence[Outcome], what: str) -> list[Outcome]:
    """Many tests as one row, by Bonferroni's inequality."""
    if len(outcomes) < 2:
        return list(outcomes)
    least = min(outcomes, key=lambda each: each.p_value)
    detail = "; ".join(filter(None, [f"worst of {len(outcomes):,} {what}", least.detail]))
    return [least._replace(p_value=min(least.p_value * len(outcomes), 1.0), detail=detail)]


def few(outcomes: Sequence[Outcome], what: str) -> list[Outcome]:
    return list(outcomes) if len(outcomes) <= MOST_ROWS else worst(outcomes, what)


def errors_to_see(threshold: float) -> float:
    """How many standard errors a two-sided test at this threshold catches 99 times in 100."""
    return float(special.ndtri(_POWER) - special.ndtri(threshold / 2))


def poisson(count: Any, compensator: Any, dispersion: float = 1.0) -> tuple[Any, Any]:
    """A count against its compensator, which is Poisson on the rescaled clock. The statistic is a z-score."""
    n, mean = np.asarray(count) / dispersion, np.maximum(compensator, 0) / dispersion
    tail = np.minimum(special.gammaincc(n + 1, mean), np.where(n > 0, special.gammainc(np.maximum(n, 1e-9), mean), 1))
    return (n - mean) / np.sqrt(np.maximum(mean, 1e-12)), np.minimum(2 * tail, 1)


def bias_to_see(compensator: Any, threshold: float) -> Any:
    """The relative error in a rate that `poisson` catches 99 times in 100, or infinity if even no event would pass.

    The square root of a count has the variance 1/4, and a rate that is too high is the harder to see.
    """
    with np.errstate(divide="ignore"):
        bias = (1 + errors_to_see(threshold) / 2 / np.sqrt(compensator)) ** 2 - 1
    return np.where(compensator > -np.log(threshold / 2), bias, np.inf)


def some_are_off(counts: Floats, compensators: Floats, dispersion: float = 1.0) -> tuple[int, float, float]:
    """Whether a share of the runs has rates that are out: the furthest run, its z-score, and a p-value.

    A run's likelihood ratio for rates times a factor has mean 1, however the run ends. So has the product over runs
    of a mixture of such ratios, and the mean of those products over a grid of shares and factors. By Markov's
    inequality, its inverse is a p-value.
    """
    n, mean, runs = counts / dispersion, np.maximum(compensators, 0) / dispersion, len(counts)
    shares, logs = np.geomspace(1 / runs, 0.5, 4)[:, None], []
    for factor in _FACTORS:
        high, low = (np.exp(np.minimum(n * np.log(f) - (f - 1) * mean, 500)) for f in (factor, 1 / factor))
        logs += [np.log1p(shares * (ratio - 1)).sum(axis=1) for ratio in (high, low)]
        logs.append(np.log((high + low) / 2 + 1e-300).sum(keepdims=True))
    evidence = np.concatenate(logs)
    z = 2 * (np.sqrt(n) - np.sqrt(mean))
    k = int(np.argmax(np.abs(z)))
    return k, float(z[k]), float(np.exp(min(np.log(len(evidence)) - special.logsumexp(evidence), 0)))


def uniformity(u: Floats, dispersion: float = 1.0, blur: float = 0.0) -> tuple[float, float]:
    """Kolmogorov and Smirnov's distance, with a p-value that also counts both tails, where that distance is blind.

    `blur` is how far rounding may have moved an exponential gap that `u` was made from.
    """
    n, u = len(u), np.sort(u)
    distance = float(np.abs(u - (np.arange(n) + 0.5) / n).max() + 0.5 / n)
    counts = np.append(np.searchsorted(u, _TAILS), n - np.searchsorted(u, 1 - _TAILS, "right"))
    expected, room = n * np.tile(_TAILS, 2), n * blur * np.append(np.ones(len(_TAILS)), _TAILS)
    tails = poisson(counts, np.clip(counts, expected - room, expected + room), dispersion)[1]
    p_value = 2 * min(special.kolmogorov(max(distance - blur, 0) * (n / dispersion) ** 0.5), len(tails) * tails.min())
    return distance, min(float(p_value), 1.0)


def uniformity_by_group(u: Floats, counts: Ints, blur: float = 0.0) -> tuple[Floats, Floats]:
    """Kolmogorov and Smirnov's test in each of many consecutive groups, none of them empty."""
    group, rank = ranges(0, counts)
    deviation = np.abs(u[np.lexsort((u, group))] - (rank + 0.5) / counts[group])
    distance = np.maximum.reduceat(deviation, np.cumsum(counts) - counts) + 0.5 / counts
    return distance, special.kolmogorov(np.maximum(distance - blur, 0) * np.sqrt(counts))


def independence(u: Floats, v: Floats, dispersion: float = 1.0) -> tuple[float, float]:
    """The correlation of two samples on (0, 1), with a p-value that also counts any pattern in a grid of them."""
    n, size = len(u), int(np.clip((len(u) / 50) ** 0.5, 2, 8))
    if not (u.std() > 0 and v.std() > 0):
        return 0.0, 1.0
    correlation = float(np.corrcoef(u, v)[0, 1])
    row, column = (np.clip((each * size).astype(np.int64), 0, size - 1) for each in (u, v))
    grid = np.bincount(row * size + column, minlength=size**2).reshape(size, size)
    expected = np.outer(grid.sum(axis=1), grid.sum(axis=0)) / n
    pearson = ((grid - expected) ** 2 / np.maximum(expected, 5)).sum() / dispersion
    p_value = 2 * min(
        2 * special.ndtr(-abs(correlation) * n**0.5 / dispersion), special.chdtrc((size - 1) ** 2, pearson)
    )
    return correlation, min(float(p_value), 1.0)


def same_law(a: Floats, b: Floats) -> tuple[float, float]:
    """The two-sample test of Kolmogorov and Smirnov. Ties only make it more cautious."""
    both = np.concatenate([a, b])
    first, second = (np.searchsorted(np.sort(each), both, "right") / len(each) for each in (a, b))
    distance = float(np.abs(first - second).max())
    return distance, float(special.kolmogorov(distance * (len(a) * len(b) / len(both)) ** 0.5))


class Estimate(NamedTuple):
    """Means, with the variance and third cumulant of each as an estimate."""

    mean: Floats
    variance: Floats
    third: Floats

    @classmethod
    def of(cls, sample: Floats, variance: Floats | None = None) -> "Estimate":
        """From runs by times by columns, with the true `variance` of one run if it is known.

        A sample understates its spread when rare large values are missing from it, so the variance is widened by what
        a few more runs like the column's most extreme would add.
        """
        n, mean = len(sample), sample.mean(axis=0)
        deviation = sample - mean
        spread = np.maximum((deviation**2).mean(axis=0), 0 if variance is None else variance)
        unseen = 4 * np.abs(deviation).max(axis=(0, 1)) / n
        return cls(mean, spread / n + unseen**2, (deviation**2 * deviation).mean(axis=0) / n**2)

    @classmethod
    def exactly(cls, mean: Floats) -> "Estimate":
        return cls(mean, 0 * mean, 0 * mean)

    def no_surer(self, many: "Estimate", ratio: float) -> "Estimate":
        """With at least the error that a larger sample would have, were it `ratio` times smaller.

        A few runs may all miss a rare outcome.
        """
        return self._replace(variance=np.maximum(self.variance, ratio * many.variance)) if ratio > 1 else self

    def against(self, other: "Estimate", margin: Any) -> tuple[Floats, Floats, Floats]:
        """The standard error of the difference, its z-score beyond the margin, and a p-value.

        The p-value is the larger of the plain one and that after a cubic correction for skewness.
        """
        error, difference = np.sqrt(self.variance + other.variance), self.mean - other.mean
        with np.errstate(all="ignore"):
            z = np.nan_to_num(np.sign(difference) * np.maximum(np.abs(difference) - margin, 0) / error)
            z, skew = np.clip(z, -1e6, 1e6), np.clip(np.nan_to_num((self.third - other.third) / error**3), -0.1, 0.1)
        corrected = z + skew * z**2 / 3 + skew**2 * z**3 / 27 + skew / 6
        return error, z, 2 * special.ndtr(-np.minimum(np.abs(z), np.abs(corrected)))
