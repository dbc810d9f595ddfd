"""`simulate`: run a process."""

import os
from collections.abc import Mapping
from typing import Any

from pointsim._errors import InputError
from pointsim._registry.sampler import Sampler
from pointsim._results.result import Result
from pointsim._run.executors import run_anywhere
from pointsim._run.initial_rows import has_rows, run_rows
from pointsim._run.job import resolve_rows
from pointsim._run.local import new_job
from pointsim._run.resuming import made_resumable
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
    per_run: Any = None,
    resumable: bool = False,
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
        per_run: A table, or its path, with a row for each run. Its columns name single-number parameters, or initial
            counts and variables. It sets the number of runs.
        resumable: Keep all that the runs' futures depend on, for `result.resume`.

    Returns:
        A `Result`, whose tables are pandas DataFrames.

    Raises:
        InputError: If an argument is wrong, or a row of `per_run`. Nothing has run by then.
        Unsupported: If the sampler declines the process. The message names those that accept it.
        SimulationError: If a run meets a fault of the model, such as a negative rate.
        LimitError: If a run passes a limit, or the timeout.

    >>> result = ps.simulate("sir", runs=1000, seed=1, save_at=[0, 50, 100])
    >>> result.states.groupby("time").mean().shape
    (3, 3)
    """
    runs, first_run = whole(runs, "runs", 1), whole(first_run, "first_run", 0)
    rows, initial = (initial, None) if has_rows(initial) else (None, initial)
    if rows is not None and per_run is not None:
        raise InputError("initial has a row for each run, and so has per_run. Put its columns in per_run.")
    model = {"until": until, "start": start, "parameters": parameters, "initial": initial, "max_events": max_events}
    how = {"sampler": sampler, "seed": seed, "save_at": save_at, "checked": checked, "resumable": resumable}
    resolved, runs = resolve_rows(process, runs, first_run, per_run, **model, **how)
    kept: dict[str, Any] = {"log_events": log_events, "keep_population": keep_population, "snapshots": snapshots}
    where: dict[str, Any] = {"workers": workers, "progress": progress, "timeout": time_limit(timeout)}
    if rows is None:
        result = run_anywhere(resolved, runs, first_run, kept, executor=executor, **where)
    else:
        new_job(resolved, runs, first_run, *kept.values())  # refuses a result that is too large
        result = run_rows(
            executor, resolved.process, rows, runs=runs, first_run=first_run, **where, **kept, **resolved.settled
        )
    return made_resumable(result, resolved.sampler)
