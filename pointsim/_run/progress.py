"""A progress bar for long work, and a way to stop work that runs in other threads."""

import sys
import threading
import time
from contextvars import ContextVar
from typing import Any, Self

cancelled: ContextVar[threading.Event | None] = ContextVar("cancelled", default=None)  # `simulate` stops when it is set
_PATIENCE = 1.0  # seconds of work before a bar appears


def is_watched() -> bool:
    """Whether stderr is a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class bar:
    """A context manager. With `progress=None` it shows only in a terminal or a notebook."""

    def __init__(self, total: float, progress: bool | None) -> None:
        self._total, self._done = total, 0.0
        self._bar: Any = None
        self._shown = is_watched() if progress is None else progress
        self._from = time.monotonic() + (0.0 if progress else _PATIENCE)

    def update(self, amount: float) -> None:
        self._done += amount
        if self._bar is None and self._shown and time.monotonic() >= self._from:
            from tqdm.auto import tqdm

            layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(total=self._total, leave=False, bar_format=layout, file=sys.stderr)
        if self._bar is not None:
            self._bar.update(min(self._done, self._total) - self._bar.n)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
