"""What makes the leap of Cao, Gillespie and Petzold (2006) hold for any rate, and not for mass action alone.

The order of a reaction is read from the range of its rate over a small box of states, and a rate that varies with
time is bounded over the leap. A leap stops short of a trigger, which single events then reach.
"""

import math

from pointsim import sdk

_MOST_HALVINGS = 60
_DEVIATIONS = 4.0  # standard deviations of a leap's change, within which it must stay clear of a trigger


@sdk.kernel
def find_orders(model: sdk.Struct, work: sdk.Struct) -> None:
    """Read the state, and the paper's g: for each cell, the highest order of a rate that reads it."""
    sdk.read_cells(model, 0, work.x)
    for cell in range(model.cells):
        reach = work.tolerance * abs(work.x[cell]) if work.is_read[cell] else 0.0
        reach = reach if reach < math.inf else 0.0
        work.low[cell], work.high[cell], work.order[cell] = work.x[cell] - reach, work.x[cell] + reach, 1.0
    for channel in range(sdk.channel_count(model)):
        lower, upper = sdk.state_range(model, channel, work.low, work.high)
        if upper > 0.0:
            spread = (upper - lower) / (upper + lower) if lower > 0.0 and upper < math.inf else 1.0
            for k in range(work.read_starts[channel], work.read_starts[channel + 1]):
                work.order[work.read[k]] = max(work.order[work.read[k]], spread / work.tolerance)


@sdk.kernel
def _is_tight(lower: float, upper: float, tolerance: float) -> bool:
    return 0.0 <= lower <= upper < math.inf and upper - lower <= tolerance * (upper + lower)


@sdk.kernel
def limit_by_time(model: sdk.Struct, work: sdk.Struct, end: float) -> float:
    """Bring `end` forward until each rate stays within the tolerance, or is so low that it can be critical."""
    for channel in range(sdk.channel_count(model)):
        end = min(end, sdk.range_limit(model, channel))
        for halvings in range(_MOST_HALVINGS + 1):
            lower, upper = sdk.rate_range(model, channel, model.t, end)
            if _is_tight(lower, upper, work.tolerance) or upper * (end - model.t) <= 1.0:
                break
            if halvings == _MOST_HALVINGS:
                return model.t
            end = model.t + 0.5 * (end - model.t)
    for channel in range(sdk.channel_count(model)):
        lower, upper = sdk.rate_range(model, channel, model.t, end)
        if work.leaping[channel] > 0.0 and _is_tight(lower, upper, work.tolerance):
            work.leaping[channel] = 0.5 * (lower + upper)
        else:
            work.leaping[channel], work.upper[channel] = 0.0, upper
            work.lower[channel] = lower if lower > 0.0 else 0.0
    return end


@sdk.kernel(inline=False)
def clear_of_triggers(model: sdk.Struct, work: sdk.Struct, rates: sdk.Floats, length: float, fewest: float) -> float:
    """The longest of `length`, half of it, and so on, in which a leap is all but sure to change no condition.

    It is 0 if that would hold fewer events than `fewest`.
    """
    leap, total, irregular = work.leap, 0.0, 0.0
    sdk.read_cells(model, 0, work.x)
    for cell in range(model.cells):
        work.mean[cell] = work.variance[cell] = 0.0
    for channel in range(sdk.channel_count(model)):
        total += rates[channel]
        irregular += 0.0 if leap.is_fixed[channel] else rates[channel]
        for k in range(leap.starts[channel], leap.starts[channel + 1]):
            work.mean[leap.cells[k]] += leap.amounts[k] * rates[channel]
            work.variance[leap.cells[k]] += leap.amounts[k] ** 2 * rates[channel]
    while total * length >= fewest:
        for cell in range(model.cells):
            drift, spread = work.mean[cell] * length, _DEVIATIONS * math.sqrt(work.variance[cell] * length)
            work.low[cell] = work.x[cell] + min(drift - spread, 0.0)
            work.high[cell] = work.x[cell] + max(drift + spread, 0.0)
        if irregular * length <= 1.0 and not sdk.may_trigger(model, work.low, work.high):
            return length
        length *= 0.5
    return 0.0
