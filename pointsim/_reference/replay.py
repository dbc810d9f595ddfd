"""Replaying a log: applying each event's effect, with the logged marks and draws, to rebuild the whole path."""

import math
from collections.abc import Iterator

import numpy as np

from pointsim._reference.arrays import Track
from pointsim._reference.closures import Action, Closures, Value
from pointsim._reference.delays import noting_reactants, posting
from pointsim._reference.flows import Flows
from pointsim._reference.log import DEATHS, Log
from pointsim._reference.meter import Contradiction, Meter
from pointsim._reference.path import Path
from pointsim._reference.population_replay import PopulationReplay
from pointsim._reference.replay_state import Frame, Record
from pointsim._spec.events import Event
from pointsim._spec.process import Process
from pointsim._spec.tree import Draw, Expr, is_random, refs

_EVENT_WORK = 1000
_METERED = 4096  # events between two looks at the meter


def replay(process: Process, log: Log, meter: Meter) -> Path:
    with np.errstate(all="ignore"):
        return _Replay(Path(process, log, meter)).finish()


class _Replay:
    def __init__(self, path: Path) -> None:
        structure, log = path.process._structure, path.log
        self.path, self.log, self.record = path, log, Record()
        self.population_replay = PopulationReplay(path, self.record) if structure.population else None
        self.closures = (
            self.population_replay.closures
            if self.population_replay
            else Closures(path, self.record, lambda frame, person: None)
        )
        self.flows = Flows(path, self.population_replay) if path.cells.solved else None
        self.kind, self.member, self.end = log.kind.tolist(), log.member.tolist(), log.end.tolist()
        self.setup = self.closures.block(structure.setup)
        seen, events = set(self.kind), enumerate(structure.events.values())
        self.actions = {kind: self._action(event) for kind, event in events if kind in seen}
        if self.population_replay:
            self.actions |= dict.fromkeys(DEATHS.values(), self.population_replay.death)

    def _mark(self, name: str, law: Expr) -> Value:
        """A mark is taken from the log. If it is one plain draw, it is filed to be tested against that law."""
        column = self.log.columns[name].tolist() if name in self.log.columns else [math.nan] * self.log.size

        def logged(frame: Frame) -> float:
            return column[frame.segment]

        if name in self.log.columns and isinstance(law, Draw) and not is_random(*law.args):
            return self.closures.draw(law, logged)
        return logged

    def _action(self, event: Event) -> Action:
        closures, members, member = self.closures, self.path.process._values.members[event.name], self.member
        marks = []
        for name, law in event.marks:
            closures.place = f"mark {name} of {event.name}"
            marks.append((name, self._mark(name, law)))
        closures.place = f"effect of {event.name}"
        effect = closures.block(event.statements)
        if afterwards := posting(closures, event, member):
            effect = noting_reactants(closures, event, effect)
        read = {ref.name for ref in refs(*event.statements, *(law for _, law in event.marks))}
        columns = [(name, values.tolist()) for name, values in members.locals.items() if name in read]

        def bind(frame: Frame) -> None:
            for name, values in columns:
                frame.names[name] = values[member[frame.segment]]
            for name, mark in marks:
                frame.names[name] = mark(frame)

        if self.population_replay:
            return self.population_replay.action(event, bind, effect, afterwards)

        def act(frame: Frame) -> None:
            bind(frame)
            effect(frame)
            if afterwards:
                afterwards(frame)

        return act if columns or marks or afterwards else effect

    def _open(self, frame: Frame) -> None:
        """Begin a stretch from the state that its run had reached."""
        assert self.log.openings is not None
        for cell, value in enumerate(self.log.openings[frame.run].tolist()):
            frame.state[cell], frame.since[cell] = value, frame.time
            self.record.writes += (cell, frame.segment, value)

    def _play(self, run: int, first: int, last: int, state: list[float] | memoryview) -> Iterator[None]:
        """Yields wherever a solver must work before the run can go on."""
        path, population_replay, actions, kind, end = (
            self.path,
            self.population_replay,
            self.actions,
            self.kind,
            self.end,
        )
        draws = None if self.log.draws is None else iter(self.log.draws[run])
        frame = Frame(run, first, last, float(self.log.begin[first]), state, draws)
        if population_replay:
            population_replay.begin(frame)
        (self.setup if self.log.openings is None else self._open)(frame)
        if population_replay:
            population_replay.commit_effect(frame)
        if self.flows:
            self.flows.frames.append(frame)
        flowing, waiting = self.flows is not None, population_replay if path.motion.solved else None
        for block in range(first, last, _METERED):
            path.meter.spend(_EVENT_WORK * min(_METERED, last - block))
            for segment in range(block, min(block + _METERED, last)):
                if flowing or (waiting and waiting.waits(frame, segment)):
                    yield
                frame.time, frame.segment, frame.after = end[segment], segment, segment + 1
                actions[kind[segment]](frame)
        if draws is not None and next(draws, None) is not None:
            raise Contradiction(f"Run {self.log.names[run]} logged more draws than its effects make.")
        if flowing:
            yield

    def _drive(self) -> None:
        flows, population_replay, first, initial = (
            self.flows,
            self.population_replay,
            self.log.first.tolist(),
            self.path.cells.initial.tolist(),
        )
        players = {}
        for run in range(self.log.runs):
            player = self._play(run, first[run], first[run + 1] - 1, flows.state[run].data if flows else initial.copy())
            if next(player, self) is not self:
                players[run] = player
        active = np.array(list(players), dtype=np.int64)
        while players:
            if population_replay and not flows:
                population_replay.solve()
            ready = flows.advance(active).tolist() if flows else list(players)
            for run in ready:
                if next(players[run], self) is self:
                    del players[run]
            if len(players) < len(active):
                active = np.array(list(players), dtype=np.int64)

    def finish(self) -> Path:
        self._drive()
        path, record = self.path, self.record
        cell, segment, value = np.array(record.writes, dtype=np.float64).reshape(-1, 3).T
        path.track = Track(cell, segment, value, self.log.size)
        path.posted = {name: np.array(rows).reshape(-1, 4).T for name, rows in record.posted.items()}
        path.draws = {}
        for (place, law, arity), filed in record.draws.items():
            value, segment, *args = np.array(filed, dtype=np.float64).reshape(-1, arity + 2).T
            if not np.isnan(value).all():
                path.draws[f"{place}, of {arity}" if law == "choice" else place, law] = value, args, segment.astype(int)
        if self.flows:
            path.dense = self.flows.dense()
        if self.population_replay:
            path.lives = self.population_replay.lives()
            path.founded = self.population_replay.initial_individuals.drawn
        return path
