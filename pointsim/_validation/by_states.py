"""Judging a sampler by its saved states alone, against an exact answer or another sampler."""

import math
from typing import Any

import numpy as np

from pointsim._runtime import registry
from pointsim._spec.process import Process
from pointsim._validation.ensembles import FEWEST_RUNS, Agreement, Sample
from pointsim._validation.exact import exact_moments
from pointsim._validation.report import percent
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
from pointsim._validation.statistics import errors_to_see
from pointsim._validation.verdict import LEADING_SHARE

_LONGEST, _COST_PER_EVENT = 5000, 400  # the cost of one run, and of all runs for each event that a replay would need
_MOST_WEIGHT_SPREAD = 2.0  # standard deviation over mean, beyond which a mean's error cannot be trusted
_SAVES, _MOST_HALVINGS = 6, 30


class ByStates(Study):
    def carry_out(self, other: Any, leads: bool) -> Any:
        """`other` is the sampler asked for, if any. `leads` says that these tests set the bias that can be seen."""
        findings, runner, longest = self.findings, self.runner, math.inf if self.fixed else _LONGEST
        process, _ = runner.fitted(findings.process, longest, 1000)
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
        process, cost = reference.fitted(process, longest, 1000) if reference else (process, 0.0)
        process, runs, most = self._sized(process, cost, reference is not None)
        first, saves = REFERENCES // 4 if findings.outcomes else 0, save_times(process, _SAVES)
        while True:
            result = runner.run(process, runs, save_at=saves, first_run=first)
            if runs < FEWEST_RUNS:
                findings.doubts.append(f"means are only compared over {FEWEST_RUNS} runs or more")
                break
            theirs = reference and reference.run(process, runs, save_at=saves, first_run=REFERENCES)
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
        if not first:
            findings.process, findings.events = process, int(result.runs["events"].sum())
        if not findings.events:
            findings.doubts.append("no event happened")
        return result

    def _reference(self, found: Any) -> Runner | None:
        """The sampler asked for, or else any other exact one."""
        name = self.runner.sampler.name
        if found is None:
            kinds = [kind for kind in registry.registered().values() if kind.exact and not kind.weighted]
            able = [each for kind in kinds if registry.refusal(each := kind(), self.process) is None]
            others = [each for each in ([registry.choose(self.process), *able] if able else []) if each.name != name]
            found = others[0] if others else None
        return found and Runner(found, self.runner.seed, self.meter, self.runner.options)

    def _sized(self, process: Process, theirs: float, is_compared: bool) -> tuple[Process, int, int]:
        """A horizon over which means can be pinned down, the runs that should take, and the most to be afforded."""
        errors = errors_to_see(LEADING_SHARE * self.findings.level / _SAVES / self.columns)
        best: tuple[float, Process, float, float] | None = None
        for halvings in range(1 if self.fixed else _MOST_HALVINGS):
            trial = scaled(process, length_of(process) / 2**halvings) if halvings else process
            pilot = self.runner.pilot(trial, 2 * FEWEST_RUNS, save_at=save_times(trial, _SAVES))
            wanted = MARGIN * (1 + is_compared) * (errors * Sample.of(pilot).spread() / self.bias) ** 2
            cost = max(self.runner.cost(pilot) + theirs / 2**halvings, 1)
            most = max(min(_COST_PER_EVENT * self.needed / cost, 4 * MOST_SAVED / _SAVES / self.columns), FEWEST_RUNS)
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
        return process, runs, self.runs or math.ceil(3 * most)


def _is_steady(result: Any) -> bool:
    """Whether the last weights lie near their mean, and far from overflow."""
    logs = np.nan_to_num(result.to_array()[:, -1, result.columns.index("log_weight")], nan=-np.inf)
    weights = np.exp(logs - logs.max())
    return bool(weights.std() <= _MOST_WEIGHT_SPREAD * weights.mean() and logs.max() < 50)


def _scope(result: Any, agreement: Agreement) -> list[str]:
    notes = ["Time rescaling does not apply to a weighted sampler, so its weighted means are tested."] * result.weighted
    if agreement.tolerance:
        notes.append(
            f"An inexact sampler is allowed an error of {percent(agreement.tolerance)} in means, and twice that in "
            f"standard deviations. The largest seen in a mean, noise included, is {percent(agreement.largest_error())}."
        )
    return notes
