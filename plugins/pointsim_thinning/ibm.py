"""Thinning over individuals: Algorithms 2 (full) and 3 (randomized) of Giorgi, Kaakai and Lemaire (2024).

The paper's user gives a constant bound for each event. Here the bounds hold for a box of traits over a window of
time. The box widens when someone outside it appears, and is made afresh, by a pass over everyone, for each window.

A box may give no useful bound, as for a hazard that is infinite at age 0. For the rest of the run each individual
then has a clock for its own events, and such an event of pairs is bounded as one sum.
"""

import math
from typing import Any, Literal

import numpy as np

from pointsim import sdk
from pointsim_thinning._clocks import first_time, follow_news, grow_clocks, new_clocks, serve_first, set_all

PROPOSALS = 16  # for each individual in a window, beside which the pass over everyone costs little
NOTHING, FIRED_BY_CLOCK = -1, -2  # in place of a proposed channel
_SHORTENINGS = 6  # of a window, in search of a finite bound
_HOPELESS, _HOPELESS_EACH = 100_000, 256  # rejections in a row, and more for each individual, that show a useless bound


@sdk.kernel
def order_of(model: sdk.Struct, work: sdk.Struct, channel: int) -> int:
    """How many individuals are drawn for a proposal."""
    return 0 if sdk.unlikely(work.any_summed) and work.is_summed[channel] else sdk.order_of(model, channel)


@sdk.kernel
def rebound(model: sdk.Struct, work: sdk.Struct, channel: int) -> None:
    order = order_of(model, work, channel)
    if order == 0:
        work.lower[channel], work.upper[channel], work.ends[channel] = sdk.bounds(model, channel)
    else:
        upper = 0.0 if order == 1 and work.clocks.on else sdk.box_bound(model, channel, work.end)
        work.upper[channel], work.ends[channel] = upper, math.inf


@sdk.kernel(inline=False)
def rebound_all(model: sdk.Struct, work: sdk.Struct) -> None:
    for channel in range(sdk.channel_count(model)):
        rebound(model, work, channel)


@sdk.kernel
def proposal_rates(model: sdk.Struct, work: sdk.Struct) -> tuple[float, float]:
    """The bound times 1, N or N^2 for each channel. Gives their sum, and the time until which it holds."""
    total, end, size = 0.0, work.end, float(model.alive)
    for channel in range(sdk.channel_count(model)):
        order, share = order_of(model, work, channel), work.upper[channel]
        if order == 0:
            end = min(end, work.ends[channel])
        else:
            drawn = size if order == 1 else size * min(size, work.partners[channel])
            share = share * drawn if size and sdk.is_possible(model, channel) else 0.0
        work.shares[channel] = share
        total += share
    return total, end


@sdk.kernel(inline=False)
def leave_box(model: sdk.Struct, work: sdk.Struct, channel: int) -> None:
    """Stop bounding a channel over the box."""
    if sdk.order_of(model, channel) == 2:
        work.any_summed = work.is_summed[channel] = True
    elif sdk.order_of(model, channel) == 1:
        set_all(model, work.clocks)


@sdk.kernel(inline=False)
def watch_own_rates(model: sdk.Struct, work: sdk.Struct) -> None:
    """Proposals might never meet a rate that goes wrong for one individual. Its own clock does."""
    if not work.clocks.on and sdk.needs_own_bounds(model, work.end):
        set_all(model, work.clocks)
        rebound_all(model, work)


@sdk.kernel(inline=False)
def open_window(model: sdk.Struct, work: sdk.Struct) -> None:
    """Start a window that is short enough for its bounds to be tight."""
    budget, t, shortenings = PROPOSALS * (model.alive + 4.0), model.t, 0
    if work.rejections > _HOPELESS + _HOPELESS_EACH * model.alive:
        leave_box(model, work, sdk.choose(work.shares, model.channels, 0.5 * proposal_rates(model, work)[0]))
        work.rejections = 0
    while True:
        work.end = min(max(t + work.length, t + 3e-16 * abs(t)), sdk.box_limit(model))
        sdk.enclose_all(model, work.end)
        rebound_all(model, work)
        total, _ = proposal_rates(model, work)
        is_shortest = work.end - t <= 1e-15 * max(abs(t), 1e-30)
        shortenings += total == math.inf
        if total == math.inf and shortenings > _SHORTENINGS and not model.paused:
            for channel in range(sdk.channel_count(model)):
                if work.shares[channel] == math.inf:
                    leave_box(model, work, channel)
        elif total * (work.end - t) <= 2 * budget or model.paused or (is_shortest and total < math.inf):
            break
        else:
            work.length = max(budget / total, 0.125 * (work.end - t))
    watch_own_rates(model, work)
    work.length, work.allowance = min(4 * work.length, budget / total), int(8 * budget)


@sdk.kernel
def start(model: sdk.Struct, work: sdk.Struct) -> None:
    work.length, work.rejections = model.until - model.start, 0
    work.clocks.on = work.any_summed = False
    for channel in range(sdk.channel_count(model)):
        work.is_summed[channel] = False
    open_window(model, work)


@sdk.kernel
def box_grew(model: sdk.Struct, work: sdk.Struct) -> bool:
    grew = False
    for k in range(model.born_count):
        grew |= sdk.enclose(model, model.born[k], work.end)
    for k in range(model.changed_count):
        grew |= sdk.enclose(model, model.changed[k], work.end)
    return grew


@sdk.kernel
def renew(model: sdk.Struct, work: sdk.Struct, channel: int) -> None:
    """After an event of this channel, or with -1, after a delayed event or someone's due time."""
    work.rejections *= channel < 0
    if sdk.unlikely(work.clocks.on):
        if work.reads_state:
            set_all(model, work.clocks)
        else:
            follow_news(model, work.clocks)
    grew = box_grew(model, work)
    if sdk.unlikely(grew | work.any_summed) or (work.reads_state and channel < 0):
        work.end = min(work.end, sdk.box_limit(model))
        rebound_all(model, work)
        if grew:
            watch_own_rates(model, work)
    elif work.reads_state:
        work.end = min(work.end, sdk.box_limit(model))
        for k in range(*sdk.dependents(model, channel)):
            rebound(model, work, sdk.dependent(model, k))


@sdk.kernel(inline=False)
def resume(model: sdk.Struct, work: sdk.Struct) -> None:
    renew(model, work, -1)


@sdk.kernel
def thin(model: sdk.Struct, work: sdk.Struct, channel: int) -> bool:
    """Draw the individuals of a proposal, and fire it with the ratio of their rate to the bound."""
    order, upper, first, second = order_of(model, work, channel), work.upper[channel], -1, -1
    if order == 0:
        accepted = sdk.accepts(model, channel, work.lower[channel], upper)
    else:
        first = sdk.pick(model)
        if order == 2 and work.full:
            rate = sdk.partners_rate(model, channel, first) / model.alive
        else:
            second = sdk.pick(model) if order == 2 else -1
            rate = sdk.own_rate(model, channel, first, second)
        accepted = sdk.uniform(model.stream) * upper < sdk.within(model, channel, rate, upper)
    if accepted and sdk.unlikely(order != sdk.order_of(model, channel)):
        fire_summed(model, channel)
    elif accepted:
        sdk.fire_for(model, channel, first, second)
    return accepted


@sdk.kernel(inline=False)
def fire_summed(model: sdk.Struct, channel: int) -> None:
    sdk.fire(model, channel)


@sdk.kernel
def propose(model: sdk.Struct, work: sdk.Struct) -> int:
    """Move the clock on. Gives the channel that is proposed there, NOTHING, or FIRED_BY_CLOCK."""
    total, end = proposal_rates(model, work)
    work.allowance -= 1
    if sdk.unlikely((model.t >= work.end) | (work.allowance < 0) | (total == math.inf)):
        open_window(model, work)
        total, end = proposal_rates(model, work)
    proposal = model.t + sdk.exponential(model.stream) / total
    if sdk.unlikely(work.clocks.on) and first_time(work.clocks) < min(proposal, end):
        return FIRED_BY_CLOCK if serve_first(model, work.clocks) >= 0 else NOTHING
    if sdk.unlikely(proposal >= end):
        if sdk.advance(model, proposal if end >= model.horizon else end):
            rebound_all(model, work)
        return NOTHING
    channel = sdk.choose(work.shares, sdk.channel_count(model), sdk.uniform(model.stream) * total)
    work.rejections += 1
    return channel if sdk.advance(model, proposal) else NOTHING


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    channel = propose(model, work)
    if sdk.unlikely(channel == FIRED_BY_CLOCK):
        resume(model, work)
    elif channel >= 0 and thin(model, work, channel):
        renew(model, work, channel)


def fields(plan: sdk.Plan, full: bool) -> dict[str, Any]:
    """What a workspace holds."""
    return {
        **{name: sdk.zeros(plan.channels + 1) for name in ("lower", "upper", "ends", "shares")},
        "partners": np.full(plan.channels + 1, math.inf),  # the most that an individual can have, for each channel
        "end": 0.0,
        "length": 0.0,
        "allowance": 0,
        "rejections": 0,
        "full": full,
        "reads_state": sdk.facts(plan.process).changing_input is not None,
        "any_summed": False,
        "is_summed": sdk.zeros(plan.channels + 1, np.bool_),
        "clocks": new_clocks(plan.room),
    }


class Ibm(sdk.Sampler):
    """Propose an event and an individual at a common bound, and thin by that individual's own rate.

    With `interaction="random"` a pair event is tested against one partner drawn at random, and with "full" against
    the sum over all partners. The two have the same law.
    """

    name = "ibm"
    wins = "Populations whose individuals interact."
    citation = "Giorgi, Kaakai and Lemaire (2024), IBMPopSim; Fournier and Meleard (2004)"
    by_individual = True

    interaction: Literal["random", "full"] = "random"

    relative_clock = True
    start = start
    resume = resume
    step = step
    after_core_event = resume
    takes_per_run = True

    def declines(self, process: sdk.Process) -> str | None:
        return sdk.facts(process).unbounded_rate or sdk.facts(process).unbounded_individual_rate

    def prepare(self, process: sdk.Process) -> sdk.Conversion:
        return sdk.as_individuals(process)

    def cost(self, process: sdk.Process) -> float | None:
        return 100.0 if sdk.facts(process).has_population else None

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        return sdk.Struct(**fields(plan, self.interaction == "full"))

    def grow(self, work: sdk.Struct, room: int) -> None:
        grow_clocks(work.clocks, room)
