import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pointsim as ps
from pointsim import _models
from pointsim._cli import output
from pointsim._registry import registry
from pointsim_studies import reproductions as _reproduce

PNG = b"\x89PNG"


def first_words(outcome):
    return [line.split()[0] for line in outcome.stdout.splitlines() if line.strip()]


def test_samplers_lists_the_registry_and_its_failures(pointsim, monkeypatch):
    monkeypatch.setattr(registry, "failures", lambda: {"broken": "ImportError: no [bold]gpu"})
    outcome = pointsim("samplers")
    assert set(ps.samplers().index) <= set(first_words(outcome))
    assert "The plugin broken failed: ImportError: no [bold]gpu" in outcome.stdout


def test_samplers_says_which_can_run_a_model(pointsim):
    listed = pointsim("samplers self_exciting").stdout
    assert re.search(r"^ogata +exact +yes$", listed, re.MULTILINE)
    assert re.search(r"^direct +exact +no +\w+", listed, re.MULTILINE)


def test_models_lists_the_catalogue_and_prints_a_model_that_loads(pointsim):
    assert first_words(pointsim("models"))[2:] == _models.names()
    Path("copy.toml").write_bytes(pointsim("models sir").stdout_bytes)
    assert ps.load("copy.toml") == ps.load("sir")


def test_compare_prints_a_table_and_draws_a_figure(pointsim):
    outcome = pointsim("compare two_type --samplers direct,moran:n_min=10,n_max=30 --seed 1")
    assert re.search(r"^\s*direct\b.*passed", outcome.stdout, re.MULTILINE)
    assert "moran:n_min=10,n_max=30" in outcome.stdout
    assert Path("two_type-qq.png").read_bytes().startswith(PNG)


def test_compare_writes_what_out_names_and_no_more(pointsim):
    pointsim("compare two_type --sampler direct --no-validate --runs 10 --out a.csv --out a.json")
    assert sorted(file.name for file in Path().iterdir()) == ["a.csv", "a.json"]
    assert pd.read_csv("a.csv")["status"].tolist() == ["ran"]


def test_compare_gives_1_if_no_sampler_runs(pointsim):
    assert "declined" in pointsim("compare traits --samplers direct --out a.csv", status=1).stdout


def test_validate_gives_0_only_for_a_pass(pointsim):
    outcome = pointsim("validate two_type --sampler direct --seed 1 --bias 0.1 --out a.json --out a.csv --out a.png")
    assert "passed" in outcome.stdout
    assert json.loads(Path("a.json").read_text())["verdict"] == "passed"
    assert pd.read_csv("a.csv")["passed"].all()
    assert Path("a.png").read_bytes().startswith(PNG)
    assert "inconclusive" in pointsim("validate two_type --sampler direct --seed 1 --runs 1", status=1).stdout


def test_validate_judges_events_from_elsewhere(pointsim):
    generator = np.random.default_rng(1)
    times = np.sort(generator.uniform(0, 1000, generator.poisson(3000)))
    pd.DataFrame({"time": times}).to_csv("times.csv", index=False)
    ps.Process(until=1000, parameters={"k": 3}, events={"tick": {"rate": "k"}}).to_toml("poisson.toml")
    pointsim("validate poisson.toml --events times.csv --residuals r.csv --out a.json")
    assert json.loads(Path("a.json").read_text())["log_likelihood"] == pytest.approx(len(times) * np.log(3) - 3000)
    np.testing.assert_allclose(pd.read_csv("r.csv")["compensator"], 3 * times)
    assert "failed" in pointsim("validate poisson.toml --events times.csv --parameters k=4", status=1).stdout


@pytest.mark.parametrize("file", ["log.csv", "log.pointsim"])
def test_validate_reads_what_simulate_wrote(pointsim, file):
    pointsim(f"simulate two_type --runs 30 --seed 1 --log-events --out {file}")
    assert "passed" in pointsim(f"validate two_type --events {file}").stdout
    assert "failed" in pointsim(f"validate two_type --events {file} -p division=1.5", status=1).stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("validate sir --events none.csv", "none.csv"),
        ("validate sir --events x.csv --sampler direct", "--sampler does not go with --events"),
        ("validate sir --events x.csv --out ./x.csv", "would be written over"),
        ("validate sir --residuals r.csv", "--residuals needs --events"),
        ("compare sir --samplers direct,ogatta", "Did you mean 'ogata'"),
        ("reproduce nothing_known", "no reproduction 'nothing_known'"),
        ("benchmark --only rebopp", "Did you mean 'rebop'"),
        ("simulat sir", "simulat"),
    ],
)
def test_bad_input_writes_nothing(pointsim, line, message):
    assert message in pointsim(line, status=2).stderr
    assert not list(Path().iterdir())


def test_reproduce_lists_each_module_with_its_description(pointsim):
    known = _reproduce.describe()
    assert first_words(pointsim("reproduce"))[2:] == list(known)
    assert all(known[name] and callable(_reproduce.find(name)) for name in known)


def test_reproduce_prints_tables_and_replaces_files_only_when_done(pointsim, monkeypatch):
    def run(out, *, seed, quick):
        (out / "figure.png").write_text(f"seed {seed}")
        if not quick:
            raise ps.SimulationError("It went wrong.")
        return {"Table 1: [b]ias / sd": pd.DataFrame({"ours": [0.123456789, np.nan]}, pd.Index([10, 20], name="N"))}

    monkeypatch.setattr(_reproduce, "find", lambda name: run)
    printed = pointsim("reproduce paper --quick --seed 4 --out made/here").stdout
    assert re.search(r"Table 1: \[b\]ias / sd\n.*N +ours\n.*\n10 +0.12346\n20\n", printed)
    pointsim("reproduce paper --out made/here", status=2)
    written = {file.name: file.read_text() for file in Path("made/here").iterdir()}
    assert written == {"figure.png": "seed 4", "paper-1-table-1-b-ias-sd.csv": "N,ours\n10,0.123456789\n20,\n"}


def test_a_narrow_terminal_splits_no_number(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "30")
    output.show_table(pd.DataFrame({f"published figure {k}": [k + 0.0625] for k in range(8)}))
    assert capsys.readouterr().out.splitlines()[-1].split() == [f"{k}.0625" for k in range(8)]
