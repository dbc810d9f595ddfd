"""One sampler's turn in a comparison: compile it, time it, judge it."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from pointsim._comparison.arguments import horizon
from pointsim._errors import PointsimError, TimedOut, Unsupported
from pointsim._registry import registry
from pointsim._registry.sampler import Sampler
from pointsim._results.result import Result
from pointsim._run.simulate import simulate
from pointsim._spec.process import Process
from pointsim._validation.report import Validation
from pointsim._validation.suite import validate
from pointsim._validation.verdict import events_to_see

_WARM_UP = 0.01  # the share of the horizon that the untimed first run covers
_TIMING_SECONDS = 0.1  # long beside the clock's grain and the fixed cost of a call
_STALLED, _LONGEST_STALL = 1.5, 2.0  # times the cost of a run in the batch before; seconds
_MOST_GROWTH = 10  # from one timed batch to the next: the first runs may be cheaper than most
_MOST_VALUES = 4_000_000  # states held by one timed batch
_BIASES = (0.02, 0.05, 0.1)  # the smallest that a sampler is fast enough for is looked for
_VALIDATION_SECONDS = 1.5  # of simulating, for a sampler whose bias is left to us


@dataclass(frozen=True)
class Plan:
    """What every sampler is asked to do."""

    process: Process
    seed: int
    runs: int | None
    workers: int | None
    timeout: float | None
    level: float | None  # the false-alarm rate of one sampler's verdict; None for no verdict
    bias: float | None
    tolerance: float
    until: float | None  # if it was given, in which case validation may not shorten it


@dataclass
class Trial:
    """Whatever was measured before the turn ended stays, however it ended."""

    sampler: Sampler | type[Sampler]
    status: str = "ran"
    reason: str = ""
    compile_seconds: float = math.nan
    timed: Result | None = None
    validation: Validation | None = None

    def row(self) -> dict[str, Any]:
        timed, validation = self.timed, self.validation
        runs, seconds = (len(timed.runs), timed.run_seconds) if timed else (0, math.nan)
        events, proposals = (float(timed.runs[name].sum()) if timed else math.nan for name in ("events", "proposals"))
        return {
            "status": self.status,
            "verdict": validation.verdict if validation else "",
            "exact": self.sampler.exact,
            "weighted": self.sampler.weighted,
            "compile_seconds": self.compile_seconds,
            "seconds_per_run": seconds / runs if runs else math.nan,
            "events_per_second": events / seconds if events else math.nan,
            "acceptance": events / proposals if 0 < events <= proposals and self.sampler.exact else math.nan,
            "runs": runs,
            "tested_events": validation.events if validation else 0,
            "detectable_bias": validation.detectable_bias if validation else math.nan,
            "reason": self.reason,
        }


def _time(trial: Trial, sampler: Sampler, plan: Plan, deadline: float) -> None:
    """Run larger and larger batches, each from run 0, until one is long enough to time.

    A stall of the machine can make a small batch look long enough, so one that is slower than the last is run again.
    """
    runs, expected = plan.runs or 1, math.inf
    while True:
        trial.timed = result = _simulate(sampler, plan, horizon(plan.process), runs, _left(deadline))
        trial.compile_seconds += result.compile_seconds  # a plain Python sampler compiles each kernel as it meets it
        most = _MOST_VALUES // (len(result.columns) + 8)
        if max(_STALLED * expected * runs, _TIMING_SECONDS) < result.run_seconds < _LONGEST_STALL:
            expected = math.inf
            continue
        if plan.runs or result.run_seconds >= _TIMING_SECONDS or runs >= most:
            return
        expected = result.run_seconds / runs
        growth = min(1.3 * _TIMING_SECONDS / max(result.run_seconds, 1e-9), _MOST_GROWTH)
        runs = min(math.ceil(runs * growth), most)


def _simulate(sampler: Sampler, plan: Plan, until: float, runs: int, timeout: float | None) -> Result:
    return simulate(
        plan.process,
        sampler=sampler,
        until=until,
        runs=runs,
        seed=plan.seed,
        save_at=[until],
        keep_population="none",
        workers=plan.workers,
        progress=False,
        timeout=timeout,
    )


def _left(deadline: float) -> float | None:
    left = deadline - time.perf_counter()
    if left <= 0:
        raise TimedOut
    return left if math.isfinite(left) else None


def _affordable_bias(events_per_second: float, level: float) -> float:
    affordable = _VALIDATION_SECONDS * events_per_second  # NaN, which is short of nothing, if there were no events
    return next((bias for bias in _BIASES if not affordable < events_to_see(bias, level)), _BIASES[-1])


def _judge(sampler: Sampler, plan: Plan, level: float, bias: float, deadline: float) -> Validation:
    """Replaying can cost more than running, so a bias that is ours to choose may fall back to the largest."""
    judge = partial(
        validate,
        plan.process,
        sampler=sampler,
        seed=plan.seed,
        runs=plan.runs,
        until=plan.until,
        level=level,
        tolerance=plan.tolerance,
        workers=plan.workers,
        progress=False,
    )
    if plan.bias is None and plan.runs is None and bias < _BIASES[-1] and (left := _left(deadline)):
        with suppress(TimedOut):
            return judge(bias=bias, timeout=left / 2)
        bias = _BIASES[-1]
    return judge(bias=bias, timeout=_left(deadline))


def _measure(trial: Trial, sampler: Sampler, plan: Plan) -> None:
    start = plan.process.start
    warm_up = _simulate(sampler, plan, start + _WARM_UP * (horizon(plan.process) - start), 1, plan.timeout)
    trial.compile_seconds = warm_up.compile_seconds
    deadline = time.perf_counter() + (plan.timeout or math.inf) - warm_up.run_seconds
    _time(trial, sampler, plan, deadline)
    if plan.level is not None:
        bias = plan.bias or _affordable_bias(trial.row()["events_per_second"], plan.level)
        trial.validation = _judge(sampler, plan, plan.level, bias, deadline)
        trial.reason = trial.validation.reason


def attempt(sampler: Sampler, plan: Plan) -> Trial:
    """Give a sampler its turn. Nothing that it raises ends the comparison, bar an interrupt."""
    trial = Trial(sampler)
    try:
        if (reason := registry.refusal(sampler, plan.process)) is not None:
            return Trial(sampler, "declined", reason)
        _measure(trial, sampler, plan)
    except Unsupported as error:
        trial.status, trial.reason = "declined", str(error)
    except TimedOut:
        work = "Validation" if trial.timed else "The runs" if plan.runs else "One run"
        trial.status = "timed out"
        trial.reason = f"{work} did not end within the {plan.timeout:g} s allowed. Raise timeout, or lower until."
    except (Exception, SystemExit) as error:
        kind = "" if isinstance(error, PointsimError) else f"{type(error).__name__}: "
        trial.status, trial.reason = "error", f"{kind}{error}"
    return trial
