"""Rates of mass action and effects of fixed size, as tables: however many there are, they add no code."""

from functools import cached_property
from typing import Any

import numpy as np

from pointsim._analysis.dynamics import Action
from pointsim._analysis.layout import ONE_CELL, Layout, Sparse, joined
from pointsim._errors import ModelError
from pointsim._spec.functions import NEARLY_WHOLE
from pointsim._spec.static import column
from pointsim._spec.tree import Expr, Number, Ref
from pointsim._spec.types import Floats, Ints


def rate_width(actions: list[Action]) -> int:
    return max((len(action.factors[1]) for action in actions if action.factors), default=0)


class Reactions:
    """A tabled rate is `coefficients[c]` times, for each k, `x[cells[c, k]] - offsets[c, k]`."""

    def __init__(self, layout: Layout) -> None:
        self._layout, actions = layout, layout.dynamics.random
        self._spans = [slice(layout.first[place], layout.first[place + 1]) for place in range(len(actions))]
        self._rows = [layout.rows(action) for action in actions]
        width = rate_width(actions)
        self.coefficients: Floats = np.zeros(layout.channels)
        self.cells = np.full((layout.channels, width), ONE_CELL, np.int32)
        combinations = np.zeros(layout.channels, np.bool_)
        for action, span, rows in zip(actions, self._spans, self._rows, strict=True):
            if action.factors:
                self.coefficients[span] = found = layout.numbers(action.factors[0], rows)
                if not found.min(initial=0.0) >= 0.0:
                    rounded = column(action.factors[0], layout.values.parameters, rows, cancel=True)
                    self.coefficients[span] = np.where(~(found >= 0) & (rounded >= 0), rounded, found)
                for place, count in enumerate(action.factors[1]):
                    self.cells[span, place] = layout.cells(count, rows)
                combinations[span] = action.event is not None and action.event.constant is not None
        self._refuse((self.cells < 0).any(axis=1), "has an index out of range in its rate")
        self.offsets = np.zeros(self.cells.shape)
        for place in range(1, width):
            repeats = (self.cells[:, :place] == self.cells[:, place, None]).sum(axis=1)
            self.offsets[:, place] = repeats * (combinations & (self.cells[:, place] != ONE_CELL))
        self.coefficients /= (self.offsets + 1).prod(axis=1)

    def _refuse(self, bad: Any, complaint: str, channels: Ints | None = None) -> None:
        if bad.any():
            channel = np.argmax(bad) if channels is None else channels[np.argmax(bad)]
            raise ModelError(f"The event '{self._layout.labels[channel]}' {complaint}.")

    def _entries(self, sides: list[list[tuple[Ref, Expr]]]) -> tuple[Ints, Ints, Floats]:
        channels, cells, amounts = [], [], []
        for side, span, rows in zip(sides, self._spans, self._rows, strict=True):
            for ref, amount in side:
                channels.append(rows.origin + span.start)
                cells.append(self._layout.cells(ref, rows))
                amounts.append(self._layout.numbers(amount, rows))
        return joined(channels), joined(cells), joined(amounts, np.float64)

    @cached_property
    def is_fixed(self) -> np.ndarray:
        """For each channel, whether `changes` is all that it does."""
        fixed = np.array([action.changes is not None for action in self._layout.dynamics.random], np.bool_)
        return fixed[self._layout.action_of[: self._layout.channels]]

    @cached_property
    def _changes(self) -> tuple[Sparse, np.ndarray]:
        """Plain reactions between single counts give one table for all values, which is kept with the structure."""
        dynamics = self._layout.dynamics
        kept = dynamics.structure.derived
        if (Reactions, dynamics) in kept:
            return kept[Reactions, dynamics]
        sides = [action.changes or [] for action in dynamics.random]
        found = self._tabled(sides)
        if dynamics.is_scalar and all(isinstance(amount, Number) for side in sides for _, amount in side):
            kept[Reactions, dynamics] = found
        return found

    def _tabled(self, sides: list[list[tuple[Ref, Expr]]]) -> tuple[Sparse, np.ndarray]:
        channels, cells, amounts = self._entries(sides)
        self._refuse(~np.isfinite(amounts) & (cells >= 0), "adds an amount that is not a finite number", channels)
        counted = self._layout.is_count[cells] & (cells >= 0)
        broken = counted & (np.abs(amounts - np.rint(amounts)) > NEARLY_WHOLE)
        self._refuse(broken, "adds to a count an amount that is not whole", channels)
        amounts, inside = np.where(counted, np.rint(amounts), amounts), cells >= 0
        stray = np.bincount(channels[~inside], minlength=self._layout.channels) > 0
        return Sparse.of(self._layout.channels, channels[inside], cells[inside], amounts[inside]), stray

    @property
    def changes(self) -> Sparse:
        """The net change that each channel of fixed effect makes to each cell."""
        return self._changes[0]

    @property
    def strays(self) -> np.ndarray:
        """The channels whose change falls outside an array. That is an error only if one fires."""
        return self._changes[1]

    @cached_property
    def reactants(self) -> Sparse:
        """How many of each count a channel's reaction needs."""
        sides = [action.event.reactants if action.event else () for action in self._layout.dynamics.random]
        channels, cells, amounts = self._entries([[(ref, Number(n * 1.0)) for ref, n in side] for side in sides])
        return Sparse.of(self._layout.channels, channels[cells >= 0], cells[cells >= 0], amounts[cells >= 0])
