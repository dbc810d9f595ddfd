"""Age pyramids: counting one from individuals, and drawing individuals from one."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pointsim._errors import InputError
from pointsim._limits import check
from pointsim._reading.bands import band
from pointsim._reading.cells import readings
from pointsim._reading.tables import Table, read_table
from pointsim._spec.arguments import whole
from pointsim._spec.types import Floats
from pointsim.demography._cells import AGE_DECIMALS, age_band, by_age, edges, groups, labels
from pointsim.demography._histories import lives_at, living
from pointsim.demography._lives import check_names, finite

_COUNTS = ("count", "value", "population")


class Pyramid(NamedTuple):
    table: Table
    low: Floats
    high: Floats  # infinite for an open band
    counts: Floats
    count_column: str
    traits: pd.DataFrame


def _up_to_the_next(low: Floats) -> Floats:
    """Each band ends where the next starts, and the last is as wide as the one before."""
    starts = np.unique(low)
    ends = np.append(starts[1:], starts[-1] + (starts[-1] - starts[-2] if len(starts) > 1 else 1))
    return ends[np.searchsorted(starts, low)]


def _ends_in_completed_years(low: Floats, high: Floats, written_out: bool) -> NDArray[np.bool_]:
    """Which bands hold their last age, as '15-19' does before '20-24', and '0-1' does not before '1-4'.

    '0-1' before '2-3' may instead be single years with an empty row left out. It counts only if no bands meet.
    """
    meets = np.isin(high, low) & (high > low)
    short = ~meets & np.isin(high + 1, low)
    return ~meets & (short & ((high - low != 1) | (written_out and not meets.any()))).any()


def _bands(table: Table) -> tuple[Floats, Floats]:
    if "age_end" in table:
        low, high = table.numbers("age"), table.numbers("age_end", missing=True)
        return low, high + _ends_in_completed_years(low, high, written_out=False)
    codes, texts = table.texts("age")
    bands = list(map(band, texts))
    if any(bands):
        understood = np.array([bool(each or readings(text)) for each, text in zip(bands, texts, strict=True)])
        table.require(understood[codes], "age", "is not an age, or a band such as '15 - 20', '15-19' or '85+'")

    ends = np.array([each.high if each else math.nan for each in bands])[codes]
    excludes = np.array([bool(each and each.excludes_high) for each in bands])[codes]
    low, is_open = table.starts("age"), np.isinf(ends)
    high, excluded = np.where(excludes | is_open, math.nan, ends), np.where(excludes, ends, math.nan)
    high = np.fmin(high + _ends_in_completed_years(low, high, written_out=True), excluded)
    return low, np.where(is_open, math.inf, np.where(np.isnan(high), _up_to_the_next(low), high))


def read_pyramid(source: Any) -> Pyramid:
    table = read_table(source, required=("age",), optional=("age_end", *_COUNTS), where="The pyramid")
    count_column = next((name for name in _COUNTS if name in table), _COUNTS[0])
    counts = table.numbers(count_column)
    table.require(counts >= 0, count_column, "is negative")
    low, high = _bands(table) if len(table) else (counts, counts)
    table.require(low >= 0, "age", "is negative")
    table.require(high > low, "age_end" if "age_end" in table else "age", "leaves the band with no width")
    own = {table.place(name) for name in ("age", "age_end", count_column) if name in table}
    traits = {name: table.values(name) for name in table.names if table.place(name) not in own}
    return Pyramid(table, low, high, counts, count_column, pd.DataFrame(traits, index=range(len(table))))


def sample_pyramid(
    pyramid: Any, *, count: int | None = None, time: float = 0.0, max_age: float | None = None, seed: int | None = None
) -> pd.DataFrame:
    """An initial population for a run that starts at `time`, with ages uniform within each band of the pyramid.

    Args:
        pyramid: A table or a path with the columns `age` and `count` (or `value`, or `population`). Any other column is
            a trait. An age is a band ('15 - 20', '15-19', '85+'), or the start of one that reaches `age_end` or else
            the next start.
        count: How many individuals to draw, independently. Without it, each row gives exactly its count.
        time: When the run starts.
        max_age: The end of an open band.
        seed: A whole number. Without one, each call gives another sample.

    Returns:
        A DataFrame with `birth`, `death` and the traits.

    Raises:
        InputError: If a cell is wrong, or an open band has no `max_age`.
        LimitError: If the sample would pass the limit `population`.

    >>> len(demography.sample_pyramid({"age": ["0-64", "65+"], "count": [80, 20]}, max_age=100, seed=1))
    100
    """
    read, time = read_pyramid(pyramid), finite(time, "time")
    table, empty = read.table, read.counts == 0
    high = read.high if max_age is None else np.minimum(read.high, finite(max_age, "max_age"))
    table.require(np.isfinite(high) | empty, "age", "is an open band. Say where it ends with max_age")
    table.require((high > read.low) | empty, "age", "starts at or above max_age, but is not empty")
    check_names(list(read.traits), ("birth", "death"))
    if count is None:
        table.require(read.counts == np.rint(read.counts), read.count_column, "is not whole. Give the count to draw")
    wanted = read.counts.sum() if count is None else whole(count, "count", 0)
    check("population", wanted, f"The sample would hold {wanted:,.0f} individuals")
    random = np.random.default_rng(None if seed is None else whole(seed, "seed", 0))
    if count is None:
        rows = np.repeat(np.arange(len(table)), read.counts.astype(np.int64))
    elif empty.all():
        raise InputError(f"{table.places.name} holds nobody to draw.")
    else:
        rows = random.choice(len(table), int(wanted), p=read.counts / read.counts.sum())
    birth = time - random.uniform(read.low[rows], high[rows])
    return pd.DataFrame({"birth": birth, "death": np.nan, **read.traits.take(rows).reset_index(drop=True)})


def age_pyramid(
    source: Any, time: float, *, ages: ArrayLike | None = None, by: str | Sequence[str] | None = None
) -> pd.DataFrame:
    """How many are alive at `time` in each band of age.

    Args:
        source: A `Result`, or a table with the columns of `result.population`.
        time: The time.
        ages: The edges of the bands: by default, every whole age up to the oldest. A band holds its lower edge.
        by: Traits, or "run", to split the rows by. Runs are otherwise summed.

    Returns:
        A DataFrame with the columns `age`, `age_end`, those in `by`, and `count`.

    Raises:
        InputError: As `population_at` does, and if the edges do not rise or a trait is unknown.

    >>> people = {"birth": [-30.5, -70.0], "death": [None, 4.0], "smoker": [False, True]}
    >>> demography.age_pyramid(people, 0, ages=[0, 65, 100])["count"].tolist()
    [1, 1]
    """
    time = finite(time, "time")
    lives = lives_at(source, time)
    columns = lives.columns(by)
    check_names(columns, ("age_end", "count"))
    alive = living(lives, time, columns)
    age = alive["age"].to_numpy()
    if ages is None:
        oldest = age.max(initial=0).round(AGE_DECIMALS)
        check("output_size", 8 * oldest, f"The pyramid would have {oldest:,.0f} bands")
        ages = np.arange(math.floor(oldest) + 2)
    bounds = edges(ages, "ages")
    group, keys = groups(alive[columns], bands := len(bounds) - 1)
    cell = age_band(age, bounds)
    counts = np.bincount((group * bands + cell)[cell >= 0], minlength=len(keys) * bands)
    rows = by_age(keys, bounds).assign(age_end=np.tile(labels(bounds)[1:], len(keys)), count=counts)
    return rows[["age", "age_end", *columns, "count"]]
