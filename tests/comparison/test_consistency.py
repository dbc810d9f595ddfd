import json
import math

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import pointsim as ps
from pointsim._comparison.outcomes import difference
from support import ERRORS


@pytest.fixture(scope="module")
def leaping():
    return ps.consistency("two_type", micro="direct", macro="tau_leap:step=0.25", runs=4000, seed=1)


def test_two_exact_samplers_are_consistent():
    report = ps.consistency("two_type", micro="ibm", macro="direct", runs=2000, seed=1)
    assert report.passed and list(report.table.index) == ["A", "B"]
    assert len(report.halving) == 2 and "Halving" not in str(report)


def test_a_sampler_is_compared_with_itself_on_runs_of_its_own():
    report = ps.consistency("two_type", micro="direct", macro="direct", runs=500, seed=1)
    assert report.passed and (report.table["distance"] > 0).all()


def test_a_long_step_is_found_out(leaping):
    assert not leaping.passed and not leaping.table.loc["A", "passed"]
    assert "Not consistent" in str(leaping)


def test_halving_the_step_gives_the_errors_of_eulers_method(leaping):
    drift, start = np.array([[0.5, 0.2], [0.5, -1.0]]), np.array([20, 0])
    rows = leaping.halving.xs("A", level="outcome")
    assert list(rows.index) == [f"tau_leap:step={0.25 / 2**k}" for k in range(4)]
    for k, row in enumerate(rows.itertuples()):
        euler = np.linalg.matrix_power(np.eye(2) + drift * 0.25 / 2**k, 8 * 2**k)
        assert abs(row.difference - ((euler - expm(2 * drift)) @ start)[0]) < ERRORS * row.se


def test_a_weighted_sampler_is_judged_by_its_weighted_means():
    report = ps.consistency("two_type", micro="direct", macro="moran:n_min=10,n_max=30", runs=2000, seed=1)
    assert report.passed and report.table["distance"].isna().all()
    assert abs(report.table.loc["A", "macro_mean"] - 59.4490) < ERRORS * report.table.loc["A", "se"]
    with pytest.raises(ps.InputError, match="weighted"):
        report.plot()


def test_outcomes_may_be_functions_and_facts_of_the_run():
    outcomes = {"peak": lambda result: result.states["I"].groupby("run").max(), "length": "last_event", "size": "R"}
    report = ps.consistency("sir", micro="direct", macro="ogata", outcomes=outcomes, until=200, runs=300, seed=1)
    first = ps.simulate(ps.load("sir"), sampler="direct", until=200, runs=300, seed=1)
    assert report.passed
    assert list(report.samples.loc["micro", "peak"]) == list(first.states["I"].groupby("run").max())
    assert list(report.samples.loc["micro", "length"]) == list(first.runs["last_event"].fillna(0))


def test_runs_that_stop_early_are_compared_by_when_they_stop():
    report = ps.consistency(ps.load("two_type").replace(max_events=3), micro="direct", macro="ogata", runs=300, seed=1)
    assert report.passed and report.table.loc["end_time", "distance"] > 0
    assert report.plot().get_title() == "end_time"


def test_the_distance_is_kolmogorov_and_smirnovs():
    first, second = np.random.default_rng(1).poisson([[5], [6]], (2, 300)).astype(float)
    assert difference(first, second, means_only=False)["distance"] == pytest.approx(stats.ks_2samp(first, second)[0])


def test_a_difference_in_spread_alone_or_in_missing_values_alone_is_seen():
    first, second = np.random.default_rng(1).normal(size=(2, 2000))
    assert difference(first, 2 * second, means_only=False)["p_value"] < 1e-6
    assert difference(first, np.where(np.arange(2000) % 4, second, math.nan), means_only=False)["p_value"] < 1e-6


def test_values_that_differ_by_solver_tolerance_are_the_same():
    fixed = np.full(100, -math.pi)
    assert difference(fixed, fixed * (1 + 1e-7), means_only=False)["p_value"] == 1
    assert difference(fixed, fixed * (1 + 1e-3), means_only=False)["p_value"] < 1e-6
    assert difference(np.full(100, 1e9), np.full(100, 1e9 + 1), means_only=False)["p_value"] < 1e-6


def test_false_alarms_are_no_more_common_than_stated():
    samples = np.random.default_rng(1).exponential(size=(1500, 2, 100))
    alarms = np.mean([difference(*pair, means_only=False)["p_value"] < 0.05 for pair in samples])
    assert 0 < alarms <= 0.05


def test_the_pictures_and_the_files(leaping, ax, tmp_path):
    assert leaping.plot("B", ax=ax).get_ylabel().endswith("tau_leap:step=0.25")
    ax.clear()
    for histogram in leaping.plot_distributions("A", ax=ax).patches:
        assert histogram.get_data().values.sum() == pytest.approx(1)
    ax.clear()
    errors = leaping.halving.xs("A", level="outcome")["difference"].abs()
    assert list(leaping.plot_halving("A", ax=ax).lines[0].get_ydata()) == list(errors)
    leaping.save(tmp_path / "a.html")
    leaping.save(tmp_path / "a.json")
    assert (tmp_path / "a.html").read_text(encoding="utf-8").count("<img") == 2
    assert len(json.loads((tmp_path / "a.json").read_text())["halving"]) == 8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outcomes": ["last_evnt"]}, "Did you mean 'last_event'"),
        ({"outcomes": []}, "at least one"),
        ({"outcomes": [len]}, "dictionary"),
        ({"outcomes": {"x": lambda result: [1, 2]}}, "one number for each"),
        ({"outcomes": "events", "macro": "moran"}, "particles"),
        ({"outcomes": {"x": len}, "macro": "moran"}, "particles"),
        ({"runs": 5}, "runs"),
        ({"halvings": -1}, "halvings"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ps.InputError, match=message):
        ps.consistency("two_type", **{"micro": "direct", "macro": "direct", "runs": 20, **arguments})
