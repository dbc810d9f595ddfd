"""The user's own functions, as C functions of floats."""

from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numba
import numpy as np

from pointsim._errors import ModelError
from pointsim._jit.fingerprints import parts
from pointsim._jit.toolchain import check_enabled


@cache
def _guard(arity: int) -> str:
    names = ", ".join(f"x{place}" for place in range(arity))
    return f"def guarded({names}):\n try:\n  return float(function({names}))\n except Exception:\n  return nan"


_compiled: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()


def versions_of(functions: list[Any]) -> tuple[Any, ...]:
    """Something that changes whenever one of the functions, or a global that it reads, does."""
    return tuple(part for function in functions for part in parts(function))


def function_address(function: Any, name: str, arity: int) -> int:
    """Compile the user's function, so that an exception in it gives NaN. The model calls it by its address."""
    if reason := getattr(function, "not_saved", None):
        raise ModelError(reason)
    # numba freezes the globals that a function reads, so one that has changed since needs another compile.
    versions, key = _compiled.setdefault(function, {}), (arity, *parts(function))
    if key not in versions:
        check_enabled()
        inner = numba.njit(error_model="numpy")(getattr(function, "py_func", function))
        namespace = {"function": inner, "nan": np.nan}
        exec(_guard(arity), namespace)
        try:
            versions[key] = numba.cfunc(numba.float64(*[numba.float64] * arity))(namespace["guarded"])
        except numba.core.errors.NumbaError as error:
            raise ModelError(f"parameters.{name}: numba cannot compile this function of floats. {error}") from None
    return int(versions[key].address)
