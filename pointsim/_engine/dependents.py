"""Reading the dependency graph: which channels' rates an event can change."""

from pointsim._jit.kernels import Struct, kernel


@kernel
def dependents(model: Struct, channel: int) -> tuple[int, int]:
    """The range of k for which `dependent(model, k)` is a channel whose rate `channel` can change, or itself.

    Args:
        model: The run.
        channel: One that has just fired, or `model.core_event`.

    Returns:
        The first k, and one past the last.

    Example:
        first, stop = sdk.dependents(model, channel)
    """
    return model.graph_spans[2 * channel], model.graph_spans[2 * channel + 1]


@kernel
def dependent(model: Struct, k: int) -> int:
    """One of the channels that `dependents` lists.

    Args:
        model: The run.
        k: A place in the range that `dependents` gave.

    Returns:
        A channel's number.

    Example:
        for k in range(*sdk.dependents(model, channel)):
            other = sdk.dependent(model, k)
    """
    return model.graph_items[k] + 0
