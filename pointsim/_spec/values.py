"""The numbers of a process: what its structure comes to for one set of parameter values."""

import math
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from pointsim._errors import ModelError
from pointsim._limits import check
from pointsim._spec import fields
from pointsim._spec.derived_names import is_length, length_of
from pointsim._spec.events import Event
from pointsim._spec.instants import as_typed, last_turn
from pointsim._spec.memo import Memo
from pointsim._spec.nodes import node_labels
from pointsim._spec.static import UNDEFINED, Rows, can_loop, column, expand, scalar
from pointsim._spec.structure import Memory, Quantity, Structure
from pointsim._spec.tree import ELEMENT, Expr, Number
from pointsim._spec.types import Floats, Ints

_SINGLE = Rows.of()


@dataclass(frozen=True, eq=False)
class Values:
    parameters: Mapping[str, Any]  # floats, arrays, `Graph`s and callables
    initial: Mapping[str, Floats]  # each count and variable, in its shape; census counts are 0 here
    members: Mapping[str, Rows]  # for each event, a row per member with the locals of its loops
    memory_sizes: Mapping[str, int]
    nodes: Mapping[Hashable, tuple[str, ...]]  # the labels along each axis that runs over a labelled graph
    output_shapes: Mapping[str, tuple[int, ...]]  # of every output

    def number(self, expr: Expr | None, where: str, default: float = math.nan) -> float:
        return default if expr is None else scalar(expr, self.parameters, where)

    def size(self, event: str) -> int:
        return len(self.members[event].origin)

    def labels(self, event: Event, members: Ints | None = None) -> list[str]:
        """The name of each member of an event, or of those given: `spike[3]`, or `spike` if it is not indexed."""
        if not event.loops:
            return [event.name] * (1 if members is None else len(members))
        rows = self.members[event.name] if members is None else self.members[event.name].take(members)
        columns = [rows.locals[name].astype(np.int64).tolist() for name in event.indices]
        columns = [self._shown(("event", event.name, place), each) for place, each in enumerate(columns)]
        return [f"{event.name}[{','.join(row)}]" for row in zip(*columns, strict=True)]

    def _shown(self, axis: Hashable, indices: Any) -> list[str]:
        labels = self.nodes.get(axis, ())
        return [labels[index] if 0 <= index < len(labels) else str(index) for index in indices]

    def shape(self, name: str) -> tuple[int, ...]:
        """Of a count, a variable or an output."""
        return self.initial[name].shape if name in self.initial else self.output_shapes[name]

    @property
    def state_columns(self) -> list[str]:
        """Each count and variable, then each output, element by element."""
        return [column for name in (*self.initial, *self.output_shapes) for column in self.columns(name)]

    @property
    def width(self) -> int:
        """How many `state_columns` there are."""
        return sum(math.prod(self.shape(name)) for name in (*self.initial, *self.output_shapes))

    def elements(self, output: str) -> dict[str, Floats]:
        """The locals of each element of an output."""
        grid = np.indices(self.output_shapes[output], dtype=np.float64)
        return {index: each.ravel() for index, each in zip(ELEMENT, grid, strict=False)}

    def following(self, event: Event, source: Event) -> Ints:
        """For each member of a delayed event, the member of its source that it follows. They are in order."""
        mine, theirs = self.members[event.name], self.members[source.name]
        if not source.loops or event.loops == source.loops:
            return mine.origin if source.loops else 0 * mine.origin
        keys = np.array([np.append(theirs.locals[name], mine.locals[name]) for name in source.indices]).T
        _, first, codes = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return first[codes.ravel()[len(theirs.origin) :]]

    def columns(self, name: str) -> list[str]:
        """The name of each element of a count, a variable or an output, in row-major order."""
        shape = self.shape(name)
        if shape and self.nodes:
            axes = [self._shown(("state", name, place), range(length)) for place, length in enumerate(shape)]
            return [f"{name}[{','.join(place)}]" for place in product(*axes)]
        return list(_element_names(name, shape)) if shape else [name]

    def times(self, event: Event, start: float, until: float) -> tuple[Floats, Ints]:
        """When an `at` event fires from `start` to `until`, ends included, and which member fires then."""
        assert event.at is not None
        rows, where = self.members[event.name], f"events.{event.name}.at"
        listed = [column(time, self.parameters, rows) for time in event.at.times]
        if event.at.every is None:
            worked_out = [not isinstance(time, Number) for time in event.at.times]
            listed = [
                as_typed(0 * at, at, start, until) if is_sum and np.isfinite(at).all() else at
                for at, is_sum in zip(listed, worked_out, strict=True)
            ]
            times, members = np.concatenate([[], *listed]), np.tile(rows.origin, len(listed))
        else:
            first, every = listed[0] if listed else start, column(event.at.every, self.parameters, rows)
            if not (np.isfinite(first + every) & (every > 0)).all():
                raise ModelError(f"{where}: first must be finite, and every positive.")
            counts = np.maximum(last_turn(first + 0 * every, every, until) + 1, 0)
            check("model_size", counts.sum(), f"{where} makes {counts.sum():g} times")
            members = np.repeat(rows.origin, counts.astype(np.int64))
            turn = np.arange(len(members)) - (np.cumsum(counts) - counts)[members]
            times = np.minimum(as_typed((first + 0 * every)[members], turn * every[members], start, until), until)
        if np.isnan(times).any():
            raise ModelError(f"{where} is not a number.")
        inside = (times >= start) & (times <= until)
        return times[inside], members[inside]


@lru_cache(maxsize=8)
def _element_names(name: str, shape: tuple[int, ...]) -> tuple[str, ...]:
    places = product(*(map(str, range(length)) for length in shape))
    return tuple(f"{name}[{','.join(place)}]" for place in places)


def _initial(quantity: Quantity, parameters: Mapping[str, Any]) -> Floats:
    where = f"{'counts' if quantity.is_count else 'variables'}.{quantity.name}"
    shape = tuple(int(fields.whole(scalar(length, parameters, where), f"{where}.size")) for length in quantity.shape)
    if isinstance(quantity.initial, np.ndarray):
        initial = quantity.initial
        if initial.shape != shape:
            raise ModelError(f"{where} has size {list(shape)}, but its initial values have {list(initial.shape)}.")
    elif shape:
        check("model_size", max(*shape, math.prod(shape)), f"{where} has size {list(shape)}")
        grid = np.indices(shape, dtype=np.float64).reshape(len(shape), -1)
        rows = Rows.of(math.prod(shape), dict(zip(quantity.indices, grid, strict=True)))
        initial = column(quantity.initial, parameters, rows).reshape(shape)
    else:
        value = scalar(quantity.initial, parameters, where)
        initial = np.array(value)
        if 0 <= value <= 2**53 and value == int(value):
            return initial
    if not np.isfinite(initial).all():
        raise ModelError(f"{where} must start at a finite number.")
    return np.asarray(fields.whole(initial, where)) if quantity.is_count else initial


def _members(event: Event, parameters: Mapping[str, Any]) -> Rows:
    rows, where = _SINGLE, f"events.{event.name}.for"

    def defined(expr: Expr) -> Floats:
        values = column(expr, parameters, rows)
        if np.isnan(values).any():
            raise ModelError(f"{where} {UNDEFINED}")
        return values

    for loop in event.loops:
        args = [defined(arg) for arg in loop.args]
        if not can_loop(loop, args, parameters).all():
            if loop.kind == "range":
                found = next(end for ends in args for end in ends if not fields.is_whole(end))
                raise ModelError(f"{where}: an end of the range is {found:g}, which is not whole. Use floor() or //.")
            nodes = parameters[loop.source].shape[loop.kind == "column"]
            raise ModelError(f"{where} asks for neighbors of a node that is not among the {nodes} of {loop.source}.")
        rows = expand(loop, parameters, rows)
    rows = rows if event.only is None else rows.take(defined(event.only) != 0)
    return Rows.of(len(rows.origin), rows.locals)


def _memory_size(memory: Memory, sources: int, parameters: Mapping[str, Any]) -> int:
    if memory.weights is None:
        return sources
    rows, columns = parameters[memory.weights].shape
    if columns != sources:
        message = f"'{memory.weights}' has {columns} columns, but '{memory.source}' has {sources} members"
        raise ModelError(f"memories.{memory.name}: {message}.")
    return int(rows)


def _output_shape(name: str, structure: Structure, parameters: Mapping[str, Any]) -> tuple[int, ...]:
    where = f"outputs.{name}.size"
    sizes = structure.output_shapes.get(name, ())
    shape = tuple(int(fields.whole(scalar(size, parameters, where), where)) for size in sizes)
    check("model_size", max(*shape, math.prod(shape), 0), f"{where} is {list(shape)}")
    return shape


def work_out(structure: Structure, parameters: Mapping[str, Any], memo: Memo | None = None) -> Values:
    """The parameters gain each `fired(...)` and `len(...)` that the structure reads."""
    get, derived = (memo or Memo()).get, structure.derived_names
    shapes = {name: each.shape for name, each in parameters.items() if hasattr(each, "shape")} if derived else {}
    parameters = dict(parameters)

    def add_lengths() -> None:
        for name in filter(is_length, derived):
            with suppress(KeyError):
                parameters[name] = length_of(name, shapes.__getitem__)

    parameters |= {name: 0.0 for name in derived if not is_length(name)}
    add_lengths()
    members = {
        name: get(f"events.{name}", event, parameters, _members) if event.loops else _SINGLE
        for name, event in structure.events.items()
    }
    initial = {name: get(f"initial.{name}", each, parameters, _initial) for name, each in structure.quantities.items()}
    memory_sizes = {
        name: _memory_size(memory, len(members[memory.source].origin), parameters)
        for name, memory in structure.memories.items()
    }
    shapes |= {name: each.shape for name, each in initial.items()} | {name: (n,) for name, n in memory_sizes.items()}
    add_lengths()
    output_shapes = {name: _output_shape(name, structure, parameters) for name in structure.outputs}
    return Values(parameters, initial, members, memory_sizes, node_labels(structure, parameters), output_shapes)
