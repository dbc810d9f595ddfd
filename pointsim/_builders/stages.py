"""Splitting a count into stages, in series and in parallel, so that the time spent in it need not be exponential."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pointsim._builders.sojourns import Sojourn, sojourn
from pointsim._builders.stage_events import carries, hazards, moved, per_head, retargeted, taken
from pointsim._builders.stage_sums import Sums
from pointsim._errors import InputError, suggest
from pointsim._spec import fields
from pointsim._spec.events import Event
from pointsim._spec.printer import block_text, to_text
from pointsim._spec.process import Process
from pointsim._spec.structure import Structure
from pointsim._spec.tokens import plain_name
from pointsim._spec.tree import ONE, Expr, Number, Ref, product, total

Named = list[tuple[str, Any]]


def erlang(
    process: Process,
    *,
    count: str,
    stages: int | Sequence[int],
    exits: str | Iterable[str] | None = None,
    weights: Sequence[float | str] | None = None,
    relative_means: Sequence[float | str] | None = None,
) -> Process:
    """Make the time spent in a count Erlang, or a mixture of Erlang laws, by splitting it into stages.

    The mean time is kept. With a number of `stages`, the count `I` becomes `I_1` to `I_n` in series. With a list,
    branches lie in parallel: `I_2_3` is the third stage of the second, and all begin in `I_0`, which stands for part or
    all of their first stages. Arrivals, and those there at the start, enter `I_1` or `I_0`. `I` stays as an output,
    the sum of the stages.

    Args:
        process: The process to copy.
        count: The name of a count, or of an array of them. Each event may add to it, or take exactly one from it.
        stages: How many, or how many in each branch. A branch's standard deviation is its mean over `sqrt(stages)`.
        exits: The events that end the stay. It can be left out if only one event takes from the count. Any other event
            that takes from it, such as a death, acts on every stage, and a move within an array keeps the stage.
        weights: In proportion to the chance of each branch: numbers, or expressions of parameters. By default, equal.
        relative_means: In proportion to the mean time in each branch, given as `weights` are. By default, equal.

    Returns:
        The new `Process`. An event that takes from several stages becomes one for each, such as `death_1`.

    Raises:
        InputError: If the count or an exit is unknown, the lists do not match, or an event does not fit those rules.

    >>> list(ps.erlang(ps.load("sir"), count="I", stages=3).to_dict()["counts"])
    ['S', 'I_1', 'I_2', 'I_3', 'R']
    >>> mixed = ps.erlang(ps.load("sir"), count="I", stages=[1, 2], weights=[0.8, 0.2], relative_means=[1, 6])
    >>> list(mixed.to_dict()["counts"])
    ['S', 'I_0', 'I_1_1', 'I_2_1', 'I_2_2', 'R']
    """
    structure, old = process._structure, process._definition
    counts = fields.table(old.get("counts", {}), "counts")
    if not isinstance(count, str) or (count := plain_name(count)) not in counts:
        raise InputError(f"{process.name} has no count {count!r} to split.{suggest(count, counts)}")
    stay = sojourn(process, count, stages, weights, relative_means)
    parts = [f"{count}_{stage}" for stage in stay.stages]
    takers = {name: whole for name, event in structure.events.items() if (whole := taken(event, count))}
    ending = _exits(exits, takers, structure, count)
    definitions = fields.table(old["events"], "events")
    copies = {
        name: _copies(event, definitions[name], count, takers.get(name), stay, name in ending)
        for name, event in structure.events.items()
    }
    split = {name: list(dict(made)) for name, made in copies.items() if made[0][0] != name}
    _refuse_followers(split, structure)
    events = [*(each for made in copies.values() for each in made), *_steps(ending, structure, definitions, stay)]
    setup = retargeted(structure.setup, count, None, parts[0], "setup")
    new = {
        "events": _distinct(events, "an event"),
        "outputs": {count: " + ".join(parts), **old.get("outputs", {})},
        "setup": old.get("setup") if setup == structure.setup else block_text(setup),
    }
    return process.replace(
        parameters=_distinct([*old["parameters"].items(), *stay.parameters.items()], "a parameter"),
        counts=_counts(counts, count, parts, structure.quantities[count].shape),
        **Sums(count, parts, split).in_model(old | new),
    )


def _distinct(pairs: Named, what: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in pairs:
        if name in found:
            raise InputError(f"The stages need the name '{name}', but {what} has it already. Rename that one.")
        found[name] = value
    return found


def _counts(counts: fields.Definition, count: str, parts: list[str], shape: tuple[Expr, ...]) -> dict[str, Any]:
    empty = {"size": [each.value if isinstance(each, Number) else to_text(each) for each in shape]} if shape else 0
    place, listed = list(counts).index(count), list(counts.items())
    stages = [(parts[0], counts[count]), *((part, empty) for part in parts[1:])]
    return _distinct([*listed[:place], *stages, *listed[place + 1 :]], "a count")


def _exits(
    exits: str | Iterable[str] | None, takers: Mapping[str, Ref], structure: Structure, count: str
) -> dict[str, Ref]:
    """The events that end the stay, each with what it takes from."""
    names = list(takers) if exits is None else [exits] if isinstance(exits, str) else list(exits)
    if not names:
        raise InputError(f"No event takes one individual out of '{count}' and ends the stage.")
    if exits is None and len(names) > 1:
        raise InputError(f"{', '.join(names)} all take from '{count}'. Name in `exits` those that end the stage.")
    for name in names:
        if name not in takers:
            raise InputError(f"No event {name!r} takes one individual out of '{count}'.{suggest(name, takers)}")
        event = structure.events[name]
        if per_head(event.intensity, takers[name]) is None or event.per != "process":
            factor = to_text(takers[name])
            raise InputError(f"To end the stage, '{name}' must have a rate per process that has the factor {factor}.")
    return {name: takers[name] for name in names}


def _copies(
    event: Event, definition: fields.Definition, count: str, whole: Ref | None, stay: Sojourn, is_exit: bool
) -> Named:
    """The event, once for each stage that it takes from."""
    first = f"{count}_{stay.stages[0]}"
    if whole is None:
        return [(event.name, moved(event, definition, count, None, first, {}))]
    paces = stay.ends if is_exit else dict.fromkeys(stay.stages, ONE)
    keeps_stage = not is_exit and bool(whole.indices) and carries(event, count)
    made: Named = []
    for stage, pace in paces.items():
        part = replace(whole, name=f"{count}_{stage}")
        rates = {key: product([pace, each, part]) for key, each in hazards(event, whole).items()}
        name = event.name if is_exit and len(paces) == 1 else f"{event.name}_{stage}"
        made.append((name, moved(event, definition, count, part.name, part.name if keeps_stage else first, rates)))
    return made


def _refuse_followers(split: Iterable[str], structure: Structure) -> None:
    for name in split:
        if any(memory.source == name for memory in structure.memories.values()):
            raise InputError(f"'{name}' feeds a memory, so it cannot become one event for each stage.")
        for follower in structure.followers(name):
            raise InputError(
                f"'{follower.name}' comes after '{name}', which so cannot become one event for each stage."
            )


def _steps(
    ending: Mapping[str, Ref], structure: Structure, definitions: fields.Definition, stay: Sojourn
) -> Iterator[tuple[str, Any]]:
    """The events that lead from stage to stage. Rates add, so exits with different members each drive their own."""
    groups: dict[tuple[Ref, Any], list[Event]] = {}
    for name, whole in ending.items():
        event = structure.events[name]
        groups.setdefault((whole, (event.loops, event.only)), []).append(event)
    for (whole, _), events in groups.items():
        each = [hazards(event, whole) for event in events]
        keys = dict.fromkeys(key for own in each for key in own)
        summed = {key: total(own.get(key, own["rate"]) for own in each) for key in keys}
        loops = {"for": definitions[events[0].name]["for"]} if events[0].loops else {}
        for stage, later, pace in stay.steps:
            source, target = (replace(whole, name=f"{whole.name}_{end}") for end in (stage, later))
            name = f"{source.name}_to_{target.name}" + (f"_by_{events[0].name}" if len(groups) > 1 else "")
            rates = {key: to_text(product([pace, hazard, source])) for key, hazard in summed.items()}
            yield name, {**loops, "reaction": f"{to_text(source)} -> {to_text(target)}", **rates}
