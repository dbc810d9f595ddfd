"""Saying what long work is doing, in plain lines that a pipe or a log shows as well as a terminal."""

import sys

from pointsim._reports.text import printable
from pointsim._run.progress import is_watched


class Commentary:
    """Writes to stderr. A command puts a subclass in the place of `progress`, to send the rows to stdout."""

    def __init__(self, shown: bool) -> None:
        self.shown = shown

    def doing(self, text: str) -> None:
        self._write(printable(text))

    def row(self, line: str) -> None:
        """A finding, as soon as it is known."""
        self._write(line)

    def _write(self, line: str) -> None:
        if self.shown:
            print(line, file=sys.stderr, flush=True)


def commentary(progress: bool | Commentary | None) -> Commentary:
    """With None, it speaks only in a terminal or a notebook."""
    if isinstance(progress, Commentary):
        return progress
    return Commentary(is_watched() if progress is None else bool(progress))
