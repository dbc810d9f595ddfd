"""The windows of time within which an ODE solver inverts the compensator.

The core ends a window where a rate jumps or may hide a pulse. It is shortened further until it holds few events.
"""

import math

import numpy as np

from pointsim import sdk

_MOST_EVENTS = 8.0  # expected in a window, which keeps the next event's time on the scale of the window


def new_window(plan: sdk.Plan, longest: float | None) -> sdk.Struct:
    return sdk.Struct(
        varies=sdk.facts(plan.process).varying_rate is not None,
        may_be_blind=any(map(callable, plan.process.parameters.values())),
        longest=longest or math.inf,
        reach=math.inf,  # the length to try next
        start=0.0,
        end=0.0,
        low=0.0,  # bounds on the total rate
        high=0.0,
        blind=False,  # whether they leave out a rate with no known range, and count only its value at the start
        is_blind=sdk.zeros(plan.channels + 1, np.bool_),
        singular=False,  # whether it is the instant round a point where a rate is infinite or undefined
        upper=sdk.zeros(plan.channels + 1),  # the core's bounds, which there stand for the rates
    )


@sdk.kernel
def inside(window: sdk.Struct, t: float) -> float:
    """The nearest time strictly within the window, so that a switch at either end plays no part."""
    first = window.start + 2.3e-16 * abs(window.start) + 1e-300
    return max(min(max(t, first), window.end - 2.3e-16 * abs(window.end) - 1e-300), window.start)


@sdk.kernel(inline=False)
def _range(model: sdk.Struct, channel: int, a: float, b: float) -> tuple[float, float]:
    return sdk.natural_range(model, channel, a, b)


@sdk.kernel
def _is_blind(model: sdk.Struct, channel: int, end: float) -> bool:
    """Whether a rate's range is unknown: it is wide even now, or it has no top."""
    low, high = _range(model, channel, model.t, model.t)
    return not (high - low <= 1e-9 * abs(high) < math.inf and _range(model, channel, model.t, end)[1] < math.inf)


@sdk.kernel
def _bound_total(model: sdk.Struct, window: sdk.Struct) -> None:
    a, b = inside(window, window.start), inside(window, window.end)
    window.low = window.high = 0.0
    for channel in range(model.channels):
        if window.is_blind[channel]:
            window.upper[channel] = sdk.rate(model, channel)
            window.high += window.upper[channel]
            continue
        low, high = (window.upper[channel], window.upper[channel]) if window.singular else _range(model, channel, a, b)
        window.low += low if low > 0.0 else 0.0
        window.high += 0.0 if high <= 0.0 else high


@sdk.kernel
def is_steady(window: sdk.Struct) -> bool:
    """Whether the total rate is constant."""
    return window.singular or (not window.blind and window.low >= window.high * (1.0 - 1e-14))


@sdk.kernel
def open_window(model: sdk.Struct, window: sdk.Struct) -> None:
    """Start a window at the present."""
    t = window.start = model.t
    end, window.blind, window.singular = min(model.barrier, sdk.solver_limit(model)), False, False
    for channel in range(model.channels):
        window.is_blind[channel] = window.may_be_blind and _is_blind(model, channel, end)
        window.blind |= window.is_blind[channel]
        if not window.is_blind[channel]:  # the core's windows close in on a rate that goes wrong, and report it
            lower, window.upper[channel], holds_until = sdk.bounds(model, channel)
            end = min(end, holds_until)
            window.singular |= lower == window.upper[channel] and not _range(model, channel, t, end)[1] < math.inf
    end = min(end, max(t + min(window.reach, window.longest), math.nextafter(t, math.inf)))
    window.end = end if window.singular else sdk.smooth_until(model, end)
    _bound_total(model, window)
    while not (is_steady(window) or window.high * (window.end - t) <= _MOST_EVENTS or model.paused):
        if window.end - t <= 1e-15 * max(abs(t), 1e-200):
            break
        window.end = t + 0.5 * (window.end - t)
        _bound_total(model, window)
    window.reach = max(2.0 * (window.end - t), window.reach if window.end == end else 0.0)
