"""Trees back to text, for models that are derived from other models."""

from pointsim._spec.derived_names import is_firings
from pointsim._spec.tree import (
    PERSONS,
    Assign,
    Block,
    Call,
    Draw,
    Expr,
    For,
    If,
    Loop,
    Number,
    Op,
    Ref,
    Remove,
    Spawn,
    Sum,
)

_SIGNS = {"add": "+", "mul": "*", "div": "/", "floordiv": "//", "mod": "%", "pow": "^", "and": "and", "or": "or"}
_SIGNS |= {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}


def _listed(args: tuple[Expr, ...]) -> str:
    return ", ".join(map(to_text, args))


def _operand(expr: Expr) -> str:
    compound = isinstance(expr, Op) and expr.name in (*_SIGNS, "neg", "not", "if")
    return f"({to_text(expr)})" if compound or (isinstance(expr, Number) and expr.value < 0) else to_text(expr)


def to_text(expr: Expr) -> str:
    """Text that parses to a tree of the same value.

    Args:
        expr: The tree.

    Returns:
        An expression, for the definition of a `Process`. It raises nothing.

    >>> reading.to_text(reading.op("lt", reading.TIME, reading.Ref("parameter", "end")))
    't < end'
    """
    match expr:
        case Number(value):
            return repr(float(value)).removesuffix(".0").replace("inf", "1e999").replace("nan", "(0 / 0)")
        case Ref(kind, name, indices):
            return f"{kind}.{name}" if kind in PERSONS else f"{name}[{_listed(indices)}]" if indices else name
        case Op("if", (test, then, otherwise)):
            return f"{_operand(then)} if {_operand(test)} else {_operand(otherwise)}"
        case Op("neg" | "not" as name, (arg,)):
            return ("-" if name == "neg" else "not ") + _operand(arg)
        case Op(name, args) if name in _SIGNS:
            return f" {_SIGNS[name]} ".join(map(_operand, args))
        case Op() | Draw() | Call():
            return f"{expr.name}({_listed(expr.args)})"
        case Sum(loop, body):
            return f"sum({to_text(body)} for {loop_text(loop)})"


def loop_text(loop: Loop) -> str:
    if loop.kind == "population":
        return "other in population"
    over = {
        "range": f"range({_listed(loop.args)})",
        "row": f"neighbors({loop.source}, {_listed(loop.args)})",
        "column": f"neighbors({loop.source}.T, {_listed(loop.args)})",
        "edges": f"edges({loop.source})",
    }
    return f"{', '.join(loop.names)} in {over[loop.kind]}"


def block_text(block: Block, indent: str = "") -> str:
    lines, inner = [], indent + "    "
    for statement in block:
        match statement:
            case Assign(target) if is_firings(target.name):
                pass  # parsing puts it back
            case Assign(target, value, op):
                lines.append(f"{indent}{to_text(target)} {_SIGNS.get(op, '')}= {to_text(value)}")
            case If(test, then, otherwise):
                lines += [f"{indent}if {to_text(test)}:", block_text(then, inner)]
                lines += [f"{indent}else:", block_text(otherwise, inner)] if otherwise else []
            case For(loop, body):
                lines += [f"{indent}for {loop_text(loop)}:", block_text(body, inner)]
            case Spawn(names, args):
                given = ", ".join(f"{name}={to_text(arg)}" for name, arg in zip(names, args, strict=True))
                lines.append(f"{indent}spawn({given})")
            case Remove(who):
                lines.append(f"{indent}remove({who})")
    return "\n".join(lines)
