"""Models that are hard on a sampler in one way each. They share a few structures, since each costs a compilation.

In each, every event type is common, so a sample of the usual size tests them all.
"""

from functools import cache
from typing import Any

from pointsim._spec.process import Process


def _reactions(**reactions: tuple[str, str]) -> dict[str, Any]:
    return {name: {"reaction": text, "constant": constant} for name, (text, constant) in reactions.items()}


def _network(name: str, start: float, length: float, volume: float, pace: float, **definition: Any) -> Process:
    parameters = {"volume": volume, "pace": pace, **definition.pop("parameters", {})}
    return Process(name=name, start=start, until=start + length / pace, parameters=parameters, **definition)


@cache
def dimers(
    name: str, start: float = 0, length: float = 4, volume: float = 1, pace: float = 1, fuse: int = 0
) -> Process:
    """Orders 0 to 2, with about 3 * `volume` of each count. A `fuse` burns at a vast rate, and leaves the rest slow."""
    events = _reactions(
        supply=("0 -> 2 A", "3 * volume * pace"),
        pair=("2 A -> B", "0.6 / volume * pace"),
        split=("B -> 2 A", "0.5 * pace"),
        clash=("A + B -> A", "0.2 / volume * pace"),
        lose=("A -> 0", "0.7 * pace"),
        burn=("F -> 0", "flash"),
    )
    counts, parameters = {"A": round(3 * volume), "B": round(3 * volume), "F": fuse}, {"flash": 1e18 * bool(fuse)}
    return _network(name, start, length, volume, pace, parameters=parameters, counts=counts, events=events)


@cache
def third_order(name: str, volume: float = 1, length: float = 4) -> Process:
    events = _reactions(
        supply=("0 -> A + B", "4 * volume"),
        triple=("3 A -> 2 A + C", "0.4 / volume^2"),
        mixed=("2 A + B -> A + B", "0.1 / volume^2"),
        each=("A + B + C -> A", "0.08 / volume^2"),
        lose=("B -> 0", "0.6"),
    )
    counts = dict.fromkeys("ABC", round(3 * volume))
    return _network(name, 0, length, volume, 1, counts=counts, events=events)


@cache
def wide(name: str, sites: int, volume: float = 1, switching: float = 1, length: float = 3) -> Process:
    """Three channels for each site. The rate of one of them depends on `hub`, which so has many dependents."""
    each = {"for": "i in range(sites)"}
    events = {
        "fill": {**each, "reaction": "0 -> X[i]", "constant": "volume * (0.5 + i / sites)"},
        "drain": {**each, "reaction": "X[i] + hub -> hub", "constant": 0.5},
        "pass_on": {**each, "reaction": "X[i] -> X[(i + 1) % sites]", "constant": 0.5},
        **_reactions(open=("spare -> hub", "switching * sites / 10"), close=("hub -> spare", "switching * sites / 10")),
    }
    counts = {"X": {"size": "sites", "initial": round(volume)}, "hub": 1, "spare": 1}
    parameters = {"sites": sites, "switching": switching}
    return _network(name, 0, length, volume, 1, parameters=parameters, counts=counts, events=events)


@cache
def bursts() -> Process:
    """Rates that are not mass action, and effects that draw, read the state and set a parameter."""
    return Process(
        name="bursts",
        until=8,
        parameters={"k": 1.0},
        counts={"X": 2},
        variables={"level": 1.0},
        events={
            "burst": {"rate": "6 / (1 + (X / 6)^2)", "marks": {"size": "poisson(2)"}, "effect": "X += size"},
            "halve": {"rate": "level", "effect": "X = binomial(X, 0.5)"},
            "decay": {"reaction": "X -> 0", "rate": "k * sqrt(X)"},
            "retune": {"rate": 2, "effect": "k = uniform(0.2, 3); level = 3 - level"},
        },
    )


INTERVENTIONS = {
    "scheduled": {"at": {"every": 0.4}, "effect": "k = 10 - k"},
    "triggered": {"when": "X >= 4", "effect": "X = 1"},
    "timed": {"when": "sin(13 * t) > 0", "effect": "X += 1"},
}


@cache
def interrupted(*kinds: str) -> Process:
    """A queue in which few events come between one intervention and the next."""
    events = _reactions(arrive=("0 -> X", "k"), leave=("X -> 0", "1")) | {kind: INTERVENTIONS[kind] for kind in kinds}
    return Process(name=f"{' and '.join(kinds)} events", until=8, parameters={"k": 2.0}, counts={"X": 1}, events=events)


@cache
def delayed() -> Process:
    """Delayed events change every rate greatly, and one has a mark and follows another."""
    events = {
        "order": {"rate": "12 / (1 + X)", "marks": {"size": "integer(1, 3)"}},
        "arrive": {"after": "order", "delay": "gamma(2, 0.2)", "effect": "X += size"},
        "spoil": {"after": "arrive", "delay": 0.5, "reaction": "X -> 0"},
        "use": {"reaction": "X -> 0", "constant": 3},
    }
    return Process(name="delayed events", until=8, counts={"X": 0}, events=events)


@cache
def dividing() -> Process:
    """Individuals that divide when a moving trait reaches a level, and die at a rate that this changes."""
    events = {
        "divide": {"kind": "birth", "per": "individual", "when": "self.x >= 2", "effect": "self.x = 1; new.x = 0.5"},
        "die": {"kind": "death", "per": "individual", "rate": "1.2 / self.x"},
    }
    population = {"traits": {"x": {"flow": 1}}, "initial": {"count": 8, "x": "0.5 + i / 8"}}
    return Process(name="dividing individuals", until=3, population=population, events=events)


@cache
def pulses() -> Process:
    """Every rate is zero at first. One is a narrow pulse, and one rises after a step."""
    events = {
        "flash": {"reaction": "0 -> X", "rate": "300 * max(0, 1 - abs(t - 1) / 0.03)"},
        "leave": {"reaction": "X -> 0", "rate": "X * (t > 1.5) * t"},
    }
    return Process(name="pulses", until=3, counts={"X": 5}, events=events)


@cache
def individuals(*features: str) -> Process:
    """Unequal individuals whose rates are constant between events, with "pairs", a "max_age", or both.

    The kernel of pairs is neither even nor symmetric, and its effect tells the two apart.
    """
    population: dict[str, Any] = {"traits": {"x": "float"}, "initial": {"count": 6, "x": "uniform()"}}
    events: dict[str, Any] = {
        "enter": {"kind": "entry", "rate": 5, "effect": "new.x = uniform()"},
        "divide": {"kind": "birth", "per": "individual", "rate": "0.8 * self.x^2"},
        "change": {"kind": "swap", "per": "individual", "rate": 0.5, "effect": "self.x = uniform()"},
        "die": {"kind": "death", "per": "individual", "rate": "1 - self.x"},
    }
    if "pairs" in features:
        rate = "0.5 * self.x * exp(-4 * other.x)"
        events["compete"] = {"kind": "death", "per": "pair", "rate": rate, "effect": "other.x = (other.x + 1) / 2"}
    if "max_age" in features:
        population["max_age"] = 1.5
    return Process(name=f"individuals with {' and '.join(features)}", until=6, population=population, events=events)
