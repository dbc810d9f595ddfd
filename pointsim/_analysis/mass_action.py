"""A process as a plain network of mass-action reactions, which is the form that most other simulators take."""

import math
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pointsim._analysis.forms import increments, is_static, monomial
from pointsim._errors import Unsupported
from pointsim._spec.events import Event
from pointsim._spec.process import Process
from pointsim._spec.static import column, positions
from pointsim._spec.tree import Expr, Ref, refs
from pointsim._spec.types import Floats


class Reaction(NamedTuple):
    """One channel of a `Network`.

    Attributes:
        label: Its name, as in the event log.
        constant: It fires at this times the number of ways to choose its reactants: `2 X` has X (X - 1) / 2.
        reactants, products: Amounts, by the position of the species.
    """

    label: str
    constant: float
    reactants: dict[int, int]
    products: dict[int, int]

    @property
    def coefficient(self) -> float:
        """The factor of the falling factorials, for a simulator that gives `2 X` the rate k X (X - 1)."""
        return self.constant / math.prod(map(math.factorial, self.reactants.values()))


class Network(NamedTuple):
    """A process of mass action, as `mass_action` gives it.

    Attributes:
        species: The columns of the states.
        initial: Their counts at the start.
        reactions: A `Reaction` for each channel.
    """

    species: list[str]
    initial: list[int]
    reactions: list[Reaction]


def check_uninterrupted(process: Process) -> None:
    """Raise `Unsupported` unless random events of the whole process are all that happens, from the start to the end."""
    structure = process._structure
    parts = {
        "individuals": structure.population,
        "a setup": structure.setup,
        "a stop condition": structure.stop is not None,
        "max_events": process.max_events is not None,
        "a history": process._history,
        "scheduled, triggered or delayed events": not all(each.is_random for each in structure.events.values()),
        "an effect that sets a parameter": structure.set_parameters,
    }
    for name in (name for name, part in parts.items() if part):
        raise Unsupported(f"the process has {name}")


def _law(event: Event, known: frozenset[str]) -> tuple[Expr, list[tuple[Ref, int]]]:
    """An event's constant and reactants. A rate such as `I / T` is mass action too."""
    if event.constant is not None and is_static(event.constant, known):
        return event.constant, list(event.reactants)
    found = None if event.rate is None else monomial(event.rate, known, lambda name: True)
    reactants = [(each, 1) for each in found[1]] if found else []
    if found and len({each.name for each, _ in reactants}) == len(reactants) and {*event.reactants} <= {*reactants}:
        return found[0], reactants
    raise Unsupported(f"the rate of '{event.name}' is not mass action")


def _reactions(process: Process, event: Event, first: dict[str, int]) -> list[Reaction]:
    values = process._values
    rows = values.members[event.name]
    constant, reactants = _law(event, known := frozenset(rows.locals))
    steps = None if event.marks else increments(event.statements, known)
    if steps is None:
        raise Unsupported(f"'{event.name}' does more than add fixed amounts")

    def places(species: Ref) -> list[int]:
        if not all(is_static(index, known) for index in species.indices):
            raise Unsupported(f"an index in '{event.name}' depends on the state")
        indices = [column(index, values.parameters, rows) for index in species.indices]
        flat = np.broadcast_to(positions(indices, values.initial[species.name].shape), rows.origin.shape)
        if (flat < 0).any():
            raise Unsupported(f"'{event.name}' has an index out of range")
        return (first[species.name] + flat).tolist()

    taken = [(places(species), amount) for species, amount in reactants]
    changes = [(places(target), column(amount, values.parameters, rows)) for target, amount in steps]
    if not all((np.isfinite(amounts) & (amounts == np.rint(amounts))).all() for _, amounts in changes):
        raise Unsupported(f"'{event.name}' adds an amount that is not whole")
    found, constants = [], column(constant, values.parameters, rows).tolist()
    for member, label in enumerate(values.labels(event)):
        if not 0 <= constants[member] < math.inf:
            raise Unsupported(f"the constant of '{label}' is {constants[member]:g}")
        before = sum((Counter({place[member]: amount}) for place, amount in taken), Counter[int]())
        after = before.copy()
        for place, amounts in changes:
            after[place[member]] += int(amounts[member])
        if min(after.values(), default=0) < 0:
            raise Unsupported(f"'{label}' takes a count that is not among its reactants")
        found.append(Reaction(label, constants[member], dict(before), dict(+after)))
    return found


def mass_action(process: Process) -> Network:
    """A process as a network of reactions, if that leaves nothing out.

    Args:
        process: Any process.

    Returns:
        A `Network`.

    Raises:
        Unsupported: If it has anything but mass action with fixed constants. The message says what.

    >>> reactions.mass_action(ps.load("sir")).reactions[1]
    Reaction(label='recovery', constant=0.25, reactants={1: 1}, products={2: 1})
    """
    if Network in process._derived:
        return process._derived[Network]
    check_uninterrupted(process)
    structure, values = process._structure, process._values
    if structure.memories or structure.outputs or not all(each.is_count for each in structure.quantities.values()):
        raise Unsupported("the process has variables, memories or outputs")
    species, first = list[str](), dict[str, int]()
    for name in values.initial:
        first[name] = len(species)
        species += values.columns(name)
    reactions = [each for event in structure.events.values() for each in _reactions(process, event, first)]
    initial = [int(count) for each in values.initial.values() for count in each.ravel()]
    return process._derived.setdefault(Network, Network(species, initial, reactions))


def mass_action_constants(process: Process) -> Floats:
    """For each channel, its constant as `Reaction` has it, or NaN if it is not mass action with a fixed constant.

    Args:
        process: Any process.

    Returns:
        An array by channel. It raises nothing.

    >>> reactions.mass_action_constants(ps.load("sir")).tolist()
    [0.0003, 0.25]
    """
    structure, values, parts = process._structure, process._values, [np.zeros(0)]
    for event in (each for each in structure.events.values() if each.is_random):
        rows = values.members[event.name]
        parts.append(np.full(len(rows.origin), np.nan))
        with suppress(Unsupported):
            constant, reactants = _law(event, frozenset(rows.locals))
            is_set = any(ref.name in structure.set_parameters for ref in refs(constant))
            is_counted = all(structure.quantities[each.name].is_count for each, _ in reactants)
            if is_counted and not (is_set or event.kind) and event.per == "process":
                parts[-1] = column(constant, values.parameters, rows)
    return np.concatenate(parts)
