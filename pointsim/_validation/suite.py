"""`validate`: run a sampler, and judge it by every test that applies."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from pointsim._reference.meter import Meter
from pointsim._run.job import resolve_arguments
from pointsim._spec.arguments import whole
from pointsim._spec.process import Process
from pointsim._validation.by_paths import ByPaths
from pointsim._validation.by_states import ByStates
from pointsim._validation.report import Validation
from pointsim._validation.sizing import Runner
from pointsim._validation.verdict import Findings, fraction


def validate(
    process: Process | str | PathLike[str],
    *,
    sampler: Any = "auto",
    seed: int | None = None,
    runs: int | None = None,
    until: float | None = None,
    start: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    level: float = 0.001,
    bias: float = 0.02,
    tolerance: float = 0.05,
    against: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    timeout: float | None = None,
) -> Validation:
    """Test whether a sampler simulates a process rightly.

    A right sampler fails with a chance of at most `level`. Unless `runs` and `until` say otherwise, the sample is
    sized so that an error of `bias` in every rate is caught; with less, the verdict is "inconclusive". So it is if
    part of the horizon, or an event type, could not be tested. A sampler that calls itself inexact may have means and
    standard deviations that are out by `tolerance`. `against` names a sampler to compare it with.
    """
    level, bias = fraction(level, "level"), fraction(bias, "bias")
    tolerance, runs = fraction(tolerance, "tolerance", zero=True), None if runs is None else whole(runs, "runs", 1)
    given = resolve_arguments(
        process, sampler=sampler, seed=seed, until=until, start=start, parameters=parameters, initial=initial
    )
    process, other = (
        given.process,
        None if against is None else resolve_arguments(given.process, sampler=against).sampler,
    )
    runner = Runner(given.sampler, given.seed, Meter(timeout), {"workers": workers, "progress": progress})
    findings = Findings(process, level)
    wishes, complete = (bias, tolerance, runs, until is not None), False
    result: Any = None
    if runner.exact:
        result, complete = ByPaths(process, runner, findings, *wishes).carry_out()
    if other or not complete:
        compared = ByStates(process, runner, findings, *wishes).carry_out(other, leads=not complete)
        result = result or compared
    findings.add_plugins(result)
    findings.unused = [
        name.replace("_", " ") for name in given.sampler.counters if name in result.runs and not result.runs[name].any()
    ]
    fields = findings.judged(bias, "More runs or a longer horizon would tell.")
    return Validation(**fields, sampler=result.sampler, seed=result.seed, runs=len(result.runs) + findings.more_runs)
