import numpy as np
import pytest
from scipy import stats

from pointsim._jit.kernels import kernel, shifted
from pointsim._numerics import laws, random
from pointsim._spec.functions import LAWS

KEY = np.random.SeedSequence(1).generate_state(4, np.uint64)
RARE = 2 * stats.norm.sf(4.5)
INF, NAN = np.inf, np.nan


def new_stream():
    stream = np.zeros(4, np.uint64)
    random.seed_stream(stream, KEY, 0, 0)
    return stream


@kernel
def fill(draw, stream, a: float, b: float, out, size):
    for k in range(size):
        out[k] = draw(stream, a, b)


def sample(name, *args, size=200_000):
    out = np.empty(size)
    fill(DRAWS[name], new_stream(), *(*args, 0.0)[:2], out, size)
    return out


def with_spare_argument(draw):
    return kernel(lambda stream, a, b: draw(stream, a))


DRAWS = {name: getattr(laws, f"draw_{name}") for name in LAWS if name != "choice"}
DRAWS |= {name: with_spare_argument(DRAWS[name]) for name in LAWS if len(LAWS[name]) == 1}


def fit(values, law, tails=()):
    """The p-value of a chi-square test on cells between quantiles."""
    levels = np.concatenate([np.linspace(0, 1, 201)[1:-1], tails, 1 - np.array(tails)])
    edges = np.unique(law.ppf(levels))
    expected = len(values) * np.diff([0, *law.cdf(edges), 1])
    found = np.bincount(np.searchsorted(edges, values), minlength=len(expected))
    assert not found[expected == 0].any()
    return stats.chisquare(found[expected > 0], expected[expected > 0]).pvalue


def test_the_generator_is_numpys_sfc64():
    reference = np.random.SFC64(7)
    stream = reference.state["state"]["state"].copy()
    assert [random.bits(stream) for _ in range(100)] == reference.random_raw(100).tolist()
    assert [random.uniform(stream) for _ in range(100)] == np.random.Generator(reference).random(100).tolist()


@kernel
def first_draws(key, states, out, runs, parts):
    for k in range(runs * parts):
        random.seed_stream(shifted(states, 4 * k), key, k // parts, k % parts)
        for draw in range(3):
            out[3 * k + draw] = random.uniform(shifted(states, 4 * k))


def test_neighbouring_runs_and_parts_are_independent_from_the_first_draw():
    states, draws = np.zeros((400, 400, 4), np.uint64), np.zeros((400, 400, 3))
    first_draws(KEY, states, draws, 400, 400)
    assert len(np.unique(states[..., 0])) == 400 * 400
    for axis in range(3):
        pairs = np.moveaxis(draws, axis, 0)
        pairs = pairs[: len(pairs) // 2 * 2]
        cells = np.histogram2d(pairs[::2].ravel(), pairs[1::2].ravel(), 16, [(0, 1), (0, 1)])[0]
        assert stats.chisquare(cells.ravel()).pvalue > RARE


def test_every_word_of_the_key_matters():
    found = set()
    for word in range(5):
        key, stream = KEY ^ (np.arange(4) == word).astype(np.uint64), np.zeros(4, np.uint64)
        random.seed_stream(stream, key, 0, 0)
        found.add(random.bits(stream))
    assert len(found) == 5


@pytest.mark.parametrize("name", ["EXPONENTIAL", "NORMAL"])
def test_the_layers_of_a_ziggurat_have_one_area(name):
    widths, floors = getattr(random, f"_{name}_WIDTHS"), getattr(random, f"_{name}_FLOORS")
    np.testing.assert_allclose(widths[1:-1] * np.diff(floors)[1:], widths[0] * floors[1], rtol=1e-9)


@pytest.mark.parametrize(("name", "args", "law"), [("exponential", [1], stats.expon), ("normal", [0, 1], stats.norm)])
def test_ziggurats_are_right_far_into_the_tails(name, args, law):
    assert fit(sample(name, *args, size=5_000_000), law, tails=[1e-3, 3e-4, 1e-4, 3e-5, 1e-5]) > RARE


@pytest.mark.parametrize("n", [3, 3 * 2**30, 2**32, 3 * 2**51])
def test_integers_are_even_where_rounding_would_not_be(n):
    values = sample("integer", 0, n - 1).astype(np.int64)
    assert 0 <= values.min() <= values.max() < n
    assert stats.chisquare(np.bincount(values % 3)).pvalue > RARE
    assert stats.chisquare(np.bincount(values * 3 // n)).pvalue > RARE


CASES = [
    ("uniform", (-2, 3), stats.uniform(-2, 5)),
    ("normal", (1, 3), stats.norm(1, 3)),
    ("lognormal", (1, 0.5), stats.lognorm(0.5, scale=np.e)),
    ("exponential", (3,), stats.expon(scale=3)),
    *(("gamma", (shape, 2), stats.gamma(shape, scale=2)) for shape in (0.05, 0.7, 1, 4.5, 1e5)),
    *(("beta", args, stats.beta(*args)) for args in ((0.02, 0.5), (1, 1), (2, 5), (300, 0.7))),
    ("weibull", (1.7, 2), stats.weibull_min(1.7, scale=2)),
    ("pareto", (2.5, 3), stats.pareto(2.5, scale=3)),
    ("bernoulli", (0.3,), stats.bernoulli(0.3)),
    *(("geometric", (p,), stats.geom(p)) for p in (0.4, 1e-6)),
    ("integer", (-3, 4), stats.randint(-3, 5)),
    *(("poisson", (mean,), stats.poisson(mean)) for mean in (0.02, 0.9, 9.99, 10, 14.05, 33.3, 1e4)),
    *(("binomial", args, stats.binom(*args)) for args in ((1, 0.5), (19, 0.5), (20, 0.5), (100, 0.93), (500, 0.7))),
    *(("binomial", (1e15, mean / 1e15), stats.poisson(mean)) for mean in (3, 40)),
    ("poisson", (1e15,), stats.norm(1e15, 1e15**0.5)),
    ("binomial", (4e15, 0.25), stats.norm(1e15, 0.75e15**0.5)),
]


@pytest.mark.parametrize(("name", "args", "law"), CASES, ids=[f"{name}{args}" for name, args, _ in CASES])
def test_a_draw_follows_its_law(name, args, law):
    assert fit(sample(name, *args), law, tails=[1e-3]) > RARE


def test_every_law_has_a_case():
    assert {name for name, _, _ in CASES} == set(DRAWS)


@pytest.mark.parametrize(
    ("name", "args", "value"),
    [
        ("uniform", (2, 2), 2),
        ("normal", (2, 0), 2),
        ("exponential", (0,), 0),
        ("gamma", (0, 1), 0),
        ("bernoulli", (0,), 0),
        ("bernoulli", (1,), 1),
        ("binomial", (0, 0.5), 0),
        ("binomial", (7, 0), 0),
        ("binomial", (24.999999999999996, 1), 25),
        ("poisson", (0,), 0),
        ("geometric", (1,), 1),
        ("integer", (4, 4), 4),
    ],
)
def test_the_edge_of_a_domain_gives_a_constant(name, args, value):
    assert (sample(name, *args, size=1000) == value).all()


def test_a_beta_of_tiny_shapes_is_a_coin():
    assert sample("beta", 1e-6, 3e-6).mean() == pytest.approx(0.25, abs=4.5 * (0.1875 / 200_000) ** 0.5)


OUTSIDE = {
    "uniform": [(1, 0), (0, INF)],
    "normal": [(0, -1), (INF, 1)],
    "lognormal": [(0, -1)],
    "exponential": [(-1,)],
    "gamma": [(-1, 1), (1, -1), (INF, 1)],
    "beta": [(0, 1), (1, -1), (INF, 1)],
    "weibull": [(0, 1), (1, -1)],
    "pareto": [(0, 1), (1, 0)],
    "bernoulli": [(-0.1,), (1.1,)],
    "binomial": [(-1, 0.5), (2.5, 0.5), (INF, 0.5), (3, 1.1), (3, -0.1)],
    "poisson": [(-1,), (INF,)],
    "geometric": [(0,), (1.1,)],
    "integer": [(2, 1), (0.5, 3), (0, INF)],
}


@pytest.mark.parametrize("name", DRAWS)
def test_arguments_outside_the_domain_give_nan(name):
    arity = len(OUTSIDE[name][0])
    for args in OUTSIDE[name] + [(NAN, 1), (1, NAN)][:arity]:
        assert np.isnan(sample(name, *args, size=3)).all(), args
