"""Expression and statement trees. Every value is a float; truth is 1 or 0."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias


@dataclass(frozen=True, slots=True)
class Number:
    """A constant, whose `value` is a float."""

    value: float


@dataclass(frozen=True, slots=True)
class Ref:
    """A name with its meaning settled.

    Attributes:
        kind: "parameter", "state" (a count or a variable), "memory", "local" (an index, a mark, a temporary, or `lag`
            in a kernel), "time" or "alive". Or "self", "other" or "new", for one of an individual's traits.
        name: The name, or that of the trait.
        indices: For an element of an array, a tree for each index.
    """

    kind: str
    name: str
    indices: tuple[Expr, ...] = ()


@dataclass(frozen=True, slots=True)
class Op:
    """An operator or a built-in function, with its `name` and its `args`, as `op` makes it. "add" takes any number."""

    name: str
    args: tuple[Expr, ...]


@dataclass(frozen=True, slots=True)
class Draw:
    """A random draw, with the `name` of a law of the model's language and all of its `args`, defaults included."""

    name: str
    args: tuple[Expr, ...]


@dataclass(frozen=True, slots=True)
class Call:
    """A call of a parameter that is a function: a curve, a table, or the user's own."""

    name: str
    args: tuple[Expr, ...]


@dataclass(frozen=True, slots=True)
class Loop:
    """The head of a loop, which binds `names` as locals.

    | kind         | written                   | names        | args        |
    | "range"      | `i in range(a, b)`        | i            | a, b        |
    | "row"        | `j in neighbors(A, i)`    | j [, weight] | i           |
    | "column"     | `i in neighbors(A.T, j)`  | i [, weight] | j           |
    | "edges"      | `i, j in edges(A)`        | i, j [, weight] |          |
    | "population" | `other in population`     | binds the person "other" | |

    `source` is the name of the matrix or graph.
    """

    kind: str
    names: tuple[str, ...]
    args: tuple[Expr, ...] = ()
    source: str = ""


@dataclass(frozen=True, slots=True)
class Sum:
    loop: Loop
    body: Expr


@dataclass(frozen=True, slots=True)
class Assign:
    """`target = value`, or with `op` set, `target = op(target, value)`. `x -= y` adds `-y`."""

    target: Ref
    value: Expr
    op: str = ""


@dataclass(frozen=True, slots=True)
class If:
    test: Expr
    then: Block
    otherwise: Block = ()


@dataclass(frozen=True, slots=True)
class For:
    loop: Loop
    body: Block


@dataclass(frozen=True, slots=True)
class Spawn:
    """One more newborn: a copy of `self` if there is one, with the traits (or "age") in `names` set."""

    names: tuple[str, ...]
    args: tuple[Expr, ...]


@dataclass(frozen=True, slots=True)
class Remove:
    """The death of `self` or `other` when the effect ends. `remove(new)` cancels the birth."""

    who: str


Expr: TypeAlias = Number | Ref | Op | Draw | Call | Sum
Statement: TypeAlias = Assign | If | For | Spawn | Remove
Block: TypeAlias = tuple[Statement, ...]
Node: TypeAlias = Expr | Statement


class Affine(NamedTuple):
    """`slope * x + intercept`."""

    slope: Expr
    intercept: Expr


PERSONS = ("self", "other", "new")
BUILT_IN_TRAITS = ("age", "birth", "entry", "id")
ELEMENT = ("#i", "#j")  # the indices of an output that is an array
ZERO, ONE = Number(0.0), Number(1.0)
TIME, ALIVE, LAG = Ref("time", "t"), Ref("alive", "alive"), Ref("local", "lag")


def op(name: str, *args: Expr) -> Expr:
    """An operator or a built-in function, applied to trees.

    Args:
        name: "add", "neg", "mul", "div", "floordiv", "mod", "lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not",
            "if", or a function of the model's language, such as "exp".
        *args: Its arguments.

    Returns:
        A tree. It raises nothing: names are checked when the `Process` is made.

    >>> reading.to_text(reading.op("exp", reading.TIME))
    'exp(t)'
    """
    return Op(name, args)


def total(terms: Iterable[Expr]) -> Expr:
    """The sum of any number of terms.

    Args:
        terms: Trees.

    Returns:
        A tree. It raises nothing.

    >>> reading.to_text(reading.total([reading.Ref("parameter", "k"), reading.TIME]))
    'k + t'
    """
    args = tuple(terms)
    return ZERO if not args else args[0] if len(args) == 1 else Op("add", args)


def product(factors: Iterable[Expr]) -> Expr:
    """The product of any number of factors, leaving out ones.

    Args:
        factors: Trees.

    Returns:
        A tree. It raises nothing.

    >>> reading.to_text(reading.product([reading.Ref("parameter", "k"), reading.ONE, reading.TIME]))
    'k * t'
    """
    result: Expr = ONE
    for factor in factors:
        result = factor if result == ONE else result if factor == ONE else op("mul", result, factor)
    return result


def children(node: Node) -> tuple[Node, ...]:
    match node:
        case Ref():
            return node.indices
        case Op() | Draw() | Call() | Spawn():
            return node.args
        case Sum():
            return (*node.loop.args, node.body)
        case Assign():
            return (node.target, node.value)
        case If():
            return (node.test, *node.then, *node.otherwise)
        case For():
            return (*node.loop.args, *node.body)
    return ()


def walk(*roots: Node) -> Iterator[Node]:
    """Every node under the roots, parents first.

    Args:
        *roots: The trees.

    Returns:
        An iterator of nodes. It raises nothing.

    >>> [type(node).__name__ for node in reading.walk(reading.op("exp", reading.TIME))]
    ['Op', 'Ref']
    """
    stack = list(reversed(roots))
    while stack:
        node = stack.pop()
        yield node
        stack.extend(reversed(children(node)))


def refs(*roots: Node) -> Iterator[Ref]:
    """Every name that is read in some trees.

    Args:
        *roots: The trees.

    Returns:
        An iterator of `Ref`s. It raises nothing.

    >>> [ref.name for ref in reading.refs(reading.op("exp", reading.TIME))]
    ['t']
    """
    return (node for node in walk(*roots) if isinstance(node, Ref))


def targets(*roots: Node) -> Iterator[Ref]:
    """What the statements assign to."""
    return (node.target for node in walk(*roots) if isinstance(node, Assign))


def is_random(*roots: Node) -> bool:
    return any(isinstance(node, Draw) for node in walk(*roots))


def _rewrite_loop(loop: Loop, change: Callable[[Expr], Expr]) -> Loop:
    return Loop(loop.kind, loop.names, tuple(rewrite(arg, change) for arg in loop.args), loop.source)


def rewrite(expr: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """Rebuild an expression from the leaves up, passing each node through `change`.

    Args:
        expr: The tree.
        change: Gives the node to put in place of a node.

    Returns:
        The new tree. It raises nothing of its own.

    >>> at_zero = lambda node: reading.ZERO if node == reading.TIME else node
    >>> reading.value_of(reading.rewrite(reading.op("exp", reading.TIME), at_zero), {})
    1.0
    """
    match expr:
        case Ref() if expr.indices:
            expr = Ref(expr.kind, expr.name, tuple(rewrite(index, change) for index in expr.indices))
        case Op() | Draw() | Call():
            expr = type(expr)(expr.name, tuple(rewrite(arg, change) for arg in expr.args))
        case Sum():
            expr = Sum(_rewrite_loop(expr.loop, change), rewrite(expr.body, change))
    return change(expr)


def rewrite_block(block: Block, change: Callable[[Expr], Expr]) -> Block:
    """`rewrite` on every expression of a block. A target must be rewritten to a `Ref`."""

    def one(statement: Statement) -> Statement:
        match statement:
            case Assign():
                target = rewrite(statement.target, change)
                assert isinstance(target, Ref)
                return Assign(target, rewrite(statement.value, change), statement.op)
            case If():
                then, otherwise = rewrite_block(statement.then, change), rewrite_block(statement.otherwise, change)
                return If(rewrite(statement.test, change), then, otherwise)
            case For():
                return For(_rewrite_loop(statement.loop, change), rewrite_block(statement.body, change))
            case Spawn():
                return Spawn(statement.names, tuple(rewrite(arg, change) for arg in statement.args))
        return statement

    return tuple(one(statement) for statement in block)
