"""Time rescaling: on its compensator's clock, every event of a right sampler is a unit Poisson process."""

from collections import defaultdict

import numpy as np

from pointsim._reference.log import DEATHS, END
from pointsim._reference.path import Path
from pointsim._spec.events import Event
from pointsim._spec.types import Floats, Ints
from pointsim._validation.criteria.statistics import (
    FEWEST,
    FEWEST_PAIRS,
    Outcome,
    independence,
    poisson,
    uniformity,
    uniformity_by_group,
    worst,
)
from pointsim._validation.intensity.compensators import Integral, Members, gaps_at, integrate
from pointsim._validation.intensity.subjects import Subjects, of_event

ALL = "all events"
MOST_ROWS = 8  # event types that get rows of their own
_MOST_STRATIFIED = 32  # event types whose counts are also tested by period and by the event before
_PERIODS = 8
_NOISE, MOST_PAIRS = 0.12, 8e6  # the share of variance that sampling pairs should add, and the largest sample
_EXACT_SHARES = 1e7  # segments times subjects


def exponential_to_uniform(gaps: Floats) -> Floats:
    return -np.expm1(-gaps)


class Rescaling:
    """Integrates each random event whose intensity the log determines, and tests it."""

    def __init__(self, path: Path, rng: np.random.Generator, most_pairs: float) -> None:
        self.path, log = path, path.log
        model = path.process._structure.events
        random = {kind: event for kind, event in enumerate(model.values()) if event.is_random}
        causes = {event.name: path.unknowns.cause(event.intensity) for event in random.values()}
        self.skipped = {name: cause for name, cause in causes.items() if cause}
        self.events = {kind: event for kind, event in random.items() if event.name not in self.skipped}
        self.subjects: dict[int, Subjects] = {}
        self.mass, self.noise, self.faults = np.zeros(log.size), 0.0, list[str]()
        self.gaps: dict[str, Floats] = {}
        self.members: dict[str, Members] = {}
        self._found: dict[str, list[Outcome]] = defaultdict(list)
        self._strata = self._stratify(list(model))
        for kind, event in self.events.items():
            rows, pairs = log.closed_by(kind), most_pairs
            while True:
                subjects = self.subjects[kind] = of_event(path, event, pairs, rng)
                integral = integrate(subjects, event, rows, subjects.extent * len(random) <= _EXACT_SHARES)
                # Where few pairs carry the intensity, a small sample may hold none of them.
                noise = integral.noise / max(min(float(integral.mass.sum()), len(rows)), 1)
                sparse = subjects.weights is not None and (noise > 2 * _NOISE or 2 * integral.mass.sum() < len(rows))
                if not sparse or pairs >= MOST_PAIRS:
                    break
                pairs = min(pairs * max(noise / _NOISE, 4), MOST_PAIRS)
            self._add(event, rows, integral)
        self.rows = np.flatnonzero(np.isin(log.kind, list(self.events)))
        self.total_gaps, self.compensator = gaps_at(self.mass, self.rows), float(self.mass.sum())
        self.dispersion = 1 + self.noise / max(self.compensator, 1e-300)

    def _stratify(self, names: list[str]) -> dict[str, tuple[Ints, list[str]]]:
        """Classes of segments, each known when the segment begins, with their names."""
        log, process = self.path.log, self.path.process
        edges = np.linspace(process.start, log.end.max() if process.until is None else process.until, _PERIODS + 1)
        others = {END: "the start", **{kind: name for name, kind in DEATHS.items()}}
        before = [f"after {name}" for name in (*(others[kind] for kind in sorted(others)), *names)]
        return {
            "count after each event": (np.roll(log.kind, 1) + len(others), before),
            "count by period": (
                np.searchsorted(edges[1:-1], log.begin),
                [f"from t = {each:.4g}" for each in edges[:-1]],
            ),
        }

    def _add(self, event: Event, rows: Ints, integral: Integral) -> None:
        self.mass += integral.mass
        self.noise += integral.noise
        self.faults += [integral.fault] if integral.fault else []
        gaps = self.gaps[event.name] = gaps_at(integral.mass, rows)
        compensator = float(integral.mass.sum())
        dispersion = 1 + integral.noise / max(compensator, 1e-300)
        if len(self.events) > 1:
            self._found["count"].append(_count(event.name, len(rows), compensator, dispersion))
            self._found["gaps"] += _gaps(event.name, gaps, dispersion)
            if len(self.events) <= _MOST_STRATIFIED:
                self._by_strata(event.name, rows, integral.mass, dispersion)
        if integral.members is not None:
            self.members[event.name] = integral.members
            self._by_member(event, integral.members)

    def _by_strata(self, name: str, rows: Ints, mass: Floats, dispersion: float) -> None:
        for test, (stratum, labels) in self._strata.items():
            counts, compensators = (
                np.bincount(stratum[rows], None, len(labels)),
                np.bincount(stratum, mass, len(labels)),
            )
            self._found[test] += [
                _count(f"{name} {labels[k]}", counts[k], compensators[k], dispersion)._replace(test=test)
                for k in np.flatnonzero(counts + compensators)
            ]

    def _by_member(self, event: Event, members: Members) -> None:
        def row(test: str, tested: Ints, statistic: Floats, p_values: Floats) -> None:
            k = int(np.argmin(p_values))
            member, adjusted = tested[k], min(float(p_values[k]) * len(tested), 1.0)
            label, count = self.path.process._values.labels(event, tested[k : k + 1])[0], int(members.counts[member])
            detail = f"worst of {len(tested):,} members; {members.compensators[member]:,.1f} expected"
            self._found[test].append(Outcome(test, label, count, float(statistic[k]), adjusted, detail))

        if len(members.counts) > 1:
            row("count by member", np.arange(len(members.counts)), *poisson(members.counts, members.compensators))
            if (enough := members.counts >= FEWEST).any():
                u = exponential_to_uniform(members.gaps[np.repeat(enough, members.counts)])
                row("gaps by member", np.flatnonzero(enough), *uniformity_by_group(u, members.counts[enough]))

    def outcomes(self) -> list[Outcome]:
        """The first is the total count, which sets the bias that can be seen."""
        if not self.events:
            return []
        found, u = self._found, exponential_to_uniform(self.total_gaps)
        self._by_strata(ALL, self.rows, self.mass, self.dispersion)
        outcomes = [_count(ALL, len(self.rows), self.compensator, self.dispersion)]
        outcomes += few(found["count"], "event types") + _gaps(ALL, self.total_gaps, self.dispersion)
        outcomes += few(found["gaps"], "event types")
        for test in ("count by member", "gaps by member"):
            outcomes += few(found[test], "event types")
        for test in self._strata:
            outcomes += worst(found[test], "cases")
        series = {ALL: u} | {
            name: exponential_to_uniform(gaps) for name, gaps in self.gaps.items() if len(self.gaps) > 1
        }
        serial = [
            Outcome("independence of gaps", name, len(each) - 1, *independence(each[:-1], each[1:], self.dispersion))
            for name, each in series.items()
            if len(each) > FEWEST_PAIRS
        ]
        return outcomes + serial[:1] + worst(serial[1:], "event types")

    def member_gaps(self) -> dict[str, Floats]:
        """Of the members that had an event."""
        found: dict[str, Floats] = {}
        for name, members in self.members.items():
            used = np.flatnonzero(members.counts)
            labels = self.path.process._values.labels(self.path.process._structure.events[name], used)
            found |= zip(labels, np.split(members.gaps, np.cumsum(members.counts[used])), strict=False)
        return found


def few(outcomes: list[Outcome], what: str) -> list[Outcome]:
    return outcomes if len(outcomes) <= MOST_ROWS else worst(outcomes, what)


def _count(name: str, count: int, compensator: float, dispersion: float) -> Outcome:
    z, p_value = poisson(count, compensator, dispersion)
    excess = f" ({count / compensator - 1:+.1%})" if compensator >= 1 else ""
    return Outcome("count", name, int(count), float(z), float(p_value), f"{compensator:,.1f} expected{excess}")


def _gaps(name: str, gaps: Floats, dispersion: float) -> list[Outcome]:
    if len(gaps) < FEWEST:
        return []
    return [Outcome("gaps", name, len(gaps), *uniformity(exponential_to_uniform(gaps), dispersion))]
