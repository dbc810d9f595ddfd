"""The branching model with Moran interactions of Cox, Horton and Villemonais.

Particles move, branch and die as in the branching process. With probability p a killing is followed by a
resampling, and with probability q a branching by a selection. If N is the size just before the event, the first
multiplies the weight by (N - 1) / N and the second by (N + 1) / N.
"""

from pointsim import sdk
from pointsim.sdk.particles import as_branching
from pointsim_moran._particles import (
    IDLE,
    VACANT,
    ParticleSystem,
    draw_successes,
    meet_boundaries,
    next_particle,
    resample,
    schedule_all,
    schedule_particle,
    select,
)

P, Q = range(2)  # the places of the two expressions, and of their errors
_NO_LIMIT = 2**62


@sdk.kernel
def chance_of_resampling(model: sdk.Struct, work: sdk.Struct, slot: int) -> float:
    return sdk.expression_value(model, P, slot)


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    slot = next_particle(model, work)
    if slot < 0:
        return
    resamplings = selections = 0
    if work.uppers[slot] == IDLE:
        resamplings = meet_boundaries(model, work, chance_of_resampling)
    else:
        channel = sdk.own_event(model, slot, work.uppers[slot])
        if channel < 0:
            schedule_particle(model, work, slot)
            return
        size, p, q = model.alive, sdk.expression_value(model, P, slot), sdk.expression_value(model, Q, slot)
        sdk.fire_for(model, channel, slot, -1)
        work.uppers[slot] = VACANT  # until it is wound again, if it lives
        for k in range(-(model.gone_count == 0), model.born_count):
            schedule_particle(model, work, slot if k < 0 else model.born[k])
        if model.alive < size:
            resamplings = draw_successes(model, p, P, 1)
        elif model.alive > size:
            selections = max(draw_successes(model, q, Q, model.alive - size), model.alive - work.n_max)
    select(model, work, selections)
    resample(model, work, max(resamplings, work.n_min - model.alive))
    if sdk.unlikely(work.interacts):
        schedule_all(model, work)


class Moran(ParticleSystem):
    """Branching, with the number of particles held in check and a weight that keeps every mean unbiased.

    A killing at size `n_min` is always resampled, and a branching at size `n_max` always selected. At other sizes
    the probabilities are `p` and `q`: expressions of `alive`, `t` and `self`, read just before the event. With no
    options it is the branching process itself.
    """

    name = "moran"
    wins = "Branching processes that explode or die out: means, growth rates and profiles over long times."
    errors = ("p must lie between 0 and 1, not {value:g}", "q must lie between 0 and 1, not {value:g}")

    n_min: int = 0
    n_max: int | None = None
    p: str = "0"
    q: str = "0"

    start = schedule_all
    step = step

    def check(self) -> None:
        if self.n_min < 0 or (self.n_max is not None and self.n_max < 1):
            raise sdk.InputError("moran: n_min cannot be negative, and n_max must be at least 1.")
        if self.n_min == 1:
            raise sdk.InputError("moran: n_min cannot be 1, since the last particle has no other to copy. Use 0 or 2.")
        if self.n_max is not None and self.n_min > self.n_max:
            raise sdk.InputError(f"moran: n_min ({self.n_min}) is above n_max ({self.n_max}).")

    def declines(self, process: sdk.Process) -> str | None:
        branching = as_branching(process)
        particles = branching.conversion.process
        size = sdk.initial_size(particles)
        if size < self.n_min:
            return f"it starts with {size} particles, fewer than n_min = {self.n_min}"
        if self.n_max is not None and size > self.n_max:
            return f"it starts with {size} particles, more than n_max = {self.n_max}"
        is_plain = (self.n_min, self.n_max, self.p, self.q) == (0, None, "0", "0")
        return (None if is_plain else branching.unweightable) or sdk.facts(particles).unbounded_rate

    def expressions(self) -> tuple[str, ...]:
        return self.p, self.q

    def workspace(self, plan: sdk.Plan) -> sdk.Struct:
        n_max = min(self.n_max or _NO_LIMIT, _NO_LIMIT)
        return self.clocks(plan, n_min=self.n_min, n_max=n_max, interacts=as_branching(plan.process).interacts)
