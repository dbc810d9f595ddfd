"""SBML reactions as events: with a rate where they can be sampled, and with the kinetic law as their flux."""

import warnings
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pointsim import ModelError, PointsimWarning
from pointsim.sdk.reading import (
    MOST_REACTANTS,
    ONE,
    ZERO,
    Expr,
    Number,
    Ref,
    negated,
    op,
    product,
    refs,
    to_text,
    total,
)
from pointsim_sbml.events import at_once
from pointsim_sbml.kinetics import directions, is_never_negative, mass_action
from pointsim_sbml.symbols import Symbols, is_static

_ROUNDING = 1e-9  # by which an amount may fall short of what a firing takes


@dataclass(frozen=True)
class Channel:
    """One direction of a reaction. `changes` gives, by species id, what one firing adds to the amount."""

    name: str
    rate: Expr | None  # None if the law does not show how often the reaction fires each way
    flux: Expr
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


def _directions(sid: str, law: Expr, symbols: Symbols) -> tuple[Expr, Expr] | None:
    reaction = symbols.elements[sid]
    rates = directions(law) if reaction.getReversible() else (law, ZERO)
    if rates and rates[1] != ZERO and not _reads_products(rates[1], reaction, symbols):
        if symbols.unit == ONE:
            message = (
                f"The reaction '{sid}' is reversible, but what its law subtracts reads none of its products. Exact "
                "samplers take it to run one way. If it does run backward, load the model with molecules_per_unit."
            )
            warnings.warn(message, PointsimWarning, stacklevel=2)
        return law, ZERO
    return rates


def _by_sign(rates: tuple[Expr, Expr], symbols: Symbols) -> tuple[Expr, Expr]:
    """Two rates with the same difference that are never negative: where one is, the reaction runs the other way."""
    amounts = {symbols.names[sid] for sid in symbols.of_kind("species", "compartment") if sid not in symbols.rate_rules}

    def may_be_negative(part: Expr) -> bool:
        if is_static(part):
            return not symbols.number(part) >= 0
        return isinstance(part, Ref) and part.kind == "state" and part.name not in amounts

    terms: tuple[list[Expr], list[Expr]] = [], []
    for side, rate in enumerate(rates):
        if is_never_negative(rate, may_be_negative):
            terms[side].extend([rate] * (rate != ZERO))
        else:
            terms[side].append(op("max", rate, ZERO))
            terms[1 - side].append(op("max", negated(rate), ZERO))
    return total(terms[0]), total(terms[1])


def read_reactions(symbols: Symbols) -> list[Channel]:
    """Each as its law has it, with no rate."""
    return [
        Channel(sid, None, symbols.value(sid, "The model"), _changes(symbols.elements[sid], symbols))
        for sid in symbols.of_kind("reaction")
    ]


def with_rates(reactions: list[Channel], symbols: Symbols) -> Iterator[Channel]:
    """A channel for each reaction, and a second for one that can run backward."""
    for each in reactions:
        rates = _directions(each.name, each.flux, symbols)
        if symbols.unit != ONE:
            rates = _by_sign(rates or (each.flux, ZERO), symbols)
        forward = None if rates is None else product([symbols.unit, rates[0]])
        yield Channel(each.name, forward, product([symbols.unit, each.flux]), each.changes)
        if rates and rates[1] != ZERO:
            undone = {species: negated(change) for species, change in each.changes.items()}
            yield Channel(symbols.fresh(f"{each.name}_reverse"), product([symbols.unit, rates[1]]), ZERO, undone)


def _side(amounts: Mapping[str, int]) -> str:
    return " + ".join(name if n == 1 else f"{n} {name}" for name, n in amounts.items() if n) or "0"


def _reaction(needs: Mapping[str, int], net: Mapping[str, int]) -> str:
    return f"{_side(needs)} -> {_side({name: needs.get(name, 0) + net.get(name, 0) for name in {**needs, **net}})}"


def _definition(channel: Channel, counts: Container[str], symbols: Symbols) -> tuple[dict[str, Any], bool]:
    """A `reaction` for whole changes of counts, and an `effect` for any others.

    Also whether it is mass action of the first order in each count, whose rate equations are those of its law.
    """
    changes = {symbols.names[sid]: change for sid, change in channel.changes.items()}
    net = {name: round(each.value) for name, each in changes.items() if name in counts and isinstance(each, Number)}
    needs = {name: -change for name, change in net.items() if change < 0}
    if channel.rate is None or len(net) < len(changes) or sum(needs.values()) > MOST_REACTANTS:
        rate = {} if channel.rate is None else {"rate": to_text(_guarded(channel.rate, changes))}
        return {**rate, "effect": "; ".join(at_once(changes, symbols, "+="))}, False
    if found := mass_action(channel.rate, counts):
        constant, orders = found
        if sum(orders.values()) <= MOST_REACTANTS and all(orders.get(name, 0) >= n for name, n in needs.items()):
            plain = max(orders.values(), default=1) == 1 and symbols.number(constant) >= 0
            return {"reaction": _reaction(orders, net), "constant": to_text(constant)}, plain
    return {"reaction": _reaction(needs, net), "rate": to_text(channel.rate)}, False


def _guarded(rate: Expr, changes: Mapping[str, Expr]) -> Expr:
    for name, change in changes.items():
        if not (isinstance(change, Number) and change.value > 0):
            rate = op("if", op("ge", total([Ref("state", name), change]), Number(-_ROUNDING)), rate, ZERO)
    return rate


def channel_definitions(channels: list[Channel], counts: Container[str], symbols: Symbols) -> dict[str, Any]:
    found = [_definition(channel, counts, symbols) for channel in channels]
    needs_fluxes = not all(plain for _, plain in found)
    return {
        channel.name: definition | ({"flux": to_text(channel.flux)} if needs_fluxes else {})
        for channel, (definition, _) in zip(channels, found, strict=True)
    }
