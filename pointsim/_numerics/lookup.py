"""Values and ranges of curves, tables and periods, on the flat arrays that `_spec.shapes` describes.

A range is `(least, greatest)` over a closed interval, whose ends may be infinite. NaN in gives NaN out. A range
that takes in a missing cell is infinite, so that no window of thinning passes over one unseen.
"""

import math

from pointsim._jit.kernels import Floats, kernel
from pointsim._spec.shapes import AXIS_HEAD, CONSTANT, EXPONENTIAL, LINEAR, TABLE_HEAD


@kernel
def _locate(packed: Floats, axis: int, x: float) -> int:
    """How many breaks of the axis are at or below x."""
    n, inverse, breaks = int(packed[axis]), packed[axis + 2], axis + AXIS_HEAD
    if inverse > 0.0:  # evenly spaced, so x lies on one side or the other of the nearest break
        guess = (x - packed[axis + 1]) * inverse + 0.5
        guess = guess if guess > 0.0 else 0.0
        last = packed[axis] - 1.0
        nearest = int(guess if guess < last else last)
        return nearest + (x >= packed[breaks + nearest])
    low = 0
    while n > 0:
        half = n >> 1
        above = x >= packed[breaks + low + half]
        low, n = (low + half + 1, n - half - 1) if above else (low, half)
    return low


@kernel
def _nearest_break(packed: Floats, axis: int, x: float) -> float:
    passed, breaks = _locate(packed, axis, x), axis + AXIS_HEAD
    below = packed[breaks + passed - 1] if passed > 0 else -math.inf
    above = packed[breaks + passed] if passed < int(packed[axis]) else math.inf
    return below if x - below < above - x else above


@kernel(inline=False)
def _formula(packed: Floats, segment: int, leaf: int, x: float) -> float:
    form, a, b, c = packed[segment], packed[segment + 1], packed[segment + 2], packed[segment + 3]
    if form == LINEAR:
        value = a + b * (x - c)
    elif form == EXPONENTIAL:
        value = a * math.exp(b * x) + c
    else:
        value = a * abs(x / c) ** b
    return min(max(value, packed[leaf]), packed[leaf + 1])


@kernel
def _in_segment(packed: Floats, curve: int, k: int, x: float) -> float:
    m = int(packed[curve + 1]) + 1
    segments = curve + AXIS_HEAD + m
    if packed[segments + 4 * k] == CONSTANT:
        return packed[segments + 4 * k + 1]
    return _formula(packed, segments + 4 * k, segments + 6 * m + 2 * k, x)


@kernel
def _hull(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    if math.isnan(a + b + c + d):
        return -math.inf, math.inf
    return min(min(a, b), min(c, d)), max(max(a, b), max(c, d))


@kernel(inline=False)
def _across_segments(packed: Floats, curve: int, first: int, last: int, lo: float, hi: float) -> tuple[float, float]:
    """The range from lo in segment `first` to hi in a later one: both part segments, and the tree between them."""
    m, breaks = int(packed[curve + 1]) + 1, curve + 1 + AXIS_HEAD
    a, b = _in_segment(packed, curve, first, lo), _in_segment(packed, curve, first, packed[breaks + first])
    c, d = _in_segment(packed, curve, last, packed[breaks + last - 1]), _in_segment(packed, curve, last, hi)
    least, greatest = _hull(a, b, c, d)
    tree, left, right = curve + AXIS_HEAD + 5 * m, m + first + 1, m + last
    while left < right:
        if left & 1:
            least, greatest = min(least, packed[tree + 2 * left]), max(greatest, packed[tree + 2 * left + 1])
        if right & 1:
            least, greatest = min(least, packed[tree + 2 * right - 2]), max(greatest, packed[tree + 2 * right - 1])
        left, right = (left + 1) >> 1, right >> 1
    return least, greatest


@kernel
def _range(packed: Floats, curve: int, lo: float, hi: float) -> tuple[float, float]:
    first, last = _locate(packed, curve + 1, lo), _locate(packed, curve + 1, hi)
    if first < last and not packed[curve]:
        return _across_segments(packed, curve, first, last, lo, hi)
    a, b = _in_segment(packed, curve, first, lo), _in_segment(packed, curve, last, hi)
    return _hull(a, b, a, b)


@kernel
def curve_value(packed: Floats, x: float) -> float:
    return math.nan if math.isnan(x) else _in_segment(packed, 0, _locate(packed, 1, x), x)


@kernel
def curve_range(packed: Floats, lo: float, hi: float) -> tuple[float, float]:
    if math.isnan(lo) or math.isnan(hi):
        return math.nan, math.nan
    return _range(packed, 0, lo, hi)


@kernel
def curve_is_smooth(packed: Floats, lo: float, hi: float) -> bool:
    """Whether the interval lies within one segment."""
    return _locate(packed, 1, lo) == _locate(packed, 1, hi)


@kernel
def curve_breaks(packed: Floats, x: float) -> tuple[float]:
    """The nearest break, along each axis."""
    return (_nearest_break(packed, 1, x),)


@kernel
def _table_shape(packed: Floats) -> tuple[int, int, int]:
    """Where the column axis and the values start, and the length of a row."""
    columns = TABLE_HEAD + AXIS_HEAD + int(packed[TABLE_HEAD])
    breaks = int(packed[columns])
    return columns, columns + AXIS_HEAD + breaks, breaks + 1


@kernel
def table_value(packed: Floats, a: float, b: float) -> float:
    if math.isnan(a) or math.isnan(b):
        return math.nan
    columns, values, width = _table_shape(packed)
    return packed[values + _locate(packed, TABLE_HEAD, a) * width + _locate(packed, columns, b)]


@kernel(inline=False)
def _scan(packed: Floats, top: int, bottom: int, left: int, right: int) -> tuple[float, float]:
    """The range over a block of cells. Along an axis with a trend, only the block's two edges are read."""
    _, values, width = _table_shape(packed)
    if top == 0 and left == 0 and bottom == int(packed[TABLE_HEAD]) and right == width - 1:
        return packed[2], packed[3]
    down = max(bottom - top, 1) if packed[0] else 1
    across = max(right - left, 1) if packed[1] else 1
    least, greatest, row = math.inf, -math.inf, top
    while row <= bottom:
        cell, end = values + row * width + left, values + row * width + right
        while cell <= end:
            if math.isnan(packed[cell]):
                return -math.inf, math.inf
            least, greatest = min(least, packed[cell]), max(greatest, packed[cell])
            cell += across
        row += down
    return least, greatest


@kernel
def table_range(packed: Floats, alo: float, ahi: float, blo: float, bhi: float) -> tuple[float, float]:
    if math.isnan(alo) or math.isnan(ahi) or math.isnan(blo) or math.isnan(bhi):
        return math.nan, math.nan
    columns, values, width = _table_shape(packed)
    top, bottom = _locate(packed, TABLE_HEAD, alo), _locate(packed, TABLE_HEAD, ahi)
    left, right = _locate(packed, columns, blo), _locate(packed, columns, bhi)
    if (bottom - top > 1 and not packed[0]) or (right - left > 1 and not packed[1]):
        return _scan(packed, top, bottom, left, right)
    upper, lower = values + top * width, values + bottom * width
    a, b, c, d = packed[upper + left], packed[upper + right], packed[lower + left], packed[lower + right]
    return _hull(a, b, c, d)


@kernel
def table_is_smooth(packed: Floats, alo: float, ahi: float, blo: float, bhi: float) -> bool:
    low, high = table_range(packed, alo, ahi, blo, bhi)
    return not low < high


@kernel
def table_breaks(packed: Floats, a: float, b: float) -> tuple[float, float]:
    return _nearest_break(packed, TABLE_HEAD, a), _nearest_break(packed, _table_shape(packed)[0], b)


@kernel
def _period_curve(packed: Floats, period: int) -> int:
    return int(packed[AXIS_HEAD + int(packed[0]) + period])


@kernel
def periods_value(packed: Floats, a: float, b: float) -> float:
    if math.isnan(a) or math.isnan(b):
        return math.nan
    curve = _period_curve(packed, _locate(packed, 0, b))
    return _in_segment(packed, curve, _locate(packed, curve + 1, a), a)


@kernel(inline=False)
def periods_range(packed: Floats, alo: float, ahi: float, blo: float, bhi: float) -> tuple[float, float]:
    if math.isnan(alo) or math.isnan(ahi) or math.isnan(blo) or math.isnan(bhi):
        return math.nan, math.nan
    least, greatest = math.inf, -math.inf
    for period in range(_locate(packed, 0, blo), _locate(packed, 0, bhi) + 1):
        low, high = _range(packed, _period_curve(packed, period), alo, ahi)
        least, greatest = min(least, low), max(greatest, high)
    return least, greatest


@kernel
def periods_is_smooth(packed: Floats, alo: float, ahi: float, blo: float, bhi: float) -> bool:
    period = _locate(packed, 0, blo)
    axis = _period_curve(packed, period) + 1
    return period == _locate(packed, 0, bhi) and _locate(packed, axis, alo) == _locate(packed, axis, ahi)


@kernel
def periods_breaks(packed: Floats, a: float, b: float) -> tuple[float, float]:
    curve = _period_curve(packed, _locate(packed, 0, b))
    return _nearest_break(packed, curve + 1, a), _nearest_break(packed, 0, b)
