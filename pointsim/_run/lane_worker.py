"""`LaneWorker`: a worker that steps several runs at once, and the choice of when to use one."""

import math
import os
from typing import Any

import numpy as np

from pointsim._codegen.lanes import LaneProgram, lane_program
from pointsim._engine.lane_driver import drive_lanes
from pointsim._errors import InputError
from pointsim._jit.kernels import Struct
from pointsim._jit.structs import address, zeros
from pointsim._jit.vectors import lane_zeros
from pointsim._run.job import Job
from pointsim._run.worker import Worker, idle

WIDTH = 16
_WIDTHS = ("1", "2", "4", "8", "16")
_FEWEST = 1 / 4  # the share of the lanes that must be busy, for a step in all to be quicker than one in each
_MOST_HANDOVERS = 1 / 2  # and the share that may go to scalar code in a step
_OWN = ("x", "stream", "counters", "held", "marks", "leeways", "efforts")  # the arrays that a run writes to
_READ = ("channels", "triggers", "cancel", "p", "doubtful", "factors", "offsets", "locals", "locals_at")
_CHANGES = ("dense_changes", "change_starts", "change_cells", "change_amounts")


def lane_width() -> int:
    width = os.environ.get("POINTSIM_LANES") or str(WIDTH)
    if width not in _WIDTHS:
        raise InputError(f"POINTSIM_LANES must be one of {', '.join(_WIDTHS)}, not {width!r}.")
    return int(width)


def lanes_for(job: Job) -> LaneProgram | None:
    """The code to run a job in lanes with, if it has the runs to fill them and keeps no events."""
    is_wanted = job.sampler.in_lanes and job.is_compiled and not (job.logging or job.resolved.checked)
    if not (is_wanted and 1 < lane_width() <= job.units):
        return None
    found = lane_program(job.tables.program, job.plan.channels, job.plan.cells)
    assert job.own_values is not None
    varied = job.own_values["own_places"][: job.own_values["own_parameters"]]
    pool = job.tables.program.module.pool
    return found if found and found.shared_parameters.isdisjoint(pool[place] for place in varied) else None


def chunk_size(units: int, threads: int) -> int:
    """Lanes fall idle at the end of each chunk, so chunks are few unless they can be long."""
    width = lane_width()
    size = math.ceil(units / threads / min(max(units // (64 * width * threads), 1), 16))
    return size if size < width else width * math.ceil(size / width)


def _in_each_lane(values: Any, width: int) -> Any:
    array = lane_zeros(len(values), width)
    array[:] = values[:, None]
    return array


class LaneWorker(Worker):
    def __init__(self, job: Job, shared: dict[str, Any], program: LaneProgram) -> None:
        super().__init__(job, shared)
        width, first, tables = lane_width(), self.model, job.tables
        own = [name for name in (*_OWN, *self.own_values) if name in vars(first)]
        for _ in range(width - 1):
            self.records.append(first._replaced(**{name: _copy(getattr(first, name)) for name in own}))
        self._lanes = Struct(
            program.code,
            **{name: lane_zeros(width) for name in ("t", "next", "last_event", "proposed")},
            **{name: lane_zeros(width, dtype=np.int64) for name in ("events", "proposals", "milestone", "channel")},
            **dict.fromkeys(("busy", "busy_count", "paused", "arrived", "serving", "handovers"), 0),
            **dict.fromkeys(("unit", "last_unit", "doubt", "doubt_member"), 0),
            **dict.fromkeys(("doubt_first", "doubt_second"), 0.0),
            failed=False,
            width=width,
            fewest=math.ceil(_FEWEST * width),
            most_handovers=_MOST_HANDOVERS * width,
            record=first,
            records=np.array([address(each) for each in self.records]),
            x=lane_zeros(len(first.x), width),
            stream=lane_zeros(4, width, dtype=np.uint64),
            held=zeros(first.triggers, np.int64),
            scalar_sums=zeros(first.channels + 1),
            own_p=_in_each_lane(first.p, width),
            own_coefficients=_in_each_lane(first.coefficients, width),
            action_of=tables.layout.action_of,
            is_fixed=job.plan.is_fixed,
            **{name: shared[name] for name in (*_READ, *_CHANGES, *tables.program.module.fields)},
        )
        work = Struct(**{name: _in_each_lane(each, width) for name, each in vars(self.work).items()})
        self._arguments = (self._lanes, work, self.work, idle, job.kernels[2])

    @property
    def model(self) -> Struct:
        """The record that scalar code is at work on, or was last."""
        return self.records[self._lanes.serving if len(self.records) > 1 else 0]

    def compile(self) -> None:
        drive_lanes.native(*self._arguments)

    def _drive(self, first: int, stop: int, between_steps: Any) -> None:
        self._lanes.unit, self._lanes.last_unit = first, stop
        drive_lanes(*self._arguments)

    def units_done(self) -> float:
        lanes, model = self._lanes, self.model
        if not lanes.busy:
            return super().units_done()
        times = [max(t, self.records[lane].t) for lane, t in enumerate(lanes.t.tolist()) if lanes.busy >> lane & 1]
        return lanes.unit - self._first - sum(model.until - t for t in times) / (model.until - model.start or 1.0)


def _copy(array: Any) -> Any:
    copied = zeros(len(array), array.dtype)
    copied[:] = array
    return copied
