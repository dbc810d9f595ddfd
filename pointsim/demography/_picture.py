"""The picture of an age pyramid."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pointsim._errors import InputError, suggest
from pointsim.demography._cells import groups
from pointsim.demography._pyramids import read_pyramid

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_pyramid(pyramid: Any, *, split: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw a pyramid as bars. Where bands differ in width, a bar's length is its count per unit of age.

    Args:
        pyramid: A table as `age_pyramid` gives, or as `sample_pyramid` reads.
        split: The trait whose two values go to the left and the right: by default, the first with two values. Other
            traits are stacked.
        ax: Axes to draw on: by default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: If the table is no pyramid, or `split` is unknown or has more than two values.

    >>> ax = demography.plot_pyramid({"age": ["0-49", "50-99"] * 2, "male": [0, 0, 1, 1], "count": [30, 22, 31, 18]})
    """
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    from pointsim.plotting._axes import GUIDE, axes, legend, plain

    read = read_pyramid(pyramid)
    traits, widths = read.traits, read.high - read.low
    two_valued = [name for name in traits if traits[name].nunique() == 2]
    if split is not None and split not in list(traits):
        raise InputError(f"The pyramid has no trait {split!r}.{suggest(split, traits)}")
    if split is not None and traits[split].nunique() > 2:
        raise InputError(f"A pyramid has two sides, but '{split}' has {traits[split].nunique()} values.")
    split = split or next(iter(two_valued), None)
    closed = widths[np.isfinite(widths)]
    widths = np.where(np.isfinite(widths), widths, closed.max() if len(closed) else 1.0)  # an open band needs some end
    even = np.allclose(widths, widths[:1])
    lengths = read.counts if even else read.counts / widths
    bands, first, band = np.unique(read.low, return_index=True, return_inverse=True)
    group, keys = groups(traits, len(bands))
    left = groups(keys[[split]], 1)[0] == 0 if split else np.zeros(len(keys), dtype=bool)
    ax, reached = axes(ax), {sign: np.zeros(len(bands)) for sign in (-1, 1)}
    for place in range(len(keys)):
        sign, own = -1 if left[place] else 1, group == place
        bars = sign * np.bincount(band[own], lengths[own], len(bands))
        label = plain(", ".join(f"{name} = {keys[name][place]}" for name in keys))
        ax.barh(bands, bars, widths[first], reached[sign], align="edge", label=label or None, linewidth=0)
        reached[sign] = reached[sign] + bars
    if split:
        reach = 1.05 * max(np.abs(each).max(initial=0) for each in reached.values()) or 1.0
        ax.set_xlim(-reach, reach)
        ax.axvline(0, color=GUIDE, linewidth=0.6)
    ax.xaxis.set_major_locator(MaxNLocator(6))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{abs(value):,.12g}"))
    ax.set(xlabel="individuals" if even else "individuals per unit of age", ylabel="age")
    legend(ax)
    return ax
