"""The implicit tau method of Rathinam, Petzold, Cao and Gillespie (2003), in its rounded form.

A leap of length tau from the state x draws P_j, Poisson with mean a_j(x) tau, for each channel j, and solves

    X = x + sum_j nu_j (a_j(X) tau + P_j - a_j(x) tau)

by Newton's method. Each channel then fires the whole number nearest to its bracket. The paper's steps are fixed.
`choose_leap` is this sampler's own rule for when no `step` is given.

The unknowns are the cells that some channel changes and some rate reads.
"""

import math
from typing import Any

import numpy as np

from pointsim import sdk
from pointsim.sdk.reactions import jacobian, rates_at, solve
from pointsim_leaping._firing import fire_fixed, new_leap
from pointsim_leaping._grid import next_point
from pointsim_leaping._stepping import (
    TOO_MANY_STEPS,
    beyond_reactions,
    check_steps,
    count_step,
    limit_by_drift,
    new_drifts,
)

_TOLERANCE = 0.03
_FEWEST_LEAPS = 100  # over the whole run, at that tolerance
_WORTH_A_LEAP, _SSA_STEPS = 10.0, 100  # with fewer events in a leap, so many are simulated before the next try
_MOST_ITERATIONS = 100
_CONVERGED = 0.05  # Newton's last correction, in molecules, or as a share of a count's standard deviation
_MOST_ENTRIES = 1e5  # of the dense Jacobian


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    began, total = model.t, sdk.rates(model, work.rates)
    end = next_point(model, work.spacing)
    if work.ssa_steps_left > 0 or total == 0.0:
        work.ssa_steps_left -= 1
        if sdk.advance(model, began + sdk.exponential(model.stream) / total):
            sdk.fire(model, sdk.choose(work.rates, sdk.channel_count(model), sdk.uniform(model.stream) * total))
        return
    if work.tolerance > 0.0:
        end = min(end, began + limit_by_drift(model, work.drifts, work.rates, work.tolerance))
        end = choose_leap(model, work, end, _WORTH_A_LEAP / total)
        if end == began:
            work.ssa_steps_left = _SSA_STEPS
            return
    sdk.advance_step(model, end)
    leap, tau = work.leap, model.t - began
    # The explicit part: each channel's Poisson draw, less its mean.
    for channel in range(sdk.channel_count(model)):
        mean = work.rates[channel] * tau
        work.noise[channel] = sdk.poisson(model.stream, mean) - mean
    # The implicit part. A rate that jumps can leave it no root. A leap that `is_small` has passed then takes Newton's
    # first step, which is what was judged there. To draw again would favour the draws that have a root.
    if not (newton(model, work, tau, False) or (work.tolerance > 0.0 and newton(model, work, tau, True))):
        sdk.fail(model, 1, tau)
        return
    # Rounding, so that the state moves by whole firings.
    for channel in range(sdk.channel_count(model)):
        leap.due[channel] = max(np.rint(work.firings[channel]), 0.0)
        leap.rates[channel] = leap.due[channel] / tau
    leap.began = began
    fire_fixed(model, leap, leap.due)
    count_step(model)


@sdk.kernel(inline=False)
def linearise(model: sdk.Struct, work: sdk.Struct, tau: float) -> None:
    """`work.matrix` becomes I - tau nu J, and `work.change` the effect of `work.firings`, both on the unknowns."""
    size, leap = work.size, work.leap
    for i in range(size):
        work.change[i] = 0.0
        for j in range(size):
            work.matrix[i * size + j] = 1.0 if i == j else 0.0
    for channel in range(sdk.channel_count(model)):
        for k in range(leap.starts[channel], leap.starts[channel + 1]):
            i = work.places[leap.cells[k]]
            if i >= 0:
                work.change[i] += leap.amounts[k] * work.firings[channel]
                for j in range(size):
                    slope = work.slopes[channel * model.cells + work.unknowns[j]]
                    work.matrix[i * size + j] -= tau * leap.amounts[k] * slope


@sdk.kernel(inline=False)
def newton(model: sdk.Struct, work: sdk.Struct, tau: float, once: bool) -> bool:
    """Leave each channel's bracket in `work.firings`. False means that the iteration did not converge."""
    sdk.read_cells(model, 0, work.x)
    for _ in range(_MOST_ITERATIONS):
        rates_at(model, work.x, work.firings)
        for channel in range(sdk.channel_count(model)):
            work.firings[channel] = work.firings[channel] * tau + work.noise[channel]
        jacobian(model, work.x, work.slopes)
        linearise(model, work, tau)
        for i in range(work.size):
            work.change[i] -= work.x[work.unknowns[i]] - model.x[work.unknowns[i]]
        if not solve(work.matrix, work.change, work.size):
            return False
        is_converged = True
        for i in range(work.size):
            cell = work.unknowns[i]
            moved = max(work.x[cell] + work.change[i], work.floors[i])
            is_converged &= abs(moved - work.x[cell]) <= _CONVERGED * math.sqrt(abs(moved) + 1.0)
            work.x[cell] = moved
        if is_converged or once:
            # The brackets follow the last correction to first order, so that together they lead to the solution.
            # Rates read afresh there would multiply its small error by the stiffness.
            for channel in range(sdk.channel_count(model)):
                for i in range(work.size):
                    slope = work.slopes[channel * model.cells + work.unknowns[i]]
                    work.firings[channel] += tau * slope * work.change[i]
            return True
    return False


@sdk.kernel(inline=False)
def choose_leap(model: sdk.Struct, work: sdk.Struct, end: float, shortest: float) -> float:
    """Halve the leap until `is_small` holds. Gives its end, or the present time if it would be under `shortest`."""
    tau = end - model.t
    if tau >= shortest:
        sdk.read_cells(model, 0, work.x)
        jacobian(model, work.x, work.slopes)
    while tau >= shortest:
        if is_small(model, work, tau):
            return end
        tau *= 0.5
        end = model.t + tau
    return model.t


@sdk.kernel
def is_small(model: sdk.Struct, work: sdk.Struct, tau: float) -> bool:
    """Whether the mean and the standard deviation of the implicit change in each count are within the tolerance.

    A count that relaxes within the leap may also make up its own fluctuation, which is no drift.
    """
    leap = work.leap
    for i in range(work.size):
        work.variance[i] = 0.0
    for channel in range(sdk.channel_count(model)):
        work.firings[channel] = work.rates[channel] * tau
        for k in range(leap.starts[channel], leap.starts[channel + 1]):
            if work.places[leap.cells[k]] >= 0:
                work.variance[work.places[leap.cells[k]]] += leap.amounts[k] ** 2 * work.firings[channel]
    linearise(model, work, tau)
    for i in range(work.size):
        damping, allowed = work.matrix[i * work.size + i], work.tolerance * abs(work.x[work.unknowns[i]])
        if damping < 0.5 or work.variance[i] > (max(allowed, 1.0) * max(damping, 1.0)) ** 2:
            return False
        fluctuation = math.sqrt(work.variance[i] / (2.0 * (damping - 1.0))) if damping > 2.0 else 0.0
        work.allowed[i] = max(allowed + 3.0 * fluctuation, 1.0)
    is_within = solve(work.matrix, work.change, work.size)
    for i in range(work.size):
        is_within &= abs(work.change[i]) <= work.allowed[i]
    return is_within


@sdk.kernel
def start(model: sdk.Struct, work: sdk.Struct) -> None:
    work.ssa_steps_left = 0


class ImplicitTau(sdk.Sampler):
    """Leaps that may be far longer than the fastest relaxation. They damp the variance of what relaxes in them.

    With `step`, every leap has that length. Without it, each is as long as keeps the counts within the relative
    `tolerance`, and exact events are simulated where a leap would hold few.
    """

    name = "implicit_tau"
    wins = "Stiff networks of large counts, for means and for the slow variables. It damps the noise of the fast ones."
    citation = "Rathinam, Petzold, Cao and Gillespie (2003), J. Chem. Phys. 119, 12784"
    exact = False
    relative_clock = True
    counters = ("leaps",)
    errors = (TOO_MANY_STEPS, "Newton's method did not converge in a leap of {value:g}. Take a shorter step.")

    step: float | None = None  # type: ignore[misc]
    tolerance: float = _TOLERANCE

    def check(self) -> None:
        check_steps(self.name, self.step, self.tolerance, _TOLERANCE)

    def declines(self, process: sdk.Process) -> str | None:
        counts = sdk.as_counts(process).process
        if sdk.facts(counts).channels * len(sdk.state_columns(counts)) > _MOST_ENTRIES:
            return "the network is too large for a dense Jacobian"
        return beyond_reactions(counts)

    def prepare(self, process: sdk.Process) -> sdk.Conversion:
        return sdk.as_counts(process)

    def kernels(self) -> tuple[Any, Any, Any]:
        return start, start, step

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        process, unknowns = plan.process, np.intersect1d(plan.changes.columns, plan.reads.columns).astype(np.int64)
        places, size = np.full(plan.cells + 1, -1), len(unknowns)
        places[unknowns] = np.arange(size)
        leaps = _FEWEST_LEAPS * math.ceil(_TOLERANCE / self.tolerance)
        return sdk.Struct(
            spacing=self.step or ((process.until or 0.0) - process.start) / leaps,
            tolerance=0.0 if self.step else self.tolerance,
            ssa_steps_left=0,
            leap=new_leap(plan),
            drifts=new_drifts(plan, unread_only=True),
            size=size,
            unknowns=unknowns,
            places=places,
            floors=np.where(plan.is_count[unknowns], 0.0, -np.inf),
            x=sdk.zeros(plan.cells + 1),
            slopes=sdk.zeros(plan.channels * plan.cells + 1),
            matrix=sdk.zeros(size * size + 1),
            **{name: sdk.zeros(size + 1) for name in ("change", "variance", "allowed")},
            **{name: sdk.zeros(plan.channels + 1) for name in ("rates", "noise", "firings")},
        )
