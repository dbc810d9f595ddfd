"""An indexed priority queue of times: a tournament tree, whose updates take no branch that depends on the data.

Node 1 is the root, the children of node n are 2n and 2n + 1, and item i is the leaf `leaves + i`. Node n keeps the
earliest time beneath it in `nodes[2n]` and that time's item in `nodes[2n + 1]`. Ties go to the lower item.
Times are kept as integers in the same order, which processors compare and choose between most quickly.
"""

import numpy as np

from pointsim._jit.intrinsics import select
from pointsim._jit.kernels import Struct, kernel

_NEVER = int(np.float64(np.inf).view(np.int64))
_MAGNITUDE = 2**63 - 1


def new_queue(size: int) -> Struct:
    """An indexed priority queue, for the `queue_` kernels. Make it in Python, and keep it in the workspace.

    Args:
        size: The items are 0 to size - 1.

    Returns:
        The queue, with each item's time at infinity. It raises nothing.

    >>> work = sdk.Struct(queue=sdk.new_queue(10))
    """
    leaves = 1 << max(size - 1, 0).bit_length()
    nodes = np.full((2 * leaves, 2), _NEVER)
    nodes[leaves:, 1] = np.arange(leaves)
    return Struct(leaves=leaves, nodes=_played(nodes))


def grown_queue(queue: Struct, size: int) -> Struct:
    """A queue of at least `size` items, with the times of `queue`.

    Args:
        queue: From `new_queue`.
        size: The number of items that it must hold.

    Returns:
        The queue to use from now on. It raises nothing.

    >>> queue = sdk.grown_queue(sdk.new_queue(10), 1000)
    """
    grown = new_queue(max(size, queue.leaves))
    nodes = grown.nodes.reshape(-1, 2)
    nodes[grown.leaves : grown.leaves + queue.leaves] = queue.nodes.reshape(-1, 2)[queue.leaves :]
    _played(nodes)
    return grown


def _played(nodes: np.ndarray) -> np.ndarray:
    """`queue_build` in numpy, in place, so that making a queue compiles nothing."""
    width = len(nodes) // 2
    while width > 1:
        left, right = nodes[width : 2 * width : 2], nodes[width + 1 : 2 * width : 2]
        nodes[width // 2 : width] = np.where(right[:, :1] < left[:, :1], right, left)
        width //= 2
    return nodes.ravel()


@kernel
def _key(time: float) -> int:
    word = np.float64(time + 0.0).view(np.int64)  # adding 0 turns -0 into 0
    return int(word ^ ((word >> 63) & _MAGNITUDE))


@kernel
def queue_time(queue: Struct, item: int) -> float:
    """The time that an item was last given.

    Args:
        queue: From `new_queue`.
        item: The item's number.

    Returns:
        The time.

    Example:
        now = sdk.queue_time(work.queue, channel)
    """
    key = queue.nodes[2 * (queue.leaves + item)]
    return float(np.int64(key ^ ((key >> 63) & _MAGNITUDE)).view(np.float64))


@kernel
def queue_first(queue: Struct) -> int:
    """The item with the earliest time.

    Args:
        queue: From `new_queue`.

    Returns:
        Its number.

    Example:
        channel = sdk.queue_first(work.queue)
    """
    return queue.nodes[3]


@kernel
def queue_set(queue: Struct, item: int, time: float) -> None:
    """Change an item's time, and keep the queue in order. The cost grows with the logarithm of its size.

    Args:
        queue: From `new_queue`.
        item: The item's number.
        time: Its new time.

    Example:
        sdk.queue_set(work.queue, other, now + unspent / new)
    """
    nodes, node, key, winner = queue.nodes, queue.leaves + item, _key(time), item
    nodes[2 * node] = key
    while node > 1:
        rival_key, rival = nodes[2 * (node ^ 1)], nodes[2 * (node ^ 1) + 1]
        beaten = rival_key - (node & 1) < key  # a rival on the left wins a tie
        key, winner = select(beaten, rival_key, key), select(beaten, rival, winner)
        node >>= 1
        nodes[2 * node] = key
        nodes[2 * node + 1] = winner


@kernel
def queue_put(queue: Struct, item: int, time: float) -> None:
    """Change an item's time at no cost, and leave the queue out of order until `queue_build`.

    Args:
        queue: From `new_queue`.
        item: The item's number.
        time: Its new time.

    Example:
        sdk.queue_put(work.queue, channel, sdk.exponential(model.stream) / work.rates[channel])
    """
    queue.nodes[2 * (queue.leaves + item)] = _key(time)


@kernel
def queue_build(queue: Struct) -> None:
    """Put the queue in order, after `queue_put`.

    Args:
        queue: From `new_queue`.

    Example:
        sdk.queue_build(work.queue)
    """
    nodes, node = queue.nodes, queue.leaves - 1
    while node > 0:
        child = 2 * node + (nodes[4 * node + 2] < nodes[4 * node])
        nodes[2 * node] = nodes[2 * child]
        nodes[2 * node + 1] = nodes[2 * child + 1]
        node -= 1


@kernel
def queue_clear(queue: Struct) -> None:
    """Set every time to infinity.

    Args:
        queue: From `new_queue`.

    Example:
        sdk.queue_clear(work.clocks)
    """
    for item in range(queue.leaves):
        queue.nodes[2 * (queue.leaves + item)] = _NEVER
    queue_build(queue)
