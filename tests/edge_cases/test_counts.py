"""Rates that are constant between events. Cases share a structure, and switch on their own part by its parameters."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import pointsim as ps
from support import ALL, EXACT, FAITHFUL, assert_mean, assert_poisson, assert_share, final, is_compiled, run, sized

LINEAR = ps.Process(
    until=5,
    parameters={"arrival": 0, "birth": 0, "death": 0},
    counts={"X": 0},
    events={
        "arrive": {"reaction": "0 -> X", "constant": "arrival"},
        "split": {"reaction": "X -> 2 X", "constant": "birth"},
        "decay": {"reaction": "X -> 0", "constant": "death"},
    },
)
BRANCHING = LINEAR.replace(events={name: LINEAR.to_dict()["events"][name] for name in ("split", "decay")})
NONLINEAR = ps.Process(
    until=2,
    parameters={"switch": 0, "make": 0, "hump": 0, "pair": 0, "use": 0},
    counts={"Off": 0, "On": 0, "X": 0, "Y": 0},
    events={
        "switch": {"reaction": "Off -> On", "constant": "switch"},
        "make": {"reaction": "0 -> Y", "rate": "make * On + hump * X * (20 - X) / 10"},
        "pair": {"reaction": "2 X -> Y", "constant": "pair"},
        "use": {"reaction": "X -> 0", "rate": "use"},
    },
)


def case(process, sampler, runs=20_000, initial=None, until=None, **parameters):
    return run(process, sampler, runs=sized(sampler, runs), parameters=parameters, initial=initial, until=until)


@pytest.mark.parametrize("sampler", FAITHFUL)
class TestLaws:
    @pytest.mark.study
    def test_a_species_that_is_only_in_a_rate(self, sampler):
        result = case(NONLINEAR, sampler, initial={"Off": 1}, switch=1, make=10)
        assert_mean(final(result, "Y"), 10 * (1 + math.exp(-2)))

    def test_channels_do_not_share_a_draw(self, sampler):
        result = case(BRANCHING, sampler, initial={"X": 1}, until=1, birth=2, death=1)
        assert_share(final(result, "X") == 0, (math.e - 1) / (2 * math.e - 1))

    def test_a_rate_that_is_not_monotone_in_the_state(self, sampler):
        assert_poisson(final(case(NONLINEAR, sampler, initial={"X": 10}, until=1, hump=1), "Y"), 10)

    def test_runs_do_not_share_a_stream(self, sampler):
        assert_poisson(final(case(LINEAR, sampler, 5000, arrival=10, death=1), "X"), 10 * (1 - math.exp(-5)))

    def test_the_grid_does_not_show_the_next_state(self, sampler):
        given = {"parameters": {"death": 1}, "initial": {"X": 1}, "runs": sized(sampler, 20_000)}
        assert_share(final(run(BRANCHING, sampler, save_at=[0.1], **given), "X") == 1, math.exp(-0.1))

    def test_dimers(self, sampler):
        given = {"parameters": {"pair": 1}, "initial": {"X": 3}, "runs": sized(sampler, 20_000)}
        result = run(NONLINEAR, sampler, until=50, save_at=[0.5], **given)
        assert (result.runs["events"] == 1).all()
        assert_share(final(result, "X") == 3, math.exp(-1.5))

    def test_a_dimer_with_nothing_left_has_no_rate(self, sampler):
        result = case(NONLINEAR, sampler, 100, initial={"X": 4}, until=100, pair=1)
        assert (final(result, "X") == 0).all()

    def test_consumption_at_a_constant_rate(self, sampler):
        expected = sum((3 - n) * stats.poisson.pmf(n, 4) for n in range(3))
        assert_mean(final(case(NONLINEAR, sampler, initial={"X": 3}, use=2), "X"), expected)

    def test_two_stopping_rules(self, sampler):
        result = run(LINEAR, sampler, runs=sized(sampler, 20_000), parameters={"arrival": 2}, until=2, max_events=3)
        capped = result.runs["stop_reason"] == "max_events"
        assert (capped == (result.runs["events"] == 3)).all()
        assert (result.runs["end_time"][~capped] == 2).all()
        assert_share(capped, stats.poisson.sf(2, 4))


@pytest.mark.parametrize("sampler", [name for name in FAITHFUL if name not in ("ibm", "lifelines", "moran")])
def test_large_counts_do_not_overflow(sampler):
    events = {"triple": {"reaction": "3 X -> 0", "constant": 6e-19}}
    result = run(ps.Process(until=1, counts={"X": 3_000_000}, events=events), sampler, runs=sized(sampler, 20_000))
    assert_mean(result.runs["events"], 6e-19 * math.comb(3_000_000, 3))


@pytest.mark.parametrize("sampler", ALL)
def test_threads_the_grid_and_the_log_do_not_change_a_path(sampler):
    process = BRANCHING if sampler in ("moran", "fleming_viot", "many_to_one") else LINEAR
    given = {"parameters": {"arrival": 10, "birth": 0.2, "death": 1}, "initial": {"X": 5}}
    runs = sized(sampler, 2000)
    plain = run(process, sampler, runs=runs, workers=1, save_at=[0, 5], **given)
    busy = run(process, sampler, runs=runs, workers=2, save_at=np.linspace(0, 5, 501), log_events=True, **given)
    last = run(process, sampler, first_run=runs - 1, **given)
    assert np.array_equal(final(plain, "X"), final(busy, "X"))
    assert final(last, "X") == final(plain, "X")[-1]


@pytest.mark.parametrize("sampler", FAITHFUL)
@pytest.mark.parametrize("initial", [100, 0])
def test_a_grid_that_ends_early_has_all_its_rows(sampler, initial):
    result = run(BRANCHING, sampler, parameters={"death": 1}, initial={"X": initial}, until=3, save_at=[0, 1, 2])
    assert list(result.states.index) == [(0, 0), (0, 1), (0, 2)]
    assert result.states["X"].iloc[0] == initial
    assert result.runs["end_time"].item() == 3


@pytest.mark.parametrize("sampler", EXACT)
def test_a_long_log_is_whole(sampler):
    until = 2000 if is_compiled(sampler) else 3
    result = run(LINEAR, sampler, parameters={"arrival": 1000}, until=until, log_events=True)
    times = result.events["time"].to_numpy()
    assert len(times) == result.runs["events"].item() == final(result, "X")[0]
    assert abs(len(times) - 1000 * until) < 4.5 * math.sqrt(1000 * until)
    assert (np.diff(times) >= 0).all()
    assert until - 0.02 < times[-1] <= until


def test_a_count_that_is_nearly_whole():
    assert final(ps.simulate(LINEAR, initial={"X": 24.999999999999996}), "X") == 25
    with pytest.raises(ps.ModelError, match=r"counts.X.*2\.5"):
        ps.simulate(LINEAR, initial={"X": 2.5})


@pytest.mark.parametrize("sampler", FAITHFUL)
def test_an_empty_population(sampler):
    process = ps.Process(until=3, population={}, events={"enter": {"kind": "entry", "rate": 2}})
    assert_poisson(final(run(process, sampler, runs=sized(sampler, 20_000)), "alive"), 6)


@pytest.mark.parametrize("sampler", FAITHFUL)
def test_two_type_has_its_exact_means(sampler):
    result = run(ps.load("two_type"), sampler, runs=sized(sampler, 8000), save_at=[2])
    means = np.array([20, 0]) @ expm(2 * np.array([[0.5, 0.5], [0.2, -1.0]]))
    assert_mean(final(result, "A"), means[0])
    assert_mean(final(result, "B"), means[1])


def sir_final_sizes(susceptible=1000, infection=0.0003, recovery=0.25):
    """The law of the number infected, from the chain of jumps."""
    sizes, infected = np.zeros(susceptible + 1), np.zeros(susceptible + 3)
    infected[1] = 1.0
    for size in range(susceptible + 1):
        spreads = infection * (susceptible - size) / (infection * (susceptible - size) + recovery)
        for count in range(size + 1, 0, -1):
            infected[count - 1] += (1 - spreads) * infected[count]
        sizes[size] = infected[0]
        infected = np.concatenate([[0, 0], spreads * infected[1:-1]])
    return sizes


@pytest.mark.parametrize("sampler", EXACT)
def test_sir_has_its_exact_final_size(sampler):
    sizes = 1000 - final(
        run(ps.load("sir"), sampler, runs=sized(sampler, 1500 if sampler == "ibm" else 8000), save_at=[1000]), "S"
    )
    law = sir_final_sizes()
    assert_mean(sizes, law @ np.arange(1001))
    for most in (0, 9, 300):
        assert_share(sizes <= most, law[: most + 1].sum())
