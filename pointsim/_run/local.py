"""Running a checked job in this process."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any

from pointsim._errors import InputError, TimedOut
from pointsim._jit.checks import checking
from pointsim._jit.kernels import busy_seconds
from pointsim._registry.simulator import Simulator
from pointsim._results.result import Result
from pointsim._run.job import Job, RunArguments, resolve_arguments
from pointsim._run.outside import OutsideJob
from pointsim._run.per_run import naming_row
from pointsim._run.progress import bar
from pointsim._run.result_tables import ResultTables
from pointsim._run.threads import WorkerPool


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class RowByRow:
    """Runs whose rows of `per_run` change more than the engine can put in place. Each is a job of its own."""

    def __init__(self, first: Job | OutsideJob, *kept: Any) -> None:
        self.resolved, self.columns, self._kept = first.resolved, columns_of(first), kept
        assert self.resolved.per_run is not None
        self._rows = self.resolved.per_run.taken(first.first_run, first.runs)
        self._offset = first.first_run - self.resolved.per_run.first_run

    def _job(self, row: int) -> Job | OutsideJob:
        with naming_row(self._offset + row):
            process = self._rows.process(self.resolved.process, row)
            settled: dict[str, Any] = self.resolved.settled | {"per_run": None}
            resolved = resolve_arguments(process, **settled)
            job = _single_job(resolved, 1, self._rows.first_run + row, *self._kept)
            if columns_of(job) != self.columns:
                raise InputError("it changes the size of the state. Use sweep, which gives a result for each size.")
        return job

    def run(self, workers: int | None, progress: bool | None, timeout: float | None) -> Result:
        jobs, results = [self._job(row) for row in range(len(self._rows))], list[Result]()
        threads, spent = min(workers or cores(), len(jobs)), 0.0
        each = 1 if threads > 1 else workers
        with bar(len(jobs), progress) as shown, ThreadPoolExecutor(threads, "pointsim") as pool:
            while jobs:
                batch, jobs = jobs[: 4 * threads], jobs[4 * threads :]
                for future in [
                    pool.submit(copy_context().run, run_locally, job, each, False, timeout) for job in batch
                ]:
                    results.append(future.result())
                    spent += results[-1].run_seconds / threads
                    shown.update(1)
                if timeout is not None and spent > timeout:
                    raise TimedOut(f"The runs did not finish within the timeout of {timeout:g} s.")
        result = Result._joined(results)
        result.process = self.resolved.process
        return result


AnyJob = Job | OutsideJob | RowByRow


def _single_job(resolved: RunArguments, *arguments: Any) -> Job | OutsideJob:
    return (OutsideJob if isinstance(resolved.sampler, Simulator) else Job)(resolved, *arguments)


def new_job(resolved: RunArguments, runs: int, first_run: int, *kept: Any) -> AnyJob:
    """The kind of job that the sampler needs. The arguments are those of `Job`."""
    job = _single_job(resolved, runs, first_run, *kept)
    is_whole = resolved.per_run is None or (isinstance(job, Job) and job.own_values is not None)
    return job if is_whole else RowByRow(job, *kept)


def columns_of(job: AnyJob) -> list[str]:
    """The columns that its result will have."""
    return ResultTables(job, []).columns if isinstance(job, Job) else job.columns


def run_locally(job: AnyJob, workers: int | None, progress: bool | None, timeout: float | None) -> Result:
    if not isinstance(job, Job):
        return job.run(progress, timeout) if isinstance(job, OutsideJob) else job.run(workers, progress, timeout)
    with checking(job.resolved.checked):
        pool = WorkerPool(job, workers or cores(), progress, timeout)
        compiling, began = busy_seconds(), time.perf_counter()
        chunks = pool.run()
    compiling = busy_seconds() - compiling
    seconds = {"compile_seconds": compiling, "run_seconds": time.perf_counter() - began - compiling}
    tables = ResultTables(job, chunks)
    carried = tables.carried() if job.resolved.resumable else None
    result = Result._from_source(tables, **job.resolved.origin, **seconds, carried=carried)
    result._evaluations = pool.evaluations
    return result
