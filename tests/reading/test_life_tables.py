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
        ("step", "a,q\nunder 1,n.a.\n1,4\n50,8\n", "row 1.*'under 1' is not a number"),
        ("step", "age,q\n0-4,oops\n5+,1\n", "row 1.*'oops' is not a number.$"),
        ("table", "year,60,70\n2020,1,3\n", "Set transpose"),
        ("step", "age,q\n", "has no rows"),
        ("step", "age,q\n0,\n1,0.2\n", "row 1.*column 'q': a missing value"),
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
