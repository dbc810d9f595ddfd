"""Reading the solver's last step: a quartic for each component, held as five Bernstein coefficients."""

from pointsim._jit.kernels import Struct, kernel

_PIECES = 4  # an interval that may hold an extreme is cut into this many, which tightens its hull 16 times
_ROUNDING = 4e-15  # relative: more than four levels of interpolation can lose


@kernel
def blossom(s: Struct, i: int, u: float, v: float, w: float, x: float) -> float:
    """De Casteljau's scheme with its own fraction of the step at each level.

    With all four equal it is the polynomial's value. With k of them b and the rest a, it is Bernstein coefficient k
    of the polynomial's restriction to [a, b].
    """
    dense, first = s.dense, 5 * i
    a, b, c, d, e = dense[first], dense[first + 1], dense[first + 2], dense[first + 3], dense[first + 4]
    a, b, c, d = a + u * (b - a), b + u * (c - b), c + u * (d - c), d + u * (e - d)
    a, b, c = a + v * (b - a), b + v * (c - b), c + v * (d - c)
    a, b = a + w * (b - a), b + w * (c - b)
    return a + x * (b - a)


@kernel
def solver_value(s: Struct, i: int, t: float) -> float:
    """One variable at a time within the last step.

    Args:
        s: The solver.
        i: The variable's place in `s.y`.
        t: A time from `s.t0` to `s.t1`.

    Returns:
        Its value, by the step's dense output.

    >>> @sdk.kernel
    ... def decay(model, data, t, y, out):
    ...     out[0] = -y[0]
    >>> solver = ode.new_solver(1, "explicit", 1e-7, 1e-10)
    >>> solver.y[0] = 1.0
    >>> while solver.t1 < 1.0:
    ...     failed = ode.solver_step(solver, decay, 0, 0, 10.0)
    >>> round(ode.solver_value(solver, 0, 1.0), 4)
    0.3679
    """
    if t >= s.t1 or s.t0 == s.t1:
        return s.y[i]
    x = (t - s.t0) / (s.t1 - s.t0)
    return blossom(s, i, x, x, x, x)


@kernel(inline=False)
def solver_range(s: Struct, i: int, a: float, b: float) -> tuple[float, float]:
    """Bounds on everything that `solver_value` gives for component `i` from `a` to `b`, within the last step."""
    if a >= s.t1 or s.t0 == s.t1:
        return s.y[i], s.y[i]
    least, most, rises, falls = s.y[i], s.y[i], False, False
    for place in range(5 * i, 5 * i + 4):
        least, most = min(least, s.dense[place]), max(most, s.dense[place])
        rises |= s.dense[place + 1] > s.dense[place]
        falls |= s.dense[place + 1] < s.dense[place]
    if a <= s.t0 and b >= s.t1 and not (rises and falls and most - least > s.rtol * abs(most)):
        return least, most
    low, high = solver_value(s, i, a), solver_value(s, i, b)
    low, high = min(low, high), max(low, high)
    if rises and falls:
        length = s.t1 - s.t0
        left, width = (a - s.t0) / length, (min(b, s.t1) - a) / (length * _PIECES)
        for _ in range(_PIECES):
            right = left + width
            for k in range(4):
                u, v, w = right if k > 0 else left, right if k > 1 else left, right if k > 2 else left
                coefficient = blossom(s, i, u, v, w, left)
                low, high = min(low, coefficient), max(high, coefficient)
            left = right
    slack = _ROUNDING * max(most, -least)
    return max(low - slack, least), min(high + slack, most)


@kernel(inline=False)
def solver_truncate(s: Struct, t: float) -> None:
    """End the last step at a time within it."""
    x = (t - s.t0) / (s.t1 - s.t0)
    for i in range(s.n):
        b, c, d = blossom(s, i, x, 0.0, 0.0, 0.0), blossom(s, i, x, x, 0.0, 0.0), blossom(s, i, x, x, x, 0.0)
        s.y[i] = blossom(s, i, x, x, x, x)
        s.dense[5 * i + 1], s.dense[5 * i + 2], s.dense[5 * i + 3], s.dense[5 * i + 4] = b, c, d, s.y[i]
    s.t1, s.has_slope = t, False
