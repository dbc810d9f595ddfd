"""`Result`: what a simulation gives, and where it came from."""

import html
import platform
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from importlib.metadata import version
from os import PathLike
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from pointsim._errors import InputError, suggest
from pointsim._reading.writing import write_csv
from pointsim._results import export
from pointsim._results.carried_state import CarriedState
from pointsim._results.names import TABLES
from pointsim._spec.process import Process
from pointsim._spec.types import Floats, Time
from pointsim._version import __version__

if TYPE_CHECKING:
    import pandas as pd

_HOW = {
    "events": "Pass log_events=True.",
    "draws": "Pass log_events=True.",
    "population": 'It needs a population, a sampler that follows individuals, and keep_population="all" or "living".',
    "changes": 'It needs a population, a sampler that follows individuals, and keep_population="all".',
    "snapshots": "Pass snapshots=True.",
    "per_run": "Its runs all have the same values, which its process holds.",
}
_ORIGIN = ("process", "sampler", "exact", "weighted", "seed", "save_at", "versions", "compile_seconds", "run_seconds")
_building = threading.RLock()


@cache
def _versions() -> dict[str, str]:
    packages = {"pointsim": __version__, "numba": version("numba"), "numpy": np.__version__}
    return {**packages, "python": platform.python_version()}


class Source(Protocol):
    """What builds a result's tables on demand. It has a method for each of `names`."""

    names: list[str]

    @property
    def columns(self) -> list[str]: ...

    @property
    def array(self) -> Floats: ...


class Result:
    """What `simulate` returns: pandas tables, each built when it is first used, and all that is needed to repeat them.

    Attributes:
        process: The process as it was run, with the arguments of `simulate` applied.
        sampler: The sampler's name and options. It is never "auto".
        exact, weighted: What the sampler says of itself.
        seed: The seed, also when none was given.
        save_at: The save times.
        versions: Of pointsim, numba, numpy and Python.
        compile_seconds, run_seconds: The time spent compiling or loading machine code, and running.
    """

    _evaluations = float("nan")  # of rates and bounds, over all the runs. It is known only where they were made

    process: Process  # with the parameters, initial values and times that were run
    sampler: str
    exact: bool
    weighted: bool
    seed: int
    save_at: Floats
    versions: dict[str, str]
    compile_seconds: float
    run_seconds: float
    _source: Source | None = None
    _built: dict[str, "pd.DataFrame"]
    _carried: CarriedState | None = None
    _is_resumed = False
    _resume: Callable[..., "Result"] | None = None  # given by the layer that runs processes

    @classmethod
    def _from_tables(cls, tables: Mapping[str, "pd.DataFrame"], **origin: Any) -> "Result":
        result = cls()
        vars(result).update({name: origin[name] for name in _ORIGIN}, _built=dict(tables))
        result._carried, result._is_resumed = origin.get("carried"), origin.get("is_resumed", False)
        return result

    @classmethod
    def _from_source(cls, source: Source, **origin: Any) -> "Result":
        result = cls._from_tables({}, **origin | {"versions": _versions() | origin.get("versions", {})})
        result._source = source
        return result

    @classmethod
    def _joined(cls, results: Sequence["Result"]) -> "Result":
        """One result from those of consecutive runs."""
        import pandas as pd

        parts, tables = [each._tables() for each in results], {}
        for name in parts[0]:
            frames = [part[name].copy(deep=False) for part in parts]
            if name == "draws":
                bases = np.cumsum([0, *(len(part["events"]) for part in parts)])
                for frame, base in zip(frames, bases, strict=False):
                    frame["row"] = np.where(frame["row"] < 0, -1, frame["row"] + base)
            for column in frames[0].select_dtypes("category"):
                lists = sorted((list(frame[column].cat.categories) for frame in frames), key=len)
                extra = sorted({each for listed in lists for each in listed[len(lists[0]) :]} - set(lists[0]))
                for frame in frames:
                    frame[column] = frame[column].cat.set_categories(lists[0] + extra)
            tables[name] = pd.concat(frames, ignore_index=name not in ("states", "runs", "final", "per_run"))
        seconds = {name: sum(getattr(each, name) for each in results) for name in _ORIGIN[-2:]}
        carried = [each._carried for each in results if each._carried]
        return cls._from_tables(
            tables, **results[0]._origin | seconds | {"carried": CarriedState.joined(carried) if carried else None}
        )

    @property
    def _origin(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _ORIGIN} | {
            "carried": self._carried,
            "is_resumed": self._is_resumed,
        }

    @property
    def _names(self) -> list[str]:
        return list(dict.fromkeys([*(self._source.names if self._source else ()), *self._built]))

    @property
    def _kept_everyone(self) -> bool:
        """Whether its population table lists the dead too. Only then does it have a table of changes."""
        return "changes" in self._names

    def _table(self, name: str) -> "pd.DataFrame":
        if name not in self._names:
            raise InputError(f"This result has no table of {name}. {_HOW[name]}")
        with _building:
            if name not in self._built:
                self._built[name] = getattr(self._source, name)()
        return self._built[name]

    def _tables(self) -> dict[str, "pd.DataFrame"]:
        return {name: self._table(name) for name in self._names}

    @property
    def states(self) -> "pd.DataFrame":
        """Indexed by (run, time): each count, variable and output, `alive`, and a weighted sampler's `log_weight`."""
        return self._table("states")

    @property
    def runs(self) -> "pd.DataFrame":
        """A row for each run: end_time, stop_reason, events, proposals, last_event and the sampler's counters."""
        return self._table("runs")

    @property
    def final(self) -> "pd.DataFrame":
        """Indexed by run: the columns of `states` at the run's `end_time`, whatever ended it.

        A `Simulator`, or a file of format 1, knows them only where that is a save time. Elsewhere they are NaN.
        """
        if "final" in self._names:
            return self._table("final")
        ends = self.runs.reset_index().set_index(["run", "end_time"]).index
        return self.states.reindex(ends).set_axis(self.runs.index)

    @property
    def per_run(self) -> "pd.DataFrame":
        """With `per_run`: the values that each run had, indexed by run."""
        return self._table("per_run")

    @property
    def events(self) -> "pd.DataFrame":
        """With `log_events=True`: run, time, event, and where they apply, index, marks, id, other and count."""
        return self._table("events")

    @property
    def draws(self) -> "pd.DataFrame":
        """With `log_events=True`: each value that an effect drew, with its `row` in `events` (-1 for the setup)."""
        return self._table("draws")

    @property
    def population(self) -> "pd.DataFrame":
        """Everyone who ever lived: run, id, birth, death, entry, out, cause, parent, and the traits as last held."""
        return self._table("population")

    @property
    def changes(self) -> "pd.DataFrame":
        """Every change that an effect made to a trait: run, time, id, event, trait, old and new."""
        return self._table("changes")

    @property
    def snapshots(self) -> "pd.DataFrame":
        """With `snapshots=True`: run, time, id, birth and the traits of everyone alive at each save time."""
        return self._table("snapshots")

    @property
    def columns(self) -> list[str]:
        """The columns of `states`."""
        return list(self._source.columns if self._source else self.states.columns)

    def to_array(self) -> Floats:
        """The states as runs x times x columns, with NaN after an early stop."""
        if self._source:
            return self._source.array
        states, array = self.states, np.full((len(self.runs), len(self.save_at), len(self.columns)), np.nan)
        runs = self.runs.index.get_indexer(states.index.get_level_values("run"))
        array[runs, np.searchsorted(self.save_at, states.index.get_level_values("time"))] = states.to_numpy(float)
        return array

    def resume(self, *, until: Time, **arguments: Any) -> "Result":
        """Go on with runs that were made with `resumable=True`, as if they had never been cut.

        The result is for the time after this one's end, and can be resumed in turn. A run that `stop` or `max_events`
        has ended stays so. Resuming twice gives the same runs.

        Args:
            until: The new end.
            **arguments: `save_at`; `parameters`, which hold from here on; `seed`, for other futures; and as in
                `simulate`, `sampler`, `log_events`, `keep_population`, `snapshots`, `resumable`, `workers`, `executor`,
                `progress`, `timeout` and `checked`. What is kept defaults to what this result keeps.

        Returns:
            A `Result` whose runs have the same numbers.

        Raises:
            InputError: If the runs are not resumable, or new parameters change the size of the state.

        >>> first = ps.simulate("sir", until=10, runs=100, seed=1, resumable=True)
        >>> rest = first.resume(until=30, save_at=[20, 30], parameters={"p": 0.0001})
        >>> rest.states.shape
        (200, 3)
        """
        if self._carried is None or self._resume is None:
            raise InputError("These runs cannot be resumed. Simulate with resumable=True.")
        return self._resume(self, until=until, **arguments)

    def save(self, path: str | PathLike[str]) -> None:
        """Write everything to one file, which `load_result` reads.

        Args:
            path: The file, by custom with the suffix `.pointsim`. An older one is replaced only once this is whole.
        """
        from pointsim._results import archive  # it imports pandas, which a run does not need

        archive.write(path, self._origin, self._tables())

    def _named(self, table: str) -> "pd.DataFrame":
        if table not in TABLES:
            raise InputError(f"A result has no table '{table}'.{suggest(table, TABLES)}")
        return getattr(self, table)

    def to_csv(self, path: str | PathLike[str], *, table: str = "states") -> None:
        """Write one table as CSV, with every digit.

        Args:
            path: The file.
            table: The name of the table, such as "events".
        """
        write_csv(self._named(table), path)

    def to_parquet(self, path: str | PathLike[str], *, table: str = "states") -> None:
        """Write one table as Parquet, with its types and its origin. This needs pyarrow.

        Args:
            path: The file.
            table: The name of the table, such as "events".
        """
        export.write_parquet(self._named(table), path, export.provenance(self))

    def to_xarray(self) -> Any:
        """The states as an `xarray.Dataset`."""
        states = export.States(self.to_array(), self.save_at, self.columns)
        return export.to_xarray(self.process, states, self.runs, export.provenance(self))

    def __getstate__(self) -> dict[str, Any]:
        private = {name: getattr(self, name) for name in ("_carried", "_is_resumed", "_resume")}
        return {**{name: getattr(self, name) for name in _ORIGIN}, **private, "_built": self._tables()}

    def _heading(self) -> str:
        runs, process, events = len(self.runs), self.process, self.runs["events"]
        counted = f": {int(events.sum()):,} events" if events.notna().all() else ""
        return (
            f"{runs:,} run{'s' * (runs != 1)} of {process.name} by {self.sampler}, from {process.start:g} until "
            f"{process.until:g}, seed {self.seed}{counted}. "
            f"Tables: {', '.join(self._names)}."
        )

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.states.to_string(max_rows=10, max_cols=10)}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._heading())}</p>{self.states.to_html(max_rows=10, max_cols=20)}"
