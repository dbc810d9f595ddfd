"""Measuring the cells of one problem: each is warmed up and judged, and then they are timed in turns."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

from pointsim._comparison.entry import Entry, time_together
from pointsim._comparison.trial import Plan
from pointsim._errors import InputError
from pointsim._studies.accuracy import FEWEST_RUNS, Means, distance
from pointsim._studies.identity import machine
from pointsim._studies.isolation import Isolation
from pointsim._version import __version__

Record = dict[str, Any]  # all that was found of a cell, as JSON can hold it

_FEWEST_ROUNDS = 3
_LONGEST = 120.0  # seconds of work, compiling aside, after which the cells in hand are timed and kept
_LEAST_SECONDS = 1.0  # for the error of a sampler that is inexact or weighted
_REFERENCE_SHARE = 3  # how much longer the exact sampler runs
_REFERENCE_RUN = 2**31  # its first, so that it shares no stream with a cell


class Task(NamedTuple):
    key: str
    title: str
    parcel: bytes | tuple[str, str]  # the process and the sampler, or the status and the reason if it cannot run
    is_plain: bool  # exact and unweighted


@dataclass(frozen=True)
class Problem:
    """One model at one point, with the cells that are still to do."""

    tasks: Sequence[Task]
    reference: bytes | None  # the process with an exact sampler
    plan: Plan
    error: bool
    memory: bool
    limits: dict[str, float]
    version: str = __version__


class _Sitting:
    def __init__(self, problem: Problem, isolation: Isolation) -> None:
        self.problem, self.isolation, self.plan = problem, isolation, problem.plan
        self._truths: dict[str, Means | None] = {}

    def _entry(self, parcel: bytes | tuple[str, str], plan: Plan) -> Entry:
        if isinstance(parcel, bytes):
            return Entry(self.isolation.trial(parcel, plan), plan)
        return Entry.ended(*parcel, plan)

    def _optional(self, entry: Entry, notes: list[str], work: str, method: str, *arguments: Any) -> Any:
        """A measurement that may take too long with no harm to the others."""
        was, answer = entry.status, entry.ask(work, method, *arguments)
        if was == "ran" and entry.status == "timed out":
            notes.append(entry.reason)
            entry.status, entry.reason = "ran", ""
        return answer

    def _truth(self, task: Task, seconds: float) -> Means | None:
        """The exact answer. Failing that, and if the sampler is one that may have an error, an exact sampler's."""
        plan = replace(self.plan, log_events=False)
        if "exact" not in self._truths:
            entry = self._entry(self.problem.reference or task.parcel, plan)
            self._truths["exact"] = entry.ask("The exact answer", "exact_means")
        if self._truths["exact"] or task.is_plain or not self.problem.reference:
            return self._truths["exact"]
        if "sampled" not in self._truths:
            entry = self._entry(self.problem.reference, plan)
            entry.warm_up()
            self._truths["sampled"] = entry.ask("Runs", "means", _REFERENCE_RUN, _REFERENCE_SHARE * seconds, None)
        return self._truths["sampled"]

    def _error(self, task: Task, entry: Entry, notes: list[str]) -> Record:
        seconds = self.plan.budget if task.is_plain else max(self.plan.budget, _LEAST_SECONDS)
        truth = self._truth(task, seconds)
        means = truth and self._optional(entry, notes, "The runs for its error", "means", 0, seconds, truth)
        if truth is None or means is None:
            lacking = "no exact answer or sampler gave" if truth is None else "it did not make"
            notes += [f"Its error is not known: {lacking} {FEWEST_RUNS} runs in time. Raise budget."] * (
                not task.is_plain
            )
            return {}
        found = dict(zip(("error", "error_se", "run_error"), distance(means, truth), strict=True))
        return found | {"error_runs": means.runs, "reference": truth.source}

    def judged(self, task: Task) -> tuple[Entry, Record]:
        entry, notes, record = self._entry(task.parcel, self.plan), list[str](), dict[str, Any]()
        entry.warm_up()
        if entry.warm is None:
            return entry, {"notes": notes}
        record["work"] = self._optional(entry, notes, "Counting its work", "work") or {}
        if self.plan.level is not None:
            late: list[str] = []
            verdict = self._optional(entry, late, "Validation", "verdict", entry.events_per_second)
            record |= {"verdict": "inconclusive", "reason": late[0]} if late else verdict or {}
        if self.problem.error and entry.status == "ran":
            record |= self._error(task, entry, notes)
        if self.problem.memory:
            record["peak_memory"] = self._optional(entry, notes, "Measuring its memory", "peak_memory") or math.nan
        return entry, record | {"notes": notes}

    def finished(self, task: Task, entry: Entry, record: Record) -> Record:
        return record | {
            "key": task.key,
            "seed": self.plan.seed,
            "machine": machine(),
            "status": "failed" if entry.status == "error" else entry.status,
            "reason": entry.reason or record.get("reason", ""),
            "compile_seconds": entry.compile_seconds,
            "timing": asdict(entry.timing) if entry.status == "ran" else None,
            "versions": entry.warm.versions if entry.warm else {},
        }


def records(problem: Problem, isolation: Isolation, say: Callable[[str], None]) -> Iterator[Record]:
    """Each cell's, as soon as it is finished."""
    sitting, waiting, spent = _Sitting(problem, isolation), list[tuple[Task, Entry, Record]](), 0.0
    for task in problem.tasks:
        say(task.title)
        began = time.perf_counter()
        entry, record = sitting.judged(task)
        if entry.status == "ran":
            waiting.append((task, entry, record))
            spent += time.perf_counter() - began - entry.compile_seconds
        else:
            yield sitting.finished(task, entry, record)
        if waiting and (spent > _LONGEST or task is problem.tasks[-1]):
            time_together([entry for _, entry, _ in waiting], fewest_rounds=_FEWEST_ROUNDS)
            yield from (sitting.finished(*each) for each in waiting)
            waiting, spent = [], 0.0
    isolation.forget()


def records_elsewhere(problem: Problem) -> list[Record]:
    """For an executor's worker."""
    if problem.version != __version__:
        raise InputError(f"A worker has pointsim {__version__}, and this process {problem.version}. Make them alike.")
    with closing(Isolation(problem.limits)) as isolation:
        return list(records(problem, isolation, lambda title: None))
