"""Cutting time into pieces on each of which an expression is one polynomial.

A span is one subject (a member, an individual, a pair) over consecutive segments. It is cut where something that
the subject reads changes, at steps and kinks, and then in halves until a polynomial fits. So the work follows the
number of changes that matter to each subject, not the number of subjects times the number of events.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pointsim._reference.arrays import ranges
from pointsim._reference.evaluator import MOST_VALUES
from pointsim._reference.log import Log
from pointsim._reference.meter import Meter
from pointsim._reference.polynomials import Rule, applied, horner
from pointsim._reference.probe import Probe
from pointsim._spec.types import Floats, Ints

TOLERANCE = 1e-5  # on the last Chebyshev coefficients, which overstate the error of an integral a thousandfold
_NEGLIGIBLE = 1e-10  # expected events in one piece
_MOST_ROUNDS, _SECANT_ROUNDS = 80, 6
_MOST_PARTS = 32
_FINEST = 32  # spacings of floats, in a span that is cut no further
_ROW_WORK = 60


class Spans(NamedTuple):
    """Each lies from `begin` to `end`, in the segments from `low` up to `high`."""

    subject: Ints
    low: Ints
    high: Ints
    begin: Floats
    end: Floats
    rounds: Ints  # how often it has been cut in time

    @classmethod
    def of(cls, log: Log, subject: Ints, low: Ints, high: Ints) -> "Spans":
        return cls(subject, low, high, log.begin[low], log.end[high - 1], np.zeros(len(low), dtype=np.int64))

    def take(self, rows: Any) -> "Spans":
        return Spans(*(column[rows] for column in self))


class Pieces(NamedTuple):
    spans: Spans
    values: Floats  # at the nodes of the rule
    rule: Rule

    @property
    def masses(self) -> Floats:
        return applied(self.rule.weights, self.values) * (self.spans.end - self.spans.begin)

    def mass_before(self, rows: Ints, time: Floats) -> Floats:
        """The integral over some pieces, from the beginning of each up to a time."""
        if not len(rows):
            return np.zeros(0)
        begin, width = self.spans.begin[rows], (self.spans.end - self.spans.begin)[rows]
        x = 2 * (time - begin) / np.where(width > 0, width, 1) - 1
        return width * horner(applied(self.rule.primitive, self.values).take(rows, axis=1), x)


Sample = Callable[[Ints, Ints, Floats, Probe], Floats]  # subjects, segments, times and a probe to values


def cut(
    sample: Sample, spans: Iterable[Spans], log: Log, rule: Rule, meter: Meter, tolerance: float = TOLERANCE
) -> Iterator[Pieces]:
    """Batches of pieces, in no order, that cover the spans."""
    most = MOST_VALUES // max(len(rule.nodes), 4) // 2

    def unchanged(spans: Spans, probe: Probe, stack: list[Spans]) -> tuple[Spans, Any]:
        """The spans up to their first change, and which had one. The rest goes on the stack."""
        stale = probe.stale < spans.high
        if not stale.any():
            return spans, stale
        stack.append(_after(spans.take(stale), probe.stale[stale], log))
        high = np.minimum(spans.high, probe.stale)
        return spans._replace(high=high, end=np.where(stale, log.end[high - 1], spans.end)), stale

    for given in spans:
        stack = [given]
        while stack := [each for each in stack if len(each.low)]:
            batch = _pop(stack, most)
            meter.spend(len(batch.low) * (_ROW_WORK + 5 * len(rule.nodes)))
            if len(rule.nodes) > 1 and ((batch.high - batch.low > 1) & (batch.rounds == 0)).any():
                sample(batch.subject, batch.low, batch.begin[None], probe := Probe(len(batch.low)))
                batch, _ = unchanged(batch, probe, stack)
            probe, spacing = Probe(len(batch.low)), log.spacing(batch.begin, batch.end)
            blur = np.where(batch.end - batch.begin > _FINEST * spacing, 0.0, spacing)  # of a span that it swamps
            values = sample(batch.subject, batch.low, rule.times(batch.begin, batch.end, blur), probe)
            batch, again = unchanged(batch, probe, stack)
            if len(rule.nodes) > 1:
                rows, at = _cuts(batch, values, probe, rule, again, blur > 0, tolerance)
                stack += [batch.take(again), _divided(batch, rows, at, log)]
                again[rows] = True
                if again.any():
                    batch, values = batch.take(~again), values.compress(~again, axis=1)
            if len(batch.low):
                yield Pieces(batch, values, rule)


def _pop(stack: list[Spans], most: int) -> Spans:
    taken = [stack.pop()]
    while stack and sum(len(each.low) for each in taken) < most:
        taken.append(stack.pop())
    batch = Spans(*map(np.concatenate, zip(*taken, strict=True))) if len(taken) > 1 else taken[0]
    if len(batch.low) <= most:
        return batch
    stack.append(batch.take(slice(most, None)))
    return batch.take(slice(most))


def _after(spans: Spans, stale: Ints, log: Log) -> Spans:
    """What is left of spans from their first change on, in parts that can be worked on side by side."""
    left = spans.high - stale
    parts = np.clip(left // (2 * (stale - spans.low) - 1), 1, _MOST_PARTS)
    row, part = ranges(0, parts)
    low, high = (stale[row] + (part + k) * left[row] // parts[row] for k in (0, 1))
    rest = Spans.of(log, spans.subject[row], low, high)
    return rest._replace(end=np.minimum(rest.end, spans.end[row]))


def _cuts(
    spans: Spans, values: Floats, probe: Probe, rule: Rule, stale: Any, blurred: Any, tolerance: float
) -> tuple[Ints, Floats]:
    """Where to cut: at what the probe saw, and in the middle where no polynomial fits."""
    rows, at = probe.all_cuts()
    width = spans.end - spans.begin
    halve = np.zeros(len(width), dtype=bool)
    if len(rule.nodes) > 2:
        with np.errstate(invalid="ignore"):
            error, size = np.abs(applied(rule.tail, values)).sum(axis=0), np.abs(values).mean(axis=0)
            halve = ((error - tolerance * size) * width > _NEGLIGIBLE) | ~np.isfinite(size)
        halve &= ~blurred & np.isfinite(values).any(axis=0)  # the halves would fit no better
    halve[rows] = spans.rounds[rows] >= _SECANT_ROUNDS
    rows = np.concatenate([rows, np.flatnonzero(halve)])
    at = np.concatenate([at, (spans.begin + width / 2)[halve]])
    room = width > _FINEST * np.spacing(np.maximum(np.abs(spans.begin), np.abs(spans.end)))
    wanted = (room & ~stale & (spans.rounds < _MOST_ROUNDS))[rows]
    return rows[wanted], at[wanted]


def _divided(spans: Spans, rows: Ints, at: Floats, log: Log) -> Spans:
    order = np.lexsort((at, rows))
    rows, at = rows[order], at[order]
    segment = log.locate(at, spans.low[rows], spans.high[rows])
    first, last = np.diff(rows, prepend=-1) != 0, np.diff(rows, append=-1) != 0
    low, begin = (
        np.where(first, spans.low[rows], np.roll(segment, 1)),
        np.where(first, spans.begin[rows], np.roll(at, 1)),
    )
    both = np.concatenate([rows, rows[last]])
    parts = Spans(
        spans.subject[both],
        np.concatenate([low, segment[last]]),
        np.concatenate([segment + 1, spans.high[rows[last]]]),
        np.concatenate([begin, at[last]]),
        np.concatenate([at, spans.end[rows[last]]]),
        spans.rounds[both] + 1,
    )
    return parts.take(parts.end > parts.begin)
