import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import pointsim as ps

TWO_TYPE_MEANS = np.array([20, 0]) @ expm(2 * np.array([[0.5, 0.5], [0.2, -1.0]]))
MORAN = "moran:n_min=10,n_max=30"


@pytest.mark.parametrize("stopping", [{}, {"max_events": 120}], ids=["whole runs", "early stops"])
def test_a_summary_is_that_of_the_runs_that_simulate_makes(stopping):
    arguments = {"runs": 700, "first_run": 5, "seed": 1, "save_at": [0, 1, 1.5, 2], **stopping}
    edges = [20, 30, 45.5, 60]
    summary = ps.summarize(ps.load("two_type"), histograms={"A": edges}, **arguments)
    by_time = ps.simulate(ps.load("two_type"), **arguments).states.groupby("time")
    assert (summary.count.loc[2, "A"] < 700) == bool(stopping)
    for ours, theirs in (("count", "count"), ("mean", "mean"), ("variance", "var"), ("se", "sem")):
        pd.testing.assert_frame_equal(getattr(summary, ours), by_time.agg(theirs), rtol=1e-12)
        assert summary.table.loc[(1.5, "B"), ours] == getattr(summary, ours).loc[1.5, "B"]
    for time, states in by_time:
        expected = np.histogram(states["A"], [-np.inf, *edges, np.inf])[0]
        assert summary.histogram("A").loc[time].tolist() == expected.tolist()
    assert summary.histogram("A").loc[0, 20] == 700


def test_a_time_that_no_run_reaches_has_no_mean():
    summary = ps.summarize(ps.load("two_type"), runs=5, seed=1, max_events=1, save_at=[0, 2])
    assert summary.count["A"].tolist() == [5, 0]
    np.testing.assert_array_equal(summary.mean["A"], [20, np.nan])
    np.testing.assert_array_equal(summary.variance["A"], [0, np.nan])


def test_a_small_variance_is_not_lost_in_a_large_mean():
    summary = ps.summarize(ps.load("decay"), runs=4000, seed=1, until=1, parameters={"a": 1e-11}, initial={"X": 1e12})
    assert abs(summary.variance["X"].iloc[-1] - 10) < 4.5 * np.sqrt((10 + 2 * 10**2) / 4000)  # the loss is Poisson(10)


def test_threads_change_no_digit():
    one, three = (ps.summarize(ps.load("sir"), runs=3001, seed=1, workers=workers) for workers in (1, 3))
    pd.testing.assert_frame_equal(one.table, three.table, check_exact=True)


def test_memory_does_not_grow_with_the_runs():
    ps.summarize(ps.load("sir"), runs=1)
    runs, times = 60_000, np.linspace(0, 1000, 501)
    tracemalloc.start()
    try:
        summary = ps.summarize(ps.load("sir"), runs=runs, seed=1, workers=1, save_at=times)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < runs * len(times) * 3 * 8 / 10
    assert abs(1000 - summary.mean.loc[1000, "S"] - 53.9357) < 4.5 * 121.646 / runs**0.5


def test_weights_are_applied():
    summary = ps.summarize(ps.load("two_type"), sampler=MORAN, runs=3000, seed=1, save_at=[2])
    assert list(summary.mean) == ["A", "B"]
    assert (abs(summary.mean.loc[2] - TWO_TYPE_MEANS) < 4.5 * summary.se.loc[2]).all()
    assert (summary.se.loc[2] < 0.01 * TWO_TYPE_MEANS).all()
    assert "variance" not in summary.table
    with pytest.raises(ps.InputError, match="estimates means, not the variance"):
        _ = summary.variance


def test_what_weights_cannot_give_is_refused():
    process = ps.load("two_type")
    with pytest.raises(ps.InputError, match="not the histogram"):
        ps.summarize(process, sampler=MORAN, runs=10, histograms={"A": [1, 2]})
    with pytest.raises(ps.SimulationError, match="range of a float"):
        ps.summarize(process, sampler=MORAN, runs=2, seed=1, until=1000)
    with pytest.warns(ps.PointsimWarning, match="runs carry the weight"):
        ps.summarize(process, sampler=MORAN, runs=40, seed=1, until=200)


def test_weights_are_not_applied_to_a_ratio():
    process = ps.load("two_type").replace(outputs={"share": "A / (A + B)"})
    assert list(ps.summarize(process, sampler=MORAN, runs=4, seed=1).mean) == ["A", "B"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"histograms": {"a": [1, 2]}}, "Did you mean 'A'"),
        ({"histograms": {"A": [2, 1]}}, "increase"),
        ({"histograms": {"A": 10}}, "bin edges of A must be a list"),
        ({"log_events": True}, "keeps no run"),
        ({"untill": 1}, "Did you mean 'until'"),
        ({"runs": 0}, "runs must be"),
        ({"workers": 0}, "workers must be"),
        ({"timeout": -1}, "timeout must be"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ps.InputError, match=message):
        ps.summarize(ps.load("two_type"), **{"runs": 2, **arguments})


def test_a_summary_prints_and_keeps_names_as_text():
    summary = ps.summarize(ps.load("two_type").replace(name="<b>"), runs=2, seed=1)
    assert "2 runs of <b>" in repr(summary)
    assert "&lt;b&gt;" in summary._repr_html_()


def test_a_catalogue_name_serves_as_a_process():
    summary = ps.summarize("decay", runs=3, seed=1, until=1)
    assert (type(summary), summary.process.name, summary.run_count) == (ps.Summary, "decay", 3)
