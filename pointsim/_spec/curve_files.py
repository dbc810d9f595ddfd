"""Curves and tables read from files: life tables, and rates by age and year in long or wide form."""

import math
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from pointsim._errors import InputError, ModelError
from pointsim._limits import check
from pointsim._reading.cells import BAND, folded, readings
from pointsim._reading.tables import Table, read_table
from pointsim._spec import fields

_AGES = ("age", "ages", "âge", "alter", "edad")
_TIMES = ("t", "time", "lag", "day", "week", "month", "year", "period", "année", "jahr", "año")
_VALUES = ("value", "values", "rate", "hazard", "intensity", "mortality", "mx", "qx")
_AGE = re.compile(rf"(?:{'|'.join(_AGES)})(?:_?(?:group|grp|band|class|interval|range|start|(?:in_)?years))?")


def _heading(name: str) -> str:
    """A heading without its unit: 'Age (years)' is 'age', as is R's 'Age..years.'."""
    return folded(re.sub(r"(?<=.)(?:[(\[].*|\.\..*)", "", name))


def _rank(name: str) -> int:
    """Age is the first argument and a rate is the value, wherever they stand. No other heading moves a column."""
    return 0 if _AGE.fullmatch(_heading(name)) else 2 if _heading(name) in _VALUES else 1


def read_curve(kind: str, definition: fields.Definition, where: str, folder: Path | None) -> dict[str, Any]:
    """The definition that `file` stands for, given any `use` and `transpose`."""
    found = _read(kind, definition, where, folder)
    if fields.flag(definition.get("transpose", False), f"{where}.transpose"):
        return {"rows": found["columns"], "columns": found["rows"], "values": found["values"].T}
    return found


def _read(kind: str, definition: fields.Definition, where: str, folder: Path | None) -> dict[str, Any]:
    use = definition.get("use")
    wanted = 3 if kind == "table" else 2
    if use is not None and not (isinstance(use, list | tuple) and len(use) == wanted):
        raise ModelError(f"{where}.use must name {wanted} columns: those of the arguments, then that of the value.")
    names = [fields.text(name, f"{where}.use") for name in use or ()]
    headerless = () if kind == "table" else ("x", "value")
    known = () if names else (*_AGES, *_TIMES, *_VALUES)
    table = read_table(
        definition["file"], required=names, optional=known, headerless=headerless, folder=folder, where=where
    )
    if not len(table):
        raise InputError(f"{table.places.name} has no rows.")
    if kind == "table" and not use and (wide := _wide(table, "transpose" in definition, where)):
        return wide
    places: list[Any] = names or _columns(table, wanted, where)
    axes, codes = zip(*(np.unique(table.starts(place), return_inverse=True) for place in places[:-1]), strict=True)
    shape = tuple(map(len, axes))
    check("model_size", math.prod(shape), f"{table.places.name} spans {math.prod(shape):g} cells")
    flat = np.ravel_multi_index(codes, shape)
    _refuse_repeats(table, flat, places[0])
    values = np.full(shape, np.nan)
    values.flat[flat] = table.numbers(places[-1])
    if kind != "table":
        return {"breaks": axes[0], "values": values}
    for row, column in np.argwhere(np.isnan(values))[:1]:
        raise InputError(f"{table.places.name} has no row for the cell at {axes[0][row]:g} and {axes[1][column]:g}.")
    return {"rows": axes[0], "columns": axes[1], "values": values}


def _columns(table: Table, wanted: int, where: str) -> list[int]:
    """The columns of the arguments, then that of the value. Row names and columns of notes are passed over."""
    places = [place for place, name in enumerate(table.header) if name]
    if len(places) > wanted:
        places = [place for place in places if table.has_numbers(place)]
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
        steps = np.diff(table.starts(places[0]))
        if (steps < 0).any() and (steps > 0).any():
            message = f"the first column of {table.places.name} is not in order, so it may not be the argument"
            raise ModelError(f"{where}: {message}. Name the argument and the value, as in {example}.")
    return places


def _refuse_repeats(table: Table, keys: Any, name: str | int) -> None:
    first = np.zeros(len(keys), dtype=bool)
    first[np.unique(keys, return_index=True)[1]] = True
    table.require(first, name, "comes a second time. Keep one row for each, such as those of one sex")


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


def _wide(table: Table, oriented: bool, where: str) -> dict[str, Any] | None:
    """A table whose header gives the starts of its columns, or None."""
    titles = _titles(table.header)
    places = [place for place, title in titles.items() if readings(title) or BAND.fullmatch(title)]
    others = [place for place in titles if place not in places and table.has_numbers(place)] or [0]
    if not places or len(others) > 1 or others[0] in places:
        return None
    if _heading(name := table.header[others[0]]) in _TIMES and not oriented:
        raise ModelError(
            f"{where}: {table.places.name} has a row for each {name}, so it is unclear which argument comes first. "
            f"Set transpose = true for f(column, {name}), as in f(age, year), or false for f({name}, column)."
        )
    header = table.beside([titles[place] for place in places], f"{table.places.name}, header")
    rows, columns = table.starts(others[0]), header.starts(0)
    _refuse_repeats(table, rows, others[0])
    _refuse_repeats(header, columns, 0)
    values = np.column_stack([table.numbers(place) for place in places])
    return {
        "rows": np.sort(rows),
        "columns": np.sort(columns),
        "values": values[np.argsort(rows)][:, np.argsort(columns)],
    }
