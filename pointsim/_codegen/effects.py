"""Statements as lines of Python."""

from collections.abc import Iterable
from functools import reduce

from pointsim._analysis.dynamics import MEMBER, Action
from pointsim._codegen.module import Module
from pointsim._codegen.values import Holes, ValueWriter
from pointsim._engine.state.population import BIRTH, FIRST_TRAIT, NOTE
from pointsim._spec.tree import ONE, Assign, Block, Expr, For, If, Op, Ref, Remove, Spawn

_SIGNS = {"add": "+", "mul": "*", "div": "/"}


class EffectWriter(ValueWriter):
    def __init__(self, module: Module, action: Action | None = None, holes: Holes | None = None) -> None:
        super().__init__(module, action, holes, "m.t")
        self.reuses = False
        self.up_to_date = action is None or self.dynamics.disturbs(action)
        self._is_timed = bool(action and action.event and not action.event.is_random)
        self._parent = (
            "i" if action and action.event and (action.order or action.event.kind not in (None, "entry")) else "-1"
        )

    def _read_trait(self, ref: Ref, t: str) -> str:
        if ref.name == "age" and self._is_timed:
            return self.let(f"typed_age({t}, m.individuals[{self.column(ref.kind, BIRTH)}])")
        return super()._read_trait(ref, t)

    def event(self, action: Action) -> None:
        """Marks, then the statements, then what the event's kind adds."""
        module, kind = self.module, action.event and action.event.kind
        self.recall_marks(action.event.inherited_marks if action.event else ())
        for name, law in action.marks:
            self.locals[name] = self.let(self.value(law))
        for place, name in enumerate(module.marks if action.marks else ()):
            self.line(f"m.marks[{place}] = {self.locals[name] if name in dict(action.marks) else 'nan'}")
        if kind in ("birth", "entry"):
            self.persons["new"] = self.let(f"conceive(m, {'-1, True' if kind == 'entry' else 'i, False'})")
        self.logs_draws = True
        if action.event and action.event.requirement != ONE and self.dynamics.structure.followers(action.name):
            self.line(f"m.has_acted = {self.truth(self.dynamics.lowered(action.event.requirement))}")
        self.statements(action.statements)
        if kind in ("birth", "entry") and self.dynamics.structure.followers(action.name):
            self.line(f"m.newcomer = {self.persons['new']} if m.individuals[{self.column('new', NOTE)}] == 0.0 else -1")
        if kind in ("death", "exit"):
            self.line("doom(m, i)")
        for name in self.dynamics.remembered_by(action):
            history = list(self.dynamics.histories).index(name)
            scale = self.value(self.dynamics.lowered(self.dynamics.histories[name].scale))
            self.line(f"remember(m, {history}, int({self.locals[MEMBER.name]}), m.t, {scale})")

    def recall_marks(self, names: Iterable[str]) -> None:
        for name in names:
            self.locals[name] = self.let(f"m.marks[{self.module.marks.index(name)}]")

    def statements(self, block: Block) -> None:
        for statement in block:
            match statement:
                case Assign():
                    self._assign(statement)
                case If(test, then, otherwise):
                    with self.block(f"if {self.truth(test)}"):
                        self.statements(then)
                    if otherwise:
                        with self.block("else"):
                            self.statements(otherwise)
                case For(loop, body):
                    with self.loop(loop):
                        self.statements(body)
                case Spawn(names, args):
                    values, outer = [self.value(arg) for arg in args], dict(self.persons)
                    self.persons["new"] = self.let(f"conceive(m, {self._parent}, False)")
                    for name, value in zip(names, values, strict=True):
                        self.set_newborn(name, value)
                    self.persons = outer
                case Remove(who):
                    self.line(f"{'cancel_birth' if who == 'new' else 'doom'}(m, {self.persons[who]})")

    def set_newborn(self, name: str, value: str) -> None:
        column, value = (BIRTH, f"m.t - {value}") if name == "age" else (self.module.columns[name], value)
        self.line(f"m.individuals[{self.column('new', column)}] = {value}")

    def _updated(self, statement: Assign, value: str, old: str) -> str:
        return self.let(f"{old} {_SIGNS[statement.op]} {value}")

    def _assign(self, statement: Assign) -> None:
        target = statement.target
        if target.kind == "state":
            self._assign_cell(statement, target, statement.value)
            return
        value = self.value(statement.value)
        value = self._updated(statement, value, self.value(target)) if statement.op else value
        if target.kind == "local" and target.name in self.locals:
            self.line(f"{self.locals[target.name]} = {value}")
        elif target.kind == "local":
            self.locals[target.name] = self.let(value)
        elif target.kind == "new":
            self.set_newborn(target.name, value)
        else:
            trait = self.module.columns[target.name] - FIRST_TRAIT
            self.line(f"set_trait(m, {self.member}, {self.persons[target.kind]}, {trait}, {value})")

    def _assign_cell(self, statement: Assign, target: Ref, expr: Expr) -> None:
        dynamics, cell = self.dynamics, self.cell(target, self.indices(target))
        is_sum = statement.op == "add" or (not statement.op and isinstance(expr, Op) and expr.name == "add")
        if is_sum and target.name in dynamics.deadlines:
            terms = [self.value(term) for term in (expr.args if isinstance(expr, Op) and not statement.op else [expr])]
            terms = [self.read_cell(target.name, cell, "m.t"), *terms] if statement.op else terms
            least = reduce(lambda so_far, x: self.let(f"min({so_far}, abs({x}) if {x} else inf)"), terms, "inf")
            value = self.let(f"deadline(m, {self._operate('add', terms)}, {least})")
        else:
            value = self.value(expr)
            value = self._updated(statement, value, self.read_cell(target.name, cell, "m.t")) if statement.op else value
        if dynamics.cells[target.name].is_count:
            setter = "set_count"
        else:
            setter = "set_variable" if target.name in dynamics.structure.quantities else "set_parameter"
        self.line(f"{setter}(m, {self.member}, {cell}, {value})")
        if target.name in dynamics.closed:
            self.line(f"m.stamps[{cell}] = m.t")
