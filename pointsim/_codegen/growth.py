"""An upper bound on how fast one particle's mean offspring can grow, over all the states that it could be in."""

import math
from collections.abc import Mapping
from itertools import pairwise
from itertools import product as combinations

import numpy as np

from pointsim._analysis.conversions.branching import as_branching
from pointsim._analysis.dynamics import dynamics
from pointsim._analysis.forms import is_static
from pointsim._numerics import lookup
from pointsim._numerics.intervals import INTERVAL, Range
from pointsim._spec.population import Trait
from pointsim._spec.process import Process
from pointsim._spec.tree import TIME, Call, Expr, Op, Ref, refs, targets

_EVERYTHING = (-math.inf, math.inf)
_BOXES = 256  # ranges are cut into about this many boxes in all, since interval arithmetic is tighter on small ones


def growth_bound(process: Process) -> float:
    """A bound on the sum over a particle's events of rate times (most offspring - 1). It may be infinite.

    For binary branching that is the largest birth rate less death rate, over the declared ranges of the traits.

    Args:
        process: A branching process.

    Returns:
        The bound.

    Raises:
        Unsupported: If it is no branching process.

    >>> round(particles.growth_bound(ps.load("branching_chain")), 6)
    10.0
    """
    branching = as_branching(process)
    process = branching.conversion.process
    rates = [action.rate for action in dynamics(process._structure).random if action.rate is not None]
    terms = [(most - 1, rate) for most, rate in zip(branching.offspring.tolist(), rates, strict=True) if most != 1]
    ranges = _ranges(process)
    read = [ref for ref in ranges if ref in set(refs(*(rate for _, rate in terms)))]
    pieces = round(_BOXES ** (1 / max(len(read), 1)))
    bound = -math.inf
    for box in combinations(*(_cut(*ranges[ref], pieces) for ref in read)):
        known = dict(zip(read, box, strict=True))
        extremes = [(gain, max(_range(rate, process, known)[gain > 0], 0.0)) for gain, rate in terms]
        bound = max(bound, sum(gain * rate for gain, rate in extremes if rate and (gain > 0 or rate < math.inf)))
    return bound


def _ranges(process: Process) -> dict[Ref, tuple[float, float, bool]]:
    """The ends of what can be read and is known to stay within some, and whether it takes only whole values."""
    found, values, population = dynamics(process._structure), process._values, process._structure.population
    assert population is not None
    changed = {*found.flows, *(each.name for each in targets(*found.setup))}
    changed |= {name for action in found.actions for name in action.written}
    fixed = {name: each for name, each in values.initial.items() if name not in changed and not each.ndim}
    return {
        TIME: (process.start, math.inf if process.until is None else process.until, False),
        Ref("self", "age"): (0.0, values.number(population.max_age, "population.max_age", math.inf), False),
        **{Ref("self", name): _trait_range(trait, process) for name, trait in population.traits.items()},
        **{Ref("state", name): (float(each), float(each), True) for name, each in fixed.items()},
    }


def _trait_range(trait: Trait, process: Process) -> tuple[float, float, bool]:
    if trait.type in ("bool", "category"):
        return 0.0, (len(trait.categories) or 2) - 1.0, True
    low = max(process._values.number(each, trait.name, -math.inf) for each in (trait.min, trait.kill_below))
    high = min(process._values.number(each, trait.name, math.inf) for each in (trait.max, trait.kill_above))
    return (float(np.ceil(low)), float(np.floor(high)), True) if trait.type == "int" else (low, high, False)


def _cut(low: float, high: float, is_whole: bool, pieces: int) -> list[Range]:
    if not 0 <= high - low < math.inf:
        return [(low, high)]
    if is_whole and high - low < pieces:
        return [(low + step, low + step) for step in range(int(high - low) + 1)]
    return list(pairwise(np.linspace(low, high, pieces + 1).tolist()))


def _range(expr: Expr, process: Process, known: Mapping[Ref, Range]) -> Range:
    if is_static(expr):
        return (process._values.number(expr, "a rate"),) * 2
    parts = [_range(arg, process, known) for arg in expr.args] if isinstance(expr, Op | Call) else []
    ends = [end for part in parts for end in part]
    match expr:
        case Ref("parameter", name, indices) if isinstance(array := process._values.parameters[name], np.ndarray):
            spans = [
                np.clip(_range(index, process, known), 0, length - 1)
                for index, length in zip(indices, array.shape, strict=True)
            ]
            reached = array[tuple(slice(int(first), int(last) + 1) for first, last in spans)]
            return float(reached.min()), float(reached.max())
        case Ref():
            return known.get(expr, _EVERYTHING)
        case Op("add"):
            low, high = sum(ends[::2]), sum(ends[1::2])
            return (low, high) if low <= high else _EVERYTHING
        case Op("neg"):
            return -ends[1], -ends[0]
        case Op("if"):
            low, high = parts[0]
            taken = [parts[1]] * (low != 0 or high != 0) + [parts[2]] * (low <= 0 <= high)
            return min(part[0] for part in taken), max(part[1] for part in taken)
        case Op(name):
            return INTERVAL[name](*ends)
        case Call(name) if (kind := process._structure.scope.symbols[name].kind) != "function":
            return getattr(lookup, f"{kind}_range")(process._values.parameters[name].packed, *ends)
    return _EVERYTHING
