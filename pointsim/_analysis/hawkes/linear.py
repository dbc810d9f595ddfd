"""Recognising a linear Hawkes process, however it is written: with memories, or with variables that decay."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pointsim._spec.graphs import as_graph
from pointsim._spec.process import Process
from pointsim._spec.static import Rows, column, expand, positions
from pointsim._spec.tree import (
    ONE,
    ZERO,
    Assign,
    Block,
    Expr,
    For,
    If,
    Node,
    Op,
    Ref,
    Sum,
    is_random,
    op,
    product,
    refs,
    rewrite,
    targets,
    walk,
)
from pointsim._spec.types import Floats, Ints
from pointsim._spec.values import Values


@dataclass(frozen=True, eq=False)
class Excitation:
    """What one event adds to the rate of another, through the memory or the decaying variable `name`.

    When member `sources[k]` of `source` fires, the rate of member `targets[k]` of `target` gains `weights[k]` times
    `scale` times a function of the lag: `kernel` for a memory, and exp(-decays[k] * lag) for a variable. The initial
    value of a variable has no `source`, and acts from the start.
    """

    name: str
    source: str | None
    target: str
    sources: Ints
    targets: Ints
    weights: Floats
    scale: Expr = ONE
    kernel: Expr | None = None
    decays: Floats | None = None


class LinearForm(NamedTuple):
    """Each random event's rate as a base plus excitations. It omits a clip at zero: check that none is negative."""

    bases: Mapping[str, Expr]
    excitations: list[Excitation]


class _Entries(NamedTuple):
    """A sparse matrix from the members of an event to the elements of a memory or a variable."""

    members: Ints
    elements: Ints
    weights: Floats


class _NotLinear(Exception):
    pass


def _gathered(parts: list[_Entries]) -> _Entries:
    return parts[0] if len(parts) == 1 else _Entries(*map(np.concatenate, zip(*parts, strict=True)))


class _Reader:
    def __init__(self, process: Process) -> None:
        self.structure, self.values = process._structure, process._values
        self.changing = set(self.structure.set_parameters)

    def is_static(self, node: Node, bound: Mapping[str, Floats]) -> bool:
        """Whether it is known before a run, given the locals in `bound`."""
        inner = {name for each in walk(node) if isinstance(each, Sum) for name in each.loop.names}
        if is_random(node) or any(isinstance(each, Sum) and each.loop.kind == "population" for each in walk(node)):
            return False
        return all(
            ref.name not in self.changing if ref.kind == "parameter" else ref.name in bound or ref.name in inner
            for ref in refs(node)
        ) and all(ref.kind in ("parameter", "local") for ref in refs(node))

    def static(self, expr: Expr, rows: Rows) -> Floats:
        if not self.is_static(expr, rows.locals):
            raise _NotLinear
        return column(expr, self.values.parameters, rows)

    def inside(self, node: Sum | For, rows: Rows) -> Rows:
        if node.loop.kind == "population" or not all(self.is_static(arg, rows.locals) for arg in node.loop.args):
            raise _NotLinear
        return expand(node.loop, self.values.parameters, rows)

    def entries(self, ref: Ref, rows: Rows, weight: Expr) -> _Entries:
        if ref.kind == "memory":
            shape: tuple[int, ...] = (self.values.memory_sizes[ref.name],)[: len(ref.indices)]
        else:
            shape = self.values.initial[ref.name].shape
        elements = np.broadcast_to(positions([self.static(i, rows) for i in ref.indices], shape), rows.origin.shape)
        weights = self.static(weight, rows)
        if (elements < 0).any() or not np.isfinite(weights).all():
            raise _NotLinear
        return _Entries(rows.origin, elements, weights)

    def terms(self, expr: Expr, names: set[str], rows: Rows, factor: Expr = ONE) -> Iterator[tuple[str, _Entries]]:
        """The multiples of `names` in an expression, which must be linear in them."""
        if not _reads(expr, names):
            return
        match expr:
            case Ref() if expr.name in names:
                yield expr.name, self.entries(expr, rows, factor)
            case Op("add", args):
                for arg in args:
                    yield from self.terms(arg, names, rows, factor)
            case Op("neg", (a,)):
                yield from self.terms(a, names, rows, op("neg", factor))
            case Op("mul", (a, b)):
                a, b = (a, b) if _reads(a, names) else (b, a)
                yield from self.terms(a, names, rows, product([factor, b]))
            case Op("div", (a, b)) if not _reads(b, names):
                yield from self.terms(a, names, rows, op("div", factor, b))
            case Op("if", (test, a, b)):
                holds = self.static(test, rows) != 0
                yield from self.terms(a, names, rows.take(holds), factor)
                yield from self.terms(b, names, rows.take(~holds), factor)
            case Sum():
                yield from self.terms(expr.body, names, self.inside(expr, rows), factor)
            case _:
                raise _NotLinear

    def jumps(self, block: Block, name: str, rows: Rows) -> Iterator[_Entries]:
        """What the statements add to a variable, which must be amounts known before the run."""
        for statement in block:
            if not _writes((statement,), name):
                continue
            match statement:
                case Assign(target, value, "add"):
                    yield self.entries(target, rows, value)
                case If(test, then, otherwise):
                    holds = self.static(test, rows) != 0
                    yield from self.jumps(then, name, rows.take(holds))
                    yield from self.jumps(otherwise, name, rows.take(~holds))
                case For():
                    yield from self.jumps(statement.body, name, self.inside(statement, rows))
                case _:
                    raise _NotLinear

    def decays(self, name: str) -> Floats:
        """The rate at which each element of a variable decays, if that is all that its flow does."""
        quantity, initial = self.structure.quantities[name], self.values.initial[name]
        grid = np.indices(initial.shape, dtype=np.float64).reshape(initial.ndim, initial.size)
        rows = Rows.of(initial.size, dict(zip(quantity.indices, grid, strict=True)))
        if quantity.flow is None or self.static(_without(quantity.flow, {name}), rows).any():
            raise _NotLinear
        decays = np.zeros(initial.size)
        for _, found in self.terms(quantity.flow, {name}, rows):
            if (found.members != found.elements).any():
                raise _NotLinear
            decays -= np.bincount(found.members, found.weights, initial.size)
        if not (decays > 0).all():
            raise _NotLinear
        return decays

    def variable(self, name: str) -> tuple[Floats, dict[str | None, _Entries]] | None:
        """For a variable that only decays and takes fixed jumps: its decays, and its jumps by event."""
        initial = self.values.initial[name].ravel()
        elements = np.flatnonzero(initial)
        inputs: dict[str | None, _Entries] = {None: _Entries(0 * elements, elements, initial[elements])}
        try:
            decays = self.decays(name)
            for event in self.structure.events.values():
                if _writes(event.effect, name):
                    inputs[event.name] = _gathered(
                        list(self.jumps(event.effect, name, self.values.members[event.name]))
                    )
        except _NotLinear:
            return None
        return None if _writes(self.structure.setup, name) else (decays, inputs)

    def memory(self, name: str) -> dict[str | None, _Entries]:
        memory = self.structure.memories[name]
        if memory.kernel_marks:
            raise _NotLinear
        if memory.weights is None:
            members = self.values.members[memory.source].origin
            return {memory.source: _Entries(members, members, np.ones(len(members)))}
        graph = as_graph(self.values.parameters[memory.weights])
        return {memory.source: _Entries(graph.columns, graph.rows, graph.weights)}

    def unclipped(self, rate: Expr, names: set[str], rows: Rows) -> Expr:
        """The rate without a clip at zero that only a negative excitation could reach."""
        if isinstance(rate, Op) and rate.name == "max" and ZERO in rate.args and _reads(rate, names):
            rate = rate.args[rate.args[0] == ZERO]
            if not (self.static(_without(rate, names), rows) >= 0).all():
                raise _NotLinear
        return rate

    def form(self) -> LinearForm:
        structure, values = self.structure, self.values
        flowing = {name: self.variable(name) for name, each in structure.quantities.items() if each.flow is not None}
        variables = {name: found for name, found in flowing.items() if found}
        names, form = {*structure.memories, *variables}, LinearForm(bases := {}, [])
        for event in (each for each in structure.events.values() if each.is_random):
            if (event.per != "process" or event.kind not in (None, "entry")) and _reads(event.intensity, names):
                raise _NotLinear
            rate = self.unclipped(event.intensity, names, values.members[event.name])
            bases[event.name] = _without(rate, names)
            for name, read in self.terms(rate, names, values.members[event.name]):
                decays, inputs = variables[name] if name in variables else (None, self.memory(name))
                memory = structure.memories.get(name)
                for source, written in inputs.items():
                    path, sources = _join(read, written)
                    scale, kernel = (memory.scale, memory.kernel) if memory else (ONE, None)
                    by_entry = None if decays is None else decays[path.elements]
                    form.excitations.append(
                        Excitation(
                            name, source, event.name, sources, path.members, path.weights, scale, kernel, by_entry
                        )
                    )
        return form


def _reads(expr: Expr, names: set[str]) -> bool:
    return any(ref.kind in ("state", "memory") and ref.name in names for ref in refs(expr))


def _writes(block: Block, name: str) -> bool:
    return any(target.kind == "state" and target.name == name for target in targets(*block))


def _without(expr: Expr, names: set[str]) -> Expr:
    """The expression with `names` at zero, and the terms that this cancels dropped."""

    def drop(node: Expr) -> Expr:
        match node:
            case Ref("state" | "memory", name) if name in names:
                return ZERO
            case Op("add", args):
                kept = tuple(arg for arg in args if arg != ZERO)
                return Op("add", kept) if len(kept) > 1 else kept[0] if kept else ZERO
            case Op("mul" | "neg", args) if ZERO in args:
                return ZERO
            case Sum(_, body) if body == ZERO:
                return ZERO
        return node

    return rewrite(expr, drop) if _reads(expr, names) else expr


def _join(read: _Entries, written: _Entries) -> tuple[_Entries, Ints]:
    """Every nonzero path from a writer through an element to a reader: the reader's entry, and the writer."""
    order = np.argsort(read.elements, kind="stable")
    first, stop = (np.searchsorted(read.elements[order], written.elements, side) for side in ("left", "right"))
    counts = stop - first
    writer = np.repeat(np.arange(len(counts)), counts)
    reader = order[np.arange(len(writer)) + (first - np.cumsum(counts) + counts)[writer]]
    weights = read.weights[reader] * written.weights[writer]
    kept = weights != 0
    reader, writer = reader[kept], writer[kept]
    return _Entries(read.members[reader], read.elements[reader], weights[kept]), written.members[writer]


_known: WeakKeyDictionary[Values, LinearForm | None] = WeakKeyDictionary()


def linear_form(process: Process) -> LinearForm | None:
    """The linear form of the rates, or None if a memory or a decaying variable enters one in any other way."""
    if process._values not in _known:
        try:
            _known[process._values] = _Reader(process).form()
        except _NotLinear:
            _known[process._values] = None
    return _known[process._values]
