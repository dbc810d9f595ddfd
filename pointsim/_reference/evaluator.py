"""Expression trees interpreted with numpy, at many points at once."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from pointsim._reference.arrays import batches, ranges
from pointsim._reference.meter import Meter
from pointsim._reference.probe import Points, Probe
from pointsim._spec.functions import INEQUALITIES, OPERATIONS, domain_of
from pointsim._spec.graphs import as_graph
from pointsim._spec.shapes import Curve, Grid, Periods
from pointsim._spec.static import positions
from pointsim._spec.tree import ALIVE, Call, Expr, Loop, Number, Op, Ref, Sum
from pointsim._spec.types import Floats, Ints

MOST_VALUES = 500_000  # in one intermediate array
_LOOKUP = 8  # the work of looking one element up


class Constants:
    """A world of parameters alone, for kernels and for other expressions that read no state."""

    has_solver = False

    def __init__(self, parameters: Mapping[str, Any], meter: Meter) -> None:
        self.parameters, self.meter = parameters, meter

    def holds(self, ref: Ref) -> bool:
        return False

    def strays(self, expr: Expr) -> Iterator[None]:
        return iter(())

    def read(self, ref: Ref, indices: list[Any], points: Points, probe: Probe | None) -> Any:
        raise TypeError(f"{ref} is not a constant.")

    def person(self, position: Ints, segment: Ints) -> Ints:
        raise TypeError("There is no population here.")


class World(Protocol):
    """What the names in an expression stand for."""

    parameters: Mapping[str, Any]
    meter: Meter
    has_solver: bool

    def holds(self, ref: Ref) -> bool:
        """Whether a parameter is one that effects set, and so is to be read like a variable."""

    def strays(self, expr: Expr) -> Iterator[None]:
        """Yields for each way in which a solver's error could change the expression. Reading then shows that way."""

    def read(self, ref: Ref, indices: list[Any], points: Points, probe: Probe | None) -> Any: ...

    def person(self, position: Ints, segment: Ints) -> Ints:
        """The individuals at positions in the list of the living."""


def evaluate(expr: Expr, world: World, points: Points, probe: Probe | None = None) -> Floats:
    """The value at each time of each row. An index out of range gives NaN."""
    with np.errstate(all="ignore"):
        return np.broadcast_to(_Evaluation(world, points, probe).value(expr), points.time.shape)


def evaluate_together(exprs: Iterable[Expr], world: World, points: Points, probe: Probe | None) -> list[Floats]:
    """As `evaluate`. A part that they share, as a definition is, is worked out once."""
    with np.errstate(all="ignore"):
        evaluation = _SharedEvaluation(world, points, probe)
        return [np.broadcast_to(evaluation.value(expr), points.time.shape) for expr in exprs]


def into_domain(expr: Expr, values: Any, domain: tuple[float, float], world: World, points: Points) -> Any:
    """The values of an expression, with those that only a solver's error has put outside a domain on its edge."""
    inside = np.minimum(np.maximum(values, domain[0]), domain[1])
    if not (np.abs(inside - values) > 0).any():
        return values
    error = sum(np.abs(evaluate(expr, world, points) - values) for _ in world.strays(expr)) / 2
    return np.where(np.abs(inside - values) <= error, inside, values)


class _Evaluation:
    def __init__(self, world: World, points: Points, probe: Probe | None) -> None:
        self.world, self.points, self.probe = world, points, probe
        self.read: dict[Ref, Any] = {}

    def value(self, expr: Expr) -> Any:
        match expr:
            case Number(value):
                return np.float64(value)
            case Ref("local", name):
                return self.points.locals[name]
            case Ref("time"):
                return self.points.time
            case Ref():
                if expr not in self.read:
                    self.read[expr] = self._reference(expr)
                    self.world.meter.spend(_LOOKUP * np.size(self.read[expr]))
                return self.read[expr]
            case Op(name, args):
                values = [self.value(arg) for arg in args]
                if self.world.has_solver and (domain := domain_of(name, args[-1])):
                    values[0] = into_domain(args[0], values[0], domain, self.world, self.points)
                result = OPERATIONS[name].apply(*values)
                if self.probe and np.ndim(result) == 2:
                    self._watch(self.probe, name, values, result)
                self.world.meter.spend(np.size(result))
                return result
            case Call(name, args):
                return self._call(self.world.parameters[name], [self.value(arg) for arg in args])
            case Sum(loop, body):
                return self._sum(loop, body)
        raise TypeError(f"Cannot evaluate {expr}")

    def _reference(self, ref: Ref) -> Any:
        indices = [self.value(index) for index in ref.indices]
        if ref.kind != "parameter" or self.world.holds(ref):
            return self.world.read(ref, indices, self.points, self.probe)
        array = self.world.parameters[ref.name]
        if not indices:
            return np.float64(array)
        flat = positions(indices, array.shape)
        return np.where(flat >= 0, array.take(np.maximum(flat, 0)), np.nan) if all(array.shape) else flat * np.nan

    def _watch(self, probe: Probe, name: str, args: list[Any], result: Floats) -> None:
        """Steps and kinks; and turning points, since a narrow pulse has one at its centre."""
        points = self.points
        if name in INEQUALITIES:
            probe.sign(points, args[0] - args[1], kink=False, side=result)
        elif name in ("min", "max"):
            probe.sign(points, args[0] - args[1], kink=True)
        elif name in ("abs", "sign", "pow", "exp", "cosh", "tanh", "sigmoid", "softplus", "erf"):
            probe.sign(points, args[0], kink=name != "sign")
        elif name in ("floor", "ceil", "round"):
            probe.lattice(points, args[0] + 0.5 * (name == "round"))
        elif name in ("mod", "floordiv"):
            probe.lattice(points, args[0] / args[1])
        elif name in ("sin", "cos"):
            probe.lattice(points, args[0] / (np.pi / 2), kink=True)
        elif name == "mul" and np.ndim(args[0]) == np.ndim(args[1]) == 2:
            for factor in args:
                probe.sign(points, factor, kink=True)

    def _call(self, function: Any, args: list[Any]) -> Any:
        edges: tuple[Floats, ...] = ()
        if isinstance(function, Curve):
            edges = (function.breaks,)
        elif isinstance(function, Grid):
            edges = (function.rows[1:], function.columns[1:])
        elif isinstance(function, Periods):
            edges = (np.unique(np.concatenate([curve.breaks for curve in function.curves])), function.breaks)
        for arg, breaks in zip(args, edges, strict=False):
            if self.probe:
                self.probe.breaks(self.points, arg, breaks)
        result = function(*np.broadcast_arrays(*args))
        self.world.meter.spend((25 if edges else 100) * np.size(result))
        return result

    def _sum(self, loop: Loop, body: Expr) -> Any:
        size = len(self.points.segment)
        totals: Any = np.zeros(size)
        for rows, inner in self._passes(loop):
            self.world.meter.spend(_LOOKUP * inner.time.size)
            terms = _Evaluation(self.world, inner, self.probe).value(body)
            if np.ndim(terms) == 2:
                totals = totals + np.array([np.bincount(rows, each, size) for each in terms])
            else:
                totals = totals + np.bincount(rows, np.broadcast_to(terms, rows.shape), size)
        return totals

    def _bound(self, expr: Expr) -> Floats:
        value = self.value(expr)
        if self.probe:
            self.probe.lattice(self.points, value)
        return np.broadcast_to(value, self.points.time.shape)[len(self.points.time) // 2]

    def _passes(self, loop: Loop) -> Iterator[tuple[Ints, Points]]:
        """The passes of a loop in batches, with the row that each belongs to."""
        args, size = [self._bound(arg) for arg in loop.args], len(self.points.segment)
        graph = as_graph(self.world.parameters[loop.source]) if loop.source else None
        if graph is None:
            bounds = args or [np.zeros(size), self._bound(ALIVE)]
            first, stop = (np.rint(np.nan_to_num(each, posinf=0, neginf=0)).astype(np.int64) for each in bounds)
        elif loop.kind == "edges":
            first, stop = np.zeros(size, dtype=np.int64), np.full(size, len(graph.columns))
        else:
            graph = graph.transposed if loop.kind == "column" else graph
            node = positions(args, graph.shape[:1])
            first, stop = np.where(node >= 0, graph.starts[node], 0), graph.starts[node + 1]
        counts = np.maximum(stop - first, 0)
        for batch in batches(counts, MOST_VALUES // len(self.points.time)):
            rows, place = ranges(first[batch], counts[batch])
            rows += batch.start
            inner = self.points.take(rows)
            if loop.kind == "population":
                yield rows, replace(inner, persons={**inner.persons, "other": self.world.person(place, inner.segment)})
                continue
            columns = [place] if graph is None else [graph.columns[place], graph.weights[place]]
            columns = [graph.rows[place], *columns] if graph and loop.kind == "edges" else columns
            bound = {name: values.astype(np.float64) for name, values in zip(loop.names, columns, strict=False)}
            yield rows, replace(inner, locals={**inner.locals, **bound})


class _SharedEvaluation(_Evaluation):
    def __init__(self, world: World, points: Points, probe: Probe | None) -> None:
        super().__init__(world, points, probe)
        self._known: dict[int, tuple[Expr, Any]] = {}  # each tree is held, so that no other takes its id

    def value(self, expr: Expr) -> Any:
        if id(expr) not in self._known:
            self._known[id(expr)] = expr, super().value(expr)
        return self._known[id(expr)][1]
