"""A clock for each individual's own events, for when no one bound will do for them all."""

import math

import numpy as np

from pointsim import sdk

_RENEW = -1.0  # in place of a bound, for a clock that only marks the end of its window


def new_clocks(room: int) -> sdk.Struct:
    return sdk.Struct(on=False, queue=sdk.new_queue(room), uppers=sdk.zeros(room))


def grow_clocks(clocks: sdk.Struct, room: int) -> None:
    clocks.queue, clocks.uppers = sdk.grown_queue(clocks.queue, room), np.resize(clocks.uppers, room)


@sdk.kernel(inline=False)
def _set(model: sdk.Struct, clocks: sdk.Struct, slot: int) -> None:
    upper, end = sdk.own_bound(model, slot)
    proposal = model.t + sdk.exponential(model.stream) / upper
    clocks.uppers[slot] = upper if proposal < end else _RENEW
    sdk.queue_set(clocks.queue, slot, min(proposal, end))


@sdk.kernel(inline=False)
def set_all(model: sdk.Struct, clocks: sdk.Struct) -> None:
    clocks.on = True
    sdk.queue_clear(clocks.queue)
    for k in range(model.alive):
        _set(model, clocks, model.living[k])


@sdk.kernel(inline=False)
def follow_news(model: sdk.Struct, clocks: sdk.Struct) -> None:
    """After an event: stop the clocks of those who have gone, and set those of the new and the changed."""
    for k in range(model.gone_count):
        sdk.queue_set(clocks.queue, model.gone[k], math.inf)
    for k in range(model.born_count):
        _set(model, clocks, model.born[k])
    for k in range(model.changed_count):
        _set(model, clocks, model.changed[k])


@sdk.kernel
def first_time(clocks: sdk.Struct) -> float:
    return sdk.queue_time(clocks.queue, sdk.queue_first(clocks.queue))


@sdk.kernel(inline=False)
def serve_first(model: sdk.Struct, clocks: sdk.Struct) -> int:
    """Move to the first clock's time, and thin its proposal. Gives the channel that has fired, or -1."""
    slot = sdk.queue_first(clocks.queue)
    if not sdk.advance(model, first_time(clocks)):
        return -1
    channel = -1 if clocks.uppers[slot] == _RENEW else sdk.own_event(model, slot, clocks.uppers[slot])
    stays = True
    if channel >= 0:
        sdk.fire_for(model, channel, slot, -1)
        for k in range(model.gone_count):
            stays &= model.gone[k] != slot
    if stays:
        _set(model, clocks, slot)
    return channel
