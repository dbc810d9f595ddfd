"""SBML events as scheduled and triggered events."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Any

from pointsim._errors import ModelError
from pointsim._spec.printer import to_text
from pointsim._spec.tree import TIME, ZERO, Expr, Number, Op, Ref, op, product, refs, total
from pointsim_sbml.mathml import translate
from pointsim_sbml.symbols import Symbols, is_static

_MIRRORED = {"le": "ge", "lt": "gt", "eq": "eq"}
_NEVER = Number(-1.0)  # SBML's time starts at 0


@dataclass(frozen=True)
class _Event:
    name: str
    trigger: Expr
    at_start: bool  # fires at time 0 if the trigger holds then
    persistent: bool  # fires even if an earlier event of the same instant has made the trigger false
    early_values: bool  # its values are those of the moment it was triggered
    priority: Expr | None
    values: Mapping[str, Expr]  # by the id that is set

    @cached_property
    def time(self) -> Expr | None:
        return _time(self)


def at_once(values: Mapping[str, Expr], symbols: Symbols, sign: str = "=") -> list[str]:
    """Statements that set each name as if all were set together: no value sees another's change."""
    first, then, changed = [], [], set[str]()
    for name, value in values.items():
        text = to_text(value)
        if changed & _reads(value):
            temporary = symbols.fresh(f"next_{name}")
            first.append(f"{temporary} = {text}")
            text = temporary
        then.append(f"{name} {sign} {text}")
        changed.add(name)
    return first + then


def _reads(*exprs: Expr) -> set[str]:
    return {ref.name for ref in refs(*exprs) if ref.kind == "state"}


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
        yield _Event(
            name,
            translate(trigger.getMath(), symbols, f"The trigger of '{name}'"),
            at_start=level_3 and not trigger.getInitialValue(),
            persistent=not level_3 or trigger.getPersistent(),
            early_values=event.getUseValuesFromTriggerTime(),
            priority=None if priority is None else translate(priority, symbols, f"The priority of '{name}'"),
            values=values,
        )


def _just_after(time: Expr) -> Expr:
    if isinstance(time, Number):
        return Number(math.nextafter(time.value, math.inf) if time.value else 1e-300)
    return total([time, op("max", product([op("abs", time), Number(2.0**-52)]), Number(1e-300))])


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


def _assignments(values: Mapping[str, Expr], symbols: Symbols) -> list[str]:
    """A concentration becomes an amount at the size that its compartment has before the event."""
    return at_once({symbols.names[sid]: product([each, symbols.size(sid)]) for sid, each in values.items()}, symbols)


def _interferes(first: _Event, second: _Event, symbols: Symbols) -> bool:
    """Whether `second` may fall at the instant of `first`, and then needs more than to fire after it."""
    if isinstance(first.time, Number) and isinstance(second.time, Number) and first.time != second.time:
        return False
    if first.priority is not None and second.priority is not None:
        return True
    watched = [*(second.values.values() if second.early_values else ()), second.trigger]
    return bool({symbols.names[sid] for sid in first.values} & _reads(*watched))


def _queued(events: list[_Event], symbols: Symbols) -> tuple[dict[str, Any], dict[str, float]]:
    """Each event in two steps, as SBML has it: being triggered puts it in a queue, which empties by priority.

    The queue is held in parameters, so that it adds no column to a result. An event's ticket is 0 unless it waits,
    and is random so as to break ties between equal priorities.
    """
    tickets = {event.name: symbols.fresh(f"{event.name}_ticket") for event in events}
    parameters, triggers, firings = dict.fromkeys(tickets.values(), 0.0), {}, {}
    priorities = {event.name: f"({to_text(event.priority)})" for event in events if event.priority is not None}
    for event in events:
        ticket, values = tickets[event.name], dict(event.values)
        noted = [f"{ticket} = {'1' if event.priority is None else 'uniform(1, 2)'}"]
        for sid, value in event.values.items() if event.early_values else ():
            kept = symbols.fresh(f"{event.name}_{sid}")
            parameters[kept], values[sid] = 0.0, Ref("parameter", kept)
            noted.append(f"{kept} = {to_text(value)}")
        triggers[symbols.fresh(f"{event.name}_triggered")] = {**_timing(event), "effect": "; ".join(noted)}
        turn = [f"{ticket} > 0"]
        for rival, other in priorities.items():
            if (ours := priorities.get(event.name)) and rival != event.name:
                theirs = tickets[rival]
                turn.append(f"({theirs} == 0 or {ours} > {other} or ({ours} == {other} and {ticket} >= {theirs}))")
        body = "; ".join(_assignments(values, symbols))
        body = body if event.persistent or not body else f"if {to_text(event.trigger)}: {body}"
        firings[event.name] = {"when": " and ".join(turn), "effect": f"{ticket} = 0\n{body}"}
    return triggers | firings, parameters


def event_definitions(symbols: Symbols) -> tuple[dict[str, Any], dict[str, float]]:
    """The definition of the events, and any parameters that they need."""
    events = list(_read(symbols))
    if any(_interferes(first, second, symbols) for first, second in permutations(events, 2)):
        return _queued(events, symbols)
    return {
        each.name: {**_timing(each), "effect": "; ".join(_assignments(each.values, symbols))} for each in events
    }, {}
