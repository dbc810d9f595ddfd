"""What the particle systems share: a clock for each particle, and copying or removing one with the right weight.

Copying one of n particles, chosen uniformly, multiplies the mean of every sum over them by (n + 1) / n. Removing one
multiplies it by (n - 1) / n. The weight undoes that, so any rule for when to do either leaves the estimate unbiased.
"""

import math
from typing import Any, ClassVar

import numpy as np

from pointsim import sdk
from pointsim.sdk.particles import as_branching, prefetch, queue_first_near

RESAMPLINGS, SELECTIONS = range(2)
# In place of a bound: a clock that is due at the end of its window and proposes nothing, and the clock of a particle
# that has gone. That one is left in the queue, since the next newborn usually takes its slot before it is due.
IDLE, VACANT = -1.0, -2.0
_MANY = 2000  # more particles than this do not fit in the processor's nearest caches


@sdk.kernel
def schedule_particle(model: sdk.Struct, work: sdk.Struct, slot: int) -> None:
    """Set a particle's clock, which runs at `extra + speed *` a bound on the sum of its rates."""
    upper, end = sdk.own_bound(model, slot)
    proposal = model.t + sdk.exponential(model.stream) / max(work.extra + work.speed * upper, 0.0)
    work.uppers[slot] = upper if proposal < end else IDLE
    sdk.queue_set(work.clocks, slot, min(proposal, end))
    if model.alive > _MANY:
        prefetch(model, work.clocks, work.uppers, queue_first_near(work.clocks, slot))


@sdk.kernel(inline=False)
def schedule_all(model: sdk.Struct, work: sdk.Struct) -> None:
    sdk.queue_clear(work.clocks)
    work.draws[RESAMPLINGS], work.draws[SELECTIONS] = sdk.uniform(model.stream), sdk.uniform(model.stream)
    for k in range(model.alive):
        schedule_particle(model, work, model.living[k])


@sdk.kernel
def next_particle(model: sdk.Struct, work: sdk.Struct) -> int:
    """Move to the first clock's time, and give its slot, or -1 if there is nothing to do."""
    slot = sdk.queue_first(work.clocks)
    time = sdk.queue_time(work.clocks, slot)
    if sdk.unlikely(work.uppers[slot] == VACANT) and time < math.inf:
        sdk.queue_set(work.clocks, slot, math.inf)
        return -1
    return slot if sdk.advance(model, time) else -1


@sdk.kernel
def log_step(work: sdk.Struct, counter: int, n: int) -> float:
    """log((n + 1) / n). Resamplings tend to come at one size and selections at another, so each keeps its last."""
    if sdk.unlikely(work.sizes[counter] != n):
        work.sizes[counter], work.steps[counter] = n, math.log1p(1.0 / n)
    return work.steps[counter]


@sdk.kernel
def pick(model: sdk.Struct, work: sdk.Struct, counter: int) -> int:
    """A particle chosen uniformly. The draw is made one choice ahead, so that its particle can be fetched in time."""
    draw, work.draws[counter] = work.draws[counter], sdk.uniform(model.stream)
    if model.alive > _MANY:
        prefetch(model, work.clocks, work.uppers, model.living[int(work.draws[counter] * model.alive)])
    return model.living[int(draw * model.alive)]


@sdk.kernel
def remove(model: sdk.Struct, work: sdk.Struct, slot: int) -> None:
    sdk.discard(model, slot)
    work.uppers[slot] = VACANT


@sdk.kernel(inline=False)
def share_fate(model: sdk.Struct, work: sdk.Struct, original: int, copy: int) -> None:
    """Rounding has put a copy on a boundary just ahead of its original, which would be copied again for ever."""
    remove(model, work, original)
    schedule_particle(model, work, sdk.clone(model, copy))


@sdk.kernel
def resample(model: sdk.Struct, work: sdk.Struct, times: int) -> None:
    """Resampling: duplicate one of the N - 1 particles, chosen uniformly, and multiply the weight by (N - 1) / N.

    With none left there is nothing to copy, and the run is extinct.
    """
    for _ in range(times if model.alive > 0 else 0):
        model.log_weight -= log_step(work, RESAMPLINGS, model.alive)
        model.counters[RESAMPLINGS] += 1
        original = pick(model, work, RESAMPLINGS)
        copy = sdk.clone(model, original)
        schedule_particle(model, work, copy)
        if sdk.unlikely(sdk.due_time(model, copy) <= model.t < sdk.due_time(model, original)):
            share_fate(model, work, original, copy)


@sdk.kernel
def select(model: sdk.Struct, work: sdk.Struct, times: int) -> None:
    """Selection: remove one of the N + 1 particles, chosen uniformly, and multiply the weight by (N + 1) / N."""
    for _ in range(times):
        model.log_weight += log_step(work, SELECTIONS, model.alive - 1)
        model.counters[SELECTIONS] += 1
        remove(model, work, pick(model, work, SELECTIONS))


@sdk.kernel(inline=False)
def hard_killing(model: sdk.Struct, work: sdk.Struct, p: Any, q: Any) -> tuple[int, int]:
    """Renew each clock whose window ends now. Those who are due die at a boundary, or do what a trigger says.

    Gives how many resamplings and selections are to follow, by the chances `p` and `q`. Particles that share a path
    reach a boundary together. They all die before any is replaced, so none is copied.
    """
    resamplings, selections, slot = 0, 0, sdk.queue_first(work.clocks)
    while sdk.queue_time(work.clocks, slot) <= model.t and work.uppers[slot] <= IDLE and not model.fault:
        has_gone = work.uppers[slot] == VACANT
        if not has_gone and sdk.due_time(model, slot) <= model.t:
            size, resampling, selection = model.alive, p(model, work, slot), q(model, work, slot)
            has_gone = sdk.expire(model, slot)
            for k in range(model.born_count):
                schedule_particle(model, work, model.born[k])
            if model.alive < size:
                resamplings += draw_successes(model, resampling, RESAMPLINGS, 1)
            elif model.alive > size:
                selections += draw_successes(model, selection, SELECTIONS, model.alive - size)
        if has_gone:
            sdk.queue_set(work.clocks, slot, math.inf)
        else:
            schedule_particle(model, work, slot)
        slot = sdk.queue_first(work.clocks)
    return resamplings, min(selections, max(model.alive - 1, 0))


@sdk.kernel
def never(model: sdk.Struct, work: sdk.Struct, slot: int) -> float:
    """The chance of a resampling or a selection, for a system that decides it by size alone."""
    return 0.0


@sdk.kernel
def draw_successes(model: sdk.Struct, probability: float, error: int, times: int) -> int:
    """How many of so many chances come up. `error` is the sampler's message for a wrong probability."""
    if probability == 0.0:
        return 0
    if not 0.0 <= probability <= 1.0:
        sdk.fail(model, error, probability)
    successes = 0
    for _ in range(times):
        successes += sdk.uniform(model.stream) < probability
    return successes


@sdk.kernel
def keep_one(model: sdk.Struct, work: sdk.Struct, parent: int, kept: int) -> int:
    """Of what the last event left of `parent`, itself last, discard all but number `kept`. Gives its slot, or -1."""
    born, survives = model.born_count, model.gone_count == 0
    chosen = model.born[kept] if kept < born else parent if kept == born and survives else -1
    for k in range(born):  # discarding clears the list of the newborn
        work.brood[k] = model.born[k]
    for k in range(born):
        if k != kept:
            sdk.discard(model, work.brood[k])
    if chosen != parent:
        work.uppers[parent] = VACANT
        if survives:
            sdk.discard(model, parent)
    return chosen


@sdk.kernel
def grow_weight_at(model: sdk.Struct, rate: float) -> None:
    """From now on the weight grows exponentially at this rate."""
    model.log_weight += (model.log_weight_slope - rate) * model.t
    model.log_weight_slope = rate


class ParticleSystem(sdk.Sampler):
    """The settings and the workspace of a sampler that gives each particle a clock."""

    citation = (
        "Cox, Horton and Villemonais, as presented by Horton (2023), Branching Processes and Applications, Angers"
    )
    weighted = True
    by_individual = True
    keeps_lifetimes = True
    relative_clock = True
    counters: ClassVar[tuple[str, ...]] = ("resamplings", "selections")

    def declines(self, process: sdk.Process) -> str | None:
        """The reasons of those that follow the mean of a particle's offspring. `Moran` has fewer."""
        branching = as_branching(process)
        if branching.interacts:
            return "its rates depend on other particles"
        return branching.unweightable or sdk.facts(branching.conversion.process).unbounded_rate

    def prepare(self, process: sdk.Process) -> sdk.Conversion:
        return as_branching(process).conversion

    @staticmethod
    def clocks(plan: sdk.Plan, *, speed: float = 1.0, extra: float = 0.0, **more: Any) -> sdk.Struct:
        slots = {"uppers": sdk.zeros(plan.room), "brood": sdk.zeros(plan.room, np.int64)}
        kept = {"sizes": sdk.zeros(2, np.int64), "steps": sdk.zeros(2), "draws": sdk.zeros(2)}
        return sdk.Struct(clocks=sdk.new_queue(plan.room), speed=speed, extra=extra, **slots, **kept, **more)

    def grow(self, work: sdk.Struct, room: int) -> None:
        work.clocks = sdk.grown_queue(work.clocks, room)
        work.uppers, work.brood = np.resize(work.uppers, room), np.resize(work.brood, room)
