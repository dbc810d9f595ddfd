"""The coefficients of the ODE methods, in one layout, so that one loop runs them all.

A step makes increments k[0], k[1], ... Each row of `WEIGHTS` is a combination of them: rows 0 to 6 give the
state at which each stage reads the flow (the last stage reads it at the step's end), row `ERROR` estimates the
error, and rows `DENSE` to `DENSE + 2` give the inner Bernstein coefficients of the quartic dense output.

Sources: Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I (Dormand-Prince 5(4) and its dense
output), and Hairer and Wanner, volume II (the Rosenbrock method Rodas4).
"""

from collections.abc import Sequence

import numpy as np

from pointsim._spec.types import Floats

EXPLICIT, STIFF = range(2)
WIDTH = 7  # the most stages, and the length of a row
ERROR, DENSE, ROWS = 7, 8, 11


def _rows(*rows: Sequence[float], count: int = WIDTH) -> Floats:
    table = np.zeros((count, WIDTH))
    for place, row in enumerate(rows):
        table[place, : len(row)] = row
    return table


def _method(stages: Floats, error: Floats, nested: Floats) -> Floats:
    """`nested` holds the multiples of x, x(1 - x), x^2 (1 - x) and x^2 (1 - x)^2 in the dense output."""
    to_bernstein = np.array([[1 / 4, 1 / 4, 0, 0], [1 / 2, 1 / 3, 1 / 6, 1 / 6], [3 / 4, 1 / 4, 1 / 4, 0]])
    return np.vstack([stages, error, to_bernstein @ nested])


def _dormand_prince() -> Floats:
    stages = _rows(
        [],
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    )
    error = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
    quartic = np.array([-12715105075, 0, 87487479700, -10690763975, 701980252875, -1453857185, 69997945]) / np.array(
        [11282082432, 1, 32700410799, 1880347072, 199316789632, 822651844, 29380423]
    )
    whole, first, last = stages[6], np.eye(WIDTH)[0], np.eye(WIDTH)[6]
    return _method(stages, error, np.array([whole, first - whole, 2 * whole - first - last, quartic]))


def _rodas() -> Floats:
    fifth = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950]
    stages = _rows(
        [],
        [1.544],
        [0.9466785280815826, 0.2557011698983284],
        [3.314825187068521, 2.896124015972201, 0.9986419139977817],
        fifth,
        [*fifth, 1],
        [*fifth, 1, 1],
    )
    square = [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662]
    cube = [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872]
    return _method(stages, np.eye(WIDTH)[5], _rows(stages[6].tolist(), square, cube, count=4))


WEIGHTS = np.ravel([_dormand_prince(), _rodas()])
NODES = _rows([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1], [0, 0.386, 0.21, 0.63, 1, 1, 1], count=2).ravel()

# Rodas4 solves (1 / (GAMMA h) - J) k[i] = f + sum(COUPLING[i, j] k[j]) / h + DRIFT[i] h df/dt.
GAMMA = 0.25
DRIFT = np.array([0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0])
COUPLING = _rows(
    [],
    [-5.6688],
    [-2.430093356833875, -0.2063599157091915],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160],
    [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
).ravel()
