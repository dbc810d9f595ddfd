import inspect
import io
import os
import re
from pathlib import Path

import pandas as pd
import pytest

import pointsim as ps
from pointsim._cli import commands, options


def table(outcome, **options):
    return pd.read_csv(io.StringIO(outcome.stdout), **options)


@pytest.mark.parametrize("name", ["simulate", "compare", "validate"])
def test_every_argument_has_a_flag_of_its_name(name):
    flags = {flag for each in commands.commands[name].params for flag in each.opts}
    arguments = inspect.signature(getattr(ps, name)).parameters.keys() - {"process", "executor"}
    assert {f"--{each.replace('_', '-')}" for each in arguments} - flags == set()


def test_stdout_is_the_table_that_python_gives(pointsim):
    flags = "--sampler direct --until 50 --start 1 --runs 1e1 --first-run 2 --seed 7 --save-at 1,10,50 --workers 2"
    outcome = pointsim(f"simulate sir {flags} --parameters p=4e-4,T=10/2 --initial I=3 --initial R=1")
    times = {"until": 50, "start": 1, "save_at": [1, 10, 50]}
    values = {"parameters": {"p": 4e-4, "T": 5}, "initial": {"I": 3, "R": 1}}
    expected = ps.simulate(ps.load("sir"), sampler="direct", runs=10, first_run=2, seed=7, **times, **values)
    pd.testing.assert_frame_equal(table(outcome, index_col=["run", "time"]), expected.states)
    assert outcome.stderr == "sir: 10 runs on direct, seed 7.\n"


def test_a_seed_that_was_drawn_is_reported_and_repeats_the_run(pointsim):
    first = pointsim("simulate two_type")
    assert pointsim(f"simulate two_type --seed {re.search(r'seed (.*)[.]', first.stderr)[1]}").stdout == first.stdout


def test_other_tables(pointsim):
    logged = table(pointsim("simulate two_type --seed 1 --log-events"))
    assert logged.equals(table(pointsim("simulate two_type --seed 1 --table events")))
    assert table(pointsim("simulate two_type --seed 1 --table runs"))["events"].tolist() == [len(logged)]
    summary = table(pointsim("simulate two_type --seed 1 --runs 9 --table summary"), index_col=["time", "column"])
    pd.testing.assert_frame_equal(summary, ps.summarize(ps.load("two_type"), runs=9, seed=1).table)


def test_out_chooses_the_format_by_extension(pointsim):
    pytest.importorskip("pyarrow")
    printed = pointsim("simulate two_type --seed 1").stdout
    assert pointsim("simulate two_type --seed 1 --out a.CSV --out a.parquet --out a.pointsim").stdout == ""
    assert Path("a.CSV").read_text() == printed
    pd.testing.assert_frame_equal(pd.read_parquet("a.parquet"), ps.load_result("a.pointsim").states)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a=1, b = 2.5", {"a": 1, "b": 2.5}),
        ("a=[1,2],b=min(a[0],3)", {"a": [1, 2], "b": "min(a[0],3)"}),
        ('f={kind="step",breaks=[0],values=[1]},β=2', {"f": {"kind": "step", "breaks": [0], "values": [1]}, "β": 2}),
        ("a=1 if b==2 else 3", {"a": "1 if b==2 else 3"}),
        ("population=my,file.csv", {"population": "my,file.csv"}),
    ],
)
def test_named_values(text, expected):
    assert options._named_values(None, None, (text,)) == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sirr", "Did you mean 'sir'"),
        ("missing.toml", "missing.toml"),
        ("sir --sampler direkt", "Did you mean 'direct'"),
        ("sir --parameters P=1", "Did you mean 'p'"),
        ("sir --parameters p", "NAME=VALUE"),
        ("sir --parameters p=1,p=2", "given twice"),
        ("sir --parameters p=0,5", "parameters.p"),
        ("sir --parameters p=2020-01-01", "parameters.p"),
        ("sir --parameters T=-1", "recovery"),
        ("sir --initial S=2.5", "whole number"),
        ("sir --runs 0", "runs must be"),
        ("sir --runs 1.5", "whole number"),
        ("sir --seed -1", "whole number"),
        ("sir --until nan", "until"),
        ("sir --save-at 1,x", "list of numbers"),
        ("sir --save-at 2000", "outside the run"),
        ("sir --runs 1e9", "--limit output_size="),
        ("two_type --limit events=5", "--limit events="),
        ("sir --limit event=5", "Did you mean 'events'"),
        ("sir --limit events=lots", "positive number"),
        ("sir --table population", "has no population"),
        ("traits --table changes --keep-population living", "leaves no table"),
        ("sir --table summary --log-events", "does not go with --log-events"),
        ("sir --untill 5", "--until"),
        ("traits --sampler direct", "Samplers that can"),
    ],
)
def test_bad_input_gives_one_message_and_status_2(pointsim, arguments, message):
    outcome = pointsim(f"simulate {arguments}", status=2)
    assert message in outcome.stderr
    assert outcome.stdout == ""


def test_a_limit_lasts_for_one_command(pointsim):
    pointsim("simulate two_type --limit events=5", status=2)
    pointsim("simulate two_type --limit events=5000,output_size=1e6")
    assert len(table(pointsim("simulate two_type --runs 500"))) == 500 * 101


@pytest.mark.parametrize("command", ["simulate sir", "compare sir", "validate sir", "benchmark"])
@pytest.mark.parametrize(
    ("out", "message"), [("x.xlsx", "must be one of"), ("none/x.csv", "Cannot write"), ("folder.csv", "is a folder")]
)
def test_out_is_checked_before_the_work(pointsim, monkeypatch, command, out, message):
    Path("folder.csv").mkdir()
    monkeypatch.setattr(ps, "load", lambda _: pytest.fail("The work began."))
    assert message in pointsim(f"{command} --out {out}", status=2).stderr


def test_a_read_only_target_is_refused_before_the_work(pointsim, monkeypatch):
    Path("kept.csv").touch(0o444)
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)  # root may write anywhere
    monkeypatch.setattr(ps, "load", lambda _: pytest.fail("The work began."))
    assert "read-only" in pointsim("simulate sir --out kept.csv", status=2).stderr


def test_a_failure_leaves_the_old_file(pointsim, monkeypatch):
    def disk_fills(frame, path, **_):
        Path(path).write_text("run,ti")
        raise OSError(28, "No space left on device")

    Path("old.csv").write_text("old")
    pointsim("simulate sir --parameters T=-1 --out old.csv", status=2)
    monkeypatch.setattr(pd.DataFrame, "to_csv", disk_fills)
    assert "No space left" in pointsim("simulate sir --out old.csv", status=2).stderr
    assert {file.name: file.read_text() for file in Path().iterdir()} == {"old.csv": "old"}


def test_a_fault_of_ours_is_told_from_bad_input(pointsim, monkeypatch):
    monkeypatch.setattr(ps, "simulate", lambda *_, **__: 1 / 0)
    assert "ZeroDivisionError" in pointsim("simulate sir", status=3).stderr


def test_a_name_cannot_drive_the_terminal(pointsim):
    ps.load("sir").replace(name="\x1b]0;title\x07").to_toml("odd.toml")
    assert pointsim("simulate odd.toml").stderr.startswith(r"\x1b]0;title\x07: 1 run")
