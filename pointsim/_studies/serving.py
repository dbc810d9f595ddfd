"""The process in which a study's samplers run. It reads calls from stdin, and answers each on stdout."""

import faulthandler
import os
import pickle
import sys
import threading
import time
from typing import IO, Any

from pointsim._comparison.trial import Stopped, contained
from pointsim._jit.kernels import is_compiling
from pointsim._limits import limits
from pointsim._studies.measures import CellTrial

PULSE = 0.25  # seconds between signs of life


class _Line:
    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe, self._lock = pipe, threading.Lock()

    def send(self, *message: Any) -> None:
        data = pickle.dumps(message)
        with self._lock:
            try:
                self._pipe.write(data)
                self._pipe.flush()
            except OSError:  # the study has gone
                os._exit(1)

    def beat(self) -> None:
        while True:
            self.send("alive", CellTrial.calls, is_compiling())
            time.sleep(PULSE)


def serve() -> None:
    calls, line = os.fdopen(os.dup(0), "rb"), _Line(os.fdopen(os.dup(1), "wb"))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a sampler prints must not pass for an answer
    faulthandler.enable(sys.stderr, all_threads=False)
    threading.Thread(target=line.beat, daemon=True).start()
    trials: dict[int, CellTrial] = {}
    while calls.peek(1):
        number, parcel, method, arguments = pickle.load(calls)
        answer = None
        try:
            with contained():
                if parcel is not None:
                    packed, plan, in_force = parcel
                    with limits(**in_force):
                        process, sampler = pickle.loads(packed)
                        trials[number] = CellTrial(process, sampler, plan)
                if method == "forget":
                    trials.clear()
                elif method != "load":
                    with limits(**in_force):
                        answer = getattr(trials[number], method)(*arguments)
            line.send("answer", answer)
        except Stopped as stop:
            line.send("stopped", *stop.args)
    os._exit(0)
