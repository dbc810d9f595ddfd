"""MathML, as libsbml parses it, turned into expression trees."""

import math
from collections.abc import Callable
from decimal import Decimal
from functools import cache, reduce
from itertools import islice, pairwise
from typing import Any, Protocol

from pointsim import ModelError
from pointsim.sdk.reading import ONE, TIME, ZERO, Expr, Number, exceeded, limit, negated, op, product, total, walk
from pointsim_sbml.distributions import LAWS
from pointsim_sbml.document import library, unsupported

DRAW = "a random draw"
_AVOGADRO = 6.02214179e23  # the value that SBML Level 3 fixes


class Names(Protocol):
    """What the identifiers in a formula stand for."""

    def value(self, sid: str, where: str) -> Expr: ...

    def call(self, sid: str, args: list[Expr], where: str) -> Expr: ...

    def rate_of(self, sid: str, where: str) -> Expr: ...

    def draw(self, law: str, args: list[Expr], where: str) -> Expr: ...


def _inverse(x: Expr) -> Expr:
    return op("div", ONE, x)


def _quotient(a: Expr, b: Expr) -> Expr:
    """Division that rounds towards zero."""
    return op("mul", op("sign", op("div", a, b)), op("floor", op("abs", op("div", a, b))))


def _root(degree: Expr, x: Expr) -> Expr:
    if degree == Number(2.0):
        return op("sqrt", x)
    if isinstance(degree, Number) and degree.value % 2 == 1:
        return op("mul", op("sign", x), op("pow", op("abs", x), _inverse(degree)))
    return op("pow", x, _inverse(degree))


def _log(base: Expr, x: Expr) -> Expr:
    exact = {Number(10.0): "log10", Number(2.0): "log2"}.get(base) if isinstance(base, Number) else None
    return op(exact, x) if exact else op("div", op("log", x), op("log", base))


def _piecewise(*args: Expr) -> Expr:
    result = args[-1] if len(args) % 2 else Number(math.nan)  # undefined where no piece applies
    for value, test in reversed(list(zip(args[::2], args[1::2], strict=False))):
        result = op("if", test, value, result)
    return result


def _folded(name: str, empty: Expr) -> Callable[..., Expr]:
    return lambda *args: reduce(lambda a, b: op(name, a, b), args) if args else empty


def _chained(name: str) -> Callable[..., Expr]:
    return lambda *args: _folded("and", ONE)(*(op(name, a, b) for a, b in pairwise(args)))


def _named(name: str) -> Callable[..., Expr]:
    return lambda *args: op(name, *args)


def _reciprocal(name: str) -> Callable[..., Expr]:
    return lambda x: _inverse(op(name, x))


def _of_reciprocal(name: str) -> Callable[..., Expr]:
    return lambda x: op(name, _inverse(x))


_Rule = tuple[tuple[int, ...] | None, Callable[..., Expr]]  # how many arguments it takes (None: any), and its tree


@cache
def _rules() -> dict[int, _Rule]:
    rules: dict[str, _Rule] = {
        "CONSTANT_E": ((0,), lambda: Number(math.e)),
        "CONSTANT_PI": ((0,), lambda: Number(math.pi)),
        "CONSTANT_TRUE": ((0,), lambda: ONE),
        "CONSTANT_FALSE": ((0,), lambda: ZERO),
        "NAME_AVOGADRO": ((0,), lambda: Number(_AVOGADRO)),
        "NAME_TIME": ((0,), lambda: TIME),
        "PLUS": (None, lambda *terms: total(terms)),
        "MINUS": ((1, 2), lambda *args: total([*args[:-1], negated(args[-1])])),
        "TIMES": (None, lambda *factors: product(factors)),
        "DIVIDE": ((2,), _named("div")),
        "POWER": ((2,), _named("pow")),
        "FUNCTION_POWER": ((2,), _named("pow")),
        "FUNCTION_ROOT": ((1, 2), lambda *args: _root(*(Number(2.0), *args)[-2:])),
        "FUNCTION_LOG": ((1, 2), lambda *args: _log(*(Number(10.0), *args)[-2:])),
        "FUNCTION_LN": ((1,), _named("log")),
        "FUNCTION_CEILING": ((1,), _named("ceil")),
        "FUNCTION_FACTORIAL": ((1,), lambda n: op("round", op("exp", op("lgamma", total([n, ONE]))))),
        "FUNCTION_QUOTIENT": ((2,), _quotient),
        "FUNCTION_REM": ((2,), lambda a, b: op("mul", op("sign", a), op("mod", op("abs", a), op("abs", b)))),
        "FUNCTION_MIN": (None, _folded("min", Number(math.inf))),
        "FUNCTION_MAX": (None, _folded("max", Number(-math.inf))),
        "FUNCTION_PIECEWISE": (None, _piecewise),
        "LOGICAL_AND": (None, _folded("and", ONE)),
        "LOGICAL_OR": (None, _folded("or", ZERO)),
        "LOGICAL_NOT": ((1,), _named("not")),
        "LOGICAL_XOR": (None, lambda *args: _folded("ne", ZERO)(*(op("ne", arg, ZERO) for arg in args))),
        "LOGICAL_IMPLIES": ((2,), lambda a, b: op("or", op("not", a), b)),
        "RELATIONAL_NEQ": ((2,), _named("ne")),
    }
    for theirs, ours in {"EQ": "eq", "GEQ": "ge", "GT": "gt", "LEQ": "le", "LT": "lt"}.items():
        rules[f"RELATIONAL_{theirs}"] = (None, _chained(ours))
    for name in ("abs", "exp", "floor"):
        rules[f"FUNCTION_{name.upper()}"] = ((1,), _named(name))
    for base, reciprocal in {"sin": "csc", "cos": "sec", "tan": "cot"}.items():
        for name, other in ((base, reciprocal), (f"{base}h", f"{reciprocal}h")):
            rules[f"FUNCTION_{name.upper()}"] = ((1,), _named(name))
            rules[f"FUNCTION_ARC{name.upper()}"] = ((1,), _named(f"a{name}"))
            rules[f"FUNCTION_{other.upper()}"] = ((1,), _reciprocal(name))
            rules[f"FUNCTION_ARC{other.upper()}"] = ((1,), _of_reciprocal(f"a{name}"))
    return {getattr(library(), f"AST_{name}"): rule for name, rule in rules.items()}


@cache
def _laws() -> dict[int, str]:
    return {getattr(library(), f"AST_DISTRIB_FUNCTION_{name.upper()}"): name for name in LAWS}


def mentioned(node: Any) -> set[str]:
    """The ids that a formula names or calls, and `DRAW` if it draws."""
    found, stack, libsbml = set(), [node], library()
    while stack:
        node = stack.pop()
        if node.getType() in (libsbml.AST_NAME, libsbml.AST_FUNCTION, *_laws()):
            found.add(DRAW if node.getType() in _laws() else node.getName())
        stack += map(node.getChild, range(node.getNumChildren()))
    return found


def _operands(node: Any, flatten: bool) -> list[Any]:
    """A node's children. libsbml nests a long sum or product to the left, one level a term; `flatten` undoes that."""
    found: list[Any] = []
    while True:
        children = [node.getChild(place) for place in range(node.getNumChildren())]
        if not (flatten and children and children[0].getType() == node.getType()):
            return children + found[::-1]
        found += children[:0:-1]
        node = children[0]


def translate(node: Any, names: Names, where: str) -> Expr:
    """The tree of a formula. `where` names the formula in errors."""
    libsbml = library()

    def convert(node: Any) -> Expr:
        kind = node.getType()
        if kind == libsbml.AST_NAME:
            return names.value(node.getName(), where)
        if kind == libsbml.AST_REAL_E:  # libsbml multiplies the two parts, and that rounds twice
            return Number(float(Decimal(repr(node.getMantissa())).scaleb(max(-999, min(node.getExponent(), 999)))))
        if node.isNumber():
            return Number(float(node.getValue()))
        children = _operands(node, kind in (libsbml.AST_PLUS, libsbml.AST_TIMES))
        if kind == libsbml.AST_FUNCTION:
            return names.call(node.getName(), [convert(child) for child in children], where)
        if kind == libsbml.AST_FUNCTION_RATE_OF and len(children) == 1 and children[0].getType() == libsbml.AST_NAME:
            return names.rate_of(children[0].getName(), where)
        if kind in _laws():
            return names.draw(_laws()[kind], [convert(child) for child in children], where)
        name = "delay" if kind == libsbml.AST_FUNCTION_DELAY else node.getName() or node.getOperatorName()
        if kind not in _rules():
            raise unsupported(f"{where} uses the function '{name}'")
        counts, build = _rules()[kind]
        if counts is not None and len(children) not in counts:
            raise ModelError(f"{where}: '{name}' cannot take {len(children)} argument(s).")
        return build(*map(convert, children))

    return bounded(convert(node), where)


def bounded(expr: Expr, where: str) -> Expr:
    """Refuse a tree that is too large. Functions and rules share their parts, so each level can double it."""
    if next(islice(walk(expr), int(min(limit("expression_size"), 2**62)), None), None) is not None:
        raise exceeded("expression_size", f"{where} has too many terms once its functions and rules are written out")
    return expr
