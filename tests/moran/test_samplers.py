"""The weighted particle systems against the matrix exponential and other exact means."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

import pointsim as ps
from support import assert_mean, assert_share, final

CHAIN = ps.load("branching_chain")

# Three types with soft killing, a jump, twins of a random type, and a brood of random size. Births stop at t = 1.
LITTER = ps.Process(
    until=1.5,
    parameters={"b": 0.8, "N": 4},
    population={"traits": {"k": {"type": "int", "min": 0, "max": 2}}, "initial": {"count": "N", "k": 1}},
    events={
        "die": {"kind": "death", "per": "individual", "rate": "2 - self.k"},
        "turn": {"kind": "swap", "per": "individual", "rate": 0.7, "effect": "self.k = (self.k + 1) % 3"},
        "twins": {
            "kind": "birth",
            "per": "individual",
            "rate": "b * self.k",
            "effect": "new.k = integer(0, 2); spawn()",
        },
        "burst": {
            "kind": "death",
            "per": "individual",
            "rate": 0.5,
            "effect": "if uniform() < 0.6: spawn(k=2); spawn(k=0)",
        },
        "winter": {"at": [1.0], "effect": "b = b / 4"},
    },
    outputs={"twos": "sum(other.k == 2 for other in population)"},
)


def litter_means():
    def generator(b):
        k, same = np.arange(3), np.eye(3)
        rest = np.diag(k - 2.0) + 0.7 * (np.roll(same, 1, axis=1) - same) + 0.5 * (0.6 * np.array([1, 0, 1]) - same)
        return rest + b * k[:, None] * (same + 1 / 3)

    means = 4 * (expm(generator(0.8)) @ expm(0.5 * generator(0.2)))[1]
    return {"alive": means.sum(), "twos": means[2]}


def chain_means(top, time):
    """From one particle at 1. Jumps at rate x^2 go down with probability x / (x + 1)."""
    generator = np.zeros((top, top))
    for x in range(1, top + 1):
        generator[x - 1, max(x - 1, 1) - 1] += x**2 * x / (x + 1)
        generator[x - 1, min(x + 1, top) - 1] += x**2 / (x + 1)
        generator[x - 1, x - 1] += x - x**2
    means = expm(time * generator)[0]
    return {"alive": means.sum(), "total_x": means @ np.arange(1, top + 1)}


def ended(process, sampler, runs=20_000, **options):
    options = {"seed": 1, "save_at": [options.get("until", process.until)], "keep_population": "none", **options}
    options["timeout"] = 100
    return ps.simulate(process, sampler=sampler, runs=runs, **options)


def assert_unbiased(result, means, particles=1):
    for column, mean in means.items():
        assert_mean(np.exp(final(result, "log_weight")) * final(result, column), particles * mean)


def test_the_exact_chain_is_the_published_one():
    assert chain_means(10, 1)["alive"] == pytest.approx(3.28219, abs=1e-5)


@pytest.mark.parametrize(
    ("sampler", "size"),
    [
        ("moran", 1),
        ("moran:n_max=1", 1),
        ("moran:n_min=2,n_max=2", 2),
        ("moran:n_min=0,n_max=5", 3),
        ("moran:n_min=10,n_max=10", 10),
        ("fleming_viot", 5),
        ("fleming_viot:shift=14", 5),
        ("many_to_one", 3),
    ],
)
def test_the_chain_is_unbiased(sampler, size):
    assert_unbiased(ended(CHAIN, sampler, until=1, parameters={"N": size}), chain_means(10, 1), size)


@pytest.mark.parametrize("sampler", ["moran:n_min=10,n_max=10", "many_to_one"])
def test_unbounded_rates(sampler):
    assert_unbiased(ended(CHAIN, sampler, until=1, parameters={"M": math.inf}), chain_means(60, 1), 10)


GENERAL = "p=min(1, (1 + self.k) / alive),q=(alive > 3) * (self.k + sin(t)) / 3"


@pytest.mark.parametrize(
    "sampler",
    [
        "moran",
        "moran:n_min=4,n_max=4",
        "moran:n_min=2,n_max=6",
        "moran:n_min=3",
        "moran:n_max=4",
        f"moran:{GENERAL}",
        f"moran:n_min=2,n_max=5,{GENERAL}",
        "fleming_viot:shift=4",
        "many_to_one",
    ],
)
def test_killing_and_displaced_broods_are_unbiased(sampler):
    assert_unbiased(ended(LITTER, sampler, 60_000), litter_means())


def test_the_size_stays_within_its_limits_and_reaches_both():
    result = ps.simulate(LITTER, sampler="moran:n_min=2,n_max=6", runs=300, seed=1)
    assert set(result.states["alive"]) == {2, 3, 4, 5, 6}


def test_the_weight_is_the_papers_product():
    result = ended(LITTER, "moran:n_min=4,n_max=4", 200, parameters={"b": 0})
    runs = result.runs
    assert runs["resamplings"].any() and runs["selections"].any()
    expected = runs["resamplings"] * math.log(3 / 4) + runs["selections"] * math.log(5 / 4)
    assert final(result, "log_weight") == pytest.approx(expected.to_numpy())


def test_fleming_viot_has_the_papers_weight_from_any_start():
    result = ended(CHAIN, "fleming_viot", 50, start=3, until=5)
    expected = 10 * 2 + result.runs["resamplings"] * math.log(9 / 10)
    assert final(result, "log_weight") == pytest.approx(expected.to_numpy())
    assert set(final(result, "alive")) == {10}


def test_many_to_one_weighs_its_path_by_the_integral():
    result = ps.simulate(CHAIN, sampler="many_to_one", parameters={"N": 1}, until=5, seed=2, save_at=[5])
    jumps = result.changes
    assert len(jumps) > 0
    integral = np.diff([0, *jumps["time"], 5]) @ [1, *jumps["new"]]
    assert final(result, "log_weight")[0] == pytest.approx(integral)


def test_p_and_q_are_read_just_before_the_event():
    """With no twins the size changes by one, so p = q = 1 at size 4 alone holds it there."""
    result = ps.simulate(LITTER, sampler="moran:p=alive == 4,q=alive == 4", parameters={"b": 0}, runs=100, seed=1)
    assert set(result.states["alive"]) == {4}


def test_unconstrained_it_is_the_branching_process():
    result = ended(CHAIN, "moran", until=1, parameters={"N": 1, "M": 1})
    assert not final(result, "log_weight").any()
    assert not result.runs[["resamplings", "selections"]].to_numpy().any()
    for size in (1, 2, 5):  # a Yule process is geometric
        assert_share(final(result, "alive") == size, math.exp(-1) * (1 - math.exp(-1)) ** (size - 1))


@pytest.mark.parametrize("sampler", ["moran:n_min=10,n_max=30", pytest.param("fleming_viot", marks=pytest.mark.study)])
def test_a_model_of_counts(sampler):
    means = np.array([20, 0]) @ expm(2 * np.array([[0.5, 0.5], [0.2, -1.0]]))
    assert_unbiased(ended(ps.load("two_type"), sampler, 5000), dict(zip("AB", means, strict=True)))


@pytest.mark.parametrize("sampler", ["moran:n_min=10,n_max=10", "many_to_one"])
def test_a_rate_that_flows(sampler):
    """The number of cells n and their mass m have n' = m and m' = n."""
    assert_unbiased(ended(ps.load("growth_fragmentation"), sampler, until=2), {"alive": math.exp(2)}, 10)


@pytest.mark.parametrize("sampler", ["moran:n_min=3,n_max=3", pytest.param("fleming_viot", marks=pytest.mark.study)])
@pytest.mark.parametrize("until", [1.0, 1.5])
def test_particles_that_reach_a_boundary_together(sampler, until):
    """Those who have not turned all leave the rod at t = 1. Those who have turned once start to leave then."""
    rod = ps.load("neutron_rod").with_initial({"population": {"count": 3, "x": 0, "v": 1}})
    result = ended(rod, sampler, until=until, parameters={"fission": 0})
    rng = np.random.default_rng(1)
    turns = np.minimum(np.cumsum(rng.exponential(2, (400_000, 12)), axis=1), until)
    places = np.cumsum(np.diff(turns, prepend=0) * (-1) ** np.arange(12), axis=1)
    inside = np.abs(places).max(axis=1) < 1
    sizes = final(result, "alive")
    assert set(sizes) == {0, 3}
    assert_mean(np.exp(final(result, "log_weight")) * sizes / 3, inside.mean(), inside.std() / math.sqrt(len(inside)))


def surviving(half_width, time):
    k = np.arange(1, 200, 2)
    return np.sum(4 / np.pi * (-1) ** (k // 2) / k * np.exp(-((k * np.pi / half_width) ** 2) * time / 8))


@pytest.mark.parametrize(
    "sampler",
    [
        "moran",
        "moran:n_min=2,n_max=4",
        *(pytest.param(s, marks=pytest.mark.study) for s in ("fleming_viot", "many_to_one")),
    ],
)
def test_brownian_killing_has_no_step_bias(sampler):
    result = ended(ps.load("branching_brownian"), sampler, until=1, parameters={"L": 1, "N": 3})
    assert_unbiased(result, {"alive": math.e * surviving(1, 1)}, 3)


@pytest.mark.study
@pytest.mark.parametrize("sampler", ["moran:n_min=3,n_max=5", "fleming_viot", "many_to_one"])
def test_rates_of_age_time_and_a_diffusing_trait(sampler):
    """Against a population sampler, which has no weights."""
    process = ps.Process(
        start=1,
        until=3,
        population={
            "traits": {"x": {"flow": 0.3, "diffusion": 1, "kill_above": 2}},
            "max_age": 1.5,
            "initial": {"count": 4, "x": 0},
        },
        events={
            "birth": {"kind": "birth", "per": "individual", "rate": "self.age * (2 + sin(3 * t))"},
            "death": {"kind": "death", "per": "individual", "rate": "min(self.x^2, 2)"},
        },
    )
    plain = final(ended(process, "lifelines", 100_000), "alive")
    result = ended(process, sampler, 100_000)
    assert_mean(np.exp(final(result, "log_weight")) * final(result, "alive"), plain.mean(), plain.std() / 316)


@pytest.mark.study
@pytest.mark.parametrize("sampler", ["moran:n_min=5,n_max=5", "many_to_one"])
def test_broods_of_unbounded_size(sampler):
    process = ps.Process(
        until=1, counts={"X": 5}, events={"split": {"rate": "X", "effect": "X -= 1; X += poisson(2.5)"}}
    )
    assert_unbiased(ended(process, sampler, 100_000), {"X": 5 * math.exp(1.5)})


def test_rates_that_interact_within_condition_b2():
    """Births and deaths at c a pair leave the mean alone, and add 2 c E[X^2] to the growth of E[X^2]."""
    events = {
        "birth": {"reaction": "X -> 2 X", "rate": "X * (0.5 + c * X)"},
        "death": {"reaction": "X -> 0", "rate": "c * X^2"},
    }
    process = ps.Process(until=1, parameters={"c": 0.1}, counts={"X": 4}, events=events)
    assert_unbiased(ended(process, "moran:n_min=2,n_max=6"), {"X": 4 * math.exp(0.5)})
    square = (expm(np.array([[0.5, 0], [0.5, 1.2]])) @ [4, 16])[1]
    assert_mean(final(ended(process, "moran"), "X") ** 2, square)


def test_a_long_horizon_overflows_no_weight():
    result = ended(CHAIN, "moran:n_min=100,n_max=100", 1, until=10_000, parameters={"N": 100})
    assert final(result, "log_weight")[0] / 10_000 == pytest.approx(1.4526, abs=0.03)  # a mean of logs is off by 1 / N


def test_the_population_grows_past_its_first_room():
    result = ended(CHAIN, "moran:n_max=3000", 30, until=8, parameters={"N": 1, "M": 1})
    assert final(result, "alive").max() == 3000
    assert_unbiased(result, {"alive": math.exp(8)})


def test_a_run_depends_on_its_seed_and_number_alone():
    options = {"sampler": "moran:n_min=2,n_max=60", "seed": 3, "until": 3}
    all_runs = ps.simulate(CHAIN, runs=6, workers=2, **options)
    last = ps.simulate(CHAIN, first_run=5, save_at=[3], keep_population="none", **options)
    assert all_runs.to_array()[5, -1].tolist() == last.to_array()[0, 0].tolist()


def test_the_population_table_records_selections_and_copies():
    result = ps.simulate(LITTER, sampler="moran:n_min=4,n_max=4", runs=50, seed=1)
    people = result.population
    assert (people["cause"] == "selection").sum() == result.runs["selections"].sum()
    assert people["death"].isna().sum() == 4 * 50
    assert (people.loc[people["id"] >= 4, "parent"] >= 0).all()


def test_copies_that_drift_to_a_boundary_together_die_there():
    """Each copy's own rounding could leave it a hair short of the boundary, to be copied again for ever."""
    process = ps.Process(
        start=-1.5,
        until=2.5,
        population={"traits": {"e": {"flow": "0.45 * (3 - self.e)", "kill_above": 2}}, "initial": {"count": 5, "e": 1}},
        events={
            "halve": {"kind": "swap", "per": "individual", "rate": 0.5, "effect": "self.e /= 2"},
            "die": {"kind": "death", "per": "individual", "rate": 0.2},
        },
    )
    with ps.limits(population=1e4):
        result = ended(process, "fleming_viot", 20_000)
    assert result.runs["resamplings"].max() < 100
