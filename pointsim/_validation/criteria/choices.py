"""What happens at an event: which type, which member or individual, and what it draws.

A choice is tested against a few controls drawn uniformly from those at risk. Given the chosen one and its controls
as a set, each is the chosen one with a chance in proportion to its intensity. That holds exactly, so no sum over
everyone is needed, as in a nested case-control study.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from pointsim._reference.evaluator import evaluate
from pointsim._reference.laws import can_rank, ranked, transformed
from pointsim._reference.path import Path
from pointsim._reference.polynomials import clenshaw_curtis
from pointsim._reference.probe import Points
from pointsim._spec.events import Event
from pointsim._spec.tree import ALIVE, Draw, Ref, is_random, refs
from pointsim._spec.types import Floats, Ints
from pointsim._validation.criteria.rescaling import Rescaling, exponential_to_uniform
from pointsim._validation.criteria.statistics import FEWEST, FEWEST_PAIRS, Outcome, few, independence, uniformity, worst
from pointsim._validation.intensity.subjects import of_members

_BETWEEN, _DRAWS = "choice of event", "law of draws"
_CONTROLS = 4
_MOST_TYPES = 12  # compared with each other at one event
_MOST_EVENTS = 40_000  # in one test of choices


def _persons(event: Event) -> tuple[str, ...]:
    return ("self", "other")[: event.picks_someone + (event.per == "pair")]


def just_before(path: Path, rows: Ints) -> Floats:
    """A time before the events that close `rows`, by no more than rounding."""
    return clenshaw_curtis(2).times(path.log.begin[rows], path.log.end[rows])[1:]


def as_logged(path: Path, event: Event, rows: Ints, time: Floats) -> Points:
    """The member and the individuals of the events that close `rows`."""
    points = of_members(path, event, event.intensity).points(path.log.member[rows], rows, time)
    return replace(points, persons={who: path.lives.actors[who][rows] for who in _persons(event)})


def own_intensities(path: Path, event: Event, rows: Ints) -> Floats:
    """The intensity of the very member, individual or pair that each event befell."""
    points = as_logged(path, event, rows, path.log.end[rows][None])
    before = evaluate(event.intensity, path, replace(points, time=just_before(path, rows)))[0]
    return np.where(before > 0, before, evaluate(event.intensity, path, points)[0])


def _position(weights: Floats, feature: Any, rng: np.random.Generator, case: Any = 0) -> Floats:
    """Where the case falls when the weights of its set are stacked in the order of a feature."""
    feature = np.broadcast_to(feature, weights.shape)
    own = feature[case, np.arange(weights.shape[1])]
    with np.errstate(invalid="ignore"):
        below, level = (weights * (feature < own)).sum(axis=0), (weights * (feature == own)).sum(axis=0)
        return np.where(
            np.isnan(feature).any(axis=0), np.nan, (below + rng.random(len(own)) * level) / weights.sum(axis=0)
        )


class Ranks:
    """Values that should be uniform, and pairs of them that should be independent, gathered from one or more logs."""

    def __init__(self) -> None:
        self.laws: dict[tuple[str, str, str], list[Floats]] = defaultdict(list)  # by test, family and subject
        self.pairs: dict[tuple[str, str, str], list[Floats]] = defaultdict(list)  # by test, subject and detail

    def outcomes(self) -> list[Outcome]:
        families: dict[tuple[str, str], list[Outcome]] = defaultdict(list)
        for (test, family, subject), parts in self.laws.items():
            if len(u := np.concatenate(parts)) >= FEWEST:
                families[test, family].append(Outcome(test, subject, len(u), *uniformity(u)))
        rows = [row for each in families.values() for row in worst(each, "orders")]
        dependence = [
            Outcome(test, subject, pairs.shape[1], *independence(*pairs), detail)
            for (test, subject, detail), parts in self.pairs.items()
            if (pairs := np.hstack(parts)).shape[1] >= FEWEST_PAIRS
        ]
        return [
            *(row for row in rows if row.test == _BETWEEN),
            *few([row for row in rows if row.test not in (_BETWEEN, _DRAWS)], "event types"),
            *few([row for row in rows if row.test == _DRAWS], "laws"),
            *worst(dependence, "cases"),
        ]


class Choices:
    """Adds what one log holds to the `ranks`."""

    def __init__(self, rescaling: Rescaling, ranks: Ranks, rng: np.random.Generator) -> None:
        self.path, self.log, self.rescaling, self.rng = rescaling.path, rescaling.path.log, rescaling, rng
        self.waits, self.ranks = exponential_to_uniform(rescaling.total_gaps), ranks

    def gather(self) -> None:
        for kind, event in enumerate(self.path.process._structure.events.values()):
            is_drawn = event.picks_someone and (event.is_random or event.per == "process")
            if event.name not in self.rescaling.skipped and (is_drawn or (event.loops and event.is_random)):
                self._within(kind, event)
        self._between()
        self._draws()

    def _some(self, rows: Ints) -> Ints:
        return rows if len(rows) <= _MOST_EVENTS else np.sort(self.rng.choice(rows, _MOST_EVENTS, replace=False))

    def _add(self, test: str, subject: str, u: Floats, rows: Ints | None, family: str = "") -> None:
        """With the `rows` that the values belong to, they must also owe nothing to the gaps on either side."""
        known = np.flatnonzero(~np.isnan(u))
        self.ranks.laws[test, family or subject, subject].append(u[known])
        if rows is not None:
            # The gap after a run's last event ends in the next run. Leaving it out would favour the lively states.
            following = np.searchsorted(self.rescaling.rows, rows[known], "right")
            gaps, first = np.unique(following, return_index=True)
            for side, gap in (("before", gaps - 1), ("after", gaps)):
                inside = (gap >= 0) & (gap < len(self.waits))
                pairs = np.array([self.waits[gap[inside]], u[known[first[inside]]]])
                self.ranks.pairs["independence of gap and choice", subject, f"gap {side}"].append(pairs)

    def _control(self, event: Event, rows: Ints, time: Floats) -> tuple[Points, Ints, Any]:
        """One of those at risk in each segment, its member, and how many are at risk."""
        path, size = self.path, self.path.process._values.size(event.name)
        member = self.rng.integers(size, size=len(rows))
        points = of_members(path, event, event.intensity).points(member, rows, time)
        if not event.picks_someone:
            return points, member, size
        alive = evaluate(ALIVE, path, points)[0]
        persons = {
            who: path.person((self.rng.random(len(rows)) * alive).astype(np.int64), rows) for who in _persons(event)
        }
        at_risk = size * (alive > 0) if event.per == "process" else alive ** len(persons)
        return replace(points, persons=persons), member, at_risk

    def _within(self, kind: int, event: Event) -> None:
        """Among the members or individuals of one event, in the order of intensity, index, age and each trait."""
        path, rows = self.path, self.log.closed_by(kind)
        rows = self._some(rows[path.lives.actors["self"][rows] >= 0] if event.picks_someone else rows)
        if len(rows) < FEWEST:
            return
        time = just_before(path, rows)
        controls = [self._control(event, rows, time) for _ in range(_CONTROLS)]
        sets = [as_logged(path, event, rows, time), *(points for points, _, _ in controls)]

        def across(expr: Any) -> Floats:
            return np.concatenate([evaluate(expr, path, points) for points in sets])

        weights = np.fmax(across(event.intensity), 0) if event.is_random else np.ones((len(sets), len(rows)))
        features = (
            {"index": np.array([self.log.member[rows], *(member for _, member, _ in controls)])} if event.loops else {}
        )
        for who in _persons(event):
            known = [name for name in ("id", "age", *path.motion.traits) if not path.unknowns.cause(Ref(who, name))]
            features |= {f"{who}.{name}": across(Ref(who, name)) for name in known}
        test = "choice of individual" if event.picks_someone else "choice of member"
        for place, (name, feature) in enumerate((features | {"intensity": weights}).items()):
            u = _position(weights, feature, self.rng)
            self._add(test, f"{event.name}, by {name}", u, None if place else rows, event.name)

    def _between(self) -> None:
        """Among event types, each standing in the set through one of its own at risk."""
        path, events = self.path, self.rescaling.events
        rows, count = self._some(self.rescaling.rows), len(events)
        if count < 2 or len(rows) < FEWEST:
            return
        size, actual = min(count, _MOST_TYPES), np.searchsorted(list(events), self.log.kind[rows])
        # The set is every type, or types evenly spaced around a circle with the case at a random place among them.
        case = self.rng.integers(size, size=len(rows))
        types = (actual + (np.arange(size)[:, None] - case) * (count // size)) % count
        weights, time = np.zeros(types.shape), just_before(path, rows)
        order = np.argsort(types, axis=None, kind="stable")
        parts = np.split(order, np.searchsorted(types.ravel()[order], np.arange(1, count)))
        for place, (event, part) in enumerate(zip(events.values(), parts, strict=True)):
            slot, row = np.divmod(part, len(rows))
            if not (len(part) and path.process._values.size(event.name)) or (
                event.picks_someone and not len(path.lives.leave)
            ):
                continue
            points, _, at_risk = self._control(event, rows[row], time[:, row])
            rate, own = np.array(evaluate(event.intensity, path, points)[0]), actual[row] == place
            rate[own] = evaluate(event.intensity, path, as_logged(path, event, rows[row[own]], time[:, row[own]]))[0]
            with np.errstate(invalid="ignore"):
                weights[slot, row] = np.fmax(rate * at_risk, 0)
        self._add(_BETWEEN, "event types", _position(weights, types, self.rng, case), rows)

    def _draws(self) -> None:
        path = self.path
        slack = 1e-4 if path.flows else 1e-9
        for (place, law), (values, args, rows) in path.draws.items():
            u, name = transformed(law, values, args, self.rng), f"{place}: {law}"
            self._add(_DRAWS, name, u, None if place == "setup" else rows)
            u = u[~np.isnan(u)]
            self.ranks.pairs["independence of draws", name, ""].append(np.array([u[:-1], u[1:]]))
        for name, expr, points, values in path.founded:
            if can_rank(expr):
                some = self._some(np.arange(len(values)))
                u = ranked(expr, values[some], path, points.take(some), self.rng, 1e-9)
                self._add(_DRAWS, name, u, None)
        for kind, event in enumerate(path.process._structure.events.values()):
            rows = self._some(self.log.closed_by(kind)) if event.marks else np.zeros(0, dtype=np.int64)
            marks = {name: self.log.columns[name][rows] for name, _ in event.marks if name in self.log.columns}
            for name, expr in event.drawn_marks.items() if len(rows) >= FEWEST else ():
                plain = isinstance(expr, Draw) and not is_random(*expr.args)
                if name in marks and not plain and can_rank(expr) and not path.unknowns.cause(*refs(expr)):
                    points = as_logged(path, event, rows, self.log.end[rows][None])
                    points = replace(points, locals={**points.locals, **marks})
                    u = ranked(expr, marks[name], path, points, self.rng, slack)
                    self._add(_DRAWS, f"mark {name} of {event.name}", u, rows)
