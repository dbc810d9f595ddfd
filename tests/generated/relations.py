"""Metamorphic relations: other ways to write a model, each of which must leave its law alone.

They work on the text, and so share nothing with the parser. Each takes a definition and a random generator, and gives
a `Variant`, or None where it does not apply.
"""

import copy
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import pointsim as ps

_RATES = ("rate", "constant", "bound", "lower_bound")
_SECTIONS = ("stop", "setup", "counts", "variables", "memories", "population", "events", "outputs")


class Variant(NamedTuple):
    """The time t of the original is `shift + t / unit` here."""

    definition: dict
    shift: float = 0.0
    unit: float = 1.0
    names: dict | None = None
    cut: float | None = None  # where the runs are cut in two, and resumed


def _texts(part, change):
    if isinstance(part, dict):
        return {key: _texts(each, change) for key, each in part.items()}
    if isinstance(part, list):
        return [_texts(each, change) for each in part]
    return change(part) if isinstance(part, str) else part


def _replaced(part, words):
    """Whole words in every text."""
    pattern = re.compile(rf"(?<![\w.'])({'|'.join(map(re.escape, words))})(?![\w'])")
    return _texts(part, lambda text: pattern.sub(lambda found: words[found[0]], text))


def _everywhere(definition, words, **parameters):
    new = copy.deepcopy(definition)
    new |= {key: _replaced(new[key], words) for key in _SECTIONS if key in new}
    new["parameters"] |= parameters
    return new


def _move_times(new, move, unit=1):
    new["start"], new["until"] = move(new["start"]), move(new["until"])
    for event in new["events"].values():
        if isinstance(at := event.get("at"), dict):
            event["at"] = {"first": move(at["first"]), "every": at["every"] / unit}
        elif at:
            event["at"] = [move(each) for each in at]
    if "history" in new:
        new["history"]["time"] = [move(each) for each in new["history"]["time"]]


def _scale(table, keys, factor):
    for key in table.keys() & keys if isinstance(table, dict) else ():
        table[key] = f"({table[key]}) * {factor}"


def _random(definition):
    return [name for name, event in definition["events"].items() if event.keys() & {"rate", "constant"}]


def _unnamed(definition, names):
    """The events that nothing else refers to."""
    named = {each["source"] for each in definition.get("memories", {}).values()}
    named |= {each.get("after") for each in definition["events"].values()}
    named |= {*re.findall(r"fired\((\w+)\)", str(definition))}
    return [name for name in names if name not in named and "after" not in definition["events"][name]]


def far_horizon(definition, rng):
    new, (start, until) = copy.deepcopy(definition), (definition["start"], definition["until"])
    new["parameters"]["old_end"], new["until"] = until, start + 1e6 * (until - start)
    new["stop"] = f"({new['stop']}) or t >= old_end" if "stop" in new else "t >= old_end"
    return Variant(new)


def shifted_clock(definition, rng):
    shift = rng.choice([2000, 1.7e9])
    new = _everywhere(definition, {"t": "(t - shift)", "self.entry": "(self.entry - shift)"}, shift=shift)
    _move_times(new, lambda time: time + shift)
    return Variant(new, shift=shift)


def other_unit(definition, rng):
    """By a power of 2, which leaves ties as they are."""
    unit = rng.choice([2.0**-16, 2.0**12])
    words = {name: f"({name} * unit)" for name in ("t", "lag", "self.age", "other.age", "self.entry")}
    new = _everywhere(definition, words, unit=unit)
    _move_times(new, lambda time: time / unit, unit)
    population = new.get("population", {})
    for event in new["events"].values():
        _scale(event, _RATES, "unit")
        _scale(event, ["window", "delay"], "(1 / unit)")
    for moving in (*new.get("variables", {}).values(), *population.get("traits", {}).values()):
        _scale(moving, ["flow"], "unit")
        _scale(moving, ["diffusion"], "sqrt(unit)")
    _scale(population, ["max_age"], "(1 / unit)")
    _scale(population.get("initial"), ["age"], "(1 / unit)")
    return Variant(new, unit=unit)


def clock_variable(definition, rng):
    """In rates and flows only: a solver's error may move an instant, and so break a tie with a save."""
    new = copy.deepcopy(definition)
    for table in (*new["events"].values(), *new.get("variables", {}).values()):
        for key in table.keys() & {"rate", "flow"} if isinstance(table, dict) else ():
            table[key] = _replaced(table[key], {"t": "clock"})
    # A solver holds a variable to a share of its size, which at a late start is coarse.
    if new == definition or abs(new["start"]) > 10:
        return None
    new.setdefault("variables", {})["clock"] = {"initial": new["start"], "flow": 1}
    return Variant(new)


def renamed(definition, rng):
    sections = ("counts", "variables", "memories", "outputs", "events", "parameters")
    old = [name for section in sections for name in definition.get(section, {})]
    called = {name for name in old if name.startswith("f")}
    awkward = ["lambda", "beta", "gamma", "I", "E", "N", "θ", "S", "rate", "model", "value", "work", "_", "état"]
    rng.shuffle(awkward)
    names = {name: f"{name}_" if name in called or not awkward else awkward.pop() for name in old}
    names[rng.choice(["m", *definition.get("counts", {})])] = "lag"
    new = _everywhere(definition, names)
    new["parameters"] = _replaced(new["parameters"], names)
    new |= {section: {names[key]: each for key, each in new[section].items()} for section in sections if section in new}
    if "history" in new:
        new["history"] = _replaced(new["history"], names)
    return Variant(new, names=names)


def idle_factor(definition, rng):
    new = copy.deepcopy(definition)
    for event in new["events"].values():
        _scale(event, ["rate"], "(1 + t)^0")
    return None if new == definition else Variant(new)


def _with_idle_count(definition):
    new = copy.deepcopy(definition)
    new.setdefault("counts", {})["idle"] = 0
    return new


def unread_effect(definition, rng):
    new = _with_idle_count(definition)
    for event in new["events"].values():
        event["effect"] = "\n".join(filter(None, ["idle += 1", event.get("effect")]))
    return Variant(new)


def unread_output(definition, rng):
    new = copy.deepcopy(definition)
    traits = new.get("population", {}).get("traits", {})
    sums = [f"sum(other.{name} for other in population)" for name in traits if name != "stage"]
    new.setdefault("outputs", {})["idle"] = " + ".join(["t", *sums])
    return Variant(new)


def unread_trigger(definition, rng):
    new = _with_idle_count(definition)
    new["events"]["watch"] = {"when": "sin(7 * (t - t0)) > 0.3", "effect": "idle += 1"}
    return Variant(new)


def rounded_size(definition, rng):
    if "n" not in definition["parameters"]:
        return None
    rounded = rng.choice(["((n * 0.1) / 0.1)", "((n * 0.7) / 0.7)"])  # for 3, a hair above it and a hair below
    size = re.compile(r"^n$|(?<=range\()n(?=\))|(?<=\[)n(?= - 1)")
    return Variant(_texts(definition, lambda text: size.sub(rounded, text)))


def split_event(definition, rng):
    new = copy.deepcopy(definition)
    for name in _unnamed(definition, _random(definition))[:2]:
        _scale(new["events"][name], _RATES, "0.5")
        new["events"][f"{name}_twin"] = dict(new["events"][name])
    return None if new == definition else Variant(new)


def reordered(definition, rng):
    new, random = copy.deepcopy(definition), _random(definition)
    order = [*reversed(random), *(name for name in new["events"] if name not in random)]
    new["events"] = {name: new["events"][name] for name in order}
    return Variant(new) if len(random) > 1 else None


def written_out(definition, rng):
    """Only for three members, since each number of them is another structure."""
    indexed = _unnamed(definition, [name for name, event in definition["events"].items() if "for" in event])
    if not indexed or definition["parameters"]["n"] != 3:
        return None
    new = copy.deepcopy(definition) | {"events": {}}
    for name, event in definition["events"].items():
        if name in indexed:
            plain = {key: each for key, each in event.items() if key != "for"}
            new["events"] |= {f"{name}_{i}": _replaced(plain, {"i": str(i)}) for i in range(3)}
        else:
            new["events"][name] = event
    return Variant(new)


def through_toml(definition, rng):
    with tempfile.TemporaryDirectory() as folder:
        ps.Process(**definition).to_toml(path := Path(folder, "model.toml"))
        return Variant(ps.load(path).to_dict())


def cut_in_two(definition, rng):
    """At a time that ties with saves and schedules, or at one that does not."""
    return Variant(definition, cut=definition["start"] + rng.choice([0, 0.5, 0.75, 1.25, 0.8371]))


def shortened(definition, array):
    """Not the same law: every run must now end in an error."""
    new = copy.deepcopy(definition)
    new["parameters"][array] = new["parameters"][array][:-1]
    return new


FREE = (renamed, through_toml)  # these compile nothing
COMPILING = (
    *(far_horizon, shifted_clock, other_unit, clock_variable, idle_factor, unread_effect, unread_output),
    *(unread_trigger, rounded_size, split_event, reordered, written_out),
)
