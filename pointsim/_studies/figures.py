"""A study's pictures: scaling, work against precision, and the performance profile."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from pointsim._studies.accuracy import CLEAR
from pointsim._studies.cells import Cell
from pointsim._studies.tables import growth_lines
from pointsim.plotting._axes import BAND, in_seconds, plain

Panels = dict[str, Callable[[Axes], None]]  # by title

SCALING = "Time for one run against size, with 95% intervals. A cross marks a cell that failed validation."
PRECISION = (
    "Error in the final means against the time for one run, with two standard errors each way. Any hollow triangle is"
    " an upper limit: that error is within the noise. Any dashed line is a weighted sampler, which has no bias, and"
    " gives the error of a single run. A dotted line is the time of the quickest exact sampler."
)
PROFILE = (
    "The share of the problems that each sampler ran within a factor of the quickest (Dolan and More 2002). A problem"
    " on which it declined, broke or failed validation never counts."
)
_COLUMNS = 3
_FAILED = "failed validation"


def _styles(names: Iterable[str]) -> dict[str, dict[str, str]]:
    """The same in every panel."""
    return {
        name: {"color": f"C{k % 10}", "marker": "os^Dv"[k // 10 % 5]} for k, name in enumerate(dict.fromkeys(names))
    }


def _logarithmic(ax: Axes, xlabel: str, ylabel: str) -> None:
    ax.set(xscale="log", yscale="log", xlabel=plain(xlabel), ylabel=ylabel)
    ax.grid(color=BAND, linewidth=0.6)
    ax.set_axisbelow(True)


def _cross_out(x: Any, y: Any, ax: Axes) -> None:
    if len(x):
        label = _FAILED * (_FAILED not in ax.get_legend_handles_labels()[1])
        ax.plot(x, y, "x", color="0.2", markersize=9, label=label)


def _scaling(lines: list[Any], name: str, styles: dict[str, Any], ax: Axes) -> None:
    for sampler, x, rows in lines:
        seconds, failed = rows["seconds"], (rows["verdict"] == "failed").to_numpy()
        bars = np.nan_to_num([seconds - rows["seconds_low"], rows["seconds_high"] - seconds])
        ax.plot(x, seconds, markersize=4, label=plain(sampler), **styles[sampler])
        ax.errorbar(x, seconds, bars, fmt="none", color=styles[sampler]["color"], linewidth=0.9, capsize=2)
        _cross_out(x[failed], seconds[failed], ax)
    _logarithmic(ax, name, "time for one run")
    sizes = sorted({size for _, x, _ in lines for size in x})
    if len(sizes) <= 6:
        ax.set_xticks(sizes, [f"{size:g}" for size in sizes])
        ax.xaxis.set_minor_formatter(NullFormatter())
    in_seconds(ax.yaxis)


def scaling(cells: Sequence[Cell], table: pd.DataFrame, over: str | None = None) -> Panels:
    groups: dict[tuple[str, str], list[Any]] = {}
    for (model, name, others, sampler, machine), line in growth_lines(cells, table).items():
        if over in (None, name):
            title = ", ".join(filter(None, [model, others, machine[-6:] * (table["machine"].nunique() > 1)]))
            groups.setdefault((title, name), []).append((sampler, *line))
    styles, titles = _styles(table["sampler"]), [title for title, _ in groups]
    return {
        title + f", by {name}" * (titles.count(title) > 1): partial(_scaling, lines, name, styles)
        for (title, name), lines in groups.items()
    }


def _family(label: str) -> str:
    return label.partition(":")[0]


def _precision(rows: pd.DataFrame, styles: dict[str, Any], ax: Axes) -> None:
    is_plain = rows["exact"] & ~rows["weighted"]
    for family, line in rows[~is_plain & rows["error"].notna()].groupby(rows["sampler"].map(_family), sort=False):
        line, style = line.sort_values("seconds"), styles[family]
        if line["weighted"].all():
            heights = line["run_error"]
            ax.plot(line["seconds"], heights, "--", markersize=4, label=plain(f"{family}, one run"), **style)
        else:
            clear = line["error"] > CLEAR * line["error_se"]
            heights = line["error"].where(clear, line["error"] + 2 * line["error_se"])
            ax.plot(line["seconds"], line["error"].where(clear), markersize=4, label=plain(family), **style)
            ax.errorbar(
                line[clear]["seconds"],
                line[clear]["error"],
                2 * line[clear]["error_se"],
                fmt="none",
                color=style["color"],
                linewidth=0.9,
                capsize=2,
            )
            ax.plot(line["seconds"][~clear], heights[~clear], "v", color=style["color"], fillstyle="none")
        _cross_out(line["seconds"][failed := line["verdict"] == "failed"], heights[failed], ax)
        for label, seconds, height in zip(line["sampler"], line["seconds"], heights, strict=True):
            options = plain(label.partition(":")[2]).replace(",", "\n")
            ax.annotate(options, (seconds, height), (4, 3), textcoords="offset points", fontsize="x-small")
    if (ranked := rows[is_plain & rows["rank"].notna()]).size:
        ax.axvline(ranked["seconds"].min(), color="0.35", linestyle=":", label="quickest exact")
    _logarithmic(ax, "time for one run", "relative error")
    ax.set_ymargin(0.12)
    low, high = ax.get_xlim()
    ax.set_xlim(low / 1.1, 1.3 * high * (high / low) ** 0.2)  # with room for the last label
    in_seconds(ax.xaxis)
    ax.tick_params(axis="x", labelsize="small")


def precision(cells: Sequence[Cell], table: pd.DataFrame) -> Panels:
    styles, panels = _styles(map(_family, table["sampler"])), Panels()
    for (place, machine), rows in table.groupby([np.array([cell.place for cell in cells]), "machine"], sort=False):
        rows = rows[rows["seconds"] > 0]
        if (rows["error"].notna() & (~rows["exact"] | rows["weighted"])).any():
            panels[place + f", {machine[-6:]}" * (table["machine"].nunique() > 1)] = partial(_precision, rows, styles)
    return panels


def ratios(cells: Sequence[Cell], table: pd.DataFrame) -> pd.DataFrame:
    """By problem and sampler: the time over the least on that machine, and infinity for a cell with no rank."""
    problems = np.array([cell.problem for cell in cells])
    seconds = table["seconds"].where(table["rank"].notna())
    ratio = seconds / seconds.groupby([problems, table["machine"]]).transform("min")
    return ratio.groupby([problems, table["sampler"]], sort=False).first().unstack(sort=False).fillna(math.inf)


def _profile(found: pd.DataFrame, ax: Axes) -> None:
    widest, styles = 1.5 * max(found[found < math.inf].max(axis=None), 1.5), _styles(found.columns)
    for (name, column), dashes in zip(found.items(), itertools.cycle(["-", "--", "-."])):
        if len(steps := np.sort(column[column < math.inf])):
            shares = np.arange(len(steps) + 1) / len(found)
            ax.step(
                [1, *steps, widest],
                [*shares, shares[-1]],
                dashes,
                where="post",
                color=styles[name]["color"],
                label=plain(name),
            )
    ax.set_xscale("log", base=2)
    ax.set(xlim=(0.97, widest), ylim=(-0.02, 1.02), xlabel="factor of the quickest time", ylabel="share of problems")
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.grid(color=BAND, linewidth=0.6)


def profile(cells: Sequence[Cell], table: pd.DataFrame) -> Panels:
    return {"Performance profile": partial(_profile, ratios(cells, table))} if table["rank"].notna().any() else {}


def drawn(panels: Panels, new_figure: Callable[..., Figure] = Figure) -> Figure:
    """With one legend for all."""
    columns = min(len(panels), 2 if len(panels) == 4 else _COLUMNS)
    rows = math.ceil(len(panels) / columns)
    figure, entries = new_figure(figsize=(2.2 + max(3.7 * columns, 5), 0.5 + 3.3 * rows), layout="constrained"), {}
    for place, (title, draw) in enumerate(panels.items(), 1):
        draw(ax := figure.add_subplot(rows, columns, place))
        ax.set_title(plain(title), fontsize="medium")
        entries.update({label: handle for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)})
    figure.legend(entries.values(), entries.keys(), loc="outside right upper", frameon=False, fontsize="small")
    return figure
