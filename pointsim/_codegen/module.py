"""The module being written: its kernels, and the data that they will need from a model's values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pointsim._analysis.dynamics import Dynamics
from pointsim._analysis.layout import FIRST_CELL, Layout, cell_order
from pointsim._engine.state.motion import PLAN_WIDTH
from pointsim._engine.state.pending import FIRST_MARK
from pointsim._engine.state.population import FIRST_HELD, FIRST_TRAIT
from pointsim._jit.user_functions import function_address
from pointsim._spec.events import Event
from pointsim._spec.graphs import as_graph
from pointsim._spec.missing_cells import common_bound
from pointsim._spec.tree import PERSONS, Expr, refs

Getter = Callable[[Layout], Any]
FUNCTION = "function"  # how the field for a user's function begins


class Module:
    def __init__(self, dynamics: Dynamics, expressions: tuple[Expr, ...]) -> None:
        self.dynamics = dynamics
        self.sources: list[str] = []
        self.fields: dict[str, Getter] = {}  # of the model's record
        self.pool: list[str | float] = []  # what `m.p` holds: parameters by name, and numbers
        self._fields: dict[tuple[str, ...], str] = {}
        self._pooled: dict[str | float, int] = {}
        self._kernels: dict[tuple[str, ...], str] = {}
        self.made: dict[Any, str] = {}  # the names of kernels that are written on first use
        self.switches: list[bool] = []  # for each test of a flow's smoothness, whether no event can change its answer
        self.has_thresholds = self.has_power_laws = False
        still = [name for name in cell_order(dynamics) if not dynamics.cells[name].shape]
        still = [name for name in still if name not in dynamics.closed and name not in dynamics.integrated]
        self.places = {name: FIRST_CELL + place for place, name in enumerate(still)}
        self.columns = {name: FIRST_TRAIT + place for place, name in enumerate(dynamics.traits)}
        first_plan = FIRST_TRAIT + len(self.columns)
        self.plans = {name: first_plan + PLAN_WIDTH * place for place, name in enumerate(dynamics.motions)}
        self.timer_column = first_plan + PLAN_WIDTH * len(self.plans)
        self.width = self.timer_column + (FIRST_HELD + len(dynamics.timers) if dynamics.timers else 0)
        read = refs(*dynamics.structure.nodes, *expressions) if dynamics.population else ()
        self.entered = self.width * any(ref.kind in PERSONS and ref.name == "entry" for ref in read)
        self.width += bool(self.entered)
        events = dynamics.structure.events.values()
        self.marks = list(dict.fromkeys(mark for event in events for mark, _ in event.marks))
        self.kernel_marks = len(self.marks) * any(each.kernel_marks for each in dynamics.histories.values())
        self.pending_width = FIRST_MARK + len(self.marks) + 2 * bool(dynamics.population)

    def start_afresh(self) -> None:
        """Forget the kernels, and keep the places of the data."""
        self.sources, self._kernels, self.made = [], {}, {}

    def define(self, name: str, arguments: str, lines: list[str], inline: bool = True) -> str:
        decorator = "@kernel" if inline else "@kernel(inline=False)"
        self.sources.append("\n    ".join([f"{decorator}\ndef {name}({arguments}):", *(lines or ["pass"])]))
        return name

    def share(self, stem: str, arguments: str, lines: list[str], inline: bool = True) -> str:
        """Define a kernel unless one has these very lines already."""
        key = (arguments, *lines)
        if key not in self._kernels:
            self._kernels[key] = self.define(f"{stem}_{len(self._kernels)}", arguments, lines, inline)
        return self._kernels[key]

    def pooled(self, what: str | float, shared: bool = True) -> int:
        """The place in `m.p` of a parameter or a number."""
        if not shared or what not in self._pooled:
            self.pool.append(what)
            if not shared:
                return len(self.pool) - 1
            self._pooled[what] = len(self.pool) - 1
        return self._pooled[what]

    def _field(self, key: tuple[str, ...], getter: Getter) -> str:
        if key not in self._fields:
            self._fields[key] = f"{key[0]}_{len(self._fields)}"
            self.fields[self._fields[key]] = getter
        return f"m.{self._fields[key]}"

    def table(self, rows: list[list[int]]) -> str:
        """The number of rows, and then their entries."""
        flat = np.array([len(rows), *(each for row in rows for each in row)], np.int64)
        return self._field(("table", str(flat.tolist())), lambda layout: flat)

    def first_member(self, event: str) -> str:
        place = [action.name if action.event else None for action in self.dynamics.actions].index(event)
        return self._field(("first", event), lambda layout: int(layout.first[place]))

    def followers(self, event: Event) -> str:
        """For each member of a delayed event's source, and one more, the first of its own members that follows it."""

        def getter(layout: Layout) -> np.ndarray:
            source = self.dynamics.structure.events[str(event.after)]
            return np.searchsorted(
                layout.values.following(event, source), np.arange(layout.values.size(source.name) + 1)
            )

        return self._field(("followers", event.name), getter)

    def offset(self, name: str) -> str:
        return self._field(("offset", name), lambda layout: layout.places[name])

    def length(self, kind: str, name: str, axis: int) -> str:
        def getter(layout: Layout) -> int:
            if kind == "memory":
                return layout.values.memory_sizes[name]
            if kind == "parameter" and not isinstance(array := layout.values.parameters[name], np.ndarray):
                return int(array.shape[axis])
            shape = layout.shapes[name] if kind == "state" else array.shape
            return int(shape[axis]) if shape[0] else 0  # with no rows, only the first place is there to read at a fault

        return self._field(("length", name, str(axis)), getter)

    def array(self, name: str) -> str:
        return self._field(("array", name), lambda layout: _readable(layout.values.parameters[name], np.float64))

    def curve(self, name: str) -> str:
        return self._field(("curve", name), lambda layout: layout.values.parameters[name].packed)

    def common_bound(self, name: str) -> str:
        return self._field(("bound", name), lambda layout: common_bound(layout.values.parameters[name]))

    def function(self, name: str, arity: int) -> str:
        return self._field(
            (FUNCTION, name), lambda layout: function_address(layout.values.parameters[name].function, name, arity)
        )

    def graph(self, name: str, part: str, transposed: bool = False) -> str:
        def getter(layout: Layout) -> np.ndarray:
            graph = as_graph(layout.values.parameters[name])
            found = getattr(graph.transposed if transposed else graph, part)
            return _readable(found, np.float64 if part == "weights" else np.int64, 2)

        return self._field((part, name, str(transposed)), getter)


def _readable(array: np.ndarray, dtype: type, least: int = 1) -> np.ndarray:
    """A flat array whose first places can be read even after an index has been found at fault."""
    return (
        np.ascontiguousarray(array, dtype).ravel()
        if array.size >= least
        else np.append(array, [0] * least).astype(dtype)
    )
