"""Writing the switches along which a variable may slide. `_engine/state/sliding.py` has the kernels and the reasons.

A flow or a rate is averaged over a phase from 0 to 1. Each variable counts as being on its switch while the phase is
below its share of the time there. So every test and lookup of one switch agrees, whatever is then done with them.
"""

from contextlib import AbstractContextManager
from typing import Literal, NamedTuple, Protocol

from pointsim._analysis.dynamics import Dynamics
from pointsim._codegen.module import Module
from pointsim._spec.functions import SWITCHING
from pointsim._spec.tree import Call, Expr, Op, walk

# What a switch sees of a sliding cell: a share of the time, the switch's level, or the solver's own side of it.
View = Literal["share", "level", "side"]


class Phase(NamedTuple):
    """The names of the two ends of a stretch of the phase, over which an expression is constant."""

    start: str
    end: str


class Writer(Protocol):
    """What is needed here of a `ValueWriter`."""

    module: Module
    dynamics: Dynamics
    sliding: View
    phase: Phase | None

    def line(self, text: str) -> None: ...

    def let(self, text: str) -> str: ...

    def block(self, head: str) -> AbstractContextManager[None]: ...

    def value(self, expr: Expr) -> str: ...


def slides(body: Writer, expr: Expr, seen_as: View) -> bool:
    return body.sliding == seen_as and body.dynamics.reads(body.dynamics.switched, expr)


def averaged(body: Writer, expr: Expr) -> str | None:
    """The value as flows and rates see it, or None if it holds no switch or is part of one that is being averaged.

    Only the last stretch is the variable's own side, so a bad index or an undefined value in another is no fault.
    """
    if body.phase or body.sliding != "share" or not body.dynamics.switched:
        return None
    if not any(_is_switch(body, node) for node in walk(expr) if isinstance(node, Op | Call)):
        return None
    start, total, missed, doubt = body.let("0.0"), body.let("0.0"), body.let("0.0"), body.let("m.doubt")
    with body.block(f"while {start} < 1.0"):
        body.phase = Phase(start, end := body.let("1.0"))
        value, body.phase = body.value(expr), None
        with body.block(f"if unlikely({end} < 1.0) and (m.doubt != {doubt} or not abs({value}) < inf)"):
            body.line(f"{missed}, m.doubt = {missed} + {end} - {start}, {doubt}")
        with body.block("else"):
            body.line(f"{total} += ({end} - {start} + {missed}) * {value}")
            body.line(f"{missed} = 0.0")
        body.line(f"{start} = {end}")
    return total


def _in_phase(body: Writer, share: str, on_switch: str, otherwise: str) -> str:
    assert body.phase
    (start, end), share, value = body.phase, body.let(share), body.let(otherwise)
    with body.block(f"if unlikely({start} < {share})"):
        body.line(f"{end}, {value} = min({end}, {share}), {on_switch}")
    return value


def tested(body: Writer, name: str, value: str, level: str) -> str:
    """The left side of an inequality that slides. Its layer lies on the side where equality would change the truth."""
    if body.sliding == "level":
        return body.let(f"onto_switch(m, {value}, {level})")
    ends = (value, level) if name in ("ge", "lt") else (level, value)
    return _in_phase(body, "share_on_switch(m, {}, {}, inf)".format(*ends), level, value) if body.phase else value


def looked_up(body: Writer, expr: Op | Call, values: list[str], is_bound: bool = False) -> list[str]:
    """The arguments of any operation, with those of a lookup moved to the side of a jump that is to be seen.

    `is_bound` says that they are the upper ends of ranges, which must take in both sides.
    """
    if body.sliding == "side" or not (body.dynamics.switched and _is_switch(body, expr)):
        return values
    values, spacing = list(values), "inf"
    if isinstance(expr, Call):
        kind = body.dynamics.structure.scope.symbols[expr.name].kind
        breaks = body.let(f"{kind}_breaks({body.module.curve(expr.name)}, {', '.join(values)})")
        jumps = {k: f"{breaks}[{k}]" for k, arg in enumerate(expr.args) if slides(body, arg, body.sliding)}
    elif expr.name == "sign":
        return [tested(body, "ge", tested(body, "gt", values[0], "0.0"), "0.0")]
    else:
        spacing = values[1] if len(values) > 1 else "1.0"
        jumps = {0: body.let(f"nearest_jump({values[0]}, {spacing}, {0.5 * (expr.name == 'round')})")}
    for k, jump in jumps.items():
        where = f"m, {values[k]}, {jump}, {spacing}"
        if body.sliding == "level":
            values[k] = body.let(f"onto_jump({where})")
        elif is_bound:
            values[k] = body.let(f"above_jump({where})")
        elif body.phase:
            values[k] = _in_phase(body, f"share_on_switch({where})", f"above_jump({where})", values[k])
    return values


def _is_switch(body: Writer, expr: Op | Call) -> bool:
    if isinstance(expr, Call):
        jumps = body.dynamics.structure.scope.symbols[expr.name].kind != "function"
    else:
        jumps = expr.name in SWITCHING
    return jumps and slides(body, expr, body.sliding)
