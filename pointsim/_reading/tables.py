"""Reading a table from a file, a DataFrame or a dictionary of columns."""

import io
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pointsim._errors import InputError
from pointsim._reading.cells import cleaned
from pointsim._reading.columns import Coded, Places, Table
from pointsim._reading.delimited import read_delimited
from pointsim._reading.layout import Expected
from pointsim._reading.text import read_bytes

__all__ = ["Table", "coded_definition", "read_table"]


def read_table(
    source: Any,
    *,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    labels: Sequence[str] = (),
    headerless: Sequence[str] = (),
    folder: Path | None = None,
    where: str = "The table",
) -> Table:
    """Read a path (relative to `folder`), a DataFrame or a dictionary of columns, which errors call `where`.

    The `required` and `optional` columns help to find the header, and with `labels`, the texts that cells may
    hold, to settle the code page. `headerless` names the columns of a file that may have no header.
    """
    if isinstance(source, str | PathLike):
        path = (folder or Path()) / source
        if path.suffix.lower() == ".parquet":
            table = _from_frame(_read_parquet(path), str(path))
        else:
            table = read_delimited(path, Expected(required, optional, labels, headerless))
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


def _read_parquet(path: Path) -> Any:
    import pandas as pd

    data = read_bytes(path)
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
