import pytest

import pointsim as ps


@pytest.fixture
def counting():
    """A process with the count X, which one event raises at a given rate."""

    def counting(rate, events=(), keys=(), **words):
        counts = {"X": 0, **words.pop("counts", {})}
        return ps.Process(
            counts=counts, events={"count": {"rate": rate, "effect": "X += 1", **dict(keys)}, **dict(events)}, **words
        )

    return counting
