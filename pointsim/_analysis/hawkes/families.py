"""A linear Hawkes process as immigrants and their descendants (Hawkes and Oakes 1974)."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pointsim._analysis.conversions.conversion import Conversion
from pointsim._analysis.dynamics import dynamics
from pointsim._analysis.forms import exponentials
from pointsim._analysis.hawkes.linear import Excitation, LinearForm, linear_form
from pointsim._analysis.hawkes.quadrature import kernel_mass
from pointsim._analysis.layout import joined
from pointsim._errors import Unsupported
from pointsim._spec.process import Process
from pointsim._spec.static import Rows, column
from pointsim._spec.structure import Structure
from pointsim._spec.tree import Draw, Expr, Op, Ref, is_random, refs, targets
from pointsim._spec.types import Floats, Ints

_NEVER_NEGATIVE = {"exp", "abs", "sqrt", "sigmoid", "softplus", "lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not"}
_SIGN_KEEPING = {"add", "mul", "div", "min", "pow", "floor", "ceil", "round", "log1p", "expm1", "tanh"}
_NOBODY = "#nobody"  # the source of a memory that is kept only for its compiled kernel and scale


@dataclass(frozen=True, eq=False)
class Families:
    """Who begets whom. Each event of a channel starts one Poisson process of children for each of its broods.

    The rate of a brood's children on one of its links is weight * scale * kernel(lag).

    Attributes:
        immigrants: The process with every excitation left out of its rates.
        first_brood: Channel c has the broods from `first_brood[c]` to `first_brood[c + 1]`.
        first_link: Likewise for the links of a brood.
        decays, kernels: Brood b has the kernel `exp(-decays[b] * lag)` if `kernels[b]` is -1, and otherwise
            `memory_kernel` of that memory.
        scales: Its scale is 1 if `scales[b]` is -1, and otherwise `memory_scale` of that memory.
        children: The channel at the end of each link.
        running: The sum of the weights of a brood's links, up to and including each.
        ancestors: The broods that the history or initial values begin: which, when, and with what scale.
    """

    immigrants: Conversion  # the process with every excitation left out of its rates
    first_brood: Ints  # channel c has the broods from first_brood[c] to first_brood[c + 1]
    first_link: Ints  # and likewise for the links of a brood
    decays: Floats
    kernels: Ints
    scales: Ints
    children: Ints  # the channel at the end of each link
    running: Floats  # the sum of the weights of a brood's links, up to and including each
    ancestors: tuple[Ints, Floats, Floats]  # broods begun by the history or by initial values: which, when, what scale


class _Links(NamedTuple):
    parents: Ints
    children: Ints
    weights: Floats
    decays: Floats
    kernel: int
    scale: int
    excitation: Excitation


def _is_fixed(expr: Expr, structure: Structure) -> bool:
    changing = structure.set_parameters
    return not is_random(expr) and all(ref.kind == "parameter" and ref.name not in changing for ref in refs(expr))


def _never_negative(expr: Expr, marks: Mapping[str, Expr], process: Process) -> bool:
    """Whether the form of an expression of marks shows that it is at least 0."""
    if _is_fixed(expr, process._structure):
        return bool(column(expr, process._values.parameters, Rows.of())[0] >= 0)
    match expr:
        case Ref("local", name) if name in marks:
            return _never_negative(marks[name], marks, process)
        case Draw("uniform" | "integer", args) | Op("if", (_, *args)):
            return all(_never_negative(arg, marks, process) for arg in args)
        case Draw(name):
            return name != "normal"
        case Op("max", args):
            return any(_never_negative(arg, marks, process) for arg in args)
        case Op(name, args) if name in _SIGN_KEEPING:
            return all(_never_negative(arg, marks, process) for arg in (args[:1] if name == "pow" else args))
    return isinstance(expr, Op) and expr.name in _NEVER_NEGATIVE


def _objections(process: Process, form: LinearForm) -> Iterator[str]:
    structure, parameters = process._structure, process._values.parameters
    random = [event for event in structure.events.values() if event.is_random]
    unsteady = {target.name for event in random for target in targets(*event.effect) if target.kind == "parameter"}
    for event in random:
        base = form.bases[event.name]
        read = {
            ref.name for ref in refs(base) if ref.kind not in ("parameter", "local", "time") or ref.name in unsteady
        }
        if read or event.per != "process" or event.kind not in (None, "entry"):
            yield f"the rate of '{event.name}' depends on {min(read, default='the population')}"
        if base != event.intensity and event.bound is not None:
            yield f"'{event.name}' has a bound on its whole rate, which is never worked out here"
        if _is_fixed(base, structure) and base != event.intensity and not _never_negative(base, {}, process):
            yield f"the baseline of '{event.name}' is negative"
    for each in form.excitations:
        source = structure.events[each.source] if each.source else None
        if source and not source.is_random:
            yield f"'{source.name}' adds to {each.name}, and is not a random event"
        if each.kernel and dynamics(structure).user_calls(each.kernel):
            yield f"the kernel of {each.name} calls your own function, of unknown range"
        if (each.weights < 0).any() or (each.kernel and kernel_mass(each.kernel, parameters) is None):
            yield f"{each.name} can lower the rate of '{each.target}'"
        if source and not _never_negative(each.scale, source.drawn_marks, process):
            yield f"the scale of {each.name} may be negative"


def _links(process: Process, each: Excitation, first: Mapping[str | None, int]) -> Iterator[_Links]:
    """The links of an excitation: once for each term of a sum of decaying exponentials, and otherwise once."""
    structure, number = process._structure, process._values.number
    parents, children, ones = first[each.source] + each.sources, first[each.target] + each.targets, each.weights**0
    if each.kernel is None:
        assert each.decays is not None
        yield _Links(parents, children, each.weights, each.decays, -1, -1, each)
        return
    place, fixed = list(structure.memories).index(each.name), _is_fixed(each.scale, structure)
    weights, scale = (each.weights * number(each.scale, each.name), -1) if fixed else (each.weights, place)
    found = exponentials(each.kernel) or ()
    terms = [(number(height, each.name), -number(growth, each.name)) for height, growth in found]
    if terms and all(height >= 0 and decay > 0 for height, decay in terms):
        yield from (
            _Links(parents, children, height * weights, decay * ones, -1, scale, each) for height, decay in terms
        )
    else:
        yield _Links(parents, children, weights, 0 * ones, place, scale, each)


def _immigrants(process: Process, form: LinearForm, compiled: bool) -> Conversion:
    """`compiled` keeps the memories that nothing reads any more, unfed, so that their kernels have code."""
    structure, key = process._structure, (Families, compiled, *form.bases.values())
    if key not in structure.derived:
        events = {
            name: event
            if form.bases.get(name, event.intensity) == event.intensity
            else replace(event, rate=form.bases[name], constant=None)
            for name, event in structure.events.items()
        }
        read = {ref.name for ref in refs(*replace(structure, events=events, derived={}).nodes) if ref.kind == "memory"}
        memories = {
            name: memory if name in read else replace(memory, source=_NOBODY, recursive=False)
            for name, memory in structure.memories.items()
            if compiled or name in read
        }
        structure.derived[key] = replace(structure, events=events, memories=memories, derived={})
    derived = copy.copy(process)
    derived._structure, derived._derived = structure.derived[key], {}
    derived._values = replace(process._values, members={**process._values.members, _NOBODY: Rows.of(0)})
    return Conversion(derived, {})


def _ancestors(
    process: Process, links: _Links, first: int, parents: Ints, broods: Ints, decays: Floats
) -> Iterator[Any]:
    """The broods of these links that are under way at the start. An exponential one sums its whole history."""
    each, start = links.excitation, process.start
    if each.source is None:
        yield broods, np.full(len(broods), start), np.ones(len(broods))
    elif each.kernel is not None and process._history and each.source in process._history.events:
        times, members, marks = process._history.events[each.source]
        scales = column(each.scale, process._values.parameters, Rows.of(len(times), marks)) ** (links.scale >= 0)
        if (scales < 0).any():
            raise Unsupported(f"the history gives {each.name} a negative scale")
        known = np.isin(first + members, parents)  # a memory's term has at most one brood for each parent
        places, times, scales = np.searchsorted(parents, first + members[known]), times[known], scales[known]
        if links.kernel >= 0:
            yield broods[places], times, scales
        else:
            left = np.bincount(places, scales * np.exp(-decays[places] * (start - times)), len(broods))
            yield broods[left > 0], np.full((left > 0).sum(), start), left[left > 0]


def _running_sums(weights: Floats, starts: Ints) -> Floats:
    """The cumulative sums within each stretch. Stretches of one length are summed together, each from zero."""
    running, lengths = np.empty(len(weights)), np.diff(starts)
    for length in np.unique(lengths):
        places = starts[:-1][lengths == length, None] + np.arange(length)
        running[places] = np.cumsum(weights[places], axis=1)
    return running


def _families(process: Process) -> Families:
    structure = process._structure
    can_excite = structure.memories or any(quantity.flow is not None for quantity in structure.quantities.values())
    if (form := linear_form(process) if can_excite else LinearForm({}, [])) is None:
        raise Unsupported("its rates are not linear in its memories and decaying variables")
    if not form.excitations:
        raise Unsupported("no rate is excited by a memory, or by a variable that decays and takes fixed jumps")
    for objection in _objections(process, form):
        raise Unsupported(objection)
    ends = np.cumsum([0, *map(process._values.size, form.bases)]).tolist()
    first = dict(zip([*form.bases, None], ends, strict=True))  # initial values act as one more channel
    parts = [links for each in form.excitations for links in _links(process, each, first)]
    parents, children, weights, decays = map(np.concatenate, zip(*(part[:4] for part in parts), strict=True))
    if not np.isfinite(weights + decays).all():
        raise Unsupported("a kernel's height or decay is not finite")
    origins = np.repeat(np.arange(len(parts)), [len(part.parents) for part in parts])
    order = np.lexsort((decays, origins, parents))
    order = order[weights[order] > 0]
    changes = [np.diff(each[order], prepend=-1) != 0 for each in (parents, origins, decays)]
    heads = np.flatnonzero(np.logical_or.reduce(changes))
    first_link = np.append(heads, len(order))
    parents, origins, decays = parents[order[heads]], origins[order[heads]], decays[order[heads]]
    ancestors: list[Any] = []
    for place, part in enumerate(parts):
        mine = np.flatnonzero(origins == place)
        ancestors += _ancestors(process, part, first[part.excitation.source], parents[mine], mine, decays[mine])
    return Families(
        _immigrants(process, form, any(max(part.kernel, part.scale) >= 0 for part in parts)),
        np.searchsorted(parents, np.arange(ends[-1] + 1)),
        first_link,
        decays,
        np.array([part.kernel for part in parts])[origins],
        np.array([part.scale for part in parts])[origins],
        children[order],
        _running_sums(weights[order], first_link),
        (
            joined([each[0] for each in ancestors]),
            *(joined([each[k] for each in ancestors], np.float64) for k in (1, 2)),
        ),  # type: ignore[arg-type]
    )


def families(process: Process) -> Families:
    """The branching structure of a linear Hawkes process.

    Args:
        process: Such a process, or the `immigrants` of one.

    Returns:
        Its `Families`.

    Raises:
        Unsupported: For any other process, with the reason.

    >>> linear.families(ps.load("self_exciting")).decays
    array([2.])
    """
    if Families not in process._derived:
        found = process._derived[Families] = _families(process)
        found.immigrants.process._derived[Families] = found
    return process._derived[Families]
