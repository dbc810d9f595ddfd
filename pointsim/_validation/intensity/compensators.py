"""An event's intensity integrated over every segment, and between each member's own events."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pointsim._reference.arrays import Track, ranges
from pointsim._reference.log import Log
from pointsim._reference.pieces import Pieces
from pointsim._spec.events import Event
from pointsim._spec.types import Floats, Ints
from pointsim._validation.intensity.subjects import Subjects

_MOST_PARTS = 16
_STRAIGHT = 2e-3  # how far, relative to its mean, the intensity over a part may stray from a line
_INSTANT = 64  # spacings of floats
_ROUNDING = 1e-7  # how far below zero an integral may fall, in expected events
_PART_WORK = 15


class _Shares:
    """Shares the integrals of pieces out among the segments that they cover.

    Where that is affordable (`exact`), and for short pieces, each segment gets its own integral. Otherwise a piece is
    cut into parts of nearly straight intensity, and each part's exact integral is spread along a line. That keeps
    every total, and moves a gap by about a thousandth of what such pieces add to it.
    """

    def __init__(self, log: Log, exact: bool) -> None:
        self.log, self.exact, self.origin = log, exact, log.begin[0]
        self.mass = np.zeros(log.size)
        self.steps = np.zeros((3, log.size))  # in the number of open lines, their value at the origin, and their slope

    def add(self, pieces: Pieces, masses: Floats) -> int:
        """Gives the work done."""
        spans, values, log = pieces.spans, pieces.values, self.log
        length, curved = spans.high - spans.low, len(values) > 2
        if length.max() == 1 or not (curved or self.exact):
            self._spread(spans.low, spans.high, spans.begin, spans.end, masses, None)
            return len(masses)
        parts = length
        if not self.exact:
            chord = values[0] + (values[-1] - values[0]) * (pieces.rule.nodes[:, None] + 1) / 2
            bend = np.abs(values - chord).max(axis=0) / np.maximum(values.mean(axis=0), 1e-300)
            parts = np.clip(np.ceil(np.sqrt(bend / _STRAIGHT)), 1, _MOST_PARTS).astype(np.int64)
            parts = np.where(length <= _MOST_PARTS, length, parts)
        row, part = ranges(0, parts)
        low, high = (spans.low[row] + (part + k) * length[row] // parts[row] for k in (0, 1))
        begin, end = np.maximum(log.begin[low], spans.begin[row]), np.minimum(log.end[high - 1], spans.end[row])
        if not curved:
            self._spread(low, high, begin, end, values[0, row] * (end - begin), None)
            return len(row)
        before, inner = masses[row], np.flatnonzero(part < parts[row] - 1)
        before[inner] = pieces.mass_before(row[inner], end[inner])
        shares = np.where(part == 0, before, np.diff(before, prepend=0))
        later, wide = np.zeros(len(row)), np.flatnonzero(high - low > 1)
        later[wide] = before[wide] - pieces.mass_before(row[wide], (begin[wide] + end[wide]) / 2)
        self._spread(low, high, begin, end, shares, later)
        return 4 * len(row)

    def _spread(self, low: Ints, high: Ints, begin: Floats, end: Floats, mass: Floats, later: Floats | None) -> None:
        """`later` is the mass in the second half, where that is not half of it."""
        log, wide = self.log, np.flatnonzero((high - low > 1) & (mass > 0) & (end > begin))
        np.add.at(self.mass, low, np.where(high - low == 1, mass, 0))
        low, last, begin, end, mass = low[wide], high[wide] - 1, begin[wide], end[wide], mass[wide]
        rate, middle = mass / (end - begin), (begin + end) / 2
        slope = 0 if later is None else 4 * (2 * later[wide] - mass) / (end - begin) ** 2
        for segment, a, b in ((low, begin, log.end[low]), (last, log.begin[last], end)):
            np.add.at(self.mass, segment, (rate + slope * ((a + b) / 2 - middle)) * (b - a))
        amounts = (1.0, rate - slope * (middle - self.origin), slope)[: 2 if later is None else 3]
        for steps, amount in zip(self.steps, amounts, strict=False):
            np.add.at(steps, low + 1, amount)
            np.subtract.at(steps, last, amount)

    def total(self) -> Floats:
        log, (lines, level, slope) = self.log, self.steps
        if lines.any():
            # Where no line is open the running sums are rounding alone, which is dropped.
            idle = np.maximum.accumulate(np.where(np.cumsum(lines) == 0, np.arange(log.size), 0))
            rate = (level := np.cumsum(level)) - level[idle]
            if slope.any():
                rate += ((slope := np.cumsum(slope)) - slope[idle]) * ((log.begin + log.end) / 2 - self.origin)
            self.mass += rate * (log.end - log.begin)
        return np.maximum(self.mass, 0)


@dataclass(frozen=True, eq=False)
class Members:
    """For an indexed event: the gaps of all its members end to end, and each member's count and compensator."""

    gaps: Floats
    counts: Ints
    compensators: Floats


@dataclass(frozen=True, eq=False)
class Integral:
    mass: Floats  # by segment
    members: Members | None
    noise: float  # the variance that sampling pairs adds to the total
    fault: str | None  # where the intensity is negative or undefined


def integrate(subjects: Subjects, event: Event, rows: Ints, exact: bool) -> Integral:
    """`rows` are the segments that the event closes."""
    log, meter = subjects.path.log, subjects.path.meter
    shares, fault = _Shares(log, exact), None
    own = Track(log.member[rows], rows + 1, rows, log.size) if event.loops else None
    slots = np.zeros(len(rows) + subjects.count if own else 0)  # each member's gaps, then what follows its last
    sampled = np.zeros(0 if subjects.weights is None else subjects.count)
    for pieces in subjects.pieces(stops=own):
        spans = pieces.spans
        with np.errstate(invalid="ignore"):
            masses, least = pieces.masses, pieces.values.min(axis=0) * (spans.end - spans.begin)
        bad = ~(np.isfinite(masses) & (least >= -_ROUNDING))
        if bad.any():
            is_lasting = spans.end - spans.begin > _INSTANT * log.spacing(spans.begin, spans.end)  # unlike 0 / 0
            for row in np.flatnonzero(bad & is_lasting)[: fault is None]:
                value, place = pieces.values[:, row].min(), log.where(spans.low[row], spans.begin[row])
                fault = f"the intensity of {event.name} is {value:.6g} from {place.removeprefix('at ')}"
            pieces = pieces._replace(values=np.where(bad, 0, pieces.values))
            masses = pieces.masses
        meter.spend(_PART_WORK * shares.add(pieces, masses) * (not exact))  # exact shares have a limit of their own
        if own:
            following = np.searchsorted(own.keys, spans.subject * own.stride + spans.low, "right") - 1
            np.add.at(slots, following + spans.subject, masses)
        if subjects.weights is not None:
            np.add.at(sampled, spans.subject, masses)
    meter.spend(5 * log.size)
    members = None
    if own:
        counts = np.bincount(log.member[rows], minlength=subjects.count)
        compensators: Any = np.bincount(np.repeat(np.arange(subjects.count), counts + 1), slots, subjects.count)
        members = Members(np.delete(slots, np.cumsum(counts + 1) - 1), counts, compensators)
    noise = 0.0 if subjects.weights is None else float(((1 - 1 / subjects.weights) * sampled**2).sum())
    return Integral(shares.total(), members, noise, fault)


def gaps_at(mass: Floats, rows: Ints) -> Floats:
    """The compensator between the events that close `rows`.

    Runs are joined end to end: what follows a run's last event counts towards the next run's first gap. Dropping it
    would keep short gaps more often than long ones, and fail a right sampler on many short runs.
    """
    return np.add.reduceat(mass[: rows[-1] + 1], np.append(0, rows[:-1] + 1)) if len(rows) else np.zeros(0)


def compensator_at(subjects: Subjects, run: int, times: Floats, by_subject: bool) -> Floats:
    """From the start of one run up to sorted times: a row for each, and a column for each subject or for all."""
    steps = np.zeros((len(times) + 1, subjects.count if by_subject else 1))
    partial = np.zeros_like(steps)
    for pieces in subjects.pieces(only=run):
        spans = pieces.spans
        column = spans.subject * by_subject
        first, after = np.searchsorted(times, spans.begin, "right"), np.searchsorted(times, spans.end)
        np.add.at(steps, (after, column), np.where(spans.end > spans.begin, pieces.masses, 0))
        row, inside = ranges(first, np.maximum(after - first, 0))
        np.add.at(partial, (inside, column[row]), pieces.mass_before(row, times[inside]))
    return (np.cumsum(steps, axis=0) + partial)[:-1]
