"""Estimates at a fixed time: the expectation semigroup, and the right eigenfunction from it."""

from typing import Any

import numpy as np
import pandas as pd

from pointsim._errors import InputError
from pointsim._results.result import Result
from pointsim._run.simulate import simulate
from pointsim.branching._running import (
    Model,
    check_weights,
    effective_runs,
    grids,
    initial_size,
    observed,
    particles,
    provenance,
    scaled,
)


def semigroup(process: Model | Result, *, f: str | None = None, **options: Any) -> pd.DataFrame:
    """The mean sum of `f` over the descendants of one initial particle, at each save time. It is unbiased.

    Args:
        process: A branching `Process`, what `load` takes, or a finished `Result`.
        f: An expression of `self`, or the name of a count or an output that sums one. Without it, the mean size.
        **options: Any argument of `simulate`. The default is 100 runs of `moran`, held at the initial size.

    Returns:
        A DataFrame by time, with `estimate` and `se`; `log_estimate` and `log_se`, which do not overflow; and
        `effective_runs`. `attrs` has the `seed`, and the `resamplings` and `selections` in a run and a unit of time.

    Raises:
        InputError: If `f` is not a sum over the particles.
        Unsupported: If the process is no branching process.

    >>> size = ps.branching.semigroup("branching_chain", until=1, save_at=[1], seed=1).loc[1]
    >>> bool(abs(size["estimate"] - 3.28219) < 4 * size["se"])
    True
    """
    return _semigroup(*observed(process, options, f))


def _semigroup(result: Result, column: str | None) -> pd.DataFrame:
    log_weight, size, totals = grids(result, column)
    weights, log_scale = scaled(np.where(size > 0, log_weight, -np.inf), axis=0)
    if result.weighted:
        check_weights(weights * size)
    terms = pd.DataFrame(weights * totals / initial_size(result.process))
    mean, se = terms.mean().to_numpy(), terms.sem().to_numpy()
    with np.errstate(all="ignore"):
        table = {
            "estimate": np.sign(mean) * np.exp(np.log(np.abs(mean)) + log_scale),
            "se": np.exp(np.log(se) + log_scale),
            "log_estimate": np.log(mean) + log_scale,
            "log_se": se / np.abs(mean),
            "effective_runs": effective_runs(weights * size),
        }
    found = pd.DataFrame(table, index=pd.Index(result.save_at, name="time"))
    found.attrs = provenance(result)
    return found


def eigenfunction(process: Model, *, at: Any, **options: Any) -> pd.DataFrame:
    """The right eigenfunction, or importance: a particle's descendants at `until`, relative to the first point's.

    `until` must be long enough to forget the start, and a longer one only adds noise.

    Args:
        process: A branching `Process`, or what `load` takes.
        at: A table with a column for each trait, and optionally `age`. Each row is a point with runs of its own, in
            which every particle starts there.
        **options: Any argument of `simulate`.

    Returns:
        A DataFrame indexed by the points, with `estimate` and `se`, and `attrs` as in `semigroup`.

    Raises:
        InputError: If `at` is no such table, or the first point has no descendants at the end.
        Unsupported: If the process is no branching process.

    >>> phi = ps.branching.eigenfunction("branching_chain", at={"x": [1, 2]}, until=3, seed=1)
    >>> phi["estimate"].is_monotonic_increasing
    True
    """
    if isinstance(process, Result):
        raise InputError("The eigenfunction needs runs from each point. Give the process, not a result.")
    process, options = particles(process, options)
    try:
        points = pd.DataFrame(at)
    except (TypeError, ValueError):
        points = pd.DataFrame()
    if points.empty:
        raise InputError("at must be a table with a column for each trait, such as {'x': [1, 2, 3]}.")
    size, results = initial_size(process), []
    for place in range(len(points)):
        start = points.iloc[[place] * size].reset_index(drop=True)
        start["birth"], start["death"] = process.start - (start.pop("age") if "age" in start else 0.0), np.nan
        result = simulate(process.with_initial({"population": start}), **{**options, "save_at": [process.until]})
        options |= {"seed": result.seed, "first_run": options.get("first_run", 0) + options["runs"]}
        results.append(result)
    logs = pd.concat([_semigroup(each, None) for each in results], ignore_index=True)
    if np.isinf(logs["log_estimate"][0]):
        raise InputError("No particle from the first point had descendants at the end. Put a better point first.")
    estimate = np.exp(logs["log_estimate"] - logs["log_estimate"][0]).to_numpy()
    se = np.where(estimate > 0, estimate * np.hypot(logs["log_se"], logs["log_se"][0]), 0.0)
    se[0] = 0.0
    found = pd.DataFrame({"estimate": estimate, "se": se}, index=points.set_index(list(points.columns)).index)
    found.attrs = {"quantity": "importance", **provenance(*results)}
    return found
