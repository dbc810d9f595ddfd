"""Deaths and exposures by age and period, read from tables and checked against each other."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pointsim._errors import InputError
from pointsim._reading.tables import Table, read_table
from pointsim._spec import fields
from pointsim._spec.curve_files import read_cells
from pointsim._spec.types import Floats
from pointsim.demography._cells import labels

# The headings that one table may have, for each of its four columns.
_HEADINGS = (("age",), ("year", "period"), ("deaths", "rate", "mx"), ("exposure", "exposures"))
_RATES = ("rate", "mx")


class Experience(NamedTuple):
    """Both arrays are 0 in a cell that is missing."""

    ages: pd.Index
    periods: pd.Index
    deaths: Floats
    exposure: Floats


def read_experience(deaths: Any, exposure: Any, use: Any, select: Any, ages: Any, periods: Any) -> Experience:
    """The arguments are those of `lee_carter`."""
    select = fields.table({} if select is None else select, "select")
    if exposure is None:
        dead, lived, are_rates = _from_one(deaths, use, select)
    else:
        dead, lived, are_rates = _grid(deaths, use, select, "deaths"), _grid(exposure, use, select, "exposure"), False
    dead, lived = (_within(_within(each, ages, "ages").T, periods, "periods").T for each in (dead, lived))
    for what, ours, theirs in (("age", dead.index, lived.index), ("period", dead.columns, lived.columns)):
        for label in ours.symmetric_difference(theirs)[:1]:
            has, lacks = ("deaths", "exposure") if label in ours else ("exposure", "deaths")
            raise InputError(f"The {what} {label:g} is in {has} but not in {lacks}. Choose `{what}s` that both have.")
    _refuse(dead < 0, f"The {'rate' if are_rates else 'number of deaths'} is negative")
    _refuse(lived < 0, "The exposure is negative")
    dead = dead * lived if are_rates else dead
    _refuse((dead > 0) & (lived == 0), "There are deaths but no exposure")
    known = (dead.notna() & lived.notna()).to_numpy()
    return Experience(dead.index, dead.columns, np.where(known, dead, 0.0), np.where(known, lived, 0.0))


def _from_one(source: Any, use: Any, select: Mapping[str, Any]) -> tuple[pd.DataFrame, pd.DataFrame, bool]:
    if use is None:
        known = [name for names in _HEADINGS for name in names]
        table = read_table(source, optional=known, where="deaths")
        use = [_heading(table, names) for names in _HEADINGS]
    if not (isinstance(use, list | tuple) and len(use) == len(_HEADINGS)):
        raise InputError("With one table, `use` names four columns: those of age, period, deaths and exposure.")
    dead, lived = (_grid(source, [*use[:2], name], select, "deaths") for name in use[2:])
    return dead, lived, use[2].casefold() in _RATES


def _heading(table: Table, names: Sequence[str]) -> str:
    for name in names:
        if name in table:
            return name
    raise InputError(
        f"{table.places.name} has no column {' or '.join(map(repr, names))}, among {', '.join(table.names[:24])}. "
        "Name the columns of age, period, deaths and exposure in `use`, or give the exposure as a second table."
    )


def _is_wide(table: pd.DataFrame) -> bool:
    """Whether every heading is a number, so that the other axis can only be the index."""
    return not isinstance(table.index, pd.MultiIndex) and all(str(name).replace(".", "", 1).isdigit() for name in table)


def _grid(source: Any, use: Any, select: Mapping[str, Any], where: str) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame) and use is None and _is_wide(source):
        is_by_period = str(source.index.name).casefold() in _HEADINGS[1] or str(source.columns.name).casefold() == "age"
        source = (source.T if is_by_period else source).rename_axis(index="age", columns=None)
    (ages, periods), values = read_cells("table", {"file": source, "use": use, "select": select}, where, None)
    if ages.dates or periods.dates:
        raise InputError(f"{where} has dates. Give ages and periods as numbers, such as the year.")
    rows, columns = pd.Index(labels(ages.starts), name="age"), pd.Index(labels(periods.starts), name="period")
    return pd.DataFrame(values, rows, columns)


def _within(table: pd.DataFrame, span: Any, name: str) -> pd.DataFrame:
    if span is None:
        return table
    try:
        ends: NDArray[Any] = np.asarray(span, dtype=np.float64)
    except (TypeError, ValueError):
        ends = np.zeros(0)
    if ends.ndim != 1 or len(ends) < 2 or not (ends[1:] >= ends[:-1]).all():
        raise InputError(f"{name} must be the first and the last to fit, in that order, such as (65, 100).")
    kept = table.loc[(table.index >= ends[0]) & (table.index <= ends[-1])]
    if not len(kept):
        found = f"{table.index[0]:g} to {table.index[-1]:g}"
        raise InputError(f"No {name} lie from {ends[0]:g} to {ends[-1]:g}: the table has {found}.")
    return kept


def _refuse(wrong: pd.DataFrame, what: str) -> None:
    if len(cells := np.argwhere(wrong.to_numpy())):
        age, period = wrong.index[cells[0, 0]], wrong.columns[cells[0, 1]]
        more = f", and in {len(cells) - 1:,} more of the cells" if len(cells) > 1 else ""
        raise InputError(f"{what} at age {age:g} in period {period:g}{more}. Correct it, or leave the cell empty.")
