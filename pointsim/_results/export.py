"""A result's tables as CSV and Parquet, and its states as an xarray dataset."""

import json
from importlib import import_module
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pointsim._errors import InputError
from pointsim._reading.writing import atomic
from pointsim._spec.process import Process
from pointsim._spec.types import Floats

if TYPE_CHECKING:
    import pandas as pd


def require(module: str, extra: str) -> Any:
    """An optional dependency, or an error that says how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        advice = f'Run `pip install {module}`, or `pip install ".[{extra}]"` in a clone of pointsim.'
        raise InputError(f"This needs the package {module}, which cannot be imported ({error}). {advice}") from None


def provenance(source: Any) -> dict[str, str]:
    """Where a result or a summary came from. All is text, since a seed may be too large for a file's integers."""
    return {
        "model": source.process.name,
        "sampler": source.sampler,
        "seed": str(source.seed),
        "versions": json.dumps(source.versions),
    }


def write_parquet(frame: "pd.DataFrame", path: str | PathLike[str], attributes: dict[str, str]) -> None:
    require("pyarrow", "export")
    frame = frame.copy(deep=False)
    frame.attrs = attributes
    with atomic(path) as temporary:
        frame.to_parquet(temporary, engine="pyarrow", index=frame.index.names != [None])


def _unused(name: str, taken: set[str]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name


class States(NamedTuple):
    values: Floats  # runs x times x columns
    times: Floats
    columns: list[str]


def to_xarray(process: Process, states: States, runs: "pd.DataFrame", attributes: dict[str, str]) -> Any:
    """The states over the dimensions `run` and `time`. An array `X` adds `X_i` (and `X_j`)."""
    xarray, values, places = require("xarray", "export"), states.values, dict[str, list[int]]()
    for place, column in enumerate(states.columns):
        places.setdefault(column.partition("[")[0], []).append(place)
    variables, taken = {}, set(places)
    for name, columns in places.items():
        quantity = process._structure.quantities.get(name)
        shape = process._values.shape(name) if quantity or name in process._structure.outputs else ()
        data = values[:, :, columns].reshape(*values.shape[:2], *shape)
        counted = quantity.is_count if quantity else name == "alive" and process._structure.population is not None
        if counted and np.array_equal(data, np.rint(data)):  # not so after an early stop, or from an ODE
            data = data.astype(np.int64)
        indices = [_unused(f"{name}_{index}", taken) for index in "ij"[: len(shape)]]
        variables[name] = (("run", "time", *indices), data)
    coordinates = {
        "run": runs.index.to_numpy(),
        "time": np.array(states.times),
        **{_unused(name, taken): ("run", np.asarray(column)) for name, column in runs.items()},
    }
    return xarray.Dataset(variables, coordinates, attributes)
