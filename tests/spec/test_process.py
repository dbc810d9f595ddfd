import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import pointsim as ps
from pointsim._spec.functions import FUNCTIONS, LAWS
from pointsim._spec.process import KEYS

FORMAT_1 = Path(__file__).with_name("format_1.toml")
DOCS = Path(__file__).parents[2] / "docs"


def test_format_1_keeps_its_meaning():
    process = ps.load(FORMAT_1)
    values, structure = process._values, process._structure
    assert (process.name, process.start, process.until, process.max_events) == ("everything", 1, 3.5, 100_000)
    assert list(values.initial) == ["young", "old", "Y", "X", "Z", "noise", "v", "field"]
    assert (values.initial["Y"].tolist(), values.initial["field"].tolist()) == ([1, 2, 3], [[0, -1], [1, 0]])
    assert values.labels(structure.events["hop"]) == ["hop[0,1]", "hop[0,2]", "hop[1,2]"]
    assert values.times(structure.events["tick"], 1, 3.5)[0].tolist() == [1.5, 2.5, 3.5]
    constants = {name: structure.outputs[name] for name in ("arithmetic", "rounding", "growth", "angles")}
    assert [values.number(expr, name) for name, expr in constants.items()] == [30, 11, 6.5, 2]
    at_1 = {"stairs": 2, "ramp": 2, "wear": 0.125, "spliced": 2, "life": 0.2}
    assert {name: values.parameters[name](1.0) for name in at_1} == at_1
    assert (values.parameters["grid"](1.0, 1.0), values.parameters["eras"](1.0, 2.0)) == (3, 3)
    assert values.parameters["links"].take(np.array([1, 3, 5])).tolist() == [1, 0, 2]
    assert values.parameters["random"].columns.tolist() == [1, 2, 3, 0, 4, 5, 0, 0, 1, 5, 1, 4]
    assert process._history.events["spike"][2]["strength"].tolist() == [1, 2]


@pytest.mark.parametrize("file", [FORMAT_1, DOCS / "reference" / "models.md"], ids=lambda file: file.name)
def test_every_word_is_frozen_and_documented(file):
    from pointsim._spec import curves, events, graphs

    keys = [key for pair in curves._KEYS.values() for keys in pair for key in keys]
    keys += [key for keys in graphs._KEYS.values() for key in keys]
    words = {*KEYS, *FUNCTIONS, *LAWS, *curves.KINDS, *graphs.KINDS, *events.KINDS, *events._KEYS, *keys}
    assert words - set(re.findall(r"\w+", file.read_text(encoding="utf-8"))) == set()


AWKWARD = 'a "quote", a \\, a tab\t, \x1b, \r\n, β = 1 and """\n"'
PROCESSES = {
    "format 1": lambda: ps.load(FORMAT_1),
    "nothing": ps.Process,
    "nobody": lambda: ps.Process(population={}),
    "text": lambda: ps.Process(name=AWKWARD, description=AWKWARD, events={'a "b".c': {"at": []}}),
    "numpy": lambda: ps.Process(
        until=np.float32(0.1),
        parameters={
            "numbers": np.array([1e-320, 0.1 + 0.2, np.inf, 1e300]),
            "flags": np.eye(2, dtype=bool),
            "series": pd.Series([1, 2]),
            "long": np.arange(300).reshape(3, 100) / 7,
            "sparse": scipy.sparse.random_array((4, 5), density=0.4, format="csc", random_state=1),
            "none": scipy.sparse.csr_array((2, 2)),
            "scalar": np.array(2),
        },
        counts={"X": range(3), "Y": (np.int64(1), 2)},
        events={"dose": {"at": np.array([1.0, 2.5])}},
    ),
    "table": lambda: ps.Process(
        population={
            "traits": {"c": ["=a", "1"], "b": "bool"},
            "initial": pd.DataFrame(
                {"birth": [-2, -1.5], "death": [None, 0], "entry": -1, "out": [0, 1], "c": ["1", "=a"], "b": True}
            ),
        }
    ),
    "empty table": lambda: ps.Process(population={"traits": {"c": ["a"]}, "initial": {"birth": [], "c": []}}),
}


@pytest.mark.parametrize("name", PROCESSES)
def test_a_process_survives_toml_a_dictionary_and_pickling(name, tmp_path):
    process = PROCESSES[name]()
    text = process.to_toml(tmp_path / "m.toml")
    for twin in (ps.load(tmp_path / "m.toml"), ps.Process(**process.to_dict()), pickle.loads(pickle.dumps(process))):
        assert twin == process
        assert hash(twin) == hash(process)
        assert twin.to_toml() == text
        assert list(twin._values.initial) == list(process._values.initial)
    assert process != process.replace(until=99)


def test_a_python_function_cannot_be_written(tmp_path):
    process = ps.Process(parameters={"f": lambda x, y: x - y, "k": "f(3, 1)"})
    assert process.parameters["k"] == 2
    with pytest.raises(ps.ModelError, match="parameters.f is a Python function"):
        process.to_toml(tmp_path / "m.toml")
    assert not list(tmp_path.iterdir())


def test_a_process_owns_its_data():
    base = np.ones(2)
    view = base[:]
    view.flags.writeable = False
    words = {"parameters": {"a": base, "b": view}, "counts": {"X": [1, 2]}}
    process, expected = ps.Process(**words), ps.Process(parameters={"a": [1, 1], "b": [1, 1]}, counts={"X": [1, 2]})
    base[0] = words["counts"]["X"][0] = process.to_dict()["counts"]["X"][1] = 9
    assert process == expected
    with pytest.raises(ValueError, match="read-only"):
        process.parameters["a"][0] = 9


NETWORK = {
    "parameters": {"n": "2 * m", "m": "base", "k": 1, "A": {"kind": "lattice", "size": "n"}},
    "definitions": {"base": 2},
    "counts": {"X": {"size": "n", "initial": "k"}, "Y": [1, 2]},
    "events": {"hop": {"for": "i, j in edges(A)", "reaction": "X[i] -> X[j]", "constant": "k"}},
}


def test_a_change_reaches_all_that_depends_on_it_and_nothing_else():
    process = ps.Process(**NETWORK)
    faster, larger = process.with_parameters({"k": 3}), process.with_parameters({"m": 3})
    assert faster._structure is larger._structure is process._structure
    assert faster._values.members["hop"] is process._values.members["hop"]
    assert faster._values.initial["X"].tolist() == [3] * 4
    for changed in (larger, process.replace(definitions={"base": 3})):
        assert (changed._values.size("hop"), changed._values.initial["X"].shape) == (10, (6,))
    assert process == ps.Process(**NETWORK)


def test_initial_values_can_be_changed():
    initial = ps.Process(**NETWORK).with_initial({"X": [1, 2, 3, 4], "Y": 7})._values.initial
    assert (initial["X"].tolist(), initial["Y"].tolist()) == ([1, 2, 3, 4], [7, 7])
    with pytest.raises(ps.InputError, match="no count or variable 'x'. Did you mean 'X'"):
        ps.Process(**NETWORK).with_initial({"x": 1})


def test_a_count_that_is_nearly_whole_is_whole():
    process = ps.Process(counts={"X": 24.999999999999996}, events={"e": {"for": "i in range(0.29 * 100)", "rate": 1}})
    assert (process._values.initial["X"], process._values.size("e")) == (25, 29)


def test_rounding_is_judged_by_the_size_of_a_count():
    initial = ps.Process(counts={"X": "0.14 * 1e8", "Y": "1e9 * (1 - 0.9)"})._values.initial
    assert (initial["X"], initial["Y"]) == (14_000_000, 100_000_000)
    with pytest.raises(ps.ModelError, match="whole number"):
        ps.Process(counts={"X": 1e9 + 0.001})


@pytest.mark.parametrize(
    ("at", "start", "until", "times"),
    [
        ({"every": 0.1}, 0, 10, [k / 10 for k in range(101)]),
        ({"first": -1, "every": 0.1}, -0.3, 0.7, [k / 10 for k in range(-3, 8)]),
        ({"every": 0.1}, 1.7e9, 1700000000.3, [1.7e9, 1700000000.1, 1700000000.2, 1700000000.3]),
        ({"first": 0, "every": 0.1}, 3 * 0.1, 0.4, [3 * 0.1, 0.4]),
        ({"every": 1 / 3}, 0, 1, [0, 1 / 3, 2 / 3, 1]),
    ],
)
def test_periodic_times_are_those_one_would_type(at, start, until, times):
    process = ps.Process(events={"e": {"at": at}})
    assert process._values.times(process._structure.events["e"], start, until)[0].tolist() == times


def test_the_order_of_names_counts_where_it_orders_columns_or_draws():
    ab, ba = {"a": 1, "b": 2}, {"b": 2, "a": 1}
    assert ps.Process(parameters=ab) == ps.Process(parameters=ba)
    assert ps.Process(counts=ab) != ps.Process(counts=ba)
    assert ps.Process(events={"e": {"rate": 1, "marks": ab}}) != ps.Process(events={"e": {"rate": 1, "marks": ba}})


def test_signs_in_a_category_are_left_alone():
    band = "15\N{EN DASH}19"
    event = {"kind": "death", "per": "individual", "rate": f"2 \N{MULTIPLICATION SIGN} (self.b == '{band}')"}
    process = ps.Process(population={"traits": {"b": [band, "20+"]}}, events={"d": event})
    assert band in process.to_toml()
    with pytest.raises(ps.ModelError, match="15-19"):  # a hyphen makes it another category
        process.replace(events={"d": event | {"rate": "self.b == '15-19'"}})


@pytest.mark.parametrize(
    ("name", "words"), [("max_age", {"max_age": 3}), ("boundary", {"traits": {"x": {"kill_below": 0}}})]
)
def test_an_event_cannot_share_a_name_with_a_cause_of_death(name, words):
    events = {name: {"kind": "death", "rate": 1}}
    ps.Process(population={}, events=events)
    with pytest.raises(ps.ModelError, match=f"'{name}' is a cause of death"):
        ps.Process(population=words, events=events)


def test_the_syntax_of_an_unused_definition_is_checked():
    ps.Process(
        definitions={"d": "sum(w * X[j] for j, w in neighbors(A.T, i) if j > 0) + f(self.age) * (self.s == 'f')"}
    )
    for text in ("nosuch +* 2", "(1", "1 2"):
        with pytest.raises(ps.ModelError, match="definitions.d, column"):
            ps.Process(definitions={"d": text})


@pytest.mark.parametrize(("rate", "name"), [("mu(t)", "mu"), ("c", "c")])
def test_an_effect_reaches_neither_a_curve_nor_a_chain(rate, name):
    parameters = {"a": 1, "mu": {"kind": "gompertz", "alpha": "a", "beta": 0.1}, "b": "2 * a", "c": "2 * b"}
    with pytest.warns(ps.PointsimWarning, match=f"sets 'a', but the parameter '{name}'"):
        ps.Process(parameters=parameters, events={"off": {"at": 1, "effect": "a = 0"}, "e": {"rate": rate}})


def test_a_parameter_that_cannot_follow_an_effect_is_pointed_out():
    parameters, off = {"k": 1, "k0": "k"}, {"at": 1, "effect": "k = 0"}
    with pytest.warns(ps.PointsimWarning, match="move it from parameters to definitions"):
        ps.Process(parameters=parameters, events={"off": off, "e": {"rate": "k0"}})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ps.Process(parameters=parameters, events={"off": off, "on": {"at": 2, "effect": "k = k0"}})


def test_printing_is_short_and_inert():
    events = {f"<b>{k}</b>": {"rate": "0." + "1" * 500} for k in range(1000)}
    process = ps.Process(name="<i>\x1b[2J", description="<script>", parameters={"v": np.ones(10**5)}, events=events)
    text, html = repr(process), process._repr_html_()
    assert "and 980 more" in text
    assert "<100,000 numbers>" in text
    assert len(text) < 5000
    assert "\x1b" not in text
    assert "&lt;b&gt;0" in html
    assert not re.search("<(b|i|script)>", html)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("expression_depth", {"stop": "(" * 5000 + "1" + ")" * 5000}),
        ("expression_depth", {"stop": "-" * 5000 + "1"}),
        ("expression_depth", {"stop": "t" + " * t" * 5000}),
        ("expression_depth", {"setup": "".join(" " * k + "if t:\n" for k in range(200))}),
        (
            "expression_size",
            {"stop": "d40", "definitions": {"d0": "t"} | {f"d{k + 1}": f"d{k}+d{k}" for k in range(40)}},
        ),
        ("model_size", {"counts": {"X": {"size": [1e6, 1e6]}}}),
        ("model_size", {"counts": {"X": {"size": [0, 1e15]}}}),
        ("model_size", {"events": {"e": {"for": "i in range(1e12)", "rate": 1}}}),
        ("model_size", {"parameters": {"A": {"kind": "random_graph", "size": 1e6, "probability": 0.5}}}),
        ("model_size", {"parameters": {"A": {"kind": "graph", "edges": [[0, 1e12]]}}}),
    ],
)
def test_a_model_past_a_limit_is_refused_before_it_is_built(name, words):
    with pytest.raises(ps.LimitError, match=f"limit {name} = .*Raise it with"):
        ps.Process(**words)


def test_limits_can_be_moved(monkeypatch):
    with ps.limits(expression_depth=200):
        assert ps.Process(parameters={"k": "(" * 150 + "1" + ")" * 150}).parameters["k"] == 1
    with ps.limits(population=1), pytest.raises(ps.LimitError, match="2 rows"):
        ps.Process(population={"initial": {"birth": [0, 0]}})
    monkeypatch.setenv("POINTSIM_LIMIT_FILE_SIZE", "100")
    with pytest.raises(ps.LimitError, match="format_1.toml holds .* bytes"):
        ps.load(FORMAT_1)
