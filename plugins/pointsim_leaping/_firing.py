"""Firing the draws of one leap, with no count below zero and no channel favoured.

The firings of a leap are taken to come in random order, and one that finds its reactants gone is dropped. Nearly
always they all fit, and fire at once. If not, they are dealt out by halves, so a billion cost little more than ten.
Every firing is whole, so whatever the events conserve is conserved.
"""

import math

import numpy as np

from pointsim import sdk

_SPENT = 1e-7  # of the rate at which a channel was drawn. Below it a rate is taken as 0, which rounding may have missed


def new_leap(plan: sdk.Plan) -> sdk.Struct:
    changes, reactants, size = plan.changes, plan.reactants, plan.channels + 1
    # What a firing must leave of each count that it takes from: 1 for `2 X -> X`. Other changes have no floor.
    floors = np.where(plan.is_count[changes.columns] & (changes.values < 0), 0.0, -np.inf)
    change_keys, reactant_keys = (each.rows * plan.cells + each.columns for each in (changes, reactants))
    _, changed, needed = np.intersect1d(change_keys, reactant_keys, assume_unique=True, return_indices=True)
    floors[changed] += np.maximum(reactants.values[needed] + changes.values[changed], 0.0)
    return sdk.Struct(
        due=sdk.zeros(size),  # the caller's draws,
        rates=sdk.zeros(size),  # the rates at which it has made them,
        began=0.0,  # and the time of those rates
        varying=sdk.facts(plan.process).varying_rate is not None,
        batch=sdk.zeros(size),
        piece=sdk.zeros(size),
        after=sdk.zeros(plan.cells + 1),
        now=sdk.zeros(plan.cells + 1),
        is_monomial=plan.is_monomial,
        all_monomial=bool(plan.is_monomial.all()),
        is_fixed=plan.is_fixed,
        starts=changes.starts,
        cells=changes.columns,
        amounts=changes.values,
        floors=floors,
    )


@sdk.kernel
def _is_open(model: sdk.Struct) -> bool:
    return not sdk.is_halted(model) and model.events < model.max_events


@sdk.kernel(inline=False)
def _rate_beside(model: sdk.Struct, leap: sdk.Struct, channel: int, state: sdk.Floats, firings: float) -> float:
    """A channel's rate in a state, after so many more of its own firings. The state is put back."""
    for k in range(leap.starts[channel], leap.starts[channel + 1]):
        state[leap.cells[k]] += firings * leap.amounts[k]
    rate = sdk.state_range(model, channel, state, state)[0]
    for k in range(leap.starts[channel], leap.starts[channel + 1]):
        state[leap.cells[k]] -= firings * leap.amounts[k]
    return rate


@sdk.kernel(inline=False)
def _overshoots(model: sdk.Struct, leap: sdk.Struct, times: sdk.Floats) -> bool:
    """Whether the firings would go past a capacity: to where a rate is wrong, or on after their own has fallen to 0."""
    sdk.read_cells(model, 0, leap.now)
    for cell in range(model.first_flowing, model.cells):
        leap.after[cell] = leap.now[cell]
    for channel in range(sdk.channel_count(model)):
        if not leap.is_monomial[channel]:
            then, least = _rate_beside(model, leap, channel, leap.after, 0.0), _SPENT * leap.rates[channel]
            now = 0.0 if then > 0.0 else _rate_beside(model, leap, channel, leap.now, 0.0)
            if not then >= 0.0 and now >= -least:
                return True
            spent = (
                now > 0.0 and times[channel] > 1.0 and not _rate_beside(model, leap, channel, leap.after, -1.0) > least
            )
            if spent and not _rate_beside(model, leap, channel, leap.now, times[channel] - 1.0) > least:
                return True
    return False


@sdk.kernel(inline=False)
def _fire_if_all_fit(model: sdk.Struct, leap: sdk.Struct, times: sdk.Floats) -> bool:
    total, fits = 0.0, True
    for cell in range(model.cells):
        leap.after[cell] = model.x[cell]
    for channel in range(sdk.channel_count(model)):
        if times[channel] > 0.0:
            total += times[channel]
            for k in range(leap.starts[channel], leap.starts[channel + 1]):
                leap.after[leap.cells[k]] += times[channel] * leap.amounts[k]
    for channel in range(sdk.channel_count(model)):
        if times[channel] > 0.0:
            for k in range(leap.starts[channel], leap.starts[channel + 1]):
                fits &= not leap.after[leap.cells[k]] < leap.floors[k]
    if (
        not fits
        or total > model.max_events - model.events
        or (total > 1.0 and not leap.all_monomial and _overshoots(model, leap, times))
    ):
        return False
    for channel in range(sdk.channel_count(model)):
        sdk.fire_many(model, channel, times[channel])
    for channel in range(sdk.channel_count(model)):
        if times[channel] > 0.0:
            sdk.check_counts(model, channel)
    return True


@sdk.kernel(inline=False)
def _is_possible(model: sdk.Struct, leap: sdk.Struct, channel: int) -> bool:
    """False if earlier firings have taken the rate to zero. It is not enough that the time has."""
    least = _SPENT * leap.rates[channel]
    if sdk.rate(model, channel) > least:
        return True
    return leap.varying and sdk.natural_range(model, channel, leap.began, leap.began)[1] > least


@sdk.kernel(inline=False)
def fire_if_possible(model: sdk.Struct, leap: sdk.Struct, channel: int) -> None:
    if _is_open(model) and _is_possible(model, leap, channel):
        sdk.fire(model, channel)


@sdk.kernel(inline=False)
def _fire_by_halves(model: sdk.Struct, leap: sdk.Struct, times: sdk.Floats) -> None:
    channels, piece = sdk.channel_count(model), leap.piece
    while _is_open(model):
        size = 0.0
        for channel in range(channels):
            if times[channel] > 0.0 and not _is_possible(model, leap, channel):
                times[channel] = 0.0
            piece[channel] = times[channel]
            size += piece[channel]
        if size == 0.0:
            return
        while size > 1.0 and not _fire_if_all_fit(model, leap, piece):
            size = 0.0
            for channel in range(channels):
                if piece[channel] > 0.0:
                    piece[channel] = sdk.binomial(model.stream, piece[channel], 0.5)
                    size += piece[channel]
        for channel in range(channels):
            times[channel] -= piece[channel]
            if size == 1.0 and piece[channel] == 1.0:  # if an effect takes what is not there, this reports it
                fire_if_possible(model, leap, channel)


@sdk.kernel
def fire_fixed(model: sdk.Struct, leap: sdk.Struct, times: sdk.Floats) -> None:
    """Fire channels of fixed effect, each so many times if it can. `times` is used up."""
    if not _fire_if_all_fit(model, leap, times):
        _fire_by_halves(model, leap, times)


@sdk.kernel
def fire_due(model: sdk.Struct, leap: sdk.Struct) -> None:
    """Fire `leap.due`. Effects that are not fixed fire one at a time, each at a random place among the rest."""
    channels, singles = sdk.channel_count(model), 0.0
    for channel in range(channels):
        singles += 0.0 if leap.is_fixed[channel] else leap.due[channel]
    while singles > 0.0 and _is_open(model):
        share = -math.expm1(-sdk.exponential(model.stream) / singles)  # the least of that many uniforms
        level, single = float(sdk.below(model.stream, int(min(singles, 2.0**53)))), -1
        for channel in range(channels):
            leap.batch[channel] = 0.0
            if not leap.is_fixed[channel]:
                single = channel if level >= 0.0 else single
                level -= leap.due[channel]
            elif leap.due[channel] > 0.0:
                leap.batch[channel] = sdk.binomial(model.stream, leap.due[channel], share)
                leap.due[channel] -= leap.batch[channel]
        fire_fixed(model, leap, leap.batch)
        fire_if_possible(model, leap, single)
        leap.due[single] -= 1.0
        singles -= 1.0
    if singles == 0.0:
        fire_fixed(model, leap, leap.due)
