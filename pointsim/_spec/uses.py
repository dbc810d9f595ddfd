"""Every tree of a model, with the part that it plays. Whatever asks what a model reads starts from this one list."""

from collections.abc import Iterator
from typing import NamedTuple

from pointsim._spec.tree import Node

# Roles of trees that a run evaluates,
RUNNING = (
    "rate",
    "bound",
    "condition",
    "mark",
    "effect",
    "flow",
    "kernel",
    "scale",
    "motion",
    "output",
    "setup",
    "delay",
)
# of those that need their parameters to stay fixed while it runs,
FIXED = ("kernel", "motion", "times", "members", "limit")
# and of those that make its first state.
INITIAL = ("size", "initial")


class Use(NamedTuple):
    role: str
    owner: str  # as a message names it
    tree: Node


def uses_of(owner: str, **roles: object) -> Iterator[Use]:
    """Each role is given a tree, or a list or tuple of them. What is no tree, such as None, is left out."""
    for role, given in roles.items():
        for tree in given if isinstance(given, list | tuple) else [given]:
            if isinstance(tree, Node):
                yield Use(role, owner, tree)
