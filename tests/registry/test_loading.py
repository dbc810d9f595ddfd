"""Plugins are found by entry point, and a bad one is reported and breaks nothing else."""

import pytest

import pointsim as ps
from pointsim import sdk
from pointsim_ssa.direct import Direct
from support import KINDS

SAMPLER = """
from pointsim import sdk
from pointsim_ssa.direct import Direct

class Copy(Direct):
    name = {name!r}

    def cost(self, process):
        return None

@sdk.hookimpl
def pointsim_samplers():
    return [Copy]
"""
HOOK = "from pointsim import sdk\n@sdk.hookimpl\ndef {name}():\n    {body}\n"
BROKEN = {
    "an import that fails": ("import no_such_module", "no_such_module"),
    "bad syntax": ("def (", "SyntaxError"),
    "an exit": ("raise SystemExit(3)", "SystemExit"),
    "a repeated name": (SAMPLER.format(name="direct"), "'direct' is taken"),
    "a hook that raises": (HOOK.format(name="pointsim_samplers", body="1 / 0"), "ZeroDivisionError"),
    "a misspelt hook": (HOOK.format(name="pointsim_sampler", body="return []"), "pointsim_sampler"),
    "something that is no sampler": (HOOK.format(name="pointsim_samplers", body="return [int]"), "not a subclass"),
}


def test_an_installed_sampler_is_listed_run_and_compared(install):
    install(third=SAMPLER.format(name="copy"))
    assert ps.samplers().loc["copy", "plugin"] == "third"
    assert ps.compare("two_type", samplers=["copy"], seed=1, bias=0.1).table.loc["copy", "verdict"] == "passed"


@pytest.mark.parametrize(("source", "reason"), BROKEN.values(), ids=BROKEN)
def test_a_broken_plugin_is_reported_and_breaks_nothing_else(install, source, reason):
    install(broken=source, later=SAMPLER.format(name="copy"))
    table = ps.samplers()
    assert list(table.attrs["failures"]) == ["broken"]
    assert reason in table.attrs["failures"]["broken"]
    assert set(table.index) == {*KINDS, "copy"}
    assert table.loc["direct", "plugin"] == "ssa"
    assert ps.simulate(ps.load("two_type"), seed=1).runs["events"].sum() > 0


def test_a_broken_plugin_is_named_where_its_sampler_is_missed(install):
    install(broken="import no_such_module")
    with pytest.raises(ps.InputError, match="Unknown sampler 'theirs'.*broken.*no_such_module"):
        ps.simulate(ps.load("two_type"), sampler="theirs")


def test_of_two_plugins_with_one_name_the_first_keeps_it(install):
    install(first=SAMPLER.format(name="copy"), second=SAMPLER.format(name="copy"))
    table = ps.samplers()
    assert table.loc["copy", "plugin"] == "first"
    assert "taken by the plugin first" in table.attrs["failures"]["second"]


def test_a_plugin_adds_models(install):
    body = "import pointsim as ps; return {'small_sir': lambda: ps.load('sir').with_initial({'S': 7})}"
    install(third=HOOK.format(name="pointsim_models", body=body))
    assert ps.load("small_sir") == ps.load("sir").with_initial({"S": 7})


def test_a_plugin_cannot_replace_a_model_of_the_catalogue(install):
    before = ps.load("sir")
    install(
        third=HOOK.format(
            name="pointsim_models", body="import pointsim as ps; return {'sir': lambda: ps.load('decay')}"
        )
    )
    assert ps.load("sir") == before


@pytest.mark.parametrize(("answer", "verdict"), [("0.5", "passed"), ("0.0", "failed"), ("1 / 0", "inconclusive")])
def test_a_plugin_adds_validation_tests(install, answer, verdict):
    test = f"def theirs(evidence):\n    return {answer} if len(evidence.total_gaps) else None\n"
    install(third=test + HOOK.format(name="pointsim_validation_tests", body="return [theirs]"))
    report = ps.validate(ps.load("two_type"), sampler="direct", seed=1, bias=0.1)
    assert report.verdict == verdict
    assert "theirs" in str(report)


def test_a_script_registers_a_sampler_and_may_define_it_again(install):
    install()
    for wins in ("first draft", "second draft"):
        sdk.register(type("Mine", (Direct,), {"name": "mine", "wins": wins}))
        assert ps.samplers().loc["mine", "wins"] == wins
    assert ps.simulate(ps.load("two_type"), sampler="mine").sampler == "mine"
    sdk.unregister("mine")
    assert "mine" not in ps.samplers().index


def test_a_script_cannot_take_or_remove_an_installed_name(install):
    install()
    with pytest.raises(ps.InputError, match="'ogata' is taken"):
        sdk.register(type("Mine", (Direct,), {"name": "ogata"}))
    with pytest.raises(ps.InputError, match="direct"):
        sdk.unregister("direct")
    assert list(ps.samplers().index) == list(KINDS)
