"""rebop, GillesPy2 and tick run the law of the process that they are given, or decline it."""

import sys

import numpy as np
import pytest
from scipy.linalg import expm

import pointsim as ps
from pointsim import testing
from pointsim._registry import registry
from pointsim.sdk.linear import exponential_hawkes
from pointsim.sdk.reactions import mass_action
from support import OUTSIDE, assert_mean

GILLESPY2 = pytest.param("gillespy2", marks=pytest.mark.study)  # it compiles C++


def test_mass_action_is_found_however_it_is_written():
    infection, recovery = mass_action(ps.load("sir")).reactions
    assert (infection, recovery) == (("infection", 3e-4, {0: 1, 1: 1}, {1: 2}), ("recovery", 0.25, {1: 1}, {2: 1}))
    events = {"pair": {"for": "i in range(2)", "reaction": "X[0] + X[i] -> 0", "constant": 3}}
    events |= {"triple": {"reaction": "3 X[1] -> X[0]", "constant": 3}}
    network = mass_action(ps.Process(counts={"X": [4, 5]}, events=events))
    assert (network.species, network.initial) == (["X[0]", "X[1]"], [4, 5])
    assert [(each.coefficient, each.reactants) for each in network.reactions] == [
        (1.5, {0: 2}),
        (3, {0: 1, 1: 1}),
        (0.5, {1: 3}),
    ]


@pytest.mark.parametrize("model", ["dosing", "logistic", "self_exciting", "traits", "tcp", "stress_release"])
def test_a_peer_is_never_given_a_different_model(model):
    with pytest.raises(ps.Unsupported):
        mass_action(ps.load(model))
    if model != "self_exciting":
        with pytest.raises(ps.Unsupported):
            exponential_hawkes(ps.load(model))


def test_a_kernel_that_is_exponential_only_at_first_is_declined():
    process = ps.load("hawkes_graph")
    memory = process.to_dict()["memories"]["excitation"] | {"kernel": "alpha * exp(-beta * lag) * (lag < 3)"}
    with pytest.raises(ps.Unsupported, match="not one exponential"):
        exponential_hawkes(process.replace(memories={"excitation": memory}))


@pytest.mark.parametrize("peer", ["rebop", GILLESPY2])
@pytest.mark.parametrize("save_at", [[2.5], [2, 2.25, 2.5], [2.01, 2.1, 2.5]])
def test_reaction_peers_simulate_the_same_law(peer, save_at):
    """From X = 3, a dimer forms once, at rate 3. Leaving out the half would double that."""
    pytest.importorskip(peer)
    events = {"join": {"reaction": "2 X -> Y", "constant": 1}, "leave": {"rate": "Z / 2", "effect": "Z -= 1"}}
    process = ps.Process(start=2, until=2.5, counts={"X": 3, "Y": 0, "Z": 50, "idle": 7}, events=events)
    result = ps.simulate(process, sampler=peer, runs=1000, seed=1, save_at=save_at)
    assert peer in result.versions
    for states, time in zip(result.to_array().transpose(1, 2, 0), np.array(save_at) - 2, strict=True):
        left = np.exp(-3 * time)
        for sample, expected in zip(states, [1 + 2 * left, 1 - left, 50 * np.exp(-time / 2), 7], strict=True):
            assert_mean(sample, expected)


def test_tick_simulates_the_same_law():
    pytest.importorskip("tick")
    baseline, adjacency, decay = np.array([1.0, 0.2]), np.array([[0.0, 0.1], [0.7, 0.0]]), 2.0
    process = ps.hawkes(baseline=baseline, adjacency=adjacency, decay=decay).replace(start=5, until=15)
    ends = ps.simulate(process, sampler="tick", runs=400, seed=1, save_at=[15]).to_array()[:, 0]
    drift = np.zeros((5, 5))  # of the mean counts, the mean excitations, and 1
    drift[:2, 2:] = np.column_stack([np.eye(2), baseline])
    drift[2:4, 2:] = decay * np.column_stack([adjacency - np.eye(2), adjacency @ baseline])
    for sample, expected in zip(ends.T, expm(10 * drift)[:2, 4], strict=True):
        assert_mean(sample, expected)


def test_states_that_are_worked_out_from_events_follow_the_flows():
    pytest.importorskip("tick")
    result = ps.simulate("self_exciting", sampler="tick", runs=3, seed=1, save_at=[50], log_events=True)
    for run, events in result.events[result.events["time"] <= 50].groupby("run"):
        expected = [len(events), 0.5 * np.exp(-2 * (50 - events["time"])).sum()]
        assert result.states.loc[run, 50].tolist() == pytest.approx(expected)


def test_a_peer_that_is_not_installed_is_not_offered(monkeypatch):
    monkeypatch.setitem(sys.modules, "rebop", None)
    monkeypatch.setattr(registry, "_registries", [])
    assert "rebop" not in ps.samplers().index and not ps.samplers().attrs["failures"]


@pytest.mark.study
@pytest.mark.parametrize("peer", OUTSIDE)
def test_conformance(peer):
    assert testing.check_sampler(peer).loc["laws", "outcome"] == "passed"
