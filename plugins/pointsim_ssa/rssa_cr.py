"""The rejection-based stochastic simulation algorithm with composition-rejection."""

from pointsim import sdk
from pointsim_ssa._brackets import Bracketing, bracket_after, bracket_all
from pointsim_ssa._groups import draw_item, new_groups, regroup, set_weight, total_weight


@sdk.kernel
def start(model: sdk.Struct, work: sdk.Struct) -> None:
    bracket_all(model, work.box, work.groups.weights)
    regroup(work.groups)


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    if not sdk.advance(model, model.t + sdk.exponential(model.stream) / total_weight(work.groups)):
        return
    channel = draw_item(work.groups, model.stream)
    if sdk.accepts(model, channel, work.box.lower[channel], work.groups.weights[channel]):
        sdk.fire(model, channel)
        bracket_after(model, work.box, channel, set_weight, work.groups)


@sdk.kernel
def after_core_event(model: sdk.Struct, work: sdk.Struct) -> None:
    bracket_after(model, work.box, model.core_event, set_weight, work.groups)


class RssaCR(Bracketing):
    """`rssa`, with its upper bounds grouped by power of two, so that a proposal needs no search through them."""

    name = "rssa_cr"
    wins = "Large networks, above all where a count takes part in many events."
    citation = "Thanh, Zunino and Priami (2017), IEEE/ACM Trans. Comput. Biol. Bioinform. 14, 657"

    start = start
    step = step
    after_core_event = after_core_event
    takes_per_run = True

    def _nanoseconds(self, channels: int) -> float:
        return 55.0

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        return sdk.Struct(box=self._brackets(plan), groups=new_groups(plan.channels))
