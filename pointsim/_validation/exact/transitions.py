"""What each event can do from one given state, with every way that its discrete draws can fall."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pointsim._reference.closures import Action, Closures, Value
from pointsim._reference.log import Log
from pointsim._reference.meter import Meter, Unfollowable
from pointsim._reference.path import Setting
from pointsim._reference.replay_state import Frame, Record
from pointsim._spec.events import Event
from pointsim._spec.process import Process
from pointsim._spec.tree import ONE, ZERO, Assign, Block, Draw, Expr, Op, Ref, is_random, op, rewrite_block, walk

_MOST_OUTCOMES = 200


def _coin(node: Expr) -> Expr:
    """`uniform() < p` as the discrete draw that it is."""
    if isinstance(node, Op) and node.name in ("lt", "le") and node.args[0] == Draw("uniform", (ZERO, ONE)):
        return Draw("bernoulli", (op("min", op("max", node.args[1], ZERO), ONE),))
    return node


def whole_effect(event: Event) -> Block:
    """The marks, then the effect."""
    return rewrite_block((*(Assign(Ref("local", name), law) for name, law in event.marks), *event.statements), _coin)


def is_enumerable(block: Block) -> bool:
    finite = ("bernoulli", "binomial", "choice", "integer")
    return not is_random(*block) or all(node.name in finite for node in walk(*block) if isinstance(node, Draw))


def _atoms(law: str, args: list[float]) -> list[tuple[float, float]]:
    if law == "choice":
        return [(place, weight / sum(args)) for place, weight in enumerate(args)]
    low, high = (0, 1) if law == "bernoulli" else (0, args[0]) if law == "binomial" else args
    if not 0 <= high - low < _MOST_OUTCOMES:
        raise Unfollowable("a draw has too many values")
    values, p = range(round(low), round(high) + 1), args[-1]
    if law == "integer":
        return [(value, 1 / len(values)) for value in values]
    return [(k, math.comb(values[-1], k) * p**k * (1 - p) ** (values[-1] - k)) for k in values]


class Transitions(Closures):
    """Closures whose draws follow a script, which `outcomes` varies."""

    def __init__(self, process: Process) -> None:
        nothing = dict.fromkeys(("run", "time", "kind", "member"), np.zeros(0, dtype=np.int64))
        marks = {mark: np.zeros(0) for event in process._structure.events.values() for mark, _ in event.marks}
        log = Log.of([0], process.start, np.array([process.start]), nothing, marks, draws=[[]])
        super().__init__(Setting(process, log, Meter()), Record(), lambda frame, person: None)
        self._script: list[int] = []
        self._options: list[list[tuple[float, float]]] = []

    def draw(self, law: Draw, source: Value) -> Value:
        parts = [self.value(arg) for arg in law.args]

        def drawn(frame: Frame) -> float:
            atoms = [atom for atom in _atoms(law.name, [part(frame) for part in parts]) if atom[1] > 0]
            if not atoms:
                raise Unfollowable("a draw has no value")
            self._options.append(atoms)
            self._script += [0] * (len(self._options) - len(self._script))
            return float(atoms[self._script[len(self._options) - 1]][0])

        return drawn

    def frame(self, state: Any, names: dict[str, float]) -> Frame:
        frame = Frame(0, 0, 0, self.setting.process.start, list(state), None)
        frame.names.update(names)
        return frame

    def members(self, event: Event) -> list[dict[str, float]]:
        rows = self.setting.process._values.members[event.name]
        return [{name: float(each[k]) for name, each in rows.locals.items()} for k in range(len(rows.origin))]

    def outcomes(self, action: Action, state: Any, names: dict[str, float]) -> Iterator[tuple[float, Frame]]:
        """Each frame that the action can leave, after its chance."""
        self._script = []
        for _ in range(_MOST_OUTCOMES):
            self._options = []
            action(frame := self.frame(state, names))
            self.record.writes.clear()
            yield math.prod(atoms[k][1] for atoms, k in zip(self._options, self._script, strict=True)), frame
            while self._script and self._script[-1] == len(self._options[len(self._script) - 1]) - 1:
                self._script.pop()
            if not self._script:
                return
            self._script[-1] += 1
        raise Unfollowable("an effect has too many outcomes")
