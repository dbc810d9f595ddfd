"""Parameters that effects set: where that is an error, and where it would not do what it seems to."""

from collections import Counter
from collections.abc import Iterator
from functools import cache

from pointsim._errors import ModelError
from pointsim._spec import fields
from pointsim._spec.parameters import expressions
from pointsim._spec.structure import Structure
from pointsim._spec.tree import Assign, Call, Node, Ref, Sum, targets, walk
from pointsim._spec.uses import FIXED, INITIAL

_PARTS = {"kernel": "the kernel of ", "times": "the times or indices of ", "members": "the times or indices of "}


def _parameters_in(*roots: Node) -> Iterator[str]:
    for node in walk(*roots):
        if isinstance(node, Call) or (isinstance(node, Ref) and node.kind == "parameter"):
            yield node.name
        elif isinstance(node, Sum) and node.loop.source:
            yield node.loop.source


def check_fixed(structure: Structure) -> None:
    """Refuse to set, during a run, a parameter that is only read before it."""
    changing = set(structure.set_parameters)
    for use in structure.uses(*FIXED) if changing else ():
        for name in changing.intersection(_parameters_in(use.tree)):
            where = _PARTS.get(use.role, "") + use.owner.strip("'")
            raise ModelError(f"An effect sets '{name}', but {where} needs it to stay fixed during a run.")


def left_behind(structure: Structure, definition: fields.Definition) -> Iterator[str]:
    """A warning for each value that is worked out before a run from a parameter that the run then sets."""
    changing = structure.set_parameters
    if not changing:
        return

    @cache
    def sources(name: str) -> list[str]:
        if name in changing:
            return [name]
        texts, scope = expressions(definition.get(name)), structure.scope.static
        read = _parameters_in(*(fields.expression(text, scope, f"parameters.{name}") for text in texts))
        return list(dict.fromkeys(found for each in read for found in sources(each)))

    read = Counter(_parameters_in(*structure.nodes))
    read.update(memory.weights for memory in structure.memories.values() if memory.weights)
    for node in walk(*structure.nodes):  # in `k = k0`, it is the point of k0 that it does not follow
        if isinstance(node, Assign) and node.target.kind == "parameter":
            read.subtract(_parameters_in(node.value))
    for name in +read:
        for source in sources(name) if name not in changing else ():
            yield (
                f"An effect sets '{source}', but the parameter '{name}' is worked out from it only before a run. For "
                f"'{name}' to follow, move it from parameters to definitions, as an expression of '{source}'."
            )
    in_setup = {target.name for target in targets(*structure.setup)}
    for use in structure.uses(*INITIAL):
        found = {source for name in _parameters_in(use.tree) for source in sources(name)} & in_setup
        for source in sorted(found) if use.role == "size" or use.owner not in in_setup else ():
            what = "size" if use.role == "size" else "initial value"
            yield (
                f"The setup sets '{source}', but the {what} of {use.owner} is worked out from it before the setup "
                "runs, and does not follow. Set that in the setup too."
            )
