"""Reading a text file in whatever encoding and with whatever line ends it was saved."""

import codecs
import re
import unicodedata
import warnings
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from pointsim._errors import InputError, PointsimWarning, suggest
from pointsim._limits import check
from pointsim._reading.packed import read_all, unpacked

_MARKS = (  # UTF-32 first: its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook, or a zip archive of several files",
    b"\xd0\xcf\x11\xe0": "an Excel workbook in the old .xls format",
    b"\x1f\x8b": "compressed twice",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"%PDF-": "a PDF",
    b"{\\rtf": "rich text",
}
_CODE_PAGES = ("cp1252", "cp1253", "cp1250", "cp1251", "cp1254", "cp1257", "mac_roman", "cp850")
_DECLARED = re.compile(rb"#[^\r\n]{0,20}coding[:=] *([-\w]+)")
_HIGH_LETTER = re.compile(rb"[\xc1-\xd6\xe1-\xf9]")
_BESIDE_LATIN = re.compile(rb"[A-Za-z][\xc0-\xff]|[\xc0-\xff][A-Za-z]")


def plain_name(name: str) -> str:
    """One spelling for names that look the same, such as the micro sign and the Greek letter mu."""
    if name.isascii():
        return name
    return unicodedata.normalize("NFC", name).replace("\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}")


def read_bytes(path: str | PathLike[str]) -> bytes:
    """The contents of a file or a pipe, unpacked if they are compressed, within the limit on size.

    Args:
        path: The file.

    Returns:
        The bytes.

    Raises:
        InputError: If it cannot be read.
        LimitError: If it is larger than `file_size`.

    >>> size = Path("model.txt").write_bytes(b"A -> B")
    >>> reading.read_bytes("model.txt")
    b'A -> B'
    """
    path = Path(path)
    try:
        size = path.stat().st_size
        check("file_size", size, f"{path} holds {size:,} bytes")
        with path.open("rb") as file:
            data = file.read(size + 1) + read_all(file, f"{path} goes on and on")  # a pipe states no size
    except FileNotFoundError:
        raise InputError(f"There is no file {path}.{_nearest_file(path)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    return unpacked(data, str(path))


def _nearest_file(path: Path) -> str:
    try:
        hint = suggest(path.name, sorted(each.name for each in path.parent.iterdir()))
    except OSError:
        return ""
    return hint if hint.endswith("?") else ""


def as_utf8(data: bytes, path: str | PathLike[str], expected: Iterable[str] = ()) -> bytes:
    """A file's text as UTF-8 with plain line ends. `expected` names, if it holds any, settle its code page."""
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path} is {what}. Save it as plain text: CSV for a table, TOML for a model.")
    if not data.isascii() or b"\0" in data:
        data = _decode(data, str(path), expected).lstrip("\ufeff").encode()
    if b"\0" in data:
        raise InputError(f"{path} is not a text file: it holds a zero byte.")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")  # the end-of-file mark of DOS


def read_text(path: str | PathLike[str]) -> str:
    """The text of a file in any encoding, unpacked as by `read_bytes`.

    Args:
        path: The file.

    Returns:
        The text.

    Raises:
        InputError: If it cannot be read, or is not text.
        LimitError: If it is larger than `file_size`.

    >>> size = Path("model.txt").write_text("A -> B", encoding="utf-16")
    >>> reading.read_text("model.txt")
    'A -> B'
    """
    return as_utf8(read_bytes(path), path).decode()


def _stated_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) / 4:  # in UTF-16, half of each Latin letter is zero
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8" if even or odd else None


def _decode(data: bytes, name: str, expected: Iterable[str]) -> str:
    encoding = _stated_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        place = error.start
    if encoding:
        raise InputError(f"{name} is damaged, or is not text: byte {place} is not valid {encoding}.")
    line = data.count(b"\n", 0, place) + 1
    if declared := _DECLARED.match(data):
        try:
            return data.decode(declared[1].decode()).encode().decode()
        except (LookupError, ValueError):
            raise InputError(f"{name} cannot be read as {declared[1].decode()}, which its first line names.") from None
    lenient = data.decode(errors="replace")
    if len(lenient) - len(lenient.encode("ascii", "ignore")) > 2 * lenient.count("\ufffd"):
        raise InputError(f"{name}, line {line}: the file is UTF-8, but this line is not. Retype it, or save it again.")
    return _from_code_page(data, name, line, expected)


def _from_code_page(data: bytes, name: str, line: int, expected: Iterable[str]) -> str:
    """Nothing in a file says which code page it uses, so a guess that no known name confirms is announced."""
    telling = [plain_name(each).casefold() for each in expected if not each.isascii()]
    best, most = None, -1
    # Accented Latin letters stand among plain ones. Greek letters stand alone or together.
    greek = _HIGH_LETTER.search(data) and not _BESIDE_LATIN.search(data)
    for page in ("cp1253", *_CODE_PAGES) if greek else _CODE_PAGES:
        try:
            text = data.decode(page)
        except UnicodeDecodeError:
            continue
        folded = plain_name(text).casefold() if telling else ""
        found = sum(each in folded for each in telling)
        if found > most:
            best, most = (page, text), found
        if most == len(telling):
            break
    assert best is not None  # the last code page gives every byte a meaning
    page, text = best
    if not most:
        shown = text.split("\n", line)[line - 1].strip()[:60]
        message = (
            f"{name} is not UTF-8, so it was read in the code page {page}: line {line} reads {shown!r}. If that is "
            "wrong, save it as UTF-8, or name its code page in a first line such as '# coding: cp1253'."
        )
        warnings.warn(message, PointsimWarning, stacklevel=2)
    return text
