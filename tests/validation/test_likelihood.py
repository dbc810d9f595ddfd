"""The log-likelihood of observed events, against sums over pairs, scipy's densities and the replay."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import pointsim as ps

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
A = np.array([[0.2, 0.3, 0.0], [0.0, 0.1, 0.4], [0.3, 0.0, 0.2]])


def events(n, until, nodes=3, seed=1):
    """Rounded, so that many are tied."""
    rng = np.random.default_rng(seed)
    time = np.sort(rng.uniform(0, until, n)).round(1)
    return pd.DataFrame({"time": time, "index": rng.integers(nodes, size=n), "size": rng.exponential(1, n)})


def by_replay(report):
    table, end = report.residuals, report.process.until
    return np.log(table["intensity"]).sum() - report.compensator(end).to_numpy().sum()


@pytest.mark.parametrize(
    ("words", "kernel", "integral", "n"),
    [
        ({"decay": 2.0}, lambda x: 2 * np.exp(-2 * x), lambda x: -np.expm1(-2 * x), 300),
        ({"decay": 900.0}, lambda x: 900 * np.exp(-900 * x), lambda x: -np.expm1(-900 * x), 300),
        *(
            (
                {"kernel": {"kind": "power_law", "exponent": p, "cutoff": 0.01}},
                lambda x, p=p: (p - 1) / 0.01 * (1 + x / 0.01) ** -p,
                lambda x, p=p: 1 - (1 + x / 0.01) ** (1 - p),
                n,
            )
            for p, n in [(1.1, 900), (7.0, 900), (1.1, 100)]
        ),
        (
            {"kernel": "0.3 / (2 + 4 * lag)^2"},
            lambda x: 0.3 / (2 + 4 * x) ** 2,
            lambda x: 0.0375 - 0.075 / (2 + 4 * x),
            900,
        ),
        ({"kernel": "lag * exp(-lag)"}, lambda x: x * np.exp(-x), lambda x: 1 - (1 + x) * np.exp(-x), 300),
        ({"kernel": "(lag < 0.75) * 0.5"}, lambda x: (x < 0.75) * 0.5, lambda x: np.minimum(x, 0.75) / 2, 300),
        (
            {"kernel": "exp(-sqrt(lag)) / sqrt(lag) / 4"},
            lambda x: np.exp(-(x**0.5)) / x**0.5 / 4,
            lambda x: -np.expm1(-(x**0.5)) / 2,
            300,
        ),
    ],
)
def test_any_kernel_gives_the_sum_over_pairs(words, kernel, integral, n):
    table, past = events(n, 60), pd.DataFrame({"time": [-3.0, -0.05], "index": [2, 0], "size": [2.0, 0.5]})
    marked = {"marks": {"size": "exponential(1)"}, "scale": "size", "history": past}
    process = ps.hawkes(baseline=[0.5, 1.0, 2.0], adjacency=A, **words, **marked, until=61)
    time, node, size = pd.concat([past, table]).to_numpy().T
    node, lags = node.astype(int), time[2:, None] - time
    heights = np.where(lags > 0, kernel(np.where(lags > 0, lags, 1)), 0) * A[node[2:, None], node] * size
    compensator = 3.5 * 61 + (A.sum(0)[node] * size * (integral(61 - time) - integral(np.maximum(-time, 0)))).sum()
    wanted = np.log(np.array([0.5, 1, 2])[node[2:]] + heights.sum(1)).sum() - compensator - size[2:].sum()
    assert ps.log_likelihood(process, table) == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize(
    "process",
    [
        lambda: ps.hawkes(baseline="1 + i + sin(t)", adjacency=A, decay=3.0),
        lambda: ps.hawkes(baseline={"kind": "step", "breaks": [0, 10], "values": [1, 3]}, adjacency=A, decay=3.0),
        lambda: ps.hawkes(baseline=1, adjacency=A + 0.01, decay=1.0 + np.arange(9).reshape(3, 3)),
        lambda: ps.hawkes(baseline=1, adjacency=[A / 2, A.T / 2], decay=[1.0, 5.0]),
        lambda: ps.hawkes(baseline=9, adjacency=A - 0.1, decay=1.0),
        lambda: ps.Process(
            variables={"x": {"initial": 4, "flow": "-2 * x"}},
            events={
                "e": {"for": "i in range(3)", "rate": "1 + i * x", "effect": "x += 0.1"},
                "kick": {"at": 5, "effect": "x += 3"},
            },
        ),
    ],
)
def test_the_quick_sum_and_the_replay_agree(process):
    report = ps.validate_events(process(), events(200, 20), until=21)
    assert report.log_likelihood == pytest.approx(by_replay(report), rel=1e-7)


def test_tied_events_do_not_see_each_other():
    process = ps.hawkes(baseline=1.0, adjacency=0.5, decay=100.0, until=2)
    report = ps.validate_events(process, [1.0, 1.0])
    assert report.log_likelihood == pytest.approx(-3)
    assert report.residuals["intensity"].tolist() == pytest.approx([1, 1])
    births = ps.Process(until=2, counts={"X": 1}, events={"birth": {"reaction": "X -> 2 X", "constant": 1}})
    assert ps.log_likelihood(births, [1.0, 1.0]) == pytest.approx(-1 - 3)


@pytest.mark.parametrize("words", [{}, {"link": "softplus"}, {"link": "softplus", "baseline": "1 + (t % 8 < 4)"}])
def test_unix_times_lose_nothing(words):
    times, origin = np.unique(np.round(np.random.default_rng(1).uniform(0, 40, 200) * 1024) / 1024), 1.7e9
    process = ps.hawkes(**{"baseline": 1.0, "adjacency": 0.5, "decay": 100.0} | words)
    near, far = (ps.validate_events(process, start + times, start=start, until=start + 40) for start in (0, origin))
    assert far.log_likelihood == pytest.approx(near.log_likelihood, abs=1e-5)
    assert far.residuals["time"].tolist() == (origin + times).tolist()
    assert far.residuals["compensator"].tolist() == pytest.approx(near.residuals["compensator"].tolist())
    assert far.intensity(origin + times[:9] + 2**-9).to_numpy() == pytest.approx(
        near.intensity(times[:9] + 2**-9).to_numpy()
    )


@pytest.mark.parametrize(
    "process",
    [
        lambda: ps.hawkes(baseline=1.0, adjacency=0.5, decay=2.0),
        lambda: ps.hawkes(baseline="1 + t", adjacency=0.5, decay=2.0, history=[-1.0]),
        lambda: ps.hawkes(baseline=1.0, adjacency=0.5, decay=2.0, link="softplus"),
        lambda: ps.hawkes(baseline="1 + t", adjacency=0.5, decay=2.0, link="softplus"),
        lambda: ps.Process(variables={"x": {"flow": 1}}, events={"e": {"rate": "t + x", "effect": "x *= 0.5"}}),
        lambda: ps.Process(variables={"x": {"flow": "cos(x)"}}, events={"e": {"rate": "t + x", "effect": "x = 0"}}),
    ],
)
def test_each_run_has_its_own_window(process):
    process, runs = process(), {"b": ([1.0, 2.0], 0.5, 3.0), "a": ([2.5, 3.0, 5.0], 2.0, 6.0), "c": ([], 1.0, 1.5)}
    wanted = sum(ps.log_likelihood(process, times, start=a, until=b) for times, a, b in runs.values())
    table = {"run": ["b", "b", "a", "a", "a"], "time": [1.0, 2.0, 2.5, 3.0, 5.0]}
    starts, ends = ({name: each[k] for name, each in runs.items()} for k in (1, 2))
    report = ps.validate_events(process, table, start=starts, until=pd.Series(ends))
    assert report.log_likelihood == pytest.approx(wanted, rel=1e-6)
    assert report.compensator(2.0, run="a").iloc[0, 0] == 0
    lists = {"start": list(starts.values()), "until": list(ends.values())}
    assert ps.log_likelihood(process, [each[0] for each in runs.values()], **lists) == pytest.approx(wanted, rel=1e-6)
    with pytest.raises(ps.InputError, match="which window belongs to which run"):
        ps.log_likelihood(process, table, **lists)
    with pytest.raises(ps.InputError, match="5 is after the end, 3"):
        ps.log_likelihood(process, table, until={"a": 3, "b": 6})


X = np.array([0.3, 1.0, 2.0])


@pytest.mark.parametrize(
    ("law", "values", "densities"),
    [
        ("3 + exponential(0.5)", 3 + X, stats.expon.pdf(X, scale=0.5)),
        ("0.1 + 0.2 + exponential()", X, stats.expon.pdf(X - 0.3)),
        ("(1 - gamma(2)) / 4", (1 - X) / 4, 4 * stats.gamma.pdf(X, 2)),
        ("exp(normal(0, 2))", X, stats.lognorm.pdf(X, 2)),
        ("10^normal()", X, stats.lognorm.pdf(X, math.log(10))),
        ("-log10(uniform())", X, stats.expon.pdf(X, scale=1 / math.log(10))),
        ("sqrt(exponential(2))", X, stats.rayleigh.pdf(X)),
        ("normal()^2", X, stats.chi2.pdf(X, 1)),
        ("abs(normal())", X, stats.halfnorm.pdf(X)),
        ("1 / gamma(3)", X, stats.invgamma.pdf(X, 3)),
        ("0.1 * (1 + poisson(2))", [0.1, 0.3, 0.7], stats.poisson.pmf([0, 2, 6], 2)),
        ("ceil(exponential(2))", [1, 2, 5], stats.geom.pmf([1, 2, 5], -math.expm1(-0.5))),
        ("min(exponential(), 2)", X, np.exp(-X)),
        ("0 if uniform() < 0.25 else exponential()", X - 0.3, [0.25, *(0.75 * np.exp(0.3 - X[1:]))]),
        ("normal() if bernoulli(0.3) else normal(2)", X, 0.3 * stats.norm.pdf(X) + 0.7 * stats.norm.pdf(X, 2)),
        ("t + exponential(N + 1)", X + np.arange(1, 4), stats.expon.pdf(X, scale=[1, 2, 3])),
        ("3 + exponential()", X, [0]),
    ],
)
def test_every_mark_with_a_density_counts(law, values, densities):
    process = ps.Process(until=4, counts={"N": 0}, events={"e": {"rate": 1, "marks": {"m": law}, "effect": "N += 1"}})
    found = ps.log_likelihood(process, {"time": [1, 2, 3], "m": values})
    assert math.exp(found + 4) == pytest.approx(np.prod(densities), rel=1e-9, abs=0)


def test_marks_that_do_not_count_are_named():
    marks = {"a": "normal() * normal()", "b": "exponential(1 + abs(a))", "c": "uniform()", "d": "2 * b"}
    process, table = ps.Process(until=1, events={"e": {"rate": 1, "marks": marks}}), {"time": [0.5], "a": [1], "b": [4]}
    report = ps.validate_events(process, table)
    assert report.log_likelihood == pytest.approx(-1 - math.log(2) - 2)
    assert [note.split()[6] for note in report.notes if "leaves out" in note] == ["a", "c"]
    with pytest.warns(ps.PointsimWarning, match="leaves out the mark"):
        ps.log_likelihood(process, table)


def test_a_rounded_mark_has_the_mean_density_of_its_cell():
    process = ps.Process(until=1, events={"e": {"rate": 1, "marks": {"m": "3 + exponential(0.5)"}}})
    for rounding, cell in (("nearest", (0, 0.05)), ("down", (0, 0.1))):
        found = ps.log_likelihood(process, {"time": [0.5], "m": [3.0]}, resolution={"m": 0.1}, rounding=rounding)
        assert math.exp(found + 1) == pytest.approx(integrate.quad(stats.expon(scale=0.5).pdf, *cell)[0] / 0.1)


def test_the_function_of_the_parameters():
    times, process = [0.5, 0.7, 2.0], ps.hawkes(baseline=1.0, adjacency=0.5, decay=2.0, until=3)
    function = ps.log_likelihood_function(process, times)
    wanted = ps.log_likelihood(ps.hawkes(baseline=1.0, adjacency=0.2, decay=4.0, until=3), times)
    assert function(adjacency=0.2, decay=4) == function({"adjacency": 0.2}, decay=4) == wanted != function()
    assert function(baseline=-1) == function(baseline=0) == -math.inf


@pytest.mark.parametrize(("start", "within"), [(0, 1e-6), (-1.5, 1e-6), (1.7e9, 0.01)])
def test_a_hazard_is_infinite_for_as_long_as_the_clock_is_blurred(start, within):
    process = ps.Process(
        start=start,
        until=start + 2.5,
        parameters={"t0": start, "h": {"kind": "weibull", "shape": 0.5, "scale": 1}},
        variables={"last": 0, "v": {"flow": 1}},
        events={"fail": {"rate": "h(t - t0 - last)"}, "renew": {"at": start + 1.5, "effect": "last = t - t0"}},
    )
    table = pd.DataFrame({"time": [start + 1.75], "event": "fail"})
    assert ps.log_likelihood(process, table) == pytest.approx(-(1.5**0.5) - 1, abs=within)
