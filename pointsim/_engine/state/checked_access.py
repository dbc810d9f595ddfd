"""Small kernels that generated code calls: checked indices, draws and writes, and the tabled rates and effects."""

import math

import numpy as np

from pointsim._engine.state.faults import ABOVE_BOUND, BELOW_BOUND, DRAW, INDEX, LOOP, VALUE, expect, require
from pointsim._engine.state.flags import FACTORS, OFFSETS
from pointsim._engine.state.tables import append, put
from pointsim._jit.intrinsics import select, unlikely
from pointsim._jit.kernels import Floats, Ints, Struct, kernel
from pointsim._jit.vectors import Vector
from pointsim._spec.functions import CANCELLED, NEARLY_WHOLE, ROUNDING

SLACK = 1e-9  # the share by which rounding may carry a rate past its bound
LARGEST_COUNT = 2.0**53


@kernel
def is_whole(value: float) -> bool:
    return abs(value - np.rint(value)) <= max(NEARLY_WHOLE, ROUNDING * abs(value))


@kernel
def index(m: Struct, c: int, value: float, length: int) -> int:
    """A position in an array. After a fault it is 0: every array has room for that."""
    whole = np.rint(value)
    return int(whole) if require(m, (whole >= 0.0) & (whole < length) & is_whole(value), INDEX, c, value, length) else 0


@kernel
def whole_index(m: Struct, c: int, value: int, length: int) -> int:
    return value if require(m, bool(np.uint64(value) < np.uint64(length)), INDEX, c, value, length) else 0


@kernel
def loop_end(m: Struct, c: int, value: float) -> int:
    return int(np.rint(value)) if require(m, is_whole(value) & (abs(value) < 2.0**62), LOOP, c, value, 0.0) else 0


# The same three, for where the path may never go. They note a doubt, and give the nearest value that can be used.


@kernel
def tried_index(m: Struct, c: int, value: float, length: int) -> int:
    whole = np.rint(value)
    if expect(m, (whole >= 0.0) & (whole < length) & is_whole(value), INDEX, c, value, length):
        return int(whole)
    return int(min(whole, length - 1.0)) if whole > 0.0 and length > 0 else 0


@kernel
def tried_whole_index(m: Struct, c: int, value: int, length: int) -> int:
    return value if expect(m, bool(np.uint64(value) < np.uint64(length)), INDEX, c, value, length) else 0


@kernel
def tried_loop_end(m: Struct, c: int, value: float) -> int:
    expect(m, is_whole(value) & (abs(value) < 2.0**62), LOOP, c, value, 0.0)
    return int(np.rint(value)) if abs(value) < 2.0**62 else 0


@kernel
def cancelled(total: float, largest: float) -> float:
    """A sum, or 0 if only the rounding of its largest term keeps it from that."""
    return 0.0 if abs(total) < CANCELLED * largest else total


@kernel
def graph_entry(starts: Ints, columns: Ints, weights: Floats, row: int, column: int) -> float:
    low, high = starts[row], starts[row + 1]
    while low < high:
        middle = (low + high) >> 1
        if columns[middle] == column:
            return weights[middle]
        low, high = (middle + 1, high) if columns[middle] < column else (low, middle)
    return 0.0


@kernel
def or_else(low: float, high: float, maybe: bool, surely: bool, value: float) -> tuple[float, float]:
    """A range for which one value may, or must, stand in."""
    return (value, value) if surely else (min(low, value), max(high, value)) if maybe else (low, high)


@kernel
def hull(alo: float, ahi: float, blo: float, bhi: float) -> tuple[float, float]:
    """The smallest interval that holds both, leaving out an end that is NaN."""
    return select((alo < blo) | (blo != blo), alo, blo), select((ahi > bhi) | (bhi != bhi), ahi, bhi)


@kernel
def checked_draw(m: Struct, c: int, law: int, value: float) -> float:
    require(m, value == value, DRAW, c, law, 0.0)
    return value


@kernel(inline=False)
def _log_draw(m: Struct, c: int, value: float) -> None:
    row = append(m, m.draws)
    put(m.draws, row, 0, m.log.size if c >= 0 else -1)
    put(m.draws, row, 1, value)


@kernel
def logged_draw(m: Struct, c: int, law: int, value: float) -> float:
    if unlikely(m.logging):
        _log_draw(m, c, value)
    return checked_draw(m, c, law, value)


@kernel
def set_count(m: Struct, c: int, cell: int, value: float) -> None:
    whole = np.rint(value)
    require(m, (abs(value - whole) <= NEARLY_WHOLE) & (whole >= 0.0) & (whole <= LARGEST_COUNT), VALUE, c, cell, value)
    m.x[cell] = whole + 0.0


@kernel
def set_variable(m: Struct, c: int, cell: int, value: float) -> None:
    require(m, abs(value) < math.inf, VALUE, c, cell, value)
    m.x[cell] = value


@kernel
def set_parameter(m: Struct, c: int, cell: int, value: float) -> None:
    require(m, value == value, VALUE, c, cell, value)
    m.x[cell] = value


@kernel
def within_user_bounds(m: Struct, c: int, rate: float, lower: float, upper: float) -> float:
    if rate >= 0.0:
        expect(m, rate <= upper * (1.0 + SLACK), ABOVE_BOUND, c, rate, upper)
        expect(m, rate >= lower * (1.0 - SLACK), BELOW_BOUND, c, rate, lower)
    return rate


@kernel
def tabled_rate(m: Struct, c: int, x: Floats) -> float:
    rate = m.coefficients[c]
    for k in range(FACTORS):
        factor = x[m.factors[c * FACTORS + k]]
        if OFFSETS and k > 0:
            factor -= m.offsets[c * FACTORS + k]
        rate *= factor
    return rate


@kernel
def tabled_rates(lanes: Struct, c: int) -> Vector:
    """The same in all lanes."""
    rate = lanes.own_coefficients[c]
    for k in range(c * FACTORS, (c + 1) * FACTORS):
        rate *= lanes.x[lanes.factors[k]] - lanes.offsets[k] if OFFSETS else lanes.x[lanes.factors[k]]
    return rate


@kernel
def tabled_flux(m: Struct, c: int, z: Floats) -> float:
    """The same for real amounts, which are integrated cells."""
    rate = m.coefficients[c]
    for k in range(c * FACTORS, (c + 1) * FACTORS):
        if m.factors[k] >= m.first_integrated:
            rate *= max(z[m.factors[k]] - m.offsets[k], 0.0)
    return rate


@kernel
def tabled_range(m: Struct, c: int, low: Floats, high: Floats) -> tuple[float, float]:
    lower = upper = m.coefficients[c]
    for k in range(FACTORS):
        cell, offset = m.factors[c * FACTORS + k], m.offsets[c * FACTORS + k] if OFFSETS else 0.0
        lower *= max(low[cell] - offset, 0.0)
        upper *= max(high[cell] - offset, 0.0)
    return lower, upper


@kernel(inline=False)
def blame_change(m: Struct, c: int) -> None:
    """Find any count that a tabled effect has taken out of range."""
    for k in range(m.change_starts[c], m.change_starts[c + 1]):
        cell = m.change_cells[k]
        require(m, 0.0 <= m.x[cell] <= LARGEST_COUNT or not m.is_count[cell], VALUE, c, cell, m.x[cell])


@kernel
def tabled_effect(m: Struct, c: int) -> None:
    negative = False
    for k in range(m.change_starts[c], m.change_starts[c + 1]):
        value = m.x[m.change_cells[k]] + m.change_amounts[k]
        m.x[m.change_cells[k]] = value
        negative |= value < 0.0
    if unlikely(negative):
        blame_change(m, c)
