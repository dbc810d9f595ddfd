"""What `hawkes` builds and refuses, and the branching ratio."""

import math
import tomllib

import numpy as np
import pytest
from scipy import sparse

import pointsim as ps
from pointsim import branching_ratio
from pointsim._analysis.hawkes.stability import warn_if_unstable
from pointsim._builders.hawkes import hawkes

pytestmark = pytest.mark.filterwarnings("error")

A = np.array([[0.1, 0.6], [0.2, 0.3]])
RING = sparse.eye_array(1000, k=1) + sparse.eye_array(1000, k=-999)
MANY_DECAYS = 1.0 + np.arange(16).reshape(4, 4)


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


FORMS = {
    "number": ({"adjacency": 0.5, "decay": 3}, 0.5),
    "dense": ({"adjacency": A, "decay": 3}, radius(A)),
    "nested lists": ({"adjacency": A.tolist(), "decay": 1e-6}, radius(A)),
    "sparse": ({"adjacency": sparse.csr_matrix(A), "decay": 1e6}, radius(A)),
    "graph": ({"adjacency": {"kind": "lattice", "size": 9, "periodic": True, "weights": 0.2}, "decay": 1}, 0.4),
    "large cycle": ({"adjacency": sparse.diags_array(np.tile([0.2, 1.8], 500)) @ RING, "decay": 1}, 0.6),
    "feed-forward chain": ({"adjacency": 3 * sparse.eye_array(1000, k=1), "decay": 1}, 0),
    "list of matrices": ({"adjacency": [A / 2, sparse.coo_array(A.T / 4)], "decay": [1, 9]}, radius(A / 2 + A.T / 4)),
    "stack": ({"adjacency": np.dstack([A / 2, A.T / 4]), "decay": np.array([1, 9])}, radius(A / 2 + A.T / 4)),
    "a matrix as lists": ({"adjacency": [A / 2, (A.T / 4).tolist()], "decay": [1, 9]}, radius(A / 2 + A.T / 4)),
    "matrices as lists": ({"adjacency": [(A / 3).tolist()] * 3, "decay": [1, 2, 3]}, radius(A)),
    "stack as lists": ({"adjacency": np.dstack([A / 3] * 3).tolist(), "decay": [1, 2, 3]}, radius(A)),
    "one node's sum": ({"adjacency": [0.1, 0.2, 0.3], "decay": [1, 2, 3]}, 0.6),
    "few pair decays": ({"adjacency": A, "decay": [[1, 2], [2, 5]]}, radius(A)),
    "many pair decays": ({"adjacency": np.full((4, 4), 0.2), "decay": MANY_DECAYS}, 0.8),
    "power law": ({"adjacency": 0.7, "kernel": {"kind": "power_law", "exponent": 1.05, "cutoff": 0.1}}, 0.7),
    "linear": ({"adjacency": 0.2, "kernel": {"kind": "linear", "breaks": [1, 2, 4], "values": [1, 2, 1]}}, 0.9),
    "narrow step": ({"adjacency": 1, "kernel": {"kind": "step", "breaks": [7, 7.001], "values": [300, 0]}}, 0.3),
    "box": ({"adjacency": 1, "kernel": "h if lag < 0.3 else 0", "parameters": {"h": 2}}, 0.6),
    "delayed": ({"adjacency": 0.5, "kernel": "lag * exp(-lag)"}, 0.5),
    "singular": ({"adjacency": 0.5, "kernel": "exp(-lag) / sqrt(lag)"}, math.sqrt(math.pi) / 2),
    "fixed scale": ({"adjacency": 0.2, "decay": 1, "scale": 3}, 0.6),
    "idle clip": ({"adjacency": A, "decay": 1, "link": "clip"}, radius(A)),
}


@pytest.mark.parametrize(("words", "ratio"), FORMS.values(), ids=FORMS)
def test_each_form_has_its_branching_ratio_and_survives_a_file(words, ratio):
    process = hawkes(baseline=1, **words)
    assert branching_ratio(process) == pytest.approx(ratio, rel=1e-5)
    assert branching_ratio(ps.Process(**tomllib.loads(process.to_toml()))) == pytest.approx(ratio, rel=1e-5)


@pytest.mark.parametrize(
    ("law", "mean"),
    [("exponential(2)", 2), ("pareto(5)", 1.25), ("choice(1, 0, 3)", 1.5), ("1 + integer(0, 2) * bernoulli(0.5)", 1.5)],
)
def test_marks_scale_the_ratio_by_their_mean(law, mean):
    process = hawkes(baseline=1, adjacency=0.1, decay=1, marks={"m": law}, scale="m")
    assert branching_ratio(process) == pytest.approx(0.1 * mean, rel=0.025)


def test_with_many_decays_only_adjacency_moves_the_ratio():
    process = hawkes(baseline=1, adjacency=np.full((4, 4), 0.2), decay=MANY_DECAYS)
    assert branching_ratio(process.with_parameters({"decay": 2 * MANY_DECAYS.ravel()})) == pytest.approx(0.8)
    assert branching_ratio(process.with_parameters({"adjacency": np.full(16, 0.1)})) == pytest.approx(0.4)
    assert ps.simulate(process, sampler="cluster", until=1, seed=1).sampler == "cluster"


def test_a_hand_written_process_has_a_ratio_too():
    process = ps.load("self_exciting")
    assert branching_ratio(process) == pytest.approx(0.25)
    with pytest.warns(ps.PointsimWarning, match="branching ratio of self_exciting is 1.5"):
        warn_if_unstable(unstable := process.with_parameters({"alpha": 3}))
    warn_if_unstable(unstable.replace(until=1))  # once is enough


@pytest.mark.parametrize("name", ["tcp", "stress_release", "hodgkin_huxley", "sir"])
def test_other_processes_have_none(name):
    assert branching_ratio(ps.load(name)) is None


@pytest.mark.parametrize("words", [{"adjacency": 5, "link": "sigmoid"}, {"adjacency": [[2, -3], [1, 0]]}])
def test_a_nonlinear_process_has_none_and_no_warning(words):
    assert branching_ratio(hawkes(baseline=1, decay=1, **words)) is None


@pytest.mark.parametrize(
    "words",
    [
        {"adjacency": 1, "decay": 7},
        {"adjacency": [[0, 4], [0.25, 0]], "decay": 1},
        {"adjacency": RING, "decay": 1},
        {"adjacency": 0.01, "kernel": "1 / (1 + lag)"},
        {"adjacency": 1, "kernel": {"kind": "power_law", "exponent": 1.2, "cutoff": 3}},
        {"adjacency": 1, "decay": 1, "marks": {"m": "exponential(1)"}, "scale": "m"},
        {"adjacency": np.full((4, 4), 0.3), "decay": MANY_DECAYS},
    ],
)
def test_it_warns_when_the_ratio_reaches_one(words):
    with pytest.warns(ps.PointsimWarning, match="branching ratio") as caught:
        hawkes(baseline=1, **words)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ({"decay": None}, "either decay"),
        ({"kernel": "exp(-lag)"}, "either decay"),
        ({"decay": 0}, "decay must be positive"),
        ({"decay": math.nan}, "decay must be a number"),
        ({"decay": [1, 2]}, "list of 2 numpy or sparse matrices"),
        ({"decay": [[1, 0], [1, 1]]}, "positive and finite wherever"),
        ({"decay": np.ones((3, 3))}, "must be 2 by 2"),
        ({"adjacency": np.ones((2, 3))}, "square, not 2 by 3"),
        ({"adjacency": [0.1, 0.2]}, "a number, a square matrix or a graph"),
        ({"adjacency": [[0, math.inf], [0, 0]]}, "finite"),
        ({"adjacency": [A, np.eye(3)], "decay": [1, 2]}, "2 by 2, like the first"),
        ({"adjacency": [A.tolist(), A.T.tolist()], "decay": [1, 2]}, "nested lists may be"),
        ({"baseline": [1, 2, 3]}, "3 entries, but there are 2 nodes"),
        ({"baseline": np.ones((2, 2))}, "a node's baseline"),
        ({"baseline": [1, -1]}, "negative baseline needs a link"),
        ({"baseline": "1 + sin(tt)"}, "Unknown name 'tt'"),
        ({"link": "softpuls"}, "Did you mean 'softplus'"),
        ({"link": "exp(t)"}, "expression of x"),
        ({"parameters": {"decay": 2}}, "names a parameter 'decay' itself"),
        ({"history": [-1.0]}, "needs a column 'index'"),
        ({"decay": None, "kernel": {"kind": "power_law", "exponent": 1, "cutoff": 1}}, "above 1"),
        ({"decay": None, "kernel": {"kind": "step", "breaks": [0, 1], "values": [1, 1]}}, "must be 0"),
        ({"decay": None, "kernel": 3.0}, "a kernel must be"),
    ],
)
def test_bad_input_is_named(words, message):
    with pytest.raises(ps.ModelError, match=message):
        hawkes(**{"baseline": 1, "adjacency": A, "decay": 1, **words})


@pytest.mark.parametrize("area", [0.1, 2, 37.5])
def test_hodgkin_huxley_starts_with_all_its_channels_at_rest(area):
    initial = ps.load("hodgkin_huxley").with_parameters({"area": area})._values.initial
    assert (initial["Na"].sum(), initial["K"].sum()) == (round(60 * area), round(18 * area))
    assert initial["K"] @ np.arange(5) / 4 == pytest.approx(0.31768 * round(18 * area), abs=0.5)
    assert initial["Na"][:, 1].sum() == pytest.approx(0.59612 * round(60 * area), abs=4)
