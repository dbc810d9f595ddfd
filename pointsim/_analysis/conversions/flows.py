"""The deterministic limit: each random event becomes a flux, which makes its change all the time, at its rate."""

import copy
from dataclasses import replace

from pointsim._analysis.conversions.conversion import Conversion
from pointsim._analysis.conversions.counts import as_counts
from pointsim._analysis.facts import facts
from pointsim._analysis.forms import has_indices
from pointsim._errors import Unsupported
from pointsim._spec.events import Event
from pointsim._spec.process import Process
from pointsim._spec.structure import Structure
from pointsim._spec.tree import Expr, Ref, Sum, op, refs


def as_flows(process: Process) -> Conversion:
    """The rate equations of a process, in which counts take real values. Individuals are first made counts."""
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


def _with_whole_indices(node: Expr) -> Expr:
    """A count that picks an element, or ends a loop, is now real, and is rounded down."""

    def whole(parts: tuple[Expr, ...]) -> tuple[Expr, ...]:
        return tuple(op("floor", each) if any(ref.kind == "state" for ref in refs(each)) else each for each in parts)

    if isinstance(node, Sum):
        return Sum(replace(node.loop, args=whole(node.loop.args)), node.body)
    return replace(node, indices=whole(node.indices)) if isinstance(node, Ref) and node.indices else node


def _with_fluxes(structure: Structure) -> Structure:
    if as_flows not in structure.derived:
        new = structure.rewritten(_with_whole_indices) if has_indices(*structure.nodes) else structure
        structure.derived[as_flows] = replace(
            new,
            quantities={
                name: replace(each, is_count=False, is_amount=True) if each.is_count else each
                for name, each in new.quantities.items()
            },
            events={name: _as_flux(each) for name, each in new.events.items()},
            derived={},
        )
    return structure.derived[as_flows]
