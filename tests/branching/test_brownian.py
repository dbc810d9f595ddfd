"""The Brownian kernels against the exact laws of killed Brownian motion."""

import math

import numpy as np
import pytest
from scipy import stats

from pointsim._jit.kernels import kernel
from pointsim._numerics.brownian import plan_exit, position

PATHS = 60_000
ALARM = 1e-5  # about 4.5 standard errors


@kernel
def walk(stream, x0: float, drift: float, sd: float, low: float, high: float, until: float, stops, paths, out):
    """Follow each path to `until` by way of evenly spaced stops. Keep its last time and place."""
    for path in range(paths):
        now, x, stop = 0.0, x0, 1
        end, side = plan_exit(stream, x, drift, sd, low, high)
        while now < until and low < x < high:
            goal = until if stop == stops else until * stop / stops
            then = min(goal, end)
            x, now = position(stream, x, drift, sd, low, high, then - now, end - then, side), then
            stop += now == goal
            if now == end and side == 0:
                duration, side = plan_exit(stream, x, drift, sd, low, high)
                end = now + duration
        out[2 * path], out[2 * path + 1] = now, x


def walked(x, drift, sd, low, high, until, stops=1, paths=PATHS):
    out = np.zeros((paths, 2))
    walk(np.random.SFC64(5).state["state"]["state"], x, drift, sd, low, high, until, stops, paths, out)
    return out.T


def density(y, x, drift, sd, low, high, time):
    """Of those still inside, by the method of images and Girsanov's factor."""
    if math.isinf(low) or math.isinf(high):
        images = [(1, x)] + [(-1, 2 * wall - x) for wall in (low, high) if math.isfinite(wall)]
    else:
        shifts = 2 * (high - low) * np.arange(-20, 21)
        images = [(1, x + shift) for shift in shifts] + [(-1, 2 * low - x + shift) for shift in shifts]
    free = sum(sign * stats.norm.pdf(y, centre, sd * math.sqrt(time)) for sign, centre in images)
    return free * np.exp((drift * (y - x) - drift**2 * time / 2) / sd**2)


CASES = [
    (0.0, 0.0, 1.0, -1.0, 1.0),
    (0.9, -0.8, 0.7, -1.0, 1.0),
    (-0.5, 3.0, 1.0, -1.0, 2.0),
    (0.5, 0.0, 1.0, 0.0, math.inf),
    (0.3, 1.0, 1.0, 0.0, math.inf),
    (0.0, 0.7, 0.5, -math.inf, 1.0),
    (0.0, 1e-12, 2.0, -math.inf, 1.0),
    (1.0, -2.0, 0.5, -math.inf, math.inf),
]


@pytest.mark.parametrize("stops", [1, 7])
@pytest.mark.parametrize("case", CASES)
def test_survival_and_position_follow_the_method_of_images(case, stops):
    x, drift, sd, low, high = case
    _, places = walked(*case, 0.8, stops)
    inside = places[(places > low) & (places < high)]
    grid = np.linspace(max(low, x + drift - 8 * sd), min(high, x + drift + 8 * sd), 4001)
    heights = density(grid, *case, 0.8)
    mass = np.concatenate([[0], np.cumsum((heights[1:] + heights[:-1]) / 2 * np.diff(grid))])
    survival = min(mass[-1], 1)
    assert abs(len(inside) / PATHS - survival) <= 4.5 * math.sqrt(survival * (1 - survival) / PATHS) + 1e-6
    assert stats.kstest(inside, lambda y: np.interp(y, grid, mass / mass[-1])).pvalue > ALARM


@pytest.mark.parametrize("drift", [0.0, 0.6, -2.0])
def test_exit_side_and_mean_time_solve_the_boundary_problem(drift):
    x, sd = 0.3, 0.8
    times, places = walked(x, drift, sd, 0.0, 1.0, 1e3, stops=20_000)
    upward = math.expm1(-2 * drift * x / sd**2) / math.expm1(-2 * drift / sd**2) if drift else x
    mean = (upward - x) / drift if drift else x * (1 - x) / sd**2
    assert set(places) == {0.0, 1.0}
    assert abs(places.mean() - upward) < 4.5 * stats.sem(places)
    assert abs(times.mean() - mean) < 4.5 * stats.sem(times)


def test_first_passage_is_inverse_gaussian():
    times, _ = walked(0.0, 1.5, 0.7, -math.inf, 2.0, 1e3)
    mean, shape = 2 / 1.5, (2 / 0.7) ** 2
    assert stats.kstest(times, stats.invgauss(mean / shape, scale=shape).cdf).pvalue > ALARM


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ((0.0, 2.0, 0.0, -1.0, 1.0), (0.5, 1.0)),
        ((0.0, -0.5, 0.0, -1.0, 1.0), (2.0, -1.0)),
        ((0.0, 0.0, 0.0, -1.0, 1.0), (5.0, 0.0)),
        ((0.0, 1.0, 0.0, -1.0, math.inf), (5.0, 5.0)),
        ((1.0, -1.0, 1.0, -1.0, 1.0), (0.0, 1.0)),
    ],
)
def test_paths_with_no_noise_or_no_room(case, expected):
    assert walked(*case, 5.0, stops=3, paths=1).ravel() == pytest.approx(expected)
