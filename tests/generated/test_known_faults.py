"""The generator finds faults that are put back, one at a time, into a copy of the source."""

import os
import shutil
import subprocess
import sys
from itertools import count, islice
from pathlib import Path
from typing import NamedTuple

import pytest

from generated.checks import findings
from generated.models import PER_STRUCTURE, model_of

ROOT = Path(__file__).parents[2]
STRUCTURES, EACH = 25, 8  # the most structures tried, and the models of each


class Fault(NamedTuple):
    """To save time, only models with the `features` and the `text` are judged, on `auto` and the one `sampler`."""

    file: str
    right: str
    wrong: str
    features: str
    sampler: str = "ogata"
    text: str = ""


FAULTS = {
    "the solver steps over a pulse": Fault(
        "pointsim/_engine/state/flows.py", "limit = min(limit, m.smooth_until)", "pass", "pulses time", text="t0) <"
    ),
    "rounding takes a rate below zero": Fault(
        "pointsim/_engine/state/checked_access.py", "abs(total) < CANCELLED * largest", "False", "capacities"
    ),
    "bounds hide a bad index": Fault(
        "pointsim/_codegen/program.py", '"PARTIAL": any(', '"PARTIAL": False and any(', "arrays time"
    ),
    "ibm refuses a hazard that is infinite at age 0": Fault(
        "plugins/pointsim_thinning/ibm.py",
        "channel) == 1:\n        set_all(model, work.clocks)",
        "channel) == 1:\n        sdk.report_unbounded(model, channel)",
        "populations singular curves",
        "ibm",
    ),
    "a rate that divides by zero on the way has no bound": Fault(
        "pointsim/_numerics/intervals.py", "lo == hi and blo == bhi", "False", "flows singular", text="1 / abs(v"
    ),
}


def first_finding(fault):
    """Prints the model's number, how many have been judged, and what was found."""
    firsts = (plan * PER_STRUCTURE for plan in count())
    featured = (first for first in firsts if {*fault.features.split()} <= model_of(first).features)
    fitting = (first for first in featured if fault.text in str(model_of(first).definition))
    seeds = (first + k for first in islice(fitting, STRUCTURES) for k in range(EACH))
    for tried, seed in enumerate(seeds, 1):
        if found := findings(model_of(seed), among=[fault.sampler], compiling=0):
            print(seed, tried, *found[0], sep=" | ")
            return


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_has_its_place_in_the_source(name):
    assert (ROOT / FAULTS[name].file).read_text(encoding="utf-8").count(FAULTS[name].right) == 1


@pytest.mark.study
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_that_is_put_back_is_found(name, tmp_path):
    fault = FAULTS[name]
    for folder in ("pointsim", "plugins"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    file = tmp_path / fault.file
    file.write_text(file.read_text(encoding="utf-8").replace(fault.right, fault.wrong), encoding="utf-8")
    path = os.pathsep.join(map(str, (tmp_path, tmp_path / "plugins", ROOT / "tests")))
    program = f"from generated.test_known_faults import *; first_finding(FAULTS[{name!r}])"
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=os.environ | {"PYTHONPATH": path}, capture_output=True
    )
    print(said := done.stdout.decode())
    assert said, done.stderr.decode() or "nothing was found"
    assert findings(model_of(int(said.split()[0])), among=[fault.sampler], compiling=0) == []
