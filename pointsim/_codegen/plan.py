"""`Plan`: a process with its code and its tables, ready for any number of threads to run."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from pointsim._analysis.conversions.origin import counted_from_start, from_origin, origin_of
from pointsim._analysis.dependencies import Dependencies, jacobian_pattern
from pointsim._analysis.dynamics import MEMBER, Action
from pointsim._analysis.forms import conjuncts, is_static
from pointsim._analysis.layout import FIRST_CELL, ONE_CELL, TRAP_CELL, Layout, Sparse, joined
from pointsim._analysis.reactions import Reactions
from pointsim._codegen.module import FUNCTION
from pointsim._codegen.program import Mode, Program, program
from pointsim._errors import ModelError
from pointsim._jit.kernels import Floats, Ints
from pointsim._numerics.ode.jacobian import column_groups
from pointsim._spec.process import Process
from pointsim._spec.static import Rows
from pointsim._spec.tree import TIME, ZERO, Number, Op, Ref, rewrite
from pointsim._spec.values import Values


class Tables:
    """What follows from a program and one set of values. It is kept with the values, and no run writes to it."""

    def __init__(self, found: Program, values: Values) -> None:
        self.program, self.values, self.dynamics = found, values, found.module.dynamics
        self.layout = Layout(self.dynamics, values)
        self.reactions = Reactions(self.layout)
        self._dependencies: dict[bool, Dependencies] = {}
        self._generated: dict[str, Any] = {}
        self._derived: dict[Any, Any] = {}

    def dependencies(self, summed: bool) -> Dependencies:
        dynamics = self.dynamics
        fixed = dynamics.is_scalar and not dynamics.histories
        kept = dynamics.structure.derived.setdefault((Dependencies, dynamics), {}) if fixed else self._dependencies
        if summed not in kept:
            kept[summed] = Dependencies(self.layout, summed)
        return kept[summed]

    def jacobian_groups(self) -> dict[str, Ints]:
        """The `column_groups` of the integrated flows."""
        is_fixed = self.dynamics.is_scalar and not self.dynamics.fluxes
        kept, key = self.dynamics.structure.derived if is_fixed else self._derived, (column_groups, self.dynamics)
        if key not in kept:
            kept[key] = column_groups(jacobian_pattern(self.layout, self.reactions.changes))
        return kept[key]

    def by_member(self, of_action: list[Any], dtype: type) -> np.ndarray:
        return np.array(of_action, dtype)[self.layout.action_of]

    def _locals(self) -> tuple[Floats, Ints]:
        layout, blocks = self.layout, []
        for action in self.dynamics.actions:
            if action.locals:
                rows = layout.rows(action)
                blocks.append(np.stack([rows.locals[name] for name in (MEMBER.name, *action.locals)], axis=1).ravel())
        widths = self.by_member(
            [len(each.locals) + 1 if each.locals else 0 for each in self.dynamics.actions], np.int64
        )
        return joined(blocks, np.float64), np.cumsum(widths) - widths

    def _changes(self) -> dict[str, Any]:
        """A change that strays outside an array takes the trap cell below zero, which is then reported."""
        changes, size = self.reactions.changes, self.layout.channels
        if len(strays := np.flatnonzero(self.reactions.strays)):
            rows, cells = joined([changes.rows, strays]), joined([changes.columns, 0 * strays + TRAP_CELL])
            changes = Sparse.of(size, rows, cells, np.append(changes.values, -np.ones(len(strays))))
        columns = self.program.shapes.dense
        dense = np.zeros((size if columns else 0, len(columns)))
        if columns:
            dense[changes.rows, np.searchsorted(columns, changes.columns)] = changes.values
        return {
            "change_starts": changes.starts,
            "change_cells": changes.columns.astype(np.int32),
            "change_amounts": changes.values,
            "dense_changes": dense,
        }

    def _needs(self, action: Action) -> list[int]:
        """The census counts of the categories without which a rate is zero, for `self` and for `other`."""
        census, needs = self.dynamics.population and self.dynamics.population.census, [ONE_CELL, ONE_CELL]
        if isinstance(action.rate, Op) and action.rate.name == "if" and action.rate.args[2] == ZERO:
            for test in conjuncts(action.rate.args[0]):
                match test:
                    case Op("eq", (Ref("self" | "other" as who, name), Number(category))) if name == census:
                        if category in range(len(self.dynamics.census)):
                            needs[who == "other"] = FIRST_CELL + int(category)
        return needs

    def _triggers(self) -> dict[str, Any]:
        actions, layout = self.dynamics.actions, self.layout
        triggers = slice(layout.channels, layout.channels + layout.triggers + len(self.dynamics.timers))
        watched = [self.dynamics.varies(action.when or action.own_when or ZERO) for action in actions]
        return {
            "triggers": layout.triggers,
            "at_start": self.by_member([not each.event or each.event.at_start for each in actions], np.bool_)[triggers],
            "watched": self.by_member(watched, np.bool_)[triggers],
            "stop_member": layout.channels + layout.triggers - 1 if self.dynamics.structure.stop is not None else -1,
        }

    def _population(self) -> dict[str, Any]:
        dynamics, population, values = self.dynamics, self.dynamics.population, self.values
        if population is None:
            return {}
        max_age, step = (
            values.number(getattr(population, key), f"population.{key}", math.inf) for key in ("max_age", "step")
        )
        if not (max_age > 0 and step > 0):
            raise ModelError("population: max_age and step must be positive.")
        kinds = [action.event and not action.order and action.event.kind for action in dynamics.actions]
        return {
            "max_age": max_age,
            "oldest": math.nextafter(max_age, 0.0),  # of the living
            "step": step,
            "picks": self.by_member([bool(kind) and kind != "entry" for kind in kinds], np.bool_),
            "needs": self.by_member([self._needs(action) for action in dynamics.actions], np.int64),
            "categories": len(dynamics.census),
            "has_births": dynamics.has_births,
            "plans": np.array(list(self.program.module.plans.values()), np.int64),
            "plan_count": len(self.program.module.plans),
        }

    @cached_property
    def initial(self) -> Floats:
        initial = np.zeros(self.layout.size + 1)  # one more, to read after a fault in an empty array
        initial[ONE_CELL] = 1.0
        for name, value in self.values.initial.items():
            initial[self.layout.span(name)] = value.ravel()
        for name in self.dynamics.structure.set_parameters:
            initial[self.layout.places[name]] = self.values.parameters[name]
        return initial

    @cached_property
    def columns(self) -> list[str]:
        """The names of what is saved, bar the weight."""
        return [*self.values.state_columns, *(["alive"] if self.dynamics.population else [])]

    @cached_property
    def fields(self) -> dict[str, Any]:
        """The fields of the model's record that depend on the values alone."""
        layout, module, shapes, reactions = self.layout, self.program.module, self.program.shapes, self.reactions
        is_count = layout.is_count.copy()
        is_count[TRAP_CELL] = True
        spans = [layout.span(name) for name in self.values.initial]
        shown = joined([np.arange(span.start, span.stop) for span in spans])
        pool = [self.values.parameters[each] if isinstance(each, str) else each for each in module.pool]
        holes = np.array([len(each) for each in shapes.holes], np.int64)
        member_locals, locals_at = self._locals()
        return {
            "channels": layout.channels,
            "cells": layout.size,
            "first_flowing": layout.first_flowing,
            "first_coupled": layout.first_coupled,
            "first_integrated": layout.first_integrated,
            "is_count": is_count,
            "is_amount": layout.where(lambda cell: cell.is_amount),
            "shown": len(shown),
            "shown_cells": shown,
            "p": np.array(pool, np.float64),
            "cases": self.by_member(shapes.cases, np.int32),
            "features": self.by_member(self.program.features, np.int32),
            "holes": np.array([place for each in shapes.holes for place in each], np.int64),
            "holes_at": (np.cumsum(holes) - holes)[layout.action_of],
            "locals": member_locals,
            "locals_at": locals_at,
            "coefficients": reactions.coefficients,
            "doubtful": bool((reactions.coefficients < 0).any()),
            "factors": reactions.cells,
            "offsets": reactions.offsets,
            **self._changes(),
            **self._triggers(),
            **self._population(),
        }

    def generated_fields(self) -> dict[str, Any]:
        """The fields that only the generated kernels read. A user's function is looked at afresh for each call."""
        for name, getter in self.program.module.fields.items():
            if name not in self._generated or name.startswith(FUNCTION):
                self._generated[name] = getter(self.layout)
        return self._generated


class Plan:
    """What a sampler may know before it runs. Cells index `model.x`; a `Sparse` has a row for each channel.

    Attributes:
        process: The process as `prepare` gave it.
        channels, cells: The number of channels, and of cells of the state.
        room: The number of slots for individuals, until `grow` is called.
        origin: The time from which `model.t` counts, under `relative_clock`.
    """

    def __init__(self, process: Process, mode: Mode, summed: bool, relative_clock: bool = False) -> None:
        self.origin = origin_of(process) if relative_clock else 0.0  # the time at which `model.t` is 0
        structure, values = counted_from_start(process) if self.origin else (process._structure, process._values)
        if self.origin:
            mode = mode._replace(expressions=tuple(rewrite(each, from_origin) for each in mode.expressions))
        kept = vars(values).setdefault("_tables", {})
        if mode not in kept:
            kept[mode] = Tables(program(structure, mode), values)
        self._tables: Tables = kept[mode]
        self._layout, self._summed = self._tables.layout, summed
        self.process = process  # as the sampler has prepared it
        self.channels = self._layout.channels
        self.cells = self._layout.size
        self.first_flowing, self.first_integrated = self._layout.first_flowing, self._layout.first_integrated
        self.room = 0  # the number of slots for individuals, at first

    @property
    def labels(self) -> list[str]:
        """The name of each channel."""
        return self._layout.labels[: self.channels]

    def channels_of(self, event: str) -> range:
        """The channels of a random event's members.

        Args:
            event: The event's name.
        """
        place = [action.name for action in self._tables.dynamics.random].index(event)
        return range(self._layout.first[place], self._layout.first[place + 1])

    def cell_name(self, cell: int) -> str:
        """The name of a cell, such as "X[3]".

        Args:
            cell: Its place in `model.x`.
        """
        return self._layout.cell_name(cell)

    @property
    def orders(self) -> Ints:
        """For each channel, 0 for a rate of the process, 1 for an individual's and 2 for a pair's."""
        return self._tables.by_member([each.order for each in self._tables.dynamics.actions], np.int64)[: self.channels]

    @property
    def is_count(self) -> np.ndarray:
        """For each cell, whether it is a count."""
        return self._layout.is_count

    @property
    def is_amount(self) -> np.ndarray:
        """For each cell, whether it is a count that a conversion has made real."""
        return self._layout.where(lambda cell: cell.is_amount)

    @property
    def reads(self) -> Sparse:
        """The cells that each channel's rate may read."""
        return self._tables.dependencies(self._summed).reads

    @property
    def writes(self) -> Sparse:
        """The cells that each channel's effect may write."""
        return self._tables.dependencies(self._summed).writes

    @property
    def all_writes(self) -> Sparse:
        """As `writes`, with further rows for what `model.core_event` may be."""
        return self._tables.dependencies(self._summed).all_writes

    @property
    def is_fixed(self) -> np.ndarray:
        """For each channel, whether its row of `changes` is all that it does."""
        return self._tables.reactions.is_fixed & ~self._tables.reactions.strays

    @property
    def is_monomial(self) -> np.ndarray:
        """For each channel, whether its rate is a constant times counts, as in mass action."""
        return self._tables.by_member([bool(each.factors) for each in self._tables.dynamics.actions], np.bool_)[
            : self.channels
        ]

    @property
    def changes(self) -> Sparse:
        """The net change to each cell, for the channels of fixed effect."""
        return self._tables.reactions.changes

    @property
    def reactants(self) -> Sparse:
        """How many of each count a channel's reaction needs."""
        return self._tables.reactions.reactants

    def _expected_entries(self) -> float:
        """A rough count of the events that belong to no individual, which must depend on the process alone."""
        process, total = self.process, 0.0
        times = Rows.of(9, {"#t": np.linspace(process.start, process.until or 0.0, 9) - self.origin})
        for action in self._tables.dynamics.random:
            rate = rewrite(action.rate or ZERO, lambda node: Ref("local", "#t") if node == TIME else node)
            if not action.order and is_static(rate, {"#t"}):
                total += float(np.nan_to_num(self._layout.numbers(rate, times), posinf=0.0).clip(0).mean())
        return total * ((process.until or 0.0) - process.start)
