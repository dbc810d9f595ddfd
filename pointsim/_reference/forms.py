"""The algebraic form of an expression: affine, a sum of exponentials, piecewise constant in time."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from pointsim._spec.functions import OPERATIONS
from pointsim._spec.shapes import CONSTANT, Curve, Grid, Periods
from pointsim._spec.static import Rows, column
from pointsim._spec.tree import (
    LAG,
    ONE,
    PERSONS,
    ZERO,
    Affine,
    Call,
    Expr,
    Number,
    Op,
    Ref,
    Sum,
    children,
    op,
    refs,
    total,
    walk,
)

STILL, STEPPED, STRAIGHT, CURVED = range(4)  # how a value moves between events: piecewise, for the middle two


def affine(expr: Expr, variable: Ref) -> Affine | None:
    """The expression as a line in the variable, or None."""
    if expr == variable:
        return Affine(ONE, ZERO)
    if variable not in refs(expr):
        return Affine(ZERO, expr)
    if not isinstance(expr, Op):
        return None
    found = [affine(arg, variable) for arg in expr.args]
    parts = [part for part in found if part is not None]
    if len(parts) < len(found):
        return None
    if expr.name == "add":
        slopes, intercepts = zip(*parts, strict=True)
        return Affine(total(each for each in slopes if each != ZERO), total(intercepts))
    if expr.name == "neg":
        return Affine(*(op("neg", each) for each in parts[0]))
    if expr.name == "mul" and parts[0].slope == ZERO:
        parts.reverse()
    if expr.name in ("mul", "div") and parts[1].slope == ZERO:
        return Affine(*(op(expr.name, each, parts[1].intercept) for each in parts[0]))
    return None


def exponentials(kernel: Expr, parameters: Mapping[str, Any]) -> list[tuple[float, float]] | None:
    """Pairs `(c, b)` such that the kernel is the sum of `c * exp(b * lag)`, or None."""

    def number(expr: Expr) -> float:
        return float(column(expr, parameters, Rows.of())[0])

    if LAG not in refs(kernel):
        return [(number(kernel), 0.0)]
    if not isinstance(kernel, Op):
        return None
    if kernel.name == "exp":
        line = affine(kernel.args[0], LAG)
        return (
            None
            if line is None or not abs(number(line.intercept)) < 700
            else [(math.exp(number(line.intercept)), number(line.slope))]
        )
    found = [exponentials(arg, parameters) for arg in kernel.args]
    parts = [part for part in found if part is not None]
    if len(parts) < len(found):
        return None
    match kernel.name, parts:
        case "add", _:
            return [term for part in parts for term in part]
        case "neg", [terms]:
            return [(-c, b) for c, b in terms]
        case "mul", [left, right]:
            return [(c * d, b + e) for c, b in left for d, e in right]
        case "div", [terms, [(d, e)]] if d:
            return [(c / d, b - e) for c, b in terms]
    return None


def is_stepwise(function: Any) -> bool:
    if isinstance(function, Periods):
        return all(map(is_stepwise, function.curves))
    return (
        bool((function.segments[:, 0] == CONSTANT).all()) if isinstance(function, Curve) else isinstance(function, Grid)
    )


def pace(expr: Any, parameters: Mapping[str, Any], leaf: Callable[[Ref], int]) -> int:
    """How the expression moves between events, given how each name does."""
    paces = [pace(child, parameters, leaf) for child in children(expr)]
    most = max(paces, default=STILL)
    if isinstance(expr, Ref):
        return max(leaf(expr), STEPPED if most == STRAIGHT else most)
    if most != STRAIGHT:
        return most
    if isinstance(expr, Call):
        return STEPPED if is_stepwise(parameters[expr.name]) else CURVED
    if isinstance(expr, Sum) or expr.name in ("add", "neg", "min", "max", "abs", "if"):
        return STRAIGHT
    if OPERATIONS[expr.name].steps and (expr.name != "floordiv" or paces[1] < STRAIGHT):
        return STEPPED
    scaled = paces[-1] < STRAIGHT or (expr.name == "mul" and paces[0] < STRAIGHT)
    return STRAIGHT if expr.name in ("mul", "div", "mod") and scaled else CURVED


def may_jump(flows: Mapping[str, Expr]) -> bool:
    """Whether some flow has a test, a rounding or a curve of a quantity that flows."""
    cuts = (
        node
        for node in walk(*flows.values())
        if isinstance(node, Call) or (isinstance(node, Op) and (OPERATIONS[node.name].steps or node.name == "mod"))
    )
    return any(ref.name in flows for ref in refs(*cuts))


def may_bend(flows: Mapping[str, Expr]) -> bool:
    """Whether some flow is more than a polynomial in the quantities that flow, and so could have a pulse in them."""

    def bent(node: Any) -> tuple[Expr, ...]:
        match node:
            case Op("add" | "neg" | "mul"):
                return ()
            case Op("pow", (_, Number(power))) if power >= 0:
                return ()
            case Op("div", (_, divisor)):
                return (divisor,)
        return node.args if isinstance(node, Op | Call) else getattr(node, "indices", ())

    arguments = (each for node in walk(*flows.values()) for each in bent(node))
    return any(ref.name in flows or ref.kind in PERSONS for ref in refs(*arguments))
