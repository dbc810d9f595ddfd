"""Splitting a stage into Erlang sub-stages, so that the time spent in it need not be exponential."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any

from pointsim._errors import InputError, suggest
from pointsim._limits import check
from pointsim._spec import fields
from pointsim._spec.events import Event
from pointsim._spec.printer import block_text, to_text
from pointsim._spec.process import Process
from pointsim._spec.statements import Side
from pointsim._spec.tokens import plain_name
from pointsim._spec.tree import (
    ONE,
    ZERO,
    Assign,
    Block,
    Expr,
    For,
    If,
    Number,
    Op,
    Ref,
    op,
    product,
    targets,
    total,
    walk,
)


def erlang(process: Process, *, count: str, stages: int, exits: str | Iterable[str] | None = None) -> Process:
    """Make the time spent in a count Erlang, with the same mean, by splitting the count into stages in series.

    The count `I` becomes the counts `I_1` to `I_n`, and `I` stays as an output, their sum. Arrivals, and those there at
    the start, enter `I_1`.

    Args:
        process: The process to copy.
        count: The name of a single count. Each event may add to it, or take exactly one from it.
        stages: How many. The standard deviation of the time is its mean over `sqrt(stages)`.
        exits: The events that end the stay. It can be left out if only one event takes from the count. Any other event
            that takes from it, such as a death, acts on every stage.

    Returns:
        The new `Process`.

    Raises:
        InputError: If the count or an exit is unknown, or an event does not fit those rules.

    >>> list(ps.erlang(ps.load("sir"), count="I", stages=3).to_dict()["counts"])
    ['S', 'I_1', 'I_2', 'I_3', 'R']
    """
    structure = process._structure
    counts = fields.table(process._definition.get("counts", {}), "counts")
    if not isinstance(count, str) or (count := plain_name(count)) not in counts:
        raise InputError(f"{process.name} has no count {count!r} to split.{suggest(count, counts)}")
    if structure.quantities[count].shape:
        raise InputError(f"'{count}' is an array. Only a single count can be split into stages.")
    if not fields.is_number(stages) or not (stages >= 1 and float(stages).is_integer()):
        raise InputError(f"stages must be a whole number from 1, not {stages!r}.")
    check("expression_size", stages, f"'{count}' would be a sum of {stages} stages")
    whole, parts = Ref("state", count), [Ref("state", f"{count}_{k + 1}") for k in range(int(stages))]
    takers = [event for event in structure.events.values() if _taking(whole) in event.statements]
    ending = _exits(exits, takers, whole)
    hazard = product([Number(float(stages)), total(ending.values())])
    events: list[tuple[str, Any]] = []
    for name, definition in fields.table(process._definition["events"], "events").items():
        event = structure.events[name]
        if event not in takers:
            events.append((name, _moved(event, definition, whole, parts[0], parts[0], None)))
        elif name in ending:
            rate = product([Number(float(stages)), ending[name], parts[-1]])
            events.append((name, _moved(event, definition, whole, parts[0], parts[-1], rate)))
        else:
            if any(memory.source == name for memory in structure.memories.values()):
                raise InputError(f"'{name}' feeds a memory, so it cannot become one event for each stage.")
            each = _per_head(event.intensity, whole) or op("div", event.intensity, op("max", whole, ONE))
            for k, part in enumerate(parts):
                events.append(
                    (f"{name}_{k + 1}", _moved(event, definition, whole, parts[0], part, product([each, part])))
                )
    for part, later in pairwise(parts):
        step = {"reaction": f"{part.name} -> {later.name}", "rate": to_text(product([hazard, part]))}
        events.append((f"{part.name}_to_{later.name}", step))
    new_counts = [(part.name, counts[count] if part is parts[0] else 0) for part in parts]
    place, listed = list(counts).index(count), list(counts.items())
    setup = _retargeted(structure.setup, whole, parts[0], None, "setup")
    return process.replace(
        counts=_distinct([*listed[:place], *new_counts, *listed[place + 1 :]], "a count"),
        events=_distinct(events, "an event"),
        outputs={count: to_text(total(parts)), **process._definition.get("outputs", {})},
        setup=process._definition.get("setup") if setup == structure.setup else block_text(setup),
    )


def _taking(whole: Ref) -> Assign:
    return Assign(whole, Number(-1.0), "add")


def _distinct(pairs: list[tuple[str, Any]], what: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in pairs:
        if name in found:
            raise InputError(f"The stages need the name '{name}', but {what} has it already. Rename that one.")
        found[name] = value
    return found


def _exits(exits: str | Iterable[str] | None, takers: list[Event], whole: Ref) -> dict[str, Expr]:
    """The events that end the stage, each with its rate for one individual."""
    known = {event.name: event for event in takers}
    names = list(known) if exits is None else [exits] if isinstance(exits, str) else list(exits)
    if not names:
        raise InputError(f"No event takes one individual out of '{whole.name}' and ends the stage.")
    if exits is None and len(names) > 1:
        raise InputError(f"{', '.join(names)} all take from '{whole.name}'. Name in `exits` those that end the stage.")
    found = {}
    for name in names:
        if name not in known:
            raise InputError(f"No event {name!r} takes one individual out of '{whole.name}'.{suggest(name, known)}")
        event = known[name]
        each = _per_head(event.intensity, whole)
        if each is None or event.loops or event.per != "process":
            raise InputError(
                f"To end the stage, '{name}' must be a single event whose rate has the factor {whole.name}."
            )
        found[name] = each
    return found


def _per_head(rate: Expr, whole: Ref) -> Expr | None:
    """`rate / whole`, if `whole` is a factor of it."""
    match rate:
        case Ref() if rate == whole:
            return ONE
        case Op("mul", (a, b)) if each := _per_head(a, whole):
            return product([each, b])
        case Op("mul", (a, b)) if each := _per_head(b, whole):
            return product([a, each])
        case Op("div", (a, b)) if each := _per_head(a, whole):
            return op("div", each, b)
        case Op("if", (test, then, Number(0.0))) if each := _per_head(then, whole):
            return each if test == op("gt", whole, ZERO) else op("if", test, each, ZERO)
        case Op("add", terms):
            found = [each for term in terms if (each := _per_head(term, whole))]
            return total(found) if len(found) == len(terms) else None
    return None


def _moved(
    event: Event, definition: fields.Definition, whole: Ref, first: Ref, source: Ref, rate: Expr | None
) -> fields.Definition:
    """The event's definition, with arrivals sent to `first` and any departure taken from `source` at a new `rate`."""
    where, changed = f"'{event.name}'", dict(definition)
    used, made = dict(event.reactants).get(whole, 0), dict(event.products).get(whole, 0)
    if used > made + 1 or event.statements.count(_taking(whole)) > 1 or (not event.is_random and (used or rate)):
        raise _unclear(where, whole)
    if rate and event.bound:
        raise InputError(f"{where} has its own bound, which would not hold for the stages.")
    if whole in targets(*event.effect):
        changed["effect"] = block_text(_retargeted(event.effect, whole, first, source, where))
    if used or made:
        sides = _side(event.reactants, whole, source, used - made), _side(event.products, whole, first, made - used)
        changed["reaction"] = " -> ".join(sides)
    if rate or used:
        changed.pop("constant", None)
        changed["rate"] = to_text(rate or event.intensity)
    return changed


def _side(side: Side, whole: Ref, part: Ref, amount: int) -> str:
    terms = [(species, number) for species, number in side if species != whole] + [(part, amount)] * (amount > 0)
    return " + ".join(f"{number} {to_text(species)}".removeprefix("1 ") for species, number in terms) or "0"


def _retargeted(block: Block, whole: Ref, first: Ref, source: Ref | None, where: str) -> Block:
    statements = list(block)
    for place, statement in enumerate(block):
        match statement:
            case Assign() if source and statement == _taking(whole):
                statements[place] = _taking(source)
            case Assign(target, value, how) if target == whole:
                subtracts = any(
                    node.value < 0 if isinstance(node, Number) else isinstance(node, Op) and node.name == "neg"
                    for node in walk(value)
                )
                if where != "setup" and (how != "add" or subtracts):  # at the start, everyone is in the first stage
                    raise _unclear(where, whole)
                statements[place] = Assign(first, value, how)
            case If(test, then, otherwise):
                statements[place] = If(
                    test, *(_retargeted(each, whole, first, None, where) for each in (then, otherwise))
                )
            case For(_, body):
                statements[place] = replace(statement, body=_retargeted(body, whole, first, None, where))
    return tuple(statements)


def _unclear(where: str, whole: Ref) -> InputError:
    return InputError(
        f"{where} changes '{whole.name}' in a way that does not say which stage is meant. "
        "An event may add to the count, or take exactly one from it at a rate."
    )
