"""Demography on plain tables, against sums done by hand or life by life."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import pointsim as ps
from pointsim import demography as dm

NA = np.nan


@pytest.fixture
def people():
    return pd.DataFrame(
        {
            "birth": [-60.5, -61.0, -60.0, -70.0],
            "death": [NA, 1.25, 1.5, -3.0],
            "entry": [NA, NA, 0.75, NA],
            "out": [False, False, True, False],
            "sex": pd.Categorical(["m", "f", "m", "f"], ["m", "f"]),
        }
    )


def test_exposure_and_deaths_by_hand(people):
    grid = {"ages": range(60, 64), "periods": [0, 1, 2]}
    exposure, deaths = dm.exposure_table(people, **grid), dm.death_table(people, **grid)
    assert exposure.to_numpy().tolist() == [[0.5 + 0.25, 0], [0.5 + 1, 0.5 + 0.5], [0, 0.5 + 0.25]]
    assert deaths.to_numpy().tolist() == [[0, 0], [0, 0], [0, 1]]
    assert (deaths / exposure).loc[62, 1] == 1 / 0.75
    split = dm.exposure_table(people, by="sex", **grid)
    assert split.index.get_level_values("sex").unique().tolist() == ["m", "f"]
    assert split.loc["f"].to_numpy().tolist() == [[0, 0], [1, 0], [0, 0.25]]


@pytest.mark.parametrize("ages", [[0, 1, 5, 12.5, np.inf], [3, 4, 5, 6], [2, 30]])
def test_tables_match_a_sum_over_lives(ages):
    random, size, periods = np.random.default_rng(1), 400, [-2, 0, 0.5, 3, 11]
    birth = random.uniform(-20, 10, size).round(1)  # rounded, so that many dates fall on an edge
    entry = np.where(random.random(size) < 0.4, birth + random.integers(0, 8, size), NA)
    death = np.where(random.random(size) < 0.7, np.fmax(birth, entry) + random.integers(0, 30, size) / 2, NA)
    out = ~np.isnan(death) & (random.random(size) < 0.3)
    table = pd.DataFrame({"birth": birth, "death": death, "entry": entry, "out": out, "kind": np.arange(size) % 3})
    exposure = dm.exposure_table(table, ages=ages, periods=periods, by="kind")
    deaths = dm.death_table(table, ages=ages, periods=periods, by="kind")
    for kind, (young, old), (begin, end) in itertools.product(range(3), *map(itertools.pairwise, (ages, periods))):
        lived = died = 0
        for life in table[table["kind"] == kind].itertuples():
            start = np.nanmax([life.entry, life.birth + young, begin])
            lived += max(np.nanmin([life.death, life.birth + old, end]) - start, 0)
            died += not life.out and begin <= life.death < end and young <= round(life.death - life.birth, 6) < old
        assert exposure.loc[(kind, young), begin] == pytest.approx(lived, abs=1e-9)
        assert deaths.loc[(kind, young), begin] == died


def test_causes(people):
    people["cause"] = [None, "flu", "lapse", "fall"]
    grid = {"ages": [0, 100], "periods": [-5, 5]}
    counts = [dm.death_table(people, cause=cause, **grid).iloc[0, 0] for cause in (None, "lapse", ["flu", "lapse"])]
    assert counts == [2, 1, 2]
    with pytest.raises(ps.InputError, match="Did you mean 'lapse'"):
        dm.death_table(people, cause="lapses", **grid)


def test_who_is_alive(people):
    alive = {time: dm.population_at(people, time)["id"].tolist() for time in (-65, 0, 0.75, 1.25, 9)}
    assert alive == {-65: [3], 0: [0, 1], 0.75: [0, 1, 2], 1.25: [0, 2], 9: [0]}
    snapshot = dm.population_at(people, 1)
    assert snapshot[["age", "sex"]].to_numpy().tolist() == [[61.5, "m"], [62, "f"], [61, "m"]]
    pd.testing.assert_frame_equal(dm.age_pyramid(snapshot, 1, by="sex"), dm.age_pyramid(people, 1, by="sex"))


def test_histories_of_a_plain_table(people):
    histories = dm.life_histories(people)
    assert histories[["start", "stop"]].to_numpy().tolist() == [[-60.5, np.inf], [-61, 1.25], [0.75, 1.5], [-70, -3]]
    assert histories["event"].astype(object).fillna("").tolist() == ["", "death", "exit", "death"]


def test_pyramid(people):
    pyramid = dm.age_pyramid(people, 1, ages=[0, 62, np.inf], by="sex")
    rows = [[0, 62, "m", 2], [62, np.inf, "m", 0], [0, 62, "f", 0], [62, np.inf, "f", 1]]
    assert pyramid.to_numpy().tolist() == rows
    assert dm.age_pyramid(people, 1).set_index("age")["count"].loc[60:].tolist() == [0, 2, 1]


def test_nobody(people):
    nobody, grid = people[:0], {"ages": [0, 1, 2], "periods": [0, 1]}
    for table in (dm.death_table, dm.exposure_table):
        assert table(nobody, **grid).to_numpy().tolist() == [[0], [0]]
        assert table(nobody, by="sex", **grid).empty
    assert dm.population_at(nobody, 0).empty and dm.life_histories(nobody).empty
    assert dm.age_pyramid(nobody, 0)["count"].tolist() == [0]
    assert not dm.plot_pyramid(dm.age_pyramid(nobody, 0, by="sex"), ax=Figure().subplots()).patches


def test_a_file_as_r_writes_it(tmp_path):
    path = tmp_path / "people.csv"
    path.write_text('"";"Birth";"Death";"male"\n"1";-3,5;NA;TRUE\n"2";-2;0,5;FALSE\n')
    exposure = dm.exposure_table(path, ages=[0, 10], periods=[0, 2], by="male")
    assert exposure[0].to_dict() == {(False, 0): 0.5, (True, 0): 2}


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"death": [NA, -62, 1.5, -3]}, {}, "row 2.*'death'.*before the birth"),
        ({"entry": [NA, NA, 2, NA]}, {}, "row 3.*'entry'.*after the death"),
        ({"out": True}, {}, "row 1.*'out'"),
        ({"birth": [-1, -1, "old", -9]}, {}, "row 3.*'birth'.*not a number"),
        ({}, {"by": "sexe"}, "Did you mean 'sex'"),
        ({}, {"ages": [5, 1]}, "ages must be the edges"),
        ({}, {"periods": 3}, "periods must be the edges"),
        ({}, {"ages": [0, np.inf], "periods": [0, np.inf]}, "needs an end"),
    ],
)
def test_bad_input(people, change, options, message):
    with pytest.raises(ps.InputError, match=message):
        dm.exposure_table(people.assign(**change), **{"ages": [0, 99], "periods": [0, 1], **options})


def test_a_table_needs_its_deaths(people):
    with pytest.raises(ps.InputError, match="no column 'death'"):
        dm.population_at(people.rename(columns={"death": "died"}), 0)


@pytest.mark.parametrize(
    "columns",
    [
        {"age": ["0 - 1", "1 - 5", "5 - 9"]},
        {"age": ["0", "1-4", "5-8"]},
        {"age": ["0", "1\u20134", "5+"]},
        {"age": ["[0,1)", "[1,5)", "[5,Inf)"]},
        {"age": ["0 - 1", "1 - 5", "5 - Inf"]},
        {"age": ["0-1", "1-4", "5-8"]},
        {"age": [0, 1, 5]},
        {"age": [0, 1, 5], "age_end": [0, 4, 8]},
        {"age": [0, 1, 5], "age_end": [1, 5, 9]},
    ],
)
def test_ages_are_uniform_within_bands_however_written(columns):
    sample = dm.sample_pyramid({**columns, "count": [500, 2000, 2000]}, time=2000, max_age=9, seed=1)
    assert dm.age_pyramid(sample, 2000, ages=[0, 1, 5, 9])["count"].tolist() == [500, 2000, 2000]
    assert stats.kstest(2000 - sample["birth"], stats.uniform(0, 9).cdf).pvalue > 1e-5


@pytest.mark.parametrize(
    ("columns", "ages"),
    [
        ({"age": ["0-1", "2-3", "4-5"]}, [0, 1, 2, 3, 4, 5]),
        ({"age": ["0-1", "1-2", "3-4"]}, [0, 1, 3]),
        ({"age": ["[0,2)", "[3,5)", "[6,7)"]}, [0, 1, 3, 4, 6]),
        ({"age": [0, 2, 4], "age_end": [1, 3, 5]}, [0, 2, 4]),
    ],
)
def test_a_row_that_is_left_out_does_not_widen_the_bands(columns, ages):
    sample = dm.sample_pyramid({**columns, "count": [200] * 3}, seed=1)
    assert sorted(set((-sample["birth"]).astype(int))) == ages


def test_a_snapshot_tells_of_its_own_time_only():
    snapshot = dm.population_at({"birth": [-30.0], "death": [NA]}, 15)
    assert dm.population_at(snapshot, 15)["age"].tolist() == [45]
    for ask in (
        lambda: dm.age_pyramid(snapshot, 0),
        lambda: dm.exposure_table(snapshot, ages=[0, 99], periods=[0, 50]),
    ):
        with pytest.raises(ps.InputError, match="only the living at the time 15"):
            ask()


def test_only_the_living_have_no_event(tmp_path):
    (tmp_path / "t.csv").write_text("birth,death,cause\n0,5,cancer\n1,NA,NA\n2,,\n3,4,\n")
    events = dm.life_histories(tmp_path / "t.csv")["event"]
    assert (events.isna().tolist(), events.dropna().tolist()) == ([False, True, True, False], ["cancer", "death"])


def test_a_trait_cannot_take_the_place_of_a_column():
    people = {"birth": [0], "death": [NA], "start": [3], "count": [1]}
    with pytest.raises(ps.InputError, match="trait 'start'"):
        dm.life_histories(people)
    with pytest.raises(ps.InputError, match="trait 'count'"):
        dm.age_pyramid(people, 1, by="count")


def test_a_drawn_sample_follows_the_pyramid():
    pyramid = pd.DataFrame({"age": [0, 10, 0, 10], "male": [False, False, True, True], "value": [1, 2.5, 3, 0.5]})
    sample = dm.sample_pyramid(pyramid, count=70_000, seed=1)
    counts = dm.age_pyramid(sample, 0, ages=[0, 10, 20], by="male")["count"]
    assert stats.chisquare(counts, 10_000 * pyramid["value"]).pvalue > 1e-5
    pd.testing.assert_frame_equal(sample, dm.sample_pyramid(pyramid, count=70_000, seed=1))


@pytest.mark.parametrize(
    ("pyramid", "options", "message"),
    [
        ({"age": ["0-4", "5+"], "count": [1, 1]}, {}, "row 2.*open band"),
        ({"age": ["0-4", "Total"], "count": [1, 1]}, {}, "row 2.*'Total' is not an age"),
        ({"age": [0, 5], "count": [1, -1]}, {}, "row 2.*negative"),
        ({"age": [0, 5], "count": [1, 0.5]}, {}, "row 2.*Give the count"),
        ({"age": [0, 5], "count": [1, 1]}, {"max_age": 5}, "row 2.*max_age"),
        ({"age": [0, 5], "count": [0, 0]}, {"count": 3}, "nobody"),
        ({"age": [0, 5], "count": [1, 1]}, {"count": -3}, "count must be"),
        ({"age": [0, 5], "men": [1, 1]}, {}, "no column 'count'"),
    ],
)
def test_bad_pyramids(pyramid, options, message):
    with pytest.raises(ps.InputError, match=message):
        dm.sample_pyramid(pyramid, **options)


def test_the_pyramid_of_england_and_wales_matches_the_sample_drawn_by_r(data):
    folder = data / "england_wales_2014"
    ours = dm.sample_pyramid(folder / "pyramid.csv", count=100_000, seed=1)
    tables = [dm.age_pyramid(each, 0, ages=range(0, 101, 5), by="male") for each in (ours, folder / "sample.csv")]
    assert stats.chi2_contingency([table["count"] for table in tables]).pvalue > 1e-5


def test_the_picture_mirrors_one_trait_and_stacks_the_rest():
    pyramid = {"age": [0] * 4 + [5], "risk": [1, 2, 1, 2, 3], "sex": list("ffmmm"), "count": [1, 2, 3, 4, 5]}
    ax = Figure().subplots()
    assert dm.plot_pyramid(pyramid, ax=ax) is ax
    bars = {(bar.get_y(), bar.get_x(), bar.get_width()) for bar in ax.patches if bar.get_width()}
    assert bars == {(0, 0, -1), (0, -1, -2), (0, 0, 3), (0, 3, 4), (5, 0, 5)}
    with pytest.raises(ps.InputError, match="'risk' has 3 values"):
        dm.plot_pyramid(pyramid, split="risk", ax=ax)


def test_uneven_bands_are_drawn_as_densities():
    ax = dm.plot_pyramid({"age": [0, 1], "age_end": [1, 5], "count": [3, 8]}, ax=Figure().subplots())
    assert [bar.get_width() for bar in ax.patches] == [3, 2]
