"""Which axes of arrays and indices of events run over the nodes of a labelled graph, and so show its labels.

Two axes are the same if one index serves both, as `i` does in `S[i]` and `neighbors(A, i)`.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from pointsim._errors import ModelError
from pointsim._spec.graphs import Graph
from pointsim._spec.structure import Structure
from pointsim._spec.tree import ELEMENT, ZERO, For, Loop, Node, Ref, Sum, children

Axis = tuple[str, str, int]  # "state" or "event", its name, and the position among its indices
Bound = Mapping[str, Hashable]  # the axis of each local


class _Links:
    def __init__(self, structure: Structure) -> None:
        self.symbols, self.joined = structure.scope.symbols, defaultdict[Hashable, set[Hashable]](set)
        for name, event in structure.events.items():
            bound: Bound = {}
            for loop in event.loops:
                bound = self.loop(loop, bound)
            for place, index in enumerate(event.indices):
                self.join(("event", name, place), bound[index])
            self.visit([*event.nodes, event.only], bound)
        for name, quantity in structure.quantities.items():
            own = {index: ("state", name, place) for place, index in enumerate(quantity.indices)}
            self.visit([quantity.flow, None if isinstance(quantity.initial, np.ndarray) else quantity.initial], own)
        for name, memory in structure.memories.items():
            source = structure.events[memory.source]
            self.join(("memory", name, 0), memory.weights or ("memory", name, 0))
            if [(loop.kind, loop.args[:1]) for loop in source.loops] == [("range", (ZERO,))] and source.only is None:
                self.join(("memory", name, 0), ("event", source.name, 0))
        for name, output in structure.outputs.items():
            self.visit([output], {index: ("state", name, place) for place, index in enumerate(ELEMENT)})
        self.visit([*structure.setup, structure.stop], {})

    def join(self, a: Hashable, b: Hashable) -> None:
        self.joined[a].add(b)
        self.joined[b].add(a)

    def index(self, expr: Node, bound: Bound, axis: Hashable) -> None:
        if isinstance(expr, Ref) and expr.kind == "local" and expr.name in bound:
            self.join(bound[expr.name], axis)

    def loop(self, loop: Loop, bound: Bound) -> Bound:
        own: dict[str, Hashable] = {name: object() for name in loop.names}
        for name in loop.names[: 2 if loop.kind == "edges" else 1] if loop.source else ():
            self.join(own[name], loop.source)
        for arg in loop.args if loop.source else ():
            self.index(arg, bound, loop.source)
        return {**bound, **own}

    def visit(self, nodes: Iterable[Node | None], bound: Bound) -> None:
        for node in filter(None, nodes):
            for place, index in enumerate(node.indices) if isinstance(node, Ref) else ():
                assert isinstance(node, Ref)
                is_graph = node.name in self.symbols and self.symbols[node.name].kind == "graph"
                self.index(index, bound, node.name if is_graph else (node.kind, node.name, place))
            self.visit(children(node), self.loop(node.loop, bound) if isinstance(node, Sum | For) else bound)

    def reached(self, graph: str) -> set[Hashable]:
        found: set[Hashable] = set()
        edge: set[Hashable] = {graph}
        while edge:
            found |= edge
            edge = {other for each in edge for other in self.joined[each]} - found
        return found


def graph_labels(parameters: Mapping[str, Any]) -> dict[str, tuple[str, ...]]:
    """Of each graph that has any."""
    return {name: each.labels for name, each in parameters.items() if isinstance(each, Graph) and each.labels}


def node_labels(structure: Structure, parameters: Mapping[str, Any]) -> dict[Hashable, tuple[str, ...]]:
    """The labels along each `Axis` that has any."""
    graphs = graph_labels(parameters)
    if graphs and _Links not in structure.derived:
        structure.derived[_Links] = _Links(structure)
    found: dict[Hashable, tuple[str, ...]] = {}
    for name, labels in graphs.items():
        axes = structure.derived[_Links].reached(name)
        for other in sorted(axes & graphs.keys()):
            if graphs[other] != labels:
                raise ModelError(
                    f"One index runs over the nodes of both {name} and {other}, but their labels differ. Give both "
                    "the same list of labels."
                )
        found |= dict.fromkeys(axes, labels)
    return found
