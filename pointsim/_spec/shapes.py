"""Curves, tables and periods as numbers: their values in numpy, and the flat arrays that compiled code reads.

An axis is packed as `n, first break, 1 / spacing (0 if uneven), n breaks`. Then:

- a curve is `monotone, axis, (form, a, b, c) for each of its n + 1 segments, tree`;
- a table is `row trend, column trend, least, greatest, row axis, column axis, values`, its axes without first starts;
- periods are `axis, the offset of each of n + 1 curves, those curves`.

The tree holds `(least, greatest)` for nodes 0 to 2m - 1, where node m + k is segment k and node k joins 2k and 2k + 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pointsim._spec.fields import sealed
from pointsim._spec.types import Floats

CONSTANT, LINEAR, EXPONENTIAL, POWER = 0.0, 1.0, 2.0, 3.0  # a; a + b (x - c); a exp(b x) + c; a (x / c)^b
AXIS_HEAD, TABLE_HEAD = 3, 4
_UNKNOWN = (-np.inf, np.inf)  # the range of a missing cell, whose value is NaN


def _axis(breaks: Floats) -> Floats:
    """Breaks count as even if each lies within a quarter step of its place."""
    n = len(breaks)
    with np.errstate(all="ignore"):
        inverse = (n - 1) / (breaks[-1] - breaks[0]) if n > 1 else 0.0
        even = 0 < inverse < np.inf and (np.abs((breaks - breaks[0]) * inverse - np.arange(n)) < 0.25).all()
    return np.concatenate([[n, breaks[0] if n else 0.0, inverse if even else 0.0], breaks])


def _formula(segments: Floats, x: Any) -> Floats:
    form, a, b, c = np.moveaxis(segments[..., :4], -1, 0)
    with np.errstate(all="ignore"):
        shapes = [a + b * (x - c), a * np.exp(b * x) + c, a * np.abs(x / c) ** b]
    return np.select([form == LINEAR, form == EXPONENTIAL, form == POWER], shapes, a)


@dataclass(frozen=True, eq=False)
class Curve:
    """A right-continuous function in monotone segments, each a row `form, a, b, c, first value, last value`.

    Values are held between a segment's first and last, so rounding never takes a rate below zero or past a bound.
    """

    breaks: Floats
    segments: Floats

    @classmethod
    def steps(cls, breaks: Any, values: Any) -> "Curve":
        segments = np.zeros((len(values), 6))
        segments[:, 1] = segments[:, 4] = segments[:, 5] = values
        return cls(np.asarray(breaks, dtype=np.float64), segments)

    @classmethod
    def formula(cls, form: float, a: float, b: float, c: float, start: float = -np.inf) -> "Curve":
        """One formula, meant to be used from `start` on."""
        segment = np.array([form, a, b, c])
        return cls(np.zeros(0), np.array([[*segment, *_formula(segment, np.array([start, np.inf]))]]))

    @classmethod
    def spliced(cls, breaks: Floats, pieces: Sequence["Curve"]) -> "Curve":
        """Each piece between its two breaks."""
        starts, segments = [], []
        for low, high, piece in zip([-np.inf, *breaks], [*breaks, np.inf], pieces, strict=True):
            first, last = np.searchsorted(piece.breaks, low, "right"), np.searchsorted(piece.breaks, high)
            part = piece.segments[first : last + 1].copy()
            part[0, 4], part[-1, 5] = _held(part[0], low), _held(part[-1], high)
            starts += [np.array([low]), piece.breaks[first:last]]
            segments.append(part)
        return cls(np.concatenate(starts)[1:], np.concatenate(segments))

    def __call__(self, x: Any) -> Floats:
        return np.where(np.isnan(x), np.nan, _held(self.segments[np.searchsorted(self.breaks, x, "right")], x))

    @cached_property
    def packed(self) -> Floats:
        ends, m = self.segments[:, 4:], len(self.segments)
        tree = np.concatenate([np.zeros((m, 2)), np.where(np.isnan(ends), _UNKNOWN, np.sort(ends, axis=1))])
        stop = m
        while stop > 1:  # these nodes' children are all filled in
            nodes = np.arange((stop + 1) // 2, stop)
            tree[nodes, 0] = np.minimum(tree[2 * nodes, 0], tree[2 * nodes + 1, 0])
            tree[nodes, 1] = np.maximum(tree[2 * nodes, 1], tree[2 * nodes + 1, 1])
            stop = int(nodes[0])
        monotone = abs(_trend(ends.ravel()))
        return sealed(np.concatenate([[monotone], _axis(self.breaks), self.segments[:, :4].ravel(), tree.ravel()]))


def _held(segments: Floats, x: Any) -> Floats:
    ends = segments[..., 4:]
    return np.clip(_formula(segments, x), ends.min(axis=-1), ends.max(axis=-1))


def _trend(values: Floats) -> float:
    """1 if the values never fall along the first axis, else -1 if they never rise, else 0."""
    return 1.0 if (values[1:] >= values[:-1]).all() else -1.0 if (values[1:] <= values[:-1]).all() else 0.0


@dataclass(frozen=True, eq=False)
class Grid:
    """A table of cells that start at `rows` and `columns`. The outer cells go on for ever."""

    rows: Floats
    columns: Floats
    values: Floats

    def __call__(self, a: Any, b: Any) -> Floats:
        found = self.values[np.searchsorted(self.rows[1:], a, "right"), np.searchsorted(self.columns[1:], b, "right")]
        return np.where(np.isnan(a) | np.isnan(b), np.nan, found)

    @cached_property
    def packed(self) -> Floats:
        ends = _UNKNOWN if np.isnan(self.values).any() else (self.values.min(), self.values.max())
        head = [_trend(self.values), _trend(self.values.T), *ends]
        return sealed(np.concatenate([head, _axis(self.rows[1:]), _axis(self.columns[1:]), self.values.ravel()]))


@dataclass(frozen=True, eq=False)
class Periods:
    """A curve of the first argument for each period of the second."""

    breaks: Floats
    curves: tuple[Curve, ...]

    def __call__(self, a: Any, b: Any) -> Floats:
        a, b = np.broadcast_arrays(a, b)
        found, period = np.full(a.shape, np.nan), np.where(np.isnan(b), -1, np.searchsorted(self.breaks, b, "right"))
        for place in np.unique(period[period >= 0]):
            found[period == place] = self.curves[place](a[period == place])
        return found

    @cached_property
    def packed(self) -> Floats:
        axis, parts = _axis(self.breaks), [curve.packed for curve in self.curves]
        offsets = np.cumsum([len(axis) + len(parts), *map(len, parts[:-1])])
        return sealed(np.concatenate([axis, offsets, *parts]))
