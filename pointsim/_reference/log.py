"""An event log, cut into segments: the stretches of time between one event and the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pointsim._reference.arrays import locate, paired, ranges
from pointsim._reference.meter import Contradiction
from pointsim._spec.process import Process
from pointsim._spec.types import Floats, Ints

END, MAX_AGE, BOUNDARY = -1, -2, -3  # what closes a segment, where that is no event of the model
DEATHS = {"max_age": MAX_AGE, "boundary": BOUNDARY}
KEEP_EVERYONE = 'Simulate with keep_population="all"'

Columns = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Log:
    """Runs lie end to end. A run of n events has n + 1 segments, and what an event does holds from the next one."""

    names: Any  # of the runs
    first: Ints  # each run's first segment, then the number of segments
    run: Ints
    begin: Floats
    end: Floats
    kind: Ints  # the position in the model of the event that closes each segment
    member: Ints
    columns: Mapping[str, Floats]  # its marks, and `id` and `other`
    draws: list[list[float]] | None = None  # of each run's effects
    tables: Mapping[str, Any] = field(default_factory=dict)  # what else the sampler reported
    openings: Floats | None = None  # where the runs are stretches of longer ones: the cells that each begins with
    earlier: Mapping[str, Any] | None = None  # and the events that each remembers: run, time, kind, member and marks
    origin: float = 0.0  # what the model adds to these times wherever it reads `t`

    @classmethod
    def of(
        cls, names: Any, start: Any, ends: Floats, rows: Mapping[str, Any], columns: Mapping[str, Floats], **rest: Any
    ) -> "Log":
        """`rows` holds the run (as a position in `names`), time, kind and member of each event, in order.

        `start` is one time, or one for each run.
        """
        counts = np.bincount(rows["run"], minlength=len(names)) + 1
        first, run = np.append(0, np.cumsum(counts)), np.repeat(np.arange(len(names)), counts)
        closed = np.arange(len(rows["run"])) + rows["run"]

        def spread(values: Any, fill: Any) -> Any:
            column = np.full(len(run), fill)
            column[closed] = values
            return column

        end = spread(rows["time"], 0.0)
        end[first[1:] - 1] = ends
        begin = np.roll(end, 1)
        begin[first[:-1]] = start
        given = {name: spread(column, np.nan) for name, column in columns.items()}
        log = cls(names, first, run, begin, end, spread(rows["kind"], END), spread(rows["member"], 0), given, **rest)
        for segment in np.flatnonzero(~(end >= begin))[:1]:
            raise Contradiction(f"Time runs backwards from {begin[segment]:.12g} {log.where(segment)}.")
        return log

    @property
    def size(self) -> int:
        return len(self.run)

    @property
    def runs(self) -> int:
        return len(self.names)

    @cached_property
    def opening(self) -> Ints:
        """For each segment, the first of its run."""
        return self.first[self.run]

    @cached_property
    def _rounded_like(self) -> float:
        """The size of the numbers, beside the time itself, that blur it where it is read, as in `t - start`."""
        return max(abs(self.origin), -float(self.begin.min(initial=0.0)))

    def spacing(self, begin: Floats, end: Floats) -> Floats:
        """How finely the model can tell times apart, in each of some intervals."""
        return np.spacing(np.maximum(np.maximum(np.abs(begin), np.abs(end)), self._rounded_like))

    @cached_property
    def _keys(self) -> Any:
        return paired(self.run, self.begin)

    @cached_property
    def _by_kind(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.kind, kind="stable")
        return order, self.kind[order]

    def closed_by(self, kind: int) -> Ints:
        """The segments that end in one kind of event."""
        order, kinds = self._by_kind
        return order[slice(*np.searchsorted(kinds, [kind, kind + 1]))]

    def locate(self, time: Floats, low: Ints, high: Ints, side: str = "right") -> Ints:
        """The segment from `low` up to `high` that holds just after each time, or with "left" just before it."""
        return locate(self._keys, self.run[low], time, low, high, side)

    def with_earlier(self, kind: int, events: Columns, marks: Columns) -> tuple[Columns, Columns]:
        """The logged events of one kind, and their marks, with those before each stretch put ahead of its own."""
        assert self.earlier is not None
        mine = self.earlier["kind"] == kind
        first = self.first[self.earlier["run"][mine]]
        past = {name: each[mine] for name, each in self.earlier.items()} | {"from": first, "opening": first}
        order = np.argsort(np.append(first, events["from"]), kind="stable")
        joined = [
            {name: np.append(past.get(name, first * np.nan), each)[order] for name, each in columns.items()}
            for columns in (events, marks)
        ]
        return joined[0], joined[1]

    def where(self, segment: Any, time: float | None = None) -> str:
        return f"at t = {self.end[segment] if time is None else time:.12g} in run {self.names[self.run[segment]]}"


def _events(result: Any, process: Process) -> tuple[Columns, Columns]:
    """The `rows` and the `columns` of a log."""
    events, model = result.events, process._structure.events
    known = {name: (kind, 0) for name, kind in DEATHS.items()}
    for kind, event in enumerate(model.values()):
        known |= {label: (kind, member) for member, label in enumerate(process._values.labels(event))}
    labels = events["event"].astype("category").cat
    found = np.array([known.get(label, (END, 0)) for label in labels.categories], dtype=np.int64).reshape(-1, 2)
    kind, member = found[labels.codes.to_numpy()].T
    for row in np.flatnonzero(kind == END)[:1]:
        raise Contradiction(f"The log holds '{events['event'].iloc[row]}', which is not an event of {process.name}.")
    run = np.searchsorted(result.runs.index.to_numpy(), events["run"].to_numpy())
    wanted = {"id", "other", *(mark for event in model.values() for mark, _ in event.marks)}
    rows = {"run": run, "time": events["time"].to_numpy(), "kind": kind, "member": member}
    return rows, {name: events[name].to_numpy(dtype=np.float64) for name in wanted if name in events}


def from_result(result: Any, process: Process) -> Log:
    """The log of a result, read as a run of `process`."""
    tables = {name: each for name, each in result._tables().items() if name != "population" or result._kept_everyone}
    names, ends = result.runs.index.to_numpy(), result.runs["end_time"].to_numpy()
    draws = _draws(tables["draws"], names) if "draws" in tables else None
    return Log.of(names, process.start, ends, *_events(result, process), draws=draws, tables=tables)


def from_stretches(result: Any, process: Process, cells: Floats, size: int, reach: float) -> Log:
    """A log whose runs are the first `size` events after each save time of a result, bar the start.

    `cells` holds the state by run and save time. Memories get the events within `reach` before each stretch.
    """
    (rows, columns), saves, last = (
        _events(result, process),
        np.asarray(result.save_at),
        result.runs["end_time"].to_numpy(),
    )
    run, place = np.nonzero((saves < last[:, None]) & (saves > process.start) & ~np.isnan(cells).any(axis=2))
    begin, end = saves[place], np.minimum(np.append(saves, np.inf)[place + 1], last[run])
    keys = paired(rows["run"], rows["time"])
    recalled, first, stop = (np.searchsorted(keys, paired(run, at), "right") for at in (begin - reach, begin, end))
    full = stop - first >= size
    stop[full] = first[full] + size
    end[full] = rows["time"][stop[full] - 1]

    def taken(low: Ints, high: Ints) -> tuple[Columns, Columns]:
        stretch, row = ranges(low, high - low)
        kept = {name: each[row] for name, each in rows.items()} | {"run": stretch}
        return kept, {name: each[row] for name, each in columns.items()}

    table = result.draws.sort_values("row", kind="stable")
    lows, highs = (np.searchsorted(table["row"].to_numpy(), each).tolist() for each in (first, stop))
    draws = [table["value"].to_numpy()[low:high].tolist() for low, high in zip(lows, highs, strict=True)]
    past, marks = taken(recalled, first)
    rest: Columns = {"draws": draws, "openings": cells[run, place], "earlier": marks | past}
    return Log.of(result.runs.index.to_numpy()[run], begin, end, *taken(first, stop), **rest)


def _draws(table: Any, names: Any) -> list[list[float]]:
    if not len(table):
        return [[]] * len(names)
    run = np.searchsorted(names, table["run"].to_numpy())
    order = np.lexsort((table["row"].to_numpy(), run))
    values, edges = table["value"].to_numpy()[order].tolist(), np.searchsorted(run[order], np.arange(len(names) + 1))
    return [values[low:high] for low, high in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)]
