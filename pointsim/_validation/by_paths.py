"""Judging a sampler by its event logs, replayed."""

import math
from typing import Any

import numpy as np

from pointsim._reference.initial_individuals import needs_snapshots
from pointsim._reference.log import from_result
from pointsim._reference.memories import decaying_terms, reach
from pointsim._reference.meter import Contradiction, Unfollowable
from pointsim._reference.replay import replay
from pointsim._reference.state_layout import Cells
from pointsim._results.result import Result
from pointsim._spec.process import Process
from pointsim._spec.tree import Ref, refs
from pointsim._validation.criteria.ensembles import FEWEST_RUNS, Agreement, Sample, against_law
from pointsim._validation.criteria.rescaling import Rescaling
from pointsim._validation.exact.moments import exact_moments, master_equation
from pointsim._validation.sizing import (
    MARGIN,
    MOST_RUNS,
    MOST_SAVED,
    Study,
    length_of,
    save_times,
    scaled,
)

_LONGEST_SOLVED, _LONGEST_REMEMBERED = 2500, 64  # events in a run, where flows are solved or histories summed
_WORK_PER_EVENT, _LEAST_WORK = 8e4, 2e9  # what the evaluator may spend
_TRIAL_EVENTS = 400
_PAIRS_PER_EVENT, _LEAST_PAIRS = 16, 2e5


class ByPaths(Study):
    def carry_out(self) -> tuple[Any, bool]:
        """The result that was tested, if any, and whether the replay could account for all of it."""
        process, cost = self.runner.fitted(self.process, self._longest(), self.needed / 12)
        try:
            return self._tested(process, cost) if self.runner.exact else (None, False)
        except Unfollowable as error:
            self.findings.notes.append(f"The runs were not replayed: {error}.")
            return None, False
        finally:
            self.meter.most = math.inf

    def _longest(self) -> float:
        structure, most = self.process._structure, MARGIN * self.needed
        summed = [each for each in structure.memories.values() if decaying_terms(each, self.process) is None]
        if (length := length_of(self.process)) and any(
            reach(each, self.process, length) > length / 20 for each in summed
        ):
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

    def _tested(self, process: Process, cost: float) -> tuple[Any, bool]:
        findings, wanted, budget = self.findings, MARGIN * self.needed, max(_WORK_PER_EVENT * self.needed, _LEAST_WORK)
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
            rescaling = self._rescaled(result, process, _LEAST_PAIRS)
        except Contradiction as error:
            findings.events = int(result.runs["events"].sum())
            findings.add_contradiction(error)
            return result, True
        findings.add_paths(rescaling, rng)
        if len(result.runs) >= FEWEST_RUNS and len(result.save_at) > 1:
            times = list(result.save_at)[1:]
            moments, law = exact_moments(self.process, times), master_equation(self.process, times)
            if moments:
                findings.add_means(Agreement(sample := Sample.of(result), moments))
                findings.outcomes += against_law(sample, law, rng) if law else []
        structure = process._structure
        saved = [*(Ref("state", name) for name in structure.quantities), *structure.outputs.values()]
        return result, not (findings.untimed or rescaling.path.unknowns.cause(*saved))

    def _sample(self, process: Process, cost: float, wanted: float) -> Any:
        """Logged runs, with more added if the pilot overstated their size."""
        initial_individuals = float(len(process._population_table or ()))
        population = process._structure.population
        initial_individuals += (
            sum(process._values.number(each.count, "count") for each in population.recipes) if population else 0
        )
        most = max(int(min(MOST_RUNS, MOST_SAVED / self.columns / 2, MOST_SAVED / (initial_individuals or 1))), 1)
        runs = self.runs or (min(math.ceil(wanted / cost - 0.1) or 1, most) if cost else min(most, 1000))
        # Solved flows restart from each saved state, which keeps the replay of an unstable one close.
        saves = min(cost / 2, 201) if Cells(process).solved else min(cost / 8, 11)
        saves = int(max(min(saves, MOST_SAVED / self.columns / runs), 3))
        options = {"save_at": save_times(process, saves), **self._logged()}
        result = self.runner.run(process, runs, **options)
        while self.runs is None and 0 < (events := result.runs["events"].sum()) < 0.82 * wanted and runs < most:
            more = min(math.ceil(runs * (wanted / events - 1)), most - runs, 4 * runs)
            result, runs = (
                Result._joined([result, self.runner.run(process, more, first_run=runs, **options)]),
                runs + more,
            )
        return result
