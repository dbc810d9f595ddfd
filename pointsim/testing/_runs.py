"""Checks on every model that a sampler accepts."""

from unittest import SkipTest

import numpy as np
import pandas as pd

from pointsim._analysis.facts import facts
from pointsim._jit.kernels import Kernel
from pointsim._registry import registry
from pointsim._results.result import Result
from pointsim._spec.types import Floats
from pointsim.testing import _hard_cases as hard
from pointsim.testing._candidate import RUNS, SEED, TIMEOUT, Candidate, same
from pointsim.testing._cases import Case

_SHARED_SECONDS = 0.1  # a second thread starts only if the work lasts, and must then overlap the first
_MOST_SHARED_RUNS = 10_000
_FINE_GRID = 41
_RESUMED_RUNS = 1000


def indices(candidate: Candidate) -> None:
    """Its kernels keep within their arrays, on the widest model that it accepts and on one of growing population."""
    if candidate.is_outside or not isinstance(candidate.sampler.kernels()[2], Kernel):
        raise SkipTest(f"{candidate.sampler} has no kernels.")
    others = [case.process for case in candidate.accepted()]
    grown = hard.individuals("pairs", "max_age"), *(each for each in others if facts(each).has_population)
    crowded = [each for each in grown if candidate.accepts(each)]
    widest = [each for each in (hard.wide("wide", 100, length=1), *others[::-1]) if candidate.accepts(each)]
    for process in dict.fromkeys(
        [*widest[:1], *crowded[:1], *(case.process for case in candidate.accepted() if case.is_given)]
    ):
        candidate.run(process, checked=True)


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
        if (result.runs["events"] > 0).all() and candidate.sampler.exact:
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
    """No event falls outside the horizon, and the save times do not change a path, unless it is a simulator's."""
    for case in candidate.accepted():
        process = case.process
        times = np.linspace(process.start, process.until or process.start, _FINE_GRID)
        fine = candidate.run(process, save_at=times)
        for places in ([-1], [0, _FINE_GRID // 3]):
            coarse = candidate.run(process, save_at=times[places])
            agree = same(fine.to_array()[:, places], coarse.to_array(), to_solver_tolerance=True)
            candidate.require(agree or candidate.is_outside, process, "the save times change the path.")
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
    if not candidate.gives_events:
        raise SkipTest(f"{candidate.sampler} gives no events.")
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
        if candidate.follows_the_process and not candidate.is_outside:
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
        candidate.require(result.runs["events"].fillna(0) == 0, process, "an event of rate zero fired.")
        candidate.require(len(states) == RUNS * len(result.save_at), process, "the rows end before the horizon.")
        candidate.require(states.nunique() == 1, process, "the state changed, though every rate is zero.")


def own_rows(candidate: Candidate) -> None:
    """With `per_run`, each run is the one that its row would give alone."""
    if not (cases := [case for case in candidate.accepted() if case.rate]):
        raise SkipTest(f"{candidate.sampler} declines the models whose rates can be varied.")
    for process, (name, _) in ((case.process, case.rate) for case in cases if case.rate):
        values = process.parameters[name] * np.linspace(0.5, 1, RUNS)
        together = candidate.run(process, per_run={name: values}).to_array()
        alone = candidate.run(process, parameters={name: values[-2]}, first_run=RUNS - 2, runs=1).to_array()
        fault = "a run ignores its row of per_run. If its workspace reads parameters, leave takes_per_run false."
        candidate.require(same(together[-2:-1], alone, to_solver_tolerance=True), process, fault)


def resumed(candidate: Candidate) -> None:
    """A run that is cut in two has the means of a whole one: all that its future depends on is in the model."""
    cases = [
        case.process for case in candidate.accepted() if registry.refusal(candidate.sampler, case.process, True) is None
    ]
    if not cases:
        raise SkipTest(f"{candidate.sampler} cannot resume any of the models.")
    process = next((each for each in cases if facts(each).has_flows or facts(each).has_memories), cases[0])
    runs = {
        "runs": _RESUMED_RUNS if isinstance(candidate.sampler.kernels()[2], Kernel) else _RESUMED_RUNS // 20,
        "save_at": [],
    }
    first = candidate.run(process, until=(process.start + (process.until or 0)) / 2, resumable=True, **runs)
    ends = (
        first.resume(until=process.until or 0, timeout=TIMEOUT).final,
        candidate.run(process, seed=SEED + 1, **runs).final,
    )
    cut, whole = (each.mul(np.exp(each.pop("log_weight")), axis=0) if "log_weight" in each else each for each in ends)
    allowed = 5 * np.hypot(cut.sem(), whole.sem()) + whole.mean().abs() * (1e-4 if candidate.sampler.exact else 0.05)
    candidate.require((cut.mean() - whole.mean()).abs() <= allowed, process, "resumed runs differ from whole ones.")
