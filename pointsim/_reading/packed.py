"""Compressed files and workbooks, unpacked within the limit on size."""

import bz2
import csv
import gzip
import io
import lzma
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from pointsim._errors import InputError, PointsimError, suggest
from pointsim._limits import check, limit
from pointsim._reading.dates import as_text

_ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY&SY": bz2, rb"\xfd7zXZ\0": lzma}
_MOST_ROWS = 1 << 20  # that a sheet can have


@contextmanager
def _damage(name: str, what: str) -> Iterator[None]:
    """The libraries raise errors of every class on a damaged file."""
    try:
        yield
    except PointsimError:
        raise
    except Exception as error:
        raise InputError(f"{name} is {what}, but cannot be unpacked. It may be damaged: {error!s:.200}") from None


def read_all(file: IO[bytes], what: str) -> bytes:
    """The rest of a stream that states no size. `what` says in an error that it passed the limit."""
    chunks, size = [], 0
    while chunk := file.read(int(min(1 << 24, limit("file_size") + 1))):
        chunks.append(chunk)
        check("file_size", size := size + len(chunk), what)
    return b"".join(chunks)


def unpacked(data: bytes, name: str) -> bytes:
    """The contents of gzip, bzip2 or xz data, or of a zip archive of one file. Anything else is left as it is."""
    with _damage(name, "compressed"):
        for start, library in _STREAMS.items():
            if re.match(start, data):
                return read_all(library.open(io.BytesIO(data)), f"{name} is too large once unpacked")
        if data.startswith(_ZIP) and zipfile.is_zipfile(io.BytesIO(data)):
            archive = zipfile.ZipFile(io.BytesIO(data))
            files = [each for each in archive.namelist() if not each.endswith("/") and not each.startswith("__MACOSX")]
            if len(files) == 1:
                return read_all(archive.open(files[0]), f"{name} is too large once unpacked")
    return data


def is_workbook(data: bytes) -> bool:
    return data.startswith(_ZIP) and b"xl/workbook.xml" in data


def sheet_as_csv(data: bytes, name: str, wanted: str | None) -> bytes:
    """The sheet of that name, or else the only visible one that holds anything, with a line for each row."""
    import openpyxl

    with _damage(name, "a workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions that openpyxl passes over
        size = sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(data)).infolist())
        check("file_size", size, f"{name} holds {size:,} bytes once unpacked")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if wanted is None:
            visible = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
            found = [title for title in visible if any(map(any, _rows(sheets[title], name)))]
        elif not (found := [title for title in sheets if title.casefold() == wanted.casefold()]):
            raise InputError(f"{name} has no sheet '{wanted}'.{suggest(wanted, sheets)}")
        if len(found) > 1:
            raise InputError(f"{name} has the sheets {', '.join(found)}. Name one, as in '{name}#{found[0]}'.")
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(_rows(sheets[found[0]], name) if found else ())
        return text.getvalue().encode()


def _rows(sheet: Any, name: str) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    size = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True)):
        if number >= _MOST_ROWS:
            raise ValueError("it has more rows than a sheet can")
        cells = ["" if cell is None else str(as_text(cell)) for cell in row]
        check("file_size", size := size + len(cells) + sum(map(len, cells)), f"{name} is too large once unpacked")
        yield cells
