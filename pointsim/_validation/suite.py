"""`validate`: run a sampler, and judge it by every test that applies."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pointsim._runtime import registry
from pointsim._runtime.job import settle, whole
from pointsim._runtime.result import Result
from pointsim._spec.process import Process
from pointsim._spec.tree import refs
from pointsim._validation.cells import Cells
from pointsim._validation.ensembles import FEWEST_RUNS, Agreement, Sample, against_law
from pointsim._validation.exact import Moments, exact_moments, master_equation
from pointsim._validation.founders import needs_snapshots
from pointsim._validation.log import from_result
from pointsim._validation.memories import decaying_terms
from pointsim._validation.meter import Contradiction, Meter, Unfollowable
from pointsim._validation.replay import replay
from pointsim._validation.report import Validation, percent
from pointsim._validation.rescaling import Rescaling
from pointsim._validation.sizing import MOST_RUNS, REFERENCES, Runner, length_of, save_times, scaled
from pointsim._validation.statistics import errors_to_see
from pointsim._validation.verdict import LEADING_SHARE, Findings, events_to_see, fraction

_MARGIN = 1.4  # events simulated, over those needed
_LONGEST_SOLVED, _LONGEST_REMEMBERED = 2500, 200  # events in a run, where flows are solved or histories summed
_WORK_PER_EVENT, _LEAST_WORK = 8e4, 2e9  # what the evaluator may spend
_TRIAL_EVENTS = 400
_PAIRS_PER_EVENT = 16
_MOST_SAVED = 5e6  # numbers
_LONGEST_UNLOGGED, _UNLOGGED_PER_EVENT = 5000, 200  # the cost of one run whose states alone are tested, and of all
_MOST_WEIGHT_SPREAD = 2.0  # standard deviation over mean, beyond which a mean's error cannot be trusted


def validate(
    process: Process,
    *,
    sampler: Any = "auto",
    seed: int | None = None,
    runs: int | None = None,
    until: float | None = None,
    start: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    level: float = 0.001,
    bias: float = 0.02,
    tolerance: float = 0.05,
    against: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    timeout: float | None = None,
) -> Validation:
    """Test whether a sampler simulates a process rightly.

    A right sampler fails with a chance of at most `level`. Unless `runs` and `until` say otherwise, the sample is
    sized so that an error of `bias` in every rate is caught; with less, the verdict is "inconclusive". A sampler that
    calls itself inexact may have means that are out by `tolerance`. `against` names a sampler to compare it with.
    """
    level, bias = fraction(level, "level"), fraction(bias, "bias")
    tolerance, runs = fraction(tolerance, "tolerance", zero=True), None if runs is None else whole(runs, "runs", 1)
    given = settle(
        process, sampler=sampler, seed=seed, until=until, start=start, parameters=parameters, initial=initial
    )
    process, other = given.process, None if against is None else settle(given.process, sampler=against).sampler
    runner = Runner(given.sampler, given.seed, Meter(timeout), {"workers": workers, "progress": progress})
    findings = Findings(process, level)
    study = _Study(runner, other, findings, _Wishes(bias, tolerance, runs, until is not None))
    result = study.carry_out()
    findings.add_plugins(result)
    if (end := findings.process.until) != process.until:
        findings.notes.insert(0, f"Runs end at t = {end:g}, not {process.until:g}, {study.why}. Pass until= to choose.")
    fields = findings.judged(bias + study.allowed, "More runs or a longer horizon would tell.")
    return Validation(**fields, sampler=result.sampler, seed=result.seed, runs=len(result.runs))


class _Wishes(NamedTuple):
    bias: float
    tolerance: float
    runs: int | None
    fixed: bool  # whether the horizon was given


class _Study:
    def __init__(self, runner: Runner, other: Any, findings: Findings, wishes: _Wishes) -> None:
        self.runner, self.other, self.findings, self.meter = runner, other, findings, runner.meter
        self.process = process = findings.process
        self.bias, self.tolerance, self.runs, self.fixed = wishes
        self.needed = events_to_see(self.bias, findings.level)
        self.columns = 1 + sum(each.size for each in process._values.initial.values()) + len(process._structure.outputs)
        self.allowed, self.why = 0.0, "to keep the sample small"

    def carry_out(self) -> Any:
        if self.runner.exact:
            process, cost = self.runner.fitted(self.process, self._longest(), self.needed / 12)
        if not self.runner.exact:
            return self._by_states()
        try:
            result, complete = self._by_paths(process, cost)
        except Unfollowable as error:
            self.findings.notes.append(f"The runs were not replayed: {error}.")
            complete = False
        finally:
            self.meter.most = math.inf
        if self.other or not complete:
            leading = self.findings.leading, self.findings.detectable, self.findings.measure
            compared = self._by_states()
            if not complete:
                return compared
            self.findings.leading, self.findings.detectable, self.findings.measure = leading
        return result

    def _longest(self) -> float:
        structure, most = self.process._structure, _MARGIN * self.needed
        if any(decaying_terms(each, self.process) is None for each in structure.memories.values()):
            most = min(most, _LONGEST_REMEMBERED)
        return math.inf if self.fixed else min(most, _LONGEST_SOLVED) if Cells(self.process).solved else most

    def _logged(self) -> dict[str, Any]:
        snapshots = needs_snapshots(self.process._structure.population)
        return {"log_events": True, "keep_population": "all", "snapshots": snapshots}

    def _rescaled(self, result: Any, process: Process, least_pairs: float) -> Rescaling:
        path = replay(process, from_result(result, process), self.meter)
        pairs = max(least_pairs, _PAIRS_PER_EVENT * path.log.size)
        return Rescaling(path, np.random.default_rng([result.seed, 1]), pairs)

    def _affordable(self, process: Process, cost: float, budget: float) -> float:
        """How many events the evaluator can replay, from a small trial where one event can touch much."""
        structure = process._structure
        members = sum(map(process._values.size, structure.events))
        shared = {"state", "alive", "other"} if structure.population else set()
        read = {ref.kind for event in structure.events.values() for ref in refs(event.intensity)}
        if not (cost and (structure.memories or members > 50 or read & shared)):
            return math.inf
        trial = scaled(process, length_of(process) * _TRIAL_EVENTS / cost) if cost > _TRIAL_EVENTS else process
        result = self.runner.pilot(trial, min(math.ceil(_TRIAL_EVENTS / cost), 10_000), **self._logged())
        before, self.meter.most = self.meter.spent, self.meter.spent + budget
        events = len(self._rescaled(result, trial, 0).rows)
        return budget * max(events, _TRIAL_EVENTS) / max(self.meter.spent - before, 1)

    def _by_paths(self, process: Process, cost: float) -> tuple[Any, bool]:
        """The result that was tested, and whether the intensity of every event could be."""
        findings, wanted, budget = self.findings, _MARGIN * self.needed, max(_WORK_PER_EVENT * self.needed, _LEAST_WORK)
        if self.runs is None:
            try:
                affordable = self._affordable(process, cost, budget)
            except Contradiction:
                affordable = math.inf  # the sample proper will show it
            if affordable < wanted:
                wanted = affordable
                findings.notes.append(
                    "The sample is cut down, since this model is slow to replay. Pass runs= to choose."
                )
            longest = wanted if process.until == self.process.until else wanted / 2  # two runs, if they are cut anyway
            if longest < cost / 1.5 and not self.fixed:
                process, cost = scaled(process, length_of(process) * longest / cost), longest
            self.meter.most = self.meter.spent + 5 * budget
        findings.process, result = process, self._sample(process, cost, wanted)
        rng = np.random.default_rng([result.seed, 2])
        try:
            rescaling = self._rescaled(result, process, 2e5)
        except Contradiction as error:
            findings.events = int(result.runs["events"].sum())
            findings.add_contradiction(error)
            return result, True
        findings.add_paths(rescaling, rng)
        if len(result.runs) >= FEWEST_RUNS and len(result.save_at) > 1:
            times = list(result.save_at)[1:]
            moments, law = exact_moments(self.process, times), master_equation(self.process, times)
            if moments:
                self._add(Agreement(sample := Sample.of(result), moments))
                findings.outcomes += against_law(sample, law, rng) if law else []
        return result, not rescaling.skipped

    def _sample(self, process: Process, cost: float, wanted: float) -> Any:
        """Logged runs, with more added if the pilot overstated their size."""
        founders = process._roster is not None and len(process._roster)
        population = process._structure.population
        founders += sum(process._values.number(each.count, "count") for each in population.recipes) if population else 0
        most = max(int(min(MOST_RUNS, _MOST_SAVED / self.columns / 2, _MOST_SAVED / (founders or 1))), 1)
        runs = self.runs or (min(math.ceil(wanted / cost - 0.1) or 1, most) if cost else min(most, 1000))
        saves = int(np.clip(min(cost / 8, _MOST_SAVED / self.columns / runs), 3, 11))
        options = {"save_at": save_times(process, saves), **self._logged()}
        result = self.runner.run(process, runs, **options)
        while self.runs is None and 0 < (events := result.runs["events"].sum()) < 0.82 * wanted and runs < most:
            more = min(math.ceil(runs * (wanted / events - 1)), most - runs, 4 * runs)
            result, runs = (
                Result._joined([result, self.runner.run(process, more, first_run=runs, **options)]),
                runs + more,
            )
        return result

    def _add(self, agreement: Agreement) -> None:
        self.findings.outcomes += agreement.outcomes
        self.findings.means.append(agreement.table())

    def _reference(self) -> Runner | None:
        """The sampler asked for, or else any other exact one."""
        found, name = self.other, self.runner.sampler.name
        if found is None:
            kinds = [kind for kind in registry.registered().values() if kind.exact and not kind.weighted]
            able = [each for kind in kinds if registry.refusal(each := kind(), self.process) is None]
            others = [each for each in ([registry.choose(self.process), *able] if able else []) if each.name != name]
            found = others[0] if others else None
        return found and Runner(found, self.runner.seed, self.meter, self.runner.options)

    def _steady(self, process: Process) -> tuple[Process, Any]:
        """A pilot, over a horizon in which any weights stay near their mean."""
        for _ in range(30):
            pilot = self.runner.pilot(process, 2 * FEWEST_RUNS, save_at=save_times(process, 6))
            if not pilot.weighted:
                break
            logs = pilot.to_array()[:, -1, list(pilot.columns).index("log_weight")]
            weights = np.nan_to_num(np.exp(logs - np.nanmax(logs, initial=-1e300)))
            if weights.std() <= _MOST_WEIGHT_SPREAD * weights.mean() and not np.nanmax(logs, initial=0) > 100:
                break
            if self.fixed:
                self.findings.doubts.append("the weights vary too much over this horizon for a mean to be trusted")
                break
            process, self.why = scaled(process, length_of(process) / 2), "since the weights vary too much beyond that"
        return process, pilot

    def _by_states(self) -> Any:
        """Test the saved states alone, against an exact answer or another sampler."""
        findings, runner, longest = self.findings, self.runner, math.inf if self.fixed else _LONGEST_UNLOGGED
        process, cost = runner.fitted(findings.process, longest, 1000)
        process, pilot = self._steady(process)
        if len(pilot.save_at) < 2:
            findings.doubts.append("the runs have no length")
            return pilot
        truth: Moments | Sample | None = None if self.other else exact_moments(self.process, list(pilot.save_at)[1:])
        reference = None if truth else self._reference()
        if reference:
            process, theirs = reference.fitted(process, longest, 1000)
            cost += theirs
        elif not truth:
            findings.doubts.append("no exact answer is known, and no other exact sampler runs this process")
            return pilot
        saves = save_times(process, 6)
        errors = errors_to_see(LEADING_SHARE * findings.level / len(saves) / self.columns)
        wanted = _MARGIN * (1 + bool(reference)) * (errors * Sample.of(pilot).spread() / self.bias) ** 2
        most = min(_UNLOGGED_PER_EVENT * self.needed / max(cost, 1), 4 * _MOST_SAVED / len(saves) / self.columns)
        runs = self.runs or max(math.ceil(min(wanted + 4 * FEWEST_RUNS, most)), FEWEST_RUNS)
        result = runner.run(process, runs, save_at=saves, first_run=REFERENCES // 4 if findings.outcomes else 0)
        if not findings.outcomes:
            findings.process, findings.events = process, int(result.runs["events"].sum())
        if runs < FEWEST_RUNS:
            findings.doubts.append(f"means are only compared over {FEWEST_RUNS} runs or more")
            return result
        other = reference.run(process, runs, save_at=saves, first_run=REFERENCES) if reference else None
        if not (result.exact and (other is None or other.exact)):
            self.allowed = self.tolerance
        agreement = Agreement(Sample.of(result), truth or Sample.of(other), self.allowed)
        if agreement.outcomes:
            findings.leading, findings.detectable, findings.measure = (
                len(findings.outcomes),
                agreement.detectable,
                "the means",
            )
        self._add(agreement)
        findings.notes += _scope(result, agreement)
        return result


def _scope(result: Any, agreement: Agreement) -> list[str]:
    notes = ["Time rescaling does not apply to a weighted sampler, so its weighted means are tested."] * result.weighted
    if agreement.tolerance:
        notes.append(
            f"An inexact sampler is allowed an error of {percent(agreement.tolerance)} in means, and twice that in "
            f"standard deviations. The largest seen in a mean, noise included, is {percent(agreement.largest_error())}."
        )
    return notes
