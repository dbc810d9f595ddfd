import pytest

from pointsim._runtime import registry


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
