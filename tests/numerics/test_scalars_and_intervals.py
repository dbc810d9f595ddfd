import itertools

import numpy as np
import pytest

from pointsim._numerics.intervals import INTERVAL
from pointsim._numerics.scalars import SCALAR
from pointsim._spec.functions import FUNCTIONS, OPERATIONS, Operation

INF = np.inf
AWKWARD = [-INF, -800, -3, -2, -1, -0.5, -1e-20, -0.0, 0.0, 1e-20, 0.5, 1, 1.5, np.pi / 2, 2, 2.5, 3, 800, 1e17, INF]
MEANING = OPERATIONS | {"square": Operation(1, np.square)}

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def test_every_operation_has_its_kernels():
    assert set(SCALAR) == {*FUNCTIONS, "floordiv", "mod"}
    assert set(INTERVAL) == set(MEANING) - {"add", "neg", "if"}


@pytest.mark.parametrize("name", SCALAR)
def test_a_scalar_has_its_numpy_meaning(name):
    points = np.array(list(itertools.product([*AWKWARD, np.nan], repeat=MEANING[name].arity)))
    found = [SCALAR[name](*point) for point in points]
    assert all(isinstance(value, float) for value in found)
    np.testing.assert_allclose(found, MEANING[name].apply(*points.T), rtol=1e-13, atol=1e-300)


def random_range(rng):
    ends = [rng.choice(AWKWARD) if rng.random() < 0.4 else rng.normal() * rng.choice([1, 10]) for _ in range(2)]
    shape = rng.random()
    return sorted([ends[0], ends[0] if shape < 0.2 else ends[0] + rng.random() if shape < 0.5 else ends[1]])


def points_in(lo, hi):
    spread = np.linspace(max(lo, -1e3), min(hi, 1e3), 25)
    points = np.concatenate([[lo, hi], spread, np.rint(spread), AWKWARD])
    return points[(points >= lo) & (points <= hi) & np.isfinite(points)]


@pytest.mark.parametrize("name", INTERVAL)
def test_a_range_encloses_every_value_in_the_box(name):
    rng, (arity, apply, *_) = np.random.default_rng(1), MEANING[name]
    for _ in range(500 * arity):
        box = [random_range(rng) for _ in range(arity)]
        lo, hi = INTERVAL[name](*np.ravel(box))
        values = apply(*np.meshgrid(*(points_in(*each) for each in box)))
        values = values[np.isfinite(values)]
        slack = 1e-13 * np.abs(values) + 1e-300
        assert lo <= hi, box
        assert ((values >= lo - slack) & (values <= hi + slack)).all(), (box, lo, hi)


@pytest.mark.parametrize("name", [name for name in INTERVAL if MEANING[name].arity == 1 and name != "tan"])
def test_a_range_is_tight(name):
    rng = np.random.default_rng(2)
    for _ in range(100):
        lo, hi = np.sort(rng.normal(size=2) * 3)
        values = MEANING[name].apply(np.append(np.linspace(lo, hi, 2001), np.clip([-1, 0, 1], lo, hi)))
        values = values[~np.isnan(values)]
        expected = (values.min(), values.max()) if len(values) else (-INF, INF)
        assert INTERVAL[name](lo, hi) == pytest.approx(expected, abs=1e-4), (lo, hi)


@pytest.mark.parametrize(
    ("name", "box", "expected"),
    [
        ("mul", (0, 0, -INF, INF), (0, 0)),
        ("mul", (0, 2, 3, INF), (0, INF)),
        ("mul", (-1, 2, -3, 4), (-6, 8)),
        ("mul", (np.nan, np.nan, 1, 2), (-INF, INF)),
        ("div", (1, 2, 0, 4), (0.25, INF)),
        ("div", (0, 2, -4, 0), (-INF, 0)),
        ("div", (1, 2, -1, 1), (-INF, INF)),
        ("div", (1, INF, 1, INF), (0, INF)),
        ("div", (49, 49, 49, 49), (1, 1)),
        ("mod", (25, 26, 24, 24), (1, 2)),
        ("mod", (23, 25, 24, 24), (0, 24)),
        ("mod", (-2, -1, 24, 24), (22, 23)),
        ("pow", (-2, 3, 2, 2), (0, 9)),
        ("pow", (-2, 3, 3, 3), (-8, 27)),
        ("pow", (-2, 4, 0.5, 0.5), (0, 2)),
        ("pow", (-4, -2, -1, -1), (-0.5, -0.25)),
        ("pow", (0.5, 2, -1, 2), (0.25, 4)),
        ("pow", (-2, -1, 0.5, 0.5), (-INF, INF)),
        ("tan", (0, np.pi / 4), (0, 1)),
        ("tan", (1, 2), (-INF, INF)),
        ("sin", (0, INF), (-1, 1)),
        ("lt", (0, 1, 1, 2), (0, 1)),
        ("le", (0, 1, 1, 2), (1, 1)),
        ("gt", (0, 1, 1, 2), (0, 0)),
        ("ge", (2, 3, 1, 2), (1, 1)),
        ("eq", (1, 1, 1, 1), (1, 1)),
        ("ne", (0, 1, 2, 3), (1, 1)),
        ("and", (0, 1, 0, 0), (0, 0)),
        ("or", (0, 1, -2, -1), (1, 1)),
    ],
)
def test_known_ranges(name, box, expected):
    assert INTERVAL[name](*box) == pytest.approx(expected, rel=1e-15)
