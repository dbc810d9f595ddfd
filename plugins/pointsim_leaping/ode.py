"""The deterministic limit: every event acts as a flow, at its rate times its change."""

import math

from pointsim import sdk


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    sdk.advance(model, math.inf)


class Ode(sdk.Sampler):
    """Integrate the rate equations with the model's `solver` settings. Counts take real values."""

    name = "ode"
    wins = "Counts so large that chance plays no part, and showing what chance changes."
    citation = "Kurtz (1970), J. Appl. Probab. 7, 49"
    exact = False
    continuous = True

    relative_clock = True
    step = step
    takes_per_run = True

    def prepare(self, process: sdk.Process) -> sdk.Conversion:
        return sdk.as_flows(process)
