"""Change of variable: equations 4.4 and 4.8 of Zagatti and others (2023), after Veltz (2015).

With the compensator s as the independent variable, dt/ds = 1 / rate and dy/ds = flow / rate. The next event is then
at the end of one solve, from 0 to a unit exponential draw, and no root is sought.
"""

import math
from typing import Any, Literal

from pointsim import sdk
from pointsim_chv._inversion import Inversion, Work, total_rate


@sdk.kernel
def field(model: sdk.Struct, state: sdk.Struct, unused: float) -> int:
    """The slopes of z = (the share of the window gone, the flowing cells), by the share of the draw spent."""
    share, length = state.z[0], state.window.end - state.window.start
    pace = state.draw / (total_rate(model, state, share) + state.phantom)
    state.slope[0] = pace / length
    fading = min(max(2.0 - share, 0.0), 1.0)  # past the window's end the state is of no use, and must not blow up
    for k in range(model.cells - (model.first_flowing if state.full else model.first_integrated)):
        state.slope[k + 1] *= pace * fading
    return state.budget


class Chv(Inversion):
    """Invert the compensator by making it the independent variable of an ODE.

    With `form="simple"` the ODE holds the time and the variables that have no closed form. With "full" it holds every
    flowing variable and recursive memory. A `phantom` rate, whose events do nothing, keeps the total rate above zero;
    by default it is chosen for each window.
    """

    name = "chv"
    wins = "Rates that cannot be bounded, such as your own functions."
    citation = "Veltz (2015), arXiv:1504.06873"

    form: Literal["simple", "full"] = "simple"
    phantom: float | None = None

    field = field

    def check(self) -> None:
        super().check()
        if self.phantom is not None and not 0 < self.phantom < math.inf:
            raise sdk.InputError("chv: phantom must be positive and finite.")

    def cost(self, process: sdk.Process) -> float | None:
        facts = sdk.facts(process)
        return 1e5 + 500 * facts.channels + 1e7 * facts.has_population

    def workspace(self, plan: sdk.Plan) -> dict[str, Any]:
        return self.new_state(plan, self.form == "full", self.phantom)

    def find(self, work: Work) -> float:
        return float(self.solve(work, work.first(), 0.0, 1.0)[0])
