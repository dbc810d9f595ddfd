"""The public names. None may be withdrawn, so adding one is a decision."""

import subprocess
import sys
from importlib.resources import files

import pointsim as ps


def test_the_top_level_names():
    assert set(ps.__all__) == {
        *("Process", "load", "hawkes", "erlang"),
        *("simulate", "sweep", "Sweep", "summarize", "Summary", "Result", "load_result", "samplers", "limits"),
        *("validate", "validate_events", "Validation", "EventValidation"),
        *("log_likelihood", "log_likelihood_function", "branching_ratio"),
        *("compare", "Comparison", "consistency", "Consistency", "study", "Study"),
        *(
            "PointsimError",
            "InputError",
            "ModelError",
            "Unsupported",
            "SimulationError",
            "LimitError",
            "PointsimWarning",
        ),
    }


def test_the_public_submodules():
    found = {each.name.removesuffix(".py") for each in files("pointsim").iterdir() if not each.name.startswith("_")}
    assert found == {"branching", "commands", "demography", "plotting", "sdk", "testing", "py.typed"}


def test_importing_loads_nothing_heavy():
    script = "import sys, pointsim; print(*(name for name in ('numpy', 'numba', 'pandas') if name in sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "\n"
