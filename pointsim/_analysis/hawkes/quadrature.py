"""Adaptive quadrature of functions that are not negative: kernels, and the scales of marks."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pointsim._spec.static import Rows, column
from pointsim._spec.tree import LAG, Expr, Number, walk
from pointsim._spec.types import Floats

_OCTAVES = 48  # kernels are integrated over lags from 2^-48 to 2^48, and extrapolated beyond
_MOST_PANELS = 20_000  # that are halved at once, beyond those that were asked for

# The five-point Lobatto rule on [0, 1]. It reads both ends of a panel, so no jump in a kernel hides near one.
_NODES = (1 + np.array([-1, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1])) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_WHOLE_AND_HALVES = np.concatenate([_NODES, _NODES / 2, 0.5 + _NODES / 2])


def panel_integrals(function: Callable[[Floats], Floats], edges: Floats, tolerance: float = 1e-9) -> Floats | None:
    """The integral from each edge to the next. None if the function is anywhere negative or NaN."""
    left, width, owner = edges[:-1], np.diff(edges), np.arange(len(edges) - 1)
    masses = np.zeros(len(left))
    for last_round in [False] * 40 + [True]:
        values = function((left[:, None] + width[:, None] * _WHOLE_AND_HALVES).ravel()).reshape(-1, 3, 5)
        if not (values >= 0).all():
            return None
        with np.errstate(invalid="ignore", over="ignore"):
            parts = width[:, None] * np.einsum("phn,n->ph", values, _WEIGHTS)
            whole, halves = parts[:, 0], (parts[:, 1] + parts[:, 2]) / 2
            rough = np.abs(whole - halves) > tolerance * (masses.sum() + halves.sum())
        rough &= not last_round and rough.sum() < _MOST_PANELS + len(masses)
        masses += np.bincount(owner[~rough], halves[~rough], len(masses))
        if not rough.any():
            break
        left, width = np.concatenate([left[rough], (left + width / 2)[rough]]), np.tile(width[rough] / 2, 2)
        owner = np.tile(owner[rough], 2)
    return masses


def beyond(outer: float, inner: float) -> float:
    """What lies past the last two of panels whose widths are in geometric progression, if a power law goes on."""
    return 0.0 if outer == 0 else outer * (outer / (inner - outer)) if outer < inner * (1 - 1e-9) else math.inf


def _edges(kernel: Expr, parameters: Mapping[str, Any]) -> Floats:
    """Half octaves, and lags at which a kernel may change abruptly: the numbers that it names or its curves hold."""
    found: list[Any] = [[]]
    for node in walk(kernel):
        value = node.value if isinstance(node, Number) else parameters.get(getattr(node, "name", ""))
        found.append(np.ravel(value if isinstance(value, float) else getattr(value, "packed", [])))
    lags = np.abs(np.concatenate(found))
    inside = (lags > 2.0 ** (1 - _OCTAVES)) & (lags < 2.0 ** (_OCTAVES - 1))
    return np.union1d(2.0 ** np.arange(-_OCTAVES, _OCTAVES + 0.1, 0.5), lags[inside])


def at_lags(kernel: Expr, parameters: Mapping[str, Any], lags: Floats) -> Floats:
    try:
        return column(kernel, parameters, Rows(np.broadcast_to(0, lags.shape), {LAG.name: lags}))
    except (ArithmeticError, ValueError):  # the user's own function, at a lag that it was not written for
        return np.full(len(lags), np.nan)


def kernel_mass(kernel: Expr, parameters: Mapping[str, Any]) -> float | None:
    """The integral of a kernel over all lags. None if it is anywhere negative or NaN."""
    masses = panel_integrals(lambda lags: at_lags(kernel, parameters, lags), _edges(kernel, parameters))
    if masses is None:
        return None
    return float(masses.sum() + beyond(masses[0], masses[1]) + beyond(masses[-1], masses[-2]))


def kernel_integrals(kernel: Expr, parameters: Mapping[str, Any], lags: Floats) -> Floats | None:
    """The integral of a kernel up to each lag. None if it is negative or NaN anywhere before the last."""
    edges = _edges(kernel, parameters)
    least, most = edges[2], max(lags.max(initial=0.0), edges[2])
    edges = np.union1d(edges[edges <= most], lags[lags > least])
    masses = panel_integrals(lambda lags: at_lags(kernel, parameters, lags), edges, 1e-13)
    if masses is None:
        return None
    sums = np.cumsum(np.append(beyond(masses[0], masses[1]), masses))
    return np.where(lags > 0, sums[np.searchsorted(edges, lags)], 0.0)
