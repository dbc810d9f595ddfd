"""Events observed before the start, which feed a process's memories."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pointsim._errors import ModelError, suggest
from pointsim._limits import check
from pointsim._reading.cells import folded
from pointsim._reading.dates import as_time
from pointsim._reading.tables import Table, coded_definition, read_table
from pointsim._reading.times import TIME_NAMES, read_times, with_time
from pointsim._spec import fields
from pointsim._spec.nodes import graph_labels
from pointsim._spec.structure import Structure
from pointsim._spec.tree import refs
from pointsim._spec.types import Floats, Ints
from pointsim._spec.values import Values

_DEATHS = ("max_age", "boundary")  # in event logs, but not events of the model


@dataclass(frozen=True, eq=False)
class History:
    """For each event that feeds a memory: times in order, member positions, and marks (NaN if not given)."""

    events: Mapping[str, tuple[Floats, Ints, Mapping[str, Floats]]]
    columns: Mapping[str, Any]

    def to_dict(self) -> dict[str, Any]:
        return dict(self.columns)


def read_history(value: Any, structure: Structure, values: Values, start: float, folder: Path | None) -> History:
    sources = list(dict.fromkeys(memory.source for memory in structure.memories.values()))
    if not sources:
        raise ModelError("history feeds memories, but the model has none. Set initial counts or variables instead.")
    marks = list(dict.fromkeys(mark for name in sources for mark, _ in structure.events[name].marks))
    table = read_table(
        _as_columns(value, structure.scope.time_unit),
        optional=(*TIME_NAMES, "event", "index", "node", *marks),
        labels=cell_labels(structure, values),
        headerless=("time",),
        folder=folder,
        where="The history",
    )
    table = with_time(table)
    if "run" in table:
        table.require_one("run")
    times = read_times(table, "time", structure.scope.time_unit)
    table.require(times <= start, "time", f"is after the start, {start:g}. Set start to when the history ends")
    source, members = read_members(table, sources, structure, values)
    given = {mark: table.numbers(mark, missing=True) for mark in marks if mark in table}
    for memory in structure.memories.values():
        elsewhere = source != sources.index(memory.source)
        for mark in (
            {ref.name for ref in refs(memory.scale, memory.kernel)}.intersection(marks) if not elsewhere.all() else ()
        ):
            good = elsewhere | np.isfinite(table.numbers(mark, missing=True))
            table.require(good, mark, f"is not a finite number, and the memory {memory.name} needs one")
    kept = np.flatnonzero(source >= 0)
    kept = kept[np.argsort(times[kept], kind="stable")]
    if "count" in table and not ("run" in table and "event" in table):
        complaint = "may be a running total, or how many events fell then. Remove the column, and give each event a row"
        table.require(table.numbers("count") == 1, "count", complaint)
    elif "count" in table:  # a leap's log holds a row for many events
        counts = table.integers("count")
        table.require(counts >= 0, "count", "is negative")
        check("model_size", counts.sum(dtype=float), f"The history has {counts.sum(dtype=float):g} events")
        kept = np.repeat(kept, counts[kept])
    events, labels, codes = {}, list[str](), np.zeros(len(kept), dtype=np.int64)
    for place, name in enumerate(sources):
        event, mine = structure.events[name], source[kept] == place
        rows = kept[mine]
        known = {mark: given[mark][rows] if mark in given else np.full(len(rows), np.nan) for mark, _ in event.marks}
        events[name] = (fields.sealed(times[rows]), fields.sealed(members[rows]), known)
        used, positions = np.unique(members[rows], return_inverse=True)
        codes[mine] = len(labels) + positions
        labels += values.labels(event, used)
    columns = {"time": fields.sealed(times[kept]), "event": coded_definition(fields.sealed(codes), labels)}
    return History(events, columns | {mark: fields.sealed(column[kept]) for mark, column in given.items()})


def _as_columns(value: Any, unit: str | None) -> Any:
    """A list of times, or a list of them for each member, as columns. Anything else is left as it is."""
    if isinstance(value, list | tuple) and any(isinstance(each, list | tuple | np.ndarray) for each in value):
        times = [
            fields.numbers(as_time(each, unit, "history"), f"history[{place}]") for place, each in enumerate(value)
        ]
        return {"time": np.concatenate(times), "index": np.repeat(np.arange(len(times)), list(map(len, times)))}
    if isinstance(value, list | tuple | np.ndarray) or getattr(value, "ndim", None) == 1:
        return {"time": fields.numbers(as_time(value, unit, "history"), "history")}
    return value


def cell_labels(structure: Structure, values: Values) -> list[str]:
    """The texts that a table of events may hold."""
    return [
        *structure.events,
        *_DEATHS,
        *(label for labels in graph_labels(values.parameters).values() for label in labels),
    ]


def read_members(table: Table, sources: list[str], structure: Structure, values: Values) -> tuple[Ints, Ints]:
    """For each row, its event's position in `sources` (or -1), and its member's position in that event."""
    if "event" in table or len(sources) > 1:
        codes, texts = table.texts("event")
    else:
        codes, texts = np.zeros(len(table), dtype=np.int64), sources
    labels: dict[str, dict[str, int]] = {}
    source, members = np.full(len(texts), -1), np.full(len(texts), -1)
    for code, text in enumerate(texts):
        name, bracket, rest = text.partition("[")
        close = [name] if name in structure.events else [n for n in structure.events if folded(n) == folded(name)]
        if len(close) != 1 and name not in _DEATHS:
            message = f"{text!r} is not an event of the model.{suggest(name, structure.events)}"
            raise table.error(int(np.argmax(codes == code)), "event", message)
        if not close or (name := close[0]) not in sources:
            continue
        source[code] = sources.index(name)
        if bracket:
            if name not in labels:
                labels[name] = {label: place for place, label in enumerate(values.labels(structure.events[name]))}
            members[code] = labels[name].get(f"{name}[{rest}", labels[name].get(f"{name}[{rest.replace(' ', '')}", -1))
            if members[code] < 0:
                known = (
                    f".{suggest(text, labels[name])}" if graph_labels(values.parameters) else ", which count from 0."
                )
                message = f"{text!r} is not one of the {values.size(name)} member(s) of {name}{known}"
                raise table.error(int(np.argmax(codes == code)), "event", message)
        elif not structure.events[name].loops or (values.size(name) == 1 and "index" not in table):
            members[code] = 0
    source, members = source[codes], members[codes]
    open_rows = (source >= 0) & (members < 0)
    if open_rows.any() and "index" in table and values.nodes and not table.has_numbers("index"):
        table = table.renamed({"node": table.column("index"), "index": None})
    if open_rows.any() and "index" not in table and "node" in table:
        for place in np.unique(source[open_rows]):
            mine, event = open_rows & (source == place), structure.events[sources[place]]
            nodes = [label[len(event.name) + 1 : -1] for label in values.labels(event)]
            members[mine] = table.choices("node", nodes, rows=mine)[mine]
    elif open_rows.any():
        if "index" not in table:
            name = sources[source[np.argmax(open_rows)]]
            raise ModelError(
                f"{table.places.name} needs a column 'index' or 'node', or events written as in {name}[3]."
            )
        index, sizes = table.numbers("index", missing=True), np.array([values.size(name) for name in sources])
        good = (index >= 0) & (index < sizes[source]) & (index == np.floor(index))
        hint = ". Labels go in a column 'node'" * bool(values.nodes)
        table.require(good | ~open_rows, "index", f"is not the position of a member, counting from 0{hint}")
        members[open_rows] = index[open_rows]
    return source, members
