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

    The events are replayed by an interpreter that shares no code with the sampler. The verdict is "inconclusive" if the
    sample was too small to show an error of `bias`, or if part of the horizon or an event type could not be tested.

    Args:
        process: A `Process`, or what `load` takes.
        sampler, seed, start, parameters, initial, workers, progress: As in `simulate`.
        runs, until: The size of the sample. By default pilot runs choose it; given values are used as they are.
        level: The greatest chance that a right sampler fails, over all tests together.
        bias: The relative error in all rates that must be caught. The sample is about 50 / bias^2 events.
        tolerance: The relative error in means and standard deviations that an inexact sampler is allowed.
        against: A second sampler, for two-sample tests.
        timeout: Seconds of simulating and replaying, compiling aside.

    Returns:
        A `Validation`, with the `verdict` and the `table` of tests. A wrong sampler is a verdict, not an error.

    Raises:
        InputError: If an argument is wrong.
        Unsupported: If the sampler declines the process.
        SimulationError: If a run meets a fault of the model, such as a negative rate.
        LimitError: If a run passes a limit, or the timeout.

    >>> ps.validate("two_type", sampler="direct", seed=1, bias=0.1).verdict
    'passed'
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
