"""Solving a small linear system inside a kernel."""

import math

from pointsim._jit.kernels import Floats, kernel


@kernel(inline=False)
def solve(matrix: Floats, vector: Floats, size: int) -> bool:
    """Overwrite `vector` with the solution of `matrix` x = `vector`, by Gaussian elimination with partial pivoting.

    `matrix` is flat and row-major, and is overwritten too. False means that it is singular, or that x is not finite.

    Args:
        matrix, vector: The system.
        size: The number of unknowns.

    Returns:
        Whether it was solved.

    Example:
        is_within = solve(work.matrix, work.change, work.size)
    """
    for j in range(size):
        pivot = j
        for i in range(j + 1, size):
            pivot = i if abs(matrix[i * size + j]) > abs(matrix[pivot * size + j]) else pivot
        vector[j], vector[pivot] = vector[pivot], vector[j]
        for k in range(j, size):
            matrix[j * size + k], matrix[pivot * size + k] = matrix[pivot * size + k], matrix[j * size + k]
        for i in range(j + 1, size):
            if matrix[i * size + j] != 0.0:
                factor = matrix[i * size + j] / matrix[j * size + j]
                vector[i] -= factor * vector[j]
                for k in range(j + 1, size):
                    matrix[i * size + k] -= factor * matrix[j * size + k]
    is_finite = True
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            vector[i] -= matrix[i * size + k] * vector[k]
        vector[i] /= matrix[i * size + i]
        is_finite &= abs(vector[i]) < math.inf
    return is_finite
