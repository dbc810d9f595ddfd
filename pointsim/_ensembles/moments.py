"""Means, variances and histograms of a block of runs, and how those of two blocks combine."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pointsim._errors import SimulationError
from pointsim._results.result import Result
from pointsim._spec.types import Floats, Ints

_LARGEST_LOG_WEIGHT = 300.0  # the square of a weighted state must fit in a float


class Moments(NamedTuple):
    """By time and column: how many runs have a value, their sum, and their summed squares about their mean."""

    number: Ints
    total: Floats
    squares: Floats
    histograms: Mapping[str, Ints]

    @property
    def mean(self) -> Floats:
        return self.total / np.maximum(self.number, 1)

    def merged(self, other: "Moments") -> "Moments":
        """The pairwise update of Chan, Golub and LeVeque, which never subtracts one large square from another."""
        number = self.number + other.number
        with np.errstate(invalid="ignore", over="ignore"):
            between = (self.mean - other.mean) ** 2 * self.number * (other.number / np.maximum(number, 1))
            sums = self.total + other.total, self.squares + other.squares + between
        return Moments(number, *sums, {name: each + other.histograms[name] for name, each in self.histograms.items()})


def _histogram(values: Floats, edges: Floats) -> Ints:
    """Runs by time and bin. The first and last bins hold what lies outside the edges."""
    times, bins = values.shape[1], len(edges) + 1
    cells = np.searchsorted(edges, values, "right") + bins * np.arange(times)
    return np.bincount(cells[~np.isnan(values)], minlength=times * bins).reshape(times, bins)


@dataclass(frozen=True)
class Reducer:
    """Turns a result into `Moments`, where it was run. A weighted result gets one more column: the weight itself."""

    edges: Mapping[str, Floats]
    additive: list[str]  # of a weighted result, the columns that are kept
    keeps_values: bool = False  # for quantiles

    def _weighted(self, result: Result) -> Floats:
        states, places = result.to_array(), {name: place for place, name in enumerate(result.columns)}
        log_weight = states[:, :, [places["log_weight"]]]
        if (log_weight > _LARGEST_LOG_WEIGHT).any():
            raise SimulationError(
                f"The weights of {result.sampler} come too near the end of the range of a float. Use a shorter "
                "time, or the estimators of pointsim.branching, which work with logarithms."
            )
        kept = states[:, :, [places[name] for name in self.additive]]
        return np.concatenate([kept, np.ones_like(log_weight)], axis=2) * np.exp(log_weight)

    def __call__(self, result: Result) -> tuple[Moments, dict[str, str], Floats]:
        values = np.ascontiguousarray(self._weighted(result) if result.weighted else result.to_array())
        columns = self.additive if result.weighted else result.columns
        histograms = {name: _histogram(values[:, :, columns.index(name)], each) for name, each in self.edges.items()}
        with np.errstate(invalid="ignore", over="ignore"):
            total, number = values.sum(axis=0), np.full(values.shape[1:], len(values))
            missing = np.isnan(values) if np.isnan(total).any() else None
            if missing is not None:
                total, number = np.nansum(values, axis=0), number - missing.sum(axis=0)
            deviations = values - total / np.maximum(number, 1)
            if missing is not None:
                deviations[missing] = 0.0
            squares = np.square(deviations, out=deviations).sum(axis=0)
        return (
            Moments(number, total, squares, histograms),
            result.versions,
            values[: None if self.keeps_values else 0].transpose(1, 2, 0).copy(),
        )
