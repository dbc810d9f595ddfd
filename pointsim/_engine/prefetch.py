"""Hints that bring data into the processor's cache early. They change no result.

With a hundred thousand particles, an event otherwise spends most of its time waiting on memory.
"""

from typing import Any

from pointsim._analysis.layout import FIRST_CELL
from pointsim._engine.state.flags import WIDTH
from pointsim._jit.intrinsics import fetch
from pointsim._jit.kernels import Floats, Struct, kernel

_COLD_LEVELS = 7  # of a queue's tree, from its leaves. Those above are used often enough to stay in the cache
_SHARES = 64  # the root's descendants this many wide are each served within about as many events


@kernel
def prefetch_element(array: Any, index: int) -> None:
    """Say that an element will soon be read. An index outside the array does no harm.

    Args:
        array: Any array of a workspace.
        index: The element's place.

    Example:
        sdk.prefetch_element(work.running, link)
    """
    fetch(array, index)


@kernel
def prefetch_effect(model: Struct, channel: int) -> None:
    """Say that a channel will soon fire. It helps where each of very many channels adds to a count of its own.

    Args:
        model: The run.
        channel: The channel's number.

    Example:
        sdk.prefetch_effect(model, channel)
    """
    fetch(model.change_starts, channel)
    fetch(model.change_cells, channel)
    fetch(model.change_amounts, channel)
    fetch(model.x, FIRST_CELL + channel)


@kernel
def prefetch(model: Struct, queue: Struct, own: Floats, slot: int) -> None:
    """Say that an individual will soon be needed, with its time in a queue and its entry in an array by slot.

    Args:
        model: The run.
        queue: From `new_queue`.
        own: An array by slot.
        slot: A living individual's slot.

    Example:
        prefetch(model, work.clocks, work.uppers, queue_first_near(work.clocks, slot))
    """
    for column in range(0, WIDTH + 7, 8):
        fetch(model.individuals, slot * WIDTH + min(column, WIDTH - 1))
    for level in range(_COLD_LEVELS):
        fetch(queue.nodes, 2 * ((queue.leaves + slot) >> level))
    fetch(own, slot)


@kernel
def queue_first_near(queue: Struct, item: int) -> int:
    """The earliest item in the same 64th of the queue as `item`. It will soon be the first, so `prefetch` it.

    Args:
        queue: From `new_queue`.
        item: The item's number.

    Returns:
        Its number.

    Example:
        prefetch(model, work.clocks, work.uppers, queue_first_near(work.clocks, slot))
    """
    return queue.nodes[2 * (_SHARES + item * _SHARES // queue.leaves if queue.leaves >= _SHARES else 1) + 1]
