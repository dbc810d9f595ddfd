"""The benchmarks measure the right thing and report it truly. Nothing here depends on a time."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import pointsim as ps
from pointsim_studies.benchmarks import figures, forms, measuring, targets
from pointsim_studies.benchmarks.peers import PEERS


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


def test_mass_action_is_found_however_it_is_written():
    infection, recovery = forms.network(ps.load("sir")).reactions
    assert (infection, recovery) == ((3e-4, {0: 1, 1: 1}, {1: 2}), (0.25, {1: 1}, {2: 1}))
    events = {"pair": {"for": "i in range(2)", "reaction": "X[0] + X[i] -> 0", "constant": 3}}
    events |= {"triple": {"reaction": "3 X[1] -> X[0]", "constant": 3}}
    network = forms.network(ps.Process(counts={"X": [4, 5]}, events=events))
    assert network.initial == [4, 5]
    assert network.reactions == [(3, {0: 2}, {}), (3, {0: 1, 1: 1}, {}), (0.5, {1: 3}, {0: 1})]


@pytest.mark.parametrize("model", ["dosing", "logistic", "self_exciting", "traits", "tcp", "stress_release"])
def test_a_peer_is_never_given_a_different_model(model):
    with pytest.raises(ps.Unsupported):
        forms.network(ps.load(model))
    if model != "self_exciting":
        with pytest.raises(ps.Unsupported):
            forms.hawkes(ps.load(model))


@pytest.mark.parametrize("peer", ["rebop", pytest.param("gillespy2", marks=pytest.mark.study)])
def test_reaction_peers_simulate_the_same_law(peer):
    """From X = 3, a dimer forms once, at rate 3. Leaving out the half would double that."""
    pytest.importorskip(peer)
    events = {"join": {"reaction": "2 X -> Y", "constant": 1}, "leave": {"rate": "Z / 2", "effect": "Z -= 1"}}
    other = PEERS[peer](ps.Process(until=0.5, counts={"X": 3, "Y": 0, "Z": 50, "idle": 7}, events=events))
    ends = other.ends(other.run(300, 1))
    expected = [1 + 2 * np.exp(-1.5), 1 - np.exp(-1.5), 50 * np.exp(-0.25), 7]
    assert (abs(ends.mean(axis=0) - expected) <= 4.5 * ends.std(axis=0) / 300**0.5).all()


def test_tick_simulates_the_same_law():
    pytest.importorskip("tick.hawkes")
    baseline, adjacency, decay = np.array([1.0, 0.2]), np.array([[0.0, 0.1], [0.7, 0.0]]), 2.0
    other = PEERS["tick"](ps.hawkes(baseline=baseline, adjacency=adjacency, decay=decay).replace(until=10))
    ends = other.ends(other.run(400, 1))
    drift = np.zeros((5, 5))  # of the mean counts, the mean excitations, and 1
    drift[:2, 2:] = np.column_stack([np.eye(2), baseline])
    drift[2:4, 2:] = decay * np.column_stack([adjacency - np.eye(2), adjacency @ baseline])
    assert (abs(ends.mean(axis=0) - expm(10 * drift)[:2, 4]) < 4.5 * ends.std(axis=0) / 400**0.5).all()
