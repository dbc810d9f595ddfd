"""Running a checked job in this process."""

import os
import time
from typing import Any

from pointsim._jit.checks import checking
from pointsim._jit.kernels import busy_seconds
from pointsim._registry.simulator import Simulator
from pointsim._results.result import Result
from pointsim._run.job import Job, RunArguments
from pointsim._run.outside import OutsideJob
from pointsim._run.result_tables import ResultTables
from pointsim._run.threads import WorkerPool


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def new_job(resolved: RunArguments, *arguments: Any) -> Job | OutsideJob:
    """The kind of job that the sampler needs. The arguments are those of `Job`."""
    return (OutsideJob if isinstance(resolved.sampler, Simulator) else Job)(resolved, *arguments)


def columns_of(job: Job | OutsideJob) -> list[str]:
    """The columns that its result will have."""
    return job.columns if isinstance(job, OutsideJob) else ResultTables(job, []).columns


def run_locally(job: Job | OutsideJob, workers: int | None, progress: bool | None, timeout: float | None) -> Result:
    if isinstance(job, OutsideJob):
        return job.run(progress, timeout)
    with checking(job.resolved.checked):
        pool = WorkerPool(job, workers or cores(), progress, timeout)
        compiling, began = busy_seconds(), time.perf_counter()
        chunks = pool.run()
    compiling = busy_seconds() - compiling
    seconds = time.perf_counter() - began - compiling
    return Result._from_source(
        ResultTables(job, chunks), **job.resolved.origin, compile_seconds=compiling, run_seconds=seconds
    )
