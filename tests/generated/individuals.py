"""A population: its traits, motion and boundaries, and what happens to individuals."""

from generated.draft import Action, Condition, Signal
from generated.state import curve, steep_hazard, table


def add_population(d):
    traits, recipe = {}, {"count": lambda v: v.rng.choice([0, 1, 3, 5, 5, 8])}
    population = d.definition["population"] = {"traits": traits, "initial": recipe}
    if d.chance(0.6):
        traits["x"], recipe["x"] = d.one("float", {"min": 0, "max": 1}), d.one("uniform()", "i % 2", "beta(2, 3)")
        awkward = [
            Signal("(self.x / (self.x + (1 - self.x)^2))"),
            Signal("(min(0.2 / self.x, 3) if self.x else 1)", "guards"),
        ]
        d.own += [Signal("(2 * self.x)"), d.one(*awkward)]
    if d.chance(0.5):
        traits["stage"], recipe["stage"] = ["young", "old"], d.one("choice(2, 1)", "'young'")
        d.own.append(Signal("(2 if self.stage == 'old' else 0.5)"))
        if d.chance(0.5):
            population["census"] = "stage"
            d.signals.append(Signal(d.saturated("old")))
    if d.chance(0.7):
        _add_ages(d, population, recipe)
    if "boundaries" in d.wanted or ("flows" in d.wanted and d.chance(0.5)):
        _add_motion(d, population, recipe)
    if d.chance(0.3):
        d.own.append(Signal(d.saturated("abs(t - self.entry)"), "time"))
    d.signals.append(Signal(d.saturated("alive")))
    if "x" in traits:
        d.signals.append(Signal("(sum(other.x for other in population) / alive if alive else 0)", "guards"))
        d.actions.append(Action("for other in population:\n  other.x = other.x / 2", "alive"))
    d.actions.append(Action("for other in population:\n  if bernoulli(0.1):\n    remove(other)", "alive"))
    d.conditions += [Condition("alive <= 1", "alive"), Condition("alive > 6", "alive")]


def _add_ages(d, population, recipe):
    recipe["age"] = d.one(0, "uniform(0, 1.9)", "(i % 4) / 4")
    signals = [lambda: Signal(d.saturated("self.age")), lambda: Signal("(2 * (0.5 <= self.age < 1.25))", "ties")]
    signals += [lambda: Signal(f"{steep_hazard(d)}(self.age)", "singular curves", singular=True)]
    if "curves" in d.wanted:
        signals += 2 * [lambda: Signal(f"{d.parameter('f', curve)}(self.age)", "curves")]
        signals += [lambda: Signal(f"{d.parameter('f', table)}(self.age, {d.time})", "curves time")]
    if d.chance(0.5):
        population["max_age"] = 2
        d.features.add("boundaries")
        closing = {"kind": "step", "breaks": [0, 1, 2], "values": [0.2, 0.5, 1]}
        signals += [
            lambda: Signal(f"({d.parameter('mu', [0.5, 1])}[floor(self.age)] * (1 + self.age)^0.5)", "arrays singular"),
            lambda: Signal(f"(-log(1 - {d.parameter('f', closing)}(self.age)))", "curves singular"),
        ]
    d.own += [make() for make in d.some(signals, 2)]


def _add_motion(d, population, recipe):
    """The trait e, which starts between 0 and 2, and stays there if it has boundaries."""
    k, bounded = d.number(0.2, 1), "boundaries" in d.wanted
    trait = d.one(
        {"flow": f"-{k}"},
        {"flow": f"{k} * self.e"},
        {"flow": f"{k} * (3 - self.e)"},
        {"flow": f"{k} * (2 * self.x - 1)" if "x" in population["traits"] else k},
        {"flow": f"-{k}", "diffusion": 0.5},
    )
    population["traits"]["e"] = trait | ({"kill_below": 0, "kill_above": 2} if bounded else {})
    recipe["e"] = d.one(1, "uniform(0.1, 1.9)")
    d.features.update(["flows", *["boundaries"] * bounded])
    signals = [Signal(d.saturated("abs(self.e)")), Signal(f"(2 * (self.e > {d.number(0.5, 1.5)}))")]
    if bounded and "diffusion" not in trait:
        signals += [Signal("sqrt(self.e)", "guards"), Signal("(0.3 * self.e^-0.3)", "singular", singular=True)]
    if "diffusion" not in trait or d.chance(0.4):
        d.own.append(d.one(*signals))


def changes(d, who):
    """Statements that set the traits of `self` or `new`."""
    traits = d.definition["population"]["traits"]
    options = {
        "x": ["uniform()", "1 - self.x", "clip(normal(self.x, 0.2), 0, 1)"],
        "stage": ["'old'", "choice(1, 1)", "'young' if self.stage == 'old' else 'old'"],
        "e": ["self.e / 2", "uniform(0.5, 1.5)", "self.e + 0.7"],
    }
    return [f"{who}.{name} = {d.one(*options[name])}" for name in traits if d.chance(0.7)]


def befalls(d, kind):
    """The statements of an event of this kind."""
    if kind == "entry":
        fresh = {"x": "uniform()", "stage": "choice(1, 1)", "e": d.one("1", "uniform(0.2, 1.8)")}
        return [f"new.{name} = {fresh[name]}" for name in d.definition["population"]["traits"]]
    if kind == "birth":
        extra = d.one([], [], ["if bernoulli(0.3):\n  remove(new)"], ["spawn()", "remove(self)"], changes(d, "self"))
        return changes(d, "new") + extra
    return changes(d, "self") or ["if bernoulli(0.3):\n  remove(self)"] if kind == "swap" else []


def meeting(d):
    """A factor of the rate of a pair."""
    options = ["1", "(self.id != other.id)", "(self.age > other.age + 0.1)"]
    if "x" in d.definition["population"]["traits"]:
        options += ["exp(-4 * (self.x - other.x)^2)", "(abs(self.x - other.x) < 0.3)", "max(other.x - self.x, 0)"]
    return d.one(*options)


def add_trigger(d):
    """A trigger of each individual, which no newborn meets at once."""
    traits = d.definition["population"]["traits"]
    conditions = [
        f"self.age >= {d.instant(3)}",
        f"self.age > {d.number(0.7, 1.9)}",
        f"t - self.entry >= {d.instant(3)}",
    ]
    kind = d.one("birth", "death", "swap")
    if kind != "birth":
        conditions.append(f"sin({d.number(2, 6)} * self.age) > 0.9")
        conditions += [f"self.age > 0.2 + {d.signal(d.signals, singular=False, jumps=False).text}"] * (
            "alone" not in d.wanted
        )
        if "e" in traits and "diffusion" not in traits["e"]:
            conditions += 2 * [f"(self.e - 1)^2 + self.age^2 >= {d.number(0.3, 2)}"]
    event = {"per": "individual", "kind": kind, "when": d.one(*conditions)} | d.one({}, {}, {"at_start": False})
    statements = [] if kind == "swap" and "self.e" in event["when"] else befalls(d, kind)
    d.add("events", "e", event | ({"effect": "\n".join(statements)} if statements else {}))
    d.features.add("timers")
