"""The count models against closed forms, the master equation, and figures from long simulations."""

import itertools

import numpy as np
import pytest
from scipy import linalg, sparse, stats
from scipy.sparse.linalg import expm_multiply

import pointsim as ps
from support import assert_mean

RUNS = 2000


def final(process, sampler="auto", runs=RUNS, **options):
    until = options.setdefault("until", process.until)
    return ps.simulate(process, sampler=sampler, runs=runs, seed=1, save_at=[until], workers=1, **options)


def assert_moments(values, mean, variance):
    assert_mean(values, mean)
    assert_mean((values - mean) ** 2, variance)


def master_equation(start, shape, jumps, until):
    """Each count's mean and variance. `jumps` gives (change, rate) pairs for a state, within a box of that shape."""
    states = list(itertools.product(*map(range, shape)))
    place, generator = {state: k for k, state in enumerate(states)}, sparse.dok_array((len(states),) * 2)
    for state in states:
        for change, rate in jumps(*state):
            if rate and (after := tuple(np.add(state, change))) in place:
                generator[place[after], place[state]] += rate
                generator[place[state], place[state]] -= rate
    law = expm_multiply(generator.tocsc() * until, np.array([state == start for state in states], dtype=float))
    mean = law @ np.array(states)
    return zip(mean, law @ (np.array(states) - mean) ** 2, strict=True)


def test_decay_is_binomial(samplers):
    for sampler in samplers(process := ps.load("decay")):
        assert_moments(final(process, sampler, until=1).states["X"], *stats.binom(100, np.exp(-1)).stats())


@pytest.mark.study
def test_the_queue_is_poisson(samplers):
    for sampler in samplers(process := ps.load("mm_infinity")):
        assert_moments(final(process, sampler, until=1).states["X"], *stats.poisson(10 - 10 / np.e).stats())


MASTER_EQUATIONS = {
    "logistic": ({}, (5,), (220,), 4, lambda x: [((1,), x), ((-1,), 0.01 * x**2)]),
    "lanchester": ({}, (30, 25), (31, 26), 50, lambda red, blue: [((-1, 0), 0.1 * blue), ((0, -1), 0.08 * red)]),
    "lotka_volterra": (
        {"b": 0.2, "c": 0.1},
        (8, 5),
        (70, 45),
        0.7,
        lambda x, y: [((1, 0), x), ((-1, 0), 0.2 * x * y), ((0, 1), 0.1 * x * y), ((0, -1), y)],
    ),
}


@pytest.mark.parametrize(
    "name", ["lanchester", *(pytest.param(name, marks=pytest.mark.study) for name in ("logistic", "lotka_volterra"))]
)
def test_master_equations(name, samplers):
    parameters, start, shape, until, jumps = MASTER_EQUATIONS[name]
    names = list(ps.load(name).to_dict()["counts"])
    process = ps.load(name).with_parameters(parameters).with_initial(dict(zip(names, start, strict=True)))
    exact = list(master_equation(start, shape, jumps, until))
    for sampler in samplers(process):
        states = final(process, sampler, until=until).states
        for count, moments in zip(names, exact, strict=True):
            assert_moments(states[count], *moments)


def test_diffusion_spreads_as_the_heat_equation_does(samplers):
    process = ps.load("diffusion").with_parameters({"sites": 5}).with_initial({"X": [20, 0, 0, 0, 0]})
    hops = 25 * (np.eye(5, k=1) + np.eye(5, k=-1))
    shares = linalg.expm(0.1 * (hops - np.diag(hops.sum(axis=0))))[0]
    for sampler in samplers(process):
        states = final(process, sampler, until=0.1).states
        assert (states.sum(axis=1) == 20).all()
        for site, share in enumerate(shares):
            assert_moments(states[f"X[{site}]"], *stats.binom(20, share).stats())


def test_two_type_and_sir():
    states = final(ps.load("two_type")).states
    for name, mean in zip("AB", linalg.expm(2 * np.array([[0.5, 0.2], [0.5, -1.0]])) @ [20, 0], strict=True):
        assert_mean(states[name], mean)
    infected = 1000 - final(ps.load("sir"), runs=10_000).states["S"]
    assert_moments(infected, 53.9357, 121.646**2)
    assert_mean(infected == 0, 0.25 / 0.55)


@pytest.mark.study
@pytest.mark.parametrize(
    ("name", "runs", "count", "mean", "known_to", "millions"),
    [
        ("gene1", 2000, "P", 592.7, 1, None),
        ("gene2", 30, "P", 3602, 6, 7.85),
        ("multistate", 30, "S6", 1060, 1, 1.29),
        ("diffusion", 30, "X[0]", 10, 0, 3.34),
    ],
)
def test_the_benchmark_models(name, runs, count, mean, known_to, millions):
    result = final(ps.load(name), runs=runs)
    assert_mean(result.states[count], mean, known_to)
    if millions:
        assert_mean(result.runs["events"] / 1e6, millions, 0.005)
