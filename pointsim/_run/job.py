"""`Job`: one call of `simulate`, with its arguments checked and everything that its threads share."""

import math
import os
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from pointsim._analysis.hawkes.stability import warn_if_unstable
from pointsim._codegen import initial_state
from pointsim._codegen.plan import Plan
from pointsim._codegen.program import Mode
from pointsim._engine.driver import SUMMARY, TABLES
from pointsim._engine.rates import dependents
from pointsim._errors import InputError, ModelError, suggest
from pointsim._io.loading import load
from pointsim._jit.kernels import Floats, Kernel
from pointsim._jit.user_functions import versions_of
from pointsim._limits import check, limit
from pointsim._registry import registry
from pointsim._registry.sampler import Sampler
from pointsim._run.shards import Shards, WholeRuns
from pointsim._spec import fields
from pointsim._spec.arguments import adjusted, whole
from pointsim._spec.instants import align_with_schedule
from pointsim._spec.process import Process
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


@dataclass(frozen=True)
class RunArguments:
    """The arguments that decide what is simulated, with nothing left to chance or to a default."""

    process: Process
    sampler: Sampler
    seed: int
    save_at: Floats
    checked: bool = False

    @property
    def origin(self) -> dict[str, Any]:
        """What a result says of where it came from."""
        kind = {"sampler": str(self.sampler), "exact": self.sampler.exact, "weighted": self.sampler.weighted}
        kind["versions"] = self.sampler.versions()
        return {"process": self.process, **kind, "seed": self.seed, "save_at": self.save_at}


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
) -> RunArguments:
    process = adjusted(
        load(process), until=until, start=start, parameters=parameters, initial=initial, max_events=max_events
    )
    process = _up_to_date(process)
    if process.until is None:
        raise InputError(f"{process.name} has no end time. Give `until`.")
    chosen = registry.choose(process) if isinstance(sampler, str) and sampler == "auto" else registry.resolve(sampler)
    if registry.refusal(chosen, process):
        raise registry.unsupported(chosen, process)
    seed = secrets.randbits(63) if seed is None else whole(seed, "seed", 0)
    if checked is None:
        checked = os.environ.get("POINTSIM_CHECKED", "").lower() not in ("", "0", "false", "no")
    times = _grid(process._time(save_at, "save_at"), process.start, process.until)
    return RunArguments(process, chosen, seed, times, bool(checked))


def _mode(sampler: Sampler, process: Process) -> Mode:
    try:
        scope = process._structure.scope.seeing("self")
        expressions = tuple(fields.expression(text, scope, sampler.name) for text in sampler.expressions())
    except ModelError as error:
        raise InputError(str(error)) from None
    return Mode(sampler.keeps_lifetimes, sampler.separate_lives, sampler.weighted, expressions)


class Job:
    """The work is `units`, which `shards` cuts the runs into."""

    def __init__(
        self, resolved: RunArguments, runs: int, first_run: int, logging: bool, keep: str, snapshots: bool
    ) -> None:
        check_keep(keep)
        self.resolved, self.sampler, self.runs, self.first_run = resolved, resolved.sampler, runs, first_run
        conversion = registry.prepared(self.sampler, resolved.process)
        assert not isinstance(conversion, str)
        process, self.labels = conversion
        self.plan = Plan(
            process, _mode(self.sampler, process), not self.sampler.by_individual, self.sampler.relative_clock
        )
        self.tables, has_population = self.plan._tables, process._structure.population is not None
        if snapshots and not has_population:
            raise InputError(f"snapshots needs individuals, and {self.sampler} runs {process.name} as counts.")
        self.logging, self.snapshots = bool(logging), bool(snapshots)
        self.keep = keep if has_population and resolved.process._structure.population else "none"
        self.kernels = self.sampler.kernels()
        self.is_compiled = all(each is None or isinstance(each, Kernel) for each in self.kernels)
        self.columns = [*self.tables.columns, *(["log_weight"] if self.sampler.weighted else [])]
        self._kept: list[Any] = []
        self.initial_population = initial_state.initial_individuals(process, self.plan.origin, self._kept)
        size = int(self.initial_population.get("initial_individuals", 0))
        self.shards = (Shards if self.sampler.separate_lives else WholeRuns)(self.plan, size)
        self.units = runs * self.shards.count
        self.plan.room = 2 * math.ceil(size / self.shards.initial_count) + 16 if has_population else 0
        self.summary_width = len(SUMMARY) + len(TABLES) + len(self.sampler.counters) + 1
        self._check_size()
        warn_if_unstable(resolved.process, stacklevel=5)

    def _check_size(self) -> None:
        saves, traits = len(self.resolved.save_at), len(self.tables.dynamics.traits)
        numbers = self.units * (saves * len(self.columns) + self.summary_width)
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
        foreseen = cap > most and not self.tables.layout.triggers and self.shards.in_order
        foresight = most // (256 if self.is_compiled else 16384) if foreseen else _NEVER
        return {"max_events": cap, "event_limit": most, "foresight": foresight}

    def _rounded_like(self, span: float) -> float:
        """The size of the numbers, beside the clock, whose rounding blurs the time at which something happens."""
        max_age = self.tables.fields.get("max_age", math.inf)
        return max(abs(self.plan.origin), max_age if max_age < math.inf else 0.0, min(span, _FINEST) or _FINEST)

    def shared(self) -> dict[str, Any]:
        """The fields that every thread's model has in common, among them the arrays that the results go to."""
        process, origin = self.plan.process, self.plan.origin
        assert process.until is not None
        start, until, times = process.start - origin, process.until - origin, self.resolved.save_at - origin
        self.states = self.shards.new_states((self.units, len(times), len(self.columns)))
        self.summary = np.empty((self.units, self.summary_width))
        self.cancel = np.zeros(16, np.int64)[8:]
        schedule = initial_state.schedule(self.tables, process.start, process.until, origin)
        times = align_with_schedule(times, schedule["schedule"], origin) if len(schedule["schedule"]) > 1 else times
        return {
            **self.tables.fields,
            **self._graph(),
            **self._limits(),
            **self.initial_population,
            **schedule,
            **initial_state.history(self.tables, process, origin),
            "start": start,
            "until": until,
            "origin": origin,
            "rounded_like": self._rounded_like(until - start),
            "tolerance": 100 * process._solver.atol if self.tables.dynamics.integrated else 1e-13,
            "key": np.random.SeedSequence(self.resolved.seed).generate_state(4, np.uint64),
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
