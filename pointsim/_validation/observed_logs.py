"""Observed events as a log to replay: with scheduled events filled in, on a clock that loses none of their digits."""

import copy
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pointsim._analysis.dynamics import dynamics
from pointsim._errors import InputError
from pointsim._reference.log import END, KEEP_EVERYONE, Log, from_result
from pointsim._reference.meter import Meter, Unfollowable
from pointsim._reference.replay import replay
from pointsim._registry.registry import registered
from pointsim._registry.sampler import split_spec
from pointsim._spec.arguments import adjusted
from pointsim._spec.events import Schedule
from pointsim._spec.history import History
from pointsim._spec.process import Process
from pointsim._spec.row_values import RowValues
from pointsim._spec.tree import PERSONS, TIME, ZERO, Assign, Number, Ref, op, refs
from pointsim._spec.types import Floats
from pointsim._spec.uses import FIXED
from pointsim._validation.criteria.checks import spells
from pointsim._validation.event_tables import Observed
from pointsim._validation.intensity.subjects import of_members

_FAR = 10  # a window that lies this many of its lengths from time 0 gets a clock of its own


class Replayable(NamedTuple):
    """A log and its process, on a clock that for each run reads 0 at one of the `origins`."""

    process: Process
    log: Log
    origins: Floats
    events: Observed  # those of the log, on the model's clock


def of_result(result: Any, process: Process, start: Any, until: Any, runs: int | None) -> tuple[Process, Log]:
    """The process over the result's window, and its log."""
    if result.weighted or "count" in result.events:
        raise InputError(
            f"The log of {result.sampler} is not a path of the process, so it cannot be rescaled. Use validate."
        )
    if result._is_resumed:
        raise InputError("A resumed result lacks the start of its runs, so it cannot be replayed. Judge whole runs.")
    window = {"start": result.process.start, "until": result.process.until}
    asked = {
        key: process._time(each, key) for key, each in {"start": start, "until": until}.items() if each is not None
    }
    if runs is not None or not all(np.array_equal(each, window[key]) for key, each in asked.items()):
        raise InputError(
            "A result knows its own start, until and runs. To choose others, pass its table, result.events."
        )
    process, sampler = adjusted(process, **window), registered().get(split_spec(result.sampler)[0])
    if sampler and sampler.separate_lives and not result._kept_everyone and dynamics(process._structure).has_newcomers:
        raise Unfollowable(f"{result.sampler} does not number newcomers in order of time. {KEEP_EVERYONE}")
    process = _with_rows(process, result.per_run) if "per_run" in result._names else process
    return process, from_result(result, process)


def _with_rows(process: Process, table: Any) -> Process:
    """The process with a setup that begins by giving each run its own values."""
    values, structure = RowValues(process, {name: each.to_numpy() for name, each in table.items()}), process._structure
    fixed = [use.tree for use in structure.uses(*FIXED, "scale", "initial") if use.owner not in structure.quantities]
    if not values.is_complete or values.reads(*fixed):
        raise Unfollowable("per_run changes what must be the same in all the runs of one replay. Judge them one by one")
    own = [(Ref("parameter", name), each) for name, each in values.parameters.items()]
    for name, each in values.initial.items():
        places = np.ndindex(process._values.initial[name].shape)
        own += [
            (Ref("state", name, tuple(Number(float(k)) for k in place)), row)
            for place, row in zip(places, each.T, strict=True)
        ]
    setup = tuple(
        Assign(target, Ref("parameter", f"#{k}", (Ref("local", "#run"),))) for k, (target, _) in enumerate(own)
    )
    twin, columns = copy.copy(process), {f"#{k}": each for k, (_, each) in enumerate(own)}
    twin._structure, twin._derived = replace(structure, setup=setup + structure.setup, derived={}), {}
    twin._values = replace(process._values, parameters={**process._values.parameters, **columns})
    return twin


def events_of(log: Log) -> Observed:
    windows = log.begin[log.first[:-1]], log.end[log.first[1:] - 1]
    return Observed(log.names, *windows, log.run, log.end, log.kind, log.member, log.columns).take(log.kind != END)


def completed(process: Process, observed: Observed) -> Observed:
    """With the scheduled events that the table never mentions. A run that reaches `max_events` ends there."""
    events, ends = list(process._structure.events.values()), observed.ends
    if process.max_events:
        random, last = (
            np.isin(observed.kind, [k for k, each in enumerate(events) if each.is_random]),
            observed.starts.copy(),
        )
        np.maximum.at(last, observed.run, observed.time)
        ends = np.where(np.bincount(observed.run[random], minlength=len(ends)) >= process.max_events, last, ends)
    parts = []
    for kind, event in enumerate(events):
        if event.at is not None and kind not in observed.kind:
            times, members = process._values.times(event, process.start, ends.max())
            run, turn = np.nonzero((times >= observed.starts[:, None]) & (times <= ends[:, None]))
            parts.append((run, times[turn], np.full(len(run), kind), members[turn]))
    if not parts:
        return replace(observed, ends=ends)
    run, time, kinds, member = map(
        np.concatenate, zip(*parts, (observed.run, observed.time, observed.kind, observed.member), strict=True)
    )
    added = np.full(sum(len(part[0]) for part in parts), np.nan)
    columns = {name: np.append(added, each) for name, each in observed.columns.items()}
    return Observed(observed.names, observed.starts, ends, run, time, kinds, member, columns).in_order()


def replayable(process: Process, observed: Observed) -> Replayable:
    local, origins = _on_local_clock(process, observed)
    origin = process.start - local.start if TIME in refs(*process._structure.nodes) else 0.0

    def log_of(events: Observed) -> Log:
        rows = {"run": events.run, "time": events.time - origins[events.run], "kind": events.kind}
        return Log.of(
            events.names,
            events.starts - origins,
            events.ends - origins,
            rows | {"member": events.member},
            events.columns,
            origin=origin,
        )

    log, stop = log_of(whole := completed(process, observed)), local._structure.stop
    if stop is None:
        return Replayable(local, log, origins, whole)
    # A run ends when its stop condition first holds, unless the table has events after that: then the check fails.
    _, low, begin, _ = spells(of_members(replay(local, log, Meter()), None, op("ne", stop, ZERO)))
    run, time, ends = observed.run, observed.time, whole.ends.copy()
    np.minimum.at(ends, log.run[low], begin + origins[log.run[low]])
    late = np.unique(run[time > ends[run] + 1e-5 * (ends - observed.starts)[run]])
    np.maximum.at(ends, run, time)
    ends[late] = observed.ends[late]
    whole = completed(process, replace(observed, ends=ends))
    return Replayable(local, log_of(whole), origins, whole)


def _on_local_clock(process: Process, observed: Observed) -> tuple[Process, Floats]:
    structure, starts = process._structure, observed.starts
    read = list(refs(*structure.nodes))
    far = abs(process.start) > _FAR * (observed.ends.max() - process.start)
    has_births = structure.population and (
        process._population_table is not None
        or any(ref.kind in PERSONS and ref.name in ("birth", "entry") for ref in read)
    )
    is_timeless = not (TIME in read or process._history or any(event.at for event in structure.events.values()))
    moves = structure.memories or any(each.flow is not None for each in structure.quantities.values())
    if not has_births and is_timeless and (far or np.ptp(starts)):
        origins = starts
    elif not structure.population and far and moves:
        origins = np.full(len(starts), process.start)
    elif structure.population and np.ptp(starts):
        raise InputError(
            "Runs of a population can have starts of their own only if nothing in it reads the calendar: no t, birth, "
            "schedule, history or table of individuals. Give the runs of each start separately."
        )
    else:
        return process, np.zeros(len(starts))
    local = copy.copy(process)
    local._window, local._derived = {"start": 0.0, "until": float((observed.ends - origins).max())}, {}
    local._definition = {**process._definition, **local._window}
    if not is_timeless:
        parts = {name: _later(getattr(structure, name), process.start) for name in _TIMED}
        local._structure = replace(structure, derived={}, **parts)
    if history := process._history:
        events = {name: (times - process.start, *rest) for name, (times, *rest) in history.events.items()}
        local._history = History(events, history.columns)  # type: ignore[arg-type]
    return local, origins


_TIMED = ("quantities", "events", "outputs", "setup", "stop")  # the parts of a structure that may read the time


def _later(part: Any, origin: float) -> Any:
    """The same part of a model, for a clock that reads 0 at the origin."""
    if isinstance(part, Mapping):
        return {name: _later(each, origin) for name, each in part.items()}
    if isinstance(part, tuple):
        return tuple(_later(each, origin) for each in part)
    if isinstance(part, Schedule):
        return replace(part, times=tuple(op("add", time, Number(-origin)) for time in part.times))
    if not is_dataclass(part) or isinstance(part, type):
        return part
    if part == TIME:
        return op("add", TIME, Number(origin))
    return replace(part, **{field.name: _later(getattr(part, field.name), origin) for field in fields(part)})
