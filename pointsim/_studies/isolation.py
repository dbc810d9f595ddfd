"""Samplers run in another process, so that one that hangs or kills it costs only its own cell."""

import itertools
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

import cloudpickle

from pointsim._comparison.trial import Plan, Stopped
from pointsim._errors import SimulationError
from pointsim._registry import registry
from pointsim._registry.sampler import Sampler
from pointsim._spec.process import Process
from pointsim._studies.identity import is_library

_START = 120.0  # seconds for Python to start, and to import pointsim
_GRACE = 2.0  # seconds past the timeout, for the sampler's process to notice it by itself
_COMPILING = 120.0  # seconds for one compilation, unless the timeout is longer
_LAUNCH = "import sys; sys.path[:] = sys.argv[1:]; from pointsim._studies.serving import serve; serve()"
_packing = threading.Lock()


def packed(process: Process, sampler: Sampler) -> bytes:
    """Code that is not installed goes by value: the other process may not find its file, or may find it changed."""
    is_plugin = registry.registered().get(sampler.name) is type(sampler) and not registry.is_from_script(sampler.name)
    functions = [each for each in process._definition["parameters"].values() if callable(each)]
    homes = {getattr(each, "__module__", None) for each in (*type(sampler).__mro__[: not is_plugin], *functions)}
    modules = [sys.modules[name] for name in homes if name in sys.modules and not is_library(name)]
    with _packing, suppress(Exception), ExitStack() as stack:
        for module in (each for each in modules if each.__name__ not in cloudpickle.list_registry_pickle_by_value()):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps((process, sampler))
    return cloudpickle.dumps((process, sampler))


class _Child:
    def __init__(self) -> None:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-c", _LAUNCH, *(str(each) or os.getcwd() for each in sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            start_new_session=True,  # so that whatever it starts can be ended with it
        )
        self._messages: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
        self.trials: set[int] = set()
        self.is_used_by: set[int] = set()
        threading.Thread(target=self._listen, daemon=True).start()
        try:
            with suppress(queue.Empty):
                if self._messages.get(timeout=_START)[0] == "alive":
                    return
            raise SimulationError(f"A study runs its samplers in another Python, which did not start. {self._ending()}")
        except BaseException:
            self.close()
            raise

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with suppress(Exception), self._process.stdout as pipe:
            while True:
                self._messages.put(pickle.load(pipe))
        self._messages.put(("gone",))

    def _ending(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_GRACE)
        status = self._process.returncode
        how = (
            f"signal {signal.Signals(-status).name}"
            if status and -status in list(signal.Signals)
            else f"status {status}"
        )
        self._errors.seek(max(self._errors.seek(0, os.SEEK_END) - 2000, 0))
        lines = [each.strip() for each in self._errors.read().decode(errors="replace").splitlines() if each.strip()]
        fatal = next((place for place, each in enumerate(lines) if each.startswith("Fatal Python")), None)
        last_words = lines[-1:] if fatal is None else lines[fatal : fatal + 3]
        return " ".join([f"Its process ended with {how}.", *last_words])

    def ask(self, message: tuple[Any, ...], timeout: float | None) -> Any:
        """The time allowed starts afresh with each call of `simulate`, and after compiling."""
        assert self._process.stdin is not None
        with suppress(OSError):
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()
        allowed, state, since = math.inf if timeout is None else timeout + _GRACE, [-1, False], time.monotonic()
        while time.monotonic() - since < (max(allowed, _COMPILING) if state[1] else allowed):
            with suppress(queue.Empty):
                kind, *rest = self._messages.get(timeout=0.2)
                if kind == "answer":
                    return rest[0]
                if kind != "alive":
                    raise Stopped(*rest) if rest else Stopped("crashed", self._ending())
                if rest != state:
                    state, since = rest, time.monotonic()
        raise Stopped("timed out", "It did not answer, and its process was ended.")

    def close(self) -> None:
        with suppress(OSError):
            os.killpg(self._process.pid, signal.SIGKILL) if hasattr(os, "killpg") else self._process.kill()
        self._process.wait()
        with suppress(OSError):
            self._process.stdin.close()  # type: ignore[union-attr]
        self._errors.close()


class Isolation:
    """Trials share one process, which is replaced when one of them ends badly.

    Memory that one sampler spoils can kill the process in another's turn. So a crash in company is tried again alone.
    """

    def __init__(self, in_force: dict[str, float]) -> None:
        self._limits, self._numbers = in_force, itertools.count()
        self._children: dict[int | None, _Child] = {}  # the shared one, and those of trials that run alone
        self._alone: set[int] = set()

    def trial(self, parcel: bytes, plan: Plan) -> Callable[..., Any]:
        """Gives what an `Entry` calls."""
        number = next(self._numbers)

        def call(method: str, *arguments: Any) -> Any:
            home = number if number in self._alone else None
            child = self._children[home] = self._children.get(home) or _Child()
            try:
                if number not in child.trials:
                    child.trials.add(number)
                    child.is_used_by.add(number)
                    first = ("batch", (0, 1)) if method == "batch" else ("load", ())  # never time a cold start
                    child.ask((number, (parcel, plan, self._limits), *first), plan.timeout)
                return child.ask((number, None, method, arguments), plan.timeout)
            except Stopped as stop:
                if stop.args[0] in ("crashed", "timed out"):  # a thread of it may still be running
                    self._children.pop(home).close()
                if stop.args[0] != "crashed" or child.is_used_by == {number}:
                    raise
            self._alone.add(number)
            return call(method, *arguments)

        return call

    def forget(self) -> None:
        """Let go of every trial."""
        for home, child in list(self._children.items()):
            with suppress(Stopped):
                if home is None:
                    child.trials.clear()
                    child.ask((-1, None, "forget", ()), _START)
                    continue
            self._children.pop(home).close()

    def close(self) -> None:
        while self._children:
            self._children.popitem()[1].close()
