"""Weights give the means of sums over individuals, and whatever uses them refuses other columns."""

import pytest
from matplotlib.figure import Figure

import pointsim as ps
from pointsim import branching, plotting
from pointsim._analysis.conversions.additive import additive_columns

TOTAL = "sum(other.x for other in population)"
CHAIN = ps.load("branching_chain").replace(outputs={"total_x": TOTAL, "mean_x": f"{TOTAL} / alive"})
HELD = "moran:n_min=10,n_max=10"


@pytest.mark.parametrize(
    ("model", "output", "adds_up"),
    [
        ("branching_chain", f"2 * {TOTAL} / N - alive * exp(-t)", True),
        ("branching_chain", "sum(1 for other in population)", True),
        ("branching_chain", f"{TOTAL} + 1", False),
        ("branching_chain", f"{TOTAL} * sum(1 for other in population)", False),
        ("branching_chain", "sum(other.x * alive for other in population)", False),
        ("two_type", "A + 2 * B", True),
        ("two_type", "A * B", False),
        ("two_type", "A > 0", False),
    ],
)
def test_which_outputs_add_up(model, output, adds_up):
    assert ("y" in additive_columns(ps.load(model).replace(outputs={"y": output}))) == adds_up


def test_other_columns_are_refused_everywhere():
    result, ax = ps.simulate(CHAIN, sampler=HELD, runs=3, seed=1), Figure().subplots()
    for use in (
        lambda: branching.eigenmeasure(CHAIN, f="mean_x"),
        lambda: branching.semigroup(result, f="mean_x"),
        lambda: branching.semigroup(result, f="log_weight"),
        lambda: plotting.paths(result, "mean_x", ax=ax),
        lambda: ps.consistency(CHAIN, micro=HELD, macro=HELD, outcomes="mean_x"),
    ):
        with pytest.raises(ps.InputError, match=r"not a sum over individuals.*total_x, alive"):
            use()
    assert plotting.paths(result, ax=ax).get_legend_handles_labels()[1] == ["total_x", "alive"]
