"""The operators, functions and random laws of the expression language. Every evaluator takes its rules from here.

Values are IEEE floats. 1 / 0 is infinite; 0 / 0, 0 * inf, inf - inf and a function outside its `domain` are NaN. NaN
passes through every operation but these: it fails each comparison but `!=`, it is true, and NaN^0 and 1^NaN are 1.

An index, or the end of a range, that is not whole to within rounding is a fault, and so is an index outside its array.
Unlike NaN, no operation absorbs a fault. Only an operand that is never evaluated cannot have one.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

NEARLY_WHOLE = 1e-9  # how far rounding may leave a number from a whole one,
ROUNDING = 1e-14  # or for a large one, that as a share of it
CANCELLED = 1e-12  # a sum within this share of its largest term is 0 where that spares a rate from being wrong
RISING, FALLING, OTHER = 1, -1, 0
EVERYWHERE = (-math.inf, math.inf)


class Operation(NamedTuple):
    """The interval form of one that has a `trend` is its values at the ends, within its domain."""

    arity: int  # 0 for any number of arguments
    apply: Callable[..., Any]  # its value, on arrays
    trend: int = OTHER
    domain: tuple[float, float] = EVERYWHERE  # of a function of one argument
    steps: bool = False  # whether it is constant between jumps


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: test(*args) * 1.0


def _special(name: str) -> Callable[..., Any]:
    def apply(x: Any) -> Any:
        import scipy.special  # slow to import, and few models need it

        return getattr(scipy.special, name)(x)

    return apply


OPERATORS: dict[str, Operation] = {
    "add": Operation(0, lambda *terms: reduce(np.add, terms)),
    "neg": Operation(1, np.negative, FALLING),
    "mul": Operation(2, np.multiply),
    "div": Operation(2, np.divide),
    "floordiv": Operation(2, np.floor_divide, steps=True),
    "mod": Operation(2, np.mod),
    "lt": Operation(2, _truth(np.less), steps=True),
    "le": Operation(2, _truth(np.less_equal), steps=True),
    "gt": Operation(2, _truth(np.greater), steps=True),
    "ge": Operation(2, _truth(np.greater_equal), steps=True),
    "eq": Operation(2, _truth(np.equal), steps=True),
    "ne": Operation(2, _truth(np.not_equal), steps=True),
    "and": Operation(2, _truth(np.logical_and), steps=True),
    "or": Operation(2, _truth(np.logical_or), steps=True),
    "not": Operation(1, _truth(np.logical_not), steps=True),
    "if": Operation(3, lambda test, then, otherwise: np.where(test != 0, then, otherwise)),
}

FUNCTIONS: dict[str, Operation] = {
    "pow": Operation(2, np.power),
    "min": Operation(2, np.minimum),
    "max": Operation(2, np.maximum),
    "abs": Operation(1, np.abs),
    "sign": Operation(1, np.sign, RISING, steps=True),
    "floor": Operation(1, np.floor, RISING, steps=True),
    "ceil": Operation(1, lambda x: np.ceil(x) + 0.0, RISING, steps=True),
    "round": Operation(1, lambda x: np.rint(x) + 0.0, RISING, steps=True),
    "sqrt": Operation(1, np.sqrt, RISING, (0.0, math.inf)),
    "exp": Operation(1, np.exp, RISING),
    "expm1": Operation(1, np.expm1, RISING),
    "exprel": Operation(1, _special("exprel"), RISING),
    "log": Operation(1, np.log, RISING, (0.0, math.inf)),
    "log1p": Operation(1, np.log1p, RISING, (-1.0, math.inf)),
    "log2": Operation(1, np.log2, RISING, (0.0, math.inf)),
    "log10": Operation(1, np.log10, RISING, (0.0, math.inf)),
    "sin": Operation(1, np.sin),
    "cos": Operation(1, np.cos),
    "tan": Operation(1, np.tan),
    "asin": Operation(1, np.arcsin, RISING, (-1.0, 1.0)),
    "acos": Operation(1, np.arccos, FALLING, (-1.0, 1.0)),
    "atan": Operation(1, np.arctan, RISING),
    "sinh": Operation(1, np.sinh, RISING),
    "cosh": Operation(1, np.cosh),
    "tanh": Operation(1, np.tanh, RISING),
    "asinh": Operation(1, np.arcsinh, RISING),
    "acosh": Operation(1, np.arccosh, RISING, (1.0, math.inf)),
    "atanh": Operation(1, np.arctanh, RISING, (-1.0, 1.0)),
    "erf": Operation(1, _special("erf"), RISING),
    "lgamma": Operation(1, lambda x: np.where(x >= 0, _special("gammaln")(x), np.nan), domain=(0.0, math.inf)),
    "sigmoid": Operation(1, lambda x: 1 / (1 + np.exp(-x)), RISING),
    "softplus": Operation(1, lambda x: np.logaddexp(0, x), RISING),
}

OPERATIONS = OPERATORS | FUNCTIONS
DOMAINS = {name: each.domain for name, each in FUNCTIONS.items() if each.domain != EVERYWHERE}
INEQUALITIES = ("lt", "le", "gt", "ge")
SWITCHING = (*INEQUALITIES, "sign", "floor", "ceil", "round", "floordiv", "mod")  # a variable may slide on their jumps
NOT_NEGATIVE = (0.0, math.inf)
ATOL, RTOL = 1e-10, 1e-7  # a solver's tolerances, unless the model sets them
STRAY = 100.0  # times its tolerance: how far a solver may be from the true state
LAZY = ("if", "and", "or")  # the first operand decides which of the others are evaluated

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


def domain_of(name: str, last: Any) -> tuple[float, float] | None:
    """Of an operation's first argument, if it has limits. `last` is the tree of its last, which may be an exponent."""
    if name == "pow":
        return None if getattr(last, "value", math.nan) % 1 == 0 else NOT_NEGATIVE
    return DOMAINS.get(name)
