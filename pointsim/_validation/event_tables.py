"""Observed events as they are given, in tables, files or arrays, with the window in which each run was observed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pointsim._errors import InputError, suggest
from pointsim._reading.dates import is_date
from pointsim._reading.tables import Table, read_table
from pointsim._reading.times import TIME_NAMES, has_dates, joined, read_times, with_time
from pointsim._reference.log import BOUNDARY, MAX_AGE
from pointsim._spec import fields
from pointsim._spec.arguments import adjusted, whole
from pointsim._spec.history import cell_labels, read_members
from pointsim._spec.process import Process
from pointsim._spec.types import Floats, Ints

_NEEDS_START = "holds dates, so give start, the date on which observation began."


@dataclass(frozen=True, eq=False)
class Observed:
    """For each run its name and window, and for each event the rest, in the order of runs and then of time."""

    names: Any
    starts: Floats
    ends: Floats
    run: Ints
    time: Floats
    kind: Ints  # the event's position in the model
    member: Ints
    columns: Mapping[str, Floats]  # marks, `id` and `other`

    def take(self, rows: Any) -> "Observed":
        taken = {name: getattr(self, name)[rows] for name in ("run", "time", "kind", "member")}
        return replace(self, **taken, columns={name: each[rows] for name, each in self.columns.items()})

    def in_order(self) -> "Observed":
        """Tied events keep their order."""
        if self.run.any():
            return self.take(np.lexsort((self.time, self.run)))
        return self if (self.time[1:] >= self.time[:-1]).all() else self.take(np.argsort(self.time, kind="stable"))


def marks_of(process: Process) -> list[str]:
    return list(dict.fromkeys(mark for event in process._structure.events.values() for mark, _ in event.marks))


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (getattr(value, "ndim", 0) > 0 and not hasattr(value, "columns"))


class _Windows:
    """`start` and `until`: each is one time, a list with one for each run, or a mapping from the names of runs."""

    def __init__(self, process: Process, start: Any, until: Any) -> None:
        self.times: dict[str, Floats] = {}
        self.names: list[Any] | None = None
        shared = {}
        for key, given in {"start": start, "until": until}.items():
            if hasattr(given, "keys"):
                self.names = list(given.keys()) if self.names is None else self.names
                if set(given.keys()) != set(self.names) or len(set(self.names)) < len(given):
                    raise InputError("start and until must name the same runs, each of them once.")
                given = [given[name] for name in self.names]
            if _is_list(given):
                times = self.times[key] = fields.numbers(process._time(given, key), key)
                if not len(times) or not np.isfinite(times).all():
                    raise InputError(f"{key} must hold a finite time for each run.")
                given = list(given)[times.argmin() if key == "start" else times.argmax()]
            shared[key] = given
        self.process = adjusted(process, **shared)
        self.has_start = start is not None or "start" in process._definition
        sizes = {len(each) for each in self.times.values()}
        if len(sizes) > 1 or (
            self.names and any(_is_list(each) and not hasattr(each, "keys") for each in (start, until))
        ):
            raise InputError("start and until must be lists of one length, or both name their runs.")
        self.runs = sizes.pop() if sizes else None

    def of(self, names: Any) -> tuple[Floats, Floats]:
        if self.process.until is None:
            raise InputError(
                "Give until, the time at which observation ended: the wait after the last event counts too."
            )
        starts, ends = (
            self.times.get(key, np.full(len(names), getattr(self.process, key))) for key in ("start", "until")
        )
        for run in np.flatnonzero(ends < starts)[:1]:
            raise InputError(f"In run {names[run]}, until ({ends[run]:.15g}) is before start ({starts[run]:.15g}).")
        return starts, ends


def read_events(
    process: Process, events: Any, *, start: Any, until: Any, runs: int | None, columns: Any, slack: float = 0.0
) -> tuple[Process, Observed]:
    """The process over all the windows, and the events. A time within `slack` of its window is moved into it."""
    windows, runs = _Windows(process, start, until), None if runs is None else whole(runs, "runs", 1)
    if None not in (runs, windows.runs) and runs != windows.runs:
        raise InputError(f"runs is {runs:,}, but there are windows for {windows.runs:,}.")
    process, runs = windows.process, runs or windows.runs
    if _is_list(events):
        if columns:
            raise InputError("columns chooses among those of a table, but these events are arrays of times.")
        table, observed = _from_arrays(events, windows, runs)
    else:
        table = _table(process, events, columns)
        observed = _from_table(table, windows, runs)
    if len(time := observed.time) and (time.min() < observed.starts.max() or time.max() > observed.ends.min()):
        low, high = observed.starts[observed.run], observed.ends[observed.run]
        for good, edge, complaint in (
            (time >= low - slack, low, "before the start"),
            (time <= high + slack, high, "after the end"),
        ):
            key = "start" if edge is low else "until"
            shown = process._definition.get(key) if key not in windows.times else None
            shown = shown if isinstance(shown, str) else f"{edge[np.argmin(good)]:.15g}"
            table.require(good, "time", f"is {complaint}, {shown}. Set {key}")
        observed = replace(observed, time=np.clip(time, low, high))
    return process, observed.in_order()


def _times(windows: _Windows, given: Any, where: str) -> Floats:
    process = windows.process
    if process.time_unit and not windows.has_start and _is_list(given) and is_date(next(iter(given), None)):
        raise InputError(f"{where} {_NEEDS_START}")
    plain = isinstance(given, np.ndarray) and given.dtype == np.float64 and given.ndim == 1
    times = given if plain else fields.numbers(process._time(given, where), where)
    if not np.isfinite(times).all():
        raise InputError(f"{where} must hold finite times, not {times[~np.isfinite(times)][0]}.")
    return times


def _from_arrays(arrays: Any, windows: _Windows, runs: int | None) -> tuple[Table, Observed]:
    """Times; a list of them by member; or a list of those by run."""

    def nested(value: Any) -> bool:
        return _is_list(value) and len(value) > 0 and _is_list(next(iter(value)))

    process = windows.process
    events = list(process._structure.events.values())
    sizes = np.array([process._values.size(event.name) * event.is_random for event in events], dtype=np.int64)
    given = [[arrays]] if not nested(arrays) else arrays if nested(next(iter(arrays))) else [arrays]
    if sizes.sum() == 1 and len(given) == 1 and len(given[0]) == runs:  # the caller has said that they are runs
        given = [[each] for each in given[0]]
    parts = []
    for number, members in enumerate(given):
        if not _is_list(members) or len(members) != sizes.sum():
            raise InputError(
                f"{process.name} has {sizes.sum()} random event(s), counting members, but "
                f"{len(members) if _is_list(members) else 0} array(s) of times were given. Give one array for each, or "
                "for several runs a list of such lists."
            )
        place = f"events[{number}]" if len(given) > 1 else "events"
        parts += [_times(windows, each, f"{place}[{k}]") for k, each in enumerate(members)]
    if len(given) > (runs or len(given)) or len(given) < (windows.runs or 0):
        raise InputError(f"There are arrays of times for {len(given):,} run(s), but runs or windows for {runs:,}.")
    lengths, time = [len(each) for each in parts], np.concatenate([np.zeros(0), *parts])
    kinds = np.repeat(np.arange(len(events)), sizes)
    members = np.arange(len(kinds)) - (np.cumsum(sizes) - sizes)[kinds]
    by_part = (np.repeat(np.arange(len(given)), len(kinds)), np.tile(kinds, len(given)), np.tile(members, len(given)))
    run, kind, member = (np.repeat(each, lengths) if each.any() else np.zeros(len(time), np.int64) for each in by_part)
    names = np.arange(runs or len(given)) if windows.names is None else np.array(windows.names, dtype=object)
    table = read_table({"time": time}, where="The table of events")
    return table, Observed(names, *windows.of(names), run, time, kind, member, {})


def _table(process: Process, events: Any, columns: Any) -> Table:
    """With its columns under the names that the model knows."""
    known = [
        "run",
        "event",
        "index",
        "node",
        *marks_of(process),
        *["id", "other"] * bool(process._structure.population),
    ]
    chosen = fields.table(columns or {}, "columns")
    for name, given in chosen.items():
        if name not in ("time", "count", *known):
            raise InputError(f"columns cannot have the key {name!r}.{suggest(name, ['time', *known])}")
        is_pair = name == "time" and isinstance(given, list | tuple) and len(given) == 2
        if not all(isinstance(each, str | None) for each in (given if is_pair else [given])):
            raise InputError(f"columns[{name!r}] must be the heading of a column, or None to leave that name out.")
    pair = chosen.pop("time") if isinstance(chosen.get("time"), list | tuple) else ()
    table = read_table(
        events,
        required=[*pair, *filter(None, chosen.values())],
        optional=(*TIME_NAMES, *known),
        labels=cell_labels(process._structure, process._values),
        headerless=() if columns else ("time",),
        where="The table of events",
    )
    table = table.renamed({name: table.column(given) if given else None for name, given in chosen.items()})
    return with_time(table.renamed({"time": joined(table, *pair)}) if pair else table)


def _from_table(table: Table, windows: _Windows, runs: int | None) -> Observed:
    process, structure = windows.process, windows.process._structure
    time, marks = read_times(table, "time", process.time_unit), marks_of(process)
    if not windows.has_start and has_dates(table, "time"):
        raise InputError(f"{table.places.name} {_NEEDS_START}")
    names, run = _runs(table, runs, windows)
    starts, ends = windows.of(names)
    if "count" in table and "count" not in marks:
        table.require(table.numbers("count") == 1, "count", "events share one row, so their times are unknown")
    kind, member = _kinds(table, process)
    individuals = ["id", "other"] if structure.population else []
    columns = {name: table.numbers(name, missing=True) for name in (*marks, *individuals) if name in table}
    for place, event in enumerate(structure.events.values()):
        for mark in (mark for mark, _ in event.marks if mark in columns):
            good = (kind != place) | np.isfinite(columns[mark])
            table.require(good, mark, f"is not a number, and {event.name} needs one")
    return Observed(names, starts, ends, run, time, kind, member, columns)


def _runs(table: Table, runs: int | None, windows: _Windows) -> tuple[Any, Ints]:
    """The names of the runs, with those that had no event last, and each row's position among them."""
    if "run" not in table:
        if runs is not None and runs > 1 and len(table):
            raise InputError(f"{table.places.name} has no column 'run', so it cannot hold {runs} runs.")
        return np.arange(runs or 1), np.zeros(len(table), dtype=np.int64)
    table.require(table.filled("run"), "run", "does not name a run")
    if windows.names is not None:
        return np.array(windows.names, dtype=object), table.choices("run", list(map(str, windows.names)))
    given = table.values("run")
    heads = np.flatnonzero(np.append(True, given[1:] != given[:-1])[: len(given)])  # of stretches of one run
    names, first, run = np.unique(given[heads], return_index=True, return_inverse=True)
    lengths = np.diff(heads, append=len(given))
    count, numbered = max(len(names), 1) if runs is None else runs, names.dtype.kind in "iu"
    if count < len(names):
        raise InputError(f"runs is {runs}, but {table.places.name} has {len(names):,}.")
    if numbered and runs is None and len(names) < np.ptp(names if len(names) else [0]) + 1 <= 2 * len(names):
        raise InputError(
            f"{table.places.name} has events in {len(names):,} runs numbered from {names[0]} to {names[-1]}. "
            "Runs without an event count too, so say how many were observed with runs=."
        )
    from_zero = numbered and ((names >= 0) & (names < count)).all()
    evident = (from_zero and 0 in names) or (len(names) == count and (numbered or (np.diff(first) > 0).all()))
    if windows.runs and len(names) and not evident:
        raise InputError(
            f"It is unclear which window belongs to which run of {table.places.name}. Give them by name, as in "
            f"until={{{names.tolist()[0]!r}: ..., ...}}."
        )
    if from_zero:
        return np.arange(count), np.repeat(names[run].astype(np.int64), lengths)
    return np.array([*names.tolist(), *(f"empty {k}" for k in range(count - len(names)))], dtype=object), np.repeat(
        run, lengths
    )


def _kinds(table: Table, process: Process) -> tuple[Ints, Ints]:
    structure = process._structure
    names = list(structure.events)
    sources = names if "event" in table else [name for name in names if structure.events[name].is_random]
    source, member = read_members(table, sources, structure, process._values)
    kind = np.array([*map(names.index, sources), MAX_AGE])[source]
    if (source < 0).any():
        table.require((source >= 0) | (structure.population is not None), "event", "is not an event of the model")
        codes, texts = table.texts("event")
        kind[(source < 0) & (np.array(texts)[codes] == "boundary")] = BOUNDARY
    return kind, np.maximum(member, 0)
