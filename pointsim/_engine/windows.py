"""Fitting a window of time to a rate: short enough for tight bounds, and ending where the rate goes wrong.

`span(m, key, a, b)` gives bounds on the rate and notes any doubt, and `point(m, key, t)` gives its value. `check(m,
key)` reads it now, on the path, and so reports its fault. `key` is a channel or an individual.
"""

import math
from typing import Any

from pointsim._engine.rates import as_bound, channel_range, is_passing, is_rate, rate_at
from pointsim._engine.state.faults import UNBOUNDED, require
from pointsim._engine.state.flags import DIFFUSING, PARTIAL
from pointsim._engine.state.resolution import instant
from pointsim._jit.intrinsics import unlikely
from pointsim._jit.kernels import Struct, kernel

WASTE = 4.0  # the gap between the bounds times the window's length: about the most proposals it may waste
_UNSEEN = 1e-4  # the most negative mass that a window may leave room for, while the rate at its ends is not negative
_NEGLIGIBLE = 1e-3  # the most events expected in an instant, for the place of its singular point not to matter
_HALVINGS = 40  # of an instant, in search of that place
_STEEPEST = 0.99  # power of a singularity that counts as having an integral
_MOST_SKIPS = 64  # instants in a row with no finite bound. Then it is no mere point
_LOOKS, _REST = 200, 400  # ranges that a search for a fault may take, and searches left out after one that ran out


@kernel
def _is_doubted(m: Struct, span: Any, key: int, a: float, b: float) -> bool:
    """Whether the rate's range leaves room for a fault. One that is wholly unknown tells nothing."""
    m.doubt = 0
    low, _ = span(m, key, a, b)
    return m.doubt != 0 or -math.inf < low < -m.tolerance


@kernel
def _wrong_time(m: Struct, span: Any, point: Any, key: int, end: float) -> float:
    """Some time up to `end` at which the rate is wrong, or infinity if none is found."""
    if not is_rate(point(m, key, end)):
        return end
    m.rest -= 1
    a, length = m.t, 0.5 * (end - m.t)
    for _ in range(_LOOKS if m.rest < 0 else 0):
        b = min(a + length, end)
        doubted = _is_doubted(m, span, key, a, b)
        if doubted and not is_rate(point(m, key, 0.5 * (a + b))):
            return 0.5 * (a + b)
        a, length = (a, 0.5 * (b - a)) if doubted and b - a > instant(m) else (b, 2.0 * (b - a))
        if a >= end:
            return math.inf
    m.rest = _REST if m.rest < 0 else m.rest
    return math.inf


@kernel(inline=False)
def _before_fault(m: Struct, span: Any, point: Any, key: int, end: float) -> float:
    """The end of a window that is in doubt, brought forward to just before the rate goes wrong."""
    tried = end
    while end > m.t:
        wrong = _wrong_time(m, span, point, key, end)
        if wrong > end:
            break
        end = m.t
        while wrong - end > 0.25 * instant(m) and end < 0.5 * (end + wrong) < wrong:
            middle = 0.5 * (end + wrong)
            end, wrong = (middle, wrong) if is_rate(point(m, key, middle)) else (end, middle)
        m.doubt = 0
        span(m, key, m.t, end)
        if m.doubt == 0:
            break
    m.rest = 0 if end < tried else m.rest  # the next window begins at the fault, and must look for it
    return end


@kernel(inline=False)
def _mass_beside(m: Struct, point: Any, key: int, place: float, step: float, reach: float) -> float:
    """The integral over `reach` on one side of a singular place, with the rate taken as a power of the distance."""
    near = point(m, key, place + step) if reach > 0.0 else 0.0
    if not (near > 0.0 and near < math.inf):
        return 0.0 if near == 0.0 else math.inf
    power = math.log2(near / point(m, key, place + 2.0 * step))
    power = power if power > 0.0 else 0.0
    return math.inf if power > _STEEPEST else near * abs(step) * (reach / abs(step)) ** (1.0 - power) / (1.0 - power)


@kernel(inline=False)
def _singular_mass(m: Struct, span: Any, point: Any, key: int, end: float) -> float:
    """The integral from now until `end`, across the first place where the rate has no finite bound."""
    before, place, step = m.t, end, instant(m)
    for _ in range(_HALVINGS):
        middle = 0.5 * (before + place)
        before, place = (middle, place) if span(m, key, m.t, middle)[1] < math.inf else (before, middle)
    left = _mass_beside(m, point, key, place, -step, before - m.t)
    return left + _mass_beside(m, point, key, place, step, end - place)


@kernel(inline=False)
def _across_point(
    m: Struct, span: Any, point: Any, check: Any, key: int, limit: float, bounded: bool
) -> tuple[Any, Any, Any]:
    """The instant from now, where the rate is infinite or wrong. Both bounds are its mean there."""
    t, length = m.t, instant(m)
    now, end = point(m, key, t), max(min(t + length, limit), t)
    later = point(m, key, t + length)
    mean = as_bound(max(now if is_rate(now) else 0.0, later if is_rate(later) else 0.0))
    if not (is_rate(now) or is_rate(later)):
        if t + length < limit:
            check(m, key)
    elif not now < math.inf and later > 0.0:
        mean = _mass_beside(m, point, key, t, length, length) / length
    elif not bounded and mean * length > _NEGLIGIBLE and end > t:
        mean = _singular_mass(m, span, point, key, end) / (end - t)
    if end > m.skipped_to:
        m.skips, m.skipped_to = m.skips + 1 if t <= m.skipped_to else 0, end
    if not ((mean < math.inf and m.skips < _MOST_SKIPS) or m.fault or is_passing(m)):
        require(m, False, UNBOUNDED, -1, 0.0, 0.0)
    return (mean, mean, end) if mean < math.inf else (0.0, 0.0, end)


@kernel(inline=False)
def _narrow(
    m: Struct, span: Any, point: Any, check: Any, key: int, place: int, limit: float, end: float
) -> tuple[Any, Any, Any]:
    """Shorten a window until its bounds will do."""
    t, tried, m.doubt = m.t, end, 0
    low, high = span(m, key, t, end)
    if PARTIAL and m.doubt:
        if DIFFUSING:  # no search can tell where a diffusion will go, so the path itself is read
            check(m, key)
        end = _before_fault(m, span, point, key, end)
    if end < tried:
        if end - t < instant(m):
            return _across_point(m, span, point, check, key, limit, True)
        low, high = span(m, key, t, end)
    sound, cut = low >= 0.0, end
    while m.fault == 0:
        length, doubtful = end - t, not low >= -m.tolerance
        if doubtful:
            doubtful = not point(m, key, end) >= 0.0 or (low > -math.inf and -low * length > _UNSEEN)
        if not doubtful and (high - max(low, 0.0)) * length <= WASTE:
            break
        if length <= instant(m) and (doubtful or not high < math.inf):
            return _across_point(m, span, point, check, key, limit, high < math.inf)
        if length <= 1e-15 * max(abs(t), 1e-200):
            break
        end = t + 0.5 * length
        low, high = span(m, key, t, end)
    if not sound:
        check(m, key)
    if -math.inf < low < -m.tolerance:  # too slight for proposals to meet, but a fault if it is real
        end = min(end, _wrong_time(m, span, point, key, end))
    if end > t and (end < cut or cut == tried):
        m.windows[place] = 2.0 * (end - t) if high * (end - t) < 0.25 * WASTE or not sound else end - t
    return (low if low > 0.0 else 0.0), high, end


@kernel
def fit_window(m: Struct, span: Any, point: Any, check: Any, key: int, place: int, limit: float) -> tuple[Any, ...]:
    """Bounds and the end of their window, starting from the length in `m.windows[place]`."""
    t, length = m.t, m.windows[place]
    end = min(t + max(length, 3e-16 * abs(t)), limit)
    low, high = span(m, key, t, end)
    waste = (high - low) * (end - t)
    if unlikely((not waste <= WASTE) | (not low >= 0.0) | (PARTIAL and m.doubt != 0)):
        low, high, end = _narrow(m, span, point, check, key, place, limit, end)
        m.doubt = 0
    elif waste < 0.25 * WASTE:
        m.windows[place] = max(length, 2.0 * (end - t))
    return low, high, end


@kernel(inline=False)
def wrong_time(m: Struct, span: Any, point: Any, key: int, length: float) -> float:
    """Some time within `length` from now at which the rate is wrong, or infinity if none is found."""
    end = m.t + length
    wrong, m.doubt = _wrong_time(m, span, point, key, end) if _is_doubted(m, span, key, m.t, end) else math.inf, 0
    return wrong


@kernel
def end_at_fault(m: Struct, c: int, end: float) -> float:
    """`end`, or an earlier time at which the channel's rate is wrong, for a reading there to report."""
    wrong = wrong_time(m, channel_range, rate_at, c, 0.999 * (end - m.t))
    return wrong if m.t + instant(m) < wrong < end else end
