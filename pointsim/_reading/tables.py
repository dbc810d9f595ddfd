"""Reading a table from a file, a DataFrame or a dictionary of columns."""

import io
import os
import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pointsim._errors import InputError
from pointsim._reading.cells import cleaned
from pointsim._reading.columns import Coded, Places, Table
from pointsim._reading.delimited import read_delimited
from pointsim._reading.layout import Expected
from pointsim._reading.packed import is_workbook, sheet_as_csv
from pointsim._reading.text import as_utf8, read_bytes

__all__ = ["Contents", "Table", "coded_definition", "read_contents", "read_table"]


class Contents(NamedTuple):
    """A file as UTF-8 text with plain line ends, or as a DataFrame if it is Parquet."""

    name: str
    data: Any
    separator: str | None = None  # if it is known


def read_contents(path: Path, expected: Sequence[str] = ()) -> Contents:
    """`book.xlsx#Deaths` names a sheet. `expected` names, if the text holds any, settle its code page."""
    name, sheet = str(path), None
    if (found := re.fullmatch(r"(.+?\.xls[xm])#(.+)", name, re.IGNORECASE)) and not os.path.exists(path):
        path, sheet = Path(found[1]), found[2]
    data = read_bytes(path)
    if path.suffix.lower() == ".parquet":
        return Contents(name, _read_parquet(data, name))
    if is_workbook(data):
        return Contents(name, as_utf8(sheet_as_csv(data, str(path), sheet), name), ",")
    return Contents(name, as_utf8(data, name, expected))


def read_table(
    source: Any,
    *,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    labels: Sequence[str] = (),
    headerless: Sequence[str] = (),
    header: bool = True,
    as_text: bool = False,
    folder: Path | None = None,
    where: str = "The table",
) -> Table:
    """Read a path (relative to `folder`), a DataFrame or a dictionary of columns, which errors call `where`.

    The `required` and `optional` columns help to find the header, and with `labels`, the texts that cells may
    hold, to settle the code page. `headerless` names the columns of a file that may have no header, or that
    has none if `header` is false. `as_text` keeps the spelling of numbers.
    """
    if isinstance(source, str | PathLike):
        source = read_contents((folder or Path()) / source, [*required, *optional, *labels])
    if isinstance(source, Contents):
        if isinstance(source.data, bytes):
            expected = Expected(required, optional, labels, headerless, header, as_text)
            table = read_delimited(source.data, source.name, expected, source.separator)
        else:
            table = _from_frame(source.data, source.name)
    elif isinstance(source, Mapping):
        table = _from_columns(source, where)
    elif hasattr(source, "iloc") and hasattr(source, "columns"):
        table = _from_frame(source, where)
    else:
        kind = type(source).__name__
        raise InputError(f"{where} must be a path, a pandas DataFrame or a dictionary of columns, not {kind}.")
    for name in required:
        table.place(name)
    return table


def coded_definition(positions: Any, categories: Sequence[str]) -> dict[str, Any]:
    """A column of text in a form that takes little room, and that `read_table` reads."""
    return {"categories": list(categories), "positions": positions}


def _read_parquet(data: bytes, path: str) -> Any:
    import pandas as pd

    try:
        return pd.read_parquet(io.BytesIO(data))
    except ImportError:
        raise InputError(f"Reading {path} needs pyarrow: install pointsim with its 'export' extra.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as Parquet: {error}") from None


def _from_frame(frame: Any, where: str) -> Table:
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    columns = [frame.index.get_level_values(name) for name in levels] + [column for _, column in frame.items()]
    names = [cleaned(str(name)) for name in (*levels, *frame.columns)]
    names = ["" if name.startswith("Unnamed: ") else name for name in names]
    return Table(names, columns, Places(where, index=frame.index), ".")


def _from_columns(source: Mapping[Any, Any], where: str) -> Table:
    columns = [_column(value, f"{where}: column '{name}'") for name, value in source.items()]
    lengths = [len(each.codes if isinstance(each, Coded) else each) for each in columns]
    if len(set(lengths)) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in zip(source, lengths, strict=True))
        raise InputError(f"{where} needs columns of one length, but {listed}.")
    return Table([cleaned(str(name)) for name in source], columns, Places(where), ".")


def _column(value: Any, where: str) -> Any:
    if isinstance(value, Mapping) and value.keys() == {"categories", "positions"}:
        categories, positions = value["categories"], _column(value["positions"], where)
        numeric = isinstance(positions, np.ndarray) and positions.dtype.kind in "iuf"
        if not (isinstance(categories, list) and numeric and np.isin(positions, range(len(categories))).all()):
            raise InputError(f"{where} needs a list of categories, and positions in that list.")
        return Coded(positions.astype(np.int64, copy=False), categories)
    if isinstance(value, list | tuple | range):
        if all(isinstance(each, int | float | np.number) for each in value):
            return np.array(value)
        return np.fromiter(value, dtype=object, count=len(value))
    if getattr(value, "ndim", None) != 1:
        raise InputError(f"{where} must be a list with a value for each row.")
    return value
