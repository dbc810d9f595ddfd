"""Writing files whole or not at all, and tables that are safe to open in a spreadsheet."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import IO, Any

from pointsim._errors import InputError

FORMULA = re.compile(r"'*(?:\s*[-=+@]|[\t\r])")  # text that a spreadsheet would run, behind any apostrophes


def check_target(path: str | PathLike[str]) -> None:
    """Refuse a path that names a folder or a read-only file, or that lies in no folder."""
    if os.path.isdir(path):
        raise InputError(f"Cannot write {path}: it is a folder.")
    if not os.path.exists(path) and not os.path.isdir(os.path.dirname(os.path.realpath(path))):
        raise InputError(f"Cannot write {path}: there is no folder {Path(path).parent}.")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only.")


@contextmanager
def atomic(path: str | PathLike[str]) -> Iterator[Path]:
    """Give a path to write to, with the same suffix. It replaces `path` only if the block ends well.

    Args:
        path: The file to end with.

    Yields:
        The temporary path.

    Raises:
        InputError: If the file cannot be written.

    >>> with commands.atomic("notes.txt") as temporary:
    ...     size = temporary.write_text("whole, or not at all")
    """
    temporary = None
    try:
        check_target(path)
        if Path(path).exists() and not Path(path).is_file():  # a pipe or a device, which must not be replaced
            yield Path(path)
            return
        target = Path(os.path.realpath(path))  # write through a link
        temporary = target.with_name(f".pointsim-{secrets.token_hex(6)}{Path(path).suffix}")
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        if temporary is not None:
            with suppress(OSError):
                temporary.unlink()


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell


def write_csv(frame: Any, file: str | PathLike[str] | IO[str]) -> None:
    """Write a DataFrame, with its index if that has a name, to a path or an open text file.

    Text that a spreadsheet would run as a formula gets an apostrophe before it, which pointsim's readers take off.

    Args:
        frame: The table.
        file: A path is replaced only once the new file is whole.

    Raises:
        InputError: If the file cannot be written.

    >>> commands.write_csv(ps.samplers(), "samplers.csv")
    """
    named = any(name is not None for name in frame.index.names)
    frame = frame.reset_index(allow_duplicates=True) if named else frame.copy(deep=False)
    texts = list(frame.columns)
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            column = frame.iloc[:, place]
            distinct = list(column.cat.categories if dtype.name == "category" else column.astype(str).unique())
            texts += distinct
            if any(_inert(each) is not each for each in distinct):
                frame.isetitem(place, column.map(_inert))
    options = {"header": [_inert(name) for name in frame.columns], "index": False, "lineterminator": "\n"}
    if not isinstance(file, str | PathLike):
        frame.to_csv(file, **options)
        return
    # Without a byte-order mark, Excel reads UTF-8 in the local code page.
    encoding = "utf-8" if all(str(text).isascii() for text in texts) else "utf-8-sig"
    with atomic(file) as temporary:
        frame.to_csv(temporary, encoding=encoding, **options)
