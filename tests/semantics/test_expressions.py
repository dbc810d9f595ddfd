"""An expression has one meaning, whoever evaluates it."""

import math

import numpy as np
import pytest

import pointsim as ps
from pointsim._analysis.conversions.finite_types import folded
from pointsim._spec.static import Rows, column
from pointsim._spec.tree import ZERO, rewrite
from support import assert_poisson, final, run

NAN, INF = math.nan, math.inf
VALUES = {
    "one // 0.1": 9,
    "(one // 0.1) * 0.1 + one % 0.1": 1,
    "-7 * one // 2": -4,
    "one // zero": INF,
    "one % zero": NAN,
    "one / zero": INF,
    "zero / zero": NAN,
    "zero * (one / zero)": NAN,
    "0 * log(zero)": NAN,
    "5 / (1 + one / zero)": 0,
    "min(one, sqrt(-one))": NAN,
    "max(one, sqrt(-one))": NAN,
    "max(sqrt(-one), one)": NAN,
    "sqrt(-one) > 0": 0,
    "sqrt(-one) != 0": 1,
    "2 if sqrt(-one) else 3": 2,
    "not sqrt(-one)": 0,
    "sqrt(-one)^zero": 1,
    "1 / ceil(-0.5 * one)": INF,
    "w[0.3 / 0.1 * one - 1]": 30,
    "w[3 * one] if zero else 4": 4,
    "zero and w[-one]": 0,
    "one or w[0.5 * one]": 1,
    "f(zero - 1) if zero else 5": 5,
    "f(-one)": NAN,
    "sum(10 for k in range(0.7 / 0.1 * one))": 70,
    "sum(w[k] for k in range(9 * one) if k < 3)": 60,
    " + ".join(f"{k} * one / (1 + one)" for k in range(100)): 2475,
}
FAULTS = ["w[3 * one] > 0", "w[-one] * 0", "w[one / 2]", "sum(1 for k in range(2.5 * one))", "not w[zero / zero]"]


def logarithm(x):
    return math.log(x)


PARAMETERS = {"w": [10, 20, 30], "f": logarithm}
OUTPUTS = {f"out{k}": text for k, text in enumerate(VALUES)}


def static(text):
    process = ps.Process(parameters={**PARAMETERS, "zero": 0, "one": 1}, outputs={"out": text})
    return process._structure.outputs["out"], process._values.parameters


@pytest.mark.parametrize(("text", "value"), VALUES.items(), ids=range(len(VALUES)))
def test_before_a_run_and_when_folded(text, value):
    tree, parameters = static(text)
    for each in (tree, rewrite(tree, folded)):
        np.testing.assert_allclose(column(each, parameters, Rows.of()), value)


def test_compiled_and_in_the_judge():
    """An effect tells what it saw through a count, and the judge replays that with its own evaluators."""
    tests = [
        f"{name} != {name}" if math.isnan(v) else f"{name} == {v}"
        for name, v in zip(OUTPUTS, VALUES.values(), strict=True)
    ]
    process = ps.Process(
        until=5,
        parameters=PARAMETERS,
        counts={"zero": 0, "one": 1, "right": 0},
        outputs=OUTPUTS,
        events={"look": {"rate": 1, "effect": f"right = {' + '.join(f'({each})' for each in tests)}"}},
    )
    result = run(process, "direct", runs=20, save_at=[5], log_events=True)
    np.testing.assert_allclose(result.states[list(OUTPUTS)].iloc[0], list(VALUES.values()))
    assert result.states["right"].max() == len(VALUES)
    assert ps.validate_events(process, result).table.query("test == 'saved states'")["statistic"].item() == 0


def test_a_fault_is_absorbed_by_nothing(counting):
    chosen = " + ".join(f"((1 + ({text})) if case == {k} else 0)" for k, text in enumerate(FAULTS))
    process = counting(chosen, until=1, parameters={**PARAMETERS, "case": 0}, counts={"zero": 0, "one": 1})
    for case, text in enumerate(FAULTS):
        assert np.isnan(column(*static(text), Rows.of()))
        with pytest.raises(ps.SimulationError, match="'count' (uses the index|has a range that ends at 2.5)"):
            run(process, "direct", parameters={"case": case})


def test_zero_times_the_unknown_is_not_folded():
    assert rewrite(static("0 * log(zero)")[0], folded) != ZERO
    assert rewrite(static("0 * (one + 2)")[0], folded) == ZERO


@pytest.mark.parametrize(
    ("loops", "message"), [("i in range(3) if w[i + 1] > 0", "index is out of range"), ("i in range(5 / 2)", "2.5")]
)
def test_a_fault_among_the_members_is_refused(counting, loops, message):
    with pytest.raises(ps.ModelError, match=message):
        counting(1, keys={"for": loops}, parameters=PARAMETERS)


def test_a_matrix_with_no_rows_has_no_element(counting):
    with pytest.raises(ps.SimulationError, match="length 0"):
        run(counting("1 + A[X, 39000000]", until=1, parameters={"A": np.zeros((0, 40_000_000))}), "direct")


def test_a_long_sum_adds_no_code():
    from pointsim._codegen.program import Mode, program

    def source(n):
        rate = " + ".join(f"{3 + k / 1000} * X{k} / (1 + X{k})" for k in range(n))
        process = ps.Process(counts={f"X{k}": 1 for k in range(n)}, events={"e": {"rate": rate}})
        return program(process._structure, Mode()).code.source

    assert source(100) == source(300)


def test_the_name_lag_means_nothing_outside_a_kernel():
    flow = "sum(exp(-((t - 200 * (lag + 1)) / 0.5)^2) for lag in range(3))"
    result = run(ps.Process(until=1000, variables={"v": {"flow": flow}}), "auto")
    assert final(result, "v") == pytest.approx(1.5 * math.sqrt(math.pi), rel=1e-5)


FACTOR = 1.0


def scaled(x):
    return FACTOR * x


def test_a_function_s_global_may_change_between_runs(counting, monkeypatch):
    process = counting("scaled(a) + b", until=1, parameters={"scaled": scaled, "a": 10, "b": "scaled(2)"})
    for factor in (1.0, 5.0):
        monkeypatch.setitem(globals(), "FACTOR", factor)
        assert_poisson(final(run(process, "direct", runs=500), "X"), 12 * factor)


@pytest.mark.parametrize(
    "words", [{"counts": {"X": "2 * m"}}, {"counts": {"X": {"size": "n"}}}, {"population": {"initial": {"count": "n"}}}]
)
def test_a_first_state_that_the_setup_cannot_change_is_warned_of(words):
    with pytest.warns(ps.PointsimWarning, match="The setup sets 'n'"):
        ps.Process(parameters={"n": 10, "m": "n"}, setup="n = poisson(5)", **words)
