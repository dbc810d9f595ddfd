"""Checks by validation: on the standard models, and on models that are each hard in one way.

An inexact sampler gets large counts and gentle rates, where any sound approximation holds.
"""

import math
from functools import partial
from unittest import SkipTest

from pointsim._analysis.facts import facts
from pointsim._reports.text import percent
from pointsim._spec.process import Process
from pointsim._validation.sizing import nanoseconds
from pointsim._validation.suite import validate
from pointsim._validation.verdict import events_to_see
from pointsim.testing import _hard_cases as hard
from pointsim.testing._candidate import SEED, TIMEOUT, Candidate

_LEVEL = 2e-5  # the chance that a right sampler fails on a model
_BIAS, _MOST_BIAS = 0.02, 0.25
_NANOSECONDS = 4e8  # of simulating on one model, by the sampler's own estimate, where the bias is left to us
_MORE_RUNS = 8
_LARGE = 100  # the volume for an inexact sampler


def _bias(candidate: Candidate, process: Process, floor: float) -> float:
    if candidate.bias is not None:
        return candidate.bias
    affordable = _NANOSECONDS / nanoseconds(candidate.sampler, process)
    least = _BIAS * (1 if candidate.follows_the_process else 5 if candidate.is_outside else 2)  # states take more runs
    return min(max(_BIAS * math.sqrt(events_to_see(_BIAS, _LEVEL) / affordable), least, floor), _MOST_BIAS)


def _judge(candidate: Candidate, *processes: Process, floor: float = 0.0) -> str:
    """Validate it on those that it accepts, and say how keenly. `floor` is the least bias to choose."""
    if not (accepted := [each for each in processes if candidate.accepts(each)]):
        raise SkipTest(f"{candidate.sampler} declines: {candidate.refusal(processes[0])}")
    biases = []
    for process in accepted:
        judge = partial(validate, process, sampler=candidate.sampler, seed=SEED, level=_LEVEL, progress=False)
        candidate.run(process, runs=1, until=process.start + ((process.until or 0) - process.start) / 100)
        report = judge(bias=(bias := _bias(candidate, process, floor)), timeout=10 * TIMEOUT)
        if report.verdict == "inconclusive":  # the sample was sized from a pilot, which heavy tails can mislead
            report = judge(bias=bias, runs=_MORE_RUNS * report.runs, until=report.process.until)
        failed = set(report.table["test"][~report.table["passed"]])
        excused = failed == {"variances"} and candidate.is_deterministic(process)
        candidate.require(report.passed or excused, process, f"its verdict is '{report.verdict}'. {report.reason}")
        biases.append(report.detectable_bias)
    declined = f" It declines {', '.join(each.name for each in processes if each not in accepted)}."
    return f"An error of {percent(max(biases))} would have been caught." + declined * (len(accepted) < len(processes))


def _exact_only(candidate: Candidate) -> None:
    if not candidate.sampler.exact:
        raise SkipTest(f"{candidate.sampler} is inexact.")


def _fullest(candidate: Candidate, whole: Process, *parts: Process) -> tuple[Process, ...]:
    """The model that has every feature, or if that is declined, those with one each."""
    return (whole,) if candidate.accepts(whole) else parts


def laws(candidate: Candidate) -> str:
    """It passes validation on every standard or given model that it accepts; if it is inexact, on every linear one."""
    cases = [case for case in candidate.accepted() if case.linear or candidate.sampler.exact]
    if not cases:
        raise SkipTest(f"{candidate.sampler} is inexact, and declines every linear model. Pass models=[...].")
    return _judge(candidate, *(case.process for case in cases))


def reaction_orders(candidate: Candidate) -> str:
    """Reactions of order 0 to 3 have their rates, with repeated reactants too, at a few molecules and at billions."""
    if not candidate.sampler.exact:
        return _judge(candidate, hard.dimers("dimers", 0, 1, _LARGE), hard.third_order("third order", _LARGE, 1))
    few = hard.dimers("dimers")
    keeps_counts = candidate.accepts(few) and not facts(candidate.sampler.prepare(few).process).has_population
    billions = [hard.dimers("billions", length=1e-8, volume=2e9)] * keeps_counts
    return _judge(candidate, few, hard.third_order("third order"), *billions)


def wide_models(candidate: Candidate) -> str:
    """Each of 300 channels fires, and a change that 100 of them depend on reaches them all."""
    if not (candidate.sampler.exact and candidate.gives_events):
        return _judge(candidate, hard.wide("wide", 24, volume=_LARGE / 2, switching=0, length=0.5), floor=0.1)
    return _judge(candidate, hard.wide("wide", 100, length=1))


def extreme_rates(candidate: Candidate) -> str:
    """Rates of 1e-20 and 1e20 are as good as any, and one of 1e18 leaves no trace in the others once it is gone."""
    _exact_only(candidate)
    scaled = hard.dimers("tiny rates", pace=1e-20), hard.dimers("huge rates", pace=1e20)
    return _judge(candidate, *scaled, hard.dimers("rates far apart", fuse=5))


def clocks(candidate: Candidate) -> str:
    """The law is the same from a start of ten million or below zero, and after a million events."""
    if not candidate.sampler.exact:
        return _judge(candidate, hard.dimers("a late clock", 1e7, 1, _LARGE))
    long = [hard.dimers("a long run", length=1e5)] * candidate.follows_the_process
    return _judge(candidate, hard.dimers("a late clock", start=1e7), hard.dimers("a negative clock", start=-3), *long)


def effects(candidate: Candidate) -> str:
    """Rates need not be mass action, and effects may draw, read the state or set a parameter."""
    _exact_only(candidate)
    return _judge(candidate, hard.bursts())


def first_waits(candidate: Candidate) -> str:
    """The wait is right after a scheduled event, and after a trigger that an event or the clock has set off."""
    _exact_only(candidate)
    kinds = hard.INTERVENTIONS
    return _judge(candidate, *_fullest(candidate, hard.interrupted(*kinds), *map(hard.interrupted, kinds)))


def pulses(candidate: Candidate) -> str:
    """A rate that is zero now may be high soon, and briefly."""
    _exact_only(candidate)
    return _judge(candidate, hard.pulses())


def individuals(candidate: Candidate) -> str:
    """Individuals and partners are chosen by their own rates, and the wait is right after a death at `max_age`."""
    _exact_only(candidate)
    features = "pairs", "max_age"
    return _judge(candidate, *_fullest(candidate, hard.individuals(*features), *map(hard.individuals, features)))


def delays(candidate: Candidate) -> str:
    """The wait is right after a delayed event."""
    _exact_only(candidate)
    return _judge(candidate, hard.delayed())


def individual_triggers(candidate: Candidate) -> str:
    """Whoever an individual's trigger adds or changes has the right rates from then on."""
    _exact_only(candidate)
    return _judge(candidate, hard.dividing())
