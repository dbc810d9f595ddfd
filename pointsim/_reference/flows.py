"""Solving the flows of all runs side by side, while their events are replayed."""

from typing import Any

import numpy as np

from pointsim._reference.collocation import Dense, Solver
from pointsim._reference.evaluator import evaluate, evaluate_together
from pointsim._reference.lives import Versions
from pointsim._reference.path import Setting
from pointsim._reference.population_replay import PopulationReplay
from pointsim._reference.probe import Points, Probe
from pointsim._reference.replay_state import Frame
from pointsim._spec.tree import Expr, Ref, rewrite
from pointsim._spec.types import Floats, Ints

_EQUATION_WORK = 1000


class Flows(Setting):
    """The world as flows see it: `state` has a row of cells for each run, as it stands in that run's replay.

    Where the sampler saved its state, the solution goes on from the saved one. An unstable flow would otherwise
    drift away from any sampler's, however right. `checks` compares the two just before that.
    """

    def __init__(self, setting: Setting, population_replay: PopulationReplay | None) -> None:
        self.__dict__.update(setting.__dict__)
        process, log, cells = self.process, self.log, self.cells
        self.population_replay, self.frames = population_replay, list[Frame]()
        self.state = np.tile(cells.initial, (log.runs, 1))
        self.segment = log.first[:-1].copy()
        self._elements = {name: cells.elements(name) for name in cells.solved}
        shared: dict[Expr, Expr] = {}  # equal parts become one object
        self._singles = {
            name: rewrite(flow, lambda node: shared.setdefault(node, node))
            for name, flow in cells.solved.items()
            if not self._elements[name]
        }
        self._saves, self._saved = self._saved_states()
        self._next_save = np.zeros(log.runs, dtype=np.int64)
        self._living: tuple[Ints, Versions] | None = None
        time, span = log.begin[log.first[:-1]], log.end.max() - process.start
        values = self.state[:, cells.equations].T.copy()
        self.solver = Solver(self._slopes, time, values, cells.solved, span=span, atol=process._solver.atol)

    def _saved_states(self) -> tuple[Floats, Floats]:
        """The save times after the start, closed by infinity, and the solved cells by run and save time."""
        states, log = self.log.tables.get("states"), self.log
        if states is None:
            return np.array([np.inf]), np.empty((log.runs, 1, 0))
        states = states[states.index.get_level_values("time") > self.process.start]
        times, save = np.unique(states.index.get_level_values("time"), return_inverse=True)
        columns = [column for name in self.cells.solved for column in self.process._values.columns(name)]
        saved = np.full((log.runs, len(times), len(columns)), np.nan)
        saved[np.searchsorted(log.names, states.index.get_level_values("run")), save] = states[columns].to_numpy()
        return np.append(times, np.inf), saved

    def advance(self, runs: Ints) -> Ints:
        """Try one step in each of the runs. Those returned have reached the end of a segment."""
        solver, equations, segment = self.solver, self.cells.equations, self.segment[runs]
        self.meter.spend(_EQUATION_WORK * len(runs) * len(equations))
        self._living = None
        solver.values[:, runs] = self.state[runs[:, None], equations].T
        save, end = self._saves[self._next_save[runs]], self.log.end[segment]
        arrived = solver.attempt(runs, segment, np.minimum(save, end))
        self.state[runs[:, None], equations] = solver.values[:, runs].T
        inside = runs[arrived & (save < end) & (save > self.log.begin[segment])]
        if len(inside):
            saved, own = self._saved[inside, self._next_save[inside]], self.state[inside[:, None], equations]
            self.state[inside[:, None], equations] = np.where(np.isnan(saved), own, saved)
        self._next_save[runs[arrived & (save <= end)]] += 1
        done = runs[arrived & (save >= end)]
        self.segment[done] += 1
        return done

    def dense(self) -> Dense:
        return Dense(self.solver.steps, self.log.size)

    def _slopes(self, runs: Ints, time: Floats, values: Floats, probe: Probe | None) -> Floats:
        self._values, self._place = values, np.empty(self.log.runs, dtype=np.int64)
        self._place[runs] = np.arange(len(runs))
        whole, slopes = Points(self.segment[runs], time), []
        singles = dict(zip(self._singles, evaluate_together(self._singles.values(), self, whole, probe), strict=True))
        for name, flow in self.cells.solved.items():
            if name in singles:
                slopes.append(singles[name][None])
                continue
            size = len(self.cells.of(name))
            points = whole.take(np.tile(np.arange(len(runs)), size))
            names = {index: np.repeat(each, len(runs)) for index, each in self._elements[name].items()}
            points = Points(points.segment, points.time, names, origin=points.origin)
            slopes.append(evaluate(flow, self, points, probe).reshape(len(time), size, len(runs)).swapaxes(0, 1))
        return np.concatenate(slopes)

    def _cell(self, name: str, element: Any, points: Points, probe: Probe | None) -> Any:
        run, cell = self.log.run[points.segment], self.cells.offsets[name] + element
        if name not in self.cells.solved:
            return self.state[run, cell]
        return self._values[self.cells.equation[cell], np.arange(len(points.time))[:, None], self._place[run]]

    def _snapshot(self) -> tuple[Ints, Versions]:
        """Everyone alive, run after run, and where each run begins."""
        assert self.population_replay is not None
        if self._living is None:
            individuals = [person for frame in self.frames for person in frame.living]
            self.meter.spend(200 * len(individuals))
            self._living = (
                np.cumsum([0, *(len(frame.living) for frame in self.frames)]),
                self.population_replay.snapshot(individuals),
            )
        return self._living

    def person(self, position: Ints, segment: Ints) -> Ints:
        return self._snapshot()[0][self.log.run[segment]] + position

    def _trait(self, ref: Ref, points: Points, probe: Probe | None) -> Any:
        return self._snapshot()[1].trait(ref.name, points.persons[ref.kind], points.time)
