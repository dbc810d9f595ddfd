"""One run in the middle of its replay, and the record that all runs write to."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any


class Individual:
    """`traits` are as at `time`. `place` is the position in the list of the living, or -1 outside it."""

    __slots__ = ("birth", "entry", "id", "number", "place", "time", "traits", "version")

    def __init__(self, birth: float, traits: list[float], time: float, id: float = -1.0) -> None:
        self.birth, self.traits, self.time, self.id = birth, traits, time, id
        self.entry = time
        self.number = self.place = self.version = -1


class Record:
    """Flat lists, which become arrays when the replay ends."""

    def __init__(self) -> None:
        self.writes: list[float] = []  # cell, segment, value
        self.versions: list[float] = []  # the rows of `Versions`
        self.version_count = 0
        self.roll: list[int] = []  # position, segment, person
        self.leave: list[int] = []  # by person
        self.posted: dict[str, list[float]] = defaultdict(list)  # by delayed event: segment, member, person, delay
        self.draws: dict[tuple[str, str, int], list[float]] = defaultdict(list)  # value, segment, arguments


class Frame:
    """`segment` is the one that the current event closes, and `after` the one from which its writes hold."""

    __slots__ = (
        "after",
        "befallen",
        "born",
        "by_id",
        "changed",
        "draws",
        "dying",
        "individuals",
        "last",
        "living",
        "names",
        "next_id",
        "run",
        "segment",
        "since",
        "state",
        "time",
    )

    def __init__(self, run: int, first: int, last: int, time: float, state: Any, draws: Iterator[float] | None) -> None:
        self.run, self.last, self.time, self.state, self.draws = run, last, time, state, draws
        self.segment = self.after = first
        self.names: dict[str, float] = {"#run": float(run)}
        self.befallen: Individual | None = None  # by the last event: the newcomer, or else `self`
        self.since: dict[int, float] = {}  # when each cell with a closed flow was last set

    def populate(self, next_id: Callable[[float], float]) -> None:
        """`next_id` names a newborn, given its parent's id or -1."""
        self.next_id = next_id
        self.living: list[Individual] = []
        self.by_id: dict[float, Individual] = {}
        self.individuals: dict[str, Individual] = {}
        self.born: list[Individual] = []
        self.dying: list[Individual] = []
        self.changed: list[Individual] = []


def drifted_once(value: float, inflow: float, growth: float, elapsed: float) -> float:
    """`cells.drifted` for single numbers."""
    if not growth:
        return value + inflow * elapsed
    power = min(growth * elapsed, 709.0)
    return value * math.exp(power) + inflow * math.expm1(power) / growth
