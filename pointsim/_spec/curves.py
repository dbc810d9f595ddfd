"""The definition of parameters that are functions: steps, lines, mortality laws, tables and their splices."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pointsim._errors import ModelError
from pointsim._spec import fields
from pointsim._spec.curve_files import read_curve
from pointsim._spec.instants import earliest_spelling
from pointsim._spec.scope import Symbol
from pointsim._spec.shapes import EXPONENTIAL, LINEAR, POWER, Curve, Grid, Periods
from pointsim._spec.types import Floats

_KEYS = {  # those required, and those optional
    "step": (("breaks", "values"), ("before",)),
    "linear": (("breaks", "values"), ("before", "after")),
    "gompertz": (("alpha", "beta"), ("offset",)),
    "weibull": (("shape",), ("scale",)),
    "piecewise": (("breaks", "pieces"), ()),
    "table": (("rows", "columns", "values"), ()),
    "periods": (("breaks", "pieces"), ()),
}
_BEYOND = {"step": ("after",), "linear": (), "table": ("transpose", "before", "after")}  # more keys for a file
KINDS = {kind: Symbol(kind, 2) if kind in ("table", "periods") else Symbol("curve", 1) for kind in _KEYS}


def normalise(definition: fields.Definition, where: str, folder: Path | None) -> dict[str, Any]:
    """The checked definition, with any file read in."""
    kind = definition["kind"]
    required, optional = _KEYS[kind]
    reading = ("file", "use", "select", *_BEYOND[kind]) if kind in _BEYOND else ()
    definition = fields.table(definition, where, ("kind", *required, *optional, *reading))
    if "file" in definition:
        if given := [key for key in required if key in definition]:
            raise ModelError(f"{where} has a file, so it cannot have '{given[0]}' too.")
        options = dict(definition)
        definition = {key: each for key, each in definition.items() if key not in reading}
        definition |= read_curve(kind, options, where, folder)
    for key in definition.keys() & set(reading):
        raise ModelError(f"{where}.{key} says how to read a file, but there is no 'file'.")
    for key, value in fields.table(definition, where, required=required).items():
        if key == "pieces":
            if not isinstance(value, list | tuple | np.ndarray):
                raise ModelError(f"{where}.pieces must be a list of curves or numbers.")
            definition[key] = [_normalise_piece(each, f"{where}.pieces[{k}]", folder) for k, each in enumerate(value)]
        elif key in ("breaks", "values", "rows", "columns"):
            rank, missing = 2 if (kind, key) == ("table", "values") else 1, key == "values" and kind != "linear"
            definition[key] = fields.terms(value, f"{where}.{key}", rank, missing=missing)
        elif key != "kind":
            fields.term(value, f"{where}.{key}")
    return definition


def _normalise_piece(value: object, where: str, folder: Path | None) -> Any:
    if not isinstance(value, Mapping):
        return fields.term(value, where)
    definition = fields.table(value, where, required=("kind",))
    fields.one_of(definition["kind"], f"{where}.kind", [kind for kind, symbol in KINDS.items() if symbol.rank == 1])
    return normalise(definition, where, folder)


def build(definition: fields.Definition, where: str, number: fields.Evaluate) -> Curve | Grid | Periods:
    if definition["kind"] == "periods":
        breaks, pieces = _pieces(definition, where, number)
        return Periods(breaks, tuple(pieces))
    if definition["kind"] != "table":
        return _curve(definition, where, number)
    rows, columns = _rising(definition, "rows", where, number), _rising(definition, "columns", where, number)
    values = fields.worked_out(definition["values"], f"{where}.values", number, 2)
    if values.shape != (len(rows), len(columns)) or not values.size:
        found = " by ".join(map(str, values.shape))
        raise ModelError(f"{where} has {len(rows)} rows and {len(columns)} columns, but its values are {found}.")
    return Grid(rows, columns, values)


def _rising(definition: fields.Definition, key: str, where: str, number: fields.Evaluate) -> Floats:
    breaks = fields.worked_out(definition[key], f"{where}.{key}", number)
    if not np.isfinite(breaks).all():
        raise ModelError(f"{where}.{key} must be finite.")
    for place in np.flatnonzero(breaks[1:] <= breaks[:-1])[:1]:
        raise ModelError(f"{where}.{key} must increase, but {breaks[place + 1]:g} follows {breaks[place]:g}.")
    return earliest_spelling(breaks)


def _pieces(definition: fields.Definition, where: str, number: fields.Evaluate) -> tuple[Floats, list[Curve]]:
    breaks, pieces = _rising(definition, "breaks", where, number), definition["pieces"]
    if len(pieces) != len(breaks) + 1:
        raise ModelError(
            f"{where} has {len(breaks)} break(s), so it needs {len(breaks) + 1} pieces, not {len(pieces)}."
        )
    return breaks, [_curve(piece, f"{where}.pieces[{k}]", number) for k, piece in enumerate(pieces)]


def _curve(definition: Any, where: str, number: fields.Evaluate) -> Curve:
    def finite(key: str, default: float = 0.0) -> float:
        value = number(definition.get(key, default), f"{where}.{key}")
        if not np.isfinite(value):
            raise ModelError(f"{where}.{key} must be finite.")
        return value

    if not isinstance(definition, Mapping):
        return Curve.steps([], [number(definition, where)])
    if definition["kind"] == "piecewise":
        return Curve.spliced(*_pieces(definition, where, number))
    if definition["kind"] == "gompertz":
        alpha, beta, offset = finite("alpha"), finite("beta"), finite("offset")
        return Curve.formula(EXPONENTIAL, alpha, beta, offset) if alpha and beta else Curve.steps([], [alpha + offset])
    if definition["kind"] == "weibull":
        shape, scale = finite("shape"), finite("scale", 1.0)
        if not (shape > 0 and scale > 0 and 0 < shape / scale < np.inf):
            raise ModelError(f"{where}: shape and scale must be positive.")
        hazard = Curve.formula(POWER, shape / scale, shape - 1, scale, start=0.0)
        return Curve.spliced(np.zeros(1), [Curve.steps([], [0.0]), hazard])
    breaks, values = (
        _rising(definition, "breaks", where, number),
        fields.worked_out(definition["values"], f"{where}.values", number),
    )
    if definition["kind"] == "step":
        if len(values) == len(breaks):
            return Curve.steps(breaks, np.concatenate([[finite("before")], values]))
        if len(values) != len(breaks) + 1 or "before" in definition:
            needs = f"{len(breaks)} values, or without 'before' {len(breaks) + 1}"
            raise ModelError(f"{where} has {len(breaks)} break(s), so it needs {needs}, not {len(values)}.")
        return Curve.steps(breaks, values)
    if len(values) != len(breaks) or not len(values) or not np.isfinite(values).all():
        raise ModelError(f"{where} needs a finite value for each of its {len(breaks)} break(s), and at least one.")
    return _lines(breaks, values, finite("before", values[0]), finite("after", values[-1]), where)


def _lines(breaks: Floats, values: Floats, before: float, after: float, where: str) -> Curve:
    if after == values[-1]:
        curve = Curve.steps(breaks, np.concatenate([[before], values]))
    else:  # the last point itself keeps its value
        beyond = np.append(breaks, np.nextafter(breaks[-1], np.inf))
        curve = Curve.steps(beyond, np.concatenate([[before], values, [after]]))
    inner = curve.segments[1 : len(breaks)]
    with np.errstate(all="ignore"):
        inner[:, 0], inner[:, 2], inner[:, 3] = LINEAR, np.diff(values) / np.diff(breaks), breaks[:-1]
        if not np.isfinite(inner[:, 2] * np.diff(breaks)).all():
            raise ModelError(f"{where} is too steep or too wide to work out.")
    inner[:, 5] = values[1:]
    return curve
