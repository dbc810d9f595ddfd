"""The Fleming-Viot particle system for a branching process, after a shift that turns all growth into killing.

N particles follow the many-to-one path, which jumps to one of the offspring in place of branching. Each is killed
at rate `shift - (b - k)` and replaced by a copy of another. After A killings the weight is
`exp(shift * t) * ((N - 1) / N)^A`.
"""

import math

from pointsim import sdk
from pointsim.sdk.particles import as_branching, growth_bound
from pointsim_moran._particles import (
    IDLE,
    ParticleSystem,
    grow_weight_at,
    hard_killing,
    keep_one,
    never,
    next_particle,
    remove,
    resample,
    schedule_all,
    schedule_particle,
    select,
)

SHIFT_TOO_LOW = 0


@sdk.kernel
def weigh_events(model: sdk.Struct, work: sdk.Struct, slot: int) -> tuple[float, float]:
    """The sum of a particle's rates, and of its rates times their offspring, which are left in `work.jumps`."""
    rates, jumps = 0.0, 0.0
    for channel in range(sdk.channel_count(model)):
        rate = sdk.own_rate(model, channel, slot, -1)
        work.jumps[channel] = rate * work.offspring[channel]
        rates, jumps = rates + rate, jumps + work.jumps[channel]
    if sdk.unlikely(jumps - rates > work.extra + 1e-9 * (jumps + rates)):
        sdk.fail(model, SHIFT_TOO_LOW, jumps - rates)
    return rates, jumps


@sdk.kernel
def start(model: sdk.Struct, work: sdk.Struct) -> None:
    grow_weight_at(model, work.extra)
    schedule_all(model, work)


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    """Jumps and killing together come at the rate `shift` plus the particle's own rates."""
    slot = next_particle(model, work)
    if slot < 0:
        return
    upper = work.uppers[slot]
    if upper == IDLE:
        hard_killing(model, work, never, never)
        select(model, work, model.alive - work.size)  # only a trigger makes offspring
    else:
        rates, jumps = weigh_events(model, work, slot)
        level = sdk.uniform(model.stream) * (work.extra + upper)
        if level < jumps:
            channel = sdk.choose(work.jumps, model.channels, level)
            sdk.fire_for(model, channel, slot, -1)
            slot = keep_one(model, work, slot, sdk.below(model.stream, int(work.offspring[channel])))
        elif level < work.extra + sdk.within(model, 0, rates, upper):
            remove(model, work, slot)
            slot = -1
        if slot >= 0:
            schedule_particle(model, work, slot)
    resample(model, work, work.size - model.alive)


class FlemingViot(ParticleSystem):
    """A fixed number of particles, as many as the process starts with.

    `shift` must be at least the largest birth rate less death rate. Without it, that is bounded from the rates and
    the declared ranges of the traits. The larger it is, the more resamplings there are, and the more noise.
    """

    name = "fleming_viot"
    wins = "Processes that only move and die: quasi-stationary laws. For branching it is the baseline."
    errors = ("the shift is below the birth rate less the death rate of a particle, {value:g}",)

    shift: float | None = None

    start = start
    step = step
    fires_triggers = True

    def check(self) -> None:
        if self.shift is not None and not 0 <= self.shift < math.inf:
            raise sdk.InputError(f"fleming_viot: shift must be finite and not negative, not {self.shift:g}.")

    def declines(self, process: sdk.Process) -> str | None:
        if reason := super().declines(process):
            return reason
        branching = as_branching(process)
        if (size := sdk.initial_size(branching.conversion.process)) < 2:
            return f"it starts with {size} particles, and a killed one needs another to copy"
        if math.inf in branching.offspring:
            return "an event's number of offspring has no bound, so no shift turns its growth into killing"
        if self.shift is None and growth_bound(process) == math.inf:
            return (
                "no bound on the birth rate less the death rate was found, so there is no shift. "
                "Declare the ranges of the traits, or give shift="
            )
        return None

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        return self.clocks(
            plan,
            extra=float(growth_bound(plan.process) if self.shift is None else self.shift),
            size=sdk.initial_size(plan.process),
            offspring=as_branching(plan.process).offspring,
            jumps=sdk.zeros(plan.channels + 1),
        )
