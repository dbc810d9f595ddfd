"""For readers of other formats: files and limits as pointsim treats them, and formulas as trees.

A reader builds each formula from `Number`, `Ref` and `op`, and puts `to_text` of it in the definition of a `Process`.

Attributes:
    Expr: The type of any tree.
    ZERO, ONE, TIME: The trees for 0, 1 and `t`.
    RESERVED: The names that a model cannot use.
    MOST_REACTANTS: The most molecules that a reaction of mass action may take.
"""

from collections.abc import Mapping

from pointsim._errors import suggest
from pointsim._limits import exceeded, limit
from pointsim._reading.text import read_bytes, read_text
from pointsim._spec.fields import is_whole
from pointsim._spec.functions import RESERVED
from pointsim._spec.parser import negated
from pointsim._spec.printer import to_text
from pointsim._spec.statements import MOST_REACTANTS
from pointsim._spec.static import Rows, column
from pointsim._spec.tree import ONE, TIME, ZERO, Draw, Expr, Number, Op, Ref, op, product, refs, rewrite, total, walk

__all__ = [
    "MOST_REACTANTS",
    "ONE",
    "RESERVED",
    "TIME",
    "ZERO",
    "Draw",
    "Expr",
    "Number",
    "Op",
    "Ref",
    "exceeded",
    "is_whole",
    "limit",
    "negated",
    "op",
    "product",
    "read_bytes",
    "read_text",
    "refs",
    "rewrite",
    "suggest",
    "to_text",
    "total",
    "value_of",
    "walk",
]


def value_of(expr: Expr, parameters: Mapping[str, float]) -> float:
    """The value of a tree that reads only these parameters.

    Args:
        expr: The tree.
        parameters: Their values by name.

    Returns:
        The number.

    Raises:
        KeyError: If it reads a parameter that is not given.

    >>> reading.value_of(reading.op("sqrt", reading.Ref("parameter", "k")), {"k": 9.0})
    3.0
    """
    return float(column(expr, parameters, Rows.of())[0])
