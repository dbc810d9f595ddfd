"""Checked mode, in which every index in a kernel is checked."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

is_checked: ContextVar[bool] = ContextVar("checked", default=False)


@contextmanager
def checking(checked: bool) -> Iterator[None]:
    """Kernels that are called in this block are checked, or not."""
    token = is_checked.set(checked)
    try:
        yield
    finally:
        is_checked.reset(token)
