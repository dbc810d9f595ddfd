import contextlib
import io
import os
import random
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pointsim as ps
from pointsim._limits import DEFAULTS
from pointsim._reading.tables import read_table
from pointsim._reading.writing import atomic, write_csv


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "t.csv", **options)

    return read


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a;b\n1,234;1\n", [1.234]),
        ("a;b\n1.234;0,5\n", [1234]),
        ("a;b\n1.234;0.5\n", [1.234]),
        ('a,b\n"1,234",0.5\n', [1234]),
        ("a,b\n1.234,1\n", [1.234]),
        ("a\n0,5\n1,250\n", [0.5, 1.25]),
        ("# a b\n1e-3 2\n", [0.001]),
        ("a;b\n" + "1;1\n" * 200 + "1.250;0,5\n", [1] * 200 + [1250]),
        ("a,b\n0.1234567890123456789,1\n", [0.1234567890123456789]),
    ],
)
def test_the_decimal_mark_comes_from_the_whole_table(read, text, values):
    assert read(text, required=["a"]).numbers("a").tolist() == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n1.234;1\n", r"row 1 \(line 2\), column 'a': '1.234' is ambiguous: it may mean 1.234 or 1234"),
        ("a\tb\n1,234\t1\n", "ambiguous"),
        ('a,b\n"1,234",1\n', "ambiguous"),
        ("a;b\n0.5;0,5\n1,234;1\n", "row 2.*ambiguous"),
        ("a,b\n0,5,1\n1,5,2\n", "row 1.*more cells than the header.*decimal commas"),
        ("a,b\n" + "1,1\n" * 200 + "\n1,2,3\n", r"row 201 \(line 203\) has more cells"),
        ("Title\n\na,b\n1,2\n\n,\nx,3\n", r"row 2 \(line 7\), column 'a': 'x' is not a number"),
        ("a,b\n1,2\nNA,NA\n", "row 2.*a missing value"),
        ("a,b\n2024-01-31,1\n", "Write dates as numbers"),
        ('a,b\n1,2\n3,"x\n4,5\n', "row 2.*quote that is never closed"),
        ("a,b,a\n1,2,3\n", "2 columns named 'a'"),
        ("c,b\n1,2\n", "no column 'a'.*'c', 'b'"),
        ("1,2\n3,4\n", "no header"),
        (" \n,,\n", "is empty"),
        ("a,b\nyears,kg\n1,2\n", "row 1.*If this row holds units"),
        ("id,a,b\n# 1,-30,\n# 2,-40,\nA3,-50,\n", "line 2 starts with '#' like a comment"),
        ("id,a\n\n# 1,-30\n", "line 3 starts with '#' like a comment"),
        ("a b c\n-30      -5\n-40  -2  -6\n", r"row 1 \(line 2\) has fewer cells"),
        ('a b c\n1 2 3\n\n1 "x y"\n', r"row 2 \(line 4\) has fewer cells"),
        ("id,a\nx,1\ny,2\nTotal,3\n", "row 3.*row of totals"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(read, text, message):
    with pytest.raises(ps.InputError, match=rf"t\.csv.*{message}"):
        read(text, required=["a"]).numbers("a")


@pytest.mark.parametrize(
    "text",
    [
        'a,note\n1,"first\n"\n2,plain\n3,"second\n"\n',
        'a,note\n1,"first\n\n# second\n,\n"\n\n2,5" wide\n"",""\n3,""""\n',
        'note;a\n"\nfirst";1\n# an odd " quote\nx;2\ny;3\n',
        'id,a\n"# 1",1\n#2,2\n# checked by hand, twice\nA3,3\n',
        "a,b\n1,0\n# 9,9\n2,0\n#\n## end\n3,0\n",
        "# a is in years\n1\n2\n3\n",
        "# a, in years\n1\n2\n3\n",
        "# a b\na b\n1 0\n2 0\n3 0\n",
        "Values of a and b\na b\n1 0\n2 0\n3 0\n",
        'a b\n1 "x y"\n2 NA\n3 "two\nlines"\n',
        "a,sex\n1,Total\n2,Total\n3,Total\n",
    ],
)
def test_quotes_comments_and_titles_cost_no_row(read, text):
    assert read(text, required=["a"], optional=["b"], headerless=["a"]).numbers("a").tolist() == [1, 2, 3]


def test_a_bad_first_row_is_never_taken_for_a_header(read):
    with pytest.raises(ps.InputError, match="row 1.*'oops'"):
        read("age,rate\n0,oops\n1,0.5\n").numbers(1)


@pytest.mark.parametrize(
    "categories", [["NA", "EU"], ["01", "02"], ["TRUE", "T"], ["1", "x"], ["None", "none"], ["250.1", "250.10"]]
)
def test_categories_that_look_like_other_things_stay_categories(read, categories):
    text = "n,c\n" + "".join(f"1,{categories[k]}\n" for k in (0, 1, 0))
    assert read(text, labels=categories).choices("c", categories).tolist() == [0, 1, 0]


def test_a_category_whose_spelling_is_lost_is_not_guessed(read):
    assert read("n,c\n1,NA\n", labels=["EU", "NA"]).choices("c", ["EU", "NA"]).tolist() == [1]
    with pytest.raises(ps.InputError, match="row 2.*a missing value is not one of its categories"):
        read("n,c\n1,EU\n2,\n", labels=["EU", "NA"]).choices("c", ["EU", "NA"])
    with pytest.raises(ps.InputError, match="may be '250.1' or '250.10'"):
        read_table({"c": [250.1]}).choices("c", ["250.1", "250.10"])


def test_frames_of_every_dtype_are_read():
    frame = pd.DataFrame(
        {
            "n": pd.array([1, None], dtype="Int64"),
            "b": pd.array([True, False], dtype="boolean"),
            "c": pd.Categorical(["y", "x"], ["z", "x", "y"]),
            "o": [None, "2.5"],
            "d": pd.to_datetime(["2020-01-01", "2021-01-01"]),
        },
        index=["ann", "bo"],
    )
    table = read_table(frame)
    np.testing.assert_array_equal(table.numbers("n", missing=True), [1, np.nan])
    np.testing.assert_array_equal(table.numbers("o", missing=True), [np.nan, 2.5])
    assert table.flags("b").tolist() == [True, False]
    assert table.choices("c", ["x", "y"]).tolist() == [1, 0]
    with pytest.raises(ps.InputError, match=r"row 2 \(index bo\), column 'n'"):
        table.numbers("n")
    with pytest.raises(ps.InputError, match="Write dates as numbers"):
        table.numbers("d")


def test_damaged_tables_raise_only_our_errors(tmp_path):
    rng = random.Random(1)
    parts = [
        b"a",
        b"b",
        b"1",
        b"0.5",
        b"1,5",
        b"NA",
        b"TRUE",
        b"9" * 400,
        b"#",
        b"# ",
        b'"',
        b"\xe9",
        b"\0",
        b"%",
        b"-",
    ]
    parts += [b",", b";", b"\t", b" ", b"\n", b"\r", b"\n", b"sep=", b"\xff\xfe", b"\x0c", b"|", b"1,2\n"]
    read_well = 0
    for _ in range(500):
        start = rng.choice([b"", b"a,b\n", b"a;b\n1;2\n", b"a b\n1 2\n"])
        (tmp_path / "t.csv").write_bytes(start + b"".join(rng.choices(parts, k=rng.randrange(12))))
        with contextlib.suppress(ps.InputError), warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", ps.PointsimWarning)
            table = read_table(tmp_path / "t.csv", optional=rng.choice([[], ["a"]]), headerless=["a"])
            for column in (table.values, table.texts, table.starts, table.flags):
                with contextlib.suppress(ps.InputError):
                    column("a")
                    read_well += 1
    assert read_well > 200


def test_written_text_is_inert_in_a_spreadsheet_and_reads_back(tmp_path):
    texts = ["=1+1", "+a", "-b", "@c", "'=d", "it's", "a,b", 'say "é"', "two\nlines"]
    numbers = -np.random.default_rng(1).lognormal(0, 30, len(texts))
    frame = pd.DataFrame({"=text": texts, "label": pd.Categorical(texts), "x": numbers}).rename_axis("run")
    write_csv(frame, tmp_path / "t.csv")
    raw = pd.read_csv(tmp_path / "t.csv")
    assert not any(cell[0] in "=+-@" for cell in [*raw.columns, *raw["'=text"], *raw["label"]])
    table = read_table(tmp_path / "t.csv", required=["x"])
    assert table.values("=text").tolist() == table.values("label").tolist() == texts == frame["=text"].tolist()
    assert table.numbers("x").tolist() == numbers.tolist()
    assert table.integers("run").tolist() == list(range(len(texts)))
    write_csv(frame, stream := io.StringIO())
    assert stream.getvalue() == (tmp_path / "t.csv").read_text(encoding="utf-8-sig")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(tmp_path / "out.csv") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("out.csv", "old")]
    for path, message in [(tmp_path, "it is a folder"), (tmp_path / "no" / "out.csv", "no folder")]:
        with pytest.raises(ps.InputError, match=message), atomic(path):
            pass


@pytest.mark.skipif(os.name == "nt", reason="needs links and modes")
def test_a_write_goes_through_a_link_and_keeps_the_mode(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    with atomic(tmp_path / "link") as temporary:
        temporary.write_text("new")
    assert (tmp_path / "real").read_text() == "new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


def test_the_manual_states_each_limit():
    manual = (Path(__file__).parents[2] / "docs" / "reference" / "files.md").read_text(encoding="utf-8")
    assert {name: float(value) for name, value in re.findall(r"^\| `(\w+)` \| ([\d.e]+) \|", manual, re.M)} == DEFAULTS
