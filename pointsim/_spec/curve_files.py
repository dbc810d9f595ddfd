"""Curves and tables read from files: life tables, and rates by age and year in long or wide form."""

import math
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from pointsim._errors import InputError, ModelError, suggest
from pointsim._limits import check
from pointsim._reading.bands import band
from pointsim._reading.cells import folded, readings
from pointsim._reading.dates import as_text, is_date
from pointsim._reading.tables import Table, read_table
from pointsim._reading.times import has_dates, read_dates
from pointsim._spec import fields
from pointsim._spec.band_ends import Axis, extended
from pointsim._spec.types import Floats, Ints

_AGES = ("age", "ages", "âge", "alter", "edad")
_TIMES = ("t", "time", "lag", "date", "day", "week", "month", "year", "period", "cohort", "année", "jahr", "año")
_VALUES = ("value", "values", "rate", "hazard", "intensity", "mortality", "mx", "qx", "asfr")
_AGE = re.compile(rf"(?:{'|'.join(_AGES)})(?:_?(?:group|grp|band|class|interval|range|start|(?:in_)?years))?")


def _heading(name: str) -> str:
    """A heading without its unit: 'Age (years)' is 'age', as is R's 'Age..years.'."""
    return folded(re.sub(r"(?<=.)(?:[(\[].*|\.\..*)", "", name))


def _rank(name: str) -> int:
    """Age is the first argument and a rate is the value, wherever they stand. No other heading moves a column."""
    return 0 if _AGE.fullmatch(_heading(name)) else 2 if _heading(name) in _VALUES else 1


def read_curve(kind: str, definition: fields.Definition, where: str, folder: Path | None) -> dict[str, Any]:
    """The definition that `file` stands for, given the keys that say how to read it."""
    axes, values = read_cells(kind, definition, where, folder)
    if fields.flag(definition.get("transpose", False), f"{where}.transpose"):
        axes, values = axes[::-1], values.T
    if kind == "linear" and np.isnan(values).any():
        raise InputError(
            f"{where} has no value at {axes[0].texts[np.isnan(values).argmax()]}, so no line can be drawn."
        )
    if kind != "table":
        beyond = {} if kind == "linear" and "after" in definition else {"after": definition.get("after")}
        breaks, values = extended(axes[0], values, beyond, where)
        return {"breaks": axes[0].dates or breaks, "values": values}
    ends = {key: definition.get(key) for key in ("before", "after")}
    pairs = {key: each if isinstance(each, list) else [each, None] for key, each in ends.items()}
    if any(len(pair) != 2 for pair in pairs.values()):
        raise ModelError(f"{where}: before and after each take one value, or a list of one for each argument.")
    rows, values = extended(axes[0], values, {key: pair[0] for key, pair in pairs.items()}, where)
    first = ends["after"][0] if isinstance(ends["after"], list) else ends["after"]
    form = "[" + (str(first) if fields.is_number(first) else '"last value"') + ", {}]"
    columns, values = extended(axes[1], values.T, {key: pair[1] for key, pair in pairs.items()}, where, form)
    return {"rows": axes[0].dates or rows, "columns": axes[1].dates or columns, "values": values.T}


def _axis(table: Table, place: int, is_age: bool) -> tuple[Axis, Ints]:
    """And each row's position on it."""
    if has_dates(table, place) and not is_age:
        dates = read_dates(table, place)
        table.require(~np.isnat(dates), place, "is not a date")
        days, codes = np.unique(dates, return_inverse=True)
        return Axis(days.astype(np.float64), as_text(days), False, as_text(days)), codes
    starts, first, codes = np.unique(table.starts(place), return_index=True, return_inverse=True)
    if table.plain(place) is not None:
        return Axis(starts, [f"{start:g}" for start in starts], is_age), codes
    which, texts = table.texts(place)
    return Axis(starts, [texts[code] for code in which[first]], is_age), codes


def _selected(table: Table, select: dict[str, Any], where: str) -> Table:
    """The rows that hold the given values. Of a year that the Human Mortality Database gives twice, the later."""
    for name, wanted in select.items():
        codes, texts = table.texts(name)
        text = wanted if isinstance(wanted, str) else repr(fields.number(wanted, f"{where}.select.{name}"))
        number = readings(text).get(".", math.nan)
        plain = [each.rstrip("+-") if re.fullmatch(r"[0-9]{4}[-+]", each) else each for each in texts]
        same = np.array([folded(each) == folded(text) or number in readings(each).values() for each in plain], bool)
        if not same.any():
            raise InputError(f"{table.places.name} has no row with {wanted!r} in '{name}'.{suggest(wanted, texts)}")
        table = table.taken(np.flatnonzero(same[codes]))
    if "year" in table and table.plain("year") is None:
        codes, texts = table.texts("year")
        earlier = np.array([text.endswith("-") and f"{text[:-1]}+" in texts for text in texts], bool)
        table = table.taken(np.flatnonzero(~earlier[codes])) if earlier.any() else table
    return table


def _values(table: Table, place: int) -> Floats:
    values = table.numbers(place, missing=True)
    table.require(~np.isinf(values), place, "is not a finite number")
    return values


def read_cells(kind: str, definition: fields.Definition, where: str, folder: Path | None) -> tuple[list[Axis], Floats]:
    """The axes and the values that the keys `file`, `use` and `select` stand for. A missing cell is NaN."""
    use, select = definition.get("use"), fields.table(definition.get("select", {}), f"{where}.select")
    wanted = 3 if kind == "table" else 2
    if use is not None and not (isinstance(use, list | tuple) and len(use) == wanted):
        raise ModelError(f"{where}.use must name {wanted} columns: those of the arguments, then that of the value.")
    names = [fields.text(name, f"{where}.use") for name in use or ()]
    headerless = () if kind == "table" else ("x", "value")
    known = () if names else (*_AGES, *_TIMES, *_VALUES)
    table = read_table(
        definition["file"],
        required=[*names, *select],
        optional=known,
        headerless=headerless,
        folder=folder,
        where=where,
    )
    if not len(table):
        raise InputError(f"{table.places.name} has no rows.")
    table = _selected(table, select, where)
    table = table.renamed(dict.fromkeys(select)) if select and not names else table
    found = _wide(table, "transpose" in definition, where) if kind == "table" and not use else None
    axes, values = found or _long(table, list(map(table.place, names)) or _columns(table, wanted, where))
    if np.isnan(values).all():
        raise InputError(f"Every value that {where} takes from {table.places.name} is missing.")
    return axes, values


def _long(table: Table, places: list[int]) -> tuple[list[Axis], Floats]:
    axes, codes = zip(*(_axis(table, place, _rank(table.header[place]) == 0) for place in places[:-1]), strict=True)
    shape = tuple(len(axis.starts) for axis in axes)
    check("model_size", math.prod(shape), f"{table.places.name} spans {math.prod(shape):g} cells")
    flat = np.ravel_multi_index(codes, shape)
    _refuse_repeats(table, flat, places[0])
    if 2 * len(flat) <= math.prod(shape):
        row, column = np.unravel_index(np.setdiff1d(np.arange(len(flat) + 1), flat)[0], shape)
        raise InputError(
            f"{table.places.name} has no row for the cell at {axes[0].texts[row]} and {axes[1].texts[column]}, nor for "
            "half of all the cells. Check which columns are the arguments."
        )
    values = np.full(shape, np.nan)
    values.flat[flat] = _values(table, places[-1])
    return list(axes), values


def _columns(table: Table, wanted: int, where: str) -> list[int]:
    """The columns of the arguments, then that of the value. Row names and columns of notes are passed over."""
    places = [place for place, name in enumerate(table.header) if name]
    if len(places) > wanted:
        places = [place for place in places if table.has_numbers(place) or has_dates(table, place)]
    elif len(places) == wanted - 1 and 0 not in places:
        places.insert(0, 0)
    example = 'use = ["age", "year", "rate"]' if wanted == 3 else 'use = ["age", "rate"]'
    if len(places) != wanted:
        hint = f" Choose them, as in {example}." if len(places) > wanted else ""
        found = f"{len(places)} to offer among {', '.join(table.names[:24])}"
        raise ModelError(f"{where} takes {wanted} columns of numbers, but {table.places.name} has {found}.{hint}")
    if readings(table.header[places[-1]]):
        raise InputError(f"{table.places.name} needs a header that names its columns, above the numbers.")
    places.sort(key=lambda place: _rank(table.header[place]))
    first, last = table.header[places[0]], table.header[places[-1]]
    if wanted == 2 and _rank(first) == _rank(last) and _heading(first) not in (*_TIMES, "x", "breaks"):
        steps = np.diff(_axis(table, places[0], False)[1])
        if (steps < 0).any() and (steps > 0).any():
            message = f"the first column of {table.places.name} is not in order, so it may not be the argument"
            raise ModelError(f"{where}: {message}. Name the argument and the value, as in {example}.")
    return places


def _refuse_repeats(table: Table, keys: Any, name: str | int) -> None:
    first = np.zeros(len(keys), dtype=bool)
    first[np.unique(keys, return_index=True)[1]] = True
    table.require(first, name, "comes a second time. Keep one row for each, as in select = { sex = 'f', year = 2020 }")


def _titles(header: list[str]) -> dict[int, str]:
    """Each heading by its place. R writes 2014 as X2014, and both 1.4 and the band 1-4 as X1.4."""
    titles = {place: re.sub(r"^X(?=[0-9])", "", name) for place, name in enumerate(header) if name}
    found = {place: re.fullmatch(r"X([0-9]{1,9})(?:\.([0-9]{1,9})?)?", header[place]) for place in titles}
    spans = sorted((int(match[1]), int(match[2] or -1)) for match in found.values() if match)
    dotted = [(low, high) for low, high in spans if high >= 0]
    joined = [low < after and after - high in (0, 1) for (low, high), (after, _) in pairwise(spans) if high >= 0]
    are_years = all(1000 <= low < high < 3000 for low, high in dotted)
    if are_years or (joined and all(joined) and all(low < high for low, high in dotted)):
        titles |= {place: match[1] for place, match in found.items() if match}
    return titles


def _wide(table: Table, oriented: bool, where: str) -> tuple[list[Axis], Floats] | None:
    """A table whose header gives the starts of its columns, or None."""
    titles = _titles(table.header)
    places = [place for place, title in titles.items() if readings(title) or band(title) or is_date(title)]
    others = [place for place in titles if place not in places and table.has_numbers(place)] or [0]
    if not places or len(others) > 1 or others[0] in places:
        return None
    if _heading(name := table.header[others[0]]) in _TIMES and not oriented:
        raise ModelError(
            f"{where}: {table.places.name} has a row for each {name}, so it is unclear which argument comes first. "
            f"Set transpose = true for f(column, {name}), as in f(age, year), or false for f({name}, column)."
        )
    header = table.beside([titles[place] for place in places], f"{table.places.name}, header")
    (rows, down), (columns, across) = (
        _axis(table, others[0], _rank(name) == 0),
        _axis(header, 0, _heading(name) in _TIMES),
    )
    _refuse_repeats(table, down, others[0])
    _refuse_repeats(header, across, 0)
    values = np.column_stack([_values(table, place) for place in places])
    return [rows, columns], values[np.argsort(down)][:, np.argsort(across)]
