"""Checks on every model that a sampler accepts."""

from functools import partial
from unittest import SkipTest

import numpy as np
import pandas as pd

from pointsim._results.result import Result
from pointsim._spec.types import Floats
from pointsim._validation.suite import validate
from pointsim.testing._candidate import RUNS, SEED, Candidate, same
from pointsim.testing._cases import Case

_LEVEL = 1e-4  # the chance that a right sampler fails on a model
_SHARED_SECONDS = 0.1  # a second thread starts only if the work lasts, and must then overlap the first
_MOST_SHARED_RUNS = 10_000
_FINE_GRID = 41
_MORE_RUNS = 8


def seeds(candidate: Candidate) -> None:
    """Run k depends on the seed and on k, and on nothing else."""
    for case in candidate.accepted():
        process, result = case.process, candidate.run(case.process)
        states = result.to_array()
        candidate.require(
            same(states, candidate.run(process).to_array()),
            process,
            "one seed gives two results. Draw every random number from the run's own stream.",
        )
        candidate.require(
            same(states[RUNS // 2 :], candidate.run(process, first_run=RUNS // 2, runs=RUNS - RUNS // 2).to_array()),
            process,
            "a run depends on the runs before it. Set all of the sampler's state afresh at the start of each.",
        )
        if result.runs["events"].all() and candidate.sampler.exact:
            other = candidate.run(process, seed=SEED + 1)
            for what, times in (("runs", result.runs), ("seeds", pd.concat([result.runs, other.runs]))):
                candidate.require(
                    times["last_event"].is_unique, process, f"different {what} give the same event times."
                )


def workers(candidate: Candidate) -> None:
    """The number of threads changes nothing."""
    for case in candidate.accepted():
        process, end = case.process, [case.process.until]
        seconds = candidate.run(process, save_at=end).run_seconds / RUNS
        runs = int(np.clip(_SHARED_SECONDS / max(seconds, 1e-9), RUNS, _MOST_SHARED_RUNS))
        one, two = (candidate.run(process, runs=runs, save_at=end, workers=count).to_array() for count in (1, 2))
        candidate.require(same(one, two), process, "two workers give other paths than one. They share some state.")


def grids(candidate: Candidate) -> None:
    """The save times do not change a path, and no event falls outside the horizon."""
    for case in candidate.accepted():
        process = case.process
        times = np.linspace(process.start, process.until or process.start, _FINE_GRID)
        fine = candidate.run(process, save_at=times)
        for places in ([-1], [0, _FINE_GRID // 3]):
            coarse = candidate.run(process, save_at=times[places])
            agree = same(fine.to_array()[:, places], coarse.to_array(), to_solver_tolerance=True)
            candidate.require(agree, process, "the save times change the path.")
        whole = fine.runs["stop_reason"].isin(["until", "absorbed"]).to_numpy()
        rows = fine.states.groupby(level="run").size().to_numpy()
        candidate.require(rows[whole] == _FINE_GRID, process, "a run that reached the horizon lacks some rows.")
        last = fine.runs["last_event"].dropna()
        candidate.require(last.between(times[0], times[-1]), process, "an event falls outside the horizon.")
        counts = fine.states.select_dtypes("integer")
        candidate.require(counts.to_numpy() >= 0, process, "a count is negative.")


def _tallied(result: Result, case: Case, column: str) -> Floats:
    """What the logged events add to a column by each save time of each run."""
    events = result.events
    changes = events["event"].astype(str).map(case.tally[column]).fillna(0) * events.get("count", 1)
    before = events["time"].to_numpy()[:, None] <= np.asarray(result.save_at)
    totals = np.zeros((len(result.runs), before.shape[1]))
    np.add.at(totals, events["run"].to_numpy(), before * changes.to_numpy()[:, None])
    return totals


def logs(candidate: Candidate) -> None:
    """Logging does not change a path, and the log is in order and accounts for the saved states."""
    for case in candidate.accepted():
        process, result = case.process, candidate.run(case.process, log_events=True)
        states, events = result.to_array(), result.events
        agree = same(states, candidate.run(process).to_array(), to_solver_tolerance=True)
        candidate.require(agree, process, "logging changes the path.")
        candidate.require(events.groupby("run")["time"].diff().dropna() >= 0, process, "the log is out of order.")
        for column in case.tally if candidate.follows_the_process else ():
            saved = states[:, :, list(result.columns).index(column)]
            agree = same(saved - saved[:, :1], _tallied(result, case, column))
            candidate.require(agree, process, f"the saved values of {column} are not those that the log leads to.")
        if candidate.follows_the_process:
            runs = result.runs
            candidate.require(runs["proposals"] >= runs["events"], process, "it counts fewer proposals than events.")


def absorption(candidate: Candidate) -> None:
    """Where every rate is zero, nothing happens, and the state is saved up to the horizon."""
    extinct = [case.process.with_initial(case.extinct) for case in candidate.cases if case.extinct]
    if not (accepted := [process for process in extinct if candidate.accepts(process)]):
        raise SkipTest(f"{candidate.sampler} declines the models in which nothing happens.")
    for process in accepted:
        result = candidate.run(process)
        states = result.states.drop(columns="log_weight", errors="ignore")
        candidate.require(result.runs["events"] == 0, process, "an event of rate zero fired.")
        candidate.require(len(states) == RUNS * len(result.save_at), process, "the rows end before the horizon.")
        candidate.require(states.nunique() == 1, process, "the state changed, though every rate is zero.")


def laws(candidate: Candidate) -> None:
    """It passes validation on every model that it accepts; if it is inexact, on every linear one."""
    cases = [case for case in candidate.accepted() if case.linear or candidate.sampler.exact]
    if not cases:
        raise SkipTest(f"{candidate.sampler} is inexact, and declines every linear model. Pass models=[...].")
    judge = partial(validate, sampler=candidate.sampler, seed=SEED, level=_LEVEL, bias=candidate.bias)
    for case in cases:
        candidate.run(case.process, runs=1)  # this ends if it is stuck; validation has no time limit
        report = judge(case.process)
        if report.verdict == "inconclusive":  # the sample was sized from a pilot, which heavy tails can mislead
            report = judge(case.process, runs=_MORE_RUNS * report.runs, until=report.process.until)
        failed = set(report.table["test"][~report.table["passed"]])
        excused = candidate.sampler.continuous and failed == {"variances"}  # a deterministic limit has none
        candidate.require(report.passed or excused, case.process, f"its verdict is '{report.verdict}'. {report.reason}")
