"""What pointsim asks of numba: a version that it knows, a compiler that is switched on, and its lock."""

import os
import platform
import re

import llvmlite
import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock as compiler_lock

from pointsim._errors import InputError, PointsimError

__all__ = ["check_enabled", "check_version", "compiler_lock", "settings"]

OLDEST, NEWEST = (0, 62), (0, 68)  # as in pyproject.toml. Older releases lack LLVM's new pass manager
# Every setting of numba's is taken to change machine code, bar these.
_HARMLESS = re.compile(r"CUDA|THREAD|CACHE|COLOR|DUMP|GDB|WARN|TRACE|TIMINGS")


class UnknownNumba(PointsimError, ImportError):
    """The installed numba is one whose internals pointsim has not been tested with."""


def check_version() -> None:
    if not OLDEST <= tuple(map(int, re.findall(r"\d+", numba.__version__)[:2])) <= NEWEST:
        wanted = f"numba>={OLDEST[0]}.{OLDEST[1]},<{NEWEST[0]}.{NEWEST[1] + 1}"
        raise UnknownNumba(f'pointsim cannot use numba {numba.__version__}. Run: pip install "{wanted}"')


def check_enabled() -> None:
    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but pointsim's kernels run only as machine code. Unset it. To find a fault in "
            "a kernel, use checked=True."
        )


def settings() -> str:
    """The versions and the settings that machine code depends on."""
    chosen = {
        name: value for name, value in vars(numba.config).items() if name.isupper() and not _HARMLESS.search(name)
    }
    plain = sorted((name, value) for name, value in chosen.items() if isinstance(value, int | float | str | tuple))
    return repr((platform.python_version(), numba.__version__, llvmlite.__version__, np.__version__, plain))


if hasattr(os, "register_at_fork"):  # a child has no thread to finish a compile, so the fork waits for it
    os.register_at_fork(
        before=compiler_lock.acquire, after_in_parent=compiler_lock.release, after_in_child=compiler_lock.release
    )
