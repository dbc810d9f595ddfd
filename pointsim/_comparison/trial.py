"""What one sampler is asked to do on one process: compile, run a batch, be judged."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from pointsim._comparison.arguments import horizon
from pointsim._comparison.timing import Batch, sized
from pointsim._errors import PointsimError, TimedOut, Unsupported
from pointsim._registry import registry
from pointsim._registry.sampler import Sampler
from pointsim._registry.simulator import Simulator
from pointsim._results.result import Result
from pointsim._run.simulate import simulate
from pointsim._spec.process import Process
from pointsim._validation.report import Validation
from pointsim._validation.suite import validate
from pointsim._validation.verdict import events_to_see

_MOST_VALUES = 4_000_000  # states held by one batch
_NOT_COUNTERS = ("end_time", "stop_reason", "last_event")
_BIASES = (0.02, 0.05, 0.1)  # the smallest that a sampler is fast enough for is looked for
_VALIDATION_SECONDS = 1.5  # of simulating, for a sampler whose bias is left to us


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What every sampler is asked to do."""

    seed: int
    budget: float  # seconds of timing
    timeout: float | None  # for one batch, or for validation
    level: float | None  # the false-alarm rate of one sampler's verdict; None for no verdict
    bias: float | None
    tolerance: float
    until: float | None = None  # if it was given, in which case validation may not shorten it
    runs: int | None = None
    workers: int | None = 1
    log_events: bool = False


class Stopped(Exception):
    """A sampler's turn is over. The arguments are a status and the reason."""


@contextmanager
def contained() -> Iterator[None]:
    """Whatever a sampler raises, bar an interrupt, ends only its own turn."""
    try:
        yield
    except Unsupported as error:
        raise Stopped("declined", str(error)) from None
    except TimedOut:
        raise Stopped("timed out", "") from None
    except (Exception, SystemExit) as error:
        kind = "" if isinstance(error, PointsimError) else f"{type(error).__name__}: "
        raise Stopped("error", f"{kind}{error}") from None


def work_of(result: Result) -> dict[str, float]:
    """Each counter, summed over the runs."""
    return {name: float(counts.sum(skipna=False)) for name, counts in result.runs.items() if name not in _NOT_COUNTERS}


class WarmUp(NamedTuple):
    batch: Batch  # of the size to time
    compile_seconds: float
    versions: dict[str, str]


class Trial:
    def __init__(self, process: Process, sampler: Sampler, plan: Plan) -> None:
        self.process, self.sampler, self.plan = process, sampler, plan
        self._in_one_call = sampler.batch if isinstance(sampler, Simulator) and sampler._is_batched() else 1
        self._compile_seconds, self._versions = 0.0, dict[str, str]()

    def call(self, method: str, *arguments: Any) -> Any:
        with contained():
            return getattr(self, method)(*arguments)

    def simulate(self, first_run: int, runs: int) -> Result:
        """Runs that keep their last state alone."""
        first_run *= self._in_one_call  # one that began inside a simulator's batch would pay for the runs before it
        return simulate(
            self.process,
            sampler=self.sampler,
            runs=runs,
            first_run=first_run,
            seed=self.plan.seed,
            save_at=[horizon(self.process)],
            keep_population="none",
            log_events=self.plan.log_events,
            workers=self.plan.workers,
            progress=False,
            timeout=self.plan.timeout,
        )

    def batch(self, first_run: int, runs: int) -> Batch:
        began, busy = time.perf_counter(), time.process_time()
        result = self.simulate(first_run, runs)
        whole, busy = time.perf_counter() - began, time.process_time() - busy
        self._compile_seconds += result.compile_seconds  # a plain Python sampler compiles each kernel as it meets it
        self._versions = result.versions
        return Batch(runs, result.run_seconds, whole - result.compile_seconds, busy < whole / 2, work_of(result))

    @property
    def most_runs(self) -> int:
        """In one batch, for memory's sake."""
        return max(_MOST_VALUES // (self.process._values.width + 8), 1)

    def warm_up(self) -> WarmUp:
        if (reason := registry.refusal(self.sampler, self.process)) is not None:
            raise Unsupported(reason)
        batch = sized(self.batch, self.plan.budget, self.plan.runs or self.most_runs, self._in_one_call > 1)
        return WarmUp(batch, self._compile_seconds, self._versions)

    def validate(self, events_per_second: float) -> Validation:
        """Replaying can cost more than running, so a bias that is ours to choose may fall back to the largest."""
        plan = self.plan
        assert plan.level is not None
        judge = partial(
            validate,
            self.process,
            sampler=self.sampler,
            seed=plan.seed,
            runs=plan.runs,
            until=plan.until,
            level=plan.level,
            tolerance=plan.tolerance,
            workers=plan.workers,
            progress=False,
        )
        bias, timeout = plan.bias or _affordable_bias(events_per_second, plan.level), plan.timeout
        if plan.bias is None and plan.runs is None and bias < _BIASES[-1] and timeout:
            with suppress(TimedOut):
                return judge(bias=bias, timeout=(timeout := timeout / 2))
            bias = _BIASES[-1]
        return judge(bias=bias, timeout=timeout)


def _affordable_bias(events_per_second: float, level: float) -> float:
    """The speed is NaN for a simulator that gives no events, whose states alone need a far larger sample."""
    affordable = _VALIDATION_SECONDS * (events_per_second or math.inf)  # a sampler may count no events
    return next((bias for bias in _BIASES if affordable >= events_to_see(bias, level)), _BIASES[-1])
