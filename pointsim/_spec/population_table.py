"""An initial population given as a table, a row for each individual."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pointsim._errors import InputError
from pointsim._limits import check
from pointsim._reading.columns import Places
from pointsim._reading.tables import Table, coded_definition, read_table
from pointsim._reading.times import read_times
from pointsim._spec import fields
from pointsim._spec.population import Population, Trait
from pointsim._spec.types import Floats


class Dates(NamedTuple):
    """Read-only columns. Where `death`, `entry` or `out` says nothing, it is a view that takes no memory."""

    birth: Floats
    death: Floats
    entry: Floats
    out: NDArray[np.bool_]
    time: float | None


@dataclass(frozen=True, eq=False)
class PopulationTable:
    """The `Dates` of the individuals, and their traits."""

    birth: Floats
    death: Floats  # NaN while alive
    entry: Floats  # NaN unless an entrant
    out: NDArray[np.bool_]  # left by an exit
    time: float | None  # of a snapshot, which holds only those alive then
    traits: Mapping[str, Floats]  # categories as positions
    places: Places

    def __len__(self) -> int:
        return len(self.birth)

    def to_dict(self, population: Population) -> dict[str, Any]:
        """Columns that share memory with these, and that `read_population_table` reads."""
        columns = {"death": self.death, "entry": self.entry, "out": self.out}
        definition: dict[str, Any] = {"birth": self.birth} | {
            name: each for name, each in columns.items() if each.base is None
        }
        if self.time is not None:
            definition["time"] = fields.sealed(np.full(len(self), self.time))
        for name, values in self.traits.items():
            categories = population.traits[name].categories
            definition[name] = coded_definition(values, categories) if categories else values
        return definition

    def check(self, start: float, max_age: float | None, limits: Mapping[str, tuple[float, float]]) -> None:
        """Refuse rows that cannot start a run at `start`. An absent limit is infinite, NaN or None."""
        if self.time is not None and not math.isclose(self.time, start, rel_tol=1e-12):
            raise InputError(
                f"{self.places.name} holds the living at the time {self.time:.15g}, but the run starts at "
                f"{start:.15g}. Start at that time, or replace the column 'time' with an empty column 'death'."
            )
        require, late = self.places.require, f"is after the start, {start:g}"
        require(self.birth <= start, "birth", self.birth, f"{late}. Someone aged 30 then was born at {start - 30:g}")
        require(~(self.death > start), "death", self.death, f"{late}. Leave it empty for the living, or start later")
        require(~(self.entry > start), "entry", self.entry, late)
        dead = ~np.isnan(self.death)
        if max_age is not None:
            complaint = f"makes a living individual max_age ({max_age:g}) or older at the start, {start:g}"
            require(dead | ~(self.birth + max_age <= start), "birth", self.birth, complaint)
        for name, (low, high) in limits.items():
            values = self.traits[name]
            if low is not None:
                require(dead | ~(values < low), name, values, f"is below the trait's lower limit, {low:g}")
            if high is not None:
                require(dead | ~(values > high), name, values, f"is above the trait's upper limit, {high:g}")


def read_population_table(
    initial: Any, population: Population, folder: Path | None, unit: str | None
) -> PopulationTable:
    traits = population.traits
    table = read_table(
        initial,
        required=("birth", *traits),
        optional=("death", "entry", "out"),
        labels=[category for trait in traits.values() for category in trait.categories],
        folder=folder,
        where="The initial population",
    )
    check("population", len(table), f"{table.places.name} has {len(table):,} rows")
    taken = {table.place(name): name for name in traits}
    if len(taken) < len(traits):
        raise InputError(f"{table.places.name} needs a column for each trait: {', '.join(traits)}. Case matters here.")

    def has(name: str) -> bool:
        return name in table and table.place(name) not in taken

    if has("run"):
        table.require_one("run")
    dates = read_dates(table, has, unit, needs_death=not isinstance(initial, Mapping))
    return PopulationTable(*dates, {name: _trait(table, trait) for name, trait in traits.items()}, table.places)


def read_dates(table: Table, has: Callable[[str], bool], unit: str | None = None, *, needs_death: bool = True) -> Dates:
    """When each individual was born, entered and left. `has` says whether the table has a column."""
    time, dated = None, [name for name in ("birth", "death", "entry") if has(name)]

    def times(name: str, missing: bool = False) -> Floats:
        return read_times(table, name, unit, missing=missing, others=dated)

    # Deaths under another heading must not come back to life. A snapshot, which has a time, holds only the living.
    if has("time") and not has("death"):
        table.require_one("time")
        time = float(times("time")[0]) if len(table) else None
    elif needs_death:
        table.place("death")
    birth = fields.frozen(times("birth"))
    death, entry = (_dates(table, name, times(name, True) if has(name) else None, birth) for name in ("death", "entry"))
    if has("entry"):
        table.require(~(entry > death), "entry", "is after the death")
    out = np.broadcast_to(False, len(table))
    if has("out") and (flags := table.flags("out")).any():
        table.require(~(flags & np.isnan(death)), "out", "marks an exit, so 'death' must give its date")
        out = fields.frozen(flags)
    return Dates(birth, death, entry, out, time)


def _dates(table: Table, name: str, dates: Floats | None, birth: Floats) -> Floats:
    if dates is not None:
        dates = np.where(dates == np.inf, np.nan, dates) if (dates == np.inf).any() else dates
        table.require(~(dates < birth), name, "is before the birth")
        if not np.isnan(dates).all():
            return fields.frozen(dates)
    return np.broadcast_to(np.nan, len(table))


def _trait(table: Table, trait: Trait) -> Floats:
    if trait.categories:
        return fields.sealed(table.choices(trait.name, trait.categories, dtype=np.float64))
    if trait.type == "bool":
        return fields.sealed(table.flags(trait.name).astype(np.float64))
    values = table.numbers(trait.name)
    if trait.type == "int":
        table.require(values == np.rint(values), trait.name, "is not a whole number")
    return fields.frozen(values)
