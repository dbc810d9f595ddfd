"""A structure reduced to what a run needs: cells that hold numbers, how each moves, and actions that change them.

Parameters that effects set become cells. A memory whose kernel is a sum of exponentials becomes decaying cells that
its source adds to. Names that start with '#' are hidden: no model can use them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from pointsim._analysis.forms import (
    affine,
    exponentials,
    has_difference,
    has_indices,
    increments,
    is_static,
    monomial,
    reads_population,
)
from pointsim._errors import ModelError
from pointsim._spec.events import Event
from pointsim._spec.functions import DOMAINS, SWITCHING
from pointsim._spec.population import Trait
from pointsim._spec.structure import Memory, Quantity, Structure
from pointsim._spec.tree import (
    ALIVE,
    ONE,
    PERSONS,
    ZERO,
    Assign,
    Block,
    Call,
    Expr,
    For,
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
    rewrite,
    rewrite_block,
    targets,
    total,
    walk,
)

MEMBER = Ref("local", "#member")  # the position of a member in its family of events
_MOST_FACTORS = 3  # in a tabled rate. Every row of the table is as wide as the widest


@dataclass(frozen=True, eq=False)
class Action:
    """An event, or with no `event` the stop condition, in terms of cells."""

    event: Event | None
    rate: Expr | None = None
    statements: Block = ()
    marks: tuple[tuple[str, Expr], ...] = ()
    when: Expr | None = None  # of the process
    own_when: Expr | None = None  # of each individual
    delay: Expr | None = None
    bound: Expr | None = None
    lower_bound: Expr | None = None
    window: Expr | None = None
    factors: tuple[Expr, list[Ref]] | None = None  # a rate that is a static coefficient times counts
    increments: list[tuple[Ref, Expr]] | None = None  # an effect that only adds static amounts
    changes: list[tuple[Ref, Expr]] | None = None  # the same, if a table can hold them

    @property
    def name(self) -> str:
        return self.event.name if self.event else "stop"

    @property
    def order(self) -> int:
        """How many individuals the rate, the condition or the delay belongs to."""
        return ("process", "individual", "pair").index(self.event.per) if self.event else 0

    @cached_property
    def locals(self) -> tuple[str, ...]:
        return tuple(name for loop in self.event.loops for name in loop.names) if self.event else ()

    @property
    def rate_trees(self) -> list[Expr]:
        return [each for each in (self.rate, self.bound, self.lower_bound, self.window) if each is not None]

    @cached_property
    def written(self) -> set[str]:
        return {target.name for target in targets(*self.statements) if target.kind == "state"}

    @cached_property
    def changes_population(self) -> bool:
        return bool(self.event and self.event.kind) or any(
            isinstance(node, Spawn | Remove) or (isinstance(node, Assign) and node.target.kind in PERSONS)
            for node in walk(*self.statements)
        )


def _rank(event: Event) -> int:
    """Random events come first, then the process's triggers, the individuals' triggers, and all others."""
    return 0 if event.is_random else 3 if event.when is None else 1 if event.per == "process" else 2


class Dynamics:
    def __init__(self, structure: Structure) -> None:
        self.structure, self.population = structure, structure.population
        self.traits: Mapping[str, Trait] = self.population.traits if self.population else {}
        census = self.population and self.population.census
        self.census = self.traits[census].categories if census else ()
        self._set = set(structure.set_parameters)
        self.terms: dict[str, list[tuple[Expr, Expr]]] = {}  # recursive memories, as heights and growths
        self.histories: dict[str, Memory] = {}
        self.cells = dict(structure.quantities)
        self.cells |= {name: Quantity(name, False, (), Ref("parameter", name)) for name in structure.set_parameters}
        for memory in structure.memories.values():
            self._add_memory(memory)
        self.flows = {name: self.lowered(each.flow) for name, each in self.cells.items() if each.flow is not None}
        fluxes = [statement for event in structure.events.values() if event.is_flux for statement in event.statements]
        fed = {name for name, each in self.cells.items() if each.is_amount and fluxes}
        fed |= {each.name for each in targets(*fluxes)}
        self._moving = self.flows.keys() | fed
        self.closed = {name: form for name in self.flows if name not in fed and (form := self._closed_form(name))}
        self.integrated = self._moving - self.closed.keys()
        moved = [name for name, form in self.closed.items() if not all(is_static(part, {"i", "j"}) for part in form)]
        self.coupled = {*self.integrated, *moved}  # these must be brought up to date before what they read changes
        events = sorted(structure.events.values(), key=_rank)
        self.actions = [self._action(event) for event in events]
        if structure.stop is not None:
            place = sum(_rank(event) <= 1 for event in events)
            self.actions.insert(place, Action(None, when=self.lowered(structure.stop)))
        self.random = [action for action in self.actions if action.rate is not None]
        self.timers = [action for action in self.actions if action.own_when is not None]
        self.delayed = [action for action in self.actions if action.delay is not None]
        self.fluxes = [action for action in self.random if action.event and action.event.is_flux]
        self.outputs = {name: self.lowered(expr) for name, expr in structure.outputs.items()}
        self.setup = rewrite_block(structure.setup, self._lower)

    @cached_property
    def is_scalar(self) -> bool:
        """Whether it has no array, indexed event or loop, so that what an event touches never depends on values."""
        nodes = walk(*(node for each in self.actions for node in (*each.rate_trees, *each.statements)))
        if any(isinstance(node, For | Sum) and node.loop.kind != "population" for node in nodes):
            return False
        return not any(cell.shape for cell in self.cells.values()) and not any(each.locals for each in self.actions)

    @cached_property
    def has_births(self) -> bool:
        spawns = any(isinstance(node, Spawn) for action in self.actions for node in walk(*action.statements))
        return spawns or any(event.kind == "birth" for event in self.structure.events.values())

    @property
    def has_newcomers(self) -> bool:
        return self.has_births or any(event.kind == "entry" for event in self.structure.events.values())

    def _add_memory(self, memory: Memory) -> None:
        terms = None if memory.recursive is False else exponentials(memory.kernel, frozenset(memory.marks))
        if terms is None and memory.recursive:
            raise ModelError(f"memories.{memory.name} is recursive, but its kernel is not a sum of exponentials.")
        if terms is None:
            self.histories[memory.name] = memory
            return
        self.terms[memory.name] = terms
        rank = self.structure.scope.symbols[memory.name].rank
        for place, (_, growth) in enumerate(terms):
            cell = Ref("state", f"#{memory.name}#{place}", (Ref("local", "i"),)[:rank])
            flow = None if growth == ZERO else op("mul", growth, cell)
            self.cells[cell.name] = Quantity(cell.name, False, (ZERO,) * rank, ZERO, flow)

    def _lower(self, node: Expr) -> Expr:
        if isinstance(node, Ref) and node.kind == "parameter" and node.name in self._set:
            return Ref("state", node.name)
        if isinstance(node, Ref) and node.kind == "memory" and node.name in self.terms:
            return total(Ref("state", f"#{node.name}#{k}", node.indices) for k in range(len(self.terms[node.name])))
        return node

    def lowered(self, expr: Expr) -> Expr:
        return rewrite(expr, self._lower) if self._set or self.terms else expr

    def _closed_form(self, name: str) -> tuple[Expr, Expr] | None:
        own = Ref("state", name, tuple(Ref("local", index) for index in self.cells[name].indices))
        return affine(self.flows[name], own, lambda part: not self.varies(part))

    def _feeds(self, event: Event) -> Block:
        """What an event adds to the recursive memories that it is the source of."""
        feeds: list[Assign | For] = []
        for name, terms in self.terms.items():
            memory = self.structure.memories[name]
            if memory.source != event.name:
                continue
            target, weight = (Ref("local", "#target"), Ref("local", "#weight")) if memory.weights else (MEMBER, ONE)
            indices = (target,)[: self.structure.scope.symbols[name].rank]
            adds = tuple(
                Assign(Ref("state", f"#{name}#{k}", indices), product([height, memory.scale, weight]), "add")
                for k, (height, _) in enumerate(terms)
            )
            loop = Loop("column", ("#target", "#weight"), (MEMBER,), memory.weights or "")
            feeds += [For(loop, adds)] if memory.weights else adds
        return tuple(feeds)

    def _action(self, event: Event) -> Action:
        rate = event.intensity if event.is_random else None
        least = event.lower_bound and event.with_reactants(event.lower_bound)  # it holds while the event can happen
        if event.per == "process" and event.kind not in (None, "entry"):
            rate, least = (each and op("if", op("gt", ALIVE, ZERO), each, ZERO) for each in (rate, least))
        remembered = any(memory.source == event.name for memory in self.structure.memories.values())
        if rate is None and event.reactants and (event.kind or remembered):
            raise ModelError(
                f"events.{event.name} has no rate to wait for its reactants, so it cannot have a kind or feed a "
                "memory. Give it an `effect` in place of its `reaction`."
            )
        if event.kind == "exit" and Remove("other") in walk(*event.statements):
            raise ModelError(f"events.{event.name} is an exit, so remove(other) would censor a life, not end it.")
        statements = (*event.statements, *self._feeds(event))
        optional = (event.when, event.delay, event.bound, least, event.window)
        when, delay, bound, lower_bound, window = (each and self.lowered(each) for each in optional)
        action = Action(
            event,
            None if rate is None else self.lowered(rate),
            rewrite_block(statements, self._lower) if self._set or self.terms else statements,
            tuple((name, self.lowered(law)) for name, law in event.marks),
            when if event.per == "process" else None,
            None if event.per == "process" else when,
            delay,
            bound,
            lower_bound,
            window,
        )
        if rate is None or event.per != "process" or event.kind:
            return action
        known = frozenset((*action.locals, MEMBER.name))
        is_more = event.marks or remembered or self.structure.followers(event.name)
        added = None if is_more else increments(action.statements, known)
        jumps = not event.is_flux and any(target.name in self.flows for target, _ in added or ())
        return replace(action, factors=self._factors(event, known), increments=added, changes=None if jumps else added)

    def _factors(self, event: Event, known: frozenset[str]) -> tuple[Expr, list[Ref]] | None:
        written = event.rate if event.constant is None else event.constant
        if written is None or (event.is_flux and event.flux is not None):
            return None
        found = monomial(
            self.lowered(written), known, lambda name: self.cells[name].is_count or self.cells[name].is_amount
        )
        if found is None or event.bound is not None:
            return None
        if event.constant is not None:
            counts = [species for species, amount in event.reactants for _ in range(amount)]
            return (found[0], counts) if not found[1] and len(counts) <= _MOST_FACTORS else None
        names = [species.name for species, _ in event.reactants]
        guarded = len(set(names)) == len(names) and all(n == 1 and each in found[1] for each, n in event.reactants)
        return found if guarded and len(found[1]) <= _MOST_FACTORS else None

    def moves(self, ref: Ref) -> bool:
        """Whether a name changes between events."""
        if ref.kind in PERSONS:
            return ref.name == "age" or (ref.name in self.traits and self.traits[ref.name].moves)
        if ref.kind == "state":
            return ref.name in self._moving
        return ref.kind in ("time", "memory")

    def varies(self, *nodes: Node) -> bool:
        return any(self.moves(ref) for ref in refs(*nodes))

    def reads(self, names: set[str], *nodes: Node) -> bool:
        return bool(names) and any(ref.kind == "state" and ref.name in names for ref in refs(*nodes))

    def may_miss_zero(self, rate: Expr) -> bool:
        """Whether rounding, or the solver's error, may take a rate of 0 below that."""
        return has_difference(rate) or self.reads(self.integrated, rate)

    def diffuses(self, *nodes: Node) -> bool:
        wandering = {name for name, trait in self.traits.items() if trait.diffusion is not None}
        return any(ref.kind in PERSONS and ref.name in wandering for ref in refs(*nodes))

    def sees_population(self, *nodes: Node) -> bool:
        return bool(self.population) and reads_population(self.census, *nodes)

    def user_calls(self, *nodes: Node) -> list[Call]:
        symbols = self.structure.scope.symbols
        return [node for node in walk(*nodes) if isinstance(node, Call) and symbols[node.name].kind == "function"]

    @cached_property
    def _flow_trees(self) -> list[Expr]:
        rates = [tree for action in self.fluxes for tree in action.rate_trees]
        return [*rates, *(flow for name, flow in self.flows.items() if name in self.coupled)]

    @cached_property
    def switched(self) -> set[str]:
        """The integrated cells that a flow tests or looks up, and which may therefore slide along a switch."""
        tests = [
            node
            for node in walk(*self._flow_trees)
            if isinstance(node, Call) or (isinstance(node, Op) and node.name in SWITCHING)
        ]
        return {ref.name for ref in refs(*tests) if ref.kind == "state"} & self.integrated

    @cached_property
    def _flow_inputs(self) -> set[str]:
        inputs = {ref.name for ref in refs(*self._flow_trees) if ref.kind in ("state", "memory")}
        return inputs | self.coupled

    @cached_property
    def flows_see_population(self) -> bool:
        return self.sees_population(*self._flow_trees)

    def remembered_by(self, action: Action) -> list[str]:
        """The memories, among those that keep every past event, that an action is the source of."""
        return [name for name, memory in self.histories.items() if action.event and memory.source == action.name]

    def disturbs(self, action: Action) -> bool:
        """Whether the action changes a coupled flow's value or what it reads."""
        if not self.coupled:
            return False
        changed = {*action.written, *self.remembered_by(action)}
        return bool(changed & self._flow_inputs) or (self.flows_see_population and action.changes_population)

    def retimes(self, action: Action) -> bool:
        """Whether the action changes something, beyond the individuals it befalls, that their triggers read."""
        conditions = [each.own_when for each in self.timers if each.own_when]
        changed = {*action.written, *self.remembered_by(action)}
        return (
            any(ref.kind in ("state", "memory") and ref.name in changed for ref in refs(*conditions))
            or (self.disturbs(action) and self.reads(self.coupled, *conditions))
            or (action.changes_population and self.timers_see_population)
        )

    @cached_property
    def timers_see_population(self) -> bool:
        conditions = [each.own_when for each in self.timers if each.own_when]
        return self.sees_population(*conditions) or (
            self.flows_see_population and self.reads(self.coupled, *conditions)
        )

    @cached_property
    def motions(self) -> dict[str, tuple[Expr, Expr, Expr] | None]:
        """For each moving trait x, (a, b, sd) in dx = (a x + b) dt + sd dW. None where only Euler steps will do."""
        found: dict[str, tuple[Expr, Expr, Expr] | None] = {}
        for name, trait in self.traits.items():
            if trait.moves:
                form = affine(trait.flow or ZERO, Ref("self", name), lambda part: not self.varies(part))
                sd = trait.diffusion or ZERO
                exact = form and not self.varies(sd) and (sd == ZERO or form[0] == ZERO)
                found[name] = (*form, sd) if form and exact else None
        return found

    def is_partial(self, expr: Expr) -> bool:
        """Whether it can be undefined or have a bad index at some times, which its bounds would not show."""
        kernels = [self.histories[ref.name].kernel for ref in refs(expr) if ref.kind == "memory"]
        return has_indices(expr, *kernels) or any(
            isinstance(node, Op) and (node.name in DOMAINS or node.name == "pow") and node.args[1:] != (Number(2.0),)
            for node in walk(expr, *kernels)
        )

    @cached_property
    def deadlines(self) -> set[str]:
        """The variables that stand still while a condition waits for the time, or a flow, to reach them."""
        conditions = (action.when or action.own_when for action in self.actions)
        watched = [each for each in conditions if each is not None and self.varies(each)]
        read = {ref.name for ref in refs(*watched) if ref.kind == "state"}
        return {name for name in read - self._moving if not self.cells[name].is_count}


def dynamics(structure: Structure) -> Dynamics:
    if Dynamics not in structure.derived:
        structure.derived[Dynamics] = Dynamics(structure)
    return structure.derived[Dynamics]
