"""Counts as real amounts, for samplers whose steps change the state by fractions of an event."""

import copy
from dataclasses import replace

from pointsim._analysis.conversions.conversion import Conversion
from pointsim._analysis.conversions.counts import as_counts
from pointsim._analysis.facts import facts
from pointsim._errors import Unsupported
from pointsim._spec.events import Event
from pointsim._spec.process import Process
from pointsim._spec.structure import Structure


def as_amounts(process: Process) -> Conversion:
    """The process with its counts as real amounts, which `add_change` can move. Individuals become counts first.

    A rate of mass action is zero, not negative, where an amount is short of what its reaction takes.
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


def _real(structure: Structure) -> Structure:
    if as_amounts not in structure.derived:
        quantities = {
            name: replace(each, is_count=False, is_amount=True) if each.is_count else each
            for name, each in structure.quantities.items()
        }
        events = {name: _clipped(each) for name, each in structure.events.items()}
        structure.derived[as_amounts] = replace(structure, quantities=quantities, events=events, derived={})
    return structure.derived[as_amounts]
