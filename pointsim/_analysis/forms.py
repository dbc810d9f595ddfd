"""Recognising the forms of expression that have a faster or an exact treatment."""

from collections.abc import Callable, Container, Iterator

from pointsim._spec.tree import (
    ALIVE,
    LAG,
    ONE,
    ZERO,
    Affine,
    Assign,
    Block,
    Draw,
    Expr,
    For,
    Node,
    Number,
    Op,
    Ref,
    Sum,
    op,
    product,
    refs,
    total,
    walk,
)


def scans_population(*nodes: Node) -> bool:
    return any(isinstance(each, Sum | For) and each.loop.kind == "population" for each in walk(*nodes))


def has_indices(*nodes: Node) -> bool:
    """Whether there is an index, or a loop whose ends are worked out, which could be at fault."""
    return any(each.loop.args if isinstance(each, Sum) else getattr(each, "indices", ()) for each in walk(*nodes))


def has_difference(expr: Expr) -> bool:
    """Whether there is a sum with a term that is written as negative."""
    terms = (term for node in walk(expr) if isinstance(node, Op) and node.name == "add" for term in node.args)
    return any(getattr(each, "name", "") == "neg" or getattr(each, "value", 0) < 0 for each in walk(*terms))


def reads_population(census: Container[str], *nodes: Node) -> bool:
    counted = (ref == ALIVE or (ref.kind == "state" and ref.name in census) for ref in refs(*nodes))
    return any(counted) or scans_population(*nodes)


def is_static(expr: Expr, known: frozenset[str] | set[str] = frozenset()) -> bool:
    """Whether it can be worked out before a run, from parameters and the locals in `known`."""
    match expr:
        case Number():
            return True
        case Ref("local", name):
            return name in known
        case Ref(kind, _, indices):
            return kind == "parameter" and all(is_static(index, known) for index in indices)
        case Sum(loop, body):
            inside = is_static(body, {*known, *loop.names})
            return inside and loop.kind != "population" and all(is_static(arg, known) for arg in loop.args)
    return not isinstance(expr, Draw) and all(is_static(arg, known) for arg in expr.args)


def _scaled(part: Expr, name: str, by: Expr) -> Expr:
    return ZERO if part == ZERO else product([part, by]) if name == "mul" else op(name, part, by)


def affine(expr: Expr, x: Expr, is_constant: Callable[[Expr], bool]) -> Affine | None:
    """The expression as a line in x, with constant coefficients."""
    if expr == x:
        return Affine(ONE, ZERO)
    if is_constant(expr):
        return Affine(ZERO, expr)
    match expr:
        case Op("add", args):
            parts = [found for arg in args if (found := affine(arg, x, is_constant))]
            if len(parts) == len(args):
                return Affine(total(a for a, _ in parts if a != ZERO), total(b for _, b in parts if b != ZERO))
        case Op("neg", (inner,)):
            return affine(op("mul", inner, Number(-1.0)), x, is_constant)
        case Op("mul" | "div" as name, (inner, by)):
            inner, by = (by, inner) if name == "mul" and is_constant(inner) else (inner, by)
            if is_constant(by) and (found := affine(inner, x, is_constant)):
                return Affine(_scaled(found.slope, name, by), _scaled(found.intercept, name, by))
        case Op("if", (test, then, otherwise)) if is_constant(test):
            first, second = affine(then, x, is_constant), affine(otherwise, x, is_constant)
            if first and second:
                return Affine(*(p if p == q else op("if", test, p, q) for p, q in zip(first, second, strict=True)))
    return None


def exponentials(kernel: Expr, marks: frozenset[str] = frozenset()) -> list[tuple[Expr, Expr]] | None:
    """Pairs (height, growth) for a kernel that is a sum of height * exp(growth * lag). A height may read marks."""
    if is_static(kernel, marks):
        return [(kernel, ZERO)]
    match kernel:
        case Op("exp", (power,)) if found := affine(power, LAG, lambda part: is_static(part, marks)):
            height = ONE if found.intercept == ZERO else op("exp", found.intercept)
            return [(height, found.slope)] if is_static(found.slope) else None
        case Op("neg", (inner,)):
            return exponentials(op("mul", inner, Number(-1.0)), marks)
        case Op("div", (inner, by)) if is_static(by, marks):
            return exponentials(op("mul", inner, op("div", ONE, by)), marks)
        case Op("add" | "mul" as name, args):
            parts = [terms for arg in args if (terms := exponentials(arg, marks))]
            if len(parts) == len(args) and name == "add":
                return [term for terms in parts for term in terms]
            if len(parts) == len(args):
                return [
                    (product([a, b]), total(each for each in (r, s) if each != ZERO))
                    for a, r in parts[0]
                    for b, s in parts[1]
                ]
    return None


def _factors(expr: Expr) -> Iterator[Expr]:
    match expr:
        case Op("mul", (a, b)):
            yield from _factors(a)
            yield from _factors(b)
        case Op("div", (a, b)):
            yield from _factors(a)
            yield op("div", ONE, b)
        case _:
            yield expr


def monomial(expr: Expr, known: frozenset[str], is_count: Callable[[str], bool]) -> tuple[Expr, list[Ref]] | None:
    """A static coefficient, and the counts at static places whose product with it is `expr`."""
    constants, counts = [], []
    for factor in _factors(expr):
        if is_static(factor, known):
            constants.append(factor)
        elif isinstance(factor, Ref) and factor.kind == "state" and is_count(factor.name):
            counts.append(factor)
        else:
            return None
    placed = all(is_static(index, known) for count in counts for index in count.indices)
    return (product(constants), counts) if placed else None


def increments(block: Block, known: frozenset[str]) -> list[tuple[Ref, Expr]] | None:
    """What the block adds to which counts and variables, if it only adds static amounts at static places."""
    found = []
    for statement in block:
        if not (isinstance(statement, Assign) and statement.op == "add" and statement.target.kind == "state"):
            return None
        if not all(is_static(part, known) for part in (statement.value, *statement.target.indices)):
            return None
        found.append((statement.target, statement.value))
    return found


def conjuncts(test: Expr) -> Iterator[Expr]:
    if isinstance(test, Op) and test.name == "and":
        for arg in test.args:
            yield from conjuncts(arg)
    else:
        yield test
