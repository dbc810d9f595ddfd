"""From the arguments of a study to its cells. Every mistake in them is found here, before anything runs."""

import itertools
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pointsim._comparison import arguments
from pointsim._ensembles.points import as_labels, changes_at, homes_of, points_of
from pointsim._errors import InputError, Unsupported, suggest
from pointsim._io.loading import from_text, load
from pointsim._limits import check
from pointsim._registry import registry
from pointsim._registry.sampler import Sampler, split_spec
from pointsim._run.executors import naming
from pointsim._spec import fields
from pointsim._spec.arguments import adjusted
from pointsim._spec.process import Process

_CHANGES = ("until", "start", "parameters", "initial")


@dataclass(frozen=True, eq=False)
class Cell:
    model: str
    point: dict[str, Any]  # the names of `over` that the model has
    label: str
    process: Process
    sampler: Sampler | str  # or why there is none
    problem: int  # the same for the cells of one model and point

    @property
    def place(self) -> str:
        return ", ".join([self.model, *(f"{name} = {value}" for name, value in self.point.items())])


def _listed(given: Any, what: str) -> list[tuple[str | None, Any]]:
    """Each with its label, if it was given one."""
    found: list[tuple[str | None, Any]]
    if isinstance(given, Mapping):
        found = [(str(label), each) for label, each in given.items()]
    else:
        found = [
            (None, each) for each in (given if isinstance(given, Iterable) and not isinstance(given, str) else [given])
        ]
    if not found:
        raise InputError(f"{what} is empty.")
    return found


def _told_apart(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    found, seen = {}, Counter[str]()
    for label, each in pairs:
        seen[label] += 1
        found[label if seen[label] == 1 else f"{label} ({seen[label]})"] = each
    return found


def _model(given: Any, label: str | None, folder: Path | None) -> Process:
    if isinstance(given, Mapping):
        table = fields.table(given, f"The model {label or ''}".strip(), ("model", "reading", *_CHANGES), ("model",))
        source, reading = table.pop("model"), table.pop("reading", None)
        process = load(_path(source, folder), **reading) if reading else _model(source, label, folder)
        return adjusted(process, **table)
    if isinstance(given, str) and "\n" in given:
        return from_text(given, label or "model")
    return load(_path(given, folder))


def _path(given: Any, folder: Path | None) -> Any:
    """In a study file, a path counts from that file's folder."""
    is_path = isinstance(given, str) and (os.path.basename(given) != given or "." in given)
    return folder / given if folder is not None and is_path else given


def models_of(given: Any, folder: Path | None) -> dict[str, Process]:
    processes = [(label, _model(each, label, folder)) for label, each in _listed(given, "models")]
    return _told_apart((label or process.name, process) for label, process in processes)


def _each_option(spec: Any) -> Iterator[Any]:
    """`name:step=0.2|0.1` is two samplers."""
    if not isinstance(spec, str) or "|" not in spec:
        yield spec
        return
    name, options = split_spec(spec)
    if "|" in name:
        raise InputError(f"In '{spec}', | can only list the values of an option. List samplers one by one.")
    for values in itertools.product(*(text.split("|") for text in options.values())):
        yield f"{name}:" + ",".join(f"{key}={value.strip()}" for key, value in zip(options, values, strict=True))


def samplers_of(given: Any) -> dict[str, Sampler | str | None]:
    """By label. None stands for `auto`, and text for why a registered sampler has no default form."""
    if given is None:
        return dict(arguments.every_sampler())
    found = []
    for label, spec in _listed(given, "samplers"):
        samplers = [None if each == "auto" else registry.resolve(each) for each in _each_option(spec)]
        for each in samplers:
            options = f":{str(each).partition(':')[2]}" * (len(samplers) > 1)
            found.append((str(each or "auto") if label is None else label + options.rstrip(":"), each))
    return _told_apart(found)


def _problems(models: Mapping[str, Process], over: Any) -> Iterator[tuple[str, dict[str, Any], Process]]:
    points = [{}] if over is None else points_of(over)
    known = {name for process in models.values() for name in homes_of(process)}
    for name in (name for name in points[0] if name not in known):
        raise InputError(f"No model of the study has a parameter, count or variable '{name}'.{suggest(name, known)}")
    labels = {name: as_labels([point[name] for point in points]) for name in points[0]}
    for model, process in models.items():
        names = [name for name in labels if name in homes_of(process)]
        distinct = {
            tuple(labels[name][k] for name in names): {n: each[n] for n in names} for k, each in enumerate(points)
        }
        for shown, changes in zip(distinct, changes_at(process, list(distinct.values()), {}), strict=True):
            point = dict(zip(names, shown, strict=True))
            with naming(", ".join(f"{name} = {value}" for name, value in point.items())):
                changed = adjusted(process, **changes)
            arguments.horizon(changed)
            yield model, point, changed


def _chosen(process: Process) -> Sampler | str:
    try:
        return registry.choose(process)
    except Unsupported as error:
        return str(error)


def cells_of(models: Mapping[str, Process], samplers: Mapping[str, Sampler | str | None], over: Any) -> list[Cell]:
    problems = list(_problems(models, over))
    check("model_size", size := len(problems) * len(samplers), f"The study has {size:g} cells")
    return [
        Cell(model, point, label, process, _chosen(process) if sampler is None else sampler, number)
        for number, (model, point, process) in enumerate(problems)
        for label, sampler in samplers.items()
    ]
