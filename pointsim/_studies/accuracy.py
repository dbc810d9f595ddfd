"""The distance between a sampler's means and the true ones, with the Monte Carlo error kept apart from it."""

import math
from typing import NamedTuple

import numpy as np

from pointsim._spec.types import Floats

FEWEST_RUNS = 20  # with fewer, a standard error is itself unreliable
CLEAR = 3.0  # standard errors, beyond which an error is not noise


class Means(NamedTuple):
    """By column. An exact answer has infinitely many runs."""

    columns: list[str]
    mean: Floats
    spread: Floats
    runs: float
    source: str

    @classmethod
    def of(cls, columns: list[str], values: Floats, source: str) -> "Means":
        with np.errstate(all="ignore"):
            return cls(columns, values.mean(axis=0), values.std(axis=0), len(values), source)

    def joined(self, other: "Means | None") -> "Means":
        if other is None:
            return self
        share = other.runs / (self.runs + other.runs)
        with np.errstate(all="ignore"):
            shift = other.mean - self.mean
            variance = (1 - share) * self.spread**2 + share * other.spread**2 + share * (1 - share) * shift**2
        return self._replace(mean=self.mean + share * shift, spread=np.sqrt(variance), runs=self.runs + other.runs)


class Distance(NamedTuple):
    size: float
    se: float
    one_run: float  # the root mean square error of a single run


def distance(sample: Means, truth: Means) -> Distance:
    """The root mean square, over the columns, of the error in the mean as a share of the column's size.

    A column's size is its true mean, or its spread if that is larger. Noise adds to a square on average, so its
    expected part is taken off. `se` is the size of the noise, which bounds the standard error of the distance.
    """
    places = {name: place for place, name in enumerate(truth.columns)}
    ours = [place for place, name in enumerate(sample.columns) if name in places]
    theirs = [places[sample.columns[place]] for place in ours]
    mean, spread, true_mean, true_spread = (
        sample.mean[ours],
        sample.spread[ours],
        truth.mean[theirs],
        truth.spread[theirs],
    )
    scale = np.maximum(abs(true_mean), true_spread)
    scale = np.where(scale > 0, scale, np.maximum(abs(mean), spread))
    if not (kept := np.isfinite(scale) & (scale > 0)).any():
        return Distance(math.nan, math.nan, math.nan)

    def square(values: Floats) -> float:
        return float(np.mean((values[kept] / scale[kept]) ** 2))

    noise = square(spread) / (sample.runs - 1) + square(true_spread) / (truth.runs - 1)
    if np.ptp(np.append(spread[kept], 0)) > 0 and truth.runs == math.inf:  # a rare column may show no spread by chance
        noise = square(np.where(spread > 0, spread, true_spread)) / (sample.runs - 1)
    bias = max(square(mean - true_mean) - noise, 0.0)
    return Distance(math.sqrt(bias), math.sqrt(noise), math.sqrt(bias + square(spread)))
