"""Finding, in the first lines of a file, its separator, its header and its decimal mark."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from pointsim._errors import InputError
from pointsim._reading.cells import cleaned, decimal_marks, folded, is_missing, readings
from pointsim._reading.dates import CLOCK, is_date

_SEPARATORS = ("\t", ";", ",", "|", " ")  # a tie goes to the first: commas may be decimal marks, but tabs may not
_COMMENT = re.compile(r"^#+(?:\s+|$)")


class Expected(NamedTuple):
    """What the reader of a table knows of it beforehand."""

    required: Sequence[str]
    optional: Sequence[str]
    labels: Sequence[str]  # texts that cells may hold
    headerless: Sequence[str]  # the columns of a file that starts with numbers. Without them, it is refused
    header: bool = True  # whether the first row may be one
    as_text: bool = False  # whether to keep the spelling of numbers


class _Row(NamedTuple):
    line: int  # from 0
    end: int  # the next line: a quoted cell may hold line ends
    cells: list[str]
    comment: bool

    @property
    def width(self) -> int:
        """The number of cells up to the last that holds something."""
        return max(place for place, cell in enumerate(self.cells) if cell) + 1


class Layout(NamedTuple):
    separator: str  # " " stands for any run of blanks
    names: list[str]  # "" where the header gives none, as over R's row names
    first_line: int  # of the data, from 0
    width: int  # the most cells seen in a row
    numeric: list[int]  # the columns that look like numbers
    marks: set[str]  # the decimal marks seen


def _is_value(cell: str) -> bool:
    """Whether a cell holds a number or a date, as no title or heading of a column does."""
    return bool(readings(cell)) or is_date(cell) or bool(CLOCK.fullmatch(cell))


def _rows(lines: list[str], separator: str) -> list[_Row]:
    comments = [bool(_COMMENT.match(line)) for line in lines]
    lines = [_COMMENT.sub("", line) for line in lines]  # numpy writes its header as a comment
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, line = [], 0
    try:
        for cells in reader:
            if any(cells := [cleaned(cell) for cell in cells]):
                rows.append(_Row(line, reader.line_num, cells, comments[line]))
            line = reader.line_num
    except csv.Error:
        pass  # a cell of absurd length: what came before it is sample enough
    return rows


def _usual_width(rows: list[_Row]) -> int:
    return Counter(row.width for row in reversed(rows)).most_common(1)[0][0]


def _named_header(rows: list[_Row], separator: str, expected: Expected) -> tuple[int, int]:
    """The first row that holds the most expected names, and how many. A title may hold some, but fits no data."""
    required = set(map(folded, expected.required))
    wanted = required.union(map(folded, expected.optional))

    def names_in(place: int, row: _Row) -> int:
        found = wanted.intersection(map(folded, row.cells))
        below = [each for each in rows[place + 1 :] if not each.comment] if found else []
        if not below:
            return 0 if row.comment or len(found) < 2 else len(found)
        if row.comment:
            fits = below[0].width <= row.width <= len(below[0].cells) and any(map(_is_value, below[0].cells))
            return len(found) * (fits and (len(found) > 1 or found == required))
        width = _usual_width(below)
        if separator == " " and row.width > width:
            return 0
        return len(found) * (
            len(found) > 1 or (row.width >= max(width - 1, min(width, 2)) and not readings(row.cells[0]))
        )

    counts = [names_in(place, row) for place, row in enumerate(rows)]
    return counts.index(max(counts)), max(counts)


def _header_by_shape(rows: list[_Row]) -> int:
    """The first row as wide as the table, unless the one after it is plainly a header too."""
    width = _usual_width(rows)
    numeric = [place for place, cell in enumerate(rows[-1].cells) if _is_value(cell)]

    def has_numbers(row: _Row) -> bool:
        return any(_is_value(row.cells[place]) for place in numeric if place < len(row.cells))

    def is_title(row: _Row, below: _Row) -> bool:
        if numeric and below.width >= width and not has_numbers(below) and not is_missing(below.cells[-1]):
            numbers = sum(map(bool, map(readings, row.cells)))
            above_units = row.width == below.width and row.end == below.line and not numbers
            return numbers < min(row.width, 2) and not above_units
        narrow = row.width < width - 1 or (row.width < width and (row.width == 1 or not readings(below.cells[0])))
        return narrow and not readings(row.cells[0]) and not _has_row_names(row, below)

    place = 0
    while place + 1 < len(rows) and is_title(rows[place], rows[place + 1]):
        place += 1
    return place


def _has_row_names(header: _Row, first: _Row) -> bool:
    return len(first.cells) == len(header.cells) + 1 > 2 and bool(first.cells[-1] and header.cells[-1])


def _score(rows: list[_Row], separator: str, header: int, found: int) -> tuple[float, ...]:
    """How well a separator explains the file: known names, then rows that fit the header, then numbers."""
    width, data = len(rows[header].cells), [row for row in rows[header + 1 :] if not row.comment] or rows[header:]
    row_names = separator != "," and _has_row_names(rows[header], data[0])
    fits = sum(row.width <= width + row_names for row in data) / len(data)
    numbers = sum(any(map(_is_value, row.cells)) for row in data[:20]) / len(data[:20])
    return found * (width > 1 or numbers > 0.5), numbers > 0.5, fits > 0.5, width > 1 and len(data[0].cells) > 1


def _are_labels(cells: set[str], labels: Sequence[str]) -> bool:
    """Whether these cells may all be categories, whose spelling counts: 250.1 is not 250.10."""
    texts, numbers = set(map(folded, labels)), {number for each in labels for number in readings(each).values()}
    return bool(cells) and all(folded(cell) in texts or numbers.intersection(readings(cell).values()) for cell in cells)


def _is_column_of_dates(lines: list[str]) -> bool:
    """Whether the file is one column, whose spaces and commas belong to its dates."""
    filled = [line.strip(' "') for line in lines if line.strip()]
    header = next((line for line in reversed(filled) if not is_date(line)), "")
    return bool(filled) and is_date(filled[-1]) and "," not in header


def find_layout(lines: list[str], name: str, expected: Expected, known: str | None = None) -> Layout:
    """`known` is the separator, if there is no need to find it."""
    separators: Sequence[str] = [known] if known else ["\t"] if _is_column_of_dates(lines) else _SEPARATORS
    if stated := re.fullmatch(r'"?sep=([\t;,| ])"?[,;]*', lines[0], re.IGNORECASE):
        lines, separators = ["", *lines[1:]], [stated[1]]
    options = []
    for separator in separators:
        if rows := _rows(lines, separator):
            header, found = _named_header(rows, separator, expected)
            if not found:
                rows = [row for row in rows if not lines[row.line].startswith("#")] or rows
                header = _header_by_shape(rows)
            options.append((_score(rows, separator, header, found), separator, rows[header:]))
    if not options or not any(line.strip(" \t,;") for line in lines):
        raise InputError(f"{name} is empty.")
    _, separator, (head, *data) = max(options, key=lambda option: option[0])
    names, first_line, data = head.cells[: head.width], head.end, [row for row in data if not row.comment]
    # R's write.table puts no name over its row names. Bare decimal commas look the same, but are not quoted.
    counted = separator != "," and [row.cells[0] for row in data] == [str(k + 1) for k in range(len(data))]
    if not expected.header:
        names, first_line, data = list(expected.headerless[: len(names)]), head.line, [head, *data]
    elif data and all(_has_row_names(head, row) for row in data) and (counted or lines[data[0].line].startswith('"')):
        names = ["", *names]
    elif _is_value(head.cells[0]) and all(_is_value(cell) or is_missing(cell) for cell in names):
        if len(names) > len(expected.headerless):
            listed = ", ".join([*expected.required, *expected.optional])
            wanted = f" It should name the columns: {listed}." if expected.required else ""
            raise InputError(f"{name} has no header: line {head.line + 1} holds only numbers.{wanted}")
        names, first_line, data = list(expected.headerless[: len(names)]), head.line, [head, *data]
    width = max(len(names), *(len(row.cells) for row in (head, *data)))
    columns = [{row.cells[place] for row in data if place < len(row.cells)} for place in range(width)]
    numeric = [place for place, cells in enumerate(columns) if all(readings(c) or is_missing(c) for c in cells)]
    marks = decimal_marks(cell for place in numeric for cell in columns[place])
    numeric = [place for place in numeric if not (expected.as_text or _are_labels(columns[place], expected.labels))]
    return Layout(separator, names, first_line, width, numeric, marks)
