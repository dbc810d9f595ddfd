import numpy as np
import pytest
from scipy import linalg, stats

import pointsim as ps
from pointsim import sdk
from pointsim._numerics.random import seed_stream
from pointsim._registry.registry import choose
from pointsim_ssa import _groups, pointsim_samplers
from support import ERRORS, assert_mean, assert_share, final

FAMILY = [sampler.name for sampler in pointsim_samplers()]
# Walkers on a directed graph: any linear network, of any size, on one compiled structure.
WALKERS = ps.Process(
    until=1,
    parameters={"n": 2, "K": np.ones((2, 2)), "first": 1},
    counts={"X": {"size": "n", "initial": "first if i == 0 else 0"}},
    events={"hop": {"for": "i, j, k in edges(K)", "reaction": "X[i] -> X[j]", "constant": "k"}},
)
# Its first rate is not monotone, and turns negative just past states that the process visits.
CROWDED = ps.Process(
    until=1,
    parameters={"top": 40, "surge": 0},
    counts={"X": 30},
    events={
        "birth": {"reaction": "0 -> X", "rate": "X * (top - X) / 4"},
        "meet": {"reaction": "2 X -> 0", "constant": 0.02},
        "cull": {"reaction": "X -> 0", "rate": "surge * (X > 41)"},
    },
)


def walk(rates, walkers, sampler, **arguments):
    parameters = {"n": len(rates), "K": rates, "first": walkers}
    return ps.simulate(WALKERS, sampler=sampler, parameters=parameters, **{"seed": 1, "workers": 1, **arguments})


def generator(rates):
    return rates - np.diag(rates.sum(axis=1))


def uneven_rates():
    rng = np.random.default_rng(1)
    return (rng.random((12, 12)) < 0.45) * 2 ** rng.uniform(-7, 4, (12, 12)) * (1 - np.eye(12))


@pytest.mark.parametrize("sampler", [*FAMILY, "rssa:width=0.9", "rssa_cr:width=0.001"])
def test_walkers_with_uneven_rates_end_up_multinomial(sampler):
    ends = walk(uneven_rates(), 60, sampler, runs=1500, save_at=[1]).to_array()[:, 0]
    expected = ends.sum() * linalg.expm(generator(uneven_rates()))[0]
    assert stats.chisquare(ends.sum(axis=0), expected).pvalue > 2 * stats.norm.sf(ERRORS)


@pytest.mark.parametrize("sampler", FAMILY)
def test_huge_rates_that_come_and_go_leave_no_trace(sampler):
    """State 1 lasts for less time than the clock can show, and its rates swamp the others in any sum."""
    rates = np.zeros((5, 5))
    rates[0, 1], rates[1, 2], rates[1, 3], rates[2, 4] = 1.0, 1e20, 3e20, 0.7
    ends = walk(rates, 10, sampler, runs=2000, save_at=[1]).to_array()[:, 0]
    rates[0], rates[1] = [0, 0, 0.25, 0.75, 0], 0
    for state, share in enumerate(linalg.expm(generator(rates))[0]):
        assert_mean(ends[:, state], 10 * share)


@pytest.mark.parametrize("sampler", FAMILY)
def test_a_run_does_not_depend_on_those_before_it(sampler):
    together = walk(uneven_rates(), 60, sampler, runs=6).to_array()
    assert np.array_equal(together[5:], walk(uneven_rates(), 60, sampler, first_run=5).to_array())


@pytest.mark.parametrize("sampler", FAMILY)
def test_a_run_ends_when_nothing_can_happen(sampler):
    runs = walk(np.triu(uneven_rates()), 60, sampler, runs=20, until=1e30).runs
    assert (runs["stop_reason"] == "absorbed").all()


@pytest.mark.parametrize("sampler", ["rssa", "rssa_cr"])
def test_brackets_hold_for_a_rate_that_is_not_monotone(sampler):
    x = np.arange(41)
    rates = np.diag((x * (40 - x) / 4)[:-1], 1) + np.diag((0.01 * x * (x - 1))[2:], -2)
    ends = final(ps.simulate(CROWDED, sampler=sampler, runs=10_000, seed=1, save_at=[1]), "X")
    for state, chance in list(enumerate(linalg.expm(generator(rates))[30].cumsum()))[30:40]:
        assert_share(ends <= state, chance)


@pytest.mark.parametrize("sampler", ["rssa", "rssa_cr"])
def test_brackets_do_not_hide_a_negative_rate(sampler):
    with pytest.raises(ps.SimulationError, match="birth"):
        ps.simulate(CROWDED, sampler=sampler, until=100, seed=1, parameters={"top": 40.5})


@pytest.mark.parametrize("sampler", ["rssa", "rssa_cr"])
def test_a_rate_that_is_huge_nearby_wastes_no_proposals(sampler):
    result = ps.simulate(CROWDED, sampler=sampler, runs=50, seed=1, parameters={"surge": 1e30}, timeout=60)
    assert result.runs["proposals"].sum() < 2 * result.runs["events"].sum()


@pytest.mark.parametrize("width", [0, 1, -0.1])
def test_a_bad_width_is_refused(width):
    with pytest.raises(ps.InputError, match="width"):
        ps.simulate(CROWDED, sampler=f"rssa:width={width}")


def test_auto_searches_a_small_network_and_groups_a_large_one():
    assert choose(ps.load("gene2")).name == "direct"
    assert choose(ps.load("diffusion")).name in ("direct_cr", "rssa_cr")


@sdk.kernel
def tally(table, stream, counts, draws):
    for _ in range(draws):
        counts[_groups.draw_item(table, stream)] += 1


def test_groups_draw_in_proportion_after_their_members_have_swept_through_many_groups():
    rng, table, stream = np.random.default_rng(1), _groups.new_groups(50), np.zeros(4, np.uint64)
    seed_stream(stream, np.arange(4, dtype=np.uint64), 0, 0)
    _groups.regroup(table)
    weights = np.zeros(50)
    for scale in [*2.0 ** np.arange(20), 1e300, 1e-300, 1]:
        for item in rng.permutation(50):
            weights[item] = scale * rng.uniform(1, 9) * (rng.random() < 0.8)
            _groups.set_weight(table, item, weights[item])
            assert _groups.total_weight(table) == pytest.approx(weights.sum(), rel=1e-9, abs=0)
        counts = np.zeros(50)
        tally(table, stream, counts, 20_000)
        assert not counts[weights == 0].any()
        expected = 20_000 * weights[weights > 0] / weights.sum()
        assert stats.chisquare(counts[weights > 0], expected).pvalue > 2 * stats.norm.sf(ERRORS)
