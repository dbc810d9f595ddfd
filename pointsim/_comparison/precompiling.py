"""With a cold cache, spare cores compile the later samplers into it while the first are being judged."""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import IO

from pointsim._registry import registry
from pointsim._registry.sampler import Sampler
from pointsim._registry.simulator import Simulator
from pointsim._run.lane_worker import WIDTH
from pointsim._run.local import cores
from pointsim._run.simulate import simulate
from pointsim._spec.process import Process

_MOST_PROCESSES = 3
_FEWEST_SAMPLERS = 3  # for each process, to be worth starting Python
_LAUNCH = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _serve; _serve()"


class Precompiler:
    """It only fills the cache, so if it fails, nothing is lost but time."""

    def __init__(self, process: Process) -> None:
        self._process, self._has_begun = process, False
        self._children: list[subprocess.Popen[bytes]] = []
        self.ready: set[str] = set()  # the names whose code is in the cache by now

    def begin(self, waiting: Mapping[str, Sampler | str]) -> None:
        """Start on these from the last. Later calls do nothing."""
        if self._has_begun:
            return
        self._has_begun = True
        installed = [
            (name, each)
            for name, each in reversed(list(waiting.items()))
            if isinstance(each, Sampler) and _is_installed(each) and not registry.refusal(each, self._process)
        ]
        count = min(cores() - 1, _MOST_PROCESSES, len(installed) // _FEWEST_SAMPLERS)
        for first in range(count):
            with suppress(Exception), tempfile.TemporaryFile() as parcel:
                pickle.dump((self._process, installed[first::count]), parcel)
                parcel.seek(0)
                command = [sys.executable, "-c", _LAUNCH, *(str(each) or os.getcwd() for each in sys.path)]
                child = subprocess.Popen(command, stdin=parcel, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
                self._children.append(child)
                threading.Thread(target=self._listen, args=(child.stdout,), daemon=True).start()

    def _listen(self, names: IO[bytes]) -> None:
        with names:
            for line in names:
                self.ready.add(line.decode(errors="replace").rstrip("\n"))

    def close(self) -> None:
        while self._children:
            (child := self._children.pop()).kill()
            child.wait()


def _is_installed(sampler: Sampler) -> bool:
    if isinstance(sampler, Simulator):
        return False
    return registry.registered().get(sampler.name) is type(sampler) and not registry.is_from_script(sampler.name)


def _serve() -> None:
    warnings.simplefilter("ignore")
    process, samplers = pickle.load(sys.stdin.buffer)
    for name, sampler in samplers:
        for runs in (1, WIDTH):  # of no length. An ensemble may have code of its own
            with suppress(Exception):
                simulate(
                    process,
                    sampler=sampler,
                    runs=runs,
                    until=process.start,
                    workers=1,
                    keep_population="none",
                    timeout=5,
                )
        os.write(sys.stdout.fileno(), f"{name}\n".encode())
