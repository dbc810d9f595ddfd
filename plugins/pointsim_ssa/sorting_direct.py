"""The sorting direct method."""

import numpy as np

from pointsim import sdk
from pointsim_ssa._family import ConstantRates
from pointsim_ssa._total import add_to_total, new_total, set_total, summed


@sdk.kernel
def start(model: sdk.Struct, work: sdk.Struct) -> None:
    set_total(work.total, sdk.rates(model, work.rates))
    for channel in range(sdk.channel_count(model)):
        work.order[channel] = work.places[channel] = channel


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    rates, order, places, size = work.rates, work.order, work.places, sdk.channel_count(model)
    total = summed(work.total, rates, size)
    if not sdk.advance(model, model.t + sdk.exponential(model.stream) / total):
        return
    place = sdk.choose(rates, size, sdk.uniform(model.stream) * total)
    if sdk.unlikely(rates[place] == 0.0):  # rounding in the total carried the search off the end
        return
    channel, ahead = order[place], max(place - 1, 0)
    sdk.fire(model, channel)
    passed = order[ahead]
    order[place], order[ahead] = passed, channel
    places[passed], places[channel] = place, ahead
    rates[place], rates[ahead] = rates[ahead], rates[place]
    first, stop = sdk.dependents(model, channel)
    for k in range(first, stop):
        other = sdk.dependent(model, k)
        rate = sdk.rate(model, other)
        add_to_total(work.total, rate - rates[places[other]])
        rates[places[other]] = rate


class SortingDirect(ConstantRates):
    """The direct method, in which a channel that fires moves one place up the search. Only its dependents change."""

    name = "sorting_direct"
    wins = "Dozens of events with few dependents each, of which a few do most of the firing."
    citation = "McCollum, Peterson, Cox, Simpson and Samatova (2006), Comput. Biol. Chem. 30, 39"

    start = start
    step = step
    takes_per_run = True

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        size = plan.channels + 1
        return sdk.Struct(
            rates=sdk.zeros(size),  # in the order of the search
            order=sdk.zeros(size, np.int64),
            places=sdk.zeros(size, np.int64),
            total=new_total(),
        )
