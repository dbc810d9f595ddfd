"""Events: what each is made of, and reading one from its definition."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from pointsim._errors import ModelError
from pointsim._spec import fields
from pointsim._spec.parser import parse_loops
from pointsim._spec.scope import Scope
from pointsim._spec.statements import Side, parse_effect, parse_reaction
from pointsim._spec.tree import (
    ONE,
    ZERO,
    Assign,
    Block,
    Expr,
    If,
    Loop,
    Node,
    Number,
    Ref,
    Remove,
    Spawn,
    op,
    product,
    targets,
    total,
    walk,
)
from pointsim._spec.uses import RUNNING, Use, uses_of

KINDS = ("birth", "death", "entry", "exit", "swap")
_TIMINGS = ("rate", "constant", "at", "when", "after")
_BOUNDS = ("bound", "lower_bound", "window")
_KEYS = (
    *_TIMINGS,
    *_BOUNDS,
    "flux",
    "reaction",
    "effect",
    "for",
    "marks",
    "kind",
    "per",
    "at_start",
    "delay",
    "description",
)
_SHORTFALL = 1e-7  # of a real amount, in the rate equations, that is put down to the solver
LOG_COLUMNS = ("run", "time", "event", "index", "count", "id", "other")

Loops = tuple[tuple[Loop, ...], Expr | None]


@dataclass(frozen=True)
class Schedule:
    """The times of an `at` event: those listed, or from the only one listed (else the start) at a fixed period."""

    times: tuple[Expr, ...]
    every: Expr | None = None


@dataclass(frozen=True)
class Event:
    """One event, or with `loops`, a family of them. At most one of `rate`, `constant`, `at`, `when` and `after` is set.

    A delayed event begins its `loops` and its `marks` with those of its source. The law of such a mark is its own name.
    """

    name: str
    rate: Expr | None = None
    constant: Expr | None = None
    at: Schedule | None = None
    when: Expr | None = None
    at_start: bool = True  # whether a `when` that holds at the start fires then
    after: str | None = None  # the event that it follows,
    delay: Expr | None = None  # by this long
    reactants: Side = ()
    products: Side = ()
    effect: Block = ()
    marks: tuple[tuple[str, Expr], ...] = ()  # drawn in order before the effect, which sees them as locals
    loops: tuple[Loop, ...] = ()
    only: Expr | None = None  # the `if` after the loops
    kind: str | None = None
    per: str = "process"
    bound: Expr | None = None
    lower_bound: Expr | None = None
    window: Expr | None = None  # with it, the bounds are read at a window's start and hold for this long
    flux: Expr | None = None  # what the rate equations take in place of its intensity, whatever the sign
    is_flux: bool = False  # it never fires, but makes its change all the time, at its rate. `as_flows` sets this

    @property
    def picks_someone(self) -> bool:
        return self.per != "process" or self.kind not in (None, "entry")

    @property
    def is_random(self) -> bool:
        """Whether it has an intensity, as against being scheduled, triggered or delayed."""
        return self.at is None and self.when is None and self.after is None

    @property
    def has_individual(self) -> bool:
        """Whether it happens to someone: `self`, or the newcomer."""
        return self.kind is not None or self.per != "process"

    @property
    def inherited_marks(self) -> tuple[str, ...]:
        return tuple(name for name, law in self.marks if law == Ref("local", name))

    @property
    def drawn_marks(self) -> dict[str, Expr]:
        """The laws of the marks that it does not inherit."""
        return dict(self.marks[len(self.inherited_marks) :])

    @property
    def requirement(self) -> Expr:
        """Whether its reactants are there. An event with no rate does nothing without them, and is not followed."""
        tests = [
            op("gt", self._stock(place), Number(amount - _SHORTFALL))
            for place, (_, amount) in enumerate(self.reactants)
        ]
        return reduce(lambda a, b: op("and", b, a), tests) if tests and not self.is_random else ONE

    @property
    def indices(self) -> tuple[str, ...]:
        """The locals that tell members of the family apart: those its loops bind, less edge weights."""
        return tuple(name for loop in self.loops for name in loop.names[: 2 if loop.kind == "edges" else 1])

    @cached_property
    def intensity(self) -> Expr:
        """The whole intensity (of one individual or pair, if `per` says so), with mass action written out."""
        if self.constant is not None:
            factors = [self.constant]
            for place, (_, amount) in enumerate(self.reactants):
                stock, taken = self._stock(place), self._taken(place)
                for k in range(amount):
                    left = op("max", op("add", stock, Number(-float(k))), ZERO) if k else stock
                    factors.append(op("div", left, total([Number(k + 1.0), *taken])) if k or taken else left)
            return product(factors)
        return self.with_reactants(ZERO if self.rate is None else self.rate)

    def with_reactants(self, expr: Expr) -> Expr:
        """`expr` while the reactants are there, and otherwise 0."""
        for place, (_, amount) in enumerate(self.reactants):
            expr = op("if", op("gt", self._stock(place), Number(amount - 1.0)), expr, ZERO)
        return expr

    def _taken(self, place: int) -> list[Expr]:
        """What earlier reactants take of this one, given that `X[i] + X[j]` may name one count twice."""
        species = self.reactants[place][0]
        return [
            product([Number(float(amount)), *(op("eq", a, b) for a, b in zip(earlier.indices, species.indices))])  # noqa: B905
            for earlier, amount in self.reactants[:place]
            if earlier.name == species.name
        ]

    def _stock(self, place: int) -> Expr:
        species, taken = self.reactants[place][0], self._taken(place)
        return op("max", op("add", species, op("neg", total(taken))), ZERO) if taken else species

    @cached_property
    def statements(self) -> Block:
        """The reaction's net change as assignments, then the effect."""
        change = {species: -amount for species, amount in self.reactants}
        for species, amount in self.products:
            change[species] = change.get(species, 0) + amount
        net = tuple(Assign(species, Number(float(amount)), "add") for species, amount in change.items() if amount)
        block: Block = net + self.effect
        return block if self.requirement == ONE else (If(self.requirement, block),)

    @property
    def uses(self) -> Iterator[Use]:
        indices = [index for species, _ in self.reactants + self.products for index in species.indices]
        return uses_of(
            f"'{self.name}'",
            rate=[self.intensity, self.flux],
            effect=self.statements,
            condition=self.when,
            delay=self.delay,
            bound=[self.bound, self.lower_bound, self.window],
            mark=[law for _, law in self.marks],
            times=[*self.at.times, self.at.every] if self.at else [],
            members=[*indices, self.only, *(arg for loop in self.loops for arg in loop.args)],
        )

    @property
    def nodes(self) -> tuple[Node, ...]:
        """Every tree that is evaluated during a run."""
        return tuple(use.tree for use in self.uses if use.role in RUNNING)


def read_events(definitions: Mapping[str, fields.Definition], scope: Scope) -> dict[str, Event]:
    """In the order given. A delayed event is read after its source, whose names it sees."""
    found: dict[str, Event] = {}
    for name in definitions:
        chain = [name]
        while chain[-1] not in found and (source := _source(chain[-1], definitions)) is not None:
            if source in chain:
                circle = " after ".join(f"'{each}'" for each in [*chain[chain.index(source) :], source])
                raise ModelError(f"events.{source} is in an endless chain of delays that nothing starts: {circle}.")
            chain.append(source)
        for each in (each for each in reversed(chain) if each not in found):
            found[each] = _read_event(each, definitions[each], scope, found.get(_source(each, definitions) or ""))
    return {name: found[name] for name in definitions}


def _source(name: str, definitions: Mapping[str, fields.Definition]) -> str | None:
    after = definitions[name].get("after")
    return None if after is None else fields.one_of(after, f"events.{name}.after", definitions)


def _loops(definition: fields.Definition, scope: Scope, where: str, source: Event | None) -> Loops:
    """A delayed event has the indices of its source. A `for` of its own adds more, unless it only repeats that."""
    loops, only = (source.loops, source.only) if source else ((), None)
    if "for" not in definition:
        return loops, only
    text = fields.text(definition["for"], where)
    with suppress(ModelError):
        if source and parse_loops(text, scope, where) == (loops, only):
            return loops, only
    more, test = parse_loops(text, scope.binding(*(each for loop in loops for each in loop.names)), where)
    return loops + more, op("and", only, test) if only and test else only or test


def _read_event(name: str, value: object, scope: Scope, source: Event | None) -> Event:
    where = f"events.{name}"
    definition = fields.table(value, where, _KEYS)
    kind = fields.one_of(definition["kind"], f"{where}.kind", KINDS) if "kind" in definition else None
    per = definition.get("per", "individual" if source and source.has_individual else "process")
    per = fields.one_of(per, f"{where}.per", ("process", "individual", "pair"))
    _check_combination(definition, where, scope, kind, per, source)
    fields.text(definition.get("description", ""), f"{where}.description")
    loops, only = _loops(definition, scope, f"{where}.for", source)
    marks: list[tuple[str, Expr]] = [(mark, Ref("local", mark)) for mark, _ in source.marks] if source else []
    scope = scope.binding(*(each for loop in loops for each in loop.names))
    scope = scope.seeing(*{"process": (), "individual": ("self",), "pair": ("self", "other")}[per])
    reactants, products = (), ()  # type: Side, Side
    if "reaction" in definition:
        reactants, products = parse_reaction(
            fields.text(definition["reaction"], f"{where}.reaction"), scope, f"{where}.reaction"
        )
    scope = scope.binding(*dict(marks))
    inner = scope.seeing("self") if kind not in (None, "entry") else scope
    for mark, law in fields.table(definition.get("marks", {}), f"{where}.marks").items():
        if mark in (*inner.symbols, *inner.definitions, *inner.locals, *LOG_COLUMNS):
            raise ModelError(f"{where}.marks: '{mark}' already has a meaning. Choose another name.")
        marks.append(
            (fields.identifier(mark, f"{where}.marks"), fields.expression(law, inner.drawing, f"{where}.marks.{mark}"))
        )
        inner = inner.binding(mark)
    inner = inner.seeing("new") if kind in ("birth", "entry") else inner
    effect = parse_effect(fields.text(definition.get("effect", ""), f"{where}.effect"), inner, f"{where}.effect")
    if kind == "entry":
        _check_entry(effect, scope, where)
    return Event(
        name,
        at=_schedule(definition["at"], scope.static, f"{where}.at") if "at" in definition else None,
        at_start=fields.flag(definition.get("at_start", True), f"{where}.at_start"),
        after=source.name if source else None,
        delay=fields.optional(definition, "delay", scope.drawing, where),
        reactants=reactants,
        products=products,
        effect=effect,
        marks=tuple(marks),
        loops=loops,
        only=only,
        kind=kind,
        per=per,
        is_flux=False,
        **{
            key: fields.optional(definition, key, scope, where)
            for key in ("rate", "constant", "when", "flux", *_BOUNDS)
        },
    )


def _check_combination(
    definition: fields.Definition, where: str, scope: Scope, kind: str | None, per: str, source: Event | None
) -> None:
    timings = [key for key in _TIMINGS if key in definition]
    has_rate = "rate" in definition or "constant" in definition
    rules = (
        (
            len(timings) != 1 and (timings or "flux" not in definition),
            f"needs exactly one of rate, constant, at, when and after, but has {' and '.join(timings) or 'none'}",
        ),
        (
            "constant" in definition and "reaction" not in definition,
            "has a mass-action constant, so it needs a reaction",
        ),
        ((kind or per != "process") and scope.traits is None, "has a kind or a per, so it needs a [population]"),
        (per != "process" and "at" in definition, "is scheduled, so its per must be 'process'"),
        (per == "pair" and not has_rate, "is an event of pairs, so it needs a rate"),
        (("after" in definition) != ("delay" in definition), "needs both after and delay, or neither"),
        (
            source and per == "individual" and not source.has_individual,
            "follows an event that happens to no individual, so its per must be 'process'",
        ),
        (
            per != "process" and "for" in definition and not source,
            "is indexed by individuals already, so it cannot have a 'for'",
        ),
        (not has_rate and any(key in definition for key in _BOUNDS), "has a bound, but no rate"),
        (
            "bound" not in definition and any(key in definition for key in _BOUNDS),
            "needs a bound beside its other limits",
        ),
        (
            "flux" in definition and (definition.keys() & {"at", "when", "after"} or kind or per != "process"),
            "has a flux, which goes with none of at, when, after, kind and per",
        ),
        ("window" in definition and per != "process", "has a window, so its per must be 'process'"),
        ("at_start" in definition and "when" not in definition, "has at_start, which only goes with when"),
    )
    for broken, message in rules:
        if broken:
            raise ModelError(f"{where} {message}.")


def _check_entry(effect: Block, scope: Scope, where: str) -> None:
    assigned = set(targets(*effect))
    missing = [f"new.{trait}" for trait in scope.traits or () if Ref("new", trait) not in assigned]
    if missing:
        raise ModelError(f"{where}: an entrant has no parent to copy, so the effect must set {', '.join(missing)}.")


def _schedule(value: object, scope: Scope, where: str) -> Schedule:
    if isinstance(value, Mapping):
        definition = fields.table(value, where, ("first", "every"), required=("every",))
        first = fields.optional(definition, "first", scope, where)
        return Schedule(() if first is None else (first,), fields.optional(definition, "every", scope, where))
    times = value if isinstance(value, list | tuple | np.ndarray) else [value]
    return Schedule(tuple(fields.expression(time, scope, where) for time in times))


def never_fired(events: Mapping[str, Event]) -> Iterator[str]:
    """A warning for each delayed event whose individual has always gone by then, or that misses some newborns."""
    for event in (each for each in events.values() if each.after and each.per == "individual"):
        source = events[str(event.after)]
        if source.kind in ("birth", "entry") and any(isinstance(node, Spawn) for node in walk(*source.effect)):
            yield (
                f"'{event.name}' happens only to the `new` of '{source.name}', and not to those that spawn() adds. "
                'For every newborn, write it as a trigger, with per = "individual" and when = "self.age >= ...".'
            )
        elif source.kind in ("death", "exit") or (source.kind in (None, "swap") and Remove("self") in source.effect):
            yield (
                f"'{event.name}' never fires: it happens to the individual that '{event.after}' removes. To have it "
                'happen all the same, give it per = "process".'
            )
