"""What compiled code tells Python as it runs: what a kernel prints, and where an index was out of range."""

import ctypes
import threading

from pointsim._errors import PointsimError, SimulationError
from pointsim._jit.messages import Place, located

SYMBOL = "pointsim.host"
TEXT, WHOLE, REAL, TRUTH, NEWLINE, BAD_INDEX, PLACE = range(7)


class _Told(threading.local):
    def __init__(self) -> None:
        self.words: list[str] = []  # of the line that is being printed
        self.fault = ""
        self.places: list[Place] = []  # from the kernel at fault to its outermost caller


_told = _Told()


@ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_char_p, ctypes.c_int64, ctypes.c_int64, ctypes.c_double)
def _hear(what: int, encoded: bytes, whole: int, length: int, real: float) -> None:
    text = encoded.decode()
    if what == NEWLINE:
        words, _told.words = _told.words, []
        print(*words, flush=True)
    elif what == BAD_INDEX:
        _told.fault, _told.places = f"The index {whole} is outside the array {text}, whose length is {length}.", []
    elif what == PLACE:
        kernel, _, file = text.partition(" ")
        _told.places.append(Place(kernel, file, whole))
    else:
        _told.words.append(str({TEXT: text, WHOLE: whole, REAL: real, TRUTH: bool(whole)}[what]))


ADDRESS = ctypes.cast(_hear, ctypes.c_void_p).value


def failure() -> PointsimError:
    """Why a kernel that this thread called has returned with an error."""
    fault, places, _told.fault, _told.places = _told.fault, _told.places, "", []
    return SimulationError(
        located(fault or "A function of numba's raised an exception, which a kernel cannot carry.", places)
    )
