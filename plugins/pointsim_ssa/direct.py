"""Gillespie's direct method."""

from pointsim import sdk
from pointsim_ssa._family import ConstantRates

_UNROLLED = 24  # the core writes out the rates of so many channels, and looks up more in a table


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    wait, share = sdk.exponential(model.stream), sdk.uniform(model.stream)
    total = sdk.rate_sums(model, work.sums)
    channel = sdk.search(work.sums, sdk.channel_count(model), share * total)
    if sdk.advance(model, model.t + wait / total):
        sdk.fire(model, channel)


class Direct(ConstantRates):
    """The wait is exponential with the total rate, and the event is chosen in proportion to its own."""

    name = "direct"
    wins = "Up to two dozen events whose rates are constant between jumps."
    citation = "Gillespie (1977), J. Phys. Chem. 81, 2340"

    step = step
    takes_per_run = in_lanes = True

    def _nanoseconds(self, channels: int) -> float:
        return 15 + channels if channels <= _UNROLLED else 2.5 * channels

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        return sdk.Struct(sums=sdk.zeros(plan.channels + 1))
