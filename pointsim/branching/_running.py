"""Running a particle system for an estimator, and reading sizes and weights from its result."""

import math
import secrets
import warnings
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pointsim._analysis.conversions.additive import additive_columns, not_additive, reads_only
from pointsim._analysis.conversions.conversion import Names
from pointsim._analysis.conversions.individuals import as_individuals
from pointsim._codegen import initial_state
from pointsim._errors import InputError, PointsimWarning, suggest
from pointsim._io.loading import load
from pointsim._results.result import Result
from pointsim._run.simulate import simulate
from pointsim._spec import fields
from pointsim._spec.arguments import adjusted
from pointsim._spec.printer import to_text
from pointsim._spec.process import Process
from pointsim._spec.tree import Expr, Loop, Ref, Sum, refs, rewrite
from pointsim._spec.types import Floats

Model: TypeAlias = Process | str | PathLike[str]

RUNS = 100
_COPIES = 100  # of a lone ancestor
_STEP_VARIANCE = 0.1  # of the log weight gained between two save times
_MOST_POINTS = 100_000
_FEW_RUNS = 20  # fewer effective runs than this give a standard error that is itself unreliable


def particles(model: Model, options: Mapping[str, Any]) -> tuple[Process, dict[str, Any]]:
    """The process as a population, with the options that change it applied, and the other options with defaults."""
    rest = dict(options)
    changes = {key: rest.pop(key, None) for key in ("until", "start", "parameters", "initial")}
    process = as_individuals(adjusted(load(model), **changes)).process
    if "sampler" not in rest and initial_size(process) == 1:
        process = _replicated(process)
    size = initial_size(process)
    return process, {"sampler": f"moran:n_min={size},n_max={size}", "runs": RUNS, "keep_population": "none", **rest}


def _replicated(process: Process) -> Process:
    """With independent copies of its one ancestor, since a system of one particle has no other to resample."""
    population, population_table = process._structure.population, process._population_table
    assert population is not None
    if population_table is not None:
        row = np.repeat(np.flatnonzero(np.isnan(population_table.death)), _COPIES)
        traits = {name: each[row] for name, each in population_table.traits.items()}
        copies = replace(
            population_table,
            **{key: getattr(population_table, key)[row] for key in ("birth", "death", "entry", "out")},
            traits=traits,
        )
        return process.with_initial({"population": copies.to_dict(population)})
    place, given = (
        int(np.argmax(initial_state.recipe_starts(process))) - 1,
        process._definition["population"]["initial"],
    )
    if any(ref == Ref("local", "i") for ref in refs(*(expr for _, expr in population.recipes[place].values))):
        raise InputError(
            f"The one initial particle of {process.name} reads i, so it cannot be copied. Start with more."
        )
    recipe = given if isinstance(given, Mapping) else given[place]
    return process.with_initial({"population": {**recipe, "count": _COPIES}})


def initial_size(process: Process) -> int:
    if not (size := initial_state.initial_size(as_individuals(process).process)):
        raise InputError(f"{process.name} starts with no particles.")
    return size


def observed(
    source: Model | Result, options: Mapping[str, Any], f: str | None = None, *, points: int | None = None, **more: Any
) -> tuple[Result, str | None]:
    """A result, run now unless one is given, and the column of its states that sums `f` over the particles."""
    if isinstance(source, Result):
        if options:
            raise InputError(f"A finished result cannot be run again with {', '.join(options)}. Give the process.")
        if f is not None and f not in source.columns:
            raise InputError(f"With a finished result, f must name a column of its states.{suggest(f, source.columns)}")
        _check_adds_up(f, source.process)
        return source, f
    process, options = particles(source, options)
    structure, outputs = process._structure, process._definition.get("outputs", {})
    if f is not None and fields.text(f, "f") not in (*structure.scope.census, *outputs, "alive"):
        name = Names(structure).fresh("total_of_f")
        process, f = process.replace(outputs={**outputs, name: _summed(f, process)}), name
    else:
        _check_adds_up(f, process)
    if options.get("seed") is None:  # the trial run must be repeatable too
        options["seed"] = secrets.randbits(63)
    if points is not None and process.until is not None and options.get("save_at") is None:
        options["save_at"] = _fine_grid(process, points, options)
    return simulate(process, **{**options, **more}), f


def _check_adds_up(column: str | None, process: Process) -> None:
    if column is not None and column not in additive_columns(process):
        raise InputError(not_additive(column, process, "it cannot be f"))


def _fine_grid(process: Process, points: int, options: Mapping[str, Any]) -> Floats:
    """At least so many steps, and enough that a run's weight changes little in each, as a trial run shows."""
    assert process.until is not None
    times = np.linspace(process.start, process.until, points + 1)
    trial: dict[str, Any] = {**options, "runs": 1, "save_at": times, "executor": None}
    log_weight, size, _ = grids(simulate(process, **trial), None)
    steps = np.diff(log_weight[size > 0] + np.log(size[size > 0]))
    needed = min(points * steps.var() / _STEP_VARIANCE, _MOST_POINTS) if len(steps) else 0
    return np.linspace(process.start, process.until, max(points, 2 * math.ceil(needed / 2)) + 1)


def _summed(f: str, process: Process) -> str:
    expr = fields.expression(f, process._structure.scope.seeing("self"), "f")
    if not reads_only(expr, "self"):
        raise InputError(f"f may read only the particle (self), the time and parameters, which '{f}' does not.")

    def of_other(node: Expr) -> Expr:
        return Ref("other", node.name) if isinstance(node, Ref) and node.kind == "self" else node

    return to_text(Sum(Loop("population", ()), rewrite(expr, of_other)))


def grids(result: Result, column: str | None) -> tuple[Floats, Floats, Floats]:
    """By run and save time: the log weight, the number of particles, and `column` (by default that number again)."""
    states, columns = result.to_array(), list(result.columns)
    if not result.runs["stop_reason"].isin(["until", "absorbed"]).all():
        raise InputError(
            "Some runs ended early, by `stop` or `max_events`, and leaving them out would bias the estimate."
        )
    counted = ["alive"] if "alive" in columns else as_individuals(result.process).process._structure.scope.census
    size = states[:, :, [columns.index(name) for name in counted]].sum(axis=2)
    log_weight = states[:, :, columns.index("log_weight")] if result.weighted else np.zeros(size.shape)
    return log_weight, size, size if column is None else states[:, :, columns.index(column)]


def provenance(*results: Result) -> dict[str, Any]:
    """The seed, and the interactions in a run and a unit of time."""
    runs = pd.concat([each.runs for each in results])
    span = float(runs["end_time"].mean()) - results[0].process.start
    rates = {
        name: float(runs[name].mean()) / span if name in runs and span else 0.0
        for name in ("resamplings", "selections")
    }
    return {"seed": results[0].seed, **rates}


def scaled(log_weights: Floats, axis: int | None = None) -> tuple[Floats, Floats]:
    """Weights whose largest is 1, so that none overflows, and the logarithm of what they were divided by."""
    top = np.max(log_weights, axis=axis, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    return np.exp(log_weights - top), np.squeeze(top, axis)


def effective_runs(weights: Floats) -> Floats:
    """How many runs of equal weight would be as precise (Kish's formula), along the first axis."""
    squares = np.sum(weights**2, axis=0)
    return np.sum(weights, axis=0) ** 2 / np.where(squares > 0, squares, 1.0)


def check_weights(weights: Floats) -> None:
    """Warn when so few runs carry the weight that a standard error cannot be trusted."""
    counts = np.atleast_1d(effective_runs(weights))
    if (count := counts.min(where=counts > 0, initial=np.inf)) < min(_FEW_RUNS, len(weights) / 4):
        warnings.warn(
            f"About {count:.0f} of the {len(weights)} runs carry the weight, so the standard error is unreliable. "
            "Use more particles, more runs or a shorter time.",
            PointsimWarning,
            stacklevel=4,
        )
