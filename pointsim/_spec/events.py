"""Events: what each is made of, and reading one from its definition."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pointsim._errors import ModelError
from pointsim._spec import fields
from pointsim._spec.parser import parse_loops
from pointsim._spec.scope import Scope
from pointsim._spec.statements import Side, parse_effect, parse_reaction
from pointsim._spec.tree import ZERO, Assign, Block, Expr, If, Loop, Node, Number, Ref, op, product, targets, total
from pointsim._spec.uses import RUNNING, Use, uses_of

KINDS = ("birth", "death", "entry", "exit", "swap")
_TIMINGS = ("rate", "constant", "at", "when")
_BOUNDS = ("bound", "lower_bound", "window")
_KEYS = (*_TIMINGS, *_BOUNDS, "flux", "reaction", "effect", "for", "marks", "kind", "per", "at_start", "description")
_SHORTFALL = 1e-7  # of a real amount, in the rate equations, that is put down to the solver
LOG_COLUMNS = ("run", "time", "event", "index", "count", "id", "other")


@dataclass(frozen=True)
class Schedule:
    """The times of an `at` event: those listed, or from the only one listed (else the start) at a fixed period."""

    times: tuple[Expr, ...]
    every: Expr | None = None


@dataclass(frozen=True)
class Event:
    """One event, or with `loops`, a family of them. At most one of `rate`, `constant`, `at` and `when` is set."""

    name: str
    rate: Expr | None = None
    constant: Expr | None = None
    at: Schedule | None = None
    when: Expr | None = None
    at_start: bool = True  # whether a `when` that holds at the start fires then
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
    def is_random(self) -> bool:
        """Whether it has an intensity, as against being scheduled or triggered."""
        return self.at is None and self.when is None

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
        if not self.is_random:  # there is no rate to hold it back
            for place, (_, amount) in enumerate(self.reactants):
                block = (If(op("gt", self._stock(place), Number(amount - _SHORTFALL)), block),)
        return block

    @property
    def uses(self) -> Iterator[Use]:
        indices = [index for species, _ in self.reactants + self.products for index in species.indices]
        return uses_of(
            f"'{self.name}'",
            rate=[self.intensity, self.flux],
            effect=self.statements,
            condition=self.when,
            bound=[self.bound, self.lower_bound, self.window],
            mark=[law for _, law in self.marks],
            times=[*self.at.times, self.at.every] if self.at else [],
            members=[*indices, self.only, *(arg for loop in self.loops for arg in loop.args)],
        )

    @property
    def nodes(self) -> tuple[Node, ...]:
        """Every tree that is evaluated during a run."""
        return tuple(use.tree for use in self.uses if use.role in RUNNING)


def read_event(name: str, value: object, scope: Scope) -> Event:
    where = f"events.{name}"
    definition = fields.table(value, where, _KEYS)
    kind = fields.one_of(definition["kind"], f"{where}.kind", KINDS) if "kind" in definition else None
    per = fields.one_of(definition.get("per", "process"), f"{where}.per", ("process", "individual", "pair"))
    _check_combination(definition, where, scope, kind, per)
    fields.text(definition.get("description", ""), f"{where}.description")
    loops, only = (), None  # type: tuple[Loop, ...], Expr | None
    if "for" in definition:
        loops, only = parse_loops(fields.text(definition["for"], f"{where}.for"), scope, f"{where}.for")
    scope = scope.binding(*(each for loop in loops for each in loop.names))
    scope = scope.seeing(*{"process": (), "individual": ("self",), "pair": ("self", "other")}[per])
    reactants, products = (), ()  # type: Side, Side
    if "reaction" in definition:
        reactants, products = parse_reaction(
            fields.text(definition["reaction"], f"{where}.reaction"), scope, f"{where}.reaction"
        )
    inner = scope.seeing("self") if kind not in (None, "entry") else scope
    marks = []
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


def _check_combination(definition: fields.Definition, where: str, scope: Scope, kind: str | None, per: str) -> None:
    timings = [key for key in _TIMINGS if key in definition]
    has_rate = "rate" in definition or "constant" in definition
    rules = (
        (
            len(timings) != 1 and (timings or "flux" not in definition),
            f"needs exactly one of rate, constant, at and when, but has {' and '.join(timings) or 'none'}",
        ),
        (
            "constant" in definition and "reaction" not in definition,
            "has a mass-action constant, so it needs a reaction",
        ),
        ((kind or per != "process") and scope.traits is None, "has a kind or a per, so it needs a [population]"),
        (per != "process" and not has_rate, "is scheduled or triggered, so its per must be 'process'"),
        (per != "process" and "for" in definition, "is indexed by individuals already, so it cannot have a 'for'"),
        (not has_rate and any(key in definition for key in _BOUNDS), "has a bound, but no rate"),
        (
            "bound" not in definition and any(key in definition for key in _BOUNDS),
            "needs a bound beside its other limits",
        ),
        (
            "flux" in definition and ("at" in definition or "when" in definition or kind or per != "process"),
            "has a flux, which goes with none of at, when, kind and per",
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
