"""`validate` on right samplers: what it tests, how it sizes its sample, and what it notices in a doctored result."""

import json
import pickle

import numpy as np
import pytest

import pointsim as ps
from pointsim._registry import registry
from pointsim._validation import verdict

TWO_TYPE = ps.load("two_type")
QUICK = {"seed": 1, "bias": 0.1, "workers": 1}

NETWORK = ps.Process(
    name="network",
    until=12,
    parameters={"G": {"kind": "lattice", "size": [4], "periodic": True}, "k": 1.0, "gain": 1.0},
    setup="gain = uniform(0.5, 1.5)",
    stop="sum(X[i] for i in range(4)) > 45",
    counts={"X": {"size": 4, "initial": "i"}, "resets": 0},
    variables={"v": {"initial": 0.1, "flow": "gain * (1 + X[0] / 5) - v^2 / 9"}, "echo": 0},
    memories={"m": {"source": "hit", "kernel": "0.05 / (lag + 0.5)^2", "weights": "G", "scale": "size"}},
    history={"time": [-1.0, -0.5], "index": [0, 2], "size": [1.0, 3.0]},
    events={
        "hit": {
            "for": "i in range(4)",
            "rate": "k * (0.3 + m[i]) * (1 + sin(t) / 2) + v / 10",
            "marks": {"size": "0.5 + exponential(1 / (1 + X[i]))", "twin": "bernoulli(size / (1 + size))"},
            "effect": "X[i] += 1 + twin; echo += m[i]\nfor j in neighbors(G, i):\n  X[j] += poisson(0.2)",
        },
        "loss": {"for": "i in range(4)", "reaction": "X[i] -> 0", "constant": 0.2},
        "boost": {"at": {"first": 1, "every": 3}, "effect": "k *= 1.2"},
        "reset": {"when": "v > 2", "effect": "v = uniform(); resets += 1"},
    },
    outputs={"drive": "v + m[1]"},
)

COLONY = ps.Process(
    name="colony",
    until=6,
    counts={"visits": 0},
    population={
        "traits": {"state": ["S", "I"], "x": {"flow": "(5 - self.x) / 1.5", "kill_above": 4.5}},
        "census": "state",
        "max_age": 4,
        "initial": [
            {"count": 8, "state": "S", "age": "uniform(0, 3)", "x": "uniform(0.2, 1)"},
            {"count": 2, "state": "I", "x": 1},
        ],
    },
    events={
        "arrive": {"kind": "entry", "rate": 2, "effect": "new.state = 'S'; new.x = beta(2, 2); new.age = uniform()"},
        "split": {
            "kind": "death",
            "per": "individual",
            "rate": "self.x / (2 + alive / 5)",
            "marks": {"share": "uniform(0.2, 0.8)"},
            "effect": "spawn(x=share * self.x); spawn(x=(1 - share) * self.x, state='S')",
        },
        "meet": {
            "kind": "swap",
            "per": "pair",
            "rate": "0.1 * (self.state == 'S') * (other.state == 'I') * min(other.age, 2)",
            "effect": "self.state = 'I'\nif uniform() < 0.3: remove(other)",
        },
        "leave": {"kind": "exit", "rate": "I / 5", "effect": "visits += 1"},
        "cull": {
            "at": [3],
            "effect": "for other in population:\n  if bernoulli(0.2): remove(other)\n  else: other.x /= 2",
        },
        "cure": {"at": [2, 4], "kind": "swap", "effect": "self.state = 'S'"},
    },
    outputs={"mass": "sum(other.x for other in population)"},
)


def names(report, failed=False):
    return set(report.table.loc[~report.table["passed"] | (not failed), "test"])


@pytest.mark.parametrize(
    ("process", "tests"),
    [
        (NETWORK, {"gaps by member", "choice of member", "law of draws", "scheduled events", "triggered events"}),
        (COLONY, {"choice of individual", "law of draws", "scheduled events", "lifetimes"}),
    ],
    ids=["network", "colony"],
)
@pytest.mark.study
def test_a_model_that_uses_everything_passes(process, tests):
    report = ps.validate(process, **QUICK)
    assert report.passed, report
    assert names(report) >= {"count", "gaps", "choice of event", "saved states", "ends of runs", *tests}


@pytest.mark.parametrize(
    ("table", "column", "change", "test"),
    [
        ("states", "visits", 1, "saved states"),
        ("states", "mass", 0.1, "saved states"),
        ("population", "x", 0.1, "lifetimes"),
        ("population", "death", -0.01, "lifetimes"),
    ],
)
def test_a_table_that_disagrees_with_the_replay_is_noticed(table, column, change, test):
    result = ps.simulate(COLONY, runs=3, seed=1, log_events=True, snapshots=True, workers=1)
    assert not names(ps.validate_events(COLONY, result), failed=True)
    doctored = getattr(result, table)
    doctored.iloc[len(doctored) // 2 if table == "states" else 0, doctored.columns.get_loc(column)] += change
    assert names(ps.validate_events(COLONY, result), failed=True) == {test}


@pytest.mark.study
def test_sampled_pairs_are_allowed_for():
    report = ps.validate(ps.load("traits"), **QUICK)
    assert report.passed, report
    assert "random sample" in report.notes[-1]


@pytest.mark.study
def test_a_chaotic_flow_is_followed_from_save_to_save():
    flows = {"x": "10 * (y - x)", "y": "x * (28 - z) - y", "z": "x * y - 8 / 3 * z"}
    variables = {name: {"initial": 5, "flow": flow} for name, flow in flows.items()}
    lorenz = ps.Process(until=100, variables=variables, events={"kick": {"rate": "z / 10", "effect": "x += 0.1"}})
    assert (report := ps.validate(lorenz, **QUICK)).passed, report


@pytest.mark.study
def test_a_rate_that_reads_a_diffusion_is_judged_by_another_sampler():
    population = {"step": 0.01, "traits": {"x": {"diffusion": 1}}, "initial": {"count": 10, "x": 0}}
    births = {"birth": {"kind": "birth", "per": "individual", "rate": "1 / (1 + self.x^2)"}}
    report = ps.validate(ps.Process(until=1, population=population, events=births), **QUICK)
    assert report.passed, report
    assert "means" in names(report)
    assert "diffuses" in report.notes[0]


def test_a_small_state_space_is_held_to_the_master_equation():
    report = ps.validate(TWO_TYPE, parameters={"division": 0}, initial={"A": 5}, **QUICK)
    assert report.passed, report
    assert names(report) >= {"master equation", "means", "variances"}
    assert set(report.means["column"]) == {"A", "B"}


def test_too_few_events_is_inconclusive():
    report = ps.validate(TWO_TYPE, runs=5, seed=1, workers=1)
    assert (report.verdict, report.passed, report.runs) == ("inconclusive", False, 5)
    assert report.detectable_bias == pytest.approx((3.72 + 2.33) / report.events**0.5, rel=0.1)
    assert ps.validate(TWO_TYPE, initial={"A": 0}, **QUICK).verdict == "inconclusive"


@pytest.mark.parametrize("changes", [{"initial": {"A": 10**9}}, {"parameters": {"division": 50}}])
@pytest.mark.study
def test_a_horizon_that_cannot_be_reached_gives_no_pass(changes):
    report = ps.validate(TWO_TYPE, **changes, **QUICK)
    assert report.verdict == "inconclusive", report
    assert report.process.until < 2
    assert report.events < 30_000
    assert f"nothing was tested after t = {report.process.until:g}" in report.reason


def test_a_seed_fixes_the_report_and_its_runs_can_be_had_again():
    report = ps.validate(TWO_TYPE, bias=0.1, workers=1)
    again = pickle.loads(pickle.dumps(ps.validate(TWO_TYPE, bias=0.1, seed=report.seed, workers=2)))
    assert again.table.equals(report.table)
    assert ps.simulate(report.process, runs=report.runs, seed=report.seed).runs["events"].sum() == report.events
    assert list(report.gaps) == ["all events", "divide", "mature", "revert", "die"]
    assert report.plot().lines


@pytest.mark.parametrize(
    ("sampler", "expected"),
    [("tau_leap", "passed"), ("tau_leap:step=0.4", "failed"), ("moran:n_min=10,n_max=30", "passed")],
)
def test_inexact_and_weighted_samplers_are_held_to_exact_means(sampler, expected):
    report = ps.validate(TWO_TYPE, sampler=sampler, seed=1, workers=1)
    assert report.verdict == expected, report
    assert not report.gaps
    assert len(report.plot().containers) == 2
    assert report.means["expected"].iloc[-1] == pytest.approx(18.2447, rel=1e-5)


def test_a_weighted_sampler_is_judged_where_its_weights_are_steady_and_something_happens():
    report = ps.validate(TWO_TYPE.replace(until=200), sampler="moran:n_min=10,n_max=30", **QUICK)
    assert report.verdict == "inconclusive" and report.table["passed"].all(), report
    assert report.process.until < 50
    assert ps.validate(TWO_TYPE, sampler="moran", initial={"A": 0}, **QUICK).verdict == "inconclusive"


class Skewed(registry.registered()["moran"]):
    """Its particles divide a little too fast."""

    def prepare(self, process):
        return super().prepare(process.with_parameters({"division": 1.02}))


def test_a_biased_weighted_sampler_is_caught():
    assert ps.validate(TWO_TYPE, sampler=Skewed(n_min=10, n_max=30), seed=1, workers=1).verdict == "failed"


def test_two_samplers_are_compared_on_request():
    report = ps.validate(TWO_TYPE, against="direct", **QUICK)
    assert report.passed, report
    assert "two-sample law" in names(report)
    assert names(ps.validate(TWO_TYPE, against="tau_leap:step=0.4", **QUICK), failed=True) >= {"means"}


def test_a_model_is_taken_by_name_and_the_report_is_saved(tmp_path):
    report = ps.validate("two_type", sampler="direct", **QUICK)
    for name in ("a.json", "a.csv", "a.png"):
        report.save(tmp_path / name)
    record = json.loads((tmp_path / "a.json").read_text(), parse_constant=pytest.fail)
    assert record == report.to_dict()
    assert (record["format"], record["process"], record["versions"]["pointsim"]) == (1, "two_type", ps.__version__)
    assert (len(record["table"]), record["detectable_bias"]) == (len(report.table), report.detectable_bias)
    with pytest.raises(ps.InputError, match=r"one of \.csv"):
        report.save(tmp_path / "a.html")


def test_third_party_tests_share_the_false_alarm_rate(monkeypatch):
    def longest_gap(evidence):
        assert isinstance(evidence, ps.testing.Evidence)
        return {name: 1 - (-np.expm1(-gaps.max())) ** len(gaps) for name, gaps in evidence.gaps.items()}

    def grumpy(evidence):
        return 0.0

    def broken(evidence):
        return 1 / 0

    for test, expected in ((longest_gap, "passed"), (grumpy, "failed"), (broken, "inconclusive")):
        monkeypatch.setattr(verdict, "plugin_tests", lambda test=test: [test, lambda evidence: None])
        report = ps.validate(TWO_TYPE, **QUICK)
        assert report.verdict == expected
        assert test.__name__ in str(report)
        assert report.table["threshold"].sum() == pytest.approx(0.001)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 0}, "level"),
        ({"bias": 2}, "bias"),
        ({"tolerance": "5%"}, "tolerance"),
        ({"runs": 0}, "runs"),
        ({"seed": -1}, "seed"),
        ({"timeout": 0}, "timeout"),
        ({"against": "ogota"}, "Did you mean 'ogata'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ps.InputError, match=message):
        ps.validate(TWO_TYPE, **options)


def test_a_timeout_ends_the_work():
    with pytest.raises(ps.LimitError, match="timeout"):
        ps.validate(TWO_TYPE, timeout=1e-6)


def test_a_flow_is_replayed_across_a_switch_on_another():
    process = ps.Process(
        until=2.5,
        variables={"u": {"initial": 0.4, "flow": "0.9"}, "v": {"initial": 1.7, "flow": "2 * (u > 0.83) - v"}},
        events={"tick": {"rate": "3 * exp(-v)"}},
    )
    result = ps.simulate(process, runs=200, seed=1, log_events=True, save_at=[0.5, 1, 2.5])
    assert ps.validate_events(process, result).verdict != "failed"


def test_a_flow_that_is_undefined_at_the_time_of_an_event_is_replayed():
    process = ps.Process(
        start=1.7e9,
        until=1.7e9 + 2,
        variables={"v": {"initial": 0, "flow": "300 * (1.5 + sin(4 * (t - 1700000001)) / (t - 1700000001) / 4 - v)"}},
        events={"reset": {"when": "t >= 1700000001", "effect": "v = 0"}, "tick": {"rate": "exp(-v)"}},
    )
    assert ps.validate_events(process, ps.simulate(process, runs=6, seed=1, log_events=True)).verdict != "failed"


def test_a_lapse_between_two_scheduled_events_fires_no_trigger():
    events = {
        "down": {"at": 1, "effect": "X -= 1"},
        "up": {"at": 1, "effect": "X += 1"},
        "high": {"when": "X >= 1", "at_start": False},
        "tick": {"rate": 1},
    }
    process = ps.Process(until=2, counts={"X": 1}, events=events)
    result = ps.simulate(process, runs=5, seed=1, log_events=True)
    assert "high" not in set(result.events["event"])
    assert ps.validate_events(process, result).verdict != "failed"


@pytest.mark.parametrize("start", [0, 1.7e9])
def test_gaps_may_be_as_blurred_as_the_clock_and_no_more(start):
    def process(**event):
        return ps.Process(start=start, until=start + 1, counts={"X": 0}, events={"e": {"effect": "X += 1", **event}})

    def gaps(source):
        result = ps.simulate(source, seed=1, log_events=True)
        tests = ps.validate_events(process(rate=50_000), result).table
        return tests.loc[tests["test"] == "gaps", "p_value"].iloc[0]

    assert gaps(process(rate=50_000)) > 1e-3
    assert gaps(process(rate="30000 + 120000 * (X % 2)")) < 1e-6


def test_an_event_just_after_a_save_may_be_logged_as_at_it_on_a_late_clock():
    events = {
        "first": {"at": 1.7e9},
        "then": {"when": "h > 0", "effect": "X += 1"},
        "tick": {"rate": 1},
    }
    memories = {"h": {"source": "first", "kernel": "0.5 < lag < 0.8"}}
    process = ps.Process(start=1.7e9, until=1.7e9 + 1, counts={"X": 0}, memories=memories, events=events)
    result = ps.simulate(process, runs=3, seed=1, save_at=[1.7e9 + 0.5, 1.7e9 + 1], log_events=True)
    assert result.states["X"].tolist() == [0, 1] * 3
    assert ps.validate_events(process, result).verdict != "failed"


@pytest.mark.parametrize("spacings", [3, 7, 20, 60])
def test_a_pulse_that_begins_just_after_an_event_is_replayed_on_a_late_clock(spacings):
    start = 1.7e9
    events = {"before": {"at": start + 0.5 - spacings * np.spacing(start)}, "tick": {"rate": 1}}
    variables = {"v": {"initial": 0, "flow": "(0.5 < t - 1700000000 < 0.502) / 0.002 - v"}}
    process = ps.Process(start=start, until=start + 1, variables=variables, events=events)
    result = ps.simulate(process, runs=3, seed=1, save_at=[start + 1], log_events=True)
    assert result.states["v"].tolist() == pytest.approx([(np.exp(-0.498) - np.exp(-0.5)) / 0.002] * 3, rel=1e-5)
    assert ps.validate_events(process, result).verdict != "failed"
