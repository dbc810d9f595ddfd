"""Tau-leaping, or Poisson Simulation: the rates are frozen for a step, and each channel gets one Poisson draw.

`adaptive_step` is the procedure of Cao, Gillespie and Petzold (2006), section II C, with its steps 1 to 6.
`fixed_step` is that of Gustafsson and Sternad (2007), section 4.3.

A non-critical channel has its rate in `work.leaping`. A critical one has 0 there, and bounds on its rate in
`work.lower` and `work.upper`, which are equal unless the rate varies with time.
"""

import math
from typing import Any

import numpy as np

from pointsim import sdk
from pointsim_leaping._firing import fire_due, fire_fixed, fire_if_possible, new_leap
from pointsim_leaping._grid import next_point
from pointsim_leaping._limits import clear_of_triggers, find_orders, limit_by_time
from pointsim_leaping._pulses import limit_by_pulses
from pointsim_leaping._stepping import TOO_MANY_STEPS, check_steps, count_step, limit_by_drift, new_drifts

_TOLERANCE = 0.03  # the paper's epsilon, as in its examples
_CRITICAL = 10.0  # its n_c: a channel is critical within so many firings of using up a count
_WORTH_A_LEAP = 10.0  # events; a shorter leap costs more than simulating them
_SSA_STEPS = 100  # then this many are simulated before the next try
_FEWEST_LEAPS = 100  # over the whole run, at that tolerance
_FEW = 32.0  # events in a fixed step, up to which a model with triggers takes them singly


@sdk.kernel
def adaptive_step(model: sdk.Struct, work: sdk.Struct) -> None:
    if work.ssa_steps_left > 0:
        work.ssa_steps_left -= 1
        ssa_step(model, work)
    elif not try_leap(model, work):
        work.ssa_steps_left = _SSA_STEPS


@sdk.kernel(inline=False)
def try_leap(model: sdk.Struct, work: sdk.Struct) -> bool:
    leap, began = work.leap, model.t
    if sdk.rates(model, work.rates) * work.spacing < _WORTH_A_LEAP:
        return False
    # Step 1: identify the critical reactions.
    identify_critical(model, work)
    # Step 2: the first candidate leap, tau', keeps the rates within the tolerance.
    # `until` may be a mere cap, far beyond the times that are saved. So a leap is also short beside the time gone by,
    # where it could pass a trigger, or where it would move a count that no rate reads by more than the tolerance.
    early = work.tolerance * max(began - model.start, min(model.until - model.start, 1.0))
    unread = max(limit_by_drift(model, work.drifts, work.leaping, work.tolerance), early)
    first = began + min(largest_leap(model, work), unread, work.spacing)
    if work.has_triggers:
        first = began + clear_of_triggers(model, work, work.leaping, min(first - began, early), _WORTH_A_LEAP)
    if leap.varying:
        first = limit_by_time(model, work, min(first, model.horizon))
    # Step 4: the second, tau'', is the wait for the next critical reaction.
    critical_rate = total(model, work.upper)
    second = began + sdk.exponential(model.stream) / critical_rate
    # Step 3, which here also counts on tau'': abandon a leap of few events, for a number of SSA steps.
    if not total(model, work.leaping) * min(first - began, 1.0 / critical_rate) >= _WORTH_A_LEAP:
        return False
    # Step 5: leap by the smaller. If that is tau'', one critical reaction fires. The others fire Poisson numbers.
    first, critical = min(first, next_point(model, work.spacing)), -1
    if sdk.advance_step(model, min(first, second)) and second < first:
        critical = choose_critical(model, work, critical_rate)
    leap.began = began
    draw_firings(model, leap, work.leaping, began)
    # Step 6: update the state. Where the paper would draw again, a firing that finds its reactants gone is dropped.
    fire_fixed(model, leap, leap.due)
    if critical >= 0:
        fire_if_possible(model, leap, critical)
    model.counters[0] += 1
    return True


@sdk.kernel
def identify_critical(model: sdk.Struct, work: sdk.Struct) -> None:
    """Also critical: an effect that is not fixed, and one whose single firing moves a rate by over the tolerance."""
    leap = work.leap
    find_orders(model, work)
    for channel in range(sdk.channel_count(model)):
        critical = not leap.is_fixed[channel]
        for k in range(leap.starts[channel], leap.starts[channel + 1]):
            firings = max(_CRITICAL, work.order[leap.cells[k]] / work.tolerance)
            critical |= work.matters[k] & (firings * abs(leap.amounts[k]) > abs(work.x[leap.cells[k]]))
        work.leaping[channel] = 0.0 if critical else work.rates[channel]
        work.lower[channel] = work.upper[channel] = work.rates[channel] - work.leaping[channel]


@sdk.kernel
def largest_leap(model: sdk.Struct, work: sdk.Struct) -> float:
    """The paper's tau', from the mean (mu) and the variance (sigma squared) of each count's change in unit time."""
    leap, tau = work.leap, math.inf
    for cell in range(model.cells):
        work.mean[cell] = work.variance[cell] = work.traffic[cell] = 0.0
    for channel in range(sdk.channel_count(model)):
        for k in range(leap.starts[channel], leap.starts[channel + 1]):
            if work.matters[k]:
                cell, amount, rate = leap.cells[k], leap.amounts[k], work.leaping[channel]
                work.mean[cell] += amount * rate
                work.variance[cell] += amount * amount * rate
                work.traffic[cell] += abs(amount) * rate
    for cell in range(model.cells):
        if work.traffic[cell] > 0.0:
            allowed = work.tolerance * abs(work.x[cell]) / work.order[cell]
            tau = min(tau, allowed / abs(work.mean[cell]), allowed * allowed / work.variance[cell])
            # At a balance of large flows the paper's two limits let a leap outlast the relaxation time, which
            # inflates the variance many times over. This one holds that error near the tolerance too.
            tau = min(tau, 4.0 * allowed / work.traffic[cell])
    return tau


@sdk.kernel
def choose_critical(model: sdk.Struct, work: sdk.Struct, critical_rate: float) -> int:
    """The paper's j_c, or -1 if the proposal is thinned away."""
    channel = sdk.choose(work.upper, sdk.channel_count(model), sdk.uniform(model.stream) * critical_rate)
    return channel if sdk.accepts(model, channel, work.lower[channel], work.upper[channel]) else -1


@sdk.kernel
def draw_firings(model: sdk.Struct, leap: sdk.Struct, rates: sdk.Floats, began: float) -> None:
    """The paper's k_j, for the time since the leap `began`: a trigger may have cut it short."""
    for channel in range(sdk.channel_count(model)):
        leap.due[channel] = sdk.poisson(model.stream, rates[channel] * (model.t - began))


@sdk.kernel
def ssa_step(model: sdk.Struct, work: sdk.Struct) -> None:
    """Every channel is critical. With constant rates this is the direct method, and otherwise it is thinning."""
    end = math.inf
    for channel in range(sdk.channel_count(model)):
        work.lower[channel], work.upper[channel], holds_until = sdk.bounds(model, channel)
        end = min(end, holds_until)
    rate = total(model, work.upper)
    proposal = model.t + sdk.exponential(model.stream) / rate
    if sdk.advance(model, min(proposal, end)) and proposal < end:
        channel = choose_critical(model, work, rate)
        if channel >= 0:
            sdk.fire(model, channel)


@sdk.kernel
def total(model: sdk.Struct, rates: sdk.Floats) -> float:
    found = 0.0
    for channel in range(sdk.channel_count(model)):
        found += rates[channel]
    return found


@sdk.kernel
def fixed_step(model: sdk.Struct, work: sdk.Struct) -> None:
    if model.t >= work.end:
        # Read every flow's rate from the state at the start of the step.
        work.leap.began = model.t
        if sdk.rates(model, work.rates) == 0.0 and not work.leap.varying:
            sdk.advance(model, math.inf)
            return
        work.end, work.known = next_point(model, work.spacing), model.t
        count_step(model)
    if model.t >= work.known:
        work.known = limit_by_pulses(model, work) if work.leap.varying else work.end
    began, end = model.t, work.known
    if work.has_triggers:
        length = clear_of_triggers(model, work, work.rates, end - began, _FEW)
        end = began + length if length < end - began else end
    if end > began:
        # Each flow is Po(step * rate), and the flows then update the state together.
        sdk.advance_step(model, end)
        draw_firings(model, work.leap, work.rates, began)
        fire_due(model, work.leap)
    else:
        fire_next(model, work)


@sdk.kernel
def fire_next(model: sdk.Struct, work: sdk.Struct) -> None:
    """A fixed step's Poisson processes one event at a time, so that a condition sees every state that they pass."""
    rate = abs(total(model, work.rates))
    time = model.t + sdk.exponential(model.stream) / rate
    if sdk.advance(model, min(time, work.known)) and time < work.known:
        level = sdk.uniform(model.stream) * rate
        fire_if_possible(model, work.leap, sdk.choose(work.rates, sdk.channel_count(model), level))


@sdk.kernel
def start(model: sdk.Struct, work: sdk.Struct) -> None:
    work.ssa_steps_left, work.end, work.is_cut = 0, -math.inf, False


class TauLeap(sdk.Sampler):
    """Rates are frozen for a step, in which each channel fires a Poisson number of times.

    With `step`, every step has that length. Without it, each is as long as keeps the rates within the relative
    `tolerance`, and low counts move by exact events. The bias is in proportion to the step, or to the tolerance.
    """

    name = "tau_leap"
    wins = "Large counts, where a small bias is acceptable: the cost does not grow with the population."
    citation = "Gustafsson and Sternad (2007), Math. Biosci. 209, 361; Cao, Gillespie and Petzold (2006)"
    exact = False
    relative_clock = True
    takes_per_run = True
    counters = ("leaps",)
    errors = (TOO_MANY_STEPS,)

    step: float | None = None  # type: ignore[misc]
    tolerance: float = _TOLERANCE

    def check(self) -> None:
        check_steps(self.name, self.step, self.tolerance, _TOLERANCE)

    def declines(self, process: sdk.Process) -> str | None:
        reason = sdk.facts(process).unbounded_rate if self.step is None else None
        return reason and f"{reason}, or tau_leap a `step`"

    def prepare(self, process: sdk.Process) -> sdk.Conversion:
        return sdk.as_counts(process)

    def kernels(self) -> tuple[Any, Any, Any]:
        return start, start, adaptive_step if self.step is None else fixed_step

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        process, facts, reads, changes = plan.process, sdk.facts(plan.process), plan.reads, plan.changes
        leaps = _FEWEST_LEAPS * math.ceil(_TOLERANCE / self.tolerance)
        is_read = np.bincount(reads.columns, minlength=plan.cells) > 0
        by_cell = ("x", "low", "high", "order", "mean", "variance", "traffic")
        return sdk.Struct(
            spacing=self.step or ((process.until or 0.0) - process.start) / leaps,
            tolerance=self.tolerance,
            leap=(leap := new_leap(plan)),
            rates=leap.rates,
            drifts=new_drifts(plan, unread_only=True),
            has_triggers=facts.has_triggers,
            ssa_steps_left=0,
            end=0.0,
            known=0.0,  # the time up to which a fixed step's rates may stay frozen
            is_cut=False,
            read_starts=reads.starts,
            read=reads.columns,
            is_read=is_read,
            matters=is_read[changes.columns] | (plan.is_count[changes.columns] & (changes.values < 0)),
            **{name: sdk.zeros(plan.cells + 1) for name in by_cell},
            **{name: sdk.zeros(plan.channels + 1) for name in ("leaping", "lower", "upper")},
        )
