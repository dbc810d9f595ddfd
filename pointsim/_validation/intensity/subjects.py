"""Who carries an event's intensity: its members, individuals, classes of like individuals, or pairs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pointsim._reference.arrays import Track
from pointsim._reference.evaluator import evaluate, into_domain
from pointsim._reference.forms import STEPPED, STILL
from pointsim._reference.lives import localised
from pointsim._reference.path import Path
from pointsim._reference.pieces import TOLERANCE, Pieces, Spans, cut
from pointsim._reference.polynomials import clenshaw_curtis
from pointsim._reference.probe import Points, Probe
from pointsim._spec.events import Event
from pointsim._spec.functions import NOT_NEGATIVE
from pointsim._spec.tree import ALIVE, BUILT_IN_TRAITS, ZERO, Expr, Ref, op, refs
from pointsim._spec.types import Floats, Ints

_MOST_CLASSES = 256
_SPANS_AT_ONCE = 200_000
_ROUGH = 1e-2  # the tolerance for sampled pairs, whose sampling error is far larger


@dataclass(frozen=True, eq=False)
class Subjects:
    """The whole intensity is `weight` times the sum of `expr` over the subjects."""

    path: Path
    expr: Expr
    count: int
    points: Callable[[Ints, Ints, Floats], Points]  # from subjects, segments and times
    lifetimes: tuple[Ints, Ints] | None = None  # each one's segments; without this, all of every run
    weights: Floats | None = None  # where the subjects are a sample, the inverse of each one's chance

    @property
    def extent(self) -> float:
        """The number of segments, summed over the subjects."""
        if self.lifetimes is None:
            return float(self.count * self.path.log.size)
        return float((self.lifetimes[1] - self.lifetimes[0]).sum())

    def values(self, subject: Ints, segment: Ints, time: Floats, probe: Probe | None = None) -> Floats:
        values = evaluate(self.expr, self.path, points := self.points(subject, segment, time), probe)
        if self.path.has_solver:
            with np.errstate(invalid="ignore"):
                values = into_domain(self.expr, values, NOT_NEGATIVE, self.path, points)
        return values if self.weights is None else values * self.weights[subject]

    def spans(self, only: int | None = None) -> Iterator[Spans]:
        """Of every run, or of one."""
        log = self.path.log
        runs = np.arange(log.runs) if only is None else np.array([only])
        total = self.count * (len(runs) if self.lifetimes is None else 1)
        for first in range(0, total, _SPANS_AT_ONCE):
            subject = np.arange(first, min(first + _SPANS_AT_ONCE, total))
            if self.lifetimes is None:
                subject, run = np.divmod(subject, len(runs))
                yield Spans.of(log, subject, log.first[runs[run]], log.first[runs[run] + 1])
                continue
            low, high = (each[subject] for each in self.lifetimes)
            kept = np.flatnonzero(high > low)
            kept = kept if only is None else kept[log.run[low[kept]] == only]
            yield Spans.of(log, subject[kept], low[kept], high[kept])

    def pieces(self, only: int | None = None, stops: Track | None = None) -> Iterator[Pieces]:
        """`stops` holds, by subject, segments at which a new piece must begin."""

        def sample(subject: Ints, segment: Ints, time: Floats, probe: Probe) -> Floats:
            if stops:
                probe.stale = stops.read(subject, segment)[2]
            return self.values(subject, segment, time, probe)

        nodes, tolerance = (9, TOLERANCE) if self.weights is None else (5, _ROUGH)
        rule = clenshaw_curtis({STILL: 1, STEPPED: 2}.get(self.path.pace(self.expr), nodes))
        return cut(sample, self.spans(only), self.path.log, rule, self.path.meter, tolerance)


def of_members(path: Path, event: Event | None, expr: Expr) -> Subjects:
    """An expression for each member of an event, or with no event, for the process."""
    names = path.process._values.members[event.name].locals if event else {}
    count = path.process._values.size(event.name) if event else 1

    def points(member: Ints, segment: Ints, time: Floats) -> Points:
        return Points(segment, time, {name: values[member] for name, values in names.items()})

    return Subjects(path, expr, count, points)


def of_event(path: Path, event: Event, most_pairs: float, rng: np.random.Generator) -> Subjects:
    if event.per == "process":
        rate = op("if", ALIVE, event.intensity, ZERO) if event.picks_someone else event.intensity
        return of_members(path, event, rate)
    if (classes := _classes(path, event)) is not None:
        return classes
    return _pairs(path, event, most_pairs, rng) if event.per == "pair" else of_individuals(path, event.intensity)


def of_individuals(path: Path, expr: Expr) -> Subjects:
    def points(person: Ints, segment: Ints, time: Floats) -> Points:
        return Points(segment, time, persons={"self": person})

    return Subjects(path, expr, len(path.lives.enter), points, (path.lives.enter, path.lives.leave))


def _classes(path: Path, event: Event) -> Subjects | None:
    """Individuals that an intensity cannot tell apart count as one subject, if that leaves few."""
    persons, lives = ("self", "other")[: 1 + (event.per == "pair")], path.lives
    traits = sorted({ref.name for ref in refs(event.intensity) if ref.kind in persons})
    if not set(traits).isdisjoint({*BUILT_IN_TRAITS, *path.motion.moving}):
        return None
    version, low, high = lives.held
    columns, code = [lives.versions.traits[name][version] for name in traits], np.zeros(len(version), dtype=np.int64)
    example = np.zeros(1, dtype=np.int64)
    for column in columns:
        _, example, code = np.unique(code + 1j * column, return_index=True, return_inverse=True, equal_nan=False)
    size, count = len(example), len(example) ** len(persons)
    if count > _MOST_CLASSES or count * path.log.runs > 2 * len(version):
        return None
    order = np.lexsort((segments := np.concatenate([high, low]), cells := np.tile(code, 2)))
    steps = np.repeat([-1.0, 1.0], len(code))[order]
    path.tallies[event.name] = Track(cells[order], segments[order], np.cumsum(steps), path.log.size)
    expr = localised(event.intensity, persons)
    for who in persons:
        tally = Ref("tally", event.name, (Ref("local", who),))
        expr = op("if", tally, op("mul", tally, expr), ZERO)

    def points(subject: Ints, segment: Ints, time: Floats) -> Points:
        names: dict[str, Any] = dict(zip(persons, (subject % size, subject // size), strict=False))
        for who in persons:
            names |= {f"{who}.{name}": each[example[names[who]]] for name, each in zip(traits, columns, strict=True)}
        return Points(segment, time, names)

    return Subjects(path, expr, count, points)


def _pairs(path: Path, event: Event, most: float, rng: np.random.Generator) -> Subjects:
    """Ordered pairs whose lives overlap. Past `most` of them, each is kept with the same small chance."""
    lives = path.lives
    order = np.argsort(lives.enter, kind="stable")
    later = np.maximum(np.searchsorted(lives.enter[order], lives.leave[order]) - np.arange(len(order)) - 1, 0)
    ends, total = np.cumsum(later), 2 * int(later.sum())
    chance = min(most / max(total, 1), 1.0)
    if chance < 1:
        chosen = np.cumsum(rng.geometric(chance, int(most + 10 * most**0.5 + 10))) - 1
        chosen = chosen[chosen < total]
    else:
        chosen = np.arange(total)
    elder = np.searchsorted(ends, chosen // 2, "right")
    a, b = order[elder], order[elder + 1 + chosen // 2 - (ends - later)[elder]]
    first, second = (np.concatenate([np.where(chosen % 2, x, y), order]) for x, y in ((a, b), (b, a)))
    lifetimes = np.maximum(lives.enter[first], lives.enter[second]), np.minimum(lives.leave[first], lives.leave[second])
    weights = np.repeat([1 / chance, 1.0], [len(chosen), len(order)]) if chance < 1 else None

    def points(pair: Ints, segment: Ints, time: Floats) -> Points:
        return Points(segment, time, persons={"self": first[pair], "other": second[pair]})

    return Subjects(path, event.intensity, len(first), points, lifetimes, weights)
