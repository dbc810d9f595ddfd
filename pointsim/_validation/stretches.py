"""Stretches spread over a horizon that is too long to replay.

Each begins at a time fixed in advance and ends at a stopping time, so time rescaling holds on it as on a whole run.
Where it can be done, the sampler makes whole runs and the stretches are cut from them. Otherwise it is started afresh
from states that the fastest exact sampler has reached. Any state would do, so that sampler need not be trusted.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pointsim._errors import Unsupported
from pointsim._reference.log import Log, from_result, from_stretches
from pointsim._reference.memories import decaying_terms, reach
from pointsim._reference.state_layout import Cells
from pointsim._registry import registry
from pointsim._registry.simulator import Simulator
from pointsim._results.result import Result
from pointsim._run.job import resolve_arguments
from pointsim._run.stretches import run_stretches
from pointsim._spec.process import Process
from pointsim._validation import variants
from pointsim._validation.sizing import STRETCHES, Runner, length_of, nanoseconds
from pointsim._validation.times import on_even_grid

_CUTS, _RESTARTS = 64, 8  # stretches in one run
_NANOSECONDS = 4e9  # that whole runs may take, by the samplers' own estimates
_MOST_KEPT = 4e6  # events of whole runs, where all are logged or each may add an individual
_MOST_RESTARTED = 4e5  # individuals in all restarts together
_MOST_RUNS = 4096
_SUMMED = 32  # past events that a sum over the history may hold on average, in a sample of full size
_JUST_BEFORE = 1e-6  # of the opening's length
_GOLDEN = (5**0.5 - 1) / 2


@dataclass
class Stretches:
    """`wanted` is the number of events to gather, and `longest` the most in one stretch.

    `opening` is the process over the horizon that is replayed from the start, and `cost` its events a run.
    """

    process: Process
    runner: Runner
    opening: Process
    cost: float
    wanted: float
    longest: float
    logs: list[tuple[Process, Log]] = field(default_factory=list)
    is_restarted: bool = False

    def __post_init__(self) -> None:
        process, memories = self.process, self.process._structure.memories.values()
        self.reached = self.opening.until or 0.0  # the end of what is covered
        self._saving, self._outputs = variants.with_parameters_saved(process)
        self._reach = max((reach(each, process, length_of(process)) for each in memories), default=0.0)
        if any(decaying_terms(each, process) is None for each in memories):
            remembered = self.cost * min(self._reach, length_of(process) / 2) / length_of(self.opening)
            self.wanted *= min(_SUMMED / max(remembered, 1), 1)

    def gather(self, sample: Callable[[Process, float, float, int], Any]) -> None:
        """`sample` gives logged runs from a process, its events a run, the events wanted and the first run's number."""
        most = self._most_events(self.runner.sampler)
        fastest = self.runner.using(registry.choose(self._capped(_MOST_KEPT)))
        if self._can_cut(most):
            self._cut(most)
            if self.reached == self.process.until or most > self._most_events(fastest.sampler) / 2:
                return
        self._restart(fastest, sample)

    def _most_events(self, sampler: Any) -> float:
        structure = self.process._structure
        keeps = structure.memories or structure.population or isinstance(sampler, Simulator)
        return min(_NANOSECONDS / nanoseconds(sampler, self.process), _MOST_KEPT if keeps else math.inf)

    def _capped(self, most: float) -> Process:
        return self._saving.replace(max_events=math.ceil(min(most, self.process.max_events or math.inf)))

    def _can_cut(self, most: float) -> bool:
        """The replay of a solved flow needs saved states all along, and that of a population needs its tables."""
        process, sampler = self.process, self.runner.sampler
        if process._structure.population or Cells(process).solved or sampler.separate_lives:
            return False
        if isinstance(sampler, Simulator):  # a cap may not stop it
            reached, _ = self.runner.using(registry.choose(process)).fitted(process, most, 1)
            return reached.until == process.until and registry.refusal(sampler, self._saving) is None
        expected = self.cost * length_of(process) / length_of(self.opening)
        return expected < 4 * most and registry.refusal(sampler, self._capped(most)) is None

    def _times(self, count: int) -> list[float]:
        """The start, then times that are spread evenly but keep no period. The last is near the end."""
        first, until = self.opening.until or 0.0, self.process.until or 0.0
        shares = np.append((np.arange(count - 1) + np.arange(1, count) * _GOLDEN % 1) / count, 1 - 1 / (2 * _CUTS))
        times = np.unique([self.process.start, *(first + (until - first) * shares)]).tolist()
        is_bound = isinstance(self.runner.sampler, Simulator) and self.runner.sampler.even_saves
        return on_even_grid(times) if is_bound else times

    def _before_scheduled(self) -> list[float]:
        """Just before the first firing of each scheduled event that the opening does not reach."""
        process, first, times = self.process, self.opening.until or 0.0, set()
        for event in (each for each in process._structure.events.values() if each.at is not None):
            due = process._values.times(event, process.start, process.until or 0.0)[0]
            if len(due) and due.min() > first:
                times.add(float(due.min()) - _JUST_BEFORE * (first - process.start))
        is_bound = isinstance(self.runner.sampler, Simulator) and self.runner.sampler.even_saves
        return [] if is_bound else sorted(times)[:_RESTARTS]

    def _whole_runs(self, runner: Runner, most: float, is_enough: Callable[[Any], bool], **options: Any) -> Any:
        """Runs in batches that double, until they are enough or have cost `most`. They also set what is `reached`."""
        is_outside, parts, runs, spent = isinstance(runner.sampler, Simulator), list[Result](), 0, 0.0
        process, size = self._saving if is_outside else self._capped(most), options.pop("size", 0)
        while True:
            first, more = STRETCHES + runs, max(runs, 1)
            if size and not is_outside:
                resolved = resolve_arguments(
                    process, sampler=runner.sampler, seed=runner.seed, save_at=options["save_at"]
                )
                parts.append(run_stretches(resolved, more, first, size, runner.options["workers"], runner.meter.left()))
                runner.meter.excuse(parts[-1].compile_seconds)
            else:
                parts.append(runner.run(process, more, first_run=first, progress=False, **options))
            runs, spent = runs + more, spent + float(parts[-1].runs["events"].sum())
            result = Result._joined(parts) if len(parts) > 1 else parts[0]
            if is_enough(result) or 2 * spent > most or runs >= _MOST_RUNS:
                break
        table = result.runs
        is_cut = (table["stop_reason"] == "max_events") & (process.max_events != self.process.max_events)
        self.reached = float(table["end_time"][is_cut].min()) if is_cut.any() else self.process.until or 0.0
        return result

    def _cut(self, most: float) -> None:
        process, size = self.process, math.ceil(min(self.wanted / _CUTS, self.longest))
        columns = [column for name in process._values.initial for column in process._values.columns(name)]
        columns += self._outputs.values()

        def cut(result: Any) -> Log:
            places = {name: place for place, name in enumerate(result.columns)}
            cells = result.to_array()[..., [places[name] for name in columns]]
            return from_stretches(result, process, cells, size, self._reach)

        def is_enough(result: Any) -> bool:
            is_late = (result.runs["end_time"] > result.save_at[1]).any()
            self.logs = [(process, cut(result))] if is_late else []
            return self.events >= 0.6 * self.wanted

        options = {
            "save_at": sorted({*self._times(_CUTS), *self._before_scheduled()}),
            "log_events": True,
            "size": size * (not self._reach),
        }
        self._whole_runs(self.runner, most, is_enough, **options)

    def _restart(self, fastest: Runner, sample: Callable[[Process, float, float, int], Any]) -> None:
        process, times, self.logs, self.is_restarted = self.process, self._times(_RESTARTS), [], True
        times = sorted({*times, *self._before_scheduled()})
        kept = {"log_events": bool(self._reach), "snapshots": process._structure.population is not None}

        def liveliest(result: Any) -> Any:
            """A run that has died out leaves nothing to judge."""
            return result.runs["last_event"].fillna(-math.inf).idxmax()

        def is_enough(result: Any) -> bool:
            return bool(result.runs["last_event"].max() > times[-1])

        result = self._whole_runs(fastest, self._most_events(fastest.sampler), is_enough, save_at=times, **kept)
        states = result.states.loc[run := liveliest(result)]
        states = states[(states.index > process.start) & (states.index < result.runs.loc[run, "last_event"])]
        if kept["snapshots"]:
            states = states.iloc[:: -max(math.ceil(states["alive"].sum() / _MOST_RESTARTED), 1)].iloc[::-1]
        for number, time in enumerate(states.index, 1):
            later, share = variants.restarted(process, result, self._outputs, run, time, self._reach), 1 / len(states)
            later = later.replace(until=min(time + length_of(self.opening), process.until or 0.0))
            if reason := registry.refusal(self.runner.sampler, later):
                self.reached = min(self.reached, time)
                raise Unsupported(reason)
            later, cost = self.runner.fitted(later, min(share * self.wanted, self.longest), share * self.wanted / 12)
            runs = sample(later, cost, share * self.wanted, STRETCHES + number * 10**7)
            self.logs.append((later, from_result(runs, later)))

    @property
    def events(self) -> int:
        return sum(log.size - log.runs for _, log in self.logs)

    def note(self) -> str:
        count = sum(log.runs for _, log in self.logs)
        how = "started afresh from states spread" if self.is_restarted else "of whole runs, spread"
        return (
            f"Runs are too long to replay whole. They are replayed up to t = {self.opening.until:g}, and then in "
            f"{count:,} stretches {how} up to t = {self.reached:g}, which hold {self.events:,} events. An error that "
            "is confined to the time between stretches would be missed. Pass until= to replay whole runs."
        )
