"""Checked mode, in which every index in a kernel is checked.

An array that is handed to compiled code in this mode has a type of its own, which carries its bounds and its name.
Kernels are compiled for the types that they are given, so the ordinary code and its cache are untouched.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

is_checked: ContextVar[bool] = ContextVar("checked", default=False)


@contextmanager
def checking(checked: bool) -> Iterator[None]:
    """Structs that are made in this block, and arrays that are passed in it, are checked, or not."""
    token = is_checked.set(checked)
    try:
        yield
    finally:
        is_checked.reset(token)
