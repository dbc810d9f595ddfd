"""The log-likelihood of Poisson and linear Hawkes processes, which needs no replay."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pointsim._analysis.forms import is_static
from pointsim._analysis.hawkes.linear import Excitation, linear_form
from pointsim._reference.log import END, Log
from pointsim._reference.meter import Meter
from pointsim._reference.replay import replay
from pointsim._spec.events import Event
from pointsim._spec.process import Process
from pointsim._spec.static import Rows, column
from pointsim._spec.tree import TIME, Expr, Ref, refs, rewrite
from pointsim._spec.types import Floats, Ints
from pointsim._validation.event_tables import Observed
from pointsim._validation.intensity.excitations import Links, Past, Stream, add_exponentials, add_kernel, sum_of_logs
from pointsim._validation.intensity.subjects import of_members

_NOW = Ref("local", "t")


class NeedsReplay(Exception):
    """The process reads its state, or some part of a rate is negative or undefined."""


def at_events(process: Process, event: Event, observed: Observed, rows: Any) -> Callable[..., Floats]:
    """Evaluates expressions of parameters, the time, indices and marks at some events of one type."""
    members, changing = process._values.members[event.name].locals, process._structure.set_parameters
    marks = {name: observed.columns[name] for name, _ in event.marks if name in observed.columns}

    def value(expr: Expr, time: Floats | None = None) -> Floats:
        expr = rewrite(expr, lambda node: _NOW if node == TIME else node)
        read = {ref.name for ref in refs(expr)}
        if not is_static(expr, {"t", *members, *marks}) or read.intersection(changing):
            raise NeedsReplay
        names = {name: each[rows] for name, each in marks.items() if name in read}
        names |= {name: each[observed.member[rows]] for name, each in members.items() if name in read}
        names |= {"t": observed.time[rows] if time is None else time} if "t" in read else {}
        size = len(next(iter(names.values()))) if names else 1
        return column(expr, process._values.parameters, Rows.of(size, names))

    return value


class _Likelihood:
    def __init__(self, process: Process, observed: Observed) -> None:
        self.process, self.observed, self.events = process, observed, process._structure.events
        ends = np.cumsum([0, *map(process._values.size, self.events)])
        self.offsets = dict(zip(self.events, ends.tolist(), strict=False))
        channel = observed.member if len(self.events) == 1 else ends[observed.kind] + observed.member
        first = np.searchsorted(observed.run, np.arange(len(observed.starts) + 1))
        time, channel = np.ascontiguousarray(observed.time), np.ascontiguousarray(channel)
        self.stream = Stream(first, observed.starts, observed.ends, time, channel, int(ends[-1]))
        self.rates = np.ones(len(channel))  # which stays so for an event that is not random

    def rows(self, name: str) -> Any:
        return slice(None) if len(self.events) == 1 else self.observed.kind == list(self.events).index(name)

    def set_baseline(self, event: Event, base: Expr) -> float:
        """Gives its integral."""
        process, observed, rows = self.process, self.observed, self.rows(event.name)
        members = process._values.members[event.name]
        if is_static(base, set(members.locals)):
            rates = column(base, process._values.parameters, members)
            self.rates[rows] = rates if len(rates) == 1 else rates[observed.member[rows]]
            return float(rates.sum() * (observed.ends - observed.starts).sum()) if (rates >= 0).all() else math.nan
        value, time = at_events(process, event, observed, rows), observed.time[rows]
        before = value(base, np.maximum(time - 4 * np.spacing(np.abs(time)), observed.starts[observed.run[rows]]))
        self.rates[rows] = np.where(before > 0, before, value(base))
        windows, counts = np.unique(np.column_stack([observed.starts, observed.ends]), axis=0, return_counts=True)
        none = {"run": np.zeros(0, np.int64), "time": np.zeros(0), "kind": END, "member": 0}
        starts, ends = windows.T
        path = replay(process, Log.of(np.arange(len(counts)), starts, ends, none, {}), Meter())
        total = 0.0
        for pieces in of_members(path, event, base).pieces():
            total += float(pieces.masses @ counts[pieces.spans.low]) if (pieces.values >= 0).all() else math.nan
        return total

    def add(self, each: Excitation) -> float:
        """Gives its integral."""
        stream, targets = self.stream, self.offsets[each.target] + each.targets
        if (each.weights < 0).any():
            raise NeedsReplay
        sources = self.offsets[each.source] + each.sources if each.source else targets
        links = Links(sources, targets, np.asarray(each.weights, np.float64))
        if each.kernel is None:
            assert each.decays is not None
            return sum(self.add_variable(each, links, decay) for decay in np.unique(each.decays))
        assert each.source is not None
        scales = at_events(self.process, self.events[each.source], self.observed, rows := self.rows(each.source))(
            each.scale
        )
        if len(scales) != 1 and not isinstance(rows, slice):
            scales, own = np.zeros(len(rows)), scales
            scales[rows] = own
        past, parameters = self.past(each, self.offsets[each.source]), self.process._values.parameters
        if not (scales >= 0).all() or (past and not (past.scale >= 0).all()):
            raise NeedsReplay
        total = add_kernel(self.rates, stream, links, each.kernel, parameters, scales, past)
        return math.nan if total is None else total

    def add_variable(self, each: Excitation, links: Links, decay: float) -> float:
        mine, initial = each.decays == decay, None
        if each.source is None:
            initial, mine = np.bincount(links.targets[mine], links.weights[mine], self.stream.channels), mine & False
        return add_exponentials(self.rates, self.stream, links.take(mine), [(1.0, decay)], np.ones(1), None, initial)

    def past(self, each: Excitation, offset: int) -> Past | None:
        if not (self.process._history and each.source) or each.source not in self.process._history.events:
            return None
        times, members, marks = self.process._history.events[each.source]
        channel: Ints = offset + members
        return Past(times, channel, column(each.scale, self.process._values.parameters, Rows.of(len(times), marks)))


def linear_log_likelihood(process: Process, observed: Observed) -> float:
    """Of the times and types of the random events. Raises `NeedsReplay` for any other process."""
    structure = process._structure
    plain = structure.population is None and structure.stop is None and not structure.set_parameters
    if not plain or (form := linear_form(process)) is None:
        raise NeedsReplay
    likelihood = _Likelihood(process, observed)
    with np.errstate(all="ignore"):
        compensator = sum(likelihood.set_baseline(structure.events[name], base) for name, base in form.bases.items())
        compensator += sum(map(likelihood.add, form.excitations))
        total = sum_of_logs(likelihood.rates, len(likelihood.rates)) - compensator
    if math.isnan(total):
        raise NeedsReplay
    return total
