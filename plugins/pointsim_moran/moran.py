"""The branching model with Moran interactions of Cox, Horton and Villemonais.

`step` follows steps 1 to 5 of its construction in Horton (2023). With probability p a killing is followed by a
resampling, and with probability q a branching by a selection. If N is the size just before the event, the first
multiplies the weight by (N - 1) / N and the second by (N + 1) / N: these are the products Pi^A and Pi^B.
"""

from pointsim import sdk
from pointsim.sdk.particles import as_branching
from pointsim_moran._particles import (
    IDLE,
    VACANT,
    ParticleSystem,
    draw_successes,
    hard_killing,
    next_particle,
    resample,
    schedule_all,
    schedule_particle,
    select,
)

P, Q = range(2)  # the places of the two expressions, and of their errors
_NO_LIMIT = 2**62


@sdk.kernel
def step(model: sdk.Struct, work: sdk.Struct) -> None:
    # Steps 1 to 3: each particle moves alone, with a clock for its next event. The first to come is that of i_0.
    slot = next_particle(model, work)
    if slot < 0:
        return
    resamplings = selections = 0
    if work.uppers[slot] == IDLE:
        # Step 4, hard killing: it may be at the boundary. Each who dies there is resampled with probability p.
        resamplings, selections = hard_killing(model, work, resampling_probability, selection_probability)
    else:
        channel = sdk.own_event(model, slot, work.uppers[slot])
        if channel < 0:  # the clock ran at a bound on the rates, and this proposal is thinned away
            schedule_particle(model, work, slot)
            return
        size, p, q = model.alive, resampling_probability(model, work, slot), selection_probability(model, work, slot)
        fire(model, work, channel, slot)
        if model.alive < size:
            # Step 4, soft killing: a resampling follows with probability p.
            resamplings = draw_successes(model, p, P, 1)
        elif model.alive > size:
            # Step 5, branching: for each new particle, a selection follows with probability q.
            selections = draw_successes(model, q, Q, model.alive - size)
    select(model, work, max(selections, model.alive - work.n_max))  # the N_min-N_max model: q is 1 at N_max,
    resample(model, work, max(resamplings, work.n_min - model.alive))  # and p is 1 at N_min
    if sdk.unlikely(work.interacts):  # condition B2 lets a particle's rates depend on the others
        schedule_all(model, work)


@sdk.kernel
def resampling_probability(model: sdk.Struct, work: sdk.Struct, slot: int) -> float:
    return sdk.expression_value(model, P, slot)


@sdk.kernel
def selection_probability(model: sdk.Struct, work: sdk.Struct, slot: int) -> float:
    return sdk.expression_value(model, Q, slot)


@sdk.kernel
def fire(model: sdk.Struct, work: sdk.Struct, channel: int, slot: int) -> None:
    """A particle jumps, branches or is killed. It gets a new clock if it lives, and so do its offspring."""
    sdk.fire_for(model, channel, slot, -1)
    work.uppers[slot] = VACANT
    for k in range(-(model.gone_count == 0), model.born_count):
        schedule_particle(model, work, slot if k < 0 else model.born[k])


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
    fires_triggers = True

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
