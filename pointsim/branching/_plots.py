"""Pictures of a particle system: its long-run profile, and the paths of its particles."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pointsim._errors import InputError
from pointsim._results.result import Result
from pointsim._spec import fields

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAR = 2  # standard errors each way


def plot_profile(table: pd.DataFrame, *, label: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw a table from `profile`, or from `eigenfunction` along its first trait, with bars of two standard errors.

    Args:
        table: With the columns `estimate` and `se`.
        label: For the legend.
        ax: The matplotlib axes to draw on: by default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: If the table is not of that form.

    >>> ax = ps.branching.plot_profile(ps.branching.profile("branching_chain", until=10, seed=1))
    """
    from pointsim.plotting._axes import axes, frame, legend, plain

    quantity = getattr(table, "attrs", {}).get("quantity", "estimate")
    table, ax = frame(table, "The profile", ("estimate", "se")), axes(ax)
    index = table.index.get_level_values(0)
    style = {"yerr": _BAR * table["se"], "fmt": "o", "markersize": 3, "label": None if label is None else plain(label)}
    if isinstance(index, pd.IntervalIndex):
        bars = ax.errorbar(index.mid, table["estimate"], **style)
        edges = [*index.left, index.right[-1]]
        ax.stairs(table["estimate"], edges, fill=True, alpha=0.2, color=bars.lines[0].get_color())
    else:
        ax.errorbar(index if index.dtype.kind in "iuf" else [plain(each) for each in index], table["estimate"], **style)
        if index.dtype.kind in "iu":
            ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=plain(index.name or ""), ylabel=quantity)
    ax.set_ylim(bottom=0)
    legend(ax)
    return ax


def plot_paths(result: Result, *, trait: str | None = None, run: int | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw one trait (by default the first) of every particle in one run, each path starting from its parent's.

    Args:
        result: From `simulate(..., snapshots=True)`, on a fine grid. Ends are marked by their cause, if the dead were
            kept.
        trait: Its name.
        run: Its number: by default, the first.
        ax: The matplotlib axes to draw on: by default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: If the result has no snapshots, or no such trait or run.

    >>> few = ps.simulate("branching_brownian", sampler="moran:n_min=10,n_max=15", seed=1, snapshots=True)
    >>> ax = ps.branching.plot_paths(few, trait="x")
    """
    from matplotlib.collections import LineCollection

    from pointsim.plotting._axes import axes, legend, plain

    if not isinstance(result, Result):
        raise InputError("plot_paths takes the result of simulate(..., snapshots=True).")
    seen = result.snapshots
    try:
        people = result.population
    except InputError:  # not kept: the paths are drawn with no parents and no ends
        people = seen.iloc[:0].assign(death=np.nan, cause="", parent=-1)
    traits = [name for name in seen.columns if name not in ("run", "time", "id", "birth")]
    trait = fields.one_of(next(iter(traits), "") if trait is None else trait, "trait", traits)
    run = result.runs.index[0] if run is None else run
    if run not in result.runs.index:
        raise InputError(f"There is no run {run!r}: they go from {result.runs.index[0]} to {result.runs.index[-1]}.")
    seen, people = seen[seen["run"] == run], people[people["run"] == run].set_index("id")
    dead = people[people["death"].notna()]
    points = pd.concat(
        [seen[["id", "time", trait]], dead[["death", trait]].reset_index().rename(columns={"death": "time"})]
    )
    points[trait] = _heights(points[trait])
    paths = {
        who: path[["time", trait]].to_numpy() for who, path in points.sort_values("time", kind="stable").groupby("id")
    }
    for who in sorted(paths):
        if (parent := people["parent"].get(who, -1)) in paths:
            earlier = paths[parent][paths[parent][:, 0] < paths[who][0, 0]]
            paths[who] = np.concatenate([earlier[-1:], paths[who]])
    ax = axes(ax)
    colours = [f"C{who % 10}" for who in paths]
    ax.add_collection(LineCollection(list(paths.values()), colors=colours, linewidths=0.8, alpha=0.8))
    for cause, ends in dead.groupby("cause", observed=True):
        sign = "x" if cause == "selection" else "os^Dv"[len(ax.lines) % 5]
        ax.plot(ends["death"], _heights(ends[trait]), sign, color="0.15", markersize=4, label=plain(cause))
    if isinstance(seen[trait].dtype, pd.CategoricalDtype):
        categories = seen[trait].cat.categories
        ax.set_yticks(range(len(categories)), [plain(each) for each in categories])
    ax.set(xlabel="time", ylabel=plain(trait))
    ax.autoscale_view()
    legend(ax, loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
    return ax


def _heights(values: pd.Series) -> pd.Series:
    return (values.cat.codes if isinstance(values.dtype, pd.CategoricalDtype) else values).astype(float)
