"""Cutting time into windows that an ODE solver can be trusted with.

A solver sees a rate only where it samples it, and would step over a short pulse. Interval arithmetic does not: a
pulse shows as a range that reaches beyond the rate's values at the window's ends, and such a window is halved.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pointsim import sdk

_SLIGHT = 0.01  # of a rate: the most that its range may reach beyond its ends,
_NEGLIGIBLE = 1e-7  # unless that leaves room for fewer events than this
_BENT = 0.4  # of its range. A rate this far from the chord at the middle may jump, which solvers cross slowly
_MOST_EVENTS = 8.0  # expected in a window, which keeps the next event's time on the scale of the window
_BLIND_WINDOWS = 100  # in a run, if a rate calls the user's own function, whose range is unknown


def _breaks(words: Any) -> Iterator[float]:
    """The breaks of every curve and table. If its argument is the time, a spike there could hide within a trend."""
    if isinstance(words, Mapping):
        for key in ("breaks", "rows", "columns"):
            yield from (float(each) for each in words.get(key, ()) if not isinstance(each, str))
        for piece in words.get("pieces", ()):
            yield from _breaks(piece)


def new_window(plan: sdk.Plan, longest: float | None) -> sdk.Struct:
    process, facts = plan.process, sdk.facts(plan.process)
    span = (process.until or 0.0) - process.start
    return sdk.Struct(
        varies=facts.varying_rate is not None,
        may_be_blind=any(map(callable, process.parameters.values())),
        longest=longest or math.inf,
        longest_blind=longest or span / _BLIND_WINDOWS,
        breaks=np.unique([math.inf, *(each for words in process.parameters.values() for each in _breaks(words))]),
        next_break=0,
        reach=math.inf,  # the length to try next
        start=0.0,
        end=0.0,
        low=0.0,  # bounds on the total rate
        high=0.0,
        blind=False,  # whether they leave out a rate with no known range, and count only its value at the start
        is_blind=sdk.zeros(plan.channels + 1, np.bool_),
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
def _survey(model: sdk.Struct, window: sdk.Struct) -> bool:
    """Bound the total rate, and say whether the window will do."""
    a, b, length = inside(window, window.start), inside(window, window.end), window.end - window.start
    window.low = window.high = 0.0
    plain = True
    for channel in range(model.channels):
        if window.is_blind[channel]:
            window.high += sdk.rate(model, channel)
            continue
        low, high = _range(model, channel, a, b)
        low, high = low if low > 0.0 else 0.0, 0.0 if high <= 0.0 else high
        window.low, window.high = window.low + low, window.high + high
        if high - low > _SLIGHT * high or high == math.inf:
            first, last = _range(model, channel, a, a)[1], _range(model, channel, b, b)[1]
            unseen = max(high - max(first, last), min(first, last) - low)
            if abs(_range(model, channel, 0.5 * (a + b), 0.5 * (a + b))[1] - 0.5 * (first + last)) > _BENT * (
                high - low
            ):
                unseen = high - low
            plain &= high < math.inf and unseen <= max(_SLIGHT * high, _NEGLIGIBLE / length)
    return plain and (is_steady(window) or window.high * length <= _MOST_EVENTS)


@sdk.kernel
def is_steady(window: sdk.Struct) -> bool:
    """Whether the total rate is constant."""
    return not window.blind and window.low >= window.high * (1.0 - 1e-14)


@sdk.kernel
def reset_window(window: sdk.Struct) -> None:
    window.next_break, window.reach = 0, math.inf


@sdk.kernel
def open_window(model: sdk.Struct, window: sdk.Struct) -> None:
    """Start a window at the present."""
    t = window.start = model.t
    while window.breaks[window.next_break] <= t:
        window.next_break += 1
    end = min(model.barrier, window.breaks[window.next_break], sdk.solver_limit(model))
    length, window.blind = min(window.reach, window.longest), False
    for channel in range(model.channels):
        window.is_blind[channel] = window.may_be_blind and _is_blind(model, channel, end)
        if window.is_blind[channel]:
            length, window.blind = min(length, window.longest_blind), True
        else:  # these windows close in on a rate that turns negative or undefined, and report it
            end = min(end, sdk.bounds(model, channel)[2])
    window.end = end = min(end, max(t + length, math.nextafter(t, math.inf)))
    while not _survey(model, window) and not model.paused and window.end - t > 1e-15 * max(abs(t), 1e-200):
        window.end = t + 0.5 * (window.end - t)
    window.reach = max(2.0 * (window.end - t), window.reach if window.end == end else 0.0)
