"""A model's rates, conditions and fixed changes as kernels on vectors, for the models that allow it."""

import copy
from typing import Any, NamedTuple

from pointsim._analysis.dynamics import Action
from pointsim._codegen.actions import FEW, switch, write_unrolled_rates
from pointsim._codegen.module import Module
from pointsim._codegen.program import Code, Program, generated_code
from pointsim._codegen.values import COMPARISONS, LONG_SUM, ValueWriter
from pointsim._spec.tree import Call, Expr, Op, Ref, Sum, refs

_MOST_CHANNELS, _MOST_CELLS = 256, 256  # beyond these the vectors leave the processor's nearest cache
_EXCLUDED = ("VARYING", "FLOWS", "WATCHED", "HISTORIES", "POPULATION", "DELAYS", "RESUMABLE", "WEIGHTED")
_LOGIC = (*COMPARISONS, "and", "or", "not")


class _NoLanes(Exception):
    """The model has something that lanes cannot do together."""


def _reads_state(*exprs: Expr) -> bool:
    return any(ref.kind == "state" for ref in refs(*exprs))


class LaneWriter(ValueWriter):
    """The state and the parameters are vectors, and both branches of a choice are worked out.

    An index, a loop, and a test of a loop's names alone are the same in all lanes, and are written as ever.
    """

    def __init__(self, module: Module, action: Action, shared_parameters: set[str]) -> None:
        super().__init__(module, action)
        self.strict, self._is_shared, self._shared_parameters = False, False, shared_parameters

    def _shared(self, expr: Expr, as_test: bool = False) -> str:
        if _reads_state(expr):
            raise _NoLanes
        outer, self._is_shared = self._is_shared, True
        written, self._is_shared = self.truth(expr) if as_test else self.value(expr), outer
        return written

    def _is_branch(self, test: Expr) -> bool:
        return not _reads_state(test) and any(ref.kind == "local" for ref in refs(test))

    def vector_of(self, value: str) -> str:
        return self.let(f"spread({value}, m.t)")

    def value(self, expr: Expr) -> str:
        return self.once(expr, self._value, self._is_shared)

    def pooled(self, what: str | float) -> str:
        if isinstance(what, str) and not self._is_shared:
            return self.let(f"m.own_p[{self.module.pooled(what)}]")
        self._shared_parameters.update([what] if isinstance(what, str) else [])
        return super().pooled(what)

    def checked_value(self, expr: Expr) -> str:
        return self._shared(expr)

    def _value(self, expr: Expr) -> str:
        match expr:
            case Ref(kind) if kind not in ("local", "state", "parameter"):
                raise _NoLanes
            case Op("add", args) if len(args) > LONG_SUM:
                raise _NoLanes
            case Call(name) if self.dynamics.structure.scope.symbols[name].kind == "function":
                raise _NoLanes
            case _ if self._is_shared:
                pass
            case Op(name) if name in _LOGIC:
                return self.let(f"where({self.truth(expr)}, 1.0, 0.0)")
            case Call(name, args):
                kind = self.dynamics.structure.scope.symbols[name].kind
                return self._lane_by_lane(f"{kind}_value", [self.module.curve(name)], list(map(self.value, args)))
            case Sum(loop, body):
                total = self.vector_of("0.0")
                with self.loop(loop):
                    self.line(f"{total} += {self.value(body)}")
                return total
        return super()._value(expr)

    def _lane_by_lane(self, function: str, fixed: list[str], values: list[str]) -> str:
        rest, lane, result = self.let("m.busy"), self.fresh(), self.vector_of("0.0")
        with self.block(f"while {rest}"):
            self.line(f"{lane}, {rest} = take_lane({rest})")
            arguments = ", ".join([*fixed, *(f"lane_of({each}, {lane})" for each in values)])
            self.line(f"{result} = where(is_among(1 << {lane}, m.t), {function}({arguments}), {result})")
        return result

    def _operate(self, name: str, values: list[str]) -> str:
        if self._is_shared or name in ("add", "mul", "div", "neg"):
            return super()._operate(name, values)
        if name in ("min", "max"):
            a, b = map(self.vector_of, values)
            return self.let(f"where(({a} {'<' if name == 'min' else '>'} {b}) | ({a} != {a}), {a}, {b})")
        if name in ("abs", "sqrt"):
            return self.let(f"{name}({self.vector_of(values[0])})")
        return self._lane_by_lane(f"{name}_value", [], values)

    def truth(self, expr: Expr) -> str:
        match expr:
            case _ if self._is_shared:
                return super().truth(expr)
            case Op("and" | "or" as name, (a, b)) if self._is_branch(a):
                first = self._shared(a, as_test=True)
                result = self.vector_of(first)
                with self.block(f"if {'' if name == 'and' else 'not '}{first}"):
                    self.line(f"{result} = {self.truth(b)}")
                return result
            case Op("and" | "or" as name, (a, b)):
                return self.let(f"{self.truth(a)} {'&' if name == 'and' else '|'} {self.truth(b)}")
        return self.vector_of(super().truth(expr))

    def _choose(self, test: Expr, then: Expr, otherwise: Expr) -> str:
        if self._is_shared:
            return super()._choose(test, then, otherwise)
        if not self._is_branch(test):
            return self.let(f"where({self.truth(test)}, {self.value(then)}, {self.value(otherwise)})")
        result = self.fresh()
        for head, branch in (f"if {self._shared(test, as_test=True)}", then), ("else", otherwise):
            with self.block(head):
                self.line(f"{result} = {self.vector_of(self.value(branch))}")
        return result


class LaneProgram(NamedTuple):
    code: Code
    shared_parameters: frozenset[str]  # those that must have one value in all lanes


def _write_dense_effect(module: Module, cells: list[int]) -> None:
    lines, random = [f"d{k} = spread(0.0, m.t)" for k in range(len(cells))], module.dynamics.random
    for c, action in enumerate(random):
        lines.append(f"is_{c} = channel == {c}")
        lines += [f"chosen = chosen & (not is_{c})"] * (action.changes is None)
        for k in sorted({cells.index(module.places[target.name]) for target, _ in action.changes or ()}):
            lines.append(f"d{k} = where(is_{c}, m.dense_changes[{c * len(cells) + k}], d{k})")
    lines += [f"v{k} = m.x[{cell}] + d{k}" for k, cell in enumerate(cells)]
    lines.append(f"chosen = chosen & (not ({' | '.join(f'(v{k} < 0.0)' for k in range(len(cells)))}))")
    lines += [f"m.x[{cell}] = where(chosen, v{k}, m.x[{cell}])" for k, cell in enumerate(cells)]
    module.define("dense_effect", "m, channel, chosen", [*lines, "return chosen"])


def _written(found: Program) -> LaneProgram:
    module, shared = copy.copy(found.module), set[str]()
    module.start_afresh()
    rates, conditions = dict[int, str](), dict[int, str]()
    for place, action in enumerate(module.dynamics.actions):
        body = LaneWriter(module, action, shared)
        if action.bound is not None:
            raise _NoLanes
        if action.factors:
            rates[place] = "tabled_rates(m, c)"
        elif action.rate is not None:
            result = body.vector_of(body.value(action.rate))
            rates[place] = module.share("rate", "m, c", [*body.lines, f"return {result}"]) + "(m, c)"
        elif action.when is not None:
            result = body.truth(action.when)
            conditions[place] = module.share("condition", "m, c", [*body.lines, f"return {result}"]) + "(m, c)"
    if len({*rates.values(), *conditions.values()}) > 2 * FEW:
        raise _NoLanes
    key = "c" if found.shapes.unrolled else "m.action_of[c]"
    switch(module, "raw_rate", "m, c, i, j, t: float", key, rates, "None")
    switch(module, "condition", "m, c, i, t: float", key, conditions, "None")
    if found.shapes.unrolled:
        write_unrolled_rates(module, rates, "m.own_coefficients")
    if found.shapes.dense:
        _write_dense_effect(module, found.shapes.dense)
    flags = found.code.flags | {"DENSE": bool(found.shapes.dense)}
    return LaneProgram(generated_code("\n\n".join(module.sources), tuple(flags.items()), "lanes"), frozenset(shared))


def lane_program(found: Program, channels: int, cells: int) -> LaneProgram | None:
    """None if lanes cannot run the model, or would gain nothing."""
    dynamics = found.module.dynamics
    made: dict[Any, Any] = found.module.made
    if not (0 < channels <= _MOST_CHANNELS and cells <= _MOST_CELLS):
        return None
    if LaneProgram not in made:
        is_plain = not any(found.code.flags[name] for name in _EXCLUDED)
        try:
            made[LaneProgram] = _written(found) if is_plain and any(each.changes for each in dynamics.random) else None
        except _NoLanes:
            made[LaneProgram] = None
    return made[LaneProgram]
