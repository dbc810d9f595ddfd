"""The branching ratio of a linear Hawkes process: the spectral radius of its matrix of mean offspring."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np

from pointsim._analysis.hawkes.linear import Excitation, linear_form
from pointsim._errors import PointsimWarning
from pointsim._spec.process import Process
from pointsim._spec.static import Rows, column
from pointsim._spec.tree import LAG, Draw, Expr, Number, Ref, Sum, refs, rewrite, walk
from pointsim._spec.types import Floats, Ints
from pointsim._spec.values import Values

_CRITICAL = 1 - 1e-6  # what counts as reaching 1, given the error of the quadrature
_OCTAVES = 48  # kernels are integrated over lags from 2^-48 to 2^48, and extrapolated beyond
_MOST_PANELS = 20_000
_MOST_DENSE = 300  # nodes, for a full eigenvalue decomposition
_POWER_STEPS = 1000
_MARK_DRAWS = 1 << 15

# The five-point Lobatto rule on [0, 1]. It reads both ends of a panel, so no jump in a kernel hides near one.
_NODES = (1 + np.array([-1, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1])) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180

_LAWS: dict[str, Callable[..., Any]] = {  # those that numpy spells differently
    "weibull": lambda rng, shape, scale: scale * rng.weibull(shape),
    "pareto": lambda rng, shape, minimum: minimum * (1 + rng.pareto(shape)),
    "bernoulli": lambda rng, p: rng.random(len(p)) < p,
    "binomial": lambda rng, n, p: rng.binomial(n.astype(np.int64), p),
    "integer": lambda rng, low, high: rng.integers(low.astype(np.int64), high.astype(np.int64) + 1),
    "choice": lambda rng, *weights: (np.cumsum(weights, 0) < rng.random(len(weights[0])) * np.sum(weights, 0)).sum(0),
}


class _Offspring(NamedTuple):
    """The mean number of direct offspring, as a sparse matrix over the members of all events."""

    size: int
    parents: Ints
    children: Ints
    means: Floats

    def times(self, vector: Floats) -> Floats:
        return np.asarray(np.bincount(self.children, self.means * vector[self.parents], self.size), np.float64)


def _landmarks(kernel: Expr, parameters: Mapping[str, Any]) -> Floats:
    """Lags at which a kernel may change abruptly: the numbers that it names, and those that its curves hold."""
    found: list[Any] = [[]]
    for node in walk(kernel):
        value = node.value if isinstance(node, Number) else parameters.get(getattr(node, "name", ""))
        found.append(np.ravel(value if isinstance(value, float) else getattr(value, "packed", [])))
    lags = np.abs(np.concatenate(found))
    return lags[(lags > 2.0**-_OCTAVES) & (lags < 2.0**_OCTAVES)]


def kernel_mass(kernel: Expr, parameters: Mapping[str, Any]) -> float | None:
    """The integral of a kernel over all lags, by adaptive quadrature. None if it is anywhere negative or NaN."""
    edges = np.union1d(2.0 ** np.arange(-_OCTAVES, _OCTAVES + 0.1, 0.5), _landmarks(kernel, parameters))
    left, width, mass = edges[:-1], np.diff(edges), 0.0
    nodes, ends = np.concatenate([_NODES, _NODES / 2, 0.5 + _NODES / 2]), None
    for last_round in [False] * 40 + [True]:
        lags = left[:, None] + width[:, None] * nodes
        try:
            values = column(kernel, parameters, Rows.of(lags.size, {LAG.name: lags.ravel()})).reshape(-1, 3, 5)
        except (ArithmeticError, ValueError):  # the user's own function, at a lag that it was not written for
            return None
        if not (values >= 0).all():
            return None
        if np.isinf(values).any():
            return math.inf
        parts = width[:, None] * (values @ _WEIGHTS)
        whole, halves = parts[:, 0], (parts[:, 1] + parts[:, 2]) / 2
        if ends is None:
            ends = [(halves[0], halves[1]), (halves[-1], halves[-2])]
        rough = (np.abs(whole - halves) > 1e-9 * (mass + halves.sum())) & (not last_round and len(left) < _MOST_PANELS)
        mass += halves[~rough].sum()
        if not rough.any():
            break
        left, width = np.concatenate([left[rough], (left + width / 2)[rough]]), np.tile(width[rough] / 2, 2)
    for outer, inner in ends or ():  # a power law goes on as a geometric series
        mass += 0.0 if outer == 0 else outer * outer / (inner - outer) if outer < inner * (1 - 1e-9) else math.inf
    return float(mass)


def _mean_scale(excitation: Excitation, process: Process, errors: float) -> float | None:
    """The mean of the scale over the source's marks, estimated from a fixed sample, plus `errors` standard errors."""
    parameters, needed = process._values.parameters, {ref.name for ref in refs(excitation.scale) if ref.kind == "local"}
    rng, marks = np.random.default_rng(0), dict[str, Floats]()
    rows = Rows.of(_MARK_DRAWS if needed else 1, marks)._replace(locals=marks)

    def drawn(node: Expr) -> Expr:
        if not isinstance(node, Draw):
            return node
        args, name = [column(arg, parameters, rows) for arg in node.args], f"draw {len(marks)}"
        values = _LAWS[node.name](rng, *args) if node.name in _LAWS else getattr(rng, node.name)(*args)
        marks[name] = np.asarray(values, dtype=np.float64)
        return Ref("local", name)

    for name, law in process._structure.events[excitation.source or ""].marks if needed else ():
        known = all(ref.kind == "parameter" or (ref.kind == "local" and ref.name in marks) for ref in refs(law))
        if known and not any(isinstance(node, Sum) for node in walk(law)):
            try:
                marks[name] = column(rewrite(law, drawn), parameters, rows)
            except (ValueError, OverflowError):  # a law with bad arguments: the run will say so
                return None
    if needed - marks.keys():
        return None
    scales = column(excitation.scale, parameters, rows)
    return float(scales.mean() + errors * scales.std() / math.sqrt(len(scales))) if (scales >= 0).all() else None


def _offspring(process: Process, errors: float) -> _Offspring | None:
    structure, values = process._structure, process._values
    can_excite = structure.memories or any(quantity.flow is not None for quantity in structure.quantities.values())
    if not can_excite or (form := linear_form(process)) is None:
        return None
    sizes = [values.size(name) for name in structure.events]
    first, parts = dict(zip(structure.events, np.cumsum([0, *sizes]), strict=False)), []
    for each in form.excitations:
        if each.source is None:
            continue
        mass: Any = 1 / each.decays if each.decays is not None else kernel_mass(each.kernel or LAG, values.parameters)
        scale = _mean_scale(each, process, errors)
        if mass is None or scale is None or (each.weights < 0).any():
            return None
        parts.append(
            (first[each.source] + each.sources, first[each.target] + each.targets, each.weights * scale * mass)
        )
    if not parts:
        return None
    parents, children, means = map(np.concatenate, zip(*parts, strict=True))
    return _Offspring(sum(sizes), parents, children, np.nan_to_num(means, posinf=math.inf))


def _spectral_radius(matrix: _Offspring) -> float:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    # Only links within a strongly connected component count. A long chain would mislead the iteration below.
    size, parents, children, means = matrix
    links = coo_array((means > 0, (children, parents)), shape=(size, size)).tocsr()
    links.eliminate_zeros()
    component = connected_components(links, connection="strong")[1]
    kept = component[parents] == component[children]
    matrix = _Offspring(size, parents[kept], children[kept], means[kept])
    if not matrix.means.any() or np.isinf(matrix.means).any():
        return float(matrix.means.max(initial=0.0))
    if size <= _MOST_DENSE:
        dense = np.bincount(matrix.children * size + matrix.parents, matrix.means, size * size)
        return float(np.abs(np.linalg.eigvals(dense.reshape(size, size))).max())
    vector, radius = np.ones(size), 0.0
    for _ in range(_POWER_STEPS):  # on the matrix plus a multiple of the identity, so that no cycle oscillates
        image = matrix.times(vector)
        before, radius = radius, float(image @ vector / (vector @ vector))
        if abs(radius - before) < 1e-9 * radius:
            break
        vector = image + 0.5 * radius * vector
        vector /= vector.max()
    return radius


def branching_ratio(process: Process) -> float | None:
    """The factor by which each generation of offspring outnumbers the last. From 1 up, the rate grows without limit.

    It is None unless rates are linear in memories or decaying variables, with nothing negative. The mean of a
    scale that depends on marks is estimated, to about 1%, and needs marks that do not depend on the state or index.
    """
    matrix = _offspring(process, 0.0)
    return None if matrix is None else _spectral_radius(matrix)


_judged: WeakSet[Values] = WeakSet()


def warn_if_unstable(process: Process, stacklevel: int = 3) -> None:
    """Warn if the branching ratio reaches 1, once for each set of parameter values."""
    if process._values in _judged:
        return
    matrix = _offspring(process, 3.0)
    if matrix is not None and not _surely_stable(matrix) and _spectral_radius(matrix) >= _CRITICAL:
        message = (
            f"The branching ratio of {process.name} is {branching_ratio(process):.3g}. From 1 up the rate grows "
            "without limit, so a run may need a short `until` or `max_events`."
        )
        warnings.warn(message, PointsimWarning, stacklevel=stacklevel)
    _judged.add(process._values)


def _surely_stable(matrix: _Offspring) -> bool:
    """Whether a few Collatz-Wielandt bounds settle it. The first is the largest row sum."""
    vector = np.ones(matrix.size)
    for _ in range(20):
        image = matrix.times(vector)
        if (image < _CRITICAL * vector).all():
            return True
        if not image.max() < 1e100:
            break
        vector = image + 0.5 * vector
    return False
