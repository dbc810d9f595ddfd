"""`Table`: columns taken by name and type, with errors that name the file, the row and the column."""

import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pointsim._errors import InputError, suggest
from pointsim._reading.bands import band
from pointsim._reading.cells import TRUTHS, cleaned, decimal_marks, folded, is_missing, readings
from pointsim._reading.dates import is_date

_NO_DATES = " Write dates as numbers in this column. A spreadsheet may have made one of a band such as 1-4."
_NOT_A_ROW = " If this row holds units, delete it. If it is the header, put '# ' before the title above it."


class Places(NamedTuple):
    """Where rows came from. It is small, so it can outlive its table."""

    name: str
    first_line: int | None = None
    skipped: Any = ()  # for each empty line, the number of rows above it
    index: Any = None  # a DataFrame's
    kept: Any = None  # the rows that are left, if some were dropped

    def of(self, row: int) -> str:
        row = row if self.kept is None else int(self.kept[row])
        where = f"{self.name}, row {row + 1}"
        if self.first_line is not None:
            return f"{where} (line {self.first_line + row + np.searchsorted(self.skipped, row, 'right')})"
        return where if self.index is None else f"{where} (index {self.index[row]})"

    def error(self, row: int, column: str, message: str) -> InputError:
        return InputError(f"{self.of(row)}, column '{column}': {message}")

    def require(self, good: NDArray[np.bool_], column: str, values: Any, complaint: str) -> None:
        """Refuse the first row that is not `good`, showing its value before the complaint."""
        if not good.all():
            row, others = int(np.argmin(good)), good.size - np.count_nonzero(good) - 1
            more = f" {others:,} more {'row is' if others == 1 else 'rows are'} like it." if others else ""
            raise self.error(row, column, f"{_shown(values[row])} {complaint}.{more}")


class Coded(NamedTuple):
    """A column held as positions among its distinct values, with -1 for a missing one."""

    codes: NDArray[Any]
    distinct: Sequence[Any]


class _Refused(Exception):
    """One cell is wrong. Whoever catches this knows its row."""


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return "a missing value" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    return repr(value[:60]) if isinstance(value, str) else str(value)[:60]


def _is_missing(value: Any) -> bool:
    if isinstance(value, str):
        return is_missing(value)
    return value is None or (isinstance(value, float | np.floating) and math.isnan(value))


class Table:
    """`usual` is the decimal mark that goes with the file's separator, and `marks` those its cells prove."""

    def __init__(
        self, names: Sequence[str], columns: list[Any], places: Places, usual: str | None, marks: Iterable[str] = ()
    ) -> None:
        self.header = list(names)  # with "" for a column that has no name
        self.places = places
        self._columns, self._usual, self._marks = columns, usual, set(marks)

    @property
    def names(self) -> list[str]:
        return [name for name in self.header if name]

    def __len__(self) -> int:
        first = self._columns[0] if self._columns else ()
        return len(first.codes if isinstance(first, Coded) else first)

    def __contains__(self, name: str) -> bool:
        return folded(name) in map(folded, self.header)

    def place(self, name: str | int) -> int:
        """The position of a column. Case and spacing count only if they tell two columns apart."""
        if isinstance(name, int):
            return name
        found = [place for place, each in enumerate(self.header) if each == name]
        found = found or [place for place, each in enumerate(self.header) if folded(each) == folded(name)]
        if not found:
            has = ", ".join(map(repr, self.names[:24])) or "none"
            raise InputError(f"{self.places.name} has no column '{name}'. The columns in its header row are: {has}.")
        if len(found) > 1:
            raise InputError(f"{self.places.name} has {len(found)} columns named '{name}'. Keep one.")
        return found[0]

    def _title(self, name: str | int) -> str:
        return name if isinstance(name, str) else self.header[name] or str(name + 1)

    def error(self, row: int, name: str | int, message: str) -> InputError:
        return self.places.error(row, self._title(name), message)

    def require(self, good: NDArray[np.bool_], name: str | int, complaint: str) -> None:
        """Refuse the first row that is not `good`. The complaint follows the cell's value: "is negative"."""
        if not good.all():
            codes, distinct = self.coded(name)
            row = int(np.argmin(good))
            cell = distinct[codes[row]] if codes[row] >= 0 else math.nan
            self.places.require(good, self._title(name), {row: math.nan if _is_missing(cell) else cell}, complaint)

    def require_one(self, name: str) -> None:
        """Refuse a table that joins several runs, or several times."""
        values = self.plain(name)
        values = self.texts(name)[0] if values is None else values
        self.require(values == values[:1], name, f"is a second {name}. Keep the rows of one {name} only")

    def plain(self, name: str | int) -> NDArray[Any] | None:
        """The column itself, if it is an array of numbers already."""
        column = self._columns[self.place(name)]
        dtype = getattr(column, "dtype", None)
        return np.asarray(column) if isinstance(dtype, np.dtype) and dtype.kind in "biuf" else None

    def coded(self, name: str | int) -> Coded:
        column = self._columns[self.place(name)]
        if isinstance(column, Coded):
            return column
        if hasattr(column, "cat"):  # a pandas Series of categories, of which some may be unused
            codes = column.cat.codes.to_numpy()
            if np.bincount(codes.astype(np.int64) + 1, minlength=len(column.cat.categories) + 1)[1:].all():
                return Coded(codes, column.cat.categories.tolist())
        import pandas as pd

        try:
            codes, distinct = pd.factorize(column)
        except TypeError:
            raise InputError(f"{self.places.name}: column '{self._title(name)}' must hold one value a row.") from None
        return Coded(codes, distinct.tolist())

    def _converted(
        self, name: str | int, convert: Callable[[Any], Any], dtype: type, needed: Any = True
    ) -> NDArray[Any]:
        """`convert` applied once to each distinct value, and to None for the missing ones."""
        codes, distinct = self.coded(name)
        values: NDArray[Any] = np.zeros(len(distinct) + 1, dtype=dtype)
        refusals = {}
        for code, value in [*enumerate(distinct), (-1, None)]:
            try:
                values[code] = convert(value)
            except _Refused as refusal:
                refusals[code] = str(refusal)
        if refusals and len(rows := np.flatnonzero(np.isin(codes, list(refusals)) & needed)):
            hint = _NOT_A_ROW if rows[0] == 0 and self._starts_with_words() else ""
            raise self.error(int(rows[0]), name, refusals[codes[rows[0]]] + hint)
        return values[codes]

    def _starts_with_words(self) -> bool:
        """Whether the first row of a file holds no number, and no band of them."""
        if self.places.first_line is None:
            return False
        columns = map(self.coded, range(len(self.header)))
        texts = (_text(distinct[codes[0]]) for codes, distinct in columns if codes[0] >= 0)
        return not any(readings(text) or band(text) for text in texts)

    @cached_property
    def _mark(self) -> str | None:
        """The one decimal mark that the table's cells prove, if there is one."""
        marks = set(self._marks)
        for place in range(len(self.header)) if not marks else ():
            if self.plain(place) is None:
                marks |= decimal_marks(each for each in self.coded(place).distinct if isinstance(each, str))
        return "" if len(marks) > 1 else marks.pop() if marks else None

    def _number(self, cell: Any) -> float:
        """One cell as a number, NaN if it is missing."""
        if _is_missing(cell):
            return math.nan
        if isinstance(cell, numbers.Number | np.bool_) and not isinstance(cell, complex) and abs(cell) < 10**308:  # type: ignore[arg-type]
            return float(cell)  # type: ignore[arg-type]
        found = readings(str(cell))
        if not found:
            hint = _NO_DATES if is_date(cell) or re.fullmatch(r"\d\d?-[A-Za-z]{3}|[A-Za-z]{3}-\d\d", str(cell)) else ""
            raise _Refused(f"{_shown(cell)} is not a number.{hint}")
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if self._mark:
            return found[self._mark]
        if self._mark is None and self._usual and self._usual in cell:
            return found[self._usual]
        raise _Refused(
            f"{_shown(cell)} is ambiguous: it may mean {_shown(found['.'])} or {_shown(found[','])}, and nothing else "
            "in the table shows its decimal mark. Save it with no thousands separator, and commas between cells."
        )

    def beside(self, cells: Sequence[str], name: str) -> "Table":
        """Other cells of the same file, such as its header, as one column read with the same decimal mark."""
        return Table([""], [Coded(np.arange(len(cells)), cells)], Places(name), self._usual, self._mark or ())

    def renamed(self, columns: Mapping[str, Any]) -> "Table":
        """The same rows, with each of these columns under its key, in place of any of that name. None removes one."""
        kept = [place for place, name in enumerate(self.header) if folded(name) not in map(folded, columns)]
        names, cells = [self.header[place] for place in kept], [self._columns[place] for place in kept]
        new = {name: each for name, each in columns.items() if each is not None}
        return Table([*names, *new], [*cells, *new.values()], self.places, self._usual, self._marks)

    def taken(self, rows: NDArray[np.int64]) -> "Table":
        """Some of the rows, which errors still call by their first numbers."""
        columns = [self.plain(place) for place in range(len(self.header))]
        taken = [
            Coded(self.coded(place).codes[rows], self.coded(place).distinct) if plain is None else plain[rows]
            for place, plain in enumerate(columns)
        ]
        kept = rows if self.places.kept is None else self.places.kept[rows]
        return Table(self.header, taken, self.places._replace(kept=kept), self._usual, self._marks)

    def column(self, name: str | int) -> Any:
        """The cells as they were given."""
        return self._columns[self.place(name)]

    def text(self, row: int, name: str | int) -> str:
        """One cell, which is '' if it is missing."""
        if (plain := self.plain(name)) is not None:
            return _text(plain[row].item())
        codes, distinct = self.coded(name)
        return _text(distinct[codes[row]]) if codes[row] >= 0 else ""

    def has_numbers(self, name: str | int) -> bool:
        """Whether some cell is a number or a band of them."""
        texts = (_text(cell) for cell in self.coded(name).distinct)
        return any(readings(text) or band(text) for text in texts)

    def filled(self, name: str | int) -> NDArray[np.bool_]:
        plain = self.plain(name)
        return self._converted(name, lambda cell: not _is_missing(cell), bool) if plain is None else ~np.isnan(plain)

    def numbers(self, name: str | int, *, missing: bool = False) -> NDArray[np.float64]:
        """Floats, which may share memory with the source. With `missing`, NaN and infinities are let through."""
        plain = self.plain(name)
        values = self._converted(name, self._number, float) if plain is None else plain.astype(np.float64, copy=False)
        if not missing:
            self.require(np.isfinite(values), name, "is not a finite number")
        return values

    def integers(self, name: str | int) -> NDArray[np.int64]:
        values = self.numbers(name)
        self.require((values == np.rint(values)) & (np.abs(values) <= 2**53), name, "is not a whole number")
        return values.astype(np.int64)

    def starts(self, name: str | int) -> NDArray[np.float64]:
        """Numbers, or the starts of bands such as '15 - 19', '[15,20)' and '110+'."""

        def start(cell: Any) -> float:
            found = isinstance(cell, str) and band(cleaned(cell))
            return found.low if found else self._number(cell)

        values = self._converted(name, start, float)
        self.require(np.isfinite(values), name, "is not a finite number")
        return values

    def flags(self, name: str | int) -> NDArray[np.bool_]:
        def flag(cell: Any) -> bool:
            text = cleaned(str(cell)).casefold()
            if text not in TRUTHS and set(readings(text).values()) not in ({0.0}, {1.0}):
                raise _Refused(f"{_shown(math.nan if _is_missing(cell) else cell)} is not true or false.")
            return TRUTHS[text] if text in TRUTHS else 1.0 in readings(text).values()

        plain = self.plain(name)
        if plain is not None and ((plain == 0) | (plain == 1)).all():
            return plain.astype(bool, copy=False)
        return self._converted(name, flag, bool)

    def texts(self, name: str | int) -> tuple[NDArray[np.int64], list[str]]:
        """Each row's position among the distinct texts, and those texts. A missing cell is ''."""
        seen: dict[str, int] = {}
        codes = self._converted(name, lambda cell: seen.setdefault(_text(cell), len(seen)), np.int64)
        used = np.bincount(codes, minlength=len(seen)) > 0
        return (np.cumsum(used) - 1)[codes], [text for text, code in seen.items() if used[code]]

    def choices(self, name: str | int, categories: Sequence[str], *, dtype: type = np.int64, rows: Any = True) -> Any:
        """Each row's position among `categories`. Only those that `rows` marks need have one."""
        exact = {category: place for place, category in enumerate(categories)}
        loose: dict[str | float, list[str]] = {}
        for each in categories:
            for key in {folded(each), readings(each).get(".", folded(each))}:
                loose.setdefault(key, []).append(each)

        def position(cell: Any) -> int:
            text = _text(cell)
            if text in exact and (isinstance(cell, str) or not readings(text)):
                return exact[text]
            number = readings(text).get(".", math.nan)  # 01 may be read as 1
            close = list(dict.fromkeys(loose.get(folded(text), []) + loose.get(number, [])))
            if len(close) > 1:
                raise _Refused(f"{_shown(cell)} may be {' or '.join(map(repr, close))}. Give it as text, spelled so.")
            if not close:
                lost = not text and any(map(is_missing, categories))
                hint = " Write the category out; in pandas, read it with keep_default_na=False." if lost else ""
                message = f"{_shown(text or math.nan)} is not one of its categories."
                raise _Refused(message + (hint or suggest(text, categories[:200])))
            return exact[close[0]]

        return self._converted(name, position, dtype, rows)

    def values(self, name: str | int) -> NDArray[Any]:
        """A column of unknown type, as the first that fits of whole numbers, floats, flags and text."""
        if (plain := self.plain(name)) is not None:
            return plain
        codes, texts = self.texts(name)
        if all(readings(text) or is_missing(text) for text in texts):
            values = self.numbers(name, missing=True)
            return self.integers(name) if all(re.fullmatch(r"-?[0-9]{1,15}", text) for text in texts) else values
        if all(len(text) > 3 and text.casefold() in TRUTHS for text in texts):  # F may well mean female
            return self.flags(name)
        return np.array(texts, dtype=object)[codes]


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cleaned(cell)
    return "" if _is_missing(cell) else _shown(cell)
