"""`study`: its table, its outcomes, what it keeps, and what it writes. Nothing here depends on a time."""

import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import pointsim as ps
from pointsim import sdk
from pointsim._studies import sittings
from pointsim._studies.cells import cells_of, models_of, samplers_of
from pointsim_studies.suites import SUITES

BRIEF = {"seed": 1, "budget": 0.02, "validate": False, "error": False}
AWKWARD = "a_b & 5% <b>x</b> | $y^2$ #{}~\\"


class Outside(sdk.Simulator):
    name = "outside"
    does: str = "nothing"

    def build(self, process):
        return len(sdk.state_columns(process))

    def run(self, built, save_at, seed):
        if self.does == "hang":
            time.sleep(1000)
        if self.does == "die":
            os._exit(7)
        if self.does == "raise":
            raise ValueError("out of ideas")
        return [[0.0] * built for _ in save_at]


@pytest.fixture(scope="module")
def sized():
    models = {AWKWARD: "two_type", "decay": "decay"}
    return ps.study(
        models,
        samplers=["direct", "tau_leap:step=0.4|0.2", "cluster"],
        over={"A": [20, 200]},
        seed=1,
        budget=0.05,
        validate=False,
    )


@pytest.fixture
def judged(monkeypatch):
    """The titles of the cells that run."""
    titles, original = [], sittings._Sitting.judged
    monkeypatch.setattr(
        sittings._Sitting, "judged", lambda self, task: titles.append(task.title) or original(self, task)
    )
    return titles


def test_a_model_takes_the_names_that_it_has(sized):
    table = sized.table
    assert table.groupby("model", sort=False).size().to_dict() == {AWKWARD: 8, "decay": 4}
    ran, declined = table[table["status"] == "ran"], table[table["status"] == "declined"]
    assert set(declined["sampler"]) == {"cluster"}
    assert declined["reason"].str.contains("excited").all()
    assert declined["rank"].isna().all()
    assert ((ran["seconds_low"] <= ran["seconds"]) & (ran["seconds"] <= ran["seconds_high"])).all()
    assert (ran[["events", "rate_evaluations", "error_se"]] > 0).all().all()


def test_names_stay_text_in_every_format(sized, tmp_path):
    for suffix in ("tex", "md", "csv", "json", "html"):
        sized.save(tmp_path / f"table.{suffix}")
    assert AWKWARD in set(pd.read_csv(tmp_path / "table.csv")["model"])
    page = (tmp_path / "table.html").read_text(encoding="utf-8")
    assert "<b>x" not in page
    assert "&lt;b&gt;x" in page
    assert 'src="http' not in page
    assert r"a\_b \& 5\%" in (tmp_path / "table.tex").read_text(encoding="utf-8")
    if shutil.which("pdflatex"):
        paper = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}\input{table}\end{document}"
        (tmp_path / "paper.tex").write_text(paper)
        subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, check=True, capture_output=True)


def test_the_json_runs_the_study_again(sized, tmp_path):
    sized.save(tmp_path / "study.json")
    again, fixed = ps.study(tmp_path / "study.json", error=False), ["model", "sampler", "A", "status", "events"]
    pd.testing.assert_frame_equal(again.table[fixed], sized.table[fixed])


def test_each_figure_has_a_line_for_each_sampler_that_ran(sized):
    for axes in (sized.plot_scaling(model=AWKWARD), sized.plot_profile()):
        labels = {
            text.get_text() for legend in [axes.get_legend(), *axes.figure.legends] if legend for text in legend.texts
        }
        assert any(label.startswith("direct") for label in labels)
    assert sized.plot_work_precision(model="decay").has_data()


def test_a_sampler_that_hangs_dies_or_raises_costs_its_own_cell():
    samplers = {each: Outside(does=each) for each in ("hang", "die", "raise")} | {"direct": "direct"}
    table = ps.study("decay", samplers=samplers, timeout=2, **BRIEF).table.set_index("sampler")
    assert table["status"].to_dict() == {"hang": "timed out", "die": "crashed", "raise": "failed", "direct": "ran"}
    assert "status 7" in table.loc["die", "reason"]
    assert "out of ideas" in table.loc["raise", "reason"]


def test_a_sampler_that_fails_validation_has_no_rank():
    study = ps.study("decay", samplers=[Outside(), "direct"], **BRIEF | {"validate": True, "bias": 0.1})
    assert list(study.table["verdict"]) == ["failed", "passed"]
    assert study.table["rank"].fillna(0).tolist() == [0, 1]
    assert not study.passed


def test_a_folder_runs_only_the_cells_that_a_change_touches(tmp_path, judged):
    def again(model, *samplers):
        judged.clear()
        ps.study({"same": "decay", "other": model}, samplers=list(samplers), folder=tmp_path, **BRIEF)
        return [title.partition("] ")[2] for title in judged]

    class Edited(Outside):
        def build(self, process):
            return 0 + len(sdk.state_columns(process))

    model = ps.load("two_type")
    assert len(again(model, "direct", Outside())) == 4
    assert again(model, "direct", Outside()) == []
    assert again(model.replace(until=model.until / 2), "direct", Outside()) == ["other: direct", "other: outside"]
    assert again(model, "direct", Edited()) == ["same: outside", "other: outside"]


@pytest.mark.study
def test_a_study_that_is_killed_runs_no_finished_cell_twice(tmp_path, judged):
    (tmp_path / "study.toml").write_text(
        'models = ["two_type"]\nsamplers = ["direct"]\nover = { A = [10, 20, 30, 40, 50] }\n'
        'budget = 0.3\nvalidate = false\nerror = false\nfolder = "kept"\n'
    )
    with subprocess.Popen([sys.executable, "-m", "pointsim", "study", "study.toml"], cwd=tmp_path) as child:
        while child.poll() is None and not list(tmp_path.glob("kept/**/[0-9a-f]*.json")):
            time.sleep(0.02)
        child.kill()
    kept = {path: path.read_text() for path in tmp_path.glob("kept/**/[0-9a-f]*.json")}
    study = ps.study(tmp_path / "study.toml")
    assert 0 < len(kept) == 5 - len(judged)
    assert kept == {path: path.read_text() for path in kept}
    assert (study.table["status"] == "ran").all()


def test_times_from_two_machines_are_not_ranked_together(tmp_path):
    arguments = {"samplers": ["direct", "first_reaction", "next_reaction"], "folder": tmp_path, **BRIEF}
    with ThreadPoolExecutor(1) as executor:
        assert ps.study("decay", executor=executor, **arguments).table["rank"].notna().all()
    moved = next(tmp_path.glob("**/[0-9a-f]*.json"))
    moved.write_text(json.dumps(json.loads(moved.read_text()) | {"machine": "elsewhere"}))
    table = ps.study("decay", **arguments).table
    assert list(table["rank"].isna()) == list(table["machine"] == "elsewhere")
    assert table["rank"].isna().sum() == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"samplers": ["direc"]}, "direct"), ({"over": {"nothing": [1]}}, "nothing"), ({"budget": -1}, "budget")],
)
def test_bad_input_is_refused_before_anything_runs(arguments, message, judged):
    with pytest.raises(ps.PointsimError, match=message):
        ps.study("decay", **arguments)
    assert not judged


@pytest.mark.parametrize("suite", SUITES)
def test_a_suite_has_its_cells(suite):
    given = SUITES[suite]()
    cells = cells_of(models_of(given["models"], Path()), samplers_of(given["samplers"]), given.get("over"))
    assert len({cell.problem for cell in cells}) >= 3


@pytest.mark.study
def test_fixed_steps_show_their_order():
    study = ps.study("two_type", samplers=["tau_leap:step=0.4|0.2|0.1"], seed=1, budget=2, validate=False)
    assert study.orders["order"].item() == pytest.approx(1, abs=0.2)


@pytest.mark.study
def test_cells_go_to_dask():
    distributed = pytest.importorskip("dask.distributed")
    with distributed.Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        study = ps.study(["decay", "two_type"], samplers=["direct"], executor=client, **BRIEF)
    assert list(study.table["status"]) == ["ran", "ran"]
