import pandas as pd
import pytest

import pointsim as ps


@pytest.fixture(scope="session")
def town():
    """A small model that fills every table, with every type of column."""
    return ps.Process(
        name="=town",
        until=3,
        parameters={"hazard": {"kind": "step", "breaks": [0, 2], "values": [0.2, 0.6]}, "cap": float("inf")},
        counts={"gifts": {"size": 2}},
        variables={"wealth": 0.5},
        outputs={"λ": "gifts[0] / 2"},
        population={
            "traits": {"side": ["+left", "NA"], "well": "bool", "moves": "int", "size": "float"},
            "max_age": 3,
            "initial": pd.DataFrame(
                {
                    "birth": [-2.5, -1.0, -0.5, -2.0],
                    "death": [None, None, None, -1.0],
                    "side": ["+left", "NA", "NA", "NA"],
                    "well": [True, False, True, True],
                    "moves": [0, 1, 2, 3],
                    "size": [0.1, 0.2, 0.3, 0.4],
                }
            ),
        },
        events={
            "born": {"kind": "birth", "per": "individual", "rate": 0.5, "effect": "new.size = uniform()"},
            "=dies": {"kind": "death", "per": "individual", "rate": "min(hazard(self.age), cap)"},
            "move": {"kind": "swap", "per": "individual", "rate": 1, "effect": "self.moves += 1"},
            "give": {
                "for": "i in range(2)",
                "rate": 1,
                "marks": {"amount": "exponential(1)"},
                "effect": "gifts[i] += 1; wealth += amount",
            },
        },
    )


@pytest.fixture(scope="session")
def assert_same():
    def check(first, second):
        assert list(first._tables()) == list(second._tables())
        for name, table in first._tables().items():
            pd.testing.assert_frame_equal(table, getattr(second, name), check_exact=True, obj=name)
        for name in ("process", "sampler", "exact", "weighted", "seed", "versions", "columns"):
            assert getattr(first, name) == getattr(second, name), name
        assert first.save_at.tolist() == second.save_at.tolist()

    return check
