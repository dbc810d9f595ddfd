"""The mean of an expression of an event's marks: by quadrature where their laws allow, and otherwise from a sample."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pointsim._analysis.hawkes.quadrature import beyond, panel_integrals
from pointsim._spec.static import Rows, column
from pointsim._spec.tree import ONE, Draw, Expr, Op, Ref, Sum, op, refs, rewrite, walk
from pointsim._spec.types import Floats

_SAMPLE = 1 << 15
_TAIL = 2.0 ** np.arange(-200, -0.9, 0.5)  # chances of lying further out, up to a half
_MOST_ATOMS = 1 << 20


class Mean(NamedTuple):
    value: float
    error: float = 0.0  # the standard error, if it comes from a sample


def _distribution(name: str, args: list[Any]) -> Any:
    from scipy import stats

    a, b = args[0], args[-1]
    laws: dict[str, Callable[[], Any]] = {
        "uniform": lambda: stats.uniform(np.minimum(a, b), np.abs(b - a) + 1e-300),
        "normal": lambda: stats.norm(a, b + 1e-300),
        "lognormal": lambda: stats.lognorm(b + 1e-300, scale=np.exp(a)),
        "exponential": lambda: stats.expon(scale=a + 1e-300),
        "gamma": lambda: stats.gamma(a, scale=b),
        "beta": lambda: stats.beta(a, b),
        "weibull": lambda: stats.weibull_min(a, scale=b),
        "pareto": lambda: stats.pareto(a, scale=b),
        "bernoulli": lambda: stats.bernoulli(a),
        "binomial": lambda: stats.binom(np.rint(a), b),
        "poisson": lambda: stats.poisson(a),
        "geometric": lambda: stats.geom(a),
        "integer": lambda: stats.randint(np.rint(a), np.rint(b) + 1),
    }
    return laws[name]()


class _Means:
    """Each draw is a local of its own, so that a mark which is read twice is drawn once."""

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        self.parameters = parameters
        self.draws: dict[str, Draw] = {}

    def named(self, node: Expr) -> Expr:
        if not isinstance(node, Draw):
            return node
        self.draws[name := f"draw {len(self.draws)}"] = node
        return Ref("local", name)

    def drawn_in(self, *exprs: Expr) -> set[str]:
        own = {ref.name for ref in refs(*exprs) if ref.kind == "local" and ref.name in self.draws}
        return own.union(*(self.drawn_in(*self.draws[name].args) for name in own))

    def at(self, expr: Expr, name: str, values: Floats) -> Floats:
        return column(expr, self.parameters, Rows.of(len(values), {name: values}))

    def exact(self, expr: Expr) -> float | None:
        """NaN if the expression may be negative or undefined, and None if it does not come apart into single draws."""
        names = self.drawn_in(expr)
        if not names:
            value = float(column(expr, self.parameters, Rows.of())[0])
            return value if value >= 0 else math.nan
        if len(names) == 1:
            return self.over_one(expr, names.pop())
        match expr:
            case Op("add", args):
                parts = [self.exact(arg) for arg in args]
                return None if any(part is None or math.isnan(part) for part in parts) else sum(filter(None, parts))
            case Op("div", (a, b)):
                return self.of_product([a, op("div", ONE, b)]) if a != ONE else None
            case Op("mul", args):
                return self.of_product(args)
            case Op("exp", (Op("add", terms),)):
                return self.of_product([op("exp", term) for term in terms])
        return None

    def of_product(self, factors: Iterable[Expr]) -> float | None:
        seen, mean = set[str](), 1.0
        for factor in factors:
            names = self.drawn_in(factor)
            if names & seen or (part := self.exact(factor)) is None or math.isnan(part):
                return None
            seen, mean = seen | names, mean * part if mean and part else 0.0
        return mean

    def over_one(self, expr: Expr, name: str) -> float | None:
        draw = self.draws[name]
        args = [float(column(arg, self.parameters, Rows.of())[0]) for arg in draw.args]
        if draw.name == "choice":
            return self.over_atoms(expr, name, np.arange(len(args), dtype=float), np.array(args) / sum(args), False)
        law = _distribution(draw.name, args)
        if not hasattr(law, "pdf"):
            (low, high), spread = law.support(), 40 * law.std() + 200
            top = min(high, law.mean() + 4 * spread)
            if not top - low < _MOST_ATOMS:
                return None
            atoms = np.arange(low, top + 1, dtype=float)
            return self.over_atoms(expr, name, atoms, law.pmf(atoms), top < high)
        total = 0.0
        for quantile in (law.ppf, law.isf):  # each half from its far end, where a heavy tail is a power of the chance
            masses = panel_integrals(lambda chance: self.at(expr, name, quantile(chance)), _TAIL, 1e-11)  # noqa: B023
            total += math.nan if masses is None else masses.sum() + beyond(masses[0], masses[1])
        return float(total)

    def over_atoms(self, expr: Expr, name: str, atoms: Floats, chances: Floats, goes_on: bool) -> float:
        kept = ~(chances <= 1e-150 * goes_on)
        terms = self.at(expr, name, atoms[kept]) * chances[kept]
        if not (terms >= 0).all():
            return math.nan
        return float(terms.sum() + (beyond(terms[-1], terms[-2]) if goes_on and len(terms) > 1 else 0.0))

    def sampled(self, expr: Expr) -> Mean:
        rng, values = np.random.default_rng(0), dict[str, Floats]()
        rows, needed = Rows.of(_SAMPLE)._replace(locals=values), self.drawn_in(expr)
        for name, draw in ((name, draw) for name, draw in self.draws.items() if name in needed):
            args, u = [column(arg, self.parameters, rows) for arg in draw.args], rng.random(_SAMPLE)
            if draw.name == "choice":
                values[name] = (np.cumsum(args, 0) < u * np.sum(args, 0)).sum(0, dtype=float)
            else:
                values[name] = _distribution(draw.name, args).ppf(u)
        found = column(expr, self.parameters, rows)
        return Mean(found.mean() if (found >= 0).all() else math.nan, found.std() / math.sqrt(_SAMPLE))


def mean_over_marks(expr: Expr, marks: Iterable[tuple[str, Expr]], parameters: Mapping[str, Any]) -> Mean | None:
    """None if the expression may be negative, or reads a mark whose law depends on the state or on an index."""
    means, laws = _Means(parameters), dict[str, Expr]()

    def written_out(node: Expr) -> Expr:
        return laws.get(node.name, node) if isinstance(node, Ref) and node.kind == "local" else means.named(node)

    for name, law in marks:
        known = all(ref.kind == "parameter" or (ref.kind == "local" and ref.name in laws) for ref in refs(law))
        if known and not any(isinstance(node, Sum) for node in walk(law)):
            laws[name] = rewrite(law, written_out)
    if any(ref.kind == "local" and ref.name in dict(marks).keys() - laws.keys() for ref in refs(expr)):
        return None
    expr = rewrite(expr, written_out)
    with np.errstate(all="ignore"):
        value = means.exact(expr)
        mean = means.sampled(expr) if value is None else Mean(value)
    return None if math.isnan(mean.value) else mean
