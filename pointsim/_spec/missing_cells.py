"""Curves and tables with missing cells. Such a cell is NaN, which stops a run wherever a number is needed."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from pointsim._errors import PointsimWarning
from pointsim._spec.shapes import Curve, Grid, Periods
from pointsim._spec.structure import Structure
from pointsim._spec.tree import Assign, Call, If, Node, Op, Ref, walk

_TESTS = ("lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not")
_PROPOSALS = 12  # in the time that an individual takes to cross a cell


def _first_missing(function: Any) -> str | None:
    if isinstance(function, Periods):
        return next(filter(None, map(_first_missing, function.curves)), None)
    if isinstance(function, Curve) and len(found := np.flatnonzero(np.isnan(function.segments[:, 1]))):
        return f"{np.append(-np.inf, function.breaks)[found[0]]:g}"
    if isinstance(function, Grid) and len(cells := np.argwhere(np.isnan(function.values))):
        return f"{function.rows[cells[0, 0]]:g}, {function.columns[cells[0, 1]]:g}"
    return None


def common_bound(function: Curve | Grid | Periods) -> float:
    """A bound on the known values. With missing cells, it is high enough for proposals to meet whoever is in one."""
    if isinstance(function, Periods):
        return max(map(common_bound, function.curves))
    values, starts = (
        (function.values, function.rows) if isinstance(function, Grid) else (function.segments[:, 4:], function.breaks)
    )
    often = _PROPOSALS / np.median(np.diff(starts)) if len(starts) > 1 and np.isnan(values).any() else -np.inf
    return float(np.fmax.reduce(values, axis=None, initial=often))


def missing_cells(parameters: Mapping[str, Any]) -> dict[str, str]:
    """For each function that has any, the first of them, as in `mx(108, 2001)`."""
    found = {name: _first_missing(each) for name, each in parameters.items() if not isinstance(each, float)}
    return {name: f"{name}({place})" for name, place in found.items() if place}


def hint_of_missing(parameters: Mapping[str, Any]) -> str:
    """A sentence for an error about an undefined value, starting with a space."""
    cells = missing_cells(parameters).values()
    return f" It may have read a missing cell of a table, such as {' or '.join(cells)}." if cells else ""


def warn_of_tested_cells(structure: Structure, parameters: Mapping[str, Any]) -> None:
    """A comparison with a missing cell is false, and no error."""
    if not (cells := missing_cells(parameters)):
        return
    nodes = list(walk(*structure.nodes))
    held = {node.target: node.value for node in nodes if isinstance(node, Assign) and node.target.kind == "local"}
    tests: list[Node] = [node for node in nodes if isinstance(node, Op) and node.name in _TESTS]
    tests += [node.test for node in nodes if isinstance(node, If)]
    tests += [node.args[0] for node in nodes if isinstance(node, Op) and node.name == "if"]
    tests += [held[node] for node in walk(*tests) if isinstance(node, Ref) and node in held]
    for name in sorted({node.name for node in walk(*tests) if isinstance(node, Call)} & cells.keys()):
        message = (
            f"{name} has missing cells, such as {cells[name]}, and stands in a condition, where reading one is no "
            f"error: it fails every comparison. Fill them in, or for a chance write bernoulli({name}(...))."
        )
        warnings.warn(message, PointsimWarning, stacklevel=5)
