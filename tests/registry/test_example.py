"""The template in plugins/example, found through the entry point that its pyproject.toml declares."""

import tomllib
from pathlib import Path

import pytest

import pointsim as ps
from pointsim import testing

FOLDER = Path(__file__).parents[2] / "plugins" / "example"


@pytest.fixture
def example(install, monkeypatch):
    entry_points = tomllib.loads((FOLDER / "pyproject.toml").read_text())["project"]["entry-points"]["pointsim"]
    monkeypatch.syspath_prepend(FOLDER)
    install(**{name: f"from {module} import pointsim_samplers" for name, module in entry_points.items()})


def test_it_is_listed(example):
    assert ps.samplers().loc["tree_direct", "options"] == "fanout"


@pytest.mark.study
def test_it_conforms(example):
    outcomes = testing.check_sampler("tree_direct:fanout=2", bias=0.1)["outcome"]
    assert list(outcomes.index[outcomes != "passed"]) == ["pulses", "individuals", "individual_triggers"]  # declined
