"""The numbers that the engine puts in place at the start of each run, where runs differ in nothing else."""

from typing import Any

import numpy as np

from pointsim._analysis.layout import joined
from pointsim._codegen.plan import Plan
from pointsim._run.per_run import PerRun
from pointsim._spec.process import Process
from pointsim._spec.row_values import RowValues

SAME_FOR_ALL: dict[str, Any] = {
    "own_values": np.zeros(0),
    "own_places": np.zeros(0, np.int64),
    **dict.fromkeys(("own_width", "own_parameters", "own_constants"), 0),
    "runs_a_row": 1,
    "same_streams": False,
}


def own_values(per_run: PerRun, original: Process, plan: Plan) -> dict[str, Any] | None:
    """The fields that `take_own_values` reads, or None if each row needs a plan of its own."""
    tables, structure = plan._tables, plan.process._structure
    dynamics, layout, values = tables.dynamics, tables.layout, RowValues(original, per_run.columns)
    if plan.process is not original:
        recipes = [
            use.tree for use in original._structure.uses("initial") if use.owner not in original._structure.quantities
        ]
        is_kept = values.initial.keys() <= structure.quantities.keys() - structure.scope.census
        if not (values.is_complete and is_kept) or values.reads(*recipes):
            return None
        values = RowValues(plan.process, per_run.columns)
    amounts = [amount for action in dynamics.random for _, amount in action.changes or ()]
    tabled = [(k, each) for k, each in enumerate(dynamics.random) if each.factors and values.reads(each.factors[0])]
    if not values.is_complete or values.reads(*amounts) or not all(values.fits(each.name) for _, each in tabled):
        return None
    pool = tables.program.module.pool
    parameters = [([k], values.parameters[name][:, None]) for k, name in enumerate(pool) if name in values.parameters]
    constants = []
    for place, action in tabled:
        assert action.factors
        channels, found = np.arange(*layout.first[place : place + 2]), values.by_member(action.factors[0], action.name)
        found = found if (found >= 0).all() else values.by_member(action.factors[0], action.name, cancel=True)
        constants.append((channels, found / (tables.reactions.offsets[channels] + 1).prod(axis=1)))
    starts = {
        name: np.rint(each) if structure.quantities[name].is_count else each for name, each in values.initial.items()
    }
    starts |= {name: values.parameters[name][:, None] for name in structure.set_parameters if name in values.parameters}
    cells = [(np.arange(layout.size)[layout.span(name)], each) for name, each in starts.items()]
    parts: list[tuple[Any, Any]] = [*parameters, *constants, *cells]
    return {
        "own_values": np.hstack([np.zeros((len(per_run), 0)), *(each for _, each in parts)]),
        "own_places": joined([np.asarray(places) for places, _ in parts]),
        "own_width": sum(len(places) for places, _ in parts),
        "own_parameters": len(parameters),
        "own_constants": sum(len(places) for places, _ in constants),
        "runs_a_row": per_run.runs_a_row,
        "same_streams": per_run.same_streams,
        "doubtful": tables.fields["doubtful"] or any((each < 0).any() for _, each in constants),
    }
