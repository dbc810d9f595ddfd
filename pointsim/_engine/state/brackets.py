"""Brackets round the integrated cells, so that bounds on rates can outlast the solver's steps.

A bound over the brackets holds for as long as the cells stay inside. Each step is checked before the clock enters
it. If it leaves a bracket that a bound relies on, the sampler starts afresh, and new brackets are made.
"""

import numpy as np

from pointsim._engine.state.faults import pause
from pointsim._engine.state.flags import BRACKETS
from pointsim._jit.kernels import Struct, kernel
from pointsim._numerics.ode.dense import solver_range

_LONG, _BRIEF = 64, 8  # steps. Brackets are widened until they last long, and are given a rest if they are brief
_LONGEST_REST = 256
_REACH = 4.0  # a bracket's least margin, in movements during one step


def new_brackets(n: int) -> Struct:
    return Struct(
        is_reading=False,  # whether ranges are to be those of the brackets
        is_relied_on=False,
        count=0,
        made=0,  # the solver's step at which they were
        rest=0,  # steps to go without any
        too_wide=0,  # times that they gave a bound too loose to use
        is_set=np.zeros(n, np.bool_),
        members=np.zeros(n, np.int64),
        **{name: np.zeros(n) for name in ("low", "high", "margin")},
    )


@kernel
def _bracket(m: Struct, i: int) -> tuple[float, float]:
    b, s = m.brackets, m.solver
    if not b.is_set[i]:
        low, high = solver_range(s, i, s.t0, s.t1)
        b.margin[i] = b.margin[i] if b.margin[i] > 0.0 else _REACH * (high - low)
        b.low[i], b.high[i], b.is_set[i] = low - b.margin[i], high + b.margin[i], True
        b.members[b.count], b.count = i, b.count + 1
    return b.low[i], b.high[i]


@kernel
def integrated_range(m: Struct, cell: int, a: float, b: float) -> tuple[float, float]:
    if BRACKETS and m.brackets.is_reading:
        return _bracket(m, cell - m.first_integrated)
    return solver_range(m.solver, cell - m.first_integrated, a, b)


@kernel
def _drop(m: Struct) -> None:
    b = m.brackets
    for k in range(b.count):
        b.is_set[b.members[k]] = False
    b.count, b.too_wide, b.is_relied_on, b.made = 0, 0, False, m.solver.steps + b.rest


@kernel(inline=False)
def check_brackets(m: Struct) -> None:
    """After each step of the solver."""
    b, s = m.brackets, m.solver
    is_loose, has_left, lasted = b.too_wide > m.channels, False, s.steps - b.made
    for k in range(b.count):
        i = b.members[k]
        low, high = solver_range(s, i, s.t0, s.t1)
        is_inside = b.low[i] <= low and high <= b.high[i]
        if is_loose:
            b.margin[i] *= 0.5
        elif not is_inside and lasted < _LONG:
            b.margin[i] = max(2.0 * b.margin[i], _REACH * (high - low))
        has_left |= not is_inside
    if is_loose or has_left:
        if b.is_relied_on:
            m.restart = True
            pause(m)
        b.rest = min(2 * b.rest + 1, _LONGEST_REST) if lasted < _BRIEF or not b.is_relied_on else 0
        _drop(m)


@kernel
def begin_brackets(m: Struct) -> None:
    m.brackets.rest = 0
    _drop(m)
    for i in range(m.solver.n):
        m.brackets.margin[i] = 0.0
