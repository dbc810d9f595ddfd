"""Which columns are sums over individuals. Only of those does a weighted sampler estimate the mean."""

from contextlib import suppress

from pointsim._analysis.conversions.individuals import as_individuals
from pointsim._analysis.forms import scans_population
from pointsim._errors import Unsupported
from pointsim._spec.process import Process
from pointsim._spec.tree import Expr, Node, Op, Ref, Sum, refs

_SHARED = ("parameter", "local", "time")  # kinds of name that do not depend on the individuals


def reads_only(node: Node, *persons: str) -> bool:
    """Whether it depends on nothing but these individuals, the parameters and the time."""
    return not scans_population(node) and all(ref.kind in (*_SHARED, *persons) for ref in refs(node))


def _counts(process: Process) -> list[str]:
    """The counts of individuals. In a model that has none, every count."""
    structure, census = process._structure, frozenset[str]()
    with suppress(Unsupported):
        census = as_individuals(process).process._structure.scope.census
    if census or structure.population:
        return [name for name in structure.quantities if name in census]
    return [name for name, each in structure.quantities.items() if each.is_count]


def _adds_up(expr: Expr, counts: list[str]) -> bool:
    match expr:
        case Ref(kind, name):
            return kind == "alive" or (kind == "state" and name in counts and all(map(reads_only, expr.indices)))
        case Sum(loop, body) if loop.kind == "population":
            return reads_only(body, "other")
        case Sum(loop, body):
            return all(map(reads_only, loop.args)) and _adds_up(body, counts)
        case Op("add" | "neg", args):
            return all(_adds_up(each, counts) for each in args)
        case Op("mul", args):
            factors = [each for each in args if not reads_only(each)]
            return len(factors) == 1 and _adds_up(factors[0], counts)
        case Op("div", (top, bottom)):
            return _adds_up(top, counts) and reads_only(bottom)
    return False


def additive_outputs(process: Process) -> dict[str, Expr]:
    counts = _counts(process)
    return {name: expr for name, expr in process._structure.outputs.items() if _adds_up(expr, counts)}


def additive_columns(process: Process) -> list[str]:
    """In the order of a result's states."""
    counts = [column for name in _counts(process) for column in process._values.columns(name)]
    outputs = [column for name in additive_outputs(process) for column in process._values.columns(name)]
    return [*counts, *outputs, *["alive"] * (process._structure.population is not None)]


def not_additive(column: str, process: Process, consequence: str) -> str:
    """The message for a column that is not one of them."""
    choices = ", ".join((columns := additive_columns(process))[:12]) + ", ..." * (len(columns) > 12)
    return f"'{column}' is not a sum over individuals, so {consequence}. These are: {choices or 'none'}."
