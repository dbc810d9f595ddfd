"""A sampler under test, with the few things that every check does with it."""

from dataclasses import dataclass
from typing import Any
from unittest import SkipTest

import numpy as np

from pointsim._registry import registry
from pointsim._results.result import Result
from pointsim._run.simulate import simulate
from pointsim._spec.process import Process
from pointsim._spec.types import Floats
from pointsim.sdk import Sampler
from pointsim.testing._cases import Case, conversion

SEED = 1
RUNS = 6  # enough for checks that hold on every path
TIMEOUT = 120.0  # seconds; far more than a few runs of a small model need, so it only ends a loop that is stuck
_SOLVER_TOLERANCE = 1e-4  # how far an integrated variable may move with the solver's steps


@dataclass(frozen=True)
class Candidate:
    sampler: Sampler
    cases: tuple[Case, ...]
    bias: float

    @property
    def follows_the_process(self) -> bool:
        """Whether each run is a path of the process itself, event by event."""
        return self.sampler.exact and not self.sampler.weighted

    def accepts(self, process: Process) -> bool:
        return registry.refusal(self.sampler, process) is None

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
        raise SkipTest(f"{self.sampler} declines: {registry.refusal(self.sampler, process)}")

    def run(self, process: Process, **options: Any) -> Result:
        options = {"runs": RUNS, "seed": SEED, "workers": 1, **options}
        return simulate(process, sampler=self.sampler, progress=False, timeout=TIMEOUT, **options)

    def require(self, holds: Any, process: Process | None, fault: str) -> None:
        if not np.all(holds):
            raise AssertionError(f"{self.sampler}{f' on {process.name}' if process else ''}: {fault}")


def same(first: Floats, second: Floats, *, to_solver_tolerance: bool = False) -> bool:
    tolerance = _SOLVER_TOLERANCE * to_solver_tolerance
    return first.shape == second.shape and np.allclose(first, second, tolerance, tolerance, equal_nan=True)
