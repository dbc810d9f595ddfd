"""Replaying what happens to individuals: who acts, who joins and leaves, and how their traits move."""

import bisect
from dataclasses import replace
from typing import Any

import numpy as np

from pointsim._reference.arrays import Track
from pointsim._reference.closures import Action, Closures
from pointsim._reference.collocation import Dense, Solver
from pointsim._reference.evaluator import Constants, evaluate
from pointsim._reference.initial_individuals import InitialIndividuals
from pointsim._reference.lives import Lives, Versions, localised
from pointsim._reference.log import END
from pointsim._reference.meter import Contradiction, Unfollowable
from pointsim._reference.path import Setting
from pointsim._reference.probe import Probe
from pointsim._reference.replay_state import Frame, Individual, Record, drifted_once
from pointsim._spec.events import Event
from pointsim._spec.types import Floats, Ints

_ID_COLUMNS = {"self": "id", "other": "other"}


class PopulationReplay:
    def __init__(self, setting: Setting, record: Record) -> None:
        population = setting.process._structure.population
        assert population is not None
        self.setting, self.record, self.log, self.motion = setting, record, setting.log, setting.motion
        self.constants = Constants(setting.parameters, setting.meter)
        self.closures = Closures(setting, record, self.move if self.motion.moving else lambda frame, person: None)
        self.initial_individuals, self.alive = InitialIndividuals(setting, population), setting.cells.offsets["alive"]
        self.width = 6 + len(self.motion.traits)
        self.ids = {
            who: self.log.columns.get(name, self.log.end * np.nan).tolist() for who, name in _ID_COLUMNS.items()
        }
        self.actors = {who: [-1] * self.log.size for who in _ID_COLUMNS}
        self._deaths: dict[tuple[int, float], float] | None = None
        self._lines = [
            (self.motion.traits.index(name), self.closures.value(inflow), self.closures.value(growth))
            for name, (inflow, growth) in self.motion.closed.items()
        ]
        self._solved_places = [self.motion.traits.index(name) for name in self.motion.solved]
        self._copy, self._copied = np.zeros(0), 0  # the versions as an array, for `snapshot`
        self._batch_starts, self._batches, self._steps = [0], list[Dense](), list[Any]()

    def begin(self, frame: Frame) -> None:
        frame.populate(self.initial_individuals.naming(frame.run))
        births, *traits = (column[frame.run].tolist() for column in self.initial_individuals.columns.values())
        ids, entries = self.initial_individuals.ids.tolist(), self.initial_individuals.entries.tolist()
        for id, birth, entry, *values in zip(ids, births, entries, *traits, strict=True):
            person = Individual(birth, values, frame.time, id)
            person.entry = entry if entry == entry else frame.time
            self._join(frame, person)
        self.record.writes.extend((self.alive, frame.after, len(frame.living)))
        frame.state[self.alive] = len(frame.living)

    def _version(self, frame: Frame, person: Individual) -> None:
        record = self.record
        record.versions.extend(
            (person.number, frame.after, frame.time, person.birth, person.id, person.entry, *person.traits)
        )
        person.version = record.version_count
        record.version_count += 1

    def _join(self, frame: Frame, person: Individual) -> None:
        record, closures = self.record, self.closures
        person.number, person.place = len(record.leave), len(frame.living)
        record.leave.append(frame.last + 1)
        record.roll.extend((person.place, frame.after, person.number))
        frame.living.append(person)
        frame.by_id[person.id] = person
        self._version(frame, person)
        if closures.census >= 0:
            closures.add(frame, closures.census_cells[int(person.traits[closures.census])], 1.0)

    def _leave(self, frame: Frame, person: Individual) -> None:
        last, closures = frame.living.pop(), self.closures
        if last is not person:
            frame.living[person.place], last.place = last, person.place
            self.record.roll.extend((last.place, frame.after, last.number))
        del frame.by_id[person.id]
        person.place, self.record.leave[person.number] = -1, frame.after
        if closures.census >= 0:
            closures.add(frame, closures.census_cells[int(person.traits[closures.census])], -1.0)

    def commit_effect(self, frame: Frame) -> None:
        """End an effect: the changed get new versions, the newborn join, and the dead leave."""
        if frame.changed:
            for person in dict.fromkeys(frame.changed):
                self._version(frame, person)
            frame.changed.clear()
        if frame.born or frame.dying:
            parent = frame.individuals["self"].id if "self" in frame.individuals else -1
            for person in frame.born:
                if person not in frame.dying:
                    person.id = frame.next_id(parent)
                    self._join(frame, person)
            for person in frame.dying:
                if person.place >= 0:
                    self._leave(frame, person)
            self.closures.add(frame, self.alive, len(frame.living) - frame.state[self.alive])
            frame.born.clear()
            frame.dying.clear()
        frame.individuals.clear()

    def _named(self, frame: Frame, who: str) -> Individual:
        id = self.ids[who][frame.segment]
        if id != id:
            raise Unfollowable(f"the table does not give the column '{_ID_COLUMNS[who]}' for an event of an individual")
        if id not in frame.by_id:
            raise Contradiction(
                f"An event befalls individual {id:.0f}, who is not alive, {self.log.where(frame.segment)}."
            )
        frame.individuals[who] = person = frame.by_id[id]
        self.actors[who][frame.segment] = person.number
        return person

    def death(self, frame: Frame) -> None:
        """At the greatest age, or at a boundary."""
        frame.dying.append(self._named(frame, "self"))
        self.commit_effect(frame)

    def action(self, event: Event, marks: Action, effect: Action, afterwards: Action | None) -> Action:
        has_self, is_pair, kind = event.picks_someone, event.per == "pair", event.kind

        def act(frame: Frame) -> None:
            if has_self and not (frame.living or event.is_random):
                return
            person = self._named(frame, "self") if has_self else None
            if is_pair:
                self._named(frame, "other")
            marks(frame)
            if kind in ("birth", "entry"):
                frame.individuals["new"] = self.closures.newborn(frame, None if kind == "entry" else person)
            effect(frame)
            if person and kind in ("death", "exit"):
                frame.dying.append(person)
            frame.befallen = frame.individuals.get("new", person)
            self.commit_effect(frame)
            if afterwards:
                afterwards(frame)

        return act

    def waits(self, frame: Frame, segment: int) -> bool:
        """Whether the next event befalls someone whose motion has not been solved yet."""
        individuals = (frame.by_id.get(ids[segment]) for ids in self.ids.values())
        return any(each and each.version >= self._batch_starts[-1] for each in individuals)

    def move(self, frame: Frame, person: Individual) -> None:
        if person.time == frame.time:
            return
        if self._lines:
            individuals, frame.individuals = frame.individuals, {"self": person}
            for place, inflow, growth in self._lines:
                elapsed = frame.time - person.time
                person.traits[place] = drifted_once(person.traits[place], inflow(frame), growth(frame), elapsed)
            frame.individuals = individuals
        else:
            if person.version >= self._batch_starts[-1]:
                self.solve()
            batch = bisect.bisect_right(self._batch_starts, person.version) - 1
            values = self._batches[batch].single(person.version - self._batch_starts[batch], frame.time)
            for place, value in zip(self._solved_places, values, strict=True):
                person.traits[place] = value
        person.time = frame.time

    def _horizons(self, versions: Versions) -> Floats:
        """How far each version's motion can matter: to the next event that names the individual, or the run's end."""
        log = self.log
        if self._deaths is None:
            events = self.setting.process._structure.events.values()
            fatal = [kind for kind, event in enumerate(events) if event.kind in ("death", "exit")]
            rows = np.flatnonzero(np.isin(log.kind, fatal) | (log.kind < END)).tolist()
            self._deaths = {(log.run[row], self.ids["self"][row]): log.end[row] for row in rows}
        run = log.run[versions.segment]
        keys = zip(run.tolist(), versions.traits["id"].tolist(), strict=True)
        return np.array(list(map(self._deaths.get, keys, log.end[log.first[run + 1] - 1].tolist())))

    def solve(self) -> None:
        """The motion of every version made since the last call."""
        first, process, names = self._batch_starts[-1], self.setting.process, list(self.motion.solved)
        if not names or first == self.record.version_count:
            return
        versions = Versions.of(self.record.versions[first * self.width :], self.motion, self.constants)
        flows = [localised(flow) for flow in self.motion.solved.values()]

        def slopes(systems: Ints, time: Floats, values: Floats, probe: Probe | None) -> Floats:
            points = versions.points(systems, time)
            current = {f"self.{name}": each for name, each in zip(names, values, strict=True)}
            points = replace(points, locals={**points.locals, **current})
            return np.array([evaluate(flow, self.constants, points, probe) for flow in flows])

        start, span = np.array([versions.traits[name] for name in names]), self.log.end.max() - process.start
        solver = Solver(slopes, versions.time.copy(), start, self.motion.solved, span=span, atol=process._solver.atol)
        systems, horizons = np.arange(len(versions.time)), np.maximum(self._horizons(versions), versions.time)
        while len(systems):
            self.setting.meter.spend(1000 * len(systems))
            systems = systems[~solver.attempt(systems, systems, horizons[systems])]
        self._batches.append(Dense(solver.steps, len(horizons)))
        self._steps += [(owners + first, *rest) for owners, *rest in solver.steps]
        self._batch_starts.append(self.record.version_count)

    def snapshot(self, individuals: list[Individual]) -> Versions:
        """The present versions of some individuals."""
        if self.motion.solved:
            raise Unfollowable("a flow sums over individuals whose own motion has no closed form")
        rows, done = self.record.versions, self._copied
        if len(rows) > len(self._copy):
            self._copy = np.resize(self._copy, 2 * len(rows))
        self._copy[done : len(rows)], self._copied = rows[done:], len(rows)
        taken = self._copy.reshape(-1, self.width)[[each.version for each in individuals]]
        return Versions.of(taken, self.motion, self.constants)

    def lives(self) -> Lives:
        self.solve()
        record, size = self.record, self.log.size
        dense = Dense(self._steps, record.version_count) if self._steps else None
        position, segment, person = np.array(record.roll, dtype=np.int64).reshape(-1, 3).T
        versions = Versions.of(record.versions, self.motion, self.constants, dense)
        actors = {who: np.array(numbers) for who, numbers in self.actors.items()}
        return Lives(versions, np.array(record.leave, dtype=np.int64), Track(position, segment, person, size), actors)
