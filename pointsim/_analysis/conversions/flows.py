"""The deterministic limit: each random event becomes a flux, which makes its change all the time, at its rate."""

import copy
from dataclasses import replace

from pointsim._analysis.conversions.amounts import with_real_counts
from pointsim._analysis.conversions.conversion import Conversion
from pointsim._analysis.conversions.counts import as_counts
from pointsim._analysis.facts import facts
from pointsim._errors import Unsupported
from pointsim._spec.events import Event
from pointsim._spec.process import Process
from pointsim._spec.structure import Structure


def as_flows(process: Process) -> Conversion:
    """The rate equations of a process, in which counts take real values. Individuals are first made counts.

    Args:
        process: Any process.

    Returns:
        A `Conversion`, for `prepare`.

    Raises:
        Unsupported: If a random event does more than add fixed amounts.

    >>> sdk.state_columns(sdk.as_flows(ps.load("sir")).process)
    ['S', 'I', 'R']
    """
    process, labels = as_counts(process)
    if any(event.is_flux for event in process._structure.events.values()):
        return Conversion(process, labels)
    if reason := facts(process).irregular_effect or facts(process).equality_trigger:
        raise Unsupported(reason)
    derived = copy.copy(process)
    derived._structure, derived._values, derived._derived = (
        _with_fluxes(process._structure),
        replace(process._values),
        {},
    )
    return Conversion(derived, labels)


def _as_flux(event: Event) -> Event:
    if event.flux is None:
        return replace(event, is_flux=event.is_random)
    return Event(
        event.name,
        event.flux,
        effect=event.statements,
        loops=event.loops,
        only=event.only,
        flux=event.flux,
        is_flux=True,
    )


def _with_fluxes(structure: Structure) -> Structure:
    if as_flows not in structure.derived:
        new = with_real_counts(structure)
        structure.derived[as_flows] = replace(new, events={name: _as_flux(each) for name, each in new.events.items()})
    return structure.derived[as_flows]
