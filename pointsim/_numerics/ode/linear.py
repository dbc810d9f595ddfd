"""The dense linear algebra of the stiff method. Matrices are flat and row-major."""

import math

from pointsim._jit.kernels import Struct, kernel
from pointsim._spec.types import Floats

_POWER_STEPS = 4  # even, so that a pair of complex eigenvalues averages out


@kernel(inline=False)
def factorize(s: Struct, shift: float) -> None:
    """Put the LU factors of `shift * I - s.jacobian` in `s.lu`, with partial pivoting."""
    n, lu = s.n, s.lu
    for place in range(n * n):
        lu[place] = -s.jacobian[place]
    for i in range(n):
        lu[i * n + i] += shift
    for j in range(n):
        best = j
        for i in range(j + 1, n):
            if abs(lu[i * n + j]) > abs(lu[best * n + j]):
                best = i
        s.pivots[j] = best
        for k in range(n):
            lu[j * n + k], lu[best * n + k] = lu[best * n + k], lu[j * n + k]
        for i in range(j + 1, n):
            if lu[i * n + j] != 0.0:  # most flows are sparse
                lu[i * n + j] = factor = lu[i * n + j] / lu[j * n + j]
                for k in range(j + 1, n):
                    lu[i * n + k] -= factor * lu[j * n + k]


@kernel(inline=False)
def back_substitute(s: Struct, b: Floats) -> None:
    """Overwrite `b` with the solution of the factorized system."""
    n, lu = s.n, s.lu
    for i in range(n):
        value = b[s.pivots[i]]
        b[s.pivots[i]] = b[i]
        for j in range(i):
            value -= lu[i * n + j] * b[j]
        b[i] = value
    for i in range(n - 1, -1, -1):
        value = b[i]
        for j in range(i + 1, n):
            value -= lu[i * n + j] * b[j]
        b[i] = value / lu[i * n + i]


@kernel(inline=False)
def spectral_radius(s: Struct) -> float:
    """A rough size of the Jacobian's largest eigenvalue, by power iteration. Overwrites `s.x` and `s.work`."""
    n, growth = s.n, 1.0
    for i in range(n):
        s.x[i] = math.sin(1.0 + i * i)
    for turn in range(2 * _POWER_STEPS):
        size = 1e-300
        for i in range(n):
            value = 0.0
            for j in range(n):
                value += s.jacobian[i * n + j] * s.x[j]
            s.work[i] = value
            size = max(size, abs(value))
        for i in range(n):
            s.x[i] = s.work[i] / size
        if turn >= _POWER_STEPS:
            growth *= size
    return growth ** (1.0 / _POWER_STEPS)
