"""The Jacobian by differences. Columns that share no row are found together (Curtis, Powell and Reid 1974)."""

from typing import Any

import numpy as np

from pointsim._jit.kernels import Struct, kernel
from pointsim._spec.types import Floats, Ints

_NUDGE = 1e-7  # of a variable's size
_HARMLESS = 0.1  # an entry times the step. One so small cannot hold the solution still


def column_groups(pattern: np.ndarray) -> dict[str, Ints]:
    """The fields that say where a Jacobian may be other than zero, from a square array of truths."""
    n, columns = len(pattern), np.ascontiguousarray(pattern.T)
    taken, group, count = np.zeros_like(columns), np.arange(n), 0
    for j in () if pattern.all() else np.argsort(-columns.sum(axis=1), kind="stable"):
        group[j] = np.argmin(taken[: count + 1, columns[j]].any(axis=1))
        taken[group[j]] |= columns[j]
        count = max(count, group[j] + 1)
    return {
        "column_starts": np.append(0, np.cumsum(columns.sum(axis=1))),
        "column_rows": np.nonzero(columns)[1].copy(),
        "group_starts": np.append(0, np.cumsum(np.bincount(group))),
        "group_columns": np.argsort(group, kind="stable"),
    }


@kernel
def _nudge(s: Struct, j: int) -> float:
    return s.y[j] + _NUDGE * max(abs(s.y[j]), min(s.atol / s.rtol, 1.0)) - s.y[j]


@kernel
def _nudged(s: Struct, f: Any, model: Any, data: Any, t: float, group: int, side: float, out: Floats) -> None:
    for k in range(s.group_starts[group], s.group_starts[group + 1]):
        s.x[s.group_columns[k]] += side * _nudge(s, s.group_columns[k])
    f(model, data, t, s.x, out)
    for k in range(s.group_starts[group], s.group_starts[group + 1]):
        s.x[s.group_columns[k]] = s.y[s.group_columns[k]]


@kernel(inline=False)
def differentiate(s: Struct, f: Any, model: Any, data: Any, t: float, h: float) -> None:
    """Put the Jacobian in `s.jacobian`, for a step of about `h`.

    A difference across a discontinuity would pass for extreme stiffness, and hold the solution still with no sign of
    error. So where an entry has leapt since the last time, the other side is tried too, and the gentler is taken.
    """
    n = s.n
    for i in range(n):
        s.x[i] = s.y[i]
    for group in range(s.groups):
        for side in range(2):
            _nudged(s, f, model, data, t, group, 1.0 - 2.0 * side, s.work)
            has_leapt = not s.has_jacobian
            for k in range(s.group_starts[group], s.group_starts[group + 1]):
                j = s.group_columns[k]
                scale = (1.0 - 2.0 * side) / _nudge(s, j)
                for place in range(s.column_starts[j], s.column_starts[j + 1]):
                    i = s.column_rows[place]
                    new, old = (s.work[i] - s.slope[i]) * scale, s.jacobian[i * n + j]
                    if side:
                        gentler = old if abs(old) < abs(new) or new != new else new
                        new = 0.5 * (old + new) if abs(old - new) < 0.01 * abs(gentler) else gentler
                    has_leapt |= not ((abs(new) <= 2.0 * abs(old)) | (abs(new) * h <= _HARMLESS))
                    s.jacobian[i * n + j] = new
            if not has_leapt:
                break
    s.has_jacobian = True
