"""Reading a delimited text file into columns."""

import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pointsim._errors import InputError
from pointsim._reading.columns import Places, Table
from pointsim._reading.layout import Layout, find_layout
from pointsim._reading.text import read_utf8

_SAMPLE_LINES, _SAMPLE_BYTES = 120, 1 << 20
_EMPTY_ROW = re.compile(rb'\n(?:[ \t,;|"]*|# [^\n]*)(?=\n)')


def read_delimited(path: Path, expected: Sequence[str], labels: Sequence[str], headerless: Sequence[str]) -> Table:
    data = read_utf8(path, [*expected, *labels])
    lines = data[:_SAMPLE_BYTES].split(b"\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    if len(data) > _SAMPLE_BYTES and 1 < len(lines) < _SAMPLE_LINES:
        lines.pop()  # it was cut short
    layout = find_layout([line.decode(errors="ignore") for line in lines], str(path), expected, headerless)
    start = sum(len(line) + 1 for line in lines[: layout.first_line])
    data = b"".join([b"\n", memoryview(data)[start:], b"" if data.endswith(b"\n") else b"\n"])
    skipped: list[int] = []  # for each empty row, the number of rows above it
    line = place = 0
    for match in _EMPTY_ROW.finditer(data):
        line, place = line + data.count(b"\n", place, match.start()), match.start()
        skipped.append(line - len(skipped))
    data = _EMPTY_ROW.sub(b"", data) if skipped else data
    places = Places(str(path), layout.first_line + 1, np.array(skipped, dtype=np.int64))
    frame = _parse(data, layout, places)
    if len(frame) != data.count(b"\n") - 1:
        places = Places(str(path))  # quoted cells hold line ends, so rows are not lines
    names = layout.names + [""] * (layout.width - len(layout.names))
    usual = {",": ".", " ": ".", ";": ","}.get(layout.separator)
    table = Table(names, [frame[place] for place in range(layout.width)], places, usual, layout.marks)
    for place in range(len(layout.names), layout.width):
        if len(rows := np.flatnonzero(table.filled(place))):
            raise _too_many_cells(places.of(int(rows[0])), layout)
    return table


def _too_many_cells(where: str, layout: Layout) -> InputError:
    hint = " With decimal commas, put semicolons between cells." if layout.separator == "," else ""
    return InputError(f"{where} has more cells than the header, which names {len(layout.names)}.{hint}")


def _parse(data: bytes, layout: Layout, places: Places) -> Any:
    """Numbers are left to pandas where the decimal mark is beyond doubt. All else is kept as text."""
    import pandas as pd

    marks = layout.marks or ({"."} if layout.separator in ", " else set())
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
