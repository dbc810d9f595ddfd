"""Choosing a horizon and a number of runs, from pilot runs that are never themselves tested."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pointsim._analysis.facts import facts
from pointsim._jit.kernels import Kernel
from pointsim._reference.meter import Meter
from pointsim._registry.registry import choose, refusal
from pointsim._registry.sampler import Sampler
from pointsim._registry.simulator import Simulator
from pointsim._run.simulate import simulate
from pointsim._spec.process import Process
from pointsim._validation.verdict import Findings, events_to_see

MARGIN = 1.4  # the sample taken, over that needed
MOST_RUNS, MOST_SAVED = 1_000_000, 5e6  # runs, and numbers saved
# First run numbers, so that each sample has streams of its own.
STRETCHES, SCALED, FIRING_RUNS, _PILOTS, REFERENCES = (k * 10**8 for k in (1, 2, 3, 12, 20))
_INTERPRETED = 3e4  # nanoseconds for one event of a sampler in plain Python
_MOST_PILOT_RUNS = 4096
_ROOM = 30_000  # events that a pilot run may reach, however short the runs that are wanted


def scaled(process: Process, length: float) -> Process:
    """The process over a shorter horizon, rounded down to two digits."""
    if not length > 0 or process.start + length / 2 == process.start:
        return process
    unit = 10.0 ** (math.floor(math.log10(length)) - 1)
    return process.replace(until=process.start + float(f"{math.floor(length / unit) * unit:.2g}"))


def length_of(process: Process) -> float:
    assert process.until is not None
    return process.until - process.start


def nanoseconds(sampler: Sampler, process: Process) -> float:
    """A guess at the cost of one event, which must not depend on the clock."""
    if isinstance(sampler, Simulator):
        return sampler.cost(process) or _INTERPRETED / 3
    least = 0.0 if isinstance(sampler.kernels()[2], Kernel) else _INTERPRETED
    return max(sampler.cost(process) or 30 + 10 * facts(process).channels, least)


@dataclass
class Runner:
    """One sampler, with one seed and one deadline."""

    sampler: Any
    seed: int
    meter: Meter
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.exact = self.sampler.exact and not self.sampler.weighted  # whether it logs paths of the process

    def using(self, sampler: Sampler) -> "Runner":
        return Runner(sampler, self.seed, self.meter, self.options)

    def run(self, process: Process, runs: int, **options: Any) -> Any:
        options = {"keep_population": "none", **self.options, **options}
        result = simulate(
            process, sampler=self.sampler, runs=runs, seed=self.seed, timeout=self.meter.left(), **options
        )
        self.meter.excuse(result.compile_seconds)
        has_events = not isinstance(self.sampler, Simulator) or result.runs["events"].notna().all()
        self.exact = self.exact and result.exact and not result.weighted and has_events
        return result

    def pilot(self, process: Process, runs: int, **options: Any) -> Any:
        return self.run(
            process, runs, **{"first_run": _PILOTS, "save_at": [process.start], "progress": False, **options}
        )

    def cost(self, result: Any) -> float:
        """Per run: the events, or the steps of an inexact sampler. It is NaN for a simulator that gives no events."""
        events, proposals = (float(result.runs[name].mean()) for name in ("events", "proposals"))
        return events if result.exact or not proposals > 0 else min(events or proposals, proposals)

    def fitted(self, process: Process, most: float, enough: float) -> tuple[Process, float]:
        """A horizon over which a run costs no more than about `most`, and that cost, from pilots that cost `enough`."""
        if isinstance(self.sampler, Simulator):  # it cannot be stopped within a run, and may not count its events
            process, cost = self.using(choose(process)).fitted(process, most, enough)
            if self.exact:
                self.pilot(process, 1)
            return process, cost
        room = math.ceil(min(max(most, min(_ROOM, 10 * most)), 2**53))
        capped = (process.max_events or math.inf) > room and most < math.inf
        if capped and not (self.exact and refusal(self.sampler, process.replace(max_events=room)) is None):
            process, capped = self._grown(process, most), False
        runs, cost = 1, 0.0
        for _ in range(40):
            result = self.pilot(process.replace(max_events=room) if capped else process, runs)
            cost, cut = self.cost(result), result.runs[(result.runs["stop_reason"] == "max_events") & capped]
            if len(cut):
                process = scaled(process, float(cut["end_time"].min()) - process.start)
                if runs == 1 and room == math.ceil(most):
                    break
            elif cost > 1.5 * most:
                process = scaled(process, length_of(process) * max(most / cost, 0.25))
            elif cost * runs >= enough or runs == _MOST_PILOT_RUNS:
                break
            else:
                runs = min(8 * runs, max(2 * runs, math.ceil(1.5 * enough / (cost or 1e-9))), _MOST_PILOT_RUNS)
        return process, cost

    def _grown(self, process: Process, most: float) -> Process:
        """For a sampler that cannot stop at a number of events: lengthen the horizon, warily once growth is fast."""
        whole_length, length, before, kept = length_of(process), length_of(process) / 4096, 0.0, None
        while 0 < length < whole_length:
            trial = scaled(process, length)
            cost = self.cost(self.pilot(trial, 4))
            if cost > most / 2:
                return kept if kept and cost > 2 * most else trial
            fast = cost**2 > 10 * most and cost > 3 * before
            length, before, kept = length * (1.25 if fast else 2 if cost > 4 else 4), cost / (1.9 if fast else 1), trial
        return process


@dataclass
class Study:
    """One way to judge a sampler. `fixed` says that the horizon was given."""

    process: Process
    runner: Runner
    findings: Findings
    bias: float
    tolerance: float
    runs: int | None
    fixed: bool

    def __post_init__(self) -> None:
        self.meter, self.needed = self.runner.meter, events_to_see(self.bias, self.findings.level)
        self.columns = 1 + self.process._values.width


def save_times(process: Process, count: int) -> list[float]:
    assert process.until is not None
    return np.unique(np.linspace(process.start, process.until, count)).tolist()
