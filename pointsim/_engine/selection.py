"""Small things that samplers would otherwise each write."""

from pointsim._engine.state.faults import NO_EVENT, SAMPLER, require
from pointsim._engine.state.tables import WORKSPACE, grow
from pointsim._jit.intrinsics import select
from pointsim._jit.kernels import Floats, Struct, kernel

_FEW = 32  # up to this many weights, counting them all is quicker than a branch that cannot be predicted


@kernel
def choose(weights: Floats, size: int, level: float) -> int:
    """The first place at which the running sum of the weights passes `level`, which is under their total.

    Args:
        weights, size: An array with nothing negative, and its length.
        level: A uniform draw times their total.

    Returns:
        The place, from 0 to size - 1.

    Example:
        place = sdk.choose(rates, size, sdk.uniform(model.stream) * total)
    """
    place, running = 0, weights[0]
    if size <= _FEW:
        for k in range(1, size):
            place += running <= level
            running += weights[k]
    else:
        while running <= level and place < size - 1:
            place += 1
            running += weights[place]
    return place


@kernel
def search(sums: Floats, size: int, level: float) -> int:
    """As `choose`, given the running sums.

    Args:
        sums, size: The running sums, and how many there are.
        level: A uniform draw times the last of them.

    Returns:
        The place, from 0 to size - 1.

    Example:
        channel = sdk.search(work.sums, sdk.channel_count(model), share * total)
    """
    place = 0
    if size <= _FEW:
        for k in range(size - 1):
            place += sums[k] <= level
        return place
    while size > 1:
        half = size >> 1
        place, size = select(sums[place + half - 1] <= level, place + half, place), size - half
    return place


@kernel
def fail(model: Struct, error: int, value: float) -> None:
    """End the run with one of the sampler's own `errors`.

    Args:
        model: The run.
        error: The place of the message in `errors`.
        value: The number that stands for `{value}` in it.

    Example:
        sdk.fail(model, 1, a)
    """
    require(model, False, SAMPLER, NO_EVENT, error, value)


@kernel
def ask_to_grow(model: Struct) -> bool:
    """Have the sampler's `grow` called now. False means that it failed, and that the run is over.

    Args:
        model: The run.

    Returns:
        Whether the run goes on.

    Example:
        if time >= model.until or (work.size == work.room and not sdk.ask_to_grow(model)):
            return
    """
    return grow(model, WORKSPACE)
