"""Valid models that mix features. A structure is what gets compiled, and many models are drawn on each."""

import re
from dataclasses import dataclass
from functools import cached_property
from random import Random

from hypothesis import strategies

import pointsim as ps
from generated import events, extremes, individuals, state
from generated.draft import Condition, Draft, Numbers, Signal, filled

PER_STRUCTURE = 20  # consecutive seeds that share a structure
FEATURES = (
    *("arrays", "flows", "memories", "marks", "at", "when", "stop", "setup", "populations", "boundaries", "curves"),
    *("time", "bounds", "guards", "singular", "ties", "delays", "timers", "fired", "capacities", "pulses"),
)
_ANY = "arrays marks at when stop setup curves delays fired capacities"
# Each family: its weight, what it always has, and what it may have. Narrow ones reach the samplers that decline much.
_FAMILIES = (
    (3, "counts", _ANY),
    (1, "counts linear", "arrays at stop"),
    (7, "counts", f"{_ANY} time flows memories bounds pulses"),
    (1, "hawkes", "arrays marks time curves"),
    (3, "populations alone", "marks at setup curves boundaries flows bounds time timers"),
    (5, "counts populations", f"{_ANY} time flows memories bounds boundaries timers pulses"),
)


@dataclass(frozen=True)
class Model:
    definition: dict
    features: frozenset
    known_means: tuple  # columns whose mean solves the rate equations
    read_to_end: tuple  # arrays whose last element every run reads
    plan: int  # the same for all models of a structure: it seeds the choices that cost a compile
    seed: int  # for its runs

    @cached_property
    def process(self):
        return ps.Process(**self.definition)

    @property
    def saves(self):
        start, until = self.definition["start"], self.definition["until"]
        return [start, start + 0.5, start + 1.25, until]

    def __repr__(self):
        return f"\n{self.process.to_toml()}"


def _declare_events(d):
    if "counts" in d.wanted:
        for _ in range(d.rng.randint(1, 2) + ("populations" not in d.wanted)):
            events.declare(d, "rate")
    if "populations" in d.wanted:
        alone = "alone" in d.wanted
        kinds = [("birth", "individual"), ("death", "individual"), ("swap", "individual"), ("exit", "individual")]
        kinds += [("entry", "process")] + [("death", "pair"), ("swap", "pair"), ("death", "process")] * (not alone)
        for kind, per in d.rng.sample(kinds, d.rng.randint(2, 3)):
            events.declare(d, "rate", kind=kind, per=per)
    for timing in ("at", "when"):
        for _ in range(d.rng.randint(1, 2) * (timing in d.wanted)):
            befalls = "populations" in d.wanted and timing == "at" and ("alone" in d.wanted or d.chance(0.5))
            events.declare(d, timing, **{"kind": d.one("entry", "death", "swap", "birth")} if befalls else {})


def _declare_delays(d):
    for _ in range(d.rng.randint(1, 2)):
        events.declare_delayed(d, d.one(*d.definition["events"]))


def _add_setup(d):
    drawn = d.number(0.5, 2)
    d.signals.append(Signal(drawn))
    statements = [each.text for each in d.actions if not each.steady and not each.target.startswith("last")]
    d.definition["setup"] = "\n".join([f"{drawn} = uniform(0.5, 2)", *d.some(statements, 2)])


def _add_stop(d):
    late = Condition(f"{d.time} >= {d.instant(4)}", steady=True, features="ties")
    condition = d.one(late, *d.conditions)
    d.definition["stop"] = d.one(condition.text, f"({condition.text}) and {d.time} > {d.number(0.3, 1.5)}")
    d.features.update(condition.features.split())
    if not condition.steady:
        d.known_means.clear()
    d.read_to_end.clear()


def _write_events(d):
    declared = d.definition["events"]
    conditions = {name: events.choose_condition(d, name) for name, event in declared.items() if "when" in event}
    d.steady_events.update(name for name, condition in conditions.items() if condition.steady)
    watched = {condition.watches for condition in conditions.values()}
    for name, event in list(declared.items()):
        if "effect" in event:  # it came whole
            continue
        if "rate" in event:
            events.write_random(d, name)
        elif "after" in event:
            events.write_delayed(d, name, watched)
        elif name in conditions:
            events.write_timed(d, name, watched, conditions[name].reset)
        else:
            events.write_timed(d, name)


def structure(rng):
    """A draft in which only numbers are left to draw."""
    _, always, optional = rng.choices(_FAMILIES, [each[0] for each in _FAMILIES])[0]
    wanted = {*always.split(), *(each for each in optional.split() if rng.random() < 0.5)}
    d = Draft(rng, wanted, movable=rng.random() < 0.5)
    d.is_late = d.movable and d.chance(0.3)
    d.definition |= {"start": lambda v: v.start, "until": lambda v: v.start + v.span}
    d.definition["parameters"] = {"t0": lambda v: v.start, "crowd": lambda v: v.crowd}
    for _ in range(rng.randint(1, 2) * ("counts" in wanted)):
        state.add_count(d)
    parts = {"arrays": state.add_arrays, "time": state.add_time, "curves": state.add_curves}
    for feature, add in (parts | {"populations": individuals.add_population}).items():
        if feature in wanted:
            add(d)
    if "hawkes" in wanted:
        events.add_hawkes(d)
        return d
    if "alone" in wanted:
        d.signals[:] = [each for each in d.signals if each.steady]
        d.own += d.signals
    _declare_events(d)
    if "delays" in wanted:
        _declare_delays(d)
    if "fired" in wanted:
        d.signals.append(Signal(d.saturated(f"fired({d.one(*d.definition['events'])})"), "fired"))
    for source in d.some(list(d.definition["events"]), 2) if "memories" in wanted else ():
        state.add_memory(d, source)
    if "pulses" in wanted:
        extremes.add_pulse(d)
    if {"flows", "counts"} <= wanted:
        for _ in range(rng.randint(1, 2)):
            state.add_flow(d)
        if "arrays" in wanted and d.chance(0.4):
            state.add_array_of_flows(d)
    if "setup" in wanted:
        _add_setup(d)
    _write_events(d)
    if "capacities" in wanted:
        extremes.add_capacity(d)
    if {"timers", "populations"} <= wanted:
        individuals.add_trigger(d)
    if not wanted & {"linear", "alone"}:
        events.add_tally(d)
        if d.chance(0.5):
            d.add("outputs", "out", d.signal(d.signals, jumps=False).text)
        if "arrays" in wanted and d.chance(0.4):
            d.add("outputs", "out", d.one("w * A / (1 + sum(A))", {"size": "n", "value": "A[n - 1 - i]"}))
    if "stop" in wanted:
        _add_stop(d)
    return d


def _features(d):
    """What the definition has, and not what was only wished for."""
    definition, declared = d.definition, d.definition["events"].values()
    found = {key for key in ("memories", "stop", "setup") if key in definition}
    found |= {key for key in ("marks", "at", "when") if any(key in event for event in declared)}
    tests = {
        "populations": "population" in definition,
        "bounds": any("bound" in event for event in declared),
        "arrays": any("for" in event for event in declared),
        "flows": any(re.fullmatch(r"v\d+|W", name) for name in definition.get("variables", ())),
        "ties": "at" in found,
        "delays": any("after" in event for event in declared),
    }
    return frozenset(d.features | found | {name for name, holds in tests.items() if holds})


def model_on(d, rng, plan):
    start = 1.7e9 if d.is_late else rng.choice([0, -1.5, 2000]) if d.movable else 0
    light = not d.wanted & {"flows", "memories", "populations", "hawkes", "pulses"}
    crowd = 200 if light and rng.random() < 0.15 else 1
    numbers = Numbers(rng, start, rng.choice([2, 2.5, 3, 4]), rng.choice([1, 2, 3, 3, 4]), crowd)
    definition = filled(d.definition, numbers)
    return Model(
        definition, _features(d), tuple(d.known_means), tuple(sorted(d.read_to_end)), plan, rng.getrandbits(30)
    )


def model_of(seed):
    """The model with this number. It does not depend on the version of Hypothesis, so a number names a fault."""
    plan = seed // PER_STRUCTURE
    return model_on(structure(Random(f"structure {plan}")), Random(f"numbers {seed}"), plan)


@strategies.composite
def models(draw):
    """The same models as a strategy. Hypothesis makes every choice, and so can shrink one that fails."""
    d = structure(draw(strategies.randoms(use_true_random=False)))
    return model_on(d, draw(strategies.randoms(use_true_random=False)), draw(strategies.integers(0, 1000)))
