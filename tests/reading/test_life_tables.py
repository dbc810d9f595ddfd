import re
import tomllib

import numpy as np
import pytest

import pointsim as ps


@pytest.fixture
def read(tmp_path):
    def read(text, kind="step", **words):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return ps.Process(parameters={"f": {"kind": kind, "file": tmp_path / "t.csv", **words}}).parameters["f"]

    return read


@pytest.mark.parametrize(
    "text",
    [
        "age,value\n0,0.004\n1,0.0003\n5,0.1\n",
        "0,0.004\n1,0.0003\n5,0.1\n",
        "rate,Age\n0.004,0\n0.0003,1\n0.1,5\n",
        "q,Age (years)\n0.004,0\n0.0003,1\n0.1,5\n",
        "dose,time\n0,0.004\n1,0.0003\n5,0.1\n",
        "day,q\n1,0.0003\n5,0.1\n0,0.004\n",
        "Mortality\na,q\n0,0.004\n1,0.0003\n5,0.1\n",
        "Life table, England\nage,q\n0,0.004\n1,0.0003\n5,0.1\n",
        "# Mortality table\n0 0.004\n1 0.0003\n5 0.1\n",
        "# rate age\n0.004 0\n0.0003 1\n0.1 5\n",
        "a,q,unit\n0,0.004,year\n1,0.0003,year\n5,0.1,year\n",
        "age,q\n5,0.1\n0,0.004\n1,0.0003\n",
        "Life table, England\nedad;tasa\n0;0,004\n1 - 4;0,0003\n5+;0,1\n",
        '"","a","q"\n"1",0,4e-3\n"2",1,3e-4\n"3",5,0.1\n',
        '"","q"\n"[0,1)",4e-3\n"[1,5)",3e-4\n"[5,Inf)",0.1\n',
        "sex,age,q,note\nf,0,0.004,infants\nf,1,0.0003,\nf,5,0.1,\n",
    ],
)
def test_a_life_table_reads_the_same(read, text):
    words = read(text)
    assert (words["breaks"].tolist(), words["values"].tolist()) == ([0, 1, 5], [0.004, 0.0003, 0.1])


def test_columns_can_be_chosen(read):
    text = "Somewhere, life tables\n\n  Year   Age   mx   qx\n  2014   0   0.5   0.4\n  2014   110+   2.0   1.0\n"
    assert read(text, "linear", use=["age", "mx"])["values"].tolist() == [0.5, 2]
    with pytest.raises(ps.ModelError, match="Choose them, as in use"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "age,2014,2015\n65,0.1,0.2\n66,0.3,0.4\n",
        "Mortality;;\n;2015;2014\n66;0,4;0,3\n65;0,2;0,1\n",
        '"","age","X2014","X2015"\n"1",65,0.1,0.2\n"2",66,0.3,0.4\n',
        '"2014" "2015"\n"65" 0.1 0.2\n"66" 0.3 0.4\n',
        "age,2014,2015-2019,note\n65,0.1,0.2,ok\n66,0.3,0.4,\n",
        "age,X2014.2015,X2015.2019\n65,0.1,0.2\n66,0.3,0.4\n",
        "Age (years),Year,mx\n65,2014,0.1\n66,2015,0.4\n65,2015,0.2\n66,2014,0.3\n",
        "year,age_band,rate\n2014,65,0.1\n2014,66,0.3\n2015,65,0.2\n2015,66,0.4\n",
        "duration,year,rate\n65,2014,0.1\n66,2015,0.4\n65,2015,0.2\n66,2014,0.3\n",
        "a,b,c\n65,2014,0.1\n66,2015,0.4\n65,2015,0.2\n66,2014,0.3\n",
        "Year,Age,mx\n2014,65,0.1\n2014,66,0.3\n2015,65,0.2\n2015,66,0.4\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*the last band, 2015-2019")
def test_a_table_by_age_and_year_reads_wide_or_long(read, text):
    words = read(text, "table")
    assert (words["rows"].tolist(), words["columns"].tolist()) == ([65, 66], [2014, 2015])
    assert words["values"].tolist() == [[0.1, 0.2], [0.3, 0.4]]


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("step", "age,sex,q\n0,f,0.1\n0,m,0.2\n", "row 2.*column 'age': 0 comes a second time"),
        ("step", "p,q\n0.4,0\n0.1,1\n0.3,2\n", "may not be the argument"),
        ("step", "0-1,0.4\n1-5,0.1\n", "needs a header"),
        ("step", "age,rate\nyears,per 1000\n0,4\n50,8\n", "row 1.*holds units"),
        ("step", "rate,age\nper year,years\n0.004,0\n0.008,50\n", "row 1.*holds units"),
        ("step", "a,q\nunder 1,n.a.\n1,4\n50,8\n", "row 1.*'n.a.' is not a number"),
        ("step", "age,q\n0-4,oops\n5+,1\n", "row 1.*'oops' is not a number.$"),
        ("table", "year,60,70\n2020,1,3\n", "Set transpose"),
        ("step", "age,q\n", "has no rows"),
        ("step", "age,q\n0,\n1,.\n", "Every value.*is missing"),
        ("linear", "age,q\n0,\n1,0.2\n", "no value at 0"),
        ("step", "age,q\n0,1\n04-Jan,0.2\n10-14,0.1\n", "A spreadsheet may have made one of a band"),
        ("table", "age,year,q\n0,1,0.1\n1,2,0.1\n", "no row for the cell at 0 and 2"),
        ("table", "age,1,1\n0,1,2\n", "header.*comes a second time"),
    ],
)
def test_an_unclear_file_is_refused(read, kind, text, message):
    with pytest.raises(ps.InputError, match=message):
        read(text, kind)


def test_a_wide_table_by_year_says_which_argument_comes_first(read):
    text = "year,60,70,80\n2020,1,2,3\n"
    assert read(text, "table", transpose=False)["values"].tolist() == [[1, 2, 3]]
    words = read(text, "table", transpose=True)
    assert (words["rows"].tolist(), words["values"].tolist()) == ([60, 70, 80], [[1], [2], [3]])


@pytest.mark.parametrize(
    ("header", "starts"),
    [("X0,X1.4,X5.", [0, 1, 5]), ("X15.19,X20.24,X25.29", [15, 20, 25]), ("X0.5,X1,X1.5", [0.5, 1, 1.5])],
)
def test_r_headings_are_bands_only_if_they_join_up(read, header, starts):
    assert read(f"size,{header}\n1,1,2,3\n", "table")["columns"].tolist() == starts


def test_england_and_wales_as_r_wrote_it(data):
    folder = data / "england_wales_2014"
    curves = {name: {"kind": "step", "file": folder / f"{name}.csv"} for name in ("birth", "death_male")}
    process = ps.Process(
        parameters={**curves, "child": "birth(14.9)", "thirty": "birth(30)", "infant": "death_male(0.5)"},
        population={"traits": {"male": "bool"}, "initial": folder / "sample.csv"},
    )
    assert [process.parameters[name] for name in ("child", "thirty", "infant")] == [0, 0.1104, 0.00402856135401975]
    population_table = process._population_table
    assert (len(population_table), population_table.birth[0], population_table.traits["male"][:3].tolist()) == (
        100_000,
        -106.90549093415,
        [0, 0, 1],
    )
    assert np.isnan(population_table.death).all()


@pytest.mark.parametrize(
    "bands",
    [
        "<1|1-4|5+",
        "Under 1|1 to 4|5 and over",
        "UNDER 1 YEAR|1\u20134 YEARS|5 YEARS AND OLDER",
        "Less than 1|1 - 4|>= 5",
        "Y_LT1|Y1-4|Y_GE5",
        "0 an|1 à 4 ans|5 ans ou plus",
    ],
)
def test_bands_as_offices_spell_them(read, bands):
    rows = "".join(f"{each};{k}\n" for k, each in enumerate(bands.split("|")))
    assert read(f"age;rate\n{rows}")["breaks"].tolist() == [0, 1, 5]


def database(title, header, rows):
    return title + "\n".join("".join(f"{cell:>16}" for cell in row) for row in [header.split(), *rows]) + "\n"


HMD = "Utopia, Death rates (period 5x1), \tLast modified: 01 Jan 2020;  Methods Protocol: v6 (2017)\n\n"
HFD = "Utopia, Period fertility rates by calendar year and age (Lexis squares)\nLast modified: 13/05/2020\n"


def test_the_layouts_of_the_mortality_and_fertility_databases(read):
    ages = ["0", "1-4", "5-109", "110+"]
    rows = [[year, age, k + 0.5, ".", "." if k == 3 else year] for year in (2000, 2001) for k, age in enumerate(ages)]
    text = database(HMD, "Year Age Female Male Total", rows)
    table = read(text, "table", use=["Age", "Year", "Total"])
    assert (table["rows"].tolist(), table["columns"].tolist()) == ([0, 1, 5, 110], [2000, 2001])
    np.testing.assert_array_equal(table["values"][2:], [[2000, 2001], [np.nan, np.nan]])
    assert read(text, use=["age", "female"], select={"year": 2001})["values"].tolist() == [0.5, 1.5, 2.5, 3.5]
    with pytest.raises(ps.InputError, match="no row with 1999 in 'year'"):
        read(text, use=["age", "female"], select={"year": 1999})
    life = database(HMD, "Year Age mx qx lx Lx", [[2000, age, 0.1, 0.2, 9, 8] for age in ("0", "1+")])
    assert [read(life, use=["Age", name])["values"][0] for name in ("lx", "Lx")] == [9, 8]
    people = database(HMD, "Year Age Total", [[year, 0, k] for k, year in enumerate(["1958", "1959-", "1959+"])])
    assert read(people, "table")["values"].tolist() == [[0, 2]]
    rows = [[code, year, age, year % 10] for code in ("A", "B") for year in (2001, 2002) for age in ("12-", 13, "14+")]
    table = read(database(HFD, "Code Year Age ASFR", rows), "table", select={"Code": "B"})
    assert (table["rows"].tolist(), table["values"].tolist()) == ([12, 13, 14], [[1, 2]] * 3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("bands", "end"),
    [("30-34|35-39|40-44", 45), ("30-35|35-40|40-45", 45), ("[30,40)|[40,45)", 45), ("40|41|42|43|44", 45)],
)
def test_a_closed_last_band_does_not_hold_for_ever_in_silence(read, bands, end):
    text, last = "age;rate\n" + "".join(f"{each};2\n" for each in bands.split("|")), bands.split("|")[-1]
    with pytest.warns(ps.PointsimWarning, match=f"{re.escape(last)}, is closed.*after = 0"):
        held = read(text)
    ended = read(text, after=0)
    assert (ended["breaks"][-1], ended["values"][-2:].tolist()) == (end, [2, 0])
    assert read(text, after="last value")["breaks"].tolist() == held["breaks"].tolist()


@pytest.mark.filterwarnings("error")
def test_a_table_says_what_lies_beyond_its_bands(read):
    text = "age,2000-2004,2005-2009\n15-29,1,2\n30-44,3,4\n"
    with pytest.warns(ps.PointsimWarning) as caught:
        read(text, "table")
    assert [re.search(r"band, (.*?),", str(each.message))[1] for each in caught] == ["15-29", "30-44", "2005-2009"]
    table = read(text, "table", before=0, after=[0, "last value"])
    assert (table["rows"].tolist(), table["values"].tolist()) == ([14, 15, 30, 45], [[0, 0], [1, 2], [3, 4], [0, 0]])
    with pytest.raises(ps.ModelError, match="is open"):
        read("age,q\n0,1\n5+,2\n", after=0)
    with pytest.warns(ps.PointsimWarning, match="no band lies between 0-4 and 10"):
        read("age,q\n0-4,1\n10+,2\n")


def test_a_curve_may_run_over_dates(tmp_path):
    (tmp_path / "t.csv").write_text("date;rate\n13/02/2024;2\n01/02/2024;1\n")
    curve = {"f": {"kind": "step", "file": tmp_path / "t.csv"}}
    window = {"time_unit": "day", "start": "2024-02-01", "until": "2024-02-15"}
    process = ps.Process(**window, parameters=curve, events={"e": {"rate": "f(t)"}})
    assert ps.log_likelihood(process, []) == pytest.approx(-12 - 4)


GAPPED = {
    "kind": "table",
    "rows": [0, 5, 6, 9],
    "columns": [0, 100],
    "values": [[1e-3] * 2, [np.nan, 1e-3], [1e-3] * 2, [np.nan] * 2],
}


@pytest.mark.parametrize("sampler", ["lifelines", "ibm"])
def test_a_missing_cell_is_an_error_only_if_it_is_read(sampler):
    process = ps.Process(
        parameters={"mx": GAPPED, "year": 0},
        population={"initial": [{"count": 50, "age": 0}, {"count": 50, "age": 6.5}]},
        events={"death": {"kind": "death", "per": "individual", "rate": "mx(self.age, year)"}},
    )
    assert ps.Process(**tomllib.loads(process.to_toml())) == process
    assert ps.simulate(process, sampler=sampler, until=2, seed=1).states["alive"].iloc[-1] > 95
    with pytest.raises(ps.SimulationError, match=r"missing cell of a table, such as mx\(5, 0\)"):
        ps.simulate(process, sampler=sampler, until=3, seed=1)


def test_thinning_does_not_pass_over_a_missing_cell():
    curve = {"kind": "step", "breaks": [0, 50, 50.01, 70], "values": [1e-6, np.nan, 1e-6, 2e-6]}
    process = ps.Process(parameters={"mu": curve}, events={"e": {"rate": "mu(t)"}})
    assert ps.simulate(process, sampler="ogata", until=49.9, seed=1).runs["events"].sum() == 0
    with pytest.raises(ps.SimulationError, match="At t = 50 .*missing cell"):
        ps.simulate(process, sampler="ogata", until=100, seed=1)
    with pytest.warns(ps.PointsimWarning, match="stands in a condition"):
        process.replace(events={"e": {"rate": "mu(t) > 1"}})
