"""Events of every timing. They are declared first, so that memories can name them, and written out last."""

from generated.draft import TOP, Condition, Signal
from generated.individuals import befalls, meeting
from generated.state import kernel

_MARKS = ("exponential(0.7)", "uniform(0.5, 1.5)", "gamma(2, 0.4)", "1 + poisson(0.5)", "lognormal(0, 0.4)")


def _schedule(d):
    def listed(v):
        return [v.start + each for each in v.instants(3)]

    def periodic(v):
        return {"first": v.start + v.instant() / 2, "every": v.rng.choice([0.5, 0.25, 0.3, 1 / 3, 0.75])}

    return lambda v: v.rng.choice([listed, periodic])(v)


def declare(d, timing, **keys):
    event = {timing: _schedule(d) if timing == "at" else None, **keys}
    if "marks" in d.wanted and d.chance(0.6):
        event["marks"] = {"z": d.one(*_MARKS)}
    if "arrays" in d.wanted and "kind" not in event and d.chance(0.5):
        event["for"] = "i in range(n)"
    name = d.add("events", "e", event)
    if timing == "at" and "kind" not in event and "for" not in event and d.chance(0.7):
        d.steady_events.add(name)
    return name


def declare_delayed(d, source):
    """It repeats its source's `for`, so that it is written like any other indexed event."""
    given = d.definition["events"][source]
    waits = [d.instant(), d.instant(1), "gamma(2, 0.3)", "exponential(0.5)", *["z / 2"] * ("marks" in given)]
    event = {"after": source, "delay": d.one(*waits)} | {key: given[key] for key in given.keys() & {"for"}}
    if given.get("kind") in ("death", "exit"):
        event["per"] = "process"
    elif "kind" in given:
        event["kind"] = d.one("swap", "death", "birth")
    d.add("events", "e", event)


def write_delayed(d, name, barred):
    """It leaves alone what triggers watch, or a delay of 0 could set them off for ever."""
    event = d.definition["events"][name]
    if "kind" in event:
        _set_effect(event, befalls(d, event["kind"]))
        return
    sources = {each["source"] for each in d.definition.get("memories", {}).values()}
    if ("for" in event or _counts(d)) and name not in sources and d.chance(0.4):
        event["reaction"] = "A[i] -> 0" if "for" in event else f"{d.one(*_counts(d))} -> 0"
    if "reaction" in event and barred & {"A" if "for" in event else event["reaction"].split()[0]}:
        del event["reaction"]
    _set_effect(event, _actions(d, name, event, barred))


def _counts(d):
    return [name for name in d.definition.get("counts", {}) if name.startswith("X")]


def _reaction(d, event, linear=False):
    if "for" in event:
        return d.one("A[i] -> 0", "A[i] -> A[(i + 1) % n]", *["0 -> A[i]", "2 A[i] -> A[i]"] * (not linear))
    x, y = d.one(*_counts(d)), d.one(*_counts(d))
    return d.one(
        f"{x} -> 0",
        f"{x} -> {y}",
        *[f"{x} -> 2 {y}"] if linear else [f"0 -> {x}", f"2 {x} -> {y}", f"{x} + {y} -> {y}"],
    )


def _rate(d, event, pool, speed):
    """Sets the rate, and now and then true bounds on it."""
    first = d.signal(pool)
    shared = [each for each in d.signals if event.get("per") != "pair" or "other" not in each.text]
    second = d.signal(pool + shared * ("alone" not in d.wanted), singular=False) if d.chance(0.6) else Signal("1")
    a, b = first.text, second.text
    if first.singular:
        event["rate"] = f"{speed} * ({a} + {b}) / 2"
    else:
        shape, top, least = d.one((f"{a} * {b}", TOP**2, 0), (f"(0.5 + {a} + {b}) / 2", TOP + 0.25, 0.25))
        event["rate"] = f"{speed} * {shape}"
        if "bounds" in d.wanted and d.chance(0.6):
            event["bound"] = f"{speed} * {top} * 1.001"
            event |= d.one(
                {}, {} if "per" in event else {"window": 0.75}, {"lower_bound": f"{speed} * {least} * 0.999"}
            )
    if not {"kind", "reaction"} & event.keys():
        d.read_to_end.update(each.reads_all for each in (first, second) if each.reads_all)


def _actions(d, name, event, barred=()):
    steady = name in d.steady_events
    fitting = [each for each in d.actions if (steady or not each.steady) and each.target not in barred]
    fitting = [each for each in fitting if each.target != "alive" or "kind" not in event]
    if "alone" in d.wanted or not fitting:
        return []
    chosen = [each.text for each in d.some(fitting, 2)]
    if "for" in event and "A" not in barred:
        chosen[0] = d.one("A[i] += 1", "A[i] = A[n - 1 - i] // 2 + 1", chosen[0])
    if (law := d.mark(event)) and (counts := [each for each in _counts(d) if each not in barred]):
        chosen.append(f"{counts[0]} += {d.one('floor(z)', '(z > 1)', *['z'] * 4 * ('poisson' in law))}")
    return chosen


def _set_effect(event, statements):
    if statements := [each for each in statements if each]:
        event["effect"] = "\n".join(statements)


def write_random(d, name):
    event = d.definition["events"][name]
    if kind := event.get("kind"):
        per = event.get("per", "process")
        speed = d.speed(
            *{"birth": (0.05, 0.25), "swap": (0.3, 1)}.get(kind, (0.1, 0.6)) if per != "process" else (0.5, 2)
        )
        _rate(d, event, d.signals if per == "process" else d.own, speed)
        if per == "pair":
            event["rate"] += f" * 0.3 * {meeting(d)}"
            event.pop("lower_bound", None)
        _set_effect(event, befalls(d, kind) + (_actions(d, name, event) if d.chance(0.4) else []))
        return
    linear = "linear" in d.wanted
    if linear or (("for" in event or _counts(d)) and d.chance(0.5)):
        event["reaction"] = _reaction(d, event, linear)
    if linear or ("reaction" in event and d.chance(0.5)):
        pairs = any(sign in event["reaction"].partition("->")[0] for sign in ("2 ", "+ "))
        del event["rate"]
        event["constant"] = d.speed(0.1, 0.7) + " / crowd" * pairs
    else:
        _rate(d, event, d.by_member if "for" in event else d.signals, d.speed(0.5, 2.5))
    may_explode = "crowd" in event.get("constant", "")  # if an event of pairs added to their number
    if "reaction" not in event or (d.chance(0.3) and not linear and not may_explode):
        _set_effect(event, _actions(d, name, event))


def choose_condition(d, name):
    """Gives the condition that a trigger waits for."""
    event = d.definition["events"][name]
    if "for" in event:
        condition = Condition("A[i] >= 4", "A", "A[i] = 1")
    else:
        condition = d.one(*d.conditions)
        # Two triggers that reset one quantity could set each other off for ever.
        d.conditions[:] = [each for each in d.conditions if each.watches != condition.watches] or d.conditions
    event["when"] = condition.text
    if d.chance(0.2) and not condition.watches.startswith("due"):
        event["at_start"] = False
    d.features.update(condition.features.split())
    return condition


def write_timed(d, name, barred=(), reset=""):
    """A scheduled or triggered event. A trigger leaves alone what triggers watch, apart from its own reset."""
    event = d.definition["events"][name]
    if "kind" in event:
        _set_effect(event, befalls(d, event["kind"]))
        return
    sources = {each["source"] for each in d.definition.get("memories", {}).values()}
    if "at" in event and _counts(d) and name not in {*d.steady_events, *sources} and d.chance(0.6):
        event["reaction"] = _reaction(d, event)
    _set_effect(event, [reset, *_actions(d, name, event, barred)])


def add_tally(d):
    """A count whose rate is the same in every run, so that even an inexact sampler must get its mean right."""
    tally, signal = d.add("counts", "N", 0), d.signal(d.signals, steady=True)
    d.add("events", "e", {"rate": f"{d.speed(0.5, 3)} * {signal.text}", "effect": f"{tally} += 1"})
    d.read_to_end.update([signal.reads_all] * bool(signal.reads_all))
    d.known_means.append(tally)


def add_hawkes(d):
    """Linear self-excitation, with under one child for each event."""
    event, memory = {}, {"kernel": f"{d.number(0.1, 0.6)} * ({kernel(d)[0]})"}
    if "marks" in d.wanted:
        event["marks"], memory["scale"] = {"z": d.one(*_MARKS)}, "z"
    if indexed := "arrays" in d.wanted:
        event["for"], memory["weights"] = "i in range(n)", "G"
        d.read_to_end.add("w")
    memory["source"] = d.add("events", "e", event)
    h = d.add("memories", "h", memory)
    base = d.signal(d.signals, steady=True).text if "time" in d.wanted else d.speed(1, 3)
    event["rate"] = f"w[i] * {base} + {h}[i]" if indexed else f"{base} + {h}"
    event["effect"] = "A[i] += 1" if indexed else f"{d.add('counts', 'N', 0)} += 1"
    if not {"for", "marks"} & event.keys() and d.chance(0.6):
        d.definition["history"] = {"time": [lambda v: v.start - 1, lambda v: v.start], "event": [memory["source"]] * 2}
