"""Coevolve: Algorithms 4 and 5 of Zagatti and others (2023).

Each channel has a candidate time in a priority queue: its next proposal, or the end of the window of its bounds if
that comes first. Candidates are thinned only when the clock reaches them, so flows are read in step with it.
"""

import math

from pointsim import sdk

LOWER, UPPER, END, DRAW, SINCE = range(5)  # what is kept of each channel, side by side
WIDTH = 5


@sdk.kernel
def queue_time(model: sdk.Struct, work: sdk.Struct, channel: int, draw: float) -> float:
    """Algorithm 4: new bounds, and the candidate that a unit exponential draw gives under them."""
    lower, upper, end = sdk.lasting_bounds(model, channel)
    model.counters[0] += 1
    kept = sdk.shifted(work.kept, WIDTH * channel)
    kept[LOWER], kept[UPPER], kept[END], kept[DRAW], kept[SINCE] = lower, upper, end, draw, model.t
    return min(model.t + draw / upper, end)


@sdk.kernel
def unspent(model: sdk.Struct, work: sdk.Struct, channel: int) -> float:
    """What is left of a channel's draw. The exponential law has no memory, so it is as good as a new one."""
    kept = sdk.shifted(work.kept, WIDTH * channel)
    return max(kept[DRAW] - kept[UPPER] * (model.t - kept[SINCE]), 1e-300)


@sdk.kernel
def start(model: sdk.Struct, work: sdk.Struct) -> None:
    for channel in range(model.channels):
        sdk.queue_put(work.queue, channel, queue_time(model, work, channel, sdk.exponential(model.stream)))
    sdk.queue_build(work.queue)


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    channel = sdk.queue_first(work.queue)
    candidate = sdk.queue_time(work.queue, channel)
    if not sdk.advance(model, candidate):
        return
    kept, fired = sdk.shifted(work.kept, WIDTH * channel), False
    if candidate < kept[END]:
        fired = sdk.accepts(model, channel, kept[LOWER], kept[UPPER])
        kept[DRAW], kept[SINCE] = sdk.exponential(model.stream), model.t
    first, stop = 0, 1
    if fired:
        sdk.fire(model, channel)
        first, stop = sdk.dependents(model, channel)
    for k in range(first, stop):
        other = sdk.dependent(model, k) if fired else channel
        sdk.queue_set(work.queue, other, queue_time(model, work, other, unspent(model, work, other)))


@sdk.kernel
def after_core_event(model: sdk.Struct, work: sdk.Struct) -> None:
    for k in range(*sdk.dependents(model, model.core_event)):
        other = sdk.dependent(model, k)
        sdk.queue_set(work.queue, other, queue_time(model, work, other, unspent(model, work, other)))


class Coevolve(sdk.Sampler):
    """Thin each channel on its own, and after an event renew only the channels that depend on it."""

    name = "coevolve"
    wins = "Many events with varying rates, each of which affects few others."
    citation = "Zagatti, Isaacson, Rackauckas, Ilin, Ng and Bressan (2023); Farajtabar and others (2017)"

    counters = ("bounds",)  # how often a channel's bounds were worked out
    relative_clock = True
    start = start
    step = step
    after_core_event = after_core_event
    takes_per_run = True

    def declines(self, process: sdk.Process) -> str | None:
        return sdk.facts(process).unbounded_rate

    def cost(self, process: sdk.Process) -> float | None:
        facts = sdk.facts(process)
        return 60 + 20 * math.log2(facts.channels + 1) + 2e6 * facts.has_population

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        return sdk.Struct(kept=sdk.zeros(WIDTH * (plan.channels + 1)), queue=sdk.new_queue(plan.channels))
