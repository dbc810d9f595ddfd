"""The many-to-one formula: a single path, weighted by the exponential of the integral of b - k along it.

An event that leaves m particles happens to the path at m times its rate, and the path follows one of them.

Where rates change between events the integral has no exact form. Each event is then proposed at K times its rate,
and each proposal multiplies the weight by 1 + (m - 1) / K. That has the same mean, with no step bias, and it adds
only about (m - 1)^2 / K times the integral of the rate to the variance of the log weight.
"""

import math

import numpy as np

from pointsim import sdk
from pointsim.sdk.particles import as_branching
from pointsim_moran._particles import (
    IDLE,
    ParticleSystem,
    grow_weight_at,
    hard_killing,
    keep_one,
    never,
    next_particle,
    schedule_all,
    schedule_particle,
)

_REFINEMENT = 32.0  # K


@sdk.kernel
def follow(model: sdk.Struct, work: sdk.Struct, slot: int) -> None:
    """With rates that are constant until the next event, the weight grows at b - k."""
    if not work.varies:
        gain = 0.0
        for channel in range(sdk.channel_count(model)):
            gain += (work.offspring[channel] - 1.0) * sdk.own_rate(model, channel, slot, -1)
        grow_weight_at(model, gain)


@sdk.kernel
def start(model: sdk.Struct, work: sdk.Struct) -> None:
    """Of several initial particles one is followed, and stands for them all."""
    model.log_weight += math.log(max(model.alive, 1))
    for _ in range(model.alive - 1):
        sdk.discard(model, sdk.pick(model))
    schedule_all(model, work)
    if model.alive:
        follow(model, work, model.living[0])


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    slot = next_particle(model, work)
    if slot < 0:
        return
    if work.uppers[slot] == IDLE:
        hard_killing(model, work, never, never)
        if model.alive > 1:  # a trigger has made offspring
            start(model, work)
    else:
        channel = sdk.own_event(model, slot, work.uppers[slot])
        if channel >= 0:
            most, pace = work.offspring[channel], work.speed
            if work.varies:
                model.log_weight += math.log1p((most - 1.0) / pace)
                pace += most - 1.0
            if sdk.uniform(model.stream) * pace < most:
                sdk.fire_for(model, channel, slot, -1)
                left = model.born_count + 1 - model.gone_count
                model.log_weight += math.log(left / most) if left else 0.0
                slot = keep_one(model, work, slot, sdk.below(model.stream, max(left, 1)))
        if slot >= 0:
            schedule_particle(model, work, slot)
    if model.alive:
        follow(model, work, model.living[0])
    else:
        grow_weight_at(model, 0.0)


class ManyToOne(ParticleSystem):
    """One weighted path a run. It is cheap and unbiased, but the variance of its weight grows exponentially."""

    name = "many_to_one"
    wins = "Means of a branching process over short times, or when all particles grow at much the same rate."
    counters = ()

    start = start
    step = step
    fires_triggers = True

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        branching, varies = as_branching(plan.process), sdk.facts(plan.process).varying_rate is not None
        # An event that leaves fewer or more than this number makes up the difference in the weight.
        offspring = np.where(np.isinf(branching.offspring), 1.0, branching.offspring)
        speed = max(offspring.max(initial=1.0), _REFINEMENT if varies else 1.0)
        return self.clocks(plan, speed=float(speed), varies=varies, offspring=offspring)
