"""Working out, with numpy, what depends only on parameters and indices."""

from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from pointsim._errors import ModelError
from pointsim._limits import check
from pointsim._spec.fields import is_whole
from pointsim._spec.functions import CANCELLED, LAZY, OPERATIONS
from pointsim._spec.graphs import as_graph
from pointsim._spec.tree import Call, Expr, Loop, Number, Op, Ref, Sum, walk
from pointsim._spec.types import Floats, Ints

UNDEFINED = (
    "is not a number: it is undefined, an index is out of range, or an index or the end of a range is not whole."
)


class Rows(NamedTuple):
    """Many bindings of the same locals. `origin` gives, for each row, the outermost row that it came from."""

    origin: Ints
    locals: Mapping[str, Floats]

    @classmethod
    def of(cls, size: int = 1, names: Mapping[str, Floats] | None = None) -> "Rows":
        return cls(np.arange(size), names or {})

    def take(self, which: Any) -> "Rows":
        return Rows(self.origin[which], {name: values[which] for name, values in self.locals.items()})


def column(expr: Expr, parameters: Mapping[str, Any], rows: Rows, cancel: bool = False) -> Floats:
    """The value of `expr` in each row, or NaN where it has a fault. With `cancel`, a sum that nearly cancels is 0."""
    with np.errstate(all="ignore"):
        values, faults = _Evaluation(parameters, rows, cancel).outcome(expr)
    return np.where(faults, np.nan, values) if faults.any() else values


def scalar(expr: Expr, parameters: Mapping[str, Any], where: str) -> float:
    if isinstance(expr, Number):
        return expr.value
    plain = isinstance(expr, Ref) and not expr.indices
    value = parameters[expr.name] if plain and isinstance(expr, Ref) else column(expr, parameters, Rows.of())[0]
    if np.isnan(value):
        raise ModelError(f"{where} {UNDEFINED}")
    return float(value)


def positions(indices: list[Floats], shape: tuple[int, ...]) -> Ints:
    """Flat positions in an array of the given shape, or -1 where an index is out of range or not whole."""
    flat, good = np.zeros(()), np.ones((), dtype=bool)
    with np.errstate(invalid="ignore"):
        for index, length in zip(indices, shape, strict=True):
            rounded = np.rint(index)
            good = good & (rounded >= 0) & (rounded < length) & is_whole(index)
            flat = flat * length + rounded
    return np.where(good, flat, -1).astype(np.int64)


def _is_plain(expr: Expr) -> bool:
    """Whether evaluating it where it is not needed does no harm."""
    return not any(isinstance(node, Call | Sum) or getattr(node, "indices", ()) for node in walk(expr))


class _Evaluation:
    def __init__(self, parameters: Mapping[str, Any], rows: Rows, cancel: bool) -> None:
        self.parameters, self.rows, self.cancel = parameters, rows, cancel
        self.faults = np.zeros(rows.origin.shape, np.bool_)

    def outcome(self, expr: Expr) -> tuple[Floats, Any]:
        return np.broadcast_to(np.asarray(self._value(expr), np.float64), self.faults.shape), self.faults

    def _each(self, exprs: tuple[Expr, ...]) -> list[Floats]:
        return [self.outcome(each)[0] for each in exprs]

    def _where(self, needed: Any, expr: Expr) -> Any:
        """Its value in the rows that need it."""
        if _is_plain(expr):
            return self._value(expr)
        needed, values = np.broadcast_to(needed, self.faults.shape), np.zeros(self.faults.shape)
        values[needed], faults = _Evaluation(self.parameters, self.rows.take(needed), self.cancel).outcome(expr)
        self.faults[needed] |= faults
        return values

    def _value(self, expr: Expr) -> Any:
        match expr:
            case Number(value):
                return np.float64(value)
            case Ref("local", name):
                return self.rows.locals[name]
            case Ref("parameter", name, ()):
                return np.float64(self.parameters[name])
            case Ref("parameter", name, indices):
                array = self.parameters[name]
                flat = positions(self._each(indices), array.shape)
                found = np.full(flat.shape, np.nan)
                found[flat >= 0] = array.take(flat[flat >= 0])
                self.faults |= flat < 0
                return found
            case Op(name, (first, *others)) if name in LAZY:
                test = self._value(first)
                needs = [(test != 0) != (name == "or"), test == 0]
                return OPERATIONS[name].apply(test, *map(self._where, needs, others))
            case Op(name, args):
                values = [self._value(arg) for arg in args]
                result = OPERATIONS[name].apply(*values)
                if self.cancel and name == "add":
                    return np.where(abs(result) < CANCELLED * reduce(np.maximum, map(abs, values)), 0.0, result)
                return result
            case Call(name, args):
                return self.parameters[name](*self._each(args))
            case Sum(loop, body):
                size = len(self.faults)
                self.faults |= ~can_loop(loop, self._each(loop.args), self.parameters)
                inner = expand(loop, self.parameters, Rows.of(size, self.rows.locals))
                terms, faults = _Evaluation(self.parameters, inner, self.cancel).outcome(body)
                self.faults[inner.origin[faults]] = True
                return np.bincount(inner.origin, terms, size)
        raise TypeError(f"Not a static expression: {expr}")


def can_loop(loop: Loop, args: list[Floats], parameters: Mapping[str, Any]) -> Any:
    """For each row, whether the ends of a range are whole, or the node of `neighbors` exists."""
    if loop.kind == "range":
        return is_whole(args[0]) & is_whole(args[1])
    return positions(args, (parameters[loop.source].shape[loop.kind == "column"],)) >= 0 if args else np.True_


def expand(loop: Loop, parameters: Mapping[str, Any], rows: Rows) -> Rows:
    """One row for each pass of the loop in each of `rows`. A row that cannot loop has none."""
    args = [column(arg, parameters, rows) for arg in loop.args]
    if loop.kind == "range":
        whole = can_loop(loop, args, parameters)
        first, stop = (np.where(whole, np.rint(arg), 0.0).clip(-(2.0**60), 2.0**60) for arg in args)
    else:
        graph = as_graph(parameters[loop.source])
        graph = graph.transposed if loop.kind == "column" else graph
        if loop.kind == "edges":
            first, stop = np.zeros(len(rows.origin)), np.full(len(rows.origin), len(graph.columns))
        else:
            node = positions(args, graph.shape[:1])
            first, stop = np.where(node >= 0, graph.starts[node], 0), graph.starts[node + 1]
    lengths = np.maximum(stop - first, 0)
    check("model_size", lengths.sum(), f"The loop over {', '.join(loop.names)} makes {lengths.sum():g} passes")
    counts = lengths.astype(np.int64)
    outer = rows.take(np.repeat(np.arange(len(counts)), counts))
    place = np.arange(counts.sum()) + np.repeat(first.astype(np.int64) - (np.cumsum(counts) - counts), counts)
    if loop.kind == "range":
        values: list[Any] = [place]
    else:
        values = [*([graph.rows[place]] if loop.kind == "edges" else []), graph.columns[place], graph.weights[place]]
    bound = {name: np.asarray(each, dtype=np.float64) for name, each in zip(loop.names, values, strict=False)}
    return Rows(outer.origin, {**outer.locals, **bound})
