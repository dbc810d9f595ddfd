"""Adaptive leaps, which give way to exact events at low counts: Cao, Gillespie and Petzold (2006), section II C."""

import math

from pointsim import sdk
from pointsim_leaping._control import limit_by_state, limit_by_time
from pointsim_leaping._grid import next_point
from pointsim_leaping._leap import fire_fixed, fire_if_possible

_WORTH_A_LEAP = 10.0  # events; a shorter leap costs more than simulating them
_EXACT_EVENTS = 100  # then this many are simulated before the next try


@sdk.kernel
def start(model: sdk.Struct, work: sdk.Struct) -> None:
    work.exact_left = 0


@sdk.kernel
def _critical_wait(model: sdk.Struct, control: sdk.Struct) -> tuple[float, float]:
    """The total bound of the critical channels, and the time of their next proposal."""
    total = 0.0
    for channel in range(sdk.channel_count(model)):
        total += control.upper[channel]
    return total, model.t + sdk.exponential(model.stream) / total


@sdk.kernel
def _critical_choice(model: sdk.Struct, control: sdk.Struct, total: float) -> int:
    """The channel that a proposal falls to, or -1 if it is thinned away."""
    channel = sdk.choose(control.upper, sdk.channel_count(model), sdk.uniform(model.stream) * total)
    return channel if sdk.accepts(model, channel, control.lower[channel], control.upper[channel]) else -1


@sdk.kernel
def _exact_step(model: sdk.Struct, control: sdk.Struct) -> None:
    """Every channel is critical. With constant rates this is the direct method, and otherwise it is thinning."""
    end = math.inf
    for channel in range(sdk.channel_count(model)):
        control.lower[channel], control.upper[channel], holds_until = sdk.bounds(model, channel)
        end = min(end, holds_until)
    total, proposal = _critical_wait(model, control)
    if sdk.advance(model, min(proposal, end)) and proposal < end:
        channel = _critical_choice(model, control, total)
        if channel >= 0:
            sdk.fire(model, channel)


@sdk.kernel(inline=False)
def _try_leap(model: sdk.Struct, work: sdk.Struct) -> bool:
    control, leap, began = work.control, work.leap, model.t
    if sdk.rates(model, work.rates) * work.spacing < _WORTH_A_LEAP or work.singly:
        return False
    end = began + min(limit_by_state(model, control, leap, work.rates), work.spacing)
    if leap.varying:
        end = limit_by_time(model, control, min(end, model.horizon))
    critical, proposal = _critical_wait(model, control)
    leaping = 0.0
    for channel in range(sdk.channel_count(model)):
        leaping += control.leaping[channel]
    if not leaping * min(end - began, 1.0 / critical) >= _WORTH_A_LEAP:
        return False
    end, chosen = min(end, next_point(model, work.spacing)), -1
    if sdk.advance_step(model, min(end, proposal)) and proposal < end:
        chosen = _critical_choice(model, control, critical)
    for channel in range(sdk.channel_count(model)):  # a trigger may have cut the leap short
        leap.due[channel] = sdk.poisson(model.stream, control.leaping[channel] * (model.t - began))
    leap.began = began
    fire_fixed(model, leap, leap.due)
    if chosen >= 0:
        fire_if_possible(model, leap, chosen)
    model.counters[0] += 1
    return True


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    if work.exact_left > 0:
        work.exact_left -= 1
        _exact_step(model, work.control)
    elif not _try_leap(model, work):
        work.exact_left = _EXACT_EVENTS
