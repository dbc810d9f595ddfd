"""A run in a vector lane is the run that scalar code makes, to the last bit."""

import numpy as np
import pytest

import pointsim as ps
from pointsim._run.job import Job, resolve_arguments
from pointsim._run.lane_worker import lanes_for

pytestmark = pytest.mark.usefixtures("lanes")

MIXED = ps.Process(
    until=20,
    stop="P > 50",
    setup="M = poisson(3)",
    parameters={"k": 4.0, "n": 2.5, "f": {"kind": "linear", "breaks": [0, 50], "values": [0.1, 2]}, "dose": 5},
    counts={"M": 0, "P": 0, "pulses": 0},
    variables={"level": 1.0},
    outputs={"both": "M + P + t"},
    events={
        "make": {"rate": "k / (1 + (P / 30)^n) + (0.5 if M < 2 and P != 7 else 0)", "effect": "M += 1"},
        "translate": {"rate": "min(M, 6) * sqrt(level) * exp(-P / 100)", "effect": "P += 1"},
        "burst": {"rate": "0.01 * M", "effect": "P += geometric(0.3)"},
        "lose": {"reaction": "M -> 0", "rate": "f(P) * M"},
        "pair": {"reaction": "2 P -> 0", "constant": 0.002},
        "dose": {"at": {"first": 1, "every": 4}, "effect": "M += dose; k *= 0.9"},
        "pulse": {"when": "M >= 8", "effect": "pulses += 1; level = uniform(0.5, 2)"},
    },
)
CHAIN = ps.Process(
    until=5,
    parameters={"n": 5, "hop": [1, 2, 3, 4, 5], "gain": 1.0, "pick": 1},
    counts={"X": {"size": "n", "initial": "5 * i"}},
    events={
        "move": {"for": "i in range(n - 1)", "reaction": "X[i] -> X[i + 1]", "constant": "hop[i]"},
        "grow": {
            "for": "i in range(n)",
            "rate": "gain * (X[i - 1] if i > 0 else hop[pick]) / (1 + sum(X) / 20)",
            "effect": "X[i] += 1",
        },
    },
)


def in_lanes(process, runs=16):
    return lanes_for(Job(resolve_arguments(process, sampler="direct"), runs, 0, False, "none", False)) is not None


def assert_same(monkeypatch, process, width=16, runs=100, **arguments):
    results = []
    for each in 1, width:
        monkeypatch.setenv("POINTSIM_LANES", str(each))
        results.append(ps.simulate(process, sampler="direct", runs=runs, seed=3, **arguments))
    alone, together = results
    assert in_lanes(process)
    assert np.array_equal(alone.to_array(), together.to_array(), equal_nan=True)
    assert alone.runs.equals(together.runs) and alone.final.equals(together.final)
    return together


@pytest.mark.parametrize("width", [4, 16])
@pytest.mark.parametrize("workers", [1, 2])
def test_runs_of_unequal_length(monkeypatch, width, workers):
    assert_same(monkeypatch, "sir", width, runs=1001, workers=workers, first_run=7)


def test_functions_schedules_triggers_and_stop(monkeypatch):
    result = assert_same(monkeypatch, MIXED, parameters={"k": 8})
    assert {"stop", "until"} == set(result.runs["stop_reason"]) and result.final["pulses"].max() > 1


def test_indexed_events_and_sums(monkeypatch):
    assert_same(monkeypatch, CHAIN)


def test_max_events(monkeypatch):
    assert assert_same(monkeypatch, "sir", max_events=200).runs["events"].max() == 200


@pytest.mark.parametrize("column", [{"gain": np.linspace(0, 2, 50)}, {"pick": np.arange(50) % 5}])
def test_each_run_has_its_own_row(monkeypatch, column):
    assert_same(monkeypatch, CHAIN, runs=50, per_run=column)


def test_each_run_has_its_own_constants(monkeypatch):
    assert_same(monkeypatch, "sir", runs=50, per_run={"p": np.linspace(0, 1e-3, 50), "I": np.arange(50)})


def test_a_model_whose_events_mostly_need_scalar_code(monkeypatch):
    """Nearly every step is a save, so the lanes give up part of the way."""
    assert_same(monkeypatch, "sir", runs=300, save_at=np.linspace(0, 100, 3000), initial={"I": 20})


@pytest.mark.parametrize("changes", [{"parameters": {"dose": -4}}, {"parameters": {"k": -0.4}}])
def test_the_error_is_that_of_the_first_run_at_fault(monkeypatch, changes):
    messages = []
    for width in "1", "16":
        monkeypatch.setenv("POINTSIM_LANES", width)
        with pytest.raises(ps.SimulationError) as error:
            ps.simulate(MIXED, sampler="direct", runs=100, seed=2, workers=1, **changes)
        messages.append(str(error.value))
    assert messages[0] == messages[1]


def test_a_timeout_ends_lanes():
    with pytest.raises(ps.LimitError, match="timeout"):
        ps.simulate(CHAIN, sampler="direct", runs=32, until=1e9, timeout=0.1)


def test_what_runs_in_lanes(monkeypatch):
    assert in_lanes("gene2") and in_lanes("multistate") and not in_lanes("gene2", runs=3)
    monkeypatch.setenv("POINTSIM_LANES", "3")
    with pytest.raises(ps.InputError, match="POINTSIM_LANES"):
        in_lanes("gene2")


def test_a_subclass_with_its_own_step_does_not_inherit_lanes():
    from pointsim_ssa import Direct

    class Mine(Direct):
        step = Direct.step

    assert Direct.in_lanes and not Mine.in_lanes
