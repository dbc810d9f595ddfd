"""Writing to the terminal, and checking where files will go."""

import os
import sys
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pointsim._errors import InputError
from pointsim._reading.writing import check_target
from pointsim._reports.commentary import Commentary

if TYPE_CHECKING:
    import pandas as pd

_UNWRAPPED = 10_000  # the width of a pipe or a file, where a row stays on one line
_LONGEST_WORD = 32


def _printable(text: str) -> str:
    """Text from a model or a plugin, with no control character that a terminal would act on."""
    return "".join(each if each.isprintable() or each in "\n\t" else repr(each)[1:-1] for each in text)


def note(text: str) -> None:
    """Print a line on stderr, where progress and warnings go. It raises nothing.

    Args:
        text: The line. Control characters are shown as escapes.

    >>> commands.note("Reading the model")
    """
    click.echo(_printable(text), err=True)


def show_text(text: str) -> None:
    """Print lines on stdout, where data goes. It raises nothing.

    Args:
        text: The lines. Control characters, and letters that the terminal lacks, are shown as escapes.

    >>> commands.show_text("2 passed")
    2 passed
    """
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(_printable(text).encode(encoding, "backslashreplace").decode(encoding))


class Telling(Commentary):
    """Each row goes to stdout as soon as it is ready, even with no word of progress on stderr."""

    def row(self, line: str) -> None:
        show_text(line)


def show(renderable: Any) -> None:
    """Print anything that rich can draw on stdout."""
    from rich.console import Console

    width = None if sys.stdout.isatty() or "COLUMNS" in os.environ else _UNWRAPPED
    console = Console(width=width, markup=False, emoji=False, highlight=False)
    with console.capture() as captured:  # rich would end a closed pipe with status 1
        console.print(renderable, crop=False)
    text = "\n".join(line.rstrip() for line in captured.get().splitlines())
    click.echo(text.encode(console.encoding, "backslashreplace").decode(console.encoding))


def _cell(value: Any) -> str:
    import numpy as np
    import pandas as pd

    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    return f"{value:.5g}" if isinstance(value, float | np.floating) else _printable(str(value))


def show_table(frame: "pd.DataFrame", title: str | None = None) -> None:
    """Print a table on stdout, in aligned columns. It raises nothing.

    Args:
        frame: The table. Its index is shown unless it only numbers the rows.
        title: A line to print first.

    >>> commands.show_table(ps.samplers().loc[["direct"], ["exact"]])
    sampler  exact
    ...
    direct   yes
    """
    import pandas as pd
    from rich import box
    from rich.table import Table

    unnamed = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    frame = (
        frame if unnamed else frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    )
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    rows = [list(map(_cell, row)) for row in frame.itertuples(index=False, name=None)]
    for place, (name, dtype) in enumerate(frame.dtypes.items()):
        heading = " ".join(map(_cell, name if isinstance(name, tuple) else [name]))
        words = [word for text in (heading, *(row[place] for row in rows)) for word in text.split()]
        least = min(max(map(len, words), default=0), _LONGEST_WORD)  # a number split over two lines would be misread
        table.add_column(heading, justify="right" if dtype.kind in "iuf" else "left", overflow="fold", min_width=least)
    for row in rows:
        table.add_row(*row)
    if title:
        show_text(title)
    show(table)


def check_out(path: Path, suffixes: Collection[str], flag: str = "--out") -> None:
    """Refuse a file that could not be written, before any work is spent on it.

    Args:
        path: The file.
        suffixes: Those that are allowed, in lower case and with the dot.
        flag: The flag to name in the message.

    Raises:
        InputError: If the suffix is another, or the file could not be written.

    >>> commands.check_out(Path("table.csv"), [".csv", ".md"])
    """
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{flag} {path}: the extension chooses the format, and must be one of {', '.join(suffixes)}.")
    check_folder(path.parent)
    check_target(path)


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot be written in, before any work is spent.

    Args:
        folder: It must exist.

    Raises:
        InputError: If no file can be made there.

    >>> commands.check_folder(Path())
    """
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Cannot write in the folder {folder}: {error.strerror}.") from None
