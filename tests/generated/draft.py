"""A model being written. Whatever can change without compiling is left as a function of `Numbers`."""

import itertools
import math
from dataclasses import dataclass, field
from random import Random
from typing import NamedTuple

TOP = 3  # no signal exceeds this, unless it is singular


@dataclass
class Numbers:
    """What the numbers of one model share."""

    rng: Random
    start: float
    span: float
    n: int  # the length of arrays
    crowd: int  # a factor on counts, so that leaps are taken

    def instant(self, first=0):
        """A time since the start, on a grid that saves, schedules and breaks share, so that they tie."""
        return self.rng.randint(first, int(4 * self.span)) / 4

    def instants(self, most):
        return sorted({self.instant() for _ in range(most)})

    def between(self, low, high):
        """A number that ties with nothing."""
        return low + (high - low) * self.rng.randrange(1, 9973) / 9973

    @property
    def days(self):
        return math.ceil(self.span)


class Signal(NamedTuple):
    """An expression from 0 to `TOP` on every path. Rates, flows and outputs are put together from signals."""

    text: str
    features: str = ""
    steady: bool = False  # the same in every run
    jumps: bool = False  # it may jump with no event, so its value at one instant can hang on rounding
    singular: bool = False  # infinite at some points, with a finite integral
    reads_all: str = ""  # an array whose last element it cannot do without


class Action(NamedTuple):
    """A statement that any event may run. Only steady events may run a steady one."""

    text: str
    target: str
    steady: bool = False


class Condition(NamedTuple):
    """What a trigger may wait for, and the statement that makes it false again."""

    text: str
    watches: str = ""
    reset: str = ""
    steady: bool = False
    features: str = ""


@dataclass
class Draft:
    rng: Random
    wanted: set
    movable: bool  # whether it counts time from the parameter t0, and so can start anywhere
    is_late: bool = False  # a late clock is compiled apart
    definition: dict = field(default_factory=dict)
    features: set = field(default_factory=set)
    signals: list = field(default_factory=list)
    by_member: list = field(default_factory=list)  # signals that read the index i
    own: list = field(default_factory=list)  # signals that read `self`
    actions: list = field(default_factory=list)
    conditions: list = field(default_factory=list)
    steady_events: set = field(default_factory=set)
    known_means: list = field(default_factory=list)  # columns whose mean solves the rate equations
    read_to_end: set = field(default_factory=set)
    used: set = field(default_factory=set)
    serial: itertools.count = field(default_factory=itertools.count)

    @property
    def time(self):
        return "(t - t0)" if self.movable else "t"

    def mark(self, event):
        """The law of an event's mark, which may be its source's, or None."""
        if "marks" in event:
            return event["marks"]["z"]
        return self.mark(self.definition["events"][event["after"]]) if "after" in event else None

    def chance(self, p):
        return self.rng.random() < p

    def one(self, *options):
        return self.rng.choice(options)

    def some(self, options, most):
        return self.rng.sample(options, min(len(options), self.rng.randint(1, most)))

    def add(self, section, stem, value):
        name = f"{stem}{next(self.serial)}"
        self.definition.setdefault(section, {})[name] = value
        return name

    def parameter(self, stem, value):
        return self.add("parameters", stem, value)

    def number(self, low, high):
        return self.parameter("k", lambda v: v.between(low, high))

    def speed(self, low, high):
        """A factor of a rate, now and then exactly 0."""
        return self.parameter("k", lambda v: v.between(low, high) if v.rng.random() < 0.96 else 0.0)

    def instant(self, first=0):
        return self.parameter("c", lambda v: v.instant(first))

    def signal(self, pool, **wanted):
        """One of the pool with these attributes. Those not yet used come first, so that features meet."""
        fitting = [each for each in pool if all(getattr(each, key) == value for key, value in wanted.items())]
        fresh = [each for each in fitting if each.text not in self.used]
        chosen = self.rng.choice(fresh or fitting or [Signal("1", steady=True)])
        self.used.add(chosen.text)
        self.features.update(chosen.features.split())
        return chosen

    def saturated(self, x):
        """A signal's text from any quantity that is not negative."""
        return self.one(
            f"min({x}, 3)", f"({x} / (1 + {x}))", f"tanh({x})", f"(3 / (1 + {x}))", f"clip({x}, 0.25, 2)",
            f"({x}^2 / (2 + {x}^2))", f"sigmoid({x} - 2)", f"exp(-{x})", f"max(2 - {x}, 0)",
        )  # fmt: skip


def filled(part, numbers):
    """A definition with its numbers drawn."""
    if callable(part):
        return part(numbers)
    if isinstance(part, dict):
        return {key: filled(each, numbers) for key, each in part.items()}
    return [filled(each, numbers) for each in part] if isinstance(part, list) else part
