"""Samplers that are each wrong in one way that an author might be. With no `fault`, each is right.

A fault is a number in the workspace, so that one compilation serves a whole family.
"""

import math
from enum import IntEnum

import numpy as np

from pointsim import sdk
from pointsim.sdk.reactions import mass_action

# Each fault, with the check that is meant to catch it.
FAULTS = {
    "direct": {
        "rates_3_percent_high": "laws",
        "wait_is_its_mean": "laws",
        "wait_is_uniform": "laws",
        "log10_for_log": "laws",
        "one_draw_for_wait_and_choice": "laws",
        "wait_capped_at_five_means": "laws",
        "uniform_of_eight_bits": "laws",
        "choice_by_the_rates_before_the_last_event": "laws",
        "last_channel_left_out_of_the_total": "laws",
        "dimer_rate_is_x_squared": "reaction_orders",
        "dimer_rate_lacks_its_half": "reaction_orders",
        "trimer_rate_over_3_not_6": "reaction_orders",
        "third_reactant_ignored": "reaction_orders",
        "counts_in_32_bits": "reaction_orders",
        "channels_from_32_are_dead": "wide_models",
        "channel_kept_in_a_byte": "wide_models",
        "at_most_64_dependents": "wide_models",
        "tiny_total_is_taken_for_zero": "extreme_rates",
        "rates_clipped_at_1e15": "extreme_rates",
        "epsilon_added_to_the_total": "extreme_rates",
        "total_only_ever_updated": "extreme_rates",
        "clock_in_float32": "clocks",
        "least_wait_grows_with_the_clock": "clocks",
        "clock_assumed_not_negative": "clocks",
        "wrong_after_65536_events": "clocks",
        "only_counts_make_rates_stale": "effects",
        "stale_after_a_scheduled_event": "scheduled_events",
        "slow_after_a_scheduled_event": "first_waits",
        "slow_after_a_trigger": "first_waits",
        "interrupted_wait_is_drawn_in_full_again": "first_waits",
        "fires_though_interrupted": "first_waits",
        "spare_draw_outlives_the_run": "seeds",
        "rates_too_short_by_one": "indices",
        "sum_reads_one_too_far": "indices",
    },
    "next_reaction": {
        "rescaled_the_wrong_way": "laws",
        "never_rescaled": "laws",
        "dormant_channel_never_wakes": "laws",
        "queue_kept_after_an_intervention": "first_waits",
    },
    "thinning": {
        "rate_frozen_between_events": "pulses",
        "bound_is_the_present_rate": "pulses",
        "window_end_ignored": "laws",
        "bound_10_percent_low": "laws",
        "window_end_is_a_proposal": "pulses",
        "one_draw_for_choice_and_acceptance": "laws",
    },
    "individuals": {
        "uniform_partner": "individuals",
        "uniform_individual": "individuals",
        "pair_reversed": "individuals",
        "pairs_counted_once": "individuals",
        "slow_after_max_age": "individuals",
    },
    "leaping": {
        "mean_for_the_poisson_draw": "laws",
        "one_firing_at_most": "laws",
        "poisson_cut_at_its_mean_plus_one_sd": "laws",
        "rates_never_refreshed": "laws",
    },
    "outside": {
        "seed_ignored": "seeds",
        "seed_of_ten_bits": "laws",
        "saves_after_the_next_event": "laws",
        "start_ignored": "clocks",
    },
}
Fault = IntEnum("Fault", ["none", *(name for family in FAULTS.values() for name in family)], start=0)
globals().update({each.name.upper(): int(each) for each in Fault})
# ruff: noqa: F821


class Faulty(sdk.Sampler):
    name, wins, citation = "faulty", "Nothing: it is wrong on purpose.", "Gillespie (1977)"
    fault: str = "none"

    def declines(self, process):
        return sdk.facts(process).varying_rate

    def prepare(self, process):
        return sdk.as_counts(process)

    def workspace(self, plan):
        arrays = {name: sdk.zeros(plan.channels + 1) for name in ("old", "times", "lower", "upper")}
        numbers = dict.fromkeys(("total", "spare", "horizon", "stretch"), 0.0)
        reactants, counted = plan.reactants, np.bincount(plan.changes.rows, minlength=plan.channels + 1) > 0
        return sdk.Struct(
            fault=int(Fault[self.fault]),
            rates=sdk.zeros(plan.channels - (self.fault == "rates_too_short_by_one")),
            starts=reactants.starts,
            cells=reactants.columns,
            amounts=reactants.values,
            changes_counts=counted,
            **arrays,
            **numbers,
        )


@sdk.kernel
def propensity(model, work, channel):
    rate, fault, order = sdk.rate(model, channel), work.fault, 0.0
    for k in range(work.starts[channel], work.starts[channel + 1]):
        count, amount = model.x[work.cells[k]], work.amounts[k]
        order += amount
        if rate > 0 and fault == DIMER_RATE_IS_X_SQUARED and amount == 2:
            rate *= count / (count - 1)
        if (fault == DIMER_RATE_LACKS_ITS_HALF and amount == 2) or (fault == TRIMER_RATE_OVER_3_NOT_6 and amount == 3):
            rate *= 2
        if rate > 0 and fault == THIRD_REACTANT_IGNORED and k == work.starts[channel] + 2:
            rate /= count
        if rate > 0 and fault == COUNTS_IN_32_BITS:
            rate *= (count % 2.0**32) / count
    if fault == CHANNELS_FROM_32_ARE_DEAD and channel >= 32:
        return 0.0
    return min(rate, 1e15) if fault == RATES_CLIPPED_AT_1E15 else rate


@sdk.kernel
def direct_start(model, work):
    fault, is_first = work.fault, model.t == model.start
    is_scheduled, work.horizon = not is_first and model.t == work.horizon, model.horizon
    work.stretch = 1.0
    if not is_first and fault == (SLOW_AFTER_A_SCHEDULED_EVENT if is_scheduled else SLOW_AFTER_A_TRIGGER):
        work.stretch = 1.25
    if fault == STALE_AFTER_A_SCHEDULED_EVENT and is_scheduled:
        return
    if is_first and fault != SPARE_DRAW_OUTLIVES_THE_RUN:
        work.spare = 0.0
    work.total = 0.0
    for channel in range(model.channels):
        work.rates[channel] = work.old[channel] = propensity(model, work, channel)
        work.total += work.rates[channel]


@sdk.kernel
def direct_wait(model, work, u):
    fault, wait = work.fault, -math.log(1.0 - u)
    if fault == WAIT_IS_ITS_MEAN:
        return 1.0
    if fault == WAIT_IS_UNIFORM:
        return 2.0 * u
    if fault == LOG10_FOR_LOG:
        return wait / math.log(10.0)
    if fault == WAIT_CAPPED_AT_FIVE_MEANS:
        return min(wait, 5.0)
    if fault == UNIFORM_OF_EIGHT_BITS:
        return -math.log((math.floor(256 * u) + 0.5) / 256)
    if fault == SPARE_DRAW_OUTLIVES_THE_RUN:
        wait, work.spare = work.spare if work.spare else wait, sdk.exponential(model.stream)
    if fault == INTERRUPTED_WAIT_IS_DRAWN_IN_FULL_AGAIN:  # it keeps the draw, but not what was spent of it
        wait = work.spare = work.spare if work.spare else wait
    if fault == RATES_3_PERCENT_HIGH or (fault == WRONG_AFTER_65536_EVENTS and model.events > 65536):
        return wait / (1.03 if fault == RATES_3_PERCENT_HIGH else 1.2)
    return wait


@sdk.kernel
def direct_step(model, work):
    fault, channels, total, earlier = work.fault, model.channels, 0.0, 0.0
    for channel in range(channels + (fault == SUM_READS_ONE_TOO_FAR)):
        total += work.rates[channel] * (channel < channels - (fault == LAST_CHANNEL_LEFT_OUT_OF_THE_TOTAL))
        earlier += work.old[channel]
    pace = max(work.total, 0.0) if fault == TOTAL_ONLY_EVER_UPDATED else total
    pace += 1e-12 * (fault == EPSILON_ADDED_TO_THE_TOTAL)
    u = sdk.uniform(model.stream)
    time = model.t + work.stretch * direct_wait(model, work, u) / pace
    work.stretch = 1.0
    if total == 0 or (fault == TINY_TOTAL_IS_TAKEN_FOR_ZERO and total < 1e-12):
        time = math.inf
    elif fault == CLOCK_IN_FLOAT32:
        time = max(model.t, np.float64(np.float32(time)))
    elif fault == LEAST_WAIT_GROWS_WITH_THE_CLOCK:
        time = max(time, model.t * (1 + 1e-9))
    elif fault == CLOCK_ASSUMED_NOT_NEGATIVE:
        time = max(time, 0.0)
    if not (sdk.advance(model, time) or (fault == FIRES_THOUGH_INTERRUPTED and total > 0 and model.t < model.until)):
        return
    share = u if fault == ONE_DRAW_FOR_WAIT_AND_CHOICE else sdk.uniform(model.stream)
    chosen = sdk.choose(work.rates, channels, share * total)
    if fault == CHOICE_BY_THE_RATES_BEFORE_THE_LAST_EVENT and earlier > 0:
        other = sdk.choose(work.old, channels, share * earlier)
        chosen = other if work.rates[other] > 0 else chosen
        for channel in range(channels):
            work.old[channel] = work.rates[channel]
    chosen = chosen % 256 if fault == CHANNEL_KEPT_IN_A_BYTE and work.rates[chosen % 256] > 0 else chosen
    sdk.fire(model, chosen)
    work.spare *= fault != INTERRUPTED_WAIT_IS_DRAWN_IN_FULL_AGAIN
    first, stop = sdk.dependents(model, chosen)
    if fault == ONLY_COUNTS_MAKE_RATES_STALE and not work.changes_counts[chosen] and chosen == channels - 1:
        return
    for k in range(first, min(stop, first + 64) if fault == AT_MOST_64_DEPENDENTS else stop):
        channel = sdk.dependent(model, k)
        rate = propensity(model, work, channel)
        work.total += rate - work.rates[channel]
        work.rates[channel] = rate


class Direct(Faulty):
    start, step = direct_start, direct_step


@sdk.kernel
def queue_start(model, work):
    if work.fault == QUEUE_KEPT_AFTER_AN_INTERVENTION and model.t > model.start:
        for channel in range(model.channels):
            work.rates[channel] = sdk.rate(model, channel)
            if work.rates[channel] == 0 or work.times[channel] == math.inf:
                work.times[channel] = model.t + sdk.exponential(model.stream) / work.rates[channel]
        return
    for channel in range(model.channels):
        work.rates[channel] = sdk.rate(model, channel)
        work.times[channel] = model.t + sdk.exponential(model.stream) / work.rates[channel]


@sdk.kernel
def queue_step(model, work):
    chosen = 0
    for channel in range(model.channels):
        chosen = channel if work.times[channel] < work.times[chosen] else chosen
    if not sdk.advance(model, work.times[chosen]):
        return
    sdk.fire(model, chosen)
    for channel in range(model.channels):
        old, new, left = work.rates[channel], sdk.rate(model, channel), work.times[channel] - model.t
        if channel == chosen or new == 0 or (old == 0 and work.fault != DORMANT_CHANNEL_NEVER_WAKES):
            left = sdk.exponential(model.stream) / new
        elif old > 0 and work.fault != NEVER_RESCALED:
            left *= new / old if work.fault == RESCALED_THE_WRONG_WAY else old / new
        work.rates[channel], work.times[channel] = new, model.t + left


class NextReaction(Faulty):
    start, step = queue_start, queue_step


@sdk.kernel
def thinning_step(model, work):
    fault, total, end = work.fault, 0.0, math.inf
    for channel in range(model.channels):
        work.old[channel] = sdk.rate(model, channel)
        work.lower[channel], upper, until = sdk.bounds(model, channel)
        if fault in (RATE_FROZEN_BETWEEN_EVENTS, BOUND_IS_THE_PRESENT_RATE):
            upper, until = work.old[channel], math.inf if fault == RATE_FROZEN_BETWEEN_EVENTS else model.t + 0.1
        work.upper[channel] = 0.9 * upper if fault == BOUND_10_PERCENT_LOW else upper
        total, end = total + work.upper[channel], end if fault == WINDOW_END_IGNORED else min(end, until)
    time = model.t + sdk.exponential(model.stream) / total
    if sdk.advance(model, min(time, end)) and (time < end or (fault == WINDOW_END_IS_A_PROPOSAL and total > 0)):
        u = sdk.uniform(model.stream)
        channel = sdk.choose(work.upper, model.channels, u * total)
        u = u if fault == ONE_DRAW_FOR_CHOICE_AND_ACCEPTANCE else sdk.uniform(model.stream)
        if u * work.upper[channel] < sdk.rate(model, channel):
            sdk.fire(model, channel)


class Thinning(Faulty):
    step = thinning_step

    def declines(self, process):
        return sdk.facts(process).unbounded_rate


@sdk.kernel
def individuals_start(model, work):
    work.stretch = 1.3 if work.fault == SLOW_AFTER_MAX_AGE and model.t > model.start else 1.0


@sdk.kernel
def weighted(model, channel, first, level):
    """The first of an event, or given the first, its partner."""
    slot = -1
    for k in range(model.alive):
        each = model.living[k]
        share = sdk.partners_rate(model, channel, each) if first < 0 else sdk.own_rate(model, channel, first, each)
        slot = each if share > 0 and level >= 0 else slot
        level -= share
    return slot


@sdk.kernel
def individuals_step(model, work):
    fault, total = work.fault, 0.0
    for channel in range(model.channels):
        work.old[channel] = sdk.rate(model, channel)
        is_halved = fault == PAIRS_COUNTED_ONCE and sdk.order_of(model, channel) == 2
        work.rates[channel] = work.old[channel] / (1 + is_halved)
        total += work.rates[channel]
    wait, work.stretch = work.stretch * sdk.exponential(model.stream) / total, 1.0
    if not sdk.advance(model, model.t + wait):
        return
    channel = sdk.choose(work.rates, model.channels, sdk.uniform(model.stream) * total)
    order, second = sdk.order_of(model, channel), -1
    if order == 0:
        sdk.fire(model, channel)
        return
    first = weighted(model, channel, -1, sdk.uniform(model.stream) * work.old[channel])
    other = sdk.pick(model)
    if order == 1 and fault == UNIFORM_INDIVIDUAL and sdk.own_rate(model, channel, other, -1) > 0:
        first = other
    if order == 2:
        second = weighted(model, channel, first, sdk.uniform(model.stream) * sdk.partners_rate(model, channel, first))
        second = other if fault == UNIFORM_PARTNER else second
        first, second = (second, first) if fault == PAIR_REVERSED else (first, second)
    sdk.fire_for(model, channel, first, second)


class Individuals(Faulty):
    start, step = individuals_start, individuals_step

    def declines(self, process):
        return super().declines(process) if sdk.facts(process).has_population else "it has no individuals"

    def prepare(self, process):
        return sdk.Conversion(process, {})


@sdk.kernel
def leap_step(model, work):
    """Each firing is made only while it is possible, so no count falls below zero."""
    fault, began = work.fault, model.t
    if fault != RATES_NEVER_REFRESHED or began == model.start:
        sdk.rates(model, work.rates)
    sdk.advance_step(model, min(began + (model.until - model.start) / 200, model.horizon))
    for channel in range(model.channels):
        mean = work.rates[channel] * (model.t - began)
        times = sdk.poisson(model.stream, mean)
        if fault == MEAN_FOR_THE_POISSON_DRAW:
            times = np.rint(mean)
        elif fault == ONE_FIRING_AT_MOST:
            times = min(times, 1.0)
        elif fault == POISSON_CUT_AT_ITS_MEAN_PLUS_ONE_SD:
            times = min(times, np.ceil(mean + mean**0.5))
        for _ in range(int(times)):
            if sdk.rate(model, channel) > 0 and not sdk.is_halted(model):
                sdk.fire(model, channel)


class Leaping(Faulty):
    exact = False
    step = leap_step

    def declines(self, process):
        facts = sdk.facts(process)
        return "it has triggers" if facts.has_triggers else facts.varying_rate or facts.irregular_effect


class Outside(sdk.Simulator):
    """The direct method in plain Python, which gives its events."""

    name, wins, citation = "faulty_outside", Faulty.wins, Faulty.citation
    fault: str = "none"

    def declines(self, process):
        return "it is too wide" if len(mass_action(process).reactions) > 20 else None

    def build(self, process):
        return mass_action(process), process.start, process.until

    def run(self, built, save_at, seed):
        (_, counts, reactions), start, until = built
        rng = np.random.default_rng({"seed_ignored": 1, "seed_of_ten_bits": seed % 1024}.get(self.fault, seed))
        counts, time, path, times, fired = list(counts), start * (self.fault != "start_ignored"), [], [], []
        while True:
            path.append(list(counts))
            rates = np.cumsum(
                [k * math.prod(math.comb(counts[s], n) for s, n in used.items()) for _, k, used, _ in reactions]
            )
            if not rates[-1] or (time := time + rng.exponential() / rates[-1]) > until or len(path) > 1e6:
                break
            reaction = reactions[rates.searchsorted(rng.random() * rates[-1], "right")]
            for sign, side in ((-1, reaction.reactants), (1, reaction.products)):
                for species, amount in side.items():
                    counts[species] += sign * amount
            times.append(time)
            fired.append(reaction.label)
        rows = np.searchsorted(times, save_at, "right") + (self.fault == "saves_after_the_next_event")
        return np.array(path)[np.minimum(rows, len(times))], {"time": times, "event": fired}


FAMILIES = dict(zip(FAULTS, (Direct, NextReaction, Thinning, Individuals, Leaping, Outside), strict=True))
