"""Derived bounds enclose the rate: random expressions, over random windows."""

import numpy as np
import pytest

import pointsim as ps
from pointsim import sdk
from pointsim._engine.rates import rate_at
from pointsim._spec.functions import FUNCTIONS

EXPRESSIONS = 20
PARAMETERS = {
    "a": 0.7,
    "curve": {"kind": "step", "breaks": [0.5, 1.5, 4], "values": [1, -2, 0.5, 3]},
    "grid": {"kind": "table", "rows": [0, 1, 2], "columns": [0, 3], "values": [[1, 4], [-1, 2], [3, 0]]},
    "vector": [2, -1, 5],
}
VARIABLES = {
    "decaying": {"initial": 3, "flow": "1 - 0.8 * decaying"},
    "x": {"initial": 1, "flow": "y"},
    "y": {"initial": 0, "flow": "-x"},
}


def random_expression(random, depth):
    def inner():
        return random_expression(random, depth - 1)

    if depth == 0:
        return random.choice(["t", "t", "decaying", "x", "y", "N", "a", f"({random.normal():.2f})"])
    function = random.choice(list(FUNCTIONS))
    return random.choice(
        [
            lambda: f"({inner()} {random.choice(['+', '-', '*', '/', '%'])} {inner()})",
            lambda: f"({inner()} {random.choice(['+', '*'])} {inner()})",
            lambda: f"{function}({', '.join(inner() for _ in range(FUNCTIONS[function].arity))})",
            lambda: f"{function}({', '.join(inner() for _ in range(FUNCTIONS[function].arity))})",
            lambda: f"({inner()} if {inner()} {random.choice(['<', '>='])} {inner()} else {inner()})",
            lambda: f"({inner()})^{random.choice([2, 3, -1])}",
            lambda: random.choice([f"curve({inner()})", f"grid(t, {inner()})", "vector[min(floor(t), 2)]"]),
        ]
    )()


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.study) for seed in range(2, 50))])
def test_ranges_enclose_random_expressions(seed):
    random = np.random.default_rng(seed)
    texts = [random_expression(random, 3) for _ in range(EXPRESSIONS)]
    events = {f"e{place}": {"rate": text} for place, text in enumerate(texts)}
    process = ps.Process(until=6, parameters=PARAMETERS, counts={"N": 2}, variables=VARIABLES, events=events)
    checked = []

    class Inspector(sdk.Sampler):
        name = "inspector"

        def step(self, model, work):
            end = min(sdk.solver_limit(model), model.until)
            for channel, text in enumerate(texts):
                a, b = np.sort(random.uniform(model.t, end, 2))
                low, high = sdk.natural_range(model, channel, a, b)
                values = np.array([rate_at(model, channel, t) for t in np.linspace(a, b, 7)])
                is_clipped = (values == 0) & (-model.tolerance <= high < 0)  # below 0 by no more than a solver's error
                values = values[np.isfinite(values) & ~is_clipped]
                slack = 1e-9 * (1 + np.abs(values))
                assert not ((values < low - slack) | (values > high + slack)).any(), f"{text} from {a} to {b}"
                checked.append(len(values) > 0 and np.isfinite(high - low))
            sdk.advance(model, end)

    ps.simulate(process, sampler=Inspector(), runs=3)
    assert sum(checked) > 1000
