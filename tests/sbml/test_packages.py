"""Delayed events, and the packages `comp` and `distrib`."""

import numpy as np
import pytest
from scipy import stats

import pointsim as ps

COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'


def test_delayed_events(sbml):
    model = sbml().parameter("wave").rule("wave", "time - floor(time)").parameter("wait", 2.25, constant=True)
    for name in ("dose", "early", "late", "count", "cancelled", "kept", "order"):
        model.parameter(name, 0)
    model.event("a", "time >= 1", {"dose": "50"}, delay="2")
    model.event("b", "wave >= 0.5", {"early": "time"}, delay="wait")
    model.event("c", "wave >= 0.5", {"late": "time", "count": "count + 1"}, delay="wait", early=False)
    model.event("d", "wave >= 0.5", {"cancelled": "1"}, delay="1.25", persistent=False)
    model.event("e", "wave >= 0.5", {"kept": "kept + 1"}, delay="0.25", persistent=False)
    model.event("f", "wave >= 0.5 && time < 2", {"order": "time"}, delay="4 - 2 * time")
    states = ps.simulate(model.load(), until=4, save_at=[2.6, 3, 4]).states.drop(columns="wave").round(9)
    assert states.to_dict("list") == {
        "dose": [0, 50, 50],
        "early": [0, 0.5, 1.5],
        "late": [0, 2.75, 3.75],
        "count": [0, 1, 2],
        "cancelled": [0, 0, 0],
        "kept": [2, 3, 4],
        "order": [1.5, 1.5, 0.5],
    }
    for wait, cause in ((20, "b_has_over_8_pending"), (-1, "b_has_a_negative_delay")):
        with pytest.raises(ps.SimulationError, match=cause):
            ps.simulate(model.load(), until=10, parameters={"wait": wait})


LAWS = {
    "normal(1, 2)": stats.norm(1, 2),
    "normal(1, 2, 0, 2)": stats.truncnorm(-0.5, 0.5, 1, 2),
    "uniform(1, 3)": stats.uniform(1, 2),
    "exponential(4)": stats.expon(scale=0.25),
    "gamma(2, 3)": stats.gamma(2, scale=3),
    "lognormal(1, 0.5)": stats.lognorm(0.5, scale=np.e),
    "cauchy(1, 2)": stats.cauchy(1, 2),
    "laplace(2)": stats.laplace(0, 2),
    "chisquare(3)": stats.chi2(3),
    "rayleigh(2)": stats.rayleigh(scale=2),
    "twice(normal(0, 1))": stats.norm(0, 2),
    "noise() + noise()": stats.norm(0, 2**0.5),
}


def test_draws_in_initial_assignments_and_events(sbml):
    model = sbml(3, 2).using("distrib").function("twice", "lambda(x, x + x)").function("noise", "lambda(normal(0, 1))")
    model.parameter("follows").initial("follows", "2 * p0").parameter("n", 0).parameter("when", 0)
    for k, formula in enumerate(LAWS):
        model.parameter(f"p{k}").initial(f"p{k}", formula)
    model.event("e", "time >= 1", {"n": "poisson(3, 2, 4)", "when": "time"}, delay="uniform(0, 1)", early=False)
    states = ps.simulate(model.load(), until=2, save_at=[2], runs=2000, seed=1).states
    laws = {f"p{k}": law for k, law in enumerate(LAWS.values())} | {"when": stats.uniform(1, 1)}
    assert min(stats.kstest(states[name], law.cdf).pvalue for name, law in laws.items()) > 1e-5
    assert (states["follows"] == 2 * states["p0"]).all()
    assert set(states["n"]) == {2, 3, 4}


def test_a_draw_cannot_hold_at_all_times(sbml):
    with pytest.raises(ps.ModelError, match="kinetic law of 'r' holds at all times, but has a random draw"):
        sbml(3, 2).using("distrib").species("X", 1).reaction("r", "-> X", "uniform(0, 1)").load()


def outer(path, source, replaced=""):
    path.write_text(f"""<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1" {COMP}>
      <model id="outer"><listOfParameters><parameter id="k" value="7" constant="false">{replaced}</parameter>
      </listOfParameters><comp:listOfSubmodels>
        <comp:submodel comp:id="A" comp:modelRef="part"/><comp:submodel comp:id="B" comp:modelRef="part"/>
      </comp:listOfSubmodels></model><comp:listOfExternalModelDefinitions>
        <comp:externalModelDefinition comp:id="part" comp:source="{source}"/>
      </comp:listOfExternalModelDefinitions></sbml>""")
    return path


def test_submodels_are_flattened(sbml, tmp_path):
    part = sbml().species("X", 5).parameter("k", 1).reaction("r", "X ->", "k * X")
    part.model.setId("inner")
    part.load()
    replaced = '<comp:listOfReplacedElements><comp:replacedElement comp:submodelRef="A" comp:idRef="k"/>'
    words = ps.load(outer(tmp_path / "outer.xml", "model.xml", f"{replaced}</comp:listOfReplacedElements>")).to_dict()
    assert words["counts"] == {"A__X": 5, "B__X": 5}
    assert {name: each["constant"] for name, each in words["events"].items()} == {"A__r": "k", "B__r": "B__k"}


@pytest.mark.parametrize(
    ("source", "message"),
    [("outer.xml", "contains itself"), ("lost.xml", "no file .*lost.xml"), ("urn:miriam:x", "Save it beside")],
)
def test_a_submodel_that_cannot_be_had_is_named(sbml, tmp_path, source, message):
    sbml()
    with pytest.raises(ps.ModelError, match=message):
        ps.load(outer(tmp_path / "outer.xml", source))
