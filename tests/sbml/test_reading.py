"""What each SBML construct becomes. Nothing here runs a sampler."""

import codecs
import math
import sys

import numpy as np
import pytest

import pointsim as ps
from pointsim._spec.static import Rows, column
from pointsim._spec.tree import Number, Ref, rewrite

LEVELS = [(2, 1), (2, 2), (2, 3), (2, 4), (2, 5), (3, 1), (3, 2)]


def at(process, expr, **state):
    """The value of a tree in the initial state, changed by `state`."""
    state = {**process._values.initial, "t": 0, **state}

    def known(node):
        return Number(float(state[node.name])) if isinstance(node, Ref) and node.kind in ("state", "time") else node

    return column(rewrite(expr, known), process._values.parameters, Rows.of())[0]


def rate(process, event, **state):
    return at(process, process._structure.events[event].intensity, **state)


def initial(process):
    return {name: float(value) for name, value in process._values.initial.items()}


@pytest.mark.parametrize(("level", "version"), LEVELS)
def test_every_level_gives_the_same_process(sbml, level, version):
    model = sbml(level, version, size=2).species("X", 100, HasOnlySubstanceUnits=False).species("Y", 0)
    model.parameter("k", 3).function("pairs", "lambda(n, n * (n - 1) / 2)")
    model.reaction("join", "2 Y -> X", "k * pairs(Y)", local={"k": 0.5}).reaction("split", "X -> 2 Y", "k * X")
    words = model.words()
    assert words["parameters"] == {"cell": 2, "k": 3, "join_k": 0.5}
    assert words["counts"] == {"X": 100, "Y": 0}
    assert words["events"] == {
        "join": {"reaction": "2 Y -> X", "constant": "join_k", "flux": "join_k * ((Y * (Y + (-1))) / 2)"},
        "split": {"reaction": "X -> 2 Y", "constant": "k / cell", "flux": "k * (X / cell)"},
    }


def test_level_1(tmp_path):
    pytest.importorskip("libsbml")
    (tmp_path / "old.xml").write_text("""<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2">
      <model name="old"><listOfCompartments><compartment name="c" volume="4"/></listOfCompartments>
      <listOfSpecies><species name="X" compartment="c" initialAmount="8"/></listOfSpecies>
      <listOfReactions><reaction name="r" reversible="false">
        <listOfReactants><speciesReference species="X"/></listOfReactants><kineticLaw formula="3 * X"/>
      </reaction></listOfReactions></model></sbml>""")
    assert rate(ps.load(tmp_path / "old.xml"), "r") == 6


@pytest.mark.parametrize(
    ("equation", "law", "reaction", "constant"),
    [
        ("-> X", "k", "0 -> X", 3),
        ("X ->", "k * (X / 2) / 0.5", "X -> 0", 3),
        ("X -> 2 X", "cell * k * X^1", "X -> 2 X", 3),
        ("2 X -> Y", "k * X * (X - 1)", "2 X -> Y", 6),
        ("X + X -> Y", "0.5 * (X - 1) * k * X", "2 X -> Y", 3),
        ("3 X ->", "k * X * (X - 1) * (X - 2)", "3 X -> 0", 18),
        ("X ->", "k * X * Y", "X + Y -> Y", 3),
        ("-> 5 X", "exp(k - 3) * Y", "Y -> Y + 5 X", 1),
    ],
)
def test_mass_action_is_recognised(sbml, equation, law, reaction, constant):
    process = sbml().species("X", 7).species("Y", 4).parameter("k", 3).reaction("r", equation, law).load()
    assert process.to_dict()["events"]["r"]["reaction"] == reaction
    assert at(process, process._structure.events["r"].constant) == constant


@pytest.mark.parametrize(
    ("equation", "law", "expected"),
    [
        ("2 X -> Y", "k * X^2", 147),
        ("2 X -> Y", "k * X * X", 147),
        ("2 X -> Y", "k * X", 21),
        ("X ->", "k * X / (2 + X)", 21 / 9),
        ("X ->", "k * X * (X - 2)", 105),
        ("X ->", "k * X * (1 + time)", 21),
        ("X + Y -> Y", "k", 3),
    ],
)
def test_other_laws_are_kept_as_written(sbml, equation, law, expected):
    process = sbml().species("X", 7).species("Y", 0).parameter("k", 3).reaction("r", equation, law).load()
    assert process._structure.events["r"].constant is None
    assert rate(process, "r") == pytest.approx(expected)
    assert rate(process, "r", X=0) == 0


@pytest.mark.parametrize(
    ("law", "forward", "backward"),
    [
        ("2 * X - 3 * Y", 14, 12),
        ("cell * (-3 * Y + 2 * X)", 14, 12),
        ("-(3 * Y - 2 * X)", 14, 12),
        ("X * (X - 1) / 2 - (1 - p) * Y", 21, 3),
        ("6 * (X - Y / 2) / (1 + X + Y)", 3.5, 1),
        ("2 * (11 - Y) - 3 * Y", 14, 12),
        ("X * (X / cell - 1) / 2 - 3 * Y", 21, 12),
        ("2 * X * exp(-Y)", 14 * math.exp(-4), None),
    ],
)
def test_a_reversible_reaction_is_split(sbml, law, forward, backward):
    model = sbml().species("X", 7).species("Y", 4).parameter("p", 0.25)
    process = model.reaction("r", "X -> Y", law, Reversible=True).load()
    events = process.to_dict()["events"]
    assert rate(process, "r") == pytest.approx(forward)
    if backward is None:
        assert list(events) == ["r"]
    else:
        assert rate(process, "r_reverse") == pytest.approx(backward)
        assert events["r_reverse"]["reaction"] == "Y -> X"


def test_a_repressor_makes_no_backward_reaction(sbml):
    model = sbml().species("M", 0).species("R", 9).reaction("r", "-> M", "10 * (1 - R / (1 + R))", Reversible=True)
    with pytest.warns(ps.PointsimWarning, match="'r' is reversible.* take it to run one way"):
        process = model.load()
    assert list(process.to_dict()["events"]) == ["r"]
    assert rate(process, "r") == pytest.approx(1)


def test_amounts_and_concentrations(sbml):
    model = sbml(size=2.5).compartment("point", None, SpatialDimensions=0).compartment("unsized", None)
    model.species("A", InitialConcentration=4, HasOnlySubstanceUnits=False).species("B", InitialConcentration=4)
    model.species("C", 5, HasOnlySubstanceUnits=False).species("D", 3, Compartment="unsized")
    model.species("P", 3, Compartment="point", HasOnlySubstanceUnits=False)
    for name in "ABCDP":
        model.reaction(f"lose_{name}", f"{name} ->", name)
    process = model.load()
    assert initial(process) == {"A": 10, "B": 10, "C": 5, "D": 3, "P": 3}
    assert [rate(process, f"lose_{name}") for name in "ABCDP"] == [4, 10, 2, 3, 3]
    assert initial(process.with_parameters({"cell": 5}))["A"] == 20


def test_a_large_amount_may_be_whole_only_up_to_rounding(sbml):
    model = sbml(size=1e9).species("X", InitialConcentration=0.57).reaction("r", "X ->", "X")
    assert initial(model.load(lambda text: text.replace('"0.57"', '"0.5700000000000002"'))) == {"X": 570_000_000}


def test_boundary_and_constant_species_are_read_but_not_changed(sbml):
    model = sbml().species("Source", 4, BoundaryCondition=True).species("X", 0)
    model.species("Fuel", 0.5, BoundaryCondition=True, Constant=True)
    process = model.reaction("a", "Source -> X", "2 * Source").reaction("b", "X + Fuel ->", "X * Fuel").load()
    words = process.to_dict()
    assert (words["counts"], words["variables"]) == ({"Source": 4, "X": 0}, {"Fuel": 0.5})
    assert words["events"]["a"] == {"reaction": "Source -> Source + X", "constant": "2", "flux": "2 * Source"}
    assert (words["events"]["b"]["reaction"], rate(process, "b", X=6)) == ("X -> 0", 3)


def test_initial_assignments_follow_each_other_in_any_order(sbml):
    model = sbml(size=2).species("X", 1, HasOnlySubstanceUnits=False).species("Y").parameter("a", 9).parameter("b")
    model.parameter("twice").parameter("n", 3).reaction("r", "X -> Y", "a * X")
    model.initial("Y", "twice + r + time").initial("X", "a + 1").initial("a", "2 * b").initial("b", "n")
    process = model.rule("twice", "2 * X").load()
    assert initial(process) == {"X": 14, "Y": 14 + 42}
    assert initial(process.with_parameters({"n": 1})) == {"X": 6, "Y": 6 + 6}


def test_assignment_rules_are_outputs_and_are_seen_by_rates(sbml):
    model = sbml(size=4).species("X", 5).species("Y", HasOnlySubstanceUnits=False).parameter("k")
    process = model.rule("k", "Y + time").rule("Y", "2 * X").reaction("r", "X ->", "k").load()
    outputs = {name: at(process, expr, t=1) for name, expr in process._structure.outputs.items()}
    assert outputs == {"Y": 40, "k": 11}
    assert rate(process, "r", X=3, t=2) == 8


def test_rate_rules_move_amounts(sbml):
    model = sbml(3, 2, size=2).species("C", 6, HasOnlySubstanceUnits=False).species("A", 6).parameter("p")
    process = model.rate_rule("cell", "5").rate_rule("C", "-C").rate_rule("A", "-A").rule("p", "rateOf(C)").load()
    flows = {name: at(process, each.flow) for name, each in process._structure.quantities.items()}
    assert flows == {"cell": 5, "C": -3 * 2 + 3 * 5, "A": -6}
    assert at(process, process._structure.outputs["p"]) == -3


def test_conversion_factors_and_named_stoichiometry(sbml):
    model = sbml().species("X", 7).species("Y", 0, ConversionFactor="half").species("Z", 0)
    model.parameter("two", 2, constant=True).parameter("half", 0.5, constant=True).model.setConversionFactor("two")
    process = model.reaction("r", "X -> Y + n Z", "n").initial("n", "3").load()
    words = process.to_dict()
    assert (words["counts"], words["variables"]) == ({"X": 7, "Z": 0}, {"Y": 0})
    changes = {each.target.name: at(process, each.value) for each in process._structure.events["r"].statements}
    assert changes == {"X": -2, "Y": 0.5, "Z": 6}
    assert (rate(process, "r", X=2), rate(process, "r", X=1)) == (3, 0)


def test_stoichiometry_math(sbml):
    model = sbml(2, 4).species("X", 0).parameter("burst", 4).reaction("r", "-> X", "1")
    model._set(model.model.getReaction(0).getProduct(0).createStoichiometryMath(), "burst + 1")
    process = model.load().with_parameters({"burst": 9})
    assert [at(process, each.value) for each in process._structure.events["r"].statements] == [10]


def test_a_reaction_may_take_hundreds_of_molecules(sbml):
    process = sbml().species("X", 500).reaction("r", "200 X ->", "3").load()
    assert (rate(process, "r", X=200), rate(process, "r", X=199)) == (3, 0)


def test_ids_that_clash_get_an_underscore(sbml):
    model = sbml().species("t", 2).species("t_", 3).species("run", 5).species("exp", 7).species("lambda", 1)
    model.parameter("if", 11).parameter("r_k", 13).parameter("pi", 17)
    process = model.reaction("r", "t ->", "t * t_ * run * if * r_k * k * pi * time", local={"k": 19}).load()
    assert initial(process) == {"t__": 2, "t_": 3, "run_": 5, "exp": 7, "lambda": 1}
    assert rate(process, "r", t=23) == 2 * 3 * 5 * 11 * 13 * 17 * 19 * 23


def test_arguments_shadow_ids_and_are_not_captured(sbml):
    model = sbml().parameter("x", 10).parameter("y", 1).parameter("p")
    model.function("minus", "lambda(x, y, x - y)").function("flipped", "lambda(x, y, minus(y, x))")
    assert model.initial("p", "flipped(y, x) + 100 * minus(y, x)").load().parameters["p"] == 9 - 900


FORMULAS = {
    "root(3, -27) + sqrt(16) + root(4, 81)": 4,
    "log(3, 81) + log10(1000) + ln(exponentiale) + log(2, 8)": 11,
    "factorial(10) + factorial(0)": 3628801,
    "quotient(-7, 2) * 10 + rem(-7, 2)": -31,
    "ceil(1.2) + floor(-1.2) + abs(-3)": 3,
    "min(3, 1, 2) + 10 * max(3, 5, 2)": 51,
    "piecewise(1, 2 < 1, 2, 1 < 2 < 3, 3) + piecewise(10, false, 20)": 22,
    "xor(true, true, true) + 2 * xor(true, true) + 4 * implies(false, false) + 8 * and() + 16 * or()": 13,
    "(1 == 1) + 2 * (1 != 1) + 4 * (2 >= 2) + 8 * (3 <= 2) + 16 * !(1 > 2)": 21,
    "(-2)^2 - 2^2 + 2^-1 - (3 - 1) + plus() + times()": -0.5,
    "avogadro / 1e23 + pi": 6.02214179 + math.pi,
    "sec(1) + 2 * csc(1) + 4 * cot(1)": 1 / math.cos(1) + 2 / math.sin(1) + 4 / math.tan(1),
    "sech(1) + 2 * csch(1) + 4 * coth(1)": 1 / math.cosh(1) + 2 / math.sinh(1) + 4 / math.tanh(1),
    "arcsec(2) + 2 * arccsc(2) + 4 * arccot(2)": math.pi / 3 + math.pi / 3 + 4 * math.atan(0.5),
    "arcsech(0.5) + 2 * arccsch(2) + 4 * arccoth(2)": math.acosh(2) + 2 * math.asinh(0.5) + 4 * math.atanh(0.5),
    "sin(arcsin(0.1)) + cos(arccos(0.2)) + tan(arctan(0.4))": 0.7,
    "sinh(arcsinh(1)) + cosh(arccosh(2)) + tanh(arctanh(0.5))": 3.5,
    " + ".join(["1"] * 1500): 1500,
}


@pytest.mark.parametrize("formula", FORMULAS, ids=lambda formula: formula[:20])
def test_mathml(sbml, formula):
    process = sbml(3, 2).parameter("p").initial("p", formula).load()
    assert process.parameters["p"] == pytest.approx(FORMULAS[formula], rel=1e-13)


def test_numbers_are_read_to_the_last_digit(sbml):
    model = sbml().parameter("p").initial("p", "77")
    forms = {'type="e-notation"> 1.1 <sep/> -5': 1.1e-5, 'type="rational"> 1 <sep/> 3': 1 / 3}
    for form, value in forms.items():
        assert model.load(lambda text, form=form: text.replace('type="integer"> 77', form)).parameters["p"] == value


def decay(sbml, *args):
    return sbml(*args).species("X", 5).parameter("k", 1).reaction("r", "X ->", "k * X")


def distribution(model):
    note = '<distribution xmlns="http://sbml.org/annotations/distribution" definition="Normal_distribution"/>'
    model.function("draw", "lambda(a, b, a)").model.getFunctionDefinition(0).setAnnotation(note)


REFUSALS = {
    "algebraic rule": lambda m: m._set(m.model.createAlgebraicRule(), "k - 1"),
    "constraint": lambda m: m._set(m.model.createConstraint(), "X < 9"),
    "fast reaction 'quick'": lambda m: m.reaction("quick", "-> X", "1", Fast=True),
    "kinetic law of 'lag' uses the function 'delay'": lambda m: m.reaction("lag", "-> X", "delay(X, 1)"),
    "'draw', annotated as a random distribution": distribution,
    "'bare' has no kinetic law": lambda m: m.reaction("bare", "-> X", None),
    "names 'kk', which the model does not declare": lambda m: m.reaction("typo", "-> X", "kk"),
    "names 'Z', which": lambda m: m.reaction("typo", "-> Z", "1"),
    "parameter 'open', which has no value": lambda m: m.parameter("open").reaction("s", "-> X", "open"),
    "compartment 'c', which has no size": lambda m: m.compartment("c", None).reaction("s", "-> X", "c"),
    "species 'Y' has no initial value": lambda m: m.species("Y"),
    "Level 3 has no default": lambda m: m.reaction("s", "-> n X", "1"),
    "changes 'X', which is constant or set by a rule": lambda m: m.rate_rule("X", "1"),
    "'c', which is declared constant": lambda m: m.parameter("c", 1, constant=True).rate_rule("c", "1"),
    "another rule": lambda m: m.rule("k", "1").rate_rule("k", "1"),
    "each other: k -> a -> k": lambda m: m.parameter("a").rule("k", "a").rule("a", "k"),
    "each other: f -> f": lambda m: m.function("f", "lambda(x, f(x))").initial("k", "f(1)"),
    "with 2 argument": lambda m: m.function("f", "lambda(x, x)").initial("k", "f(1, 2)"),
    "id 'X' is given twice": lambda m: m.parameter("X", 1),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals_name_the_file_and_the_cause(sbml, message):
    model = decay(sbml)
    REFUSALS[message](model)
    with pytest.raises(ps.ModelError, match=f"model.xml.*{message}"):
        model.load()


def with_package(name, required):
    uri = f"http://www.sbml.org/sbml/level3/version1/{name}/version1"
    return lambda text: text.replace("<sbml ", f'<sbml xmlns:{name}="{uri}" {name}:required="{required}" ')


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (with_package("qual", "true"), "package 'qual'"),
        (with_package("arrays", "true"), "package 'arrays'"),
        (with_package("fbc", "false"), "package 'fbc'"),
        (lambda text: text[: len(text) // 2], r"line \d+: this is not valid XML"),
        (lambda text: "<html/>", "not SBML"),
        (lambda text: text.replace('initialAmount="5"', 'initialAmount="five"'), r"line \d+: this is not valid SBML"),
        (lambda text: text.replace("<sbml ", '<!DOCTYPE sbml [<!ENTITY a "b">]><sbml '), "XML entity 'a'"),
        (lambda text: text.replace("<ci> k </ci>", "<apply><abs/>" * 5000 + "</apply>" * 5000), "nested more than"),
    ],
)
def test_files_that_cannot_be_read(sbml, edit, message):
    with pytest.raises(ps.ModelError, match=message):
        decay(sbml).load(edit)


def test_a_value_that_nothing_needs_may_be_missing(sbml):
    assert decay(sbml).parameter("unset").parameter("undefined", math.nan).load() == decay(sbml).load()


def test_a_layout_changes_nothing(sbml):
    assert decay(sbml).load(with_package("layout", "false")) == decay(sbml).load()


def test_functions_that_double_at_each_level_meet_a_limit(sbml):
    model = decay(sbml).function("f0", "lambda(x, x + x)")
    for level in range(1, 60):
        model.function(f"f{level}", f"lambda(x, f{level - 1}(x) * f{level - 1}(x))")
    with ps.limits(expression_size=1000), pytest.raises(ps.LimitError, match="expression_size"):
        model.initial("k", "f59(1)").load()


def test_moles_bring_a_warning(sbml):
    model = decay(sbml)
    model.model.setSubstanceUnits("mole")
    with pytest.warns(ps.PointsimWarning, match="'X' is measured in 'mole'"):
        model.load()


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("UTF-8", "UTF-16").encode("utf-16"),
        lambda text: text.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        lambda text: ("\n\n" + text).replace("\n", "\r\n").encode(),
        lambda text: text.partition("\n")[2].encode(),
    ],
)
def test_encodings(sbml, encode):
    model = decay(sbml)
    model.model.setName("Dégradation")
    clean = model.load()
    model.path.write_bytes(encode(model.text()))
    assert ps.load(model.path) == clean
    assert clean.description == "Dégradation"


def test_a_missing_library_says_how_to_install_it(tmp_path, monkeypatch):
    (tmp_path / "model.xml").write_text("<sbml/>")
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(ps.InputError, match="pip install python-libsbml"):
        ps.load(tmp_path / "model.xml")


def test_an_imported_model_can_be_written_as_toml(sbml, tmp_path):
    process = decay(sbml).event("a", "X < 2", {"X": "k"}).event("b", "time > 1", {"k": "X"}).load()
    process.to_toml(tmp_path / "model.toml")
    assert ps.load(tmp_path / "model.toml") == process


def test_egfr_is_all_mass_action(data):
    pytest.importorskip("libsbml")
    process = ps.load(data / "egfr.xml")
    events = process._structure.events.values()
    assert (len(process._values.initial), len(events)) == (356, 3749)
    assert all(event.constant is not None for event in events)
    assert np.isfinite([rate(process, "R1"), rate(process, "R3749")]).all()
