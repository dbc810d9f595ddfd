"""The tables of a result, built from what the threads recorded."""

from functools import cached_property, lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from pointsim._engine.driver import SUMMARY, TABLES
from pointsim._engine.firing import STOP_REASONS
from pointsim._engine.recording import LOG_COLUMNS
from pointsim._engine.state.population import LEFT_BEFORE, RECORD_COLUMNS
from pointsim._jit.kernels import Floats, Ints
from pointsim._registry.simulator import state_columns
from pointsim._results.carried_state import CarriedState
from pointsim._run.carrying import Carrier
from pointsim._run.job import Job
from pointsim._run.messages import original_label
from pointsim._run.worker import Chunk

if TYPE_CHECKING:
    import pandas as pd

_BLOCK = 8192  # rows that fit the processor's cache
_CAUSES = (None, "max_age", "boundary", "selection", None, None)  # for the codes -1, -2, ...


def _frame(columns: dict[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns, copy=False)


@lru_cache(maxsize=8)
def _heading(*names: str) -> "pd.Index":
    """Making an index of text takes as long as a whole run of a small model."""
    import pandas as pd

    return pd.Index(names)


def _categorical(codes: Any, categories: Any) -> Any:
    import pandas as pd

    return pd.Categorical.from_codes(codes, categories=list(categories), validate=False)


def _retyped(column: Floats, dtype: Any) -> Any:
    """Whole numbers take the place of the floats that held them: fresh memory costs more than the conversion."""
    if dtype is not np.int64:
        return column.astype(dtype, copy=False)
    for first in range(0, len(column), _BLOCK):
        column[first : first + _BLOCK].view(np.int64)[:] = column[first : first + _BLOCK].astype(np.int64)
    return column.view(np.int64)


class ResultTables:
    def __init__(self, job: Job, chunks: list[Chunk]) -> None:
        self.job, self._chunks, self.process = job, chunks, job.resolved.process
        self._has_population = (
            self.process._structure.population is not None and job.tables.dynamics.population is not None
        )
        kept = {"events": job.logging, "draws": job.logging, "population": job.keep != "none"}
        kept |= {"changes": job.keep == "all", "snapshots": job.snapshots}
        self.names = ["states", "runs", "final", *(name for name, is_kept in kept.items() if is_kept)]

    @cached_property
    def columns(self) -> list[str]:
        if self.job.resolved.whole is self.job.plan.process:
            return self.job.columns
        return state_columns(self.process) + ["log_weight"] * self.job.sampler.weighted

    @cached_property
    def _summary(self) -> dict[str, Floats]:
        job = self.job
        names = (*SUMMARY, *TABLES, *job.sampler.counters)
        summed = ("events", "proposals", *job.sampler.counters)
        return {
            name: job.shards.merged(job.summary[:, place], np.sum if name in summed else np.max)
            for place, name in enumerate(names)
        }

    def _shown(self, values: Floats) -> Floats:
        """Without the columns that a conversion has added."""
        if self.columns == self.job.columns:
            return values
        places = {name: place for place, name in enumerate(self.job.columns)}
        return values[..., [places[name] for name in self.columns]]

    @cached_property
    def array(self) -> Floats:
        states = self._shown(self.job.shards.merged_states(self.job.states))
        if self._summary["saved"].min() < states.shape[1]:
            states[np.arange(states.shape[1]) >= self._summary["saved"][:, None]] = np.nan
        states.flags.writeable = False
        return states

    def states(self) -> "pd.DataFrame":
        import pandas as pd

        job, times, saved = self.job, self.job.resolved.save_at, self._summary["saved"].astype(np.int64)
        values = self.array.reshape(job.runs * len(times), len(self.columns))
        run_codes = np.repeat(np.arange(job.runs, dtype=np.int32), saved)
        time_codes = np.tile(np.arange(len(times), dtype=np.min_scalar_type(-len(times))), job.runs)
        if len(run_codes) < len(values):
            reached = (np.arange(len(times)) < saved[:, None]).ravel()
            values, time_codes = values[reached], time_codes[reached]
        levels = [pd.Index(np.arange(job.runs) + job.first_run, np.int64, copy=False), pd.Index(times, np.float64)]
        index = pd.MultiIndex(levels, [run_codes, time_codes], names=["run", "time"], verify_integrity=False)
        return self._typed(values, index)

    def final(self) -> "pd.DataFrame":
        import pandas as pd

        job = self.job
        values = self._shown(job.final.reshape(job.runs, job.shards.count, len(job.columns)).sum(axis=1))
        return self._typed(values, pd.RangeIndex(job.first_run, job.first_run + job.runs, name="run"))

    def carried(self) -> CarriedState:
        job, earlier = self.job, self.job.carried
        newcomers = job.shards.merged(job.summary[:, -1], np.sum)
        runs = {
            "run": np.arange(job.runs) + job.first_run,
            "end_time": job.shards.merged(job.ends, np.max).copy(),
            "stop_reason": self._summary["stop_reason"].copy(),
            "events": self._summary["events"] + (earlier.runs["events"] if earlier else 0),
            "next_id": job.shards.first_newcomers + newcomers,
            "log_weight": job.final[:, -1].copy() if job.sampler.weighted else np.zeros(job.runs),
        }
        units = np.repeat(np.arange(job.units), self._sizes("carried"))
        written = self._column("carried", 0), self._column("carried", 1), units
        facts = {"start": job.plan.process.start, "parts": earlier.parts + 1 if earlier else 1}
        return Carrier(job.plan).read(written, runs, job.shards, self._newcomers, initial=job.initial_cells, **facts)

    def _typed(self, values: Floats, index: "pd.Index") -> "pd.DataFrame":
        """A table of states, whose counts are whole numbers."""
        import pandas as pd

        job = self.job
        quantities, initial = self.process._structure.quantities, self.process._values.initial
        is_whole = not any(cell.is_amount for cell in job.tables.dynamics.cells.values())
        counts = is_whole * sum(initial[name].size for name in quantities if quantities[name].is_count)
        table = pd.DataFrame(
            values[:, :counts].astype(np.int64), index, _heading(*self.columns[:counts]).view(), copy=False
        )
        if counts < len(self.columns):
            rest = pd.DataFrame(values[:, counts:], index, _heading(*self.columns[counts:]).view(), copy=True)
            if self.process._structure.population and is_whole:
                rest["alive"] = rest["alive"].astype(np.int64)
            table = pd.concat([table, rest], axis=1) if counts else rest
        return table

    def runs(self) -> "pd.DataFrame":
        import pandas as pd

        summary, job = self._summary, self.job
        columns = {
            "end_time": summary["end_time"].copy(),
            "stop_reason": _categorical(summary["stop_reason"].astype(np.int8), STOP_REASONS),
            **{name: summary[name].astype(np.int64) for name in ("events", "proposals")},
            "last_event": np.where(summary["last_event"] > -np.inf, summary["last_event"], np.nan),
            **{name: summary[name].astype(np.int64) for name in job.sampler.counters},
        }
        return pd.DataFrame(columns, pd.RangeIndex(job.first_run, job.first_run + job.runs, name="run"), copy=False)

    def _sizes(self, table: str) -> Ints:
        """How many rows each unit added to a table."""
        ends = self.job.summary[:, len(SUMMARY) + TABLES.index(table)].astype(np.int64)
        sizes, firsts = np.diff(ends, prepend=0), [chunk.first for chunk in self._chunks]
        sizes[firsts] = ends[firsts]
        return sizes

    def _column(self, table: str, place: int, dtype: Any = np.float64) -> Any:
        """A column over all the units. It can be taken once: letting go of it keeps the peak of memory low."""
        parts = [chunk.tables[table][place] for chunk in self._chunks]
        for chunk in self._chunks:
            chunk.tables[table][place] = np.zeros(0)
        return _retyped(parts[0], dtype) if len(parts) == 1 else np.concatenate(parts, dtype=dtype, casting="unsafe")

    def _runs_of(self, table: str) -> Ints:
        job = self.job
        if job.runs == 1 and not job.first_run:
            return np.zeros(self._sizes(table).sum(), np.int64)  # takes no memory until it is written to
        return np.repeat(np.arange(job.runs) + job.first_run, self._sizes(table).reshape(job.runs, -1).sum(axis=1))

    @property
    def _newcomers(self) -> Ints:
        return self.job.summary[:, -1].astype(np.int64)

    def _ids(self, table: str, place: int) -> Ints:
        ids = self._column(table, place, np.int64)
        self.job.shards.renumber(ids, self._sizes(table), self._newcomers)
        return ids

    def _events(self, members: Ints) -> Any:
        """Members and causes, by their names in the user's process."""
        job, structure, values = self.job, self.process._structure, self.process._values
        names = {label: None for event in structure.events.values() for label in values.labels(event)}
        labels = [original_label(job, member) for member in range(len(job.tables.layout.action_of))]
        extra = [label for label, stop in zip(labels, self._is_stop, strict=True) if not stop]
        extra += self._causes() if self._has_population else []
        codes = {name: place for place, name in enumerate({**names, **dict.fromkeys(extra)})}
        lookup = [codes.get(label, -1) for label in (*labels, *reversed(_CAUSES))]  # type: ignore[arg-type]
        return _categorical(np.array(lookup, np.min_scalar_type(-len(codes) - 1))[members], codes)

    def _causes(self) -> list[str]:
        """The causes of death, beside events, that can happen."""
        population = self.job.tables.dynamics.population
        return (population.causes if population else []) + ["selection"] * self.job.sampler.weighted

    @property
    def _is_stop(self) -> np.ndarray:
        return self.job.tables.by_member(
            [action.event is None for action in self.job.tables.dynamics.actions], np.bool_
        )

    def _of_member(self, of_action: list[Any], dtype: type, members: Ints, otherwise: Any) -> np.ndarray:
        return np.append(self.job.tables.by_member(of_action, dtype), np.array(otherwise, dtype))[members]

    def _in_order(self, columns: dict[str, Any], *keys: str) -> tuple["pd.DataFrame", Any]:
        """Separate lives are recorded in no order of time. Gives the sorted table, and the order taken."""
        if self.job.shards.in_order:
            return _frame(columns), None
        order = np.lexsort([columns[key] for key in reversed(keys)])
        return _frame({name: column[order] for name, column in columns.items()}), order

    @cached_property
    def _log(self) -> tuple["pd.DataFrame", Any]:
        job, members = self.job, self._column("log", 1, np.int64)
        actions = job.tables.dynamics.actions
        columns = {"run": self._runs_of("log"), "time": self._column("log", 0), "event": self._events(members)}
        events, values = self.process._structure.events.values(), self.process._values
        if any(event.loops for event in events):
            places = [place for event in events for place in range(values.size(event.name))]
            spare = [0] * (len(columns["event"].categories) - len(places))
            columns["index"] = np.array(places + spare, np.int64)[columns["event"].codes]
        for place, mark in enumerate(job.tables.program.module.marks):
            has_mark = self._of_member(
                [mark in dict(action.marks) for action in actions], np.bool_, members, [False] * len(_CAUSES)
            )
            columns[mark] = np.where(has_mark, self._column("log", len(LOG_COLUMNS) + place), np.nan)
        if self._has_population:
            columns |= {"id": self._ids("log", 2), "other": self._ids("log", 3)}
        counts = self._column("log", 4, np.int64)
        if not job.sampler.exact or (counts != 1).any():
            columns["count"] = counts
        return self._in_order(columns, "run", "time")

    def events(self) -> "pd.DataFrame":
        return self._log[0]

    def draws(self) -> "pd.DataFrame":
        rows, logged = self._column("draws", 0, np.int64), self._sizes("log")
        bases = np.array([logged[: chunk.first].sum() for chunk in self._chunks])
        shifts = np.repeat(bases, [self._sizes("draws")[chunk.first : chunk.stop].sum() for chunk in self._chunks])
        rows = np.where(rows < 0, -1, rows + shifts)
        if self._log[1] is not None:
            rows = np.argsort(self._log[1])[rows]
        return self._in_order({"run": self._runs_of("draws"), "row": rows, "value": self._column("draws", 1)}, "row")[0]

    def _traits(self, table: str, first: int) -> dict[str, Any]:
        found = {}
        for place, (name, trait) in enumerate(self.job.tables.dynamics.traits.items(), first):
            dtype = {"float": np.float64, "int": np.int64, "bool": np.bool_, "category": np.int32}[trait.type]
            values = self._column(table, place, dtype)
            found[name] = _categorical(values, trait.categories) if trait.categories else values
        return found

    def population(self) -> "pd.DataFrame":
        job = self.job
        by_id = job.keep == "all" and not job.carried
        stretches = job.shards.by_id(self._sizes("records"), self._newcomers) if by_id else []
        in_place = all(a.stop == b.start for a, b in pairwise(stretches))

        def ordered(column: Any) -> Any:
            if in_place:
                return column
            if not isinstance(column, np.ndarray):
                return _categorical(ordered(column.codes), column.categories)
            return np.concatenate([column[stretch] for stretch in stretches])

        runs, causes = self._runs_of("records"), ordered(self._column("records", 3, np.int64))
        if by_id:
            sizes = self._sizes("records").reshape(job.runs, -1).sum(axis=1)
            ids = np.arange(len(runs))
            if job.runs > 1:
                ids -= np.repeat(np.cumsum(sizes) - sizes, sizes)
        else:
            ids = self._ids("records", 5)
        exits = [bool(action.event and action.event.kind == "exit") for action in job.tables.dynamics.actions]
        columns = {
            "run": runs,
            "id": ids,
            **{name: ordered(self._column("records", place)) for place, name in enumerate(RECORD_COLUMNS[:3])},
            "out": self._of_member(exits, np.bool_, causes, np.arange(-len(_CAUSES), 0) == LEFT_BEFORE),
            "cause": self._events(causes),
            "parent": ordered(self._ids("records", 4)),
        }
        for name, column in self._traits("records", len(RECORD_COLUMNS)).items():
            columns[name] = ordered(column)
        table = _frame(columns)
        return table if by_id else table.sort_values(["run", "id"], ignore_index=True)

    def changes(self) -> "pd.DataFrame":
        columns = {
            "run": self._runs_of("changes"),
            "time": self._column("changes", 0),
            "id": self._ids("changes", 1),
            "event": self._events(self._column("changes", 2, np.int64)),
            "trait": _categorical(self._column("changes", 3, np.int32), self.job.tables.dynamics.traits),
            "old": self._column("changes", 4),
            "new": self._column("changes", 5),
        }
        return self._in_order(columns, "run", "time")[0]

    def snapshots(self) -> "pd.DataFrame":
        columns = {"run": self._runs_of("snapshots"), "time": self._column("snapshots", 0)}
        columns |= {"id": self._ids("snapshots", 1), "birth": self._column("snapshots", 2)}
        return self._in_order(columns | self._traits("snapshots", 3), "run", "time", "id")[0]
