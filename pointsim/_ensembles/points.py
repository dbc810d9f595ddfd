"""The argument `over` of `sweep` and `study`: its points, and what each changes in a process."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pointsim._errors import InputError, suggest
from pointsim._limits import check
from pointsim._spec import fields
from pointsim._spec.process import Process


def as_labels(values: list[Any]) -> list[Any]:
    """Values as they stand in an index. That cannot hold arrays or curves, so those are numbered as they come."""
    if all(map(pd.api.types.is_scalar, values)):
        return values
    places: dict[int, int] = {}
    return [places.setdefault(id(value), len(places)) for value in values]


def descriptions(points: list[dict[str, Any]]) -> list[str]:
    """Each point as an error names it."""
    labels = {name: as_labels([point[name] for point in points]) for name in points[0]}
    return [
        ", ".join(
            f"{name} = {value}" if pd.api.types.is_scalar(value) else f"{name} = its value {labels[name][place]}"
            for name, value in point.items()
        )
        for place, point in enumerate(points)
    ]


def _values(name: str, values: Any) -> list[Any]:
    if isinstance(values, str | Mapping | pd.DataFrame) or not np.iterable(values):
        raise InputError(f"over['{name}'] must be a list of values. Give one that stays fixed in `parameters`.")
    return list(values)


def points_of(over: Any) -> list[dict[str, Any]]:
    if isinstance(over, Mapping):
        axes = {name: _values(name, values) for name, values in fields.table(over, "over").items()}
        size = math.prod(map(len, axes.values()))
        check("model_size", size, f"The sweep has {size:g} points")
        points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    elif isinstance(over, pd.DataFrame | list | tuple):
        rows = over.to_dict("records") if isinstance(over, pd.DataFrame) else over
        points = [fields.table(row, "Each point of `over`") for row in rows]
    else:
        raise InputError(
            "over must map names to lists of values, or be a DataFrame or a list with a row for each point."
        )
    if not points or not points[0]:
        raise InputError("over has no points.")
    if any(point.keys() != points[0].keys() for point in points):
        raise InputError("Every point of `over` must have the same names.")
    return points


def homes_of(process: Process) -> dict[str, str]:
    """Each name that can be varied, and the argument of `simulate` that sets it."""
    structure = process._structure
    starts = [*(name for name in structure.quantities if name not in structure.scope.census)]
    homes = dict.fromkeys([*starts, *["population"] * (structure.population is not None)], "initial")
    return homes | dict.fromkeys(process._definition["parameters"], "parameters")


def changes_at(process: Process, points: list[dict[str, Any]], fixed: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Each point as arguments of `simulate`."""
    homes = homes_of(process)
    given = {home: fields.table(fixed.get(home) or {}, home) for home in ("parameters", "initial")}
    for name in points[0]:
        if name not in homes:
            raise InputError(f"{process.name} has no parameter, count or variable '{name}'.{suggest(name, homes)}")
        if name in given[homes[name]]:
            raise InputError(f"'{name}' is both swept, and fixed in `{homes[name]}`.")
    for point in points:
        varied = {home: {name: value for name, value in point.items() if homes[name] == home} for home in given}
        yield {home: given[home] | varied[home] or None for home in given}
