"""Keeping the area of a pulse under fixed steps, which freeze each rate at its first value.

That errs one way as a pulse rises and the other as it falls, and the two cancel only if it spans many whole steps. So
a step that is cut short, or in which a rate changes swiftly, follows the rates: it is halved until they are nearly
level in it, and reads them at its middle.
"""

import math

from pointsim import sdk

_SWIFT, _LEVEL, _BENT = 0.05, 0.25, 0.02  # of a rate: two sizes of its change in a step, and one of its bend
_NO_EVENTS = 1e-6  # a change that makes fewer than this counts for nothing
_INSIDE = 1e-6  # of a step: its ends are read so far inside it, clear of a jump


@sdk.kernel(inline=False)
def _rate_ahead(model: sdk.Struct, channel: int, end: float, share: float) -> float:
    """At a share of the way to `end`, if no event fires. It is NaN where the rate cannot be read ahead."""
    time = model.t + share * (end - model.t)
    lower, upper = sdk.natural_range(model, channel, time, time)
    return upper if 0.0 <= lower <= upper <= 1.001 * lower < math.inf else math.nan


@sdk.kernel(inline=False)
def _changes(model: sdk.Struct, channel: int, end: float, first: float, allowed: float) -> bool:
    """Whether a rate bends, or leaves `first` by more than the `allowed` share, in a window that hides no pulse."""
    middle, last = _rate_ahead(model, channel, end, 0.5), _rate_ahead(model, channel, end, 1.0 - _INSIDE)
    least = _NO_EVENTS / (end - model.t)
    return abs(last - first) > least + allowed * middle or abs(middle - 0.5 * (first + last)) > least + _BENT * middle


@sdk.kernel
def _follow(model: sdk.Struct, work: sdk.Struct, end: float) -> float:
    for channel in range(sdk.channel_count(model)):
        while model.t < 0.5 * (model.t + end) < end:
            if not _changes(model, channel, end, _rate_ahead(model, channel, end, _INSIDE), _LEVEL):
                break
            end = 0.5 * (model.t + end)
    for channel in range(sdk.channel_count(model)):
        middle = _rate_ahead(model, channel, end, 0.5)
        work.rates[channel] = middle if middle >= 0.0 else work.rates[channel]
    return end


@sdk.kernel(inline=False)
def limit_by_pulses(model: sdk.Struct, work: sdk.Struct) -> float:
    """How far the frozen rates are known to be fair. A fixed step ends where a rate jumps, or has a pulse."""
    known, end = min(work.end, sdk.solver_limit(model)), sdk.smooth_until(model, work.end)
    began, follows = work.leap.began, end < known or work.is_cut
    swift = max(_SWIFT, 2.0 * (end - began) / (began - model.start))  # a steady rise from the start is no pulse
    for channel in range(0 if follows else sdk.channel_count(model)):
        follows |= _changes(model, channel, end, work.rates[channel], swift)
    end = _follow(model, work, end) if follows else end
    work.is_cut = end < known
    work.end = end if work.is_cut else work.end
    return end
