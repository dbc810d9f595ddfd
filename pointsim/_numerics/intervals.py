"""Interval arithmetic for compiled code: the range of each operation over a box of arguments.

Each kernel takes the two ends of each argument and gives the two ends of the range, never NaN. Ends may be
infinite, and 0 * inf is 0. Where part of a box is outside the domain, the range is that of the rest. Where all of
it is, the range is unbounded, so that a sampler has to evaluate the rate and meets the error. Nothing is rounded
outward. Truth is (0, 0), (0, 1) or (1, 1).
"""

import math
from typing import Any

import numpy as np

from pointsim._jit.kernels import kernel
from pointsim._numerics import scalars
from pointsim._spec.functions import FUNCTIONS, RISING

Range = tuple[float, float]

_LGAMMA_TURNS_AT, _LGAMMA_LEAST = 1.4616321449683623, -0.12148629053584961


@kernel
def _known(lo: float, hi: float) -> Range:
    """The range itself, or everything if it is empty or an end is NaN."""
    return (lo, hi) if lo <= hi else (-math.inf, math.inf)


@kernel
def _times(a: float, b: float) -> float:
    return 0.0 if a == 0.0 or b == 0.0 else a * b


@kernel(inline=False)
def _signed_mul(alo: float, ahi: float, blo: float, bhi: float) -> Range:
    if not (alo <= ahi and blo <= bhi) or (alo == ahi and blo == bhi and math.isnan(alo * blo)):
        return -math.inf, math.inf
    p, q, r, s = _times(alo, blo), _times(alo, bhi), _times(ahi, blo), _times(ahi, bhi)
    return min(min(p, q), min(r, s)), max(max(p, q), max(r, s))


@kernel
def mul_range(alo: float, ahi: float, blo: float, bhi: float) -> Range:
    lo, hi = alo * blo, ahi * bhi
    if alo >= 0.0 and blo >= 0.0 and lo <= hi:  # the usual case in a rate
        return lo, hi
    return _signed_mul(alo, ahi, blo, bhi)


@kernel
def div_range(alo: float, ahi: float, blo: float, bhi: float) -> Range:
    if blo < 0.0 < bhi:
        return (0.0, 0.0) if alo == 0.0 and ahi == 0.0 else (-math.inf, math.inf)
    if blo < 0.0:
        alo, ahi, blo, bhi = -ahi, -alo, -bhi, -blo
    if not bhi > 0.0:  # a divisor that stays at 0 gives an infinity, which a later step may well turn finite
        lo, hi = alo / blo, ahi / bhi
        return (lo, hi) if lo == hi and blo == bhi else (-math.inf, math.inf)
    least = abs(blo)  # never -0
    return _known(alo / (bhi if alo >= 0.0 else least), ahi / (least if ahi > 0.0 else bhi))


@kernel(inline=False)
def floordiv_range(alo: float, ahi: float, blo: float, bhi: float) -> Range:
    p, q, r, s = alo // blo, alo // bhi, ahi // blo, ahi // bhi
    if (blo > 0.0 or bhi < 0.0) and not math.isnan(p + q + r + s):
        return min(min(p, q), min(r, s)), max(max(p, q), max(r, s))
    lo, hi = div_range(alo, ahi, blo, bhi)
    return np.floor(lo) - 1.0, np.floor(hi)


@kernel(inline=False)
def mod_range(alo: float, ahi: float, blo: float, bhi: float) -> Range:
    if not (alo <= ahi and blo <= bhi) or (blo == 0.0 and bhi == 0.0):
        return -math.inf, math.inf
    if blo == bhi and ahi - alo < abs(blo):
        lo, hi = alo % blo, ahi % blo
        if lo < hi or alo == ahi:  # it has not wrapped round
            return _known(lo, hi)
    if alo >= 0.0 and blo >= 0.0:
        return (alo, ahi) if ahi < blo else (0.0, min(ahi, bhi))
    if ahi <= 0.0 and bhi <= 0.0:
        return (alo, ahi) if alo > bhi else (max(alo, blo), 0.0)
    return min(blo, 0.0), max(bhi, 0.0)


@kernel
def absolute_range(lo: float, hi: float) -> Range:
    return _known(0.0 if lo <= 0.0 <= hi else min(abs(lo), abs(hi)), max(abs(lo), abs(hi)))


@kernel
def square_range(lo: float, hi: float) -> Range:
    least, most = absolute_range(lo, hi)
    return (least * least, most * most) if least >= 0.0 else (least, most)


@kernel(inline=False)
def _corner_powers(alo: float, ahi: float, blo: float, bhi: float) -> Range:
    """For a base of at least 0, a power is monotone in each argument, so its extremes are at corners."""
    p, q = alo**blo, ahi**blo
    r, s = (p, q) if blo == bhi else (alo**bhi, ahi**bhi)
    return min(min(p, q), min(r, s)), max(max(p, q), max(r, s))


@kernel(inline=False)
def power_range(alo: float, ahi: float, blo: float, bhi: float) -> Range:
    lo, hi = math.inf, -math.inf
    if ahi >= 0.0:
        lo, hi = _corner_powers(alo if alo > 0.0 else 0.0, abs(ahi), blo, bhi)
    first, last = np.ceil(blo), np.floor(bhi)
    if alo < 0.0 and first <= last:  # a negative base takes only whole exponents
        least, most = _corner_powers(-ahi if ahi < 0.0 else 0.0, -alo, first, last)
        if first < last:
            least = -most
        elif first % 2.0 == 1.0:
            least, most = -most, -least
        lo, hi = min(lo, least), max(hi, most)
    return _known(lo, hi)


@kernel
def minimum_range(alo: float, ahi: float, blo: float, bhi: float) -> Range:
    return _known(scalars.minimum_value(alo, blo), scalars.minimum_value(ahi, bhi))


@kernel
def maximum_range(alo: float, ahi: float, blo: float, bhi: float) -> Range:
    return _known(scalars.maximum_value(alo, blo), scalars.maximum_value(ahi, bhi))


@kernel
def lt_range(alo: float, ahi: float, blo: float, bhi: float) -> Range:
    return 1.0 if ahi < blo else 0.0, 1.0 if alo < bhi else 0.0


@kernel
def le_range(alo: float, ahi: float, blo: float, bhi: float) -> Range:
    return 1.0 if ahi <= blo else 0.0, 1.0 if alo <= bhi else 0.0


@kernel
def gt_range(alo: float, ahi: float, blo: float, bhi: float) -> Range:
    return 1.0 if alo > bhi else 0.0, 1.0 if ahi > blo else 0.0


@kernel
def ge_range(alo: float, ahi: float, blo: float, bhi: float) -> Range:
    return 1.0 if alo >= bhi else 0.0, 1.0 if ahi >= blo else 0.0


@kernel
def eq_range(alo: float, ahi: float, blo: float, bhi: float) -> Range:
    return 1.0 if alo == ahi == blo == bhi else 0.0, 1.0 if alo <= bhi and blo <= ahi else 0.0


@kernel
def ne_range(alo: float, ahi: float, blo: float, bhi: float) -> Range:
    lo, hi = eq_range(alo, ahi, blo, bhi)
    return 1.0 - hi, 1.0 - lo


@kernel
def negation_range(lo: float, hi: float) -> Range:
    return eq_range(lo, hi, 0.0, 0.0)


@kernel
def both_range(alo: float, ahi: float, blo: float, bhi: float) -> Range:
    (a, b), (c, d) = negation_range(alo, ahi), negation_range(blo, bhi)
    return 1.0 - max(b, d), 1.0 - max(a, c)


@kernel
def either_range(alo: float, ahi: float, blo: float, bhi: float) -> Range:
    (a, b), (c, d) = negation_range(alo, ahi), negation_range(blo, bhi)
    return 1.0 - b * d, 1.0 - a * c


@kernel
def _wave(first: float, last: float, lo: float, hi: float, peak: float) -> Range:
    """The range of a sine wave on [lo, hi], from its values at the ends and the place of one peak."""
    start, end = (lo - peak) / (2.0 * math.pi), (hi - peak) / (2.0 * math.pi)
    blur = 1e-15 * max(abs(start), abs(end))  # far from 0, rounding hides which turn an end is in
    start, end = start - blur, end + blur
    if not end - start < 1.0:
        return -1.0, 1.0
    least = -1.0 if np.ceil(start - 0.5) <= end - 0.5 else min(first, last)
    return least, 1.0 if np.ceil(start) <= end else max(first, last)


@kernel
def sin_range(lo: float, hi: float) -> Range:
    return _wave(math.sin(lo), math.sin(hi), lo, hi, 0.5 * math.pi)


@kernel
def cos_range(lo: float, hi: float) -> Range:
    return _wave(math.cos(lo), math.cos(hi), lo, hi, 0.0)


@kernel
def tan_range(lo: float, hi: float) -> Range:
    return _known(math.tan(lo), math.tan(hi)) if hi - lo < math.pi else (-math.inf, math.inf)


@kernel
def cosh_range(lo: float, hi: float) -> Range:
    least, most = absolute_range(lo, hi)
    return _known(math.cosh(least), math.cosh(most)) if least >= 0.0 else (least, most)


@kernel(inline=False)
def lgamma_range(lo: float, hi: float) -> Range:
    if not hi >= 0.0:
        return -math.inf, math.inf
    first, last = math.lgamma(max(lo, 0.0)), math.lgamma(hi)
    return _known(_LGAMMA_LEAST if lo < _LGAMMA_TURNS_AT < hi else min(first, last), max(first, last))


def _monotone(name: str) -> Any:
    """Clipping each end on its own side leaves a NaN when the whole box is outside the domain."""
    value, (least, most), rises = scalars.SCALAR[name], FUNCTIONS[name].domain, FUNCTIONS[name].trend == RISING

    def monotone_range(lo: float, hi: float) -> Range:
        first, last = value(least if lo < least else lo), value(most if hi > most else hi)
        return _known(first, last) if rises else _known(last, first)

    return kernel(monotone_range)


INTERVAL: dict[str, Any] = {
    "mul": mul_range,
    "div": div_range,
    "floordiv": floordiv_range,
    "mod": mod_range,
    "abs": absolute_range,
    "square": square_range,
    "pow": power_range,
    "min": minimum_range,
    "max": maximum_range,
    "lt": lt_range,
    "le": le_range,
    "gt": gt_range,
    "ge": ge_range,
    "eq": eq_range,
    "ne": ne_range,
    "not": negation_range,
    "and": both_range,
    "or": either_range,
    "sin": sin_range,
    "cos": cos_range,
    "tan": tan_range,
    "cosh": cosh_range,
    "lgamma": lgamma_range,
    **{name: _monotone(name) for name, each in FUNCTIONS.items() if each.trend},
}
