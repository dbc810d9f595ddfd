"""Checks on what interrupts a run: scheduled and triggered events, stopping rules, and rates that are not rates."""

import math
from contextlib import suppress
from unittest import SkipTest

import numpy as np

from pointsim._errors import PointsimError
from pointsim._spec.process import Process
from pointsim.testing._candidate import Candidate
from pointsim.testing._cases import STOCK

_RUNS = 100
_STANDARD_ERRORS = 4.5
_APPROXIMATION = 0.1  # the relative error in a mean that an inexact sampler is allowed here
_STALE = "Work the rates out afresh after it."


def scheduled_events(candidate: Candidate) -> None:
    """An `at` event takes effect at its time, in every run, whether it switches a rate off or on."""
    off = candidate.with_feature("at", pause=0.5)
    states = candidate.run(off, save_at=[0.5, 2]).states["Y"].unstack()
    candidate.require(np.isclose(states[0.5], states[2]), off, f"an event fired after its rate was set to 0. {_STALE}")

    on = candidate.with_feature("at", k=0, later=1, pause=1)
    states = candidate.run(on, runs=_RUNS, save_at=[1, 2]).states
    found = (states["Y"] * np.exp(states.get("log_weight", 0))).unstack()
    candidate.require(found[1] == 0, on, "an event fired before its rate was switched on.")
    expected = STOCK * -math.expm1(-1)
    allowed = _STANDARD_ERRORS * found[2].sem() + _APPROXIMATION * expected * (not candidate.sampler.exact)
    fault = f"the mean of Y is {found[2].mean():.4g}, not {expected:.4g}, after its rate is switched on. {_STALE}"
    candidate.require(abs(found[2].mean() - expected) <= allowed, on, fault)


def triggered_events(candidate: Candidate) -> None:
    """A `when` event fires as soon as its condition turns true."""
    process = candidate.with_feature("when", enough=5)
    result = candidate.run(process, save_at=[1, 2], log_events=candidate.gives_events)
    if candidate.gives_events:
        fired = list(result.events["run"][result.events["event"] == "triggered"])
        candidate.require(fired == list(result.runs.index), process, "a trigger did not fire once in each run.")
    states = result.states["Y"].unstack()
    held = states[2] == 5 if candidate.sampler.exact else np.isclose(states[1], states[2])
    candidate.require(held, process, f"an event fired after a trigger had set its rate to 0. {_STALE}")


def stop_condition(candidate: Candidate) -> None:
    """A run ends when its `stop` condition turns true, and has no later rows."""
    process = candidate.with_feature("stop", last=5)
    result = candidate.run(process, save_at=[0, 2])
    runs = result.runs
    candidate.require(runs["stop_reason"] == "stop", process, "a run went on past its stop condition.")
    candidate.require(result.states.index.get_level_values("time") == 0, process, "there are rows after the stop.")
    if candidate.follows_the_process:
        on_time = (runs["events"] == 5) & (runs["end_time"] == runs["last_event"])
        candidate.require(on_time, process, "a run did not end at the event that met its stop condition.")


def event_cap(candidate: Candidate) -> None:
    """`max_events` ends a run at that event, on the path that it would have taken anyway."""
    capped = [(case.process, case.process.replace(max_events=3)) for case in candidate.accepted()]
    capped = [pair for pair in capped if candidate.accepts(pair[1])]
    if not (capped and candidate.sampler.exact and candidate.gives_events):
        raise SkipTest(f"{candidate.sampler} {'is inexact or gives no events' if capped else 'declines max_events'}.")
    for free, process in capped:
        events, runs = candidate.run(free).runs["events"], candidate.run(process).runs
        candidate.require(
            runs["events"] == events.clip(upper=3), process, "max_events=3 did not end a run at 3 events."
        )
        candidate.require(runs["stop_reason"][events > 3] == "max_events", process, "the stop reason is wrong.")


def _must_refuse(candidate: Candidate, process: Process, event: str, what: str) -> None:
    try:
        candidate.run(process)
    except PointsimError as error:
        named = event in str(error) or candidate.is_outside or "flow" in str(error)  # events may have become flows
        candidate.require(named, process, f"the error for {what} does not name '{event}': {error}")
    else:
        candidate.require(False, process, f"{what} gave a result, not an error.")


def bad_rates(candidate: Candidate) -> None:
    """A negative or infinite rate is an error that names the event, at the start or later."""
    bad = [
        (case.process.with_parameters({case.rate[0]: value}), case.rate[1], what)
        for case in candidate.accepted()
        for value, what in ((-1.0, "a negative rate"), (math.inf, "an infinite rate"))
        if case.rate
    ]
    with suppress(SkipTest):
        bad.append((candidate.with_feature("at", pause=0.5, later=-1), "convert", "a rate that turns negative"))
    if not (accepted := [each for each in bad if candidate.accepts(each[0])]):
        raise SkipTest(f"{candidate.sampler} declines the models whose rates can be made bad.")
    for process, event, what in accepted:
        _must_refuse(candidate, process, event, what)
