"""The chemical Langevin equation of Gillespie (2000), by the steps of Euler and Maruyama.

In a step of length tau, a channel of rate a goes forward by a tau + sqrt(a tau) N(0, 1) firings: a real number.
"""

import math
from typing import Any

import numpy as np

from pointsim import sdk
from pointsim.sdk.reactions import add_change, as_amounts, rate_slope
from pointsim_leaping._capacities import is_within, new_capacities, up_to_capacity
from pointsim_leaping._grid import next_point
from pointsim_leaping._stepping import (
    TOO_MANY_STEPS,
    beyond_reactions,
    check_steps,
    count_step,
    limit_by_drift,
    new_drifts,
)

_TOLERANCE = 0.005
_FEWEST_STEPS = 200  # over the whole run, at that tolerance
_STEEP = 1e3  # relaxations in the longest step, beyond which a rate is searched for a pole
_POLE = (
    "a rate grows without bound as an amount nears 0 (it is now {value:g}). Counts pass from 1 to 0 at once, but real "
    "amounts do not. Cap the rate, as in 1 / max(X, 1), or take a sampler of whole counts."
)


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    began = model.t
    if sdk.rates(model, work.rates) == 0.0:
        sdk.advance(model, math.inf)
        return
    for k in range(work.rising_count):
        work.floors[work.rising[k]] = 0.0 if model.x[work.rising[k]] >= 0.0 else -math.inf
    end = next_point(model, work.spacing)
    if work.tolerance > 0.0:  # equal steps to the next point of the grid, each short beside the fastest relaxation
        drifting = limit_by_drift(model, work.drifts, work.rates, work.tolerance)
        steps = np.ceil((end - began) / min(work.tolerance / fastest_relaxation(model, work), drifting) - 1e-6)
        end = max(began + (end - began) / steps, math.nextafter(began, math.inf)) if steps > 1.0 else end
    check_supplies(model, work)
    sdk.advance_step(model, end)
    for channel in range(sdk.channel_count(model)):
        mean = work.rates[channel] * (model.t - began)
        work.extents[channel] = mean + trimmed(model, work, channel, math.sqrt(mean) * sdk.normal(model.stream))
    move(model, work)
    count_step(model)


@sdk.kernel
def check_supplies(model: sdk.Struct, work: sdk.Struct) -> None:
    """A channel that goes on taking from an amount that has run out is at fault, as it would be among counts."""
    for channel in range(sdk.channel_count(model)):
        for k in range(work.starts[channel], work.starts[channel + 1] if work.rates[channel] > 0.0 else 0):
            if sdk.unlikely((work.amounts[k] < 0.0) & (model.x[work.cells[k]] == work.floors[work.cells[k]])):
                add_change(model, channel, 1.0)
                sdk.check_counts(model, channel)


@sdk.kernel
def fastest_relaxation(model: sdk.Struct, work: sdk.Struct) -> float:
    """The lesser of two of Gershgorin's bounds on the eigenvalues of the drift's Jacobian.

    One is by columns. The other is by rows, with each amount measured in its own size.
    """
    by_columns = by_rows = 0.0
    for channel in range(sdk.channel_count(model)):
        work.extents[channel] = 0.0
    for cell in range(model.cells):
        column = work.after[cell] = 0.0
        for k in range(work.reader_starts[cell], work.reader_starts[cell + 1]):
            reader = work.readers[k]
            slope = abs(rate_slope(model, reader, cell))
            if sdk.unlikely(slope * work.spacing > _STEEP):
                check_pole(model, work, reader, cell)
            if slope < math.inf:
                column += slope * work.sizes[reader]
                work.extents[reader] += slope * max(abs(model.x[cell]), 1.0)
        by_columns = max(by_columns, column)
    for channel in range(sdk.channel_count(model)):
        for k in range(work.starts[channel], work.starts[channel + 1]):
            work.after[work.cells[k]] += abs(work.amounts[k]) * work.extents[channel]
    for cell in range(model.cells):
        if work.reader_starts[cell] < work.reader_starts[cell + 1]:
            by_rows = max(by_rows, work.after[cell] / max(abs(model.x[cell]), 1.0))
    return min(by_columns, by_rows)


@sdk.kernel(inline=False)
def check_pole(model: sdk.Struct, work: sdk.Struct, channel: int, cell: int) -> None:
    """Toward the pole of a rate such as 1 / X, steps would shrink without end, and the equation has no solution."""
    amount, rate = model.x[cell], work.rates[channel]
    if work.floors[cell] == 0.0 and 0.0 < amount < 0.01 and rate > 0.0:
        state = work.capacities.trial
        sdk.read_cells(model, 0, state)
        state[cell] = 1e-30 * amount
        if sdk.state_range(model, channel, state, state)[0] > 1e20 * rate:
            sdk.fail(model, 1, amount)


@sdk.kernel
def trimmed(model: sdk.Struct, work: sdk.Struct, channel: int, noise: float) -> float:
    """The equation does not keep amounts from zero. Near it the noise is cut on both sides, so its mean stays 0."""
    most = math.inf
    for k in range(work.starts[channel], work.starts[channel + 1]):
        most = min(most, (model.x[work.cells[k]] - work.floors[work.cells[k]]) * work.shares[k])
    return max(-most, min(noise, most))


@sdk.kernel
def move(model: sdk.Struct, work: sdk.Struct) -> None:
    """Where an amount would pass below zero all the same, or past a capacity, each channel in turn stops short."""
    fits = True
    sdk.read_cells(model, 0, work.after)
    for channel in range(sdk.channel_count(model)):
        for k in range(work.starts[channel], work.starts[channel + 1]):
            work.after[work.cells[k]] += work.extents[channel] * work.amounts[k]
    for cell in range(model.cells):
        fits &= not work.after[cell] < work.floors[cell] + 1e-9 * abs(model.x[cell])
    fits = fits and is_within(model, work.capacities, work.after)
    for channel in range(sdk.channel_count(model)):
        extent = work.extents[channel]
        for k in range(work.starts[channel], work.starts[channel] if fits else work.starts[channel + 1]):
            room = model.x[work.cells[k]] - work.floors[work.cells[k]]
            if extent * work.amounts[k] < -room:
                extent = -room / work.amounts[k] * (1.0 if abs(work.amounts[k]) <= 2.0 else 1.0 - 1e-15)
        if not fits and work.capacities.size:
            extent = up_to_capacity(model, work.capacities, channel, extent)
        add_change(model, channel, extent)


class Langevin(sdk.Sampler):
    """Counts take real values, and no events are counted or logged. It is sound where counts are large.

    With `step`, every step has that length. Without it, each is at most `tolerance` times the fastest relaxation time.
    """

    name = "langevin"
    wins = "Counts so large that their noise is Gaussian, where a diffusion is wanted."
    citation = "Gillespie (2000), J. Chem. Phys. 113, 297"
    exact = False
    relative_clock = True
    counters = ("steps",)
    errors = (TOO_MANY_STEPS, _POLE)

    step: float | None = None  # type: ignore[misc]
    tolerance: float = _TOLERANCE

    def check(self) -> None:
        check_steps(self.name, self.step, self.tolerance, _TOLERANCE)

    def declines(self, process: sdk.Process) -> str | None:
        if process.max_events is not None:
            return "it has no events to count toward max_events"
        if sdk.facts(process).has_population:
            return "it has individuals, whose types may each hold too few for a diffusion"
        return beyond_reactions(process)

    def prepare(self, process: sdk.Process) -> sdk.Conversion:
        return as_amounts(process)

    def kernels(self) -> tuple[Any, Any, Any]:
        return None, None, step

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        process, changes, readers = plan.process, plan.changes, plan.reads.transposed(plan.cells)
        steps = _FEWEST_STEPS * math.ceil(_TOLERANCE / self.tolerance)
        is_read = np.diff(readers.starts) > 0
        # Events never take these from 0 to below it, so the noise must not: `fired(e)` is one.
        rising = np.setdiff1d(np.flatnonzero(is_read & ~plan.is_amount), changes.columns[changes.values < 0])
        return sdk.Struct(
            rising=rising.astype(np.int64),
            rising_count=len(rising),
            spacing=self.step or ((process.until or 0.0) - process.start) / steps,
            tolerance=0.0 if self.step else self.tolerance,
            drifts=new_drifts(plan, unread_only=False),
            capacities=new_capacities(plan),
            starts=changes.starts,
            cells=changes.columns,
            amounts=changes.values,
            shares=0.5
            / np.maximum(np.abs(changes.values), 1e-9)
            / np.bincount(changes.columns)[changes.columns] ** 0.5,
            floors=np.where(plan.is_amount, 0.0, -np.inf),
            reader_starts=readers.starts,
            readers=readers.columns,
            sizes=np.bincount(changes.rows, np.abs(changes.values) * is_read[changes.columns], plan.channels + 1) + 0.0,
            after=sdk.zeros(plan.cells + 1),
            **{name: sdk.zeros(plan.channels + 1) for name in ("rates", "extents")},
        )
