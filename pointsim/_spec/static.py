"""Working out, with numpy, what depends only on parameters and indices."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pointsim._errors import ModelError
from pointsim._limits import check
from pointsim._spec.fields import is_whole
from pointsim._spec.functions import OPERATIONS
from pointsim._spec.graphs import as_graph
from pointsim._spec.tree import Call, Expr, Loop, Number, Op, Ref, Sum
from pointsim._spec.types import Floats, Ints


class Rows(NamedTuple):
    """Many bindings of the same locals. `origin` gives, for each row, the outermost row that it came from."""

    origin: Ints
    locals: Mapping[str, Floats]

    @classmethod
    def of(cls, size: int = 1, names: Mapping[str, Floats] | None = None) -> "Rows":
        return cls(np.arange(size), names or {})

    def take(self, which: Any) -> "Rows":
        return Rows(self.origin[which], {name: values[which] for name, values in self.locals.items()})


def column(expr: Expr, parameters: Mapping[str, Any], rows: Rows) -> Floats:
    """The value of `expr` in each row. An index out of range gives NaN."""
    with np.errstate(all="ignore"):
        return np.broadcast_to(np.asarray(_value(expr, parameters, rows), dtype=np.float64), rows.origin.shape)


def scalar(expr: Expr, parameters: Mapping[str, Any], where: str) -> float:
    if isinstance(expr, Number):
        return expr.value
    plain = isinstance(expr, Ref) and not expr.indices
    value = parameters[expr.name] if plain and isinstance(expr, Ref) else column(expr, parameters, Rows.of())[0]
    if np.isnan(value):
        raise ModelError(f"{where} is not a number: it is undefined, or an index is out of range.")
    return float(value)


def positions(indices: list[Floats], shape: tuple[int, ...]) -> Ints:
    """Flat positions in an array of the given shape, or -1 where an index is out of range or not whole."""
    flat, good = np.zeros(()), np.ones((), dtype=bool)
    with np.errstate(invalid="ignore"):
        for index, length in zip(indices, shape, strict=True):
            good = good & (index >= 0) & (index < length) & (index == np.floor(index))
            flat = flat * length + index
    return np.where(good, flat, -1).astype(np.int64)


def _value(expr: Expr, parameters: Mapping[str, Any], rows: Rows) -> Any:
    match expr:
        case Number(value):
            return np.float64(value)
        case Ref("local", name):
            return rows.locals[name]
        case Ref("parameter", name, ()):
            return np.float64(parameters[name])
        case Ref("parameter", name, indices):
            array = parameters[name]
            flat = positions([column(index, parameters, rows) for index in indices], array.shape)
            found = np.full(flat.shape, np.nan)
            found[flat >= 0] = array.take(flat[flat >= 0])
            return found
        case Op(name, args):
            return OPERATIONS[name].apply(*(_value(arg, parameters, rows) for arg in args))
        case Call(name, args):
            return parameters[name](*(column(arg, parameters, rows) for arg in args))
        case Sum(loop, body):
            inner = expand(loop, parameters, Rows.of(len(rows.origin), rows.locals))
            return np.bincount(inner.origin, column(body, parameters, inner), len(rows.origin))
    raise TypeError(f"Not a static expression: {expr}")


def expand(loop: Loop, parameters: Mapping[str, Any], rows: Rows, lenient: bool = False) -> Rows:
    """One row for each pass of the loop in each of `rows`.

    The ends of a range are rounded down, unless `lenient` and whole but for rounding.
    """
    args = [column(arg, parameters, rows) for arg in loop.args]
    if loop.kind == "range":
        args = [np.where(is_whole(arg), np.rint(arg), arg) for arg in args] if lenient else args
        first, stop = (np.floor(np.clip(np.nan_to_num(arg), -(2.0**60), 2.0**60)) for arg in args)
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
