"""The operators, functions and random laws of the expression language, with their numpy meaning."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    arity: int  # 0 for any number of arguments
    apply: Callable[..., Any]


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: test(*args) * 1.0


def _special(name: str) -> Callable[..., Any]:
    def apply(x: Any) -> Any:
        import scipy.special  # slow to import, and few models need it

        return getattr(scipy.special, name)(x)

    return apply


OPERATORS: dict[str, Operation] = {
    "add": Operation(0, lambda *terms: reduce(np.add, terms)),
    "neg": Operation(1, np.negative),
    "mul": Operation(2, np.multiply),
    "div": Operation(2, np.divide),
    "mod": Operation(2, np.mod),
    "lt": Operation(2, _truth(np.less)),
    "le": Operation(2, _truth(np.less_equal)),
    "gt": Operation(2, _truth(np.greater)),
    "ge": Operation(2, _truth(np.greater_equal)),
    "eq": Operation(2, _truth(np.equal)),
    "ne": Operation(2, _truth(np.not_equal)),
    "and": Operation(2, _truth(np.logical_and)),
    "or": Operation(2, _truth(np.logical_or)),
    "not": Operation(1, _truth(np.logical_not)),
    "if": Operation(3, lambda test, then, otherwise: np.where(test != 0, then, otherwise)),
}

FUNCTIONS: dict[str, Operation] = {
    "pow": Operation(2, np.power),
    "min": Operation(2, np.minimum),
    "max": Operation(2, np.maximum),
    "abs": Operation(1, np.abs),
    "sign": Operation(1, np.sign),
    "floor": Operation(1, np.floor),
    "ceil": Operation(1, np.ceil),
    "round": Operation(1, np.rint),
    "sqrt": Operation(1, np.sqrt),
    "exp": Operation(1, np.exp),
    "expm1": Operation(1, np.expm1),
    "exprel": Operation(1, _special("exprel")),
    "log": Operation(1, np.log),
    "log1p": Operation(1, np.log1p),
    "log2": Operation(1, np.log2),
    "log10": Operation(1, np.log10),
    "sin": Operation(1, np.sin),
    "cos": Operation(1, np.cos),
    "tan": Operation(1, np.tan),
    "asin": Operation(1, np.arcsin),
    "acos": Operation(1, np.arccos),
    "atan": Operation(1, np.arctan),
    "sinh": Operation(1, np.sinh),
    "cosh": Operation(1, np.cosh),
    "tanh": Operation(1, np.tanh),
    "asinh": Operation(1, np.arcsinh),
    "acosh": Operation(1, np.arccosh),
    "atanh": Operation(1, np.arctanh),
    "erf": Operation(1, _special("erf")),
    "lgamma": Operation(1, lambda x: np.where(x >= 0, _special("gammaln")(x), np.nan)),
    "sigmoid": Operation(1, lambda x: 1 / (1 + np.exp(-x))),
    "softplus": Operation(1, lambda x: np.logaddexp(0, x)),
}

OPERATIONS = OPERATORS | FUNCTIONS

# Each law's arguments, with a default or None. `choice` takes any number of weights and gives a position.
LAWS: dict[str, dict[str, float | None]] = {
    "uniform": {"low": 0.0, "high": 1.0},
    "normal": {"mean": 0.0, "sd": 1.0},
    "lognormal": {"log_mean": 0.0, "log_sd": 1.0},
    "exponential": {"mean": 1.0},
    "gamma": {"shape": None, "scale": 1.0},
    "beta": {"a": None, "b": None},
    "weibull": {"shape": None, "scale": 1.0},
    "pareto": {"shape": None, "minimum": 1.0},
    "bernoulli": {"p": None},
    "binomial": {"n": None, "p": None},
    "poisson": {"mean": None},
    "geometric": {"p": None},  # trials up to and including the first success
    "integer": {"low": None, "high": None},  # both ends included
    "choice": {},
}

CONSTANTS = {"pi": np.pi, "inf": np.inf, "true": 1.0, "false": 0.0, "True": 1.0, "False": 0.0}
KEYWORDS = frozenset({"if", "elif", "else", "for", "in", "and", "or", "not"})
RESERVED = KEYWORDS | {"t", "self", "other", "new"}
