"""Samples against a law, and against each other."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import FixedLocator, NullLocator
from numpy.typing import ArrayLike
from scipy import special

from pointsim._errors import InputError
from pointsim._spec.types import Floats, Ints
from pointsim.plotting._axes import BAND, GUIDE, axes, check_coverage, legend, marker, plain, sample

_POINTS = 60  # order statistics drawn for each sample
_MOST_STEPS = 2000  # points on a p-p curve
_PERCENTILES = (0.001, 0.1, 0.9, 0.999)
_PALE = "0.94"  # opaque, so that bands which overlap make one region
_DEEPEST = 1e-300  # the smallest tail probability told apart from 0


def _ranks(size: int) -> Ints:
    """Which order statistics to draw: evenly spaced in log odds, so that both tails are seen."""
    if size <= _POINTS:
        return np.arange(1, size + 1)
    odds = np.linspace(-np.log(size), np.log(size), _POINTS)
    return np.unique(np.rint((size + 1) * special.expit(odds)).astype(np.int64))


def _quantile(ranks: Ints, size: int, chance: float) -> Floats:
    """A quantile of the order statistics of unit exponentials, whose exp(-x) have beta laws."""
    return -np.log(special.betainccinv(size + 1 - ranks, ranks, chance))


def _scores(values: Floats, ranks: Ints, size: int) -> Floats:
    """Order statistics of unit exponentials as standard normal scores, accurate in both tails."""
    below = special.betainc(ranks, size + 1 - ranks, -np.expm1(-values))
    above = special.betainc(size + 1 - ranks, ranks, np.exp(-values))
    return np.sign(above - below) * special.ndtri(np.maximum(np.minimum(below, above), _DEEPEST))


def _backdrop(ax: Axes, x: Floats, low: Floats, high: Floats) -> None:
    """A band that the axes do not stretch to hold: that of the longest gap is taller than all the data."""
    outline = np.column_stack([np.r_[x, x[::-1]], np.r_[low, high[::-1]]])
    ax.add_collection(PolyCollection([outline], color=_PALE, linewidth=0, zorder=0), autolim=False)


def _gap_samples(gaps: Any) -> dict[str, Floats]:
    gaps = getattr(gaps, "gaps", gaps)
    labelled = gaps if isinstance(gaps, Mapping) else {"": gaps}
    samples = {label: sample(values, f"The gaps {label}".strip()) for label, values in labelled.items()}
    samples = {label: values for label, values in samples.items() if len(values)}
    if not samples:
        raise InputError(
            "There are no rescaled gaps to plot. Only the events of an exact, unweighted sampler have them."
        )
    if any(values[0] < 0 for values in samples.values()):
        raise InputError("Rescaled gaps cannot be negative.")
    return samples


def qq(gaps: Any, *, coverage: float = 0.95, detrend: bool = False, ax: Axes | None = None) -> Axes:
    """Rescaled gaps between events against the unit exponential law.

    Each sample has a band of its own, and points that leave theirs are crossed. The axes fit the points, and the grey
    region joins all the bands. In a large sample it is too thin to see except in the tail.

    Args:
        gaps: A validation report, a mapping from event type to gaps, or one array of them.
        coverage: If the law is right, no point in the whole picture is crossed, with at least this probability.
        detrend: Draw each point's distance from the diagonal, in standard errors. This shows a small bias.
        ax: The matplotlib axes to draw on: by default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: If there are no gaps, as for an inexact sampler, or one is negative.

    >>> ax = ps.plotting.qq(ps.validate("two_type", sampler="direct", seed=1, bias=0.1))
    """
    check_coverage(coverage)
    samples = _gap_samples(gaps)
    ranks = {label: _ranks(len(values)) for label, values in samples.items()}
    tail = (1 - coverage) / 2 / sum(map(len, ranks.values()))  # Bonferroni's share for each side of each point
    edge = -special.ndtri(tail)
    ax = axes(ax)
    for label, values in samples.items():
        shown, size = ranks[label], len(values)
        expected, found = _quantile(shown, size, 0.5), values[shown - 1]
        scores = _scores(found, shown, size)
        x, y = (shown / (size + 1), scores) if detrend else (expected, found)
        colour = ax.plot(x, y, marker=marker(ax), markersize=3, linewidth=0.7, label=plain(label))[0].get_color()
        if not detrend:
            _backdrop(ax, expected, _quantile(shown, size, tail), _quantile(shown, size, 1 - tail))
        if (outside := np.abs(scores) > edge).any():
            ax.scatter(x[outside], y[outside], 36, color=colour, marker="X", edgecolor="black", linewidth=0.5, zorder=3)
    if detrend:
        ax.axhspan(-edge, edge, color=_PALE, linewidth=0, zorder=0)
        ax.axhline(0, color=GUIDE, linewidth=0.8, zorder=1)
        ax.set(xscale="logit", xlabel="percentile of the gap", ylabel="departure, in standard errors")
        ax.xaxis.set(major_locator=FixedLocator(_PERCENTILES), minor_locator=NullLocator())
        ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}")
    else:
        ax.axline((0, 0), slope=1, color=GUIDE, linewidth=0.8, zorder=1)
        ax.set(xlabel="exponential quantile", ylabel="rescaled gap")
    legend(ax, loc="best" if detrend else "upper left")
    return ax


def pp(
    first: ArrayLike,
    second: ArrayLike,
    *,
    labels: tuple[str, str] = ("first", "second"),
    coverage: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The distribution function of one sample against that of another.

    Two independent samples of one law stay inside the band, which is Kolmogorov and Smirnov's for large samples, with
    probability `coverage`, or more where values are tied.

    Args:
        first, second: The two samples.
        labels: Their names, for the axes.
        coverage: That of the band.
        ax: The matplotlib axes to draw on: by default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: If a sample is empty, or is not a flat list of finite numbers.

    >>> ax = ps.plotting.pp([1, 2, 3, 5], [2, 3, 4], labels=("exact", "leaped"))
    """
    check_coverage(coverage)
    samples = sample(first, "The first sample"), sample(second, "The second sample")
    if not all(map(len, samples)):
        raise InputError("A p-p plot needs at least one value in each sample.")
    values = np.unique(np.concatenate(samples))
    x, y = (np.searchsorted(each, values, side="right") / len(each) for each in samples)
    evenly = np.linspace(0, len(values) - 1, min(len(values), _MOST_STEPS)).round().astype(np.int64)
    shown = np.union1d(evenly, [np.argmax(np.abs(x - y))])
    width = special.kolmogi(1 - coverage) * np.sqrt(sum(1 / len(each) for each in samples))
    ax = axes(ax)
    ax.fill_between([0, 1], [-width, 1 - width], [width, 1 + width], color=BAND, linewidth=0, zorder=0)
    ax.plot([0, 1], [0, 1], color=GUIDE, linewidth=0.8, zorder=1)
    ax.plot(x[shown], y[shown], marker="o", markersize=2.5, linewidth=0.8, clip_on=False)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    ax.set(xlabel=plain(f"P(outcome ≤ x), {labels[0]}"), ylabel=plain(f"P(outcome ≤ x), {labels[1]}"))
    return ax
