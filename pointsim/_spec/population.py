"""A population of individuals: its traits, and how it starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pointsim._errors import ModelError
from pointsim._spec import fields
from pointsim._spec.scope import Scope
from pointsim._spec.tokens import plain_name
from pointsim._spec.tree import ZERO, Expr, Number, Sum, refs, walk

TABLE_COLUMNS = ("run", "id", "birth", "death", "entry", "out", "cause", "parent", "age", "time", "count", "event")
_LIMITS = ("min", "max", "kill_below", "kill_above")


@dataclass(frozen=True)
class Trait:
    """`type` is "float", "int", "bool" or "category". A category is held as its position in `categories`."""

    name: str
    type: str
    categories: tuple[str, ...] = ()
    min: Expr | None = None  # a value outside min and max is an error
    max: Expr | None = None
    flow: Expr | None = None  # the drift
    diffusion: Expr | None = None  # the standard deviation gained in unit time
    kill_below: Expr | None = None  # reaching either of these is a death
    kill_above: Expr | None = None

    @property
    def moves(self) -> bool:
        return self.flow is not None or self.diffusion is not None


@dataclass(frozen=True)
class Recipe:
    """`count` individuals. The expressions may draw, and see `i` and, as `self`, what is set before them."""

    count: Expr
    values: tuple[tuple[str, Expr], ...]  # "age" first, then every trait in the order written


@dataclass(frozen=True)
class Population:
    traits: Mapping[str, Trait]
    recipes: tuple[Recipe, ...] = ()
    max_age: Expr | None = None
    census: str | None = None  # a categorical trait whose categories are kept as counts
    step: Expr | None = None  # the Euler step of motion that has no exact form

    @property
    def causes(self) -> list[str]:
        """The causes of death that it has besides events."""
        kills = any(trait.kill_below is not None or trait.kill_above is not None for trait in self.traits.values())
        return ["max_age"] * (self.max_age is not None) + ["boundary"] * kills


def population_definition(value: object) -> dict[str, Any]:
    return fields.table(value, "population", ("traits", "initial", "max_age", "census", "step"))


def is_table(initial: object) -> bool:
    """Whether `initial` lists individuals (a path, a DataFrame or columns), as against a recipe."""
    if isinstance(initial, Mapping):
        columns = any(isinstance(each, list | tuple) or getattr(each, "ndim", 0) for each in initial.values())
        return columns and "count" not in initial
    return initial is not None and not isinstance(initial, list | tuple) and not fields.is_number(initial)


def _trait_definitions(definition: fields.Definition) -> dict[str, dict[str, Any]]:
    traits = {}
    for name, value in fields.table(definition.get("traits", {}), "population.traits").items():
        where = f"population.traits.{fields.identifier(name, 'population.traits')}"
        if name in TABLE_COLUMNS:
            raise ModelError(f"{where}: '{name}' is a column of the population table. Choose another name.")
        given = value if isinstance(value, Mapping) else {"type": value}
        traits[name] = fields.table(given, where, ("type", "flow", "diffusion", *_LIMITS))
    return traits


def read_categories(definition: fields.Definition) -> dict[str, tuple[str, ...]]:
    """Each trait's categories, which are none unless its type is a list of them."""
    found: dict[str, tuple[str, ...]] = {}
    for name, trait in _trait_definitions(definition).items():
        where, listed = f"population.traits.{name}", trait.get("type")
        if not isinstance(listed, list | tuple):
            found[name] = ()
            continue
        found[name] = tuple(plain_name(fields.text(each, f"A category of {where}")) for each in listed)
        if not listed or len(set(found[name])) < len(listed):
            raise ModelError(f"{where} needs at least one category, and none twice.")
    return found


def read_population(definition: fields.Definition, scope: Scope) -> Population:
    traits = {name: _trait(name, trait, scope) for name, trait in _trait_definitions(definition).items()}
    initial, recipes = definition.get("initial"), []
    if initial is not None and not is_table(initial):
        if fields.is_number(initial):
            raise ModelError("population.initial must be a recipe, as in { count = 100 }, or a table of individuals.")
        recipes = [_recipe(each, traits, scope) for each in ([initial] if isinstance(initial, Mapping) else initial)]
    max_age, step = (fields.optional(definition, key, scope.static, "population") for key in ("max_age", "step"))
    census = plain_name(definition["census"]) if "census" in definition else None
    return Population(traits, tuple(recipes), max_age, census, step)


def _trait(name: str, definition: fields.Definition, scope: Scope) -> Trait:
    where, categories = f"population.traits.{name}", (scope.traits or {})[name]
    kind = "category" if categories else fields.one_of(definition.get("type", "float"), where, ("float", "int", "bool"))
    flow, diffusion = (fields.optional(definition, key, scope.seeing("self"), where) for key in ("flow", "diffusion"))
    diffusion = None if diffusion == ZERO else diffusion
    motion = [each for each in (flow, diffusion) if each is not None]
    if motion and kind != "float":
        raise ModelError(f"{where}: only a float trait can have a flow or a diffusion.")
    if any(ref.kind in ("state", "memory", "alive") for ref in refs(*motion)) or any(
        isinstance(node, Sum) and node.loop.kind == "population" for node in walk(*motion)
    ):
        raise ModelError(f"{where}: motion may depend only on the individual, the time and parameters.")
    if kind in ("bool", "category") and any(key in definition for key in _LIMITS):
        raise ModelError(f"{where}: only a float or int trait can have limits.")
    if motion and ("min" in definition or "max" in definition):
        raise ModelError(f"{where}: a moving trait takes kill_below and kill_above, not min and max.")
    limits = {key: fields.optional(definition, key, scope.static, where) for key in _LIMITS}
    return Trait(name, kind, categories, flow=flow, diffusion=diffusion, **limits)


def _recipe(value: object, traits: Mapping[str, Trait], scope: Scope) -> Recipe:
    where = "population.initial"
    definition = fields.table(value, where, ("count", "age", *traits), required=("count",))
    count = fields.expression(definition.pop("count"), scope.static, f"{where}.count")
    if count == ZERO and not definition:
        return Recipe(count, ())
    fields.table(definition, where, required=traits)
    inner = scope.static.drawing.seeing("self")
    inner = inner if "i" in scope.symbols else inner.binding("i")
    values: dict[str, Expr] = {}
    for name, given in {"age": 0.0, **definition}.items():
        categories = traits[name].categories if name in traits else ()
        if isinstance(given, str) and plain_name(given) in categories:
            expr: Expr = Number(float(categories.index(plain_name(given))))
        else:
            expr = fields.expression(given, inner, f"{where}.{name}", name)
        early = [ref.name for ref in refs(expr) if ref.kind == "self" and ref.name not in values]
        if early:
            raise ModelError(f"{where}.{name} reads self.{early[0]}, which is not set before it.")
        values[name] = expr
    return Recipe(count, tuple(values.items()))
