"""A table or a model means the same however it was saved."""

import codecs
import unicodedata
import warnings

import numpy as np
import pytest

import pointsim as ps

ROWS = [
    ["birth", "death", "male", "région", "body_size"],
    ["-1061.5", "NA", "FALSE", "Île", "1.25"],
    ["-30.25", "-2.5", "TRUE", "Nord", "1234.5"],
    ["-4", "NA", "TRUE", "Côte", "0.001"],
]
TRAITS = {"male": "bool", "région": ["Nord", "Île", "Côte"], "body_size": "float"}


def joined(separator=",", change=str, rows=ROWS):
    return "".join(separator.join(map(change, row)) + "\n" for row in rows)


def decimal_comma(cell):
    return cell.replace(".", ",")


def with_header(header):
    return f"{header}\n{joined(rows=ROWS[1:])}"


CLEAN = joined()
NUMBERED = [[f'"{k}"', *row] for k, row in enumerate(ROWS)]
ENCODINGS = {
    "utf-8": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip("\n").encode(),
    "dos end mark": lambda text: text.encode() + b"\x1a",
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text).encode(),
}
LAYOUTS = {
    "semicolons": joined(";"),
    "decimal commas": joined(";", decimal_comma),
    "tabs": joined("\t"),
    "tabs and decimal commas": joined("\t", decimal_comma),
    "quoted decimal commas": joined(",", lambda cell: f'"{decimal_comma(cell)}"'),
    "aligned with spaces": joined(" ", lambda cell: cell.rjust(10)),
    "padded": joined(" , "),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": joined(";", decimal_comma).replace("1234,5", "1.234,5"),
    "thousands spaces": joined(";", decimal_comma).replace("1234,5", "1\u202f234,5"),
    "percent": CLEAN.replace("0.001", "0.1%"),
    "minus sign": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "stated separator": "sep=;\n" + joined(";"),
    "title": "Members, by birth\nExported 2024,,,,\n\n" + CLEAN,
    "comments": "# survey\n" + CLEAN + "# end\n",
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,,\n \n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "header case": with_header(" Birth ,DEATH,Male,RÉGION,Body Size"),
    "R's dots": with_header("birth,death,male,région,body.size"),
    "R write.csv": joined(rows=[['""', *ROWS[0]], *NUMBERED[1:]]),
    "R write.csv2": joined(";", decimal_comma, [['""', *ROWS[0]], *NUMBERED[1:]]),
    "R write.table": joined(" ", rows=[ROWS[0], *NUMBERED[1:]]),
    "other order": joined(rows=[row[::-1] for row in ROWS]),
    "notes": joined(rows=[[*row, '"two\nlines, here"' if k else "note"] for k, row in enumerate(ROWS)]),
    "empty for NA": CLEAN.replace("NA", ""),
    "Excel's #N/A": CLEAN.replace("NA", "#N/A"),
    "ones and zeros": CLEAN.replace("TRUE", "1").replace("FALSE", "0"),
    "German Excel": joined(";", decimal_comma).replace("TRUE", "WAHR").replace("FALSE", "FALSCH"),
    "category case": CLEAN.replace("Nord", "NORD "),
}
TABLES = {
    **{name: encode(CLEAN) for name, encode in ENCODINGS.items()},
    **{page: CLEAN.encode(page) for page in ("cp1252", "cp850", "mac_roman")},
    **{name: text.encode() for name, text in LAYOUTS.items()},
}


@pytest.mark.parametrize("form", TABLES)
def test_a_population_reads_the_same(form, tmp_path):
    (tmp_path / "people.csv").write_bytes(TABLES[form])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        population_table = ps.Process(
            population={"traits": TRAITS, "initial": tmp_path / "people.csv"}
        )._population_table
    assert population_table.birth.tolist() == [-1061.5, -30.25, -4]
    np.testing.assert_array_equal(population_table.death, [np.nan, -2.5, np.nan])
    traits = {name: values.tolist() for name, values in population_table.traits.items()}
    assert traits == {"male": [0, 1, 1], "région": [1, 0, 2], "body_size": [1.25, 1234.5, 0.001]}


MODEL = '''name = "m"
[parameters]
β = 0.5  # a "rate"
[counts]
Infectés = 3
[events.guérison]
rate = "β * Infectés"
effect = """
if β > 0:
    Infectés -= 1
"""
'''


def written(tmp_path, data):
    (tmp_path / "m.toml").write_bytes(data)
    return tmp_path / "m.toml"


@pytest.mark.parametrize("form", ENCODINGS)
def test_a_model_reads_the_same(form, tmp_path):
    event = {"rate": "β * Infectés", "effect": "if β > 0:\n    Infectés -= 1\n"}
    expected = ps.Process(name="m", parameters={"β": 0.5}, counts={"Infectés": 3}, events={"guérison": event})
    assert ps.load(written(tmp_path, ENCODINGS[form](MODEL))) == expected


@pytest.mark.parametrize(("page", "name"), [("cp1252", "décès"), ("cp1253", "χ_β")])
def test_a_guessed_code_page_is_announced(page, name, tmp_path):
    with pytest.warns(ps.PointsimWarning, match=f"not UTF-8.*{page}: line 2 reads '{name}"):
        process = ps.load(written(tmp_path, f"[parameters]\n{name} = 1\n".encode(page)))
    assert process.parameters == {name: 1}


def test_a_file_may_name_its_code_page(tmp_path):
    data = "# coding: cp1250\n[parameters]\nśmierć = 1\n".encode("cp1250")
    assert ps.load(written(tmp_path, data)).parameters == {"śmierć": 1}


def test_the_micro_sign_is_mu():
    process = ps.Process(parameters={"\N{MICRO SIGN}": 2, "twice": "2 \N{MULTIPLICATION SIGN} μ"})
    assert process.with_parameters({"μ": 4}).parameters["twice"] == 8


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04junk", "workbook"),
        (b"until = 1\0", "zero byte"),
        (MODEL.encode("utf-16")[:-1], "damaged"),
        (MODEL.encode().replace(b"rate =", b"\xe9 ="), "line 7: the file is UTF-8, but this line is not"),
        (b"until = 1,5", "line 1: .*decimal point"),
        (b"[events.a]\nrate = k * X", "line 2: .*in quotes"),
        ("name = “sir”".encode(), "straight quotes"),
        (b'history = "C:\\Users\\me.csv"', "forward slashes"),
        (b"[counts]\nX = 1\nX = 2\n", "line 3: .*given once"),
        (b"format = 2", "Upgrade"),
        (b"untill = 2", "Did you mean 'until'"),
        (
            b'[counts]\nX = 1\n[events.die]\nrate = "2 * x"',
            "events.die.rate, column 5: Unknown name 'x'. Did you mean 'X'",
        ),
        (b'[population]\ninitial = "nobody.csv"', "no file .*nobody.csv"),
    ],
)
def test_a_bad_model_file_is_named_with_the_cause(data, message, tmp_path):
    with pytest.raises(ps.InputError, match=rf"m\.toml.*{message}"):
        ps.load(written(tmp_path, data))


def test_a_missing_file_or_name_suggests_the_nearest(tmp_path):
    written(tmp_path, MODEL.encode())
    with pytest.raises(ps.InputError, match="Did you mean 'm.toml'"):
        ps.load(tmp_path / "n.toml")
    with pytest.raises(ps.InputError, match="Cannot read"):
        ps.load(tmp_path)
    with pytest.raises(ps.InputError, match="Did you mean 'two_type'"):
        ps.load("twotype")
    with pytest.raises(ps.InputError, match="not int"):
        ps.load(3)


def test_files_are_found_beside_the_model_and_later_ones_beside_the_caller(tmp_path, monkeypatch):
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "f.csv").write_text("x,y\n0,1\n")
    (tmp_path / "f.csv").write_text("x,y\n0,2\n")
    (tmp_path / "models" / "m.toml").write_text('[parameters]\nf = { kind = "step", file = "f.csv" }\nk = "f(0)"')
    monkeypatch.chdir(tmp_path)
    process = ps.load("models/m.toml")
    assert (process.name, process.parameters["k"]) == ("m", 1)
    assert process.with_parameters({"f": {"kind": "step", "file": "f.csv"}}).parameters["k"] == 2


@pytest.mark.parametrize(
    ("name", "text", "format"),
    [
        ("m.net", "begin species\n 1 A() 10\nend species\n", "BioNetGen"),
        ("m.txt", "begin model\nend model\n", "BioNetGen"),
        ("m.PSC", "R1:\n    A > B\n    k*A\n", "PySCeS"),
        ("m.omex", "PK", "COMBINE"),
    ],
)
def test_a_model_in_another_format_is_called_by_its_name(tmp_path, name, text, format):
    (tmp_path / name).write_text(text)
    with pytest.raises(ps.ModelError, match=format):
        ps.load(tmp_path / name)
