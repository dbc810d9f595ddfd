"""The cache of machine code, and stopping a compiled run."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import llvmlite.binding as llvm
import numba
import pytest

import pointsim as ps
from pointsim._jit import cache, toolchain
from pointsim._jit.kernels import compiled_keys, kernel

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


@pytest.mark.study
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


def test_the_cache_drops_what_was_used_least_recently(tmp_path, monkeypatch):
    monkeypatch.setenv("POINTSIM_CACHE", str(tmp_path))
    keys = [f"{number:040x}" for number in range(30)]
    with ps.limits(cache_size=10_000):
        for age, key in enumerate(keys):
            cache.write(key, bytes(968))
            os.utime(tmp_path / f"{key}.bin", (age, age))
            assert cache.read(keys[0])
            assert sum(cache.sizes().values()) <= 10_000
    kept = [key for key in keys if cache.read(key)]
    assert len(kept) >= 9
    assert kept == [keys[0], *keys[1 - len(kept) :]]


def test_the_command_clears_only_the_cache_s_own_files(pointsim, tmp_path, monkeypatch):
    monkeypatch.setenv("POINTSIM_CACHE", str(tmp_path))
    cache.write("a" * 40, b"code")
    (tmp_path / "mine.bin").touch()
    assert f"{tmp_path}\n1 files" in pointsim("cache").output
    assert "0 files" in pointsim("cache clear").output
    assert [each.name for each in tmp_path.iterdir()] == ["mine.bin"]


@pytest.mark.parametrize("setting", ["OPT", "LOOP_VECTORIZE", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "ENABLE_AVX"])
def test_a_setting_of_numba_changes_the_key(setting, monkeypatch):
    before = toolchain.settings()
    monkeypatch.setattr(numba.config, setting, int(not getattr(numba.config, setting)))
    assert toolchain.settings() != before


def test_a_disabled_compiler_is_named(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(ps.InputError, match="NUMBA_DISABLE_JIT"):
        kernel(lambda x: x + 1)(1)


@pytest.mark.parametrize("version", ["0.61.2", "0.69.0rc1", "1.0.0"])
def test_another_numba_is_refused(version, monkeypatch):
    monkeypatch.setattr(numba, "__version__", version)
    with pytest.raises(ImportError, match=f"cannot use numba {version}") as caught:
        toolchain.check_version()
    assert str(caught.value).split('"')[1] in (Path(__file__).parents[2] / "pyproject.toml").read_text()


def test_invalid_code_is_an_error_and_no_abort():
    @numba.extending.intrinsic
    def broken(_, x):
        def lower(context, builder, signature, args):
            builder.branch(block := builder.append_basic_block())
            builder.position_at_end(block)
            return builder.phi(args[0].type)  # with no value for the block before

        return x(x), lower

    with pytest.raises(ps.InputError, match="invalid code"):
        kernel(lambda x: broken(x))(1.0)


def test_other_numba_code_keeps_its_mathematics():
    ps.simulate(ps.load("sir"), seed=1)
    addresses = numba._helperlib.c_helpers
    assert all(llvm.address_of_symbol(name) == addresses[name] for name in ("exp", "log", "pow"))
