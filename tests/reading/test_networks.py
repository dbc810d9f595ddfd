"""Networks as people hold them: named nodes, the layouts of the public collections, matrices and networkx."""

import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import pointsim as ps

pytestmark = pytest.mark.filterwarnings("error")
PATH = [[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 1], [0, 0, 1, 0]]
TRIANGLE = [[0, 1, 1], [1, 0, 1], [1, 1, 0]]


def held(value):
    """The matrix and the labels, which must survive the process's own definition."""
    process = ps.Process(parameters={"A": value})
    again = ps.Process(**process.to_dict())
    graph, twin = (each._values.parameters["A"] for each in (process, again))
    assert again == process and twin.labels == graph.labels
    return graph.take(np.arange(np.prod(graph.shape))).reshape(graph.shape).tolist(), list(graph.labels)


@pytest.fixture
def read(tmp_path):
    def read(text, **keys):
        (tmp_path / "net").write_bytes(text if isinstance(text, bytes) else text.encode())
        return held({"kind": "graph", "file": str(tmp_path / "net"), **keys})

    return read


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("header", ["", "source,target\n", "FROM,TO\n", "node1,node2\n", "origin,destination\n"])
def test_named_nodes_with_any_header_or_none(read, header, separator):
    text = (header + "b,c\nb,a\nd,c\n").replace(",", separator)
    assert read(text) == (PATH, ["a", "b", "c", "d"])


def test_nodes_may_bear_the_names_of_headings_and_of_missing_values(read):
    assert read("h,i\ni,j\nj,k\n") == (PATH, ["h", "i", "j", "k"])
    assert read("i,j\nj,k\nk,l\n") == (PATH, ["i", "j", "k", "l"])
    assert read("from,to\nDE,FR\nFR,NA\nNA,ZA\n") == (PATH, ["DE", "FR", "NA", "ZA"])
    assert read("n2 n10 0.5\nx y 2\n")[1] == ["n2", "n10", "x", "y"]


def test_a_first_row_that_may_be_either_is_asked_about(read):
    text = "cat,dog\nant,bee\nbee,cow\n"
    with pytest.raises(ps.ModelError, match="header or an edge"):
        read(text)
    for doubtful in ("tom,tony\nann,bob\n", "v1,v2\nv3,v4\n"):
        with pytest.raises(ps.ModelError, match="header or an edge"):
            read(doubtful)
    assert read(text, use=["cat", "dog"])[1] == ["ant", "bee", "cow"]
    assert read(text, use=[1, 2])[1] == ["ant", "bee", "cat", "cow", "dog"]


def test_slips_among_labels_are_not_taken_for_nodes_in_silence(read):
    with pytest.raises(ps.ModelError, match="'l2' is not a number"):
        read("i,j\n0,1\n1,2\n2,l2\n")
    with pytest.warns(ps.PointsimWarning, match="'Hub' and 'hub'"):
        read("from,to\nhub,a\nHub,b\n")
    with pytest.raises(ps.InputError, match="row 2.*not a node"):
        read("from,to\na,b\nc,\n")


def test_a_list_of_labels_gives_the_order_and_the_isolated_nodes(read):
    assert read("from,to\na,b\n", labels=["b", "z", "a"]) == ([[0, 0, 1], [0, 0, 0], [1, 0, 0]], ["b", "z", "a"])
    assert read("70 5\n", labels=[70, 5]) == ([[0, 1], [1, 0]], ["70", "5"])
    with pytest.raises(ps.ModelError, match="'b' is not among"):
        read("from,to\na,b\n", labels=["a"])
    assert held({"kind": "graph", "edges": [["b", "c"], ["a", "b"], ["c", "d"]]}) == (PATH, ["a", "b", "c", "d"])


SNAP = "# Undirected graph\n# Nodes: 4 Edges: 3\n# FromNodeId\tToNodeId\n3\t25\n25\t97\n97\t140\n"


def test_gaps_keep_their_numbering_with_a_warning(read):
    with pytest.warns(ps.PointsimWarning, match="141 nodes, of which 137 have no edge.*labels = true"):
        assert len(read(SNAP)[0]) == 141
    assert len(read(SNAP, labels=False)[0]) == 141
    assert read(gzip.compress(SNAP.encode()), labels=True) == (PATH, ["3", "25", "97", "140"])
    assert read("007 08\n08 9\n9 10\n", labels=True) == (PATH, ["007", "08", "9", "10"])


def test_ids_too_large_to_count_nodes_are_labels(read):
    ids = [str(10**20 + k) for k in range(4)]
    assert read("".join(f"{ids[k]} {ids[k + 1]}\n" for k in range(3))) == (PATH, ids)


def test_snap_says_when_it_is_directed(read):
    with pytest.warns(ps.PointsimWarning, match="says that it is directed"):
        read("# Directed graph: votes.txt\n0\t1\n1\t2\n")
    assert read("# Directed graph: votes.txt\n0\t1\n1\t0\n")[0] == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("% sym unweighted\n% 3 4 4\n1 2\n2 3\n3 4\n", PATH),
        ("% SYM unweighted\n1\t2\n2\t3\n3\t4\n", PATH),
        ("% asym posweighted\n% 2 3 3\n1 2 0.5 1e9\n2 1 2 1e9\n", [[0, 0.5, 0], [2, 0, 0], [0, 0, 0]]),
        ("% bip unweighted\n% 2 2 3\n1 1\n2 3\n", [[1, 0, 0], [0, 0, 1]]),
        ("% bip unweighted\n1 1\n2 3\n", [[1, 0, 0], [0, 0, 1]]),
        ("0 1 {}\n1 2 {}\n2 3 {}\n", PATH),
        ("% any comment\n0 1\n1 2\n2 3\n", PATH),
    ],
)
def test_konect_and_other_comments(read, text, matrix):
    assert read(text) == (matrix, [])


@pytest.mark.parametrize("sparse", [True, False])
@pytest.mark.parametrize(
    "matrix", [[[0, 2.5, 0], [2.5, 1, 3], [0, 3, 0]], [[0, 1, 2], [-1, 0, 0], [-2, 0, 0]], [[0, 1, 0], [4, 0, 5]]]
)
def test_matrix_market_as_scipy_writes_it(read, tmp_path, matrix, sparse):
    scipy.io.mmwrite(tmp_path / "a.mtx", scipy.sparse.coo_array(matrix) if sparse else np.array(matrix))
    text = (tmp_path / "a.mtx").read_text()
    assert read(text)[0] == read(text.upper().replace("\n", "\r\n"))[0] == matrix
    with pytest.raises(ps.InputError, match="cut short"):
        read(text.rstrip().rpartition("\n")[0])


def test_a_pattern_has_weights_of_1(read):
    assert read("%MatrixMarket matrix coordinate pattern symmetric\n4 4 3\n2 1\n3 2\n4 3\n") == (PATH, [])


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("0,1,1\n1,0,1\n1,1,0\n", []),
        ("0,1,2\n0,1,1\n1,0,1\n1,1,0\n", []),
        (",0,1,2\n0,0,1,1\n1,1,0,1\n2,1,1,0\n", []),
        (",5,7,9\n5,0,1,1\n7,1,0,1\n9,1,1,0\n", ["5", "7", "9"]),
        (",c,a,b\nc,0,1,1\na,1,0,1\nb,1,1,0\n", ["c", "a", "b"]),
        ("town,c,a,b\nc,0,1,1\na,1,0,1\nb,1,1,0\n", ["c", "a", "b"]),
        ("c,a,b\n0,1,1\n1,0,1\n1,1,0\n", ["c", "a", "b"]),
        ('"","V1","V2","V3"\n"1",0,1,1\n"2",1,0,1\n"3",1,1,0\n', []),
    ],
)
def test_adjacency_matrices(read, text, labels, separator):
    assert read(text.replace(",", separator)) == (TRIANGLE, labels)


def test_a_matrix_keeps_its_direction_and_is_told_from_edges(read):
    assert read("0 0.5\n0.25 0\n")[0] == [[0, 0.5], [0.25, 0]]
    assert read("0 1 0 0\n0 0 2 0\n0 0 0 3\n4 0 0 0\n")[0] == [[0, 1, 0, 0], [0, 0, 2, 0], [0, 0, 0, 3], [4, 0, 0, 0]]
    assert read("0 1 1\n1 2 1\n2 3 1\n")[0] == PATH
    with pytest.warns(ps.PointsimWarning, match="may be an adjacency matrix"):
        read("1 1 0\n0 1 1\n1 0 1\n")
    assert read("1 1 0\n0 1 1\n1 0 1\n", layout="matrix")[0] == [[1, 1, 0], [0, 1, 1], [1, 0, 1]]
    assert read(",B,A,\na,1,2,\nb,3,4,\n") == ([[2, 1], [4, 3]], ["a", "b"])
    assert read("0,1,1,\n1,2,1,\n2,3,1,\n")[0] == PATH


CONTACTS = "140 0 1\n160 0 1\n160 2 3\n180 1 2\n500 0 1\n"


def test_times_are_neither_nodes_nor_weights(read):
    with pytest.warns(ps.PointsimWarning, match="contact list"):
        assert read(CONTACTS.replace("\n", " MED NUR\n") + "520 2 3 MED PAT\n")[0] == PATH
    with pytest.warns(ps.PointsimWarning, match="contact list"):
        read(CONTACTS, labels=False)
    assert read(CONTACTS, use=[2, 3])[0] == PATH
    assert read(CONTACTS, use=[2, 3], repeated="sum")[0][0] == [0, 3, 0, 0]
    with pytest.raises(ps.ModelError, match="third column.*times"):
        read("0 1 1082040961\n1 2 1082155839\n")


def test_networkx_graphs():
    nx = pytest.importorskip("networkx")
    assert held(nx.path_graph(4)) == held(nx.Graph([(2, 3), (1, 2), (0, 1)])) == (PATH, [])
    assert held(nx.path_graph("dcba")) == (PATH, ["d", "c", "b", "a"])
    assert held(nx.empty_graph(2))[0] == [[0, 0], [0, 0]]
    assert held(nx.grid_2d_graph(1, 2))[1] == ["0,0", "0,1"]
    several = nx.MultiDiGraph([("a", "b", {"weight": 2}), ("a", "b"), ("b", "b")])
    assert held(several)[0] == nx.to_numpy_array(several).tolist() == [[0, 3], [0, 1]]
    assert held({"kind": "graph", "edges": nx.path_graph(2), "weights": 0.5})[0] == [[0, 0.5], [0.5, 0]]
    with pytest.warns(ps.PointsimWarning, match="transpose"):
        ps.hawkes(baseline=1, adjacency=nx.DiGraph([(0, 1)]), decay=1)


def test_labels_are_shown_in_results_and_read_back(tmp_path):
    graph = {"kind": "graph", "edges": [["hub", "north"], ["east", "hub"]], "weights": 0.3}
    process = ps.hawkes(baseline=1.0, adjacency=graph, decay=2.0, until=5)
    result = ps.simulate(process, seed=1, log_events=True)
    assert result.columns == ["N[east]", "N[hub]", "N[north]"]
    events = result.events
    assert list(events["event"].cat.categories) == ["spike[east]", "spike[hub]", "spike[north]"]
    assert (events["event"] == "spike[hub]").sum() == result.states["N[hub]"].iloc[-1] > 0
    result.save(tmp_path / "r.pointsim")
    assert ps.load_result(tmp_path / "r.pointsim").process == process
    by_node = {"time": events["time"], "node": events["event"].str[6:-1]}
    assert process.replace(start=5, history=by_node) == process.replace(start=5, history=events)


def test_transposing_an_undirected_graph_is_warned_of():
    with pytest.warns(ps.PointsimWarning, match="each edge goes both ways"):
        ps.Process(parameters={"G": {"kind": "graph", "edges": [[0, 1]], "transpose": True}})
