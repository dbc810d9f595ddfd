"""`simulate`: run a process."""

import os
from collections.abc import Mapping
from typing import Any

from pointsim._registry.sampler import Sampler
from pointsim._results.result import Result
from pointsim._run.executors import run_on
from pointsim._run.initial_rows import has_rows, run_rows
from pointsim._run.job import resolve_arguments
from pointsim._run.local import new_job, run_locally
from pointsim._spec.arguments import time_limit, whole
from pointsim._spec.process import Process
from pointsim._spec.types import Time


def simulate(
    process: Process | str | os.PathLike[str],
    *,
    sampler: str | Sampler = "auto",
    until: Time | None = None,
    start: Time | None = None,
    runs: int = 1,
    first_run: int = 0,
    seed: int | None = None,
    save_at: Any = None,
    log_events: bool = False,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    max_events: int | None = None,
    keep_population: str = "all",
    snapshots: bool = False,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    timeout: float | None = None,
    checked: bool | None = None,
) -> Result:
    """Simulate independent runs of a process. Run k depends on the seed and on k alone.

    Args:
        process: A `Process`, or what `load` takes.
        sampler: A `Sampler`, or `name` or `name:option=value,...`. "auto" picks the exact one that should be fastest.
        until, start, max_events: Replace the model's own. With a `time_unit`, any time may be a date.
        runs, first_run: How many runs, and the number of the first.
        seed: A whole number. Without one, a seed is drawn and kept in the result.
        save_at: The times at which to save the state: by default, 101 from `start` to `until`.
        log_events: Keep every event, in `result.events`.
        parameters, initial: Other values for some parameters, or for initial counts, variables or "population".
            `initial` may also be a row of `result.states`, or a DataFrame with such a row for each run.
        keep_population: Who is kept in `result.population`: "all", "living" (at the end) or "none".
        snapshots: Keep every living individual's traits at each save time, in `result.snapshots`.
        workers: The number of threads: by default, one for each core.
        executor: A `concurrent.futures` executor or a Dask client, to share the runs among.
        progress: Whether to show a bar: by default, on long work in a terminal or a notebook.
        timeout: Seconds of running after which to give up with a `LimitError`.
        checked: Check every index in the sampler's kernels, at some cost in speed. By default, if POINTSIM_CHECKED=1.
    """
    runs, first_run = whole(runs, "runs", 1), whole(first_run, "first_run", 0)
    workers = None if workers is None else whole(workers, "workers", 1)
    timeout = time_limit(timeout)
    rows, initial = (initial, None) if has_rows(initial) else (None, initial)
    model = {"until": until, "start": start, "parameters": parameters, "initial": initial, "max_events": max_events}
    resolved = resolve_arguments(process, sampler=sampler, seed=seed, save_at=save_at, checked=checked, **model)  # type: ignore[arg-type]
    job = new_job(resolved, runs, first_run, log_events, keep_population, snapshots)
    if executor is None and rows is None:
        return run_locally(job, workers, progress, timeout)
    kept = {"log_events": log_events, "keep_population": keep_population, "snapshots": snapshots}
    given = {"sampler": resolved.sampler, "seed": resolved.seed, "save_at": resolved.save_at, **kept}
    given["checked"] = resolved.checked
    given |= {"runs": runs, "first_run": first_run, "workers": workers, "progress": progress, "timeout": timeout}
    if rows is not None:
        return run_rows(executor, resolved.process, rows, **given)  # type: ignore[arg-type]
    return run_on(executor, resolved.process, **given)  # type: ignore[arg-type]
