"""Describe a point process or stochastic population once, and run, validate and compare samplers on it.

Public: the names in `__all__`, and the submodules whose names start with no underscore.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pointsim._errors import (
    InputError,
    LimitError,
    ModelError,
    PointsimError,
    PointsimWarning,
    SimulationError,
    Unsupported,
)
from pointsim._limits import limits
from pointsim._version import __version__ as __version__

if TYPE_CHECKING:
    from pointsim._analysis.hawkes.stability import branching_ratio
    from pointsim._builders.hawkes import hawkes
    from pointsim._builders.stages import erlang
    from pointsim._comparison import Comparison, Consistency
    from pointsim._comparison.compare import compare
    from pointsim._comparison.consistency import consistency
    from pointsim._ensembles.summaries import Summary, summarize
    from pointsim._ensembles.sweeps import Sweep, sweep
    from pointsim._io.loading import load
    from pointsim._registry.registry import samplers
    from pointsim._results.result import Result
    from pointsim._run.resuming import load_result
    from pointsim._run.simulate import simulate
    from pointsim._spec.process import Process
    from pointsim._studies.report import Study
    from pointsim._studies.study import study
    from pointsim._validation.likelihood import log_likelihood, log_likelihood_function
    from pointsim._validation.observed import validate_events
    from pointsim._validation.report import EventValidation, Validation
    from pointsim._validation.suite import validate

# Names are imported on first use: numba, pandas and scipy take a second to load, and `--help` needs none of them.
_HOMES = {
    "Comparison": "_comparison",
    "Consistency": "_comparison",
    "EventValidation": "_validation.report",
    "Process": "_spec.process",
    "Result": "_results.result",
    "Study": "_studies.report",
    "Summary": "_ensembles.summaries",
    "Sweep": "_ensembles.sweeps",
    "Validation": "_validation.report",
    "branching_ratio": "_analysis.hawkes.stability",
    "compare": "_comparison.compare",
    "consistency": "_comparison.consistency",
    "erlang": "_builders.stages",
    "hawkes": "_builders.hawkes",
    "load": "_io.loading",
    "load_result": "_run.resuming",
    "log_likelihood": "_validation.likelihood",
    "log_likelihood_function": "_validation.likelihood",
    "samplers": "_registry.registry",
    "simulate": "_run.simulate",
    "study": "_studies.study",
    "summarize": "_ensembles.summaries",
    "sweep": "_ensembles.sweeps",
    "validate": "_validation.suite",
    "validate_events": "_validation.observed",
}
_SUBMODULES = ("branching", "demography", "plotting", "sdk", "testing")

__all__ = [
    "Comparison",
    "Consistency",
    "EventValidation",
    "InputError",
    "LimitError",
    "ModelError",
    "PointsimError",
    "PointsimWarning",
    "Process",
    "Result",
    "SimulationError",
    "Study",
    "Summary",
    "Sweep",
    "Unsupported",
    "Validation",
    "branching_ratio",
    "compare",
    "consistency",
    "erlang",
    "hawkes",
    "limits",
    "load",
    "load_result",
    "log_likelihood",
    "log_likelihood_function",
    "samplers",
    "simulate",
    "study",
    "summarize",
    "sweep",
    "validate",
    "validate_events",
]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"pointsim.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'pointsim' has no attribute '{name}'")
    value = globals()[name] = getattr(import_module(f"pointsim.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES, "__version__"]
