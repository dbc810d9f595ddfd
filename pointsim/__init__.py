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

if TYPE_CHECKING:
    from pointsim._io.loading import load
    from pointsim._runtime.registry import samplers
    from pointsim._runtime.result import Result
    from pointsim._runtime.simulate import simulate
    from pointsim._spec.process import Process

__version__ = "0.1.0"

# Names are imported on first use: numba, pandas and scipy take a second to load, and `--help` needs none of them.
_HOMES = {
    "Comparison": "_comparison",
    "Consistency": "_comparison",
    "Process": "_spec.process",
    "Result": "_runtime.result",
    "compare": "_comparison",
    "consistency": "_comparison",
    "erlang": "_spec.stages",
    "hawkes": "_hawkes",
    "load": "_io.loading",
    "load_result": "_io.results",
    "samplers": "_runtime.registry",
    "simulate": "_runtime.simulate",
    "summarize": "_ensembles.summaries",
    "sweep": "_ensembles.sweeps",
    "validate": "_validation.suite",
    "validate_events": "_validation.observed",
}
_SUBMODULES = ("branching", "demography", "plotting", "sdk", "testing")

__all__ = [
    "InputError",
    "LimitError",
    "ModelError",
    "PointsimError",
    "PointsimWarning",
    "Process",
    "Result",
    "SimulationError",
    "Unsupported",
    "limits",
    "load",
    "samplers",
    "simulate",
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
