"""Columns of times: numbers on the model's clock, or dates."""

from collections.abc import Iterable
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from pointsim._reading.cells import cleaned, is_missing
from pointsim._reading.columns import Coded, Table
from pointsim._reading.dates import CLOCK, NEEDS_UNIT, UNITS, BadDate, day_comes_first, is_date, on_clock, read_date

TIME_NAMES = ("time", "timestamp", "datetime", "date_time", "date")  # the first that a table has holds its times
_NO_DATE = np.iinfo(np.int64).min  # numpy's NaT


def _first(table: Table, name: str | int) -> object:
    """The first cell that holds something, or None in a column of numbers."""
    distinct = () if table.plain(name) is not None else table.coded(name).distinct
    cells = (cleaned(cell) if isinstance(cell, str) else cell for cell in distinct)
    return next((cell for cell in cells if cell is not None and not is_missing(str(cell))), None)


def has_dates(table: Table, name: str | int) -> bool:
    return getattr(getattr(table.column(name), "dtype", None), "kind", "") == "M" or is_date(_first(table, name))


def read_dates(table: Table, name: str | int, others: Iterable[str] = ()) -> NDArray[np.datetime64]:
    """In UTC, with NaT where a cell is missing. `others` are columns that help to show whether the day comes first."""
    column = table.column(name)
    if getattr(getattr(column, "dtype", None), "kind", "") == "M":
        import pandas as pd

        return pd.DatetimeIndex(pd.to_datetime(column, utc=True)).tz_localize(None).to_numpy("datetime64[us]")
    codes, distinct = table.coded(name)
    related = [cell for other in others if has_dates(table, other) for cell in table.coded(other).distinct]
    day_first = day_comes_first([*distinct, *related])
    found, zones = np.full(len(distinct) + 1, _NO_DATE), np.zeros(len(distinct) + 1, dtype=np.int8)
    for code, cell in enumerate(distinct):
        if isinstance(cell, str) and is_missing(cell := cleaned(cell)):
            continue
        try:
            found[code], zoned = read_date(cell, day_first)
        except BadDate as error:
            table.require(codes != code, name, str(error).removesuffix("."))
        else:
            zones[code] = 1 if zoned else -1
    if zones.min() < 0 < zones.max():
        table.require(zones[codes] >= 0, name, "names no time zone, though other rows do")
    return found[codes].view("datetime64[us]")


def read_times(
    table: Table, name: str, unit: str | None, *, missing: bool = False, others: Iterable[str] = ()
) -> NDArray[np.float64]:
    """Numbers as they are, and dates and durations in the model's `unit`. With `missing`, NaN is let through."""
    durations = isinstance(_first(table, name), timedelta | np.timedelta64)
    if not (durations or has_dates(table, name)):
        return table.numbers(name, missing=missing)
    if unit is None:
        table.require(~table.filled(name), name, NEEDS_UNIT.replace("date", "duration" if durations else "date")[:-1])
        return np.full(len(table), np.nan)
    if durations:
        codes, distinct = table.coded(name)
        spans = [cell if isinstance(cell, timedelta | np.timedelta64) else None for cell in distinct]
        times = np.array([*spans, None], "timedelta64[us]")[codes] / np.timedelta64(UNITS[unit], "us")
    else:
        ticks = read_dates(table, name, others).view(np.int64)
        times = np.where(ticks == _NO_DATE, np.nan, on_clock(ticks, unit))
    table.require(missing | ~np.isnan(times), name, "is not a time")
    return times


def joined(table: Table, day: str, clock: str) -> Coded:
    """A column of dates and one of times of day, as one."""
    (days, dates), (clocks, hours) = table.texts(day), table.texts(clock)
    dates = [text.removesuffix("T00:00:00").removesuffix(" 00:00:00") for text in dates]
    return Coded(np.arange(len(table)), [f"{dates[a]} {hours[b]}" for a, b in zip(days, clocks, strict=True)])


def with_time(table: Table) -> Table:
    """The table with a column `time`, if it has the times under another usual name, or as `date` beside `time`."""
    name = next((name for name in TIME_NAMES if name in table), "time")
    if name != "time":
        return table.renamed({"time": table.column(name)})
    table.place("time")
    if "date" in table and CLOCK.fullmatch(str(_first(table, "time"))):
        return table.renamed({"time": joined(table, "date", "time")})
    return table
