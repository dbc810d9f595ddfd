import numpy as np
import pytest

import pointsim as ps
from pointsim import plotting
from support import ERRORS


def two_type(sampler="direct", **options):
    return ps.simulate(
        ps.load("two_type"), sampler=sampler, **{"runs": 400, "seed": 1, "save_at": [0, 1, 2], **options}
    )


def test_paths_draws_the_mean_the_band_and_the_first_runs(ax):
    result = two_type()
    assert plotting.paths(result, "A", runs=2, coverage=0.5, ax=ax) is ax
    table = result.states["A"].unstack()
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], [table.mean(), table.loc[0], table.loc[1]])
    band = ax.collections[0].get_paths()[0].vertices
    assert set(band[band[:, 0] == 2, 1]) == set(table[2].quantile([0.25, 0.75]))


def test_paths_honours_weights(ax):
    result = two_type("moran:n_min=10,n_max=30")
    last = result.states.xs(2, level="time")
    mean = plotting.paths(result, ax=ax).lines[0].get_ydata()[-1]
    assert last["A"].max() <= 30
    assert abs(mean - 59.4490) < ERRORS * (last["A"] * np.exp(last["log_weight"])).sem()
    assert ax.get_legend_handles_labels()[1] == ["A", "B"]


def test_paths_draws_the_log_weight_as_it_is(ax):
    result = two_type("moran:n_min=10,n_max=30")
    mean = plotting.paths(result, "log_weight", ax=ax).lines[0].get_ydata()
    np.testing.assert_allclose(mean, result.states["log_weight"].unstack().mean())


def test_paths_invents_nothing_after_an_early_stop(ax):
    assert list(plotting.paths(two_type(max_events=2), "A", ax=ax).lines[0].get_xdata()) == [0]


def test_paths_suggests_the_nearest_column():
    with pytest.raises(ps.InputError, match="Did you mean 'A'"):
        plotting.paths(two_type(), "a")


def test_intensity_jumps_at_the_events_of_the_raster(ax):
    times = np.array([1.0, 1.5, 4.0])
    report = ps.validate_events(ps.load("self_exciting"), times, until=5)
    assert plotting.intensity(report, span=(0, 3), ax=ax) is ax
    t, rate = ax.lines[0].get_data()
    lags = t[:, None] - times
    np.testing.assert_allclose(rate, 0.25 + 0.5 * (np.exp(-2 * lags) * (lags > 0)).sum(axis=1))
    assert rate.max() == pytest.approx(0.75 + 0.5 * np.exp(-1))
    assert [segment[0, 0] for segment in ax.collections[0].get_segments()] == [1.0, 1.5]


@pytest.mark.parametrize(("members", "rows"), [(False, [3]), (True, [2, 0, 1])])
def test_intensity_has_a_row_for_each_type_or_member_of_the_chosen_run(ax, members, rows):
    events = {"run": [0, 1, 1, 1], "time": [1, 1, 2, 3], "event": ["spike[1]", "spike[0]", "spike[2]", "spike[0]"]}
    report = ps.validate_events(ps.load("hawkes_graph"), events, parameters={"V": 3})
    plotting.intensity(report, run=1, members=members, ax=ax)
    assert [len(each.get_segments()) for each in ax.collections] == rows


def test_intensity_ends_with_a_run_that_stops_early(ax):
    report = ps.validate_events(ps.Process(until=10, max_events=3, events={"a": {"rate": 1}}), [0.5, 1, 2])
    assert plotting.intensity(report, ax=ax).get_xlim() == (0, 2)


def test_intensity_shows_the_first_run_even_if_it_is_empty(ax):
    report = ps.validate_events("self_exciting", {"run": [1], "time": [1.0]}, runs=2)
    assert set(plotting.intensity(report, ax=ax).lines[0].get_ydata()) == {0.25}
