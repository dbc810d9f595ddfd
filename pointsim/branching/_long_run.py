"""Estimates from the time average of a particle system: the growth rate and the left eigenmeasure.

A plain time average of N particles is off by order 1 / N, and weighting it by each run's whole history leaves one run
with all the weight. So each time is weighted by the growth of its run over the last `lag` only. The bias left is
of order 1 / N times what the process still remembers after `lag`.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pointsim._analysis.conversions.individuals import as_individuals
from pointsim._errors import InputError, PointsimWarning
from pointsim._results.result import Result
from pointsim._spec import fields
from pointsim._spec.types import Floats, Ints
from pointsim.branching._running import Model, check_weights, grids, observed, provenance, scaled

_POINTS = 200  # the fewest save times in a run, unless `save_at` is given
_SNAPSHOTS = 40  # the same, where each keeps every particle
_TAME = 0.5  # a variance of the log weights that costs little precision
_WILD = 2.0  # and one at which a mean of the weights is mostly made of rare large ones
_CLEAR = 3.0  # standard errors by which doubling the lag must move an estimate to be worth it
_DRIFT = 4.5  # standard errors between the early and the late average that show the start is not forgotten


@dataclass(frozen=True)
class Estimate:
    """A long-run quantity, as `growth_rate` and `eigenmeasure` return it.

    Attributes:
        value, se: The estimate, and its standard error across runs.
        resamplings, selections: The interactions that it took, in one run and one unit of time.
        lag: How far back the weights looked.
        seed: The seed of the runs.
    """

    value: float
    se: float
    resamplings: float
    selections: float
    lag: float
    seed: int

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        digits = max(0, 1 - math.floor(math.log10(self.se))) if self.se > 0 else 6
        return f"{self.value:.{digits}f} +- {self.se:.{digits}f}"


class _Average(NamedTuple):
    """Weighted means, with each run's share of their errors, and of the weight."""

    value: Floats
    errors: Floats
    weights: Floats

    @property
    def se(self) -> Floats:
        runs = len(self.errors)
        return np.sqrt(np.sum(self.errors**2, axis=0) * (runs / (runs - 1) if runs > 1 else math.nan))

    def differs_from(self, other: "_Average", standard_errors: float) -> bool:
        gap = _Average(self.value - other.value, self.errors - other.errors, self.weights)
        scale = np.abs(self.value).max()
        size = np.abs(gap.value)
        return bool(np.any((size > standard_errors * gap.se) & (size > self.se / 2) & (size > 1e-9 * scale)))


class _Series:
    """The runs of a result after their burn-in."""

    def __init__(self, result: Result, column: str | None, burn_in: float | None) -> None:
        self.result, times = result, np.asarray(result.save_at)
        steps = np.diff(times)
        if len(steps) < 2 or not np.allclose(steps, steps[0], rtol=1e-6, atol=0):
            raise InputError("A long-run estimate needs three or more evenly spaced save times.")
        self.step = float(steps.mean())
        elapsed = times - result.process.start
        burn_in = elapsed[-1] / 2 if burn_in is None else fields.number(burn_in, "burn_in")
        self.first = int(np.searchsorted(elapsed, burn_in - 1e-6 * self.step))
        if burn_in < 0 or self.first >= len(steps):
            raise InputError(f"burn_in must lie between 0 and {elapsed[-2]:g}, not {burn_in:g}.")
        log_weight, self.size, self.totals = grids(result, column)
        self.is_weighted = bool(log_weight.any())
        with np.errstate(divide="ignore"):
            self.log_mass = log_weight + np.log(self.size)
        if not self.size[:, self.first + 1].any():
            raise InputError(
                "Every run died out before the burn-in ended. Use more particles, or an n_min of 2 or more."
            )

    def growth(self, first: int, stop: int, lag: int) -> Floats:
        """The logarithm of each run's growth over the `lag` steps up to each time: -inf if it has died out."""
        now, before = self.log_mass[:, first:stop], self.log_mass[:, first - lag : stop - lag]
        return np.subtract(now, before, out=np.full(now.shape, -np.inf), where=np.isfinite(now))

    def _mean(self, values: Floats, lag: int, part: slice = slice(None)) -> _Average:
        weights = scaled(self.growth(self.first, self.first + values.shape[1], lag)[:, part])[0]
        weights /= weights.sum() or 1.0
        sums, shares = np.einsum("rt,rtk->rk", weights, values[:, part]), weights.sum(axis=1)
        return _Average(sums.sum(axis=0), sums - shares[:, None] * sums.sum(axis=0), shares)

    def _variance(self, lag: int) -> float:
        growth = self.growth(max(self.first, lag), self.size.shape[1], lag)
        return float(growth[np.isfinite(growth)].var())

    def _tame_lag(self) -> int:
        """The longest lag whose weights cost little. In plain branching they are sizes, and a longer one is better."""
        lag = self.first
        while self.is_weighted and lag > 1 and self._variance(lag) > _TAME:
            lag //= 2
        return lag

    def average(self, values: Floats, lag: float | None) -> tuple[_Average, int]:
        """The long-run mean of `values` (by run, time from the burn-in, and quantity), and the lag in steps."""
        if lag is None:
            steps = self._tame_lag()
            while steps < self.first and self._mean(values, steps).differs_from(self._mean(values, steps // 2), _CLEAR):
                steps = min(2 * steps, self.first)
        elif 0 <= fields.number(lag, "lag") / self.step < self.first + 0.5:
            steps = round(lag / self.step)
        else:
            raise InputError(f"lag must lie between 0 and the burn-in, {self.first * self.step:g}, not {lag:g}.")
        average, half = self._mean(values, steps), values.shape[1] // 2
        check_weights(average.weights)
        if self._variance(1) > _WILD:
            message = "The weights change so much between save times that the estimate is biased. Save more often."
            warnings.warn(message, PointsimWarning, stacklevel=3)
        halves = [self._mean(values, steps, part) for part in (slice(half), slice(half, None))] if half else []
        if halves and len(values) >= 10 and halves[0].differs_from(halves[1], _DRIFT):
            message = "The estimate still drifts after the burn-in, so it is biased by the start. Use a later until."
            warnings.warn(message, PointsimWarning, stacklevel=3)
        return average, steps

    def per_particle(self, totals: Floats) -> Floats:
        return totals[:, self.first :] / np.maximum(self.size[:, self.first :, None], 1)

    def estimate(self, value: float, se: float, lag: int) -> Estimate:
        return Estimate(float(value), float(se), lag=lag * self.step, **provenance(self.result))


def growth_rate(
    process: Model | Result, *, burn_in: float | None = None, lag: float | None = None, **options: Any
) -> Estimate:
    """The exponential rate at which the mean size grows in the long run.

    Args:
        process: A branching `Process`, what `load` takes, or a finished `Result`.
        burn_in: The time that is left out at the start of each run: by default, half of it.
        lag: How far back the weights look. By default it is as far as costs little precision, and further while that
            still moves the estimate. 0 gives the plain time average.
        **options: Any argument of `simulate`. The default is 100 runs of `moran`, held at the initial size.

    Returns:
        An `Estimate`. A warning says if it still drifts.

    Raises:
        InputError: If `burn_in` or `lag` does not fit the run, or the save times are not evenly spaced.
        Unsupported: If the process is no branching process.

    >>> rate = ps.branching.growth_rate("branching_chain", parameters={"N": 100}, until=10, seed=1)
    >>> bool(abs(rate.value - 1.45262) < 4 * rate.se)
    True
    """
    series = _Series(observed(process, options, points=_POINTS)[0], None, burn_in)
    factors, log_scale = scaled(series.growth(series.first + 1, series.size.shape[1], 1))
    average, steps = series.average(factors[:, :, None], lag)
    rate = (math.log(average.value[0]) + log_scale) / series.step
    return series.estimate(float(rate), average.se[0] / average.value[0] / series.step, steps)


def eigenmeasure(
    process: Model | Result, *, f: str, burn_in: float | None = None, lag: float | None = None, **options: Any
) -> Estimate:
    """The mean of `f` under the left eigenmeasure: over the particles, in the long run.

    Args:
        process, burn_in, lag, **options: As in `growth_rate`.
        f: An expression of `self`, or the name of a count or of an output that is a sum over the particles.

    Returns:
        An `Estimate`.

    Raises:
        InputError: If `f` is not a sum over the particles, and as in `growth_rate`.

    >>> nu = ps.branching.eigenmeasure("branching_chain", f="total_x", parameters={"N": 100}, until=10, seed=1)
    >>> bool(abs(nu.value - 1.45262) < 4 * nu.se)
    True
    """
    series = _Series(*observed(process, options, f, points=_POINTS), burn_in)
    average, steps = series.average(series.per_particle(series.totals[:, :, None]), lag)
    return series.estimate(average.value[0], average.se[0], steps)


def profile(
    process: Model | Result,
    *,
    trait: str | None = None,
    bins: Any = None,
    burn_in: float | None = None,
    lag: float | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The long-run law of one trait among the particles: the left eigenmeasure.

    Args:
        process, burn_in, lag, **options: As in `growth_rate`. A finished result needs `snapshots=True`.
        trait: Its name, or "age": by default, the first trait.
        bins: A number of bins, or their edges. A float trait has 20 by default.

    Returns:
        A DataFrame with `estimate` and `se`. A row is the probability of one value, or with bins the density on an
        interval. `attrs` has the other fields of an `Estimate`.

    Raises:
        InputError: If the trait is unknown or the bins are wrong, and as in `growth_rate`.

    >>> law = ps.branching.profile("branching_chain", trait="x", until=10, seed=1)
    >>> print(round(law["estimate"].sum(), 6))
    1.0
    """
    result = observed(process, options, points=_SNAPSHOTS, snapshots=True)[0]
    series, table = _Series(result, None, burn_in), result.snapshots
    population = as_individuals(result.process).process._structure.population
    assert population is not None
    trait = fields.one_of(
        next(iter(population.traits), "age") if trait is None else trait, "trait", [*population.traits, "age"]
    )
    table = table[table["time"] >= result.save_at[series.first]]
    values = table["time"] - table["birth"] if trait == "age" else table[trait]
    cells, index, widths = _cells(values, 20 if bins is None and values.dtype.kind == "f" else bins)
    totals = np.zeros((*series.size.shape, len(index) + 1))  # the last takes those outside every bin
    np.add.at(
        totals, (result.runs.index.get_indexer(table["run"]), np.searchsorted(result.save_at, table["time"]), cells), 1
    )
    average, steps = series.average(series.per_particle(totals[:, :, :-1]), lag)
    found = pd.DataFrame({"estimate": average.value / widths, "se": average.se / widths}, index=index.rename(trait))
    quantity = "density" if isinstance(index, pd.IntervalIndex) else "probability"
    found.attrs = {"quantity": quantity, "lag": steps * series.step, **provenance(result)}
    return found


def _cells(values: pd.Series, bins: Any) -> tuple[Ints, pd.Index, Floats]:
    """Each value's row (-1 for none), the rows' labels, and their widths."""
    if bins is None:
        labelled = pd.Categorical(values)
        return labelled.codes, labelled.categories, np.ones(len(labelled.categories))
    try:
        edges = np.histogram_bin_edges(values.to_numpy(dtype=float), bins)
    except (TypeError, ValueError):
        edges = np.zeros(0)
    if len(edges) < 2 or not (np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
        raise InputError("bins must be a positive whole number or finite, increasing edges, for a numeric trait.")
    cells = np.searchsorted(edges[:-1], values, side="right") - 1
    return np.where(values > edges[-1], -1, cells), pd.IntervalIndex.from_breaks(edges, closed="left"), np.diff(edges)
