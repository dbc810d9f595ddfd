"""Timing on a noisy machine: short batches of runs, for which the samplers take turns.

Round k times one batch of each sampler, with runs that no other round has. All rounds are then made again, up to three
passes, and a batch counts with its least time. So a stall must strike a batch three times to be seen, a drift slows
all alike, and the spread over the rounds holds both the noise of the machine and the chance in the work of a run.
"""

import math
import random
import secrets
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median
from typing import NamedTuple

_PASSES, _MOST_ROUNDS, _ENOUGH_ROUNDS = 3, 20, 5
_SHORTEST_BATCH = 0.008  # seconds
_OVERHEAD_SHARE = 0.03  # of a batch, that the fixed cost of a call may take
_MOST_GROWTH = 10  # from one trial batch to the next: the first runs may be cheaper than most
_OVERRUN = 5  # times the budget, spent only to reach enough rounds
_LONG = 0.5  # seconds, beside which a stall or a cold start is small


class Batch(NamedTuple):
    runs: int
    seconds: float  # of running
    call_seconds: float  # of the whole call, compiling aside
    stalled: bool  # whether this process was off the processor for most of it
    work: dict[str, float]  # each counter, summed over the runs


Run = Callable[[int, int], Batch]  # from the number of the first run, and a number of runs


@dataclass
class Timing:
    """What the rounds measured of one sampler."""

    runs: list[int] = field(default_factory=list)  # by round
    seconds: list[list[float]] = field(default_factory=list)  # by round and pass
    work: dict[str, float] = field(default_factory=dict)  # each counter, for one run
    distinct_runs: int = 0
    sitting: str = ""  # the same for samplers that took turns
    pace: float = math.nan  # the seconds that a fixed loop took in that sitting


def _unstalled(run: Run, runs: int) -> Batch:
    """A batch from run 0. One that seems long only because the machine was busy would end the growth too soon."""
    tries = [run(0, runs)]
    while tries[-1].stalled and _SHORTEST_BATCH / 2 < tries[-1].seconds < _LONG and len(tries) < _PASSES:
        tries.append(run(0, runs))
    return min(tries, key=lambda batch: batch.seconds)


def sized(run: Run, budget: float, most: int, is_slow_to_start: bool = False) -> Batch:
    """Warm up, then find a batch of at most `most` runs that is long beside the clock's grain and a call's cost."""
    if (single := run(0, 1)).seconds > _LONG:
        return single
    batch = single = _unstalled(run, 1)
    shortest = min(single.seconds / _OVERHEAD_SHARE, _LONG) if is_slow_to_start else _SHORTEST_BATCH
    while batch.runs < most:
        overhead = single.seconds - batch.seconds / batch.runs if batch.runs > 1 else single.seconds
        wanted = max(shortest, budget / _PASSES / _MOST_ROUNDS, min(overhead / _OVERHEAD_SHARE, budget / 4))
        if batch.seconds >= 0.7 * wanted:
            break
        growth = min(wanted / max(batch.seconds, 1e-9), _MOST_GROWTH if batch.runs > 1 else 2)
        batch = _unstalled(run, min(math.ceil(batch.runs * growth), most))
    return batch


class Turns:
    """One sampler's part in the rounds. `run` gives None once the sampler has dropped out.

    With `runs`, the rounds share out just so many runs, or repeat them all if they are too few to share.
    It takes part in `fewest` rounds whatever they cost.
    """

    def __init__(
        self, run: Callable[[int, int], Batch | None], trial: Batch, budget: float, fewest: int, runs: int | None
    ) -> None:
        self._run, self._trial, self._budget, self._fewest = run, trial, budget, fewest
        self.timing, self._spent, self._work = Timing(), 0.0, Counter[str]()
        self._batches = [(k * trial.runs, trial.runs) for k in range(_MOST_ROUNDS)]
        if runs is not None:
            shares = min(runs // trial.runs, _MOST_ROUNDS)
            if shares < _ENOUGH_ROUNDS and runs / trial.runs * trial.call_seconds < budget:
                self._batches = [(0, runs)] * _MOST_ROUNDS
            else:
                ends = [runs * k // shares for k in range(shares + 1)]
                self._batches = [(first, stop - first) for first, stop in pairwise(ends)]
                self._fewest = shares

    def _wants_round(self, number: int) -> bool:
        if number != len(self.timing.runs) or number >= len(self._batches):
            return False
        allowed = _OVERRUN * self._budget if number < _ENOUGH_ROUNDS else 1.1 * self._budget / _PASSES
        return number < self._fewest or self._spent * (number + 1) / number <= allowed

    def _wants_pass(self, number: int, round_: int) -> bool:
        seconds = self.timing.seconds
        if round_ >= len(seconds) or len(seconds[round_]) != number:
            return False
        return len(seconds[0]) > number if round_ else self._spent * (number + 1) / number <= 1.5 * self._budget

    def take(self, pass_: int, round_: int) -> None:
        if not (self._wants_pass(pass_, round_) if pass_ else self._wants_round(round_)):
            return
        first, runs = self._batches[round_]
        is_known = (pass_, first, runs) == (0, 0, self._trial.runs) and self._trial.seconds > _LONG
        if (batch := self._trial if is_known else self._run(first, runs)) is None:
            return
        timing, self._spent = self.timing, self._spent + batch.call_seconds
        if not pass_:
            timing.runs.append(runs)
            timing.seconds.append([])
            timing.distinct_runs = first + runs
            self._work.update(batch.work)
            timing.work = {name: total / sum(timing.runs) for name, total in self._work.items()}
        timing.seconds[round_].append(batch.seconds)


def _gauge() -> float:
    began = time.perf_counter()
    sum(range(10_000))
    return time.perf_counter() - began


def in_rounds(everyone: Sequence[Turns]) -> None:
    """Fill in each one's `timing`. The order changes with each round, so that none always follows the same other."""
    order, paces = random.Random(0), []
    for pass_ in range(_PASSES):
        for round_ in range(_MOST_ROUNDS):
            paces.append(_gauge())
            for each in order.sample(everyone, len(everyone)):
                each.take(pass_, round_)
    sitting = secrets.token_hex(6)
    for each in everyone:
        each.timing.sitting, each.timing.pace = sitting, median(paces)
