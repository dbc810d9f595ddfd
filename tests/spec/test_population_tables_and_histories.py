import tracemalloc

import numpy as np
import pandas as pd
import pytest

import pointsim as ps

TRAITS = {"male": "bool", "kids": "int", "risk": ["low", "high"]}
INDIVIDUALS = {
    "birth": [-30.0, -20.0],
    "death": [np.nan, -1.0],
    "male": [True, False],
    "kids": [0, 2],
    "risk": ["high", "low"],
}


def people(**columns):
    frame = pd.DataFrame({name: each for name, each in {**INDIVIDUALS, **columns}.items() if each is not None})
    return ps.Process(population={"traits": TRAITS, "initial": frame})


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"birth": None}, "no column 'birth'"),
        ({"death": None}, "no column 'death'"),
        ({"kids": None}, "no column 'kids'"),
        ({"birth": [-1, np.nan]}, "row 2.*column 'birth': a missing value"),
        ({"death": [np.nan, -21]}, "row 2.*column 'death': -21 is before the birth"),
        ({"entry": [np.nan, -0.5]}, "row 2.*column 'entry': -0.5 is after the death"),
        ({"out": [True, False]}, "row 1.*column 'out'.*must give its date"),
        ({"male": [1, 2]}, "row 2.*column 'male': 2 is not true or false"),
        ({"male": [True, None]}, "row 2.*column 'male': a missing value"),
        ({"kids": [0.5, 1.5]}, "row 1.*column 'kids': 0.5 is not a whole number. 1 more row"),
        ({"kids": ["1", "two"]}, "row 2.*column 'kids': 'two' is not a number"),
        ({"risk": ["low", "hihg"]}, "row 2.*column 'risk'.*Did you mean 'high'"),
        ({"risk": [0, 1]}, "row 1.*column 'risk'.*Known: low, high"),
        ({"run": [0, 1]}, "row 2.*one run only"),
    ],
)
def test_a_bad_population_names_its_row_and_column(columns, message):
    with pytest.raises(ps.InputError, match=message):
        people(**columns)


@pytest.mark.parametrize(
    ("start", "max_age", "limits", "message"),
    [
        (-25, np.inf, {}, "row 2.*column 'birth': -20 is after the start"),
        (-2, np.inf, {}, "row 2.*column 'death': -1 is after the start"),
        (0, 30, {}, "row 1.*column 'birth'.*max_age"),
        (0, np.inf, {"kids": (1, np.inf)}, "row 1.*column 'kids': 0 is below"),
    ],
)
def test_rows_that_cannot_start_a_run_are_refused(start, max_age, limits, message):
    population_table = people()._population_table
    population_table.check(0, 30.1, {"kids": (0, 1)})  # the dead are past caring
    with pytest.raises(ps.InputError, match=message):
        population_table.check(start, max_age, limits)


def test_a_snapshot_starts_a_run_only_at_its_own_time():
    process = people(death=None, time=15.0)
    for population_table in (process._population_table, ps.Process(**process.to_dict())._population_table):
        population_table.check(15, None, {})
        with pytest.raises(ps.InputError, match="living at the time 15, but the run starts at 0"):
            population_table.check(0, None, {})


def test_categories_keep_their_meaning_when_the_model_reorders_them():
    words = people().to_dict()
    words["population"]["traits"]["risk"] = ["high", "middle", "low"]
    assert ps.Process(**words)._population_table.traits["risk"].tolist() == [0, 2]


def test_a_large_population_is_copied_once():
    n = 500_000
    frame = pd.DataFrame({"birth": -np.ones(n), "death": np.nan, "x": 1.0})
    tracemalloc.start()
    process = ps.Process(population={"traits": {"x": "float"}, "initial": frame}, parameters={"k": 1})
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 2.1 * 8 * n
    assert peak < 3 * 8 * n
    frame.loc[0, "birth"] = 5.0
    assert process._population_table.birth[0] == -1
    assert process.with_parameters({"k": 2}).replace(until=1)._population_table is process._population_table
    assert ps.Process(**process.to_dict())._population_table.birth is process._population_table.birth


SPIKES = ps.Process(
    events={"spike": {"for": "i in range(1, 4)", "rate": 1, "marks": {"m": "uniform()"}}, "tick": {"rate": 1}},
    memories={"h": {"source": "spike", "kernel": "exp(-lag)"}},
)


@pytest.mark.parametrize(
    "history",
    [
        {"time": [-1, -3, -2.5, -2], "event": ["spike[3]", "spike[3]", "tick", "Spike[1]"]},
        {"time": [-1, -3, -2.5, -2], "event": ["spike", "spike", "max_age", "spike"], "index": [2, 2, None, 0]},
        pd.DataFrame({"Time": [-3, -2, -1], "index": [2, 0, 2], "run": 7}),
        {
            "run": [0] * 4,
            "time": [-4, -3, -2, -1],
            "event": ["spike"] * 4,
            "index": [1, 2, 0, 2],
            "count": [0, 1, 1, 1],
        },
        [[-2], [], np.array([-3, -1])],
    ],
)
def test_a_history_reads_the_same(history):
    ((name, (times, members, marks)),) = SPIKES.replace(history=history)._history.events.items()
    assert (name, times.tolist(), members.tolist(), list(marks)) == ("spike", [-3, -2, -1], [2, 0, 2], ["m"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ({"history": [[-1], [1]]}, "row 2, column 'time': 1 is after the start"),
        ({"history": {"time": [-2, -1], "index": [0, 0], "count": [1, 2]}}, "row 2, column 'count'.*running total"),
        ({"history": [-1]}, "needs a column 'index'"),
        ({"history": {"time": [-1], "index": [3]}}, "row 1, column 'index': 3 is not the position"),
        ({"history": {"time": [-1], "event": ["spike[0]"]}}, "row 1, column 'event'.*3 member"),
        ({"history": {"time": [-1], "event": ["spiek"]}}, "Did you mean 'spike'"),
        ({"history": [-1], "memories": None}, "the model has none"),
        ({"history": [[-1]], "memories": {"h": {"source": "spike", "kernel": 1, "scale": "m"}}}, "no column 'm'"),
    ],
)
def test_a_bad_history_is_refused(words, message):
    with pytest.raises(ps.InputError, match=message):
        SPIKES.replace(**words)


def test_a_history_follows_its_labels_when_the_members_change():
    event = {"for": "i in range(first, 4)", "rate": 1}
    process = SPIKES.replace(parameters={"first": 1}, events={"spike": event}, history=[[], [-1]])
    assert process.with_parameters({"first": 0})._history.events["spike"][1].tolist() == [2]
    with pytest.raises(ps.InputError, match="after the start"):
        process.replace(start=-2)
