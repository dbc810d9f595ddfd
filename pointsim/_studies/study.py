"""`study`: time and judge many samplers on many models, at many sizes."""

import itertools
import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import as_completed
from contextlib import closing, suppress
from typing import Any

from pointsim._comparison import arguments
from pointsim._comparison.trial import Plan
from pointsim._errors import PointsimError, SimulationError
from pointsim._limits import in_force
from pointsim._registry import registry
from pointsim._reports.commentary import Commentary, commentary
from pointsim._run.executors import check_executor, is_lost
from pointsim._spec import fields
from pointsim._studies.cells import Cell, cells_of, models_of, samplers_of
from pointsim._studies.folder import Folder
from pointsim._studies.identity import sampler_key, source_of
from pointsim._studies.isolation import Isolation, packed
from pointsim._studies.report import Study
from pointsim._studies.sittings import Problem, Record, Task, records, records_elsewhere
from pointsim._studies.sources import named_study
from pointsim._validation.verdict import fraction

_DEFAULTS: dict[str, Any] = {
    "budget": 1.0,
    "timeout": 30.0,
    "validate": True,
    "level": 0.0001,
    "bias": None,
    "tolerance": 0.05,
    "error": True,
    "memory": False,
    "log_events": False,
}
_WORDS = ("models", "samplers", "over", "seed", "folder", *_DEFAULTS)


def _settings(given: dict[str, Any]) -> dict[str, Any]:
    given = _DEFAULTS | {name: given[name] for name in _DEFAULTS if given.get(name) is not None}
    return given | {
        **{name: fields.flag(given[name], name) for name in ("validate", "error", "memory", "log_events")},
        "budget": arguments.seconds(given["budget"], "budget"),
        "timeout": arguments.timeout(math.inf if given["timeout"] == "inf" else given["timeout"]) or math.inf,
        "level": fraction(given["level"], "level"),
        "bias": None if given["bias"] is None else fraction(given["bias"], "bias"),
        "tolerance": fraction(given["tolerance"], "tolerance", zero=True),
    }


def _keys(cells: Sequence[Cell], seed: int, settings: dict[str, Any]) -> list[str]:
    """Labels are not in a key, so renaming runs nothing. Copies of one cell are told apart by their order."""
    processes = {cell.problem: cell.process for cell in cells}
    models = {
        problem: source_of(each.to_dict() | {"name": "", "description": ""}) for problem, each in processes.items()
    }
    samplers = {id(cell.sampler): cell.sampler for cell in cells}
    sources = {number: sampler_key(each) for number, each in samplers.items()}
    keys, copies = [], Counter[tuple[str, str]]()
    for cell in cells:
        copies[pair := (models[cell.problem], sources[id(cell.sampler)])] += 1
        keys.append(source_of([pair, copies[pair], seed, settings, in_force()])[:24])
    return keys


def _task(cell: Cell, key: str, title: str) -> Task:
    if isinstance(cell.sampler, str):
        return Task(key, title, ("declined", cell.sampler), True)
    try:
        return Task(key, title, packed(cell.process, cell.sampler), cell.sampler.exact and not cell.sampler.weighted)
    except Exception as error:
        return Task(key, title, ("failed", f"It cannot be sent to another process: {error}"), True)


def _problems(todo: dict[str, Cell], seed: int, settings: dict[str, Any]) -> Iterator[Problem]:
    shared = {name: settings[name] for name in ("budget", "bias", "tolerance", "log_events")}
    level = settings["level"] if settings["validate"] else None
    plan, numbers = (
        Plan(seed=seed, level=level, timeout=arguments.timeout(settings["timeout"]), **shared),
        itertools.count(1),
    )
    for _, pairs in itertools.groupby(todo.items(), key=lambda pair: pair[1].problem):
        cells, reference = dict(pairs), None
        tasks = [
            _task(cell, key, f"[{next(numbers)}/{len(todo)}] {cell.place}: {cell.label}") for key, cell in cells.items()
        ]
        process = next(iter(cells.values())).process
        with suppress(PointsimError, TypeError):  # no exact sampler accepts it, or it cannot be sent
            reference = packed(process, registry.choose(process))
        yield Problem(tasks, reference, plan, settings["error"], settings["memory"], in_force())


def _here(problems: Iterator[Problem], told: Commentary) -> Iterator[Record]:
    with closing(Isolation(in_force())) as isolation:
        for problem in problems:
            yield from records(problem, isolation, told.doing)


def _elsewhere(problems: Iterator[Problem], told: Commentary, executor: Any) -> Iterator[Record]:
    """The cells of a problem go together, so that they are timed in turns on one machine."""
    executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    futures, errors = {executor.submit(records_elsewhere, each): each for each in problems}, []
    try:
        for future in as_completed(futures):
            try:
                found = future.result()
            except Exception as error:  # the other problems are kept first
                errors.append(error)
                continue
            yield from found
            told.doing(futures[future].tasks[-1].title)
    finally:
        for future in futures:
            future.cancel()
    for first in errors:
        raise SimulationError(f"The executor lost some cells: {first!r}") if is_lost(first) else first


def study(
    models: Any,
    *,
    samplers: Any = None,
    over: Any = None,
    seed: int | None = None,
    budget: float | None = None,
    timeout: float | None = None,
    validate: bool | None = None,
    level: float | None = None,
    bias: float | None = None,
    tolerance: float | None = None,
    error: bool | None = None,
    memory: bool | None = None,
    log_events: bool | None = None,
    folder: str | os.PathLike[str] | None = None,
    executor: Any = None,
    progress: bool | Commentary | None = None,
) -> Study:
    """Time and judge samplers on many models and sizes. A cell is one model, one point of `over` and one sampler.

    Samplers run in another process. One that declines, raises, hangs or crashes gets a row that says so.

    Args:
        models: Names, paths or processes, in a list or in a dictionary by label. A dictionary with `model` and any of
            `until`, `start`, `parameters`, `initial` and `reading` is a model with changes. Or the name of a suite, the
            path of a study file, or that of a study's JSON, which then gives every argument that is left out here.
        samplers: Names or samplers, in a list or a dictionary by label: by default, all. `|` lists the values of an
            option, as in "tau_leap:step=0.4|0.2".
        over: Values of parameters or initial counts, as in `sweep`. Each model takes the names that it has.
        seed: A whole number. Without one, it is that of `folder`, or a fresh one.
        budget: Seconds of timing for each cell: by default, 1.
        timeout: Seconds allowed for one run, or for a validation: by default, 30.
        validate: Give each cell a verdict, as it does by default.
        level, bias, tolerance: As in `compare`, but `level` is for each cell, and is 0.0001 by default.
        error: Measure the distance of the final means from the true ones, as it does by default.
        memory: Measure the peak memory of a run.
        log_events: Time runs that keep every event.
        folder: Where to keep finished cells. Those that are there already do not run again.
        executor: A `concurrent.futures` executor or a Dask client. Each model and point is one task.
        progress: Whether to say each step on stderr: by default, in a terminal or a notebook.

    Returns:
        A `Study`, with a row of `table` for each cell.

    Raises:
        InputError: If an argument is wrong. Nothing has run by then.
        ModelError: If a model is wrong.

    >>> study = ps.study("two_type", samplers=["direct", "tau_leap:step=0.4"], seed=1, budget=0.1, validate=False)
    >>> list(study.table["status"])
    ['ran', 'ran']
    """
    passed = {name: value for name, value in locals().items() if name in _WORDS[1:] and value is not None}
    named, home = named_study(models, _WORDS)
    given, told = named | passed, commentary(progress)
    settings, kept = _settings(given), Folder(given.get("folder"))
    processes, entrants = models_of(given["models"], home), samplers_of(given.get("samplers"))
    cells = cells_of(processes, entrants, given.get("over"))
    seed = arguments.seed(kept.seed() if given.get("seed") is None else given["seed"])
    if executor is not None:
        check_executor(executor)
    kept.prepare()
    keys = _keys(cells, seed, settings)
    found = {key: record for key in keys if (record := kept.get(key))}
    if found:
        told.doing(f"{len(found)} of {len(cells)} cells are kept in {given['folder']}")
    problems = _problems({key: cell for key, cell in zip(keys, cells, strict=True) if key not in found}, seed, settings)
    with closing(_here(problems, told) if executor is None else _elsewhere(problems, told, executor)) as fresh:  # type: ignore[type-var]
        for record in fresh:
            kept.keep(record)
            found[record["key"]] = record
    return Study(cells, [found[key] for key in keys], seed, processes, entrants, given.get("over"), settings)
