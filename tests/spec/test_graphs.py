import numpy as np
import pytest
import scipy.sparse

import pointsim as ps


def built(words):
    return ps.Process(parameters={"A": words})._values.parameters["A"]


def dense(graph):
    return scipy.sparse.csr_array((graph.weights, graph.columns, graph.starts), graph.shape).toarray()


def test_edges_go_both_ways_unless_directed():
    words = {"kind": "graph", "edges": [[0, 1], [2, 1], [2, 2]], "weights": [1, 2, 3]}
    assert dense(built(words)).tolist() == [[0, 1, 0], [1, 0, 2], [0, 2, 3]]
    assert dense(built({**words, "directed": True})).tolist() == [[0, 1, 0], [0, 0, 0], [0, 2, 3]]
    assert dense(built({"kind": "graph", "edges": [[0, 1], [1, 0]]})).tolist() == [[0, 1], [1, 0]]
    assert dense(built({"kind": "graph", "edges": [], "size": 2})).tolist() == [[0, 0], [0, 0]]


def test_a_sparse_matrix_keeps_its_entries():
    matrix = scipy.sparse.coo_array(([1.0, 2, 3, 0, 4], ([0, 0, 2, 1, 2], [3, 3, 0, 1, 2])), (3, 4))
    graph = built(matrix)
    assert graph.weights.tolist() == [3, 3, 4]
    assert (dense(graph) == matrix.toarray()).all()
    assert (dense(graph.transposed) == matrix.toarray().T).all()
    assert (graph.take(np.arange(12)) == matrix.toarray().ravel()).all()


@pytest.mark.parametrize("size", [[1], [2], [5], [3, 4], [2, 3, 4]])
@pytest.mark.parametrize("periodic", [False, True])
def test_lattice_sites_are_joined_at_distance_one(size, periodic):
    sites = np.array(list(np.ndindex(*size)))
    gaps = np.abs(sites[:, None] - sites)
    gaps = np.minimum(gaps, size - gaps) if periodic else gaps
    assert (dense(built({"kind": "lattice", "size": size, "periodic": periodic})) == (gaps.sum(axis=2) == 1)).all()


@pytest.mark.parametrize("directed", [False, True])
def test_each_pair_of_a_random_graph_is_joined_with_the_stated_probability(directed):
    words = {"kind": "random_graph", "size": 5, "probability": 0.3, "directed": directed}
    graphs = np.array([dense(built({**words, "seed": seed})) for seed in range(1000)])
    apart = ~np.eye(5, dtype=bool)
    assert np.abs(graphs.mean(axis=0)[apart] - 0.3).max() < 4.5 * np.sqrt(0.3 * 0.7 / 1000)
    assert not graphs[:, ~apart].any()
    assert (graphs == graphs.transpose(0, 2, 1)).all() != directed
    assert (dense(built({**words, "probability": 1})) == apart).all()
    assert not dense(built({**words, "probability": 0})).any()


def test_a_large_sparse_graph_has_its_mean_degree():
    graph = built({"kind": "random_graph", "size": 100_000, "degree": 10})
    assert abs(len(graph.columns) / 2 - 500_000) < 4.5 * np.sqrt(500_000)
    assert np.diff(graph.starts).var() == pytest.approx(10, abs=4.5 * np.sqrt(210 / 100_000))


@pytest.mark.parametrize(
    "text",
    [
        "0 1 0.5\n2 1 2\n",
        "# nodes: 3\n# a\tb\n0\t1\t0.5\n2\t1\t2\n",
        "# Contacts from the 2009 survey\n0 1 0.5\n2 1 2\n",
        "Weight;To;From\n0,5;1;0\n2;1;2\n",
        "u,v,weight\n0,1,.5\n2,1,2",
    ],
)
def test_edges_from_a_file(text, tmp_path):
    (tmp_path / "e.txt").write_text(text)
    graph = built({"kind": "graph", "file": tmp_path / "e.txt", "directed": True})
    assert dense(graph).tolist() == [[0, 0.5, 0], [0, 0, 0], [0, 2, 0]]


@pytest.mark.filterwarnings("error")
def test_sources_and_targets_that_feed_a_memory_must_say_which_way(tmp_path):
    (tmp_path / "e.csv").write_text("source,target,weight\n0,1,0.5\n")
    graph = {"kind": "graph", "file": tmp_path / "e.csv", "directed": True}
    words = {
        "events": {"spike": {"for": "i in range(2)", "rate": "h[i]"}},
        "memories": {"h": {"source": "spike", "kernel": "exp(-lag)", "weights": "A"}},
    }
    for make in (
        lambda A: ps.Process(parameters={"A": A}, **words),
        lambda A: ps.hawkes(baseline=1, adjacency=A, decay=1),
    ):
        with pytest.warns(ps.PointsimWarning, match="Set transpose = true") as caught:
            make(graph)
        assert [each.filename for each in caught] == [__file__]
        make({**graph, "transpose": False})
    assert dense(built(graph)).tolist() == [[0, 0.5], [0, 0]]
    assert dense(built({**graph, "transpose": True})).tolist() == [[0, 0], [0.5, 0]]


def test_nodes_that_count_from_one_are_noticed(tmp_path):
    (tmp_path / "e.csv").write_text("from,to\n1,2\n")
    with pytest.warns(ps.PointsimWarning, match="first_node = 1"):
        built({"kind": "graph", "file": tmp_path / "e.csv"})
    assert dense(built({"kind": "graph", "file": tmp_path / "e.csv", "first_node": 1})).tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ({"kind": "graph"}, "exactly one of edges and file"),
        ({"kind": "graph", "edges": [[0, 3]], "size": 3}, r"edge \[0, 3\] is outside"),
        ({"kind": "graph", "edges": [[0, 1.5]]}, "whole number"),
        ({"kind": "graph", "edges": [[0, 1, 2]]}, "pairs of nodes"),
        ({"kind": "graph", "edges": [[0, 1]], "weights": [1, 2]}, "1 edges, but 2 weights"),
        ({"kind": "graph", "edges": [[0, 1], [1, 0]], "weights": [1, 2]}, "directed = true"),
        ({"kind": "random_graph", "size": 5, "degree": 5}, "between 0 and 4"),
    ],
)
def test_bad_graphs_are_refused(words, message):
    with pytest.raises(ps.ModelError, match=f"parameters.A.*{message}"):
        built(words)
