"""The list of checks, and running them."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from unittest import SkipTest

import pandas as pd

from pointsim._errors import PointsimError, TimedOut
from pointsim._io.loading import load
from pointsim._registry import registry
from pointsim._spec.process import Process
from pointsim.sdk import Sampler
from pointsim.testing import _declarations, _interventions, _laws, _runs
from pointsim.testing._candidate import Candidate
from pointsim.testing._cases import Case, short_range, standard

Models = Iterable[Process | str | PathLike[str]]

_BODIES = (
    _declarations.attributes,
    _declarations.options,
    _runs.indices,
    _declarations.refusals,
    _runs.seeds,
    _runs.workers,
    _runs.grids,
    _runs.logs,
    _runs.absorption,
    _interventions.scheduled_events,
    _interventions.triggered_events,
    _interventions.stop_condition,
    _interventions.event_cap,
    _interventions.bad_rates,
    _laws.laws,
    _laws.reaction_orders,
    _laws.wide_models,
    _laws.extreme_rates,
    _laws.clocks,
    _laws.effects,
    _laws.first_waits,
    _laws.pulses,
    _laws.individuals,
    _laws.delays,
    _laws.individual_triggers,
    _runs.own_rows,
    _runs.resumed,
)


class Check:
    """One requirement. Calling it raises `AssertionError` if the sampler breaks it.

    It raises `unittest.SkipTest`, which pytest reports as a skip, if the sampler declines every model that could
    show it. `models` are checked beside the suite's own; a sampler for a special kind of process needs some. `bias` is
    the relative error in the rates that the checks by validation must be able to see: by default 2%, or more
    for a sampler that is slow. Those checks return a sentence on what they would have caught.
    """

    def __init__(self, body: Callable[[Candidate], str | None]) -> None:
        self._body, self.__name__, self.__doc__ = body, body.__name__, body.__doc__

    def __repr__(self) -> str:
        return f"<check {self.__name__}>"

    def __call__(self, sampler: str | Sampler, *, models: Models = (), bias: float | None = None) -> str | None:
        listed = [models] if isinstance(models, Process | str | PathLike) else models
        cases = (*standard(), *(Case(load(each), is_given=True) for each in listed))
        candidate = Candidate(registry.resolve(sampler), cases, bias)
        with suppress(Exception):  # a `declines` that raises is for the checks to report
            if not any(candidate.accepts(case.process) for case in cases):
                candidate = replace(candidate, cases=(*cases, short_range()))
        try:
            return self._body(candidate)
        except PointsimError as error:
            raise AssertionError(f"{candidate.sampler}: {error}") from error


def checks() -> list[Check]:
    """Every check: that on indices before any other that runs the sampler, and then the quickest first.

    Returns:
        A list of `Check`s, to give to `pytest.mark.parametrize`. It raises nothing.

    >>> by_name = {check.__name__: check for check in ps.testing.checks()}
    >>> by_name["attributes"]("direct")
    """
    return [Check(body) for body in _BODIES]


def check_sampler(sampler: str | Sampler, *, models: Models = (), bias: float | None = None) -> pd.DataFrame:
    """Run the whole conformance suite on a sampler.

    Args:
        sampler: A `Sampler`, or its name with any options.
        models: More models to check it on. A sampler for a special kind of process needs some.
        bias: The relative error in the rates that validation must be able to see: by default 2%, or more for a slow
            sampler.

    Returns:
        A DataFrame of the checks. Each is "passed" with what it would have caught, or "skipped" with the reason.

    Raises:
        AssertionError: One that lists every check that failed.

    >>> class Idle(sdk.Sampler):
    ...     name = "idle"
    ...     def declines(self, process):
    ...         return "it is not written yet"
    ...     def step(self, model, work): ...
    >>> ps.testing.check_sampler(Idle())
    Traceback (most recent call last):
    AssertionError: ...
    """
    sampler, rows, faults, stopped = registry.resolve(sampler), {}, [], ""
    models = [load(each) for each in ([models] if isinstance(models, Process | str | PathLike) else models)]
    for check in checks():
        try:
            rows[check.__name__] = ("passed", check(sampler, models=models, bias=bias) or "")
        except SkipTest as skip:
            rows[check.__name__] = ("skipped", str(skip))
        except Exception as error:
            kind = "" if isinstance(error, AssertionError) else f"{type(error).__name__}: "
            faults.append((f"- {check.__name__}: {kind}{error}", error))
            if check.__name__ == _runs.indices.__name__ or isinstance(error.__cause__, TimedOut):
                stopped = " The later checks were not run."  # they could corrupt memory, or each wait as long
                break
    if faults:
        lines = [f"{sampler} fails {len(faults)} of {len(_BODIES)} checks.{stopped}", *(line for line, _ in faults)]
        raise AssertionError("\n".join(lines)) from faults[0][1]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["outcome", "reason"]).rename_axis("check")
