"""The list of checks, and running them."""

from collections.abc import Callable, Iterable
from os import PathLike
from unittest import SkipTest

import pandas as pd

from pointsim._errors import PointsimError
from pointsim._io.loading import load
from pointsim._registry import registry
from pointsim._spec.process import Process
from pointsim.sdk import Sampler
from pointsim.testing import _declarations, _interventions, _runs
from pointsim.testing._candidate import Candidate
from pointsim.testing._cases import Case, standard

Models = Iterable[Process | str | PathLike[str]]

_BODIES = (
    _declarations.attributes,
    _declarations.options,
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
    _runs.laws,
)


class Check:
    """One requirement. Calling it raises `AssertionError` if the sampler breaks it.

    It raises `unittest.SkipTest`, which pytest reports as a skip, if the sampler declines every model that could
    show it. `models` are checked beside the suite's own; a sampler for a special kind of process needs some. `bias` is
    the relative error in the rates that the check on laws must be able to see.
    """

    def __init__(self, body: Callable[[Candidate], None]) -> None:
        self._body, self.__name__, self.__doc__ = body, body.__name__, body.__doc__

    def __repr__(self) -> str:
        return f"<check {self.__name__}>"

    def __call__(self, sampler: str | Sampler, *, models: Models = (), bias: float = 0.02) -> None:
        listed = [models] if isinstance(models, Process | str | PathLike) else models
        cases = (*standard(), *(Case(load(each)) for each in listed))
        candidate = Candidate(registry.resolve(sampler), cases, bias)
        try:
            self._body(candidate)
        except PointsimError as error:
            raise AssertionError(f"{candidate.sampler}: {error}") from error


def checks() -> list[Check]:
    """Every check, the quickest first."""
    return [Check(body) for body in _BODIES]


def check_sampler(sampler: str | Sampler, *, models: Models = (), bias: float = 0.02) -> pd.DataFrame:
    """Run every check, and raise one `AssertionError` that lists all that fail.

    Otherwise return a table of the checks, each "passed", or "skipped" with the reason.
    """
    sampler, rows, faults = registry.resolve(sampler), {}, []
    models = [load(each) for each in ([models] if isinstance(models, Process | str | PathLike) else models)]
    for check in checks():
        try:
            check(sampler, models=models, bias=bias)
            rows[check.__name__] = ("passed", "")
        except SkipTest as skip:
            rows[check.__name__] = ("skipped", str(skip))
        except Exception as error:
            kind = "" if isinstance(error, AssertionError) else f"{type(error).__name__}: "
            faults.append((f"- {check.__name__}: {kind}{error}", error))
    if faults:
        lines = [f"{sampler} fails {len(faults)} of {len(_BODIES)} checks.", *(line for line, _ in faults)]
        raise AssertionError("\n".join(lines)) from faults[0][1]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["outcome", "reason"]).rename_axis("check")
