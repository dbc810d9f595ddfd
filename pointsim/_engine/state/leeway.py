"""What to do where interval arithmetic cannot settle a question, however short the window.

A range is loose if it counts one quantity twice: `a > b` is never settled while a and b move as one. A search that
meets this would crawl. So it is given leeway: on a window up to that long, a loose test goes by the window's two ends.
Each search has a place of its own in `m.leeways` and `m.efforts`.
"""

from pointsim._engine.state.flags import TIMERS
from pointsim._engine.state.resolution import elapsed, instant
from pointsim._jit.kernels import Struct, kernel

FLOWS_AHEAD, FLOWS_BEHIND, RATES, FIRST_TRIGGER = range(4)  # the places
_PATIENCE = 1024  # the effort after which the leeway grows. A window that had to be shortened takes 1,
_TINY, _TIE = 8, 64  # or this if it is tiny, or this if even an instant could not be settled
_LEAST = 1e-6  # of the time elapsed: a shorter window is tiny
_GROWTH = 8.0
_MOST = 1e-3  # of the time elapsed


@kernel(inline=False)
def note_window(m: Struct, place: int, length: float, shortened: bool, tied: bool, end: float) -> None:
    """Say that a search has passed a window, up to `end`."""
    is_tiny = length < _LEAST * elapsed(m)
    if tied or shortened:
        m.efforts[place] += _TIE if tied else _TINY if is_tiny else 1
    elif not is_tiny:
        m.efforts[place] -= (m.efforts[place] + 15) // 16
    if length > 4.0 * m.leeways[place] and not is_tiny:
        m.leeways[place] = 0.0
    if m.efforts[place] >= _PATIENCE:
        wanted = min(_GROWTH * max(length, m.leeways[place]), _MOST * max(elapsed(m), end - m.start))
        m.leeways[place], m.efforts[place] = max(wanted, instant(m)), 0


@kernel
def begin_leeways(m: Struct) -> None:
    for place in range(FIRST_TRIGGER + m.triggers + TIMERS):
        m.leeways[place], m.efforts[place] = 0.0, 0
