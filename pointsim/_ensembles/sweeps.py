"""`sweep`: an ensemble at each of many parameter values."""

import html
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import Any

import pandas as pd

from pointsim._ensembles.arguments import Arguments
from pointsim._ensembles.one_ensemble import as_one_ensemble
from pointsim._ensembles.points import as_labels, changes_at, descriptions, points_of
from pointsim._errors import InputError
from pointsim._io.loading import load
from pointsim._results.result import Result
from pointsim._run.executors import Piece, Work, gather, naming, portable, results_on
from pointsim._run.job import resolve_arguments
from pointsim._run.resuming import made_resumable
from pointsim._spec.process import Process

_RUNS_A_THREAD = 16  # with so many runs at each point, the threads share a point's runs and not the points


class Sweep(Sequence[Result]):
    """What `sweep` returns: a sequence with a `Result` for each point.

    Attributes:
        points: A row for each point. Here and in the tables, the initial value of `X` is called `initial_X`.
    """

    def __init__(self, points: pd.DataFrame, results: Sequence[Result]) -> None:
        self.points, self._results = points, results

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, point: Any) -> Any:
        return self._results[point]

    @property
    def seed(self) -> int:
        """The seed that all the points share."""
        return self._results[0].seed

    def _stacked(self, table: str) -> pd.DataFrame:
        keys = list(zip(*(as_labels(list(values)) for _, values in self.points.items()), strict=True))
        return pd.concat([getattr(result, table) for result in self], keys=keys, names=list(self.points.columns))

    @cached_property
    def states(self) -> pd.DataFrame:
        """Every result's states, indexed by what was varied, then run and time."""
        return self._stacked("states")

    @cached_property
    def runs(self) -> pd.DataFrame:
        """Every result's table of runs, indexed by what was varied, then run."""
        return self._stacked("runs")

    def _heading(self) -> str:
        return f"{self[0].process.name} at {len(self):,} points, {len(self[0].runs):,} runs at each, seed {self.seed}."

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.points.to_string(max_rows=10)}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._heading())}</p>{self.points.to_html(max_rows=10)}"


def sweep(
    process: Process | str | PathLike[str],
    *,
    over: Mapping[str, Iterable[Any]] | Sequence[Mapping[str, Any]] | pd.DataFrame,
    runs: int = 1,
    common_random_numbers: bool = False,
    **options: Any,
) -> Sweep:
    """Simulate at many values of the parameters, or of the initial counts and variables.

    Args:
        process: A `Process`, or what `load` takes.
        over: Lists of values by name, of which every combination is run. Or the points themselves, as a DataFrame or a
            list of dictionaries.
        runs: The number of runs at each point.
        common_random_numbers: Use the same run numbers, and so the same random streams, at every point. Differences
            between points are then less noisy, but not independent. By default each run has a number of its own.
        **options: Any other argument of `simulate`.

    Returns:
        A `Sweep`: a sequence of results, with their `points`, and their `states` and `runs` in one table each.

    Raises:
        InputError: If a name or a value is wrong. An error at one point names that point.

    >>> swept = ps.sweep("sir", over={"T": [3, 4, 5]}, runs=100, seed=1)
    >>> len(swept), len(swept[0].runs)
    (3, 100)
    """
    process, given, points = load(process), Arguments.of("sweep", runs, options), points_of(over)
    if given.model["per_run"] is not None:
        raise InputError("sweep sets the values of each run itself, so it takes no per_run.")
    next(changes_at(process, points, given.model))  # refuses a name that is unknown, or also fixed
    results = as_one_ensemble(process, points, given, common_random_numbers)
    results = results or _point_by_point(process, points, given, common_random_numbers)
    initial = {name: f"initial_{name}" for name in points[0] if name not in process._definition["parameters"]}
    return Sweep(pd.DataFrame(points).rename(columns=initial).rename_axis("point"), results)


def _point_by_point(
    process: Process, points: list[dict[str, Any]], given: Arguments, common_random_numbers: bool
) -> list[Result]:
    labels = descriptions(points)
    threads = 1 if given.runs >= _RUNS_A_THREAD * given.threads else min(given.threads, len(points))
    total, shared = given.runs * len(points), {**given.kept, "workers": given.threads_for_each(threads)}
    processes, variants = [], []
    for label, changes in zip(labels, changes_at(process, points, given.model), strict=True):
        with naming(label):
            resolved = resolve_arguments(process, **given.model | changes)
        processes.append(resolved.process)
        variants.append({**given.model, **changes, **shared, "sampler": resolved.sampler})
    given.job(resolved, total)  # refuses a sweep that is too large for memory
    first_runs = [given.first_run + (0 if common_random_numbers else given.runs * k) for k in range(len(points))]
    work = Work(process, variants, portable, given.timeout, labels)
    if given.executor is not None:
        results = results_on(given.executor, work, processes, first_runs, given.runs, given.progress)
    else:
        pieces = [Piece(variant, first, given.runs) for variant, first in enumerate(first_runs)]
        work = replace(work, digest=lambda result: result)
        with closing(gather(None, work, pieces, runs=total, progress=given.progress, threads=threads)) as done:
            results = [result for _, result in done]
    return [made_resumable(result, variant["sampler"]) for result, variant in zip(results, variants, strict=True)]
