"""SBML reactions as random events."""

import warnings
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pointsim._errors import ModelError, PointsimWarning
from pointsim._spec.fields import NEARLY_WHOLE
from pointsim._spec.parser import negated
from pointsim._spec.printer import to_text
from pointsim._spec.statements import MOST_REACTANTS
from pointsim._spec.tree import ONE, ZERO, Expr, Number, Ref, op, product, refs, total
from pointsim_sbml.document import unsupported
from pointsim_sbml.events import at_once
from pointsim_sbml.kinetics import directions, mass_action
from pointsim_sbml.symbols import Symbols


@dataclass(frozen=True)
class Channel:
    """One direction of a reaction. `changes` gives, by species id, what one firing adds to the amount."""

    name: str
    rate: Expr
    changes: Mapping[str, Expr]


def _conversion(sid: str, symbols: Symbols) -> Expr:
    factor = symbols.elements[sid].getConversionFactor() or symbols.model.getConversionFactor()
    return symbols.value(factor, f"The conversion factor of '{sid}'") if factor else ONE


def _changes(reaction: Any, symbols: Symbols) -> dict[str, Expr]:
    where = f"The reaction '{reaction.getId()}'"
    terms: dict[str, list[Expr]] = {}
    for side, consumed in ((reaction.getListOfReactants(), True), (reaction.getListOfProducts(), False)):
        for reference in side:
            sid = reference.getSpecies()
            if symbols.kind(sid, where) != "species":
                raise ModelError(f"{where} lists '{sid}', which is not a species.")
            if symbols.elements[sid].getBoundaryCondition():
                continue
            if symbols.elements[sid].getConstant() or sid in symbols.assignment_rules or sid in symbols.rate_rules:
                message = "which is constant or set by a rule. Such a species must have boundaryCondition='true'"
                raise ModelError(f"{where} changes '{sid}', {message}.")
            named = reference.isSetId()
            amount = symbols.value(reference.getId(), where) if named else symbols.written_stoichiometry(reference)
            terms.setdefault(sid, []).append(negated(amount) if consumed else amount)
    changes = {}
    for sid, each in terms.items():
        numbers = [term.value for term in each if isinstance(term, Number)]
        net = Number(sum(numbers)) if len(numbers) == len(each) else total(each)
        if net != ZERO:
            changes[sid] = product([net, _conversion(sid, symbols)])
    return changes


def _reads_products(rate: Expr, reaction: Any, symbols: Symbols) -> bool:
    """Whether it could be a backward rate. The `1 - R / (K + R)` of a repressor is not."""
    products = [symbols.value(each.getSpecies(), "The model") for each in reaction.getListOfProducts()]
    cells = {ref for ref in refs(*products) if ref.kind == "state"}
    return not cells or not cells.isdisjoint(refs(rate))


def read_channels(symbols: Symbols) -> Iterator[Channel]:
    """A channel for each reaction, and a second for a reversible one whose law has a backward term."""
    for sid in symbols.of_kind("reaction"):
        reaction = symbols.elements[sid]
        law, changes = symbols.value(sid, "The model"), _changes(reaction, symbols)
        rates = directions(law) if reaction.getReversible() else (law, ZERO)
        if rates is None:
            error = unsupported(f"The reaction '{sid}' is reversible, with a law that is not forward minus backward")
            raise ModelError(f"{error} Write it as two reactions, or set reversible='false'.")
        if rates[1] != ZERO and not _reads_products(rates[1], reaction, symbols):
            message = (
                f"The reaction '{sid}' is reversible, but what its law subtracts reads none of its products. It is "
                "taken to run one way. If it does run backward, write it as two reactions."
            )
            warnings.warn(message, PointsimWarning, stacklevel=2)
            rates = law, ZERO
        yield Channel(sid, rates[0], changes)
        if rates[1] != ZERO:
            undone = {species: negated(change) for species, change in changes.items()}
            yield Channel(symbols.fresh(f"{sid}_reverse"), rates[1], undone)


def _side(amounts: Mapping[str, int]) -> str:
    return " + ".join(name if n == 1 else f"{n} {name}" for name, n in amounts.items() if n) or "0"


def _reaction(needs: Mapping[str, int], net: Mapping[str, int]) -> str:
    return f"{_side(needs)} -> {_side({name: needs.get(name, 0) + net.get(name, 0) for name in {**needs, **net}})}"


def channel_definition(channel: Channel, counts: Container[str], symbols: Symbols) -> dict[str, Any]:
    """The definition of the event: a `reaction` for whole changes of counts, and an `effect` for any others."""
    changes = {symbols.names[sid]: change for sid, change in channel.changes.items()}
    net = {name: round(each.value) for name, each in changes.items() if name in counts and isinstance(each, Number)}
    needs = {name: -change for name, change in net.items() if change < 0}
    if len(net) < len(changes) or sum(needs.values()) > MOST_REACTANTS:
        return _general_definition(channel.rate, changes, symbols)
    if found := mass_action(channel.rate, counts):
        constant, orders = found
        if sum(orders.values()) <= MOST_REACTANTS and all(orders.get(name, 0) >= n for name, n in needs.items()):
            return {"reaction": _reaction(orders, net), "constant": to_text(constant)}
    return {"reaction": _reaction(needs, net), "rate": to_text(channel.rate)}


def _general_definition(rate: Expr, changes: Mapping[str, Expr], symbols: Symbols) -> dict[str, Any]:
    for name, change in changes.items():
        if not (isinstance(change, Number) and change.value > 0):
            enough = op("ge", total([Ref("state", name), change]), Number(-NEARLY_WHOLE))
            rate = op("if", enough, rate, ZERO)
    return {"rate": to_text(rate), "effect": "; ".join(at_once(changes, symbols, "+="))}
