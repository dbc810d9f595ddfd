"""Inversion by root finding: equation 4.2 of Zagatti and others (2023)."""

import math
from typing import Any

from pointsim import sdk
from pointsim_chv._solver import Solver
from pointsim_chv.chv import Inversion, total_rate


@sdk.kernel
def field(model: sdk.Struct, state: sdk.Struct, share: float, z: sdk.Floats, slope: sdk.Floats) -> None:
    """The slopes of z = (the compensator, the integrated cells), by the share of the window gone."""
    slope[0] = total_rate(model, state, share, z, slope)
    for k in range(state.size):
        slope[k] *= state.window.end - state.window.start


class Inverse(Inversion):
    """Integrate the total rate in time, and seek the time at which it reaches a unit exponential draw."""

    name = "inverse"
    wins = "Never on speed. It is the plainest exact method, and a baseline for the others."
    citation = "Daley and Vere-Jones (2003), Theorem 7.4.I; Salis and Kaznessis (2005)"

    field = field
    takes_per_run = True

    def workspace(self, plan: sdk.Plan) -> dict[str, Any]:
        return {"state": self.new_state(plan, full=False, phantom=0.0)}

    def find_time(self, solver: Solver) -> float:
        """Newton's method, falling back on bisection. Each solve runs forward from the last point short of the root."""
        draw, low, high = solver.state.draw, 0.0, math.inf
        share = low
        z = below = solver.first()
        for turn in range(200):
            slope = float(solver.right_side(share, z)[0])
            share = share + (draw - z[0]) / slope if slope > 0 else math.inf
            if abs(draw - z[0]) <= 10 * self.rtol and low <= share <= min(high, 1.0):
                return share
            if not low < share < min(high, 1.0) or (turn > 5 and turn % 2):
                share = 1.0 if high == math.inf else (low + high) / 2
            if share - low < 1e-13:
                break
            z = solver.solve(below, low, share)
            if z[0] >= draw:
                high = share
            else:
                low, below = share, z
                if low == 1.0:
                    break
        return share
