"""Hawkes processes on every sampler that takes them, against the equations for their means."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

import pointsim as ps
from flow_support import many, samplers
from pointsim._jit.kernels import compiled_keys
from pointsim._registry.registry import choose
from pointsim._validation.criteria.statistics import uniformity
from pointsim.sdk.linear import families
from pointsim_studies.reproductions import find
from pointsim_studies.reproductions.coevolve_qq import SAMPLERS as FIGURE_1
from pointsim_studies.reproductions.coevolve_qq import process as figure_1
from support import assert_mean, assert_poisson, assert_share, run

A = np.array([[0.1, 0.6], [0.3, 0.0]])  # not symmetric, so a sampler that transposes it fails


def counts(process, sampler):
    result = run(process, sampler, runs=many(sampler), save_at=[process.until])
    return result.to_array()[:, -1, : round(process.parameters["V"])]


def assert_means(sample, expected):
    for column, mean in zip(sample.T, expected, strict=True):
        assert_mean(column, mean)


def volterra(forcing, kernel, until, steps=2000):
    """The mean counts, from rate(t) = forcing(t) + the integral of kernel(t - s) rate(s), by the trapezoid rule."""
    times, h = np.linspace(0, until, steps + 1, retstep=True)
    kernels, rates = np.array([kernel(t) for t in times]), np.array([forcing(t) for t in times])
    for n in range(1, steps + 1):
        past = np.einsum("kij,kj->i", kernels[n:0:-1], rates[:n]) - kernels[n] @ rates[0] / 2
        rates[n] = np.linalg.solve(np.eye(len(past)) - h / 2 * kernels[0], rates[n] + h * past)
    return np.trapezoid(rates, times, axis=0)


def exponentials(adjacency, decay):
    return lambda lag: adjacency * decay * np.exp(-decay * lag)


@samplers("cluster", "coevolve", "ogata")
def test_hawkes_graph_has_the_means_of_its_linear_ode(sampler):
    process = ps.load("hawkes_graph").with_parameters({"V": 5, "probability": 0.6, "alpha": 1.2}).replace(until=3)
    graph, flow = process._values.parameters["graph"], np.zeros((11, 11))  # on (excitation, N, 1)
    weights = sparse.csr_array((1.2 * graph.weights, graph.columns, graph.starts)).toarray()
    flow[:5, :5], flow[:5, 10] = weights - 5 * np.eye(5), weights.sum(1) * 0.5
    flow[5:10, :5], flow[5:10, 10] = np.eye(5), 0.5
    assert_means(counts(process, sampler), expm(3 * flow)[5:10, 10])


@samplers("cluster")
@pytest.mark.parametrize("recursive", [None, pytest.param(False, marks=pytest.mark.study)])
def test_a_sum_of_exponentials_continues_from_a_history(sampler, recursive):
    past, terms = [[-2.0, -0.1, 0.0], [-0.3]], [exponentials(A, 4), exponentials(A.T / 2, 0.5)]
    words = {"adjacency": [A, sparse.csr_array(A.T / 2)], "decay": [4, 0.5], "recursive": recursive}
    process = ps.hawkes(baseline=[0.2, 1.0], history=past, until=3, **words)

    def kernel(lag):
        return terms[0](lag) + terms[1](lag)

    def forcing(t):
        return np.array([0.2, 1.0]) + sum(kernel(t - time)[:, j] for j in range(2) for time in past[j])

    assert_means(counts(process, sampler), volterra(forcing, kernel, 3))


@samplers("cluster", "coevolve")
def test_power_law_and_tabulated_kernels_with_marks_a_history_and_varying_baselines(sampler):
    lags, heights = [0.2, 0.5, 1.5], [0, 1, 0]
    process = ps.hawkes(
        baseline=["1 + sin(3 * t)", {"kind": "linear", "breaks": [11, 12], "values": [0, 2]}],
        adjacency=[A / 2, A.T / 2],
        kernel=[
            {"kind": "power_law", "exponent": 1.5, "cutoff": 0.2},
            {"kind": "linear", "breaks": lags, "values": heights},
        ],
        marks={"size": "gamma(3, 0.5)"},
        scale="size",
        history={"time": [7.0, 9.9], "event": ["spike[0]", "spike[1]"], "size": [20.0, 4.0]},
        start=10,
        until=13,
    )

    def kernel(lag):
        return A / 2 * 2.5 * (1 + lag / 0.2) ** -1.5 + A.T / 2 * np.interp(lag, lags, heights)

    def forcing(t):
        baseline = [1 + np.sin(3 * (t + 10)), np.interp(t, [1, 2], [0, 2])]
        return baseline + 20 * kernel(t + 3)[:, 0] + 4 * kernel(t + 0.1)[:, 1]

    assert_means(counts(process, sampler), volterra(forcing, lambda lag: 1.5 * kernel(lag), 3))


@samplers()
@pytest.mark.parametrize("nodes", [2, 4])
def test_a_decay_for_each_pair(sampler, nodes):
    rng = np.random.default_rng(1)
    adjacency, decay = rng.random((nodes, nodes)) / nodes, 10 ** rng.uniform(-1, 1, (nodes, nodes))
    process = ps.hawkes(baseline=0.5, adjacency=adjacency, decay=decay, until=4)
    assert_means(counts(process, sampler), volterra(lambda t: np.full(nodes, 0.5), exponentials(adjacency, decay), 4))


@samplers()
@pytest.mark.parametrize(
    ("kernel", "mass"),
    [("exp(-lag) - exp(-2 * lag)", 0.5), ("exp(-lag) / sqrt(lag)", np.pi**0.5), ("1e3 * (7 < lag < 7.002)", 2)],
)
def test_one_parent_has_a_poisson_number_of_children(sampler, kernel, mass):
    process = ps.hawkes(baseline=0, adjacency=[[0, 0], [1, 0]], kernel=kernel, history=[[-1e-12], []], until=30)
    assert_poisson(counts(process, sampler)[:, 1], mass)


@samplers("cluster")
def test_the_size_of_a_family_follows_the_borel_law(sampler):
    stack = [np.array([[0.3]]), sparse.csr_array([[0.2]])]
    process = ps.hawkes(baseline=[0.0], adjacency=stack, decay=[4, 2], history=[0.0], until=40)
    descendants = counts(process, sampler)[:, 0]
    for size, share in enumerate([np.exp(-0.5), 0.5 * np.exp(-1), 0.375 * np.exp(-1.5)]):
        assert_share(descendants == size, share)


@samplers()
def test_inhibition_is_clipped_at_zero(sampler):
    # After each event the rate is 0 for one unit of time, and then 2: two events need two waits within 2 - 1.
    process = ps.hawkes(baseline=2, adjacency=-3, kernel="lag <= 1", until=2)
    found = counts(process, sampler)[:, 0]
    assert found.max() == 2
    assert_share(found == 2, 1 - 3 * np.exp(-2))


@samplers("coevolve")
def test_a_nonlinear_link(sampler):
    # Node 1 only hears the history, so its count is Poisson, with the integral of the linked rate for its mean.
    process = ps.hawkes(baseline=[-50, 1], adjacency=[[0, 0], [-2, 0]], decay=1, link="exp", history=[[0], []], until=3)
    times = np.linspace(0, 3, 3001)
    assert_poisson(counts(process, sampler)[:, 1], np.trapezoid(np.exp(1 - 2 * np.exp(-times)), times))


@samplers("cluster")
def test_children_outlive_an_intervention(sampler):
    model = ps.load("self_exciting").with_parameters({"lambda": 2, "alpha": 1}).with_initial({"excitation": 3})
    events = {**model.to_dict()["events"], "quiet": {"at": [0, 0.5, 1], "effect": "lambda = 2 if t < 1 else 0"}}
    result = run(model.replace(events=events), sampler, until=30, runs=many(sampler))
    assert_mean(result.to_array()[:, -1, 0], (2 + 3 / 2) / (1 - 0.5))


def test_auto_picks_the_branching_construction_only_where_it_is_exact():
    assert choose(ps.load("hawkes_graph")).name == "cluster"
    for words, reason in [
        ({"adjacency": -0.5}, "can lower the rate"),
        ({"link": "softplus"}, "not linear"),
        ({"marks": {"m": "normal(1, 0.1)"}, "scale": "m"}, "may be negative"),
        ({"baseline": "1 + N[i]"}, "depends on N"),
        ({"decay": None, "kernel": "sin(lag) * exp(-lag)"}, "can lower the rate"),
    ]:
        process = ps.hawkes(**{"baseline": 1, "adjacency": 0.5, "decay": 1, "until": 1, **words})
        assert choose(process).name != "cluster"
        with pytest.raises(ps.Unsupported, match=reason):
            ps.simulate(process, sampler="cluster")


def test_cluster_keeps_any_number_of_children_waiting_and_stops_at_the_cap():
    with pytest.warns(ps.PointsimWarning, match="branching ratio"):
        result = ps.simulate(
            ps.load("hawkes_graph"),
            sampler="cluster",
            parameters={"alpha": 1e3},
            max_events=5000,
            seed=1,
            log_events=True,
        )
    assert result.runs.loc[0, ["events", "stop_reason"]].tolist() == [5000, "max_events"]
    assert result.events["time"].is_monotonic_increasing


@pytest.mark.parametrize("sampler", ["cluster", "coevolve"])
def test_a_large_sparse_graph_needs_no_new_code(sampler):
    ps.simulate(ps.load("hawkes_graph"), sampler=sampler, seed=1)
    before, parameters = len(compiled_keys), {"V": 20_000, "probability": 10 / 20_000}
    result = ps.simulate(ps.load("hawkes_graph"), sampler=sampler, parameters=parameters, until=2, save_at=[2], seed=1)
    assert len(compiled_keys) == before
    assert result.runs["events"][0] == pytest.approx(20_000 * (1.25 - 0.125 / 4), rel=0.04)  # 4.5 sd, in mean field


@pytest.mark.parametrize("sampler", FIGURE_1)
@pytest.mark.parametrize(("runs", "bias"), [(4, 0.15), pytest.param(250, 0.02, marks=pytest.mark.study)])
def test_the_coevolve_papers_ten_nodes_validate_one_by_one(sampler, runs, bias):
    report = ps.validate(figure_1(), sampler=sampler, runs=runs, until=200, bias=bias, seed=1)
    assert report.passed, str(report)
    assert len(report.member_gaps) == 10
    for gaps in report.member_gaps.values():
        assert uniformity(-np.expm1(-gaps))[1] > 1e-5


@pytest.mark.parametrize("name", ["coevolve_qq", pytest.param("coevolve_hawkes", marks=pytest.mark.study)])
def test_the_reproductions_run(name, tmp_path):
    first = next(iter(find(name)(tmp_path, quick=True).values()))
    assert first.notna().all().all()
    assert "verdict" not in first or (first["verdict"] == "passed").all()
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000


def test_the_immigrants_of_a_cluster_keep_no_memory():
    """Feeding one would cost each event a visit to every neighbour."""
    process = ps.load("hawkes_graph")
    assert ps.sdk.facts(process).has_memories
    assert not ps.sdk.facts(families(process).immigrants.process).has_memories


def test_every_node_of_a_large_graph_has_its_immigrants():
    process = ps.load("hawkes_graph").with_parameters({"V": 5000, "probability": 1e-3, "alpha": 1e-9}).replace(until=4)
    counts = run(process, "cluster", runs=2, save_at=[4]).to_array().ravel()
    assert_poisson(counts, 2.0)
