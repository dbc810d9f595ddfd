"""The times at which saved states are compared: some even, and some where pilot runs show the state changing."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pointsim._spec.process import Process
from pointsim._spec.types import Floats
from pointsim._validation.criteria.ensembles import EVEN_TIMES, Sample
from pointsim._validation.sizing import length_of, save_times

MOST_TIMES = EVEN_TIMES + 6
_SHARES = np.union1d(np.linspace(0, 1, 8 * EVEN_TIMES + 1), np.geomspace(1e-7, 0.2, 32))  # of the horizon
_DISTINCT, _NOISE = 0.15, 4  # a share of a column's size, and standard errors, beyond which two times differ
_EVEN_STEPS = 40 * EVEN_TIMES
_NUDGE = 1e-9  # puts a save time after the end of a step, however each was rounded


def pilot_times(process: Process) -> list[float]:
    """Dense near the start too, since a transient may be short beside the horizon."""
    assert process.until is not None
    return np.unique(np.minimum(process.start + length_of(process) * _SHARES, process.until)).tolist()


def _profile(result: Any) -> Floats:
    """By time, each column's mean and standard deviation, in units of the least change that counts."""
    values = Sample.of(result, with_start=True).values
    mean, sd = values.mean(axis=0), values.std(axis=0)
    noise = _NOISE * sd.max(axis=0) / len(values) ** 0.5
    return np.hstack([each / (_DISTINCT * np.abs(each).max(axis=0) + noise + 1e-300) for each in (mean, sd)])


def telling_times(process: Process, pilots: Sequence[Any]) -> list[float]:
    """The even times, and then one by one the pilots' time whose state is furthest from those at the times so far."""
    grid, times = np.asarray(pilots[0].save_at), save_times(process, EVEN_TIMES + 1)
    profile = np.hstack([_profile(each) for each in pilots])

    def distances(time: float) -> Floats:
        return np.abs(profile - profile[np.abs(grid - time).argmin()]).max(axis=1, initial=0.0)

    nearest = np.min([distances(time) for time in times], axis=0)
    while len(times) <= MOST_TIMES and nearest.max() > 1:
        times.append(float(grid[nearest.argmax()]))
        nearest = np.minimum(nearest, distances(times[-1]))
    return sorted(times)


def at_ends_of_steps(times: list[float], step: float) -> list[float]:
    """A save inside a step shows the step's start, and that lag is no bias. `step` is 0 if it is not fixed."""
    elapsed = np.array(times[1:-1]) - times[0]
    if step:
        elapsed = step * np.rint(elapsed / step)
    inner = np.unique(times[0] + elapsed * (1 + _NUDGE))
    return [times[0], *inner[(inner > times[0]) & (inner < times[-1])].tolist(), times[-1]]


def on_even_grid(times: list[float]) -> list[float]:
    """For a simulator that can save only at even times. The first and the last stay."""
    grid = np.linspace(times[0], times[-1], _EVEN_STEPS + 1)
    places = np.rint((np.array(times) - times[0]) / (times[-1] - times[0]) * _EVEN_STEPS)
    return np.unique(grid[places.astype(np.int64)]).tolist()
