"""`sweep`: an ensemble at each of many parameter values."""

import html
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from pointsim._ensembles.arguments import Arguments
from pointsim._ensembles.one_ensemble import as_one_ensemble
from pointsim._errors import InputError, suggest
from pointsim._io.loading import load
from pointsim._limits import check
from pointsim._results.result import Result
from pointsim._run.executors import Piece, Work, gather, naming, portable, results_on
from pointsim._run.job import resolve_arguments
from pointsim._run.resuming import made_resumable
from pointsim._spec import fields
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
        keys = list(zip(*(_labels(list(values)) for _, values in self.points.items()), strict=True))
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


def _labels(values: list[Any]) -> list[Any]:
    """Values as they stand in an index. That cannot hold arrays or curves, so those are numbered as they come."""
    if all(map(pd.api.types.is_scalar, values)):
        return values
    places: dict[int, int] = {}
    return [places.setdefault(id(value), len(places)) for value in values]


def _descriptions(points: list[dict[str, Any]]) -> list[str]:
    """Each point as an error names it."""
    labels = {name: _labels([point[name] for point in points]) for name in points[0]}
    return [
        ", ".join(
            f"{name} = {value}" if pd.api.types.is_scalar(value) else f"{name} = its value {labels[name][place]}"
            for name, value in point.items()
        )
        for place, point in enumerate(points)
    ]


def _values(name: str, values: Any) -> list[Any]:
    if isinstance(values, str | Mapping | pd.DataFrame) or not np.iterable(values):
        raise InputError(f"over['{name}'] must be a list of values. Give one that stays fixed in `parameters`.")
    return list(values)


def _points(over: Any) -> list[dict[str, Any]]:
    if isinstance(over, Mapping):
        axes = {name: _values(name, values) for name, values in fields.table(over, "over").items()}
        size = math.prod(map(len, axes.values()))
        check("model_size", size, f"The sweep has {size:g} points")
        points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    elif isinstance(over, pd.DataFrame | list | tuple):
        rows = over.to_dict("records") if isinstance(over, pd.DataFrame) else over
        points = [fields.table(row, "Each point of `over`") for row in rows]
    else:
        raise InputError(
            "over must map names to lists of values, or be a DataFrame or a list with a row for each point."
        )
    if not points or not points[0]:
        raise InputError("over has no points.")
    if any(point.keys() != points[0].keys() for point in points):
        raise InputError("Every point of `over` must have the same names.")
    return points


def _changes(process: Process, points: list[dict[str, Any]], fixed: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Each point as arguments of `simulate`."""
    structure = process._structure
    starts = [*(name for name in structure.quantities if name not in structure.scope.census)]
    homes = dict.fromkeys([*starts, *["population"] * (structure.population is not None)], "initial")
    homes |= dict.fromkeys(process._definition["parameters"], "parameters")
    given = {home: fields.table(fixed.get(home) or {}, home) for home in ("parameters", "initial")}
    for name in points[0]:
        if name not in homes:
            raise InputError(f"{process.name} has no parameter, count or variable '{name}'.{suggest(name, homes)}")
        if name in given[homes[name]]:
            raise InputError(f"'{name}' is both swept, and fixed in `{homes[name]}`.")
    for point in points:
        varied = {home: {name: value for name, value in point.items() if homes[name] == home} for home in given}
        yield {home: given[home] | varied[home] or None for home in given}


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
    process, given, points = load(process), Arguments.of("sweep", runs, options), _points(over)
    if given.model["per_run"] is not None:
        raise InputError("sweep sets the values of each run itself, so it takes no per_run.")
    next(_changes(process, points, given.model))  # refuses a name that is unknown, or also fixed
    results = as_one_ensemble(process, points, given, common_random_numbers)
    results = results or _point_by_point(process, points, given, common_random_numbers)
    initial = {name: f"initial_{name}" for name in points[0] if name not in process._definition["parameters"]}
    return Sweep(pd.DataFrame(points).rename(columns=initial).rename_axis("point"), results)


def _point_by_point(
    process: Process, points: list[dict[str, Any]], given: Arguments, common_random_numbers: bool
) -> list[Result]:
    labels = _descriptions(points)
    threads = 1 if given.runs >= _RUNS_A_THREAD * given.threads else min(given.threads, len(points))
    total, shared = given.runs * len(points), {**given.kept, "workers": given.threads_for_each(threads)}
    processes, variants = [], []
    for label, changes in zip(labels, _changes(process, points, given.model), strict=True):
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
