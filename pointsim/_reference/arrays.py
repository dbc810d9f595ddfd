"""Ragged ranges, and searches in sorted tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pointsim._spec.types import Floats, Ints

NEVER = 2**62  # a segment later than any


def ranges(first: Any, counts: Ints) -> tuple[Ints, Ints]:
    """`counts[k]` consecutive numbers from `first[k]`, end to end, after the `k` that each came from."""
    origin = np.repeat(np.arange(len(counts)), counts)
    return origin, np.arange(len(origin)) + (first - (np.cumsum(counts) - counts))[origin]


def batches(counts: Ints, most: int) -> Iterator[slice]:
    """Consecutive slices whose counts add up to about `most`."""
    ends, low = np.cumsum(counts), 0
    while low < len(counts):
        high = max(low + 1, int(np.searchsorted(ends, ends[low] - counts[low] + most, "right")))
        yield slice(low, high)
        low = high


def paired(owner: Any, time: Floats) -> Any:
    """Keys that sort by owner, then by time, with no digit of either lost."""
    keys = np.empty(np.shape(time), dtype=np.complex128)
    keys.real, keys.imag = owner, time
    return keys


def locate(keys: Any, owner: Ints, time: Floats, low: Ints, high: Ints, side: Any = "right") -> Ints:
    """The last position from `low` up to `high` whose key is not after (with "left": is before) the one given."""
    found, many = low.copy(), np.flatnonzero(high - low > 1)
    place = np.searchsorted(keys, paired(owner[many], time[many]), side) - 1
    found[many] = np.clip(place, low[many], high[many] - 1)
    return found


class Track:
    """The writes to many cells, each in force from one segment on. Of two writes at one segment the later counts."""

    def __init__(self, cells: Any, segments: Any, values: Any, length: int) -> None:
        self.stride = length + 1
        keys = np.asarray(cells, dtype=np.int64) * self.stride + np.asarray(segments, dtype=np.int64)
        order = np.argsort(keys, kind="stable")
        keys, values = keys[order], np.asarray(values)[order]
        last = np.append(keys[1:] != keys[:-1], True)[: len(keys)]
        self.keys = np.concatenate([[-NEVER], keys[last], [NEVER]])
        self.values = np.concatenate([np.zeros(1, values.dtype), values[last], np.zeros(1, values.dtype)])

    def read(self, cells: Any, segments: Ints) -> tuple[Any, Ints, Ints]:
        """The value in force, the segment that wrote it (negative if none did), and that of the next write."""
        base = cells * self.stride
        place = np.searchsorted(self.keys, base + segments, "right")
        return self.values[place - 1], self.keys[place - 1] - base, self.keys[place] - base
