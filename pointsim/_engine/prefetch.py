"""Hints that bring a particle's data into the processor's cache early. They change no result.

With a hundred thousand particles, an event otherwise spends most of its time waiting on memory.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pointsim._engine.state.flags import WIDTH
from pointsim._jit.kernels import Floats, Struct, kernel

_COLD_LEVELS = 7  # of a queue's tree, from its leaves. Those above are used often enough to stay in the cache
_SHARES = 64  # the root's descendants this many wide are each served within about as many events


@intrinsic
def _fetch(_: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place, word = builder.bitcast(builder.gep(args[0], [args[1]]), cgutils.voidptr_t), ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        for_reading, keep_close, as_data = word(0), word(3), word(1)
        fetch = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(fetch, [place, for_reading, keep_close, as_data])
        return context.get_dummy_value()

    return types.none(array, types.intp), lower


@kernel
def prefetch(model: Struct, queue: Struct, own: Floats, slot: int) -> None:
    """Say that an individual will soon be needed, with its time in a queue and its entry in an array by slot."""
    for column in range(0, WIDTH + 7, 8):
        _fetch(model.individuals, slot * WIDTH + min(column, WIDTH - 1))
    for level in range(_COLD_LEVELS):
        _fetch(queue.nodes, 2 * ((queue.leaves + slot) >> level))
    _fetch(own, slot)


@kernel
def queue_first_near(queue: Struct, item: int) -> int:
    """The earliest item in the same 64th of the queue as `item`. It will soon be the first, so `prefetch` it."""
    return queue.nodes[2 * (_SHARES + item * _SHARES // queue.leaves if queue.leaves >= _SHARES else 1) + 1]
