"""`Worker`: one thread's model and workspace, and the room that they ask for as they run."""

import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pointsim._engine.driver import AFTER_EVENT, DONE, RESUME, START, SUMMARY, TABLES, drive, handle_due_events
from pointsim._engine.explosions import explodes
from pointsim._engine.recording import LOG_COLUMNS
from pointsim._engine.state import faults, tables
from pointsim._engine.state.brackets import new_brackets
from pointsim._engine.state.leeway import FIRST_TRIGGER
from pointsim._engine.state.population import RECORD_COLUMNS
from pointsim._errors import InputError
from pointsim._jit.kernels import Floats, Struct, kernel
from pointsim._jit.structs import zeros
from pointsim._limits import check
from pointsim._numerics.ode.solver import new_solver
from pointsim._numerics.queue import grown_queue, new_queue
from pointsim._run.job import Job
from pointsim._run.messages import error_of

_HOST = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)
_UNUSED = tables.Table(0, 1)
_TIMES = {
    "log": 1,
    "draws": 0,
    "records": 3,
    "changes": 1,
    "snapshots": 1,
    "carried": 0,
}  # leading columns; a snapshot has a birth too
_SLOT_LISTS = ("living", "free", "born", "gone", "changed")

# What a model keeps as it runs. The busiest fields come first, to share a cache line.
_RUNNING: dict[str, Any] = {
    "t": 0.0,
    "next": 0.0,
    "paused": False,
    "events": 0,
    "proposals": 0,
    "evaluations": 0,  # of one rate or one bound, over all the runs of this worker
    "milestone": 0,
    "last_event": 0.0,
    **dict.fromkeys(("alive", "used", "room", "free_count", "born_count", "gone_count", "changed_count"), 0),
    **dict.fromkeys(("next_id", "initial_shift", "newcomer_shift", "tallied_alive", "forgotten"), 0),
    **dict.fromkeys(("unit", "last_unit", "shard", "saved", "next_scheduled", "reason"), 0),
    **dict.fromkeys(("extra_work", "doubling", "quickening", "fault", "fault_member", "skips"), 0),
    **dict.fromkeys(("doubled_at", "doubling_took", "fault_time", "fault_first", "fault_second", "skipped_to"), 0.0),
    **dict.fromkeys(
        ("horizon", "barrier", "due", "scanned_until", "smooth_until", "log_weight", "log_weight_slope"), 0.0
    ),
    "stretch": 0,
    "stretch_left": 0,
    **dict.fromkeys(("doubt", "doubt_member", "rest", "cuts"), 0),
    **dict.fromkeys(("doubt_first", "doubt_second", "leeway", "layer", "cut_at"), 0.0),
    **dict.fromkeys(("changing", "restart", "put_off", "explodes", "coarse"), False),
    **dict.fromkeys(("looks_ahead", "step_doubted", "box_doubted"), False),
    "entries_from": 0.0,
    "entries_until": 0.0,
    "between_runs": True,
    "interrupted": False,
    "drained": False,
    **dict.fromkeys(("row", "survivors", "core_event", "last_delayed", "newcomer", "firings_left"), 0),
    **dict.fromkeys(("pending_size", "pending_near", "pending_room", "pending_most", "posted"), 0),
    **dict.fromkeys(("sorted_first", "sorted_stop"), 0),
    **dict.fromkeys(("delayed", "pending_cutoff", "fired_at"), 0.0),
    "has_acted": False,
}

# Fields that only some models have. Each still has its one place, so that models can share compiled pieces.
_PLACES = dict.fromkeys(
    (
        *(
            "stamps",
            "windows",
            "marks",
            "tallied",
            "supports",
            "individuals",
            "low",
            "high",
            "held",
            "latest",
            "solver",
        ),
        *(
            "dues",
            *_SLOT_LISTS,
            "max_age",
            "oldest",
            "step",
            "picks",
            "needs",
            "categories",
            "has_births",
            "plans",
            "plan_count",
        ),
        *("initial_individuals", "recipe_starts", "has_population_table", "population_table"),
        *("promised", "leeways", "efforts", "brackets"),
        *("observed", "observed_size", "history_first", "history_memories", "is_marked", "summary_at", "past_counts"),
        *("pending", "past_marks", "carried_runs", "carried_cells", "carried_held", "carried_starts"),
        *("carried_individuals", "carried_pending", "carried_past"),
    ),
    0,
)


class Chunk(NamedTuple):
    """The rows that consecutive units added to each table."""

    first: int
    stop: int
    tables: dict[str, list[Floats]]


@kernel
def idle(model: Struct, work: Struct) -> None:
    pass


class Worker:
    def __init__(self, job: Job, shared: dict[str, Any]) -> None:
        self.job, self.error = job, None  # type: Job, BaseException | None
        module, layout = job.tables.program.module, job.tables.layout
        traits = len(module.columns)
        widths: tuple[int, ...] = (
            len(LOG_COLUMNS) + len(module.marks),
            2,
            len(RECORD_COLUMNS) + traits,
            6,
            3 + traits,
            2,
        )
        widths += (3 + module.kernel_marks, 1)
        used = (
            job.logging,
            job.logging,
            job.keep != "none",
            job.keep == "all",
            job.snapshots,
            job.resolved.resumable,
            job.tables.dynamics.histories,
            module.has_power_laws,
        )
        self.tables = [tables.Table(number, width) if used[number] else _UNUSED for number, width in enumerate(widths)]
        self._first = 0
        self._doubled: dict[int, tuple[int, Floats]] = {}  # by unit: its work at the last doubling, and its state
        self._host: Any = _HOST(self._grow)
        fields: dict[str, Any] = dict(
            x=zeros(layout.size + 1),
            stream=zeros(4, np.uint64),
            counters=zeros(len(job.sampler.counters), np.int64),
            host=ctypes.c_void_p.from_buffer_copy(self._host).value,
            **{name: table.struct for name, table in zip((*TABLES, "past", "summaries"), self.tables, strict=True)},
            **self._features(shared),
            **shared,
        )
        self.own_values = ("p", "coefficients", "initial") if shared["own_width"] else ()
        fields |= {name: shared[name].copy() for name in self.own_values}
        self.records = [Struct(job.tables.program.code, **{**_RUNNING, **_PLACES, **fields})]
        self.model.room = job.plan.room
        self.work = job.sampler.workspace(job.plan)
        if job.is_compiled:
            self.work = Struct() if self.work is None else self.work
            if not isinstance(self.work, Struct):
                raise InputError(f"The steps of {job.sampler} are kernels, so its workspace must be a Struct.")
            self._arguments: tuple[Any, ...] = (self.model, self.work, *(each or idle for each in job.kernels))

    @property
    def model(self) -> Struct:
        return self.records[0]

    def _features(self, shared: dict[str, Any]) -> dict[str, Any]:
        """The arrays that only some models need."""
        job, layout, dynamics = self.job, self.job.tables.layout, self.job.tables.dynamics
        module, flags, solver = job.tables.program.module, job.tables.program.code.flags, job.plan.process._solver
        fields: dict[str, Any] = {}
        box = module.width if dynamics.population else layout.size + 1 if dynamics.fluxes else 0
        for name, size, needed in (
            ("stamps", layout.size + 1, flags["FLOWS"]),
            ("windows", layout.channels + 1, flags["VARYING"]),
            ("promised", 2 * layout.channels, flags["USER_WINDOWS"]),
            ("marks", len(module.marks), True),
            ("past_marks", module.kernel_marks, module.kernel_marks),
            ("pending", 0, dynamics.delayed),
            ("tallied", shared["shown"], flags["SEPARATE"]),
            ("supports", len(dynamics.histories), dynamics.histories),
            ("individuals", job.plan.room * module.width, dynamics.population),
            ("low", box, box),
            ("high", box, box),
        ):
            fields |= {name: zeros(size)} if needed else {}
        if flags["VARYING"] or flags["FLOWS"] or flags["TRIGGERS"] or flags["TIMERS"]:
            places = FIRST_TRIGGER + layout.triggers + flags["TIMERS"]
            fields |= {"leeways": zeros(places), "efforts": zeros(places, np.int64)}
        if flags["TRIGGERS"]:
            fields["held"] = zeros(layout.triggers, np.bool_)
        if dynamics.histories:
            heads = ("latest", "summary_at", "past_counts") if module.has_power_laws else ("latest",)
            fields |= {name: zeros(shared["history_first"][-1] + 1, np.int64) for name in heads}
        if dynamics.integrated:
            size = layout.size - layout.first_integrated
            fields["solver"] = new_solver(size, *solver, job.tables.jacobian_groups)
            fields |= {"brackets": new_brackets(size)} if flags["BRACKETS"] else {}
        if dynamics.population:
            fields |= {name: zeros(job.plan.room, np.int64) for name in _SLOT_LISTS}
        if flags["DUES"]:
            fields["dues"] = new_queue(job.plan.room)
        return fields

    def compile(self) -> None:
        if self.job.is_compiled:
            drive.native(*self._arguments)
        else:
            handle_due_events.native(self.model)

    def _grow(self, what: float) -> float:
        try:
            if what == tables.INDIVIDUALS:
                self._grow_population()
            elif what == tables.FORESIGHT:
                self._foresee()
            elif what == tables.PENDING:
                self._grow_pending()
            elif what == tables.WORKSPACE:
                self.job.sampler.grow(self.work, self.model.room)
            else:
                self._grow_table(int(what))
        except BaseException as error:
            self.error = error
            return 0.0
        return 1.0

    def _foresee(self) -> None:
        """Compare the state with that of the last doubling of the events."""
        model = self.model
        now, ahead = np.zeros((2, model.cells + 1))
        doubling, before = self._doubled.get(model.unit, (0, now))
        follows = model.doubling < 3 * doubling
        model.explodes = explodes(model, before if follows else now, now, ahead, not follows)
        self._doubled[model.unit] = model.doubling, now

    def _grow_population(self) -> None:
        model, room = self.model, self.model.room
        check("population", room, f"At t = {model.t:g}, {room:,} individuals are alive")
        for name in ("individuals", *_SLOT_LISTS):
            old = getattr(model, name)
            setattr(model, name, new := zeros(2 * len(old), old.dtype))
            new[: len(old)] = old
        if self.job.tables.program.code.flags["DUES"]:
            model.dues = grown_queue(model.dues, 2 * room)
        self.job.sampler.grow(self.work, 2 * room)
        model.room = 2 * room

    def _grow_pending(self) -> None:
        model, width = self.model, self.job.tables.program.module.pending_width
        count = model.pending_size + model.sorted_stop - model.sorted_first
        check("population", count, f"At t = {model.t:g}, {count:,} delayed events are pending")
        model.pending_room, old = 2 * model.pending_room + 256, model.pending
        model.pending = zeros(2 * model.pending_room * width)
        model.pending[: len(old)] = old

    def _grow_table(self, number: int) -> None:
        job, model, table = self.job, self.model, self.tables[number]
        size, expected = table.struct.size, 0.0
        if number == tables.RECORDS and job.keep == "all" and not job.carried:
            lived = model.next_id + int(job.summary[max(self._first, model.unit - model.shard) : model.unit, -1].sum())
            advice = 'keep_population="living" would drop the dead'
            check("population", lived, f"By t = {model.t:g}, {lived:,} individuals have lived ({advice})")
            expected = 1.05 * job.shards.lives / job.shards.count * (model.last_unit - model.unit)
        room = int(max(size + expected, 8 * size if size < 2**17 else 2 * size, 1024))
        job.bytes += 8 * len(table.columns) * (size - table.counted)
        table.counted = size
        name = (*TABLES, "past events", "summaries of the past")[number]
        check("output_size", job.bytes, f"By t = {model.t:g}, the result takes {job.bytes / 1e9:.3g} GB ({name})")
        table.resize(room)

    def run(self, first: int, stop: int, between_steps: Callable[[], None]) -> Chunk:
        self._first = first
        self._drive(first, stop, between_steps)
        model = self.model
        if model.fault and model.fault != faults.CANCELLED:
            raise self.error or error_of(self.job, model)
        taken = {name: table.take() for name, table in zip(TABLES, self.tables, strict=False)}
        if origin := self.job.plan.origin:
            self.job.ends[first:stop] = self.job.summary[first:stop, 0]
            self.job.summary[first:stop, [SUMMARY.index("end_time"), SUMMARY.index("last_event")]] += origin
            for name, columns in taken.items():
                for column in columns[: _TIMES[name]] + columns[2:3] * (name == "snapshots"):
                    column += origin
        return Chunk(first, stop, taken)

    def _drive(self, first: int, stop: int, between_steps: Callable[[], None]) -> None:
        self.model.unit, self.model.last_unit = first, stop
        if self.job.is_compiled:
            drive(*self._arguments)
        else:
            self._drive_in_python(between_steps)

    def units_done(self) -> float:
        """Of the chunk that it is running, for another thread to ask."""
        model = self.model
        share = (model.t - model.start) / (model.until - model.start or 1.0)
        return model.unit - self._first + (share if self.job.shards.in_order and not model.between_runs else 0.0)

    def _drive_in_python(self, between_steps: Callable[[], None]) -> None:
        model, work, turn = self.model, self.work, handle_due_events.bound(self.model)
        start, resume, step, after_core_event = self.job.kernels
        while (todo := turn()) != DONE:
            begin = {START: start, RESUME: resume, AFTER_EVENT: after_core_event}.get(todo)
            if begin is not None:
                begin(model, work)
            while not model.paused:
                step(model, work)
                between_steps()

    def close(self) -> None:
        """Break the cycle through the callback, so that the memory is freed at once."""
        self._host = None
