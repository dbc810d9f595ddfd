"""SBML events as scheduled and triggered events."""

import math
import warnings
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, permutations
from textwrap import indent
from typing import Any

from pointsim import ModelError, PointsimWarning
from pointsim.sdk.reading import TIME, ZERO, Expr, Number, Op, Ref, op, product, refs, to_text, total
from pointsim_sbml.mathml import translate
from pointsim_sbml.symbols import Symbols, is_static

_MIRRORED = {"le": "ge", "lt": "gt", "eq": "eq"}
_NEVER = Number(-1.0)  # SBML's time starts at 0
_NOT_DUE = 1e300
_MOST_PENDING = 8  # executions of one event that wait out their delays at once


@dataclass(frozen=True)
class _Event:
    name: str
    trigger: Expr
    at_start: bool  # fires at time 0 if the trigger holds then
    persistent: bool  # fires even if an earlier event of the same instant has made the trigger false
    early_values: bool  # its values are those of the moment it was triggered
    priority: Expr | None
    delay: Expr | None
    values: Mapping[str, Expr]  # by the id that is set

    @cached_property
    def time(self) -> Expr | None:
        return _time(self)


def at_once(values: Mapping[str, Expr], symbols: Symbols, sign: str = "=") -> list[str]:
    """Statements that set each name as if all were set together: no value sees another's change."""
    first, then, changed = [], [], set[str]()
    for name, value in values.items():
        text = to_text(value)
        if changed & {ref.name for ref in refs(value) if ref.kind == "state"}:
            temporary = symbols.fresh(f"next_{name}")
            first.append(f"{temporary} = {text}")
            text = temporary
        then.append(f"{name} {sign} {text}")
        changed.add(name)
    return first + then


def _read(symbols: Symbols) -> Iterator[_Event]:
    level_3 = symbols.model.getLevel() > 2
    for place, event in enumerate(symbols.model.getListOfEvents()):
        name, trigger = event.getId() or symbols.fresh(f"event_{place + 1}"), event.getTrigger()
        if trigger is None or not trigger.isSetMath():
            continue  # allowed from Level 3 Version 2: it never fires
        values: dict[str, Expr] = {}
        for each in event.getListOfEventAssignments():
            if (sid := each.getVariable()) in values:
                raise ModelError(f"The event '{name}' sets '{sid}' twice.")
            if each.isSetMath():
                values[sid] = translate(each.getMath(), symbols, f"The assignment to '{sid}' in the event '{name}'")
        priority = event.getPriority().getMath() if event.isSetPriority() else None
        delay = event.getDelay().getMath() if event.isSetDelay() else None
        delay = None if delay is None else translate(delay, symbols, f"The delay of '{name}'")
        yield _Event(
            name,
            symbols.continuous(trigger.getMath(), f"The trigger of '{name}'"),
            at_start=level_3 and not trigger.getInitialValue(),
            persistent=not level_3 or trigger.getPersistent(),
            early_values=event.getUseValuesFromTriggerTime(),
            priority=None if priority is None else translate(priority, symbols, f"The priority of '{name}'"),
            delay=None if delay == ZERO else delay,
            values=values,
        )


def _just_after(time: Expr) -> Expr:
    if isinstance(time, Number):
        return Number(math.nextafter(time.value, math.inf) if time.value else 1e-300)
    # A time that is worked out counts as one instant with any other that rounding could account for.
    return total([time, op("max", product([op("abs", time), Number(2.0**-46)]), Number(1e-300))])


def _time(event: _Event) -> Expr | None:
    """When the event fires, if its trigger only compares the time with a constant."""
    match event.trigger:
        case Op(test, (left, time)) if test in _MIRRORED.values() and left == TIME and is_static(time):
            pass
        case Op(mirrored, (time, right)) if mirrored in _MIRRORED and right == TIME and is_static(time):
            test = _MIRRORED[mirrored]
        case _:
            return None
    time = _just_after(time) if test == "gt" else time
    if isinstance(time, Number) and time.value > 0:
        return time
    if not event.at_start:
        return op("if", op("gt", time, ZERO), time, _NEVER)
    return time if test == "eq" else op("max", time, ZERO)


def _timing(event: _Event) -> dict[str, Any]:
    time = event.time
    return {"when": to_text(event.trigger), "at_start": event.at_start} if time is None else {"at": [to_text(time)]}


def _interferes(first: _Event, second: _Event, symbols: Symbols) -> bool:
    """Whether `second` may fall at the instant of `first`, and then needs more than to fire after it."""
    if isinstance(first.time, Number) and isinstance(second.time, Number) and first.time != second.time:
        return False
    if first.priority is not None and second.priority is not None:
        return True
    watched = [*(second.values.values() if second.early_values else ()), second.trigger]
    return bool({symbols.names[sid] for sid in first.values} & symbols.read_by(*watched))


class _Writer:
    """Each event in steps, as SBML has it: it is triggered, waits out any delay, and joins a queue by priority.

    All of that is held in parameters, so that it adds no column to a result. An event's ticket is 0 unless it is in
    the queue, and is random so as to break ties between equal priorities.
    """

    def __init__(self, symbols: Symbols, rounded: Container[str]) -> None:
        self.symbols, self.rounded, self.parameters = symbols, rounded, dict[str, float]()

    def parameter(self, name: str, value: float = 0.0) -> str:
        self.parameters[name := self.symbols.fresh(name)] = value
        return name

    def assignments(self, values: Mapping[str, Expr]) -> list[str]:
        """A concentration becomes an amount at the size that its compartment has before the event."""
        symbols = self.symbols
        held = {sid: product([each, symbols.size(sid)]) for sid, each in values.items()}
        named = {symbols.names[sid]: op("round", each) if sid in self.rounded else each for sid, each in held.items()}
        return [*symbols.draws_in(*values.values()), *at_once(named, symbols)]

    def noted(self, values: Mapping[str, Expr]) -> list[str]:
        return [
            *self.symbols.draws_in(*values.values()),
            *(f"{name} = {to_text(each)}" for name, each in values.items()),
        ]

    def failure(self, condition: str, cause: str) -> str:
        """A statement that ends the run, with an error that names the cause as a parameter."""
        return f"if {condition}: {self.parameter(cause)} = 0 / 0"

    def queued(self, events: list[_Event]) -> dict[str, Any]:
        tickets = {event.name: self.parameter(f"{event.name}_ticket") for event in events}
        priorities, joining = dict[str, str](), {name: [f"{ticket} = 1"] for name, ticket in tickets.items()}
        for event in events:
            if event.priority is not None:
                joining[event.name] = [f"{tickets[event.name]} = uniform(1, 2)"]
                priorities[event.name] = f"({to_text(event.priority)})"
            if event.priority is not None and self.symbols.draws_in(event.priority):
                priorities[event.name] = self.parameter(f"{event.name}_priority")
                joining[event.name] += self.noted({priorities[event.name]: event.priority})
        steps, firings = dict[str, Any](), {}
        for event in events:
            ticket = tickets[event.name]
            kept = {sid: self.parameter(f"{event.name}_{sid}") for sid in event.values if event.early_values}
            steps |= self.up_to_the_queue(event, ticket, kept, joining[event.name])
            turn = [f"{ticket} > 0"]
            for rival, other in priorities.items():
                if (ours := priorities.get(event.name)) and rival != event.name:
                    theirs = tickets[rival]
                    turn.append(f"({theirs} == 0 or {ours} > {other} or ({ours} == {other} and {ticket} >= {theirs}))")
            body = self.assignments({**event.values, **{sid: Ref("parameter", name) for sid, name in kept.items()}})
            if body and not event.persistent:
                body = [f"if {to_text(event.trigger)}:", indent("\n".join(body), "    ")]
            firings[event.name] = {"when": " and ".join(turn), "effect": "\n".join([f"{ticket} = 0", *body])}
        return steps | firings

    def up_to_the_queue(
        self, event: _Event, ticket: str, kept: Mapping[str, str], joining: list[str]
    ) -> dict[str, Any]:
        """`kept` names the parameters from which its execution takes the values of the moment it was triggered."""
        triggered = self.symbols.fresh(f"{event.name}_triggered")
        repeats = event.persistent and event.time is None  # else a new trigger follows the end of any earlier one
        if event.delay is None:
            effect = [self.failure(f"{ticket} > 0", f"{event.name}_is_queued_twice")] if repeats else []
            effect += [*joining, *self.noted({name: event.values[sid] for sid, name in kept.items()})]
            return {triggered: {**_timing(event), "effect": "\n".join(effect)}}
        # The pending executions, soonest first: each is a time and the values. The last place takes a new one.
        places = [
            [
                self.parameter(f"{event.name}_due_{k}", _NOT_DUE),
                *(self.parameter(f"{name}_{k}") for name in kept.values()),
            ]
            for k in range(_MOST_PENDING if repeats else 1)
        ]
        due, *values = places[-1]
        effect = (
            [f"{ticket} = 0"]
            if not repeats
            else [self.failure(f"{due} < {_NOT_DUE}", f"{event.name}_has_over_{_MOST_PENDING}_pending")]
        )
        effect += self.noted(
            {due: total([TIME, event.delay]), **dict(zip(values, (event.values[sid] for sid in kept), strict=True))}
        )
        effect.append(self.failure(f"{due} < t", f"{event.name}_has_a_negative_delay"))
        spare = self.symbols.fresh("swapped")
        for earlier, later in reversed(list(pairwise(places))):
            swaps = (f"{spare} = {a}; {a} = {b}; {b} = {spare}" for a, b in zip(earlier, later, strict=True))
            effect.append(f"if {later[0]} < {earlier[0]}: {'; '.join(swaps)}")
        moves = [*zip(kept.values(), places[0][1:], strict=True)]
        moves += [move for earlier, later in pairwise(places) for move in zip(earlier, later, strict=True)]
        ending = [*joining, *(f"{to} = {source}" for to, source in moves), f"{due} = {_NOT_DUE}"]
        return {
            triggered: {**_timing(event), "effect": "\n".join(effect)},
            self.symbols.fresh(f"{event.name}_due"): {
                "when": f"t >= {places[0][0]} and {ticket} == 0",
                "effect": "\n".join(ending),
            },
        }


def event_definitions(symbols: Symbols, rounded: Container[str]) -> tuple[dict[str, Any], dict[str, float]]:
    """The definition of the events, and any parameters that they need. Values for the `rounded` ids are made whole."""
    events, writer = list(_read(symbols)), _Writer(symbols, rounded)
    if instants := [
        each.name for each in events if each.time and isinstance(each.trigger, Op) and each.trigger.name == "eq"
    ]:
        message = (
            f"The trigger of {', '.join(instants[:8])} tests whether the time equals a value. It fires at that time "
            "here, but other simulators may step over it. Write time >= the value for them to agree."
        )
        warnings.warn(message, PointsimWarning, stacklevel=2)
    if any(each.delay for each in events) or any(_interferes(*pair, symbols) for pair in permutations(events, 2)):
        return writer.queued(events), writer.parameters
    return {each.name: {**_timing(each), "effect": "\n".join(writer.assignments(each.values))} for each in events}, {}
