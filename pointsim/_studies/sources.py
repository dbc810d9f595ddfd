"""The arguments of a study that is given by name: a suite, a study file, or the JSON of an earlier study."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pointsim import _models
from pointsim._errors import InputError, suggest
from pointsim._io.loading import parse
from pointsim._reading.text import read_text
from pointsim._registry import registry
from pointsim._spec import fields


def _saved(path: Path) -> Any:
    try:
        return json.loads(read_text(path))["arguments"]
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{path} is not the JSON of a study.") from None


def named_study(source: Any, words: Iterable[str]) -> tuple[dict[str, Any], Path | None]:
    """Its arguments, and the folder from which its paths count. Anything else is taken for the models."""
    if not isinstance(source, str | os.PathLike) or "\n" in str(source):
        return {"models": source}, None
    path, suites = Path(source), registry.plugin_suites()
    if source in suites:
        return fields.table(suites[str(source)](), f"The suite {source}", words, ("models",)), None
    if not path.suffix and not path.is_file() and source not in (known := _models.names()):
        raise InputError(f"There is no suite, model or file '{source}'.{suggest(source, [*suites, *known])}")
    suffix = path.suffix.lower()
    given = _saved(path) if suffix == ".json" else parse(read_text(path), path) if suffix == ".toml" else {}
    if suffix != ".json" and given.keys().isdisjoint(("models", "samplers", "over", "budget")):
        return {"models": source}, None
    given = fields.table(given, str(path), words, ("models",))
    if given.get("folder") is not None:
        given["folder"] = path.parent / fields.text(given["folder"], "folder")
    return given, path.parent
