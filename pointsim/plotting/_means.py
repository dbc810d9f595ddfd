"""How far a sampler's means lie from the right ones."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pointsim.plotting._axes import GUIDE, axes, legend, plain

_MOST_COLUMNS = 6
_LEAST_ERROR = 0.1  # percent; an axis that spanned less would magnify a solver's rounding


def mean_errors(means: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """For the largest columns of a validation's `means`, the error as a share of the largest mean so far."""
    ax, columns = axes(ax), [rows for _, rows in means.groupby("column", sort=False)]
    for rows in sorted(columns, key=lambda rows: -rows["expected"].abs().max())[:_MOST_COLUMNS]:
        scale = 100 / rows["expected"].abs().cummax().replace(0, np.nan)
        errors, bars = (rows["observed"] - rows["expected"]) * scale, 2 * rows["se"] * scale
        ax.errorbar(
            rows["time"], errors, bars, marker="o", ms=3, lw=0.9, capsize=2, label=plain(rows["column"].iloc[0])
        )
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    ax.update_datalim([(0, -_LEAST_ERROR), (0, _LEAST_ERROR)], updatex=False)
    ax.autoscale_view()
    ax.set(xlabel="time", ylabel="error in the mean (%), ± 2 s.e.")
    legend(ax)
    return ax
