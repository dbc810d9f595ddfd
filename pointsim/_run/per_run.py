"""`per_run`: a row of parameters and initial values for each run. Reading it, and refusing a bad row."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pointsim._analysis.dynamics import dynamics
from pointsim._analysis.forms import is_static
from pointsim._errors import InputError, PointsimError, suggest
from pointsim._reading.cells import folded
from pointsim._reading.tables import read_table
from pointsim._spec import fields
from pointsim._spec.arguments import adjusted
from pointsim._spec.process import Process
from pointsim._spec.row_values import RowValues
from pointsim._spec.tree import TIME, Expr, Number, Ref, rewrite
from pointsim._spec.types import Floats

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class PerRun:
    """Row k is for `runs_a_row` runs, counting from `first_run`."""

    columns: Mapping[str, Floats]
    first_run: int = 0
    runs_a_row: int = 1
    same_streams: bool = False  # whether every row uses the streams of the first

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def taken(self, first_run: int, runs: int) -> "PerRun":
        first = (first_run - self.first_run) // self.runs_a_row
        columns = {name: each[first : first + runs // self.runs_a_row] for name, each in self.columns.items()}
        return replace(self, columns=columns, first_run=first_run)

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.columns, pd.RangeIndex(self.first_run, self.first_run + len(self), name="run"))

    def process(self, process: Process, row: int) -> Process:
        given = {name: float(each[row]) for name, each in self.columns.items()}
        parameters = {name: given.pop(name) for name in given.keys() & process._definition["parameters"].keys()}
        return adjusted(process, parameters=parameters or None, initial=given or None)


def _row(number: int) -> str:
    ending = "th" if (number + 1) % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get((number + 1) % 10, "th")
    return f"Row {number} of per_run (the {number + 1}{ending})"


@contextmanager
def naming_row(number: int) -> Iterator[None]:
    try:
        yield
    except PointsimError as error:
        error.args = (f"{_row(number)}: {error}",)
        raise


def single_numbers(process: Process) -> list[str]:
    """The names that a run can have a value of its own for."""
    structure = process._structure
    names = [name for name, symbol in structure.scope.symbols.items() if symbol.kind == "scalar"]
    return names + [
        name for name, each in structure.quantities.items() if not (each.shape or name in structure.scope.census)
    ]


def _as_number(value: Any, name: str, row: int) -> float:
    if not fields.is_number(value):
        raise InputError(f"{_row(row)}: {name} must be a number, not {value!r}.")
    return float(value)


def _columns(given: Any, known: list[str]) -> dict[str, Any]:
    if isinstance(given, list | tuple) and all(isinstance(each, Mapping) for each in given):
        return {name: [row.get(name) for row in given] for name in dict.fromkeys(key for row in given for key in row)}
    if isinstance(given, Mapping) or (getattr(given, "ndim", 0) == 2 and hasattr(given, "iloc")):
        if len(set(given.keys())) < len(given.keys()):
            raise InputError("per_run has two columns of one name.")
        return {name: given[name] for name in given.keys()}  # noqa: SIM118
    if getattr(given, "dtype", None) is not None and given.dtype.names:
        return {name: given[name] for name in given.dtype.names}
    table = read_table(given, optional=known, where="per_run")
    columns = {}
    for heading in table.names:
        alike = [name for name in known if folded(name) == folded(heading) and name not in table.names]
        is_other_spelling = heading not in known and len(alike) == 1 and alike[0] not in columns
        columns[alike[0] if is_other_spelling else heading] = table.numbers(heading, missing=True)
    return columns


def read_per_run(given: Any, process: Process, first_run: int, fixed: Mapping[str, Any]) -> PerRun:
    """`fixed` holds what the same call sets for all runs."""
    known, found = single_numbers(process), {}
    for name, values in fields.table(_columns(given, known), "per_run").items():
        if name == "run" and name not in known:  # as `result.per_run` is written
            continue
        if name not in known:
            is_declared = name in process._structure.scope.symbols
            why = "is no single number" if is_declared else f"is no parameter, count or variable of {process.name}"
            raise InputError(f"per_run has a column '{name}', which {why}.{suggest(name, known) * (not is_declared)}")
        if name in fixed:
            raise InputError(f"'{name}' is both a column of per_run, and given for all runs.")
        if isinstance(values, str) or not np.iterable(values):
            raise InputError(f"per_run['{name}'] must be a list of numbers, one for each run.")
        kind = getattr(values, "dtype", None)
        is_plain = isinstance(kind, np.dtype) and kind.kind in "biuf" and getattr(values, "ndim", 0) == 1
        plain = values if is_plain else [_as_number(each, name, row) for row, each in enumerate(values)]
        found[name] = np.array(plain, np.float64)
    if len({len(each) for each in found.values()}) != 1 or not len(per_run := PerRun(found, first_run)):
        raise InputError("per_run needs at least one column and one row, and columns of one length.")
    check_rows(per_run, process)
    return per_run


def _faults(values: RowValues) -> Iterator[tuple[Any, str]]:
    """For each kind of fault, the rows that have it."""
    structure = values.process._structure
    for name, column in values.parameters.items():
        yield np.isnan(column), f"{name} is not a number"
    for name, initial in values.initial.items():
        yield ~np.isfinite(initial).all(axis=1), f"{name} must start at a finite number"
        if structure.quantities[name].is_count:
            good = fields.is_whole(initial) & (np.rint(initial) >= 0) & (initial <= 2**53)
            yield ~good.all(axis=1), f"the count {name} must be a whole number from 0 to 2^53"
    found = dynamics(structure)
    is_kept = not structure.setup and all(event.is_random for event in structure.events.values())

    def at_start(node: Expr) -> Expr:
        is_single = (
            isinstance(node, Ref) and node.kind == "state" and not node.indices and node.name not in found.census
        )
        if not (is_single and isinstance(node, Ref) and node.name in structure.quantities):
            return Number(values.process.start) if node == TIME else node
        return (
            Ref("parameter", node.name)
            if node.name in values.initial
            else Number(float(values.process._values.initial[node.name]))
        )

    for action in found.random:
        assert action.rate
        rate = action.factors[0] if action.factors else rewrite(action.rate, at_start) if is_kept else TIME
        if is_static(rate, set(action.locals)) and values.reads(rate) and values.fits(action.name):
            sizes = values.by_member(rate, action.name, cancel=True)
            wrong = sizes < 0 if found.varies(action.rate) else ~((sizes >= 0) & (sizes < np.inf))
            yield wrong.any(axis=1), f"the rate of '{action.name}' is negative or undefined"


def check_rows(per_run: PerRun, process: Process) -> None:
    values = RowValues(process, per_run.columns)
    given = [(np.isnan(each), f"{name} is not a number") for name, each in per_run.columns.items()]
    faults = [(int(np.argmax(rows)), what) for rows, what in (*given, *_faults(values)) if rows.any()]
    if faults:
        row, what = min(faults, key=lambda fault: fault[0])
        shown = ", ".join(f"{name} = {each[row]:g}" for name, each in per_run.columns.items())
        raise InputError(f"{_row(row)}: {what}. It has {shown}.")
    for row in range(0 if values.is_complete else len(per_run)):
        with naming_row(row):
            per_run.process(process, row)
