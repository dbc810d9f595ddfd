"""A sweep over single numbers, run as one ensemble with `per_run` and then cut into a result for each point."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pointsim._ensembles.arguments import Arguments
from pointsim._errors import PointsimError, TimedOut
from pointsim._results.result import Result
from pointsim._run.job import Job, resolve_arguments
from pointsim._run.local import run_locally
from pointsim._run.per_run import PerRun, check_rows, single_numbers
from pointsim._spec import fields
from pointsim._spec.process import Process
from pointsim._spec.types import Floats


class _Point:
    """The source of one point's tables: some runs of the whole, under the numbers that they drew their streams by."""

    def __init__(self, whole: Result, first: int, runs: int, first_run: int) -> None:
        self._whole, self._first, self._runs, self._shift = whole, first, runs, first_run - first
        self.names, self.columns = whole._names, whole.columns

    @property
    def array(self) -> Floats:
        first = self._first - self._whole.runs.index[0]
        return self._whole.to_array()[first : first + self._runs]

    def _rows(self, name: str) -> slice:
        table = self._whole._table(name)
        if isinstance(table.index, pd.MultiIndex):
            runs, wanted = table.index.codes[0], self._first - table.index.levels[0][0]
        else:
            runs, wanted = (table.index if name in ("runs", "final") else table["run"].to_numpy()), self._first
        return slice(*runs.searchsorted(np.array([wanted, wanted + self._runs], runs.dtype)))

    def _cut(self, name: str) -> pd.DataFrame:
        table = self._whole._table(name).iloc[self._rows(name)].copy()
        if name == "states":
            first = self._first - table.index.levels[0][0]
            levels = [pd.Index(np.arange(self._runs) + self._first + self._shift), table.index.levels[1]]
            codes = [table.index.codes[0].astype(np.int32) - first, table.index.codes[1]]
            return table.set_axis(pd.MultiIndex(levels, codes, names=table.index.names))
        if name in ("runs", "final"):
            return table.set_axis(table.index + self._shift)
        if name == "draws":
            table["row"] = np.where(table["row"] < 0, -1, table["row"] - self._rows("events").start)
        return table.assign(run=table["run"] + self._shift).reset_index(drop=True)

    def __getattr__(self, name: str) -> Callable[[], pd.DataFrame]:
        if name not in vars(self).get("names", ()):
            raise AttributeError(name)
        return lambda: self._cut(name)


class _Results(Sequence[Result]):
    """Each is made when it is first asked for: building its process takes longer than a short run."""

    def __init__(self, whole: Result, rows: PerRun) -> None:
        self._whole, self._rows, self._made = whole, rows, dict[int, Result]()

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, point: Any) -> Any:
        if isinstance(chosen := range(len(self))[point], range):
            return [self[each] for each in chosen]
        if chosen not in self._made:
            whole, rows = self._whole, self._rows
            first = rows.first_run + chosen * rows.runs_a_row
            source = _Point(whole, first, rows.runs_a_row, rows.first_run if rows.same_streams else first)
            own = {name: getattr(whole, name) / len(self) for name in ("compile_seconds", "run_seconds")}
            own["process"] = rows.process(whole.process, chosen)
            self._made[chosen] = Result._from_source(source, **whole._origin | own)
        return self._made[chosen]


def as_one_ensemble(
    process: Process, points: Sequence[Mapping[str, Any]], given: Arguments, same_streams: bool
) -> Sequence[Result] | None:
    """None if the points need jobs of their own. They do if one is at fault, so that its error can name it."""
    known = single_numbers(process)
    is_plain = all(name in known and fields.is_number(each) for point in points for name, each in point.items())
    if not is_plain or given.executor is not None or given.model["resumable"]:
        return None
    columns = {name: np.array([point[name] for point in points], np.float64) for name in points[0]}
    rows = PerRun(columns, given.first_run, given.runs, same_streams)
    try:
        resolved = resolve_arguments(process, **given.model)
        check_rows(rows, resolved.process)
        if not resolved.sampler.takes_per_run:
            return None
        job = given.job(replace(resolved, per_run=rows), given.runs * len(points))
        return (
            _Results(run_locally(job, given.workers, given.progress, given.timeout), rows)
            if isinstance(job, Job)
            else None
        )
    except TimedOut:
        raise
    except PointsimError:
        return None
