"""The public names. None may be withdrawn, so adding one is a decision."""

import runpy
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import pointsim as ps


def test_the_top_level_names():
    assert set(ps.__all__) == {
        *("Process", "load", "hawkes", "erlang"),
        *("simulate", "sweep", "Sweep", "summarize", "Summary", "Result", "load_result", "samplers", "limits"),
        *("validate", "validate_events", "Validation", "EventValidation"),
        *("log_likelihood", "log_likelihood_function", "branching_ratio"),
        *("compare", "Comparison", "consistency", "Consistency"),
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
    assert all(getattr(ps, name).__doc__ for name in ps.__all__)


def test_the_public_submodules():
    found = {each.name.removesuffix(".py") for each in files("pointsim").iterdir() if not each.name.startswith("_")}
    assert found == {"branching", "commands", "demography", "plotting", "sdk", "testing", "py.typed"}


def test_every_name_of_the_sdk_is_described():
    assert [name for name in ps.sdk.__all__ if not getattr(ps.sdk, name).__doc__] == []


def test_importing_loads_nothing_heavy():
    script = "import sys, pointsim; print(*(name for name in ('numpy', 'numba', 'pandas') if name in sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "\n"


def test_the_table_of_samplers_in_the_manual_is_current():
    script = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "capabilities.py"))
    assert script["page"]() == script["PAGE"].read_text(encoding="utf-8"), "Run python docs/capabilities.py"
