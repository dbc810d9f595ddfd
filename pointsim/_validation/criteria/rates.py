"""Counts against compensators, and rescaled gaps against the exponential law, pooled over one or more logs."""

from collections.abc import Sequence

import numpy as np

from pointsim._spec.types import Floats, Ints
from pointsim._validation.criteria.rescaling import (
    ALL,
    BY_ACTIVITY,
    BY_EVENT,
    BY_RUN,
    BY_TIME,
    Rescaling,
    Tally,
    exponential_to_uniform,
)
from pointsim._validation.criteria.statistics import (
    FEWEST,
    FEWEST_PAIRS,
    MOST_ROWS,
    Outcome,
    few,
    independence,
    poisson,
    some_are_off,
    uniformity,
    uniformity_by_group,
    worst,
)
from pointsim._validation.intensity.compensators import Members

_MOST_BY_RUN = 2e5  # runs times event types, in the test of counts by run


def _pooled_members(parts: Sequence[Members]) -> Members:
    member = np.concatenate([np.repeat(np.arange(len(each.counts)), each.counts) for each in parts])
    gaps = np.concatenate([each.gaps for each in parts])[np.argsort(member, kind="stable")]
    return Members(gaps, np.sum([each.counts for each in parts], 0), np.sum([each.compensators for each in parts], 0))


def _pooled(parts: Sequence[Tally]) -> Tally:
    """Periods and runs are set end to end. The event before means the same in every log."""
    if len(parts) == 1:
        return parts[0]
    strata = {way: [each.strata[way] for each in parts] for way in parts[0].strata}
    members = [each.members for each in parts if each.members]
    return Tally(
        np.concatenate([each.gaps for each in parts]),
        sum(each.compensator for each in parts),
        sum(each.noise for each in parts),
        max(each.blur for each in parts),
        {way: np.sum(each, 0) if way == BY_EVENT else np.hstack(each) for way, each in strata.items()},
        _pooled_members(members) if members else None,
    )


class Rates:
    """The logs must be of processes with the same events.

    Gaps are not joined from one log to the next, so each log's last, unfinished gap is left out. That favours short
    gaps, which matters only where a log has few. A test of gaps takes only the series that are long enough.
    """

    def __init__(self, rescalings: Sequence[Rescaling]) -> None:
        first = rescalings[0]
        self.process, self._logs = first.path.process, len(rescalings)
        self.total = _pooled([each.total for each in rescalings])
        self.types = {name: _pooled([each.tallies[name] for each in rescalings]) for name in first.tallies}
        self._labels = {
            way: labels if way == BY_EVENT else [label for each in rescalings for label in each.labels[way]]
            for way, labels in first.labels.items()
        }
        self._series = {ALL: self.total} | (self.types if len(self.types) > 1 else {})

    def counts(self) -> list[Outcome]:
        """The first is the total, which sets the bias that can be seen. Then come the types, if there are several."""
        share = min(MOST_ROWS / max(len(self.types), 1), 1.0)
        return [
            _count("count", name, len(each.gaps), each.compensator, each.dispersion)._replace(
                share=1.0 if name == ALL else share
            )
            for name, each in self._series.items()
            if self.types
        ]

    def outcomes(self) -> list[Outcome]:
        """Every test but `counts`."""
        if not self.types:
            return []
        gaps, serial = [], []
        for name, each in self._series.items():
            u = exponential_to_uniform(each.gaps)
            if len(u) >= FEWEST * self._logs**2:
                gaps.append(Outcome("gaps", name, len(u), *uniformity(u, each.dispersion, each.blur)))
            if len(u) > max(FEWEST_PAIRS, FEWEST * self._logs**2):
                found = independence(u[:-1], u[1:], each.dispersion)
                serial.append(Outcome("independence of gaps", name, len(u) - 1, *found))
        outcomes = gaps[:1] + few(gaps[1:], "event types")
        members = [row for name, each in self.types.items() if each.members for row in self._by_member(name)]
        for test in ("count by member", "gaps by member"):
            outcomes += few([row for row in members if row.test == test], "event types")
        stratified = {name: each for name, each in self._series.items() if each.strata}
        outcomes += worst([self._after_events(name, each) for name, each in stratified.items()], "series")
        outcomes += worst([self._by_period(name, each) for name, each in stratified.items()], "series")
        if (runs := len(self._labels[BY_RUN])) > 1:
            some = list(stratified.items())[: None if runs * len(stratified) <= _MOST_BY_RUN else 1]
            outcomes += worst([self._by_run(name, each) for name, each in some], "series")
        return outcomes + serial[:1] + worst(serial[1:], "event types")

    def _after_events(self, name: str, tally: Tally) -> Outcome:
        return _least("count after each event", name, self._labels[BY_EVENT], tally.strata[BY_EVENT], tally.dispersion)

    def _by_period(self, name: str, tally: Tally) -> Outcome:
        """Windows of every width from one period to half of them all, each overlapping the last by half."""
        labels, windows = list[str](), []
        for way in (BY_TIME, BY_ACTIVITY):
            sums = np.hstack([np.zeros((2, 1)), np.cumsum(tally.strata[way], axis=1)])
            periods = sums.shape[1] - 1
            for width in (2**k for k in range(int(np.log2(periods)))):
                first = np.arange(0, periods - width + 1, max(width // 2, 1))
                counts, compensators = sums[:, first + width] - sums[:, first]
                windows.append([counts, compensators + (counts > 0) * 4 * np.spacing(sums[1, -1])])
                labels += [self._labels[way][k] for k in first]
        return _least("count by period", name, labels, np.hstack(windows), tally.dispersion)

    def _by_run(self, name: str, tally: Tally) -> Outcome:
        counts, compensators = tally.strata[BY_RUN]
        k, z, p_value = some_are_off(counts, compensators, tally.dispersion)
        detail = f"furthest is {counts[k]:,.0f} {self._labels[BY_RUN][k]}, with {compensators[k]:,.1f} expected"
        return Outcome("count by run", name, len(counts), z, p_value, detail)

    def _by_member(self, name: str) -> list[Outcome]:
        members, event = self.types[name].members, self.process._structure.events[name]
        assert members is not None

        def row(test: str, tested: Ints, statistic: Floats, p_values: Floats) -> Outcome:
            k = int(np.argmin(p_values))
            member, adjusted = tested[k], min(float(p_values[k]) * len(tested), 1.0)
            label, count = self.process._values.labels(event, tested[k : k + 1])[0], int(members.counts[member])
            detail = f"worst of {len(tested):,} members; {members.compensators[member]:,.1f} expected"
            return Outcome(test, label, count, float(statistic[k]), adjusted, detail)

        if len(members.counts) < 2:
            return []
        found = [row("count by member", np.arange(len(members.counts)), *poisson(members.counts, members.compensators))]
        if (enough := members.counts >= FEWEST * self._logs**2).any():
            u = exponential_to_uniform(members.gaps[np.repeat(enough, members.counts)])
            tested = uniformity_by_group(u, members.counts[enough], self.types[name].blur)
            found.append(row("gaps by member", np.flatnonzero(enough), *tested))
        return found

    def member_gaps(self) -> dict[str, Floats]:
        """Of the members that had an event."""
        found: dict[str, Floats] = {}
        for name, tally in self.types.items():
            if members := tally.members:
                used = np.flatnonzero(members.counts)
                labels = self.process._values.labels(self.process._structure.events[name], used)
                found |= zip(labels, np.split(members.gaps, np.cumsum(members.counts[used])), strict=False)
        return found


def _count(test: str, name: str, count: float, compensator: float, dispersion: float) -> Outcome:
    z, p_value = poisson(count, compensator, dispersion)
    excess = f" ({count / compensator - 1:+.1%})" if compensator >= 1 else ""
    return Outcome(test, name, int(count), float(z), float(p_value), f"{compensator:,.1f} expected{excess}")


def _least(test: str, name: str, labels: list[str], strata: Floats, dispersion: float) -> Outcome:
    """The class whose count is least likely, by Bonferroni's inequality over those that are not empty."""
    k = int(np.argmin(poisson(strata[0], strata[1], dispersion)[1]))
    row = _count(test, f"{name} {labels[k]}", strata[0, k], strata[1, k], dispersion)
    return row._replace(p_value=min(row.p_value * max(int(np.count_nonzero(strata.sum(axis=0))), 1), 1.0))
