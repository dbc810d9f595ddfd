"""Seeded property tests: whatever a model holds, only our errors come out, and none of its text is run."""

import builtins
import contextlib
import copy
import math
import os
import random
import tomllib
from pathlib import Path

import numpy as np
import pytest

import pointsim as ps
from pointsim._spec.parser import parse_expression, parse_loops
from pointsim._spec.printer import block_text, to_text
from pointsim._spec.statements import parse_effect, parse_reaction
from pointsim._spec.tokens import Tokens

pytestmark = pytest.mark.filterwarnings("error", "ignore::pointsim.PointsimWarning")

FORMAT_1 = Path(__file__).with_name("format_1.toml")
EFFORT = int(os.environ.get("POINTSIM_FUZZ", "1"))  # how many times more cases to try
WORDS = tomllib.loads(FORMAT_1.read_text(encoding="utf-8"))
WORDS["parameters"]["life"]["file"] = str(FORMAT_1.with_name("format_1_rates.csv"))
WORDS["parameters"]["met"]["file"] = str(FORMAT_1.with_name("format_1_edges.csv"))
ODD_TOKENS = [
    "\n",
    "\n    ",
    "\t",
    "\0",
    "\\",
    "'",
    "#",
    "1e999",
    "0",
    "9" * 400,
    "²",
    "\u202e",
    "{",
    "__import__",
    "lambda",
]
ODD_VALUES = [
    *(None, True, 0, -1, 2.5, 1e308, 10**400, math.nan, math.inf, 1j, b"x", object(), len, {1}, range(2)),
    *("", "t", "k", "i", "X", "1/0", "0/0", "'young'", "\0", "\ud800", "a" * 300, "int", "step", "graph", "pair"),
    *([], [[]], [1], [1, 2], [[1, 2]], [[1], 2], ["k"], [["k", 1], [1]], [None], [{}], [math.nan], [10**400]),
    *(
        {},
        {1: 2},
        {"kind": []},
        {"count": 1},
        {"birth": [0]},
        {"time": [0]},
        {"every": 0},
        {"categories": 1, "positions": 1},
    ),
    *(np.zeros(0), np.ones(2), np.ones((2, 2)), np.ones((1, 1, 1)), np.array(["a"]), np.array(1), np.array([None])),
]


def texts(*keys):
    events = WORDS["events"].values()
    return [event[key] for event in events for key in keys if isinstance(event.get(key), str)]


SAMPLES = {
    parse_expression: [*texts("rate", "when"), *WORDS["outputs"].values(), "X", "Y[1]", "-k"],
    parse_effect: texts("effect"),
    parse_reaction: [*texts("reaction"), "0 -> X + 3 * Y[n - 1]"],
    parse_loops: [*texts("for"), "i in range(n) for j in neighbors(ring, i)"],
}


def split(text):
    """The tokens of a text, each with the spaces after it."""
    places = [token.place for token in Tokens(text, "", lines=True)._tokens[:-1]]
    return [text[start:end] for start, end in zip(places, [*places[1:], None], strict=True)]


def mutants(samples, count):
    rng, splits = random.Random(1), [split(text) for text in samples]
    pool = ODD_TOKENS + sorted({token for texts in SAMPLES.values() for text in texts for token in split(text)})
    for _ in range(count):
        tokens = list(rng.choice(splits))
        for _ in range(rng.randint(1, 3)):
            place = rng.randrange(len(tokens) + 1)
            tokens[place : place + rng.randrange(3)] = rng.choices(pool, k=rng.randrange(3))
        yield "".join(tokens)


@pytest.mark.parametrize("parse", SAMPLES, ids=lambda parse: parse.__name__)
def test_parsers_raise_only_our_errors_and_read_back_what_is_printed(parse):
    scope = ps.Process(**WORDS)._structure.scope.seeing("self", "new")
    scope = scope if parse is parse_loops else scope.binding("i", "strength")
    printer, accepted = {parse_expression: to_text, parse_effect: block_text}.get(parse), 0
    for text in mutants(SAMPLES[parse], 2500 * EFFORT):
        try:
            tree = parse(text, scope, "here")
        except ps.PointsimError as error:
            assert str(error).startswith("here"), text
            continue
        accepted += 1
        assert printer is None or parse(printer(tree), scope, "here") == tree, text
    assert accepted > 25


def random_arithmetic(rng, depth):
    if not depth:
        return rng.choice(["0.0", "1.0", "2.0", "3.5", "k"])
    form = rng.choice(
        [
            "{} + {}",
            "{} - {}",
            "{} * {}",
            "{} / {}",
            "{} ** {}",
            "-{}",
            "({})",
            "{} < {}",
            "{} == {}",
            "{} if {} else {}",
            "(not {})",
            "max({}, {}, {})",
        ]
    )
    return form.format(*(random_arithmetic(rng, rng.randrange(depth)) for _ in range(3)))


def test_arithmetic_agrees_with_python():
    rng, compared = random.Random(2), 0
    for _ in range(1500 * EFFORT):
        text = random_arithmetic(rng, 4)
        try:
            expected = float(eval(text, {"k": 1.5}))
            found = ps.Process(parameters={"k": 1.5, "x": text}).parameters["x"]
        except (ArithmeticError, TypeError, SyntaxError):  # Python's refusals: 1 / 0, or a complex power
            continue
        except ps.ModelError:
            assert "**" in text  # a complex number on the way
            continue
        compared += 1
        assert found == pytest.approx(expected), text
    assert compared > 1000


def places(value, path=()):
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, each in items:
        yield (*path, key)
        yield from places(each, (*path, key))


TABLE = {"birth": [-1, -2], "death": [math.nan, 0], "entry": [0, -1], "out": [0, 1], "c": ["a", "b"], "x": [1, 2]}
SMALL = {
    "parameters": {
        "k": 1,
        "A": {"kind": "graph", "file": {"i": [0], "j": [1]}},
        "f": {"kind": "table", "file": {"a": [0], "1": [2]}},
    },
    "population": {"traits": {"c": ["a", "b"], "x": "int"}, "initial": TABLE},
    "events": {"e": {"rate": 1, "for": "i in range(2)"}},
    "memories": {"h": {"source": "e", "kernel": 1}},
    "history": {"time": [-1], "event": {"categories": ["e"], "positions": [0]}, "index": [1], "count": [2], "run": [0]},
}


@pytest.mark.parametrize("model", [WORDS, SMALL], ids=["format 1", "tables"])
def test_any_dictionary_is_refused_or_makes_a_sound_process(model):
    rng, paths, accepted = random.Random(3), list(places(model)), 0
    for _ in range(300 * EFFORT):
        words = holder = copy.deepcopy(model)
        *path, last = rng.choice(paths)
        for key in path:
            holder = holder[key]
        holder[last] = rng.choice(ODD_VALUES)
        try:
            with ps.limits(model_size=1e5):
                process = ps.Process(**words)
        except ps.PointsimError:
            continue
        accepted += 1
        assert process.name in repr(process) or not process.name.isprintable() or len(process.name) > 100
        assert process._repr_html_().startswith("<div")
        assert ps.Process(**tomllib.loads(process.to_toml())) == process, (path, last, holder[last])
    assert accepted > 20


def test_no_text_of_a_model_is_executed(monkeypatch):
    ps.Process(**WORDS)  # so that nothing is left to import
    ran = []
    attacks = ["__import__('os').getcwd()", "(1).__class__", "[x for x in ()]", "lambda: 1", "f'{k}'", "exec('1')"]
    with monkeypatch.context() as patch:
        for name in ("eval", "exec", "compile"):
            patch.setattr(builtins, name, lambda *args, **_: ran.append(args))
        ps.Process(**WORDS)
        accepted = []
        for attack in attacks:
            for key in ("rate", "effect", "reaction", "for"):
                with contextlib.suppress(ps.ModelError):
                    accepted.append(ps.Process(events={"e": {"rate": 1, key: attack}}))
    assert (ran, accepted) == ([], [])
