"""Time rescaling: on its compensator's clock, every event of a right sampler is a unit Poisson process."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pointsim._reference.log import DEATHS, END
from pointsim._reference.path import Path
from pointsim._spec.events import Event
from pointsim._spec.types import Floats, Ints
from pointsim._validation.intensity.compensators import Integral, Members, gaps_at, integrate
from pointsim._validation.intensity.subjects import Subjects, of_event

ALL = "all events"
BY_TIME, BY_ACTIVITY, BY_EVENT, BY_RUN = "time", "activity", "event before", "run"  # ways to class segments
PERIODS = 64
_MOST_STRATIFIED = 32  # event types whose counts are also kept by class of segment
_NOISE, MOST_PAIRS = 0.12, 8e6  # the share of variance that sampling pairs should add, and the largest sample
_EXACT_SHARES = 1e7  # segments times subjects


def exponential_to_uniform(gaps: Floats) -> Floats:
    return -np.expm1(-gaps)


@dataclass(frozen=True, eq=False)
class Tally:
    """What a log says of one event type, or of all together."""

    gaps: Floats
    compensator: float
    noise: float  # the variance that sampling pairs adds to the compensator
    blur: float  # the mean of the intensity times the spacing of floats: how far rounding may move a gap
    strata: dict[str, Floats]  # for each way to class segments, a row of counts and a row of compensators
    members: Members | None = None

    @property
    def dispersion(self) -> float:
        return 1 + self.noise / max(self.compensator, 1e-300)


class Rescaling:
    """Integrates each random event whose intensity the log determines.

    `given` marks the segments whose closing events are conditioned on, and so are not counted.
    """

    def __init__(
        self, path: Path, rng: np.random.Generator, most_pairs: float, given: NDArray[np.bool_] | None = None
    ) -> None:
        self.path, log = path, path.log
        model = path.process._structure.events
        random = {kind: event for kind, event in enumerate(model.values()) if event.is_random}
        causes = {event.name: path.unknowns.cause(event.intensity) for event in random.values()}
        self.skipped = {name: cause for name, cause in causes.items() if cause}
        self.events = {kind: event for kind, event in random.items() if event.name not in self.skipped}
        self.subjects: dict[int, Subjects] = {}
        self.mass, self.noise, self.faults = np.zeros(log.size), 0.0, list[str]()
        self.tallies: dict[str, Tally] = {}
        self.counted = np.ones(log.size, dtype=bool) if given is None else ~given
        self._classes, self.labels = self._stratify(list(model))
        for kind, event in self.events.items():
            rows, pairs = log.closed_by(kind), most_pairs
            rows = rows[self.counted[rows]]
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
        self.rows = np.flatnonzero(np.isin(log.kind, list(self.events)) & self.counted)
        self.total_gaps, self.compensator = gaps_at(self.mass, self.rows), float(self.mass.sum())
        strata = self._strata(self.rows, self.mass)
        self.total = Tally(self.total_gaps, self.compensator, self.noise, self._blur(self.mass), strata)

    def _blur(self, mass: Floats) -> float:
        log = self.path.log
        spacing = log.spacing(log.begin, log.end)
        return float(mass**2 @ (spacing / np.maximum(log.end - log.begin, spacing)) / max(mass.sum(), 1.0))

    def _stratify(self, names: list[str]) -> tuple[dict[str, Ints], dict[str, list[str]]]:
        """Classes of segments, each known when the segment begins, and their names.

        Periods are cut in two ways: of equal length, and with equal numbers of segments.
        """
        log = self.path.log
        others = {END: "the start", **{kind: name for name, kind in DEATHS.items()}}
        classes = {BY_EVENT: np.roll(log.kind, 1) + len(others), BY_RUN: log.run}
        labels = {
            BY_EVENT: [f"after {name}" for name in (*(others[kind] for kind in sorted(others)), *names)],
            BY_RUN: [f"in run {name}" for name in np.asarray(log.names).tolist()],
        }
        begins = np.sort(log.begin)
        for way, edges in (
            (BY_TIME, np.linspace(begins[0], log.end.max(), PERIODS, endpoint=False)),
            (BY_ACTIVITY, begins[np.arange(PERIODS) * log.size // PERIODS]),
        ):
            classes[way] = np.maximum(np.searchsorted(edges, log.begin) - 1, 0)
            digits = 3 + int(np.log10(max(abs(begins[-1]) / (np.ptp(begins) or np.inf), 1)))
            labels[way] = [f"from t = {each:.{digits + 1}g}" for each in edges]
        return classes, labels

    def _strata(self, rows: Ints, mass: Floats) -> dict[str, Floats]:
        return {
            way: np.array([np.bincount(classes[rows], None, size), np.bincount(classes, mass, size)])
            for way, classes in self._classes.items()
            for size in [len(self.labels[way])]
        }

    def _add(self, event: Event, rows: Ints, integral: Integral) -> None:
        mass = integral.mass
        self.mass += mass
        self.noise += integral.noise
        self.faults += [integral.fault] if integral.fault else []
        strata = self._strata(rows, mass) if 1 < len(self.events) <= _MOST_STRATIFIED else {}
        self.tallies[event.name] = Tally(
            gaps_at(mass, rows), float(mass.sum()), integral.noise, self._blur(mass), strata, integral.members
        )
