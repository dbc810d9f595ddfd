"""RDirect: the direct method, with the channel chosen by rejection (Zagatti and others 2023, section 5)."""

from pointsim import sdk
from pointsim_ssa._family import ConstantRates
from pointsim_ssa._total import add_to_total, new_total, set_total, summed


@sdk.kernel(inline=False)
def find_largest(model: sdk.Struct, work: sdk.Struct) -> None:
    work.largest, work.rejections = 0.0, 0
    for channel in range(sdk.channel_count(model)):
        work.largest = max(work.largest, work.rates[channel])


@sdk.kernel
def start(model: sdk.Struct, work: sdk.Struct) -> None:
    set_total(work.total, sdk.rates(model, work.rates))
    find_largest(model, work)


@sdk.kernel
def select(model: sdk.Struct, work: sdk.Struct) -> int:
    """Draw channels uniformly, and keep one with the ratio of its rate to the largest. Gives -1 if all rates are 0.

    `largest` only rises as rates change. It is found afresh once the rejections have cost as much as that does.
    """
    size = sdk.channel_count(model)
    while work.largest > 0.0:
        candidate = sdk.below(model.stream, size)
        if sdk.uniform(model.stream) * work.largest < work.rates[candidate]:
            return candidate
        work.rejections += 1
        if sdk.unlikely(work.rejections > size + 16):
            find_largest(model, work)
    return -1


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    total = summed(work.total, work.rates, sdk.channel_count(model))
    if not sdk.advance(model, model.t + sdk.exponential(model.stream) / total):
        return
    channel = select(model, work)
    if sdk.unlikely(channel < 0):
        set_total(work.total, 0.0)
        return
    sdk.fire(model, channel)
    for k in range(*sdk.dependents(model, channel)):
        other = sdk.dependent(model, k)
        rate = sdk.rate(model, other)
        add_to_total(work.total, rate - work.rates[other])
        work.rates[other], work.largest = rate, max(work.largest, rate)


class RDirect(ConstantRates):
    """The direct method with no search: a channel is drawn uniformly, and thinned against the largest rate."""

    name = "rdirect"
    wins = "Many events with few dependents each, whose rates are all of about one size."
    citation = "Zagatti, Isaacson, Rackauckas, Ilin, Ng and Bressan (2023), section 5"

    start = start
    step = step
    takes_per_run = True

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        return sdk.Struct(rates=sdk.zeros(plan.channels + 1), total=new_total(), largest=0.0, rejections=0)
