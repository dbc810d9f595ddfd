"""Rates at states that the run has not reached, and their derivatives. No rate read here is a fault of the path."""

from pointsim._analysis.layout import FIRST_CELL
from pointsim._engine.rates import channel_count
from pointsim._engine.state.primitives import raw_rate
from pointsim._jit.kernels import Floats, Struct, kernel

_NUDGE = 1e-5  # of a value, or of 1: the step of a central difference, which is exact up to the second order


@kernel
def _trial_rate(m: Struct, c: int) -> float:
    m.evaluations += 1
    value = raw_rate(m, c, -1, -1, m.t)
    return 0.0 if value < 0.0 else value


@kernel
def _exchange(m: Struct, x: Floats) -> None:
    for cell in range(m.first_flowing):
        m.x[cell], x[cell] = x[cell], m.x[cell]


@kernel(inline=False)
def rates_at(model: Struct, x: Floats, out: Floats) -> float:
    """Write into `out` each channel's rate now if the cells were `x`, and give their sum. No individual is seen.

    `x` is a copy of the cells, as from `read_cells`, with any changes; cells that flow keep their present values.
    A rate that would be negative is 0, and one that is undefined is NaN. Neither `x` nor the model changes.

    Args:
        model: The run.
        x: The state.
        out: Room for a number for each channel.

    Returns:
        The total rate.

    Example:
        rates_at(model, work.x, work.firings)
    """
    total = 0.0
    _exchange(model, x)
    for channel in range(channel_count(model)):
        out[channel] = _trial_rate(model, channel)
        total += out[channel]
    _exchange(model, x)
    return total


@kernel
def rate_slope(model: Struct, channel: int, cell: int) -> float:
    """The derivative of a channel's rate by one cell, at the present state. At 0 it is taken from above.

    Args:
        model: The run.
        channel: The channel's number.
        cell: The cell's place in `model.x`.

    Returns:
        The derivative.

    Example:
        slope = abs(rate_slope(model, reader, cell))
    """
    value = model.x[cell]
    reach = _NUDGE * max(abs(value), 1.0)
    low = value + reach if 0.0 <= value <= reach else value - reach  # a rate may jump where its reactant runs out
    high = low + 2.0 * reach
    model.x[cell] = high
    above = _trial_rate(model, channel)
    model.x[cell] = low
    below = _trial_rate(model, channel)
    model.x[cell] = value
    return (above - below) / (high - low)


@kernel(inline=False)
def jacobian(model: Struct, x: Floats, out: Floats) -> None:
    """Write the derivative of the rate of channel c by cell k into `out[c * model.cells + k]`.

    `x` is as for `rates_at`. This reads every rate twice for each cell, so on a large network use
    `rate_slope` on the entries of `plan.reads`.

    Args:
        model: The run.
        x: The state.
        out: Room for channels times cells numbers.

    Example:
        jacobian(model, work.x, work.slopes)
    """
    _exchange(model, x)
    for channel in range(channel_count(model)):
        for cell in range(model.cells):
            is_free = FIRST_CELL <= cell < model.first_flowing
            out[channel * model.cells + cell] = rate_slope(model, channel, cell) if is_free else 0.0
    _exchange(model, x)
