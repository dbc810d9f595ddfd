import pytest

import pointsim as ps
from pointsim import _models


@pytest.mark.parametrize("name", _models._bundled())
def test_a_model_is_named_described_and_survives_a_file(name, tmp_path):
    process = ps.load(name)
    assert process.name == name
    assert process.until is not None
    assert _models.describe()[name]
    process.to_toml(tmp_path / "model.toml")
    assert ps.load(tmp_path / "model.toml") == process


def test_a_misspelt_name_suggests_the_nearest():
    with pytest.raises(ps.InputError, match="Did you mean 'portfolio'"):
        _models.build("portfolo")


def test_models_from_plugins(monkeypatch):
    decay = ps.load("decay")
    offered = {"ready": decay, "lazy": lambda: decay, "broken": lambda: 1 / 0, "odd": 3, "sir": decay}
    monkeypatch.setattr("pointsim._registry.registry.plugin_models", lambda: offered)
    assert set(offered) <= set(_models.names())
    assert _models.build("ready") == _models.build("lazy") == decay
    assert _models.build("sir").name == "sir"
    lines = _models.describe()
    assert lines["lazy"] == decay.description
    assert "ZeroDivisionError" in lines["broken"]
    assert "not a Process" in lines["odd"]
