"""Whole runs whose log holds only the first events after each save time, however long the runs are."""

from typing import Any

from pointsim._results.result import Result
from pointsim._run.job import Job, RunArguments
from pointsim._run.local import run_locally


class _StretchJob(Job):
    stretch: int

    def shared(self) -> dict[str, Any]:
        return super().shared() | {"stretch": self.stretch}


def run_stretches(
    resolved: RunArguments, runs: int, first_run: int, size: int, workers: int | None, timeout: float | None
) -> Result:
    """Log `size` events after each save time. The first of those must be the start."""
    job = _StretchJob(resolved, runs, first_run, True, "none", False)
    job.stretch = size
    return run_locally(job, workers, False, timeout)
