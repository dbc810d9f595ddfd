"""A process read as a branching process: whether it is one, and how many offspring each event leaves.

Its particles must move and reproduce independently, but for what condition B2 of Cox, Horton and Villemonais
allows: the rates of plain births and deaths may depend on the other particles, if their difference does not.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import product as combinations

import numpy as np

from pointsim._analysis.conversions.conversion import Conversion, Template
from pointsim._analysis.conversions.individuals import as_individuals
from pointsim._analysis.dynamics import Action, dynamics
from pointsim._analysis.forms import conjuncts, is_static, scans_population
from pointsim._errors import Unsupported
from pointsim._spec.events import Event
from pointsim._spec.printer import to_text
from pointsim._spec.process import Process
from pointsim._spec.tokens import plain_name
from pointsim._spec.tree import (
    ALIVE,
    PERSONS,
    ZERO,
    Assign,
    Block,
    Expr,
    For,
    If,
    Loop,
    Node,
    Number,
    Op,
    Ref,
    Remove,
    Spawn,
    Sum,
    op,
    product,
    refs,
    targets,
    walk,
)
from pointsim._spec.types import Floats

_MOST_TERMS = 256  # a product of sums that would expand to more is left as it is
_Terms = list[tuple[float, tuple[Expr, ...]]]  # a sum of coefficients times factors


def as_branching(process: Process) -> "Branching":
    """A process as independent particles.

    Args:
        process: Any process.

    Returns:
        A `Branching`.

    Raises:
        Unsupported: If it is no branching process, with the reason.

    >>> particles.as_branching(ps.load("two_type")).interacts
    False
    """
    if Branching not in process._derived:
        process._derived[Branching] = Branching(process)
    found: Branching = process._derived[Branching]
    return found


class Branching:
    """A process as particles, as `as_branching` gives it.

    Attributes:
        conversion: The process, with every random event a particle's own.
        interacts: Whether a rate reads other particles.
    """

    def __init__(self, process: Process) -> None:
        converted, labels = as_individuals(process)
        self._process, self._dynamics = converted, dynamics(converted._structure)
        self._shared = self._shared_state()
        for reason in self._flaws():
            raise Unsupported(reason)
        self._events = [action.event for action in self._dynamics.random if action.event]
        self.interacts = any(
            action.order != 1 or self._sees_others(*action.rate_trees) for action in self._dynamics.random
        )
        if self.interacts:
            self._check_b2()
        self.conversion = Conversion(_per_particle(converted), labels)

    def _shared_state(self) -> set[str]:
        """The counts and variables whose values depend on what the particles do."""
        found = self._dynamics
        shared = {*found.census, *(name for action in (*found.random, *found.timers) for name in action.written)}
        shared |= {name for name, flow in found.flows.items() if found.sees_population(flow)}
        shared |= {name for name, flow in found.flows.items() if any(ref.kind == "memory" for ref in refs(flow))}
        while more := {name for name, flow in found.flows.items() if found.reads(shared, flow)} - shared:
            shared |= more
        return shared

    def _sees_others(self, *nodes: Node) -> bool:
        written = {id(target) for target in targets(*nodes)}
        return scans_population(*nodes) or any(
            ref.kind in ("alive", "other", "memory")
            or (ref.kind, ref.name) == ("self", "id")
            or (ref.kind == "state" and ref.name in self._shared and id(ref) not in written)
            for ref in refs(*nodes)
        )

    def _flaws(self) -> Iterator[str]:
        for action in (*self._dynamics.random, *self._dynamics.timers):
            event = action.event
            assert event is not None
            if not action.order and (event.kind in (None, "entry") or event.loops or event.window is not None):
                yield f"'{event.name}' is not an event of one particle, so this is no branching process"
            effect = [*(law for _, law in action.marks), *action.statements, action.own_when or ZERO]
            if self._sees_others(*effect) or Remove("other") in walk(*effect):
                yield f"what '{event.name}' does depends on other particles, so this is no branching process"

    def _check_b2(self) -> None:
        """The parts of the rates that see other particles must cancel between births and deaths."""
        balance: dict[tuple[str, ...], list[float]] = defaultdict(list)
        culprits: dict[tuple[str, ...], str] = {}
        has_ages = _has_ages(self._process)
        for event in self._events:
            is_plain, sign = _is_plain(event, has_ages), 1.0 if event.kind == "birth" else -1.0
            for coefficient, factors in self._terms(_own(event, self._dynamics.lowered(event.intensity))):
                if self._sees_others(*factors):
                    key = (*sorted(map(repr, factors)), "" if is_plain else event.name)
                    balance[key].append(sign * coefficient)
                    culprits.setdefault(key, event.name)
        for key, parts in balance.items():
            if not abs(math.fsum(parts)) <= 1e-12 * max(map(abs, parts)):
                raise Unsupported(
                    f"the rate of '{culprits[key]}' depends on other particles, which breaks condition B2: only the "
                    "rates of plain births and deaths may, and their difference may not"
                )

    def _terms(self, expr: Expr) -> _Terms:
        match expr:
            case _ if is_static(expr):
                return [(self._process._values.number(expr, "a rate"), ())]
            case Op("add", args):
                return [term for arg in args for term in self._terms(arg)]
            case Op("neg", (arg,)):
                return [(-coefficient, factors) for coefficient, factors in self._terms(arg)]
            case Op("div", (a, b)) if a != Number(1.0):
                return self._terms(op("mul", a, op("div", Number(1.0), b)))
            case Op("if", (test, then, otherwise)):
                whens = [([op("ne", each, ZERO) for each in conjuncts(test)], then), ([op("not", test)], otherwise)]
                return [(c, (*when, *rest)) for when, part in whens for c, rest in self._terms(part) if c]
            case Op("mul", (a, b)):
                pairs = list(combinations(self._terms(a), self._terms(b)))
                if len(pairs) <= _MOST_TERMS:
                    return [(c * d, first + second) for (c, first), (d, second) in pairs]
            case Sum(Loop("population"), body):
                return [(c, self._summed(factors)) for c, factors in self._terms(body)]
        return [(1.0, (expr,))]

    def _summed(self, factors: tuple[Expr, ...]) -> tuple[Expr, ...]:
        """The factors of a product summed over `other`, spelt as `alive` or a census count where it is one."""
        inside = [each for each in factors if any(ref.kind == "other" for ref in refs(each))]
        census = Ref("other", str(self._dynamics.population and self._dynamics.population.census))
        counts: dict[tuple[Expr, ...], Expr] = {(): ALIVE}
        for place, name in enumerate(self._dynamics.census):
            counts[(op("ne", op("eq", census, Number(place)), ZERO),)] = Ref("state", name)
        summed = counts.get(tuple(inside), Sum(Loop("population", ()), product(sorted(inside, key=repr))))
        return (*(each for each in factors if each not in inside), summed)

    @cached_property
    def offspring(self) -> Floats:
        """The most particles that each event can leave in place of one, itself included. It may be infinite."""
        counts = []
        for event in self._events:
            certain = {Remove("self")} if event.kind in ("death", "exit") else set()
            certain |= {statement for statement in event.effect if isinstance(statement, Remove)}
            counts.append(1 + (event.kind == "birth") - len(certain) + self._most_spawned(event.effect))
        return np.array(counts, dtype=np.float64)

    def _most_spawned(self, block: Block) -> float:
        most = 0.0
        for statement in block:
            match statement:
                case Spawn():
                    most += 1
                case If(_, then, otherwise):
                    most += max(self._most_spawned(then), self._most_spawned(otherwise))
                case For(loop, body) if each := self._most_spawned(body):
                    passes = self._dynamics.lowered(Sum(loop, Number(1.0)))
                    count = self._process._values.number(passes, "a loop") if is_static(passes) else math.inf
                    most += count and count * each
        return most

    @property
    def unweightable(self) -> str | None:
        """Why a weighted sample of the particles could not stand for all of them."""
        found = self._dynamics
        reasons = [f"the flow of {name} reads the particles" for name in found.flows if name in self._shared]
        reasons += [f"the memory {name} follows all the particles" for name in found.structure.memories]
        for action in [*found.actions, Action(None, statements=found.setup)]:
            name = action.name if action.event or action.when else "setup"
            if action.rate is not None or action.own_when is not None:
                reasons += [f"'{name}' changes {each}, which is no particle's own" for each in sorted(action.written)]
            elif action.changes_population or self._sees_others(
                *action.statements, *(law for _, law in action.marks), action.when or ZERO
            ):
                reasons.append(f"'{name}' reads or changes the population as a whole")
        return f"{reasons[-1]}, so weights would be biased" if reasons else None


def _has_ages(process: Process) -> bool:
    """Whether a newborn copy differs from its parent."""
    population = process._structure.population
    read = (ref.name for ref in refs(*process._structure.nodes) if ref.kind in PERSONS)
    return (
        bool(population and population.max_age)
        or not {"age", "birth", "entry"}.isdisjoint(read)
        or bool(dynamics(process._structure).timers)
    )


def _is_plain(event: Event, has_ages: bool) -> bool:
    """Whether an event is only a death, or only the birth of an exact copy."""
    if event.kind in ("death", "exit"):
        return not event.statements
    rate = event.intensity
    tests = list(conjuncts(rate.args[0])) if isinstance(rate, Op) and rate.name == "if" and rate.args[2] == ZERO else []
    return (
        event.kind == "birth"
        and not has_ages
        and all(
            isinstance(each, Assign)
            and (each.target.kind, each.op) == ("new", "")
            and (
                each.value == Ref("self", each.target.name)
                or op("eq", Ref("self", each.target.name), each.value) in tests
            )
            for each in event.statements
        )
    )


def _own(event: Event, rate: Expr) -> Expr:
    """The part of an event's rate that falls on one particle."""
    if event.per == "pair":
        return Sum(Loop("population", ()), rate)
    return rate if event.per == "individual" else op("div", rate, ALIVE)


def _per_particle(process: Process) -> Process:
    structure = process._structure
    if all(event.per == "individual" for event in structure.events.values() if event.is_random):
        return process
    if Branching not in structure.derived:
        events = {}
        for name, definition in process._definition["events"].items():
            event, events[name] = structure.events[plain_name(name)], definition
            if event.is_random:
                trees = {"rate": event.intensity, "bound": event.bound, "lower_bound": event.lower_bound}
                own = {key: to_text(_own(event, tree)) for key, tree in trees.items() if tree is not None}
                events[name] = {**definition, "constant": None, "flux": None, "per": "individual", **own}
        structure.derived[Branching] = Template.of(process, {"events": events}, {})
    derived: Process = structure.derived[Branching].filled(process, {})
    return derived
