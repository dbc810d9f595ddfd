"""Writing the switches along which a variable may slide. `_engine/state/sliding.py` has the kernels and the reasons.

A test gives its share of the time. A lookup, such as `floor`, `%` or a table, has no such number that what reads it
could use, so the whole expression is worked out on both sides of the jump, and the two values are blended.
"""

from contextlib import AbstractContextManager
from typing import Literal, NamedTuple, Protocol

from pointsim._analysis.dynamics import Dynamics
from pointsim._codegen.module import Module
from pointsim._spec.functions import INEQUALITIES, ROUNDINGS
from pointsim._spec.tree import ZERO, Call, Expr, Op, op, walk

# What a switch sees of a sliding cell: a share of the time, the switch's level, or the solver's own side of it.
View = Literal["share", "level", "side"]


class Side(NamedTuple):
    """Which of the two values of an expression is being written."""

    share: str  # the name of the share of the time spent above a jump
    is_above: bool


class Writer(Protocol):
    """What is needed here of a `ValueWriter`."""

    module: Module
    dynamics: Dynamics
    sliding: View
    side: Side | None
    strict: bool

    def line(self, text: str) -> None: ...

    def let(self, text: str) -> str: ...

    def block(self, head: str) -> AbstractContextManager[None]: ...

    def value(self, expr: Expr) -> str: ...

    def truth(self, expr: Expr) -> str: ...


def slides(body: Writer, expr: Expr, seen_as: View) -> bool:
    return body.sliding == seen_as and body.dynamics.reads(body.dynamics.switched, expr)


def layered_value(body: Writer, expr: Expr) -> str | None:
    """The value as flows and rates see it, or None if this node needs nothing special."""
    if not (body.dynamics.switched and slides(body, expr, "share")):
        return None
    if body.side is None and any(_is_lookup(body, node) for node in walk(expr) if isinstance(node, Op | Call)):
        return _on_both_sides(body, expr)
    match expr:
        case Op("if", (test, then, otherwise)) if _is_layered(body, test):
            return _blend(body, test, then, otherwise)
        case Op("sign", (arg,)):
            return body.let(f"{_weight(body, op('gt', arg, ZERO))} - {_weight(body, op('lt', arg, ZERO))}")
    return _weight(body, expr) if _is_layered(body, expr) else None


def looked_up(body: Writer, expr: Op | Call, values: list[str], is_bound: bool = False) -> list[str]:
    """The arguments of any operation, with those of a lookup moved to the side of a jump that is to be seen.

    `is_bound` says that they are the upper ends of ranges, which must take in both sides.
    """
    if body.sliding == "side" or not (body.dynamics.switched and _is_lookup(body, expr)):
        return values
    values, widest = list(values), "inf"
    if isinstance(expr, Call):
        kind = body.dynamics.structure.scope.symbols[expr.name].kind
        breaks = body.let(f"{kind}_breaks({body.module.curve(expr.name)}, {', '.join(values)})")
        jumps = {k: f"{breaks}[{k}]" for k, arg in enumerate(expr.args) if slides(body, arg, body.sliding)}
    else:
        widest = values[1] if len(values) > 1 else "1.0"
        jumps = {0: f"nearest_jump({values[0]}, {widest}, {0.5 * (expr.name == 'round')})"}
    for k, jump in jumps.items():
        where = f"m, {values[k]}, {jump}, {widest}"
        if body.sliding == "level":
            values[k] = body.let(f"onto_jump({where})")
        elif is_bound or (body.side and body.side.is_above):
            values[k] = body.let(f"above_jump({where})")
        elif body.side:
            body.line(f"{body.side.share} = max({body.side.share}, share_above({where}))")
    return values


def _is_lookup(body: Writer, expr: Op | Call) -> bool:
    if isinstance(expr, Call):
        jumps = body.dynamics.structure.scope.symbols[expr.name].kind != "function"
    else:
        jumps = expr.name in ROUNDINGS
    return jumps and slides(body, expr, body.sliding)


def _on_both_sides(body: Writer, expr: Expr) -> str:
    """A bad index or an undefined value above the jump is no fault, since the variable has not got there."""
    share, strict = body.let("0.0"), body.strict
    body.side = Side(share, is_above=False)
    value = body.let(body.value(expr))
    with body.block(f"if unlikely({share} > 0.0) and m.doubt == 0"):
        body.side, body.strict = Side(share, is_above=True), False
        body.line(f"{value} = blended({share}, unless_doubted(m, {body.value(expr)}), {value})")
        body.line("m.doubt = 0")
    body.side, body.strict = None, strict
    return value


def _is_layered(body: Writer, test: Expr) -> bool:
    if not isinstance(test, Op):
        return False
    if test.name in ("and", "or", "not"):
        return any(_is_layered(body, arg) for arg in test.args)
    return test.name in INEQUALITIES and slides(body, test, "share")


def _weight(body: Writer, test: Expr) -> str:
    """The truth of a test, as a number from 0 to 1."""
    if not (isinstance(test, Op) and _is_layered(body, test)):
        return body.let(f"select({body.truth(test)}, 1.0, 0.0)")
    if test.name == "not":
        return body.let(f"1.0 - {_weight(body, test.args[0])}")
    if test.name in ("and", "or"):
        weight, join = _weight(body, test.args[0]), "min" if test.name == "and" else "max"
        with body.block(f"if {weight} != {float(test.name == 'or')}"):
            body.line(f"{weight} = {join}({weight}, {_weight(body, test.args[1])})")
        return weight
    a, b = map(body.value, test.args)
    above = f"{a}, {b}" if test.name in ("gt", "ge") else f"{b}, {a}"
    return body.let(f"weight_{'above' if test.name in ('gt', 'lt') else 'at_least'}(m, {above})")


def _blend(body: Writer, test: Expr, then: Expr, otherwise: Expr) -> str:
    weight, values = _weight(body, test), (body.let("0.0"), body.let("0.0"))
    for value, unused, branch in zip(values, (0.0, 1.0), (then, otherwise), strict=True):
        with body.block(f"if {weight} != {unused}"):
            body.line(f"{value} = {body.value(branch)}")
    return body.let(f"blended({weight}, {values[0]}, {values[1]})")
