"""How often a right sampler fails. The whole study is `pytest -m study -s tests/validation/test_false_alarms.py`."""

import numpy as np
import pytest
from scipy import stats

import pointsim as ps

LEVELS = (0.001, 0.01, 0.05)
CASES = {
    "many short runs": ("two_type", {"initial": {"A": 2}, "until": 0.3, "runs": 2000}),
    "a few long runs": ("two_type", {"until": 6, "runs": 3}),
    "runs of very different lengths": ("sir", {"runs": 120}),
    "a small state space": ("two_type", {"parameters": {"division": 0}, "initial": {"A": 3}, "runs": 300}),
    "many short runs, self-exciting": ("self_exciting", {"until": 3, "runs": 2000}),
    "one long run, self-exciting": ("self_exciting", {"until": 10_000, "runs": 1}),
    "nodes of a graph": ("hawkes_graph", {"runs": 20}),
    "individuals and sampled pairs": ("traits", {"until": 0.5, "runs": 1}),
    "a weighted sampler": ("two_type", {"sampler": "moran:n_min=10,n_max=30", "runs": 400}),
    "stretches of a long run": ("mm_infinity", {"until": 2000, "bias": 0.1}),
    "a rare event, scaled up": ("two_type", {"parameters": {"division": 1e-4}, "bias": 0.1}),
    "states and firings": ("two_type", {"sampler": "tau_leap", "tolerance": 0, "bias": 0.1}),
}


def false_alarms(case, seeds):
    """At each level. Thresholds are proportional to the level, so one report gives them all."""
    name, options = CASES[case]
    process = ps.load(name).with_parameters(options.get("parameters", {})).with_initial(options.get("initial", {}))
    process, least = process.replace(until=options.get("until", process.until)), []
    options = {key: each for key, each in options.items() if key not in ("parameters", "initial")}
    for seed in range(seeds):
        table = ps.validate(process, seed=seed, level=0.5, workers=1, **options).table
        chance = table["threshold"] > 0
        assert table["passed"][~chance].all(), (seed, table)
        least.append((0.5 * table["p_value"] / table["threshold"])[chance].min())
    return {level: int((np.array(least) <= level).sum()) for level in LEVELS}


def assert_no_more_than_stated(counts, seeds):
    for level, count in counts.items():
        assert stats.binom.sf(count - 1, seeds, level) > 0.001, counts


@pytest.mark.parametrize("case", ["many short runs", "a few long runs"])
def test_false_alarms_are_rare(case):
    assert_no_more_than_stated(false_alarms(case, 40), 40)


@pytest.mark.study
@pytest.mark.parametrize("case", CASES)
def test_false_alarms_over_a_thousand_seeds(case):
    counts = false_alarms(case, 1000)
    print(f"\n{case}: " + ", ".join(f"{count} at level {level:g}" for level, count in counts.items()))
    assert_no_more_than_stated(counts, 1000)
