"""What samplers cost."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pointsim._errors import InputError
from pointsim.plotting._axes import BAND, axes, frame, in_seconds, legend, marker, plain


def _finish(ax: Axes, xlabel: object, ylabel: str) -> None:
    ax.set(xscale="log", yscale="log", xlabel=plain(xlabel), ylabel=ylabel)
    ax.grid(color=BAND, linewidth=0.6)
    ax.set_axisbelow(True)
    legend(ax, loc="upper left", bbox_to_anchor=(1, 1), ncols=1)


def cost_by_size(seconds: Any, *, ax: Axes | None = None) -> Axes:
    """Time per run against the size of a model, on logarithmic scales.

    Args:
        seconds: A DataFrame with a row for each size and a column for each sampler, NaN where there is no figure. The
            name of its index labels the axis.
        ax: Axes to draw on: by default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: If a size or a time is not positive.

    >>> import pandas as pd
    >>> seconds = pd.DataFrame({"direct": [1e-5, 1e-3]}, pd.Index([10, 100], name="sites"))
    >>> plotting.cost_by_size(seconds).get_xlabel()
    'sites'
    """
    seconds = frame(seconds, "seconds").dropna(axis="columns", how="all")
    try:
        positive = (seconds.index.to_numpy(dtype=np.float64) > 0).all() and not (seconds <= 0).any(axis=None)
    except (TypeError, ValueError):
        positive = False
    if seconds.empty or not positive:
        raise InputError("seconds needs positive sizes as its index, and a column of positive times for each sampler.")
    ax = axes(ax)
    for name, column in seconds.sort_index().items():
        ax.plot(column.dropna(), marker=marker(ax), markersize=4, label=plain(name))
    _finish(ax, seconds.index.name or "size", "time per run")
    in_seconds(ax.yaxis)
    return ax


def _as_costs(table: Any) -> Any:
    """Our own tables, under the names that `error_by_cost` reads. A line joins the settings of one sampler."""
    table = table.reset_index(drop=table.index.names == [None] or not set(table.index.names).isdisjoint(table))
    others = {"seconds_per_run": "seconds", "difference": "error", "error_se": "se"}
    names = {old: new for old, new in others.items() if old in table and new not in table}
    if not names or "sampler" not in table:
        return table
    lines = table["sampler"].astype(str).str.partition(":")[0]
    for other in (name for name in ("outcome", "model") if name in table and table[name].nunique() > 1):
        lines = lines + ", " + table[other].astype(str)
    return table.rename(columns=names).assign(sampler=lines)


def error_by_cost(table: Any, *, ax: Axes | None = None) -> Axes:
    """The size of an error against the time it took, on logarithmic scales, with a line for each sampler.

    Args:
        table: The columns `sampler`, `seconds` and `error`, with a row for each setting, in the order to join them.
            With a column `se`, bars reach two standard errors each way; one that leaves the picture includes zero.
            The `halving` table of a `consistency` check, and the `table` of a study, are taken as they are.
        ax: Axes to draw on: by default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: If a column is missing, or a time is not positive.

    >>> ax = plotting.error_by_cost({"sampler": ["leap", "leap"], "seconds": [0.1, 0.2], "error": [0.04, 0.02]})
    """
    table = frame(_as_costs(frame(table, "table")), "table", ["sampler", "seconds", "error"]).dropna(
        subset=["seconds", "error"]
    )
    if table.empty or not (table["seconds"] > 0).all():
        raise InputError("table needs at least one row, and positive seconds in each.")
    ax = axes(ax)
    for name, rows in table.groupby("sampler", sort=False, observed=True):
        seconds, errors = rows["seconds"].to_numpy(), rows["error"].abs().to_numpy()
        shown = np.where(errors > 0, errors, np.nan)
        colour = ax.plot(seconds, shown, marker=marker(ax), markersize=4, label=plain(name))[0].get_color()
        if "se" in rows:
            bars = 2 * rows["se"].to_numpy()
            ax.errorbar(seconds, errors, bars, fmt="none", color=colour, linewidth=0.9, capsize=2)
    _finish(ax, "time", "error")
    in_seconds(ax.xaxis)
    return ax
