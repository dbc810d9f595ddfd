"""The law of a mark, wherever it follows from those of its draws: through monotone maps, rounding and mixtures."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pointsim._reference import laws
from pointsim._spec.tree import Draw, Expr, Op, is_random
from pointsim._spec.types import Floats

Function = Callable[[Any], Any]
Evaluate = Callable[[Expr], Any]  # the value at each event of an expression that draws nothing

_CLOSE = 1e-9  # how near a value must be to an atom, relatively
_INVERSES: dict[str, tuple[Function, Function]] = {  # of rising functions, with the logarithm of the inverse's slope
    "exp": (lambda x: np.log(np.maximum(x, 0)), lambda x: -np.log(x)),
    "expm1": (lambda x: np.log1p(np.maximum(x, -1)), lambda x: -np.log1p(x)),
    "log": (np.exp, lambda x: x),
    "log1p": (np.expm1, lambda x: x),
    "log2": (np.exp2, lambda x: x * math.log(2) + math.log(math.log(2))),
    "log10": (lambda x: 10.0**x, lambda x: x * math.log(10) + math.log(math.log(10))),
    "sqrt": (lambda x: np.where(x < 0, -np.inf, x * x), lambda x: np.log(2 * x)),
    "sigmoid": (lambda x: -np.log(1 / np.clip(x, 0, 1) - 1), lambda x: -np.log(x * (1 - x))),
    "sinh": (np.arcsinh, lambda x: -np.log1p(x * x) / 2),
    "tanh": (lambda x: np.arctanh(np.clip(x, -1, 1)), lambda x: -np.log1p(-x * x)),
}


class UnknownLaw(Exception):
    pass


class Law(NamedTuple):
    """Functions of one value for each event."""

    cdf: Function
    log_mass: Function  # of an atom there
    log_pdf: Function  # of the continuous part

    def below(self, x: Any) -> Any:
        return np.maximum(self.cdf(x) - np.exp(self.log_mass(x)), 0)

    def log_density(self, x: Floats, cell: tuple[Floats, Floats] | None = None) -> Floats:
        """The mass of an atom, or else the density: at the value, or its mean over the cell that rounds to it."""
        mass, density = self.log_mass(x), self.log_pdf(x)
        if cell is not None:
            low, high = cell
            chance = self.below(high) - self.below(low)
            density = np.where(chance > 1e-9, np.log(chance / (high - low)), density)
            mass = np.where(mass > -np.inf, np.fmax(mass, np.log(chance)), mass)
        return np.where(mass > -np.inf, mass, np.where(np.isnan(density), -np.inf, density))

    def within(self, low: Floats, high: Floats, u: Floats) -> Floats:
        """The quantiles `u` of the law within each cell. They are even in a cell with no chance."""
        first, last = self.below(low), self.below(high)
        level, even = first + u * (last - first), low + u * (high - low)
        for _ in range(45):
            middle = (low + high) / 2
            short = self.cdf(middle) < level
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.where(last - first > 1e-12, high, even)


def _nowhere(x: Any) -> Any:
    return np.full(np.shape(x), -np.inf)


def _constant(value: Any) -> Law:
    def is_there(x: Any) -> Any:
        return np.abs(x - value) <= _CLOSE * np.abs(value)

    return Law(lambda x: ((x >= value) | is_there(x)) * 1.0, lambda x: np.where(is_there(x), 0.0, -np.inf), _nowhere)


def _on_whole_numbers(cdf: Function, log_mass: Function) -> Law:
    def is_whole(x: Any) -> Any:
        return np.abs(x - np.rint(x)) <= _CLOSE * np.maximum(np.abs(x), 1)

    return Law(
        lambda x: cdf(np.clip(np.where(is_whole(x), np.rint(x), np.floor(x)), -1e18, 1e18)),
        lambda x: np.where(is_whole(x), log_mass(np.rint(x)), -np.inf),
        _nowhere,
    )


def _drawn(name: str, args: list[Any]) -> Law:
    def cdf(x: Any) -> Any:
        return laws._CDF[name](x, *args)

    def density(x: Any) -> Any:
        return laws.log_density(name, x, args)

    return _on_whole_numbers(cdf, density) if name in laws.DISCRETE else Law(cdf, _nowhere, density)


def _mapped(law: Law, inverse: Function, log_slope: Function, rising: Any = True) -> Law:
    def log_pdf(x: Any) -> Any:
        density = law.log_pdf(inverse(x))
        return np.where(density > -np.inf, density + log_slope(x), -np.inf)

    def cdf(x: Any) -> Any:
        return (
            law.cdf(inverse(x)) if np.all(rising) else np.where(rising, law.cdf(inverse(x)), 1 - law.below(inverse(x)))
        )

    return Law(cdf, lambda x: law.log_mass(inverse(x)), log_pdf)


def _mixed(chance: Any, first: Law, second: Law) -> Law:
    def weighted(a: Any, b: Any) -> Any:
        return np.logaddexp(
            np.where(chance > 0, np.log(chance) + a, -np.inf), np.where(chance < 1, np.log1p(-chance) + b, -np.inf)
        )

    return Law(
        lambda x: (
            np.where(chance > 0, chance * first.cdf(x), 0) + np.where(chance < 1, (1 - chance) * second.cdf(x), 0)
        ),
        lambda x: weighted(first.log_mass(x), second.log_mass(x)),
        lambda x: weighted(first.log_pdf(x), second.log_pdf(x)),
    )


def _shifted(law: Law, by: Any) -> Law:
    """A value that only rounding puts beside a threshold lies on it."""
    return _mapped(law, lambda x: np.where(np.abs(x - by) <= 1e-15 * np.abs(by), 0.0, x - by), np.zeros_like)


def _scaled(law: Law, by: Any) -> Law:
    scaled = _mapped(law, lambda x: x / by, lambda x: -np.log(np.abs(by)), by > 0)
    return scaled if np.all(by != 0) else _mixed((by != 0) * 1.0, scaled, _constant(0.0))


def _at_least(law: Law, least: Any) -> Law:
    floor = _constant(least)
    return Law(
        lambda x: np.where(floor.cdf(x) > 0, law.cdf(x), 0.0),
        lambda x: np.where(floor.log_mass(x) == 0, np.log(law.cdf(x)), np.where(x > least, law.log_mass(x), -np.inf)),
        lambda x: np.where(x > least, law.log_pdf(x), -np.inf),
    )


def _folded(law: Law) -> Law:
    def both(function: Function, x: Any) -> Any:
        return np.where(x >= 0, np.logaddexp(function(x), function(-x)), -np.inf)

    return Law(
        lambda x: np.maximum(law.cdf(x) - law.below(-x), 0) * (x >= 0),
        lambda x: np.where(x == 0, law.log_mass(x), both(law.log_mass, x)),
        lambda x: both(law.log_pdf, x),
    )


def _power(law: Law, power: Any) -> Law:
    if np.all(power % 2 == 0):
        law = _folded(law)
    if np.any(law.below(np.zeros(np.shape(power))) > 0) or np.any(power == 0):
        raise UnknownLaw

    def inverse(x: Any) -> Any:
        return np.where(x >= 0, np.abs(x) ** (1 / power), -np.sign(power) * np.inf)

    return _mapped(law, inverse, lambda x: np.log(np.abs(x ** (1 / power - 1) / power)), power > 0)


def _of_two(name: str, law: Law, other: Any, first: bool) -> Law:
    """An operation on a random value, which comes `first` or second, and a known one."""
    if name in ("lt", "le", "gt", "ge", "eq", "ne"):
        less, equal = law.below(other), np.exp(law.log_mass(other))
        less = less if first else 1 - less - equal
        chances = {"lt": less, "le": less + equal, "gt": 1 - less - equal, "ge": 1 - less, "eq": equal, "ne": 1 - equal}
        return _drawn("bernoulli", [np.clip(chances[name], 0, 1)])
    match name, first:
        case "mul", _:
            return _scaled(law, other)
        case "div", True:
            return _scaled(law, 1 / other)
        case "div", False:
            return _scaled(_power(law, np.full(np.shape(other), -1.0)), other)
        case "pow", True:
            return _power(law, other)
        case "pow", False if np.all(other > 0):
            return _mapped(_scaled(law, np.log(other)), *_INVERSES["exp"])
        case "max", _:
            return _at_least(law, other)
        case "min", _:
            return _scaled(_at_least(_scaled(law, -1.0), -other), -1.0)
    raise UnknownLaw


def _of_one(name: str, law: Law) -> Law:
    if name in _INVERSES:
        return _mapped(law, *_INVERSES[name])
    if name in ("floor", "round", "ceil"):
        reach, up_to = {"floor": (1, law.below), "round": (0.5, law.below), "ceil": (0, law.cdf)}[name]
        return _on_whole_numbers(lambda k: up_to(k + reach), lambda k: np.log(up_to(k + reach) - up_to(k + reach - 1)))
    if name in ("neg", "abs"):
        return _scaled(law, -1.0) if name == "neg" else _folded(law)
    raise UnknownLaw


def law_of(expr: Expr, value: Evaluate) -> Law:
    """Raises `UnknownLaw` where it takes an integral, as for a sum of draws. Call it with numpy's warnings off."""
    if not is_random(expr):
        return _constant(value(expr))
    if isinstance(expr, Draw) and not is_random(*expr.args):
        return _drawn(expr.name, [value(arg) for arg in expr.args])
    if not isinstance(expr, Op):
        raise UnknownLaw
    if expr.name == "if":
        test, first, second = (law_of(arg, value) for arg in expr.args)
        return _mixed(-np.expm1(test.log_mass(np.float64(0))), first, second)
    places = [place for place, arg in enumerate(expr.args) if is_random(arg)]
    if len(places) > 1:
        raise UnknownLaw
    law, others = law_of(expr.args[places[0]], value), [value(arg) for arg in expr.args if not is_random(arg)]
    if expr.name == "add":
        return _shifted(law, sum(others))
    return _of_two(expr.name, law, others[0], places[0] == 0) if others else _of_one(expr.name, law)
