"""Calendar dates and timestamps: their spellings, and their place on a model's clock."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from pointsim._errors import InputError, suggest

_DAY = 86_400_000_000
UNITS = {  # in microseconds
    "microsecond": 1,
    "millisecond": 1000,
    "second": 1_000_000,
    "minute": 60_000_000,
    "hour": 3_600_000_000,
    "day": _DAY,
    "week": 7 * _DAY,
    "month": 1461 * _DAY // 48,
    "year": 1461 * _DAY // 4,
}
NEEDS_UNIT = 'is a date, so the model needs a unit of time, as in time_unit = "day" (or "second", "hour", "year"...).'
_SHORT = {"us": "microsecond", "ms": "millisecond", "s": "second", "min": "minute", "h": "hour", "d": "day"}
_EPOCH, _TICK = datetime(1970, 1, 1), timedelta(microseconds=1)
_MONTHS = "january february march april may june july august september october november december"
_MONTH = {name[:length]: k for k, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)}
_ISO_END = r"(?::?\d\d(?:[.,]\d+)?)?(?:Z|[-+][\d:]+)?"
_ISO = re.compile(rf"\d{{4}}-\d\d-\d\d(?:[T ]\d\d:\d\d{_ISO_END})?|\d{{8}}T\d{{4}}{_ISO_END}", re.ASCII)
CLOCK = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d|60)(?:[.,](?P<fraction>\d+))?)? ?(?:(?P<half>[ap])m)?"
    r" ?(?P<zone>(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<ahead>\d\d):?(?P<more>[0-5]\d)?)?)",
    re.ASCII | re.IGNORECASE,
)
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
    r"(?P<a>\d{4}|\d\d?|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d\d?|[a-z]{3,9}),?(?P=mark) ?(?P<c>\d{4}|\d\d?)"
    rf"(?:(?:t|,? +){CLOCK.pattern})?",
    re.ASCII | re.IGNORECASE,
)


class BadDate(ValueError):
    """Its text is a clause that follows the value."""


def checked_unit(unit: object, where: str = "time_unit") -> str:
    """The name of a unit of time, which may be given in the plural or in short."""
    name = unit.lower() if isinstance(unit, str) else ""
    name = _SHORT.get(name, name.removesuffix("s"))
    if name not in UNITS:
        raise InputError(f"{where} cannot be {unit!r:.60}.{suggest(name, UNITS)}")
    return name


def on_clock(microseconds: Any, unit: str) -> Any:
    """Units since the start of 1970, in UTC. Years count from 0, so that they are those of the calendar."""
    return microseconds / UNITS[unit] + 1970 * (unit == "year")


def _spelled(text: str) -> re.Match[str] | None:
    found = _DATE.fullmatch(text)
    names = [part.lower() for part in found.group("a", "b") if part.isalpha()] if found else []
    sound = found and (len(names) == 1 and names[0] in _MONTH if names else found["mark"] != " ")
    return found if sound else None


def is_date(value: object, *, strictly: bool = False) -> bool:
    """Whether it is a date or spells one. `strictly` passes only text in ISO 8601, which nobody means as arithmetic."""
    if not isinstance(value, str):
        return isinstance(value, date | np.datetime64)
    return bool(_ISO.fullmatch(value.strip()) or (not strictly and _spelled(value.strip())))


def day_comes_first(cells: Iterable[Any]) -> bool | None:
    """What a column proves of dates such as 01/02/2024, if it proves one thing."""
    proofs = set()
    for cell in cells:
        if isinstance(cell, str) and (found := re.search(r"(?<![-/\d])(\d\d?)[-/](\d\d?)[-/]\d{4}", cell)):
            proofs |= {first for first, part in ((True, found[1]), (False, found[2])) if int(part) > 12}
    return proofs.pop() if len(proofs) == 1 else None


def _day(found: re.Match[str], day_first: bool | None) -> datetime:
    a, b, c = (_MONTH[part.lower()] if part.isalpha() else int(part) for part in found.group("a", "b", "c"))
    if len(found["a"]) == 4 and found["a"].isdigit():
        return datetime(a, b, c)
    if len(found["c"]) < 4:
        raise BadDate("has a year of two digits, which may lie in any century. Write dates as in 2024-03-31.")
    if found["a"].isalpha() or found["b"].isalpha():
        day_first = found["b"].isalpha()
    elif found["mark"] == "." or a == b:
        day_first = True
    elif day_first is None:
        raise BadDate(
            "is ambiguous: the day or the month may come first, and no other date settles it. Write dates as in "
            "2024-03-31."
        )
    return datetime(c, b, a) if day_first else datetime(c, a, b)


def _since_midnight(found: re.Match[str]) -> int:
    hour, minute, second, ahead, more = (int(found[k] or 0) for k in ("hour", "minute", "second", "ahead", "more"))
    if hour > (12 if found["half"] else 23 + (minute == second == 0)):
        raise ValueError
    hour = hour % 12 + 12 * (found["half"].lower() == "p") if found["half"] else hour
    minutes = 60 * hour + minute - (60 * ahead + more) * (-1 if found["sign"] == "-" else 1)
    return 1_000_000 * (60 * minutes + second) + int((found["fraction"] or "").ljust(6, "0")[:6])


def read_date(value: Any, day_first: bool | None = None) -> tuple[int, bool]:
    """Microseconds since the start of 1970, and whether the date names its time zone. If not, it is taken as UTC."""
    if isinstance(value, np.datetime64):
        value = str(value.astype("datetime64[us]"))
    if isinstance(value, str) and _ISO.fullmatch(value := value.strip()):
        with suppress(ValueError):
            value = datetime.fromisoformat(value)
    if isinstance(value, date) and value == value:  # pandas' NaT is a date that differs from itself
        moment = value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
        zoned = moment.tzinfo is not None
        return (moment - (_EPOCH.replace(tzinfo=UTC) if zoned else _EPOCH)) // _TICK, zoned
    if not (isinstance(value, str) and (found := _spelled(value))):
        raise BadDate("is not a date, such as 2024-03-31 or 2024-03-31T14:30:00Z.")
    try:
        return (_day(found, day_first) - _EPOCH) // _TICK + _since_midnight(found), bool(found["zone"])
    except BadDate:
        raise
    except ValueError:
        raise BadDate("is no day or time of the calendar.") from None


def as_time(value: Any, unit: str | None, where: str) -> Any:
    """A date as a number on the clock, and likewise the dates in a list. Anything else is left as it is."""
    if getattr(value, "ndim", 0) == 1 and getattr(value.dtype, "kind", "O") in "MOU":
        value = list(value)
    if isinstance(value, list | tuple | set):
        return [as_time(each, unit, where) if is_date(each) else each for each in value]
    if not is_date(value):
        return value
    try:
        if unit is None:
            raise BadDate(NEEDS_UNIT)
        return on_clock(read_date(value, day_comes_first([value]))[0], unit)
    except BadDate as error:
        raise InputError(f"{where}: {value} {error}") from None


def as_duration(value: Any, unit: str | None, where: str) -> float:
    """A timedelta, or text such as "second" or "15 min", in the model's unit."""
    if unit is None:
        raise InputError(f"{where}: {value!r:.60} {NEEDS_UNIT.replace('date', 'duration')}")
    if not isinstance(value, str):
        return float(np.timedelta64(value, "us") / np.timedelta64(UNITS[unit], "us"))
    count, name = re.fullmatch(r"\s*([0-9]+(?:\.[0-9]+)?)?(.*)", value, re.DOTALL).groups()  # type: ignore[union-attr]
    return float(count or 1) * UNITS[checked_unit(name.strip(), f"The unit of {where}")] / UNITS[unit]


def as_text(value: Any) -> Any:
    """A date, or an array of them, in ISO 8601: what a definition holds. Anything else is left as it is."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "MO":
        dated = value.dtype.kind == "M" or any(map(is_date, value.ravel()[:100])) or not value.ndim
        return (list(map(as_text, value)) if value.ndim else as_text(value[()])) if dated else value
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[us]")).removesuffix(".000000").removesuffix("T00:00:00")
    return value.isoformat() if isinstance(value, date) else value
