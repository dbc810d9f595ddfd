"""What each event reads and writes, and from that, which rates each event can change.

Beside the cells there are tokens for what has no single cell: the population, the coupled flows, and the past of
each source of a memory. An array has two more, for an element that is known only during the run: `any` is written
by such a write and read by every read, and `some` the other way round.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import count

import numpy as np

from pointsim._analysis.dynamics import Action
from pointsim._analysis.forms import is_static
from pointsim._analysis.layout import Layout, Sparse, joined
from pointsim._limits import check
from pointsim._spec.static import Rows, expand
from pointsim._spec.tree import ELEMENT, Assign, For, Loop, Node, Ref, Sum, children
from pointsim._spec.types import Ints

_FEW = 64  # up to this many channels, every edge is kept
_MOST_PASSES = 20e6  # a loop with more is taken to touch the whole of each array in it

Touch = tuple[Ints, Ints]  # members, and the cell or token that each touches


def _inside(layout: Layout, loop: Loop, rows: Rows) -> Rows:
    """The passes of a loop, or if they are not known before the run, the rows with its names left unknown."""
    if loop.kind == "population" or not all(is_static(arg, set(rows.locals)) for arg in loop.args):
        return rows
    if loop.kind == "range":
        first, stop = (layout.numbers(arg, rows) for arg in loop.args)
        if not np.maximum(stop - first, 0).sum() <= _MOST_PASSES:
            return rows
    return expand(loop, layout.values.parameters, rows)


def _refs(layout: Layout, node: Node, rows: Rows, writing: bool) -> Iterator[tuple[Ref, Rows]]:
    if isinstance(node, Ref) and not writing and node.kind in ("state", "memory"):
        yield node, rows
    elif isinstance(node, Assign) and writing and node.target.kind == "state":
        yield node.target, rows
    if isinstance(node, For) or (isinstance(node, Sum) and not writing):
        rows = _inside(layout, node.loop, rows)
    for child in children(node):
        yield from _refs(layout, child, rows, writing)


def _integrated_reads(layout: Layout, tree: Node, rows: Rows) -> np.ndarray:
    """For each row, the integrated cells that a tree may read."""
    found = np.zeros((len(rows.origin), layout.size), np.bool_)
    for ref, inner in _refs(layout, tree, rows, False):
        if ref.name not in layout.dynamics.integrated:
            continue
        is_known = all(is_static(index, set(inner.locals)) for index in ref.indices)
        cells = layout.cells(ref, inner) if is_known else np.full(len(inner.origin), -1)
        found[inner.origin[cells >= 0], cells[cells >= 0]] = True
        found[inner.origin[cells < 0], layout.span(ref.name)] = True
    return found[:, layout.first_integrated :]


def jacobian_pattern(layout: Layout, changes: Sparse) -> np.ndarray:
    """For each pair of integrated cells, whether the flow of the first may read the second."""
    dynamics, first = layout.dynamics, layout.first_integrated
    pattern = np.zeros((layout.size, layout.size - first), np.bool_)
    for name in dynamics.integrated & dynamics.flows.keys():
        span, shape = layout.span(name), layout.shapes[name]
        indices = {index: each.ravel() * 1.0 for index, each in zip(ELEMENT, np.indices(shape), strict=False)}
        pattern[span] = _integrated_reads(layout, dynamics.flows[name], Rows.of(span.stop - span.start, indices))
    for action, channel in zip(dynamics.fluxes, layout.first, strict=False):
        assert action.rate is not None
        for c, reads in enumerate(_integrated_reads(layout, action.rate, layout.rows(action)), channel):
            pattern[changes.columns[changes.starts[c] : changes.starts[c + 1]]] |= reads
    return pattern[first:]


class Dependencies:
    """With `summed`, an individual's event is one channel for the whole population, so it depends on who lives."""

    def __init__(self, layout: Layout, summed: bool) -> None:
        self._layout, self._dynamics, self._summed = layout, layout.dynamics, summed
        self._tokens: dict[tuple[str, str], int] = defaultdict(count(layout.size).__next__)
        self._pasts = {name: layout.values.memory_sizes[name] for name in layout.dynamics.histories}
        self._reads, self._writes = self._gather(False), self._gather(True)

    def _token(self, rows: Rows, kind: str, name: str = "") -> Touch:
        return rows.origin, np.full(len(rows.origin), self._tokens[kind, name])

    def _cells(self, ref: Ref, rows: Rows, writing: bool) -> Iterator[Touch]:
        mine, theirs = ("any", "some") if writing else ("some", "any")
        if not all(is_static(index, set(rows.locals)) for index in ref.indices):
            yield from (self._token(rows, mine, ref.name), self._token(rows, theirs, ref.name))
            return
        cells = self._layout.cells(ref, rows)
        yield rows.origin[cells >= 0], cells[cells >= 0]
        if ref.indices:
            yield self._token(rows, theirs, ref.name)

    def _past(self, ref: Ref, rows: Rows) -> Iterator[Touch]:
        """A read of a memory that keeps every past event."""
        if not all(is_static(index, set(rows.locals)) for index in ref.indices):
            yield self._token(rows, "some", ref.name)
            return
        index = np.rint(self._layout.numbers(ref.indices[0], rows)) if ref.indices else np.zeros(len(rows.origin))
        good = (index >= 0) & (index < self._pasts[ref.name])
        yield rows.origin[good], self._past_tokens(ref.name)[index[good].astype(np.int64)]

    def _past_tokens(self, name: str) -> Ints:
        return np.array([self._tokens[name, str(k)] for k in range(self._pasts[name])], np.int64)

    def _touches(self, action: Action, writing: bool) -> Iterator[Touch]:
        dynamics, rows = self._dynamics, self._layout.rows(action)
        roots = action.statements if writing else action.factors[1] if action.factors else action.rate_trees
        for root in roots:
            for ref, inner in _refs(self._layout, root, rows, writing):
                yield from self._past(ref, inner) if ref.kind == "memory" else self._cells(ref, inner, writing)
        if writing:
            flows, population = dynamics.disturbs(action), dynamics.population and action.changes_population
            for name in dynamics.remembered_by(action):
                weights = dynamics.histories[name].weights
                loop = Loop("column", ("#target",), (Ref("local", "#member"),), weights or "")
                fed = _inside(self._layout, loop, rows) if weights else rows
                yield fed.origin, self._past_tokens(name)[fed.locals["#target" if weights else "#member"].astype(int)]
                yield self._token(rows, "some", name)
        else:
            flows = dynamics.reads(dynamics.coupled, *roots)
            population = (self._summed and action.order > 0) or dynamics.sees_population(*roots)
        yield from [self._token(rows, "flows")] if flows else []
        yield from [self._token(rows, "population")] if population else []

    def _gather(self, writing: bool) -> Touch:
        """The core may fire a delayed event or an individual's trigger, and then name it to the sampler."""
        members, cells, dynamics = [], [], self._dynamics
        actions = dynamics.actions if writing and (dynamics.delayed or dynamics.timers) else dynamics.random
        for first, action in zip(self._layout.first, actions, strict=False):
            for who, where in self._touches(action, writing):
                members.append(who + first)
                cells.append(where)
        return joined(members), joined(cells)

    def _by_member(self, touches: Touch, whole: str, size: int) -> Sparse:
        """The cells alone, with every element of an array of which one unknown element is touched."""
        touches = touches[0][touches[0] < size], touches[1][touches[0] < size]
        members, cells = [touches[0][touches[1] < self._layout.size]], [touches[1][touches[1] < self._layout.size]]
        for (kind, name), token in self._tokens.items():
            if kind == whole and name in self._layout.places:
                span, who = self._layout.span(name), np.unique(touches[0][touches[1] == token])
                check("model_size", len(who) * (span.stop - span.start), f"Too many events may touch all of {name}")
                members.append(np.repeat(who, span.stop - span.start))
                cells.append(np.tile(np.arange(span.start, span.stop), len(who)))
        return Sparse.of(size, joined(members), joined(cells))

    @cached_property
    def reads(self) -> Sparse:
        return self._by_member(self._reads, "some", self._layout.channels)

    @cached_property
    def writes(self) -> Sparse:
        return self._by_member(self._writes, "any", self._layout.channels)

    @cached_property
    def all_writes(self) -> Sparse:
        return self._by_member(self._writes, "any", len(self._layout.action_of))

    @cached_property
    def graph(self) -> tuple[Ints, np.ndarray]:
        """(spans, items): channel c can change the rates of `items[spans[2 * c]:spans[2 * c + 1]]`, c among them.

        A channel that reaches most others shares one list of all channels, so a dense model takes little memory.
        """
        size, members = self._layout.channels, len(self._layout.action_of)
        readers = Sparse.of(self._layout.size + len(self._tokens), self._reads[1], self._reads[0])
        written = Sparse.of(members, *self._writes)
        writers, reach = written.rows, np.diff(readers.starts)[written.columns]
        dense = (np.bincount(writers, reach, members) >= 2 * size) & (size > _FEW)
        dense[writers[reach > max(size // 2, _FEW)]] = True
        reach[dense[writers]] = 0
        check("model_size", reach.sum(), f"The graph of dependencies between events has {reach.sum():g} edges")
        offsets = np.repeat(readers.starts[written.columns] - (np.cumsum(reach) - reach), reach)
        reached, everyone = readers.columns[np.arange(len(offsets)) + offsets], np.arange(size)
        edges = Sparse.of(members, joined([np.repeat(writers, reach), everyone]), joined([reached, everyone]))
        spans = np.stack([edges.starts[:-1], edges.starts[1:]], axis=1)
        spans[dense] = len(edges.columns), len(edges.columns) + size
        return spans.ravel(), joined([edges.columns, everyone], np.int32)
