"""The cells that tables count in: bands of age or time, and groups of individuals."""

from typing import Any

import numpy as np
import pandas as pd

from pointsim._errors import InputError
from pointsim._limits import check
from pointsim._spec.types import Floats, Ints

AGE_DECIMALS = 9  # an age is a difference of dates: without rounding, a death at 110 exactly may fall at 109


def edges(values: Any, name: str) -> Floats:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim != 1 or len(array) < 2 or not (np.isfinite(array[:-1]).all() and (np.diff(array) > 0).all()):
        raise InputError(
            f"{name} must be the edges of the bands: two or more increasing numbers, such as range(0, 101). "
            "Only the last may be infinite."
        )
    return array


def band(values: Floats, edges: Floats) -> Ints:
    """Which band each value lies in, its lower edge included: -1 outside them all."""
    found = np.searchsorted(edges, values, side="right") - 1
    return np.where(found < len(edges) - 1, found, -1)


def age_band(ages: Floats, edges: Floats) -> Ints:
    return band(ages.round(AGE_DECIMALS), edges.round(AGE_DECIMALS))


def groups(columns: pd.DataFrame, bands: int) -> tuple[Ints, pd.DataFrame]:
    """Each row's group, and the combinations of values that occur, in order. With no columns there is one group."""
    if columns.columns.empty:
        return np.zeros(len(columns), dtype=np.int64), pd.DataFrame(index=range(1))
    codes = columns.groupby(list(columns), observed=True, dropna=False).ngroup().to_numpy()
    example = np.zeros(codes.max(initial=-1) + 1, dtype=np.int64)
    example[codes] = np.arange(len(codes))
    check("output_size", 8.0 * len(example) * bands, f"The table would have {len(example) * bands:,} cells")
    return codes, columns.take(example).reset_index(drop=True)


def by_age(keys: pd.DataFrame, ages: Floats) -> pd.DataFrame:
    """A row for each group and band of age, with the band's lower edge."""
    bands = len(ages) - 1
    rows = keys.take(np.repeat(np.arange(len(keys)), bands)).reset_index(drop=True)
    return rows.assign(age=np.tile(labels(ages)[:-1], len(keys)))


def labels(edges: Floats) -> Any:
    """Whole edges as integers, so that a table reads `65` and not `65.0`."""
    whole = (np.abs(edges) < 2**53).all() and (edges == np.rint(edges)).all()
    return edges.astype(np.int64) if whole else edges
