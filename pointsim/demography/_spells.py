"""Lives cut into spells, during each of which the traits stay as they are."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pointsim._errors import InputError
from pointsim._spec.types import Floats, Ints
from pointsim.demography._lives import Lives


@dataclass(frozen=True, eq=False)
class Spells:
    """In order of individual, then of time."""

    row: Ints  # the individual's position in the table of lives
    start: Floats
    stop: Floats
    last: NDArray[np.bool_]  # whether it is the individual's last
    columns: pd.DataFrame  # the chosen columns, as they stood during the spell
    events: Any  # what ended each spell that is not a last one


def _typed(values: Floats, like: "pd.Series[Any]") -> Any:
    """The log of changes holds floats, with categories as positions."""
    if isinstance(like.dtype, pd.CategoricalDtype):
        return pd.Categorical.from_codes(values.astype(np.int64), dtype=like.dtype)
    return values.astype(like.dtype)


def cut(lives: Lives, columns: Sequence[str]) -> Spells:
    """Cut each life wherever one of the columns changes."""
    for name in columns:
        if name in lives.moving:
            raise InputError(
                f"The trait '{name}' moves between events, so it is only known at the end of a life and in "
                "snapshots. Simulate with snapshots=True, and ask for a time in save_at."
            )
    table, changes, count = lives.table, lives.changes, len(lives.table)
    changes = None if changes is None else changes[changes["trait"].isin(columns)]
    if changes is None or changes.empty:
        return Spells(np.arange(count), lives.start, lives.stop, np.ones(count, dtype=bool), table[list(columns)], [])
    people = pd.MultiIndex.from_frame(table[["run", "id"]])
    rows = people.get_indexer(pd.MultiIndex.from_frame(changes[["run", "id"]]))
    order = np.lexsort((changes["time"].to_numpy(), rows))
    changes, rows = changes.take(order), rows[order]
    times = changes["time"].to_numpy()
    first = np.r_[True, (rows[1:] != rows[:-1]) | (times[1:] != times[:-1])]  # changes of one instant make one cut
    ended = np.cumsum(first) - 1 + rows  # the spell that each change ends
    row = np.repeat(np.arange(count), np.bincount(rows[first], minlength=count) + 1)
    start, stop, last = lives.start[row], lives.stop[row], np.ones(len(row), dtype=bool)
    stop[ended], start[ended + 1], last[ended] = times, times, False
    held = table[list(columns)].take(row).reset_index(drop=True)
    for name in columns:
        own = np.flatnonzero((changes["trait"] == name).to_numpy())
        if len(own):
            # A spell holds what the individual's next change of the trait replaces. With none to come, the last value.
            following = own[np.minimum(np.searchsorted(ended[own], np.arange(len(row))), len(own) - 1)]
            replaced = (rows[following] == row) & (ended[following] >= np.arange(len(row)))
            held.loc[replaced, name] = _typed(changes["old"].to_numpy()[following[replaced]], table[name])
    return Spells(row, start, stop, last, held, changes["event"].array[first])
