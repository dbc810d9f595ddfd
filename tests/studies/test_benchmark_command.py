"""The benchmarks measure the right thing and report it truly. Nothing here depends on a time."""

import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

import pointsim as ps
from pointsim._registry import registry
from pointsim_studies.benchmarks import figures, measuring, targets


def test_only_takes_whole_names_and_their_parts():
    def names(*wanted):
        return [target.name for target in targets.chosen(wanted)]

    assert names("gene2") == ["yardstick.gene2", "rebop.gene2"]
    assert names("tick", "start.help") == ["tick.coevolve", "tick.auto", "start.help"]
    assert len(set(names())) == len(targets.TARGETS)


def test_each_outcome_is_told_apart_and_the_rest_go_on(pointsim, monkeypatch):
    def absent(bench):
        raise ps.Unsupported("It is not installed.")

    goals = ["at most 2 x", "at most 1.4 x", "at least 1.5 x", "at least 300 x", "x"]
    rows = [targets.Target(f"r{k}", "a | b", goal, lambda bench: figures.Figure(1.5)) for k, goal in enumerate(goals)]
    broken = [targets.Target("r5", "", "x", lambda bench: 1 / 0), targets.Target("r6", "", "x", absent)]
    monkeypatch.setattr(targets, "TARGETS", (*rows, *broken))
    printed = pointsim("benchmark --out a.csv --out a.md", status=1).stdout
    outcomes = pd.read_csv("a.csv")["outcome"].fillna("").tolist()
    assert outcomes == ["met", "MISSED", "met", "MISSED", "", "FAILED", "skipped"]
    assert "2 met, 2 missed, 1 not judged, 1 failed, 1 skipped" in printed
    assert "| r1 | a / b | at most 1.4 x | 1.5 x | MISSED |  |" in Path("a.md").read_text()
    assert "MISSED" in pointsim("benchmark --only r1").stdout
    assert "MISSED" not in pointsim("benchmark --only r1 --quick").stdout


def test_rows_say_what_they_lack(pointsim, monkeypatch):
    monkeypatch.delenv("POINTSIM_DATA", raising=False)
    monkeypatch.setitem(sys.modules, "rebop", None)
    monkeypatch.setattr(registry, "_registries", [])
    printed = pointsim("benchmark --only yardstick.traits,rebop.gene2,start.egfr").stdout
    assert all(reason in printed for reason in ("needs --yardstick", "rebop is not installed", "needs --data"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell script")
def test_the_yardstick_is_given_the_workload_and_read_for_its_seconds(tmp_path):
    binary = tmp_path / "yardstick"
    binary.write_text('#!/bin/sh\n[ "$1" = gene2 ] && echo "$1 0.$2 100 7"\n')
    binary.chmod(0o755)
    assert measuring.side_by_side(measuring.yardstick(binary, "gene2"), seconds=0) == [0.1]
    with pytest.raises(ps.SimulationError, match="status 1"):
        measuring.yardstick(binary, "traits")(1)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no gauge of peak memory here")
def test_a_fresh_process_counts_its_own_memory():
    small, large = (measuring.in_fresh_process(partial(exec, f"b'x' * {size}", {})).peak for size in (1, 10**9 // 2))
    assert 3e8 < large - small < 5.1e8
