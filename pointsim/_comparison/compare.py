"""Run many samplers on one process."""

import math
from collections.abc import Iterable, Mapping
from contextlib import closing
from typing import Any

import pandas as pd

from pointsim._comparison import arguments, ranking
from pointsim._comparison.comparison import Comparison, first_look
from pointsim._comparison.entry import Entry, time_together
from pointsim._comparison.precompiling import Precompiler
from pointsim._comparison.trial import Plan, Trial
from pointsim._errors import InputError
from pointsim._registry import registry
from pointsim._registry.sampler import Sampler
from pointsim._reports.commentary import Commentary, commentary
from pointsim._spec.arguments import whole
from pointsim._spec.process import Process
from pointsim._validation.report import Validation
from pointsim._validation.verdict import fraction

_COLD = 0.5  # seconds of compiling, which show that the cache is cold


def _entrants(given: Iterable[str | Sampler] | str | Sampler | None, process: Process) -> dict[str, Sampler | str]:
    """Each sampler under its name."""
    if given is not None:
        listed = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
        if not listed:
            raise InputError("samplers is empty. Name some, or leave it out to compare them all.")
        return {str(sampler): sampler for sampler in (arguments.sampler(each, process) for each in listed)}
    return arguments.every_sampler()


def _entry(sampler: Sampler | str, process: Process, plan: Plan) -> Entry:
    if isinstance(sampler, str):
        return Entry.ended("declined", sampler, plan)
    return Entry(Trial(process, sampler, plan).call, plan)


def _row(kind: Sampler | type[Sampler], entry: Entry, validation: Validation | None) -> dict[str, Any]:
    timing = entry.best_timing
    (seconds, low, high), work = ranking.estimate(timing), timing.work
    events, proposals = (work.get(name, math.nan) for name in ("events", "proposals"))
    return {
        "status": entry.status,
        "verdict": validation.verdict if validation else "",
        "exact": kind.exact,
        "weighted": kind.weighted,
        "compile_seconds": entry.compile_seconds,
        "seconds_per_run": seconds,
        "events_per_second": events / seconds if events else math.nan,
        "acceptance": events / proposals if 0 < events <= proposals and kind.exact else math.nan,
        "runs": timing.distinct_runs,
        "tested_events": validation.events if validation else 0,
        "detectable_bias": validation.detectable_bias if validation else math.nan,
        "reason": entry.reason or (validation.reason if validation else ""),
        "seconds_low": low,
        "seconds_high": high,
    }


def compare(
    process: arguments.Source,
    *,
    samplers: Iterable[str | Sampler] | str | Sampler | None = None,
    until: float | None = None,
    start: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    budget: float = 0.2,
    timeout: float | None = 30.0,
    validate: bool = True,
    level: float = 0.001,
    bias: float | None = None,
    tolerance: float = 0.05,
    workers: int | None = 1,
    progress: bool | Commentary | None = None,
) -> Comparison:
    """Time and validate samplers on one process.

    A sampler that declines, raises or times out gets a row that says so, and the rest go on. Compiling and warming up
    are not timed. The samplers then take turns, so that a change in the machine's speed strikes all alike.

    Args:
        process: A `Process`, or what `load` takes.
        samplers: Names or samplers: by default, every registered one with its default options.
        until, start, parameters, initial, seed: As in `simulate`. Validation shortens a costly horizon unless `until`
            is given.
        runs: The runs to time and to validate. By default, `budget` and `bias` decide.
        budget: About how many seconds each sampler is timed for.
        timeout: Seconds of running allowed to each sampler, or None for no limit.
        validate: False only times.
        level: The chance that any right sampler in the table fails validation.
        bias: The relative error in the rates that validation must be able to see. Left out, it is 2%, or 5% or 10% for
            a sampler too slow for that. Give it to make the verdicts depend on the seed alone.
        tolerance: The relative error in means that an inexact sampler may have.
        workers: The number of threads, or None for one on each core.
        progress: Whether to tell each step and each row on stderr: by default, in a terminal or a notebook.

    Returns:
        A `Comparison`, with a row of `table` for each sampler.

    Raises:
        InputError: If an argument is wrong. Nothing has run by then.

    >>> report = ps.compare("two_type", samplers=["direct", "cluster"], seed=1, bias=0.1)
    >>> list(report.table["status"])
    ['ran', 'declined']
    """
    process = arguments.resolved(process, until, start, parameters, initial)
    runs = None if runs is None else whole(runs, "runs", 1)
    workers = None if workers is None else whole(workers, "workers", 1)
    level, bias = fraction(level, "level"), None if bias is None else fraction(bias, "bias")
    tolerance = fraction(tolerance, "tolerance", zero=True)
    entrants, told = _entrants(samplers, process), commentary(progress)
    plan = Plan(
        seed=arguments.seed(seed),
        budget=arguments.seconds(budget, "budget"),
        timeout=arguments.timeout(timeout),
        level=level / len(entrants) if validate else None,
        bias=bias,
        tolerance=tolerance,
        until=until,
        runs=runs,
        workers=workers,
    )
    kinds = {name: registry.registered()[name] if isinstance(each, str) else each for name, each in entrants.items()}
    entries = {name: _entry(sampler, process, plan) for name, sampler in entrants.items()}
    validations: dict[str, Validation] = {}
    width = max(map(len, entries))
    with closing(Precompiler(process)) as precompiler:
        waiting = dict(entrants)
        for number in range(1, len(entries) + 1):
            name = next((each for each in waiting if each in precompiler.ready), next(iter(waiting)))
            entry = entries[name]
            del waiting[name]
            told.doing(f"[{number}/{len(entries)}] {name}: compiling, warming up{', validating' * bool(validate)}")
            entry.warm_up()
            if entry.compile_seconds > _COLD:
                precompiler.begin(dict(list(waiting.items())[1:]))
            if validation := entry.validate():
                validations[name] = validation
            row = _row(kinds[name], entry, validation)
            for line in first_look(name, row, process, validation, width, number == 1):
                told.row(line)
    told.doing("Timing them in turns")
    time_together(list(entries.values()), fewest_rounds=1)

    rows = {name: _row(kinds[name], entry, validations.get(name)) for name, entry in entries.items()}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("sampler")
    racing = [ranking.contender(entry.timing, entry.status, rows[name]["verdict"]) for name, entry in entries.items()]
    given = {"runs": runs, "budget": plan.budget, "workers": workers, "timeout": plan.timeout, "bias": bias}
    return Comparison(
        process=process,
        table=table.assign(rank=ranking.ranks(racing)),
        validations={name: validations[name] for name in entries if name in validations},
        level=level,
        seed=plan.seed,
        versions={key: value for each in entries.values() if each.warm for key, value in each.warm.versions.items()},
        _given={**given, "tolerance": tolerance, "validate": bool(validate), "until": until},
        _changed={"parameters": parameters, "initial": initial},
        _unloaded=dict(registry.failures()) if samplers is None else {},
    )
