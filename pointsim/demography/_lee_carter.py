"""The Lee-Carter model of mortality: its fit by Poisson likelihood, and its forecast by a drift."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pointsim._errors import InputError
from pointsim._limits import check
from pointsim._spec import fields
from pointsim.demography import _bilinear
from pointsim.demography._cells import labels
from pointsim.demography._experience import Experience, read_experience

_CANCELLED = 1e-6  # a sum of b, over that of its sizes, which is too near 0 to divide by


@dataclass(frozen=True, eq=False, repr=False)
class LeeCarter:
    """Death rates of the form `exp(a[age] + b[age] * k[period])`, as `lee_carter` returns them.

    Attributes:
        a: By age, the mean over periods of the log rate.
        b: By age, how strongly the log rate follows `k`. It sums to 1.
        k: By period, the level of mortality. It sums to 0. A period with no data is left out.
        deviance: Twice the log likelihood that the fit loses against a free rate in each cell.
        degrees_of_freedom: The cells with data, less the free parameters. A good fit has a deviance near this.
    """

    a: pd.Series
    b: pd.Series
    k: pd.Series
    deviance: float
    degrees_of_freedom: int

    def __repr__(self) -> str:
        ages, periods = (f"{each.index[0]:g} to {each.index[-1]:g}" for each in (self.a, self.k))
        fit = f"deviance {self.deviance:.1f} on {self.degrees_of_freedom} degrees of freedom"
        return f"<LeeCarter: ages {ages}, periods {periods}, drift {self.drift:.4g}, {fit}>"

    @property
    def drift(self) -> float:
        """The mean change of `k` in a unit of time, from the first period to the last."""
        return float((self.k.iloc[-1] - self.k.iloc[0]) / (self.k.index[-1] - self.k.index[0]))

    @property
    def fitted(self) -> pd.DataFrame:
        """The rates by age (rows) and past period (columns), in the missing cells too."""
        return self._rates(self.k)

    def forecast(self, steps: int) -> pd.DataFrame:
        """The rates in the periods to come, with `k` going on from its last value at its `drift`.

        Args:
            steps: How many periods. Each is as long as the shortest gap between those of the data.

        Returns:
            A DataFrame by age (rows) and period (columns). It is the median forecast if `k` is a Gaussian random walk.

        Raises:
            InputError: If `steps` is not a whole number from 1.
        """
        if not fields.is_number(steps) or not (steps >= 1 and steps % 1 == 0):
            raise InputError(f"steps must be a whole number from 1, not {steps!r}.")
        check("model_size", steps * len(self.a), f"The forecast would have {steps * len(self.a):,} cells")
        past = self.k.index.to_numpy(dtype=np.float64)
        ahead = np.diff(past).min() * np.arange(1, steps + 1)
        periods = pd.Index(labels(past[-1] + ahead), name="period")
        return self._rates(pd.Series(self.k.iloc[-1] + self.drift * ahead, periods))

    def to_parameter(self, steps: int, *, start: float | None = None) -> dict[str, Any]:
        """The forecast as a model's parameter, to be read as in `mortality(self.age, t)`.

        Args:
            steps: As in `forecast`.
            start: The model's time when the forecast begins. By default that is its first period, such as 2017.

        Returns:
            The definition of a `table`. Its outer ages and periods go on for ever.

        Raises:
            InputError: If `start` is not a finite number, and as in `forecast`.
        """
        if start is not None and not (fields.is_number(start) and np.isfinite(start)):
            raise InputError(f"start must be a finite number, not {start!r}.")
        rates = self.forecast(steps)
        ages, periods = (each.to_numpy(dtype=np.float64) for each in rates.axes)
        times = periods if start is None else start + (periods - periods[0])
        return {"kind": "table", "rows": ages, "columns": times, "values": rates.to_numpy()}

    def _rates(self, k: pd.Series) -> pd.DataFrame:
        logs = _bilinear.log_rates(self.a.to_numpy(), self.b.to_numpy(), k.to_numpy())
        return pd.DataFrame(np.exp(logs), self.a.index, k.index)


def lee_carter(
    deaths: Any,
    exposure: Any = None,
    *,
    ages: Sequence[float] | None = None,
    periods: Sequence[float] | None = None,
    use: Sequence[str] | None = None,
    select: Mapping[str, Any] | None = None,
) -> LeeCarter:
    """Fit the Lee-Carter model, taking deaths to be Poisson with mean `exposure * exp(a[age] + b[age] * k[period])`.

    A cell counts for nothing if it is empty or absent in either table, or has no exposure.

    Args:
        deaths: A table (a DataFrame or a path) with a row for each age and a column for each period, as from
            `death_table`, or with a row for each cell. Without `exposure`, it has the columns `age`, `year` or
            `period`, `deaths` or the central `rate` (or `mx`), and `exposure`.
        exposure: The time at risk in the same cells, as from `exposure_table`.
        ages, periods: The first and the last to fit, as in `(65, 100)`: by default, all.
        use: The headings of age, period and value, if the tables have more columns. With one table, those of age,
            period, deaths and exposure.
        select: Keep the rows that hold these values, as in `{"sex": "m"}`.

    Returns:
        A `LeeCarter`, whose `to_parameter` gives a forecast that a model can read.

    Raises:
        InputError: If a table cannot be read, a value is negative, there are deaths with no exposure, or the data are
            too thin to determine the fit. The message names the cell, the age or the period.

    >>> deaths = {"age": [70, 80], 2000: [400, 800], 2001: [200, 400], 2002: [100, 200]}
    >>> exposure = {"age": [70, 80], 2000: [1e4, 1e4], 2001: [1e4, 1e4], 2002: [1e4, 1e4]}
    >>> fit = ps.demography.lee_carter(deaths, exposure)
    >>> fit.forecast(2).loc[80].round(6).to_dict()
    {2003: 0.01, 2004: 0.005}
    >>> portfolio = ps.load("portfolio").with_parameters({"mortality": fit.to_parameter(30, start=0)})
    """
    data = _informative(read_experience(deaths, exposure, use, select, ages, periods))
    unknowns = 2 * len(data.ages) + len(data.periods)
    check(
        "model_size", unknowns**2, f"The fit would solve for {unknowns:,} numbers, in a matrix of that number squared"
    )
    if (terms := _bilinear.fit(data.deaths, data.exposure)) is None:
        raise InputError(
            "These data have no single best Lee-Carter fit. That happens if many cells have no deaths or no data, if "
            "the rates never change, or if the cells with data fall into separate blocks. Use wider bands, or fewer "
            "`ages`."
        )
    a, b, k = terms
    if abs(b.sum()) < _CANCELLED * np.abs(b).sum():
        raise InputError(
            "Mortality rises at some ages just as it falls at others, so b cannot sum to 1. Fit each part."
        )
    return LeeCarter(
        pd.Series(a + b * k.mean(), data.ages, name="a"),
        pd.Series(b / b.sum(), data.ages, name="b"),
        pd.Series((k - k.mean()) * b.sum(), data.periods, name="k"),
        _bilinear.deviance(terms, data.deaths, data.exposure),
        int(np.count_nonzero(data.exposure)) - (unknowns - 2),
    )


def _informative(data: Experience) -> Experience:
    """Without the periods that have no data. Every age must have some, since a model will read its rates."""
    kept = data.exposure.any(axis=0)
    data = Experience(data.ages, data.periods[kept], data.deaths[:, kept], data.exposure[:, kept])
    if len(data.periods) < 2:
        raise InputError(f"A Lee-Carter fit needs data in two or more periods, not {len(data.periods)}.")
    for what, names, lacking, complaint in (
        ("age", data.ages, np.count_nonzero(data.exposure, axis=1) < 2, "has data in fewer than two periods"),
        ("age", data.ages, ~data.deaths.any(axis=1), "has no deaths"),
        ("period", data.periods, ~data.deaths.any(axis=0), "has no deaths"),
    ):
        for name in names[lacking][:1]:
            raise InputError(
                f"The {what} {name:g} {complaint}, so its rates cannot be fitted. Use wider bands, or fewer `{what}s`."
            )
    return data
