"""An ensemble in which each run has initial values of its own."""

from typing import Any

from pointsim._errors import InputError
from pointsim._results.result import Result
from pointsim._run.executors import Work, naming, portable, results_on
from pointsim._spec.process import Process
from pointsim._spec.state_rows import warn_of_lost_past


def has_rows(initial: Any) -> bool:
    return hasattr(initial, "iloc") and initial.ndim == 2 and len(initial) != 1


def run_rows(
    executor: Any,
    process: Process,
    table: Any,
    *,
    runs: int,
    first_run: int,
    progress: bool | None,
    workers: int | None,
    timeout: float | None,
    **arguments: Any,
) -> Result:
    """Row k of the table starts run k. The other arguments are those of `simulate`."""
    if len(table) != runs:
        raise InputError(f"initial has {len(table):,} rows, one for each run, but runs is {runs:,}.")
    rows, labels = table.to_dict("records"), [f"row {k + 1} of initial" for k in range(runs)]
    for row, label in zip(rows, labels, strict=True):
        with naming(label):
            process.with_initial(row)
    warn_of_lost_past(process._structure)
    work = Work(process, [{**arguments, "workers": 1, "initial": row} for row in rows], portable, timeout, labels)
    return Result._joined(results_on(executor, work, [process] * runs, range(first_run, first_run + runs), 1, progress))
