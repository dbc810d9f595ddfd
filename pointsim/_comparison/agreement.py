"""`Consistency`: what `consistency` found."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pointsim import plotting
from pointsim._errors import InputError, suggest
from pointsim._reports.report import Report
from pointsim._reports.sheets import Cell, Sheet, duration, number
from pointsim._reports.text import percent
from pointsim._spec.process import Process
from pointsim._spec.types import Floats
from pointsim.plotting._axes import axes, in_seconds, legend, plain

_CAPTION = (
    "its histograms; unless a sampler is weighted, the p-p plot, which stays in the band if the laws are the same; and "
    "if the step was halved, the error in the mean, with bars of two standard errors."
)
_MOST_ROWS = 30  # outcomes printed
_MOST_FIGURES = 6  # outcomes drawn in the page
_BINS = 50
_PANEL = 4.0  # inches


@dataclass(repr=False, eq=False, kw_only=True)
class Consistency(Report):
    """How the outcomes of the sampler `macro` differ from those of `micro`.

    `table` has a row for each outcome: both means and standard deviations, the `difference` of the means (macro less
    micro) with its `se`, the largest `distance` between the distribution functions, a `p_value`, and
    whether it `passed`. `halving` has the same for each step, with its cost. `samples.loc["micro"]` and
    `samples.loc["macro"]` hold the outcomes of every run.
    """

    process: Process
    micro: str
    macro: str
    table: pd.DataFrame
    halving: pd.DataFrame
    samples: pd.DataFrame
    weighted: bool
    level: float
    seed: int
    versions: dict[str, str]

    @property
    def passed(self) -> bool:
        """Whether no outcome tells the two samplers apart."""
        return bool(self.table["passed"].all())

    def plot(self, outcome: str | None = None, *, ax: Axes | None = None) -> Axes:
        """The p-p plot of an outcome.

        Args:
            outcome: Its name: by default, the one on which the samplers agree least.
            ax: Axes to draw on: by default, new ones.
        """
        outcome = self._outcome(outcome)
        if self.weighted:
            raise InputError("A weighted sampler's runs estimate means, so their law is not that of the process.")
        coverage = 1 - self.level / len(self.table)
        ax = plotting.pp(*self._values(outcome), labels=(self.micro, self.macro), coverage=coverage, ax=ax)
        ax.set_title(plain(outcome))
        return ax

    def plot_distributions(self, outcome: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Both samplers' histograms of an outcome.

        Args:
            outcome: Its name: by default, the one on which the samplers agree least.
            ax: Axes to draw on: by default, new ones.
        """
        outcome = self._outcome(outcome)
        samples = self._values(outcome)
        edges, ax = _edges(np.concatenate(samples)), axes(ax)
        styles: list[dict[str, Any]] = [{"fill": True, "alpha": 0.45}, {"linewidth": 1.3}]
        shares = [np.histogram(values, edges)[0] / len(values) for values in samples]
        for name, share, style in zip((self.micro, self.macro), shares, styles, strict=True):
            ax.stairs(share, edges, label=plain(name), **style)
        if np.max(shares) > 0.5:  # as when most epidemics die out at once, which would flatten the rest
            ax.set_yscale("log")
        ax.set(xlabel=plain(outcome), ylabel="share of runs")
        legend(ax)
        return ax

    def plot_halving(self, outcome: str | None = None, *, ax: Axes | None = None) -> Axes:
        """The error in the mean of an outcome against the time per run, as the step is halved.

        Args:
            outcome: Its name: by default, the one on which the samplers agree least.
            ax: Axes to draw on: by default, new ones.
        """
        outcome = self._outcome(outcome)
        rows = self.halving.xs(outcome, level="outcome")
        costs = rows.rename(columns={"seconds_per_run": "seconds", "difference": "error"}).reset_index(drop=True)
        ax = plotting.error_by_cost(costs.assign(sampler=""), ax=ax)
        for name, seconds, error in zip(rows.index, costs["seconds"], costs["error"].abs(), strict=True):
            ax.annotate(plain(_options(name)), (seconds, error), (4, 4), textcoords="offset points", fontsize="small")
        least, most = costs["seconds"].min(), costs["seconds"].max()
        ax.set_xlim(least / 1.3, 1.6 * most * (most / least) ** 0.3)  # with room for the last label
        in_seconds(ax.xaxis)
        ax.set(xlabel="time per run", ylabel=plain(f"error in the mean of {outcome}"))
        return ax

    def _worst(self, count: int) -> list[str]:
        """The outcomes with the least agreement, in their own order."""
        empty = self.table["difference"].isna() & self.table["passed"]
        worst = self.table["p_value"].mask(empty, np.inf).fillna(np.inf).nsmallest(count).index
        return [name for name in self.table.index if name in worst]

    def _outcome(self, name: str | None) -> str:
        if name is not None and name not in self.table.index:
            raise InputError(f"Unknown outcome '{name}'.{suggest(name, self.table.index)}")
        return self._worst(1)[0] if name is None else name

    def _values(self, outcome: str) -> tuple[Floats, Floats]:
        micro, macro = (self.samples.loc[side, outcome].to_numpy() for side in ("micro", "macro"))
        if not (np.isfinite(micro).any() and np.isfinite(macro).any()):
            raise InputError(f"The outcome '{outcome}' has no finite value to plot.")
        return micro[np.isfinite(micro)], macro[np.isfinite(macro)]

    def _title(self) -> str:
        return f"{self.process.name}: {self.macro} (macro) against {self.micro} (micro)"

    def _summary(self) -> str:
        failed, runs = (~self.table["passed"]).sum(), len(self.samples) // 2
        finding = f"Not consistent in {failed} of {len(self.table)} outcomes" if failed else "Consistent"
        scope = " Only weighted means are compared." if self.weighted else ""
        return f"{finding}, over {runs:,} runs each, at a false-alarm rate of {percent(self.level)}.{scope}"

    def _sheets(self) -> list[Sheet]:
        shown, tests = self._worst(_MOST_ROWS), ["difference", "distance", "p", ""]
        title = f"The {len(shown)} outcomes that agree least" if len(shown) < len(self.table) else ""
        rows = [
            [row.Index, _spread(row.micro_mean, row.micro_sd), _spread(row.macro_mean, row.macro_sd), *_tests(row)]
            for row in self.table.loc[shown].itertuples()
        ]
        sheets = [Sheet(["outcome", "micro (sd)", "macro (sd)", *tests], rows, 1, title)]
        if len(self.halving) > len(self.table):
            rows = [
                [name, _options(row.Index), duration(row.seconds_per_run), *_tests(row)]
                for name in self._worst(_MOST_FIGURES)
                for row in self.halving.xs(name, level="outcome").itertuples()
            ]
            sheets.append(Sheet(["outcome", "macro", "per run", *tests], rows, 2, "Halving"))
        return sheets

    def _row(self, outcome: str) -> Figure:
        plots = [self.plot_distributions, *[self.plot] * (not self.weighted)]
        plots += [self.plot_halving] * (len(self.halving) > len(self.table))
        figure = Figure((_PANEL * len(plots), _PANEL), layout="constrained")
        for plot, ax in zip(plots, figure.subplots(1, len(plots), squeeze=False)[0], strict=True):
            plot(outcome, ax=ax)
        return figure

    def _figure(self) -> Figure:
        return self._row(self._outcome(None))

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        for outcome in self._worst(_MOST_FIGURES):
            if not np.isnan(self.table.loc[outcome, "difference"]):
                yield f"{outcome}: {_CAPTION}", self._row(outcome)

    def _settings(self) -> dict[str, Any]:
        span = {"start": self.process.start, "until": self.process.until, "runs": len(self.samples) // 2}
        return {"micro": self.micro, "macro": self.macro, **span, "level": self.level}

    def _details(self) -> list[tuple[str, pd.DataFrame]]:
        return [("halving", self.halving)]


def _edges(values: Floats) -> Floats:
    """Histogram bins, each of which holds equally many whole numbers if the values are whole."""
    if not np.array_equal(values, np.rint(values)):
        return np.histogram_bin_edges(values, _BINS if np.ptp(values) > 1e-9 * np.abs(values).max() else 1)
    width = np.ceil((np.ptp(values) + 1) / _BINS)
    return values.min() - 0.5 + width * np.arange(np.ptp(values) // width + 2)


def _options(sampler: str) -> str:
    return sampler.partition(":")[2] or "default"


def _spread(mean: float, sd: float) -> str:
    return "" if np.isnan(mean) else f"{number(mean)} ({number(sd, 3)})"


def _tests(row: Any) -> list[str | Cell]:
    shift = "" if np.isnan(row.difference) else f"{number(row.difference, 3)} +- {number(row.se, 2)}"
    verdict = Cell("agrees", "good") if row.passed else Cell("differs", "bad")
    return [shift, number(row.distance, 2), number(row.p_value, 2), verdict]
