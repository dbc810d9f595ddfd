"""The tables of a result, from what a `Simulator` gave. Nothing that it gives is taken on trust."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pointsim._engine.firing import STOP_REASONS
from pointsim._errors import InputError, SimulationError, Unsupported
from pointsim._limits import check
from pointsim._reading.tables import read_table
from pointsim._run.job import RunArguments
from pointsim._run.outside_states import states_from_events
from pointsim._spec.history import read_members
from pointsim._spec.types import Floats, Ints

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, Any]
_REPLAYED = 200_000  # events and saved numbers of the runs whose states are worked out together


class OutsideTables:
    def __init__(
        self, resolved: RunArguments, columns: list[str], runs: int, first_run: int, logging: bool, places: Ints | None
    ) -> None:
        """`places` are those of the save times among the rows given, where a finer grid was asked for."""
        self._places = places
        self._process, self._simulator, self._times = resolved.process, resolved.sampler, resolved.save_at
        self.columns, self._first_run, self._logging = columns, first_run, logging
        self.names = ["states", "runs", *["events", "draws"] * logging]
        self._states = np.empty((runs, len(self._times), len(columns)))
        self._rows: list[tuple[int, float | None, str, float, float]] = []  # saves, end, reason, events, last event
        self._logs: list[Columns] = []
        self._bytes = self._states.nbytes
        self._pending: dict[int, Columns] = {}  # the logs of the runs that gave no states
        self._pending_size = 0
        structure, values = self._process._structure, self._process._values
        self._events = list(structure.events.values())
        self._marks = list(dict.fromkeys(mark for event in self._events for mark, _ in event.marks))
        self._firsts = np.cumsum([0, *(values.size(event.name) for event in self._events)])
        self._is_random = np.repeat([event.is_random for event in self._events], np.diff(self._firsts)).astype(bool)
        counts = {each for name, kind in structure.quantities.items() if kind.is_count for each in values.columns(name)}
        counts |= {"alive"} if structure.population else set()
        self._counts = np.array([place for place, name in enumerate(columns) if name in counts], np.int64)

    def add(self, output: Any) -> None:
        """Take the next run."""
        try:
            self._add(*(output if isinstance(output, tuple) and len(output) == 2 else (output, None)))
        except InputError as error:
            run = self._first_run + len(self._rows)
            raise SimulationError(f"{self._simulator} gave bad output in run {run}. {error}") from None

        if self._pending_size > _REPLAYED:
            self.finish()

    def finish(self) -> None:
        """Work out the states that were not given."""
        if not (pending := self._pending):
            return
        self._pending, self._pending_size, names = {}, 0, [self._first_run + place for place in pending]
        try:
            found = states_from_events(self._process, names, list(pending.values()), self._firsts, self._times)
            for place, states in zip(pending, found, strict=True):
                self._check_states(states)
                saved = self._rows[place][0]
                self._states[place, :saved] = states[:saved]
        except InputError as error:
            raise SimulationError(f"{self._simulator} gave bad output from run {names[0]} on. {error}") from None

    def _add(self, given: Any, events: Any) -> None:
        process, states = self._process, self._states[len(self._rows)]
        is_derived = given is None and events is not None and not self._simulator.weighted
        states[:] = 0.0 if is_derived else self._as_array(given)
        saved = self._check_states(states)
        stopped = saved < len(states)
        end, reason = (np.nan, "stop") if stopped else (process.until, "until")
        if events is None:
            if self._logging or process.max_events is not None:
                lacking = "it cannot keep a log" if self._logging else "it cannot end a run at max_events"
                raise Unsupported(f"{self._simulator} gives no events, so {lacking}.")
            self._rows.append((saved, end, reason, np.nan, np.nan))
            return
        log = self._as_log(events)
        random = np.flatnonzero(self._is_random[log["member"]])
        if process.max_events is not None and len(random) >= process.max_events > 0:
            random = random[: process.max_events]
            log = {name: column[: random[-1] + 1] for name, column in log.items()}
            end, reason = log["time"][-1], "max_events"
            saved = min(saved, int(np.searchsorted(self._times, end)))
            states[saved:] = np.nan
        elif stopped:
            end = max([process.start, *log["time"][-1:], *self._times[:saved][-1:]])
        self._rows.append((saved, end, reason, len(random), log["time"][random[-1]] if len(random) else np.nan))
        if is_derived:
            self._pending[len(self._rows) - 1] = log
            self._pending_size += len(log["time"]) + states.size
        if self._logging:
            self._logs.append(log)
            self._bytes += sum(column.nbytes for column in log.values())
            check("output_size", self._bytes, f"The result has grown to {self._bytes / 1e9:.3g} GB")

    def _as_array(self, given: Any) -> Floats:
        shape = (len(self._times) if self._places is None else int(self._places.max(initial=0)) + 1, len(self.columns))
        wanted = f"an array of {shape[0]} save time(s) by {shape[1]} column(s) ({', '.join(self.columns[:8])})"
        try:
            if isinstance(given, Mapping) or hasattr(given, "columns"):
                for name in (name for name in self.columns if name not in given):
                    raise InputError(f"Its states have no column '{name}'.")
                given = np.array([given[name] for name in self.columns], np.float64).T
            array = np.asarray(given, np.float64)
        except InputError:
            raise
        except (TypeError, ValueError):
            array = np.zeros(())
        if not array.ndim:
            raise InputError(f"Its states must be {wanted}, not this {type(given).__name__}.")
        if array.shape != shape and (*array.shape, 1) != shape:
            raise InputError(f"Its states must be {wanted}, not one of shape {array.shape}.")
        return array.reshape(shape) if self._places is None else array.reshape(shape)[self._places]

    def _check_states(self, states: Floats) -> int:
        """How many save times the run reached."""
        process, saved = self._process, len(states)
        if self.columns and (process._structure.stop is not None or process.max_events is not None):
            saved = int(np.flatnonzero(~np.isnan(states).all(axis=1)).max(initial=-1)) + 1
        counts = states[:saved, self._counts]
        good = np.isfinite(counts)
        if self._simulator.exact:
            good &= (counts >= 0) & (counts == np.rint(counts))
        if not good.all():
            row, place = np.argwhere(~good)[0]
            wanted = "a whole number from 0 up" if self._simulator.exact else "finite"
            name, value = self.columns[self._counts[place]], counts[row, place]
            raise InputError(f"The count {name} must be {wanted}, but is {value:g} at t = {self._times[row]:g}.")
        return saved

    def _as_log(self, events: Any) -> Columns:
        """Time, member (numbered over all the events), marks and ids, in order of time."""
        process, structure = self._process, self._process._structure
        if isinstance(events, list | tuple | np.ndarray) or getattr(events, "ndim", None) == 1:
            log = self._from_times(events)
        else:
            extra = [*self._marks, *["id", "other"] * (structure.population is not None)]
            optional, where = ("event", "index", *extra), "Its table of events"
            table = read_table(events, required=("time",), optional=optional, headerless=("time",), where=where)
            places = [place for place, event in enumerate(self._events) if "event" in table or event.is_random]
            source, member = read_members(table, [self._events[k].name for k in places], structure, process._values)
            if "count" in table and "count" not in self._marks:
                table.require(table.numbers("count") == 1, "count", "events share one row. Give each its own")
            log = {"time": table.numbers("time"), "member": self._firsts[places][source] + member}
            log |= {name: table.numbers(name, missing=True) for name in extra if name in table}
            log = {name: column[source >= 0] for name, column in log.items()}  # a death by age is no event
        for outside in log["time"][~((log["time"] >= process.start) & (log["time"] <= process.until))]:
            raise InputError(f"It has an event at t = {outside:g}, outside {process.start:g} to {process.until:g}.")
        order = np.argsort(log["time"], kind="stable")
        return {name: column[order] for name, column in log.items()}

    def _from_times(self, events: Any) -> Columns:
        members = np.flatnonzero(self._is_random)
        try:
            lists = [
                np.asarray(each, np.float64) for each in (events if len(events) and np.ndim(events[0]) else [events])
            ]
        except (TypeError, ValueError):
            lists = []
        if len(lists) == 1 and not lists[0].size:
            return {"time": np.zeros(0), "member": members[:0]}
        if len(lists) != len(members) or any(each.ndim != 1 for each in lists):
            raise InputError(f"Its events must be a table, or an array of times for each of {len(members)} event(s).")
        return {"time": np.concatenate(lists), "member": np.repeat(members, [len(each) for each in lists])}

    @property
    def array(self) -> Floats:
        self._states.flags.writeable = False
        return self._states

    @property
    def _numbers(self) -> "pd.RangeIndex":
        import pandas as pd

        return pd.RangeIndex(self._first_run, self._first_run + len(self._rows), name="run")

    def states(self) -> "pd.DataFrame":
        import pandas as pd

        reached = (np.arange(len(self._times)) < np.array([row[0] for row in self._rows])[:, None]).ravel()
        index = pd.MultiIndex.from_product([self._numbers.to_numpy(), self._times], names=["run", "time"])
        table = pd.DataFrame(self._states.reshape(len(index), len(self.columns)), index, self.columns)[reached]
        return table.astype({self.columns[place]: np.int64 for place in self._counts if self._simulator.exact})

    def runs(self) -> "pd.DataFrame":
        """`events` is NaN for a simulator that gives none, and `proposals` is always."""
        import pandas as pd

        _, ends, reasons, events, last = zip(*self._rows, strict=True)
        columns = {"end_time": np.array(ends, np.float64), "stop_reason": pd.Categorical(reasons, STOP_REASONS)}
        return pd.DataFrame({**columns, "events": events, "proposals": np.nan, "last_event": last}, self._numbers)

    def events(self) -> "pd.DataFrame":
        import pandas as pd

        def joined(name: str) -> Any:
            return np.concatenate([log.get(name, np.full(len(log["time"]), np.nan)) for log in self._logs])

        members, given = joined("member"), {name for log in self._logs for name in log}
        labels = [label for event in self._events for label in self._process._values.labels(event)]
        columns = {
            "run": np.repeat(self._numbers.to_numpy(), [len(log["time"]) for log in self._logs]),
            "time": joined("time"),
            "event": pd.Categorical.from_codes(members, pd.Index(labels)),
        }
        if any(event.loops for event in self._events):
            columns["index"] = members - self._firsts[np.searchsorted(self._firsts, members, "right") - 1]
        columns |= {mark: joined(mark) for mark in self._marks if mark in given}
        columns |= {
            name: np.nan_to_num(joined(name), nan=-1).astype(np.int64) for name in ("id", "other") if name in given
        }
        return pd.DataFrame(columns)

    def draws(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame({"run": np.zeros(0, np.int64), "row": np.zeros(0, np.int64), "value": np.zeros(0)})
