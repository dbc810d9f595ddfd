"""How compiled code reports what went wrong: it keeps the first fault, and `messages` puts it into words.

A fault belongs to the path. Rates, flows and conditions are also read at times and in states that the path may never
reach, so they only note a doubt. Whoever knows that the path spends time there confirms it.
"""

import math

from pointsim._jit.intrinsics import freshly_read, unlikely
from pointsim._jit.kernels import Struct, kernel

(
    RATE,
    ABOVE_BOUND,
    BELOW_BOUND,
    UNBOUNDED,
    WINDOW,
    VALUE,
    INDEX,
    DRAW,
    FLOW,
    TRAIT,
    AGE,
    MOTION,
    NOBODY,
    TOO_MANY,
    EXPLODES,
    CASCADE,
    MISUSE,
    SAMPLER,
    HOST,
    CANCELLED,
    LOOP,
    DELAY,
) = range(1, 23)

NO_EVENT = -1  # in place of a member, for a fault in the setup, a flow, an output or the initial individuals


@kernel
def pause(m: Struct) -> None:
    """End the sampler's turn after this step, and let the clock go no further."""
    m.paused = True
    m.next = -math.inf


@kernel(inline=False)
def _keep(m: Struct, code: int, member: int, first: float, second: float) -> None:
    if m.fault == 0:
        m.fault, m.fault_member, m.fault_time, m.fault_first, m.fault_second = code, member, m.t, first, second
    pause(m)


@kernel
def require(m: Struct, holds: bool, code: int, member: int, first: float, second: float) -> bool:
    """Keep a fault unless `holds`, which it gives back."""
    if unlikely(not holds):
        _keep(m, code, member, first, second)
    return holds


@kernel(inline=False)
def _note(m: Struct, code: int, member: int, first: float, second: float) -> None:
    if m.doubt == 0:
        m.doubt, m.doubt_member, m.doubt_first, m.doubt_second = code, member, first, second


@kernel
def expect(m: Struct, holds: bool, code: int, member: int, first: float, second: float) -> bool:
    """Note a doubt unless `holds`, which it gives back. It stays until `m.doubt` is set to 0."""
    if unlikely(not holds):
        _note(m, code, member, first, second)
    return holds


@kernel
def confirm(m: Struct) -> None:
    """Turn any doubt into a fault."""
    require(m, m.doubt == 0, m.doubt, m.doubt_member, m.doubt_first, m.doubt_second)


@kernel
def unless_doubted(m: Struct, value: float) -> float:
    return math.nan if unlikely(m.doubt != 0) else value


@kernel
def is_halted(m: Struct) -> bool:
    """Whether a long loop should give up: something is wrong, or the user has pressed Ctrl-C.

    Args:
        m: The run.

    Returns:
        True if `step` should return at once.

    Example:
        return not sdk.is_halted(model) and model.events < model.max_events
    """
    require(m, freshly_read(m.cancel) == 0, CANCELLED, NO_EVENT, 0.0, 0.0)
    return m.fault != 0
