"""Going on with runs, from a result in memory or from its file."""

import inspect
import warnings
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from pointsim._analysis.dynamics import dynamics
from pointsim._errors import InputError, PointsimWarning, suggest
from pointsim._registry.sampler import Sampler
from pointsim._results.carried_state import CarriedState
from pointsim._results.result import Result
from pointsim._run.executors import run_anywhere
from pointsim._run.job import resolve_arguments
from pointsim._run.per_run import PerRun
from pointsim._spec import fields
from pointsim._spec.arguments import adjusted
from pointsim._spec.process import Process
from pointsim._spec.state_rows import as_mapping
from pointsim._spec.tree import refs
from pointsim._spec.types import Time

_PASSED = ("save_at", "seed", "sampler", "checked", "resumable")
_WHERE = [name for name, each in inspect.signature(run_anywhere).parameters.items() if each.kind == each.KEYWORD_ONLY]


def made_resumable(result: Result, sampler: Sampler | None = None) -> Result:
    """`sampler` is the very object that ran it, which may be one that no name finds."""
    if result._carried:
        result._resume = partial(_resume, sampler=sampler or result.sampler)
    return result


def _with_new_parameters(state: CarriedState, old: Process, new: Process, given: Any) -> CarriedState:
    """What effects have made of a parameter stays, unless it is given anew."""
    cells, structure = dict(state.cells), new._structure
    for name in cells.keys() & set(given) & set(structure.set_parameters):
        cells[name] = np.full(len(cells[name]), new._values.parameters[name])
    for name in dynamics(structure).terms:
        read = {ref.name for ref in refs(structure.memories[name].kernel) if ref.kind == "parameter"}
        if changed := sorted(
            key for key in read if not np.array_equal(old._values.parameters[key], new._values.parameters[key])
        ):
            message = (
                f"'{changed[0]}' is in the kernel of {name}, which is kept as a running sum. What earlier events have "
                "added to it stays, and decays as the new kernel does."
            )
            warnings.warn(message, PointsimWarning, stacklevel=4)
    return replace(state, cells=cells)


def _resume(result: Result, *, until: Time, parameters: Any = None, **arguments: Any) -> Result:
    names, old, state = result._names, result.process, result._carried
    assert state is not None and old.until is not None
    keep = "all" if result._kept_everyone else "living" if "population" in names else "none"
    kept = {"log_events": "events" in names, "keep_population": keep, "snapshots": "snapshots" in names}
    for name in arguments.keys() - {*_PASSED, *kept, *_WHERE}:
        raise InputError(f"resume has no argument '{name}'.{suggest(name, [*_PASSED, *kept, *_WHERE, 'parameters'])}")
    if not fields.number(old._time(until, "until"), "until") >= old.until:
        raise InputError(f"These runs have reached {old.until:g} already, so they cannot be resumed until {until}.")
    process = adjusted(old, start=old.until, until=until, parameters=parameters)
    given = () if parameters is None else as_mapping(parameters)
    numbers, per_run = state.runs["run"], None
    if "per_run" in names:
        own = {name: each.to_numpy() for name, each in result.per_run.items() if name not in given}
        per_run = PerRun(own, int(numbers[0])) if own else None
    passed = {"seed": result.seed, "resumable": True}
    passed |= {name: arguments[name] for name in _PASSED if arguments.get(name) is not None}
    state = _with_new_parameters(state, old, process, given)
    resolved = resolve_arguments(process, **passed, per_run=per_run, carried=state)  # type: ignore[arg-type]
    if "save_at" not in passed and len(resolved.save_at) > 1:
        resolved = replace(resolved, save_at=resolved.save_at[1:])
    kept |= {name: arguments[name] for name in kept if name in arguments}
    where = {name: arguments[name] for name in _WHERE if name in arguments}
    return made_resumable(run_anywhere(resolved, len(numbers), int(numbers[0]), kept, **where), resolved.sampler)


def load_result(path: str | PathLike[str]) -> Result:
    """Read a file that `result.save` wrote, in this release or an earlier one.

    Args:
        path: The file. It holds no code, so it is safe to open one from elsewhere.

    Returns:
        The result, with all its tables. If it was resumable, it still is.

    Raises:
        InputError: If the file is missing, damaged, or of a later format.

    >>> ps.simulate("sir", seed=1).save("sir.pointsim")
    >>> ps.load_result("sir.pointsim").sampler
    'direct'
    """
    from pointsim._results import archive  # it imports pandas, which a run does not need

    origin, tables = archive.read(path)
    return made_resumable(Result._from_tables(tables, **origin))
