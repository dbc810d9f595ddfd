"""Judging a sampler by its event logs, replayed."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from pointsim._errors import PointsimError, PointsimWarning, TimedOut, Unsupported
from pointsim._reference.initial_individuals import needs_snapshots
from pointsim._reference.log import Log, from_result
from pointsim._reference.memories import decaying_terms, reach
from pointsim._reference.meter import Contradiction, Unfollowable
from pointsim._reference.replay import replay
from pointsim._reference.state_layout import Cells
from pointsim._results.result import Result
from pointsim._spec.process import Process
from pointsim._spec.tree import Ref, refs, walk
from pointsim._validation.criteria.ensembles import FEWEST_RUNS, Agreement, Sample, against_law
from pointsim._validation.criteria.rescaling import Rescaling
from pointsim._validation.exact.moments import exact_moments, master_equation
from pointsim._validation.power import MOST_SCALINGS, RARE, listed, next_scales
from pointsim._validation.sizing import (
    MARGIN,
    MOST_RUNS,
    MOST_SAVED,
    SCALED,
    Study,
    length_of,
    save_times,
    scaled,
)
from pointsim._validation.stretches import Stretches
from pointsim._validation.variants import with_scaled_rates, with_zeros_raised

_LONGEST_SOLVED, _LONGEST_REMEMBERED = 2500, 64  # events in a run, where flows are solved or histories summed
_SMALL_FLOWS, _SHORTEST_SOLVED = 60, 24  # parts of the flows' expressions, beyond which runs are shorter, down to this
_FEW_TYPES, _MOST_TYPES = 8, 100  # of event. A model with more may spend more, in proportion
_EACH_BALANCED, _BALANCINGS = 60, 2  # events of each type where all rates are made alike, and pilots to make them so
_WORK_PER_EVENT, _LEAST_WORK = 8e4, 2e9  # what the evaluator may spend
_TRIAL_EVENTS = 400
_PAIRS_PER_EVENT, _LEAST_PAIRS = 16, 2e5
_VISIBLE, _MOST_GROWTH = 20, 4  # expected events of a type that the sample grows for, by at most that factor
_WOKEN = SCALED + 5 * 10**7  # the first run of those samples
_SCALED_SHARE = 0.25  # the size of a sample with rates scaled, beside the main one


class ByPaths(Study):
    def carry_out(self) -> tuple[Any, bool]:
        """The result that was tested, if any, and whether the replay could account for all of it."""
        process, cost = self.runner.fitted(self.process, self._longest(), self.needed / 12)
        self._replays = 0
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
        if parts := len(set(walk(*Cells(self.process).solved.values()))):  # runs are solved side by side, steps in turn
            most = min(most, max(_LONGEST_SOLVED * min(_SMALL_FLOWS / parts, 1) ** 2, _SHORTEST_SOLVED))
        return math.inf if self.fixed else most

    def _logged(self) -> dict[str, Any]:
        snapshots = needs_snapshots(self.process._structure.population)
        return {"log_events": True, "keep_population": "all", "snapshots": snapshots}

    def _rescaled(self, process: Process, log: Log, least_pairs: float = _LEAST_PAIRS) -> Rescaling:
        self._replays += 1
        rng = np.random.default_rng([self.runner.seed, 1, self._replays])
        return Rescaling(replay(process, log, self.meter), rng, max(least_pairs, _PAIRS_PER_EVENT * log.size))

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
        try:
            events = len(self._rescaled(trial, from_result(result, trial), 0).rows)
        except Contradiction:
            return math.inf  # the sample proper will show it
        return budget * max(events, _TRIAL_EVENTS) / max(self.meter.spent - before, 1)

    def _least_work(self) -> float:
        return _LEAST_WORK * max(min(len(self.process._structure.events), _MOST_TYPES) / _FEW_TYPES, 1)

    def _sized(self, process: Process, cost: float) -> tuple[Process, float, float]:
        """The horizon to replay from the start, its events a run, and the events of the whole sample."""
        wanted, budget = MARGIN * self.needed, max(_WORK_PER_EVENT * self.needed, self._least_work())
        if self.runs is not None:
            return process, cost, min(wanted, max(self.runs * cost, 1))
        self._most_events = self._affordable(process, cost, budget)
        if self._most_events < wanted:
            wanted = self._most_events
            self.findings.notes.append(
                "The sample is cut down, since this model is slow to replay. Pass runs= to choose."
            )
        longest = wanted if process.until == self.process.until else wanted / 6  # the stretches hold the most
        if longest < cost / 1.5 and not self.fixed:
            process, cost = scaled(process, length_of(process) * longest / cost), longest
        self.meter.most = self.meter.spent + 8 * budget
        return process, cost, wanted

    def _tested(self, process: Process, cost: float) -> tuple[Any, bool]:
        findings, (process, cost, wanted) = self.findings, self._sized(process, cost)
        rng = np.random.default_rng([self.runner.seed, 2])
        later = self._stretches(self.process, process, cost, 0.7 * wanted)
        result = self._sample(process, cost, max(wanted - (later.events if later else 0), wanted / 3), 0, self.runs)
        try:
            logs = [self._rescaled(process, from_result(result, process))]
            logs += [self._rescaled(*each, _LEAST_PAIRS / len(later.logs)) for each in later.logs] if later else []
            logs += self._more_runs(logs, process, cost, len(result.runs))
            findings.add_paths(logs, rng)
            self._report_cover(later)
            self._raise_rare_rates(logs, process, wanted, rng)
        except Contradiction as error:
            findings.events = findings.events or int(result.runs["events"].sum())
            findings.add_contradiction(error)
            return result, True
        if len(result.runs) >= FEWEST_RUNS and len(result.save_at) > 1:
            times = list(result.save_at)[1:]
            moments, law = exact_moments(self.process, times), master_equation(self.process, times)
            if moments:
                findings.add_means(Agreement(sample := Sample.of(result), moments))
                findings.outcomes += against_law(sample, law, rng) if law else []
        structure = process._structure
        saved = [*(Ref("state", name) for name in structure.quantities), *structure.outputs.values()]
        return result, not (findings.untimed or logs[0].path.unknowns.cause(*saved))

    def _stretches(self, whole: Process, opening: Process, cost: float, wanted: float) -> Stretches | None:
        if opening.until == whole.until:
            return None
        later = Stretches(whole, self.runner, opening, cost, wanted, self._longest())
        try:
            later.gather(self._sample)
        except Unsupported as error:
            self.findings.notes.append(f"The sampler cannot be started from a later state: {error}".rstrip(".") + ".")
        return later

    def _report_cover(self, later: Stretches | None) -> None:
        if later is None:
            return
        if later.logs:
            self.findings.notes.insert(0, later.note())
        self.findings.cover(later.reached)

    def _more_runs(self, logs: Sequence[Rescaling], process: Process, cost: float, runs: int) -> list[Rescaling]:
        """Enough to see the rare events at their own rates, as far as that is within reach."""
        if self.runs is not None:
            return []
        events = sum(len(each.rows) for each in logs)
        room = min((_MOST_GROWTH - 1) * events, self._most_events - events)
        expected, opening = _expected(logs), _expected(logs[:1])
        lacking = [(_VISIBLE - expected[name]) / own * len(logs[0].rows) for name, own in opening.items() if own > 0]
        if (wanted := max((each for each in lacking if each <= room), default=0)) <= 0:
            return []
        result = self._sample(process, cost, wanted, runs)
        self.findings.more_runs = len(result.runs)
        return [self._rescaled(process, from_result(result, process))]

    def _raise_rare_rates(
        self, logs: Sequence[Rescaling], opening: Process, wanted: float, rng: np.random.Generator
    ) -> None:
        """Judge the model again with the rates of its rare events scaled up, which may enable others in turn."""
        expected, scales = _expected(logs), dict[str, float]()
        total = sum(expected.values())
        if self.runs is not None or total < self.needed / 2 or self.findings.has_failed():
            return
        enough = RARE * min(total / 1e5, 1)
        rare, early = {name for name, each in expected.items() if each < enough}, _expected(logs[:1])
        dormant = {name for name in rare if not expected[name]} - self.findings.impossible(_seen(logs))
        if dormant and self._wake(dormant, rare, opening, rng):
            return
        is_late = any(early[name] <= expected[name] / 20 for name in rare)
        expected = {name: each * _SCALED_SHARE for name, each in expected.items()}
        for turn in range(MOST_SCALINGS):
            if (
                raised := next_scales(scales, {name: expected[name] for name in rare}, enough, _SCALED_SHARE * total)
            ) == scales:
                return
            scales = raised
            try:
                size, first = _SCALED_SHARE * wanted, SCALED + turn * 10**7
                found = self._with_scaled_rates(self.process, scales, opening, size, is_late, first)
            except (TimedOut, Contradiction):
                raise
            except PointsimError as error:
                self.findings.notes.append(
                    f"The rates of rare events could not be scaled up: {error}".rstrip(".") + "."
                )
                return
            self.findings.add_further(found, rng, "rare rates scaled", scales)
            expected = _expected(found)
            rare = {name for name in rare if expected[name] < enough / 2}

    def _wake(self, dormant: set[str], rare: set[str], opening: Process, rng: np.random.Generator) -> bool:
        """No factor helps a rate that is always 0. Start where it is not, with every rare rate as high as the highest.

        Gives whether that could be done.
        """
        if with_zeros_raised(self.process, dormant) is None or (woken := with_zeros_raised(self.process, rare)) is None:
            return False
        scales, wanted = dict.fromkeys(sorted(rare), 1.0), _EACH_BALANCED * max(len(self.process._structure.events), 10)
        try:
            for turn in range(_BALANCINGS):
                pilot = self._with_scaled_rates(woken, scales, opening, _TRIAL_EVENTS, False, _WOKEN + turn * 10**7)
                if not all((expected := _expected(pilot))[name] for name in dormant) and turn:
                    return False
                top = max(expected.values())
                raised = {
                    name: each * top / expected[name] if expected[name] else each for name, each in scales.items()
                }
                scales = {name: max(float(f"{min(each, 1e200):.2g}"), 1.0) for name, each in raised.items()}
            found = self._with_scaled_rates(woken, scales, opening, wanted, False, _WOKEN + _BALANCINGS * 10**7)
        except (TimedOut, Contradiction):
            raise
        except PointsimError:  # the model need not be sound in a state that it never reaches
            return False
        self.findings.add_further(found, rng, "zeros raised, rare rates scaled", scales)
        self.findings.notes.append(
            f"No run enabled {listed(sorted(dormant))}. So the rare events were also tested from a start with 1 "
            "in place of each 0 that their rates read."
        )
        return True

    def _with_scaled_rates(
        self, base: Process, scales: dict[str, float], opening: Process, wanted: float, is_late: bool, first_run: int
    ) -> list[Rescaling]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PointsimWarning)  # of a process that is not the user's
            whole = with_scaled_rates(base, scales)
            longest = min(self._longest(), wanted)
            process, cost = self.runner.fitted(whole.replace(until=opening.until), longest, wanted / 12)
            later = self._stretches(whole, process, cost, wanted) if is_late else None
            result = self._sample(process, cost, wanted, first_run)
        return [
            self._rescaled(*each) for each in [(process, from_result(result, process)), *(later.logs if later else ())]
        ]

    def _sample(self, process: Process, cost: float, wanted: float, first_run: int, given: int | None = None) -> Any:
        """Logged runs: the number `given`, or enough for the events wanted, even if the pilot overstated their size."""
        initial_individuals = float(len(process._population_table or ()))
        population = process._structure.population
        initial_individuals += (
            sum(process._values.number(each.count, "count") for each in population.recipes) if population else 0
        )
        most = max(int(min(MOST_RUNS, MOST_SAVED / self.columns / 2, MOST_SAVED / (initial_individuals or 1))), 1)
        runs = given or (min(max(math.ceil(wanted / cost - 0.1), 1), most) if cost else min(most, 1000))
        # Solved flows restart from each saved state, which keeps the replay of an unstable one close.
        saves = min(cost / 2, 201) if Cells(process).solved else min(cost / 8, 11)
        saves = int(max(min(saves, MOST_SAVED / self.columns / runs), 3))
        options = {"save_at": save_times(process, saves), **self._logged()}
        result = self.runner.run(process, runs, first_run=first_run, **options)
        while given is None and 0 < (events := result.runs["events"].sum()) < 0.82 * wanted and runs < most:
            more = min(math.ceil(runs * (wanted / events - 1)), most - runs, 4 * runs)
            result = Result._joined([result, self.runner.run(process, more, first_run=first_run + runs, **options)])
            runs += more
        return result


def _expected(logs: Sequence[Rescaling]) -> dict[str, float]:
    """The compensator of each event type."""
    return {name: sum(each.tallies[name].compensator for each in logs) for name in logs[0].tallies}


def _seen(logs: Sequence[Rescaling]) -> dict[str, float]:
    """For each event type, something that is 0 only if it was never due."""
    events = enumerate(logs[0].path.process._structure.events)
    return {name: sum(len(each.path.log.closed_by(kind)) for each in logs) for kind, name in events} | _expected(logs)
