"""Age pyramids: counting one from individuals, and drawing individuals from one."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pointsim._errors import InputError
from pointsim._limits import check
from pointsim._reading.tables import Table, read_table
from pointsim._spec.words import Floats
from pointsim.demography._cells import AGE_DECIMALS, age_band, by_age, edges, groups, labels
from pointsim.demography._histories import lives_at, living
from pointsim.demography._lives import finite

_COUNTS = ("count", "value", "population")
_NUMBER = r"[0-9]+(?:\.[0-9]+)?"
_BAND = re.compile(
    rf"""\[?(?P<low>{_NUMBER})\s*
    (?: (?P<open>\+ | and\ over | (?:[-\u2013,]|to)\s*inf\)?)
      | (?:[-\u2013]|to)\s*(?P<high>{_NUMBER})
      | ,\s*(?P<bracketed>{_NUMBER})\) )?""",
    re.IGNORECASE | re.VERBOSE,
)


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


def _bands(table: Table) -> tuple[Floats, Floats]:
    if "age_end" in table:
        return table.numbers("age"), table.numbers("age_end", missing=True)
    codes, texts = table.texts("age")
    matches = [_BAND.fullmatch(text) for text in texts]
    if not any(match and match.lastgroup != "low" for match in matches):
        low = table.numbers("age")
        return low, _up_to_the_next(low)
    understood = np.array([match is not None for match in matches])
    table.require(understood[codes], "age", "is not an age, or a band such as '15 - 20', '15-19' or '85+'")
    found = [match for match in matches if match]
    low = np.array([float(match["low"]) for match in found])
    high = np.array(
        [math.inf if match["open"] else float(match["high"] or match["bracketed"] or "nan") for match in found]
    )
    if np.isin(high + 1, low).any() and not np.isin(high, low).any():
        high += 1  # '15-19' before '20-24' counts completed years, as a census does
    return low[codes], np.where(np.isnan(high), _up_to_the_next(low), high)[codes]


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


def _whole(value: Any, name: str) -> int:
    if finite(value, name) < 0 or value != int(value):
        raise InputError(f"{name} must be a whole number, 0 or more, not {value!r}.")
    return int(value)


def sample_pyramid(
    pyramid: Any, *, size: int | None = None, time: float = 0.0, max_age: float | None = None, seed: int | None = None
) -> pd.DataFrame:
    """An initial population for a run that starts at `time`, with ages uniform within each band of the pyramid.

    The pyramid is a table or a path with the columns `age` and `count` (or `value`, or `population`); any other
    column is a trait. An age is a band ('15 - 20', '15-19', '85+'), or the start of one that reaches `age_end` or
    else the next start. An open band reaches `max_age`. With `size`, that many individuals are drawn independently;
    without it, each row gives exactly its count.
    """
    read, time = read_pyramid(pyramid), finite(time, "time")
    table, empty = read.table, read.counts == 0
    high = read.high if max_age is None else np.minimum(read.high, finite(max_age, "max_age"))
    table.require(np.isfinite(high) | empty, "age", "is an open band. Say where it ends with max_age")
    table.require((high > read.low) | empty, "age", "starts at or above max_age, but is not empty")
    if size is None:
        table.require(read.counts == np.rint(read.counts), read.count_column, "is not whole. Give a size to draw")
    wanted = read.counts.sum() if size is None else _whole(size, "size")
    check("population", wanted, f"The sample would hold {wanted:,.0f} individuals")
    random = np.random.default_rng(None if seed is None else _whole(seed, "seed"))
    if size is None:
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
    """How many are alive at `time` in each band of age: the columns `age`, `age_end`, those in `by`, and `count`.

    `ages` are the edges of the bands; by default, every whole age up to the oldest. A band holds its lower edge.
    """
    time = finite(time, "time")
    lives = lives_at(source, time)
    columns = lives.columns(by)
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
