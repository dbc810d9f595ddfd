"""Events from elsewhere: the forms they come in, the errors they get, and their verdicts."""

import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest

import pointsim as ps

NODES = ps.Process(
    until=4,
    parameters={"rates": [1, 2]},
    events={"spike": {"for": "i in range(2)", "rate": "rates[i]"}},
)
LIKELIHOOD = 2 * math.log(2) - 12


def poisson(rate=1, until=1000, **words):
    return ps.Process(**{"until": until, "events": {"tick": {"rate": rate}}, **words})


def arrivals(rng, until=1000):
    return np.sort(rng.uniform(0, until, rng.poisson(until)))


@pytest.mark.parametrize(
    "events",
    [
        [np.array([1.5]), np.array([0.5, 3.0])],
        [[[1.5], [3.0, 0.5]]],
        {"time": [0.5, 1.5, 3.0], "index": [1, 0, 1]},
        pd.DataFrame({"run": "a", "time": [3.0, 0.5, 1.5], "event": ["spike[1]", "spike[1]", "spike[0]"]}),
        pd.DataFrame({"Time": [0.5, 1.5, 3.0], "Event": "spike", "Index": [1, 0, 1], "note": "x"}),
    ],
)
def test_every_form_of_the_same_events_has_one_likelihood(events):
    assert ps.validate_events(NODES, events).log_likelihood == pytest.approx(LIKELIHOOD)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time,event\n0.5,spike[1]\n1.5,spike[0]\n3,spike[1]\n", "utf-8"),
        ("time;index\r\n0,5;1\r\n1,5;0\r\n\r\n3;1\r\n", "utf-16"),
    ],
)
def test_a_file_is_read_as_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "events.csv").write_bytes(text.encode(encoding))
    assert ps.validate_events(NODES, tmp_path / "events.csv").log_likelihood == pytest.approx(LIKELIHOOD)


def test_runs_without_events_count():
    events = {"run": [0, 2], "time": [1.0, 1.0]}
    with pytest.raises(ps.InputError, match="runs="):
        ps.validate_events(poisson(until=2), events)
    report = ps.validate_events(poisson(until=2), events, runs=5)
    assert (report.runs, report.log_likelihood) == (5, pytest.approx(-10))
    assert report.total_gaps.tolist() == pytest.approx([1, 4])
    assert ps.validate_events(poisson(until=2), []).log_likelihood == pytest.approx(-2)


@pytest.mark.parametrize(
    ("events", "options", "message"),
    [
        ({"when": [1]}, {}, "no column 'time'"),
        ({"time": [1, 5], "index": [0, 0]}, {}, "row 2, column 'time': 5 is after the end, 4"),
        ({"time": [-1], "index": [0]}, {}, "before the start"),
        ({"time": [np.nan], "index": [0]}, {}, "not a finite number"),
        ({"time": [1]}, {}, "needs a column 'index'"),
        ({"time": [1], "index": [2]}, {}, "counting from 0"),
        ({"time": [1], "event": ["spoke[0]"]}, {}, "Did you mean 'spike'"),
        ({"time": [1], "event": ["max_age"]}, {}, "not an event of the model"),
        ({"time": [1], "index": [0], "count": [3]}, {}, "times are unknown"),
        ({"time": [1, 1], "index": [0, 0], "run": [0, 1]}, {"runs": 1}, "runs is 1"),
        ({"time": [1], "index": [0]}, {"runs": 2}, "no column 'run'"),
        ([[1.0], [2.0], [3.0]], {}, "2 random event"),
        ([[1.0], ["soon"]], {}, r"events\[1\]"),
        (3.5, {}, "must be a path"),
        ([[1.0], [2.0]], {"level": 5}, "level must be"),
    ],
)
def test_bad_events_get_an_error_that_names_the_cause(events, options, message):
    with pytest.raises(ps.InputError, match=message):
        ps.validate_events(NODES, events, **options)


def test_what_the_table_leaves_unknown_is_refused_only_where_it_matters():
    def process(rate):
        return ps.Process(until=2, counts={"X": 0}, events={"burst": {"rate": rate, "effect": "X += poisson(5)"}})

    assert ps.validate_events(process("3"), [1.0]).log_likelihood == pytest.approx(math.log(3) - 6)
    with pytest.raises(ps.InputError, match="make it a mark"):
        ps.validate_events(process("3 + (X > 4)"), [1.0])
    with pytest.raises(ps.InputError, match="Give until"):
        ps.validate_events(poisson(until=None), [1.0])


@pytest.mark.parametrize("times", [[-1], [5], [np.nan], "soon", [[1, 2]]])
def test_a_time_outside_the_run_is_refused(times):
    with pytest.raises(ps.InputError, match="from 0 to 4"):
        ps.validate_events(NODES, [[1.0], [2.0]]).intensity(times)


def test_verdicts():
    events = arrivals(np.random.default_rng(1), 2000)
    assert ps.validate_events(poisson(until=2000), events).verdict == "passed"
    assert ps.validate_events(poisson(1.2, until=2000), events).verdict == "failed"
    assert ps.validate_events(poisson(until=50), events[events < 50]).verdict == "inconclusive"
    assert ps.validate_events(poisson(until=2000), np.arange(1, 2000)).verdict == "failed"
    rounded = ps.validate_events(poisson(until=2000), np.floor(events))
    assert rounded.verdict == "failed"
    assert "Rounded times" in str(rounded)


def test_joining_runs_keeps_a_right_process_from_failing_on_many_short_ones():
    rng = np.random.default_rng(2)
    run, time = np.divmod(arrivals(rng, 40_000), 0.5)
    assert ps.validate_events(poisson(until=0.5), {"run": run.astype(int), "time": time}, runs=80_000).passed


def broken_rule(report):
    return report.table.loc[~report.table["passed"] & (report.table["threshold"] == 0), "detail"].item()


def test_an_impossible_event_fails_at_once():
    decay = ps.Process(until=5, counts={"X": 1}, events={"decay": {"reaction": "X -> 0", "constant": 1}})
    report = ps.validate_events(decay, [1.0, 2.0])
    assert broken_rule(report) == "decay fires with no intensity at t = 2 in run 0"
    assert report.log_likelihood == -math.inf
    assert "intensity of tick is -" in broken_rule(ps.validate_events(poisson("1 - t", 3), [0.5]))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(1, "dose"), (2, "dose"), (2.5, "reset"), (3, "dose")], ""),
        ([(1, "dose"), (2.5, "reset"), (3, "dose")], "dose does not fire at t = 2 in run 0"),
        ([(1, "dose"), (2, "dose"), (2.5, "reset")], "dose does not fire at t = 3 in run 0"),
        ([(0.5, "dose"), (2, "dose"), (2.5, "reset"), (3, "dose")], "dose fires off its schedule at t = 0.5 in run 0"),
        ([(2.6, "reset")], "reset does not fire when its condition turns true at t = 2.5 in run 0"),
        ([(2, "reset")], "reset fires though its condition has not just turned true at t = 2 in run 0"),
    ],
)
def test_schedules_and_triggers_are_checked(rows, message):
    events = {"dose": {"at": [1, 2, 3]}, "reset": {"when": "x >= 2.5", "effect": "x = 0"}}
    process = ps.Process(until=4, variables={"x": {"flow": 1}}, events=events)
    report = ps.validate_events(process, pd.DataFrame(rows, columns=["time", "event"]))
    assert broken_rule(report) == message if message else report.verdict == "inconclusive"


def test_a_run_ends_at_its_stop_condition_or_its_last_allowed_event():
    counted = {"counts": {"N": 0}, "events": {"tick": {"rate": 1, "effect": "N += 1"}}}
    for process in (poisson(stop="N >= 2", **counted), poisson(max_events=2)):
        assert ps.validate_events(process, [1.0, 3.0]).log_likelihood == pytest.approx(-3)
    assert broken_rule(ps.validate_events(poisson(stop="N >= 1", **counted), [1.0, 3.0])).startswith(
        "the run does not stop"
    )


@pytest.mark.parametrize("law", ["exponential(1)", "0.5 * exponential(2)"])
def test_marks_are_tested_against_their_law_and_against_the_gaps(law):
    process, rng = poisson(until=4000, events={"tick": {"rate": 1, "marks": {"size": law}}}), np.random.default_rng(3)
    time = arrivals(rng, 4000)

    def failures(size):
        table = ps.validate_events(process, {"time": time, "size": size}).table
        return table.loc[~table["passed"], "test"].tolist()

    assert failures(rng.exponential(1, len(time))) == []
    assert failures(rng.exponential(1.2, len(time))) == ["law of draws"]
    assert failures(np.diff(time, prepend=0)) == ["independence of gap and choice"]


def test_the_report_travels_and_shows_names_as_text():
    name = "<script>alert(1)</script>"
    process = ps.Process(name=f"{name}\x1b[2J", until=100, events={name: {"rate": 1}, "b": {"rate": 1}})
    report = ps.validate_events(process, [arrivals(np.random.default_rng(k), 100) for k in (1, 2)])
    assert "<script>" not in report._repr_html_()
    assert "&lt;script&gt;" in report._repr_html_()
    assert "\x1b" not in str(report)
    assert json.loads(json.dumps(report.to_dict(), allow_nan=False))["verdict"] == "inconclusive"
    assert report.table["threshold"].sum() == pytest.approx(report.level)
    assert pickle.loads(pickle.dumps(report)).compensator(100).iloc[0].tolist() == pytest.approx([100, 100])


@pytest.mark.parametrize(("factor", "verdict"), [(1, "passed"), (0.8, "failed"), (1.2, "failed")])
def test_hawkes_events_from_tick(factor, verdict):
    hawkes = pytest.importorskip("tick.hawkes")
    baseline, adjacency = np.array([0.3, 0.5, 0.1]), np.array([[0.2, 0.3, 0.0], [0.0, 0.1, 0.4], [0.3, 0.0, 0.2]])
    simulation = hawkes.SimuHawkesExpKernels(adjacency, 2.0, baseline=baseline, end_time=5000, seed=1, verbose=False)
    simulation.simulate()
    process = ps.hawkes(baseline=baseline, adjacency=factor * adjacency, decay=2.0)
    assert ps.validate_events(process, simulation.timestamps, until=5000).verdict == verdict
