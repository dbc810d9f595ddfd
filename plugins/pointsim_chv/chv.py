"""The inverse method, Algorithm 1 of Zagatti and others (2023), and its change of variable (CHV) after Veltz (2015).

The next event comes when the compensator, the integral of the total rate, has grown by a unit exponential draw. With
the compensator s as the independent variable, dt/ds = 1 / rate and dy/ds = flow / rate (equations 4.4 and 4.8). The
event is then at the end of one solve, from 0 to the draw, and no root is sought.

Time is cut into windows. If one ends first, a new draw is made there, as the exponential law's lack of memory allows.
"""

import math
from typing import Any, ClassVar, Literal

from pointsim import sdk
from pointsim.sdk import ode
from pointsim_chv._solver import Solver, SolverFailed
from pointsim_chv._windows import inside, is_steady, new_window, open_window

_TURNS = 256  # events and windows that need no solver, before Python gets a turn
_LEAST_SHARE = 0.25  # of its upper bound, which the phantom rate makes the total rate up to


@sdk.kernel
def inverse_method(model: sdk.Struct, state: sdk.Struct) -> bool:
    """The loop of lines 4 to 10. It returns True for a solver to do line 7, and then goes on from there."""
    for _ in range(_TURNS):
        if state.has_time:
            jump(model, state)  # lines 8 and 9
        if model.paused:
            return False
        if state.window.varies:
            open_window(model, state.window)
        else:
            state.window.start, state.window.end = model.t, math.inf
            state.window.low = state.window.high = sdk.rates(model, state.rates)
        state.draw, state.has_time = sdk.exponential(model.stream), True  # line 6
        if needs_solver(model, state):  # line 7
            return True
    return False


@sdk.kernel
def needs_solver(model: sdk.Struct, state: sdk.Struct) -> bool:
    """Line 7, the next event's time, where a constant rate gives it or the bounds put it beyond the window."""
    window, length = state.window, state.window.end - state.window.start
    if is_steady(window) or model.paused:
        state.phantom, state.time = 0.0, model.t + state.draw / window.high
        return False
    state.phantom, state.time = state.given_phantom, math.inf
    if state.given_phantom < 0.0:
        state.phantom = max(_LEAST_SHARE * max(window.high, window.blind / length) - window.low, 0.0)
    if window.high < math.inf and (window.blind or state.draw < (window.high + state.phantom) * length):
        sdk.read_cells(model, model.first_flowing if state.full else model.first_integrated, state.y)
        return True
    return False


@sdk.kernel
def jump(model: sdk.Struct, state: sdk.Struct) -> None:
    """Lines 8 and 9: draw the mark, a channel or the phantom, by the rates at the time found; update the history."""
    state.has_time, window, end = False, state.window, state.window.end
    arrived = sdk.advance(model, min(state.time, end if end < model.barrier else math.inf))
    if (arrived and state.time < end) or (window.blind and model.t == end):
        rates = window.upper if window.singular else state.rates
        total = window.high if window.singular else sdk.rates(model, rates)
        level = sdk.uniform(model.stream) * (total + state.phantom) if state.time < end else total
        if level < total:
            sdk.fire(model, sdk.choose(rates, model.channels, level))


@sdk.kernel
def total_rate(model: sdk.Struct, state: sdk.Struct, share: float, z: sdk.Floats, slope: sdk.Floats) -> float:
    """The total rate after a share of the window, were the flowing cells `z[1:]`. Their slopes go to `slope[1:]`."""
    window, y, out = state.window, sdk.shifted(z, 1), sdk.shifted(slope, 1)
    t = inside(window, window.start + share * (window.end - window.start))
    total = sdk.full_field(model, t, y, out) if state.full else sdk.simple_field(model, t, y, out)
    return total if total > 0.0 else 0.0  # a solver may try a wild state. The core checks the true one


@sdk.kernel
def field(model: sdk.Struct, state: sdk.Struct, unused: float, z: sdk.Floats, slope: sdk.Floats) -> None:
    """Equation 4.8, for z = (the share of the window gone, the flowing cells), by the share of the draw spent."""
    share, length = z[0], state.window.end - state.window.start
    pace = state.draw / (total_rate(model, state, share, z, slope) + state.phantom)
    slope[0] = pace / length
    fading = min(max(2.0 - share, 0.0), 1.0)  # past the window's end the state is of no use, and must not blow up
    for k in range(1, state.size):
        slope[k] *= pace * fading


@sdk.kernel
def native_start(model: sdk.Struct, state: sdk.Struct) -> None:
    state.has_time, state.window.reach, state.pace = False, math.inf, 0.25
    ode.solver_reset(state.solver)


@sdk.kernel
def native_step(model: sdk.Struct, state: sdk.Struct) -> None:
    """The loop with line 7 done by the core's solver, which keeps its step size from one event to the next."""
    if inverse_method(model, state):
        solver = state.solver
        solver.y[0], solver.h = 0.0, state.pace / state.draw
        for k in range(1, state.size):
            solver.y[k] = state.y[k - 1]
        ode.solver_restart(solver, 0.0)
        while solver.t1 < 1.0 and solver.y[0] < 1.0 and not sdk.is_halted(model):
            if ode.solver_step(solver, field, model, state, 1.0):
                sdk.fail(model, 0, state.window.start)
        state.pace = solver.h * state.draw
        set_time(state, solver.y[0])


@sdk.kernel
def set_time(state: sdk.Struct, share: float) -> None:
    start, end = state.window.start, state.window.end
    state.time = start + max(share, 0.0) * (end - start) if share < 1.0 else math.inf


class Inversion(sdk.Sampler):
    """`method` is one of scipy's: "lsoda" (which detects stiffness), "rk45", "dop853", or the stiff "radau" and "bdf".

    `max_window` is the longest that the solver may go without a restart. It matters only for a rate that calls
    your own function, where pulses cannot be foreseen.
    """

    method: Literal["lsoda", "rk45", "dop853", "radau", "bdf"] = "lsoda"
    rtol: float = 1e-7
    atol: float = 1e-10
    max_window: float | None = None

    relative_clock = True
    field: ClassVar[Any]  # the kernel that `Solver` integrates
    errors = ("The solver failed in the window from t = {value}. Try another `method`, or looser tolerances.",)

    def step(self, model: sdk.Struct, work: dict[str, Any]) -> None:
        if work["inverse_method"]():
            try:
                work["set_time"](self.find_time(work["solver"]))
            except SolverFailed:
                sdk.fail(model, 0, work["state"].window.start)

    def find_time(self, solver: Solver) -> float:
        """Line 7: the share of the window after which the next event comes, or 1 or more if none does."""
        raise NotImplementedError

    def start(self, model: sdk.Struct, work: dict[str, Any]) -> None:
        state = work["state"]
        if "solver" not in work:
            work["solver"] = Solver(model, state, type(self).field, self.method, self.rtol, self.atol)
            work["inverse_method"], work["set_time"] = inverse_method.bound(model, state), set_time.bound(state, 0.0)
        state.has_time, state.window.reach = False, math.inf

    def check(self) -> None:
        if not (1e-13 <= self.rtol < 1 and 0 < self.atol < math.inf):
            raise sdk.InputError(f"{self.name}: rtol must lie between 1e-13 and 1, and atol above 0.")
        if self.max_window is not None and not self.max_window > 0:
            raise sdk.InputError(f"{self.name}: max_window must be positive.")

    def declines(self, process: sdk.Process) -> str | None:
        return sdk.facts(process).diffusing_rate

    def new_state(self, plan: sdk.Plan, full: bool, phantom: float | None, is_native: bool = False) -> sdk.Struct:
        size = 1 + plan.cells - (plan.first_flowing if full else plan.first_integrated)
        return sdk.Struct(
            window=new_window(plan, self.max_window),
            full=full,
            size=size,  # of the ODE
            given_phantom=-1.0 if phantom is None else phantom,
            phantom=0.0,
            draw=0.0,
            time=0.0,
            has_time=False,
            pace=0.0,  # the solver's next step, in units of the compensator
            budget=0,  # calls left to scipy
            rates=sdk.zeros(plan.channels + 1),
            **{name: sdk.zeros(size) for name in ("y", "z", "slope")},
            **({"solver": ode.new_solver(size, "auto", self.rtol, self.atol)} if is_native else {}),
        )


class Chv(Inversion):
    """Invert the compensator by making it the independent variable of an ODE.

    With `form="simple"` the ODE holds the time and the variables that have no closed form. With "full" it holds every
    flowing variable and recursive memory. A `phantom` rate, whose events do nothing, keeps the total rate above zero;
    by default it is chosen for each window. `method="native"` integrates with the core's compiled solvers.
    """

    name = "chv"
    wins = "Rates that cannot be bounded, such as your own functions."
    citation = "Veltz (2015), arXiv:1504.06873"

    method: Literal["lsoda", "rk45", "dop853", "radau", "bdf", "native"] = "lsoda"  # type: ignore[assignment]
    form: Literal["simple", "full"] = "simple"
    phantom: float | None = None

    field = field
    takes_per_run = True

    def check(self) -> None:
        super().check()
        if self.phantom is not None and not 0 < self.phantom < math.inf:
            raise sdk.InputError("chv: phantom must be positive and finite.")

    def cost(self, process: sdk.Process) -> float | None:
        facts = sdk.facts(process)
        return 1e5 + 500 * facts.channels + 1e7 * facts.has_population

    def kernels(self) -> tuple[Any, Any, Any]:
        return (native_start, native_start, native_step) if self.method == "native" else super().kernels()

    def workspace(self, plan: sdk.Plan) -> sdk.Struct | dict[str, Any]:
        state = self.new_state(plan, self.form == "full", self.phantom, self.method == "native")
        return state if self.method == "native" else {"state": state}

    def find_time(self, solver: Solver) -> float:
        return float(solver.solve(solver.first(), 0.0, 1.0)[0])
