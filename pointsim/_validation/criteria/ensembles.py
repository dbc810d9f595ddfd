"""Tests on the saved states of many runs: against an exact answer, or against another sampler."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from pointsim._analysis.conversions.additive import additive_columns
from pointsim._spec.types import Floats
from pointsim._validation.criteria.statistics import Estimate, Outcome, errors_to_see, same_law, uniformity, worst
from pointsim._validation.exact.moments import Law, Moments

FEWEST_RUNS = 100
EVEN_TIMES = 5  # after the start, at which states are always compared
MEANS_COLUMNS = ["column", "time", "observed", "expected", "se", "source"]
_UNSEEN_RUNS = 25  # that a sample may be expected to hold, and yet hold none
_MOST_LAWS, _MOST_PAIRED = 50, 10  # columns whose whole law is tested, alone and in pairs
_ROUNDING, _SOLVED = 1e-8, 1e-4  # the relative errors of an exact answer, and of a real variable


@dataclass(frozen=True, eq=False)
class Sample:
    """States after the start, by run, time and column. They are 0 after an early stop, and weighted if need be."""

    columns: list[str]
    times: Floats
    values: Floats
    weighted: bool
    source: str
    start: float = 0.0

    @classmethod
    def of(cls, result: Any, with_start: bool = False) -> "Sample":
        times, columns = np.asarray(result.save_at), list(result.columns)
        later = (times > result.process.start) | with_start
        values, kept = result.to_array()[:, later], columns
        if result.weighted:
            values, kept = values * np.exp(values[..., [columns.index("log_weight")]]), additive_columns(result.process)
        values = np.nan_to_num(values[..., [columns.index(name) for name in kept]], posinf=0, neginf=0)
        return cls(kept, times[later], values, result.weighted, result.sampler, result.process.start)

    def of_columns(self, columns: list[str]) -> Floats:
        places = {name: place for place, name in enumerate(self.columns)}
        return self.values[..., [places[name] for name in columns]]

    def spread(self) -> float:
        """A typical column's standard deviation over its size, each at its greatest."""
        sd, size = self.values.std(axis=0), np.abs(self.values.mean(axis=0))
        return _typical(sd.max(axis=0), (size if self.weighted else np.maximum(size, sd)).max(axis=0))


def _typical(error: Floats, scale: Floats) -> float:
    shown = (scale > 0) & (error > 100 * _ROUNDING * scale)
    return float(np.median(error[shown] / scale[shown])) if shown.any() else 0.0


class Agreement:
    """Means and variances of a sample, beside exact ones or another sample's.

    With a `tolerance`, a mean may be out by that share of its column's size so far, and a standard deviation by
    that share of its own. Only what lies beyond counts against the sample.
    """

    def __init__(self, sample: Sample, truth: Moments | Sample, tolerance: float = 0.0) -> None:
        self.sample, self.truth, self.source, self.tolerance = sample, truth, truth.source, tolerance
        known = set(truth.columns)
        self.columns = [name for name in sample.columns if name in known]
        values, variance = sample.of_columns(self.columns), None
        self.outcomes: list[Outcome] = []
        if isinstance(truth, Moments):
            places = [truth.columns.index(name) for name in self.columns]
            self.expected = Estimate.exactly(truth.mean[:, places])
            variance = None if truth.variance is None else Estimate.exactly(truth.variance[:, places])
        else:
            theirs = truth.of_columns(self.columns)
            self.expected, variance = Estimate.of(theirs), None if truth.weighted else _variance(theirs)
            if len(theirs) < len(values) and variance is not None:
                fewer = len(values) / len(theirs)
                self.expected = self.expected.no_surer(Estimate.of(values), fewer)
                variance = variance.no_surer(_variance(values), fewer)
        variance = None if sample.weighted else variance
        self.tests_variances = variance is not None
        self.observed = Estimate.of(values, None if variance is None or tolerance else variance.mean)
        sd = 0 if sample.weighted else values.std(axis=0) if variance is None else np.sqrt(variance.mean)
        self.scale = self._so_far(np.maximum(np.abs(self.expected.mean), sd))
        self._grain = np.where((values == np.rint(values)).all(axis=(0, 1)), _ROUNDING, _SOLVED) * self.scale
        self.error = self._test("means", self.observed, self.expected, tolerance * self.scale + self._grain)
        if variance is not None:
            margin = ((1 + tolerance) ** 2 - 1) * self._so_far(variance.mean)
            own = _variance(values)
            # A sample that lacks the rare large values has too small a variance, and understates its error in step.
            ratio = np.clip(variance.mean / np.maximum(own.mean, 1e-300), 1, 4)
            own = own._replace(variance=own.variance * ratio**2 + 2 * variance.mean**2 / len(values))
            rare = self._unseen_variance(values, variance.mean)
            error = self._test("variances", own, variance, margin + rare + self._grain**2)
            self._of_variances = variance.mean, error, rare
        if isinstance(truth, Sample) and not (tolerance or sample.weighted or truth.weighted):
            self._laws(values, theirs)

    def _unseen_variance(self, values: Floats, variance: Floats) -> Floats:
        """What the sample may lack by chance, if the variance comes from jumps that few runs make.

        In a column that never moved, the shift of the mean tells how large those jumps are.
        """
        span, shift = np.ptp(values, axis=(0, 1)), np.abs(self.observed.mean - self.expected.mean)
        jump = np.where((values == np.rint(values)).all(axis=(0, 1)), 1, np.minimum(np.sqrt(variance), 1))
        unmoved = np.where((span == 0) & (shift > self._grain), variance / np.maximum(shift, 1e-100), 0)
        return _UNSEEN_RUNS * np.maximum(jump * np.maximum(span, 1), unmoved**2) / len(values)

    def _so_far(self, sizes: Floats) -> Floats:
        """The greatest up to each time. Before the first even time little may have happened, so that one stands in."""
        elapsed, greatest = self.sample.times - self.sample.start, np.maximum.accumulate(sizes, axis=0)
        first = np.searchsorted(elapsed, 0.99 * elapsed[-1] / EVEN_TIMES) if self.tolerance else 0
        return np.maximum(greatest, greatest[first])

    def _test(self, test: str, observed: Estimate, expected: Estimate, margin: Floats) -> Floats:
        error, z, p_values = observed.against(expected, margin)
        if p_values.size:
            excess = np.abs(observed.mean - expected.mean) / np.maximum(margin + error, 1e-300)
            time, column = at = np.unravel_index(np.lexsort((-excess.ravel(), p_values.ravel()))[0], z.shape)
            subject = f"{self.columns[column]} at t = {self.sample.times[time]:.4g}"
            detail = f"worst of {z.size:,}; {observed.mean[at]:.5g} against {expected.mean[at]:.5g} from {self.source}"
            p_value = min(float(p_values[at]) * z.size, 1.0)
            self.outcomes.append(Outcome(test, subject, len(self.sample.values), float(z[at]) + 0.0, p_value, detail))
        return error

    def _laws(self, values: Floats, theirs: Floats) -> None:
        grain = 10 * self._grain[-1] + 1e-300  # so that a solver's error does not split an atom
        found = [
            Outcome("two-sample law", f"{name} at t = {self.sample.times[time]:.4g}", len(values), *tested, self.source)
            for column, name in enumerate(self.columns[:_MOST_LAWS])
            for time in _some_times(self.sample)
            for tested in [same_law(*(_snapped(each[:, time, column], grain[column]) for each in (values, theirs)))]
        ]
        self.outcomes += worst(found, "cases")

    def detectable(self, threshold: float) -> float:
        """The error in a typical column's mean that would be caught, as a share of its size."""
        if not self.error.size:
            return np.inf
        return self.tolerance + errors_to_see(threshold / self.error.size) * _typical(
            self.error.max(axis=0), self.scale[-1]
        )

    def detectable_in_spread(self, threshold: float) -> float:
        """The same for a typical column's standard deviation, where that is greatest. It is 0 if none varies."""
        variance, error, rare = self._of_variances
        at = variance.argmax(axis=0), np.arange(variance.shape[1])
        varies = variance[at] > self._grain[-1] ** 2
        if not varies.any():
            return 0.0
        share = (errors_to_see(threshold / error.size) * error[at] + rare[at])[varies] / variance[at][varies]
        return float(np.sqrt((1 + self.tolerance) ** 2 + np.median(share)) - 1)

    def largest_error(self) -> float:
        """Of the means, as a share of their size, with sampling error and all."""
        shown = self.scale > 0
        errors = np.abs(self.observed.mean - self.expected.mean)[shown] / self.scale[shown]
        return round(float(errors.max(initial=0.0)), 4)

    def table(self) -> pd.DataFrame:
        columns = [np.repeat(self.columns, len(self.sample.times)), np.tile(self.sample.times, len(self.columns))]
        columns += [each.T.ravel() for each in (self.observed.mean, self.expected.mean, self.error)]
        return pd.DataFrame(dict(zip(MEANS_COLUMNS, [*columns, self.source], strict=True)))


def _variance(values: Floats) -> Estimate:
    return Estimate.of((values - values.mean(axis=0)) ** 2 * len(values) / (len(values) - 1))


def _snapped(values: Floats, grain: float) -> Floats:
    return np.floor(values / grain + 1 / np.pi)


def _some_times(sample: Sample) -> list[int]:
    return sorted({0, len(sample.times) // 2, len(sample.times) - 1})


def joint_laws(ours: Sample, theirs: Sample) -> list[Outcome]:
    """Two exact samples, on what no one column at one time can show: how counts go together, and how each moves on."""
    names = [name for name in ours.columns if name in theirs.columns]
    a, b = ours.of_columns(names), theirs.of_columns(names)
    whole = np.flatnonzero(np.all([(each == np.rint(each)).all(axis=(0, 1)) for each in (a, b)], axis=0))
    found = [
        Outcome("joint law", f"{subject} t = {ours.times[k]:.4g}", len(a), *same_law(own, other), theirs.source)
        for k in _some_times(ours)
        for (subject, own), (_, other) in zip(*(_combined(each, k, names, whole) for each in (a, b)), strict=True)
    ]
    return worst(found, "cases")


def _combined(values: Floats, time: int, names: list[str], columns: Any) -> Iterator[tuple[str, Floats]]:
    now = values[:, time]
    for i in columns[:_MOST_LAWS] if time else ():
        yield f"the step of {names[i]} up to", now[:, i] - values[:, time - 1, i]
    for i, j in combinations(columns[:_MOST_PAIRED], 2):
        yield f"{names[i]} + {names[j]} at", now[:, i] + now[:, j]
        yield f"{names[i]} - {names[j]} at", now[:, i] - now[:, j]
    if len(columns) > 2:
        yield "the sum of the counts at", now[:, columns].sum(axis=1)


def against_law(sample: Sample, law: Law, rng: np.random.Generator) -> list[Outcome]:
    """The law of each column, and of all together, against the master equation."""
    values, found = sample.of_columns(law.columns), []
    directions = dict(zip(law.columns[:_MOST_LAWS], np.eye(len(law.columns)), strict=False))
    if len(law.columns) > 1:
        directions["the whole state"] = rng.random(len(law.columns))
    for name, direction in directions.items():
        order = np.argsort(keys := law.states @ direction)
        keys, near = keys[order], 1e-11 * (np.abs(keys).max() + 1)
        for time in _some_times(sample):
            sums, seen = np.append(0, np.cumsum(law.probabilities[time, order])), values[:, time] @ direction
            low, high = sums[np.searchsorted(keys, seen - near)], sums[np.searchsorted(keys, seen + near)]
            u, subject = low + rng.random(len(seen)) * (high - low), f"{name} at t = {sample.times[time]:.4g}"
            found.append(Outcome("master equation", subject, len(u), *uniformity(u)))
    return worst(found, "cases")
