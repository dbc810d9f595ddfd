"""Ogata's thinning with local bounds: Algorithms 2 and 3 of Zagatti and others (2023)."""

import math

from pointsim import sdk


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    total, window_end, channels = 0.0, math.inf, sdk.channel_count(model)
    for channel in range(channels):
        work.lower[channel], work.upper[channel], end = sdk.lasting_bounds(model, channel)
        total += work.upper[channel]
        window_end = min(window_end, end)
    proposal = model.t + sdk.exponential(model.stream) / total
    if not sdk.advance(model, min(proposal, window_end)) or proposal >= window_end:
        return
    # Choosing by the bounds and thinning the one chosen reads at most one rate, and gives each its own share.
    channel = sdk.choose(work.upper, channels, sdk.uniform(model.stream) * total)
    if sdk.accepts(model, channel, work.lower[channel], work.upper[channel]):
        sdk.fire(model, channel)


class Ogata(sdk.Sampler):
    """Propose at the sum of the upper bounds, and keep a proposal with the ratio of rate to bound."""

    name = "ogata"
    wins = "A few events whose rates vary with time, flows or the past."
    citation = "Ogata (1981), IEEE Trans. Inf. Theory 27, 23; Lewis and Shedler (1979)"

    relative_clock = True
    step = step
    takes_per_run = True

    def declines(self, process: sdk.Process) -> str | None:
        return sdk.facts(process).unbounded_rate

    def cost(self, process: sdk.Process) -> float | None:
        facts = sdk.facts(process)
        return 25 + 20 * facts.channels + 1e6 * facts.has_population

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        return sdk.Struct(lower=sdk.zeros(plan.channels + 1), upper=sdk.zeros(plan.channels + 1))
