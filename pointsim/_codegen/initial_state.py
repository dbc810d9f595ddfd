"""What a run starts from, beyond the values: its schedule, its observed history and its first individuals."""

import math
from typing import Any

import numpy as np

from pointsim._analysis.layout import joined
from pointsim._codegen.plan import Tables
from pointsim._jit.structs import address
from pointsim._limits import check
from pointsim._spec import fields
from pointsim._spec.graphs import as_graph
from pointsim._spec.instants import merge_instants
from pointsim._spec.process import Process
from pointsim._spec.static import Rows
from pointsim._spec.types import Ints


def schedule(tables: Tables, start: float, until: float, origin: float, cut: float | None) -> dict[str, Any]:
    """The times of the scheduled events in order, ending with infinity, and the member that fires at each.

    A resumed run has had all that a run until the `cut` has.
    """
    times, members = [np.array([math.inf])], [np.array([-1])]
    for action, first in zip(tables.dynamics.actions, tables.layout.first, strict=False):
        if action.event and action.event.at:
            when, who = tables.values.times(action.event, start, until)
            if cut is not None:
                had = np.bincount(tables.values.times(action.event, start, cut)[1], minlength=who.max(initial=0) + 1)
                order = np.lexsort((when, who))
                order = order[np.arange(len(who)) - np.searchsorted(who[order], who[order]) >= had[who[order]]]
                when, who = when[order], who[order]
            times.append(when - origin)
            members.append(who + first)
    if len(times) == 1:
        return {"schedule": times[0], "scheduled": members[0], "schedule_size": 0}
    merged = merge_instants(np.concatenate(times), origin)
    order = np.lexsort((joined(members), merged))
    return {"schedule": merged[order], "scheduled": joined(members)[order], "schedule_size": len(order) - 1}


def history(tables: Tables, process: Process, origin: float) -> dict[str, Any]:
    """Recursive memories start from the observed events' sum; the others are given those events to keep."""
    dynamics, layout, values, module = tables.dynamics, tables.layout, tables.values, tables.program.module
    initial, observed = tables.initial.copy() if process._history else tables.initial, []
    for name, memory in dynamics.structure.memories.items():
        if process._history is None or memory.source not in process._history.events:
            continue
        times, members, marks = process._history.events[memory.source]
        rows = Rows.of(len(times), marks)
        scales = layout.numbers(memory.scale, rows)
        if name in dynamics.histories:
            kept = [marks.get(mark, times * np.nan) for mark in module.marks[: module.kernel_marks]]
            place = list(dynamics.histories).index(name)
            observed.append(np.stack([0.0 * times + place, members, times - origin, scales, *kept], 1))
        for place, (height, growth) in enumerate(dynamics.terms.get(name, ())):
            left = layout.numbers(height, rows) * np.exp(layout.numbers(growth, rows) * (process.start - times))
            summed = np.bincount(members, scales * left, values.size(memory.source))
            if memory.weights:
                graph = as_graph(values.parameters[memory.weights])
                summed = np.bincount(graph.rows, graph.weights * summed[graph.columns], graph.shape[0])
            initial[layout.span(f"#{name}#{place}")] = summed
    if not dynamics.histories:
        return {"initial": initial}
    return {
        "initial": initial,
        "observed": joined([each.ravel() for each in observed], np.float64),
        "observed_size": sum(map(len, observed)),
        "history_first": np.cumsum([0, *(values.size(memory.source) for memory in dynamics.histories.values())]),
        "is_marked": np.array([bool(memory.kernel_marks) for memory in dynamics.histories.values()]),
        "history_memories": np.array([list(dynamics.structure.memories).index(name) for name in dynamics.histories]),
    }


def recipe_starts(process: Process) -> Ints:
    population, where = process._structure.population, "population.initial.count"
    recipes = population.recipes if population else ()
    return np.cumsum([0, *(int(fields.whole(process._values.number(each.count, where), where)) for each in recipes)])


def initial_size(process: Process) -> int:
    """How many individuals live at the start, before any `setup`.

    Args:
        process: A process with a population.

    Returns:
        Their number. It raises nothing.

    >>> sdk.initial_size(ps.load("branching_chain"))
    10
    """
    population_table = process._population_table
    return int(recipe_starts(process)[-1] if population_table is None else np.isnan(population_table.death).sum())


def initial_individuals(process: Process, origin: float, kept: list[Any]) -> dict[str, Any]:
    """The initial individuals. `kept` holds on to the columns whose addresses are given out."""
    population, population_table, values = process._structure.population, process._population_table, process._values
    if population is None:
        return {}
    starts, places = recipe_starts(process), []
    if population_table is not None:
        limits = {
            name: (values.number(trait.min, name, -math.inf), values.number(trait.max, name, math.inf))
            for name, trait in population.traits.items()
        }
        population_table.check(process.start, values.number(population.max_age, "max_age", math.inf), limits)
        for column in (
            *(
                each - origin if origin else each
                for each in (population_table.birth, population_table.death, population_table.entry)
            ),
            population_table.out,
            *map(population_table.traits.get, population.traits),
        ):
            assert column is not None
            stride = int(column.strides[0] != 0)
            kept.append(np.ascontiguousarray(column if stride else column[:1], np.float64))
            places += [address(kept[-1]), stride]
    size = int(starts[-1]) if population_table is None else len(population_table)
    check("population", size, f"The initial population has {size:,} individuals")
    return {
        "initial_individuals": size,
        "recipe_starts": starts,
        "has_population_table": population_table is not None,
        "population_table": np.array(places, np.int64),
    }
