"""The branching ratio of a linear Hawkes process: the spectral radius of its matrix of mean offspring."""

import math
import warnings
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np

from pointsim._analysis.hawkes.linear import linear_form
from pointsim._analysis.hawkes.mark_means import mean_over_marks
from pointsim._analysis.hawkes.quadrature import kernel_mass
from pointsim._errors import PointsimWarning
from pointsim._spec.process import Process
from pointsim._spec.tree import LAG
from pointsim._spec.types import Floats, Ints
from pointsim._spec.values import Values

_CRITICAL = 1 - 1e-6  # what counts as reaching 1, given the error of the quadrature
_MOST_DENSE = 300  # nodes, for a full eigenvalue decomposition
_POWER_STEPS = 1000


class _Offspring(NamedTuple):
    """The mean number of direct offspring, as a sparse matrix over the members of all events."""

    size: int
    parents: Ints
    children: Ints
    means: Floats
    sampled: bool = False  # whether the mean of a scale is an estimate

    def times(self, vector: Floats) -> Floats:
        return np.asarray(np.bincount(self.children, self.means * vector[self.parents], self.size), np.float64)


def _offspring(process: Process, errors: float) -> _Offspring | None:
    """With so many standard errors added to each estimate."""
    structure, values = process._structure, process._values
    can_excite = structure.memories or any(quantity.flow is not None for quantity in structure.quantities.values())
    if not can_excite or (form := linear_form(process)) is None:
        return None
    sizes = [values.size(name) for name in structure.events]
    first, parts = dict(zip(structure.events, np.cumsum([0, *sizes]), strict=False)), []
    sampled = False
    for each in form.excitations:
        if each.source is None:
            continue
        mass: Any = 1 / each.decays if each.decays is not None else kernel_mass(each.kernel or LAG, values.parameters)
        scale = mean_over_marks(each.scale, structure.events[each.source].marks, values.parameters)
        if mass is None or scale is None or (each.weights < 0).any():
            return None
        with np.errstate(invalid="ignore"):
            means = each.weights * (scale.value + errors * scale.error) * mass
        parts.append((first[each.source] + each.sources, first[each.target] + each.targets, means))
        sampled |= scale.error > 0
    if not parts:
        return None
    parents, children, means = map(np.concatenate, zip(*parts, strict=True))
    return _Offspring(sum(sizes), parents, children, np.nan_to_num(means, posinf=math.inf), sampled)


def _spectral_radius(matrix: _Offspring) -> float:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    # Only links within a strongly connected component count. A long chain would mislead the iteration below.
    size, parents, children, means, _ = matrix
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

    It is None unless rates are linear in memories or decaying variables, with nothing negative, and any marks
    that scale them depend on neither the state nor an index. It is exact, and may be infinite, if each scale is made of
    sums and products of functions of one draw each. Otherwise the mean of a scale is estimated from a sample.

    Args:
        process: A `Process`, from `hawkes` or written out by hand.

    Returns:
        The spectral radius of the matrix of mean direct offspring, or None. It raises nothing.

    >>> round(ps.branching_ratio(ps.load("self_exciting")), 6)
    0.25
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
        ratio = branching_ratio(process)
        size = f"about {ratio:.3g}, from a sample of marks" if matrix.sampled else f"{ratio:.3g}"
        size = "infinite: a kernel has no finite integral, or a scale no finite mean" if ratio == math.inf else size
        message = (
            f"The branching ratio of {process.name} is {size}. From 1 up the rate grows without limit, so a run may "
            "need a short `until` or `max_events`."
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
