"""A sampler under test, with the few things that every check does with it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any
from unittest import SkipTest

import numpy as np

from pointsim._registry import registry
from pointsim._results.result import Result
from pointsim._run.simulate import simulate
from pointsim._spec.process import Process
from pointsim._spec.types import Floats
from pointsim.sdk import Sampler, Simulator
from pointsim.testing._cases import Case, conversion

SEED = 1
RUNS = 6  # enough for checks that hold on every path
TIMEOUT = 30.0  # seconds; far more than a few runs of a small model need, so it only ends a loop that is stuck
_SOLVER_TOLERANCE = 1e-4  # how far an integrated variable may move with the solver's steps


@dataclass(frozen=True)
class Candidate:
    sampler: Sampler
    cases: tuple[Case, ...]
    bias: float | None

    @property
    def is_outside(self) -> bool:
        return isinstance(self.sampler, Simulator)

    @cached_property
    def gives_events(self) -> bool:
        """A simulator may give states alone."""
        return not self.is_outside or bool(self.run(self.accepted()[0].process, runs=1).runs["events"].notna().all())

    @property
    def follows_the_process(self) -> bool:
        """Whether each run's log is a path of the process itself, event by event."""
        return self.sampler.exact and not self.sampler.weighted and self.gives_events

    def is_deterministic(self, process: Process) -> bool:
        """Whether it is inexact and has no noise at all, as a deterministic limit."""
        return not self.sampler.exact and not np.ptp(self.run(process).to_array(), axis=0).any()

    def refusal(self, process: Process) -> str | None:
        return registry.refusal(self.sampler, process)

    def accepts(self, process: Process) -> bool:
        return self.refusal(process) is None

    def accepted(self) -> list[Case]:
        cases = [case for case in self.cases if self.accepts(case.process)]
        if not cases:
            raise SkipTest(f"{self.sampler} declines every model.")
        return cases

    def with_feature(self, feature: str, **parameters: float) -> Process:
        """The model that has every feature, which three checks then share, or else the one that has only this."""
        for features in (("at", "when", "stop"), (feature,)):
            if self.accepts(process := conversion(*features).with_parameters(parameters)):
                return process
        raise SkipTest(f"{self.sampler} declines: {self.refusal(process)}")

    def run(self, process: Process, **options: Any) -> Result:
        options = {"runs": RUNS, "seed": SEED, "workers": 1, **options}
        return simulate(process, sampler=self.sampler, progress=False, timeout=TIMEOUT, **options)

    def require(self, holds: Any, process: Process | None, fault: str) -> None:
        if not np.all(holds):
            raise AssertionError(f"{self.sampler}{f' on {process.name}' if process else ''}: {fault}")


def same(first: Floats, second: Floats, *, to_solver_tolerance: bool = False) -> bool:
    tolerance = _SOLVER_TOLERANCE * to_solver_tolerance
    return first.shape == second.shape and np.allclose(first, second, tolerance, tolerance, equal_nan=True)
