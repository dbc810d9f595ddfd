"""The kernels of individuals: making the first ones, and checking, reading and moving their traits."""

from pointsim._codegen.actions import switch
from pointsim._codegen.effects import EffectWriter
from pointsim._codegen.module import Module
from pointsim._codegen.ranges import RangeWriter
from pointsim._codegen.values import ValueWriter
from pointsim._spec.population import Population, Recipe
from pointsim._spec.tree import ZERO, Expr, Ref, rewrite


def _as_newborn(expr: Expr) -> Expr:
    """The expression with the traits of `self` read as they are stored, with no motion."""
    return rewrite(expr, lambda node: Ref("new", node.name) if isinstance(node, Ref) and node.kind == "self" else node)


def _initial_individual(module: Module, recipe: Recipe) -> str:
    body = EffectWriter(module)
    body.persons["new"], body.shares_numbers = "i", False
    body.bind("i", "number")
    for name, expr in recipe.values:
        body.set_newborn(name, body.value(_as_newborn(expr)))
    return f"{module.share('initial', 'm, number, i', body.lines)}(m, number, i)"


def _write_checks(module: Module, kernel: str, with_limits: bool) -> None:
    body = ValueWriter(module)
    for place, (name, trait) in enumerate(module.dynamics.traits.items()):
        most = {"bool": "1.0", "category": f"{len(trait.categories) - 1}.0"}.get(trait.type)
        low = "0.0" if most else body.value(trait.min) if trait.min and with_limits else "-inf"
        high = most or (body.value(trait.max) if trait.max and with_limits else "inf")
        value = f"m.individuals[{body.column('self', module.columns[name])}]"
        if with_limits or trait.type != "float":
            body.line(f"check_trait(m, c, {place}, {value}, {trait.type != 'float'}, {low}, {high})")
    module.define(kernel, "m, c, i", body.lines)


def _write_readers(module: Module) -> None:
    values, ranges = {}, {}
    for place, name in enumerate(module.dynamics.traits):
        if name in module.plans:
            body, ranged = ValueWriter(module), RangeWriter(module, None, None)
            value, ends = body.value(Ref("self", name)), ", ".join(ranged.interval(Ref("self", name)))
            values[place] = f"{module.share('trait', 'm, i, t: float', [*body.lines, f'return {value}'])}(m, i, t)"
            lines = [*ranged.lines, f"return {ends}"]
            ranges[place] = f"{module.share('span', 'm, i, a: float, b: float', lines)}(m, i, a, b)"
        else:
            values[place] = f"m.individuals[i * {module.width} + {min(module.columns.values())} + trait]"
            ranges[place] = f"{values[place]}, {values[place]}"
    switch(module, "trait_value", "m, i, trait, t: float", "trait", values, "0.0")
    switch(module, "trait_range", "m, i, trait, a: float, b: float", "trait", ranges, "0.0, 0.0")


def _write_motion(module: Module, population: Population) -> None:
    body, hits = ValueWriter(module, t="m.t"), ["False"]
    body.persons["new"] = "i"
    body.line("due = inf")
    for place, (name, trait) in enumerate(population.traits.items()):
        if name in module.plans:
            a, b, sd = module.dynamics.motions[name] or (ZERO, trait.flow or ZERO, trait.diffusion or ZERO)
            how, slope = ("plan_flow", a) if trait.diffusion is None else ("plan_diffusion", sd)
            coefficients = ", ".join(body.value(_as_newborn(part)) for part in (slope, b))
            places, limits = body.motion("self", name)
            body.line(f"due = min(due, {how}(m, {place}, {places}, {coefficients}, {limits}))")
            hits.append(f"has_hit(m, {body.column('self', module.plans[name])})")
            continue
        for limit, sign in (trait.kill_below, "<="), (trait.kill_above, ">="):
            if limit is not None:
                value = f"m.individuals[{body.column('self', module.columns[name])}]"
                body.line(f"if {value} {sign} {body.value(limit)}: due = m.t")
    if None in module.dynamics.motions.values():
        body.line("due = min(due, m.t + m.step)")
    module.define("plan_motion", "m, i", [*body.lines, "return due"])
    body = ValueWriter(module, t="m.t")
    for name, trait in population.traits.items():
        for limit, sign in (trait.kill_below, "<="), (trait.kill_above, ">="):
            if limit is not None and name not in module.plans:
                hits.append(body.let(f"{body.value(Ref('self', name))} {sign} {body.value(limit)}"))
    module.define("at_boundary", "m, i", [*body.lines, f"return {' | '.join(hits)}"])


def write_traits(module: Module, population: Population) -> None:
    recipes = {place: _initial_individual(module, recipe) for place, recipe in enumerate(population.recipes)}
    switch(module, "make_initial_individual", "m, recipe, number, i", "recipe", recipes, "None")
    _write_checks(module, "check_traits", with_limits=True)
    _write_checks(module, "check_types", with_limits=False)
    _write_readers(module)
    _write_motion(module, population)
