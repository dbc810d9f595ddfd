"""Coverage-guided fuzzing with atheris: any input gives a result or a `PointsimError`, promptly."""

import os
import subprocess
import sys

import pytest

from fuzzing import targets

SECONDS = 60 * int(os.environ.get("POINTSIM_FUZZ", "1"))


@pytest.mark.parametrize("target", targets.TARGETS)
def test_the_seeds_are_sound(target):
    for seed in targets.TARGETS[target][1]():
        targets.attempt(target, seed)


@pytest.mark.study
@pytest.mark.parametrize("target", targets.TARGETS)
def test_the_fuzzer_finds_no_crash_or_hang(target, tmp_path):
    pytest.importorskip("atheris")
    flags = [f"-max_total_time={SECONDS}", "-timeout=20", "-seed=1", "-max_len=8192"]
    command = [sys.executable, targets.__file__, target, "corpus", *flags]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-4000:] + done.stderr[-4000:]
