"""Gillespie's first reaction method."""

import math

from pointsim import sdk
from pointsim_ssa._family import ConstantRates


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    sdk.rates(model, work.rates)
    first, least = 0, math.inf
    for channel in range(sdk.channel_count(model)):
        if work.rates[channel] > 0.0:
            wait = sdk.exponential(model.stream) / work.rates[channel]
            first, least = sdk.select(wait < least, channel, first), min(wait, least)
    if sdk.advance(model, model.t + least):
        sdk.fire(model, first)


class FirstReaction(ConstantRates):
    """Every channel draws its own wait, and the shortest fires."""

    name = "first_reaction"
    wins = "Never on speed. It is the simplest exact method, kept as a baseline."
    citation = "Gillespie (1976), J. Comput. Phys. 22, 403"

    step = step
    takes_per_run = True

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        return sdk.Struct(rates=sdk.zeros(plan.channels + 1))
