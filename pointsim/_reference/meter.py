"""Counting the evaluator's work, so that sample sizes depend on the seed and never on the clock."""

import math
import time

from pointsim._errors import InputError, PointsimError, TimedOut
from pointsim._spec.fields import is_number


class Contradiction(PointsimError):
    """The events cannot have come from the process, and the replay cannot go on."""


class Unfollowable(PointsimError):
    """The log does not hold enough to replay the process, or replaying it would never end."""


class Meter:
    """A unit of work is about one arithmetic operation on one array element."""

    def __init__(self, timeout: float | None = None) -> None:
        if timeout is not None and not (is_number(timeout) and timeout > 0):
            raise InputError(f"timeout must be a positive number of seconds, not {timeout!r}.")
        self.spent, self.most = 0.0, math.inf
        self._timeout = timeout
        self._deadline = math.inf if timeout is None else time.monotonic() + timeout

    def spend(self, work: float) -> None:
        self.spent += work
        if self.spent > self.most:
            self.most = math.inf
            raise Unfollowable("its intensities take too long to integrate (a smaller model, or runs=, overrides this)")
        if time.monotonic() > self._deadline:
            raise TimedOut(f"The validation took more than its timeout of {self._timeout:g} s.")

    def left(self) -> float | None:
        """The seconds left, if they are counted."""
        self.spend(0)
        return None if self._timeout is None else max(self._deadline - time.monotonic(), 1e-3)

    def excuse(self, seconds: float) -> None:
        """Leave time spent compiling out of the count."""
        self._deadline += seconds
