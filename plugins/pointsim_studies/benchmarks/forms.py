"""A process in the forms that other simulators take: mass-action reactions, and an exponential Hawkes process."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pointsim._analysis.hawkes.linear import linear_form
from pointsim._errors import Unsupported
from pointsim._spec.events import Event
from pointsim._spec.process import Process
from pointsim._spec.static import Rows, column, positions
from pointsim._spec.tree import ONE, Assign, Expr, Op, Ref, is_random, op, product, refs
from pointsim._spec.types import Floats


class Reaction(NamedTuple):
    """It fires at `constant` times the falling factorials of its reactants: `2 X` gives X (X - 1), with no 1/2."""

    constant: float
    reactants: Counter[int]
    products: Counter[int]


class Network(NamedTuple):
    columns: list[str]
    initial: list[int]
    reactions: list[Reaction]


class Hawkes(NamedTuple):
    """The kernel from j to i is `adjacency[i, j] * decay * exp(-decay * lag)`."""

    baseline: Floats
    adjacency: Floats
    decay: float


def _is_static(expr: Expr) -> bool:
    return all(ref.kind in ("parameter", "local") for ref in refs(expr)) and not is_random(expr)


def _check_plain(process: Process) -> None:
    structure = process._structure
    special = structure.population or structure.setup or structure.stop or structure.set_parameters or process._history
    if special or process.max_events is not None or not all(each.is_random for each in structure.events.values()):
        raise Unsupported(f"{process.name} has individuals, interventions, a history or a stopping rule.")


def _factors(expr: Expr) -> Iterator[Expr]:
    match expr:
        case Op("mul", args):
            for arg in args:
                yield from _factors(arg)
        case Op("div", (numerator, denominator)):
            yield from (*_factors(numerator), op("div", ONE, denominator))
        case _:
            yield expr


def _mass_action(event: Event) -> tuple[Expr, list[tuple[Ref, int]]]:
    """An event's constant and reactants. A rate such as `I / T` is mass action too."""
    if event.constant is not None:
        return event.constant, list(event.reactants)
    assert event.rate is not None
    factors = list(_factors(event.rate))
    reactants = [(each, 1) for each in factors if isinstance(each, Ref) and each.kind == "state"]
    if len({species.name for species, _ in reactants}) < len(reactants) or not {*event.reactants} <= {*reactants}:
        raise Unsupported(f"The rate of {event.name} is not mass action.")
    return product(each for each in factors if (each, 1) not in reactants), reactants


def network(process: Process) -> Network:
    _check_plain(process)
    structure, values = process._structure, process._values
    if not all(quantity.is_count for quantity in structure.quantities.values()):
        raise Unsupported(f"{process.name} has real variables.")
    columns, first = [], {}  # type: list[str], dict[str, int]
    for name in structure.quantities:
        first[name] = len(columns)
        columns += values.columns(name)

    def fixed(expr: Expr, rows: Rows) -> Floats:
        if not _is_static(expr):
            raise Unsupported(f"{process.name} is not a mass-action network with fixed changes.")
        return column(expr, values.parameters, rows)

    def places(species: Ref, rows: Rows) -> list[int]:
        flat = positions([fixed(index, rows) for index in species.indices], values.initial[species.name].shape)
        return (first[species.name] + np.broadcast_to(flat, rows.origin.shape)).tolist()

    reactions = []
    for event in structure.events.values():
        rows, (constant, reactants) = values.members[event.name], _mass_action(event)
        steps = [each for each in event.statements if isinstance(each, Assign) and each.op == "add"]
        if len(steps) < len(event.statements) or any(step.target.kind != "state" for step in steps):
            raise Unsupported(f"The effect of {event.name} is not a fixed change.")
        taken = [(places(species, rows), amount) for species, amount in reactants]
        changes = [(places(step.target, rows), fixed(step.value, rows)) for step in steps]
        for member, rate in enumerate(fixed(constant, rows).tolist()):
            before = sum((Counter({place[member]: amount}) for place, amount in taken), Counter[int]())
            after = before.copy()
            for place, amounts in changes:
                after[place[member]] += int(amounts[member])
            if min(after.values(), default=0) < 0:
                raise Unsupported(f"{event.name} takes a count that is not among its reactants.")
            reactions.append(Reaction(rate / math.prod(math.factorial(n) for _, n in taken), before, +after))
    return Network(columns, [int(each) for name in first for each in values.initial[name].ravel()], reactions)


def hawkes(process: Process) -> Hawkes:
    _check_plain(process)
    form, values = linear_form(process), process._values
    refusal = Unsupported(f"{process.name} is not a Hawkes process with one exponential kernel and fixed baselines.")
    if form is None or len(form.bases) != 1 or len(form.excitations) != 1:
        raise refusal
    ((name, base),), (excitation,) = form.bases.items(), form.excitations
    if not _is_static(base) or excitation.scale != ONE or excitation.source is None:
        raise refusal
    if excitation.kernel is None:
        assert excitation.decays is not None
        height, decays = 1.0, excitation.decays
    else:
        lags = np.linspace(0, 1, 50)
        kernel = column(excitation.kernel, values.parameters, Rows.of(len(lags), {"lag": lags}))
        if not (kernel > 0).all():
            raise refusal
        height, decays = kernel[0], np.log(kernel[0] / kernel[1:]) / lags[1:]
    decay = float(decays[-1]) if len(decays) else 1.0
    if not (decay > 0 and np.allclose(decays, decay, rtol=1e-9) and (excitation.weights >= 0).all()):
        raise refusal
    adjacency = np.zeros((values.size(name),) * 2)
    np.add.at(adjacency, (excitation.targets, excitation.sources), excitation.weights * height / decay)
    return Hawkes(np.array(column(base, values.parameters, values.members[name])), adjacency, decay)
