"""The algebra of kinetic laws: finding mass action, and the two directions of a net rate."""

import math
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field

from pointsim.sdk.reading import ZERO, Expr, Number, Op, Ref, negated, product, total, walk
from pointsim_sbml.symbols import is_static, over


@dataclass
class _Factors:
    """`coefficient * product(above) / product(below)`."""

    coefficient: float = 1.0
    above: list[Expr] = field(default_factory=list)
    below: list[Expr] = field(default_factory=list)

    @classmethod
    def of(cls, expr: Expr) -> "_Factors":
        factors, stack = cls(), [(expr, True)]
        while stack:
            node, up = stack.pop()
            match node:
                case Number(value) if value and math.isfinite(value):
                    factors.coefficient = factors.coefficient * value if up else factors.coefficient / value
                case Op("mul" | "div" as name, (left, right)):
                    stack += [(right, up == (name == "mul")), (left, up)]
                case Op("neg", (inner,)):
                    stack += [(inner, up), (Number(-1.0), True)]
                case Op("pow", (base, Number(1.0))):
                    stack.append((base, up))
                case _:
                    (factors.above if up else factors.below).append(node)
        return factors

    def joined(self, above: list[Expr], scale: float = 1.0) -> Expr:
        """The product, with other factors above the line."""
        return over(product([Number(self.coefficient * scale), *above]), product(self.below))


def _lowered(factor: Expr) -> tuple[str, float] | None:
    """The name and k of a factor `X - k`."""
    match factor:
        case Ref("state", name):
            return name, 0.0
        case Op("add", (Ref("state", name), Number(value)) | (Number(value), Ref("state", name))):
            return name, -value
    return None


def mass_action(law: Expr, counts: Container[str]) -> tuple[Expr, dict[str, int]] | None:
    """The constant and each count's order, if the law is a constant times the number of distinct combinations."""
    factors, rest = _Factors.of(law), []
    offsets: dict[str, list[float]] = {}
    for factor in factors.above:
        if (found := _lowered(factor)) and found[0] in counts:
            offsets.setdefault(found[0], []).append(found[1])
        else:
            rest.append(factor)
    if not is_static(*rest, *factors.below) or any(sorted(each) != list(range(len(each))) for each in offsets.values()):
        return None
    orders = {name: len(each) for name, each in offsets.items()}
    return factors.joined(rest, math.prod(map(math.factorial, orders.values()))), orders


def _doubtful(factors: _Factors) -> list[Expr]:
    """The factors above the line that may be negative. `X - 1` beside `X` counts pairs, and is not among them."""
    lowered = [_lowered(factor) for factor in factors.above]
    return [
        factor
        for factor, found in zip(factors.above, lowered, strict=True)
        if not (found and (found[0], found[1] - 1) in lowered) and not _keeps_its_sign(factor)
    ]


def _terms(expr: Expr) -> Iterator[Expr]:
    is_sum = isinstance(expr, Op) and expr.name == "add"
    yield from (term for arg in expr.args for term in _terms(arg)) if is_sum and isinstance(expr, Op) else [expr]


def is_never_negative(rate: Expr, may_be_negative: Callable[[Expr], bool]) -> bool:
    """`may_be_negative` judges the names in it, and its parts that are constant."""
    return _keeps_its_sign(rate) and not any(
        may_be_negative(node)
        for node in walk(rate)
        if isinstance(node, Ref) or (isinstance(node, Op) and is_static(node))
    )


def _keeps_its_sign(expr: Expr) -> bool:
    """Whether the tree is never negative, given that parameters, amounts and variables are not."""
    match expr:
        case Number(value):
            return not value < 0
        case Op("mul" | "div" | "neg"):
            factors = _Factors.of(expr)
            return factors.coefficient > 0 and not _doubtful(factors) and all(map(_keeps_its_sign, factors.below))
        case _ if isinstance(expr, Ref) or is_static(expr):
            return True
        case Op("add", args):
            terms = list(_terms(expr))
            constant = sum(term.value for term in terms if isinstance(term, Number))
            return constant >= 0 and all(_keeps_its_sign(term) for term in terms if not isinstance(term, Number))
        case Op("min" | "floor" | "ceil" | "tanh", args):
            return all(map(_keeps_its_sign, args))
        case Op("max", args):
            return any(map(_keeps_its_sign, args))
        case Op("if", (_, then, otherwise)):
            return _keeps_its_sign(then) and _keeps_its_sign(otherwise)
        case Op("pow", (base, power)):
            return _keeps_its_sign(base) or (isinstance(power, Number) and power.value % 2 == 0)
    return isinstance(expr, Op) and expr.name in ("exp", "abs", "sqrt", "lt", "le", "gt", "ge", "eq", "ne")


def directions(law: Expr) -> tuple[Expr, Expr] | None:
    """The forward and backward rates whose difference is the law, or None if its form does not show them.

    The outermost difference divides them: in `kf * (total - B) - kr * B`, the inner one is an amount.
    """
    if _keeps_its_sign(law):
        return law, ZERO
    if _keeps_its_sign(negated(law)):
        factors = _Factors.of(law)
        return ZERO, factors.joined(factors.above, -1.0)
    if isinstance(law, Op) and law.name == "add":
        terms = [(term, _Factors.of(term)) for term in law.args]
        gains = [term for term, factors in terms if factors.coefficient > 0]
        losses = [factors.joined(factors.above, -1.0) for _, factors in terms if factors.coefficient < 0]
        if gains and losses:
            return total(gains), total(losses)
        parts = [part for term in law.args if (part := directions(term))]
        if len(parts) < len(law.args):
            return None
        forward, backward = (total(part[side] for part in parts if part[side] != ZERO) for side in (0, 1))
        return forward, backward
    factors = _Factors.of(law)
    doubtful = _doubtful(factors)
    if len(doubtful) != 1 or doubtful[0] == law or not all(map(_keeps_its_sign, factors.below)):
        return None
    inner = directions(doubtful[0])
    if inner is None:
        return None
    rest, sign = [each for each in factors.above if each is not doubtful[0]], math.copysign(1.0, factors.coefficient)
    forward, backward = (ZERO if part == ZERO else factors.joined([*rest, part], sign) for part in inner)
    return (forward, backward) if sign > 0 else (backward, forward)
