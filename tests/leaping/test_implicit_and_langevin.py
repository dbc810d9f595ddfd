"""Implicit leaps and the Langevin equation, and the parts of the SDK that they rest on."""

import math

import numpy as np
import pytest

import pointsim as ps
from pointsim import sdk
from pointsim.sdk import reactions
from support import assert_mean, final

# The decaying dimerisation of Rathinam and others (2003), from near its fast equilibrium.
STIFF = ps.Process(
    until=0.2,
    counts={"A": 400, "B": 798, "C": 0},
    events={
        "decay": {"reaction": "A -> 0", "constant": 1},
        "join": {"reaction": "2 A -> B", "constant": 10},
        "split": {"reaction": "B -> 2 A", "constant": 1000},
        "convert": {"reaction": "B -> C", "constant": 0.1},
    },
)
QUEUE = ps.load("mm_infinity")


@pytest.fixture(scope="module")
def exact_ends():
    return ps.simulate(STIFF, sampler="direct", runs=100, seed=2, save_at=[0.2]).to_array()[:, 0]


@pytest.mark.parametrize(("sampler", "most_leaps"), [("implicit_tau", 150), ("implicit_tau:step=0.02", 10)])
def test_a_stiff_network_takes_few_leaps_and_keeps_its_means(exact_ends, sampler, most_leaps):
    result = ps.simulate(STIFF, sampler=sampler, runs=400, seed=1, save_at=[0.2])
    assert 0 < result.runs["leaps"].mean() <= most_leaps and result.runs["proposals"].mean() <= 2 * most_leaps
    for name, exact in zip("ABC", exact_ends.T, strict=True):
        assert_mean(final(result, name), exact.mean(), exact.std() / 10)


def test_implicit_leaps_have_the_damped_variance_of_the_paper():
    """On a linear queue, a leap of tau times the relaxation rate divides the stationary variance by 1 + tau / 2."""
    options = {"parameters": {"lambda": 1000}, "until": 200, "save_at": [200], "runs": 4000, "seed": 1}
    ends = final(ps.simulate(QUEUE, sampler="implicit_tau:step=4", **options), "X")
    assert_mean(ends, 1000)
    assert_mean((ends - 1000) ** 2, 1000 / 3)


def test_langevin_has_the_stationary_mean_and_variance_of_the_queue():
    ends = final(ps.simulate(QUEUE, sampler="langevin", runs=10_000, seed=1, save_at=[10]), "X")
    assert (ends != np.rint(ends)).mean() > 0.99
    assert_mean(ends, 10)
    assert_mean((ends - 10) ** 2, 10)


def test_langevin_conserves_mass_and_keeps_amounts_from_below_zero():
    process = STIFF.with_initial({"A": 3, "B": 0}).replace(until=0.01)
    process = process.replace(events={name: process.to_dict()["events"][name] for name in ("join", "split")})
    states = ps.simulate(process, sampler="langevin", runs=50, seed=1).states
    assert states.min().min() >= 0 and states["A"].min() < 1
    assert np.allclose(states["A"] + 2 * states["B"], 3, rtol=1e-9)


@pytest.mark.parametrize("sampler", ["implicit_tau", "langevin"])
@pytest.mark.parametrize(("model", "reason"), [("tcp", "flows"), ("dosing", ""), ("traits", "")])
def test_what_they_would_get_wrong_is_declined(sampler, model, reason):
    with pytest.raises(ps.Unsupported, match=reason or "cannot run"):
        ps.simulate(model, sampler=sampler)


def test_constants_are_given_where_a_rate_is_mass_action():
    assert reactions.mass_action_constants(STIFF).tolist() == [1, 10, 1000, 0.1]
    assert reactions.mass_action_constants(ps.load("sir")).tolist() == [3e-4, 0.25]
    assert np.isnan(reactions.mass_action_constants(ps.load("dosing"))).all()


def probe(action, prepare=sdk.as_counts):
    """Call `action(model, plan)` at the start of a run of STIFF."""

    class Probe(sdk.Sampler):
        name, exact = "probe", False

        def prepare(self, process):
            return prepare(process)

        def workspace(self, plan):
            return plan

        def step(self, model, plan):
            action(model, plan)
            sdk.advance(model, math.inf)

    return ps.simulate(STIFF, sampler=Probe(), save_at=[0.2]).states.iloc[0].tolist()


def test_rates_and_their_jacobian_at_a_trial_state_leave_the_run_alone():
    def action(model, plan):
        x, rates, slopes = np.zeros(plan.cells), np.zeros(4), np.zeros((4, plan.cells))
        sdk.read_cells(model, 0, x)
        x[-3:] = 2.5, 7, 0
        assert reactions.rates_at(model, x, rates) == pytest.approx(2.5 + 18.75 + 7000 + 0.7)
        reactions.jacobian(model, x, slopes)
        assert np.allclose(slopes[:, -3:], [[1, 0, 0], [20, 0, 0], [0, 1000, 0], [0, 0.1, 0]])
        x[-3] = 0.5
        reactions.rates_at(model, x, rates)
        assert rates[1] == 0 and x[-3:].tolist() == [0.5, 7, 0]

    assert probe(action) == [400, 798, 0]


def test_a_small_system_is_solved_and_a_singular_one_is_reported():
    matrix, vector = np.random.default_rng(1).normal(size=(5, 5)), np.arange(5.0)
    matrix[0, 0] = 0
    expected = np.linalg.solve(matrix, vector)
    assert reactions.solve(matrix, vector, 5) and np.allclose(vector, expected)
    assert not reactions.solve(np.ones((2, 2)), np.array([1.0, 2.0]), 2)


def test_real_changes_need_real_amounts():
    def action(model, plan):
        reactions.add_change(model, 1, -0.25)

    assert probe(action, reactions.as_amounts) == [400.5, 797.75, 0]
    with pytest.raises(ps.SimulationError, match="as_amounts"):
        probe(action)


@pytest.mark.parametrize("times", [2.5, -3.0, math.nan])
def test_fire_many_takes_whole_numbers_from_zero(times):
    with pytest.raises(ps.SimulationError, match="fire_many .* negative or not whole"):
        probe(lambda model, plan: sdk.fire_many(model, 0, times))


@pytest.mark.parametrize("sampler", ["tau_leap", "implicit_tau", "langevin"])
def test_an_early_save_does_not_depend_on_a_far_end(sampler):
    tally = ps.Process(until=1e4, counts={"N": 0}, events={"arrive": {"rate": 1000, "effect": "N += 1"}})
    early = ps.simulate(tally, sampler=sampler, save_at=[1, 150], runs=100, seed=1).to_array().mean(0).ravel()
    assert early == pytest.approx([1000, 150_000], rel=0.03)
