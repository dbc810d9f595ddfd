"""Judging single event types with no log to replay: the model is run again with a count of each one's firings.

Saved states alone say little of one rate, and nothing of a factor common to all rates at equilibrium.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pointsim._errors import PointsimError, PointsimWarning, TimedOut
from pointsim._registry import registry
from pointsim._spec.process import Process
from pointsim._spec.types import Floats
from pointsim._validation.criteria.statistics import Estimate, Outcome, errors_to_see
from pointsim._validation.power import FIRINGS, MOST_SCALINGS, RARE, STATES, Power, next_scales
from pointsim._validation.sizing import FIRING_RUNS, REFERENCES, Runner
from pointsim._validation.variants import with_firing_counts, with_scaled_rates
from pointsim._validation.verdict import Findings

_VISIBLE = 20  # firings in a sample, below which its states say nothing of an event


def allowed_in_firings(tolerance: float) -> float:
    """More than in means, since a count of firings sums the lag of every step as well as the errors in the state."""
    return min(3 * tolerance, tolerance + 0.1)


@dataclass
class ByFirings:
    """`runs` holds those of the sampler and of the reference, and `cost` is what one of the latter may cost."""

    process: Process
    runner: Runner
    reference: Runner
    findings: Findings
    times: list[float]
    runs: tuple[int, int]
    tolerance: float
    cost: float

    def carry_out(self) -> bool:
        """Whether the sampler could run the model with its firings counted."""
        scales, rare = (
            dict[str, float](),
            {name for name, each in self.process._structure.events.items() if each.is_random},
        )
        for turn in range(MOST_SCALINGS + 1):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", PointsimWarning)  # of a process that is not the user's
                    expected = self._compare(scales, turn)
            except TimedOut:
                raise
            except PointsimError as error:
                if turn:
                    note = f"The rates of rare events could not be scaled up: {error}"
                    self.findings.notes.append(note.rstrip(".") + ".")
                return turn > 0
            total = sum(expected.values())
            rare = {name for name in rare if expected[name] < (enough := RARE * min(total / 1e5, 1))}
            # An event that never fired may be far rarer than one firing in the sample.
            found = {name: expected[name] or 0.1 for name in rare - self.findings.impossible(expected)}
            if (
                self.findings.has_failed()
                or not found
                or (raised := next_scales(scales, found, enough, total)) == scales
            ):
                break
            scales = raised
        return True

    def _firings(self, runner: Runner, process: Process, columns: list[str], runs: int, first_run: int) -> Floats:
        """By run, period and event type. The period in which a run stops counts none, for either sampler."""
        result = runner.run(process, runs, save_at=self.times, first_run=first_run)
        places = {name: place for place, name in enumerate(result.columns)}
        return np.nan_to_num(np.diff(result.to_array()[..., [places[name] for name in columns]], axis=1))

    def _compare(self, scales: dict[str, float], turn: int) -> dict[str, float]:
        """Gives the firings that the reference had of each type."""
        process, counts = with_firing_counts(with_scaled_rates(self.process, scales))
        if reason := registry.refusal(self.runner.sampler, process):
            raise PointsimError(reason)
        if scales and self.reference.fitted(process, 4 * self.cost + 1000, 1000)[0].until != process.until:
            raise PointsimError("the runs then cost too much")
        columns, first = list(counts.values()), FIRING_RUNS + turn * 10**7
        own = self._firings(self.runner, process, columns, self.runs[0], first)
        theirs = self._firings(self.reference, process, columns, self.runs[1], first + REFERENCES)
        # Each period is tested, and then the whole horizon.
        own, theirs = (np.concatenate([each, each.sum(axis=1, keepdims=True)], axis=1) for each in (own, theirs))
        observed, expected = Estimate.of(own), Estimate.of(theirs).no_surer(Estimate.of(own), len(own) / len(theirs))
        margin = self.tolerance * expected.mean[-1]
        error, z, p_values = observed.against(expected, margin)
        period, kind = at = np.unravel_index(np.argmin(p_values), z.shape)
        span = self.times[period : period + 2] if period < len(z) - 1 else [self.times[0], self.times[-1]]
        subject = f"{list(counts)[kind]} from t = {span[0]:.4g} to {span[1]:.4g}{' (rare rates scaled)' * bool(scales)}"
        means = f"{observed.mean[at]:.5g} against {expected.mean[at]:.5g}"
        detail = f"worst of {z.size:,}; {means} from {self.reference.sampler}"
        row, p_value = len(self.findings.outcomes), min(float(p_values[at]) * z.size, 1.0)
        self.findings.outcomes.append(Outcome("firings", subject, len(own), float(z[at]) + 0.0, p_value, detail))
        for place, name in enumerate(counts):
            if (mean := expected.mean[-1, place]) > 0 and (not scales or name in scales):
                seen = _Seen(self.tolerance, error[-1, place] / mean, row, z.size)
                self.findings.power[name].append(
                    Power(FIRINGS, round(own[:, -1, place].sum()), seen, scales.get(name, 1.0))
                )
        return dict(zip(counts, theirs[:, -1].sum(axis=0).tolist(), strict=True))


@dataclass(frozen=True)
class _Seen:
    """The relative error in a mean number of firings that would be caught, or infinity if even none would pass."""

    allowed: float
    error: float
    row: int
    tests: int

    def __call__(self, thresholds: Sequence[float]) -> float:
        bias = self.allowed + errors_to_see(thresholds[self.row] / self.tests) * self.error
        return bias if bias < 1 else math.inf


def note_events_seen(process: Process, reference: Runner, findings: Findings, runs: int, most: float) -> None:
    """Where firings cannot be counted, logged runs of an exact sampler tell which events happen at all."""
    process, cost = reference.fitted(process, most, 1000)
    made = max(min(runs, math.floor(most / max(cost, 1))), 1)
    events: Any = reference.pilot(process, made, log_events=True).events["event"]
    counts = events.value_counts().groupby(lambda label: label.partition("[")[0]).sum()
    for name in process._structure.events:
        if (count := round(counts.get(name, 0) * runs / made)) >= _VISIBLE:
            findings.power[name].append(Power(STATES, count))
