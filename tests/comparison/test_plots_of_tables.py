import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import PathCollection
from scipy import stats

import pointsim as ps
from pointsim import plotting

AWKWARD = ["_hidden", r"$\frac{$", "a $5 to $6", r"back\$lash", "bell\x07"]


def crossed(ax):
    return sum(len(each.get_offsets()) for each in ax.collections if isinstance(each, PathCollection))


def legend_as_drawn(ax):
    """The legend's texts as they reach a file."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    return svg.getvalue()


def test_qq_draws_the_order_statistics_against_their_medians(ax):
    assert plotting.qq([3.0, 0.5, 1.0], ax=ax) is ax
    x, y = ax.lines[0].get_data()
    assert list(y) == [0.5, 1.0, 3.0]
    assert x[0] == pytest.approx(np.log(2) / 3)  # the least of three is exponential at rate 3
    assert x[2] == pytest.approx(-np.log(1 - 0.5 ** (1 / 3)))


def test_qq_bands_hold_over_all_points_and_types_at_once(ax):
    rng, trials, misses = np.random.default_rng(1), 120, 0
    for _ in range(trials):
        before = crossed(ax)
        gaps = {"few": rng.exponential(size=15), "many": rng.exponential(size=3000)}
        misses += crossed(plotting.qq(gaps, coverage=0.6, ax=ax)) > before
        for artist in [*ax.lines, *ax.collections]:
            artist.remove()
    assert 0 < misses <= trials * 0.4


@pytest.mark.parametrize("detrend", [False, True])
def test_qq_crosses_a_small_bias_in_a_large_sample(ax, detrend):
    gaps = np.random.default_rng(1).exponential(size=200_000)
    assert crossed(plotting.qq(gaps, detrend=detrend, ax=ax)) == 0
    assert crossed(plotting.qq(gaps / 1.02, detrend=detrend, ax=ax)) > 5


def test_a_crossed_point_is_one_outside_the_band_that_is_drawn(ax):
    plotting.qq(np.random.default_rng(1).exponential(size=50) * 2, ax=ax)
    band = ax.collections[0].get_paths()[0].vertices
    outside = [y > band[band[:, 0] == x, 1].max() for x, y in ax.lines[0].get_xydata()]
    assert 0 < sum(outside) == crossed(ax) < 50


def test_the_axes_of_qq_fit_the_points_and_not_the_band(ax):
    gaps = np.random.default_rng(1).exponential(size=10_000)
    plotting.qq(gaps, coverage=0.999, ax=ax)
    assert gaps.max() < ax.get_ylim()[1] < 1.1 * gaps.max() < ax.collections[0].get_paths()[0].vertices[:, 1].max()


def test_detrended_points_stay_finite_however_wrong(ax):
    scores = plotting.qq([0.0] * 50 + [1e6] * 50, detrend=True, ax=ax).lines[0].get_ydata()
    assert np.isfinite(scores).all() and scores[0] < -30 < 30 < scores[-1]


def test_pp_joins_the_two_distribution_functions(ax):
    assert plotting.pp([0, 0, 1, 2], [0, 1, 1, 1], ax=ax) is ax
    assert ax.lines[1].get_xydata().tolist() == [[0.5, 0.25], [0.75, 1.0], [1.0, 1.0]]


def test_pp_keeps_the_largest_distance_when_it_thins_the_curve(ax):
    first, second = np.random.default_rng(1).normal(size=(2, 20_000))
    x, y = plotting.pp(first, second, ax=ax).lines[1].get_data()
    assert len(x) < 3000
    assert np.abs(x - y).max() == pytest.approx(stats.ks_2samp(first, second).statistic)


def test_cost_by_size_leaves_out_what_was_not_measured(ax):
    seconds = pd.DataFrame({"a": [3, 1, np.nan], "b": np.nan}, index=pd.Index([30, 10, 20], name="nodes"))
    assert plotting.cost_by_size(seconds, ax=ax) is ax
    assert [line.get_xydata().tolist() for line in ax.lines] == [[[10, 1], [30, 3]]]
    assert (ax.get_xlabel(), ax.get_xscale(), ax.get_yscale()) == ("nodes", "log", "log")


def test_error_by_cost_draws_the_size_of_the_error(ax):
    table = {"sampler": ["a", "b", "a"], "seconds": [1, 2, 4], "error": [-8, 3, 2]}
    assert plotting.error_by_cost(table, ax=ax) is ax
    assert [line.get_xydata().tolist() for line in ax.lines] == [[[1, 8], [4, 2]], [[2, 3]]]


@pytest.mark.parametrize(
    "draw",
    [
        lambda ax: plotting.qq({name: [1.0, 2.0] for name in AWKWARD}, ax=ax),
        lambda ax: plotting.cost_by_size(pd.DataFrame({name: [1, 2] for name in AWKWARD}, index=[1, 2]), ax=ax),
        lambda ax: plotting.error_by_cost({"sampler": AWKWARD, "seconds": 1, "error": 1}, ax=ax),
    ],
)
def test_names_are_drawn_as_they_are_written(ax, draw):
    drawn = legend_as_drawn(draw(ax))
    for name in [*AWKWARD[:-1], r"bell\x07"]:
        assert f"{name}</text>" in drawn


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plotting.qq([]), "no rescaled gaps"),
        (lambda: plotting.qq([-1.0]), "negative"),
        (lambda: plotting.qq({"a": [np.nan]}), "gaps a must be .* finite"),
        (lambda: plotting.qq("text"), "list of numbers"),
        (lambda: plotting.qq([1.0], coverage=95), "coverage"),
        (lambda: plotting.pp([], [1]), "at least one value"),
        (lambda: plotting.cost_by_size({"a": [1, 2]}), "positive sizes"),
        (lambda: plotting.error_by_cost({"sampler": ["a"], "second": [1], "error": [1]}), "no column 'seconds'"),
        (lambda: plotting.intensity([1.0, 2.0]), "validate_events"),
    ],
)
def test_bad_input_is_named(draw, message):
    with pytest.raises(ps.InputError, match=message):
        draw()
