"""Poisson Simulation at a fixed step: Gustafsson and Sternad (2007), section 4.3."""

import math

from pointsim import sdk
from pointsim_leaping._grid import next_point
from pointsim_leaping._leap import fire_due, fire_if_possible

TOO_MANY_STEPS = (
    "tau_leap has taken {value:g} steps, past the limit on events. Take a longer step, or raise the limit with "
    "`with pointsim.limits(events=...)` or `--limit events=...`."
)
_FEW = 32.0  # events expected in a step


@sdk.kernel
def start(model: sdk.Struct, work: sdk.Struct) -> None:
    work.end = -math.inf


@sdk.kernel
def _fire_next(model: sdk.Struct, work: sdk.Struct) -> None:
    """The step's Poisson processes one event at a time, so that a condition sees every state that they pass."""
    time = model.t + sdk.exponential(model.stream) / work.total
    if sdk.advance(model, min(time, work.end)) and time < work.end:
        level = sdk.uniform(model.stream) * work.total
        fire_if_possible(model, work.leap, sdk.choose(work.rates, sdk.channel_count(model), level))


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    if model.t < work.end:
        _fire_next(model, work)
        return
    work.leap.began, total = model.t, sdk.rates(model, work.rates)
    if total == 0.0 and not work.leap.varying:
        sdk.advance(model, math.inf)
        return
    end = next_point(model, work.spacing)
    model.counters[0] += 1
    if model.counters[0] > model.event_limit:
        sdk.fail(model, 0, model.counters[0])
    if work.singly or (work.has_triggers and total * work.spacing <= _FEW):
        work.end, work.total = end, abs(total)
        return
    sdk.advance_step(model, end)
    for channel in range(sdk.channel_count(model)):  # a trigger may have cut the step short
        work.leap.due[channel] = sdk.poisson(model.stream, work.rates[channel] * (model.t - work.leap.began))
    fire_due(model, work.leap)
