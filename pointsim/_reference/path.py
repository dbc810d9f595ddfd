"""A replayed log: the value of every name, in any segment, at any time."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from pointsim._reference.arrays import Track
from pointsim._reference.collocation import Dense
from pointsim._reference.forms import CURVED, STILL, STRAIGHT, pace
from pointsim._reference.lives import Lives, Motion
from pointsim._reference.log import Log
from pointsim._reference.memories import Recall
from pointsim._reference.meter import Meter
from pointsim._reference.probe import Points, Probe
from pointsim._reference.state_layout import Cells, drifted
from pointsim._reference.unknowns import Unknowns
from pointsim._spec.functions import STRAY
from pointsim._spec.process import Process
from pointsim._spec.static import positions
from pointsim._spec.tree import PERSONS, Expr, Ref, refs
from pointsim._spec.types import Floats, Ints


class Setting:
    """What is known of a log before it is replayed. A subclass says where cells and individuals are read from."""

    def __init__(self, process: Process, log: Log, meter: Meter) -> None:
        structure = process._structure
        self.process, self.log, self.meter = process, log, meter
        self.parameters: Mapping[str, Any] = process._values.parameters
        self.unknowns, self.cells = Unknowns(structure, log), Cells(process)
        self.motion = Motion(process, {name for kind, name in self.unknowns.causes if kind == "trait"})
        self.memories = {name: Recall(each, process, log, meter) for name, each in structure.memories.items()}
        self.has_solver = bool(self.cells.solved)
        self._strayed = "", 0.0  # the variable that is being read off its value, and in which direction

    def strays(self, expr: Expr) -> Iterator[None]:
        """Yields twice for each solved variable that `expr` reads, which is then as high, and as low, as it may be."""
        names = {ref.name for ref in refs(expr) if ref.kind == "state"} & self.cells.solved.keys()
        if not self._strayed[0]:
            try:
                for strayed in product(sorted(names), (1.0, -1.0)):
                    self._strayed = strayed
                    yield
            finally:
                self._strayed = "", 0.0

    def holds(self, ref: Ref) -> bool:
        return ref.name in self.cells.set_parameters

    def read(self, ref: Ref, indices: list[Any], points: Points, probe: Probe | None) -> Any:
        value, (name, sign) = self._read(ref, indices, points, probe), self._strayed
        if ref.name == name and ref.kind == "state":
            solver = self.process._solver
            return value + sign * STRAY * (solver.atol + solver.rtol * np.abs(value))
        return value

    def _read(self, ref: Ref, indices: list[Any], points: Points, probe: Probe | None) -> Any:
        if ref.kind in PERSONS:
            return self._trait(ref, points, probe)
        if ref.kind == "memory":
            memory = self.memories[ref.name]
            return memory.value(positions(indices, (memory.size,)) if indices else 0, points, probe)
        if not indices:
            return self._cell(ref.name, 0, points, probe)
        element = positions(indices, self.cells.shapes[ref.name])
        if (element >= 0).all():
            return self._cell(ref.name, element, points, probe)
        if not all(self.cells.shapes[ref.name]):
            return element * np.nan
        return np.where(element >= 0, self._cell(ref.name, np.maximum(element, 0), points, probe), np.nan)

    def _cell(self, name: str, element: Any, points: Points, probe: Probe | None) -> Any:
        raise NotImplementedError

    def _trait(self, ref: Ref, points: Points, probe: Probe | None) -> Any:
        raise NotImplementedError


class Path(Setting):
    """`replay` fills in the attributes declared here."""

    track: Track
    dense: Dense  # of the solved flows, by segment
    lives: Lives
    posted: dict[str, Floats]  # of each delayed event, rows of its source's segment, its member, person and delay
    draws: dict[tuple[str, str], tuple[Floats, list[Floats], Ints]]  # by place and law: values, arguments, segments

    def __init__(self, process: Process, log: Log, meter: Meter) -> None:
        super().__init__(process, log, meter)
        self.founded: list[tuple[str, Expr, Points, Floats]] = []  # what recipes drew: name, law, where, values
        self.tallies: dict[str, Track] = {}  # counts of individuals by class, read as `Ref("tally", name, (class,))`

    def read(self, ref: Ref, indices: list[Any], points: Points, probe: Probe | None) -> Any:
        if ref.kind != "tally":
            return super().read(ref, indices, points, probe)
        value, written, following = self.tallies[ref.name].read(indices[0].astype(np.int64), points.segment)
        if probe:
            probe.expires(points, following)
        return np.where(written >= 0, value, 0.0)

    def _cell(self, name: str, element: Any, points: Points, probe: Probe | None) -> Any:
        cells, log = self.cells, self.log
        cell = cells.offsets[name] + element
        if name in cells.solved:
            if probe:
                probe.expires(points, points.segment + 1)
            self.meter.spend(20 * points.time.size)
            return self.dense.value(cells.equation[cell], points.segment, points.time)
        value, written, following = self.track.read(cell, points.segment)
        if probe:
            probe.expires(points, following)
        opening = log.opening[points.segment]
        value = np.where(written >= opening, value, cells.initial[cell])
        if name not in cells.closed:
            return value
        inflow, growth = cells.closed[name]
        return drifted(value, inflow[element], growth[element], points.time - log.begin[np.maximum(written, opening)])

    def _trait(self, ref: Ref, points: Points, probe: Probe | None) -> Any:
        return self.lives.read(ref, points, probe)

    def person(self, position: Ints, segment: Ints) -> Ints:
        return self.lives.roll.read(position, segment)[0]

    @property
    def flows(self) -> bool:
        """Whether a sampler's state may differ from the replay's by the error of a solver."""
        return bool(self.cells.closed or self.cells.solved or self.motion.moving)

    def pace(self, expr: Expr) -> int:
        def leaf(ref: Ref) -> int:
            if ref.kind == "time" or (ref.kind in PERSONS and ref.name == "age"):
                return STRAIGHT
            if ref.kind == "state" and ref.name in self.cells.closed:
                return CURVED if self.cells.closed[ref.name][1].any() else STRAIGHT
            moving = self.motion.moving if ref.kind in PERSONS else self.cells.solved if ref.kind == "state" else ()
            return CURVED if ref.kind == "memory" or ref.name in moving else STILL

        return pace(expr, self.parameters, leaf)
