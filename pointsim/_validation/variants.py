"""Processes derived from the one under test. Those of another law get another name."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pointsim._spec.derived_names import is_firings
from pointsim._spec.process import Process
from pointsim._spec.tree import refs

_SCALED = ("rate", "constant", "bound", "lower_bound")


def _unused_names(process: Process, stem: str, wanted: Iterable[str]) -> dict[str, str]:
    scope, structure = process._structure.scope, process._structure
    taken = [*scope.symbols, *scope.definitions, *structure.outputs, *structure.events]
    while any(name.startswith(stem) for name in taken):
        stem += "_"
    return {name: f"{stem}{place}" for place, name in enumerate(wanted)}


def with_scaled_rates(process: Process, scales: Mapping[str, float]) -> Process:
    """The rate of each event named, and any bounds on it, times its factor."""
    if not scales:
        return process
    events, factors = dict(process._definition["events"]), _unused_names(process, "scale_", scales)
    for name, factor in factors.items():
        events[name] = {key: f"{factor} * ({each})" if key in _SCALED else each for key, each in events[name].items()}
    parameters = process._definition["parameters"] | {factors[name]: each for name, each in scales.items()}
    return process.replace(name=f"{process.name} with rates scaled", events=events, parameters=parameters)


def with_zeros_raised(process: Process, events: Iterable[str]) -> Process | None:
    """It starts with 1 for each 0 among the counts and variables that these events' rates read, if there is any."""
    structure = process._structure
    read = {ref.name for ref in refs(*(structure.events[name].intensity for name in events)) if ref.kind == "state"}
    initial = {
        name: np.where(each == 0, 1.0, each) if each.ndim else 1
        for name, each in process._values.initial.items()
        if name in read and name not in structure.scope.census and (each == 0).any()
    }
    return process.with_initial(initial) if initial else None


def with_firing_counts(process: Process) -> tuple[Process, dict[str, str]]:
    """A further count for each event type, which goes up when it fires. Also gives the name of each type's count."""
    definition = process._definition
    events, counts = dict(definition["events"]), _unused_names(process, "firings_", definition["events"])
    for name, count in counts.items():
        event = events[name] = dict(events[name])
        if "reaction" in event:  # it stays a reaction, for the samplers that run nothing else
            left, _, right = event["reaction"].partition("->")
            event["reaction"] = f"{left}-> {f'{right} + ' * bool(process._structure.events[name].products)}{count}"
        else:
            lines = event.get("effect", "").strip("\n").splitlines()
            indent = next((line[: len(line) - len(line.lstrip())] for line in lines if line.strip()), "")
            event["effect"] = "\n".join([f"{indent}{count} += 1", *lines])
    zeros = {**definition.get("counts", {}), **dict.fromkeys(counts.values(), 0)}
    return process.replace(name=f"{process.name} with firings counted", events=events, counts=zeros), counts


def with_parameters_saved(process: Process) -> tuple[Process, dict[str, str]]:
    """An output for each parameter that an effect sets, so that a saved state is complete. Also gives their names."""
    outputs = _unused_names(process, "parameter_", process._structure.set_parameters)
    added = {**process._definition.get("outputs", {}), **{output: name for name, output in outputs.items()}}
    return process.replace(outputs=added) if outputs else process, outputs


def restarted(
    process: Process, result: Any, outputs: Mapping[str, str], run: int, time: float, reach: float
) -> Process:
    """From the state that a run had reached, with its individuals, and with the events within `reach` as history."""
    structure, values, state = process._structure, process._values, result.states.loc[run, time]
    population, changes = structure.population, dict[str, Any](start=time, setup=None)
    census = population.traits[population.census].categories if population and population.census else ()
    initial: dict[str, Any] = {
        name: state[values.columns(name)].to_numpy(np.float64).reshape(each.shape)
        for name, each in values.initial.items()
        if name not in census
    }
    if population:
        living = result.snapshots[(result.snapshots["run"] == run) & (result.snapshots["time"] == time)]
        initial["population"] = living[["birth", *population.traits]].assign(death=np.nan)
    if structure.memories:
        events = result.events[(result.events["run"] == run) & result.events["time"].between(time - reach, time)]
        marks = [mark for each in structure.memories.values() for mark, _ in structure.events[each.source].marks]
        tables = [events[["time", "event", *dict.fromkeys(marks)]].astype({"event": str})]
        if process._history:
            tables += [
                pd.DataFrame({"time": times, "event": values.labels(structure.events[name], members), **known})
                for name, (times, members, known) in process._history.events.items()
            ]
        history = pd.concat(tables, ignore_index=True)
        changes["history"] = history if len(history) else None
    parameters = {name: float(state[output]) for name, output in outputs.items() if not is_firings(name)}
    return process.replace(**changes).with_initial(initial).with_parameters(parameters)
