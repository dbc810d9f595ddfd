"""The figures of a comparison. They are built without pyplot, so they need no backend and leave no window open."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pointsim import plotting
from pointsim._reports.sheets import duration
from pointsim._spec.types import Floats
from pointsim._validation.report import Validation
from pointsim.plotting._axes import BAND, in_seconds, legend, plain
from pointsim.plotting._means import mean_errors

QQ_CAPTION = (
    "Gaps between events, rescaled by the compensator, against the unit exponential law. Each curve of a right "
    "sampler stays in the band of its colour. The bands are simultaneous, and points outside them are crossed."
)
DETRENDED_CAPTION = "The same points as distances from the diagonal, which shows a bias too small to see above."
MEANS_CAPTION = (
    "Time rescaling does not apply to inexact or weighted samplers. These are their errors in the mean, as shares of "
    "the largest mean so far, with bars of two standard errors."
)

_MOST_TYPES = 10  # one for each colour
_PANEL = 2.3  # inches
_ACROSS = 5  # panels


def gaps_by_type(validation: Validation) -> dict[str, Floats]:
    """The gaps of all events together, then of the busiest types, or of the members if there is one small family."""
    total, types = dict(list(validation.gaps.items())[:1]), dict(list(validation.gaps.items())[1:])
    if len(types) <= 1:
        types = dict(validation.member_gaps) if 1 < len(validation.member_gaps) <= 2 * _MOST_TYPES else {}
    busiest = sorted(types, key=lambda name: -len(types[name]))[:_MOST_TYPES]
    return total | {name: gaps for name, gaps in types.items() if name in busiest}


def _panels(names: Sequence[str], *, sharey: bool, headroom: float) -> tuple[Figure, list[Axes]]:
    """A titled panel for each name. Margins are set in inches: a layout engine would take longer than the drawing."""
    down = math.ceil(len(names) / _ACROSS)
    across, side = math.ceil(len(names) / down), _PANEL * (2 if len(names) == 1 else 1.4 if len(names) < 4 else 1)
    width, height = side * across + 0.9, side * down + 0.7 + headroom
    figure = Figure((width, height))
    margins = {"left": 0.9 / width, "right": 1 - 0.15 / width, "bottom": 0.7 / height, "top": 1 - headroom / height}
    figure.subplots_adjust(**margins, wspace=0.08 if sharey else 0.32, hspace=0.3)
    panels: list[Axes] = []
    for place, name in enumerate(names):
        first = panels[0] if panels else None
        panels.append(ax := figure.add_subplot(down, across, place + 1, sharex=first, sharey=first if sharey else None))
        ax.tick_params(labelsize="small", labelleft=not (sharey and place % across))
        ax.set_title(plain(name), fontsize=min(10, 125 * side / len(name)), y=1)
    return figure, panels


def _share_labels(figure: Figure, ax: Axes) -> None:
    """Move a panel's axis labels to the figure."""
    figure.supxlabel(ax.get_xlabel(), fontsize="medium")
    figure.supylabel(ax.get_ylabel(), fontsize="medium", x=0.15 / figure.get_figwidth())
    ax.set(xlabel="", ylabel="")


def qq_panels(validations: Mapping[str, Validation], model: str, level: float, *, detrend: bool) -> Figure:
    """A Q-Q plot by event type for each sampler, with one legend. The bands hold over all panels at once."""
    samples = [{name: gaps for name, gaps in gaps_by_type(each).items() if len(gaps)} for each in validations.values()]
    labels = list(dict.fromkeys(label for gaps in samples for label in gaps))
    colours = {label: to_hex(f"C{place - 1}" if place else "0.15") for place, label in enumerate(labels)}
    columns = 4 if len(samples) == 1 else 6
    titles = [f"{name}: {each.verdict}" for name, each in validations.items()]
    figure, panels = _panels(titles, sharey=not detrend, headroom=0.75 + 0.22 * math.ceil(len(labels) / columns))
    for ax, gaps, validation in zip(panels, samples, validations.values(), strict=True):
        ax.set_prop_cycle(color=[colours[label] for label in gaps])
        plotting.qq(gaps, coverage=1 - level / len(panels), detrend=detrend, ax=ax)
        if key := ax.get_legend():
            key.remove()
        _share_labels(figure, ax)
        if not detrend:
            ax.locator_params(axis="x", nbins=4, integer=True)
        ax.title.set_color("firebrick" if validation.verdict == "failed" else "black")
    keys = [Line2D([], [], color=colours[label], marker="o", markersize=3, label=plain(label)) for label in labels]
    figure.legend(handles=keys, loc="upper center", ncols=columns, frameon=False, title=plain(model))
    return figure


def speeds(table: pd.DataFrame) -> Figure:
    """Time per run, the fastest at the top."""
    timed = table.dropna(subset="seconds_per_run").sort_values("seconds_per_run", ascending=False)
    figure = Figure((8, 0.9 + 0.26 * max(len(timed), 2)), layout="constrained")
    ax, places = figure.subplots(), np.arange(len(timed))
    kinds = np.select([~timed["exact"], timed["verdict"] == "failed", timed["weighted"]], [1, 3, 2], 0)
    for kind, label in enumerate(("exact", "inexact", "weighted", "failed validation")):
        if (chosen := kinds == kind).any():
            ax.plot(timed["seconds_per_run"][chosen], places[chosen], "o", color=f"C{kind}", label=label)
    for place, seconds in enumerate(timed["seconds_per_run"]):
        ax.annotate(duration(seconds), (seconds, place), (7, 0), textcoords="offset points", va="center", size="small")
    ax.set_yticks(places, [plain(name) for name in timed.index])
    ax.set(xscale="log" if len(timed) else "linear", xlabel="time per run", ylim=(-0.7, len(timed) - 0.3))
    ax.margins(x=0.15)
    if len(timed):
        in_seconds(ax.xaxis)
    ax.grid(axis="x", color=BAND, linewidth=0.6)
    legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def means(validations: Mapping[str, Validation]) -> Figure:
    """For each sampler, the relative error in the mean of each column over time."""
    figure, panels = _panels(list(validations), sharey=False, headroom=0.4)
    for ax, validation in zip(panels, validations.values(), strict=True):
        _share_labels(figure, mean_errors(validation.means, ax=ax))
    return figure
