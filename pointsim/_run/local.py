"""Running a checked job in this process."""

import os
import time

from pointsim._jit.kernels import busy_seconds
from pointsim._results.result import Result
from pointsim._run.job import Job
from pointsim._run.result_tables import ResultTables
from pointsim._run.threads import WorkerPool


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(job: Job, workers: int | None, progress: bool | None, timeout: float | None) -> Result:
    pool = WorkerPool(job, workers or cores(), progress, timeout)
    compiling, began = busy_seconds(), time.perf_counter()
    chunks = pool.run()
    compiling = busy_seconds() - compiling
    seconds = time.perf_counter() - began - compiling
    return Result._from_source(ResultTables(job, chunks), **job.origin, compile_seconds=compiling, run_seconds=seconds)
