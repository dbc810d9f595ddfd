import math

import numpy as np
import pytest

import pointsim as ps
from pointsim._numerics import lookup


def built(words, **others):
    return ps.Process(parameters={"f": words, **others})._values.parameters["f"]


STEP = {"kind": "step", "breaks": [15, 40]}
LINE = {"kind": "linear", "breaks": [0, 2, 3], "values": [1, 5, 0]}
GOMPERTZ = {"kind": "gompertz", "alpha": 0.01, "beta": 0.1}
KNOWN = [
    ({**STEP, "values": [1, 2, 3]}, {-math.inf: 1, 14.99: 1, 15: 2, 40: 3, math.inf: 3}),
    ({**STEP, "values": [2, 3]}, {14.99: 0, 15: 2, 41: 3}),
    ({**STEP, "values": [2, 3], "before": 7}, {0: 7, 15: 2}),
    (LINE, {-1: 1, 0.5: 2, 2: 5, 2.8: 1, 9: 0}),
    ({**LINE, "before": -1, "after": 9}, {-0.01: -1, 0: 1, 3: 0, 3.000001: 9}),
    (GOMPERTZ, {-math.inf: 0, 0: 0.01, 10: 0.01 * math.e, math.inf: math.inf}),
    ({**GOMPERTZ, "offset": 2}, {10: 2 + 0.01 * math.e}),
    ({**GOMPERTZ, "beta": 0}, {math.inf: 0.01}),
    ({"kind": "weibull", "shape": 3, "scale": 2}, {-1: 0, 0: 0, 4: 6}),
    ({"kind": "weibull", "shape": 0.5}, {-1: 0, 0: math.inf, 4: 0.25, math.inf: 0}),
    ({"kind": "weibull", "shape": 1, "scale": 4}, {0: 0.25, math.inf: 0.25}),
    ({"kind": "piecewise", "breaks": [1, 10], "pieces": [LINE, 8, GOMPERTZ]}, {0.5: 2, 1: 8, 10: 0.01 * math.e}),
]


@pytest.mark.parametrize(("words", "values"), KNOWN)
def test_curves_have_their_stated_values(words, values):
    curve, expected = built(words), pytest.approx(list(values.values()))
    assert curve(np.array(list(values), dtype=float)).tolist() == expected
    assert [lookup.curve_value(curve.packed, float(x)) for x in values] == expected


def test_numbers_in_a_curve_follow_their_parameters():
    words = {"kind": "step", "breaks": ["lockdown"], "values": ["r", "r / 4"]}
    process = ps.Process(parameters={"f": words, "r": 2, "lockdown": 10, "late": "f(15)"})
    assert process.parameters["late"] == 0.5
    assert process.with_parameters({"r": 8}).parameters["late"] == 2
    assert process.with_parameters({"lockdown": 20}).parameters["late"] == 2


def random_breaks(rng, most=12):
    n = rng.integers(1, most)
    return np.arange(n) * 0.1 - 0.3 if rng.random() < 0.5 else np.sort(rng.uniform(-2, 2, n))


def random_curve(rng, depth=0):
    kind, breaks = rng.choice(["step", "linear", "gompertz", "weibull", "piecewise"][: 5 - depth]), random_breaks(rng)
    values = rng.normal(size=len(breaks))
    if kind in ("step", "linear"):
        return {"kind": kind, "breaks": breaks, "values": np.sort(values) if rng.random() < 0.3 else values}
    if kind == "piecewise":
        return {"kind": kind, "breaks": breaks, "pieces": [random_curve(rng, 1) for _ in range(len(breaks) + 1)]}
    if kind == "gompertz":
        return {"kind": kind, "alpha": rng.normal(), "beta": rng.normal()}
    return {"kind": kind, "shape": rng.uniform(0.3, 3), "scale": rng.uniform(0.5, 2)}


def probes(rng, breaks):
    """Points among which any interval's extremes lie: each break, its two neighbours, and the far ends."""
    near = [np.nextafter(breaks, -np.inf), breaks, np.nextafter(breaks, np.inf)]
    return np.unique(np.concatenate([*near, rng.uniform(-3, 3, 8), [-np.inf, np.inf]]))


def window(rng, points):
    first, last = np.sort(rng.integers(len(points), size=2))
    return points[first], points[last], slice(first, last + 1)


def test_curve_ranges_are_rigorous_and_tight():
    rng = np.random.default_rng(1)
    for _ in range(200):
        curve = built(random_curve(rng))
        points = probes(rng, curve.breaks)
        values = np.array([lookup.curve_value(curve.packed, x) for x in points])
        usual = np.abs(points) != 5e-324  # x / scale underflows there
        assert values[usual] == pytest.approx(curve(points)[usual], rel=1e-12)
        for _ in range(15):
            lo, hi, inside = window(rng, points)
            least, greatest = lookup.curve_range(curve.packed, lo, hi)
            assert least <= values[inside].min()
            assert greatest >= values[inside].max()
            assert (least, greatest) == pytest.approx((values[inside].min(), values[inside].max()), abs=1e-9)


def test_a_line_that_ends_at_zero_never_dips_below_it():
    rng = np.random.default_rng(2)
    for start, span, height in rng.uniform(0.1, 10, (200, 3)):
        curve = built({"kind": "linear", "breaks": [start, start + span], "values": [height, 0]})
        assert lookup.curve_value(curve.packed, np.nextafter(start + span, 0)) >= 0


def test_table_values_and_ranges_are_exact():
    rng = np.random.default_rng(3)
    for _ in range(100):
        rows, columns = random_breaks(rng, 8), random_breaks(rng, 8)
        cells = rng.normal(size=(len(rows), len(columns)))
        for axis in np.flatnonzero(rng.random(2) < 0.5):
            cells = np.sort(cells, axis) * rng.choice([-1, 1])
        table = built({"kind": "table", "rows": rows, "columns": columns, "values": cells})
        for given, kept in (rows, table.rows), (columns, table.columns):  # 3 * 0.1 starts at 0.3
            assert (kept <= given).all() and kept == pytest.approx(given, rel=1e-15, abs=0)
        rows, columns = table.rows, table.columns
        a, b = probes(rng, rows), probes(rng, columns)
        values = cells[(a[:, None] >= rows[1:]).sum(axis=1)][:, (b[:, None] >= columns[1:]).sum(axis=1)]
        assert (table(a[:, None], b) == values).all()
        for _ in range(30):
            (alo, ahi, down), (blo, bhi, across) = window(rng, a), window(rng, b)
            block = values[down, across]
            assert lookup.table_value(table.packed, alo, bhi) == block[0, -1]
            assert lookup.table_range(table.packed, alo, ahi, blo, bhi) == (block.min(), block.max())


def test_periods_pick_a_curve_by_their_second_argument():
    rng = np.random.default_rng(4)
    pieces = [LINE, 3.0, GOMPERTZ]
    periods = built({"kind": "periods", "breaks": [2000, 2010], "pieces": pieces})
    a, b = probes(rng, np.array([0.0, 2, 3])), np.array([-np.inf, 1999, 2000, 2009, 2010, np.inf])
    by_period = [np.interp(a, [0, 2, 3], [1, 5, 0]), np.full(len(a), 3.0), 0.01 * np.exp(0.1 * a)]
    values = np.repeat(by_period, 2, axis=0).T
    assert periods(a[:, None], b) == pytest.approx(values)
    for _ in range(100):
        (alo, ahi, down), (blo, bhi, across) = window(rng, a), window(rng, b)
        block = values[down, across]
        assert lookup.periods_value(periods.packed, ahi, blo) == pytest.approx(block[-1, 0])
        assert lookup.periods_range(periods.packed, alo, ahi, blo, bhi) == pytest.approx((block.min(), block.max()))


def test_nan_in_gives_nan_out():
    curve = built(LINE)
    table = built({"kind": "table", "rows": [0, 1, 2], "columns": [0], "values": [[1], [2], [3]]})
    periods = built({"kind": "periods", "breaks": [0], "pieces": [1, 2]})
    found = [
        curve(math.nan),
        table(0.0, math.nan),
        periods(math.nan, 0.0),
        lookup.curve_value(curve.packed, math.nan),
        *lookup.curve_range(curve.packed, 0.0, math.nan),
        lookup.table_value(table.packed, math.nan, 0.0),
        *lookup.table_range(table.packed, 0.0, 1.0, math.nan, 1.0),
        lookup.periods_value(periods.packed, 0.0, math.nan),
        *lookup.periods_range(periods.packed, math.nan, 1.0, 0.0, 1.0),
    ]
    assert np.isnan(found).all()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ({"kind": "stpe"}, "Did you mean 'step'"),
        ({**STEP, "values": [1]}, "needs 2 values"),
        ({**STEP, "values": [1, 2, 3], "before": 0}, "without 'before'"),
        ({"kind": "step", "breaks": [2, 1], "values": [1, 2]}, "must increase, but 1 follows 2"),
        ({**STEP, "value": [1, 2]}, "Did you mean 'values'"),
        ({**LINE, "values": [1, math.inf, 2]}, "finite"),
        ({"kind": "weibull", "shape": 0}, "positive"),
        ({"kind": "piecewise", "breaks": [1], "pieces": [1]}, "needs 2 pieces"),
        ({"kind": "piecewise", "breaks": [], "pieces": [{"kind": "table"}]}, r"pieces\[0\].kind cannot be"),
        ({"kind": "table", "rows": [0, 1], "columns": [0], "values": [[1, 2]]}, "are 1 by 2"),
        ({**GOMPERTZ, "alpha": "f(1)"}, "circle"),
        ({**GOMPERTZ, "alpha": "t"}, "changes during a run"),
    ],
)
def test_bad_curves_are_refused(words, message):
    with pytest.raises(ps.ModelError, match=f"(?s)(?=.*{message})(?=.*(parameters.f|f -> f))"):
        built(words)
