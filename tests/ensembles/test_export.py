import sys

import numpy as np
import pandas as pd
import pytest

import pointsim as ps


@pytest.fixture(scope="module")
def result(town):
    return ps.simulate(town, runs=4, first_run=2, seed=3, log_events=True, snapshots=True, save_at=[0, 1, 3])


def test_csv_keeps_every_digit_and_starts_no_formula(result, tmp_path):
    result.to_csv(tmp_path / "states.csv")
    states = pd.read_csv(tmp_path / "states.csv", index_col=["run", "time"])
    pd.testing.assert_frame_equal(states, result.states, rtol=1e-15, atol=0)
    result.to_csv(tmp_path / "events.csv", table="events")
    assert "'=dies" in set(pd.read_csv(tmp_path / "events.csv")["event"])


def test_parquet_keeps_every_table_with_its_origin(result, tmp_path):
    pytest.importorskip("pyarrow")
    for name, table in result._tables().items():
        result.to_parquet(tmp_path / "table.parquet", table=name)
        read = pd.read_parquet(tmp_path / "table.parquet")
        pd.testing.assert_frame_equal(read, table, check_exact=True)
        assert (read.attrs["seed"], read.attrs["sampler"], table.attrs) == ("3", result.sampler, {})


def test_xarray_gives_arrays_their_own_dimension(result):
    pytest.importorskip("xarray")
    data = result.to_xarray()
    assert set(data) == {"gifts", "wealth", "λ", "alive"}
    assert data["gifts"].dims == ("run", "time", "gifts_i")
    assert data["gifts"].dtype == data["alive"].dtype == np.int64
    assert data["gifts"].sel(run=4, time=3)[1] == result.states.loc[(4, 3), "gifts[1]"]
    assert data["wealth"].to_series().tolist() == result.states["wealth"].tolist()
    assert data["events"].to_numpy().tolist() == result.runs["events"].tolist()
    data["wealth"][0, 0] = -1
    assert result.to_array().min() == 0


def test_xarray_invents_nothing_after_an_early_stop():
    pytest.importorskip("xarray")
    data = ps.simulate(ps.load("two_type"), runs=2, seed=1, max_events=1, save_at=[0, 2]).to_xarray()
    np.testing.assert_array_equal(data["A"], [[20, np.nan]] * 2)
    assert data["stop_reason"].to_numpy().tolist() == ["max_events"] * 2


def test_a_wrong_table_writes_nothing(tmp_path):
    result = ps.simulate(ps.load("two_type"), seed=1)
    with pytest.raises(ps.InputError, match="Did you mean 'states'"):
        result.to_csv(tmp_path / "x.csv", table="state")
    with pytest.raises(ps.InputError, match="log_events=True"):
        result.to_parquet(tmp_path / "x.parquet", table="events")
    assert not list(tmp_path.iterdir())


def test_a_missing_package_is_named_with_how_to_install_it(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ps.InputError, match="pip install xarray"):
        result.to_xarray()
