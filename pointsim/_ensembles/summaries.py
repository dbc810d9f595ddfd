"""`summarize`: means, variances and histograms of an ensemble too large to keep."""

import html
import math
import warnings
from collections.abc import Mapping
from contextlib import closing
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pointsim._ensembles.arguments import Arguments
from pointsim._ensembles.moments import Moments, Reducer
from pointsim._ensembles.quantiles import Sketch
from pointsim._errors import InputError, PointsimWarning, suggest
from pointsim._limits import check
from pointsim._run.executors import PIECES, Work, cut, gather
from pointsim._run.job import KEPT, RunArguments, resolve_rows
from pointsim._run.lane_worker import WIDTH
from pointsim._run.local import columns_of
from pointsim._spec import fields
from pointsim._spec.process import Process
from pointsim._spec.types import Floats

_BLOCK = 2**20  # numbers in the states of one block of runs. Changing it changes the last digits of a variance
_AHEAD = 2**24  # numbers in the moments of the blocks that are out at once
_MOST_AHEAD = 1024
_FEW_RUNS = 20  # fewer effective runs than this give a standard error that is itself unreliable


class Summary:
    """Statistics of the states over the runs, at each save time. A run that stops early counts until it stops.

    Attributes:
        process, sampler, weighted, seed, versions: As in a `Result`.
        run_count: The number of runs.
    """

    def __init__(
        self,
        resolved: RunArguments,
        runs: int,
        moments: Moments,
        columns: list[str],
        edges: Mapping[str, Floats],
        versions: dict[str, str],
        quantiles: Mapping[float, Floats] | None = None,
    ) -> None:
        self.process, self.sampler, self.seed = resolved.process, str(resolved.sampler), resolved.seed
        self.run_count, self.weighted, self.versions = runs, resolved.sampler.weighted, versions
        self._moments, self._columns, self._edges = moments, columns, edges
        self._quantiles = dict(quantiles or {})
        self._times = pd.Index(resolved.save_at, name="time")

    def _frame(self, values: Any) -> pd.DataFrame:
        return pd.DataFrame(values[:, : len(self._columns)], self._times, self._columns, copy=True)

    @property
    def count(self) -> pd.DataFrame:
        """How many runs have a value at each time."""
        return self._frame(self._moments.number)

    @property
    def mean(self) -> pd.DataFrame:
        """The mean. For a weighted sampler it is that of weight times state, which estimates the process's own."""
        return self._frame(np.where(self._moments.number > 0, self._moments.mean, np.nan))

    @property
    def _spread(self) -> pd.DataFrame:
        number = self._moments.number
        return self._frame(self._moments.squares / np.where(number > 1, number - 1, np.nan))

    @property
    def variance(self) -> pd.DataFrame:
        """The variance between runs, with the divisor n - 1."""
        if self.weighted:
            raise InputError(_only_means(self.sampler, "variance"))
        return self._spread

    @property
    def se(self) -> pd.DataFrame:
        """The standard error of `mean`."""
        return (self._spread / self.count) ** 0.5

    @property
    def table(self) -> pd.DataFrame:
        """Indexed by (time, column): count, mean, se and, unless the sampler is weighted, variance and quantiles."""
        names = ["count", "mean", "se", *["variance"] * (not self.weighted)]
        index = pd.MultiIndex.from_product([self._times, self._columns], names=["time", "column"])
        columns = {name: getattr(self, name).to_numpy().ravel() for name in names}
        return pd.DataFrame(columns | {f"{100 * q:g}%": each.ravel() for q, each in self._quantiles.items()}, index)

    def quantile(self, q: float) -> pd.DataFrame:
        """One of the quantiles that were asked for, by time.

        Args:
            q: One of the shares that `quantiles` had.
        """
        if q not in self._quantiles:
            raise InputError(f"The quantile {q!r} was not asked for. Pass quantiles=[{q!r}] to summarize.")
        return self._frame(self._quantiles[q])

    @property
    def quantiles(self) -> pd.DataFrame:
        """All that were asked for, indexed by (quantile, time)."""
        if not self._quantiles:
            raise InputError("No quantiles were asked for. Pass quantiles=[0.05, 0.5, 0.95] to summarize.")
        return pd.concat({q: self.quantile(q) for q in self._quantiles}, names=["quantile"])

    def histogram(self, column: str) -> pd.DataFrame:
        """The number of runs by time and bin. Bins are closed on the left, and two more hold what lies outside.

        Args:
            column: One of the names that `histograms` had.
        """
        if column not in self._edges:
            raise InputError(f"No histogram of '{column}' was asked for. Pass histograms={{'{column}': edges}}.")
        bins = pd.IntervalIndex.from_breaks([-np.inf, *self._edges[column], np.inf], closed="left", name=column)
        return pd.DataFrame(self._moments.histograms[column], self._times, bins, copy=True)

    def _heading(self) -> str:
        return f"Means of {self.run_count:,} runs of {self.process.name} by {self.sampler}, seed {self.seed}."

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.mean.to_string(max_rows=10, max_cols=10)}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._heading())}</p>{self.mean.to_html(max_rows=10, max_cols=20)}"


def _only_means(sampler: object, what: str) -> str:
    return f"{sampler} is weighted: it estimates means, not the {what} of the process. Use an unweighted sampler."


def _edges(histograms: Mapping[str, ArrayLike], columns: list[str]) -> dict[str, Floats]:
    found = {}
    for name, given in fields.table(histograms, "histograms").items():
        if name not in columns:
            raise InputError(f"histograms: the states have no column '{name}'.{suggest(name, columns)}")
        found[name] = edges = fields.numbers(given, f"The bin edges of {name}")
        if not (len(edges) and np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
            raise InputError(f"The bin edges of {name} must be finite numbers that increase.")
    return found


def _shares(quantiles: Any) -> Floats:
    shares = np.unique(fields.numbers([] if quantiles is None else quantiles, "quantiles", (0, 1)))
    if ((shares < 0) | (shares > 1)).any():
        raise InputError(f"quantiles must lie from 0 to 1, not {quantiles!r}.")
    return shares


def _warn_of_few_runs(moments: Moments, runs: int) -> None:
    """By Kish's formula, on the last column, which holds the weights."""
    number, total, squares = (each[:, -1] for each in moments[:3])
    with np.errstate(invalid="ignore", divide="ignore"):
        effective = np.nanmin(total**2 / (squares + total**2 / number), initial=np.inf)
    if effective < min(_FEW_RUNS, runs / 4):
        message = f"About {effective:.0f} of the {runs} runs carry the weight, so the standard error is unreliable."
        warnings.warn(message, PointsimWarning, stacklevel=3)


def summarize(
    process: Process | str | PathLike[str],
    *,
    runs: int | None = None,
    histograms: Mapping[str, ArrayLike] | None = None,
    quantiles: ArrayLike | None = None,
    **options: Any,
) -> Summary:
    """Simulate, and keep only statistics of the states. Memory does not grow with the number of runs.

    The runs are those that `simulate` would make, and the result is the same on any number of threads or workers.

    Args:
        process: A `Process`, or what `load` takes.
        runs: How many. With `per_run`, there is one for each row.
        histograms: Bin edges, by the name of a column of the states.
        quantiles: Shares from 0 to 1. They are exact up to 4,096 runs of a small model. Beyond that, the rank of
            each is typically within a thousandth of the runs.
        **options: Any other argument of `simulate`, bar those that keep events, individuals or runs.

    Returns:
        A `Summary`, with `mean`, `se`, `variance`, `quantiles`, `histogram` and `table`.

    Raises:
        InputError: As `simulate` does, and if a weighted sampler is asked for more than means.

    >>> summary = ps.summarize("sir", runs=10_000, seed=1, save_at=[50], quantiles=[0.05, 0.95])
    >>> list(summary.table.columns)
    ['count', 'mean', 'se', 'variance', '5%', '95%']
    """
    for name in options.keys() & {*KEPT, "resumable"}:
        raise InputError(f"summarize keeps no run, so it takes no '{name}'.")
    if runs is None and options.get("per_run") is None:
        raise InputError("summarize needs runs, or per_run.")
    given = Arguments.of("summarize", 1 if runs is None else runs, {**options, "keep_population": "none"})
    resolved, runs = resolve_rows(process, given.runs, given.first_run, **given.model)
    given, shares = given._replace(runs=runs), _shares(quantiles)
    columns, times = columns_of(given.job(resolved, 1)), len(resolved.save_at)
    edges, additive = _edges({} if histograms is None else histograms, columns), []
    if resolved.sampler.weighted:
        from pointsim._analysis.conversions.additive import additive_columns

        if edges or len(shares):
            raise InputError(_only_means(resolved.sampler, "histogram" if edges else "quantiles"))
        additive = [name for name in columns if name in additive_columns(resolved.process)]
    numbers = times * (3 * len(columns) + sum(len(each) + 1 for each in edges.values()))
    check("output_size", 8 * numbers, f"The summary takes {8e-9 * numbers:.3g} GB")

    # Sums of floats depend on their grouping, so the blocks are set by the problem alone and merged in order.
    size = math.ceil(given.runs / PIECES)
    size = WIDTH * math.ceil(max(size, min(given.runs / 16, 512)) / WIDTH) if resolved.sampler.in_lanes else size
    size = max(min(size, _BLOCK // max(times * len(columns), 16)), 1)
    threads = min(given.threads, math.ceil(given.runs / size))
    arguments = {**resolved.settled, **given.kept, "workers": given.threads_for_each(threads)}
    work = Work(resolved.process, [arguments], Reducer(edges, additive, bool(len(shares))), given.timeout)
    sketch, numbers = Sketch(times, len(columns)), numbers + bool(len(shares)) * size * times * len(columns)
    pieces, ahead = cut(given.first_run, given.runs, size), max(min(_AHEAD // (numbers or 1), _MOST_AHEAD), threads + 1)
    blocks = gather(
        given.executor, work, pieces, runs=given.runs, progress=given.progress, threads=threads, ahead=ahead
    )
    with closing(blocks):
        _, (moments, versions, values) = next(blocks)
        sketch.add(values)
        for _, (block, _, values) in blocks:
            moments = moments.merged(block)
            sketch.add(values)
    found = dict(zip(shares.tolist(), sketch.quantiles(shares), strict=True)) if len(shares) else {}
    if resolved.sampler.weighted:
        _warn_of_few_runs(moments, given.runs)
    return Summary(
        resolved, given.runs, moments, additive if resolved.sampler.weighted else columns, edges, versions, found
    )
