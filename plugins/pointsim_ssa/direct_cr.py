"""The direct method with composition-rejection."""

from pointsim import sdk
from pointsim_ssa._family import ConstantRates
from pointsim_ssa._groups import draw_item, new_groups, regroup, set_weight, total_weight


@sdk.kernel
def start(model: sdk.Struct, groups: sdk.Struct) -> None:
    for channel in range(sdk.channel_count(model)):
        groups.weights[channel] = sdk.rate(model, channel)
    regroup(groups)


@sdk.kernel
def renew(model: sdk.Struct, groups: sdk.Struct, channel: int) -> None:
    for k in range(*sdk.dependents(model, channel)):
        other = sdk.dependent(model, k)
        set_weight(groups, other, sdk.rate(model, other))


@sdk.kernel
def after_core_event(model: sdk.Struct, groups: sdk.Struct) -> None:
    renew(model, groups, model.core_event)


@sdk.kernel
def step(model: sdk.Struct, groups: sdk.Struct) -> None:
    if not sdk.advance(model, model.t + sdk.exponential(model.stream) / total_weight(groups)):
        return
    channel = draw_item(groups, model.stream)
    sdk.fire(model, channel)
    renew(model, groups, channel)


class DirectCR(ConstantRates):
    """Rates are grouped by power of two. A group is chosen by its sum, and a channel within it by rejection."""

    name = "direct_cr"
    wins = "Large networks of low counts with few dependents each, such as diffusion on a lattice."
    citation = "Slepoy, Thompson and Plimpton (2008), J. Chem. Phys. 128, 205101"

    start = start
    step = step
    after_core_event = after_core_event
    takes_per_run = True

    def _nanoseconds(self, channels: int) -> float:
        return 100.0

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        return new_groups(plan.channels)
