"""From the times of the rounds to an estimate, its interval, and ranks that tie where the data cannot tell."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from pointsim._comparison.timing import Timing
from pointsim._spec.types import Floats

_CONFIDENCE = 0.99  # one-sided, that one sampler is slower than another by more than the margin
_MARGIN = 0.05  # where code and data happen to lie in memory can make a lasting difference of a few per cent
_MARGIN_APART = 0.12  # for samplers that did not take turns, beside the change in the machine's pace
_MARGIN_BLIND = math.log(3)  # for one that had a single round, and so has no spread


def _per_run(timing: Timing, passes: int | None = None) -> Floats:
    """By round."""
    return np.array([min(times[:passes]) for times in timing.seconds]) / timing.runs


def _standard_error(values: Floats) -> float:
    return float(values.std(ddof=1)) / math.sqrt(len(values))


def estimate(timing: Timing) -> tuple[float, float, float]:
    """The mean seconds of a run, and the ends of its 95% interval: NaN where there were too few rounds."""
    if not timing.runs:
        return math.nan, math.nan, math.nan
    times = _per_run(timing)
    mean = float(np.average(times, weights=timing.runs))
    if len(times) < 2:
        return mean, math.nan, math.nan
    factor = math.exp(special.stdtrit(len(times) - 1, 0.975) * _standard_error(times / mean))
    return mean, mean / factor, mean * factor


def is_slower(one: Timing, other: Timing) -> bool:
    """By a t-test on the rounds, in pairs if the two took turns. Both get the same number of passes."""
    passes = min(len(each.seconds[0]) for each in (one, other))
    ours, theirs = _per_run(one, passes), _per_run(other, passes)
    excess, rounds = math.log(ours.mean() / theirs.mean()), min(len(ours), len(theirs))
    if rounds < 2:
        return excess > _MARGIN_BLIND
    if one.sitting == other.sitting:
        ours, theirs, margin = ours[:rounds], theirs[:rounds], _MARGIN
        excess = min(excess, math.log(ours.mean() / theirs.mean()))
        error = _standard_error(ours / ours.mean() - theirs / theirs.mean())
    else:
        margin = _MARGIN_APART + abs(math.log(one.pace / other.pace))
        error = math.hypot(_standard_error(ours / ours.mean()), _standard_error(theirs / theirs.mean()))
    return bool(excess - special.stdtrit(rounds - 1, _CONFIDENCE) * error > margin)


def contender(timing: Timing, status: str, verdict: str) -> Timing | None:
    """A sampler that broke, or that failed validation, is out of the race however quick it was."""
    return timing if status == "ran" and verdict != "failed" and timing.runs else None


def ranks(timings: Sequence[Timing | None]) -> list[float]:
    """One more than the number of others that are quicker beyond doubt. NaN for None."""
    racing = [each for each in timings if each is not None]
    return [
        math.nan if one is None else 1.0 + sum(is_slower(one, other) for other in racing if other is not one)
        for one in timings
    ]
