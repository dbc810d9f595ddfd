"""The estimators of `pointsim.branching` against exact eigen-elements, and their standard errors against spread."""

import math

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pointsim as ps
from pointsim import branching
from pointsim_studies.reproductions import moran_tables
from support import ERRORS

CHAIN_RATE = 1.45262
RATES = {
    "branching_chain": CHAIN_RATE,
    "branching_brownian": 1 - math.pi**2 / 32,
    "growth_fragmentation": 1.0,
    "neutron_rod": 0.2,
}

pytestmark = pytest.mark.filterwarnings("error::pointsim.PointsimWarning")


def assert_within_errors(table, exact):
    assert (np.abs(table["estimate"] - exact) <= ERRORS * table["se"] + 1e-12).all(), table.assign(exact=exact)


@pytest.mark.parametrize("name", RATES)
@pytest.mark.study
def test_growth_rates(name):
    found = branching.growth_rate(name, parameters={"N": 100}, until=40, burn_in=6, runs=60, seed=1)
    assert abs(found.value - RATES[name]) < ERRORS * found.se < 0.04


@pytest.mark.parametrize(
    "name", [name if "chain" in name else pytest.param(name, marks=pytest.mark.study) for name in RATES]
)
def test_the_error_falls_as_the_root_of_the_size(name):
    """Over 100 runs each standard error is known to 7%, so a ratio of two is known to 10%."""
    few, many = (branching.growth_rate(name, parameters={"N": n}, until=12, seed=1) for n in (100, 1600))
    assert abs(math.log(few.se / many.se / 4)) < ERRORS * 0.1
    assert abs(many.value - RATES[name]) < ERRORS * many.se


def test_the_lag_removes_the_bias_of_few_particles():
    result = ps.simulate(
        ps.load("branching_chain"),
        sampler="moran:n_min=10,n_max=10",
        until=500,
        save_at=np.linspace(0, 500, 2001),
        runs=400,
        seed=1,
        keep_population="none",
    )
    plain, weighted = (branching.eigenmeasure(result, f="total_x", burn_in=10, lag=lag) for lag in (0, None))
    assert CHAIN_RATE - plain.value > 0.06
    assert abs(weighted.value - CHAIN_RATE) < ERRORS * weighted.se < 0.02
    assert (weighted.resamplings, weighted.selections) == (0, pytest.approx(14.0, rel=0.05))


@pytest.mark.study
@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {"parameters": {"N": 100}, "until": 20, "runs": 50}) for name in RATES),
        ("branching_chain", {"until": 400, "runs": 30}),
        ("branching_chain", {"until": 10, "sampler": "fleming_viot", "parameters": {"N": 100}, "runs": 50}),
        ("branching_chain", {"until": 5, "sampler": "moran", "parameters": {"N": 1}, "burn_in": 4}),
    ],
)
def test_error_bars_are_calibrated(name, options):
    found = [branching.growth_rate(name, seed=seed, **options) for seed in range(100)]
    scores = np.array([(each.value - RATES[name]) / each.se for each in found])
    assert abs(scores.mean()) < ERRORS / math.sqrt(100)
    assert abs(scores.std() - 1) < ERRORS / math.sqrt(200)


def test_a_horizon_of_ten_thousand():
    options = {"parameters": {"N": 20}, "until": 10_000, "seed": 1}
    found = branching.growth_rate("branching_chain", runs=10, **options)
    assert abs(found.value - CHAIN_RATE) < ERRORS * found.se < 0.02
    with pytest.warns(ps.PointsimWarning, match="carry the weight"):
        table = branching.semigroup("branching_chain", runs=10, **options)
    assert np.isfinite(table["log_estimate"]).all() and table["estimate"].iloc[-1] == math.inf


def test_the_semigroup():
    table = branching.semigroup("branching_chain", save_at=[0, 1], until=1, runs=20_000, seed=1)
    assert_within_errors(table, [1, 3.28219])
    assert table["log_estimate"].to_numpy() == pytest.approx(np.log(table["estimate"]))


def test_counts_are_particles_too():
    table = branching.semigroup("two_type", f="B", save_at=[2], runs=5000, seed=1)
    assert_within_errors(table, 18.2447 / 20)
    result = ps.simulate(ps.load("two_type"), sampler="moran:n_min=20,n_max=20", until=30, runs=100, seed=1)
    found = branching.growth_rate(result)
    assert abs(found.value - np.linalg.eigvals([[0.5, 0.5], [0.2, -1]]).max()) < ERRORS * found.se


def test_the_eigenmeasure_of_an_expression():
    found = branching.eigenmeasure("branching_chain", f="self.x == 1", parameters={"N": 400}, until=20, seed=1)
    assert abs(found.value - 0.66756) < ERRORS * found.se < 0.01
    assert str(found) == f"{found.value:.4f} +- {found.se:.4f}"


def test_the_profile_of_a_whole_trait():
    table = branching.profile("branching_chain", parameters={"N": 100}, until=20, seed=1)
    assert table["estimate"].sum() == pytest.approx(1)
    assert_within_errors(table.loc[1:4], moran_tables.eigenmeasure(10)[:4])


def test_the_profile_of_brownian_motion_is_a_cosine():
    edges = np.linspace(-2, 2, 9)
    table = branching.profile("branching_brownian", bins=edges, parameters={"N": 50}, until=12, seed=1)
    assert_within_errors(table, np.diff(np.sin(np.pi * edges / 4)) / 2 / np.diff(edges))
    ax = branching.plot_profile(table, ax=Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "density")
    assert ax.lines[0].get_ydata().tolist() == table["estimate"].tolist()


@pytest.mark.parametrize(
    ("name", "points", "exact"),
    [
        ("branching_chain", [1, 2], [1, 1.9052]),
        pytest.param("growth_fragmentation", [1, 0, 3], [1, 0.5, 2], marks=pytest.mark.study),
        pytest.param("branching_brownian", [0, 1, 2], [1, 0.5**0.5, 0], marks=pytest.mark.study),
    ],
)
def test_the_eigenfunction(name, points, exact):
    table = branching.eigenfunction(name, at={"x": points}, parameters={"N": 400}, until=5, runs=400, seed=1)
    assert table.index.tolist() == points
    assert_within_errors(table, exact)
    assert table["se"].max() < 0.05


@pytest.mark.parametrize(
    ("name", "options", "exact"),
    [
        ("branching_chain", {"parameters": {"N": 1}, "until": 1}, 3.28219),
        (
            "branching_chain",
            {"initial": {"population": {"birth": [-1, 0], "death": [0, None], "x": [5, 1]}}, "until": 1},
            3.28219,
        ),
        ("two_type", {"initial": {"A": 1}, "f": "B"}, 18.2447 / 20),
    ],
)
def test_a_lone_ancestor_is_copied(name, options, exact):
    assert_within_errors(branching.semigroup(name, seed=1, **options).tail(1), exact)


def test_the_growth_rate_of_a_lone_ancestor():
    found = branching.growth_rate("branching_chain", parameters={"N": 1}, until=40, burn_in=6, runs=60, seed=1)
    assert abs(found.value - CHAIN_RATE) < ERRORS * found.se < 0.04
    with pytest.raises(ps.InputError, match="Start with more"):
        branching.growth_rate("branching_chain", initial={"population": {"count": 1, "x": "1 + i"}})


@pytest.mark.filterwarnings("ignore::pointsim.PointsimWarning")
@pytest.mark.parametrize(
    ("estimator", "options"),
    [(branching.semigroup, {}), (branching.profile, {}), (branching.eigenfunction, {"at": {"x": [1, 2]}})],
)
def test_a_table_can_be_had_again_from_its_seed(estimator, options):
    table = estimator("branching_chain", runs=5, **options)
    assert table.attrs["resamplings"] == 0 < table.attrs["selections"]
    assert table.equals(estimator("branching_chain", runs=5, seed=table.attrs["seed"], **options))


def test_a_start_that_is_not_forgotten_warns():
    with pytest.warns(ps.PointsimWarning, match="still drifts"):
        branching.growth_rate("branching_chain", parameters={"N": 1000}, until=0.6, runs=500, seed=1)


def test_save_times_that_are_too_far_apart_warn():
    with pytest.warns(ps.PointsimWarning) as caught:
        branching.growth_rate("branching_chain", until=1000, save_at=np.linspace(0, 1000, 11), runs=3, seed=1)
    assert any("Save more often" in str(each.message) for each in caught)


def test_paths_start_from_their_parents_and_end_by_cause():
    result = ps.simulate(ps.load("branching_brownian"), sampler="moran:n_min=10,n_max=12", seed=1, snapshots=True)
    ax = branching.plot_paths(result, ax=Figure().subplots())
    paths = ax.collections[0].get_segments()
    assert len(paths) == len(result.population)
    for path in paths[10:]:
        assert sum((other == path[0]).all(axis=1).any() for other in paths) > 1
    ends = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert set(np.abs(ends["boundary"])) == {2}
    assert len(ends["selection"]) == result.runs["selections"][0]


def test_paths_of_a_model_of_counts_are_labelled_by_category():
    result = ps.simulate(ps.load("two_type"), sampler="moran:n_max=20", seed=1, snapshots=True)
    ax = branching.plot_paths(result, ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["A", "B"]
    assert len(ax.collections[0].get_segments()) == result.snapshots["id"].nunique()


@pytest.mark.parametrize("sampler", ["moran:n_min=100,n_max=100", "fleming_viot"])
def test_the_ages_of_a_yule_process_are_exponential(sampler):
    options = {"parameters": {"N": 100, "M": 1}, "until": 10, "runs": 30, "seed": 1}
    table = branching.profile("branching_chain", trait="age", bins=[0, 1, 2], sampler=sampler, **options)
    assert_within_errors(table, -np.diff(np.exp(-np.arange(3))))


@pytest.mark.parametrize(
    ("estimator", "options", "reason"),
    [
        (branching.growth_rate, {"burn_in": 2}, "burn_in must lie between 0 and 1.99"),
        (branching.growth_rate, {"lag": 1.5}, "lag must lie between 0 and the burn-in, 1,"),
        (branching.growth_rate, {"lag": -math.inf}, "lag must lie"),
        (branching.growth_rate, {"save_at": [0, 0.5, 2]}, "evenly spaced"),
        (branching.growth_rate, {"parameters": {"N": 0}}, "starts with no particles"),
        (branching.semigroup, {"max_events": 5}, "ended early"),
        (branching.semigroup, {"f": "x"}, "Did you mean 'self.x'"),
        (branching.semigroup, {"f": "self.x / alive"}, "may read only the particle"),
        (branching.semigroup, {"f": "sum(1 for other in population)"}, "may read only the particle"),
        (branching.profile, {"trait": "y"}, "trait cannot be 'y'"),
        (branching.profile, {"bins": [2, 1]}, "increasing edges"),
        (branching.eigenfunction, {"at": 3}, "at must be a table"),
        (branching.eigenfunction, {"at": {"x": [11]}}, "upper limit"),
    ],
)
def test_bad_input(estimator, options, reason):
    with pytest.raises(ps.InputError, match=reason):
        estimator("branching_chain", runs=3, **options)


def assert_as_published(table):
    """Within Monte Carlo error and the tables' rounding."""
    for figure in ("bias", "sd"):
        gap = (table[figure] - table[f"published {figure}"]).abs()
        assert (gap <= 0.005 + ERRORS * table[f"{figure} se"]).all(), table
    assert table["interactions"].to_numpy() == pytest.approx(table["published interactions"], rel=0.05)


def test_the_cheap_rows_of_the_published_tables():
    rows = [(10, 10, "moran"), (10, math.inf, "moran"), (10, 10, "fleming_viot"), (100, 100, "moran")]
    assert_as_published(pd.DataFrame([moran_tables.measured(*row, runs=500, seed=1) for row in rows]))


@pytest.mark.study
def test_the_published_tables(tmp_path):
    table = pd.concat(moran_tables.run(tmp_path).values())
    assert table.loc[table["runs"] == 0, ["M", "sampler"]].to_numpy().tolist() == [["inf", "fleming_viot"]] * 2
    assert_as_published(table[table["runs"] > 0])
