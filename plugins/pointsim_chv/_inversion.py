"""What `chv` and `inverse` share: Algorithm 1 of Zagatti and others (2023), bar the finding of the next time.

In each window the time of the next event is that at which the integral of the total rate reaches a unit exponential
draw. If the window ends first a new draw is made there, which the exponential law's lack of memory allows.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ClassVar, Literal

import numpy as np

from pointsim import sdk
from pointsim_chv._windows import inside, is_steady, new_window, open_window, reset_window

# LSODA can stall after a discontinuity, at a step that never grows again. Radau then does that solve.
_LSODA_CALLS, _MOST_CALLS = 200, 10**6  # of the right side: for each equation, and in any solve
_SCIPY_METHODS = {"lsoda": "Radau", "rk45": "RK45", "dop853": "DOP853", "radau": "Radau", "bdf": "BDF"}
_TURNS = 256  # events and windows that need no solver, before Python gets a turn
_LEAST_SHARE = 0.25  # of its upper bound, which the phantom rate makes the total rate up to


class SolverFailed(Exception):
    pass


@sdk.kernel
def total_rate(model: sdk.Struct, state: sdk.Struct, share: float) -> float:
    """The total rate after a share of the window, were the flowing cells `z[1:]`. Their slopes go to `slope[1:]`."""
    state.budget -= 1
    window, y, slope = state.window, sdk.shifted(state.z, 1), sdk.shifted(state.slope, 1)
    t = inside(window, window.start + share * (window.end - window.start))
    total = sdk.full_field(model, t, y, slope) if state.full else sdk.simple_field(model, t, y, slope)
    return total if total > 0.0 else 0.0  # a solver may try a wild state. The core checks the true one


@sdk.kernel
def _land(model: sdk.Struct, state: sdk.Struct) -> None:
    """Move to the time found, and pick an event or the phantom in proportion to the rates there."""
    state.has_time, end = False, state.window.end
    arrived = sdk.advance(model, min(state.time, end if end < model.barrier else math.inf))
    if (arrived and state.time < end) or (state.window.blind and model.t == end):
        total = sdk.rates(model, state.rates)
        level = sdk.uniform(model.stream) * (total + state.phantom) if state.time < end else total
        if level < total:
            sdk.fire(model, sdk.choose(state.rates, model.channels, level))


@sdk.kernel
def proceed(model: sdk.Struct, state: sdk.Struct) -> bool:
    """Land on the time found last, and go on until a window needs the solver (True) or the turn is over."""
    window = state.window
    for _ in range(_TURNS):
        if state.has_time:
            _land(model, state)
        if model.paused:
            return False
        if window.varies:
            open_window(model, window)
        else:
            window.start, window.end = model.t, math.inf
            window.low = window.high = sdk.rates(model, state.rates)
        state.draw, state.has_time, length = sdk.exponential(model.stream), True, window.end - window.start
        if is_steady(window) or model.paused:
            state.phantom, state.time = 0.0, model.t + state.draw / window.high
            continue
        state.phantom = state.given_phantom
        if state.given_phantom < 0.0:
            state.phantom = max(_LEAST_SHARE * max(window.high, window.blind / length) - window.low, 0.0)
        state.time = math.inf
        if window.high < math.inf and (window.blind or state.draw < (window.high + state.phantom) * length):
            sdk.read_cells(model, model.first_flowing if state.full else model.first_integrated, state.y)
            return True
    return False


class Work:
    """The compiled state, and quick calls on it."""

    def __init__(self, model: sdk.Struct, state: sdk.Struct, field: sdk.Kernel[..., int]) -> None:
        size = model.cells - (model.first_flowing if state.full else model.first_integrated)
        self.state, self.window, self.y = state, state.window, state.y[:size]
        self.z, self.slope = state.z[: size + 1], state.slope[: size + 1]
        self.reset, self.proceed = reset_window.bound(state.window), proceed.bound(model, state)
        z, slope, evaluate = self.z, self.slope, field.bound(model, state, 0.0)

        def right_side(x: float, values: sdk.Floats) -> sdk.Floats:
            z[:] = values
            if evaluate(x) < 0:
                raise SolverFailed
            return slope

        self.right_side: Callable[[float, sdk.Floats], sdk.Floats] = right_side

    def first(self) -> sdk.Floats:
        """The solver's state at the start of the window."""
        return np.concatenate(([0.0], self.y))


class Inversion(sdk.Sampler):
    """`method` is one of scipy's: "lsoda" (which detects stiffness), "rk45", "dop853", or the stiff "radau" and "bdf".

    `max_window` is the longest that the solver may go without a restart. It matters only for a rate that calls
    your own function, where pulses cannot be foreseen, and is then a hundredth of the run by default.
    """

    method: Literal["lsoda", "rk45", "dop853", "radau", "bdf"] = "lsoda"
    rtol: float = 1e-7
    atol: float = 1e-10
    max_window: float | None = None

    field: ClassVar[Any]  # a kernel of (model, state, x) that writes the slope of `state.z`, and gives `state.budget`
    errors = ("scipy's solver failed in the window from t = {value}. Try another `method`, or looser tolerances.",)

    def check(self) -> None:
        if not (1e-13 <= self.rtol < 1 and 0 < self.atol < math.inf):
            raise sdk.InputError(f"{self.name}: rtol must lie between 1e-13 and 1, and atol above 0.")
        if self.max_window is not None and not self.max_window > 0:
            raise sdk.InputError(f"{self.name}: max_window must be positive.")

    def declines(self, process: sdk.Process) -> str | None:
        return sdk.facts(process).diffusing_rate

    def new_state(self, plan: sdk.Plan, full: bool, phantom: float | None) -> dict[str, Any]:
        state = sdk.Struct(
            window=new_window(plan, self.max_window),
            full=full,
            given_phantom=-1.0 if phantom is None else phantom,
            phantom=0.0,
            draw=0.0,
            time=0.0,
            has_time=False,
            budget=0,  # calls left to the solver
            rates=sdk.zeros(plan.channels + 1),
            **{name: sdk.zeros(plan.cells + 1) for name in ("y", "z", "slope")},
        )
        return {"state": state}

    def start(self, model: sdk.Struct, kept: dict[str, Any]) -> None:
        if "work" not in kept:
            kept["work"] = Work(model, kept["state"], type(self).field)
        kept["state"].has_time = False
        kept["work"].reset()

    def step(self, model: sdk.Struct, kept: dict[str, Any]) -> None:
        work: Work = kept["work"]
        if work.proceed():
            start, end, work.state.budget = work.window.start, work.window.end, _MOST_CALLS
            try:
                share = self.find(work)
            except SolverFailed:
                sdk.fail(model, 0, start)
            else:
                work.state.time = start + max(share, 0.0) * (end - start) if share < 1 else math.inf

    def find(self, work: Work) -> float:
        """The share of the window after which the next event comes: 1 or more if none does."""
        raise NotImplementedError

    def solve(self, work: Work, z: sdk.Floats, a: float, b: float) -> sdk.Floats:
        """The state at `b`, from `z` at `a`. Its first component is of order 1."""
        import scipy.integrate as integrate  # slow to import, and not needed while rates are constant

        atol = np.full(len(z), self.atol)
        atol[0] = self.rtol
        if self.method == "lsoda":  # odeint restarts eight times as fast as solve_ivp
            work.state.budget = _LSODA_CALLS * (10 + len(z))
            with suppress(SolverFailed):
                path, report = integrate.odeint(
                    work.right_side, z, (a, b), rtol=self.rtol, atol=atol, mxstep=10**9, tfirst=True, full_output=True
                )
                if report["message"] == "Integration successful." and math.isfinite(path[1, 0]):
                    return path[1]
        work.state.budget = _MOST_CALLS
        solver = getattr(integrate, _SCIPY_METHODS[self.method])(
            lambda x, values: work.right_side(x, values).copy(), a, z, b, rtol=self.rtol, atol=atol
        )
        while solver.status == "running":
            solver.step()
        if solver.status != "finished" or not math.isfinite(solver.y[0]):
            raise SolverFailed
        return solver.y
