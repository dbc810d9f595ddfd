"""The cache of machine code, and stopping a compiled run."""

import os
import shutil
import signal
import subprocess
import sys

import pytest

import pointsim as ps
from pointsim._jit import cache
from pointsim._jit.kernels import compiled_keys

SCRIPT = """
import pointsim as ps
from pointsim._jit.kernels import compiled_keys
result = ps.simulate(ps.load("sir"), sampler="direct", runs=200, seed=1)
print(result.to_array().sum(), len(compiled_keys))
"""


def launch(folder, script=SCRIPT):
    environment = {**os.environ, "POINTSIM_CACHE": str(folder)}
    return subprocess.Popen([sys.executable, "-c", script], env=environment, stdout=subprocess.PIPE, text=True)


def outcome(child):
    total, compiled = child.communicate()[0].split()
    assert child.returncode == 0
    assert float(total) == ps.simulate(ps.load("sir"), sampler="direct", runs=200, seed=1).to_array().sum()
    return int(compiled)


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    """A cache that two processes have filled at once."""
    folder = tmp_path_factory.mktemp("cache")
    assert sum([outcome(child) for child in [launch(folder), launch(folder)]]) >= 1
    return folder


def test_a_second_process_compiles_nothing(filled):
    assert outcome(launch(filled)) == 0


def test_a_damaged_cache_is_mended(filled, tmp_path):
    folder = shutil.copytree(filled, tmp_path / "cache")
    for place, file in enumerate(sorted(folder.iterdir())):
        content = bytearray(file.read_bytes())
        content[len(content) // 2] ^= 1
        file.write_bytes(content if place % 2 else content[:20])
    assert outcome(launch(folder)) == 1
    assert outcome(launch(folder)) == 0


def test_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()  # no user, root included, can make a folder under a file
    assert outcome(launch(tmp_path / "file" / "cache")) == 1


def test_a_file_under_another_key_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("POINTSIM_CACHE", str(tmp_path))
    cache.write("one", b"code")
    shutil.copy(tmp_path / "one.bin", tmp_path / "two.bin")
    assert (cache.read("one"), cache.read("two")) == (b"code", None)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("sir", {"parameters": {"p": 4e-4}, "initial": {"S": 10}, "until": 3, "log_events": True, "save_at": [1]}),
        ("hawkes_graph", {"parameters": {"V": 37}, "sampler": "coevolve"}),
        (
            "traits",
            {
                "parameters": {"alpha": 2},
                "initial": {"population": {"count": 5, "age": "uniform(0, 1)", "birth_size": 2}},
            },
        ),
    ],
)
def test_changing_values_compiles_nothing(name, changes):
    process = ps.load(name).replace(until=1)
    ps.simulate(process, sampler=changes.get("sampler", "auto"))
    before = len(compiled_keys)
    ps.simulate(process, **changes)
    assert len(compiled_keys) == before


def test_no_text_of_a_model_reaches_its_source():
    from pointsim._codegen.program import Mode, program

    process = ps.Process(
        parameters={"zq_vector": [1, 2], "zq_scalar": 1},
        counts={"zq_count": [0, 0]},
        variables={"zq_flow": {"flow": "zq_flow^2 + 123.456"}},
        population={"traits": {"zq_trait": ["zq_a", "zq_b"]}},
        events={
            "zq_event": {
                "for": "zq_i in range(2)",
                "rate": "zq_vector[zq_i] * zq_scalar",
                "marks": {"zq_mark": 1},
                "effect": "zq_local = zq_mark; zq_count[zq_i] += zq_local; spawn(zq_trait='zq_b')",
            }
        },
    )
    source = program(process._structure, Mode()).code.source
    assert "def effect" in source
    assert "zq" not in source
    assert "123.456" not in source


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
@pytest.mark.parametrize("sampler", ["direct", "chv"])
def test_ctrl_c_stops_a_run_that_would_never_end(sampler):
    script = f"""
import signal, threading
import pointsim as ps
signal.signal(signal.SIGINT, signal.default_int_handler)
process = ps.load("mm_infinity")
ps.simulate(process, sampler="{sampler}")
threading.Timer(0.3, lambda: print("running", flush=True)).start()
try:
    with ps.limits(events=1e18):
        ps.simulate(process, sampler="{sampler}", until=1e15, runs=4)
except KeyboardInterrupt:
    print("stopped", sum(each.name.endswith("(_work)") for each in threading.enumerate()))
"""
    child = launch(cache.folder(), script)
    assert child.stdout.readline() == "running\n"
    child.send_signal(signal.SIGINT)
    assert child.communicate(timeout=120)[0].split() == ["stopped", "0"]


def test_a_timeout_ends_a_run():
    with ps.limits(events=1e18), pytest.raises(ps.LimitError, match="timeout"):
        ps.simulate(ps.load("mm_infinity"), until=1e15, timeout=0.1)
