"""Expressions and effects as Python closures over one run's state.

Effects happen one after another, each seeing the last, so they are replayed number by number. What is expensive,
the intensities, is evaluated afterwards on whole arrays.
"""

import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pointsim._reference.meter import Contradiction
from pointsim._reference.path import Setting
from pointsim._reference.probe import Points
from pointsim._reference.replay_state import Frame, Individual, Record, drifted_once
from pointsim._spec.fields import is_whole
from pointsim._spec.functions import INEQUALITIES, OPERATIONS, domain_of
from pointsim._spec.graphs import as_graph
from pointsim._spec.tree import (
    PERSONS,
    TIME,
    Assign,
    Block,
    Call,
    Draw,
    Expr,
    For,
    If,
    Loop,
    Number,
    Op,
    Ref,
    Spawn,
    Sum,
    is_random,
)

Value = Callable[[Frame], float]
Action = Callable[[Frame], None]

_COMPARISONS = (*INEQUALITIES, "eq", "ne")
_QUICK: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("add", "mul", "neg", *_COMPARISONS)},
    "min": lambda a, b: a if a < b or a != a else b,
    "max": lambda a, b: a if a > b or a != a else b,
}
_PASS_WORK = 400
_STRAYED = 1e-5  # how far outside a function's domain the solver's error is taken to put a value in an effect


def _function(name: str) -> Callable[..., Any]:
    apply = OPERATIONS[name].apply
    return _QUICK.get(name) or (lambda *args: float(apply(*map(np.float64, args))))


def _into_domain(operand: Value, low: float, high: float) -> Value:
    def moved(frame: Frame) -> float:
        value = operand(frame)
        return low if low - _STRAYED <= value < low else high if high < value <= high + _STRAYED else value

    return moved


def _clock_against(other: Value) -> Value:
    """The time, or the other if that is one more way to write it."""

    def clock(frame: Frame) -> float:
        time = other(frame)
        is_near = math.isclose(time, frame.time, rel_tol=16 * math.ulp(1.0))
        return time if is_near and (frame.time - time) * (frame.time - float(f"{time:.12g}")) <= 0 else frame.time

    return clock


def _age(time: float, birth: float) -> float:
    """One that only rounding keeps from a short decimal is that decimal, so `floor` of it is 65 when 65 is reached."""
    age, slack = time - birth, min(256 * math.ulp(abs(time) + abs(birth)), 4 * math.ulp(time) + 1e-7)
    short = round(age, math.floor(-math.log10(50 * slack))) if math.isfinite(age) and time != birth else age
    return short if abs(short - age) <= slack else age


class Closures:
    """`move` brings an individual's moving traits up to a frame's time. Draws are filed under `place`."""

    def __init__(self, setting: Setting, record: Record, move: Callable[[Frame, Individual], None]) -> None:
        self.setting, self.record, self.move = setting, record, move
        self.place = "setup"
        population = setting.process._structure.population
        self.census = -1  # the position of the census trait
        self.census_cells: list[int] = []
        if population and population.census:
            self.census = setting.motion.traits.index(population.census)
            self.census_cells = [
                setting.cells.offsets[name] for name in population.traits[population.census].categories
            ]

    def value(self, expr: Expr) -> Value:
        match expr:
            case Number(number):
                return lambda frame: number
            case Ref():
                return self._reference(expr)
            case Op(name, args):
                operands = [self.value(arg) for arg in args]
                if (domain := domain_of(name, args[-1])) and list(self.setting.strays(args[0])):
                    operands[0] = _into_domain(operands[0], *domain)
                if name in _COMPARISONS and TIME in args and not is_random(*args):
                    operands[args.index(TIME)] = _clock_against(operands[1 - args.index(TIME)])
                return self._operation(name, operands)
            case Call(name, args):
                function, parts = self.setting.parameters[name], [self.value(arg) for arg in args]
                return lambda frame: float(function(*(np.array([part(frame)]) for part in parts))[0])
            case Draw():
                return self.draw(expr, self._logged_draw)
            case Sum(loop, body):
                passes, term = self._passes(loop), self.value(body)
                return lambda frame: sum((term(frame) for _ in passes(frame)), 0.0)

    def _operation(self, name: str, parts: list[Value]) -> Value:
        function = _function(name)
        match name, parts:
            case "if", [test, then, otherwise]:
                return lambda frame: then(frame) if test(frame) else otherwise(frame)
            case "and", [a, b]:
                return lambda frame: 1.0 if a(frame) and b(frame) else 0.0
            case "or", [a, b]:
                return lambda frame: 1.0 if a(frame) or b(frame) else 0.0
            case _, [a]:
                return lambda frame: function(a(frame))
            case _, [a, b]:
                return lambda frame: function(a(frame), b(frame))
        first, rest = parts[0], parts[1:]

        def total(frame: Frame) -> float:
            value = first(frame)
            for part in rest:
                value += part(frame)
            return value

        return total

    def _logged_draw(self, frame: Frame) -> float:
        if frame.draws is None:
            return math.nan
        value = next(frame.draws, None)
        if value is None:
            raise Contradiction(f"An effect draws more than was logged, {self.setting.log.where(frame.segment)}.")
        return value

    def draw(self, law: Draw, source: Value) -> Value:
        """The value that `source` gives, filed with the arguments of the law that it should follow."""
        parts = [self.value(arg) for arg in law.args]
        known = not self.setting.unknowns.cause(*law.args)
        filed = self.record.draws[self.place, law.name, len(parts)] if known else []

        def drawn(frame: Frame) -> float:
            args = [part(frame) for part in parts]
            value = source(frame)
            filed.extend((value, frame.segment, *args))
            return value

        return drawn

    def _element(self, ref: Ref, shape: tuple[int, ...]) -> Callable[[Frame], int]:
        """The flat position of an element, or -1."""
        parts = [(self.value(index), length) for index, length in zip(ref.indices, shape, strict=True)]

        def element(frame: Frame) -> int:
            flat = 0
            for part, length in parts:
                index = part(frame)
                if not (-0.5 < index < length - 0.5 and (index % 1 == 0 or is_whole(index))):
                    return -1
                flat = flat * length + round(index)
            return flat

        return element

    def _reference(self, ref: Ref) -> Value:
        setting, name = self.setting, ref.name
        if ref.kind == "local":
            return lambda frame: frame.names[name]
        if ref.kind == "time":
            return lambda frame: frame.time
        if ref.kind in PERSONS:
            return self._trait(ref.kind, name)
        if ref.kind == "memory":
            memory = setting.memories[name]
            element = self._element(ref, (memory.size,) * len(ref.indices))
            return lambda frame: np.asarray(
                memory.value(element(frame), Points(np.array([frame.segment]), np.array([[frame.time]])), None)
            ).item()
        if ref.kind == "parameter" and not setting.holds(ref):
            array = setting.parameters[name]
            if not ref.indices:
                return lambda frame: array
            element = self._element(ref, array.shape)
            return lambda frame: float(array.take(place)) if (place := element(frame)) >= 0 else math.nan
        element, read = self._element(ref, setting.cells.shapes[name]), self._reader(name)
        return lambda frame: read(frame, place) if (place := element(frame)) >= 0 else math.nan

    def _reader(self, name: str) -> Callable[[Frame, int], float]:
        offset, log = self.setting.cells.offsets[name], self.setting.log
        if name not in self.setting.cells.closed:
            return lambda frame, place: frame.state[offset + place]
        inflow, growth = (each.tolist() for each in self.setting.cells.closed[name])
        starts = log.begin[log.first[:-1]].tolist()
        return lambda frame, place: drifted_once(
            frame.state[offset + place],
            inflow[place],
            growth[place],
            frame.time - frame.since.get(offset + place, starts[frame.run]),
        )

    def _trait(self, who: str, name: str) -> Value:
        if name == "age":
            return lambda frame: _age(frame.time, frame.individuals[who].birth)
        if name in ("birth", "entry", "id"):
            return lambda frame: getattr(frame.individuals[who], name)
        place = self.setting.motion.traits.index(name)
        if name not in self.setting.motion.moving:
            return lambda frame: frame.individuals[who].traits[place]

        def moving(frame: Frame) -> float:
            self.move(frame, person := frame.individuals[who])
            return person.traits[place]

        return moving

    def _passes(self, loop: Loop) -> Callable[[Frame], Iterator[None]]:
        """A generator that binds the loop's names for each pass in turn."""
        parts, spend = [self.value(arg) for arg in loop.args], self.setting.meter.spend
        graph = as_graph(self.setting.parameters[loop.source]) if loop.source else None
        graph = graph.transposed if graph and loop.kind == "column" else graph

        def rows(frame: Frame) -> list[Any]:
            args = [part(frame) for part in parts]
            if graph is None:
                return [(float(k),) for k in range(*map(round, args))] if math.isfinite(sum(args)) else []
            if loop.kind == "edges":
                return np.column_stack([graph.rows, graph.columns, graph.weights]).tolist()
            if not (-0.5 < args[0] < graph.shape[0] - 0.5 and is_whole(args[0])):
                return []
            edges = slice(graph.starts[round(args[0])], graph.starts[round(args[0]) + 1])
            return list(zip(map(float, graph.columns[edges].tolist()), graph.weights[edges].tolist(), strict=True))

        def passes(frame: Frame) -> Iterator[None]:
            spend(_PASS_WORK * len(each := frame.living if loop.kind == "population" else rows(frame)))
            for row in each:
                if isinstance(row, Individual):
                    frame.individuals["other"] = row
                else:
                    frame.names.update(zip(loop.names, row, strict=False))
                yield

        return passes

    def block(self, block: Block) -> Action:
        actions = [self._statement(statement) for statement in block]

        def run(frame: Frame) -> None:
            for action in actions:
                action(frame)

        return actions[0] if len(actions) == 1 else run

    def _statement(self, statement: Any) -> Action:
        if isinstance(statement, Assign):
            return self._assignment(statement)
        if isinstance(statement, If):
            test, then, otherwise = self.value(statement.test), *map(self.block, (statement.then, statement.otherwise))
            return lambda frame: then(frame) if test(frame) else otherwise(frame)
        if isinstance(statement, For):
            passes, body = self._passes(statement.loop), self.block(statement.body)

            def repeat(frame: Frame) -> None:
                for _ in passes(frame):
                    body(frame)

            return repeat
        if isinstance(statement, Spawn):
            return self._spawn(statement)
        return lambda frame: frame.dying.append(frame.individuals[statement.who])

    def newborn(self, frame: Frame, parent: Individual | None) -> Individual:
        if parent:
            self.move(frame, parent)
        traits = parent.traits.copy() if parent else [math.nan] * len(self.setting.motion.traits)
        frame.born.append(child := Individual(frame.time, traits, frame.time))
        return child

    def _spawn(self, spawn: Spawn) -> Action:
        parts, setters = [self.value(arg) for arg in spawn.args], [self._trait_setter(name) for name in spawn.names]

        def run(frame: Frame) -> None:
            values = [part(frame) for part in parts]
            child = self.newborn(frame, frame.individuals.get("self"))
            for setter, value in zip(setters, values, strict=True):
                setter(frame, child, value)

        return run

    def add(self, frame: Frame, cell: int, amount: float) -> None:
        frame.state[cell] = value = frame.state[cell] + amount
        self.record.writes.extend((cell, frame.after, value))

    def _trait_setter(self, name: str) -> Callable[[Frame, Individual, float], None]:
        if name == "age":
            return lambda frame, person, value: setattr(person, "birth", frame.time - value)
        place = self.setting.motion.traits.index(name)

        def set_trait(frame: Frame, person: Individual, value: float) -> None:
            if person.place >= 0:
                self.move(frame, person)
                frame.changed.append(person)
                if place == self.census:
                    self.add(frame, self.census_cells[int(person.traits[place])], -1.0)
                    self.add(frame, self.census_cells[int(value)], 1.0)
            person.traits[place] = value

        return set_trait

    def _assignment(self, statement: Assign) -> Action:
        target, name, given = statement.target, statement.target.name, self.value(statement.value)
        if target.kind == "local" or target.kind in PERSONS:
            value = self._operation(statement.op, [self.value(target), given]) if statement.op else given
            if target.kind == "local":
                return lambda frame: frame.names.__setitem__(name, value(frame))
            setter = self._trait_setter(name)
            return lambda frame: setter(frame, frame.individuals[target.kind], value(frame))
        setting, write = self.setting, self.record.writes.extend
        offset, closed = setting.cells.offsets[name], name in setting.cells.closed
        if statement.op == "add" and not (closed or target.indices):

            def increase(frame: Frame) -> None:
                frame.state[offset] = value = given(frame) + frame.state[offset]
                write((offset, frame.after, value))

            return increase
        element, read = self._element(target, setting.cells.shapes[name]), self._reader(name)
        combine, unknown = statement.op and _function(statement.op), setting.unknowns.cause(target)

        def assign(frame: Frame) -> None:
            place, value = element(frame), given(frame)
            if place < 0:
                if unknown:
                    return
                raise Contradiction(f"An effect sets {name} outside its size, {setting.log.where(frame.segment)}.")
            frame.state[offset + place] = value = combine(read(frame, place), value) if combine else value
            write((offset + place, frame.after, value))
            if closed:
                frame.since[offset + place] = frame.time

        return assign
