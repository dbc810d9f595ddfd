"""What a study asks of a sampler beside its time: a verdict, its work, its means and its memory."""

import math
import re
import time
import tracemalloc
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pointsim._analysis.conversions.additive import additive_columns
from pointsim._comparison.arguments import horizon
from pointsim._comparison.trial import Trial, work_of
from pointsim._results.result import Result
from pointsim._run.lane_worker import WIDTH
from pointsim._studies.accuracy import FEWEST_RUNS, Means, distance
from pointsim._validation.exact.moments import exact_moments

_COUNTED_EVENTS, _COUNTED_RUNS = 20_000, 500  # work is counted over the first runs, up to either
_RESOLVED = 25  # standard errors, at which an error is known well enough
_OVERRUN = 10  # times the seconds allowed, spent only to reach enough runs


def _status(name: str) -> float:
    """Bytes, where Linux tells them."""
    with suppress(OSError):
        if found := re.search(rf"{name}:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            return 1024.0 * int(found[1])
    return math.nan


class CellTrial(Trial):
    calls = 0  # of `simulate`, by all trials: a sign of life

    def simulate(self, first_run: int, runs: int) -> Result:
        result = super().simulate(first_run, runs)
        CellTrial.calls += 1
        return result

    def verdict(self, events_per_second: float) -> dict[str, Any]:
        report = self.validate(events_per_second)
        covered = horizon(report.process) if report.process.until != self.process.until else math.nan
        return {
            "verdict": report.verdict,
            "reason": "" if report.passed else report.reason,
            "detectable_bias": report.detectable_bias,
            "validated_until": covered,
            "validation_notes": " ".join(report.notes),
        }

    def work(self) -> dict[str, float]:
        """For one run. The runs are the same on any machine, and too few at a time to go in vector lanes."""
        totals, runs, size = Counter[str](), 0, 1
        while runs < _COUNTED_RUNS and totals["events"] < _COUNTED_EVENTS:
            result = self.simulate(runs, size)
            totals.update(work_of(result) | {"rate_evaluations": result._evaluations})
            runs, size = runs + size, min(2 * size, WIDTH - 1)
        return {name: total / runs for name, total in totals.items()}

    def peak_memory(self) -> float:
        """The bytes that one run adds: to the resident memory, or to what Python and numpy hold if that is more."""
        resident = math.nan
        with suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5")  # the peak starts afresh
            resident = _status("VmRSS")
        self.simulate(0, 1)
        growth = _status("VmHWM") - resident
        tracemalloc.start()
        try:
            self.simulate(0, 1)
            return float(np.fmax(growth, tracemalloc.get_traced_memory()[1]))
        finally:
            tracemalloc.stop()

    def exact_means(self) -> Means | None:
        found = exact_moments(self.process, [horizon(self.process)])
        if found is None:
            return None
        spread = np.zeros_like(found.mean) if found.variance is None else np.sqrt(found.variance)
        return Means(found.columns, found.mean[0], spread[0], math.inf, found.source)

    def _final(self, first_run: int, runs: int) -> tuple[list[str], Any]:
        final = self.simulate(first_run, runs).final
        if not self.sampler.weighted:
            return list(final.columns), final.to_numpy(dtype=np.float64)
        columns = additive_columns(self.process)
        return columns, final[columns].to_numpy(dtype=np.float64) * np.exp(final[["log_weight"]].to_numpy())

    def means(self, first_run: int, seconds: float, truth: Means | None) -> Means | None:
        """Of the final state, from as many runs as the time allows, or as resolve their distance from `truth`."""
        found, runs, size, spent = None, 0, 2, 0.0
        while spent < (seconds if runs >= FEWEST_RUNS else _OVERRUN * seconds):
            began = time.perf_counter()
            columns, values = self._final(first_run + runs, size)
            spent += time.perf_counter() - began
            found, runs = Means.of(columns, values, str(self.sampler)).joined(found), runs + size
            if (
                truth is not None
                and runs >= FEWEST_RUNS
                and (error := distance(found, truth)).size > _RESOLVED * error.se
            ):
                break
            size = min(max(int((seconds - spent) * runs / spent) + 1, 2), 2 * runs, self.most_runs)
        return found if runs >= FEWEST_RUNS else None
