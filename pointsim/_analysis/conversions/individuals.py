"""Counts as individuals: reactions of order 0, 1 and 2 become entry, individual and pair events.

Each count that can be converted becomes a category of one census trait, so everything that read it still can.
An event gets up to two actors, `self` and `other`, and its intensity is divided by the number of ways to pick
them. A count stays a count unless each change to it adds a whole number, or takes away an actor.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

from pointsim._analysis.conversions.conversion import Conversion, Names, Template
from pointsim._errors import Unsupported
from pointsim._spec.derived_names import is_firings
from pointsim._spec.events import Event
from pointsim._spec.printer import block_text, to_text
from pointsim._spec.process import Process
from pointsim._spec.tokens import plain_name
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
    op,
    product,
    refs,
    rewrite_block,
    targets,
    total,
    walk,
)

TRAIT = "species"
_ACTORS = ("self", "other")
_COUNTING_LAWS = ("bernoulli", "binomial", "poisson", "geometric", "choice")
_MOST_SPAWNS = 3  # more newborns of one kind than this are made by a loop


def as_individuals(process: Process) -> Conversion:
    """The process with a population in place of its counts. One that has a population already is unchanged.

    Args:
        process: Any process.

    Returns:
        A `Conversion`, for `prepare`. A count that cannot be converted stays a count.

    Raises:
        Unsupported: If the process has a name `alive` of its own.

    >>> sdk.facts(sdk.as_individuals(ps.load("sir")).process).has_population
    True
    """
    structure = process._structure
    if structure.population is not None:
        return Conversion(process, {})
    if "as_individuals" not in process._derived:
        if "alive" in (*structure.scope.symbols, *structure.scope.definitions):
            raise Unsupported("it uses the name 'alive', which a population needs for its size")
        if "as_individuals" not in structure.derived:
            structure.derived["as_individuals"] = Template.of(process, _sections(process), {})
        process._derived["as_individuals"] = Conversion(structure.derived["as_individuals"].filled(process, {}), {})
    conversion: Conversion = process._derived["as_individuals"]
    return conversion


def _sections(process: Process) -> dict[str, Any]:
    structure, definition = process._structure, process._definition
    setup = Event("setup", effect=structure.setup, when=ONE)
    events = [*structure.events.values(), setup]
    species = {name: 0 for name, quantity in structure.quantities.items() if quantity.is_count and not quantity.shape}
    while stuck := {name for event in events for name in _obstacles(event, species)}:
        species = {name: 0 for name in species if name not in stuck}
    if not species or structure.has_delays:  # what follows an individual's event would be lost with the individual
        return {"population": {"traits": {}}}
    species = {name: position for position, name in enumerate(species)}
    writer = _Writer(species, Names(structure).fresh("newborn"))
    recipes = []
    for name in species:
        initial = structure.quantities[name].initial
        assert isinstance(initial, Expr)
        recipes.append({"count": to_text(initial), TRAIT: name})
    return {
        "counts": {name: each for name, each in definition["counts"].items() if plain_name(name) not in species},
        "population": {"traits": {TRAIT: list(species)}, "census": TRAIT, "initial": recipes},
        "events": {
            name: writer.event(structure.events[plain_name(name)], each) for name, each in definition["events"].items()
        },
        "setup": block_text(writer.effect(setup, [])[1]) or None,
    }


def _fixed_change(statement: Statement) -> int | None:
    """The whole number that a statement adds, if that is all it does."""
    match statement:
        case Assign(Ref("state", _, ()), Number(value), "add") if float(value).is_integer():
            return int(value)
    return None


def _is_counting(expr: Expr, marks: dict[str, Expr]) -> bool:
    """Whether an expression is always one of 0, 1, 2, ..."""
    match expr:
        case Number(value):
            return value >= 0 and float(value).is_integer()
        case Draw(law):
            return law in _COUNTING_LAWS
        case Ref("local", name):
            return name in marks and _is_counting(marks[name], marks)
        case Op("add" | "mul", args):
            return all(_is_counting(arg, marks) for arg in args)
    return False


def _most_taken(block: Block, name: str) -> float:
    """The most that any path through a block takes from a count."""
    taken = 0.0
    for statement in block:
        match statement:
            case Assign(target) if target == Ref("state", name):
                taken += max(-(_fixed_change(statement) or 0), 0)
            case If(_, then, otherwise):
                taken += max(_most_taken(then, name), _most_taken(otherwise, name))
            case For(_, body) if _most_taken(body, name):
                return math.inf
    return taken


def _changed(block: Block, species: dict[str, int]) -> list[str]:
    return list(dict.fromkeys(each.name for each in targets(*block) if each.kind == "state" and each.name in species))


def _obstacles(event: Event, species: dict[str, int]) -> Iterator[str]:
    """The counts that this event keeps from becoming individuals."""
    irregular = tuple(statement for statement in event.statements if _fixed_change(statement) is None)
    for name in _changed(irregular, species):
        count = Ref("state", name)
        changes = [node for node in walk(*irregular) if isinstance(node, Assign) and node.target == count]
        adds = [each for each in changes if each.op == "add" and _is_counting(each.value, event.drawn_marks)]
        removals = [each for each in changes if _fixed_change(each) == -1]
        is_read = sum(ref == count for ref in refs(*irregular)) > len(changes)  # it would miss those not yet born
        if (
            is_read
            or len(adds) + len(removals) < len(changes)
            or (removals and _most_taken(event.statements, name) > 1)
        ):
            yield name
    yield from _Cast(event, species).unplayed
    if event.requirement != ONE and any(is_firings(target.name) for target in targets(*event.effect)):
        yield from species  # it must stay a reaction, so that it is counted only when it has its reactants


def _divided(expr: Expr, factors: tuple[Expr, ...]) -> Expr | None:
    """`expr` with one of `factors`, which are spellings of one value, cancelled. None if it has no such factor."""
    if expr in factors or expr == ZERO:
        return ZERO if expr == ZERO else ONE
    match expr:
        case Op("mul", (a, b)):
            left = _divided(a, factors)
            right = b if left is not None else _divided(b, factors)
            return None if right is None else product([left or a, right])
        case Op("div" | "neg" as name, (a, *rest)):
            left = _divided(a, factors)
            return left and op(name, left, *rest)
        case Op("pow", (base, Number(power))) if base in factors and power >= 1:
            return ONE if power == 1 else base if power == 2 else op("pow", base, Number(power - 1))
        case Op("add" | "if" as name, args):
            kept = int(name == "if")
            parts = [part for arg in args[kept:] if (part := _divided(arg, factors)) is not None]
            return op(name, *args[:kept], *parts) if kept + len(parts) == len(args) else None
    return None


@dataclass
class _Cast:
    """Who acts in an event, and the rate for each choice of actors. Those who may be taken away come first."""

    event: Event
    species: dict[str, int]
    actors: list[str] = field(default_factory=list)
    distinct: bool = False  # whether two actors of one species must be two individuals
    unplayed: list[str] = field(default_factory=list)  # counts that lose individuals who cannot be actors

    def __post_init__(self) -> None:
        event = self.event
        self._rate = event.intensity if event.rate is None else event.rate
        self._present = Counter({each.name: amount for each, amount in event.reactants if not each.indices})
        self._has_actors = event.is_random and not event.loops and event.bound is None
        for name in _changed(event.statements, self.species):
            needed = _most_taken(event.statements, name)
            if needed > len(_ACTORS) or not all(self._add(name, needed=True) for _ in range(int(needed))):
                self.unplayed.append(name)
        factors = [ref.name for ref in refs(self._rate) if ref.kind == "state" and ref.name in self.species]
        for name in list(dict.fromkeys(factors)) * len(_ACTORS):
            self._add(name, needed=False)

    def _add(self, name: str, *, needed: bool) -> bool:
        if not self._has_actors or len(self.actors) == len(_ACTORS):
            return False
        count, again = Ref("state", name), name in self.actors
        left = total([count, Number(-1.0)]) if again else count
        rate, distinct = _divided(self._rate, (left, op("max", left, ZERO))), again
        if rate is None and again and not needed:
            rate, distinct = _divided(self._rate, (count,)), False
        if rate is None and needed and self._present[name] > again:
            rate = op("if", op("gt", left, ZERO), op("div", self._rate, left), ZERO)
        if rate is not None:
            self._rate, self.distinct = rate, distinct
            self.actors.append(name)
        return rate is not None

    @property
    def rate(self) -> Expr:
        if not self.actors:
            return self.event.intensity
        rate = self._rate
        if self.event.rate is not None:  # mass action is 0 without its reactants; any other rate must be told
            assured = Counter(self.actors if self.distinct else set(self.actors))
            rest = tuple((each, amount) for each, amount in self.event.reactants if amount > assured[each.name])
            rate = Event(self.event.name, rate=rate, reactants=rest).intensity
        tests = [
            op("eq", Ref(who, TRAIT), Number(self.species[name]))
            for who, name in zip(_ACTORS, self.actors, strict=False)
        ]
        tests += [op("ne", Ref("self", "id"), Ref("other", "id"))] if self.distinct else []
        return op("if", reduce(lambda a, b: op("and", a, b), tests), rate, ZERO)


@dataclass(frozen=True)
class _Writer:
    species: dict[str, int]
    index: str  # a free name, for loops that spawn

    def event(self, event: Event, definition: dict[str, Any]) -> dict[str, Any]:
        cast = _Cast(event, self.species)
        named = any(each.name in self.species for each, _ in event.reactants + event.products)
        if not (cast.actors or named or _changed(event.statements, self.species)):
            return definition
        kind, effect = self.effect(event, cast.actors)
        derived = {key: each for key, each in definition.items() if key not in ("reaction", "constant", "flux")}
        derived |= {"effect": block_text(effect), **({"kind": kind} if kind else {})}
        if event.is_random:
            derived |= {"rate": to_text(cast.rate), "per": ("process", "individual", "pair")[len(cast.actors)]}
        return derived

    def effect(self, event: Event, actors: list[str]) -> tuple[str | None, Block]:
        """The event's kind and effect. Fixed changes are netted and made last, so reads of a count allow for them."""
        net: Counter[str] = Counter()
        block: list[Statement] = []

        def as_seen(expr: Expr) -> Expr:
            is_behind = isinstance(expr, Ref) and expr.kind == "state" and net[expr.name]
            return total([expr, Number(net[expr.name])]) if is_behind and isinstance(expr, Ref) else expr

        for statement in event.statements:
            change = _fixed_change(statement)
            if change is not None and isinstance(statement, Assign) and statement.target.name in self.species:
                net[statement.target.name] += change
            else:
                block += rewrite_block(self._in_place((statement,), actors), as_seen)
        kind, last = self._net_changes(net, actors, may_enter=event.is_random)
        return kind, (*block, *last)

    def _in_place(self, block: Block, actors: list[str]) -> Block:
        """Changes that are conditional or of random size, as spawns and removals where they stand."""
        result: list[Statement] = []
        for statement in block:
            match statement:
                case Assign(Ref("state", name), amount) if name in self.species:
                    is_taken = _fixed_change(statement) == -1
                    result += [Remove(_ACTORS[actors.index(name)])] if is_taken else self._spawns(name, amount)
                case If(test, then, otherwise):
                    result.append(If(test, self._in_place(then, actors), self._in_place(otherwise, actors)))
                case For(loop, body):
                    result.append(For(loop, self._in_place(body, actors)))
                case _:
                    result.append(statement)
        return tuple(result)

    def _spawns(self, name: str, amount: Expr) -> Block:
        spawn = Spawn((TRAIT,), (Number(self.species[name]),))
        if isinstance(amount, Number) and 1 <= amount.value <= _MOST_SPAWNS:
            return (spawn,) * int(amount.value)
        return (For(Loop("range", (self.index,), (ZERO, amount)), (spawn,)),)

    def _net_changes(self, net: Counter[str], actors: list[str], *, may_enter: bool) -> tuple[str | None, Block]:
        """An actor who is taken away turns into a product while there is one. Other products are born."""
        gained, lost = +net, -net
        kind, block = None, list[Statement]()

        def becomes_a_product(who: str) -> Statement:
            name = next(iter(+gained))
            gained[name] -= 1
            return Assign(Ref(who, TRAIT), Number(self.species[name]))

        for who, name in zip(_ACTORS, actors, strict=False):
            if lost[name] > 0:
                lost[name] -= 1
                if who == "self":
                    kind = "swap" if +gained else "death"
                block += [becomes_a_product(who)] if +gained else [Remove(who)] if who == "other" else []
        if kind is None and +gained and may_enter:
            kind = "birth" if actors else "entry"
            block.append(becomes_a_product("new"))
        for name, amount in (+gained).items():
            block += self._spawns(name, Number(amount))
        return kind, tuple(block)
