"""Keeping real amounts within a capacity, such as K for the rate `K - X`.

Counts stop at K because the rate is 0 there. A step of real amounts would pass it, by its noise or by its length, and
the negative rate beyond would be the sampler's fault and not the model's.
"""

import numpy as np

from pointsim import sdk

_HALVINGS = 60
_SPENT = 1e-3  # of a channel's rate one firing earlier. Below it, the channel has stopped by itself


def new_capacities(plan: sdk.Plan) -> sdk.Struct:
    """Only a rate that is not a product of amounts can have one."""
    channels, changes = np.flatnonzero(~plan.is_monomial).astype(np.int64), plan.changes
    return sdk.Struct(
        size=len(channels),
        channels=channels,
        trial=sdk.zeros(plan.cells + 1),
        starts=changes.starts,
        cells=changes.columns,
        amounts=changes.values,
    )


@sdk.kernel
def _rate(model: sdk.Struct, channel: int, state: sdk.Floats) -> float:
    """Minus infinity if it is undefined."""
    return sdk.state_range(model, channel, state, state)[0]


@sdk.kernel(inline=False)
def is_within(model: sdk.Struct, capacities: sdk.Struct, state: sdk.Floats) -> bool:
    """Whether no rate is wrong in a state. One that rounding has already put below 0 may stay so."""
    for k in range(capacities.size):
        rate = _rate(model, capacities.channels[k], state)
        if not (rate >= 0.0 or rate >= _rate(model, capacities.channels[k], model.x) > -np.inf):
            return False
    return True


@sdk.kernel(inline=False)
def _moved(model: sdk.Struct, capacities: sdk.Struct, channel: int, extent: float) -> sdk.Floats:
    sdk.read_cells(model, 0, capacities.trial)
    for k in range(capacities.starts[channel], capacities.starts[channel + 1]):
        capacities.trial[capacities.cells[k]] += extent * capacities.amounts[k]
    return capacities.trial


@sdk.kernel(inline=False)
def up_to_capacity(model: sdk.Struct, capacities: sdk.Struct, channel: int, extent: float) -> float:
    """As much of a channel's extent as keeps every rate right.

    A channel that is still running at the capacity would take counts past it too. It is not held back, so that the
    fault is reported.
    """
    if is_within(model, capacities, _moved(model, capacities, channel, extent)):
        return extent
    inside, outside = 0.0, extent
    for _ in range(_HALVINGS):
        middle = 0.5 * (inside + outside)
        is_inside = is_within(model, capacities, _moved(model, capacities, channel, middle))
        inside, outside = (middle, outside) if is_inside else (inside, middle)
    earlier = _rate(model, channel, _moved(model, capacities, channel, inside - 1.0))
    before = _rate(model, channel, _moved(model, capacities, channel, inside))
    beyond = _rate(model, channel, _moved(model, capacities, channel, outside))
    is_running = min(abs(before), abs(beyond)) > _SPENT * max(earlier, 0.0)
    return extent if extent > 0.0 and is_running else inside
