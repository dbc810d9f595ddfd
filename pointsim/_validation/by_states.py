"""Judging a sampler by its saved states alone, against an exact answer or another sampler."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pointsim._registry import registry
from pointsim._registry.sampler import Sampler, option_types
from pointsim._registry.simulator import Simulator
from pointsim._reports.text import percent
from pointsim._spec.process import Process
from pointsim._validation.by_firings import ByFirings, allowed_in_firings, note_events_seen
from pointsim._validation.criteria import runs as between_runs
from pointsim._validation.criteria.ensembles import EVEN_TIMES, FEWEST_RUNS, Agreement, Sample, joint_laws
from pointsim._validation.criteria.statistics import errors_to_see
from pointsim._validation.exact.moments import exact_moments
from pointsim._validation.sizing import (
    MARGIN,
    MOST_SAVED,
    REFERENCES,
    Runner,
    Study,
    length_of,
    save_times,
    scaled,
)
from pointsim._validation.times import at_ends_of_steps, on_even_grid, pilot_times, telling_times
from pointsim._validation.verdict import LEADING_SHARE

_LONGEST, _COST_PER_EVENT = 5000, 400  # the cost of one run, and of all runs for each event that a replay would need
_OUTSIDE, _LEAST_OUTSIDE = 4, 3e7  # the factor for a simulator with no log, which has no other test, and its floor
_MOST_WEIGHT_SPREAD = 2.0  # standard deviation over mean, beyond which a mean's error cannot be trusted
_MOST_HALVINGS = 30
_OVERRUN = 3  # times the budget, spent only where less would give no verdict
_FEWEST_REFERENCES = 25  # runs of an exact sampler, where it costs far more than the inexact one on trial
_FEWEST_STEPS = 20  # in a horizon that was cut short; the first few are out by much of what little has changed
_SD_SPREAD = 0.33  # the `spread` of means that takes as many runs as seeing twice the bias in a standard deviation
_FIRING_SHARE, _MOST_LOGGED = 8, 1e5  # runs for each that counts firings; events logged where none can


class ByStates(Study):
    """An inexact sampler's error builds up over time, so it gives up runs before any of its horizon."""

    def carry_out(self, other: Sampler | None, leads: bool) -> Any:
        """`other` is the sampler asked for, if any. `leads` says that these tests set the bias that can be seen."""
        findings, runner, is_first = self.findings, self.runner, not self.findings.outcomes
        self._leads, self._other, self._first = leads, other, 0 if is_first else REFERENCES // 4
        process, own_cost = runner.fitted(findings.process, self._longest(1 / FEWEST_RUNS), 1000)
        self._reference = self._find_reference()
        if not length_of(process):
            findings.doubts.append("the runs have no length")
            return runner.pilot(process, 1)
        process, self._is_solved, self._theirs = self._standard(process)
        if not (self._is_solved or self._reference):
            findings.doubts.append("no exact answer is known, and no other exact sampler runs this process")
            return runner.pilot(process, 1)
        self._cover(process)
        if process.until != self.process.until and length_of(process) < _FEWEST_STEPS * _step(runner.sampler):
            return runner.pilot(process, 1)
        whole, (process, times, runs, most) = process, self._sized(process, own_cost)
        result = self._compared(process, times, runs, most)
        if process.until != whole.until:
            self._to_the_end(whole, process, len(result.runs))
        if leads and len(result.runs) >= FEWEST_RUNS:
            self._by_event(process, len(result.runs))
        events = int(result.runs["events"].sum())
        findings.events = events if is_first else findings.events
        if not (events or np.ptp(result.to_array(), axis=1).any()):
            findings.doubts.append("no event happened")
        return result

    def _cover(self, process: Process) -> None:
        if self._leads:
            self.findings.cover(process.until or 0.0)
        elif process.until != self.findings.process.until:
            note = f"Saved states are compared only up to t = {process.until:g}. Pass until= to choose."
            self.findings.notes.append(note)

    def _standard(self, process: Process) -> tuple[Process, bool, float]:
        """The horizon, whether an exact answer is the standard, and if not, what a run of the reference costs.

        An exact answer that has no variances gives way to a sampler, unless that would cut the horizon.
        """
        moments = None if self._other else exact_moments(self.process, save_times(process, EVEN_TIMES + 1)[1:])
        if not self._reference or (moments and (moments.variance is not None or self.runner.sampler.weighted)):
            return process, bool(moments), 0.0
        shorter, cost = self._reference.fitted(process, self._longest(_OVERRUN / _FEWEST_REFERENCES), 1000)
        return (process, True, 0.0) if moments and shorter.until != process.until else (shorter, False, cost)

    def _compared(self, process: Process, times: list[float], runs: int, most: int) -> Any:
        findings = self.findings
        while True:
            result = self.runner.run(process, runs, save_at=times, first_run=self._first)
            if runs < FEWEST_RUNS:
                findings.doubts.append(f"means are only compared over {FEWEST_RUNS} runs or more")
                return result
            agreement = self._agreement(process, result)
            short = (agreement.detectable(LEADING_SHARE * findings.level) - agreement.tolerance) / self.bias
            if not (self._leads and 1 < short < math.inf and runs < most):
                break
            runs = min(math.ceil(MARGIN * runs * short**2), most)  # the pilot understated the spread
        findings.add_means(agreement, leads=self._leads)
        findings.notes += _scope(result, agreement)
        if self._leads:
            self._between_runs(process, result, agreement)
            if not any(row.test == "joint law" for row in findings.outcomes):
                findings.notes.append("Each column is tested alone, at one time at a time.")
        return result

    def _agreement(self, process: Process, result: Any) -> Agreement:
        times, truth, is_exact = list(result.save_at), None, result.exact
        if self._is_solved:
            truth = exact_moments(self.process, times[1:])
        if truth is not None:
            return Agreement(Sample.of(result), truth, self.tolerance * (not is_exact))
        assert self._reference is not None
        theirs = self._reference.run(process, self._beside(len(result.runs)), save_at=times, first_run=REFERENCES)
        return Agreement(Sample.of(result), Sample.of(theirs), self.tolerance * (not (is_exact and theirs.exact)))

    def _between_runs(self, process: Process, result: Any, agreement: Agreement) -> None:
        sample, rng = agreement.sample, np.random.default_rng([self.runner.seed, 3])
        self.findings.outcomes += between_runs.of_states(sample.values, sample.columns, rng)
        values = sample.values[: between_runs.MOST_COMPARED]
        if result.weighted or not (self._reference and np.ptp(values, axis=0).any()):
            return
        theirs = agreement.truth
        is_exact = result.exact and self._reference.exact
        if not isinstance(theirs, Sample) and (is_exact or between_runs.has_repeats(values)):
            if self._reference.fitted(process, self._budget / len(values), 1000)[0].until != process.until:
                return
            theirs = Sample.of(self._reference.run(process, len(values), save_at=result.save_at, first_run=REFERENCES))
        if isinstance(theirs, Sample) and not theirs.weighted:
            self.findings.outcomes += between_runs.repeated_states(values, theirs.values)
            self.findings.outcomes += joint_laws(replace(sample, values=values), theirs) if is_exact else []

    def _to_the_end(self, whole: Process, tested: Process, runs: int) -> None:
        """The horizon was shortened for the sake of precision, so the rest of it gets what precision there is."""
        times = save_times(whole, EVEN_TIMES + 1)
        pilot = self.runner.pilot(whole, 2 * FEWEST_RUNS, save_at=times)
        if not _is_steady(pilot):
            self.findings.notes.append(
                f"After t = {tested.until:g}, the weights vary too much for a mean to be trusted."
            )
            self._cover(tested)
            return
        affordable = max(math.floor(self._budget / max(self.runner.cost(pilot) + self._theirs, 1)), FEWEST_RUNS)
        result = self.runner.run(whole, min(runs, affordable), save_at=times, first_run=REFERENCES // 2)
        agreement, row = self._agreement(whole, result), len(self.findings.outcomes)
        self.findings.add_means(agreement)
        self.findings.remarks.append(
            lambda thresholds: (
                f"That bias is for means up to t = {tested.until:g}. Over the whole horizon it is "
                f"{percent(agreement.detectable(thresholds[row]))}."
            )
        )

    def _by_event(self, process: Process, runs: int) -> None:
        findings, runner = self.findings, self.runner
        reference = self._reference if self._reference and self._reference.exact else self._fastest_other()
        if reference is None:
            return
        if not runner.sampler.weighted:
            shorter, cost = reference.fitted(process, self._longest(_OVERRUN / _FEWEST_REFERENCES), 1000)
            fewer, self._theirs = max(runs // _FIRING_SHARE, min(runs, 10 * FEWEST_RUNS)), cost
            times = self._snapped(save_times(process, EVEN_TIMES + 1))
            allowed = allowed_in_firings(self.tolerance * (not runner.sampler.exact))
            study = ByFirings(process, runner, reference, findings, times, (fewer, self._beside(fewer)), allowed, cost)
            if shorter.until == process.until and study.carry_out():
                findings.notes += [f"It is allowed {percent(allowed)} in the firings of each event."] * bool(allowed)
                return
        note_events_seen(process, reference, findings, runs, _MOST_LOGGED)

    @property
    def _budget(self) -> float:
        """What all runs together should cost."""
        budget = _COST_PER_EVENT * self.needed
        return max(_OUTSIDE * budget, _LEAST_OUTSIDE) if isinstance(self.runner.sampler, Simulator) else budget

    def _longest(self, share: float) -> float:
        """What one run may cost. Where the horizon must be kept, that is this share of the budget."""
        if self.fixed:
            return math.inf
        return max(share * self._budget, _LONGEST) if self._leads else _LONGEST

    def _beside(self, runs: int) -> int:
        """The runs of the reference to set beside so many of the sampler's."""
        if self.runner.sampler.exact or self.runs:
            return runs
        return min(runs, max(math.ceil(_OVERRUN * self._budget / max(self._theirs, 1)), _FEWEST_REFERENCES))

    def _find_reference(self) -> Runner | None:
        return self.runner.using(self._other) if self._other else self._fastest_other()

    def _fastest_other(self) -> Runner | None:
        """Of the exact samplers. The user has named none of them, so a fault in one is no concern of this run."""
        costs: dict[Sampler, float] = {}
        for name, kind in registry.registered().items():
            if kind.exact and not (kind.weighted or issubclass(kind, Simulator)) and name != self.runner.sampler.name:
                with suppress(Exception):
                    if registry.refusal(each := kind(), self.process) is None:
                        costs[each] = each.cost(self.process) or math.inf
        return self.runner.using(min(costs, key=costs.__getitem__)) if costs else None

    def _snapped(self, times: list[float]) -> list[float]:
        inexact = [each for each in (self.runner.sampler, self._other) if each and not each.exact]
        return self._on_grid(at_ends_of_steps(times, max(map(_step, inexact))) if inexact else times)

    def _on_grid(self, times: list[float]) -> list[float]:
        is_bound = any(isinstance(each, Simulator) and each.even_saves for each in (self.runner.sampler, self._other))
        return on_even_grid(times) if is_bound else times

    def _piloted(self, process: Process, cost: float) -> tuple[Any, list[float]]:
        """A pilot of the sampler, and the times to compare. It may miss a change, so the reference has a pilot too."""
        grid = self._on_grid(pilot_times(process))
        runs = int(np.clip(MOST_SAVED / len(grid) / self.columns, 8, 2 * FEWEST_RUNS))
        pilots = [self.runner.pilot(process, runs, save_at=grid)]
        theirs = min(runs, math.floor(self._budget / 10 / max(self._theirs or cost, 1)))
        if self._reference and theirs and not pilots[0].weighted and (self._theirs or self.runner.sampler.exact):
            pilots.append(self._reference.pilot(process, theirs, save_at=grid))
        return pilots[0], self._snapped(telling_times(process, pilots))

    def _sized(self, process: Process, own_cost: float) -> tuple[Process, list[float], int, int]:
        """A horizon over which means can be pinned down, its times, the runs needed, and the most afforded."""
        sampler, best = self.runner.sampler, None
        for halvings in range(_MOST_HALVINGS if sampler.weighted and not self.fixed else 1):
            trial = scaled(process, length_of(process) / 2**halvings) if halvings else process
            pilot, times = self._piloted(trial, own_cost)
            errors = errors_to_see(LEADING_SHARE * self.findings.level / len(times) / self.columns)
            spread = max(Sample.of(pilot).spread(), _SD_SPREAD * (not sampler.weighted and self._leads))
            wanted = MARGIN * (2 - self._is_solved) * (errors * spread / self.bias) ** 2
            cost = max(np.nan_to_num(self.runner.cost(pilot), nan=own_cost) + self._theirs / 2**halvings, 1)
            most = max(min(self._budget / cost, 4 * MOST_SAVED / len(times) / self.columns), FEWEST_RUNS)
            excess = wanted / most if not pilot.weighted or _is_steady(pilot) else math.inf
            if best and best[0] < math.inf and excess > 0.7 * best[0]:
                break  # a shorter horizon does not help
            best = excess, trial, times, wanted, most
            if excess <= 1 or (self.runs and excess < math.inf):
                break
        assert best is not None
        excess, process, times, wanted, most = best
        if excess == math.inf:
            self.findings.doubts.append("the weights vary too much over this horizon for a mean to be trusted")
        runs = self.runs or math.ceil(min(wanted + 4 * FEWEST_RUNS, most))
        return process, times, runs, self.runs or math.ceil(_OVERRUN * most)


def _step(sampler: Any) -> float:
    """The option `step` of an inexact sampler, or 0."""
    step = sampler.step if "step" in option_types(type(sampler)) and not sampler.exact else None
    return step if isinstance(step, int | float) and 0 < step < math.inf else 0.0


def _is_steady(result: Any) -> bool:
    """Whether the last weights lie near their mean, and far from overflow."""
    logs = np.nan_to_num(result.to_array()[:, -1, result.columns.index("log_weight")], nan=-np.inf)
    weights = np.exp(logs - logs.max())
    return bool(weights.std() <= _MOST_WEIGHT_SPREAD * weights.mean() and logs.max() < 50)


def _scope(result: Any, agreement: Agreement) -> list[str]:
    notes = ["Time rescaling does not apply to a weighted sampler, so its weighted means are tested."] * result.weighted
    if agreement.tolerance:
        spread = " and in standard deviations" if agreement.tests_variances else "; its spread is not tested"
        notes.append(
            f"An inexact sampler is allowed an error of {percent(agreement.tolerance)} in means{spread}. "
            f"The largest seen in a mean, noise included, is {percent(agreement.largest_error())}."
        )
    return notes
