"""The rounds and the ranks, on a simulated machine whose true times are known. No clock is read."""

import math

import numpy as np
import pytest

from pointsim._comparison import ranking
from pointsim._comparison.timing import Batch, Turns, in_rounds, sized

STUDIES = 200


class Machine:
    """Its pace wanders by half, each call is jittered, and one call in ten is stalled for about 30 ms."""

    def __init__(self, seed):
        self.rng, self.clock, self.calls = np.random.default_rng(seed), 0.0, []
        self.phase = self.rng.uniform(0, 2 * math.pi)

    def sampler(self, seconds, overhead=1e-4, work=lambda first, runs: runs):
        def run(first, runs):
            pace = 1.25 + 0.25 * math.sin(self.clock + self.phase)
            busy = (overhead + seconds * work(first, runs)) * pace * self.rng.lognormal(0, 0.05)
            taken = busy + (self.rng.random() < 0.1) * self.rng.exponential(0.03)
            self.clock += taken
            self.calls.append((first, runs))
            return Batch(runs, taken, taken, busy < taken / 2, {"events": work(first, runs)})

        return run


def timings(*samplers, budget=1.0, runs=None):
    everyone = [Turns(each, sized(each, budget, runs or 10**6), budget, 3, runs) for each in samplers]
    in_rounds(everyone)
    return [each.timing for each in everyone]


def share_ranked(expected, factor, seconds):
    machines = (Machine(seed) for seed in range(STUDIES))
    found = (ranking.ranks(timings(each.sampler(seconds), each.sampler(factor * seconds))) for each in machines)
    return sum(each == expected for each in found) / STUDIES


@pytest.mark.parametrize("seconds", [2e-6, 3e-3, 0.4])
def test_two_copies_tie(seconds):
    assert share_ranked([1, 1], 1.0, seconds) >= 0.97


@pytest.mark.parametrize("seconds", [2e-6, 3e-3])
def test_a_copy_that_is_a_fifth_slower_ranks_behind(seconds):
    assert share_ranked([1, 2], 1.2, seconds) >= 0.9


def test_the_interval_covers_the_mean_when_runs_differ_in_their_work():
    """Four runs in five do next to nothing, as in an epidemic, so a median would be far too low."""
    covered = 0
    for seed in range(STUDIES):
        work = 5.0 * (np.random.default_rng(seed).random(5000) < 0.2) + 0.01

        def run(first, runs, work=work):
            seconds = 1e-3 * work[first : first + runs].sum()
            return Batch(runs, seconds, seconds, False, {})

        _, low, high = ranking.estimate(timings(run)[0])
        covered += low < 1.01e-3 < high
    assert covered / STUDIES > 0.95 - 4 * math.sqrt(0.95 * 0.05 / STUDIES)


def test_the_cost_of_a_call_is_not_taken_for_that_of_a_run():
    def run(first, runs):
        return Batch(runs, 0.004 + 0.0016 * runs, 0.004 + 0.0016 * runs, False, {})

    assert ranking.estimate(timings(run, budget=0.2)[0])[0] == pytest.approx(0.0016, rel=0.12)


@pytest.mark.parametrize("seconds", [1e-6, 1e-3, 0.02, 0.2])
def test_the_budget_is_kept(seconds):
    machine = Machine(1)
    timings(machine.sampler(seconds), budget=2.0)
    assert 1.0 < machine.clock < 4.0


@pytest.mark.parametrize(("seconds", "runs"), [(1e-6, 50), (1e-3, 1001), (0.3, 3), (2.0, 1)])
def test_a_given_number_of_runs_is_what_is_timed(seconds, runs):
    machine = Machine(1)
    (timing,) = timings(machine.sampler(seconds, work=lambda first, n: sum(range(first, first + n)) / runs), runs=runs)
    assert timing.distinct_runs == runs == max(first + count for first, count in machine.calls)
    assert timing.work["events"] == pytest.approx((runs - 1) / 2 / runs)


def test_times_of_another_sitting_must_differ_by_more_than_the_machine_did():
    def timing(seconds, pace):
        (found,) = timings(lambda first, runs: Batch(runs, seconds * runs, seconds * runs, False, {}))
        found.pace = pace
        return found

    assert ranking.ranks([timing(1e-3, 1), timing(1.5e-3, 1)]) == [1, 2]
    assert ranking.ranks([timing(1e-3, 1), timing(1.5e-3, 1.5)]) == [1, 1]
