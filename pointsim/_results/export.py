"""A result's tables as CSV and Parquet, and its states as an xarray dataset."""

import json
from importlib import import_module
from os import PathLike
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from pointsim._errors import InputError, suggest
from pointsim._reading.writing import atomic, write_csv
from pointsim._results.names import TABLES

if TYPE_CHECKING:
    import pandas as pd

    from pointsim._results.result import Result


def require(module: str, extra: str) -> Any:
    """An optional dependency, or an error that says how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        advice = f'Run `pip install {module}`, or `pip install ".[{extra}]"` in a clone of pointsim.'
        raise InputError(f"This needs the package {module}, which cannot be imported ({error}). {advice}") from None


def _table(result: "Result", name: str) -> "pd.DataFrame":
    if name not in TABLES:
        raise InputError(f"A result has no table '{name}'.{suggest(name, TABLES)}")
    return getattr(result, name)


def provenance(source: Any) -> dict[str, str]:
    """Where a result or a summary came from. All is text, since a seed may be too large for a file's integers."""
    return {
        "model": source.process.name,
        "sampler": source.sampler,
        "seed": str(source.seed),
        "versions": json.dumps(source.versions),
    }


def to_csv(result: "Result", path: str | PathLike[str] | IO[str], table: str = "states") -> None:
    write_csv(_table(result, table), path)


def write_parquet(frame: "pd.DataFrame", path: str | PathLike[str], attributes: dict[str, str]) -> None:
    require("pyarrow", "export")
    frame = frame.copy(deep=False)
    frame.attrs = attributes
    with atomic(path) as temporary:
        frame.to_parquet(temporary, engine="pyarrow", index=frame.index.names != [None])


def to_parquet(result: "Result", path: str | PathLike[str], table: str = "states") -> None:
    write_parquet(_table(result, table), path, provenance(result))


def _unused(name: str, taken: set[str]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name


def to_xarray(result: "Result") -> Any:
    """The states over the dimensions `run` and `time`. An array `X` adds `X_i` (and `X_j`)."""
    xarray, values, runs = require("xarray", "export"), result.to_array(), result.runs
    process, places = result.process, dict[str, list[int]]()
    for place, column in enumerate(result.columns):
        places.setdefault(column.partition("[")[0], []).append(place)
    variables, taken = {}, set(places)
    for name, columns in places.items():
        quantity = process._structure.quantities.get(name)
        shape = process._values.initial[name].shape if quantity else ()
        data = values[:, :, columns].reshape(*values.shape[:2], *shape)
        counted = quantity.is_count if quantity else name == "alive" and process._structure.population is not None
        if counted and np.array_equal(data, np.rint(data)):  # not so after an early stop, or from an ODE
            data = data.astype(np.int64)
        indices = [_unused(f"{name}_{index}", taken) for index in quantity.indices] if quantity else []
        variables[name] = (("run", "time", *indices), data)
    coordinates = {
        "run": runs.index.to_numpy(),
        "time": np.array(result.save_at),
        **{_unused(name, taken): ("run", np.asarray(column)) for name, column in runs.items()},
    }
    return xarray.Dataset(variables, coordinates, provenance(result))
