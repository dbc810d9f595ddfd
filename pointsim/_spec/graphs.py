"""Graphs: sparse matrices given by their edges, a file, a lattice or a random draw."""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pointsim._errors import ModelError, PointsimWarning
from pointsim._limits import check
from pointsim._spec import fields
from pointsim._spec.graph_files import READING_KEYS, read_graph
from pointsim._spec.graph_files import Arrows as Arrows
from pointsim._spec.graph_labels import checked_labels, from_networkx, is_networkx, with_labels
from pointsim._spec.types import Floats, Ints

_KEYS = {
    "graph": ("edges", "first_node", "size", "weights", "directed", "transpose", "labels", "repeated", *READING_KEYS),
    "lattice": ("size", "periodic", "weights"),
    "random_graph": ("size", "probability", "degree", "seed", "weights", "directed"),
}
KINDS = tuple(_KEYS)


def warn_of_direction(where: str) -> None:
    message = (
        f"{where}: each edge sets A[source, target], and a memory's weights act from column to row, so "
        "the target excites the source. Set transpose = true for the source to excite the target, or else false."
    )
    warnings.warn(message, PointsimWarning, stacklevel=5)


@dataclass(frozen=True, eq=False)
class Graph:
    """The non-zero entries of a matrix. Row i holds those from `starts[i]` to `starts[i + 1]`, by column."""

    shape: tuple[int, int]
    starts: Ints
    columns: Ints
    weights: Floats
    labels: tuple[str, ...] = ()  # of the nodes, if they have any

    @classmethod
    def of(cls, shape: tuple[int, int], flat: Ints, weights: Floats) -> "Graph":
        """From the sorted, distinct flat positions of the entries."""
        starts = np.searchsorted(flat, np.arange(shape[0] + 1) * shape[1]).astype(np.int64)
        return cls(shape, fields.sealed(starts), fields.sealed(flat % max(shape[1], 1)), fields.frozen(weights))

    @cached_property
    def rows(self) -> Ints:
        return fields.sealed(np.repeat(np.arange(self.shape[0]), np.diff(self.starts)))

    @cached_property
    def transposed(self) -> "Graph":
        flat = self.columns * self.shape[0] + self.rows
        order = np.argsort(flat)
        return Graph.of((self.shape[1], self.shape[0]), flat[order], self.weights[order])

    def take(self, flat: Ints) -> Floats:
        """The entries at flat positions, as `ndarray.take` gives them."""
        if not len(self.columns):
            return np.zeros(np.shape(flat))
        place = np.minimum(np.searchsorted(self._flat, flat), len(self._flat) - 1)
        return np.where(self._flat[place] == flat, self.weights[place], 0.0)

    @cached_property
    def _flat(self) -> Ints:
        return self.rows * self.shape[1] + self.columns


def as_graph(matrix: Floats | Graph) -> Graph:
    if isinstance(matrix, Graph):
        return matrix
    flat = np.flatnonzero(matrix)
    return Graph.of((matrix.shape[0], matrix.shape[1]), flat, matrix.take(flat))


def sparse_definition(matrix: Any, where: str) -> dict[str, Any]:
    """The definition for a scipy sparse matrix."""
    if len(matrix.shape) != 2:
        raise ModelError(f"{where}: a sparse matrix has two dimensions.")
    entries = matrix.tocsr(copy=True)
    entries.sum_duplicates()
    entries = entries.tocoo()
    edges = np.column_stack([entries.row, entries.col])
    return {"kind": "graph", "size": list(matrix.shape), "edges": edges, "weights": entries.data, "directed": True}


def normalise(definition: fields.Definition, where: str, folder: Path | None) -> dict[str, Any]:
    """The checked definition, with any file read in."""
    kind = definition["kind"]
    definition = fields.table(definition, where, ("kind", *_KEYS[kind]), required=() if kind == "graph" else ("size",))
    either = {"graph": ("edges", "file"), "random_graph": ("probability", "degree")}.get(kind)
    if either and sum(key in definition for key in either) != 1:
        raise ModelError(f"{where} needs exactly one of {' and '.join(either)}.")
    if "file" in definition:
        definition = read_graph(definition, where, folder)
    for key in definition.keys() & set(READING_KEYS):
        raise ModelError(f"{where}.{key} says how to read a file, but there is no 'file'.")
    if is_networkx(definition.get("edges")):
        definition = from_networkx(definition, where)
        definition = Arrows(definition) if definition["directed"] and "transpose" not in definition else definition
    elif kind == "graph":
        definition.update(with_labels(definition, where))
    for key, value in definition.items():
        if key in ("directed", "periodic", "transpose"):
            definition[key] = fields.flag(value, f"{where}.{key}")
        elif key == "labels":
            definition[key] = value is not False and checked_labels(value, where)
        elif key == "repeated":
            fields.one_of(value, f"{where}.repeated", ("once", "sum"))
        elif key == "edges":
            empty = isinstance(value, list | tuple) and not value
            edges = np.zeros((0, 2)) if empty else fields.numbers(value, f"{where}.edges", (2,))
            if edges.shape[1] != 2:
                raise ModelError(f"{where}.edges must be pairs of nodes, as in [[0, 1], [1, 2]].")
            definition[key] = fields.sealed(fields.whole(edges, f"A node of {where}.edges").astype(np.int64))
        elif (key == "size" or (key, kind) == ("weights", "graph")) and not (
            isinstance(value, str) or fields.is_number(value)
        ):
            definition[key] = fields.terms(value, f"{where}.{key}")
        elif key != "kind":
            fields.term(value, f"{where}.{key}")
    return definition


def build(definition: fields.Definition, where: str, number: fields.Evaluate) -> Graph:
    size = definition.get("size", [])
    lengths = fields.worked_out(size if isinstance(size, list | np.ndarray) else [size], f"{where}.size", number)
    sizes = [int(length) for length in fields.whole(lengths, f"{where}.size")]
    if definition["kind"] == "graph":
        return _listed(definition, sizes, where, number)
    if not sizes or len(sizes) > (8 if definition["kind"] == "lattice" else 1):
        raise ModelError(f"{where}.size must be a number, or for a lattice up to 8 of them.")
    nodes, weight = math.prod(sizes), number(definition.get("weights", 1.0), f"{where}.weights")
    check("model_size", max(nodes, *sizes), f"{where} has size {sizes}")
    if definition["kind"] == "lattice":
        check("model_size", 2 * len(sizes) * nodes, f"{where} has {2 * len(sizes) * nodes:g} edges")
        first, second = _lattice(sizes, definition.get("periodic", False))
    else:
        first, second = _random(definition, nodes, where, number)
    return _joined((nodes, nodes), first, second, np.full(len(first), weight), definition.get("directed", False), where)


def _listed(definition: fields.Definition, sizes: list[int], where: str, number: fields.Evaluate) -> Graph:
    base = int(fields.whole(number(definition.get("first_node", 0), f"{where}.first_node"), f"{where}.first_node"))
    edges, directed, given = (
        definition["edges"] - base,
        definition.get("directed", False),
        definition.get("weights", 1.0),
    )
    if definition.get("transpose") and "directed" not in definition:
        message = (
            f"{where}: transpose changes nothing, since each edge goes both ways. Set directed = true, or else false."
        )
        warnings.warn(message, PointsimWarning, stacklevel=2)
    edges = edges[:, ::-1] if definition.get("transpose", False) else edges
    labels = tuple(definition.get("labels") or ())
    sizes = sizes or [len(labels) or int(edges.max(initial=-1)) + 1]
    shape = (sizes[0], sizes[-1])
    if labels and shape != (len(labels),) * 2:
        raise ModelError(f"{where} has {len(labels):,} labels, but the size {sizes}. List every node in labels.")
    if len(sizes) > 2 or (shape[0] != shape[1] and not directed):
        raise ModelError(f"{where}.size must be the number of nodes, or if it is directed, [rows, columns].")
    check("model_size", max(*shape, len(edges)), f"{where} has {max(shape):g} nodes and {len(edges):g} edges")
    if len(outside := np.flatnonzero(((edges < 0) | (edges >= shape)).any(axis=1))):
        edge = definition["edges"][outside[0]].tolist()
        raise ModelError(f"{where}: the edge {edge} is outside a graph of size {sizes}, whose first node is {base}.")
    if isinstance(given, list | np.ndarray):
        weights = fields.worked_out(given, f"{where}.weights", number)
    else:
        weights = np.full(len(edges), number(given, f"{where}.weights"))
    if len(weights) != len(edges):
        raise ModelError(f"{where} has {len(edges)} edges, but {len(weights)} weights.")
    if definition.get("repeated") == "sum":
        edges, which = np.unique(edges if directed else np.sort(edges, axis=1), axis=0, return_inverse=True)
        weights = np.asarray(np.bincount(which.ravel(), weights, len(edges)), np.float64)
    return _joined(shape, edges[:, 0], edges[:, 1], weights, directed, where, labels)


def _joined(
    shape: tuple[int, int], first: Any, second: Any, weights: Floats, directed: bool, where: str, labels: Any = ()
) -> Graph:
    """An edge that is listed twice, or without `directed` once each way, is one edge."""
    if not np.isfinite(weights).all():
        raise ModelError(f"{where}: weights must be finite.")
    flat = first * shape[1] + second
    if not directed:
        flat, weights = np.concatenate([flat, second * shape[1] + first]), np.tile(weights, 2)
    order = np.argsort(flat)
    flat, weights = flat[order], weights[order]
    fresh = np.diff(flat, prepend=-1) != 0
    if len(clash := np.flatnonzero(~fresh & (weights != np.roll(weights, 1)))):
        hint = "" if directed else " If the two ways differ, set directed = true."
        edge = [labels[node] if labels else node for node in divmod(int(flat[clash[0]]), shape[1])]
        hint += ' To add them up, set repeated = "sum".'
        raise ModelError(f"{where}: the edge {edge} is given twice, with different weights.{hint}")
    kept = fresh & (weights != 0)
    return replace(Graph.of(shape, flat[kept], fields.sealed(weights[kept])), labels=labels)


def _lattice(sizes: list[int], periodic: bool) -> tuple[Ints, Ints]:
    """Each site, numbered in row-major order, and the next one along each axis."""
    sites = np.arange(math.prod(sizes)).reshape(sizes)
    pairs = []
    for axis, length in enumerate(sizes):
        steps = np.arange(length if periodic and length > 2 else length - 1)
        pairs.append([sites.take(steps, axis).ravel(), sites.take((steps + 1) % max(length, 1), axis).ravel()])
    first, second = np.concatenate(pairs, axis=1)
    return first, second


def _random(definition: fields.Definition, nodes: int, where: str, number: fields.Evaluate) -> tuple[Ints, Ints]:
    """Each pair of distinct nodes with one probability, found by geometric skips from one edge to the next."""
    key = "degree" if "degree" in definition else "probability"
    given, most = number(definition[key], f"{where}.{key}"), max(nodes - 1, 1) if key == "degree" else 1
    if not 0 <= given <= most:
        raise ModelError(f"{where}.{key} must lie between 0 and {most}, not {given:g}.")
    chance, pairs = given / most, nodes * (nodes - 1)
    check("model_size", chance * pairs, f"{where} has about {chance * pairs:g} edges")
    # numpy keeps the raw output of a bit generator the same in every release, unlike its distributions.
    bits = np.random.PCG64(int(fields.whole(number(definition.get("seed", 0), f"{where}.seed"), f"{where}.seed")))
    found, last = [np.zeros(0, dtype=np.int64)], -1
    while chance > 0 and last < pairs - 1:
        uniforms = ((bits.random_raw(int(chance * (pairs - last)) + 16) >> np.uint64(11)) + 0.5) * 2.0**-53
        with np.errstate(divide="ignore", over="ignore"):
            skips = np.minimum(np.log(uniforms) / np.log1p(-chance), pairs).astype(np.int64)
        found.append(last + np.cumsum(skips + 1))
        last = int(found[-1][-1])
    places = np.concatenate(found)
    first, second = np.divmod(places[places < pairs], max(nodes - 1, 1))
    second += second >= first
    kept = slice(None) if definition.get("directed", False) else first < second
    return first[kept], second[kept]
