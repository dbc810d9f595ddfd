"""Individuals: who is alive in each segment, and their traits at any time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pointsim._reference.arrays import Track
from pointsim._reference.collocation import Dense
from pointsim._reference.evaluator import Constants, evaluate
from pointsim._reference.forms import affine
from pointsim._reference.probe import Points, Probe
from pointsim._reference.state_layout import drifted
from pointsim._spec.process import Process
from pointsim._spec.tree import BUILT_IN_TRAITS, Expr, Ref, refs, rewrite
from pointsim._spec.types import Floats, Ints


def localised(expr: Expr, persons: tuple[str, ...] = ("self",)) -> Expr:
    """The expression with traits as locals, named like "self.size"."""
    return rewrite(
        expr,
        lambda node: Ref("local", f"{node.kind}.{node.name}") if getattr(node, "kind", "") in persons else node,  # type: ignore[union-attr]
    )


class Motion:
    """The traits that follow a flow: all `closed`, as `inflow + growth x`, or else all `solved`."""

    def __init__(self, process: Process, unknown: set[str]) -> None:
        population = process._structure.population
        traits = population.traits if population else {}
        self.traits = list(traits)
        flows = {name: each.flow for name, each in traits.items() if each.flow is not None and name not in unknown}
        self.closed: dict[str, tuple[Expr, Expr]] = {}
        for name, flow in flows.items():
            line = affine(flow, Ref("self", name))
            if line and not any(ref.kind == "time" or ref.name in (*flows, "age") for ref in refs(*line)):
                self.closed[name] = line.intercept, line.slope
        self.solved: dict[str, Expr] = {}
        if len(self.closed) < len(flows):
            self.closed, self.solved = {}, flows
        self.moving = set(flows)


@dataclass(frozen=True, eq=False)
class Versions:
    """An individual gets a new version when it joins, and whenever an effect sets one of its traits."""

    person: Ints
    segment: Ints  # from which it holds
    time: Floats
    traits: Mapping[str, Floats]  # as at that time, with "birth", "id" and "entry"
    motion: Motion
    constants: Constants
    dense: Dense | None = None

    @classmethod
    def of(cls, rows: Any, motion: Motion, constants: Constants, dense: Dense | None = None) -> "Versions":
        """Each row is person, segment, time, birth, id, entry and the traits."""
        person, segment, time, *traits = np.array(rows, dtype=np.float64).reshape(-1, 6 + len(motion.traits)).T.copy()
        named = dict(zip(("birth", "id", "entry", *motion.traits), traits, strict=True))
        return cls(person.astype(np.int64), segment.astype(np.int64), time, named, motion, constants, dense)

    def points(self, version: Ints, time: Floats) -> Points:
        """Where a `localised` expression of the traits as last set can be evaluated."""
        names = {f"self.{name}": values[version] for name, values in self.traits.items()}
        return Points(self.segment[version], time, names | {"self.age": time - names["self.birth"]})

    @cached_property
    def _lines(self) -> dict[str, list[Floats]]:
        points = self.points(np.arange(len(self.time)), self.time[None])
        lines = self.motion.closed.items()
        return {name: [evaluate(localised(part), self.constants, points)[0] for part in line] for name, line in lines}

    def trait(self, name: str, version: Ints, time: Floats) -> Any:
        if name == "age":
            return time - self.traits["birth"][version]
        if name in self.motion.closed:
            inflow, growth = (each[version] for each in self._lines[name])
            return drifted(self.traits[name][version], inflow, growth, time - self.time[version])
        if name in self.motion.solved and self.dense:
            return self.dense.value(list(self.motion.solved).index(name), version, time)
        return self.traits[name][version]


class Lives:
    """A person is a number, unique over all runs, and lives in the segments from `enter` up to `leave`."""

    def __init__(self, versions: Versions, leave: Ints, roll: Track, actors: Mapping[str, Ints]) -> None:
        """`roll` lists the living by position. `actors` gives, by segment, `self` and `other` of its event."""
        self.versions, self.leave, self.roll, self.actors = versions, leave, roll, actors
        self.original = np.unique(versions.person, return_index=True)[1]
        self.enter = versions.segment[self.original]
        self._track = Track(versions.person, versions.segment, np.arange(len(versions.person)), roll.stride - 1)

    def version(self, person: Ints, segment: Ints) -> tuple[Ints, Ints]:
        """The version in force, and the segment of the next."""
        version, _, following = self._track.read(person, segment)
        return version, following

    def read(self, ref: Ref, points: Points, probe: Probe | None) -> Any:
        person = points.persons[ref.kind]
        if ref.name in BUILT_IN_TRAITS or len(self.original) == len(self.versions.person):
            return self.versions.trait(ref.name, self.original[person], points.time)
        version, following = self.version(person, points.segment)
        if probe:
            probe.expires(points, following)
        return self.versions.trait(ref.name, version, points.time)

    @cached_property
    def held(self) -> tuple[Ints, Ints, Ints]:
        """The versions that hold in some segment, with the segments that each holds from and up to."""
        versions = self.versions
        current, following = self.version(versions.person, versions.segment)
        high = np.minimum(following, self.leave[versions.person])
        kept = np.flatnonzero((current == np.arange(len(current))) & (high > versions.segment))
        return kept, versions.segment[kept], high[kept]
