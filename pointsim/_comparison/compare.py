"""Run many samplers on one process."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from pointsim._comparison import arguments
from pointsim._comparison.comparison import Comparison
from pointsim._comparison.trial import Plan, Trial, attempt
from pointsim._errors import InputError
from pointsim._registry import registry
from pointsim._registry.sampler import Sampler
from pointsim._run.progress import bar
from pointsim._spec.arguments import whole
from pointsim._spec.fields import number
from pointsim._spec.process import Process
from pointsim._validation.report import Validation
from pointsim._validation.verdict import fraction


def _entrants(given: Iterable[str | Sampler] | str | Sampler | None, process: Process) -> dict[str, Sampler | str]:
    """Each sampler under its name, or, for a registered one that has no default form, the reason."""
    if given is not None:
        listed = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
        if not listed:
            raise InputError("samplers is empty. Name some, or leave it out to compare them all.")
        return {str(sampler): sampler for sampler in (arguments.sampler(each, process) for each in listed)}
    found: dict[str, Sampler | str] = {}
    for name in sorted(registry.registered()):
        try:
            found[name] = registry.resolve(name)
        except Exception as error:
            found[name] = str(error)
    return found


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
    timeout: float | None = 30.0,
    validate: bool = True,
    level: float = 0.001,
    bias: float | None = None,
    tolerance: float = 0.05,
    workers: int | None = 1,
    progress: bool | None = None,
) -> Comparison:
    """Time and validate samplers on one process: by default, every registered one with its default options.

    A sampler that declines, raises or runs for longer than `timeout` seconds gets a row that says so, and the rest go
    on. Compiling and a warm-up run are not timed. Without `runs`, each is timed for about a tenth of a second.

    `level` is the chance that any right sampler in the table fails validation. `bias` is the relative error in the
    rates that validation must be able to see. Left out, it is 2%, or 5% or 10% for a sampler too slow for that; give
    it to make the verdicts depend on the seed alone. `tolerance` is the relative error in means that an inexact
    sampler may have. Validation shortens a costly horizon unless `until` is given. `validate=False` only times.
    """
    process = arguments.resolved(process, until, start, parameters, initial)
    runs = None if runs is None else whole(runs, "runs", 1)
    workers = None if workers is None else whole(workers, "workers", 1)
    level, bias = fraction(level, "level"), None if bias is None else fraction(bias, "bias")
    tolerance = fraction(tolerance, "tolerance", zero=True)
    if timeout is not None and not (timeout := number(timeout, "timeout")) > 0:
        raise InputError(f"timeout must be positive, not {timeout!r}.")
    entrants = _entrants(samplers, process)
    share = level / len(entrants) if validate else None
    plan = Plan(process, arguments.seed(seed), runs, workers, timeout, share, bias, tolerance, until)

    rows: dict[str, dict[str, Any]] = {}
    validations: dict[str, Validation] = {}
    versions: dict[str, str] = {}
    with bar(len(entrants), progress) as meter:
        for name, sampler in entrants.items():
            if isinstance(sampler, str):
                trial = Trial(registry.registered()[name], "declined", sampler)
            else:
                trial = attempt(sampler, plan)
            rows[name] = trial.row()
            versions |= trial.timed.versions if trial.timed else {}
            validations |= {name: trial.validation} if trial.validation else {}
            meter.update(1)
    return Comparison(
        process=process,
        table=pd.DataFrame.from_dict(rows, orient="index").rename_axis("sampler"),
        validations=validations,
        level=level,
        seed=plan.seed,
        versions=versions,
        _given={"runs": runs, "workers": workers, "timeout": timeout, "bias": bias, "tolerance": tolerance},
        _unloaded=dict(registry.failures()) if samplers is None else {},
    )
