"""A population with finitely many types, and its expressions and effects rewritten for individuals of known type."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product as combinations
from typing import NamedTuple

import numpy as np

from pointsim._analysis.conversions.conversion import Names
from pointsim._spec.functions import OPERATIONS
from pointsim._spec.tree import (
    ONE,
    ZERO,
    Assign,
    Block,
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
    Statement,
    Sum,
    is_random,
    op,
    product,
    refs,
    rewrite,
    total,
    walk,
)

Type = tuple[float, ...]  # a value for each trait
_GONE = "#gone"  # beside a person's traits: whether they have been removed


class Range(NamedTuple):
    """The values that a trait takes in the living, and those at or beyond which it kills."""

    values: tuple[float, ...]
    kill_below: float = -math.inf
    kill_above: float = math.inf


def folded(expr: Expr) -> Expr:
    """One node, with what is constant in it worked out. Draws that would be made still are."""
    match expr:
        case Op("if", (Number(test), then, otherwise)):
            return then if test else otherwise
        case Op("and" | "or" as name, (Number(first), _)) if bool(first) == (name == "or"):
            return Number(float(bool(first)))
        case Op("eq" | "ne" as name, (Ref("self" | "other", "id") as a, Ref("self" | "other", "id") as b)):
            return Number(float((a == b) == (name == "eq")))
        case Op(name, args) if all(isinstance(arg, Number) for arg in args):
            with np.errstate(all="ignore"):
                numbers = [np.float64(arg.value) for arg in args if isinstance(arg, Number)]
                return Number(float(OPERATIONS[name].apply(*numbers)))
        case Op("mul", args) if ZERO in args and is_finite(expr):
            return ZERO
        case Op("and", (first, second)) if second == ZERO and _cannot_fail(first):
            return ZERO
        case Op("if", (test, then, otherwise)) if then == otherwise and _cannot_fail(test):
            return then
        case Op("mul", args):
            return product(args)
        case Op("add", args):
            return total(arg for arg in args if arg != ZERO)
    return expr


@dataclass(frozen=True)
class Types:
    ranges: Mapping[str, Range]
    counts: Mapping[Type, Ref]  # the count that stands for each type
    census: Mapping[str, Expr]  # each census count, in terms of those
    constants: Mapping[str, float]  # the parameters that set the ranges
    names: Names
    spare: dict[str, str] = field(default_factory=dict)
    faults: dict[str, Ref] = field(default_factory=dict)  # by trait: a count of 0, taken from to raise an error

    @property
    def alive(self) -> Expr:
        return total(self.counts.values())

    def local(self, name: str) -> Ref:
        if name not in self.spare:
            self.spare[name] = self.names.fresh(name)
        return Ref("local", self.spare[name])

    def fault(self, trait: str) -> Statement:
        if trait not in self.faults:
            self.faults[trait] = Ref("state", self.names.fresh(f"allowed_values_of_{trait}"))
        return Assign(self.faults[trait], Number(-1.0), "add")

    def known(self, who: str, kind: Type) -> dict[Ref, Expr]:
        return {Ref(who, trait): Number(value) for trait, value in zip(self.ranges, kind, strict=True)}

    def expression(self, expr: Expr, known: Mapping[Ref, Expr]) -> Expr:
        """`expr` in terms of the counts, with the traits in `known` replaced."""

        def change(node: Expr) -> Expr:
            match node:
                case Ref() if node in known:
                    return known[node]
                case Ref("alive"):
                    return self.alive
                case Ref("state", name) if name in self.census:
                    return self.census[name]
                case Ref("parameter", name) if name in self.constants:
                    return Number(self.constants[name])
                case Sum(Loop("population"), body):
                    return folded(Op("add", tuple(self._terms(body))))
            return folded(node)

        return rewrite(expr, change)

    def _terms(self, body: Expr) -> Iterator[Expr]:
        for kind, count in self.counts.items():
            term = self.expression(body, self.known("other", kind))
            whole = folded(op("mul", count, term))
            yield whole if is_finite(term) else op("if", op("gt", count, ZERO), whole, ZERO)

    def placed(self, traits: Mapping[str, tuple[Expr, tuple[float, ...] | None]], chosen: Type = ()) -> Block:
        """Statements that add one to the count of a type. Each trait has a value and, if known, what that can be."""
        if len(chosen) == len(self.ranges):
            return (Assign(self.counts[chosen], ONE, "add"),)
        name, allowed = list(self.ranges.items())[len(chosen)]
        value, possible = traits[name]

        def given(number: float) -> Block:
            if number in allowed.values:
                return self.placed(traits, (*chosen, number))
            return () if number <= allowed.kill_below or number >= allowed.kill_above else (self.fault(name),)

        def among(numbers: tuple[float, ...], otherwise: Block | None) -> Block:
            if len(numbers) > 1:
                half = len(numbers) // 2
                test = op("lt", value, Number(numbers[half]))
                return (If(test, among(numbers[:half], otherwise), among(numbers[half:], otherwise)),)
            found = given(numbers[0])
            return found if otherwise is None else (If(op("eq", value, Number(numbers[0])), found, otherwise),)

        if possible is not None:
            return among(possible, None)
        inside = among(allowed.values, (self.fault(name),))
        if math.isinf(allowed.kill_below) and math.isinf(allowed.kill_above):
            return inside
        lives = op("and", op("gt", value, Number(allowed.kill_below)), op("lt", value, Number(allowed.kill_above)))
        return (If(lives, inside),)


def _cannot_fail(expr: Expr) -> bool:
    """Whether it has no draw, index or loop, and so need not be evaluated if its value is not used."""
    return not any(isinstance(node, Draw | Sum) or getattr(node, "indices", ()) for node in walk(expr))


def is_finite(expr: Expr) -> bool:
    """Whether an expression is a polynomial, divided by parameters at most, so that 0 times it is 0."""
    return all(
        (isinstance(node, Ref) and not node.indices)
        or (isinstance(node, Number) and math.isfinite(node.value))
        or (isinstance(node, Op) and node.name in ("add", "mul", "neg"))
        or (isinstance(node, Op) and node.name == "div" and getattr(node.args[1], "kind", "") == "parameter")
        for node in walk(expr)
    )


_Possible = dict[Ref, tuple[float, ...] | None]


class Effect:
    """Runs an effect on persons of known type. Traits become temporaries, and the values they can have are tracked."""

    def __init__(self, types: Types, persons: Mapping[str, Type], *, same: bool = False) -> None:
        """`same` says that `other` is `self`."""
        self._types, self._same = types, same
        self._possible: _Possible = {}
        self._opening: list[Statement] = []
        self._persons: list[str] = []
        for who, kind in persons.items():
            self.introduce(who, kind)

    def introduce(self, who: str, kind: Type) -> None:
        self._persons.append(who)
        for trait, value in zip([*self._types.ranges, _GONE], [*kind, 0.0], strict=True):
            self._possible[Ref(who, trait)] = (value,)
            self._opening.append(Assign(self._local(Ref(who, trait)), Number(value)))

    def _local(self, trait: Ref) -> Ref:
        return self._types.local(f"{trait.kind}_{'is_gone' if trait.name == _GONE else trait.name}")

    def _value(self, trait: Ref) -> Expr:
        possible = self._possible[trait]
        return Number(possible[0]) if possible and len(possible) == 1 else self._local(trait)

    def expression(self, expr: Expr) -> Expr:
        known = {trait: self._value(trait) for trait in self._possible}
        if self._same:
            known |= {Ref("other", trait.name): value for trait, value in known.items() if trait.kind == "self"}
            known[Ref("other", "id")] = Ref("self", "id")
        return self._types.expression(expr, known)

    def run(self, block: Block) -> Block:
        """The effect, then statements that add everyone who is left to the counts."""
        body = [*self._opening, *self._block(block)]
        for who in self._persons:
            placed = self._types.placed({name: self._held(Ref(who, name)) for name in self._types.ranges})
            body += self._branches(folded(op("not", self._value(Ref(who, _GONE)))), placed, ())
        return tuple(body)

    def _held(self, trait: Ref) -> tuple[Expr, tuple[float, ...] | None]:
        return self._value(trait), self._possible[trait]

    def _outcomes(self, expr: Expr) -> tuple[float, ...] | None:
        """The values that an expression can have, in order, if they are few and known."""
        parts = [self._outcomes(arg) for arg in expr.args] if isinstance(expr, Op) else []
        match expr:
            case Number(value):
                return (value,)
            case Ref("local"):
                return next((values for trait, values in self._possible.items() if self._local(trait) == expr), None)
            case Draw("bernoulli") | Op("lt" | "le" | "gt" | "ge" | "eq" | "ne" | "and" | "or" | "not"):
                return (0.0, 1.0)
            case Draw("choice", weights):
                return tuple(map(float, range(len(weights))))
            case Op("if"):
                return _either(parts[1], parts[2])
            case Op(name) if all(parts) and math.prod(len(part or ()) for part in parts) <= len(self._types.counts):
                results = (
                    folded(op(name, *map(Number, args))) for args in combinations(*(part or () for part in parts))
                )
                values = {each.value for each in results if isinstance(each, Number)}
                return None if any(map(math.isnan, values)) else tuple(sorted(values))
        return None

    def _block(self, block: Block) -> Block:
        return tuple(new for statement in block for new in self._statement(statement))

    def _set(self, who: str, name: str, value: Expr) -> Block:
        trait = Ref("self" if self._same and who == "other" else who, name)
        self._possible[trait] = self._outcomes(value)
        return (Assign(self._local(trait), value),)

    def _statement(self, statement: Statement) -> Block:
        match statement:
            case Assign(Ref("new", "age"), value):
                return self._discarded(value)
            case Assign(Ref("self" | "other" | "new" as who, name) as target, value, how):
                return self._set(who, name, self.expression(op(how, target, value) if how else value))
            case Assign(Ref(kind, name, indices), value, how):
                return (Assign(Ref(kind, name, tuple(map(self.expression, indices))), self.expression(value), how),)
            case Remove(who):
                return self._set(who, _GONE, ONE)
            case Spawn():
                return self._spawn(statement)
            case If(test, then, otherwise):
                return self._if(self.expression(test), then, otherwise)
            case For(loop, body):
                head = Loop(loop.kind, loop.names, tuple(map(self.expression, loop.args)), loop.source)
                before = dict(self._possible)
                for node in walk(*body):
                    if isinstance(node, Assign | Remove):
                        trait = node.target if isinstance(node, Assign) else Ref(node.who, _GONE)
                        trait = Ref("self", trait.name) if self._same and trait.kind == "other" else trait
                        before |= {trait: None} if trait in before else {}
                self._possible = dict(before)
                passes, self._possible = self._block(body), before
                return (For(head, passes),)
        raise TypeError(f"Not a statement: {statement}")

    def _discarded(self, value: Expr) -> Block:
        """An age, which nothing reads. It is kept for its draws."""
        return (Assign(self._types.local("unused_age"), self.expression(value)),)

    def _spawn(self, spawn: Spawn) -> Block:
        block: list[Statement] = []
        traits = {name: self._held(Ref("self", name)) for name in self._types.ranges if name not in spawn.names}
        for name, given in zip(spawn.names, spawn.args, strict=True):
            if name == "age":
                block += self._discarded(given)
                continue
            value, local = self.expression(given), self._types.local(f"spawned_{name}")
            block.append(Assign(local, value))
            traits[name] = local, self._outcomes(value)
        return (*block, *self._types.placed(traits))

    def _if(self, test: Expr, then: Block, otherwise: Block) -> Block:
        if isinstance(test, Number):
            return self._block(then if test.value else otherwise)
        before = dict(self._possible)
        first, after_first, self._possible = self._block(then), self._possible, before
        second = self._block(otherwise)
        self._possible = {trait: _either(values, after_first[trait]) for trait, values in self._possible.items()}
        return self._branches(test, first, second)

    @staticmethod
    def _branches(test: Expr, then: Block, otherwise: Block) -> Block:
        return (then if test.value else otherwise) if isinstance(test, Number) else (If(test, then, otherwise),)


def _either(a: tuple[float, ...] | None, b: tuple[float, ...] | None) -> tuple[float, ...] | None:
    return None if a is None or b is None else tuple(sorted({*a, *b}))


def tidied(block: Block, filler: Ref) -> Block:
    """A block that parses again: with no temporary that nothing reads, and no empty branch."""

    def kept(statements: Block, read: set[str]) -> Block:
        result: list[Statement] = []
        for statement in statements:
            match statement:
                case Assign(Ref("local", name), value) if name not in read:
                    result += [Assign(filler, value), Assign(filler, filler)] if is_random(value) else []
                case If(test, then, otherwise):
                    then, otherwise = kept(then, read), kept(otherwise, read)
                    if then or otherwise:
                        result.append(If(test, then, otherwise) if then else If(op("not", test), otherwise))
                    else:
                        result += kept((Assign(Ref("local", ""), test),), read)
                case For(loop, body):
                    body = kept(body, read)
                    result += [For(loop, body)] if body else kept((Assign(Ref("local", ""), total(loop.args)),), read)
                case _:
                    result.append(statement)
        return tuple(result)

    while True:
        uses = [ref.name for ref in refs(*block) if ref.kind == "local"]
        for node in walk(*block):
            if isinstance(node, Assign) and node.target.kind == "local":
                uses.remove(node.target.name)
        block, before = kept(block, {*uses, filler.name}), block
        if repr(block) == repr(before):
            return block
