import numpy as np
import pandas as pd
import pytest

import pointsim as ps


def test_each_point_of_a_grid_has_its_own_law():
    over = {"a": np.array([0.5, 2.0]), "X": [10, 100, 1000]}
    swept = ps.sweep("decay", over=over, runs=400, seed=1, until=1, save_at=[1])
    assert swept.points.to_numpy().tolist() == [[a, x] for a in over["a"] for x in over["X"]]
    assert swept.states.index.names == [*swept.points, "run", "time"] == ["a", "initial_X", "run", "time"]
    for (a, x), mean in swept.states.groupby(["a", "initial_X"])["X"].mean().items():
        assert abs(mean - x * np.exp(-a)) < 4.5 * np.sqrt(x * np.exp(-a) * -np.expm1(-a) / 400)
    assert swept.runs.index.get_level_values("run").tolist() == list(range(2400))


@pytest.mark.parametrize("workers", [1, 3])
def test_a_point_is_a_call_of_simulate(workers, assert_same):
    process, shared = ps.load("sir"), {"runs": 5, "initial": {"I": 3}, "log_events": True}
    swept = ps.sweep(process, over={"p": [1e-4, 3e-4, 5e-4]}, parameters={"T": 5}, workers=workers, **shared)
    for point, result in enumerate(swept):
        parameters = {"T": 5, "p": swept.points["p"][point]}
        assert_same(result, ps.simulate(process, parameters=parameters, seed=swept.seed, first_run=5 * point, **shared))


def test_points_are_independent_unless_asked():
    def ends(**more):
        swept = ps.sweep(ps.load("decay"), over={"a": [1, 1]}, runs=500, seed=1, until=1, save_at=[1], **more)
        return [result.states["X"].to_numpy() for result in swept]

    assert abs(np.corrcoef(ends())[0, 1]) < 4.5 / 500**0.5
    np.testing.assert_array_equal(*ends(common_random_numbers=True))


def test_points_may_be_listed():
    rows = [{"p": 1e-4, "T": 2}, {"T": 3, "p": 2e-4}]
    listed, framed = (ps.sweep(ps.load("sir"), over=over, seed=1) for over in (rows, pd.DataFrame(rows)))
    assert [dict(result.process.parameters) for result in listed] == rows
    pd.testing.assert_frame_equal(listed.states, framed.states)
    assert "sir at 2 points" in repr(listed)


def test_a_curve_may_be_swept(town):
    curves = [{"kind": "step", "breaks": [0], "values": [height]} for height in (0, 50)]
    swept = ps.sweep(town, over={"hazard": curves}, seed=1, save_at=[0.4])
    spared, struck = swept.states["alive"]
    assert spared >= 3
    assert struck == 0


def test_arrays_are_labelled_by_position():
    matrices = [np.zeros((40, 40)), np.zeros((40, 40))]
    matrices[1][20, 20] = 1
    process = ps.load("decay").replace(parameters={"a": 1, "A": matrices[0]})
    swept = ps.sweep(process, over={"a": [1, 2], "A": matrices}, seed=1, until=1)
    assert swept.runs.index.droplevel("run").tolist() == [(1, 0), (1, 1), (2, 0), (2, 1)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"over": {"P": [1]}}, "Did you mean 'p'"),
        ({"over": {"p": 1}}, "must be a list of values"),
        ({"over": {"p": []}}, "no points"),
        ({"over": {}}, "no points"),
        ({"over": "p"}, "over must"),
        ({"over": [{"p": 1}, {"T": 1}]}, "same names"),
        ({"over": {"p": [1]}, "parameters": {"p": 2}}, "both swept, and fixed"),
        ({"over": {"S": [1, 2.5]}}, "At S = 2.5: .*whole number"),
        ({"over": {"p": [1]}, "sed": 1}, "Did you mean 'seed'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ps.InputError, match=message):
        ps.sweep(ps.load("sir"), **arguments)


def test_an_error_in_a_run_names_its_point():
    with pytest.raises(ps.SimulationError, match="At T = -1: .*recovery"):
        ps.sweep(ps.load("sir"), over={"T": [1, -1, 2]}, seed=1)


def test_the_whole_sweep_must_fit_in_memory():
    with ps.limits(output_size=1e6), pytest.raises(ps.LimitError, match="output_size"):
        ps.sweep(ps.load("sir"), over={"T": range(1, 21)}, runs=100)
