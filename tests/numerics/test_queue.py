import numpy as np
import pytest

from pointsim._numerics import queue as q

TIMES = [-np.inf, -2.5, -1.0, -0.0, 0.0, 1e-300, 1.0, 1.0 + 2**-52, 7.0, np.inf]  # few, so that ties are common


@pytest.mark.parametrize("size", [1, 2, 3, 8, 37])
def test_the_first_item_is_the_earliest_and_the_lowest_of_a_tie(size):
    rng, queue, times = np.random.default_rng(size), q.new_queue(size), np.full(size, np.inf)
    for _ in range(1000):
        assert q.queue_first(queue) == np.argmin(times)
        item = rng.integers(size) if rng.random() < 0.5 else np.argmin(times)
        times[item] = rng.choice(TIMES)
        q.queue_set(queue, item, times[item])
        assert q.queue_time(queue, item) == times[item]


def test_putting_and_building_is_the_same_as_setting():
    built, kept = q.new_queue(21), q.new_queue(21)
    for item, time in enumerate(np.random.default_rng(1).choice(TIMES, 21)):
        q.queue_put(built, item, time)
        q.queue_set(kept, item, time)
    q.queue_build(built)
    assert np.array_equal(built.nodes, kept.nodes)
    q.queue_clear(built)
    assert np.array_equal(built.nodes, q.new_queue(21).nodes)


def test_a_grown_queue_keeps_its_times():
    queue = q.new_queue(3)
    for item, time in enumerate([3.0, -1.0, 2.0]):
        q.queue_set(queue, item, time)
    queue = q.grown_queue(queue, 100)
    q.queue_set(queue, 99, 2.5)
    for item, time in [(1, -1.0), (2, 2.0), (99, 2.5), (0, 3.0), (0, np.inf)]:
        assert (q.queue_first(queue), q.queue_time(queue, item)) == (item, time)
        q.queue_set(queue, item, np.inf)


def test_an_empty_queue_never_fires():
    queue = q.new_queue(0)
    assert q.queue_time(queue, q.queue_first(queue)) == np.inf
