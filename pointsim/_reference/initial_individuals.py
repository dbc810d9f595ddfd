"""The individuals that each run starts with, and the ids of those who come later."""

import itertools
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from pointsim._reference.evaluator import Constants, evaluate
from pointsim._reference.lives import localised
from pointsim._reference.log import KEEP_EVERYONE
from pointsim._reference.meter import Contradiction, Unfollowable
from pointsim._reference.path import Setting
from pointsim._reference.probe import Points
from pointsim._spec.population import Population
from pointsim._spec.tree import Expr, is_random
from pointsim._spec.types import Floats


def needs_snapshots(population: Population | None) -> bool:
    """Whether a moving trait starts at random, so that only a snapshot tells where."""
    return population is not None and any(
        name != "age" and population.traits[name].moves and is_random(expr)
        for recipe in population.recipes
        for name, expr in recipe.values
    )


def as_floats(column: Any) -> Floats:
    """A trait's column, with categories as positions."""
    return (column.cat.codes if column.dtype == "category" else column).to_numpy(dtype=np.float64)


class InitialIndividuals:
    """`columns` holds, for "birth" and each trait, an array of runs by individuals."""

    def __init__(self, setting: Setting, population: Population) -> None:
        self.setting, self.population, self.log = setting, population, setting.log
        self.drawn: list[tuple[str, Expr, Points, Floats]] = []
        population_table, names = setting.process._population_table, ("birth", *population.traits)
        if population_table is not None:
            self.count, self.ids = len(population_table), np.flatnonzero(np.isnan(population_table.death))
            given, shape = {"birth": population_table.birth, **population_table.traits}, (self.log.runs, len(self.ids))
            self.columns = {name: np.broadcast_to(given[name][self.ids], shape) for name in names}
        else:
            sizes = [round(setting.process._values.number(each.count, "count")) for each in population.recipes]
            self.count, self.ids = sum(sizes), np.arange(sum(sizes))
            self.columns = {name: np.empty((self.log.runs, self.count)) for name in names}
            for recipe, size, end in zip(population.recipes, sizes, itertools.accumulate(sizes), strict=True):
                self._follow(recipe.values, slice(end - size, end))
        self.entries = np.full(len(self.ids), np.nan) if population_table is None else population_table.entry[self.ids]
        self._children = self._families() if "population" in self.log.tables else None

    def _follow(self, values: tuple[tuple[str, Expr], ...], ids: slice) -> None:
        """Work out what a recipe fixes, and take what it draws from the sampler's tables."""
        log, start = self.log, self.setting.process.start
        shape, constants = (log.runs, ids.stop - ids.start), Constants(self.setting.parameters, self.setting.meter)
        names = {"i": np.tile(np.arange(shape[1], dtype=np.float64), log.runs)}
        points = Points(np.repeat(log.first[:-1], shape[1]), np.full((1, len(names["i"])), start), names)
        for name, expr in values:
            if not is_random(expr):
                found = evaluate(localised(expr), constants, points)[0]
                stored = start - found if name == "age" else found
            else:
                stored = self._reported("birth" if name == "age" else name)[:, ids].ravel()
                found = start - stored if name == "age" else stored
                self.drawn.append((f"initial {name}", localised(expr), points, found))
            names[f"self.{name}"] = found
            self.columns["birth" if name == "age" else name][:, ids] = stored.reshape(shape)

    def _placed(self, table: Any, column: str, into: Floats) -> None:
        """Copy each founder's first row."""
        table = table[table["id"] < self.count].drop_duplicates(["run", "id"])
        into[np.searchsorted(self.log.names, table["run"].to_numpy()), table["id"].to_numpy()] = as_floats(
            table[column]
        )

    def _reported(self, name: str) -> Floats:
        tables, start = self.log.tables, self.setting.process.start
        found = np.full((self.log.runs, self.count), np.nan)
        if ("trait", name) in self.setting.unknowns.causes:
            return found
        moves = name != "birth" and self.population.traits[name].moves
        if ("snapshots" if moves else "population") not in tables:
            how = "Simulate with snapshots=True" if moves else KEEP_EVERYONE
            advice = f". {how}, on a sampler that keeps individuals and not just their counts" if tables else ""
            raise Unfollowable(f"the initial individuals draw their {name}, and no table tells what they drew{advice}")
        source = tables["snapshots"][tables["snapshots"]["time"] == start] if moves else tables["population"]
        if moves and "population" in tables:  # no snapshot shows those who leave at the very start
            self._placed(tables["population"][tables["population"]["death"] == start], name, found)
        self._placed(source, name, found)
        if "changes" in tables:
            changes = tables["changes"]
            self._placed(changes[(changes["trait"] == name) & ((changes["time"] == start) | (not moves))], "old", found)
        if not moves and np.isnan(found).any():
            raise Contradiction("The population table lacks some of the initial individuals.")
        return found

    def _families(self) -> dict[tuple[int, int], list[int]]:
        """By run and parent, the ids of the children, last first."""
        table, families = self.log.tables["population"], defaultdict(list)
        later = table[table["id"] >= self.count].sort_values("id", ascending=False)
        runs = np.searchsorted(self.log.names, later["run"].to_numpy()).tolist()
        for run, parent, child in zip(runs, later["parent"].tolist(), later["id"].tolist(), strict=True):
            families[run, parent].append(child)
        return families

    def naming(self, run: int) -> Callable[[float], float]:
        """Ids need not follow the order of time, but those of one parent's children do."""
        counter, families = itertools.count(self.count), self._children
        if families is None:
            return lambda parent: next(counter)

        def child(parent: float) -> float:
            if not (waiting := families.get((run, int(parent)))):
                whose = f"a child of individual {parent:.0f}" if parent >= 0 else "an entrant"
                raise Contradiction(f"The population table of run {self.log.names[run]} lacks {whose}.")
            return waiting.pop()

        return child
