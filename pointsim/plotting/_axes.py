"""What every picture shares: its axes, its labels and the checks on its input."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from pointsim._errors import InputError, suggest
from pointsim._reports.text import printable
from pointsim._spec.types import Floats

MOST_LABELS = 24  # a longer legend hides the picture
BAND = "0.87"
GUIDE = "0.35"
_MARKERS = "os^Dv"


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # picks a backend, which those who bring their own axes may not want

    return pyplot.subplots(layout="constrained")[1]


def plain(text: object) -> str:
    """A label that matplotlib shows as it is: `$` would start a formula, and a leading `_` would hide it."""
    escaped = printable(text).replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{escaped}" if escaped.startswith("_") else escaped


def marker(ax: Axes) -> str:
    """The marker of the next series. It changes each time the ten colours run out."""
    return _MARKERS[len(ax.get_legend_handles_labels()[1]) // 10 % len(_MARKERS)]


def legend(ax: Axes, **options: Any) -> None:
    count = len(ax.get_legend_handles_labels()[1])
    if 0 < count <= MOST_LABELS:
        ax.legend(**{"frameon": False, "fontsize": "small", "ncols": 1 + count // 13, **options})


def in_seconds(axis: Axis) -> None:
    """Label a logarithmic axis as 20 µs or 1 ms, at 1, 2 and 5 unless that would crowd it."""
    low, high = axis.get_view_interval()
    multiples = (1,) if high > 100 * low else (1, 2, 5) if high > 2.5 * low else range(1, 10)
    axis.set_major_locator(LogLocator(subs=list(multiples)))
    axis.set_major_formatter(EngFormatter("s"))
    axis.set_minor_formatter(NullFormatter())


def check_coverage(coverage: float) -> None:
    if not (isinstance(coverage, float | np.floating) and 0 < coverage < 1):
        raise InputError(f"coverage must lie between 0 and 1, not {coverage!r}.")


def sample(values: Any, what: str) -> Floats:
    """A list of finite numbers, in order of size."""
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a list of numbers.") from None
    if array.ndim != 1 or not np.isfinite(array).all():
        raise InputError(f"{what} must be a flat list of finite numbers.")
    return np.sort(array)


def frame(table: Any, what: str, columns: Iterable[str] = ()) -> pd.DataFrame:
    """A table that has the given columns."""
    try:
        table = pd.DataFrame(table)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a DataFrame or a dictionary of columns.") from None
    for name in columns:
        if name not in table.columns:
            raise InputError(f"{what} has no column '{name}'.{suggest(name, map(str, table.columns))}")
    return table
