"""`Process`: the one description that every sampler runs."""

import copy
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from pointsim._errors import InputError, ModelError, PointsimError, PointsimWarning, suggest
from pointsim._limits import check, exceeded
from pointsim._reading import dates
from pointsim._spec import fields
from pointsim._spec.events import never_fired
from pointsim._spec.functions import ATOL, RTOL
from pointsim._spec.graphs import Arrows, warn_of_direction
from pointsim._spec.history import History, read_history
from pointsim._spec.memo import Memo
from pointsim._spec.missing_cells import warn_of_tested_cells
from pointsim._spec.nodes import graph_labels
from pointsim._spec.parameters import expressions, normalise_parameter, parameter_values
from pointsim._spec.population import is_table, population_definition
from pointsim._spec.population_table import PopulationTable, read_population_table
from pointsim._spec.set_parameters import check_fixed, left_behind
from pointsim._spec.state_rows import as_mapping, by_quantity, warn_of_lost_past
from pointsim._spec.structure import Structure, read_structure
from pointsim._spec.tokens import plain_name
from pointsim._spec.values import Values, work_out

FORMAT = 1  # the version of the model file format
_SETTINGS = ("name", "description", "start", "until", "max_events", "solver")
_SECTIONS = ("stop", "setup", "definitions", "counts", "variables", "memories", "population", "events", "outputs")
KEYS = ("format", *_SETTINGS, "time_unit", "parameters", *_SECTIONS, "history")


class Solver(NamedTuple):
    """How flows with no closed form are integrated."""

    method: str = "auto"
    rtol: float = RTOL
    atol: float = ATOL


def _owned(value: Any) -> Any:
    """A copy that later changes to the caller's dictionaries, lists and arrays cannot reach."""
    if isinstance(value, str | int | float) and not isinstance(value, np.generic):
        return value
    if getattr(value, "ndim", None) == 1 and not hasattr(value, "tocoo"):  # a pandas Series too
        value = np.asarray(value)
    value = dates.as_text(value)
    if isinstance(value, Mapping):
        return {key: _owned(each) for key, each in value.items() if each is not None}
    if isinstance(value, range):
        check("model_size", abs((value.stop - value.start) // value.step), f"{value} is too long")
    if isinstance(value, list | tuple | range):
        return [_owned(each) for each in value]
    if isinstance(value, np.generic | np.ndarray) and not value.ndim:
        return float(value) if value.dtype.kind == "f" else value.item()
    return fields.frozen(np.asarray(value)) if isinstance(value, np.ndarray) else value


class Process:
    """An immutable description of a process, in the same terms as a model file. It names no algorithm.

    Args:
        **definition: The keys of a model file: `name`, `description`, `start`, `until`, `time_unit`, `max_events`,
            `stop`, `setup`, `solver`, `parameters`, `definitions`, `counts`, `variables`, `memories`, `history`,
            `population`, `events` and `outputs`. docs/reference/models.md describes each.

    Raises:
        ModelError: If the description is wrong. The message gives the key, and the nearest known name.

    >>> decay = ps.Process(until=5, counts={"X": 100}, events={"decay": {"reaction": "X -> 0", "constant": 1}})
    >>> decay.until
    5.0
    """

    _definition: dict[str, Any]
    _file: Path | None  # named in errors; paths in the definition are relative to its folder
    _structure: Structure
    _values: Values
    _population_table: PopulationTable | None  # the initial individuals, where a table gives them
    _history: History | None
    _solver: Solver
    _window: dict[str, float]  # the start and until that are given, as numbers
    _memo: Memo
    _derived: dict[Any, Any]  # what later layers work out from the values, kept for reuse

    def __init__(self, /, **definition: Any) -> None:
        self._build(definition, None, None)

    @classmethod
    def _from_file(cls, definition: fields.Definition, file: Path | None) -> "Process":
        process = cls.__new__(cls)
        process._build(definition, file, None)
        return process

    @contextmanager
    def _naming_the_file(self, fresh: bool = False) -> Iterator[None]:
        try:
            yield
        except PointsimError as error:
            named = self._file and (fresh or isinstance(error, ModelError))
            raise (type(error)(f"{self._file}: {error}") if named else error) from None
        except RecursionError:
            raise exceeded("expression_depth", "The model is nested too deeply for Python's stack") from None

    def _build(self, given: fields.Definition, file: Path | None, old: "Process | None") -> None:
        """Check and parse the definition. Given `old`, this is a copy of it, and only what differs is worked out."""
        self._file, self._derived = file, {}
        before, folder = (old._definition, None) if old else ({}, file and file.parent)
        with self._naming_the_file(old is None):
            definition = {"events": {}, "parameters": {}, **fields.table(given, "The model", KEYS)}
            if fields.number(definition.pop("format", FORMAT), "format") != FORMAT:
                raise ModelError(f"This release reads model format {FORMAT}, not {given['format']}. Upgrade pointsim.")
            changed = {key for key in KEYS if definition.get(key) is not before.get(key)}
            self._definition = definition | {
                key: _owned(definition[key]) for key in changed & definition.keys() - {"parameters"}
            }
            self._check_settings()
            if old is None or changed - {*_SETTINGS, "history"}:
                self._build_model(old, changed, folder)
            self._read_tables(old, changed, folder)

    def _check_settings(self) -> None:
        definition = self._definition
        for key in ("name", "description"):
            fields.text(definition.get(key, ""), key)
        if "time_unit" in definition:
            definition["time_unit"] = dates.checked_unit(definition["time_unit"])
        given = {key: definition[key] for key in ("start", "until") if key in definition}
        self._window = {key: fields.number(self._time(each, key), key) for key, each in given.items()}
        for key in (key for key, each in self._window.items() if not math.isfinite(each)):
            raise ModelError(f"{key} must be finite.")
        if dates.is_date(given.get("until")) and "start" not in given:
            raise ModelError("until is a date, so start must be given too.")
        if self.until is not None and self.until < self.start:
            shown = {key: each if isinstance(each, str) else f"{each:g}" for key, each in {"start": 0, **given}.items()}
            raise ModelError(f"until ({shown['until']}) is before start ({shown['start']}).")
        if "max_events" in definition:
            fields.whole(fields.number(definition["max_events"], "max_events"), "max_events")
        self._solver = Solver(**fields.table(definition.get("solver", {}), "solver", Solver._fields))
        fields.one_of(self._solver.method, "solver.method", ("auto", "explicit", "stiff"))
        if not (
            0 < fields.number(self._solver.rtol, "solver.rtol") < 1
            and fields.number(self._solver.atol, "solver.atol") > 0
        ):
            raise ModelError("solver: rtol must lie between 0 and 1, and atol above 0.")

    def _build_model(self, old: "Process | None", changed: set[str], folder: Path | None) -> None:
        before, known = (old._definition["parameters"], old._structure.scope.symbols) if old else ({}, {})
        normalised, symbols, arrows, alike = {}, {}, set[str](), old and old._structure
        for name, value in fields.table(self._definition["parameters"], "parameters").items():
            if name in before and value is before[name]:
                normalised[name], symbols[name] = value, known[name]
            else:
                value, symbols[name] = normalise_parameter(name, _owned(value), folder)
                normalised[name] = _owned(value)
                if isinstance(value, Arrows):
                    arrows.add(name)
        self._definition["parameters"], self._memo = normalised, Memo(old._memo if old else None)
        if (
            old is None
            or changed & {*_SECTIONS, "time_unit"}
            or list(symbols.items()) != [(name, known[name]) for name in before]
        ):
            alike = old._structure if old and "events" not in changed else None
            self._structure = read_structure(self._definition, symbols, alike)
            check_fixed(self._structure)
            self._forget_stale_work(old)
            for message in never_fired(self._structure.events) if alike is None else ():
                warnings.warn(message, PointsimWarning, stacklevel=4)
        parameters = parameter_values(normalised, self._structure.scope, self._memo)
        self._values = work_out(self._structure, parameters, self._memo)
        if alike is None or any(isinstance(each, dict) and each is not before.get(k) for k, each in normalised.items()):
            warn_of_tested_cells(self._structure, parameters)
        formulas = any(any(expressions(value)) for name, value in normalised.items() if value is not before.get(name))
        for message in left_behind(self._structure, normalised) if alike is None or formulas else ():
            warnings.warn(message, PointsimWarning, stacklevel=4)
        for name in sorted(arrows.intersection(memory.weights for memory in self._structure.memories.values())):
            warn_of_direction(f"parameters.{name}")

    def _worked_out_again(self) -> "Process":
        twin = copy.copy(self)
        twin._memo, twin._derived = Memo(), {}
        parameters = parameter_values(self._definition["parameters"], self._structure.scope, twin._memo)
        twin._values = work_out(self._structure, parameters, twin._memo)
        return twin

    def _forget_stale_work(self, old: "Process | None") -> None:
        same_names = old is not None and old._structure.scope == self._structure.scope
        sources = (*self._definition["parameters"].values(), *self._structure.events.values())
        used = {id(each) for each in sources if same_names or not any(expressions(each))}
        self._memo.keep(lambda source: id(source) in used)

    def _read_tables(self, old: "Process | None", changed: set[str], folder: Path | None) -> None:
        """Read the initial individuals and the history, and keep them in the definition as columns."""
        definition, population = self._definition, self._structure.population
        if old is None or "population" in changed:
            self._population_table = None
            if population and is_table(initial := population_definition(definition["population"]).get("initial")):
                self._population_table = read_population_table(initial, population, folder, self.time_unit)
                definition["population"] = {
                    **definition["population"],
                    "initial": self._population_table.to_dict(population),
                }
        if "history" not in definition:
            self._history = None
        elif old is None or changed & {"history", "start"} or not self._has_members_of(old):
            self._history = read_history(definition["history"], self._structure, self._values, self.start, folder)
            definition["history"] = self._history.to_dict()

    def _has_members_of(self, old: "Process") -> bool:
        members = old._values.members
        labels = [graph_labels(each._values.parameters) for each in (self, old)]
        same = self._structure is old._structure and labels[0] == labels[1]
        return same and all(members[name] is rows for name, rows in self._values.members.items())

    def _time(self, value: Any, where: str) -> Any:
        """A date as a number on this clock, and likewise the dates in a list. Anything else is left as it is."""
        return dates.as_time(value, self.time_unit, where)

    @property
    def name(self) -> str:
        """What messages and reports call it."""
        return str(self._definition.get("name", "process"))

    @property
    def description(self) -> str:
        """The model's own words on itself."""
        return str(self._definition.get("description", ""))

    @property
    def start(self) -> float:
        """The time at which a run starts."""
        return self._window.get("start", 0.0)

    @property
    def until(self) -> float | None:
        """The time at which a run ends, or None if that is left to `simulate`."""
        return self._window.get("until")

    @property
    def time_unit(self) -> str | None:
        """What one unit of time is, such as "day", if the model says. Dates are then read wherever a time is."""
        return self._definition.get("time_unit")

    @property
    def max_events(self) -> int | None:
        """The number of events after which a run ends, if any."""
        return round(self._definition["max_events"]) if "max_events" in self._definition else None

    @property
    def parameters(self) -> Mapping[str, Any]:
        """Each parameter: a float or an array, or for a graph or a function, its definition."""
        values = self._values.parameters
        return MappingProxyType(
            {
                name: values[name] if isinstance(values[name], float) else _owned(given)
                for name, given in self._definition["parameters"].items()
            }
        )

    def replace(self, /, **definition: Any) -> "Process":
        """A copy with whole keywords replaced. `None` removes one.

        Args:
            **definition: Keys of a model file.

        >>> ps.load("sir").replace(until=50, stop="R >= 100").until
        50.0
        """
        process = copy.copy(self)
        process._build({**self._definition, **definition}, self._file, self)
        return process

    def with_parameters(self, values: Mapping[str, Any]) -> "Process":
        """A copy with some parameters changed. Those written in terms of them follow.

        Args:
            values: New values by name, each as a model file would give it.

        Raises:
            InputError: If a name is unknown, or a value is impossible.

        >>> ps.load("sir").with_parameters({"T": 5}).parameters["T"]
        5.0
        """
        old, new = self._definition["parameters"], self._known(as_mapping(values), "parameter", ["parameters"])
        for name, value in new.items():
            if fields.is_number(value) and isinstance(old[name], np.ndarray) and old[name].size == 1:
                new[name] = np.full(old[name].shape, value)  # such as the adjacency of a single node
        return self.replace(parameters={**old, **new})

    def with_initial(self, values: Mapping[str, Any]) -> "Process":
        """A copy that starts in another state.

        Args:
            values: Initial counts or variables by name, or a row of `result.states`. The key "population" takes a
                table, a path or a recipe.

        Raises:
            InputError: If a name is unknown, or a value is impossible.

        >>> five_cases = ps.load("sir").with_initial({"I": 5})
        """
        if hasattr(values, "iloc") and "history" not in self._definition:
            warn_of_lost_past(self._structure)
        values, definition = by_quantity(fields.table(as_mapping(values), "initial"), self._structure, self._values), {}
        if "population" in self._definition and "population" in values:
            definition["population"] = {**self._definition["population"], "initial": values.pop("population")}
        values = self._known(values, "count or variable", ["counts", "variables"])
        for section in ("counts", "variables"):
            given = fields.table(self._definition.get(section, {}), section)
            for name in values.keys() & given.keys():
                if values[name] is None:
                    raise InputError(f"The initial value of {name} cannot be None.")
                rest = dict(given[name]) if isinstance(given[name], Mapping) else {}
                if (shape := self._values.initial[name].shape) and not isinstance(values[name], list | np.ndarray):
                    rest.setdefault("size", list(shape))  # one value for every element
                definition[section] = {**definition.get(section, given), name: {**rest, "initial": values[name]}}
        return self.replace(**definition)

    def _known(self, values: Mapping[str, Any], what: str, sections: list[str]) -> dict[str, Any]:
        known = [plain_name(name) for section in sections for name in self._definition.get(section, {})]
        values = fields.table(values, f"The new {what} values")
        for name in sorted(values.keys() - known):
            raise InputError(f"{self.name} has no {what} '{name}'.{suggest(name, known)}")
        return values

    def to_dict(self) -> dict[str, Any]:
        """The definition, with the contents of any files it named: `Process(**definition)` rebuilds the process.

        >>> ps.load("sir").to_dict()["counts"]
        {'S': 1000, 'I': 1, 'R': 0}
        """
        empty = [
            key for key, each in self._definition.items() if isinstance(each, dict) and not each and key != "population"
        ]
        given = {key: _owned(self._definition[key]) for key in KEYS if key in self._definition and key not in empty}
        return {"name": self.name, **given}

    def to_toml(self, path: str | PathLike[str] | None = None) -> str:
        """The text of a model file that stands alone. With a path, it is also written there.

        Args:
            path: Where to write it, if anywhere.

        Raises:
            ModelError: If a parameter is a Python function, which no file can hold.
        """
        from pointsim._spec.writer import write_toml

        return write_toml({"format": FORMAT, **self.to_dict()}, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return Process._from_file, (self._definition, self._file)

    def __copy__(self) -> "Process":
        twin = type(self).__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Process):
            return NotImplemented
        return self._structure.order == other._structure.order and _same(self.to_dict(), other.to_dict())

    def __hash__(self) -> int:
        return hash((self.name, frozenset(self._structure.events)))

    def __repr__(self) -> str:
        from pointsim._spec.display import as_text

        return as_text(self._definition)

    def _repr_html_(self) -> str:
        from pointsim._spec.display import as_html

        return as_html(self._definition)


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, dict) or isinstance(b, dict):
        return type(a) is type(b) and a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b, equal_nan=np.asarray(a).dtype.kind == np.asarray(b).dtype.kind == "f")
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_same, a, b))
    return bool(a == b or (a != a and b != b))
