"""The figures of a comparison. They are built without pyplot, so they need no backend and leave no window open."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from pointsim import plotting
from pointsim._comparison.sheets import duration
from pointsim._spec.words import Floats
from pointsim._validation.report import Validation
from pointsim.plotting._axes import BAND, GUIDE, legend, plain

QQ_CAPTION = (
    "Gaps between events, rescaled by the compensator, against the unit exponential law. Each curve of a right "
    "sampler stays in the band of its colour. The bands are simultaneous, and points outside them are crossed."
)
DETRENDED_CAPTION = "The same points as distances from the diagonal, which shows a bias too small to see above."
MEANS_CAPTION = (
    "Time rescaling does not apply to inexact or weighted samplers. These are their errors in the mean, with bars of "
    "two standard errors."
)

_MOST_TYPES = 9  # with the total, one for each colour
_MOST_MEANS = 6  # columns drawn
_PANEL = 2.3  # inches
_ACROSS = 5  # panels


def gaps_by_type(validation: Validation) -> dict[str, Floats]:
    """The gaps of all events together, then of the busiest types, or of the members if there is one small family."""
    total, types = dict(list(validation.gaps.items())[:1]), dict(list(validation.gaps.items())[1:])
    if len(types) <= 1:
        types = dict(validation.member_gaps) if 1 < len(validation.member_gaps) <= 2 * _MOST_TYPES else {}
    busiest = sorted(types, key=lambda name: -len(types[name]))[:_MOST_TYPES]
    return total | {name: gaps for name, gaps in types.items() if name in busiest}


def _panels(count: int, **shared: bool) -> tuple[Figure, list[Axes]]:
    down = math.ceil(count / _ACROSS)
    across, side = math.ceil(count / down), _PANEL * (2 if count == 1 else 1.4 if count < 4 else 1)
    figure = Figure((side * across + 0.5, side * down + 1.1), layout="constrained")
    grid = list(figure.subplots(down, across, squeeze=False, **shared).flat)  # type: ignore[call-overload]
    for place in range(count, len(grid)):
        grid[place].remove()
        grid[place - across].tick_params(labelbottom=True)
    return figure, grid[:count]


def qq_panels(validations: Mapping[str, Validation], model: str, level: float, *, detrend: bool) -> Figure:
    """A Q-Q plot by event type for each sampler, with one legend. The bands hold over all panels at once."""
    figure, panels = _panels(len(validations), sharex=True, sharey=not detrend)
    colours: dict[str, str] = {}
    lines = {}
    for ax, (name, validation) in zip(panels, validations.items(), strict=True):
        gaps = {label: values for label, values in gaps_by_type(validation).items() if len(values)}
        ax.set_prop_cycle(color=[colours.setdefault(label, to_hex(f"C{len(colours)}")) for label in gaps])
        plotting.qq(gaps, coverage=1 - level / len(panels), detrend=detrend, ax=ax)
        lines |= {label: line for line, label in zip(*ax.get_legend_handles_labels(), strict=True)}
        if key := ax.get_legend():
            key.remove()
        figure.supylabel(ax.get_ylabel(), fontsize="medium")
        across = ax.get_xlabel()
        colour = "firebrick" if validation.verdict == "failed" else "black"
        ax.set_title(plain(f"{name}: {validation.verdict}"), fontsize="medium", color=colour, wrap=True)
        ax.set(xlabel="", ylabel="")
    figure.supxlabel(across, fontsize="medium")
    figure.legend(
        lines.values(),
        lines,
        loc="outside upper center",
        ncols=min(len(panels) + 2, 6),
        frameon=False,
        title=plain(model),
    )
    return figure


def speeds(table: pd.DataFrame) -> Figure:
    """Time per run, the fastest at the top."""
    timed = table.dropna(subset="seconds_per_run").sort_values("seconds_per_run", ascending=False)
    figure = Figure((8, 0.9 + 0.26 * max(len(timed), 2)), layout="constrained")
    ax, places = figure.subplots(), np.arange(len(timed))
    kinds = np.select([timed["verdict"] == "failed", ~timed["exact"], timed["weighted"]], [3, 1, 2], 0)
    for kind, label in enumerate(("exact", "inexact", "weighted", "failed validation")):
        if (chosen := kinds == kind).any():
            ax.plot(timed["seconds_per_run"][chosen], places[chosen], "o", color=f"C{kind}", label=label)
    for place, seconds in enumerate(timed["seconds_per_run"]):
        ax.annotate(duration(seconds), (seconds, place), (7, 0), textcoords="offset points", va="center", size="small")
    ax.set_yticks(places, [plain(name) for name in timed.index])
    ax.set(xscale="log" if len(timed) else "linear", xlabel="seconds per run", ylim=(-0.7, len(timed) - 0.3))
    ax.margins(x=0.15)
    ax.grid(axis="x", color=BAND, linewidth=0.6)
    legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def means(validations: Mapping[str, Validation]) -> Figure:
    """For each sampler, the relative error in the mean of each column over time."""
    figure, panels = _panels(len(validations), sharex=True)
    for ax, (name, validation) in zip(panels, validations.items(), strict=True):
        for column, rows in list(validation.means.groupby("column", sort=False, observed=True))[:_MOST_MEANS]:
            scale = 100 / rows["expected"].abs().replace(0, np.nan)
            error, bars = (rows["observed"] - rows["expected"]) * scale, 2 * rows["error"] * scale
            ax.errorbar(rows["time"], error, bars, marker="o", ms=3, lw=0.9, capsize=2, label=plain(column))
        ax.axhline(0, color=GUIDE, linewidth=0.8)
        ax.set_title(plain(f"{name}: {validation.verdict}"), fontsize="medium", wrap=True)
        legend(ax)
    figure.supxlabel("time", fontsize="medium")
    figure.supylabel("error in the mean, %", fontsize="medium")
    return figure
