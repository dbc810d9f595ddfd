"""Recognising a kernel that is a sum of power laws."""

from typing import NamedTuple

from pointsim._analysis.forms import affine, exponentials, is_static
from pointsim._spec.tree import LAG, ONE, ZERO, Expr, Number, Op, op, product, total, walk

_MINUS_ONE, _HALF = Number(-1.0), Number(0.5)


class PowerLaw(NamedTuple):
    """height * (1 + lag / offset) ^ -power * exp(growth * lag). Only the height may read marks."""

    height: Expr
    offset: Expr
    power: Expr
    growth: Expr


def _raised(terms: list[PowerLaw] | None, exponent: Expr) -> list[PowerLaw] | None:
    if terms is None or len(terms) != 1 or not is_static(exponent):
        return None
    height, offset, *rest = terms[0]
    power, growth = (each if each == ZERO else product([each, exponent]) for each in rest)
    return [PowerLaw(op("pow", height, exponent), offset, power, growth)]


def _times(left: list[PowerLaw] | None, right: list[PowerLaw] | None) -> list[PowerLaw] | None:
    pairs = [(a, b) for a in left or () for b in right or ()]
    if not pairs or any(ZERO not in (a.power, b.power) and a.offset != b.offset for a, b in pairs):
        return None
    return [
        PowerLaw(
            product([a.height, b.height]),
            b.offset if a.power == ZERO else a.offset,
            total(each for each in (a.power, b.power) if each != ZERO),
            total(each for each in (a.growth, b.growth) if each != ZERO),
        )
        for a, b in pairs
    ]


def _exp_of_log(argument: Expr, marks: frozenset[str]) -> list[PowerLaw] | None:
    """exp(k * log(x) + b) is exp(b) * x ^ k."""
    for node in walk(argument):
        if not (isinstance(node, Op) and node.name in ("log", "log1p")):
            continue
        if line := affine(argument, node, lambda part: is_static(part, marks)):
            base = node.args[0] if node.name == "log" else total([ONE, node.args[0]])
            return power_laws(product([op("exp", line.intercept), op("pow", base, line.slope)]), marks)
    return None


def power_laws(kernel: Expr, marks: frozenset[str]) -> list[PowerLaw] | None:
    """The terms of a kernel, if it is a sum of power laws. Whether they decay depends on the parameters' values."""
    if terms := exponentials(kernel, marks):
        return [PowerLaw(height, ONE, ZERO, growth) for height, growth in terms]
    if line := affine(kernel, LAG, is_static):
        return [PowerLaw(line.intercept, op("div", line.intercept, line.slope), _MINUS_ONE, ZERO)]
    match kernel:
        case Op("pow", (base, exponent)):
            return _raised(power_laws(base, marks), exponent)
        case Op("sqrt", (base,)):
            return _raised(power_laws(base, marks), _HALF)
        case Op("exp", (argument,)):
            return _exp_of_log(argument, marks)
        case Op("neg", (inner,)):
            return power_laws(op("mul", inner, _MINUS_ONE), marks)
        case Op("mul", (left, right)):
            return _times(power_laws(left, marks), power_laws(right, marks))
        case Op("div", (left, right)):
            return _times(power_laws(left, marks), _raised(power_laws(right, marks), _MINUS_ONE))
        case Op("add", args):
            parts = [found for arg in args if (found := power_laws(arg, marks))]
            return [term for part in parts for term in part] if len(parts) == len(args) else None
    return None
