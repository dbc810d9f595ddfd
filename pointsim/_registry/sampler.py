"""`Sampler`: what a plugin defines, and how its options are checked and written as text."""

import dataclasses
import math
import numbers
from functools import cache
from types import NoneType, UnionType
from typing import (
    TYPE_CHECKING,
    Any,
    ClassVar,
    Literal,
    Union,
    dataclass_transform,
    get_args,
    get_origin,
    get_type_hints,
)

from pointsim._analysis.conversions.conversion import Conversion
from pointsim._errors import InputError, suggest
from pointsim._spec.process import Process

if TYPE_CHECKING:
    from pointsim._codegen.plan import Plan

# What a class says of these parts of itself is not inherited by a subclass that replaces one of them.
_PROMISES = {
    "after_core_event": ("start", "step", "kernels", "workspace"),
    "fires_triggers": ("step", "kernels"),
    "takes_per_run": ("prepare", "workspace"),
    "in_lanes": ("start", "resume", "step", "kernels", "workspace"),
}


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Sampler:
    """An algorithm. Subclass it, with no decorator: annotated attributes with defaults become its options.

    `start`, `resume` and `step` each take `(model, work)`. Either all are kernels, or they are ordinary methods.

    Attributes:
        name: What users call it.
        wins: One line on when it is the best choice.
        citation: The source of the method.
        exact: Whether its paths, with their weights if any, have no bias.
        weighted: Whether its runs carry weights, which it keeps in `model.log_weight`.
        step: Makes one proposal: `advance`, and perhaps `fire`.
        start: Resets the workspace: at the start of a run, and whenever the core has changed the state.
        resume, after_core_event: Optional, quicker stand-ins for `start`. These and the other class attributes are in
            docs/reference/contract.md.
    """

    name: ClassVar[str]
    wins: ClassVar[str] = ""  # one line on when it is the best choice
    citation: ClassVar[str] = ""
    exact: ClassVar[bool] = True  # whether its paths, with their weights if any, have no bias
    weighted: ClassVar[bool] = False  # saves `model.log_weight + model.log_weight_slope * t` as log_weight

    counters: ClassVar[tuple[str, ...]] = ()  # columns of `result.runs`, kept in `model.counters`
    errors: ClassVar[tuple[str, ...]] = ()  # messages for `fail`, in which {value} stands for its number
    by_individual: ClassVar[bool] = False  # `dependents` is about the rate of one individual, not the sum over all
    keeps_lifetimes: ClassVar[bool] = False  # it calls `expire` at each `due_time`, so the core does not
    separate_lives: ClassVar[bool] = False  # it runs one life at a time, on a share of a run that the core cuts
    relative_clock: ClassVar[bool] = False  # it lets `model.t` count from `plan.origin`, to keep a late clock precise
    continuous: ClassVar[bool] = False  # it runs the rate equations: what `prepare` gives goes through `as_flows`
    fires_triggers: ClassVar[bool] = False  # if it calls `expire` itself: it allows for the triggers that this fires
    takes_per_run: ClassVar[bool] = False  # `prepare` and `workspace` read no single-number parameter or initial value
    in_lanes: ClassVar[bool] = False  # its `step` calls only kernels that can also take several runs at once

    start: ClassVar[Any] = None  # at the start of a run, and whenever the core has changed the state
    resume: ClassVar[Any] = None  # in place of `start` after a stop that at most met one individual's due time
    step: ClassVar[Any] = None  # make one proposal: `advance`, and perhaps `fire`
    after_core_event: ClassVar[Any] = None  # in place of `start` after one delayed event or individual's trigger

    def __init_subclass__(cls) -> None:
        for promise, parts in _PROMISES.items():
            if promise not in vars(cls) and not vars(cls).keys().isdisjoint(parts):
                setattr(cls, promise, getattr(Sampler, promise))
        dataclasses.dataclass(frozen=True, kw_only=True, repr=False)(cls)
        initialise = cls.__init__

        def checked(self: Sampler, **options: Any) -> None:
            for name in options.keys() - option_types(cls):
                raise InputError(f"{cls.name} has no option '{name}'.{suggest(name, option_types(cls))}")
            initialise(self, **{name: _typed(cls, name, value) for name, value in options.items()})
            self.check()

        cls.__init__ = checked  # type: ignore[method-assign, assignment]

    def check(self) -> None:
        """Raise `InputError` if the options make no sense. Their types are checked already."""

    def declines(self, process: Process) -> str | None:
        """The reason why it cannot run a process, as a clause, or None.

        Args:
            process: The user's process, before `prepare`.
        """
        return None

    def prepare(self, process: Process) -> Conversion:
        """The process to compile in place of the user's. Raising `Unsupported` here also declines.

        Args:
            process: The user's process.
        """
        return Conversion(process, {})

    def cost(self, process: Process) -> float | None:
        """A guess at the nanoseconds an event takes. `auto` picks the least; None is never picked.

        Args:
            process: One that it accepts.
        """
        return None

    def versions(self) -> dict[str, str]:
        """The version of each outside package or program that its runs depend on, for `result.versions`."""
        return {}

    def expressions(self) -> tuple[str, ...]:
        """Texts in the model's language, which may read `self`, to compile for `expression_value`."""
        return ()

    def kernels(self) -> tuple[Any, Any, Any]:
        """`start`, `resume` and `step`. Override it to choose them by an option, or to have an option called `step`."""
        return self.start, self.resume or self.start, self.step

    def workspace(self, plan: "Plan") -> Any:
        """What one thread keeps between steps. For kernels it is a `Struct`.

        Args:
            plan: The sizes and the tables of the process.
        """
        return None

    def grow(self, work: Any, room: int) -> None:
        """Enlarge the workspace: the population now has `room` slots, or a kernel has called `ask_to_grow`.

        Args:
            work: What `workspace` gave. Change it in place.
            room: The number of slots.
        """

    def __str__(self) -> str:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        given = [
            f"{each.name}={getattr(self, each.name)}" for each in fields if getattr(self, each.name) != each.default
        ]
        return f"{self.name}:{','.join(given)}" if given else self.name

    def __repr__(self) -> str:
        return f"<sampler {self}>"


def option_types(cls: Any) -> dict[str, tuple[Any, ...]]:
    """For each option, the types and the literal values that it may have."""
    return _option_types(cls)


@cache
def _option_types(cls: Any) -> dict[str, tuple[Any, ...]]:
    def choices(hint: Any) -> tuple[Any, ...]:
        if get_origin(hint) in (Union, UnionType):
            return tuple(each for part in get_args(hint) for each in choices(part))
        return get_args(hint) if get_origin(hint) is Literal else (hint,)

    hints = get_type_hints(cls)
    return {field.name: choices(hints[field.name]) for field in dataclasses.fields(cls)}


def _number(value: Any) -> Any:
    if isinstance(value, str):
        try:
            return int(value) if value.lstrip("+-").isdigit() else float(value)
        except ValueError:
            return None
    return value if isinstance(value, numbers.Real) and not isinstance(value, bool) else None


def _typed(cls: Any, name: str, value: Any) -> Any:
    """An option's value as its declared type. It may be given as text."""
    choices, number, word = option_types(cls)[name], _number(value), str(value).lower()
    if NoneType in choices and word == "none":
        return None
    if bool in choices and word in ("true", "false"):
        return word == "true"
    if number is not None and not math.isnan(number):
        if int in choices and math.isfinite(number) and number == int(number):
            return int(number)
        if float in choices or str in choices:
            return float(number) if float in choices else str(value)
    others = [each for each in choices if each not in (int, float, bool)]
    if any(each is Any or (isinstance(value, each) if isinstance(each, type) else value == each) for each in others):
        return value
    names = {int: "a whole number", float: "a number", bool: "true or false", str: "text", NoneType: "none"}
    wanted = " or ".join(names.get(each) or str(getattr(each, "__name__", each)) for each in choices)
    close = suggest(value, [each for each in choices if isinstance(each, str)])
    raise InputError(f"{cls.name}: {name} must be {wanted}, not {value!r}.{close if 'mean' in close else ''}")


def split_spec(spec: str) -> tuple[str, dict[str, str]]:
    """`name:option=value,...` as the name and the options. A comma inside brackets belongs to a value."""
    name, _, rest = spec.partition(":")
    parts, depth = [""], 0
    for letter in rest:
        depth += (letter in "([") - (letter in ")]")
        parts = [*parts, ""] if letter == "," and depth == 0 else [*parts[:-1], parts[-1] + letter]
    options: dict[str, str] = {}
    for part in filter(str.strip, parts):
        key, equals, value = (each.strip() for each in part.partition("="))
        if not equals or key in options:
            raise InputError(f"Cannot read '{part}' in '{spec}'. Write name:option=value,... with each option once.")
        options[key] = value
    return name.strip(), options
