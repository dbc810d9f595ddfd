"""Finding samplers, models and tests in plugins, and choosing a sampler for a process."""

import dataclasses
import os
import threading
from collections.abc import Callable
from functools import cache
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Any, TypeVar

import pluggy

from pointsim._analysis.conversions.conversion import Conversion
from pointsim._analysis.conversions.flows import as_flows
from pointsim._analysis.facts import facts
from pointsim._errors import InputError, Unsupported, suggest
from pointsim._registry.readers import ModelReader
from pointsim._registry.sampler import Sampler, option_types, split_spec
from pointsim._registry.simulator import Simulator
from pointsim._spec.process import Process
from pointsim._spec.tree import refs

if TYPE_CHECKING:
    import pandas as pd

hookimpl = pluggy.HookimplMarker("pointsim")
_hookspec = pluggy.HookspecMarker("pointsim")
_ROW_BY_ROW = 10  # about how much slower an ensemble is if each run is set up on its own
S = TypeVar("S", bound=type[Sampler])


class Hooks:
    """What a plugin module may define, each marked with `hookimpl`."""

    @_hookspec
    def pointsim_samplers(self) -> Any:
        """A list of subclasses of `Sampler`."""

    @_hookspec
    def pointsim_models(self) -> Any:
        """A dictionary from names to processes, or to functions of no arguments that build them."""

    @_hookspec
    def pointsim_suites(self) -> Any:
        """A dictionary from names to functions of no arguments, each of which gives the arguments of `study`."""

    @_hookspec
    def pointsim_model_readers(self) -> Any:
        """A list of subclasses of `ModelReader`."""

    @_hookspec
    def pointsim_validation_tests(self) -> Any:
        """A list of further tests for `validate`."""


def _flaw(cls: Any) -> str | None:
    if not (isinstance(cls, type) and issubclass(cls, Sampler)):
        return f"{cls!r} is not a subclass of Sampler"
    name = getattr(cls, "name", None)
    if not (isinstance(name, str) and name.replace("-", "_").isidentifier()) or name == "auto":
        return f"{cls.__name__} needs a `name` of letters, digits and '_', other than 'auto'"
    if issubclass(cls, Simulator):
        if reason := cls._flaw():
            return reason
    elif cls.step is None and cls.kernels is Sampler.kernels:
        return f"{name} has no `step`"
    missing = [each.name for each in dataclasses.fields(cls) if each.default is dataclasses.MISSING]  # type: ignore[arg-type]
    return f"the option '{missing[0]}' of {name} has no default" if missing else None


class Registry:
    """Each plugin is loaded and asked on its own, so that one that fails breaks nothing else."""

    def __init__(self) -> None:
        self.samplers: dict[str, type[Sampler]] = {}
        self.homes: dict[str, str] = {}
        self.models: dict[str, Any] = {}
        self.suites: dict[str, Any] = {}
        self.tests: list[Callable[..., Any]] = []
        self.readers: list[ModelReader] = []
        self.failures: dict[str, str] = {}
        found = entry_points(group="pointsim")
        for entry in sorted(found, key=lambda each: (not each.dist or each.dist.name != "pointsim", each.name)):
            self.add_plugin(entry.name, entry.load)

    def _fail(self, plugin: str, reason: str) -> None:
        self.failures[plugin] = f"{self.failures[plugin]}; {reason}" if plugin in self.failures else reason

    def add_plugin(self, plugin: str, load: Callable[[], Any]) -> None:
        manager = pluggy.PluginManager("pointsim")
        manager.add_hookspecs(Hooks)
        try:
            manager.register(load())
            manager.check_pending()
            samplers = [cls for listed in manager.hook.pointsim_samplers() for cls in listed]
            models = [pair for listed in manager.hook.pointsim_models() for pair in listed.items()]
            suites = [pair for listed in manager.hook.pointsim_suites() for pair in listed.items()]
            self.readers += [cls() for listed in manager.hook.pointsim_model_readers() for cls in listed]
            self.tests += [test for listed in manager.hook.pointsim_validation_tests() for test in listed]
        except (Exception, SystemExit) as error:
            self._fail(plugin, f"{type(error).__name__}: {error}")
            return
        for cls in samplers:
            if reason := self.add_sampler(cls, plugin):
                self._fail(plugin, reason)
        for kind, known, offered in (("model", self.models, models), ("suite", self.suites, suites)):
            for name, value in offered:
                if known.setdefault(name, value) is not value:
                    self._fail(plugin, f"the {kind} name '{name}' is taken")

    def add_sampler(self, cls: Any, plugin: str) -> str | None:
        """Gives the reason if it cannot be added. A script may define its own sampler again."""
        reason = _flaw(cls)
        if reason is None and cls.name in self.samplers and not plugin == self.homes[cls.name] == "script":
            reason = f"the sampler name '{cls.name}' is taken by the plugin {self.homes[cls.name]}"
        if reason is None:
            self.samplers[cls.name], self.homes[cls.name] = cls, plugin
        return reason


_lock = threading.RLock()
_registries: list[Registry] = []
if hasattr(os, "register_at_fork"):  # the thread that holds it does not exist in a child
    os.register_at_fork(after_in_child=lambda: globals().update(_lock=threading.RLock()))


def _registry() -> Registry:
    with _lock:
        if not _registries:
            _registries.append(Registry())
        return _registries[0]


def registered() -> dict[str, type[Sampler]]:
    return dict(_registry().samplers)


def is_from_script(name: str) -> bool:
    return _registry().homes.get(name) == "script"


def failures() -> dict[str, str]:
    return dict(_registry().failures)


def plugin_models() -> dict[str, Any]:
    return dict(_registry().models)


def plugin_suites() -> dict[str, Any]:
    return dict(_registry().suites)


def plugin_readers() -> list[ModelReader]:
    return list(_registry().readers)


def plugin_tests() -> list[Callable[..., Any]]:
    return list(_registry().tests)


def register(cls: S) -> S:
    """Make a sampler known by its name in this process, without packaging it. Use it as a decorator.

    Args:
        cls: A subclass of `Sampler`. One that was registered before under its name is replaced.

    Returns:
        The class.

    Raises:
        InputError: If it has no name or no `step`, or an installed sampler has that name.

    >>> @sdk.register
    ... class Idle(sdk.Sampler):
    ...     name = "idle"
    ...     def step(self, model, work):
    ...         sdk.advance(model, float("inf"))
    >>> "idle" in ps.samplers().index
    True
    """
    if reason := _registry().add_sampler(cls, "script"):
        raise InputError(f"Cannot register the sampler: {reason}.")
    return cls


def unregister(name: str) -> None:
    """Forget a sampler that `register` added.

    Args:
        name: Its name.

    Raises:
        InputError: If `register` added none of that name.

    >>> sdk.unregister("direct")
    Traceback (most recent call last):
    pointsim._errors.InputError: No sampler called 'direct' was added with register().
    """
    if not is_from_script(name):
        raise InputError(f"No sampler called '{name}' was added with register().")
    del _registry().samplers[name], _registry().homes[name]


def resolve(spec: "str | Sampler | type[Sampler]") -> Sampler:
    if isinstance(spec, Sampler) or (isinstance(spec, type) and issubclass(spec, Sampler)):
        if reason := _flaw(spec if isinstance(spec, type) else type(spec)):
            raise InputError(f"Cannot use the sampler: {reason}.")
        return spec() if isinstance(spec, type) else spec
    if not isinstance(spec, str):
        raise InputError(f"sampler must be a name or a Sampler, not {spec!r}.")
    (name, options), known = split_spec(spec), _registry().samplers
    if name == "auto":
        raise InputError("The sampler auto takes no options, and stands for another only once there is a process.")
    if name not in known:
        failed = "".join(f" The plugin {plugin} failed: {reason}." for plugin, reason in failures().items())
        raise InputError(f"Unknown sampler '{name}'.{suggest(name, [*known, 'auto'])}{failed}")
    return known[name](**options)


def _converted(sampler: Sampler, process: Process) -> Conversion:
    converted, labels = sampler.prepare(process)
    if not sampler.continuous:
        return Conversion(converted, labels)
    flowing, more = as_flows(converted)
    return Conversion(flowing, {**labels, **{new: labels.get(old, old) for new, old in more.items()}})


def _lacks_rates(sampler: Sampler, process: Process) -> str | None:
    for event in () if sampler.continuous else process._structure.events.values():
        if event.is_random and event.rate is None and event.constant is None:
            return (
                f"'{event.name}' has a flux but no rate, so it has no firings to sample. Give it a rate, or load an "
                "SBML model with molecules_per_unit, the number of molecules in one unit of substance"
            )
    return None


def _lacks_means(sampler: Sampler, process: Process) -> str | None:
    """What the core cannot do for a sampler that takes over part of its work."""
    for event in process._structure.events.values():
        keeps_dues = sampler.keeps_lifetimes or sampler.separate_lives
        if event.when and event.per != "process" and keeps_dues and not sampler.fires_triggers:
            return f"'{event.name}' is a trigger of each individual"
        source = process._structure.events.get(event.after or "")
        if source and sampler.separate_lives:
            return f"'{event.name}' is delayed, which needs events in the order of their times"
        if source and sampler.weighted and (source.is_random or source.has_individual):
            return f"'{event.name}' is delayed, and a copy of a particle would not wait for it"
    return None


def prepared(sampler: Sampler, process: Process) -> Conversion | str:
    """What the sampler would run in place of a process, or why it declines."""
    key = (Sampler, sampler)
    if key not in process._derived:
        try:
            reason = facts(process)._obstacle or _lacks_rates(sampler, process) or _lacks_means(sampler, process)
            reason = reason or sampler.declines(process)
            process._derived[key] = reason or _converted(sampler, process)
        except Unsupported as error:
            process._derived[key] = str(error)
    found = process._derived[key]
    return found.rstrip(".") if isinstance(found, str) else found


def _reads_past(process: Process) -> bool:
    structure = process._structure
    flowing = {name for name, each in structure.quantities.items() if each.flow is not None}
    read = refs(*(use.tree for use in structure.uses("rate")))
    return any(ref.kind == "memory" or (ref.kind == "state" and ref.name in flowing) for ref in read)


def refusal(sampler: Sampler, process: Process, resumable: bool = False) -> str | None:
    found = prepared(sampler, process)
    if isinstance(found, str):
        return found
    if resumable and (isinstance(sampler, Simulator) or (_reads_past(process) and not _reads_past(found.process))):
        return "it keeps the state of a run to itself, so its runs cannot be resumed"
    return None


_default: Callable[[Any], Sampler] = cache(lambda cls: cls())


def _accepts(cls: type[Sampler], process: Process, resumable: bool) -> bool:
    """For the samplers that the user has not named, so a fault in one of them is no concern of this run."""
    try:
        return refusal(_default(cls), process, resumable) is None
    except Exception:
        return False


def unsupported(sampler: Sampler, process: Process, resumable: bool = False) -> Unsupported:
    able = [name for name, cls in registered().items() if _accepts(cls, process, resumable)]
    others = f"Samplers that can: {', '.join(able)}." if able else "No other sampler can either."
    return Unsupported(f"{sampler} cannot run {process.name}: {refusal(sampler, process, resumable)}. {others}")


def choose(process: Process, per_run: bool = False, resumable: bool = False) -> Sampler:
    """The exact, unweighted sampler of least cost among those that accept the process."""
    known = tuple(_registry().samplers.values())
    if (key := (choose, known, per_run, resumable)) not in process._derived:
        facts(process)  # a fault of the model must not pass for one of each sampler
        costs = {}
        for cls in (each for each in known if each.exact and not each.weighted and not issubclass(each, Simulator)):
            try:
                costs[cls] = _default(cls).cost(process)
            except Exception:
                costs[cls] = None
        priced = {
            cls: cost * (_ROW_BY_ROW if per_run and not cls.takes_per_run else 1)
            for cls, cost in costs.items()
            if cost is not None
        }
        ranked = sorted(priced, key=priced.__getitem__)
        best = next((cls for cls in ranked if _accepts(cls, process, resumable)), None)
        if best is None:
            raise unsupported(ranked[-1](), process) if ranked else Unsupported("No exact sampler is installed.")
        process._derived[key] = _default(best)
    return process._derived[key]


def samplers() -> "pd.DataFrame":
    """List the installed samplers.

    Returns:
        A DataFrame by name, with `exact`, `weighted`, `options`, `plugin`, `wins` and `citation`. It raises nothing:
        `attrs["failures"]` gives each plugin that could not be loaded, and why.

    >>> ps.samplers().loc["tau_leap", "options"]
    'step, tolerance'
    """
    import pandas as pd

    rows = {
        name: {
            "exact": cls.exact,
            "weighted": cls.weighted,
            "options": ", ".join(option_types(cls)),
            "wins": cls.wins,
            "citation": cls.citation,
            "plugin": _registry().homes[name],
        }
        for name, cls in registered().items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("sampler")
    table.attrs["failures"] = failures()
    return table
