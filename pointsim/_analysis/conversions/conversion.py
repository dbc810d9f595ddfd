"""What the conversions between counts and individuals share: their result, and building a derived process."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from pointsim._spec.parameters import normalise_parameter
from pointsim._spec.process import Process
from pointsim._spec.structure import Structure, read_structure
from pointsim._spec.tree import Node, Ref, walk
from pointsim._spec.values import work_out


class Conversion(NamedTuple):
    """A process with the law of another, which has every state column of that other under the same name.

    Attributes:
        process: The derived process.
        labels: Takes a derived event's name or label to the original's. One that is missing is unchanged.
    """

    process: Process
    labels: Mapping[str, str]


class Template(NamedTuple):
    """The sections that a conversion replaces, parsed once for every value of the parameters."""

    sections: Mapping[str, Any]  # None removes a section
    structure: Structure

    @classmethod
    def of(cls, process: Process, sections: Mapping[str, Any], added: Mapping[str, Any]) -> "Template":
        """`added` holds an example of each new parameter."""
        symbols = {name: process._structure.scope.symbols[name] for name in process._definition["parameters"]}
        symbols |= {name: normalise_parameter(name, value, None)[1] for name, value in added.items()}
        return cls(sections, read_structure(_merged(process, sections), symbols))

    def filled(self, process: Process, added: Mapping[str, Any]) -> Process:
        """The derived process, with the parameters, settings and history of `process`."""
        derived = copy.copy(process)
        derived._definition = _merged(
            process, {**self.sections, "parameters": {**process._definition["parameters"], **added}}
        )
        derived._structure, derived._derived = self.structure, {}
        derived._population_table = None if "population" in self.sections else process._population_table
        derived._values = work_out(self.structure, {**process._values.parameters, **added})
        return derived


def _merged(process: Process, sections: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: definition for key, definition in {**process._definition, **sections}.items() if definition is not None
    }


class Names:
    """Hands out names that mean nothing yet in a model."""

    def __init__(self, structure: Structure, trees: Iterable[Node] = ()) -> None:
        self._taken = {*structure.scope.symbols, *structure.scope.definitions, "i", "j"}
        for event in structure.events.values():
            self._taken.update(dict(event.marks), *(loop.names for loop in event.loops))
        for node in walk(*structure.nodes, *trees):
            self._taken.update(
                [node.name] if isinstance(node, Ref) else node.loop.names if hasattr(node, "loop") else ()
            )

    def fresh(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name
