"""Choosing a leap: which channels are critical, and how long the others can go with their rates frozen.

This is the selection of Cao, Gillespie and Petzold (2006), made to hold for any rate. The order of a reaction is
read from the range of its rate over a small box of states, and a rate that varies with time is bounded over the leap.
"""

import math

import numpy as np

from pointsim import sdk

_CRITICAL = 10.0  # the paper's n_c: a channel is critical within so many firings of using up a count
_MOST_HALVINGS = 60


def new_control(plan: sdk.Plan, tolerance: float) -> sdk.Struct:
    reads, changes = plan.reads, plan.changes
    is_read = np.bincount(reads.columns, minlength=plan.cells) > 0
    return sdk.Struct(
        tolerance=tolerance,
        read_starts=reads.starts,
        read=reads.columns,
        is_read=is_read,
        matters=is_read[changes.columns] | (plan.is_count[changes.columns] & (changes.values < 0)),
        **{name: sdk.zeros(plan.cells + 1) for name in ("x", "low", "high", "order", "drift", "variance", "traffic")},
        **{name: sdk.zeros(plan.channels + 1) for name in ("leaping", "lower", "upper")},
    )


@sdk.kernel
def _find_orders(model: sdk.Struct, control: sdk.Struct) -> None:
    """The paper's g: for each cell, the highest order of a rate that reads it."""
    sdk.read_cells(model, 0, control.x)
    for cell in range(model.cells):
        reach = control.tolerance * abs(control.x[cell]) if control.is_read[cell] else 0.0
        reach = reach if reach < math.inf else 0.0
        control.low[cell], control.high[cell] = control.x[cell] - reach, control.x[cell] + reach
        control.order[cell], control.drift[cell], control.variance[cell], control.traffic[cell] = 1.0, 0.0, 0.0, 0.0
    for channel in range(sdk.channel_count(model)):
        lower, upper = sdk.state_range(model, channel, control.low, control.high)
        if upper > 0.0:
            spread = (upper - lower) / (upper + lower) if lower > 0.0 and upper < math.inf else 1.0
            for k in range(control.read_starts[channel], control.read_starts[channel + 1]):
                control.order[control.read[k]] = max(control.order[control.read[k]], spread / control.tolerance)


@sdk.kernel
def limit_by_state(model: sdk.Struct, control: sdk.Struct, leap: sdk.Struct, rates: sdk.Floats) -> float:
    """Give each channel a `leaping` rate, or if it is critical `lower` and `upper`, and find the longest leap."""
    _find_orders(model, control)
    for channel in range(sdk.channel_count(model)):
        critical, changes = not leap.is_fixed[channel], range(leap.starts[channel], leap.starts[channel + 1])
        for k in changes:  # it is also critical if one firing would move a rate by more than the tolerance
            firings = max(_CRITICAL, control.order[leap.cells[k]] / control.tolerance)
            critical |= control.matters[k] & (firings * abs(leap.amounts[k]) > abs(control.x[leap.cells[k]]))
        control.leaping[channel] = rate = 0.0 if critical else rates[channel]
        control.lower[channel] = control.upper[channel] = rates[channel] - rate
        for k in changes:
            if control.matters[k]:
                control.drift[leap.cells[k]] += leap.amounts[k] * rate
                control.variance[leap.cells[k]] += leap.amounts[k] * leap.amounts[k] * rate
                control.traffic[leap.cells[k]] += abs(leap.amounts[k]) * rate
    longest = math.inf
    for cell in range(model.cells):
        if control.traffic[cell] > 0.0:
            allowed = control.tolerance * abs(control.x[cell]) / control.order[cell]
            longest = min(longest, allowed / abs(control.drift[cell]), allowed * allowed / control.variance[cell])
            # At a balance of large flows the paper's two limits let a leap outlast the relaxation time, which
            # inflates the variance many times over. This one holds that error near the tolerance too.
            longest = min(longest, 4.0 * allowed / control.traffic[cell])
    return longest


@sdk.kernel
def _is_tight(lower: float, upper: float, tolerance: float) -> bool:
    return 0.0 <= lower <= upper < math.inf and upper - lower <= tolerance * (upper + lower)


@sdk.kernel
def limit_by_time(model: sdk.Struct, control: sdk.Struct, end: float) -> float:
    """Bring `end` forward until each rate stays within the tolerance, or is so low that it can be critical."""
    for channel in range(sdk.channel_count(model)):
        end = min(end, sdk.range_limit(model, channel))
        for halvings in range(_MOST_HALVINGS + 1):
            lower, upper = sdk.rate_range(model, channel, model.t, end)
            if _is_tight(lower, upper, control.tolerance) or upper * (end - model.t) <= 1.0:
                break
            if halvings == _MOST_HALVINGS:
                return model.t
            end = model.t + 0.5 * (end - model.t)
    for channel in range(sdk.channel_count(model)):
        lower, upper = sdk.rate_range(model, channel, model.t, end)
        if control.leaping[channel] > 0.0 and _is_tight(lower, upper, control.tolerance):
            control.leaping[channel] = 0.5 * (lower + upper)
        else:
            control.leaping[channel], control.upper[channel] = 0.0, upper
            control.lower[channel] = lower if lower > 0.0 else 0.0
    return end
