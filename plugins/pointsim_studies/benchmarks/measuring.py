"""Clocks and gauges: timing calls side by side, and measuring one in a fresh Python process."""

import os
import pickle
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from pointsim import SimulationError, Unsupported

Trial = Callable[[int], float]  # from a seed to the seconds that something took
_MOST_ROUNDS = 1000


def timed(call: Callable[[int], object]) -> Trial:
    def trial(seed: int) -> float:
        began = time.perf_counter()
        call(seed)
        return time.perf_counter() - began

    return trial


def side_by_side(*trials: Trial, seconds: float) -> list[float]:
    """The median time of each trial. They take turns, so a machine that drifts slows all alike, until time is up."""
    rounds, deadline = list[list[float]](), time.perf_counter() + seconds
    while not rounds or (time.perf_counter() < deadline and len(rounds) < _MOST_ROUNDS):
        rounds.append([trial(len(rounds) + 1) for trial in trials])
    return [median(times) for times in zip(*rounds, strict=True)]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def one_core() -> Iterator[None]:
    """Hold this thread, and all that it starts, to one core where the system allows."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(allowed)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


@contextmanager
def empty_cache() -> Iterator[str]:
    with tempfile.TemporaryDirectory(prefix="pointsim-cache-") as folder:
        yield folder


def _output(command: list[str], cache: str | None = None, given: bytes = b"") -> bytes:
    environment = os.environ | ({"POINTSIM_CACHE": cache} if cache else {})
    ended = subprocess.run(command, input=given, capture_output=True, env=environment, check=False)
    if ended.returncode:
        last = ended.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise SimulationError(f"{Path(command[0]).name} ended with status {ended.returncode}. {last}")
    return ended.stdout


def command(*arguments: str, cache: str | None = None) -> Trial:
    """The whole of `pointsim ARGUMENTS`."""
    return timed(lambda seed: _output([sys.executable, "-m", "pointsim", *arguments], cache))


def yardstick(binary: Path, workload: str) -> Trial:
    """A run of hand-written C, which prints its workload's name and then its own seconds."""
    return lambda seed: float(_output([str(binary.absolute()), workload, str(seed)]).split()[1])


def seconds_to_interrupt(*arguments: str, after: float) -> float:
    """How long `pointsim ARGUMENTS` takes to end, when it is sent Ctrl-C after some seconds."""
    if sys.platform == "win32":
        raise Unsupported("Windows cannot send Ctrl-C to one process.")
    with subprocess.Popen(
        [sys.executable, "-m", "pointsim", *arguments],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits SIG_IGN
    ) as child:
        try:
            time.sleep(after)
            if child.poll() is not None:
                raise SimulationError(f"The run ended by itself, with status {child.returncode}.")
            child.send_signal(signal.SIGINT)
            return timed(lambda seed: child.wait(60))(0)
        finally:
            child.kill()


class Fresh(NamedTuple):
    value: Any
    seconds: float  # from starting Python to its end
    peak: float  # bytes of resident memory
    compiled: int  # files added to the cache that was given, one for each kernel that it did not have


def in_fresh_process(call: Callable[[], Any], cache: str | None = None) -> Fresh:
    def kept() -> int:
        return sum(each.is_file() for each in Path(cache).rglob("*")) if cache else 0

    before, began = kept(), time.perf_counter()
    output = _output([sys.executable, "-c", f"from {__name__} import _serve; _serve()"], cache, pickle.dumps(call))
    value, peak = pickle.loads(output)
    return Fresh(value, time.perf_counter() - began, peak, kept() - before)


def _serve() -> None:
    with redirect_stdout(sys.stderr):
        value = pickle.load(sys.stdin.buffer)()
    pickle.dump((value, _peak()), sys.stdout.buffer)


def _peak() -> float:
    with suppress(OSError):  # on Linux, getrusage would count the parent's memory too
        if found := re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            return 1024.0 * int(found[1])
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1.0 if sys.platform == "darwin" else 1024.0)
