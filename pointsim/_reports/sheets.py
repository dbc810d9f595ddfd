"""Tables of text, as a terminal and a web page show them."""

import math
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from rich import box
from rich.table import Table
from rich.text import Text

from pointsim._reports.text import printable

_COLOURS = {"good": "green", "bad": "bold red", "doubt": "yellow", "quiet": "dim", "": ""}


class Cell(NamedTuple):
    text: str
    tone: str = ""  # a key of _COLOURS, and a class in the page


class Sheet(NamedTuple):
    """The first `words` columns are set to the left and the rest, which are figures, to the right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]
    words: int = 1
    title: str = ""
    breaks: Sequence[int] = ()  # the rows that begin a new group


def as_cell(value: str | Cell) -> Cell:
    text, tone = value if isinstance(value, Cell) else (value, "")
    return Cell(printable(text), tone)


def as_terminal(sheet: Sheet) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for place, name in enumerate(sheet.header):
        table.add_column(Text(printable(name)), justify="left" if place < sheet.words else "right", overflow="fold")
    for place, row in enumerate(sheet.rows):
        if place in sheet.breaks:
            table.add_row()
        table.add_row(*(Text(text, _COLOURS[tone]) for text, tone in map(as_cell, row)))
    return table


def as_line(row: Sequence[str | Cell], widths: Sequence[int], words: int) -> str:
    """One row by itself, for a table that is printed as it grows."""
    texts = (each.text for each in map(as_cell, row))
    parts = (
        text.ljust(width) if place < words else text.rjust(width)
        for place, (text, width) in enumerate(zip(texts, widths, strict=True))
    )
    return "  ".join(parts).rstrip()


def as_html(sheet: Sheet) -> str:
    def line(tag: str, row: Sequence[str | Cell], is_first: bool = False) -> str:
        cells = (
            f'<{tag} class="{"word" if place < sheet.words else "figure"} {tone}">{escape(text)}</{tag}>'
            for place, (text, tone) in enumerate(map(as_cell, row))
        )
        return ('<tr class="first">' if is_first else "<tr>") + f"{''.join(cells)}</tr>"

    body = "\n".join(line("td", row, place in sheet.breaks) for place, row in enumerate(sheet.rows))
    return f'<div class="sheet"><table><thead>{line("th", sheet.header)}</thead><tbody>\n{body}\n</tbody></table></div>'


def _scaled(value: float, units: Sequence[tuple[float, str]]) -> str:
    """Three digits, in the largest unit that is no larger than the value."""
    if not math.isfinite(value):
        return ""
    value = float(f"{value:.3g}")
    size, unit = next((each for each in units if value >= each[0]), units[-1])
    scaled = value / size
    return f"{scaled:.{2 if scaled < 10 else 1 if scaled < 100 else 0}f} {unit}".strip()


def duration(seconds: float) -> str:
    return _scaled(seconds, [(1, "s"), (1e-3, "ms"), (1e-6, "us"), (1e-9, "ns")])


def amount(value: float) -> str:
    return "0" if value == 0 else _scaled(value, [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"), (1, "")])


def number(value: float, digits: int = 4) -> str:
    return "" if math.isnan(value) else f"{value:.{digits}g}"
