"""The models of the suite. Each structure costs a compilation, so they are few, and checks vary only their numbers."""

from collections.abc import Mapping
from functools import cache
from types import MappingProxyType
from typing import Any, NamedTuple

from pointsim._io.loading import load
from pointsim._spec.process import Process

STOCK = 40  # the X that `conversion` starts with
NEVER = 1e9  # a time or a count that no run of `conversion` reaches


class Case(NamedTuple):
    process: Process
    linear: bool = True  # whether the mean follows the deterministic equations, so that any approximation can match it
    tally: Mapping[str, Mapping[str, int]] = MappingProxyType({})  # for a column, what each event adds to it
    rate: tuple[str, str] | None = None  # a parameter that sets a rate, and that rate's event
    extinct: Mapping[str, Any] | None = None  # an initial state in which nothing can happen
    is_given: bool = False  # by the sampler's author


@cache
def standard() -> tuple[Case, ...]:
    """Between them: first and second order, time, flows, memory, traits, and ages with pairs."""
    crowd = {"count": 12, "age": "uniform(0, 2)", "birth_size": 1.06}
    return (
        Case(
            load("two_type"),
            tally={"A": {"divide": 1, "mature": -1, "revert": 1}, "B": {"mature": 1, "revert": -1, "die": -1}},
            rate=("division", "divide"),
            extinct={"A": 0},
        ),
        Case(
            load("sir").with_parameters({"p": 0.01}).with_initial({"S": 50, "I": 3}).replace(until=20),
            linear=False,
            tally={"S": {"infection": -1}, "R": {"recovery": 1}},
            rate=("p", "infection"),
            extinct={"I": 0},
        ),
        Case(load("dosing"), linear=False, tally={"resets": {"reset": 1}}, rate=("k", "make")),
        Case(
            load("self_exciting").with_parameters({"lambda": 1, "alpha": 1}).replace(until=20),
            tally={"N": {"arrival": 1}},
            rate=("lambda", "arrival"),
        ),
        Case(
            load("hawkes_graph").with_parameters({"V": 3, "probability": 0.7, "alpha": 1}),
            tally={"N[1]": {"spike[1]": 1}},
            rate=("baseline", "spike"),
        ),
        Case(load("branching_chain").replace(until=1), tally={"alive": {"branch": 1}}),
        Case(
            load("traits")
            .with_parameters({"beta": 0.4, "p": 0.5})
            .with_initial({"population": crowd})
            .replace(until=3),
            linear=False,
            tally={"alive": {"birth": 1, "competition": -1, "max_age": -1}},
            rate=("alpha", "birth"),
        ),
    )


@cache
def short_range() -> Case:
    """Competition on a ring. It is costly to sum over all its pairs, so it is for a sampler that runs no other."""
    gap, moved = "abs(self.x - other.x)", "normal(self.x, 1) % 40"
    process = Process(
        name="short_range",
        until=2,
        parameters={"b": 1},
        population={
            "traits": {"x": "float"},
            "max_age": 3,
            "initial": {"count": 80, "x": "uniform(0, 40)", "age": "uniform(0, 3)"},
        },
        events={
            "birth": {"kind": "birth", "per": "individual", "rate": "b", "effect": f"new.x = {moved}"},
            "hop": {"kind": "swap", "per": "individual", "rate": 0.5, "effect": f"self.x = {moved}"},
            "compete": {"kind": "death", "per": "pair", "rate": f"0.3 * max(1 - min({gap}, 40 - {gap}), 0)"},
        },
    )
    return Case(process, linear=False, tally={"alive": {"birth": 1, "compete": -1, "max_age": -1}}, rate=("b", "birth"))


@cache
def conversion(*features: str) -> Process:
    """X turns into Y at `k` a head, with any of three features, each idle until its parameter is lowered.

    "at" sets k to `later` at the time `pause`; "when" does so once Y is `enough`; "stop" ends the run once Y is `last`.
    """
    events: dict[str, Any] = {"convert": {"reaction": "X -> Y", "constant": "k"}}
    if "at" in features:
        events["scheduled"] = {"at": "pause", "effect": "k = later"}
    if "when" in features:
        events["triggered"] = {"when": "Y >= enough", "effect": "k = later"}
    return Process(
        name="conversion",
        until=2,
        parameters={"k": 1.0, "later": 0.0, "pause": NEVER, "enough": NEVER, "last": NEVER},
        counts={"X": STOCK, "Y": 0},
        events=events,
        stop="Y >= last" if "stop" in features else None,
    )
