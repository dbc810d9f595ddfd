"""Individuals as counts: an age-free population with finite traits becomes one count for each type.

Each event is split by the types of those it picks. They leave as its reactants, and come back as what they became.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import product as combinations
from typing import Any

import numpy as np

from pointsim._analysis.conversions.conversion import Conversion, Names, Template
from pointsim._analysis.conversions.finite_types import Effect, Range, Type, Types, folded, is_finite, tidied
from pointsim._analysis.forms import reads_population
from pointsim._errors import ModelError, Unsupported
from pointsim._limits import check
from pointsim._spec import fields
from pointsim._spec.derived_names import is_firings
from pointsim._spec.events import Event
from pointsim._spec.population import Population, Recipe, Trait
from pointsim._spec.printer import block_text, to_text
from pointsim._spec.process import Process
from pointsim._spec.static import Rows, column
from pointsim._spec.tokens import plain_name
from pointsim._spec.tree import (
    ELEMENT,
    ONE,
    PERSONS,
    ZERO,
    Assign,
    Block,
    Draw,
    Expr,
    For,
    If,
    Loop,
    Node,
    Number,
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
    targets,
    total,
    walk,
)
from pointsim._spec.types import Floats, Ints

MOST_TYPES = 64  # a pair event becomes the square of this many
_MINUS_ONE = Number(-1.0)


def as_counts(process: Process) -> Conversion:
    """The process with counts in place of its population. One that has no population is unchanged.

    Args:
        process: Any process.

    Returns:
        A `Conversion`, for `prepare`.

    Raises:
        Unsupported: If the individuals have ages, or too many types to count.

    >>> sdk.facts(sdk.as_counts(ps.load("branching_chain")).process).has_population
    False
    """
    structure, population = process._structure, process._structure.population
    if population is None:
        return Conversion(process, {})
    if "as_counts" not in process._derived:
        _check_age_free(process, population)
        ranges = {name: _range(trait, process) for name, trait in population.traits.items()}
        if (size := math.prod(len(each.values) for each in ranges.values())) > MOST_TYPES:
            raise Unsupported(f"its individuals have {size} types, and at most {MOST_TYPES} can be kept as counts")
        limits = [getattr(trait, key) for trait in population.traits.values() for key in ("min", "max")]
        read = [ref.name for ref in refs(*filter(None, limits)) if ref.kind == "parameter" and not ref.indices]
        constants = {name: process._values.parameters[name] for name in read}
        key = ("as_counts", *ranges.values(), *constants.items())
        if key not in structure.derived:
            structure.derived[key] = _Writer(process, population, ranges, constants)
        process._derived["as_counts"] = structure.derived[key].converted(process)
    conversion: Conversion = process._derived["as_counts"]
    return conversion


def _check_age_free(process: Process, population: Population) -> None:
    if math.isfinite(process._values.number(population.max_age, "population.max_age", math.inf)):
        raise Unsupported("its individuals have a maximum age, which counts cannot keep")
    for event in process._structure.events.values():
        if event.after or (event.when and event.per != "process"):
            raise Unsupported(f"'{event.name}' has a delay or a trigger among individuals, which counts cannot keep")
    for node in walk(*process._structure.nodes):
        is_over_all = isinstance(node, For | Sum) and node.loop.kind == "population"
        if is_over_all and (isinstance(node, For) or is_random(node) or Ref("other", "id") in refs(node)):
            raise Unsupported("it goes through the individuals one by one")


def _range(trait: Trait, process: Process) -> Range:
    if trait.type in ("bool", "category"):
        return Range(tuple(map(float, range(len(trait.categories) or 2))))
    low, high, below, above = (
        process._values.number(getattr(trait, key), f"population.traits.{trait.name}.{key}", sign * math.inf)
        for key, sign in (("min", -1), ("max", 1), ("kill_below", -1), ("kill_above", 1))
    )
    first, last = max(np.ceil(low), np.floor(below) + 1), min(np.floor(high), np.ceil(above) - 1)
    if trait.type == "float" or not 0 <= last - first < MOST_TYPES:
        raise Unsupported(
            f"its trait '{trait.name}' is not a bool, a category, or an int with a min and a max "
            f"at most {MOST_TYPES - 1} apart"
        )
    return Range(tuple(np.arange(first, last + 1).tolist()), below, above)


def _text(expr: Expr) -> str:
    """The text of an expression that is meant to have no individual left in it."""
    _check_no_persons(expr)
    return to_text(expr)


def _check_no_persons(*nodes: Node) -> None:
    for ref in refs(*nodes):
        if ref.kind in PERSONS:
            raise Unsupported(f"it reads an individual's {ref.name}, which counts cannot keep")


def _renamed(expr: Expr, names: Mapping[Expr, Expr]) -> Expr:
    return rewrite(expr, lambda node: names.get(node, node))


def _side(counts: Counter[Ref]) -> str:
    return " + ".join(f"{amount} {count.name}" for count, amount in counts.items()) or "0"


class _Writer:
    """Writes the derived definition once for a structure, and fills in the values of each process that has it."""

    def __init__(
        self, process: Process, population: Population, ranges: Mapping[str, Range], constants: Mapping[str, float]
    ) -> None:
        names, self._population = Names(process._structure), population
        self._tallies = {name: names.fresh("firings") for name in filter(is_firings, process._structure.derived_names)}
        tallied: dict[Expr, Expr] = {Ref("parameter", old): Ref("state", new) for old, new in self._tallies.items()}
        structure = self._structure = (  # an event may be split, and its parts must count together
            process._structure.rewritten(lambda node: tallied.get(node, node)) if tallied else process._structure
        )
        kinds = list(combinations(*(each.values for each in ranges.values())))
        census: dict[str, Expr] = {}
        if list(ranges) == [population.census]:
            counts = {kind: Ref("state", name) for kind, name in zip(kinds, structure.quantities, strict=False)}
        else:
            counts = {kind: Ref("state", names.fresh(re.sub(r"\W+", "_", f"n {self._label(kind)}"))) for kind in kinds}
            for position, name in enumerate(
                population.traits[population.census].categories if population.census else ()
            ):
                place = list(ranges).index(str(population.census))
                census[name] = total(count for kind, count in counts.items() if kind[place] == position)
        self._types = Types(ranges, counts, census, constants, names)
        self._sizes = names.fresh("initial_sizes")  # a new parameter: each type's count, then each random recipe's
        self._drawn = [recipe for recipe in population.recipes if self._is_drawn(recipe)]
        self._origins: dict[str, str] = {}
        self._template = Template.of(process, self._sections(process._definition), {self._sizes: np.zeros(1)})

    def _label(self, kind: Type) -> str:
        traits = zip(self._population.traits.values(), kind, strict=True)
        values = [
            each.categories[int(value)] if each.categories else f"{each.name}={value:.16g}" for each, value in traits
        ]
        return " ".join(values) or "all"

    @staticmethod
    def _is_drawn(recipe: Recipe) -> bool:
        traits = [expr for name, expr in recipe.values if name != "age"]
        return is_random(*traits) or (Ref("self", "age") in refs(*traits) and is_random(dict(recipe.values)["age"]))

    def _sections(self, definition: fields.Definition) -> dict[str, Any]:
        structure, types = self._structure, self._types
        events: dict[str, Any] = {}
        for name, given in definition["events"].items():
            event = structure.events[plain_name(name)]
            parts = dict(self._random(event, given.get("reaction")) if event.is_random else [("", self._timed(event))])
            if len(parts) != 1 and any(memory.source == event.name for memory in structure.memories.values()):
                raise Unsupported(f"a memory follows its event '{name}', which would be split by type")
            shared = {key: given[key] for key in ("for", "at", "at_start") if key in given}
            for label, part in parts.items():
                derived = event.name if len(parts) == 1 else f"{event.name} ({label.replace('[', '(')})"
                events[derived], self._origins[derived] = shared | part, event.name
        self._check_order("setup", structure.setup)
        recipes = [self._recipe(recipe, len(types.counts) + place) for place, recipe in enumerate(self._drawn)]
        setup = self._block_text((*recipes, *Effect(types, {}).run(structure.setup)))
        outputs = {**types.census, **structure.outputs, "alive": types.alive}
        variables = {
            name: each if flow is None else {**each, "flow": self._plain(flow)}
            for name, each in definition.get("variables", {}).items()
            for flow in [structure.quantities[plain_name(name)].flow]
        }
        counts = {count.name: f"{self._sizes}[{place}]" for place, count in enumerate(types.counts.values())}
        return {
            "population": None,
            "counts": counts | definition.get("counts", {}) | {count.name: 0 for count in types.faults.values()},
            "variables": variables | dict.fromkeys(self._tallies.values(), 0),
            "events": events,
            "setup": setup or None,
            "stop": structure.stop and self._plain(structure.stop),
            "outputs": {name: self._output(name, expr) for name, expr in outputs.items()},
        }

    def _output(self, name: str, expr: Expr) -> Any:
        if not (shape := self._structure.output_shapes.get(name)):
            return self._plain(expr)
        indices: dict[Expr, Expr] = {
            Ref("local", old): Ref("local", new) for old, new in zip(ELEMENT, "ij", strict=True)
        }
        if any(isinstance(node, Sum) and {"i", "j"} & {*node.loop.names} for node in walk(expr)):
            raise Unsupported(f"its output '{name}' is an array, and has a sum over i or j")
        return {"size": list(map(_text, shape)), "value": self._plain(_renamed(expr, indices))}

    def _plain(self, expr: Expr) -> str:
        return _text(self._types.expression(expr, {}))

    def _block_text(self, block: Block) -> str:
        _check_no_persons(*block)
        return block_text(tidied(block, self._types.local("unused")))

    def _check_order(self, name: str, block: Block) -> None:
        """Counts change at once, where individuals join and leave as an effect ends: nothing may see the difference."""
        census, has_changed = self._structure.scope.census, False
        for statement in block:
            changes = any(isinstance(node, Spawn) for node in walk(statement))
            changes |= any(target.kind in ("self", "other") for target in targets(statement))
            is_compound = isinstance(statement, If | For)
            if (has_changed or (changes and is_compound)) and reads_population(census, statement):
                raise Unsupported(f"'{name}' reads the population while it changes it")
            has_changed |= changes

    def _effect(self, event: Event, persons: dict[str, Type], *, same: bool = False) -> tuple[Effect, Block]:
        """A runner for the event's marks and rates, and its effect without the removal of `persons`."""
        self._check_order(event.name, event.effect)
        runner = Effect(self._types, persons, same=same)
        if event.kind in ("birth", "entry"):
            runner.introduce("new", persons.get("self", next(iter(self._types.counts))))
        removal = (Remove("self"),) if event.kind in ("death", "exit") else ()
        return Effect(self._types, persons, same=same), runner.run((*event.statements, *removal))

    def _casts(self, event: Event) -> Iterator[tuple[str, dict[str, Type], bool]]:
        """Each way to pick an event's individuals by type: a label, the types, and whether `other` is `self`."""
        kinds = list(self._types.counts)
        if event.per == "process" and event.kind in (None, "entry"):
            yield "", {}, False
            return
        for kind in kinds:
            if event.per == "pair":
                for other in kinds:
                    yield f"{self._label(kind)}, {self._label(other)}", {"self": kind, "other": other}, False
            yield self._label(kind), {"self": kind}, event.per == "pair"

    def _random(self, event: Event, reaction: str | None) -> Iterator[tuple[str, dict[str, Any]]]:
        types = self._types
        for label, persons, same in self._casts(event):
            share = op("div", ONE, op("max", types.alive, ONE)) if persons and event.per == "process" else ONE
            rate = folded(op("mul", Effect(types, persons, same=same).expression(event.intensity), share))
            if persons and rate == ZERO:
                continue
            if persons and event.window is not None:
                raise Unsupported(f"its event '{event.name}' has a window and picks an individual")
            runner, effect = self._effect(event, persons, same=same)
            taken = [types.counts[kind] for kind in persons.values()]
            is_twice = len(taken) > len(set(taken))
            ways = product([taken[0], op("max", total([taken[0], _MINUS_ONE]), ZERO)] if is_twice else taken)
            definition = self._reaction(event, Counter(taken), effect)
            if taken and is_finite(rate) and all(ref.kind == "parameter" for ref in refs(rate)):
                definition["constant"] = _text(folded(op("mul", Number(1.0 + is_twice), rate)))
            elif event.constant is not None and not taken and event.kind is None and not event.effect:
                definition = {"reaction": reaction, "constant": self._plain(event.constant)}
            else:
                definition["rate"] = _text(product([ways, rate]))
            for key in ("bound", "lower_bound", "window"):
                if (limit := getattr(event, key)) is not None:
                    definition[key] = _text(product([ways, share, runner.expression(limit)]))
            definition["marks"] = {name: _text(runner.expression(law)) for name, law in event.marks}
            yield label, definition

    def _reaction(self, event: Event, taken: Counter[Ref], effect: Block) -> dict[str, Any]:
        """Whatever is sure to be added to a type is a product, unless the effect must see the counts as they were."""
        if reads_population(self._structure.scope.census, *event.effect):
            made, rest = taken, [*effect, *(Assign(count, _MINUS_ONE, "add") for count in taken.elements())]
        else:
            sure = {Assign(count, ONE, "add"): count for count in self._types.counts.values()}
            made = Counter(sure[each] for each in effect if isinstance(each, Assign) and each in sure)
            rest = [each for each in effect if each not in sure]
        return {"reaction": f"{_side(taken)} -> {_side(made)}", "effect": self._block_text(tuple(rest))}

    def _timed(self, event: Event) -> dict[str, Any]:
        """A scheduled or triggered event. If it acts on an individual, it first draws that individual's type."""
        types, which = self._types, self._types.local("picked_type")
        branches: list[Statement] = []
        for place, (_, persons, _) in enumerate(self._casts(event)):
            effect = self._effect(event, persons)[1]
            if persons:
                leaves = Assign(types.counts[persons["self"]], _MINUS_ONE, "add")
                branches.append(If(op("eq", which, Number(place)), (*effect, leaves)))
        if branches:
            pick = Assign(which, Draw("choice", tuple(types.counts.values())))
            effect = (If(op("gt", types.alive, ZERO), (pick, *branches)),)
        definition = {
            "effect": self._block_text(effect),
            "marks": {name: self._plain(law) for name, law in event.marks},
        }
        return definition if event.when is None else {**definition, "when": self._plain(event.when)}

    def _recipe(self, recipe: Recipe, place: int) -> Statement:
        """A loop that draws the recipe's individuals at the start of a run."""
        types, index = self._types, self._types.local("individual")
        renamed: dict[Expr, Expr] = {Ref("self", name): types.local(f"drawn_{name}") for name, _ in recipe.values}
        renamed[Ref("local", "i")] = index
        body: list[Statement] = [
            Assign(types.local(f"drawn_{name}"), _renamed(expr, renamed)) for name, expr in recipe.values
        ]
        fixed = {name: (expr.value,) for name, expr in recipe.values if isinstance(expr, Number)}
        body += types.placed({name: (types.local(f"drawn_{name}"), fixed.get(name)) for name in types.ranges})
        return For(Loop("range", (index.name,), (ZERO, Ref("parameter", self._sizes, (Number(place),)))), tuple(body))

    def converted(self, process: Process) -> Conversion:
        sizes = np.concatenate([self._listed(process), [self._size(recipe, process) for recipe in self._drawn]])
        sizes.flags.writeable = False
        derived = self._template.filled(process, {self._sizes: sizes})
        labels = {name: origin for name, origin in self._origins.items() if name != origin}
        for name, origin in list(labels.items()):
            members = derived._values.labels(derived._structure.events[name])
            labels |= zip(members, process._values.labels(self._structure.events[origin]), strict=True)
        return Conversion(derived, labels)

    @staticmethod
    def _size(recipe: Recipe, process: Process) -> float:
        where = "population.initial.count"
        return float(fields.whole(process._values.number(recipe.count, where), where))

    def _listed(self, process: Process) -> Floats:
        """How many of each type there are among the initial individuals whose traits are not drawn."""
        sizes = np.zeros(len(self._types.counts))
        if (population_table := process._population_table) is not None:
            limits = {name: (each.values[0], each.values[-1]) for name, each in self._types.ranges.items()}
            population_table.check(process.start, math.inf, limits)
            living = np.isnan(population_table.death)
            sizes += self._tally(
                {name: values[living] for name, values in population_table.traits.items()}, int(living.sum())
            )
        for recipe in self._population.recipes:
            if recipe in self._drawn or not (size := self._size(recipe, process)):
                continue
            differ = Ref("local", "i") in refs(*(expr for _, expr in recipe.values))
            if differ:
                check("population", size, f"The initial population has {size:g} individuals")
            rows = int(size) if differ else 1
            values = {"i": np.arange(float(rows))}
            renamed: dict[Expr, Expr] = {Ref("self", name): Ref("local", f".{name}") for name, _ in recipe.values}
            for name, expr in recipe.values:
                if not is_random(expr):
                    local = _renamed(expr, renamed)
                    _check_no_persons(local)
                    values[f".{name}"] = column(local, process._values.parameters, Rows.of(rows, values))
            sizes += size / rows * self._tally({name: values[f".{name}"] for name in self._types.ranges}, rows)
        return sizes

    def _tally(self, traits: Mapping[str, Floats], rows: int) -> Ints:
        place, lives = np.zeros(rows), np.ones(rows, dtype=bool)
        for name, allowed in self._types.ranges.items():
            values = traits[name]
            killed = (values <= allowed.kill_below) | (values >= allowed.kill_above)
            for wrong in values[~killed & ~np.isin(values, allowed.values)][:1]:
                span = f"a whole number from {allowed.values[0]:g} to {allowed.values[-1]:g}"
                raise ModelError(f"population.initial.{name} must be {span}, not {wrong:g}.")
            place, lives = place * len(allowed.values) + values - allowed.values[0], lives & ~killed
        return np.bincount(place[lives].astype(np.int64), minlength=len(self._types.counts))
