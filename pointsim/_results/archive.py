"""A result as one file: a zip archive of `result.json` and the `.npy` arrays that it names. Nothing is pickled."""

import inspect
import json
import math
import zipfile
from collections.abc import Callable, Mapping
from itertools import groupby
from os import PathLike
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd

from pointsim._errors import InputError, LimitError
from pointsim._limits import check
from pointsim._reading.writing import atomic
from pointsim._results.carried_state import CarriedState
from pointsim._spec.process import Process

# Format 2 adds the tables final and per_run, and the state from which runs are resumed. Every older format is read.
FORMAT = 2
_HEADER, _KIND = "result.json", "pointsim result"
_OLD_PANDAS = int(pd.__version__.partition(".")[0]) < 3  # it has no type called "str"
_FACTS = ("sampler", "exact", "weighted", "seed", "save_at", "versions", "compile_seconds", "run_seconds")


def _stand_in(name: str, arity: int, calls: list[list[float]], function: Any = None) -> Callable[..., float]:
    """What replaces a Python function, which a file cannot hold. It knows the values that the process was built on."""
    known = {tuple(call[:-1]): call[-1] for call in calls}
    reason = (
        f"The parameter '{name}' was a Python function, which a result file does not hold. "
        f"Give it again, as in parameters={{'{name}': ...}}."
    )

    def not_saved(*args: float) -> float:
        if args not in known:
            if function is None:
                raise InputError(reason)
            known[args] = float(function(*args))
        return known[args]

    arguments = [inspect.Parameter(f"x{place}", inspect.Parameter.POSITIONAL_ONLY) for place in range(arity)]
    vars(not_saved).update(__signature__=inspect.Signature(arguments), not_saved=reason, parts=(name, arity, known))
    return not_saved


def _storable(process: Process) -> dict[str, Any]:
    """The definition of a process, with each Python function replaced by a stand-in."""
    definition, symbols = process.to_dict(), process._structure.scope.symbols
    functions = {name: each for name, each in definition.get("parameters", {}).items() if callable(each)}
    if functions:
        definition["parameters"] |= {
            name: _stand_in(name, symbols[name].rank, [], each) for name, each in functions.items()
        }
        Process(**definition)  # the stand-ins note the values that building needs
    return definition


class _Writer:
    """Turns values into JSON, and puts their arrays in the archive. Each JSON object has one key, which is its type."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive

    def value(self, value: Any) -> Any:
        match value:
            case np.generic():
                return self.value(value.item())
            case float() if not math.isfinite(value):
                return {"float": repr(value)}
            case None | bool() | int() | float() | str():
                return value
            case list() | tuple():
                return [self.value(each) for each in value]
            case Mapping():
                return {"dict": {key: self.value(each) for key, each in value.items()}}
            case FunctionType(parts=(name, arity, known)):  # type: ignore[misc]
                return {"function": self.value([name, arity, [[*args, each] for args, each in known.items()]])}
            case pd.DataFrame():
                return {"frame": self.value([value.index, value.columns, _blocks(value)])}
            case pd.MultiIndex():
                return {"multi_index": self.value([list(value.levels), list(value.codes), list(value.names)])}
            case pd.RangeIndex():
                return {"range": [value.start, value.stop, value.step, value.name]}
            case pd.Index():
                return {"index": self.value([value.values, value.name])}
            case pd.Categorical():
                return {"categorical": self.value([value.codes, value.categories, value.ordered])}
            case np.ndarray() if not value.dtype.hasobject:
                name = f"arrays/{len(self._archive.filelist)}.npy"
                with self._archive.open(name, "w", force_zip64=True) as file:
                    np.lib.format.write_array(file, value, allow_pickle=False)
                return {"array": name}
            case np.ndarray():
                return {"objects": self.value(value.tolist())}
            case pd.api.extensions.ExtensionArray():
                return {"nullable": self.value([value.to_numpy(object, na_value=None).tolist(), str(value.dtype)])}
        raise InputError(f"A result file cannot hold a {type(value).__name__}.")


def _blocks(frame: pd.DataFrame) -> list[Any]:
    """The columns in order. Neighbours of one numpy type make one array with a row for each: there may be thousands."""
    blocks, first = [], 0
    for dtype, same in groupby(frame.dtypes, key=lambda dtype: dtype.str if isinstance(dtype, np.dtype) else None):
        last = first + len(list(same))
        if dtype in (None, "|O"):
            blocks += [frame.iloc[:, place].values for place in range(first, last)]
        else:
            blocks.append(frame.iloc[:, first:last].to_numpy().T)
        first = last
    return blocks


def _frame(index: pd.Index, columns: pd.Index, blocks: list[Any]) -> pd.DataFrame:
    parts = [pd.DataFrame(block.T, dtype=block.dtype, copy=False) for block in blocks]
    if any(len(part) != len(index) for part in parts):
        raise ValueError("the columns of a table differ in length")
    frame = pd.concat(parts, axis=1) if parts else pd.DataFrame(index=range(len(index)))
    return frame.set_axis(index).set_axis(columns, axis=1)


_READERS: dict[str, Callable[..., Any]] = {
    "function": _stand_in,
    "frame": _frame,
    "multi_index": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "index": lambda values, name: pd.Index(values, dtype=values.dtype, name=name),
    "categorical": pd.Categorical.from_codes,
    "objects": lambda *values: np.array(values, dtype=object),
    "nullable": lambda values, dtype: pd.array(values, dtype=object if dtype == "str" and _OLD_PANDAS else dtype),
}


def _read(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_read(each, archive) for each in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "float":
        return float(content)
    if kind == "dict":
        return {key: _read(each, archive) for key, each in content.items()}
    if kind == "array":
        with archive.open(content) as file:
            array = np.lib.format.read_array(file, allow_pickle=False)
            if file.read(1):  # the checksum is tested at the end
                raise ValueError(f"{content} is longer than its header says")
        return array
    return _READERS[kind](*_read(content, archive))


def write(path: str | PathLike[str], origin: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> None:
    """Write every table of a result, with its process, sampler, seed and versions."""
    content = {name: origin[name] for name in _FACTS}
    content |= {"process": _storable(origin["process"]), "tables": tables, "is_resumed": origin["is_resumed"]}
    content["carried"] = origin["carried"] and origin["carried"].to_dict()
    with atomic(path) as temporary, zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        writer = _Writer(archive)
        header = {"kind": _KIND, "format": FORMAT, **{name: writer.value(each) for name, each in content.items()}}
        archive.writestr(_HEADER, json.dumps(header, allow_nan=False))


def read(path: str | PathLike[str]) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The origin and the tables that `write` was given."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"load_result takes the path of a file, not a {type(path).__name__}.")
    try:
        file = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    with file:
        if file.read(2) != b"PK":
            raise InputError(f"{path} is not a file that result.save wrote.")
        try:
            with zipfile.ZipFile(file) as archive:
                return _load(archive, path)
        except (_Unreadable, LimitError):
            raise
        except Exception as error:  # zipfile, zlib, json, numpy and pandas each have their own ways to fail
            raise InputError(f"{path} is damaged or cut short ({type(error).__name__}: {error}).") from error


class _Unreadable(InputError):
    """The file is whole, but is not one that this release reads."""


def _load(archive: zipfile.ZipFile, path: str | PathLike[str]) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    size = sum(entry.file_size for entry in archive.infolist())
    check("output_size", size, f"{path} unpacks to {size:.3g} bytes")
    header = json.loads(archive.read(_HEADER)) if _HEADER in archive.namelist() else None
    if not isinstance(header, dict) or header.get("kind") != _KIND:
        raise _Unreadable(f"{path} is not a file that result.save wrote.")
    if header["format"] > FORMAT:
        raise _Unreadable(
            f"{path} has result format {header['format']}, and this release reads up to {FORMAT}. Upgrade pointsim."
        )
    facts = {name: _read(header[name], archive) for name in _FACTS}
    process = Process(**_read(header["process"], archive))
    carried = _read(header.get("carried"), archive)
    facts |= {"carried": carried and CarriedState(**carried), "is_resumed": header.get("is_resumed", False)}
    return {"process": process, **facts}, _read(header["tables"], archive)
