"""Gillespie's direct method."""

from pointsim import sdk


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    total = sdk.rates(model, work.rates)
    wait = sdk.exponential(model.stream) / total
    channel = sdk.choose(work.rates, sdk.channel_count(model), sdk.uniform(model.stream) * total)
    if sdk.advance(model, model.t + wait):
        sdk.fire(model, channel)


class Direct(sdk.Sampler):
    """The wait is exponential with the total rate, and the event is chosen in proportion to its own."""

    name = "direct"
    wins = "Up to a few dozen events whose rates are constant between jumps."
    citation = "Gillespie (1977), J. Phys. Chem. 81, 2340"

    step = step

    def declines(self, process: sdk.Process) -> str | None:
        return sdk.facts(process).varying_rate

    def prepare(self, process: sdk.Process) -> sdk.Conversion:
        return sdk.as_counts(process)

    def cost(self, process: sdk.Process) -> float | None:
        facts = sdk.facts(process)
        return None if facts.has_population else 10 + 1.2 * facts.channels

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        return sdk.Struct(rates=sdk.zeros(plan.channels + 1))
