"""What happens over time: states, and intensities with their events."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from pointsim._analysis.conversions.additive import additive_columns, not_additive
from pointsim._errors import InputError, suggest
from pointsim._spec.types import Floats
from pointsim.plotting._axes import GUIDE, axes, check_coverage, legend, plain

if TYPE_CHECKING:
    from pointsim._results.result import Result

_MOST_COLUMNS = 10  # one for each colour
_MOST_ROWS = 100  # of a raster
_MOST_JUMPS = 5000  # events whose jumps in the intensity are drawn upright
_TIMES = 1001  # even points at which an intensity is drawn
_RASTER = 0.25  # the raster's height, as a share of the highest intensity


def _chosen(result: "Result", columns: str | Sequence[str] | None) -> list[str]:
    known = additive_columns(result.process) if result.weighted else result.columns
    if columns is None:
        if len(known) > _MOST_COLUMNS:
            raise InputError(f"The result has {len(known)} columns. Choose some, as in columns=[{known[0]!r}].")
        return known
    chosen = [columns] if isinstance(columns, str) else list(columns)
    for name in chosen:
        if name not in result.columns:
            raise InputError(f"The result has no column '{name}'.{suggest(name, result.columns)}")
        if name not in known and chosen != ["log_weight"]:
            raise InputError(not_additive(name, result.process, "the weights do not give its mean"))
    return chosen


def _weights(result: "Result", states: Floats) -> Floats:
    with np.errstate(over="ignore"):
        weights = np.exp(states[:, :, list(result.columns).index("log_weight")])
    if np.isinf(weights).any():
        raise InputError("The weights are too large for a float. Plot 'log_weight' alone, or a shorter horizon.")
    return weights


def paths(
    result: "Result",
    columns: str | Sequence[str] | None = None,
    *,
    runs: int = 5,
    coverage: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """For each column, the first `runs` paths, the mean, and a band round the central share `coverage` of all runs.

    Runs that stop early count until they stop. The states of a weighted sampler are multiplied by their weights, so
    that each path estimates the mean of the process; the band then shows the spread of those estimates. That holds
    only for sums over individuals, so other columns are refused, bar "log_weight" on its own.

    Args:
        result: What `simulate` returns.
        columns: Names of columns of its states.
        runs: How many paths to draw.
        coverage: The share of the runs inside the band.
        ax: The matplotlib axes to draw on: by default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: If a column is unknown, or cannot be weighted.

    >>> ax = ps.plotting.paths(ps.simulate("two_type", runs=100, seed=1), ["A", "B"])
    """
    check_coverage(coverage)
    if not isinstance(runs, int | np.integer) or runs < 0:
        raise InputError(f"runs must be a whole number, 0 or more, not {runs!r}.")
    chosen, states, times = _chosen(result, columns), result.to_array(), np.asarray(result.save_at)
    weighted = result.weighted and chosen != ["log_weight"]
    weights, ax = _weights(result, states) if weighted else 1.0, axes(ax)
    for name in chosen:
        values = states[:, :, list(result.columns).index(name)] * weights
        seen = ~np.isnan(values).all(axis=0)
        values, style = values[:, seen], "o" if seen.sum() == 1 else "-"
        colour = ax.plot(times[seen], np.nanmean(values, axis=0), style, lw=2, label=plain(name))[0].get_color()
        if len(values) > 1 and seen.any():
            low, high = np.nanquantile(values, [(1 - coverage) / 2, (1 + coverage) / 2], axis=0)
            ax.fill_between(times[seen], low, high, color=colour, alpha=0.18, linewidth=0)
            ax.plot(times[seen], values[:runs].T, color=colour, linewidth=0.6, alpha=0.55)
    ax.set(xlabel="time", ylabel="state × weight" if weighted else "state")
    ax.margins(x=0)
    legend(ax, title=f"mean and {100 * coverage:g}% of runs" if len(states) > 1 else None, title_fontsize="small")
    return ax


def intensity(
    report: Any,
    *,
    run: int | None = None,
    span: tuple[float, float] | None = None,
    members: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The intensity of each event type in one run, over a raster of its events.

    Args:
        report: What `validate_events` returns, for observed events or for a result with an event log.
        run: Which run: by default, the first.
        span: The first and last time: by default, the whole run.
        members: Show each member of an indexed event on its own.
        ax: The matplotlib axes to draw on: by default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: If the report is of another kind, or has no such run or span.

    >>> ax = ps.plotting.intensity(ps.validate_events("self_exciting", [0.8, 1.1, 1.3, 6.0], until=10))
    """
    if not hasattr(report, "_fit"):
        raise InputError("The intensity is plotted from a report: pass ps.validate_events(process, events_or_result).")
    run, *window = report._fit.window(run)
    start, end = report.process._time(span, "span") if span else window
    if not start < end:
        raise InputError(f"span must be a time and a later time, not {(start, end)!r}.")
    events = report.residuals
    events = events[(events["run"] == run) & events["time"].between(start, end)]
    fired, labels = events["time"].to_numpy(), events["event"].astype(str)
    labels = labels if members else labels.str.replace(r"\[.*", "", regex=True)
    jumps = np.concatenate([fired, np.nextafter(fired, end)]) if len(fired) <= _MOST_JUMPS else np.zeros(0)
    rates = report.intensity(np.union1d(np.linspace(start, end, _TIMES), jumps), run=run, members=members)
    if len(rates.columns) > _MOST_ROWS:
        raise InputError(f"There are {len(rates.columns)} event types, and at most {_MOST_ROWS} can be told apart.")

    top = float(np.nanmax(rates.to_numpy(), initial=0)) or 1.0
    row, ax = _RASTER * top / max(len(rates.columns), 3), axes(ax)
    for place, (name, values) in enumerate(rates.items()):
        colour = ax.plot(values, linewidth=1, label=plain(name))[0].get_color()
        ax.vlines(fired[labels == name], -(place + 1.1) * row, -(place + 0.3) * row, color=colour, linewidth=0.8)
    ax.axhline(0, color=GUIDE, linewidth=0.6)
    ax.set(xlabel="time", ylabel="intensity", xlim=(start, end), ylim=(-(len(rates.columns) + 0.4) * row, 1.05 * top))
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= 1.05 * top])
    legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
