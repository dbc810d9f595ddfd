"""`validate_events`: judging events from elsewhere, another simulator's or the world's, against a process."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from pointsim._analysis.dynamics import dynamics
from pointsim._errors import InputError
from pointsim._io.loading import load
from pointsim._reading.tables import Table, read_table
from pointsim._reference.log import BOUNDARY, DEATHS, KEEP_EVERYONE, MAX_AGE, Log, from_result
from pointsim._reference.meter import Contradiction, Meter, Unfollowable
from pointsim._reference.replay import replay
from pointsim._registry.registry import registered
from pointsim._registry.sampler import split_spec
from pointsim._spec import fields
from pointsim._spec.arguments import adjusted, whole
from pointsim._spec.history import _members
from pointsim._spec.process import Process
from pointsim._spec.tree import ZERO, op
from pointsim._spec.types import Floats, Ints
from pointsim._validation.criteria.checks import spells
from pointsim._validation.fit import Fit
from pointsim._validation.intensity.subjects import of_members
from pointsim._validation.report import EventValidation
from pointsim._validation.verdict import Findings, fraction


def validate_events(
    process: Process | str | PathLike[str],
    events: Any,
    *,
    until: float | None = None,
    start: float | None = None,
    runs: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    level: float = 0.001,
    bias: float = 0.2,
    seed: int = 0,
) -> EventValidation:
    """Test whether events observed from `start` to `until` could have come from a process.

    `events` is a table or its path, with the column `time` and, where the process needs them, `run`, `event`, `index`,
    the marks, `id` and `other`. It may also be an array of times, a list of them with one for each member (as tick
    gives), a list of such lists with one for each run, or a `Result` with an event log. Give `runs` if some had no
    event. The verdict is "inconclusive" unless an error of `bias` in every rate would have been caught.
    """
    level, bias, seed = fraction(level, "level"), fraction(bias, "bias"), whole(seed, "seed", 0)
    is_result = hasattr(events, "_tables")
    if is_result:
        start, until = (
            (events.process.start if start is None else start),
            (events.process.until if until is None else until),
        )
    process = adjusted(load(process), until=until, start=start, parameters=parameters, initial=initial)
    try:
        log = _of_result(events, process, runs) if is_result else read_log(process, events, runs)
        fit = Fit(process, log, seed)
        for name, cause in fit.rescaling.skipped.items():
            raise Unfollowable(f"the intensity of {name} is unknown, since {cause}")
    except Unfollowable as error:
        raise InputError(f"These events cannot be replayed: {error}.") from None
    except Contradiction as error:
        raise InputError(f"These events cannot be replayed as {process.name}. {error}") from None
    findings = Findings(process, level)
    findings.add_paths(fit.rescaling, np.random.default_rng(seed))
    findings.doubts += [f"the timing of {name} could not be tested" for name in findings.untimed]
    findings.add_plugins(events if is_result else None)
    findings.notes += _cautions(fit)
    fields = findings.judged(bias, "More events would tell, or a larger bias= would accept this.")
    return EventValidation(**fields, sampler="", seed=seed, runs=log.runs, _fit=fit)


def _of_result(result: Any, process: Process, runs: int | None) -> Log:
    if result.weighted or "count" in result.events:
        raise InputError(
            f"The log of {result.sampler} is not a path of the process, so it cannot be rescaled. Use validate."
        )
    if runs is not None or (process.start, process.until) != (result.process.start, result.process.until):
        raise InputError(
            "A result knows its own start, until and runs. To choose others, pass its table, result.events."
        )
    sampler = registered().get(split_spec(result.sampler)[0])
    if sampler and sampler.separate_lives and not result._kept_everyone and dynamics(process._structure).has_newcomers:
        raise Unfollowable(f"{result.sampler} does not number newcomers in order of time. {KEEP_EVERYONE}")
    return from_result(result, process)


def _cautions(fit: Fit) -> list[str]:
    log, rows, notes = fit.log, fit.rescaling.rows, []
    if tied := int(((np.diff(log.end[rows]) == 0) & (np.diff(log.run[rows]) == 0)).sum()):
        notes.append(f"{tied:,} events share their time with the one before. Rounded times distort the gaps.")
    idle = fit.rescaling.mass[log.first[1:] - 1].mean()
    if idle > 15:
        notes.append(f"About {idle:,.0f} events were due after the last one. Does until say when observation ended?")
    dense = {place for place, _ in fit.rescaling.path.draws}
    for event in fit.process._structure.events.values():
        for mark, _ in event.marks if len(log.closed_by(list(fit.process._structure.events).index(event.name))) else ():
            if not any(each.partition(",")[0] == f"mark {mark} of {event.name}" for each in dense):
                notes.append(f"The log-likelihood leaves out the mark {mark}, which is absent or not one plain draw.")
    return notes


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (getattr(value, "ndim", 0) > 0 and not hasattr(value, "columns"))


def _from_arrays(process: Process, arrays: Any) -> tuple[dict[str, Any], int]:
    """Times; a list of them by member; or a list of those by run, as columns, and the number of runs."""

    def nested(value: Any) -> bool:
        return _is_list(value) and len(value) > 0 and _is_list(next(iter(value)))

    values, events = process._values, process._structure.events.values()
    labels = [label for event in events if event.is_random for label in values.labels(event)]
    runs = [[arrays]] if not nested(arrays) else arrays if nested(next(iter(arrays))) else [arrays]
    times = []
    for run, members in enumerate(runs):
        if not _is_list(members) or len(members) != len(labels):
            given = len(members) if _is_list(members) else 0
            raise InputError(
                f"{process.name} has {len(labels)} random event(s), counting members, but {given} array(s) of times "
                "were given. Give one array for each, or for several runs a list of such lists."
            )
        times += [
            fields.numbers(each, f"events[{run}][{k}]" if len(runs) > 1 else f"events[{k}]")
            for k, each in enumerate(members)
        ]
    which, member = np.divmod(np.repeat(np.arange(len(times)), [len(each) for each in times]), len(labels))
    columns = {"run": which, "time": np.concatenate(times), "event": {"categories": labels, "positions": member}}
    return columns, len(runs)


def _runs(table: Table, runs: int | None) -> tuple[Any, Ints]:
    """The names of the runs, with those that had no event last, and each row's position among them."""
    if "run" not in table:
        if runs is not None and runs > 1 and len(table):
            raise InputError(f"{table.places.name} has no column 'run', so it cannot hold {runs} runs.")
        return np.arange(runs or 1), np.zeros(len(table), dtype=np.int64)
    table.require(table.filled("run"), "run", "does not name a run")
    names, run = np.unique(table.values("run"), return_inverse=True)
    count = max(len(names), 1) if runs is None else runs
    if count < len(names):
        raise InputError(f"runs is {runs}, but {table.places.name} has {len(names):,}.")
    if (
        names.dtype.kind in "iu"
        and runs is None
        and len(names) < np.ptp(names if len(names) else [0]) + 1 <= 2 * len(names)
    ):
        raise InputError(
            f"{table.places.name} has events in {len(names):,} runs numbered from {names[0]} to {names[-1]}. "
            "Runs without an event count too, so say how many were observed with runs=."
        )
    if names.dtype.kind in "iu" and ((names >= 0) & (names < count)).all():
        return np.arange(count), names[run].astype(np.int64)
    return np.array([*names.tolist(), *(f"empty {k}" for k in range(count - len(names)))], dtype=object), run


def _kinds(table: Table, process: Process) -> tuple[Ints, Ints]:
    structure = process._structure
    names = list(structure.events)
    sources = names if "event" in table else [name for name in names if structure.events[name].is_random]
    source, member = _members(table, sources, structure, process._values)
    kind = np.array([*map(names.index, sources), MAX_AGE])[source]
    if (source < 0).any():
        table.require((source >= 0) | (structure.population is not None), "event", "is not an event of the model")
        codes, texts = table.texts("event")
        kind[(source < 0) & (np.array(texts)[codes] == "boundary")] = BOUNDARY
    return kind, np.maximum(member, 0)


def read_log(process: Process, events: Any, runs: int | None) -> Log:
    structure, runs = process._structure, None if runs is None else whole(runs, "runs", 1)
    if _is_list(events):
        events, given = _from_arrays(process, events)
        runs = runs or given
    marks = list(dict.fromkeys(mark for event in structure.events.values() for mark, _ in event.marks))
    individuals = ["id", "other"] if structure.population else []
    table = read_table(
        events,
        required=("time",),
        optional=("run", "event", "index", *marks, *individuals),
        labels=[*structure.events, *DEATHS],
        headerless=("time",),
        where="The table of events",
    )
    time, (names, run) = table.numbers("time"), _runs(table, runs)
    if process.until is None:
        raise InputError("Give until, the time at which observation ended: the wait after the last event counts too.")
    table.require(time >= process.start, "time", f"is before the start, {process.start:g}. Set start")
    table.require(time <= process.until, "time", f"is after the end, {process.until:g}. Set until")
    if "count" in table and "count" not in marks:
        table.require(table.numbers("count") == 1, "count", "events share one row, so their times are unknown")
    kind, member = _kinds(table, process)
    columns = {name: table.numbers(name, missing=True) for name in (*marks, *individuals) if name in table}
    for place, event in enumerate(structure.events.values()):
        for mark in (mark for mark, _ in event.marks if mark in columns):
            table.require(
                (kind != place) | np.isfinite(columns[mark]), mark, f"is not a number, and {event.name} needs one"
            )
    rows = {"run": run, "time": time, "kind": kind, "member": member}
    ends = _ends(process, rows, len(names))
    log = _log(process, names, ends, rows, columns)
    if structure.stop is None:
        return log
    # A run ends when its stop condition first holds, unless the table has events after that: then the check fails.
    _, low, begin, _ = spells(of_members(replay(process, log, Meter()), None, op("ne", structure.stop, ZERO)))
    np.minimum.at(ends, log.run[low], begin)
    late = np.unique(run[time > ends[run] + 1e-5 * (ends[run] - process.start)])
    np.maximum.at(ends, run, time)
    ends[late] = process.until
    return _log(process, names, ends, rows, columns)


def _log(process: Process, names: Any, ends: Floats, rows: dict[str, Any], columns: dict[str, Floats]) -> Log:
    time, rows = rows["time"], _with_scheduled(process, rows, ends)
    order = np.lexsort((np.arange(len(rows["run"])) < len(time), rows["time"], rows["run"]))
    columns = {name: np.append(each, np.full(len(order) - len(time), np.nan))[order] for name, each in columns.items()}
    return Log.of(names, process.start, ends, {name: each[order] for name, each in rows.items()}, columns)


def _ends(process: Process, rows: dict[str, Any], runs: int) -> Floats:
    """A run that reaches `max_events` ends there."""
    ends, last = np.full(runs, process.until), np.full(runs, process.start)
    random = np.isin(rows["kind"], [k for k, each in enumerate(process._structure.events.values()) if each.is_random])
    np.maximum.at(last, rows["run"], rows["time"])
    full = np.bincount(rows["run"][random], minlength=runs) >= (process.max_events or np.inf)
    return np.where(full, last, ends)


def _with_scheduled(process: Process, rows: dict[str, Any], ends: Floats) -> dict[str, Any]:
    """Add the scheduled events that the table never mentions."""
    parts = [rows]
    for kind, event in enumerate(process._structure.events.values()):
        if event.at is not None and kind not in rows["kind"]:
            times, members = process._values.times(event, process.start, ends.max())
            run, turn = np.nonzero(times <= ends[:, None])
            parts.append({"run": run, "time": times[turn], "kind": np.full(len(run), kind), "member": members[turn]})
    return {name: np.concatenate([part[name] for part in parts]) for name in rows}
