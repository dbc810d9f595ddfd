"""The parsed form of a process: everything but the values of its parameters."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pointsim._errors import ModelError, suggest
from pointsim._reading import dates
from pointsim._spec import fields
from pointsim._spec.derived_names import derived_in, firings, is_firings
from pointsim._spec.events import Event, read_events
from pointsim._spec.parser import check_syntax, parse_output
from pointsim._spec.population import Population, population_definition, read_categories, read_population
from pointsim._spec.printer import to_text
from pointsim._spec.scope import MATRIX_KINDS, Scope, Symbol
from pointsim._spec.statements import parse_effect
from pointsim._spec.tokens import plain_name
from pointsim._spec.tree import (
    ELEMENT,
    ONE,
    ZERO,
    Assign,
    Block,
    Expr,
    Node,
    Number,
    Ref,
    refs,
    rewrite,
    rewrite_block,
    targets,
)
from pointsim._spec.types import Floats
from pointsim._spec.uses import FIXED, INITIAL, RUNNING, Use, uses_of

_RESULT_COLUMNS = ("run", "time", "log_weight")


@dataclass(frozen=True, eq=False)
class Quantity:
    """A count or a real variable, or an array of either. In an array, `initial` and `flow` see `i` (and `j`)."""

    name: str
    is_count: bool
    shape: tuple[Expr, ...]
    initial: Expr | Floats
    flow: Expr | None = None
    is_amount: bool = False  # a count that `as_flows` or `as_amounts` has made a real variable

    @property
    def indices(self) -> tuple[str, ...]:
        return ("i", "j")[: len(self.shape)]


@dataclass(frozen=True)
class Memory:
    """`name[i]` sums `weights[i, j] * scale * kernel(lag)` over the past of member j of `source`.

    Without weights, `name[i]` sums over member i alone. `scale` and `kernel` see the event's marks.
    """

    name: str
    source: str
    kernel: Expr
    scale: Expr = ONE
    weights: str | None = None
    recursive: bool | None = None  # None: recursive if the kernel is a sum of exponentials
    marks: tuple[str, ...] = ()  # of its source

    @property
    def kernel_marks(self) -> list[str]:
        """The marks that its kernel reads."""
        return [name for name in self.marks if Ref("local", name) in refs(self.kernel)]


@dataclass(frozen=True, eq=False)
class Structure:
    scope: Scope
    quantities: Mapping[str, Quantity]  # counts (census counts first), then variables
    memories: Mapping[str, Memory]
    population: Population | None
    events: Mapping[str, Event]
    outputs: Mapping[str, Expr]
    setup: Block
    stop: Expr | None
    output_shapes: Mapping[str, tuple[Expr, ...]]  # of the outputs that are arrays, which read `ELEMENT`
    derived: dict[Any, Any] = field(default_factory=dict, repr=False)  # what later layers work out, kept for reuse

    def _uses(self) -> Iterator[Use]:
        for event in self.events.values():
            yield from event.uses
        for name, each in self.quantities.items():
            yield from uses_of(name, flow=each.flow, size=each.shape, initial=each.initial)
        for name, memory in self.memories.items():
            yield from uses_of(name, kernel=memory.kernel, scale=memory.scale)
        if population := self.population:
            yield from uses_of("max_age", limit=population.max_age)
            yield from uses_of("the population's step", limit=population.step)
            for name, trait in population.traits.items():
                limits = [trait.min, trait.max, trait.kill_below, trait.kill_above]
                yield from uses_of(f"the trait {name}", motion=[trait.flow, trait.diffusion], limit=limits)
            for recipe in population.recipes:
                yield from uses_of("the population", size=recipe.count, initial=[each for _, each in recipe.values])
        for name, expr in self.outputs.items():
            yield from uses_of(name, output=expr, size=self.output_shapes.get(name))
        yield from uses_of("the setup", setup=self.setup)
        yield from uses_of("the stop", condition=self.stop)

    def uses(self, *roles: str) -> list[Use]:
        """The trees that play any of these roles."""
        if Use not in self.derived:
            self.derived[Use] = list(self._uses())
        return [use for use in self.derived[Use] if use.role in roles]

    @property
    def nodes(self) -> list[Node]:
        """Every tree that is evaluated during a run."""
        return [use.tree for use in self.uses(*RUNNING)]

    @property
    def derived_names(self) -> list[str]:
        """Each `fired(...)` and `len(...)` that it reads."""
        if derived_in not in self.derived:
            self.derived[derived_in] = derived_in(*(use.tree for use in self.uses(*RUNNING, *FIXED, *INITIAL)))
        return self.derived[derived_in]

    @property
    def has_delays(self) -> bool:
        return any(event.after for event in self.events.values())

    def followers(self, event: str) -> list[Event]:
        """The delayed events that it is the source of."""
        if Event not in self.derived:
            by_source: dict[str | None, list[Event]] = {}
            self.derived[Event] = by_source
            for each in self.events.values():
                by_source.setdefault(each.after, []).append(each)
        return self.derived[Event].get(event, [])

    def rewritten(self, change: Callable[[Expr], Expr]) -> "Structure":
        """A copy in which every tree that may read the time or the state has been through `rewrite`."""

        def each(part: Any, *keys: str) -> Any:
            return replace(part, **{key: rewrite(tree, change) for key in keys if (tree := getattr(part, key))})

        def event(old: Event) -> Event:
            new = each(old, "rate", "constant", "flux", "when", "bound", "lower_bound", "window", "delay")
            marks = tuple((name, rewrite(law, change)) for name, law in old.marks)
            return replace(new, effect=rewrite_block(old.effect, change), marks=marks)

        traits = self.population.traits if self.population else {}
        return replace(
            each(self, "stop"),
            quantities={name: each(quantity, "flow") for name, quantity in self.quantities.items()},
            population=self.population
            and replace(self.population, traits={name: each(old, "flow", "diffusion") for name, old in traits.items()}),
            events={name: event(old) for name, old in self.events.items()},
            outputs={name: rewrite(expr, change) for name, expr in self.outputs.items()},
            setup=rewrite_block(self.setup, change),
            derived={},
        )

    @property
    def order(self) -> list[list[str]]:
        """The names whose order counts: it is that of columns, draws and ties."""
        traits, recipes = (self.population.traits, self.population.recipes) if self.population else ({}, ())
        drawn = [*(event.marks for event in self.events.values()), *(recipe.values for recipe in recipes)]
        named = (self.quantities, self.memories, self.events, self.outputs, traits, *map(dict, drawn))
        return [list(each) for each in named]

    @property
    def set_parameters(self) -> list[str]:
        """The parameters that some effect sets."""
        blocks = [*self.setup, *(statement for event in self.events.values() for statement in event.effect)]
        return list(dict.fromkeys(target.name for target in targets(*blocks) if target.kind == "parameter"))


def _quantity_definitions(definition: fields.Definition) -> dict[str, tuple[str, dict[str, Any]]]:
    found = {}
    for section, keys in (("counts", ("initial", "size")), ("variables", ("initial", "size", "flow"))):
        for name, value in fields.table(definition.get(section, {}), section).items():
            given = fields.table(value if isinstance(value, Mapping) else {"initial": value}, f"{section}.{name}", keys)
            initial = given.setdefault("initial", 0.0)
            if isinstance(initial, list | tuple | np.ndarray):
                given["initial"] = fields.numbers(initial, f"{section}.{name}", (1, 2))
                given.setdefault("size", given["initial"].shape)
            size = given.get("size", ())
            given["size"] = tuple(size) if isinstance(size, list | tuple) else (size,)
            if len(given["size"]) > 2:
                raise ModelError(f"{section}.{name}: an array has one or two dimensions.")
            if name in found:
                raise ModelError(f"'{name}' is both a count and a variable.")
            found[name] = (section, given)
    return found


def _memory_definitions(definition: fields.Definition, events: fields.Definition) -> dict[str, dict[str, Any]]:
    found = {}
    for name, value in fields.table(definition.get("memories", {}), "memories").items():
        keys = ("source", "kernel", "weights", "scale", "recursive")
        found[name] = fields.table(value, f"memories.{name}", keys, required=keys[:2])
        found[name]["source"] = fields.one_of(found[name]["source"], f"memories.{name}.source", events)
    return found


def _expression_text(value: object, where: str) -> str:
    return fields.text(value, where) if isinstance(value, str) else to_text(Number(fields.number(value, where)))


def _output_definitions(definition: fields.Definition) -> dict[str, Any]:
    return fields.table(definition.get("outputs", {}), "outputs")


def _output(name: str, given: object, scope: Scope) -> tuple[Expr, tuple[Expr, ...]]:
    """An output's value, and its shape."""
    where = f"outputs.{name}"
    if not isinstance(given, Mapping):
        text = scope.definitions[name]
        is_date = dates.is_date(text, strictly=scope.time_unit is None)
        return (fields.expression(text, scope, where), ()) if is_date else parse_output(text, scope, where)
    definition = fields.table(given, where, ("size", "value"), required=("size", "value"))
    sizes = definition["size"] if isinstance(definition["size"], list | tuple) else [definition["size"]]
    if not 1 <= len(sizes) <= 2:
        raise ModelError(f"{where}: an array has one or two dimensions.")
    shape = tuple(fields.expression(size, scope, f"{where}.size") for size in sizes)
    if any(ref.kind not in ("parameter", "local") or is_firings(ref.name) for ref in refs(*shape)):
        raise ModelError(f"{where}.size may use only parameters and the lengths of arrays.")
    aliases = dict(zip(_indices(len(shape), scope, where), ELEMENT, strict=False))
    return fields.expression(definition["value"], replace(scope.binding(*aliases), aliases=aliases), where), shape


def _indices(rank: int, scope: Scope, where: str) -> tuple[str, ...]:
    for index in "ij"[:rank]:
        if index in scope.symbols or index in scope.definitions:
            raise ModelError(f"{where}: '{index}' is the index of an array, so nothing else can have that name.")
    return ("i", "j")[:rank]


def _counting(structure: Structure) -> Structure:
    """Each event that some `fired()` reads begins its effect by counting itself."""
    read, events = set(structure.derived_names), dict(structure.events)
    for name, event in structure.events.items():
        if firings(name).name in read:
            events[name] = replace(event, effect=(Assign(firings(name), ONE, "add"), *event.effect))
    return replace(structure, events=events, derived={}) if any(map(is_firings, read)) else structure


def _scope(
    definition: fields.Definition, parameters: Mapping[str, Symbol], declared: list[tuple[str, str, Symbol]]
) -> Scope:
    """Gather every declared name, refusing any that is declared twice."""
    traits, census = None, ()  # type: dict[str, tuple[str, ...]] | None, tuple[str, ...]
    if "population" in definition:
        population = population_definition(definition["population"])
        traits = read_categories(population)
        if "census" in population:
            census = traits[fields.one_of(population["census"], "population.census", filter(traits.get, traits))]
    definitions = [
        (section, name, _expression_text(text, f"{section}.{name}"))
        for section in ("definitions", "outputs")
        for name, text in fields.table(definition.get(section, {}), section).items()
        if not (section == "outputs" and isinstance(text, Mapping))
    ]
    sized = [
        ("outputs", name, "") for name, each in _output_definitions(definition).items() if isinstance(each, Mapping)
    ]
    declared = [
        *(("parameters", name, symbol) for name, symbol in parameters.items()),
        *(("population.census", name, Symbol("count")) for name in census),
        *declared,
    ]
    seen = {} if traits is None else {"alive": "population"}
    for section, name, _ in (*declared, *definitions, *sized):
        if fields.identifier(name, section) in seen:
            raise ModelError(f"'{name}' is declared twice: in {seen[name]} and in {section}.")
        if name in _RESULT_COLUMNS and section not in ("parameters", "definitions"):
            raise ModelError(f"{section}: '{name}' is a column of every result. Choose another name.")
        seen[name] = section
    symbols = {name: symbol for _, name, symbol in declared}
    scope = Scope(symbols, {name: text for _, name, text in definitions}, traits, frozenset(census))
    scope = replace(
        scope, time_unit=definition.get("time_unit"), events=frozenset(fields.table(definition["events"], "events"))
    )
    for section, name, text in definitions:
        if section == "definitions":  # outputs are parsed in full, used or not
            check_syntax(text, scope, f"{section}.{name}")
    return scope


def _quantity(name: str, section: str, definition: fields.Definition, scope: Scope) -> Quantity:
    where = f"{section}.{name}"
    shape = tuple(fields.expression(length, scope.static, f"{where}.size") for length in definition["size"])
    scope, initial = scope.binding(*_indices(len(shape), scope, where)), definition["initial"]
    initial = initial if isinstance(initial, np.ndarray) else fields.expression(initial, scope.static, where)
    return Quantity(name, section == "counts", shape, initial, fields.optional(definition, "flow", scope, where))


def _memory(name: str, definition: fields.Definition, source: Event, scope: Scope) -> Memory:
    where, weights = f"memories.{name}", definition.get("weights")
    matrices = [each for each, symbol in scope.symbols.items() if symbol.kind in MATRIX_KINDS]
    if weights is not None and (weights := plain_name(fields.text(weights, f"{where}.weights"))) not in matrices:
        raise ModelError(f"{where}.weights must name a matrix or a graph.{suggest(weights, matrices)}")
    return Memory(
        name,
        source.name,
        fields.expression(definition["kernel"], scope.static.binding("lag", *dict(source.marks)), f"{where}.kernel"),
        fields.expression(definition.get("scale", 1.0), scope.static.binding(*dict(source.marks)), f"{where}.scale"),
        weights,
        fields.flag(definition["recursive"], f"{where}.recursive") if "recursive" in definition else None,
        tuple(mark for mark, _ in source.marks if mark != "lag"),
    )


def _is_indexed(name: str, events: Mapping[str, fields.Definition]) -> bool:
    for _ in events:
        if "for" in events[name] or not isinstance(source := events[name].get("after"), str):
            break
        name = plain_name(source) if plain_name(source) in events else name
    return "for" in events[name]


def read_structure(
    definition: fields.Definition, parameters: Mapping[str, Symbol], alike: Structure | None = None
) -> Structure:
    """`alike` was read from the same definition for events, which are not parsed again if names mean the same."""
    event_definitions = {
        name: fields.table(each, f"events.{name}")
        for name, each in fields.table(definition["events"], "events").items()
    }
    quantity_definitions, memory_definitions = (
        _quantity_definitions(definition),
        _memory_definitions(definition, event_definitions),
    )
    declared = [
        (part, name, Symbol(part[:-1], len(each["size"]))) for name, (part, each) in quantity_definitions.items()
    ]
    declared += [
        ("memories", name, Symbol("memory", int("weights" in each or _is_indexed(each["source"], event_definitions))))
        for name, each in memory_definitions.items()
    ]
    scope = _scope(definition, parameters, declared)
    population = (
        read_population(population_definition(definition["population"]), scope) if "population" in definition else None
    )
    census = population.traits[population.census].categories if population and population.census else ()
    quantities = {name: Quantity(name, True, (), ZERO) for name in census}
    quantities |= {
        name: _quantity(name, section, each, scope) for name, (section, each) in quantity_definitions.items()
    }
    for name in event_definitions:
        if not name or not name.isprintable() or "[" in name:
            raise ModelError(f"events: {name!r} cannot name an event. Use printable text with no '['.")
        if population and name in population.causes:
            raise ModelError(f"events: '{name}' is a cause of death that this population has. Choose another name.")
    if alike and alike.scope == scope and not any(map(is_firings, alike.derived_names)):
        events = alike.events
    else:
        events = read_events(event_definitions, scope)
    outputs = {name: _output(name, each, scope) for name, each in _output_definitions(definition).items()}
    structure = Structure(
        scope,
        quantities,
        {name: _memory(name, each, events[each["source"]], scope) for name, each in memory_definitions.items()},
        population,
        events,
        {name: value for name, (value, _) in outputs.items()},
        parse_effect(fields.text(definition.get("setup", ""), "setup"), scope, "setup"),
        fields.expression(definition["stop"], scope, "stop") if "stop" in definition else None,
        {name: shape for name, (_, shape) in outputs.items() if shape},
    )
    return _counting(structure)
