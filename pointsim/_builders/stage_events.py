"""What one event does to a count, or to the elements of an array of counts, and the same said of its stages."""

import math
from collections.abc import Mapping
from dataclasses import replace

from pointsim._errors import InputError
from pointsim._spec import fields
from pointsim._spec.events import Event
from pointsim._spec.printer import block_text, to_text
from pointsim._spec.statements import Side
from pointsim._spec.tree import (
    ONE,
    ZERO,
    Assign,
    Block,
    Expr,
    For,
    If,
    Node,
    Number,
    Op,
    Ref,
    is_random,
    op,
    product,
    refs,
    targets,
    total,
    walk,
)


def _is(ref: Ref, count: str) -> bool:
    return (ref.kind, ref.name) == ("state", count)


def _takes(statement: Node, count: str) -> bool:
    match statement:
        case Assign(target, Number(-1.0), "add"):
            return _is(target, count)
    return False


def taken(event: Event, count: str) -> Ref | None:
    """The count, or the element of it, that the event takes one from at each firing."""
    found = list(targets(*(each for each in event.statements if _takes(each, count))))
    if not found:
        return None
    loops = {name for loop in event.loops for name in loop.names}
    fixed = all(ref.kind == "parameter" or ref.name in loops for ref in refs(*found[0].indices))
    if len(found) > 1 or not fixed or is_random(found[0]):
        raise unclear(f"'{event.name}'", count)
    return found[0]


def per_head(rate: Expr, whole: Ref) -> Expr | None:
    """`rate / whole`, if `whole` is a factor of it."""
    match rate:
        case Ref() if rate == whole:
            return ONE
        case Op("mul", (a, b)) if each := per_head(a, whole):
            return product([each, b])
        case Op("mul", (a, b)) if each := per_head(b, whole):
            return product([a, each])
        case Op("div", (a, b)) if each := per_head(a, whole):
            return op("div", each, b)
        case Op("if", (test, then, Number(0.0))) if each := per_head(then, whole):
            return each if test == op("gt", whole, ZERO) else op("if", test, each, ZERO)
        case Op("add", terms):
            found = [each for term in terms if (each := per_head(term, whole))]
            return total(found) if len(found) == len(terms) else None
    return None


def hazards(event: Event, whole: Ref) -> dict[str, Expr]:
    """The event's `rate`, and its `flux` if it has one, for one individual of those that it takes from."""
    found = {"rate": per_head(event.intensity, whole) or op("div", event.intensity, op("max", whole, ONE))}
    if flux := event.flux:
        found["flux"] = per_head(flux, whole) or op("if", op("gt", whole, ZERO), op("div", flux, whole), ZERO)
    return found


def carries(event: Event, count: str) -> bool:
    """Whether an event that takes from one element of an array may put that individual in another."""
    most = _most_added(event.statements, count)
    if most > 1:
        raise InputError(
            f"'{event.name}' takes one from '{count}' and may add several, so it is unclear who keeps the stage. "
            "Name it in `exits` if all of them start afresh, or write an event for each."
        )
    return most == 1


def _most_added(block: Block, count: str) -> float:
    most = 0.0
    for statement in block:
        match statement:
            case Assign(target, value) if _is(target, count) and not _takes(statement, count):
                most += value.value if isinstance(value, Number) else math.inf
            case If(_, then, otherwise):
                most += max(_most_added(then, count), _most_added(otherwise, count))
            case For(_, body) if _most_added(body, count):
                return math.inf
    return most


def moved(
    event: Event, definition: fields.Definition, count: str, source: str | None, target: str, rates: Mapping[str, Expr]
) -> fields.Definition:
    """The event's definition with new `rates`, any departure taken from `source`, and arrivals sent to `target`."""
    where, changed = f"'{event.name}'", dict(definition)
    used, made = ({ref: n for ref, n in side if _is(ref, count)} for side in (event.reactants, event.products))
    lost = sum(max(n - made.get(ref, 0), 0) for ref, n in used.items())
    if lost > 1 or (not event.is_random and (used or source)):
        raise unclear(where, count)
    if source and event.bound:
        raise InputError(f"{where} has its own bound, which would not hold for the stages.")
    if any(_is(each, count) for each in targets(*event.effect)):
        changed["effect"] = block_text(retargeted(event.effect, count, source, target, where))
    if used or made:
        sides = _side(event.reactants, count, source or target, made), _side(event.products, count, target, used)
        changed["reaction"] = " -> ".join(sides)
    if source or used:
        changed.pop("constant", None)
        changed |= {key: to_text(each) for key, each in {"rate": event.intensity, **rates}.items()}
    return changed


def _side(side: Side, count: str, stage: str, opposite: Mapping[Ref, int]) -> str:
    """One side of a reaction. Whoever is on both sides stays in their stage, and so is on neither."""
    terms = [(ref, n) for ref, n in side if not _is(ref, count)]
    terms += [(replace(ref, name=stage), n - opposite.get(ref, 0)) for ref, n in side if _is(ref, count)]
    return " + ".join(f"{n} {to_text(ref)}".removeprefix("1 ") for ref, n in terms if n > 0) or "0"


def retargeted(block: Block, count: str, source: str | None, target: str, where: str) -> Block:
    statements = list(block)
    for place, statement in enumerate(block):
        match statement:
            case Assign(ref) if source and _takes(statement, count):
                statements[place] = replace(statement, target=replace(ref, name=source))
            case Assign(ref, value, how) if _is(ref, count):
                subtracts = any(
                    node.value < 0 if isinstance(node, Number) else isinstance(node, Op) and node.name == "neg"
                    for node in walk(value)
                )
                if where != "setup" and (how != "add" or subtracts):  # at the start, everyone is in the first stage
                    raise unclear(where, count)
                statements[place] = replace(statement, target=replace(ref, name=target))
            case If(test, then, otherwise):
                statements[place] = If(
                    test, *(retargeted(each, count, None, target, where) for each in (then, otherwise))
                )
            case For(_, body):
                statements[place] = replace(statement, body=retargeted(body, count, None, target, where))
    return tuple(statements)


def unclear(where: str, count: str) -> InputError:
    return InputError(
        f"{where} changes '{count}' in a way that does not say which stage is meant. "
        "An event may add to the count, or take exactly one from it at a rate."
    )
