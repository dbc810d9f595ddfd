"""The rejection-based stochastic simulation algorithm."""

from pointsim import sdk
from pointsim_ssa._brackets import Bracketing, bracket_after, bracket_all
from pointsim_ssa._total import add_to_total, new_total, resum, summed


@sdk.kernel
def start(model: sdk.Struct, work: sdk.Struct) -> None:
    bracket_all(model, work.box, work.upper)
    resum(work.total, work.upper, sdk.channel_count(model))


@sdk.kernel
def _set_upper(work: sdk.Struct, channel: int, upper: float) -> None:
    add_to_total(work.total, upper - work.upper[channel])
    work.upper[channel] = upper


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    total = summed(work.total, work.upper, sdk.channel_count(model))
    if not sdk.advance(model, model.t + sdk.exponential(model.stream) / total):
        return
    channel = sdk.choose(work.upper, sdk.channel_count(model), sdk.uniform(model.stream) * total)
    if work.upper[channel] > 0.0 and sdk.accepts(model, channel, work.box.lower[channel], work.upper[channel]):
        sdk.fire(model, channel)
        bracket_after(model, work.box, channel, _set_upper, work)


class Rssa(Bracketing):
    """Propose by bounds that hold while each count stays in a bracket, so that most events change no bound."""

    name = "rssa"
    wins = "A few dozen events with large counts, whose rates are costly or have many dependents."
    citation = "Thanh, Priami and Zunino (2014), J. Chem. Phys. 141, 134116"

    start = start
    step = step
    takes_per_run = True

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        return sdk.Struct(box=self._brackets(plan), upper=sdk.zeros(plan.channels + 1), total=new_total())
