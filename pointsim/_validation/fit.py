"""The intensity, compensator and likelihood of given events."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pointsim._errors import InputError
from pointsim._reference.arrays import batches, ranges
from pointsim._reference.evaluator import MOST_VALUES, evaluate
from pointsim._reference.laws import log_density
from pointsim._reference.log import Log
from pointsim._reference.meter import Meter
from pointsim._reference.population_replay import picks_someone
from pointsim._reference.probe import Points
from pointsim._reference.replay import replay
from pointsim._spec.process import Process
from pointsim._spec.tree import ALIVE
from pointsim._spec.types import Floats, Ints
from pointsim._validation.criteria.choices import own_intensities
from pointsim._validation.criteria.rescaling import MOST_PAIRS, Rescaling
from pointsim._validation.intensity.compensators import compensator_at
from pointsim._validation.intensity.subjects import Subjects


class Fit:
    """It is pickled as the log alone, and replayed again on first use."""

    def __init__(self, process: Process, log: Log, seed: int) -> None:
        self.process, self.log, self.seed = process, log, seed

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self.process, self.log, self.seed)

    @cached_property
    def rescaling(self) -> Rescaling:
        return Rescaling(replay(self.process, self.log, Meter()), np.random.default_rng([self.seed, 1]), MOST_PAIRS)

    @cached_property
    def _own(self) -> Floats:
        """By segment, the intensity of the event that closes it, shared among the living if it picks one of them."""
        path, own = self.rescaling.path, np.zeros(self.log.size)
        for kind, event in self.rescaling.events.items():
            if len(rows := self.log.closed_by(kind)):
                own[rows] = own_intensities(path, event, rows)
                if event.per == "process" and picks_someone(event):
                    own[rows] /= evaluate(ALIVE, path, Points(rows, self.log.end[rows][None]))[0]
        return own

    @cached_property
    def log_likelihood(self) -> float:
        rescaling = self.rescaling
        own = self._own[rescaling.rows]
        if rescaling.faults or not (own > 0).all():
            return -math.inf
        marks = [
            log_density(law, values, args).sum()
            for (place, law), (values, args, _) in rescaling.path.draws.items()
            if place.startswith("mark ")
        ]
        return float(np.log(own).sum() - rescaling.compensator + sum(marks))

    def _labels(self, members: bool) -> list[str]:
        values, events = self.process._values, self.rescaling.events.values()
        return [label for event in events for label in (values.labels(event) if members else [event.name])]

    @cached_property
    def residuals(self) -> pd.DataFrame:
        log, rows, sums = self.log, self.rescaling.rows, np.append(0, np.cumsum(self.rescaling.mass))
        sizes = [
            self.process._values.size(name) * each.is_random for name, each in self.process._structure.events.items()
        ]
        codes = np.cumsum([0, *sizes])[log.kind[rows]] + log.member[rows]
        return pd.DataFrame(
            {
                "run": np.asarray(log.names)[log.run[rows]],
                "time": log.end[rows],
                "event": pd.Categorical.from_codes(codes, self._labels(True)),
                "intensity": self._own[rows],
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

    def ending(self, run: Any) -> tuple[Any, float]:
        """The name of a run, by default the first, and the time at which it ends."""
        place = self._place(run)
        return self.log.names[place], float(self.log.end[self.log.first[place + 1] - 1])

    def _asked(self, times: Any, run: Any) -> tuple[Floats, int]:
        try:
            asked = np.atleast_1d(np.asarray(times, dtype=np.float64))
        except (TypeError, ValueError):
            asked = np.array([np.nan])
        start, end = self.process.start, self.ending(run)[1]
        if asked.ndim != 1 or not ((asked >= start) & (asked <= end)).all():
            raise InputError(f"times must be a number or a list of numbers from {start:g} to {end:g}.")
        return asked, self._place(run)

    def _table(self, times: Floats, parts: list[Floats], members: bool) -> pd.DataFrame:
        values = np.concatenate([np.zeros((len(times), 0)), *parts], axis=1)
        return pd.DataFrame(values, pd.Index(times, name="time"), self._labels(members))

    def intensity(self, times: Any, run: Any, members: bool) -> pd.DataFrame:
        times, place = self._asked(times, run)
        low, high = (np.full(len(times), self.log.first[place + k]) for k in (0, 1))
        segments = self.log.locate(times, low, high, "left")
        parts = [
            _intensity_at(self.rescaling.subjects[kind], segments, times, members and bool(event.loops))
            for kind, event in self.rescaling.events.items()
        ]
        return self._table(times, parts, members)

    def compensator(self, times: Any, run: Any, members: bool) -> pd.DataFrame:
        times, place = self._asked(times, run)
        rising, back = np.unique(times, return_inverse=True)
        parts = [
            compensator_at(self.rescaling.subjects[kind], place, rising, members and bool(event.loops))[back]
            for kind, event in self.rescaling.events.items()
        ]
        return self._table(times, parts, members)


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
