"""Where each number of the state is kept, and how the members of events are numbered."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pointsim._analysis.dynamics import MEMBER, Action, Dynamics
from pointsim._spec.static import Rows, column, positions
from pointsim._spec.structure import Quantity
from pointsim._spec.tree import Expr, Number, Ref
from pointsim._spec.types import Floats, Ints
from pointsim._spec.values import Values

ONE_CELL = 0  # always 1: pads the rows of the table of rates
TRAP_CELL = 1  # always 0: takes the padding of the table of changes
FIRST_CELL = 2


class Sparse(NamedTuple):
    """Row k holds `columns[starts[k]:starts[k + 1]]`, with `values` beside them."""

    starts: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, size: int, rows: Ints, columns: Ints, values: Floats | None = None) -> "Sparse":
        """Entries at one place are added together."""
        width = int(columns.max(initial=0)) + 1
        keys = rows * width + columns
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        new = np.flatnonzero(np.diff(keys, prepend=-1))
        summed = np.ones(len(new)) if values is None or not len(new) else np.add.reduceat(values[order], new)
        return cls(np.searchsorted(keys[new], np.arange(size + 1) * width), keys[new] % width, summed)

    @property
    def rows(self) -> Ints:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def transposed(self, size: int) -> "Sparse":
        """The same entries by column, of which there are `size`."""
        return Sparse.of(size, self.columns, self.rows, self.values)


def cell_order(dynamics: Dynamics) -> list[str]:
    """Still single numbers, still arrays, closed-form flows, coupled closed-form flows, integrated flows."""

    def group(name: str) -> int:
        if name in dynamics.closed or name in dynamics.integrated:
            return 2 + (name in dynamics.coupled) + (name in dynamics.integrated)
        return int(bool(dynamics.cells[name].shape))

    return sorted(dynamics.cells, key=group)


def joined(parts: list[np.ndarray], dtype: type = np.int64) -> np.ndarray:
    return np.concatenate(parts).astype(dtype, copy=False) if parts else np.zeros(0, dtype)


class Layout:
    def __init__(self, dynamics: Dynamics, values: Values) -> None:
        self.dynamics, self.values = dynamics, values
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.places: dict[str, int] = {}
        self.size = FIRST_CELL
        for name in cell_order(dynamics):
            if name in values.initial:
                self.shapes[name] = values.initial[name].shape
            else:
                rank = len(dynamics.cells[name].shape)
                self.shapes[name] = (values.memory_sizes[name.split("#")[1]],) if rank else ()
            self.places[name] = self.size
            self.size += math.prod(self.shapes[name])
        self.first_flowing, self.first_coupled, self.first_integrated = (
            min((self.places[name] for name in names), default=self.size)
            for names in ({*dynamics.closed, *dynamics.integrated}, dynamics.coupled, dynamics.integrated)
        )
        sizes = [values.size(action.name) if action.event else 1 for action in dynamics.actions]
        self.first = np.cumsum([0, *sizes])  # of each action's members
        self.action_of = np.repeat(np.arange(len(sizes)), sizes)
        self.channels = int(self.first[len(dynamics.random)])
        self.triggers = sum(size for size, each in zip(sizes, dynamics.actions, strict=True) if each.when is not None)

    def rows(self, action: Action) -> Rows:
        """A row for each member, with its locals."""
        rows = self.values.members[action.name] if action.event else Rows.of()
        return Rows(rows.origin, {**rows.locals, MEMBER.name: rows.origin.astype(np.float64)})

    def numbers(self, expr: Expr, rows: Rows) -> Floats:
        if isinstance(expr, Number) or (isinstance(expr, Ref) and expr.kind == "parameter" and not expr.indices):
            value = expr.value if isinstance(expr, Number) else self.values.parameters[expr.name]
            return np.full(len(rows.origin), value)
        return column(expr, self.values.parameters, rows)

    def cells(self, ref: Ref, rows: Rows) -> Ints:
        """The cell that a name with static indices means in each row, or -1 where an index is out of range."""
        if not ref.indices:
            return np.full(len(rows.origin), self.places[ref.name])
        flat = positions([self.numbers(index, rows) for index in ref.indices], self.shapes[ref.name])
        return np.where(flat < 0, -1, flat + self.places[ref.name])

    def span(self, name: str) -> slice:
        return slice(self.places[name], self.places[name] + math.prod(self.shapes[name]))

    def cell_name(self, cell: int) -> str:
        name = next(name for name in self.places if self.span(name).start <= cell < self.span(name).stop)
        index = np.unravel_index(cell - self.places[name], self.shapes[name])
        return name.strip("#").partition("#")[0] + (f"[{','.join(map(str, index))}]" if index else "")

    @cached_property
    def labels(self) -> list[str]:
        """The name of each member of each action."""
        each = (self.values.labels(action.event) if action.event else ["stop"] for action in self.dynamics.actions)
        return [label for labels in each for label in labels]

    def where(self, test: Callable[[Quantity], bool]) -> np.ndarray:
        """For each cell, whether its quantity passes a test."""
        found = np.zeros(self.size, np.bool_)
        for name, cell in self.dynamics.cells.items():
            found[self.span(name)] = test(cell)
        return found

    @cached_property
    def is_count(self) -> np.ndarray:
        return self.where(lambda cell: cell.is_count)
