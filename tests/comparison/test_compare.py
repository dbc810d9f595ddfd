import base64
import json
import math
import re
import time
import tomllib
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import pointsim as ps
from pointsim import sdk
from pointsim._comparison import trial
from pointsim._errors import TimedOut
from pointsim._registry import registry
from pointsim._reports import page
from pointsim_ssa.direct import Direct

NAME = "<script>alert(1)</script> $\\frac{$ [bold]x[/bold] \x1b[31m"
EVENT = "_<img src=x onerror=alert(1)> $a^$"


class Declines(Direct):
    name = "declines"

    def declines(self, process):
        return "it would <b>rather</b> not"


class Crashes(Direct):
    name = "crashes"

    def workspace(self, plan):
        raise KeyError("=lost")


class CrashesInDeclining(Direct):
    name = "crashes_in_declining"

    def declines(self, process):
        return 1 / 0


class Stuck(sdk.Sampler):
    name = "stuck"

    def step(self, model, work):
        time.sleep(0.01)


class Hasty(sdk.Sampler):
    """The direct method, with every rate half as large again."""

    name = "hasty"

    def workspace(self, plan):
        return np.zeros(plan.channels)

    def step(self, model, rates):
        total = sdk.rates(model, rates)
        if sdk.advance(model, model.t + sdk.exponential(model.stream) / (1.5 * total) if total > 0 else math.inf):
            sdk.fire(model, sdk.choose(rates, len(rates), sdk.uniform(model.stream) * total))


class Rough(Hasty):
    name, exact = "rough", False


@pytest.fixture(scope="module")
def report():
    """Every outcome at once, on a model with awkward names."""
    words = ps.load("two_type").to_dict()
    words["events"][EVENT] = words["events"].pop("die")
    samplers = [Crashes(), Declines(), CrashesInDeclining(), Hasty(), "direct", "tau_leap:step=0.5"]
    return ps.compare(ps.Process(**{**words, "name": NAME}), samplers=samplers, seed=5, bias=0.2)


def test_each_outcome_has_its_own_row_and_the_rest_go_on(report):
    table = report.table
    assert list(table["status"]) == ["error", "declined", "error", "ran", "ran", "ran"]
    assert list(table["verdict"][:5]) == ["", "", "", "failed", "passed"]
    assert list(table["reason"][:3]) == [
        "KeyError: '=lost'",
        "it would <b>rather</b> not",
        "ZeroDivisionError: division by zero",
    ]
    assert table["seconds_per_run"].notna().tolist() == [False] * 3 + [True] * 3
    assert not report.passed


def test_a_sampler_that_runs_out_of_time_is_not_called_failed():
    table = ps.compare("two_type", samplers=[Stuck(), "direct"], runs=1, timeout=1, validate=False).table
    assert list(table["status"]) == ["timed out", "ran"]
    assert "timeout" in table.loc["stuck", "reason"]


def test_the_figures_are_those_of_the_timed_runs():
    row = ps.compare("two_type", samplers="ibm", runs=50, seed=3, validate=False).table.loc["ibm"]
    runs = ps.simulate(ps.load("two_type"), sampler="ibm", runs=50, seed=3).runs
    assert row["runs"] == 50
    assert row["acceptance"] == runs["events"].sum() / runs["proposals"].sum() < 1
    assert row["events_per_second"] * row["seconds_per_run"] == pytest.approx(runs["events"].mean())


def test_the_json_repeats_the_comparison():
    given = {"parameters": {"division": np.float64(0.7)}, "initial": {"A": 37}, "start": 1, "runs": 300, "bias": 0.3}
    first = ps.compare("two_type", samplers=["direct", "tau_leap:step=0.5"], **given)
    record = json.loads(json.dumps(first.to_dict(), allow_nan=False))
    assert (record["settings"]["parameters"], record["settings"]["initial"]) == ({"division": 0.7}, {"A": 37})
    again = ps.compare(ps.Process(**tomllib.loads(record["model"])), **record["arguments"])
    assert again.process == first.process
    for name, validation in first.validations.items():
        pd.testing.assert_frame_equal(again.validations[name].table, validation.table)


def test_a_row_is_told_before_the_next_sampler_starts(capsys):
    class Listens(Direct):
        name = "listens"

        def declines(self, process):
            return capsys.readouterr().err

    told = ps.compare("two_type", samplers=["direct", Listens()], validate=False, progress=True).table["reason"]
    assert re.search(r"direct: compiling.*\n(.*\n)direct +ran .* [mun]s .*\n.*listens: compiling", told["listens"])


def test_one_that_fails_validation_has_no_rank(report):
    assert report.table["rank"].notna().tolist()[:5] == [False] * 4 + [True]


def test_a_verdict_can_be_repeated_from_what_the_report_records(report):
    first = report.validations["direct"]
    assert first.level == report.level / len(report.table)
    again = ps.validate(report.process, sampler="direct", seed=report.seed, level=first.level, bias=0.2)
    pd.testing.assert_frame_equal(again.table, first.table)


def test_only_a_broken_promise_fails_the_comparison():
    def passed(*samplers):
        return ps.compare("two_type", samplers=samplers, until=0.3, seed=1, bias=0.3, runs=200).passed

    assert passed("direct", Declines(), Rough())
    assert not passed("direct", Hasty())
    assert not passed("direct", Crashes())
    assert not passed(Declines())


def test_a_comparison_in_which_nothing_passed_does_not_pass():
    assert not ps.compare("two_type", samplers="direct", runs=1, seed=1).passed
    assert ps.compare("two_type", samplers="direct", runs=1, validate=False).passed


def test_a_long_horizon_is_judged_in_stretches_and_a_given_one_is_replayed_whole():
    options = {"samplers": "direct", "initial": {"A": 5000}, "seed": 1, "bias": 0.2}
    cut, whole = ps.compare("two_type", **options), ps.compare("two_type", until=2, **options)
    assert cut.passed and "stretches" in str(cut)
    assert whole.passed and "stretches" not in str(whole)


def test_the_tolerance_reaches_validation():
    found = [ps.compare("two_type", samplers="tau_leap:step=0.4", seed=1, tolerance=each) for each in (0.05, 0.3)]
    assert [each.table["verdict"].item() for each in found] == ["failed", "passed"]


@pytest.mark.study
def test_by_default_the_whole_registry_is_compared_and_lost_plugins_are_named(monkeypatch):
    monkeypatch.setattr(registry, "failures", lambda: {"theirs": "ImportError: gone"})
    found = ps.compare("two_type", runs=1, validate=False)
    assert set(found.table.index) == set(ps.samplers().index)
    assert set(found.table["status"]) <= {"ran", "declined"}
    assert re.search("plugin theirs +Not loaded: ImportError: gone", str(found))


def test_the_model_arguments_reach_the_runs():
    found = ps.compare("two_type", samplers="auto", start=1, until=4, parameters={"division": 0}, initial={"A": 0})
    assert (found.process.start, found.process.until, found.process.parameters["division"]) == (1, 4, 0)
    assert list(found.table["verdict"]) == ["inconclusive"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"samplers": ["direct", "ogatta"]}, "Did you mean 'ogata'"),
        ({"samplers": ["tau_leap:stpe=1"]}, "Did you mean 'step'"),
        ({"samplers": []}, "empty"),
        ({"parameters": {"divison": 1}}, "Did you mean 'division'"),
        ({"runs": 0}, "runs"),
        ({"seed": -1}, "seed"),
        ({"timeout": 0}, "timeout"),
        ({"budget": -1}, "budget"),
        ({"level": 5}, "level"),
        ({"bias": "small"}, "bias"),
        ({"tolerance": 2}, "tolerance"),
        ({"workers": 1.5}, "workers"),
    ],
)
def test_a_bad_argument_is_an_error_and_not_a_row(arguments, message):
    with pytest.raises(ps.InputError, match=message):
        ps.compare("two_type", **arguments)


def test_a_model_with_no_end_is_an_error():
    with pytest.raises(ps.InputError, match="until"):
        ps.compare(ps.load("two_type").replace(until=None))


def test_the_terminal_text_gives_every_reason_and_obeys_no_name(report):
    text = str(report)
    assert "[bold]x[/bold]" in text and "\x1b" not in text
    assert re.search(r"direct +passed .*\n(.*\n)*hasty +failed +\d.*\n(.*\n)*declines +declined", text)
    assert "it would <b>rather</b> not" in text and "Seed 5." in text


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_stands_alone_and_names_stay_text(report, tmp_path):
    report.save(tmp_path / "report.html")
    found = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert not found.tags & {"script", "link", "b"}
    assert len(found.sources) == 4 and all(each.startswith("data:image/svg+xml;base64,") for each in found.sources)
    for shown in ("<script>alert(1)</script>", EVENT, "<b>rather</b>", "seed5", f"pointsim{ps.__version__}"):
        assert shown in found.text
    assert not any(b"<script" in base64.b64decode(each.partition(",")[2]) for each in found.sources)
    assert not Page(report._repr_html_()).tags & {"script", "img", "b"}


def test_csv_and_json_hold_the_table(report, tmp_path):
    report.save(tmp_path / "a.csv")
    report.save(tmp_path / "a.json")
    record = json.loads((tmp_path / "a.json").read_text(), parse_constant=pytest.fail)
    assert (record["process"], record["seed"], record["versions"]) == (NAME, 5, report.versions)
    assert record == report.to_dict()
    for table in (pd.read_csv(tmp_path / "a.csv"), pd.DataFrame(record["table"])):
        assert list(table["sampler"]) == list(report.table.index)
        np.testing.assert_allclose(table["seconds_per_run"], report.table["seconds_per_run"])


def test_the_plot_shows_each_sampler_or_each_event_type(report, ax):
    assert report.plot(ax=ax) is ax
    assert ax.get_legend_handles_labels()[1] == ["hasty", "direct"]
    ax.clear()
    assert len(report.plot("direct", ax=ax).get_legend_handles_labels()[1]) == 1 + 4
    with pytest.raises(ps.InputError, match="Did you mean 'direct'"):
        report.plot("drect")


@pytest.mark.parametrize("samplers", [["direct"], ["tau_leap:step=0.5"], [Declines()]])
def test_there_is_a_figure_whatever_ran(samplers, tmp_path):
    ps.compare("two_type", samplers=samplers, seed=1, runs=200).save(tmp_path / "figure.png")
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_save_leaves_the_old_file(report, tmp_path, monkeypatch):
    (path := tmp_path / "report.html").write_text("old")
    monkeypatch.setattr(page, "whole", lambda report: "half a page \ud800")
    with pytest.raises(UnicodeError):
        report.save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


@pytest.mark.parametrize(("name", "message"), [("report.docx", r"\.html"), ("missing/report.csv", "folder")])
def test_a_path_that_cannot_be_written_is_named(report, tmp_path, name, message):
    with pytest.raises(ps.InputError, match=message):
        report.save(tmp_path / name)


def test_validation_that_runs_out_of_time_settles_for_a_larger_bias_or_keeps_the_timing(monkeypatch):
    def slow(process, *, bias, **options):
        if bias < 0.1:
            raise TimedOut
        return ps.validate(process, bias=bias, **options)

    monkeypatch.setattr(trial, "validate", slow)
    free, fixed = (ps.compare("two_type", samplers="direct", seed=1, bias=bias).table.iloc[0] for bias in (None, 0.02))
    assert free["verdict"] == "passed" and 0.05 < free["detectable_bias"] <= 0.1
    assert fixed["status"] == "timed out" and "Validation" in fixed["reason"] and fixed["seconds_per_run"] > 0
