"""Who can interact with whom, judged by their traits."""

from pointsim._engine.state.primitives import pair_range, trait_value
from pointsim._jit.kernels import Floats, Struct, kernel


@kernel
def trait(model: Struct, slot: int, number: int) -> float:
    """An individual's trait now.

    Args:
        model: The run.
        slot: A living individual's slot.
        number: The trait's place in the order of the model's traits.

    Returns:
        Its value. A category is its number.

    Example:
        value = pairs.trait(model, slot, number)
    """
    return trait_value(model, slot, number, model.t)


@kernel(inline=False)
def may_interact(model: Struct, channel: int, low: Floats, high: Floats) -> bool:
    """False if a rate of pairs is 0 for everyone in one box of traits with everyone in another, at any time and state.

    Args:
        model: The run.
        channel: The number of a channel of pairs.
        low, high: The ends of each trait for `self`, and then for `other`. Those of a trait that moves are not read.

    Returns:
        Whether the rate could be other than 0.

    Example:
        pairs.may_interact(model, channel, grid.pair_low, grid.pair_high)
    """
    model.doubt, model.evaluations = 0, model.evaluations + 1
    least, most = pair_range(model, channel, low, high)
    found, model.doubt = not (least == 0.0 and most == 0.0 and model.doubt == 0), 0
    return found
