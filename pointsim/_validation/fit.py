"""The intensity, compensator and likelihood of given events."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pointsim._errors import InputError
from pointsim._io.loading import load
from pointsim._reference.arrays import batches, paired, ranges
from pointsim._reference.evaluator import MOST_VALUES, evaluate
from pointsim._reference.log import Log
from pointsim._reference.meter import Contradiction, Meter, Unfollowable
from pointsim._reference.path import Path
from pointsim._reference.probe import Points
from pointsim._reference.replay import replay
from pointsim._spec.arguments import adjusted
from pointsim._spec.events import Event
from pointsim._spec.process import Process
from pointsim._spec.tree import ALIVE, Expr, is_random, refs
from pointsim._spec.types import Floats, Ints
from pointsim._validation.criteria.choices import as_logged, just_before, own_intensities
from pointsim._validation.criteria.rescaling import MOST_PAIRS, Rescaling
from pointsim._validation.event_tables import Observed, read_events
from pointsim._validation.intensity.compensators import compensator_at
from pointsim._validation.intensity.subjects import Subjects
from pointsim._validation.linear_likelihood import NeedsReplay, at_events, linear_log_likelihood
from pointsim._validation.mark_laws import Law, UnknownLaw, law_of
from pointsim._validation.observed_logs import Replayable, completed, events_of, of_result, replayable
from pointsim._validation.rounding import Resolution


@contextmanager
def replaying(process: Process) -> Iterator[None]:
    """Events that a replay cannot follow are the caller's error."""
    try:
        yield
    except Unfollowable as error:
        raise InputError(f"These events cannot be replayed: {error}.") from None
    except Contradiction as error:
        raise InputError(f"These events cannot be replayed as {process.name}. {error}") from None


class Mark(NamedTuple):
    """One mark of one event type, at some `rows` of the events. Where its law is unknown, `law` says why."""

    event: str
    name: str
    rows: Ints
    law: Law | str


@dataclass(eq=False)
class Fit:
    """It is pickled as the events alone, and replayed again on first use."""

    process: Process
    observed: Observed
    resolution: Resolution
    seed: int = 0
    own_log: Log | None = None  # of a result, which holds more than a table can

    @classmethod
    def of(
        cls,
        source: Any,
        events: Any,
        *,
        resolution: Any,
        rounding: Any,
        parameters: Any = None,
        initial: Any = None,
        seed: int = 0,
        **reading: Any,
    ) -> "Fit":
        """From the arguments of `validate_events`."""
        process = adjusted(load(source), parameters=parameters, initial=initial)
        cells = Resolution.of(process, resolution, rounding)
        if not hasattr(events, "_tables"):
            return cls(*read_events(process, events, **reading, slack=cells.width("time")), cells, seed)
        if reading.pop("columns") or cells.cells:
            raise InputError("A result is exact, and knows its own columns. To say otherwise, pass result.events.")
        with replaying(process):
            process, log = of_result(events, process, **reading)
        return cls(process, events_of(log), cells, seed, log)

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self.process, self.observed, self.resolution, self.seed, self.own_log)

    def with_parameters(self, values: Mapping[str, Any]) -> "Fit":
        process, old = self.process.with_parameters(values), self.process._values
        if any(process._values.size(name) != old.size(name) for name in old.members):
            raise InputError(
                "These parameters change the number of members of an event, which the events were read for."
            )
        return replace(self, process=process)

    @cached_property
    def local(self) -> Replayable:
        if self.own_log is None:
            return replayable(self.process, self.observed)
        return Replayable(self.process, self.own_log, np.zeros(self.own_log.runs), self.observed)

    @cached_property
    def events(self) -> Observed:
        """With any scheduled events filled in, and the times at which the runs end."""
        is_plain = self.own_log is None and self.process._structure.stop is None
        return completed(self.process, self.observed) if is_plain else self.local.events

    @property
    def log(self) -> Log:
        return self.local.log

    @cached_property
    def path(self) -> Path:
        path = replay(self.local.process, self.log, Meter())
        for event in path.process._structure.events.values():
            if event.is_random and (cause := path.unknowns.cause(event.intensity)):
                raise Unfollowable(f"the intensity of {event.name} is unknown, since {cause}")
        return path

    @cached_property
    def rescaling(self) -> Rescaling:
        """An event at the very start is what set the clock, so the tests take it as given."""
        log = self.log
        at_start = (log.end == log.begin[log.opening]) & np.isin(log.kind, list(self._random))
        return Rescaling(self.path, np.random.default_rng([self.seed, 1]), MOST_PAIRS, at_start)

    @cached_property
    def _random(self) -> dict[int, Event]:
        return {kind: each for kind, each in enumerate(self.path.process._structure.events.values()) if each.is_random}

    @cached_property
    def _rows(self) -> Ints:
        """The segments that random events close."""
        return np.flatnonzero(np.isin(self.log.kind, list(self._random)))

    @cached_property
    def intensities(self) -> Floats:
        """Of each random event, as the left limit: events at one time do not see each other."""
        path, log, own = self.path, self.log, np.zeros(self.log.size)
        keys = paired(log.run, log.end)
        first_tied = np.searchsorted(keys, keys) if self.own_log is None else np.arange(log.size)
        for kind, event in self._random.items():
            if not len(rows := log.closed_by(kind)):
                continue
            own[rows], before = own_intensities(path, event, rows), first_tied[rows]
            if len(tied := rows[before < rows]):
                own[tied] = _left_limits(path, event, tied, first_tied[tied])
            if event.per == "process" and event.picks_someone:  # it is shared among the living
                own[rows] /= np.maximum(evaluate(ALIVE, path, Points(before, log.end[rows][None]))[0], 1)
        return own[self._rows]

    @cached_property
    def marks(self) -> list[Mark]:
        found, events = [], self.events
        for kind, event in enumerate(self.process._structure.events.values()):
            rows = np.flatnonzero(events.kind == kind) if event.marks else np.zeros(0, np.int64)
            for place, (name, law) in enumerate(event.marks) if len(rows) else ():
                if is_random(law):
                    found.append(Mark(event.name, name, rows, self._law(event, place, rows)))
        return found

    def _law(self, event: Event, place: int, rows: Ints) -> Law | str:
        (name, law), columns = event.marks[place], self.events.columns
        if name not in columns or np.isnan(columns[name][rows]).any():
            return "the table does not hold it"
        try:
            with np.errstate(all="ignore"):
                with suppress(NeedsReplay):
                    return law_of(law, at_events(self.process, event, self.events, rows))
                event = self.path.process._structure.events[event.name]
                law, segments = event.marks[place][1], rows + self.events.run[rows]
                if cause := self.path.unknowns.cause(*refs(law)):
                    return cause
                points = as_logged(self.path, event, segments, self.log.end[segments][None])
                points = replace(points, locals={**points.locals, **{key: each[rows] for key, each in columns.items()}})

                def value(expr: Expr) -> Floats:
                    return evaluate(expr, self.path, points)[0]

                return law_of(law, value)
        except UnknownLaw:
            return "its density does not follow from those of its draws without an integral"

    @property
    def omissions(self) -> list[str]:
        """A sentence for each mark that the likelihood leaves out."""
        unknown = (each for each in self.marks if isinstance(each.law, str))
        return [f"The log-likelihood leaves out the mark {each.name} of {each.event}: {each.law}." for each in unknown]

    @cached_property
    def log_likelihood(self) -> float:
        try:
            total = linear_log_likelihood(self.process, self.events)
        except NeedsReplay:
            if self.rescaling.faults or not (self.intensities > 0).all():
                return -math.inf
            total = float(np.log(self.intensities).sum() - self.rescaling.compensator)
        for mark in self.marks if total > -math.inf else ():
            if isinstance(mark.law, Law):
                values = self.events.columns[mark.name][mark.rows]
                with np.errstate(all="ignore"):
                    total += float(mark.law.log_density(values, self.resolution.around(mark.name, values)).sum())
        return -math.inf if math.isnan(total) else total

    def _labels(self, members: bool) -> list[str]:
        values, events = self.process._values, self._random.values()
        return [label for event in events for label in (values.labels(event) if members else [event.name])]

    @cached_property
    def residuals(self) -> pd.DataFrame:
        log, rows, sums = self.log, self._rows, np.append(0, np.cumsum(self.rescaling.mass))
        sizes = [
            self.process._values.size(name) * each.is_random for name, each in self.process._structure.events.items()
        ]
        codes = np.cumsum([0, *sizes])[log.kind[rows]] + log.member[rows]
        return pd.DataFrame(
            {
                "run": np.asarray(log.names)[log.run[rows]],
                "time": self.events.time[rows - log.run[rows]],
                "event": pd.Categorical.from_codes(codes, self._labels(True)),
                "intensity": self.intensities,
                "compensator": sums[rows + 1] - sums[log.opening[rows]],
            }
        )

    def _place(self, run: Any) -> int:
        names = list(self.log.names)
        if run is not None and run not in names:
            raise InputError(
                f"There is no run {run!r}. The runs are {', '.join(map(str, names[:12]))}{', ...' * (len(names) > 12)}."
            )
        return 0 if run is None else names.index(run)

    def window(self, run: Any) -> tuple[Any, float, float]:
        """The name of a run, by default the first, and the times at which it starts and ends."""
        place = self._place(run)
        return self.log.names[place], float(self.events.starts[place]), float(self.events.ends[place])

    def _asked(self, times: Any, run: Any) -> tuple[Floats, int]:
        given, place = self.process._time(times, "times"), self._place(run)
        try:
            asked = np.atleast_1d(np.asarray(given, dtype=np.float64))
        except (TypeError, ValueError):
            asked = np.array([np.nan])
        start, end = self.events.starts[place], self.events.ends[place]
        if asked.ndim != 1 or not ((asked >= start) & (asked <= end)).all():
            raise InputError(f"times must be a number or a list of numbers from {start:.15g} to {end:.15g}.")
        return asked, place

    def _table(self, times: Floats, parts: list[Floats], members: bool) -> pd.DataFrame:
        values = np.concatenate([np.zeros((len(times), 0)), *parts], axis=1)
        return pd.DataFrame(values, pd.Index(times, name="time"), self._labels(members))

    def intensity(self, times: Any, run: Any, members: bool) -> pd.DataFrame:
        times, place = self._asked(times, run)
        low, high = (np.full(len(times), self.log.first[place + k]) for k in (0, 1))
        local = times - self.local.origins[place]
        segments = self.log.locate(local, low, high, "left")
        parts = [
            _intensity_at(self.rescaling.subjects[kind], segments, local, members and bool(event.loops))
            for kind, event in self.rescaling.events.items()
        ]
        return self._table(times, parts, members)

    def compensator(self, times: Any, run: Any, members: bool) -> pd.DataFrame:
        times, place = self._asked(times, run)
        rising, back = np.unique(times - self.local.origins[place], return_inverse=True)
        parts = [
            compensator_at(self.rescaling.subjects[kind], place, rising, members and bool(event.loops))[back]
            for kind, event in self.rescaling.events.items()
        ]
        return self._table(times, parts, members)


def _left_limits(path: Path, event: Event, rows: Ints, earlier: Ints) -> Floats:
    """The intensities of the events that close `rows`, in the segments that end at the same times."""
    points = replace(as_logged(path, event, rows, path.log.end[rows][None]), segment=earlier)
    before = evaluate(event.intensity, path, replace(points, time=just_before(path, earlier)))[0]
    found = np.where(before > 0, before, evaluate(event.intensity, path, points)[0])
    for person in points.persons.values():
        found = np.where(path.lives.enter[person] <= earlier, found, 0.0)
    return found


def _intensity_at(subjects: Subjects, segments: Ints, times: Floats, by_subject: bool) -> Floats:
    order, found = np.argsort(segments, kind="stable"), np.zeros((len(times), subjects.count if by_subject else 1))
    everyone = np.zeros(subjects.count, dtype=np.int64), np.full(subjects.count, subjects.path.log.size)
    first, stop = (np.searchsorted(segments[order], each) for each in subjects.lifetimes or everyone)
    counts = np.maximum(stop - first, 0)
    for batch in batches(counts, MOST_VALUES):
        subject, place = ranges(first[batch], counts[batch])
        subject, row = subject + batch.start, order[place]
        np.add.at(found, (row, subject * by_subject), subjects.values(subject, segments[row], times[row][None])[0])
    return found
