"""How runs are cut into units of work for the threads, and how the units' records are put together again.

A unit is a whole run, unless the sampler simulates lives one after another. Then it is a shard: a share of the run's
initial individuals, or its entries in a share of the time.
"""

import math
from typing import Any

import numpy as np

from pointsim._codegen.plan import Plan
from pointsim._jit.kernels import Floats, Ints

_LIVES = 8192  # in one shard: few enough to stay in the processor's cache
_MOST = 2**14  # shards of each kind


class WholeRuns:
    """One unit for each run, whose records are in the order of time."""

    in_order = True

    def __init__(self, plan: Plan, initial_individuals: int) -> None:
        self.first_newcomers: Any = initial_individuals  # the id that they count from: one, or one for each run
        self.lives = float(initial_individuals)  # that a run is known to need room for
        self.count = self.initial_count = 1  # units in a run, and those among them that hold initial individuals

    def entry_times(self, start: float, until: float) -> Floats:
        """The times between which each unit has the entries."""
        return np.array([start, until])

    def new_states(self, shape: tuple[int, ...]) -> Floats:
        """The array that the units save their states to."""
        return np.empty(shape)

    def merged_states(self, states: Floats) -> Floats:
        return states

    def merged(self, by_unit: Floats, how: Any) -> Floats:
        """A number for each run, by `how`, a reduction such as `np.sum`."""
        return by_unit if self.count == 1 else how(by_unit.reshape(-1, self.count), 1)

    def renumber(self, ids: Ints, sizes: Ints, newcomers: Ints) -> None:
        """Make a table's ids unique within each run. Each unit has added `sizes` rows, and made `newcomers`."""

    def by_id(self, sizes: Ints, newcomers: Ints) -> list[slice]:
        """The stretches of a table with a row for each life, in the order of ids."""
        return [slice(0, int(sizes.sum()))]


class Shards(WholeRuns):
    """Each unit saves the changes that it makes to the state, and numbers its newcomers from the same start."""

    in_order = False

    def __init__(self, plan: Plan, initial_individuals: int) -> None:
        super().__init__(plan, initial_individuals)
        entries = plan._expected_entries()
        self.lives += entries
        if self.lives > _LIVES:
            self.initial_count, later = (min(math.ceil(n / _LIVES), _MOST) or 1 for n in (initial_individuals, entries))
            self.count = self.initial_count + later

    def entry_times(self, start: float, until: float) -> Floats:
        later = max(self.count - self.initial_count, 1)
        times = np.full(self.count + 1, start)
        times[-later:] += (until - start) * np.arange(1, later + 1) / later
        times[-1] = until
        return times

    def new_states(self, shape: tuple[int, ...]) -> Floats:
        return np.zeros(shape)

    def merged_states(self, states: Floats) -> Floats:
        return states.reshape(len(states) // self.count, self.count, *states.shape[1:]).sum(axis=1).cumsum(axis=1)

    def renumber(self, ids: Ints, sizes: Ints, newcomers: Ints) -> None:
        if self.count > 1 and ids.max(initial=-1) >= np.min(self.first_newcomers):
            made = newcomers.reshape(-1, self.count)
            first = np.broadcast_to(self.first_newcomers, len(made)).repeat(sizes.reshape(made.shape).sum(axis=1))
            late = np.flatnonzero(ids >= first)
            ids[late] += (np.cumsum(made, axis=1) - made).ravel()[np.searchsorted(np.cumsum(sizes), late, "right")]

    def by_id(self, sizes: Ints, newcomers: Ints) -> list[slice]:
        """In each run, every shard's initial individuals come first, and then every shard's newcomers."""
        if self.count == 1:
            return super().by_id(sizes, newcomers)
        ends = np.cumsum(sizes)
        spans = np.stack([[ends - sizes, ends - newcomers], [ends - newcomers, ends]]).reshape(2, 2, -1, self.count)
        return [slice(a, b) for a, b in spans.transpose(2, 0, 3, 1).reshape(-1, 2).tolist() if a < b]
