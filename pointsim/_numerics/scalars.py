"""The functions of the expression language for compiled code, with the meaning that `_spec.functions` gives them."""

import math
from typing import Any

import numpy as np

from pointsim._jit.kernels import kernel
from pointsim._spec.functions import FUNCTIONS


@kernel
def floordiv_value(a: float, b: float) -> float:
    return a // b if b != 0.0 else a / b


@kernel
def mod_value(a: float, b: float) -> float:
    return a % b


@kernel
def power_value(a: float, b: float) -> float:
    return a**b


@kernel
def minimum_value(a: float, b: float) -> float:
    return a if a < b or a != a else b


@kernel
def maximum_value(a: float, b: float) -> float:
    return a if a > b or a != a else b


@kernel
def sign_value(x: float) -> float:
    return 1.0 if x > 0.0 else -1.0 if x < 0.0 else abs(x)


@kernel
def ceil_value(x: float) -> float:
    return np.ceil(x) + 0.0  # never -0, whose reciprocal no range would hold


@kernel
def rint_value(x: float) -> float:
    return np.rint(x) + 0.0


@kernel
def exprel_value(x: float) -> float:
    return 1.0 if x == 0.0 else x if x == math.inf else math.expm1(x) / x


@kernel
def lgamma_value(x: float) -> float:
    return math.lgamma(x) if x >= 0.0 else math.nan


@kernel
def sigmoid_value(x: float) -> float:
    return 1.0 / (1.0 + math.exp(-x))


@kernel
def softplus_value(x: float) -> float:
    return x + math.log1p(math.exp(-x)) if x > 0.0 else math.log1p(math.exp(x))


def _library(function: Any) -> Any:
    def library_value(x: float) -> float:
        return function(x)

    return kernel(library_value)


_OWN: dict[str, Any] = {
    "floordiv": floordiv_value,
    "mod": mod_value,
    "pow": power_value,
    "min": minimum_value,
    "max": maximum_value,
    "abs": _library(abs),
    "sign": sign_value,
    "floor": _library(np.floor),
    "ceil": ceil_value,
    "round": rint_value,
    "exprel": exprel_value,
    "lgamma": lgamma_value,
    "sigmoid": sigmoid_value,
    "softplus": softplus_value,
}
SCALAR: dict[str, Any] = {name: _library(getattr(math, name)) for name in FUNCTIONS if name not in _OWN} | _OWN
