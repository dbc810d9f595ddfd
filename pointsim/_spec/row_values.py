"""What follows from many rows of single-number parameters and initial values, worked out for all rows at once."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from pointsim._spec import fields
from pointsim._spec.parameters import expressions
from pointsim._spec.process import Process
from pointsim._spec.static import Rows, column
from pointsim._spec.tree import Expr, For, Node, Ref, Sum, refs, rewrite, walk
from pointsim._spec.types import Floats
from pointsim._spec.uses import RUNNING

_MOST = 2e7  # rows times members


class RowValues:
    """`parameters` and `initial` hold what differs between rows, by row. An initial value is rows by elements."""

    def __init__(self, process: Process, columns: Mapping[str, Floats]) -> None:
        self.process, self.size = process, len(next(iter(columns.values())))
        self._structure, definition = process._structure, process._definition["parameters"]
        self.parameters = {name: each for name, each in columns.items() if name in definition}
        self._columns, self._unworked, self._seen = dict(columns), set[str](), set(columns)
        for name in definition:
            self._follow(name)
        self.initial = {name: each[:, None] for name, each in columns.items() if name not in definition}
        for name, quantity in self._structure.quantities.items():
            if name not in columns and isinstance(quantity.initial, Expr) and self.reads(quantity.initial):
                self._work_out_initial(name, quantity.initial)

    def _follow(self, name: str) -> None:
        if name in self._seen or name not in self.process._definition["parameters"]:
            return
        self._seen.add(name)
        given, scope = self.process._definition["parameters"][name], self._structure.scope.static
        trees = [fields.expression(text, scope, f"parameters.{name}") for text in expressions(given)]
        for read in {
            getattr(node, "name", "") or getattr(getattr(node, "loop", None), "source", "") for node in walk(*trees)
        }:
            self._follow(read)
        if self.reads(*trees) and isinstance(given, str):
            self.parameters[name] = self._columns[name] = self._evaluated(trees[0], Rows.of())[:, 0]
        elif self.reads(*trees):
            self._unworked.add(name)

    def _work_out_initial(self, name: str, initial: Expr) -> None:
        quantity, old = self._structure.quantities[name], self.process._values.initial[name]
        if self.size * old.size > _MOST:
            self._unworked.add(name)
            return
        grid = np.indices(old.shape, dtype=np.float64).reshape(old.ndim, old.size)
        self.initial[name] = self._evaluated(initial, Rows.of(old.size, dict(zip(quantity.indices, grid, strict=True))))
        self._columns |= {} if old.ndim else {name: self.initial[name][:, 0]}

    def reads(self, *nodes: Node) -> bool:
        return any(ref.kind == "parameter" and ref.name in self._columns for ref in refs(*nodes))

    def _evaluated(self, expr: Expr, members: Rows, cancel: bool = False) -> Floats:
        size, read = len(members.origin), {ref.name for ref in refs(expr) if ref.kind == "parameter"}
        names = {name: np.tile(each, self.size) for name, each in members.locals.items()}
        names |= {f"#{name}": np.repeat(each, size) for name, each in self._columns.items() if name in read}

        def as_local(node: Expr) -> Expr:
            is_varied = isinstance(node, Ref) and node.kind == "parameter" and node.name in self._columns
            return Ref("local", f"#{node.name}") if is_varied and isinstance(node, Ref) else node

        rows = Rows.of(self.size * size, names)
        return column(rewrite(expr, as_local), self.process._values.parameters, rows, cancel).reshape(self.size, size)

    def fits(self, event: str) -> bool:
        return self.is_complete and self.size * self.process._values.size(event) <= _MOST

    def by_member(self, expr: Expr, event: str, cancel: bool = False) -> Floats:
        """Rows by the members of an event."""
        return self._evaluated(expr, self.process._values.members[event], cancel)

    @cached_property
    def is_complete(self) -> bool:
        """Whether that is all that differs: no curve, graph, size, schedule, index or limit does."""
        structure = self._structure
        fixed: list[Node] = [use.tree for use in structure.uses("size", "times", "members", "limit")]
        for node in walk(*(use.tree for use in structure.uses(*RUNNING))):
            fixed += node.indices if isinstance(node, Ref) else node.loop.args if isinstance(node, Sum | For) else ()
        if self.process._history:
            fixed += [use.tree for use in structure.uses("kernel", "scale")]
        return not (self._unworked or self.reads(*fixed))
