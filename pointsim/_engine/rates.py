"""Checked rates. An event of individuals or pairs is one channel here, with its rate summed over the living."""

import math
from typing import Any

from pointsim._engine.state.checked_access import SLACK
from pointsim._engine.state.faults import ABOVE_BOUND, INDEX, RATE, confirm, is_halted, require
from pointsim._engine.state.flags import (
    CANCELS,
    DIFFUSING,
    FIXED_CHANNELS,
    INDIVIDUAL_RATES,
    LIFETIMES,
    PAIRS,
    VARYING,
    WIDTH,
)
from pointsim._engine.state.population import DUE
from pointsim._engine.state.primitives import (
    order_of,
    own_range,
    raw_range,
    raw_rate,
    raw_state_range,
    rounded_rate,
    unrolled_rates,
    unrolled_sums,
)
from pointsim._engine.state.resolution import instant
from pointsim._jit.intrinsics import unlikely
from pointsim._jit.kernels import Floats, Struct, kernel

# The bits of `m.features[c]`.
VARIES, READS_SOLVER, READS_POPULATION, DISTURBS, RETIMES, BRACKETED, BOUNDED = 1, 2, 4, 8, 16, 32, 64


@kernel
def channel_count(model: Struct) -> int:
    """The number of channels. For a small model it is a constant, so loops over the channels are unrolled.

    Args:
        model: The run.

    Returns:
        The number.

    Example:
        for channel in range(sdk.channel_count(model)):
            groups.weights[channel] = sdk.rate(model, channel)
    """
    return FIXED_CHANNELS if FIXED_CHANNELS else model.channels


@kernel
def is_rate(value: float) -> bool:
    return value >= 0.0 * value  # not negative, infinite or NaN, in one comparison


@kernel
def as_bound(high: float) -> float:
    """The top of a range, fit to propose events at. It is never -0, at which a wait would be minus infinity."""
    return abs(max(high, 0.0)) if high == high else math.inf


@kernel(inline=False)
def tried_rate(m: Struct, c: int, i: int, j: int, t: float) -> float:
    """A rate at any time, with no fault. It is 0 if only rounding, or the solver's error, has taken it below that.

    A trait that diffuses is read as it is now.
    """
    m.doubt, m.evaluations = 0, m.evaluations + 1
    if DIFFUSING:
        m.looks_ahead = True
    value = raw_rate(m, c, i, j, t)
    if CANCELS and not is_rate(value) and m.doubt == 0:
        rounded = rounded_rate(m, c, i, j, t)
        value = rounded if is_rate(rounded) else value
    if DIFFUSING:
        m.looks_ahead = False
    return 0.0 if m.features[c] & VARIES and -m.tolerance <= value < 0.0 else value


@kernel
def is_passing(m: Struct) -> bool:
    """Whether the core has something to do at this very instant, so that the present state may last for no time.

    If so, the sampler will start afresh, and read again whatever was wrong with it.
    """
    passing = m.changing or m.barrier <= (m.t + instant(m) if VARYING else m.t)
    m.restart |= passing
    return passing


@kernel
def _is_due(m: Struct, i: int) -> bool:
    return i >= 0 and m.individuals[i * WIDTH + DUE] <= m.t + instant(m) if LIFETIMES else False


@kernel(inline=False)
def _second_look(m: Struct, c: int, i: int, j: int) -> float:
    """A wrong rate is a fault only if the path spends time in it."""
    value = tried_rate(m, c, i, j, m.t)
    if VARYING and m.features[c] & VARIES and not is_rate(value):
        value = tried_rate(m, c, i, j, m.t + instant(m))
        value = value if is_rate(value) else tried_rate(m, c, i, j, m.t)
    if not (is_rate(value) or is_passing(m) or _is_due(m, i) or _is_due(m, j)):
        m.doubt_member = c
        confirm(m)
        require(m, False, RATE, c, value, 0.0)
    m.doubt = 0
    return abs(value) if is_rate(value) else 0.0


@kernel
def own_rate(model: Struct, channel: int, first: int, second: int) -> float:
    """The rate now for the individual in slot `first`, and for a pair event, the partner in slot `second`.

    Args:
        model: The run.
        channel: The channel's number.
        first, second: The slots of `self` and `other`. With no partner, `second` is -1.

    Returns:
        The rate.

    Example:
        rate = sdk.own_rate(model, channel, slot, -1)
    """
    model.evaluations += 1
    value = raw_rate(model, channel, first, second, model.t)
    if unlikely(not is_rate(value)):
        return _second_look(model, channel, first, second)
    return abs(value)  # a wait at a rate of -0 would be minus infinity


@kernel
def partners_rate(model: Struct, channel: int, first: int) -> float:
    """The rate now for the individual in slot `first`, summed over all its partners if the event is of pairs.

    Args:
        model: The run.
        channel: The channel's number.
        first: A living individual's slot.

    Returns:
        The rate.

    Example:
        rate = sdk.partners_rate(model, channel, first) / model.alive
    """
    if PAIRS and order_of(model, channel) == 2:
        total = 0.0
        for k in range(0 if is_halted(model) else model.alive):
            total += own_rate(model, channel, first, model.living[k])
        return total
    return own_rate(model, channel, first, -1)


@kernel
def rate(model: Struct, channel: int) -> float:
    """A channel's rate now. One that is negative, infinite or NaN ends the run with an error.

    Args:
        model: The run.
        channel: The channel's number.

    Returns:
        The rate.

    Example:
        rate = sdk.rate(model, other)
    """
    if INDIVIDUAL_RATES and order_of(model, channel) > 0:
        total = 0.0
        for k in range(model.alive):
            total += partners_rate(model, channel, model.living[k])
        return total
    return own_rate(model, channel, -1, -1)


@kernel(inline=False)
def _each_rate(m: Struct, out: Floats) -> float:
    total = 0.0
    for c in range(m.channels):
        out[c] = rate(m, c)
        total += out[c]
    return total


@kernel
def rates(model: Struct, out: Floats) -> float:
    """Write every channel's rate now into `out`, and give their sum.

    Args:
        model: The run.
        out: Room for a number for each channel.

    Returns:
        The total rate.

    Example:
        sdk.rates(model, work.rates)
    """
    if FIXED_CHANNELS and not INDIVIDUAL_RATES:
        model.evaluations += FIXED_CHANNELS
        total, doubtful = unrolled_rates(model, out)
        if not unlikely(doubtful | (not total < math.inf)):
            return abs(total)
    return _each_rate(model, out)


@kernel(inline=False)
def _each_sum(m: Struct, out: Floats) -> float:
    total = 0.0
    for c in range(m.channels):
        total += rate(m, c)
        out[c] = total
    return total


@kernel
def rate_sums(model: Struct, out: Floats) -> float:
    """Write the running sums of the channels' rates now into `out`, for `search`, and give the last.

    Args:
        model: The run.
        out: Room for a number for each channel.

    Returns:
        The total rate.

    Example:
        total = sdk.rate_sums(model, work.sums)
    """
    if FIXED_CHANNELS and not INDIVIDUAL_RATES:
        model.evaluations += FIXED_CHANNELS
        total, doubtful = unrolled_sums(model, out)
        if not unlikely(doubtful | (not total < math.inf)):
            return abs(total)
    return _each_sum(model, out)


@kernel
def within(model: Struct, channel: int, value: float, upper: float) -> float:
    """`value`, a rate. If it is above the bound `upper`, the run ends with an error.

    Args:
        model: The run.
        channel: The channel's number.
        value, upper: The rate, and its bound.

    Returns:
        The rate, unchanged.

    Example:
        accepted = sdk.uniform(model.stream) * upper < sdk.within(model, channel, rate, upper)
    """
    limit = upper * (1.0 + SLACK)
    if unlikely(not value <= (limit + model.tolerance if VARYING else limit)):
        singular = VARYING and model.t <= model.skipped_to <= model.t + instant(model)  # the bound is then a mean
        require(model, singular, ABOVE_BOUND, channel, value, upper)
    return value


@kernel
def summed(m: Struct, term: Any, c: int, a: float, b: Any) -> tuple[float, float]:
    """The sum of `term`, which gives two numbers, over whoever the channel's rate belongs to."""
    if INDIVIDUAL_RATES:
        order, first, second = order_of(m, c), 0.0, 0.0
        for k in range(m.alive if order > 0 else 1):
            for n in range(1 if order < 2 else 0 if is_halted(m) else m.alive):
                one, two = term(m, c, m.living[k], m.living[n], a, b)
                first, second = first + one, second + two
        return first, second
    return term(m, c, -1, -1, a, b)


@kernel
def _split_range(m: Struct, c: int, i: int, j: int, a: float, b: float) -> tuple[float, float]:
    m.evaluations += 1
    low, high = raw_range(m, c, i, j, a, b)
    return low, as_bound(high)


@kernel
def channel_range(m: Struct, c: int, a: float, b: float) -> tuple[float, float]:
    return summed(m, _split_range, c, a, b)


@kernel
def rate_range(model: Struct, channel: int, a: float, b: float) -> tuple[float, float]:
    """Bounds on a rate for the times from `a` to `b` if no event fires. With a solver, `b` is within its step.

    The lower is minus infinity if the rate may be undefined, or may have a bad index, at some of those times.

    Args:
        model: The run.
        channel: The channel's number.
        a, b: The ends of the window, up to `range_limit`.

    Returns:
        The lower and the upper bound.

    Example:
        lower, upper = sdk.rate_range(model, channel, model.t, end)
    """
    model.doubt = 0
    low, high = channel_range(model, channel, a, b)
    low, model.doubt = -math.inf if model.doubt == RATE or model.doubt == INDEX else low, 0
    return low, high


@kernel
def state_range(m: Struct, c: int, low: Floats, high: Floats) -> tuple[float, float]:
    """Bounds on a rate now, for any cells between `low` and `high`. The lower is as that of `rate_range`.

    Args:
        m: The run.
        c: The channel's number.
        low, high: The least and the greatest value of each cell.

    Returns:
        The lower and the upper bound.

    Example:
        lower, upper = sdk.state_range(model, channel, box.low, box.high)
    """
    m.doubt, m.evaluations = 0, m.evaluations + 1
    least, most = raw_state_range(m, c, low, high)
    least, m.doubt = -math.inf if m.doubt else least, 0
    return least, most


@kernel
def natural_range(model: Struct, channel: int, a: float, b: float) -> tuple[float, float]:
    """As `rate_range`, from the rate alone even if the event has a `bound`. Your own function has an infinite range.

    Args:
        model: The run.
        channel: The channel's number.
        a, b: The ends of the window.

    Returns:
        The lower and the upper bound.

    Example:
        lower, upper = sdk.natural_range(model, channel, time, time)
    """
    return summed(model, own_range, channel, a, b)


@kernel
def _later(m: Struct, c: int, i: int, j: int, t: float, unused: float) -> tuple[float, float]:
    return tried_rate(m, c, i, j, t), 0.0


@kernel
def rate_at(m: Struct, c: int, t: float) -> float:
    """A rate at a later time if no event fires, with no fault."""
    return summed(m, _later, c, t, 0.0)[0]
