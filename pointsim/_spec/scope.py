"""What names mean at one place in a model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

FUNCTION_KINDS = ("curve", "table", "periods", "function")
MATRIX_KINDS = ("matrix", "graph")


class Symbol(NamedTuple):
    """A declared name.

    `kind` is "count", "variable", "memory", or a parameter's kind: "scalar", "vector", "matrix", "graph",
    "curve", "table", "periods" or "function". `rank` is its number of indices or arguments.
    """

    kind: str
    rank: int = 0

    @property
    def is_parameter(self) -> bool:
        return self.kind not in ("count", "variable", "memory")


@dataclass(frozen=True)
class Scope:
    symbols: Mapping[str, Symbol]
    definitions: Mapping[str, str] = field(default_factory=dict)
    traits: Mapping[str, tuple[str, ...]] | None = None  # each trait's categories; None without a population
    census: frozenset[str] = frozenset()  # counts that the population keeps, so effects may not
    locals: frozenset[str] = frozenset()
    persons: frozenset[str] = frozenset()
    dynamic: bool = True  # may read the time and the state
    random: bool = False  # may draw
    time_unit: str | None = None  # in which dates are read
    events: frozenset[str] = frozenset()
    aliases: Mapping[str, str] = field(default_factory=dict)  # a definition's indices, where their names were taken

    def binding(self, *names: str) -> "Scope":
        return replace(self, locals=self.locals | set(names)) if names else self

    def seeing(self, *persons: str) -> "Scope":
        return replace(self, persons=self.persons | set(persons)) if persons else self

    @property
    def static(self) -> "Scope":
        """The scope of what is worked out before a run, from parameters alone."""
        return replace(self, dynamic=False, random=False)

    @property
    def drawing(self) -> "Scope":
        return replace(self, random=True)
