"""The linear algebra of the stiff method. Matrices are flat and row-major, and their zeros cost little."""

import math

from pointsim._jit.kernels import Struct, kernel
from pointsim._spec.types import Floats

_POWER_STEPS = 4  # even, so that a pair of complex eigenvalues averages out
_LEAST_PIVOT = 0.1  # of the largest in its column. Keeping the diagonal keeps the zeros


@kernel
def _pivot(s: Struct, j: int) -> None:
    n, lu, best = s.n, s.lu, j
    largest = abs(lu[j * n + j]) / _LEAST_PIVOT
    for i in range(j + 1, n):
        if abs(lu[i * n + j]) > largest:
            best, largest = i, abs(lu[i * n + j])
    s.pivots[j] = best
    for k in range(j, n if best > j else j):
        lu[j * n + k], lu[best * n + k] = lu[best * n + k], lu[j * n + k]


@kernel(inline=False)
def factorize(s: Struct, shift: float) -> None:
    """Factorize `shift * I - s.jacobian`, and list the factors' entries: for each j, row j of U and column j of L."""
    n, lu, size = s.n, s.lu, 0
    for place in range(n * n):
        lu[place] = -s.jacobian[place]
    for i in range(n):
        lu[i * n + i] += shift
    for j in range(n):
        _pivot(s, j)
        s.inverse_pivots[j] = 1.0 / lu[j * n + j]
        for k in range(j + 1, n):
            s.entries[size], s.places[size] = lu[j * n + k], k
            size += lu[j * n + k] != 0.0
        first, stop = s.starts[2 * j], size
        for i in range(j + 1, n):
            if lu[i * n + j] != 0.0:
                factor = lu[i * n + j] * s.inverse_pivots[j]
                s.entries[size], s.places[size], size = factor, i, size + 1
                for k in range(first, stop):
                    lu[i * n + s.places[k]] -= factor * s.entries[k]
        s.starts[2 * j + 1], s.starts[2 * j + 2] = stop, size


@kernel(inline=False)
def back_substitute(s: Struct, b: Floats) -> None:
    """Overwrite `b` with the solution of the factorized system."""
    for j in range(s.n):
        value = b[s.pivots[j]]
        b[s.pivots[j]] = b[j]
        b[j] = value
        for k in range(s.starts[2 * j + 1], s.starts[2 * j + 2]):
            b[s.places[k]] -= s.entries[k] * value
    for j in range(s.n - 1, -1, -1):
        value = b[j]
        for k in range(s.starts[2 * j + 1] - 1, s.starts[2 * j] - 1, -1):
            value -= s.entries[k] * b[s.places[k]]
        b[j] = value * s.inverse_pivots[j]


@kernel(inline=False)
def spectral_radius(s: Struct) -> float:
    """A rough size of the Jacobian's largest eigenvalue, by power iteration. Overwrites `s.x` and `s.work`."""
    n, growth = s.n, 1.0
    for i in range(n):
        s.x[i] = math.sin(1.0 + i * i)
    for turn in range(2 * _POWER_STEPS):
        size = 1e-300
        for i in range(n):
            s.work[i] = 0.0
        for j in range(n):
            for k in range(s.column_starts[j], s.column_starts[j + 1]):
                s.work[s.column_rows[k]] += s.jacobian[s.column_rows[k] * n + j] * s.x[j]
        for i in range(n):
            size = max(size, abs(s.work[i]))
        for i in range(n):
            s.x[i] = s.work[i] / size
        if turn >= _POWER_STEPS:
            growth *= size
    return growth ** (1.0 / _POWER_STEPS)
