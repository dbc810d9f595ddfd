"""Deaths and time at risk in the rectangles of a Lexis diagram."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pointsim._errors import InputError, suggest
from pointsim._spec.types import Floats, Ints
from pointsim.demography._cells import age_band, band, by_age, edges, groups, labels
from pointsim.demography._lives import Lives, is_result, read_lives
from pointsim.demography._spells import cut


class _Grid:
    """The spells of a population, and the cells to count them in."""

    def __init__(self, source: Any, ages: ArrayLike, periods: ArrayLike, by: str | Sequence[str] | None) -> None:
        self.ages, self.periods = edges(ages, "ages"), edges(periods, "periods")
        self.lives = read_lives(source)
        self.spells = cut(self.lives, self.lives.columns(by))
        self.birth = self.lives.table["birth"].to_numpy()[self.spells.row]
        self.group, self.keys = groups(self.spells.columns, (len(self.ages) - 1) * (len(self.periods) - 1))
        self.shape = (len(self.keys), len(self.ages) - 1, len(self.periods) - 1)

    def frame(self, cells: NDArray[Any]) -> pd.DataFrame:
        rows = by_age(self.keys, self.ages)
        index = pd.MultiIndex.from_frame(rows) if rows.shape[1] > 1 else pd.Index(rows["age"])
        columns = pd.Index(labels(self.periods[:-1]), name="period")
        return pd.DataFrame(cells.reshape(len(rows), len(columns)), index, columns)


def _counted(source: Any, lives: Lives, cause: str | Sequence[str] | None) -> NDArray[np.bool_]:
    """Whose lives ended in the way asked for."""
    table = lives.table
    if cause is None:
        return (table["death"].notna() & ~table["out"]).to_numpy()
    if "cause" not in table:
        raise InputError("The population has no column 'cause'.")
    wanted = list(cause) if isinstance(cause, list | tuple) else [cause]
    found = list(pd.Categorical(table["cause"]).categories)
    known = [*found, *source.process._structure.events, "max_age", "boundary"] if is_result(source) else found
    for name in wanted:
        if name not in known:
            raise InputError(f"There is no cause {name!r}.{suggest(name, map(str, dict.fromkeys(known)))}")
    return (table["death"].notna() & table["cause"].isin(wanted)).to_numpy()


def death_table(
    source: Any,
    *,
    ages: ArrayLike,
    periods: ArrayLike,
    by: str | Sequence[str] | None = None,
    cause: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """The number of deaths in each band of age (rows) and of time (columns). Exits are not deaths.

    Args:
        source: A `Result`, or a table with the columns of `result.population`.
        ages, periods: The edges of the bands. A band holds its lower edge, and is labelled by it.
        by: Traits, or "run", to split the rows by. Runs are otherwise summed.
        cause: Count only the lives that these events ended, be they deaths or exits.

    Returns:
        A DataFrame of counts.

    Raises:
        InputError: If the edges do not rise, a trait or a cause is unknown, or the result did not keep everyone.

    >>> people = {"birth": [-30.5, -70.0], "death": [None, 4.0], "smoker": [False, True]}
    >>> demography.death_table(people, ages=[0, 65, 100], periods=[0, 10])[0].tolist()
    [0, 1]
    """
    grid = _Grid(source, ages, periods, by)
    ended = grid.spells.last & _counted(source, grid.lives, cause)[grid.spells.row]
    times = grid.spells.stop[ended]
    age, period = age_band(times - grid.birth[ended], grid.ages), band(times, grid.periods)
    inside = (age >= 0) & (period >= 0)
    at_risk = np.flatnonzero(ended)  # traits that change at the instant of death had no exposure: take those before
    at_risk -= (grid.spells.start[at_risk] == times) & (at_risk > 0) & ~grid.spells.last[at_risk - 1]
    cells = np.ravel_multi_index((grid.group[at_risk][inside], age[inside], period[inside]), grid.shape)
    return grid.frame(np.bincount(cells, minlength=int(np.prod(grid.shape))))


def _time_by_age(young: Floats, old: Floats, group: Ints, ages: Floats, count: int) -> Floats:
    """How much of the stretches from `young` to `old` lies in each band of age, in each of `count` groups.

    A stretch gives the whole of every band from its first to the one before its last, plus what it covers of the
    last, less what it misses of the first.
    """
    bands = len(ages) - 1
    first, last = np.searchsorted(ages, young, side="right") - 1, np.searchsorted(ages, old) - 1

    def tally(cell: Ints, weights: Floats | None = None) -> Floats:
        return np.bincount(group * bands + cell, weights, count * bands).reshape(count, bands).astype(np.float64)

    crossing = np.cumsum(tally(first) - tally(last), axis=1)
    widths = np.append(np.diff(ages[:-1]), 0)  # nobody crosses the last band, which may have no end
    return np.maximum(crossing * widths + tally(last, old - ages[last]) - tally(first, young - ages[first]), 0)


def exposure_table(
    source: Any, *, ages: ArrayLike, periods: ArrayLike, by: str | Sequence[str] | None = None
) -> pd.DataFrame:
    """The exact time lived under observation in each band of age (rows) and of time (columns).

    The layout is that of `death_table`, so one over the other gives central death rates. Time counts towards the traits
    that were held during it.

    Args:
        source: A `Result`, or a table with the columns of `result.population`.
        ages, periods: The edges of the bands. A band holds its lower edge, and is labelled by it.
        by: Traits, or "run", to split the rows by. Runs are otherwise summed.

    Returns:
        A DataFrame of times.

    Raises:
        InputError: If the edges do not rise, a trait is unknown, or the result did not keep everyone.

    >>> people = {"birth": [-30.5, -70.0], "death": [None, 4.0], "smoker": [False, True]}
    >>> demography.exposure_table(people, ages=[0, 65, 100], periods=[0, 10])[0].tolist()
    [10.0, 4.0]
    """
    grid = _Grid(source, ages, periods, by)
    start = np.maximum(grid.spells.start, grid.birth + grid.ages[0])
    stop = np.minimum(grid.spells.stop, grid.birth + grid.ages[-1])
    if np.isinf(grid.periods[-1]) and np.isinf(stop).any():
        raise InputError("Some individuals never die, so the last period needs an end.")
    cells = np.zeros(grid.shape)
    for place, (begin, end) in enumerate(pairwise(grid.periods)):
        present = np.flatnonzero((start < end) & (stop > begin))
        birth = grid.birth[present]
        young = np.maximum(np.maximum(start[present], begin) - birth, grid.ages[0])
        old = np.minimum(np.minimum(stop[present], end) - birth, grid.ages[-1])
        lived = young < old
        cells[..., place] = _time_by_age(young[lived], old[lived], grid.group[present][lived], grid.ages, len(cells))
    return grid.frame(cells)
