import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pointsim as ps
from pointsim import _models
from pointsim._results import archive as results

FORMAT_1 = Path(__file__).with_name("format-1.pointsim")  # never write this again: later releases must read it


@pytest.fixture
def file(tmp_path):
    return tmp_path / "result.pointsim"


def again(result, file):
    result.save(file)
    return ps.load_result(file)


def rewritten(file, change):
    with zipfile.ZipFile(FORMAT_1) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return file


def test_every_table_comes_back_as_it_was(town, file, assert_same):
    result = ps.simulate(town, runs=5, first_run=7, seed=2**100, log_events=True, snapshots=True, save_at=[0, 1.5, 3])
    assert len(result._tables()) == 8
    assert all(len(table) for table in result._tables().values())
    loaded = again(result, file)
    assert_same(result, loaded)
    assert (loaded.compile_seconds, loaded.run_seconds) == (result.compile_seconds, result.run_seconds)
    assert_same(loaded, again(loaded, file))


@pytest.mark.parametrize(
    "arguments",
    [
        {"max_events": 100, "runs": 4},
        {"max_events": 0, "save_at": [1], "log_events": True},
        {"sampler": "moran:n_min=10,n_max=30", "runs": 3},
    ],
    ids=["early stops", "empty tables", "weighted"],
)
def test_unusual_results_come_back(arguments, file, assert_same):
    result = ps.simulate(ps.load("two_type"), seed=1, **arguments)
    loaded = again(result, file)
    assert_same(result, loaded)
    np.testing.assert_array_equal(loaded.to_array(), result.to_array())


def test_a_file_holds_enough_to_make_the_result_again(file, assert_same):
    loaded = again(ps.simulate(ps.load("sir"), runs=20, parameters={"p": 4e-4}, until=30, save_at=[5, 30]), file)
    remade = ps.simulate(loaded.process, sampler=loaded.sampler, seed=loaded.seed, runs=20, save_at=loaded.save_at)
    assert_same(loaded, remade)


def with_table(table, process=None):
    old = ps.load_result(FORMAT_1)
    tables = {**old._tables(), "events": table}
    return ps.Result._from_tables(tables, **{**old.__getstate__(), "process": process or old.process})


def test_columns_that_a_user_added_come_back(file):
    table = pd.DataFrame(
        {
            "small": np.array([1, 2], np.uint8),
            "single": np.array([np.nan, -np.inf], np.float32),
            "text": ["é", None],
            "mixed": np.array(["a", 1], object),
            "nullable": pd.array([2**62 + 1, None], "Int64"),
            "ranked": pd.Categorical([3, None], [5, 3], ordered=True),
            "day": pd.to_datetime(["2020-01-01", None]),
        }
    )
    pd.testing.assert_frame_equal(again(with_table(table), file).events, table, check_exact=True)


def test_a_save_that_fails_leaves_the_old_file(file):
    file.write_bytes(b"old")
    with pytest.raises(ps.InputError, match="cannot hold a set"):
        with_table(pd.DataFrame({"odd": [{1}]})).save(file)
    assert file.read_bytes() == b"old"
    assert list(file.parent.iterdir()) == [file]


@pytest.mark.parametrize("name", _models.names())
def test_every_catalogue_process_comes_back(name, file):
    assert again(with_table(pd.DataFrame(), ps.load(name)), file).process == ps.load(name)


def test_a_python_function_is_left_out_and_nothing_else(file, assert_same):
    def double(x):
        return 2.0 * x

    events = {"decay": {"reaction": "X -> 0", "rate": "f(X)", "bound": "2 * X"}}
    process = ps.Process(until=1, parameters={"f": double}, counts={"X": "f(5)"}, events=events)
    result = ps.simulate(process, seed=1, runs=3)
    loaded = again(again(result, file), file)
    pd.testing.assert_frame_equal(loaded.states, result.states)
    assert loaded.to_xarray()["X"][0, 0] == 10
    with pytest.raises(ps.PointsimError, match="was a Python function"):
        ps.simulate(loaded.process)
    assert_same(ps.simulate(loaded.process, parameters={"f": double}, seed=1, runs=3), result)


def test_format_1_is_still_read():
    result = ps.load_result(FORMAT_1)
    assert (result.process.name, result.process.until, result.sampler, result.seed) == ("=town", 1.5, "ibm", 5)
    assert (result.versions["pointsim"], result.process.parameters["cap"]) == ("0.1.0", np.inf)
    assert [len(table) for table in result._tables().values()] == [4, 2, 33, 10, 18, 10, 20]
    assert result.states.loc[(1, 1.5), ["gifts[1]", "λ", "alive"]].tolist() == [4, 2, 11]
    assert result.events.loc[0, ["time", "event"]].tolist() == [0.1292313901525499, "give[0]"]
    assert result.population.loc[0, ["death", "cause", "side", "well"]].tolist() == [0.5, "max_age", "+left", True]


@pytest.mark.filterwarnings("ignore:.*not to those that spawn")
def test_format_2_is_still_read_and_resumed():
    """Three cells that divide at age 1, each division being noted 0.75 later, were cut at t = 1.5.

    By then an effect had set the parameter that a note adds to 2.
    """
    result = ps.load_result(FORMAT_1.with_name("format-2.pointsim"))
    assert result.final[["alive", "noted"]].to_numpy().tolist() == [[6, 0], [6, 0]]
    rest = result.resume(until=3.5)
    assert rest.final[["alive", "noted"]].to_numpy().tolist() == [[24, 18], [24, 18]]
    assert rest.final["felt"].tolist() == pytest.approx([3 / 3.5 + 6 / 2.5 + 12 / 1.5] * 2)


def test_a_newer_format_is_refused(file):
    def newer(name, content):
        return json.dumps(json.loads(content) | {"format": results.FORMAT + 1}) if name == "result.json" else content

    with pytest.raises(ps.InputError, match=f"format {results.FORMAT + 1}.*Upgrade pointsim"):
        ps.load_result(rewritten(file, newer))


def test_nothing_in_a_file_is_unpickled(file, monkeypatch):
    objects = io.BytesIO()
    np.save(objects, np.array([{}, {}]), allow_pickle=True)
    for name in ("load", "loads"):
        monkeypatch.setattr(pickle, name, lambda *_, **__: pytest.fail("It was unpickled."))
    with pytest.raises(ps.InputError, match="damaged"):
        ps.load_result(rewritten(file, lambda name, old: objects.getvalue() if name.endswith(".npy") else old))


def test_damage_anywhere_is_refused_or_harmless(file, assert_same):
    whole, good, generator = FORMAT_1.read_bytes(), ps.load_result(FORMAT_1), np.random.default_rng(1)
    refused = 0
    for place in generator.integers(len(whole), size=60):
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
        try:
            assert_same(ps.load_result(file), good)
        except (ps.InputError, ps.LimitError) as error:
            refused += str(file) in str(error)
    assert refused > 30


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a file that result.save wrote"),
        (b"run,time,X\n", "not a file that result.save wrote"),
        (b"PK\x05\x06" + bytes(18), "not a file that result.save wrote"),
        (FORMAT_1.read_bytes()[:2000], "damaged or cut short"),
        (None, "Cannot read .*No such file"),
    ],
    ids=["empty", "csv", "another zip", "cut", "missing"],
)
def test_other_files_get_a_clear_error(file, content, message):
    if content is not None:
        file.write_bytes(content)
    with pytest.raises(ps.InputError, match=message):
        ps.load_result(file)


def test_a_file_past_the_limit_is_not_unpacked():
    with ps.limits(output_size=1000), pytest.raises(ps.LimitError, match="unpacks to.*output_size"):
        ps.load_result(FORMAT_1)
