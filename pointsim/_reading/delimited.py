"""Reading a delimited text file into columns."""

import csv
import io
import re
import warnings
from typing import Any

import numpy as np

from pointsim._errors import InputError
from pointsim._reading.cells import folded, readings
from pointsim._reading.columns import Places, Table
from pointsim._reading.layout import Expected, Layout, find_layout

_SAMPLE_LINES, _SAMPLE_BYTES = 120, 1 << 20
_NO_ROW = rb'\n(?:(?:[ \t,;|]|" *")*+|(?P<comment>#+(?: [^\n]*)?))(?=\n)'
_TOTALS = ("total", "totals", "grand_total", "sum", "totaal", "totale", "summe", "gesamt", "insgesamt")


def read_delimited(data: bytes, path: str, expected: Expected, separator: str | None = None) -> Table:
    """The table in `data`, which is UTF-8 with plain line ends."""
    lines = data[:_SAMPLE_BYTES].split(b"\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    if len(data) > _SAMPLE_BYTES and 1 < len(lines) < _SAMPLE_LINES:
        lines.pop()  # it was cut short
    layout = find_layout([line.decode(errors="ignore") for line in lines], path, expected, separator)
    start = sum(len(line) + 1 for line in lines[: layout.first_line])
    data = b"".join([b"\n", memoryview(data)[start:], b"" if data.endswith(b"\n") else b"\n"])
    data, skipped, comments = _rows_alone(data, layout)
    places = Places(path, layout.first_line + 1, np.array(skipped, dtype=np.int64))
    frame = _parse(data, layout, places)
    if layout.separator != " " and (0 not in layout.numeric or not len(frame)):
        _refuse_rows_like_comments(comments, layout, path)
    if len(frame) != data.count(b"\n") - 1:
        places = Places(path)  # quoted cells hold line ends, so rows are not lines
    names = layout.names + [""] * (layout.width - len(layout.names))
    usual = {",": ".", " ": ".", ";": ","}.get(layout.separator)
    table = Table(names, [frame[place] for place in range(layout.width)], places, usual, layout.marks)
    for place in range(len(layout.names), layout.width):
        if len(rows := np.flatnonzero(table.filled(place))):
            raise _too_many_cells(places.of(int(rows[0])), layout)
    if layout.separator == " ":
        _refuse_short_rows(data, layout, places)
    _refuse_totals(frame, expected, places)
    return Table(layout.names, [frame[place] for place in range(len(layout.names))], places, usual, layout.marks)


def _quoted_cell(separator: str) -> bytes:
    before = rb"(?<=\s)" if separator == " " else rb"(?<=[\n%b]) *" % separator.encode()
    return before + rb'"[^"]*+(?:""[^"]*+)*+"'


def _rows_alone(data: bytes, layout: Layout) -> tuple[bytes, list[int], dict[int, str]]:
    """The data without empty rows and comments; the number of rows above each of those; and the comments by line."""
    has_quotes = b'"' in data and re.search(_NO_ROW, data)
    pattern = _NO_ROW + b"|(?P<quoted>%b)" % _quoted_cell(layout.separator) if has_quotes else _NO_ROW
    kept, skipped, comments, line, place = [], list[int](), {}, 0, 0
    for match in re.finditer(pattern, data):
        if match.lastgroup == "quoted":
            continue
        kept.append(data[place : match.start()])
        line, place = line + kept[-1].count(b"\n") + 1, match.end()
        skipped.append(line - 1 - len(skipped))
        if match["comment"]:
            comments[layout.first_line + line] = match["comment"].decode()
    return b"".join([*kept, data[place:]]), skipped, comments


def _refuse_rows_like_comments(comments: dict[int, str], layout: Layout, path: str) -> None:
    """Where the first column holds text, that text may start with '# '."""
    for line, text in comments.items():
        cells = next(csv.reader([text[: csv.field_size_limit()]], delimiter=layout.separator, skipinitialspace=True))
        if len(cells) >= len(layout.names) and any(map(readings, cells[1:])):
            raise InputError(
                f"{path}, line {line} starts with '#' like a comment, but has the cells of a row. If it is a row, put "
                "its first cell in double quotes. If not, delete it or move it above the header."
            )


def _refuse_short_rows(data: bytes, layout: Layout, places: Places) -> None:
    """Between runs of spaces, nothing shows which cell is the empty one."""
    data = re.sub(_quoted_cell(" "), b"x", data) if b'"' in data else data
    if short := re.search(rb"\n(?!\Z)(?!(?:[ \t]*+[^ \t\n]++){%d})" % len(layout.names), data):
        where = places.of(data.count(b"\n", 0, short.start()))
        raise InputError(
            f"{where} has fewer cells than the header, which names {len(layout.names)}: "
            f"{', '.join(layout.names[:24])}. With spaces between cells, write NA in each empty one, and put "
            "'# ' before a title."
        )


def _refuse_totals(frame: Any, expected: Expected, places: Places) -> None:
    for _, column in frame.items() if len(frame) > 1 else ():
        cell = column.iloc[-1]
        named = isinstance(cell, str) and folded(cell).rstrip(":") in _TOTALS
        if named and folded(cell) not in map(folded, expected.labels) and (column == cell).sum() == 1:
            raise InputError(
                f"{places.of(len(frame) - 1)} holds {cell!r}, so it looks like a row of totals. Delete it."
            )


def _too_many_cells(where: str, layout: Layout) -> InputError:
    hint = " With decimal commas, put semicolons between cells." if layout.separator == "," else ""
    return InputError(f"{where} has more cells than the header, which names {len(layout.names)}.{hint}")


def _parse(data: bytes, layout: Layout, places: Places) -> Any:
    """Numbers are left to pandas where the decimal mark is beyond doubt. All else is kept as text."""
    import pandas as pd

    marks = layout.marks or ({"."} if layout.separator in ", " or not (b"." in data or b"," in data) else set())
    numeric = layout.numeric if len(marks) == 1 and layout.separator not in marks else []
    # Older parsers are out by a unit in the last place unless asked. Newer ones are exact, and refuse to be asked.
    exact = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            return pd.read_csv(
                io.BytesIO(data),
                sep=r"\s+" if layout.separator == " " else layout.separator,
                header=None,
                names=range(layout.width),
                decimal=min(marks) if numeric else ".",
                dtype={place: object for place in range(layout.width) if place not in numeric},
                keep_default_na=False,
                na_values={place: ["", "NA"] for place in numeric},
                skipinitialspace=True,
                **exact,
            )
    except (ValueError, OverflowError) as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            raise _too_many_cells(places.of(int(found[1]) - 2), layout) from None
        if found := re.search(r"inside string starting at row (\d+)", str(error)):
            raise InputError(f"{places.of(int(found[1]) - 1)} opens a quote that is never closed.") from None
        raise InputError(f"{places.name} cannot be read as a table: {str(error).strip()}") from None
