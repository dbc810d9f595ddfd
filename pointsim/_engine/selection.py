"""Small things that samplers would otherwise each write."""

from pointsim._engine.state.faults import NO_EVENT, SAMPLER, require
from pointsim._engine.state.tables import WORKSPACE, grow
from pointsim._jit.kernels import Floats, Struct, kernel
from pointsim._jit.structs import select

_FEW = 32  # up to this many weights, counting them all is quicker than a branch that cannot be predicted


@kernel
def choose(weights: Floats, size: int, level: float) -> int:
    """The first place at which the running sum of the weights passes `level`, which is under their total."""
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
    """As `choose`, given the running sums."""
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
    """End the run with one of the sampler's own `errors`."""
    require(model, False, SAMPLER, NO_EVENT, error, value)


@kernel
def ask_to_grow(model: Struct) -> bool:
    """Have the sampler's `grow` called now. False means that it failed, and that the run is over."""
    return grow(model, WORKSPACE)
