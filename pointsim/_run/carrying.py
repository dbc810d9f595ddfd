"""Between a `CarriedState`, which goes by names, and the rows of numbers that the engine writes and reads."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pointsim._codegen.plan import Plan
from pointsim._engine.carrying import CELLS, HELD, INDIVIDUALS, PAST, PENDING, PERSON, RUN, SLIDING
from pointsim._errors import InputError
from pointsim._jit.kernels import Floats, Ints
from pointsim._results.carried_state import CarriedState
from pointsim._run.shards import WholeRuns

_TIMES = ("birth", "entry", "joined", "time", "end_time")


class Carrier:
    def __init__(self, plan: Plan) -> None:
        self.origin, self.layout, self.module = plan.origin, plan._layout, plan._tables.program.module
        dynamics, self.initial = self.layout.dynamics, plan._tables.initial
        self.events = [action.name for action in dynamics.actions]
        self.triggers = {
            action.name if action.event else "#stop": int(size)
            for action, size in zip(dynamics.actions, np.diff(self.layout.first), strict=True)
            if action.when is not None
        }
        self.person = [*PERSON, *(f"trait {name}" for name in dynamics.traits)]
        self.person += [f"held {each.name}" for each in dynamics.timers]
        self.marks = [f"mark {name}" for name in self.module.marks]
        self.past = ["memory", "member", "time", "scale", *self.marks[: self.module.kernel_marks]]

    def read(
        self,
        written: tuple[Floats, Floats, Ints],
        runs: Mapping[str, Any],
        shards: WholeRuns,
        newcomers: Ints,
        **facts: Any,
    ) -> CarriedState:
        """`written` holds the part, the value and the unit of each number."""
        parts, values, units = written
        layout, count = self.layout, len(runs["run"])

        def rows(part: int, names: list[str]) -> dict[str, Any]:
            table = values[parts == part].reshape(-1, len(names)).T.copy()
            return {
                "run": runs["run"][units[parts == part][:: len(names)] // shards.count],
                **dict(zip(names, table, strict=True)),
            }

        cells = values[parts == CELLS].reshape(count, shards.count, layout.size)
        cells = cells[:, 0] + (cells[:, 1:] - facts.pop("initial")[:, None]).sum(axis=1)
        held = np.split(values[parts == HELD].reshape(count, layout.triggers), np.cumsum([*self.triggers.values()]), 1)
        people, sizes = (
            rows(INDIVIDUALS, self.person),
            np.bincount(units[parts == INDIVIDUALS], minlength=len(newcomers)),
        )
        for name in ("id", "parent"):
            people[name] = people[name].astype(np.int64)
            shards.renumber(people[name], sizes // len(self.person), newcomers)
        pending = rows(
            PENDING, ["time", "order", "member", *self.marks, *["slot", "id"] * bool(layout.dynamics.population)]
        )
        order = np.lexsort((pending.pop("order"), pending["time"], pending["run"]))
        pending = {name: column[order] for name, column in pending.items() if name != "slot"}
        pending["event"] = layout.action_of[pending["member"].astype(np.int64)]
        pending["member"] = pending["member"] - layout.first[pending["event"]]
        past = rows(PAST, self.past)
        order = np.lexsort((past["time"], past["run"]))
        return CarriedState(
            origin=self.origin,
            names={"events": self.events, "memories": list(layout.dynamics.histories)},
            runs={**runs, "layer": layers} if len(layers := values[parts == SLIDING]) else runs,
            cells={name: cells[:, layout.span(name)].reshape(count, *shape) for name, shape in layout.shapes.items()},
            held=dict(zip(self.triggers, held, strict=False)),
            individuals=people,
            pending=pending,
            past={name: column[order] for name, column in past.items()},
            **facts,
        )

    def _check(self, state: CarriedState) -> None:
        had = {name: each.shape[1:] for name, each in (*state.cells.items(), *state.held.items())}
        needs = {**self.layout.shapes, **{name: (size,) for name, size in self.triggers.items()}}
        missing = {*self.person} - state.individuals.keys() | had.keys() ^ needs.keys()
        if missing or state.names["memories"] != list(self.layout.dynamics.histories):
            raise InputError(
                "This sampler holds the state in another form. Resume with the sampler that made the runs."
            )
        for name in (name for name in needs if needs[name] != had[name]):
            shown = name.strip("#").partition("#")[0]
            raise InputError(f"The new parameters change the size of {shown}, so the runs cannot go on with them.")
        for name in (name for name, each in self.layout.dynamics.cells.items() if each.is_count):
            for value in state.cells[name][state.cells[name] % 1 > 0][:1]:
                raise InputError(
                    f"The count {name} is {value:.10g} at the cut, and this sampler needs whole counts. Resume with "
                    "one that takes counts as real amounts, such as the one that made the runs."
                )

    def _members(self, state: CarriedState) -> Floats:
        events = np.array(
            [self.events.index(name) if name in self.events else -1 for name in state.names["events"]], int
        )
        event, member = events[state.pending["event"]], state.pending["member"]
        if ((event < 0) | (member >= np.diff(self.layout.first)[event])).any():
            raise InputError("A delayed event is pending for a member that the new parameters leave out.")
        return self.layout.first[event] + member

    def fields(self, state: CarriedState) -> dict[str, Any]:
        """What a model needs to go on from a state."""
        self._check(state)
        layout, numbers, shift = self.layout, state.runs["run"], state.origin - self.origin

        def table(columns: Mapping[str, Any], names: Any) -> Floats:
            return np.stack([columns[name] + shift * (name in _TIMES) for name in names], axis=1, dtype=np.float64)

        cells = np.tile(self.initial[: layout.size], (len(numbers), 1))
        for name, values in state.cells.items():
            if name not in layout.dynamics.census:  # the individuals count themselves as they join
                cells[:, layout.span(name)] = values.reshape(len(numbers), math.prod(layout.shapes[name]))
        starts = np.zeros((len(numbers) + 1, 5), np.int64)
        for part, rows in (INDIVIDUALS, state.individuals), (PENDING, state.pending), (PAST, state.past):
            starts[:, part] = np.searchsorted(rows["run"], np.append(numbers, numbers[-1] + 1))
        pending = {**state.pending, "member": self._members(state), "slot": self._slots(state, starts[:, INDIVIDUALS])}
        return {
            "carried_runs": table({"layer": np.zeros(len(numbers)), **state.runs}, RUN),
            "carried_cells": cells,
            "carried_held": np.hstack([np.zeros((len(numbers), 0)), *(state.held[name] for name in self.triggers)]),
            "carried_starts": starts,
            "carried_individuals": table(state.individuals, self.person),
            "carried_pending": table(pending, ["time", "member", "slot", *self.marks]),
            "carried_past": table(state.past, self.past),
            "observed_size": 0,
        }

    @staticmethod
    def _slots(state: CarriedState, starts: Ints) -> Any:
        """Of each pending event, its individual's place among those of its run, or -1."""
        pending, people = state.pending, state.individuals
        if "id" not in pending or not len(people["id"]):
            return np.full(len(pending["run"]), -1)
        order = np.argsort(keys := people["run"] + 1j * people["id"])
        found = order[np.searchsorted(keys[order], pending["run"] + 1j * pending["id"]).clip(max=len(keys) - 1)]
        return np.where(pending["id"] < 0, -1, found - starts[pending["run"] - state.runs["run"][0]])
