"""`fired(event)` and `len(array)`. In a tree each is a parameter whose name is that very text.

So whatever handles parameters handles these: a length is fixed, and a number of firings is set by an effect.
"""

from collections.abc import Callable, Iterable

from pointsim._errors import ModelError
from pointsim._spec.tree import Node, Ref, refs


def firings(event: str) -> Ref:
    quote = "" if event.isidentifier() else '"' if "'" in event else "'"
    return Ref("parameter", f"fired({quote}{event}{quote})")


def is_firings(name: str) -> bool:
    return name.startswith("fired(")


def length(arrays: Iterable[str], axis: int) -> Ref:
    """The length that some arrays have in common. That of a matrix's rows is `len(A[0])`."""
    return Ref("parameter", f"len({', '.join(name + '[0]' * axis for name in dict.fromkeys(arrays))})")


def is_length(name: str) -> bool:
    return name.startswith("len(")


def length_of(name: str, shape_of: Callable[[str], tuple[int, ...]]) -> float:
    parts = [part.partition("[") for part in name[len("len(") : -1].split(", ")]
    lengths = {array: shape_of(array)[bool(bracket)] for array, bracket, _ in parts}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{array} has {size}" for array, size in lengths.items())
        raise ModelError(f"Arrays that are taken element by element must have one length, but {found}.")
    return float(next(iter(lengths.values())))


def derived_in(*roots: Node) -> list[str]:
    return list(dict.fromkeys(ref.name for ref in refs(*roots) if ref.kind == "parameter" and "(" in ref.name))
