"""The states of runs for which a `Simulator` gave only the events."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pointsim._errors import InputError
from pointsim._reference.evaluator import evaluate
from pointsim._reference.log import Log
from pointsim._reference.meter import Contradiction, Meter, Unfollowable
from pointsim._reference.probe import Points
from pointsim._reference.replay import replay
from pointsim._spec.process import Process
from pointsim._spec.tree import Expr, Ref
from pointsim._spec.types import Floats, Ints


def states_from_events(
    process: Process, names: Sequence[int], logs: Sequence[Mapping[str, Any]], firsts: Ints, times: Floats
) -> Floats:
    """By run, time and column. A log numbers members over all the events, of which each begins at one of `firsts`."""
    structure = process._structure
    if structure.population or structure.stop is not None:
        raise InputError("A process with individuals or a stop condition needs the states as well as the events.")
    given = set(logs[0]).intersection(*logs)
    columns = {name: np.concatenate([log[name] for log in logs]) for name in given}
    kind = np.searchsorted(firsts, members := columns.pop("member"), "right") - 1
    run = np.repeat(np.arange(len(logs)), [len(log["time"]) for log in logs])
    rows = {"run": run, "time": columns.pop("time"), "kind": kind, "member": members - firsts[kind]}
    log = Log.of(names, process.start, np.full(len(logs), process.until), rows, columns)
    try:
        path = replay(process, log, Meter())
    except (Contradiction, Unfollowable) as error:
        raise InputError(f"Its states cannot be worked out from its events: {error}") from None
    run, time = np.repeat(np.arange(log.runs), len(times)), np.tile(times, log.runs)
    segments = log.locate(time, log.first[run], log.first[run + 1])

    def values(expr: Expr, elements: Mapping[str, Floats], size: int) -> Floats:
        if cause := path.unknowns.cause(expr):
            raise InputError(f"Its states cannot be worked out from its events: {cause}.")
        indices = {index: np.repeat(each, len(time)) for index, each in elements.items()}
        found = evaluate(expr, path, Points(np.tile(segments, size), np.tile(time, size)[None], indices))
        return found.reshape(size, log.runs, len(times))

    parts = [np.zeros((0, log.runs, len(times)))]
    for name, initial in process._values.initial.items():
        elements = path.cells.elements(name)
        parts.append(values(Ref("state", name, tuple(Ref("local", each) for each in elements)), elements, initial.size))
    for name, output in structure.outputs.items():
        parts.append(values(output, process._values.elements(name), len(process._values.columns(name))))
    return np.concatenate(parts).transpose(1, 2, 0)
