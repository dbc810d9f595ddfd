"""`Job`: one call of `simulate`, with its arguments checked and everything that its threads share."""

import dataclasses
import math
import os
import secrets
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from pointsim._analysis.hawkes.stability import warn_if_unstable
from pointsim._codegen import initial_state
from pointsim._codegen.plan import Plan
from pointsim._codegen.program import Mode
from pointsim._engine.dependents import dependents
from pointsim._engine.driver import SUMMARY, TABLES
from pointsim._errors import InputError, ModelError, suggest
from pointsim._io.loading import load
from pointsim._jit.kernels import Floats, Kernel
from pointsim._jit.user_functions import versions_of
from pointsim._limits import check, limit
from pointsim._registry import registry
from pointsim._registry.sampler import Sampler
from pointsim._results.carried_state import CarriedState
from pointsim._run.carrying import Carrier
from pointsim._run.own_values import SAME_FOR_ALL, own_values
from pointsim._run.per_run import PerRun, read_per_run
from pointsim._run.shards import Shards, WholeRuns
from pointsim._spec import fields
from pointsim._spec.arguments import adjusted, whole
from pointsim._spec.instants import align_with_schedule
from pointsim._spec.process import Process
from pointsim._spec.state_rows import as_mapping
from pointsim._spec.types import Time

KEEP = ("none", "living", "all")
KEPT = {"log_events": False, "keep_population": "all", "snapshots": False}  # what a result may hold, and the default
_SAVES = 101
_NEVER = 2**62
_FINEST = 1e-6  # times nearer 0 are told apart no better than at this one
_ROUNDING = 4e-15  # of the largest time


def _grid(save_at: Any, start: float, until: float) -> Floats:
    if save_at is None:
        times = start + (until - start) * np.arange(_SAVES) / (_SAVES - 1)
        times[-1] = until
        return times if until - start > 1e-12 * abs(until) else np.unique(times.clip(start, until))
    times = np.unique(fields.numbers(list(save_at) if isinstance(save_at, range | set) else save_at, "save_at", (0, 1)))
    slack = _ROUNDING * max(abs(start), abs(until))
    outside = times[(times < start - slack) | (times > until + slack)]
    if len(outside):
        raise InputError(f"save_at holds {outside[0]:g}, which is outside the run: from {start:g} until {until:g}.")
    return np.unique(times.clip(start, until))


def _whole(process: Process, carried: CarriedState | None) -> Process:
    if carried is not None and (_whole, carried.start) not in process._derived:
        process._derived[_whole, carried.start] = process.replace(start=carried.start)
    return process if carried is None else process._derived[_whole, carried.start]


@dataclasses.dataclass(frozen=True)
class RunArguments:
    """The arguments that decide what is simulated, with nothing left to chance or to a default."""

    process: Process
    sampler: Sampler
    seed: int
    save_at: Floats
    checked: bool = False
    resumable: bool = False
    per_run: PerRun | None = None
    carried: CarriedState | None = None  # what the runs go on from, at the start of `process`

    @property
    def settled(self) -> dict[str, Any]:
        """The arguments of `resolve_arguments` that give it again."""
        return {each.name: getattr(self, each.name) for each in dataclasses.fields(self) if each.name != "process"}

    @property
    def whole(self) -> Process:
        """The process from the start of the runs' first part."""
        return _whole(self.process, self.carried)

    @property
    def origin(self) -> dict[str, Any]:
        """What a result says of where it came from."""
        kind = {"sampler": str(self.sampler), "exact": self.sampler.exact, "weighted": self.sampler.weighted}
        kind["versions"] = self.sampler.versions()
        return {
            "process": self.process,
            **kind,
            "seed": self.seed,
            "save_at": self.save_at,
            "is_resumed": self.carried is not None,
        }


def _up_to_date(process: Process) -> Process:
    """A user's function may read a global that has changed. Whatever was worked out from it is then stale."""
    if not (functions := [each for each in process._definition["parameters"].values() if callable(each)]):
        return process
    versions = versions_of(functions)
    if process._derived.get(versions_of, [None])[0] != versions:
        process._derived[versions_of] = versions, process._worked_out_again()
    return process._derived[versions_of][1]


def check_keep(keep: str) -> None:
    if keep not in KEEP:
        raise InputError(f"keep_population cannot be {keep!r}.{suggest(keep, KEEP)}")


def resolve_arguments(
    process: Process | str | PathLike[str],
    *,
    sampler: Any = "auto",
    until: Time | None = None,
    start: Time | None = None,
    seed: int | None = None,
    save_at: Any = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    max_events: int | None = None,
    checked: bool | None = None,
    resumable: bool = False,
    per_run: PerRun | None = None,
    carried: CarriedState | None = None,
) -> RunArguments:
    process = adjusted(
        load(process), until=until, start=start, parameters=parameters, initial=initial, max_events=max_events
    )
    process = _up_to_date(process)
    if process.until is None:
        raise InputError(f"{process.name} has no end time. Give `until`.")
    is_auto = isinstance(sampler, str) and sampler == "auto"
    is_cut = bool(resumable or carried)
    chosen = registry.choose(process, per_run is not None, is_cut) if is_auto else registry.resolve(sampler)
    if registry.refusal(chosen, checked_on := _whole(process, carried), is_cut):
        raise registry.unsupported(chosen, checked_on, is_cut)
    seed = secrets.randbits(63) if seed is None else whole(seed, "seed", 0)
    if checked is None:
        checked = os.environ.get("POINTSIM_CHECKED", "").lower() not in ("", "0", "false", "no")
    times = _grid(process._time(save_at, "save_at"), process.start, process.until)
    return RunArguments(process, chosen, seed, times, bool(checked), bool(resumable), per_run, carried)


def resolve_rows(
    process: Process | str | PathLike[str], runs: int, first_run: int, per_run: Any, **arguments: Any
) -> tuple[RunArguments, int]:
    """`resolve_arguments` with `per_run` as a user gives it. Also gives the number of runs."""
    if per_run is None:
        return resolve_arguments(process, **arguments), runs
    changes = {name: arguments.pop(name, None) for name in ("until", "start", "parameters", "initial", "max_events")}
    fixed = {
        name: each
        for key in ("parameters", "initial")
        if changes[key] is not None
        for name, each in dict(as_mapping(changes[key])).items()
    }
    process = adjusted(load(process), **changes)
    rows = read_per_run(per_run, process, first_run, fixed)
    if runs not in (1, len(rows)):
        raise InputError(f"per_run has {len(rows):,} rows, one for each run, but runs is {runs:,}.")
    return resolve_arguments(process, **arguments, per_run=rows), len(rows)


def _mode(resolved: RunArguments, process: Process) -> Mode:
    sampler = resolved.sampler
    try:
        scope = process._structure.scope.seeing("self")
        expressions = tuple(fields.expression(text, scope, sampler.name) for text in sampler.expressions())
    except ModelError as error:
        raise InputError(str(error)) from None
    return Mode(
        sampler.keeps_lifetimes,
        sampler.separate_lives,
        sampler.weighted,
        expressions,
        resolved.resumable,
        resolved.carried is not None,
    )


class Job:
    """The work is `units`, which `shards` cuts the runs into."""

    def __init__(
        self, resolved: RunArguments, runs: int, first_run: int, logging: bool, keep: str, snapshots: bool
    ) -> None:
        check_keep(keep)
        self.resolved, self.sampler, self.runs, self.first_run = resolved, resolved.sampler, runs, first_run
        conversion = registry.prepared(self.sampler, resolved.whole)
        assert not isinstance(conversion, str)
        process, self.labels = conversion
        self.plan = Plan(process, _mode(resolved, process), not self.sampler.by_individual, self.sampler.relative_clock)
        self.tables, has_population = self.plan._tables, process._structure.population is not None
        if snapshots and not has_population:
            raise InputError(f"snapshots needs individuals, and {self.sampler} runs {process.name} as counts.")
        self.logging, self.snapshots = bool(logging), bool(snapshots)
        self.keep = keep if has_population and resolved.process._structure.population else "none"
        self.kernels: tuple[Any, ...] = tuple(self.sampler.kernels())
        is_told = self.tables.dynamics.delayed or self.tables.dynamics.timers
        self.kernels += (self.sampler.after_core_event if is_told else None,)
        self.is_compiled = all(each is None or isinstance(each, Kernel) for each in self.kernels)
        self.columns = [*self.tables.columns, *(["log_weight"] if self.sampler.weighted else [])]
        self._kept: list[Any] = []
        self.initial_population = initial_state.initial_individuals(process, self.plan.origin, self._kept)
        size = int(self.initial_population.get("initial_individuals", 0))
        self.shards = (Shards if self.sampler.separate_lives else WholeRuns)(self.plan, size)
        self.units = runs * self.shards.count
        self.plan.room = 2 * math.ceil(size / self.shards.initial_count) + 16 if has_population else 0
        self.summary_width = len(SUMMARY) + len(TABLES) + len(self.sampler.counters) + 1
        self.carried = resolved.carried and resolved.carried.taken(first_run, runs)
        self._resumed = Carrier(self.plan).fields(self.carried) if self.carried else {}
        if self.carried and has_population:
            self.shards.first_newcomers = self.carried.runs["next_id"].astype(np.int64)
        self.own_values: dict[str, Any] | None = SAME_FOR_ALL
        if resolved.per_run is not None:
            rows = resolved.per_run.taken(first_run, runs)
            self.own_values = own_values(rows, resolved.whole, self.plan) if self.sampler.takes_per_run else None
        self._check_size()
        warn_if_unstable(resolved.process, stacklevel=5)

    @property
    def initial_cells(self) -> Floats:
        """By run, before any individual has joined."""
        if self._resumed:
            return self._resumed["carried_cells"]
        cells, own = np.tile(self.tables.initial[:-1], (self.runs, 1)), self.own_values or SAME_FOR_ALL
        first = own["own_parameters"] + own["own_constants"]
        if own["own_width"] > first:
            cells[:, own["own_places"][first:]] = np.repeat(own["own_values"][:, first:], own["runs_a_row"], axis=0)
        return cells

    def _check_size(self) -> None:
        saves, traits = len(self.resolved.save_at), len(self.tables.dynamics.traits)
        numbers = self.units * ((saves + 1) * len(self.columns) + self.summary_width)
        numbers += self.runs * int(self.shards.lives) * (self.keep == "all") * (6 + traits)
        self.bytes = 8 * numbers
        advice = "Save fewer times, or use pointsim.summarize"
        check("output_size", self.bytes, f"{advice}: {self.runs:,} runs of this result take {self.bytes / 1e9:.3g} GB")
        self.bytes = 8 * self.units * saves * len(self.columns)

    def _graph(self) -> dict[str, Any]:
        if self.is_compiled and not any(dependents in each.reached for each in self.kernels if each):
            return {"graph_spans": np.zeros(0, np.int64), "graph_items": np.zeros(0, np.int32)}
        spans, items = self.tables.dependencies(self.plan._summed).graph
        return {"graph_spans": spans, "graph_items": items}

    def _limits(self) -> dict[str, Any]:
        """An explosion is foreseen only late, and only if nothing in the model is there to end it."""
        process, most = self.plan.process, int(min(limit("events"), _NEVER))
        cap = _NEVER if process.max_events is None else process.max_events
        is_planned = self.tables.layout.triggers or self.tables.dynamics.timers or self.tables.dynamics.delayed
        foreseen = cap > most and not is_planned and self.shards.in_order
        foresight = most // (256 if self.is_compiled else 16384) if foreseen else _NEVER
        return {"max_events": cap, "most_events": cap, "event_limit": most, "foresight": foresight}

    def _rounded_like(self, span: float) -> float:
        """The size of the numbers, beside the clock, whose rounding blurs the time at which something happens."""
        max_age = self.tables.fields.get("max_age", math.inf)
        start = self.plan.process.start if self.plan.process.start < 0 else self.plan.origin  # as in `t - start`
        return max(abs(start), max_age if max_age < math.inf else 0.0, min(span, _FINEST) or _FINEST)

    def shared(self) -> dict[str, Any]:
        """The fields that every thread's model has in common, among them the arrays that the results go to."""
        process, origin = self.plan.process, self.plan.origin
        assert process.until is not None
        cut, parts = (self.resolved.process.start, (self.carried.parts,)) if self.carried else (None, ())
        start, until, times = (
            self.resolved.process.start - origin,
            process.until - origin,
            self.resolved.save_at - origin,
        )
        self.states = self.shards.new_states((self.units, len(times), len(self.columns)))
        self.final = np.empty((self.units, len(self.columns)))
        self.summary = np.empty((self.units, self.summary_width))
        self.ends = np.empty(self.units) if origin else self.summary[:, 0]  # on the model's own clock
        self.cancel = np.zeros(16, np.int64)[8:]
        schedule = initial_state.schedule(self.tables, process.start, process.until, origin, cut)
        times = align_with_schedule(times, schedule["schedule"], origin) if len(schedule["schedule"]) > 1 else times
        return {
            **self.tables.fields,
            **self._graph(),
            **self._limits(),
            **self.initial_population,
            **schedule,
            **initial_state.history(self.tables, process, origin),
            **(self.own_values or SAME_FOR_ALL),
            **self._resumed,
            "follows_events": self.kernels[3] is not None,
            "final": self.final,
            "start": start,
            "until": until,
            "origin": origin,
            "rounded_like": self._rounded_like(until - start),
            "tolerance": 100 * process._solver.atol if self.tables.dynamics.integrated else 1e-13,
            "key": np.random.SeedSequence(self.resolved.seed, spawn_key=parts).generate_state(4, np.uint64),
            "first_run": self.first_run,
            "shards": self.shards.count,
            "initial_shards": self.shards.initial_count,
            "entry_times": self.shards.entry_times(start, until),
            "save_at": np.append(times, math.inf),
            "saves": len(times),
            "saves_per_time": float((len(times) - 1) / (times[-1] - times[0])) if len(times) > 1 else 0.0,
            "columns": len(self.columns),
            "states": self.states,
            "summary": self.summary,
            "cancel": self.cancel,
            "logging": self.logging,
            "snapshotting": self.snapshots,
            "keep": KEEP.index(self.keep),
            "counter_count": len(self.sampler.counters),
            **self.tables.generated_fields(),
        }
