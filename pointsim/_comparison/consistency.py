"""The micro-against-macro check of Gustafsson and Sternad (2007), for any two samplers."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pointsim._comparison import arguments
from pointsim._comparison.agreement import Consistency
from pointsim._comparison.outcomes import Outcomes, difference, named, read
from pointsim._registry.sampler import Sampler, option_types
from pointsim._run.simulate import simulate
from pointsim._spec.arguments import whole
from pointsim._validation.verdict import fraction

_HALVED = ("step", "tolerance")  # the options that set a sampler's accuracy; the first that it has set is halved
_FEWEST_RUNS = 20  # the tests rest on large-sample laws


def _refined(sampler: Sampler, halvings: int) -> list[Sampler]:
    """The sampler as given, then with its step halved again and again."""
    given = {name: getattr(sampler, name) for name in option_types(type(sampler))}
    for option in _HALVED:
        if isinstance(value := given.get(option), int | float):
            finer = (type(sampler)(**{**given, option: value / 2**k}) for k in range(1, halvings + 1))
            return [sampler, *finer]
    return [sampler]


def consistency(
    process: arguments.Source,
    *,
    micro: str | Sampler = "auto",
    macro: str | Sampler = "tau_leap",
    outcomes: Outcomes | None = None,
    runs: int = 10_000,
    halvings: int = 3,
    until: float | None = None,
    start: float | None = None,
    save_at: Sequence[float] | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    seed: int | None = None,
    level: float = 0.001,
    workers: int | None = None,
    progress: bool | None = None,
) -> Consistency:
    """Whether two samplers give the same law to the outcomes of a process.

    If either sampler is weighted, outcomes must be columns that are sums over individuals. They are multiplied by the
    weights, and only their means are tested.

    Args:
        process: A `Process`, or what `load` takes.
        micro, macro: The reference, and the sampler on trial.
        outcomes: State columns, read at the last save time, or `last_event`, `end_time` or `events`: by default, every
            state column. A dictionary gives them names, and may hold functions that take a `Result` and return a
            number for each run.
        runs: How many each sampler makes, independently of the other. At least 20.
        halvings: If `macro` has a `step`, or else a `tolerance`, it runs again with that halved, so many times over.
            The verdict is on `macro` as given.
        until, start, save_at, parameters, initial, seed, workers, progress: As in `simulate`.
        level: Two samplers of one law fail with about this probability, or less.

    Returns:
        A `Consistency`, with `passed`, a `table` by outcome, and the `halving` table.

    Raises:
        InputError: If an argument or an outcome is wrong.
        Unsupported: If either sampler declines the process.

    >>> ps.consistency("two_type", macro="tau_leap:step=0.4", outcomes=["A"], halvings=0, seed=1).passed
    False
    """
    process = arguments.resolved(process, until, start, parameters, initial)
    seed, level = arguments.seed(seed), fraction(level, "level")
    runs, halvings = whole(runs, "runs", _FEWEST_RUNS), whole(halvings, "halvings", 0)
    reference, on_trial = (arguments.sampler(each, process) for each in (micro, macro))
    samplers, weighted = [reference, *_refined(on_trial, halvings)], reference.weighted or on_trial.weighted
    has_functions = isinstance(outcomes, Mapping) and any(map(callable, outcomes.values()))
    save_at = [arguments.horizon(process)] if save_at is None and not has_functions else save_at
    keep = "all" if has_functions else "none"
    options: dict[str, Any] = {"seed": seed, "save_at": save_at, "workers": workers, "keep_population": keep}

    # One run of each finds a refusal or an unknown outcome before the long work, and compiles outside the timing.
    trials = [simulate(process, sampler=each, progress=False, **options) for each in (reference, on_trial)]
    chosen = named(outcomes, trials[0], weighted)
    samples, seconds = [], []
    for turn, sampler in enumerate(samplers):
        result = simulate(process, sampler=sampler, runs=runs, first_run=turn * runs, progress=progress, **options)
        samples.append(read(chosen, result))
        seconds.append(result.run_seconds / runs)

    rows = {
        (str(sampler), name): {
            **difference(samples[0][name].to_numpy(), sample[name].to_numpy(), means_only=weighted),
            "seconds_per_run": cost,
        }
        for sampler, sample, cost in zip(samplers[1:], samples[1:], seconds[1:], strict=True)
        for name in chosen
    }
    halving = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["sampler", "outcome"]))
    halving.insert(len(halving.columns) - 1, "passed", halving["p_value"] >= level / len(chosen))
    return Consistency(
        process=process,
        micro=str(reference),
        macro=str(on_trial),
        table=halving.iloc[: len(chosen)].droplevel("sampler").drop(columns="seconds_per_run"),
        halving=halving,
        samples=pd.concat(samples[:2], keys=["micro", "macro"], names=["side"]),
        weighted=weighted,
        level=level,
        seed=seed,
        versions={**trials[0].versions, **trials[1].versions},
    )
