"""Models made of submodels, with the package `comp`, as the one flat model that they stand for."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from pointsim import ModelError
from pointsim.sdk.reading import exceeded, limit

_DEEPEST = 40  # submodels within submodels


class _Parts:
    """Opens each file that the model names, with every check, before libsbml does so with none."""

    def __init__(self, opened: Callable[[Path], Any]) -> None:
        self.opened, self.documents = opened, dict[Path, Any]()
        self.sizes: dict[tuple[Path, str], int] = {}

    def size(self, path: Path, sid: str, within: tuple[tuple[Path, str], ...] = ()) -> int:
        """How many elements a model has, once it is flat."""
        if (key := (path, sid)) in within or len(within) > _DEEPEST:
            raise ModelError(f"The submodel '{sid or path.name}' contains itself, or lies over {_DEEPEST} deep.")
        if key not in self.sizes:
            self.sizes[key] = self._size(path, sid, (*within, key))
        return self.sizes[key]

    def _size(self, path: Path, sid: str, within: tuple[tuple[Path, str], ...]) -> int:
        if path not in self.documents:
            self.documents[path] = self.opened(path)
        document = self.documents[path]
        comp, model = document.getPlugin("comp"), document.getModel()
        if comp is not None and (external := comp.getExternalModelDefinition(sid)) is not None:
            source = unquote(external.getSource()).removeprefix("file:")
            if re.match(r"[a-z][-+.a-z0-9]+:", source, re.IGNORECASE):
                raise ModelError(f"The submodel '{sid}' is at {source}. Save it beside the model, and name that file.")
            return self.size((path.parent / source).resolve(), external.getModelRef(), within)
        if sid and sid != model.getId() and (comp is None or (model := comp.getModelDefinition(sid)) is None):
            raise ModelError(f"A submodel names the model '{sid}', which {path.name} does not define.")
        parts = () if comp is None else model.getPlugin("comp").getListOfSubmodels()
        own = 1 + model.getNumSpecies() + model.getNumParameters() + model.getNumReactions() + model.getNumRules()
        return int(own + sum(self.size(path, each.getModelRef(), within) for each in parts))


def flatten(document: Any, path: Path, libsbml: Any, opened: Callable[[Path], Any]) -> bool:
    """Whether it could be done. An id within the submodel `A` gets the prefix `A__`."""
    parts, path = _Parts(opened), path.resolve()
    parts.documents[path] = document
    if (size := parts.size(path, "")) > limit("expression_size"):
        raise exceeded("expression_size", f"{path} has {size:,} elements once its submodels are written out")
    document.setLocationURI(f"file:{path}")
    for category in (libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, libsbml.LIBSBML_CAT_MODELING_PRACTICE):
        document.setConsistencyChecks(category, False)
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("leavePorts", False)
    return bool(document.convert(options) == libsbml.LIBSBML_OPERATION_SUCCESS)
