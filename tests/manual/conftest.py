import sys
from types import ModuleType

import matplotlib.pyplot as plt
import pytest


@pytest.fixture
def namespace(install, tmp_path, monkeypatch):
    """Where an example runs: an empty folder, and a registry of its own. What it draws is gone afterwards."""
    install()
    module = ModuleType("manual")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield vars(module)
    plt.close("all")
