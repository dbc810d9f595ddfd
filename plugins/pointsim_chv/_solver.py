"""Handing a compiled vector field to scipy's ODE solvers."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from pointsim import sdk

# LSODA can stall after a discontinuity, at a step that never grows again. Radau then does that solve.
_LSODA_CALLS, _MOST_CALLS = 200, 10**6  # of the right side: for each equation, and in any solve
_SCIPY_METHODS = {"lsoda": "Radau", "rk45": "RK45", "dop853": "DOP853", "radau": "Radau", "bdf": "BDF"}


class SolverFailed(Exception):
    pass


@sdk.kernel
def _counted(field: Any, model: sdk.Struct, state: sdk.Struct, x: float) -> int:
    field(model, state, x, state.z, state.slope)
    state.budget -= 1
    return state.budget


class Solver:
    """`field(model, state, x, z, slope)` is a kernel that writes the slope of `z`."""

    def __init__(self, model: sdk.Struct, state: sdk.Struct, field: Any, method: str, rtol: float, atol: float) -> None:
        self.state, self._y, self._method, self._rtol = state, state.y[:-1], method, rtol
        self._atol = np.append(rtol, np.full(state.size - 1, atol))  # the first component is of order 1
        z, slope, evaluate = state.z, state.slope, _counted.bound(field, model, state, 0.0)

        def right_side(x: float, values: sdk.Floats) -> sdk.Floats:
            z[:] = values
            if evaluate(x) < 0:
                raise SolverFailed
            return slope

        self.right_side = right_side

    def first(self) -> sdk.Floats:
        """The solver's state at the start of the window."""
        self.state.budget = _MOST_CALLS
        return np.concatenate(([0.0], self._y))

    def solve(self, z: sdk.Floats, a: float, b: float) -> sdk.Floats:
        """The state at `b`, from `z` at `a`."""
        import scipy.integrate as integrate  # slow to import, and not needed while rates are constant

        rtol, atol = self._rtol, self._atol
        if self._method == "lsoda":  # odeint restarts eight times as fast as solve_ivp
            self.state.budget = _LSODA_CALLS * (10 + len(z))
            with suppress(SolverFailed):
                path, report = integrate.odeint(
                    self.right_side, z, (a, b), rtol=rtol, atol=atol, mxstep=10**9, tfirst=True, full_output=True
                )
                if report["message"] == "Integration successful." and math.isfinite(path[1, 0]):
                    return path[1]
        self.state.budget = _MOST_CALLS
        solver = getattr(integrate, _SCIPY_METHODS[self._method])(
            lambda x, values: self.right_side(x, values).copy(), a, z, b, rtol=rtol, atol=atol
        )
        while solver.status == "running":
            solver.step()
        if solver.status != "finished" or not math.isfinite(solver.y[0]):
            raise SolverFailed
        return solver.y
