"""Judging a sampler by its saved states alone, against an exact answer or another sampler."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from pointsim._registry import registry
from pointsim._registry.sampler import Sampler, option_types
from pointsim._reports.text import percent
from pointsim._spec.process import Process
from pointsim._validation.criteria.ensembles import FEWEST_RUNS, Agreement, Sample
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
from pointsim._validation.verdict import LEADING_SHARE

_LONGEST, _COST_PER_EVENT = 5000, 400  # the cost of one run, and of all runs for each event that a replay would need
_MOST_WEIGHT_SPREAD = 2.0  # standard deviation over mean, beyond which a mean's error cannot be trusted
_SAVES, _MOST_HALVINGS = 6, 30
_OVERRUN = 3  # times the budget, spent only where less would give no verdict
_FEWEST_REFERENCES = 25  # runs of an exact sampler, where it costs far more than the inexact one on trial
_FEWEST_STEPS = 20  # in a horizon that was cut short; the first few are out by much of what little has changed
_NUDGE = 1e-9  # puts a save time after the end of a step, however each was rounded


class ByStates(Study):
    """An inexact sampler's error builds up over time, so it gives up runs before any of its horizon."""

    def carry_out(self, other: Sampler | None, leads: bool) -> Any:
        """`other` is the sampler asked for, if any. `leads` says that these tests set the bias that can be seen."""
        findings, runner, is_first = self.findings, self.runner, not self.findings.outcomes
        process, _ = runner.fitted(findings.process, self._longest(1 / FEWEST_RUNS), 1000)
        times = save_times(process, _SAVES)[1:]
        solved = bool(times and not other and exact_moments(self.process, times))
        reference = None if solved else self._reference(other)
        if not (times and (solved or reference)):
            findings.doubts.append(
                "no exact answer is known, and no other exact sampler runs this process"
                if times
                else "the runs have no length"
            )
            return runner.pilot(process, 1)
        longest = self._longest(_OVERRUN / _FEWEST_REFERENCES)
        process, cost = reference.fitted(process, longest, 1000) if reference else (process, 0.0)
        if not runner.sampler.exact and process.until != self.process.until:
            findings.doubts.append("an inexact sampler's error builds up, and the whole horizon costs too much to test")
            if length_of(process) < _FEWEST_STEPS * _step(runner.sampler):
                findings.process = process
                return runner.pilot(process, 1)
        process, runs, most = self._sized(process, cost, reference is not None)
        first, saves = 0 if is_first else REFERENCES // 4, _saves(process, [runner, *filter(None, [reference])])
        while True:
            result = runner.run(process, runs, save_at=saves, first_run=first)
            if runs < FEWEST_RUNS:
                findings.doubts.append(f"means are only compared over {FEWEST_RUNS} runs or more")
                break
            theirs = reference and reference.run(process, self._beside(runs, cost), save_at=saves, first_run=REFERENCES)
            allowed = 0.0 if result.exact and (theirs is None or theirs.exact) else self.tolerance
            truth = Sample.of(theirs) if theirs else exact_moments(self.process, saves[1:])
            assert truth is not None
            agreement = Agreement(Sample.of(result), truth, allowed)
            short = (agreement.detectable(LEADING_SHARE * findings.level) - allowed) / self.bias
            if leads and 1 < short < math.inf and runs < most:  # the pilot understated the spread
                runs = min(math.ceil(MARGIN * runs * short**2), most)
                continue
            findings.add_means(agreement, leads=leads)
            findings.notes += _scope(result, agreement)
            break
        events = int(result.runs["events"].sum())
        if is_first:
            findings.process, findings.events = process, events
        elif process.until != findings.process.until:
            findings.notes.append(f"Saved states are compared only up to t = {process.until:g}. Pass until= to choose.")
        if not (events or (runner.sampler.continuous and np.ptp(result.to_array(), axis=1).any())):
            findings.doubts.append("no event happened")
        return result

    @property
    def _budget(self) -> float:
        """What all runs together should cost."""
        return _COST_PER_EVENT * self.needed

    def _longest(self, share: float) -> float:
        """What one run may cost. Where the horizon must be kept, that is this share of the budget."""
        if self.fixed:
            return math.inf
        return _LONGEST if self.runner.sampler.exact else max(share * self._budget, _LONGEST)

    def _beside(self, runs: int, cost: float) -> int:
        """The runs of the reference, at that cost each, to set beside so many of the sampler's."""
        if self.runner.sampler.exact or self.runs:
            return runs
        return min(runs, max(math.ceil(_OVERRUN * self._budget / max(cost, 1)), _FEWEST_REFERENCES))

    def _reference(self, asked: Sampler | None) -> Runner | None:
        found = asked or self._fastest_other()
        return Runner(found, self.runner.seed, self.meter, self.runner.options) if found else None

    def _fastest_other(self) -> Sampler | None:
        """Of the exact samplers. The user has named none of them, so a fault in one is no concern of this run."""
        costs: dict[Sampler, float] = {}
        for name, kind in registry.registered().items():
            if kind.exact and not kind.weighted and name != self.runner.sampler.name:
                with suppress(Exception):
                    if registry.refusal(each := kind(), self.process) is None:
                        costs[each] = each.cost(self.process) or math.inf
        return min(costs, key=costs.__getitem__, default=None)

    def _sized(self, process: Process, theirs: float, is_compared: bool) -> tuple[Process, int, int]:
        """A horizon over which means can be pinned down, the runs that should take, and the most to be afforded."""
        errors = errors_to_see(LEADING_SHARE * self.findings.level / _SAVES / self.columns)
        best: tuple[float, Process, float, float] | None = None
        for halvings in range(_MOST_HALVINGS if self.runner.sampler.exact and not self.fixed else 1):
            trial = scaled(process, length_of(process) / 2**halvings) if halvings else process
            pilot = self.runner.pilot(trial, 2 * FEWEST_RUNS, save_at=save_times(trial, _SAVES))
            wanted = MARGIN * (1 + is_compared) * (errors * Sample.of(pilot).spread() / self.bias) ** 2
            cost = max(self.runner.cost(pilot) + theirs / 2**halvings, 1)
            most = max(min(self._budget / cost, 4 * MOST_SAVED / _SAVES / self.columns), FEWEST_RUNS)
            excess = wanted / most if not pilot.weighted or _is_steady(pilot) else math.inf
            if best and best[0] < math.inf and excess > 0.7 * best[0]:
                break  # a shorter horizon does not help
            best = excess, trial, wanted, most
            if excess <= 1 or (self.runs and excess < math.inf):
                break
        assert best is not None
        excess, process, wanted, most = best
        if excess == math.inf:
            self.findings.doubts.append("the weights vary too much over this horizon for a mean to be trusted")
        runs = self.runs or math.ceil(min(wanted + 4 * FEWEST_RUNS, most))
        return process, runs, self.runs or math.ceil(_OVERRUN * most)


def _step(sampler: Any) -> float:
    """The option `step` of an inexact sampler, or 0."""
    step = sampler.step if "step" in option_types(type(sampler)) and not sampler.exact else None
    return step if isinstance(step, int | float) and 0 < step < math.inf else 0.0


def _saves(process: Process, runners: list[Runner]) -> list[float]:
    """Even times, moved to the ends of steps: a save inside a step shows its start, and that lag is no bias."""
    times = save_times(process, _SAVES)
    if all(each.sampler.exact for each in runners):
        return times
    elapsed = np.array(times[1:-1]) - process.start
    if step := max(_step(each.sampler) for each in runners):
        elapsed = step * np.rint(elapsed / step)
    inner = np.unique(process.start + elapsed * (1 + _NUDGE))
    return [times[0], *inner[(inner > times[0]) & (inner < times[-1])].tolist(), times[-1]]


def _is_steady(result: Any) -> bool:
    """Whether the last weights lie near their mean, and far from overflow."""
    logs = np.nan_to_num(result.to_array()[:, -1, result.columns.index("log_weight")], nan=-np.inf)
    weights = np.exp(logs - logs.max())
    return bool(weights.std() <= _MOST_WEIGHT_SPREAD * weights.mean() and logs.max() < 50)


def _scope(result: Any, agreement: Agreement) -> list[str]:
    notes = ["Time rescaling does not apply to a weighted sampler, so its weighted means are tested."] * result.weighted
    if agreement.tolerance:
        spread = (
            ", and twice that in standard deviations" if agreement.tests_variances else "; its spread is not tested"
        )
        notes.append(
            f"An inexact sampler is allowed an error of {percent(agreement.tolerance)} in means{spread}. "
            f"The largest seen in a mean, noise included, is {percent(agreement.largest_error())}."
        )
    return notes
