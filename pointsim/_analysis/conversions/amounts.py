"""Counts as real amounts, for samplers whose steps change the state by fractions of an event."""

import copy
from dataclasses import replace
from functools import partial

from pointsim._analysis.conversions.conversion import Conversion
from pointsim._analysis.conversions.counts import as_counts
from pointsim._analysis.facts import facts
from pointsim._analysis.forms import has_indices
from pointsim._errors import Unsupported
from pointsim._spec.events import Event
from pointsim._spec.process import Process
from pointsim._spec.structure import Structure
from pointsim._spec.tree import Draw, Expr, Ref, Sum, is_random, op, refs


def as_amounts(process: Process) -> Conversion:
    """The process with its counts as real amounts, which `add_change` can move. Individuals become counts first.

    A rate of mass action is zero, not negative, where an amount is short of what its reaction takes.

    Args:
        process: Any process.

    Returns:
        A `Conversion`, for `prepare`.

    Raises:
        Unsupported: If it cannot be run as amounts, with the reason.

    >>> sdk.state_columns(reactions.as_amounts(ps.load("sir")).process)
    ['S', 'I', 'R']
    """
    process, labels = as_counts(process)
    if reason := facts(process).irregular_effect or facts(process).equality_trigger:
        raise Unsupported(reason)
    derived = copy.copy(process)
    derived._structure, derived._values, derived._derived = _real(process._structure), replace(process._values), {}
    return Conversion(derived, labels)


def _clipped(event: Event) -> Event:
    """The table of rates multiplies out X (X - 1), so a rate that may take one count twice is spelt out."""
    names = [species.name for species, amount in event.reactants for _ in range(amount)]
    if event.constant is None or len(set(names)) == len(names):
        return event
    return replace(event, rate=event.intensity, constant=None)


def _reads_state(set_parameters: set[str], *trees: Expr) -> bool:
    """`fired()` and the parameters that effects set take real values too."""
    return any(ref.kind == "state" or (ref.kind == "parameter" and ref.name in set_parameters) for ref in refs(*trees))


def _made_whole(set_parameters: set[str], node: Expr) -> Expr:
    """A count that picks an element or ends a loop is rounded down, and a number of trials to the nearest."""

    def whole(parts: tuple[Expr, ...], how: str = "floor") -> tuple[Expr, ...]:
        return tuple(op(how, each) if _reads_state(set_parameters, each) else each for each in parts)

    match node:
        case Sum(loop, body):
            return Sum(replace(loop, args=whole(loop.args)), body)
        case Draw("binomial", (trials, chance)):
            return Draw("binomial", (*whole((trials,), "round"), chance))
        case Draw("integer", ends):
            return Draw("integer", whole(ends, "round"))
    return replace(node, indices=whole(node.indices)) if isinstance(node, Ref) and node.indices else node


def _unbounded(set_parameters: set[str], event: Event) -> Event:
    """Bounds that hold in every state that counts can reach need not hold in between."""
    trees = [each for each in (event.rate, event.bound, event.lower_bound) if each is not None]
    if event.reactants or _reads_state(set_parameters, *trees) or any(ref.kind == "memory" for ref in refs(*trees)):
        return replace(event, bound=None, lower_bound=None, window=None)
    return event


def with_real_counts(structure: Structure) -> Structure:
    set_parameters = set(structure.set_parameters)
    needs_whole = has_indices(*structure.nodes) or is_random(*structure.nodes)
    new = structure.rewritten(partial(_made_whole, set_parameters)) if needs_whole else structure
    quantities = {
        name: replace(each, is_count=False, is_amount=True) if each.is_count else each
        for name, each in new.quantities.items()
    }
    events = {name: _unbounded(set_parameters, each) for name, each in new.events.items()}
    return replace(new, quantities=quantities, events=events, derived={})


def _real(structure: Structure) -> Structure:
    if as_amounts not in structure.derived:
        new = with_real_counts(structure)
        structure.derived[as_amounts] = replace(new, events={name: _clipped(each) for name, each in new.events.items()})
    return structure.derived[as_amounts]
