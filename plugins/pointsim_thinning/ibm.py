"""Thinning over individuals: Algorithms 2 (full) and 3 (randomized) of Giorgi, Kaakai and Lemaire (2024).

The paper's user gives a constant bound for each event. Here the bounds hold for a box of traits over a window of
time. The box widens when someone outside it appears, and is made afresh, by a pass over everyone, for each window.
"""

import math
from typing import Literal

from pointsim import sdk

PROPOSALS = 16  # for each individual in a window, beside which the pass over everyone costs little


@sdk.kernel
def rebound(model: sdk.Struct, work: sdk.Struct, channel: int) -> None:
    if sdk.order_of(model, channel) == 0:
        work.lower[channel], work.upper[channel], work.ends[channel] = sdk.bounds(model, channel)
    else:
        work.upper[channel], work.ends[channel] = sdk.box_bound(model, channel, work.end), math.inf


@sdk.kernel
def proposal_rates(model: sdk.Struct, work: sdk.Struct) -> tuple[float, float]:
    """The bound times 1, N or N^2 for each channel. Gives their sum, and the time until which it holds."""
    total, end, size = 0.0, work.end, float(model.alive)
    for channel in range(sdk.channel_count(model)):
        order, share = sdk.order_of(model, channel), work.upper[channel]
        if order == 0:
            end = min(end, work.ends[channel])
        else:
            share = share * (size if order == 1 else size * size) if size and sdk.is_possible(model, channel) else 0.0
        work.shares[channel] = share
        total += share
    return total, end


@sdk.kernel(inline=False)
def open_window(model: sdk.Struct, work: sdk.Struct) -> None:
    """Start a window that is short enough for its bounds to be tight."""
    budget, t = PROPOSALS * (model.alive + 4.0), model.t
    while True:
        work.end = min(max(t + work.length, t + 3e-16 * abs(t)), sdk.box_limit(model))
        sdk.enclose_all(model, work.end)
        for channel in range(sdk.channel_count(model)):
            rebound(model, work, channel)
        total, _ = proposal_rates(model, work)
        if total * (work.end - t) <= 2 * budget or work.end - t <= 1e-15 * max(abs(t), 1e-30) or model.paused:
            break
        work.length = max(budget / total, 0.125 * (work.end - t))
    work.length, work.allowance = min(4 * work.length, budget / total), int(8 * budget)
    for channel in range(sdk.channel_count(model)):
        if work.shares[channel] == math.inf:
            sdk.report_unbounded(model, channel)


@sdk.kernel
def start(model: sdk.Struct, work: sdk.Struct) -> None:
    work.length = model.until - model.start
    open_window(model, work)


@sdk.kernel(inline=False)
def rebound_all(model: sdk.Struct, work: sdk.Struct) -> None:
    for channel in range(sdk.channel_count(model)):
        rebound(model, work, channel)


@sdk.kernel
def box_grew(model: sdk.Struct, work: sdk.Struct) -> bool:
    grew = False
    for k in range(model.born_count):
        grew |= sdk.enclose(model, model.born[k], work.end)
    for k in range(model.changed_count):
        grew |= sdk.enclose(model, model.changed[k], work.end)
    return grew


@sdk.kernel
def resume(model: sdk.Struct, work: sdk.Struct) -> None:
    if box_grew(model, work) or work.reads_state:
        work.end = min(work.end, sdk.box_limit(model))
        rebound_all(model, work)


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    total, end = proposal_rates(model, work)
    work.allowance -= 1
    if sdk.unlikely((model.t >= work.end) | (work.allowance < 0) | (total == math.inf)):
        open_window(model, work)
        total, end = proposal_rates(model, work)
    proposal = model.t + sdk.exponential(model.stream) / total
    if sdk.unlikely(proposal >= end):
        if sdk.advance(model, proposal if end >= model.horizon else end):
            rebound_all(model, work)
        return
    channel = sdk.choose(work.shares, sdk.channel_count(model), sdk.uniform(model.stream) * total)
    if not sdk.advance(model, proposal):
        return
    order, upper, first, second = sdk.order_of(model, channel), work.upper[channel], -1, -1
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
    if accepted:
        sdk.fire_for(model, channel, first, second)
        if sdk.unlikely(box_grew(model, work)):
            work.end = min(work.end, sdk.box_limit(model))
            rebound_all(model, work)
        elif work.reads_state:
            work.end = min(work.end, sdk.box_limit(model))
            for k in range(*sdk.dependents(model, channel)):
                rebound(model, work, sdk.dependent(model, k))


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

    start = start
    resume = resume
    step = step

    def declines(self, process: sdk.Process) -> str | None:
        return sdk.facts(process).unbounded_rate or sdk.facts(process).unbounded_individual_rate

    def prepare(self, process: sdk.Process) -> sdk.Conversion:
        return sdk.as_individuals(process)

    def cost(self, process: sdk.Process) -> float | None:
        return 100.0 if sdk.facts(process).has_population else None

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        arrays = {name: sdk.zeros(plan.channels + 1) for name in ("lower", "upper", "ends", "shares")}
        reads_state = sdk.facts(plan.process).changing_input is not None
        return sdk.Struct(
            **arrays, end=0.0, length=0.0, allowance=0, full=self.interaction == "full", reads_state=reads_state
        )
