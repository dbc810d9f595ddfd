import os
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from pointsim._cli import commands
from pointsim._registry import registry

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault(
    "POINTSIM_LANES", "1"
)  # lanes cost a compile for each model, and tests/lanes shows the runs equal

# A test in these folders compiles a model for each sampler. Only the samplers named run without `-m study`.
_ONE_OF_A_FAMILY = {"direct", "ogata", "chv", "tau_leap", "ode"}
_WITH_INDIVIDUALS = {*_ONE_OF_A_FAMILY, "coevolve", "cluster", "ibm", "lifelines", "moran"}
ORDINARY_SAMPLERS = {"edge_cases": _ONE_OF_A_FAMILY} | dict.fromkeys(
    ("delays", "semantics", "engine"), _WITH_INDIVIDUALS
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    known = registry.registered()
    for item in items:
        sampler = getattr(getattr(item, "callspec", None), "params", {}).get("sampler")
        ordinary = ORDINARY_SAMPLERS.get(item.path.parent.name, known)
        if isinstance(sampler, str) and sampler in known and sampler not in ordinary:
            item.add_marker(pytest.mark.study)


@pytest.fixture
def lanes(monkeypatch):
    """Ensembles run in lanes, as they do for a user."""
    monkeypatch.delenv("POINTSIM_LANES")


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets."""
    if not os.environ.get("POINTSIM_DATA"):
        pytest.skip("POINTSIM_DATA is not set")
    return Path(os.environ["POINTSIM_DATA"])


@pytest.fixture
def pointsim(tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COLUMNS", raising=False)

    def run(line, status=0):
        outcome = CliRunner().invoke(commands, shlex.split(line), catch_exceptions=False)
        assert outcome.exit_code == status, outcome.output
        assert ("Traceback" in outcome.output) == (status == 3), outcome.output
        return outcome

    return run


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Install plugins for one test, as pip would: `install(name=source)` writes a module and its entry point."""

    def install(**sources):
        for name, source in sources.items():
            module = f"{tmp_path.name}_{name}"  # unique, since Python keeps what it has imported
            (tmp_path / f"{module}.py").write_text(source)
            (info := tmp_path / f"{name}-1.0.dist-info").mkdir()
            (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
            (info / "entry_points.txt").write_text(f"[pointsim]\n{name} = {module}\n")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr(registry, "_registries", [])

    return install
