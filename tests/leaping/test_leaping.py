"""Each model here has parameters that switch its parts on and off, so that few structures are compiled."""

import numpy as np
import pytest
from scipy import linalg, stats

import pointsim as ps
from support import assert_mean, assert_poisson, assert_share, final

FORK = ps.Process(
    until=1,
    parameters={"inflow": 0.0, "to_b": 1.0, "to_c": 0.0, "pairing": 0.0, "later_inflow": 0.0, "switch": 1e9},
    counts={"A": 1000, "B": 0, "C": 0},
    events={
        "arrive": {"reaction": "0 -> A", "constant": "inflow"},
        "b": {"reaction": "A -> B", "constant": "to_b"},
        "c": {"reaction": "A -> C", "constant": "to_c"},
        "pair": {"reaction": "2 A -> A + C", "constant": "pairing"},
        "change": {"at": "switch", "effect": "inflow = later_inflow"},
    },
)
DRIVEN = ps.Process(
    until=2,
    parameters={"by_time": 0.0, "by_pulse": 0.0, "by_level": 0.0, "inflow": 0.0},
    counts={"N": 0, "M": 0},
    variables={"level": {"flow": "M"}},
    events={
        "count": {
            "rate": "by_time * t + (by_pulse if 1.005 < t and t < 1.006 else 0) + by_level * level",
            "effect": "N += 1",
        },
        "arrive": {"reaction": "0 -> M", "constant": "inflow"},
    },
)
IRREGULAR = ps.Process(
    until=1,
    parameters={"bursts": 0.0, "steady": 0.0, "coin": 0.0, "overdraft": 0.0, "goal": 1e18},
    counts={"A": 0, "B": 0, "C": 0},
    stop="C >= goal",
    events={
        "burst": {"rate": "bursts", "effect": "A += poisson(5)"},
        "b": {"reaction": "A -> B", "constant": "steady"},
        "c": {"rate": "coin * A", "effect": "A -= 1; C += bernoulli(1)"},
        "take": {"rate": "overdraft", "effect": "A -= 1; C += 1"},
    },
)
BOTH = ["tau_leap:step=0.1", "tau_leap"]


def leap(process, sampler, runs=4000, **arguments):
    return ps.simulate(process, sampler=sampler, runs=runs, **{"seed": 1, "workers": 1, **arguments})


@pytest.mark.parametrize("step", [0.1, 0.05, 0.025, 0.0125])
def test_the_mean_of_fixed_steps_is_eulers_so_the_bias_is_in_proportion_to_the_step(step):
    left = final(leap(FORK, f"tau_leap:step={step}", 500, initial={"A": 1e6}), "A") / 1e6
    assert_mean(left, (1 - step) ** round(1 / step))
    assert (np.exp(-1) - left.mean()) / step == pytest.approx(np.exp(-1) / 2, rel=0.05)


def test_the_bias_of_adaptive_steps_is_in_proportion_to_the_tolerance():
    for tolerance in (0.03, 0.003, 0.0003):
        left = final(leap(FORK, f"tau_leap:tolerance={tolerance}", 5, until=5, initial={"A": 1e15}), "A") / 1e15
        assert 0.5 < (1 - left.mean() / np.exp(-5)) / (5 * tolerance / 2) < 1.02


@pytest.mark.parametrize("sampler", BOTH)
def test_a_constant_rate_is_exact_at_every_save(sampler):
    times = np.linspace(0, 3, 11)  # rounding puts some of these before the end of a step, and some after
    result = leap(FORK, sampler, until=3, save_at=times, parameters={"inflow": 1e4, "to_b": 0}, initial={"A": 0})
    for time, counts in zip(times[1:], result.to_array()[:, 1:, 0].T, strict=True):
        assert_poisson(counts, 1e4 * time)


@pytest.mark.parametrize("sampler", BOTH)
@pytest.mark.parametrize("size", [5, 1e9])
@pytest.mark.parametrize("to_c", [10, 30])
def test_competing_channels_share_fairly_what_is_not_enough_for_both(sampler, size, to_c):
    result = leap(FORK, sampler, 1000, until=4, parameters={"to_b": 10, "to_c": to_c}, initial={"A": size})
    states, share = result.to_array(), 10 / (10 + to_c)
    assert states.min() == 0
    assert (states.sum(axis=2) == size).all()
    assert (final(result, "A") == 0).all()
    assert_mean(final(result, "B"), size * share)
    assert_mean((final(result, "B") - size * share) ** 2, size * share * (1 - share))


def test_one_channel_takes_the_lesser_of_its_draw_and_the_count():
    taken = final(leap(FORK, "tau_leap:step=1", initial={"A": 4}), "B")
    for k in range(4):
        assert_share(taken <= k, stats.poisson.cdf(k, 4))


@pytest.mark.parametrize("size", [3, 1e6])
def test_a_reaction_never_fires_without_its_reactants(size):
    result = leap(FORK, "tau_leap:step=0.1", 200, parameters={"to_b": 0, "pairing": 200}, initial={"A": size})
    assert (final(result, "A") == 1).all()


def test_low_counts_move_by_exact_events():
    process = FORK.with_parameters({"to_b": 0.7, "inflow": 2}).with_initial({"A": 5})
    result = leap(process, "tau_leap", 20_000)
    survives = np.exp(-0.7)
    assert_share(final(result, "A") == 0, (1 - survives) ** 5 * np.exp(-2 * (1 - survives) / 0.7))
    assert not result.runs["leaps"].any()


def test_a_low_count_that_drives_a_large_one_passes_on_its_noise():
    events = {
        "transcribe": {"reaction": "0 -> M", "constant": 5},
        "decay": {"reaction": "M -> 0", "constant": 1},
        "translate": {"reaction": "M -> M + P", "constant": 1e6},
    }
    result = leap(ps.Process(until=2, counts={"M": 0, "P": 0}, events=events), "tau_leap", 10_000, save_at=[2])
    assert result.runs["proposals"].median() < 1000
    mean, variance = 5 * (1 + np.exp(-2)), 5 * 8 * np.exp(-2)  # of the integral of M, by Campbell's theorem
    assert_poisson(final(result, "M"), 5 * (1 - np.exp(-2)))
    assert_mean(final(result, "P") / 1e6, mean)
    assert_mean((final(result, "P") / 1e6 - mean) ** 2, variance)


def test_a_fast_balance_keeps_its_variance():
    result = leap(FORK, "tau_leap", 1000, parameters={"inflow": 1e8, "to_b": 100}, initial={"A": 1e6}, save_at=[1])
    assert_mean(final(result, "A"), 1e6)
    assert_mean((final(result, "A") - 1e6) ** 2, 1e6 / (1 - 0.03))  # a leap of 0.06 relaxation times


@pytest.mark.parametrize("sampler", BOTH)
def test_the_path_does_not_depend_on_the_saves_the_log_or_the_threads(sampler):
    process = FORK.with_parameters({"inflow": 300, "to_c": 3}).with_initial({"A": 5000})
    coarse = leap(process, sampler, 40, save_at=[0.437, 1])
    fine = leap(process, sampler, 40, save_at=np.arange(1001) / 1000, workers=2, log_events=True)
    assert np.array_equal(coarse.to_array(), fine.to_array()[:, [437, 1000]])
    fired = fine.events.pivot_table("count", "run", "event", "sum", observed=True)
    assert np.array_equal(fired["b"], final(fine, "B"))
    assert np.array_equal(fired.sum(axis=1), fine.runs["events"])


@pytest.mark.parametrize("sampler", BOTH)
def test_a_scheduled_event_cuts_a_step(sampler):
    parameters = {"to_b": 0, "inflow": 1e4, "later_inflow": 1e3, "switch": 0.234}
    assert_poisson(final(leap(FORK, sampler, parameters=parameters, initial={"A": 0}), "A"), 2340 + 766)


@pytest.mark.parametrize("sampler", BOTH)
def test_a_leap_stops_at_the_cap_on_events(sampler):
    result = leap(FORK, sampler, 500, max_events=12_345, parameters={"to_c": 3}, initial={"A": 1e6}, log_events=True)
    assert (result.runs["events"] == 12_345).all()
    assert_mean(result.events.query("event == 'b'").groupby("run")["count"].sum(), 12_345 / 4)


@pytest.mark.parametrize("sampler", BOTH)
def test_the_work_does_not_grow_with_the_population(sampler):
    work = [leap(FORK, sampler, 20, initial={"A": size}).runs["proposals"].mean() for size in (1e3, 1e6, 1e9)]
    assert max(work) <= 1.05 * work[0]


def test_a_fixed_step_reads_a_varying_rate_at_its_start():
    assert_poisson(final(leap(DRIVEN, "tau_leap:step=0.1", parameters={"by_time": 50}), "N"), 50 * 2 * 1.9 / 2)


@pytest.mark.parametrize("scale", [2, 1e4])
def test_adaptive_steps_follow_a_rate_that_starts_at_zero(scale):
    assert_poisson(final(leap(DRIVEN, "tau_leap", 2000, parameters={"by_time": scale}), "N"), 2 * scale)


def test_adaptive_steps_do_not_pass_over_a_brief_pulse():
    result = leap(DRIVEN, "tau_leap", 1000, parameters={"by_pulse": 1e7, "inflow": 1e5})
    assert_poisson(final(result, "N"), 1e4)


@pytest.mark.parametrize(("sampler", "error"), [("tau_leap:step=0.001", 0.004), ("tau_leap", 0.03)])
def test_counts_drive_a_variable_that_drives_a_rate(sampler, error):
    result = leap(DRIVEN, sampler, 20, parameters={"inflow": 1e7, "by_level": 1})
    assert final(result, "level").mean() == pytest.approx(1e7 * 2**2 / 2, rel=error)
    assert final(result, "N").mean() == pytest.approx(1e7 * 2**3 / 6, rel=error)


@pytest.mark.parametrize("sampler", BOTH)
def test_each_firing_of_a_random_effect_has_its_own_draws(sampler):
    made = final(leap(IRREGULAR, sampler, 1000, parameters={"bursts": 400}), "A")
    assert_mean(made, 400 * 5)
    assert_mean((made - 2000) ** 2, 400 * (5 + 25))


def test_a_random_effect_competes_fairly_with_a_fixed_one():
    result = leap(IRREGULAR, "tau_leap:step=0.1", parameters={"steady": 30, "coin": 10}, initial={"A": 40})
    assert (final(result, "B") + final(result, "C") == 40).all()
    assert_mean(final(result, "C"), 10)


def test_critical_events_and_leaps_together_give_the_means_of_a_linear_model():
    result = leap(IRREGULAR, "tau_leap", 500, parameters={"bursts": 100, "steady": 0.2}, initial={"A": 1e5})
    assert result.runs["leaps"].min() > 100
    mean = linalg.expm(np.array([[-0.2, 500], [0, 0]]))[0] @ [1e5, 1]
    assert_mean(final(result, "A"), mean, error=1e-4 * mean)  # the bias of leaps of at most 0.01


@pytest.mark.parametrize("sampler", BOTH)
def test_an_effect_that_overdraws_a_count_is_an_error(sampler):
    with pytest.raises(ps.SimulationError, match="take"):
        leap(IRREGULAR, sampler, 1, parameters={"overdraft": 1e7}, initial={"A": 1e6})


@pytest.mark.parametrize("sampler", BOTH)
def test_a_condition_on_a_low_count_is_met_at_its_own_time(sampler):
    result = leap(IRREGULAR, sampler, until=100, parameters={"overdraft": 2, "goal": 5}, initial={"A": 50})
    assert (result.runs["events"] == 5).all()
    assert_mean(result.runs["end_time"], 2.5)


@pytest.mark.study
@pytest.mark.parametrize("sampler", BOTH)
def test_no_leap_jumps_over_a_test_for_equality(sampler):
    result = leap(IRREGULAR.replace(stop="C == 777"), sampler, 50, parameters={"overdraft": 1e4}, initial={"A": 1e6})
    assert (result.runs["events"] == 777).all()


def test_too_many_steps_meet_the_limit():
    with ps.limits(events=1e4), pytest.raises(ps.PointsimError, match="limit"):
        leap(FORK, "tau_leap:step=1e-12", 1)


@pytest.mark.parametrize(
    "options", ["step=0", "step=-1", "step=inf", "tolerance=0", "tolerance=1", "step=1,tolerance=0.1"]
)
def test_bad_options_are_refused(options):
    with pytest.raises(ps.InputError, match=options.partition("=")[0]):
        leap(FORK, f"tau_leap:{options}")
