"""Where expressions are evaluated, and what an evaluation finds out about its own validity."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pointsim._reference.arrays import NEVER, ranges
from pointsim._spec.types import Floats, Ints

_MOST_CUTS = 64  # between two neighbouring times in one evaluation; the next evaluation finds the rest
_HARMLESS_KINK = 1e-6  # as a share of the piece, how near its end a kink changes no integral
_NOISE = 1e-13  # a difference that stays below this changes sign by rounding alone


@dataclass(frozen=True, eq=False)
class Points:
    """n rows, each a segment and q times in it. A value is a number, one for each row, or a q by n array."""

    segment: Ints
    time: Floats
    locals: Mapping[str, Any] = field(default_factory=dict)
    persons: Mapping[str, Ints] = field(default_factory=dict)
    origin: Ints | None = None  # inside a sum, the outermost row that each row came from

    def take(self, rows: Ints) -> "Points":
        return Points(
            self.segment[rows],
            self.time.take(rows, axis=1),
            {name: values.take(rows, axis=-1) for name, values in self.locals.items()},
            {name: who[rows] for name, who in self.persons.items()},
            rows if self.origin is None else self.origin[rows],
        )


class Probe:
    """Watches one evaluation, in place of a dependency graph.

    `stale` is the first segment at which anything that a row read has changed. `cuts` holds rows, and times at which
    a step, a kink or a turning point lies between two of their times.
    """

    def __init__(self, rows: int) -> None:
        self.stale = np.full(rows, NEVER)
        self.cuts: list[tuple[Ints, Floats]] = []

    def expires(self, points: Points, segment: Ints) -> None:
        segment = segment.min(axis=0) if segment.ndim == 2 else segment
        if points.origin is None:
            np.minimum(self.stale, segment, out=self.stale)
        else:
            np.minimum.at(self.stale, points.origin, segment)

    def sign(self, points: Points, value: Any, *, kink: bool, side: Any = None) -> None:
        """Note where `value` passes zero. `side` tells which side it is on, where zero itself matters."""
        if np.ndim(value) == 2:
            self._crossings(points, value, value > 0 if side is None else side != 0, np.zeros_like, kink)

    def lattice(self, points: Points, value: Any, *, kink: bool = False) -> None:
        """Note where `value` passes a whole number."""
        if np.ndim(value) == 2:
            self._crossings(points, value, np.floor(value), lambda cell: cell, kink)

    def breaks(self, points: Points, value: Any, edges: Floats) -> None:
        """Note where `value` passes one of the `edges`."""
        if np.ndim(value) == 2 and len(edges):
            cells = np.searchsorted(edges, value, "right")
            self._crossings(points, value, cells, lambda cell: edges[cell.astype(np.int64) - 1], False)

    def _crossings(self, points: Points, value: Floats, cell: Any, edge: Callable[[Any], Any], kink: bool) -> None:
        """`edge` gives the lower edge of a cell. The secant finds it exactly where the value is straight in time."""
        node, row = np.nonzero(cell[1:] != cell[:-1])
        if not len(row):
            return
        before, after = value[node, row], value[node + 1, row]
        low, high = cell[node, row].astype(np.float64), cell[node + 1, row].astype(np.float64)
        crossed = np.where(np.isfinite(after - before), np.abs(high - low), 0)
        if kink:
            crossed[np.abs(after - before) < _NOISE] = 0
        counts = np.minimum(crossed, _MOST_CUTS).astype(np.int64)
        at, turn = ranges(0, counts)
        level = edge(np.minimum(low, high)[at] + 1 + np.floor(turn * crossed[at] / counts[at]))
        node, row, share = node[at], row[at], (level - before[at]) / (after - before)[at]
        left = points.time[node, row]
        time = left + np.clip(share, 0, 1) * (points.time[node + 1, row] - left)
        if kink:
            first, last = points.time[0, row], points.time[-1, row]
            inside = np.minimum(time - first, last - time) > _HARMLESS_KINK * (last - first)
            row, time = row[inside], time[inside]
        self.cuts.append((row if points.origin is None else points.origin[row], time))

    def all_cuts(self) -> tuple[Ints, Floats]:
        rows, times = zip((np.zeros(0, dtype=np.int64), np.zeros(0)), *self.cuts, strict=True)
        return np.concatenate(rows), np.concatenate(times)
