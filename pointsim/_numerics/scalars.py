"""The functions of the expression language for compiled code, with their numpy meaning."""

import math
from typing import Any

import numpy as np

from pointsim._jit.kernels import kernel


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
def absolute_value(x: float) -> float:
    return abs(x)


@kernel
def sign_value(x: float) -> float:
    return 1.0 if x > 0.0 else -1.0 if x < 0.0 else abs(x)


@kernel
def floor_value(x: float) -> float:
    return np.floor(x)


@kernel
def ceil_value(x: float) -> float:
    return np.ceil(x) + 0.0  # never -0, whose reciprocal no range would hold


@kernel
def rint_value(x: float) -> float:
    return np.rint(x) + 0.0


@kernel
def sqrt_value(x: float) -> float:
    return math.sqrt(x)


@kernel
def exp_value(x: float) -> float:
    return math.exp(x)


@kernel
def expm1_value(x: float) -> float:
    return math.expm1(x)


@kernel
def exprel_value(x: float) -> float:
    return 1.0 if x == 0.0 else x if x == math.inf else math.expm1(x) / x


@kernel
def log_value(x: float) -> float:
    return math.log(x)


@kernel
def log1p_value(x: float) -> float:
    return math.log1p(x)


@kernel
def log2_value(x: float) -> float:
    return math.log2(x)


@kernel
def log10_value(x: float) -> float:
    return math.log10(x)


@kernel
def sin_value(x: float) -> float:
    return math.sin(x)


@kernel
def cos_value(x: float) -> float:
    return math.cos(x)


@kernel
def tan_value(x: float) -> float:
    return math.tan(x)


@kernel
def asin_value(x: float) -> float:
    return math.asin(x)


@kernel
def acos_value(x: float) -> float:
    return math.acos(x)


@kernel
def atan_value(x: float) -> float:
    return math.atan(x)


@kernel
def sinh_value(x: float) -> float:
    return math.sinh(x)


@kernel
def cosh_value(x: float) -> float:
    return math.cosh(x)


@kernel
def tanh_value(x: float) -> float:
    return math.tanh(x)


@kernel
def asinh_value(x: float) -> float:
    return math.asinh(x)


@kernel
def acosh_value(x: float) -> float:
    return math.acosh(x)


@kernel
def atanh_value(x: float) -> float:
    return math.atanh(x)


@kernel
def erf_value(x: float) -> float:
    return math.erf(x)


@kernel
def lgamma_value(x: float) -> float:
    return math.lgamma(x) if x >= 0.0 else math.nan


@kernel
def sigmoid_value(x: float) -> float:
    return 1.0 / (1.0 + math.exp(-x))


@kernel
def softplus_value(x: float) -> float:
    return x + math.log1p(math.exp(-x)) if x > 0.0 else math.log1p(math.exp(x))


SCALAR: dict[str, Any] = {
    "mod": mod_value,
    "pow": power_value,
    "min": minimum_value,
    "max": maximum_value,
    "abs": absolute_value,
    "sign": sign_value,
    "floor": floor_value,
    "ceil": ceil_value,
    "round": rint_value,
    "sqrt": sqrt_value,
    "exp": exp_value,
    "expm1": expm1_value,
    "exprel": exprel_value,
    "log": log_value,
    "log1p": log1p_value,
    "log2": log2_value,
    "log10": log10_value,
    "sin": sin_value,
    "cos": cos_value,
    "tan": tan_value,
    "asin": asin_value,
    "acos": acos_value,
    "atan": atan_value,
    "sinh": sinh_value,
    "cosh": cosh_value,
    "tanh": tanh_value,
    "asinh": asinh_value,
    "acosh": acosh_value,
    "atanh": atanh_value,
    "erf": erf_value,
    "lgamma": lgamma_value,
    "sigmoid": sigmoid_value,
    "softplus": softplus_value,
}
