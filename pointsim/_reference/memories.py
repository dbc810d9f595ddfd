"""Memories, worked out from the times and marks of their source's events alone."""

from dataclasses import replace
from typing import Any

import numpy as np

from pointsim._reference.arrays import NEVER, batches, paired, ranges
from pointsim._reference.evaluator import MOST_VALUES, Constants, evaluate
from pointsim._reference.forms import exponentials
from pointsim._reference.log import END, Log
from pointsim._reference.meter import Meter
from pointsim._reference.pieces import Spans, cut
from pointsim._reference.polynomials import clenshaw_curtis
from pointsim._reference.probe import Points, Probe
from pointsim._spec.graphs import as_graph
from pointsim._spec.process import Process
from pointsim._spec.static import Rows, column
from pointsim._spec.structure import Memory
from pointsim._spec.types import Floats, Ints

_ARRIVAL_WORK = 100


def decaying_terms(memory: Memory, process: Process) -> list[tuple[float, float]] | None:
    """The kernel as exponentials that can be summed recursively, or None."""
    terms = None if memory.kernel_marks else exponentials(memory.kernel, process._values.parameters)
    return terms if terms is not None and all(rate <= 0 for _, rate in terms) else None


def reach(memory: Memory, process: Process, longest: float) -> float:
    """A lag beyond which the kernel is nothing, up to the `longest` that can occur."""
    if memory.kernel_marks:
        return longest * (1 + 1e-9)
    constants = Constants(process._values.parameters, Meter())
    edges = np.append(0, longest * 2.0 ** np.arange(-40, 1))
    rows = {"run": np.zeros(len(edges) - 2, dtype=np.int64), "time": edges[1:-1], "kind": END, "member": 0}
    log = Log.of([0], 0.0, edges[-1:], rows, {})

    def kernel(subject: Ints, segment: Ints, time: Floats, probe: Probe) -> Floats:
        return evaluate(memory.kernel, constants, Points(segment, time, {"lag": time}), probe)

    every = np.arange(log.size)
    found = list(cut(kernel, [Spans.of(log, every, every, every + 1)], log, clenshaw_curtis(9), constants.meter))
    ends = np.concatenate([each.spans.end for each in found])
    sizes = np.concatenate([np.abs(each.values).max(axis=0) * (each.spans.end - each.spans.begin) for each in found])
    return float(ends[~(sizes <= 1e-14 * np.nansum(sizes))].max(initial=0.0)) * (1 + 1e-9)


class _Arrivals:
    """Each event once for each element of the memory that it reaches, sorted by element, then in the log's order."""

    def __init__(self, owner: "Recall", events: dict[str, Any], marks: dict[str, Floats], stride: int) -> None:
        self.owner, self.stride = owner, stride
        parameters, memory = owner.constants.parameters, owner.memory
        source, target = np.arange(len(events["time"])), events["member"]
        weight = column(memory.scale, parameters, Rows.of(len(source), marks))
        if memory.weights is not None:
            graph = as_graph(parameters[memory.weights]).transposed
            source, place = ranges(graph.starts[target], np.diff(graph.starts)[target])
            target, weight = graph.columns[place], weight[source] * graph.weights[place]
        owner.constants.meter.spend(_ARRIVAL_WORK * len(source))
        order = np.argsort(target, kind="stable")
        source, target = source[order], target[order]
        # A leading dummy lets every search land on something.
        self.keys = np.concatenate([[-NEVER], target * stride + events["from"][source], [NEVER]])
        self.time, self.weight = np.append(0.0, events["time"][source]), np.append(0.0, weight[order])
        self.marks = {name: np.append(0.0, marks[name][source]) for name in memory.kernel_marks}
        self.chain = np.append(-1, target * stride + events["opening"][source])  # the same in one element and run
        if owner.terms is None:
            self.by_time = paired(self.chain, self.time)
        else:
            self.levels = [self._recursion(rate) for _, rate in owner.terms]

    def _recursion(self, rate: float) -> Floats:
        """The sum just after each arrival, by doubling the number of earlier arrivals included."""
        joined = np.diff(self.chain, prepend=-2) == 0
        decay = np.where(joined, np.exp(rate * np.where(joined, np.diff(self.time, prepend=0), 0)), 0)
        level, shift = self.weight.copy(), 1
        while decay.max() > 1e-18:
            level[shift:] += decay[shift:] * level[:-shift]
            decay[shift:] = decay[shift:] * decay[:-shift]
            shift *= 2
        return level

    def value(self, element: Ints, segment: Any, opening: Any, points: Points, probe: Probe | None) -> Any:
        base = element * self.stride
        last = np.searchsorted(self.keys, base + segment, "right") - 1
        if probe and self.stride > 1:
            probe.expires(points, self.keys[last + 1] - base)
        chain, owner = base + opening, self.owner
        last[self.chain[last] != chain] = 0
        if owner.terms is not None:
            lag = np.maximum(points.time - self.time[last], 0)
            terms = zip(owner.terms, self.levels, strict=True)
            return sum(height * level[last] * np.exp(rate * lag) for (height, rate), level in terms)
        first = np.searchsorted(self.by_time, paired(chain, points.time[0] - owner.reach))
        counts, totals = np.maximum(last + 1 - first, 0), np.zeros(points.time.shape)
        for batch in batches(counts, MOST_VALUES // len(points.time)):
            rows, past = ranges(first[batch], counts[batch])
            inner = Points(points.segment, points.time, origin=points.origin).take(rows + batch.start)
            marks = {name: each[past] for name, each in self.marks.items()}
            inner = replace(inner, locals={**marks, "lag": inner.time - self.time[past]})
            terms = evaluate(owner.memory.kernel, owner.constants, inner, probe) * self.weight[past]
            totals[:, batch] = [np.bincount(rows, each, batch.stop - batch.start) for each in terms]
            owner.constants.meter.spend(4 * inner.time.size)
        return totals


class Recall:
    """One memory over a whole log, with the process's history behind every run."""

    def __init__(self, memory: Memory, process: Process, log: Log, meter: Meter) -> None:
        self.memory, self.log = memory, log
        self.constants = Constants(process._values.parameters, meter)
        self.size = process._values.memory_sizes[memory.name]
        self.terms = decaying_terms(memory, process)
        past = process._history.events.get(memory.source) if process._history else None
        if self.terms is None:
            earliest = past[0].min(initial=process.start) if past else process.start
            self.reach = reach(memory, process, max(float(log.end.max()) - earliest, 1e-300))
        source = process._structure.events[memory.source]
        rows = log.closed_by(list(process._structure.events).index(memory.source))
        if source.picks_someone and not source.is_random and "id" in log.columns:
            rows = rows[log.columns["id"][rows] >= 0]  # one that found nobody is logged, but did nothing
        events = {"time": log.end[rows], "member": log.member[rows], "from": rows + 1, "opening": log.opening[rows]}
        marks = {name: log.columns.get(name, log.end * np.nan)[rows] for name, _ in source.marks}
        if log.earlier is not None:
            events, marks = log.with_earlier(list(process._structure.events).index(memory.source), events, marks)
        self._logged, self._history = _Arrivals(self, events, marks, log.size + 1), None
        if past:
            zeros = np.zeros(len(past[0]), dtype=np.int64)
            events = {"time": past[0], "member": past[1], "from": zeros, "opening": zeros}
            self._history = _Arrivals(self, events, dict(past[2]), 1)

    def value(self, element: Any, points: Points, probe: Probe | None) -> Any:
        """`element` is -1 where an index is out of range. One that moves with time is read at the middle time."""
        element = np.broadcast_to(element, points.time.shape)[len(points.time) // 2]
        inside = np.maximum(element, 0)
        value = self._logged.value(inside, points.segment, self.log.opening[points.segment], points, probe)
        if self._history:
            value = value + self._history.value(inside, 0, 0, points, probe)
        return np.where(element >= 0, value, np.nan) if (element < 0).any() else value
