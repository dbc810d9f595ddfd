"""Times and marks that were recorded to a stated resolution.

The tests run on values drawn afresh within the cells that round to those recorded. That is exact for marks, and for
times while the intensity is level within a cell. Where it is not, runs of the model that were rounded and redrawn in
the same way show what the rounding alone does to each test.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
from scipy import special

from pointsim._errors import InputError, suggest
from pointsim._reading.dates import as_duration
from pointsim._reference.arrays import paired
from pointsim._spec import fields
from pointsim._spec.process import Process
from pointsim._spec.tree import refs
from pointsim._spec.types import Floats
from pointsim._validation.criteria.statistics import Outcome
from pointsim._validation.event_tables import Observed, marks_of

_BELOW = {"nearest": 0.5, "down": 0.0, "up": 1.0}  # the share of its cell that lies below a recorded value
_REPAIRS = 40


@dataclass(frozen=True)
class Resolution:
    """For the time and for marks: the width of a cell, and how far it reaches below the recorded value."""

    cells: Mapping[str, tuple[float, float]]

    @classmethod
    def of(cls, process: Process, resolution: Any, rounding: Any) -> "Resolution":
        given = resolution if isinstance(resolution, Mapping) else {"time": resolution}
        given = {name: each for name, each in fields.table(given, "resolution").items() if each is not None}
        ways = (
            fields.table(rounding, "rounding", given)
            if isinstance(rounding, Mapping)
            else dict.fromkeys(given, rounding)
        )
        cells, known = {}, ["time", *marks_of(process)]
        for name, width in given.items():
            if name not in known:
                raise InputError(f"resolution cannot have the key {name!r}.{suggest(name, known)}")
            if name == "time" and isinstance(width, str | timedelta | np.timedelta64):
                width = as_duration(width, process.time_unit, "resolution")
            if not 0 < fields.number(width, f"The resolution of {name}") < math.inf:
                raise InputError(f"The resolution of {name} must be positive, not {width!r}.")
            way = fields.one_of(ways.get(name, "nearest"), "rounding", _BELOW)
            cells[name] = float(width), float(width) * _BELOW[way]
        return cls(cells)

    def width(self, name: str) -> float:
        return self.cells.get(name, (0.0, 0.0))[0]

    def around(self, name: str, values: Floats) -> tuple[Floats, Floats] | None:
        """The cell of each recorded value."""
        if name not in self.cells:
            return None
        width, below = self.cells[name]
        return values - below, values + (width - below)

    def recorded(self, exact: Observed, like: Observed) -> Observed:
        """Events as they would have been recorded, on the grids of some that were."""

        def rounded(name: str, values: Floats, grid: Floats) -> Floats:
            if name not in self.cells:
                return values
            (width, below), known = self.cells[name], grid[np.isfinite(grid)]
            origin = known[len(known) // 2] if len(known) else 0.0
            return origin + width * np.floor((values - origin + below) / width)

        time = np.clip(rounded("time", exact.time, like.time), exact.starts[exact.run], exact.ends[exact.run])
        columns = {name: rounded(name, exact.columns[name], each) for name, each in like.columns.items()}
        return replace(exact, time=time, columns=columns)


def _reads_counts(process: Process) -> bool:
    """Whether one event may make another possible."""
    structure = process._structure
    read = refs(*(event.intensity for event in structure.events.values() if event.is_random))
    return any(ref.kind == "state" and structure.quantities[ref.name].is_count for ref in read)


def with_fresh_times(
    process: Process,
    observed: Observed,
    resolution: Resolution,
    rng: np.random.Generator,
    impossible: Callable[[Observed], Any],
) -> Observed:
    """Each random event at an even draw from its cell. Those that `impossible` marks among them draw again."""
    if (cell := resolution.around("time", observed.time)) is None:
        return observed
    events = list(process._structure.events.values())
    is_planned = np.isin(observed.kind, [k for k, each in enumerate(events) if each.at is not None and not each.marks])
    if is_planned.any() and not process._structure.population:  # their times are known, and are filled in again
        return with_fresh_times(process, observed.take(~is_planned), resolution, rng, impossible)
    low, high = np.maximum(cell[0], observed.starts[observed.run]), np.minimum(cell[1], observed.ends[observed.run])
    keys = paired(observed.run, observed.time)
    head = np.searchsorted(keys, keys)  # of each group of tied events
    is_random = np.isin(observed.kind, [k for k, each in enumerate(events) if each.is_random])
    leader = np.maximum.accumulate(np.where(is_random, np.arange(len(head)), -1))  # whose instant each event shares
    u = rng.random(len(head))
    keeps_order = process._structure.population or any(each.when is not None for each in events)
    u = u[np.lexsort((u, head))] if keeps_order or _reads_counts(process) else u
    for attempt in range(_REPAIRS):
        time = np.where(leader >= head, (low + u * (high - low))[leader], observed.time)
        order = np.lexsort((time, observed.run))
        fresh = replace(observed, time=time).take(order)
        if not len(bad := order[is_random[order]][impossible(fresh)]):
            break
        if attempt % 8 == 4:  # it may be a neighbour that leaves no room
            bad = order[np.clip(np.argsort(order)[bad] + [[-1], [0], [1]], 0, len(order) - 1)].ravel()
        u[bad] = rng.random(len(bad))
        u = u[np.lexsort((u, head))] if keeps_order else u
    return fresh


def calibrated(outcomes: Sequence[Outcome], replicates: Iterable[Sequence[Outcome]]) -> list[Outcome]:
    """With each p-value at least that of its statistic among those of the model's own rounded runs."""
    others = list(replicates)

    def place(row: Outcome, among: Sequence[Outcome]) -> Outcome | None:
        same = [each for each in among if each.test == row.test]
        return next(
            (each for each in same if each.subject == row.subject),
            min(same, key=lambda each: each.p_value, default=None),
        )

    def raised(row: Outcome) -> Outcome:
        found = [each for each in (place(row, among) for among in others) if each is not None]
        if not row.share or len(found) < 4:
            return row
        sizes = np.abs([each.statistic for each in found])
        t = (abs(row.statistic) - sizes.mean()) / max(sizes.std(ddof=1) * math.sqrt(1 + 1 / len(sizes)), 1e-300)
        p_value = float(2 * special.stdtr(len(sizes) - 1, -abs(t)))
        detail = "; ".join(filter(None, [row.detail, f"rounding alone gives {sizes.mean():.3g}"]))
        return row._replace(p_value=p_value, detail=detail) if p_value > row.p_value else row

    return list(map(raised, outcomes))


def evident_step(values: Floats) -> float | None:
    """The spacing of a coarse grid on which all the values lie, if there is one."""
    steps = np.diff(np.unique(values[np.isfinite(values)]))
    if len(steps) < 2 or len(steps) > 0.9 * len(values):
        return None
    ratios = steps / steps.min()
    return float(f"{steps.min():.3g}") if (np.abs(ratios - np.rint(ratios)) < 1e-3 * ratios).all() else None
