"""What only a real process shows: its imports, pipes and signals."""

import signal
import subprocess
import sys

import pytest

COMMAND = [sys.executable, "-m", "pointsim"]
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and pipes")


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "simulate" in ended.stdout
    assert "click" in imported
    assert imported.isdisjoint({"numpy", "numba", "pandas", "scipy", "matplotlib", "rich", "pluggy"})


@posix
@pytest.mark.parametrize("arguments", ["simulate sir --runs 200 --seed 1", "models"])
def test_a_closed_pipe_ends_quietly(arguments):
    with subprocess.Popen([*COMMAND, *arguments.split()], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        child.stdout.close()
        complaints = [line for line in child.stderr if b"seed 1" not in line]
    assert (child.returncode, complaints) == (141, [])


@posix
@pytest.mark.parametrize("table", ["states", "summary"])
def test_ctrl_c_ends_a_long_run_and_keeps_the_old_file(tmp_path, table):
    (tmp_path / "old.csv").write_text("old")
    arguments = f"simulate mm_infinity --until 1e11 --limit events=1e15 --table {table} --progress -o old.csv".split()
    with subprocess.Popen(
        [*COMMAND, *arguments],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits SIG_IGN
    ) as child:
        try:
            child.stderr.read(1)  # the progress bar: the run is under way
            child.send_signal(signal.SIGINT)
            said = child.communicate(timeout=120)[1].decode()
        finally:
            child.kill()
    assert child.returncode == 130
    assert said.endswith("Interrupted.\n")
    assert "Traceback" not in said
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"old.csv": "old"}
