"""Event logs as people hold them: dated, rounded, packed, and under headings of their own."""

import gzip
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pointsim as ps

DAILY = ps.Process(time_unit="day", events={"quake": {"rate": 1}})
WINDOW = {"start": "2020-02-25", "until": "2020-03-06"}
STAMPS = pd.to_datetime(["2020-02-26 12:00", "2020-03-01 00:00", "2020-03-05 06:00"])


def days(events, **options):
    return ps.validate_events(DAILY, events, **WINDOW, **options).residuals["compensator"].tolist()


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%Y-%m-%d %H:%M",
        "%Y/%m/%d %H:%M:%S",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d.%m.%Y %H:%M",
        "%d-%b-%Y %H:%M",
        '"%B %d, %Y %H:%M"',
    ],
)
@pytest.mark.parametrize("text", ["time\n{}\n{}\n{}\n", "Timestamp;depth\r\n{};1,5\r\n{};2\r\n{};3\r\n"])
def test_dates_in_any_spelling(tmp_path, spelling, text):
    (tmp_path / "e.csv").write_text(text.format(*STAMPS.strftime(spelling)))
    assert days(tmp_path / "e.csv") == pytest.approx([1.5, 5, 9.25])


def test_dates_in_any_container(tmp_path):
    book, frame = openpyxl.Workbook(), pd.DataFrame({"time": STAMPS})
    for row in [["Quakes"], [], ["Time", "depth"], *([each.to_pydatetime(), 1] for each in STAMPS)]:
        book.active.append(row)
    book.save(tmp_path / "e.xlsx")
    (tmp_path / "e.csv.gz").write_bytes(gzip.compress(frame.to_csv().encode("utf-16")))
    apart = {"Date": STAMPS.strftime("%Y-%m-%d"), "Time": STAMPS.strftime("%H:%M")}
    zoned = {"time": STAMPS.tz_localize("UTC").tz_convert("Asia/Tokyo")}
    for events in (frame, STAMPS, STAMPS.to_numpy(), apart, zoned, tmp_path / "e.xlsx", tmp_path / "e.csv.gz"):
        assert days(events) == pytest.approx([1.5, 5, 9.25])


@pytest.mark.parametrize(
    ("process", "times", "window", "message"),
    [
        (DAILY.replace(time_unit=None), ["2020-03-01"], WINDOW, 'time_unit = "day"'),
        (DAILY, ["01/03/2020", "02/03/2020"], WINDOW, "the day or the month may come first"),
        (DAILY, ["2020-02-30"], WINDOW, "no day or time of the calendar"),
        (DAILY, ["2020-03-01T00:00Z", "2020-03-02T00:00"], WINDOW, "names no time zone"),
        (DAILY, ["2020-03-07"], WINDOW, "after the end, 2020-03-06"),
        (DAILY, ["2020-03-01"], {"until": 20_000}, "give start"),
        (DAILY, [1.5], WINDOW, "before the start"),
    ],
)
def test_a_date_is_never_guessed(process, times, window, message):
    with pytest.raises(ps.InputError, match=message):
        ps.validate_events(process, {"time": times}, **window)
    if message in ("give start", 'time_unit = "day"'):
        with pytest.raises(ps.InputError, match=message):
            ps.validate_events(process, times, **window)


def test_dates_stand_wherever_a_time_does():
    events = {"dose": {"at": ["2024-03-01", datetime(2024, 3, 2, 12)], "effect": "X += 1"}}
    process = ps.Process(time_unit="hours", start="2024-02-28", until="2024-03-03", counts={"X": 0}, events=events)
    assert process.until - process.start == 96
    assert process._values.times(process._structure.events["dose"], 0, 1e9)[0].tolist() == [
        process.start + 48,
        process.start + 84,
    ]
    assert ps.simulate(process, save_at=["2024-02-29", "2024-03-02", "2024-03-03"]).states["X"].tolist() == [0, 1, 2]
    assert ps.Process(time_unit="year", start="2020-07-02").start == pytest.approx(2020.5, abs=0.003)


def test_what_is_packed_counts_at_its_unpacked_size(tmp_path):
    (tmp_path / "e.csv.gz").write_bytes(gzip.compress(b"time\n" + b"1\n" * 10_000))
    with ps.limits(file_size=5000), pytest.raises(ps.LimitError, match="once unpacked"):
        ps.log_likelihood(DAILY, tmp_path / "e.csv.gz", until=2)


def test_a_choice_of_columns():
    process = ps.Process(until=4, events={"quake": {"rate": 1, "marks": {"m": "exponential()"}}})
    table = {"event": ["us1", "us2"], "time": [9, 9], "Origin": [1, 2], "mag": [0.5, 1.0]}
    assert ps.log_likelihood(process, table, columns={"time": "origin", "m": "mag", "event": None}) == pytest.approx(
        -5.5
    )
    with pytest.raises(ps.InputError, match="no column 'mw'"):
        ps.log_likelihood(process, table, columns={"m": "mw"})
    with pytest.raises(ps.InputError, match="Did you mean 'time'"):
        ps.log_likelihood(process, table, columns={"tme": "origin"})


def test_an_event_at_the_start_is_given():
    times = np.cumsum(np.random.default_rng(1).exponential(1, 2000))
    report = ps.validate_events(DAILY, times - times[0], until=times[-1] - times[0] + 0.5)
    assert report.passed
    assert report.residuals["compensator"].tolist() == pytest.approx(times - times[0])


def test_rounded_marks_are_noticed_and_allowed_for():
    rng = np.random.default_rng(2)
    table = {"time": np.cumsum(rng.exponential(1, 5000)), "m": (3 + rng.exponential(0.43, 5000)).round(1)}

    def judged(mean, **options):
        process = ps.Process(events={"quake": {"rate": 1, "marks": {"m": f"3 + exponential({mean})"}}})
        return ps.validate_events(process, table, until=table["time"][-1], **options)

    assert "resolution={'m': 0.1}" in " ".join(judged(0.43).notes)
    assert judged(0.43, resolution={"m": 0.1}).passed
    assert judged(0.5, resolution={"m": 0.1}).verdict == "failed"


@pytest.mark.parametrize(("step", "rounding"), [(0.01, "nearest"), (1.0, "down")])
def test_the_true_model_passes_on_rounded_times_and_a_wrong_one_fails(step, rounding):
    process = ps.hawkes(baseline=1.0, adjacency=0.5, decay=20.0, until=1000)
    exact = ps.simulate(process, seed=1, log_events=True).events["time"].to_numpy()
    times = step * {"nearest": np.round, "down": np.floor}[rounding](exact / step)
    assert ps.validate_events(process, times).verdict == "failed"
    assert ps.validate_events(process, times, resolution=step, rounding=rounding).passed
    wrong = process.with_parameters({"baseline": 2.0, "adjacency": 0.0})
    assert ps.validate_events(wrong, times, resolution=step, rounding=rounding).verdict == "failed"


def test_redrawn_times_keep_events_possible():
    arrivals = np.cumsum(np.random.default_rng(3).exponential(1, 3000))
    arrivals = arrivals[(arrivals % 10 < 5) & (arrivals < 2800)]
    shop = ps.Process(until=2800, time_unit="hour", events={"sale": {"rate": "t % 10 < 5"}})
    report = ps.validate_events(shop, np.round(arrivals * 4) / 4, resolution="15 min")
    assert report.passed
    assert report.table["n"].iloc[0] == len(arrivals)


@pytest.mark.parametrize(("name", "step"), [("dosing", 0.1), ("sir", 1.0)])
def test_rounding_breaks_no_rule_of_a_true_model(name, step):
    events = ps.simulate(name, seed=3, runs=20, log_events=True).events
    events["time"] = (events["time"] / step).round() * step
    events = events.sample(frac=1, random_state=1) if name == "sir" else events
    assert ps.validate_events(name, events, resolution=step, runs=20).passed


@pytest.mark.study
@pytest.mark.parametrize("step", [0.05, 1.0])
def test_false_alarms_on_rounded_events(step):
    marked = {"marks": {"m": "exponential(0.5)"}, "scale": "exp(m) / 2"}
    process = ps.hawkes(baseline=0.5, adjacency=[[0.2, 0.3], [0.3, 0.1]], decay=10.0, until=500, **marked)
    events, level, runs = ps.simulate(process, runs=40, seed=1, log_events=True).events, 0.05, 40
    events = events.assign(time=np.floor(events["time"] / step) * step, m=np.floor(events["m"] * 10) / 10)
    options = {"resolution": {"time": step, "m": 0.1}, "rounding": "down", "level": level}
    verdicts = [
        ps.validate_events(process, each.drop(columns="run"), **options).verdict for _, each in events.groupby("run")
    ]
    assert verdicts.count("failed") <= runs * level + 4 * (runs * level * (1 - level)) ** 0.5
