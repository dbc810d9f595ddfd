"""The functions of the package `distrib`, as statements that draw once into a name of their own."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pointsim import ModelError
from pointsim.sdk.reading import ONE, ZERO, Draw, Expr, Number, Ref, negated, op, product, to_text, total

_MOST_TRIES = 10_000  # to draw within the bounds of a truncated law. After that the value is undefined, an error
_HALF, _TWO = Number(0.5), Number(2.0)
_UNIT = Draw("exponential", (ONE,))


class _Law(NamedTuple):
    arguments: int
    draw: Callable[..., Expr]
    default: tuple[Expr, ...] = ()  # for the first argument, if it may be left out
    truncates: bool = True  # whether a least and a greatest value may follow
    discrete: bool = False


def _same(name: str) -> Callable[..., Expr]:
    return lambda *args: Draw(name, args)


def _located(standard: Expr) -> Callable[..., Expr]:
    return lambda location, scale: total([location, product([scale, standard])])


LAWS = {
    "normal": _Law(2, _same("normal")),
    "uniform": _Law(2, _same("uniform"), truncates=False),
    "bernoulli": _Law(1, _same("bernoulli"), truncates=False),
    "binomial": _Law(2, _same("binomial"), discrete=True),
    "cauchy": _Law(2, _located(op("tan", Draw("uniform", (Number(-math.pi / 2), Number(math.pi / 2))))), (ZERO,)),
    "chisquare": _Law(1, lambda degrees: Draw("gamma", (product([_HALF, degrees]), _TWO))),
    "exponential": _Law(1, lambda rate: Draw("exponential", (op("div", ONE, rate),))),
    "gamma": _Law(2, _same("gamma")),
    "laplace": _Law(2, _located(total([_UNIT, negated(_UNIT)])), (ZERO,)),
    "lognormal": _Law(2, _same("lognormal")),
    "poisson": _Law(1, _same("poisson"), discrete=True),
    "rayleigh": _Law(1, lambda scale: product([scale, op("sqrt", product([_TWO, _UNIT]))])),
}


def drawing(name: str, args: list[Expr], fresh: Callable[[str], str], where: str) -> tuple[Ref, str]:
    """The name that holds a draw, and the statements that make it."""
    law = LAWS[name]
    args = [*law.default, *args] if len(args) == 1 else args
    if len(args) != law.arguments and not (law.truncates and len(args) == law.arguments + 2):
        raise ModelError(f"{where}: '{name}' cannot take {len(args)} argument(s).")
    held = Ref("drawn", fresh(f"{name}_draw"))
    lines = [f"{held.name} = {to_text(law.draw(*args[: law.arguments]))}"]
    if bounds := args[law.arguments :]:
        below = op("le" if law.discrete else "lt", held, bounds[1])
        outside = to_text(op("not", op("and", op("ge", held, bounds[0]), op("or", below, op("eq", *bounds)))))
        lines += [f"for {fresh('attempt')} in range({_MOST_TRIES}):", f"    if {outside}: {lines[0]}"]
        lines += [f"if {to_text(op('eq', *bounds))}: {held.name} = {to_text(bounds[0])}"]
        lines += [f"if {outside}: {held.name} = 0 / 0"]
    return held, "\n".join(lines)
