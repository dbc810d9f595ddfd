"""Lives that do not interact, simulated one after another with bounds that are local to each one's age.

The core cuts a run into shards, which threads take in any order. A shard has a share of the initial individuals,
or the entries of a share of the time. Children are simulated after their parent.
"""

from pointsim import sdk


@sdk.kernel
def start(model: sdk.Struct, work: sdk.Struct) -> None:
    work.clock, work.slot = model.entries_from, -1


@sdk.kernel
def propose_entry(model: sdk.Struct, work: sdk.Struct) -> None:
    """Ogata's thinning of the events that belong to no individual, on a clock of their own."""
    sdk.set_clock(model, work.clock)
    total, window_end, channels = 0.0, model.entries_until, sdk.channel_count(model)
    for channel in range(channels):
        if sdk.order_of(model, channel) == 0:
            work.lower[channel], work.upper[channel], end = sdk.bounds(model, channel)
            total, window_end = total + work.upper[channel], min(window_end, end)
    work.clock = min(work.clock + sdk.exponential(model.stream) / total, window_end)
    if work.clock < window_end:
        sdk.set_clock(model, work.clock)
        model.proposals += 1
        channel = sdk.choose(work.upper, channels, sdk.uniform(model.stream) * total)
        if sdk.accepts(model, channel, work.lower[channel], work.upper[channel]):
            sdk.fire_for(model, channel, -1, -1)


@sdk.kernel
def lives_on(model: sdk.Struct, slot: int) -> bool:
    """Make one proposal for an individual."""
    upper, end = sdk.own_bound(model, slot)
    proposal = model.t + sdk.exponential(model.stream) / upper
    if not sdk.live_until(model, slot, min(proposal, end)):
        return False
    if proposal >= end:
        return end < sdk.due_time(model, slot) or not sdk.expire(model, slot)
    channel = sdk.own_event(model, slot, upper)
    if channel < 0:
        return True
    sdk.fire_for(model, channel, slot, -1)
    return model.gone_count == 0


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    if work.slot < 0:
        if model.alive == 0 and work.clock < model.entries_until:
            propose_entry(model, work)
        if model.alive == 0:
            if work.clock >= model.entries_until:
                sdk.end_lives(model)
            return
        work.slot = model.living[model.alive - 1]
        sdk.set_clock(model, sdk.joining_time(model, work.slot))
    if not lives_on(model, work.slot):
        work.slot = -1


class Lifelines(sdk.Sampler):
    """Thin each life on its own. One run uses every core, and its result does not depend on how many there are."""

    name = "lifelines"
    wins = "Populations whose individuals do not interact."
    citation = "Lewis and Shedler (1979), Naval Res. Logist. Q. 26, 403, applied to each life"
    by_individual = True
    separate_lives = True
    fires_triggers = True

    relative_clock = True
    start = start
    step = step
    takes_per_run = True

    def declines(self, process: sdk.Process) -> str | None:
        if process.max_events is not None:
            return "a cap on events needs them in the order of their times"
        facts = sdk.facts(sdk.as_individuals(process).process)
        return facts.interaction or facts.ordering or facts.unbounded_rate

    def prepare(self, process: sdk.Process) -> sdk.Conversion:
        return sdk.as_individuals(process)

    def cost(self, process: sdk.Process) -> float | None:
        return 60.0 if sdk.facts(process).has_population else None

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        arrays = {name: sdk.zeros(plan.channels + 1) for name in ("lower", "upper")}
        return sdk.Struct(**arrays, clock=0.0, slot=-1)
