"""`CarriedState`: all that the futures of some runs depend on, by the names of the model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

Columns = Mapping[str, Any]
_BY_RUN, _BY_ROW = ("runs", "cells", "held"), ("individuals", "pending", "past")


@dataclass(frozen=True)
class CarriedState:
    """Times count from `origin`. A table of rows is in order of its column "run", which holds the runs' numbers."""

    start: float  # of the first part of the runs. Schedules count from it
    origin: float
    parts: int  # how many the runs have had so far. Each draws from streams of its own
    names: Mapping[str, list[str]]  # of the "events" and the "memories" that the rows refer to by position
    runs: Columns  # run, end_time, stop_reason, events, next_id, log_weight and, if a flow has switches, layer
    cells: Columns  # of each count, variable, set parameter and term of a memory: runs by its shape
    held: Columns  # of each trigger: runs by members
    individuals: Columns  # birth, id, parent, entry, joined, "trait x" and "held e"
    pending: Columns  # time, event, member, id and "mark z", in the order in which they are to fire
    past: Columns  # memory, member, time, scale and "mark z", in order of time

    def taken(self, first_run: int, runs: int) -> "CarriedState":
        def rows(table: Columns, by: Columns) -> Columns:
            first, stop = np.searchsorted(by["run"], [first_run, first_run + runs])
            return {name: column[first:stop] for name, column in table.items()}

        parts: Any = {name: rows(getattr(self, name), self.runs) for name in _BY_RUN}
        parts |= {name: rows(table := getattr(self, name), table) for name in _BY_ROW}
        return replace(self, **parts)

    @classmethod
    def joined(cls, states: Sequence["CarriedState"]) -> "CarriedState":
        """Of consecutive runs."""
        parts: Any = {
            name: {
                key: np.concatenate([getattr(each, name)[key] for each in states]) for key in getattr(states[0], name)
            }
            for name in (*_BY_RUN, *_BY_ROW)
        }
        return replace(states[0], **parts)

    def to_dict(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}
