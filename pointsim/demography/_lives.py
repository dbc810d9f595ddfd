"""Individuals and when each was observed, from a result or from a plain table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pointsim._errors import InputError, suggest
from pointsim._reading.tables import read_table
from pointsim._spec.fields import is_number
from pointsim._spec.population_table import read_dates
from pointsim._spec.types import Floats

if TYPE_CHECKING:
    from pointsim._results.result import Result

_OWN_COLUMNS = ("run", "id", "birth", "death", "entry", "out", "cause", "parent", "time", "age")


@dataclass(frozen=True, eq=False)
class Lives:
    """A row for each individual who was observed, from `start` to `stop`. `stop` is infinite where nothing ends it."""

    table: pd.DataFrame  # id, birth, death, out, cause, any run, entry and parent, and the traits as last held
    start: Floats
    stop: Floats
    traits: Sequence[str]
    changes: pd.DataFrame | None = None
    moving: Sequence[str] = ()  # traits with a flow or a diffusion, whose past the changes do not give

    def columns(self, by: str | Sequence[str] | None) -> list[str]:
        """The checked names of the columns to group by."""
        names = [] if by is None else list(dict.fromkeys(by)) if isinstance(by, list | tuple) else [by]
        known = [*self.traits, *(name for name in ("run",) if name in self.table)]
        for name in names:
            if name not in known:
                raise InputError(f"The population has no trait {name!r}.{suggest(name, known)}")
        return [str(name) for name in names]


def is_result(source: object) -> bool:
    return hasattr(type(source), "to_array") and hasattr(source, "sampler")


def finite(value: Any, name: str) -> float:
    if not is_number(value) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def check_names(traits: Sequence[str], columns: Sequence[str]) -> None:
    for name in (name for name in traits if name in columns):
        raise InputError(f"The trait '{name}' has the name of a column of the table that is asked for. Rename it.")


def read_lives(source: Any) -> Lives:
    if not is_result(source):
        return from_table(source)
    check_result(source)
    if not source._kept_everyone:
        raise InputError("This needs everyone who ever lived. Simulate with keep_population='all'.")
    return from_result(source)


def check_result(result: "Result") -> None:
    if result.process._structure.population is None:
        raise InputError(f"{result.process.name} has no population.")
    selected = result.weighted and "population" in result._names and (result.population["cause"] == "selection").any()
    if result.weighted and (selected or result.states["log_weight"].any()):
        raise InputError(
            f"The sampler {result.sampler} copies and removes particles, so their lives are not those of the "
            "process. Use an unweighted sampler, or the estimators in pointsim.branching."
        )


def from_result(result: "Result") -> Lives:
    population, table, begin = result.process._structure.population, result.population, result.process.start
    assert population is not None
    earlier = (table["death"] <= begin) & table["cause"].isna()  # rows of the initial table that were dead already
    table = table[~earlier].reset_index(drop=True) if earlier.any() else table
    ends = result.runs["end_time"]
    return Lives(
        table,
        np.fmax(np.maximum(table["birth"].to_numpy(), begin), table["entry"].to_numpy()),
        np.fmin(table["death"].to_numpy(), ends.to_numpy()[ends.index.get_indexer(table["run"])]),
        list(population.traits),
        result.changes if result._kept_everyone else None,
        [name for name, trait in population.traits.items() if trait.moves],
    )


def from_table(source: Any, time: float | None = None) -> Lives:
    """Whole lives, or with `time`, enough of them to tell who lived then."""
    table = read_table(source, required=("birth",), optional=("death", "entry", "out"), where="The population")
    birth, death, entry, out, moment = read_dates(table, table.__contains__)
    if moment is not None and (time is None or not math.isclose(time, moment, rel_tol=1e-12)):
        raise InputError(
            f"{table.places.name} holds only the living at the time {moment:.15g}, so it says nothing of any other "
            "time. Give everyone who ever lived, with a column 'death'."
        )

    def column(name: str) -> Any:
        kept = isinstance(source, pd.DataFrame) and name in source.columns  # with its type, and its categories' order
        table.place(name)
        return source[name].array if kept else table.values(name)

    own = {table.place(name) for name in _OWN_COLUMNS if name in table}
    traits = [name for name in table.names if table.place(name) not in own]
    columns: dict[str, Any] = {"id": np.arange(len(table)), "birth": birth, "death": death, "entry": entry, "out": out}
    columns |= {name: column(name) for name in ("run", "id", "cause", "parent", *traits) if name in table}
    if "cause" in columns:
        known = table.filled("cause") & ~np.isnan(death)
        columns["cause"] = pd.Series(columns["cause"]).where(known).array
    return Lives(pd.DataFrame(columns, copy=False), np.fmax(birth, entry), np.fmin(death, np.inf), traits)
