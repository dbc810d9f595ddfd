"""The next reaction method of Gibson and Bruck."""

from pointsim import sdk
from pointsim_ssa._family import ConstantRates

# Queued times count from `origin`. It is moved up before they grow so large beside a wait that rounding makes ties.
_MOST_WAITS = 1e10


@sdk.kernel(inline=False)
def start(model: sdk.Struct, work: sdk.Struct) -> None:
    work.origin = model.t
    for channel in range(sdk.channel_count(model)):
        work.rates[channel] = abs(sdk.rate(model, channel))
        sdk.queue_put(work.queue, channel, sdk.exponential(model.stream) / work.rates[channel])
    sdk.queue_build(work.queue)


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    channel = sdk.queue_first(work.queue)
    now = sdk.queue_time(work.queue, channel)
    if not sdk.advance(model, work.origin + now):
        return
    sdk.fire(model, channel)
    renew(model, work, channel, now)


@sdk.kernel
def after_core_event(model: sdk.Struct, work: sdk.Struct) -> None:
    renew(model, work, model.core_event, model.t - work.origin)


@sdk.kernel
def renew(model: sdk.Struct, work: sdk.Struct, channel: int, now: float) -> None:
    first, stop = sdk.dependents(model, channel)
    fastest = 0.0
    for k in range(first, stop):
        other = sdk.dependent(model, k)
        old, new = work.rates[other], abs(sdk.rate(model, other))
        if other == channel or old != new:
            unspent = (sdk.queue_time(work.queue, other) - now) * old
            if other == channel or not 0.0 < unspent < _MOST_WAITS:  # it has fired, or its rate was 0
                unspent = sdk.exponential(model.stream)
            work.rates[other], fastest = new, max(fastest, new)
            sdk.queue_set(work.queue, other, now + unspent / new)
    if sdk.unlikely(fastest * now > _MOST_WAITS):
        start(model, work)


class NextReaction(ConstantRates):
    """Each channel keeps its next time in a queue. When its rate changes, the rest of its wait is rescaled."""

    name = "next_reaction"
    wins = "Seldom on speed. It needs only one random number an event, and suits few dependents."
    citation = "Gibson and Bruck (2000), J. Phys. Chem. A 104, 1876"

    start = start
    step = step
    after_core_event = after_core_event
    takes_per_run = True

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        return sdk.Struct(origin=0.0, rates=sdk.zeros(plan.channels + 1), queue=sdk.new_queue(plan.channels))
