"""The kernels whose bodies are generated for each model. None of them checks a rate or moves the clock.

`c` is a member of an action: the channels come first, then the triggers, then all others. `i` and `j` are
the slots of `self` and `other`, or -1. Ranges hold over the times from `a` to `b`. Only effects, outputs and the
setup raise faults. The others note a doubt, and a rate that is in doubt is NaN.
"""

# mypy: disable-error-code="empty-body"

from pointsim._jit.kernels import Floats, Struct, primitive
from pointsim._jit.vectors import Vector


@primitive
def order_of(m: Struct, c: int) -> int:
    """How many individuals a channel's rate belongs to.

    Args:
        m: The run.
        c: The channel's number.

    Returns:
        0 for a rate of the process, 1 for an individual's, 2 for a pair's.

    Example:
        if sdk.order_of(model, channel) == 0:
            work.lower[channel], work.upper[channel], end = sdk.bounds(model, channel)
    """


@primitive
def raw_rate(m: Struct, c: int, i: int, j: int, t: float) -> float: ...


@primitive
def rounded_rate(m: Struct, c: int, i: int, j: int, t: float) -> float:
    """As `raw_rate`, with each sum that nearly cancels taken as 0, and so too a rate within the solver's error."""


@primitive
def raw_range(m: Struct, c: int, i: int, j: int, a: float, b: float) -> tuple[float, float]: ...


@primitive
def own_range(m: Struct, c: int, i: int, j: int, a: float, b: float) -> tuple[float, float]:
    """As `raw_range`, with no regard to the user's bounds."""


@primitive
def raw_window(m: Struct, c: int, t: float) -> float:
    """How long the user's bounds hold, or -1 if they have no window."""


@primitive
def box_range(m: Struct, c: int, a: float, b: float) -> tuple[float, float]:
    """The range of one individual's or pair's rate, over the box of traits from `m.low` to `m.high`."""


@primitive
def pair_range(m: Struct, c: int, low: Floats, high: Floats) -> tuple[float, float]:
    """The range of a pair's rate at any time and in any state. `low` and `high` have self's traits, then other's."""


@primitive
def raw_state_range(m: Struct, c: int, low: Floats, high: Floats) -> tuple[float, float]:
    """Bounds on a rate that is constant between events, for any cells between `low` and `high`."""


@primitive
def simple_rate(m: Struct, c: int, i: int, j: int, t: float, z: Floats) -> float:
    """The rate with the integrated cells taken from `z`."""


@primitive
def full_rate(m: Struct, c: int, i: int, j: int, t: float, z: Floats) -> float:
    """The rate with every flowing cell taken from `z`."""


@primitive
def unrolled_rates(m: Struct, out: Floats) -> tuple[float, bool]:
    """Write every rate. Gives the total, and whether one may be negative."""


@primitive
def unrolled_sums(m: Struct, out: Floats) -> tuple[float, bool]:
    """As `unrolled_rates`, but write their running sums."""


@primitive
def effect(m: Struct, c: int, i: int, j: int) -> None: ...


@primitive
def dense_effect(lanes: Struct, channel: Vector, chosen: Vector) -> Vector:
    """Make the fixed changes in the chosen lanes, where they leave no cell negative. Gives the lanes where it has."""


@primitive
def post_delays(m: Struct, c: int, i: int) -> None:
    """Queue what follows the event that has just fired. `i` is the slot that it was given."""


@primitive
def power_law_terms(m: Struct, history: int) -> tuple[int, int]:
    """The first of the terms of a kernel that is a sum of power laws, and the one after its last."""


@primitive
def power_law(m: Struct, term: int) -> tuple[float, float, float, float]:
    """The height for `m.past_marks`, the offset, the power and the growth."""


@primitive
def memory_scale(m: Struct, memory: int) -> float:
    """A memory's `scale` for the marks of the event that fired last.

    Args:
        m: The run.
        memory: The memory's number.

    Returns:
        Its value.

    Example:
        scale = 1.0 if memory < 0 else sdk.memory_scale(model, memory)
    """


@primitive
def memory_kernel(m: Struct, memory: int, lag: float) -> float:
    """A memory's kernel. Memories are numbered in the order of the model.

    Args:
        m: The run.
        memory: The memory's number.
        lag: The time since the event.

    Returns:
        Its value.

    Example:
        high = sdk.memory_kernel(model, memory, b)
    """


@primitive
def memory_kernel_range(m: Struct, memory: int, a: float, b: float) -> tuple[float, float]:
    """Bounds on a memory's kernel for the lags from `a` to `b`.

    Args:
        m: The run.
        memory: The memory's number.
        a, b: The least and the greatest lag.

    Returns:
        The lower and the upper bound.

    Example:
        low, high = sdk.memory_kernel_range(model, memory, a, b)
    """


@primitive
def condition(m: Struct, c: int, i: int, t: float) -> bool: ...


@primitive
def condition_range(m: Struct, c: int, i: int, a: float, b: float) -> tuple[float, float]: ...


@primitive
def condition_state_range(m: Struct, c: int, low: Floats, high: Floats) -> tuple[float, float]: ...


@primitive
def run_setup(m: Struct) -> None: ...


@primitive
def write_outputs(m: Struct, t: float, out: Floats) -> None: ...


@primitive
def cell_value(m: Struct, cell: int, t: float) -> float: ...


@primitive
def simple_flows(m: Struct, t: float, z: Floats, out: Floats) -> None:
    """The derivatives of the integrated cells. Both arrays are indexed by cell."""


@primitive
def full_flows(m: Struct, t: float, z: Floats, out: Floats) -> None: ...


@primitive
def roughness(m: Struct, a: float, b: float) -> int:
    """What a solver could miss in the integrated flows from `a` to `b`: one of the constants of `flows`."""


@primitive
def step_roughness(m: Struct, a: float, b: float) -> int:
    """The same within the solver's step, for the parts of the flows that read its cells."""


@primitive
def rate_roughness(m: Struct, c: int, i: int, j: int, a: float, b: float) -> int:
    """The same for a rate, within the solver's step."""


@primitive
def make_initial_individual(m: Struct, recipe: int, number: int, i: int) -> None: ...


@primitive
def check_traits(m: Struct, c: int, i: int) -> None: ...


@primitive
def check_types(m: Struct, c: int, i: int) -> None:
    """For someone who has gone, and need only fit the columns of the population table."""


@primitive
def trait_value(m: Struct, i: int, trait: int, t: float) -> float: ...


@primitive
def trait_range(m: Struct, i: int, trait: int, a: float, b: float) -> tuple[float, float]: ...


@primitive
def plan_motion(m: Struct, i: int) -> float:
    """Fix how an individual's traits move from now on. Gives the time at which that plan ends."""


@primitive
def at_boundary(m: Struct, i: int) -> bool: ...


@primitive
def expression_value(m: Struct, expression: int, i: int) -> float:
    """One of the sampler's own `expressions`, now, with the individual in slot `i` as `self`.

    Args:
        m: The run.
        expression: Its place in `expressions()`.
        i: A living individual's slot.

    Returns:
        Its value.

    Example:
        return sdk.expression_value(model, P, slot)
    """
