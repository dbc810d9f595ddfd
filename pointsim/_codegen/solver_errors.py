"""Keeping a solver's error from taking a value out of a function's domain.

A concentration that decays to 0 is, in the solver, sometimes just below it, and `c^1.5` would be undefined there. The
path is not at fault. So a value that is outside its domain by no more than the solver can be wrong is put on the edge.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Protocol

from pointsim._analysis.dynamics import Dynamics
from pointsim._spec.tree import ONE, Expr, Op, is_random

Domain = tuple[float, float]
Size = Callable[[Expr], str]  # writes the most that an expression's absolute value is

_MOST_TERMS = 16  # of a sum whose errors are added up. A longer one counts as one value


class Writer(Protocol):
    """What is needed here of a `ValueWriter`."""

    dynamics: Dynamics
    vector: set[str]
    sizes_error: bool

    def line(self, text: str) -> None: ...

    def let(self, text: str) -> str: ...

    def block(self, head: str) -> AbstractContextManager[None]: ...


def _is_solved(body: Writer, expr: Expr) -> bool:
    return body.dynamics.reads(body.dynamics.integrated | body.vector, expr)


def _error(body: Writer, expr: Expr, size: Size) -> str:
    """To first order. Any function but the arithmetic ones is taken to be as accurate as a cell of its size."""
    if not _is_solved(body, expr):
        return "0.0"
    match expr:
        case Op("add" | "neg", args) if len(args) <= _MOST_TERMS:
            return body.let(" + ".join(_error(body, arg, size) for arg in args))
        case Op("div", (a, b)) if a == ONE:
            return body.let(f"{_error(body, b, size)} * {size(expr)} ** 2")
        case Op("mul" | "div" as name, (a, b)):
            b = b if name == "mul" else Op("div", (ONE, b))
            terms = [f"{_error(body, p, size)} * {size(q)}" for p, q in ((a, b), (b, a)) if _is_solved(body, p)]
            return body.let(" + ".join(terms))
    return body.let(f"solver_error(m, {size(expr)})")


def into_domain(body: Writer, expr: Expr, values: list[str], domain: Domain | None, size: Size) -> list[str]:
    """`values` are that of `expr`, or the ends of its range. Gives them, moved onto the edge where that is right."""
    if domain is None or not _is_solved(body, expr) or is_random(expr):
        return values
    values, (low, high) = [body.let(each) for each in values], domain
    with body.block(f"if unlikely(({values[0]} < {low}) | ({values[-1]} > {high}))"):
        outer, body.sizes_error = body.sizes_error, True
        error = "inf" if outer else _error(body, expr, size)
        body.sizes_error = outer
        for each in values:
            body.line(f"{each} = onto_edge({each}, {low}, {high}, {error})")
    return values
