from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import pointsim as ps
from support import run

ROWS = pd.DataFrame({"a": [0.5, 2, 1, 3], "X": [5, 0, 9, 2], "n": [2, 2, 2, 2]})


def model():
    events = {
        "pair": {"reaction": "2 X -> Y", "constant": "b / 3"},
        "make": {"rate": "a + sqrt(Y)", "effect": "X += 1"},
        "lose": {"reaction": "Y -> 0", "rate": "b * Y"},
        "dose": {"at": "c", "effect": "X += 2"},
    }
    return ps.Process(
        until=3, parameters={"a": 1, "b": "a / 2", "n": 1, "c": 1}, counts={"X": 1, "Y": "2 * n"}, events=events
    )


def one_by_one(process, rows, sampler):
    def alone(k, row):
        return run(process.with_initial({"X": row.pop("X")}), sampler, parameters=row, first_run=k, log_events=True)

    return pd.concat([alone(k, row).events for k, row in enumerate(rows.to_dict("records"))], ignore_index=True)


@pytest.mark.parametrize("sampler", ["direct", "ibm", "tau_leap"])
@pytest.mark.parametrize("rows", [ROWS, ROWS.assign(c=[0, 1, 2, 3])], ids=["values", "schedules"])
def test_run_k_is_the_run_that_its_row_would_give_alone(sampler, rows):
    result = run(model(), sampler, per_run=rows, log_events=True)
    assert result.events.equals(one_by_one(model(), rows, sampler))
    assert result.per_run.equals(rows.astype(float).rename_axis("run"))


def test_rows_go_through_executors_summaries_files_and_the_command_line(pointsim):
    result = run(model(), "direct", per_run=ROWS, first_run=7)
    with ThreadPoolExecutor(2) as executor:
        assert run(model(), "direct", per_run=ROWS, first_run=7, executor=executor).states.equals(result.states)
    assert np.allclose(
        ps.summarize(model(), per_run=ROWS, seed=1, first_run=7).mean, result.states.groupby("time").mean()
    )
    ROWS.to_csv("rows.csv", index=False, sep=";", decimal=",")
    model().to_toml("model.toml")
    pointsim("simulate model.toml --per-run rows.csv --first-run 7 --seed 1 -o all.pointsim")
    assert ps.load_result("all.pointsim").per_run.equals(result.per_run)
    assert ps.load_result("all.pointsim").states.equals(result.states)


def test_validation_replays_each_run_with_its_own_row():
    rows = pd.concat([ROWS] * 300)
    result = run(model(), "direct", per_run=rows, log_events=True)
    assert ps.validate_events(model(), result).verdict == "passed"
    result.per_run["a"] *= 1.3
    assert ps.validate_events(model(), result).verdict == "failed"


@pytest.mark.parametrize(
    ("column", "value", "complaint"),
    [
        ("a", np.nan, "a is not a number"),
        ("a", -1, "the rate of 'pair' is negative"),
        ("a", "two", "a must be a number"),
        ("X", 1.5, "the count X must be a whole number"),
        ("n", -1, "the count Y must be a whole number"),
    ],
)
def test_a_bad_row_is_refused_by_its_number(column, value, complaint):
    rows = {name: [*each[:2], value if name == column else each[2], each[3]] for name, each in ROWS.items()}
    with pytest.raises(ps.InputError, match=rf"Row 2 of per_run \(the 3rd\): {complaint}"):
        ps.simulate(model(), per_run=rows)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"per_run": {"aa": [1]}}, "Did you mean 'a'"),
        ({"per_run": ROWS, "runs": 3}, "4 rows"),
        ({"per_run": ROWS, "parameters": {"a": 1}}, "both a column"),
        ({"per_run": ROWS[:0]}, "at least one"),
    ],
)
def test_a_bad_table_is_refused(arguments, complaint):
    with pytest.raises(ps.InputError, match=complaint):
        ps.simulate(model(), **arguments)


def test_quantiles_are_exact_for_few_runs_and_close_for_many():
    process = ps.Process(until=1, variables={"x": 0}, setup="x = normal()", stop="x > 2 and t >= 0.5")
    for runs, slack in (500, 0), (50_000, 0.002):
        arguments = {"runs": runs, "seed": 1, "save_at": [0, 1]}
        summary, states = (
            ps.summarize(process, quantiles=[0.05, 0.5], **arguments),
            ps.simulate(process, **arguments).states,
        )
        for q in (0.05, 0.5):
            low, high = (states.groupby("time").quantile(q + sign * slack) for sign in (-1, 1))
            assert ((low - 1e-12 <= summary.quantile(q)) & (summary.quantile(q) <= high + 1e-12)).all(axis=None)
    assert summary.table["5%"].tolist() == summary.quantiles.loc[0.05, "x"].tolist()


def test_a_result_s_own_rows_read_back_in_any_letter_case(tmp_path):
    first = ps.simulate("sir", per_run={"p": [1e-4, 5e-4]}, seed=1)
    first.per_run.rename(columns=str.upper).to_csv(tmp_path / "rows.csv")
    assert ps.simulate("sir", per_run=tmp_path / "rows.csv", seed=1).states.equals(first.states)
