"""What an event log leaves unknown: a diffusion, Euler steps, draws or marks that it lacks, and all they reach."""

from collections.abc import Iterable, Mapping

from pointsim._reference.forms import affine
from pointsim._reference.log import Log
from pointsim._reference.meter import Unfollowable
from pointsim._spec.population import Trait
from pointsim._spec.structure import Structure
from pointsim._spec.tree import (
    PERSONS,
    ZERO,
    Assign,
    Block,
    Draw,
    For,
    If,
    Node,
    Ref,
    Remove,
    Spawn,
    is_random,
    refs,
    walk,
)


def _key(ref: Ref) -> tuple[str, str]:
    return "trait" if ref.kind in PERSONS else ref.kind, "birth" if ref.name == "age" else ref.name


def _is_stepped(trait: Trait, traits: Mapping[str, Trait]) -> bool:
    """Whether a flow takes Euler steps: it is no line in its own trait, or its coefficients move."""
    line, moving = affine(trait.flow or ZERO, Ref("self", trait.name)), {"age", *(n for n in traits if traits[n].moves)}
    return line is None or any(ref.kind == "time" or (ref.kind == "self" and ref.name in moving) for ref in refs(*line))


class Unknowns:
    """Maps each unknown name to the cause. The replay holds NaN for these, and tests leave out what reads them."""

    def __init__(self, structure: Structure, log: Log) -> None:
        self._drawn = log.draws is not None
        traits = structure.population.traits if structure.population else {}
        self.causes = {
            ("trait", name): f"the trait {name} diffuses, and its path is not logged"
            for name, trait in traits.items()
            if trait.diffusion is not None
        }
        # Only our own samplers take the steps. Events from elsewhere are held to the flow itself.
        if log.tables and structure.population and structure.population.step is not None:
            for name in (name for name, trait in traits.items() if _is_stepped(trait, traits)):
                self.causes.setdefault(("trait", name), f"the trait {name} moves by Euler steps, which are not logged")
        for event in structure.events.values():
            absent = [mark for mark, _ in event.marks if mark not in log.columns]
            self.causes |= {("local", mark): f"the table has no column for the mark {mark}" for mark in absent}
        followers = [(("state", name), each.flow) for name, each in structure.quantities.items()]
        followers += [(("trait", name), each.flow) for name, each in traits.items()]
        followers += [
            (("memory", name), part) for name, each in structure.memories.items() for part in (each.scale, each.kernel)
        ]
        known = -1
        while known < len(self.causes):
            known = len(self.causes)
            for key, expr in followers:
                if expr is not None and (cause := self.cause(expr)):
                    self.causes.setdefault(key, cause)
            for block in (structure.setup, *(event.effect for event in structure.events.values())):
                self._follow(block, None)
        if ("trait", "birth") in self.causes:
            raise Unfollowable(self.causes["trait", "birth"])

    def cause(self, *roots: Node) -> str | None:
        """Why the value of an expression is unknown, or None if it is known."""
        for node in walk(*roots):
            if isinstance(node, Draw) and not self._drawn:
                return f"an effect draws from {node.name}(), and the table does not hold that draw (make it a mark)"
            if isinstance(node, Ref) and _key(node) in self.causes:
                return self.causes[_key(node)]
        return None

    def _taint(self, keys: Iterable[tuple[str, str]], cause: str | None) -> None:
        for key in keys if cause else ():
            self.causes.setdefault(key, str(cause))

    def _follow(self, block: Block, guard: str | None) -> None:
        """`guard` is the cause, if it is unknown whether the block runs."""
        for statement in block:
            if guard and (isinstance(statement, Spawn | Remove) or (self._drawn and is_random(statement))):
                raise Unfollowable(guard)
            match statement:
                case Assign(target, value):
                    self._taint([_key(target)], guard or self.cause(value, *target.indices))
                case Spawn(names, args):
                    for name, arg in zip(names, args, strict=True):
                        self._taint([_key(Ref("new", name))], self.cause(arg))
                case If(test, then, otherwise):
                    self._follow(then + otherwise, guard or self.cause(test))
                case For(loop, body):
                    self._follow(body, guard or self.cause(*loop.args))
