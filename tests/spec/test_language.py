import pytest

import pointsim as ps
from pointsim._spec.printer import to_text

BASE = {
    "parameters": {
        "k": 2,
        "v": [1, 2, 4],
        "A": [[0, 2, 3], [0, 0, 5], [0, 0, 0]],
        "f": {"kind": "weibull", "shape": 2},
    },
    "definitions": {"total": "sum(v[i] for i in range(3))", "loop": "1 + loop"},
    "counts": {"X": 1, "E": 0, "Y": [0, 0, 0]},
    "population": {"traits": {"sex": ["f", "m"]}},
}


def with_event(**words):
    return ps.Process(**BASE, events={"e": words})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1 * 4", 2),
        ("-7 % 3", 2),
        ("-7 // 2", -4),
        ("1 < 2 < 2", 0),
        ("not 1 == 2", 1),
        ("2 and 3", 1),
        ("1 if 0 else 2 if 0 else 3", 3),
        ("1_000.5e1  # a comment", 10005),
        ("sum(w for j, w in neighbors(A, 0))", 5),
        ("sum(i * w for i, w in neighbors(A.T, 2))", 5),
        ("sum(v[j] for i, j in edges(A) if i > 0)", 4),
        ("sum(j for i in range(4) for j in range(i))", 4),
        ("sum(v[i] * total for i in range(2))", 21),
    ],
)
def test_expressions_have_their_value(text, value):
    assert ps.Process(**{**BASE, "parameters": {**BASE["parameters"], "x": text}}).parameters["x"] == value


def test_mass_action_counts_distinct_combinations():
    intensity = with_event(reaction="3 X + E -> 0", constant=6)._structure.events["e"].intensity
    assert ps.Process(parameters={"X": 5, "E": 2, "a": to_text(intensity)}).parameters["a"] == 6 * 10 * 2


def test_an_error_marks_its_place():
    with pytest.raises(ps.ModelError) as caught:
        with_event(rate=1, effect="X += 1\nX += totl")
    assert str(caught.value).splitlines() == [
        "events.e.effect, line 2, column 6: Unknown name 'totl'. Did you mean 'total'?",
        "    X += totl",
        "         ^",
    ]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ({"rat": 1}, "Did you mean 'rate'"),
        ({"rate": 1, "at": 1}, "but has rate and at"),
        ({"rate": "2 k"}, "Expected an operator"),
        ({"rate": "k(1 + X)"}, r"To multiply, write '\*'"),
        ({"rate": "ln(X)"}, "Did you mean 'log'"),
        ({"rate": "f"}, "is a function"),
        ({"rate": "Y"}, "takes one index"),
        ({"rate": "uniform()"}, "random draw"),
        ({"rate": "loop"}, "in terms of itself"),
        ({"rate": "self.age"}, "no 'self' here"),
        ({"rate": "age", "per": "individual"}, "Did you mean 'self.age'"),
        ({"rate": "self.sex == 'male'", "per": "individual"}, "not a category of sex"),
        ({"rate": "Y['f']"}, "Quoted text"),
        ({"rate": "self.sex == 'f' + 1", "per": "individual"}, "Quoted text"),
        ({"rate": 1, "effect": "Y['f'] = 1"}, "Quoted text"),
        ({"rate": 1, "for": "i in range('f')"}, "Quoted text"),
        ({"rate": 1, "for": "i in range(v[3])"}, "out of range"),
        ({"rate": 1, "for": "j in neighbors(A, 3)"}, "not among the 3"),
        ({"rate": 1, "effect": "x = 0"}, "never declared or read. Did you mean 'X'"),
        ({"rate": 1, "effect": "v[0] = 1"}, "can be set"),
        ({"rate": 1, "effect": "if X:\n  i = 1; X += i\nfor i in range(2): i = 3"}, "can be set"),
        ({"rate": 1, "effect": "if X:\nX = 1"}, "an indented statement"),
        ({"rate": 1, "kind": "entry"}, "must set new.sex"),
        ({"rate": 1, "reaction": "X <-> E"}, "one way"),
        ({"rate": 1, "reaction": "0 -> 2E+2X"}, "Put a space"),
        ({"rate": 1, "reaction": "0.5 X -> 0"}, "whole numbers"),
        ({"rate": 1, "reaction": "k -> 0"}, "not a count"),
    ],
)
def test_a_bad_event_is_named_with_the_cause(words, message):
    with pytest.raises(ps.ModelError, match=rf"^events\.e.*{message}"):
        with_event(**words)
