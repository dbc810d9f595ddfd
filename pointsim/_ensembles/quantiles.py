"""Quantiles of more runs than are kept, by the buffers of Manku, Rajagopalan and Lindsay (1998).

A full buffer is sorted, and every second value of it moves up a level, where it stands for twice as many runs.
"""

import numpy as np

from pointsim._spec.types import Floats, Ints

MOST_KEPT = 4096  # runs, up to which quantiles are exact
_NUMBERS = 2**23  # in one buffer, if that leaves it at least this many runs:
_FEWEST = 256


class Sketch:
    """Values are by time, column and run. NaN, for a run that has stopped, sorts last and is never picked."""

    def __init__(self, times: int, columns: int) -> None:
        self.room = min(max(_NUMBERS // max(times * columns, 1), _FEWEST), MOST_KEPT)
        self._levels: list[list[Floats]] = []
        self._halvings: list[int] = []

    def add(self, values: Floats, level: int = 0) -> None:
        if not values.shape[-1]:
            return
        if level == len(self._levels):
            self._levels.append([])
            self._halvings.append(0)
        parts = self._levels[level]
        parts.append(values)
        if (size := sum(part.shape[-1] for part in parts)) > self.room:
            merged = np.concatenate(parts, axis=-1)
            parts[:] = [merged[..., size - size % 2 :].copy()]
            self._halvings[level] += 1  # taking turns at the two halves makes their errors cancel
            self.add(np.sort(merged[..., : size - size % 2])[..., self._halvings[level] % 2 :: 2].copy(), level + 1)

    def quantiles(self, shares: Floats) -> Floats:
        """By share, time and column, interpolated between ranks as `numpy.quantile` does."""
        parts = [(part, 2**level) for level, kept in enumerate(self._levels) for part in kept]
        values = np.concatenate([part for part, _ in parts], axis=-1)
        weights = np.concatenate([np.full(part.shape[-1], weight) for part, weight in parts])
        order = np.argsort(values)
        values = np.take_along_axis(values, order, -1)
        ranks = np.cumsum(weights[order] * ~np.isnan(values), axis=-1)

        def at(rank: Ints) -> Floats:
            return np.take_along_axis(values, (ranks <= rank).sum(-1, keepdims=True).clip(max=len(weights) - 1), -1)

        found = []
        for share in shares:
            place = share * np.maximum(ranks[..., -1:] - 1, 0)
            low, high = at(np.floor(place)), at(np.ceil(place))
            with np.errstate(invalid="ignore"):
                found.append(np.where(low == high, low, low + (high - low) * (place % 1))[..., 0])
        return np.array(found)
