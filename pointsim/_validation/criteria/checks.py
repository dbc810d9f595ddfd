"""What must hold on every path: saved states, possible events, schedules, delays, triggers and lifetimes."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from pointsim._reference.arrays import paired
from pointsim._reference.evaluator import evaluate
from pointsim._reference.initial_individuals import as_floats
from pointsim._reference.log import BOUNDARY, MAX_AGE
from pointsim._reference.probe import Points
from pointsim._spec.events import Event
from pointsim._spec.population import Trait
from pointsim._spec.tree import ALIVE, ZERO, Expr, Ref, op
from pointsim._spec.types import Floats, Ints
from pointsim._validation.criteria.choices import own_intensities
from pointsim._validation.criteria.delays import mismatches
from pointsim._validation.criteria.rescaling import Rescaling
from pointsim._validation.criteria.statistics import Outcome
from pointsim._validation.intensity.subjects import Subjects, of_individuals, of_members

_FORGIVEN = 2  # runs in which a solver's error may have tipped a comparison the other way
_ROUNDING = 16  # units in the last place, within which two times are one instant

Faults = tuple[Ints, Callable[[int], str]]  # segments, and what is wrong at one of them, by its position


def _at_scheduled_instants(times: Floats, schedule: Floats) -> Floats:
    """A save that rounding has put just before a scheduled event is at that event's instant."""
    last = np.append(-np.inf, schedule)[np.searchsorted(schedule, times + 4e-15 * np.abs(times), "right")]
    return np.maximum(times, last)


def _rounding(times: Any) -> Any:
    return _ROUNDING * np.spacing(np.abs(np.where(np.isfinite(times), times, 0)))


def _size(*values: Floats) -> float:
    return max(float(np.abs(each[np.isfinite(each)]).max(initial=0.0)) for each in values)


def spells(subjects: Subjects) -> tuple[Ints, Ints, Floats, Floats]:
    """Each stretch in which a condition holds: its member, first segment, beginning and length."""
    found = [(*each.spans[:5], each.values[len(each.values) // 2] > 0) for each in subjects.pieces()]
    if not found:
        return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0)
    columns = [np.concatenate(each) for each in zip(*found, strict=True)]
    order = np.lexsort((columns[3], columns[1], columns[0]))
    member, low, _, begin, end, holds = (each[order] for each in columns)
    fresh = (np.diff(member, prepend=-1) != 0) | (np.diff(subjects.path.log.run[low], prepend=-1) != 0)
    rises = holds & (fresh | ~np.roll(holds, 1))
    lengths: Any = np.bincount(np.cumsum(rises)[holds] - 1, (end - begin)[holds], rises.sum())
    return member[rises], low[rises], begin[rises], lengths


class Checks:
    def __init__(self, rescaling: Rescaling) -> None:
        self.rescaling, self.path, self.log = rescaling, rescaling.path, rescaling.path.log
        process, log = self.path.process, self.log
        self.process, self.events = process, list(enumerate(process._structure.events.values()))
        self.last = log.first[1:] - 1
        self.slack = max(1e-4, 1e3 * process._solver.rtol) if self.path.flows else 1e-9
        span = min(float(log.end.max(initial=process.start)) - process.start, 1.0) or 1.0
        coarseness = float(_rounding(process.start)) / span  # values are replayed from logged times, which are rounded
        blur = self.path.dense.blur(log.run) if self.path.has_solver and coarseness > 1e-9 else 0.0
        self.slack = max(self.slack, min(10 * coarseness + blur, 0.01))
        self.starts = log.begin[log.first[:-1]]
        runs = log.tables.get("runs")
        self.reasons = np.full(log.runs, "") if runs is None else runs["stop_reason"].to_numpy(dtype=object)

    def outcomes(self) -> list[Outcome]:
        events, structure = len(self.log.kind) - self.log.runs, self.process._structure
        found = self._row("possible events", events, self._possible())
        for fault in self.rescaling.faults[: bool(found[0].p_value)]:
            found = [Outcome("possible events", "", events, len(self.rescaling.faults), 0.0, fault, 0.0)]
        if "states" in self.log.tables:
            found += self._row("saved states", len(self.log.tables["states"]), self._saved())
        for test, timing, check in (
            ("scheduled events", "at", self._scheduled),
            ("triggered events", "when", self._triggered),
            ("delayed events", "after", self._delayed),
        ):
            if chosen := [(kind, event) for kind, event in self.events if getattr(event, timing) is not None]:
                count = sum(len(self.log.closed_by(kind)) for kind, _ in chosen)
                found += self._row(test, count, (faults for each in chosen for faults in check(*each)))
        if structure.stop is not None or "runs" in self.log.tables:
            found += self._row("ends of runs", self.log.runs, self._ends())
        if structure.population:
            found += self._row("lifetimes", len(self.path.lives.leave), self._lifetimes())
        return found

    def _instant(self, rows: Ints, time: Floats) -> Floats:
        """How far from `time` a rule may act: by rounding, and with flows, by a solver's error since the run began."""
        elapsed = time - self.starts[self.log.run[rows]]
        instant: Floats = (0.1 * self.slack if self.path.flows else 1e-9) * elapsed + _rounding(time)
        return instant

    def untimed(self) -> list[tuple[str, str]]:
        """The rules whose moment the log cannot tell, each with the cause."""
        structure = self.process._structure
        rules = [(event.name, event.when or event.delay) for _, event in self.events] + [("the stop", structure.stop)]
        rules += [(f"deaths at a boundary of {trait.name}", Ref("self", trait.name)) for trait in self._bounded()]
        return [(name, cause) for name, expr in rules if expr is not None and (cause := self.path.unknowns.cause(expr))]

    def _bounded(self) -> list[Trait]:
        population = self.process._structure.population
        traits = population.traits.values() if population else ()
        return [each for each in traits if each.kill_below is not None or each.kill_above is not None]

    def _row(self, test: str, n: int, found: Iterator[Faults]) -> list[Outcome]:
        segments, detail = [np.zeros(0, dtype=np.int64)], ""
        for rows, describe in found:
            segments.append(rows)
            detail = detail or (describe(int(np.argmin(rows))) if len(rows) else "")
        faults = np.concatenate(segments)
        passed = len(np.unique(self.log.run[faults])) <= min(_FORGIVEN, self.log.runs // 20) * self.path.flows
        detail = f"put down to solver error: {detail}" if passed and detail else detail
        return [Outcome(test, "", n, len(faults), float(passed), detail, 0.0)]

    def _at(self, rows: Ints, what: str, times: Floats | None = None) -> Faults:
        return rows, lambda k: f"{what} {self.log.where(rows[k], None if times is None else times[k])}"

    def _possible(self) -> Iterator[Faults]:
        path, track = self.path, self.path.track
        for kind, event in self.rescaling.events.items():
            if len(rows := self.log.closed_by(kind)):
                yield self._at(rows[~(own_intensities(path, event, rows) > 0)], f"{event.name} fires with no intensity")
        cell, segment = np.divmod(track.keys[track.values < 0], track.stride)
        for name, quantity in self.process._structure.quantities.items() if len(cell) else ():
            if quantity.is_count and not path.unknowns.cause(Ref("state", name)):
                rows = segment[np.isin(cell, path.cells.of(name))]
                yield self._at(rows, f"the count {name} falls below zero", self.log.begin[rows])

    def _at_timed_instants(self, run: Ints, time: Floats, units: int) -> Floats:
        """Each time, or that of a delayed event or an individual's due time within so many units in the last place."""
        log = self.log
        timed = [kind for kind, event in self.events if event.after or (event.when and event.per != "process")]
        timed += [MAX_AGE, BOUNDARY] if self.process._structure.population else []
        if not timed:
            return time
        last = log.locate(time + units * np.spacing(np.abs(time)), log.first[run], log.first[run + 1])
        return np.where(np.isin(log.kind[last - 1], timed), np.maximum(time, log.begin[last]), time)

    def _other_readings(self, run: Ints, time: Floats, latest: Floats) -> Iterator[tuple[Ints, Floats]]:
        """The segments and times that a save may also stand for, since the log's clock cannot order all at an instant.

        A sampler counts time from the start, so on a late clock an event just after a save is logged as at it.
        """
        log, unscheduled = self.log, [kind for kind, event in self.events if event.at is None]
        if (latest > time).any():
            yield log.locate(latest, log.first[run], log.first[run + 1]), latest
        rows = log.locate(time, log.first[run], log.first[run + 1])
        is_tied = np.spacing(np.abs(time)) > 2 * np.spacing(np.abs(time - self.process.start))
        while (is_tied := is_tied & (log.begin[rows] == time) & np.isin(log.kind[rows - 1], unscheduled)).any():
            yield (rows := rows - is_tied), time

    def _saved(self) -> Iterator[Faults]:
        path, log, structure, states = self.path, self.log, self.process._structure, self.log.tables["states"]
        run, time = (
            np.searchsorted(log.names, states.index.get_level_values("run")),
            states.index.get_level_values("time"),
        )
        values, span = self.process._values, (self.process.start, self.process.until or 0.0)
        schedule = [values.times(event, *span)[0] for event in structure.events.values() if event.at]
        time = _at_scheduled_instants(time.to_numpy(dtype=np.float64), np.unique(np.concatenate([[], *schedule])))
        # Whether a save waits for a timed event a hair after it depends on how finely the sampler's clock runs.
        time, latest = (self._at_timed_instants(run, time, units) for units in (2, 128))
        rows = log.locate(time, log.first[run], log.first[run + 1])
        named: list[tuple[list[str], Expr, dict[str, Floats], float]] = []
        for name, quantity in structure.quantities.items():
            elements = path.cells.elements(name)
            expr: Expr = Ref("state", name, tuple(Ref("local", index) for index in elements))
            named.append((self.process._values.columns(name), expr, elements, 0 if quantity.is_count else self.slack))
        named += [
            (values.columns(name), expr, values.elements(name), self.slack) for name, expr in structure.outputs.items()
        ]
        named += [(["alive"], ALIVE, {}, 0)] if structure.population else []
        for columns, expr, elements, slack in named:
            if path.unknowns.cause(expr) or not columns:
                continue
            names = {index: np.repeat(each, len(rows)) for index, each in elements.items()}
            points = Points(np.tile(rows, len(columns)), np.tile(time, len(columns))[None], names)
            own, saved = evaluate(expr, path, points)[0], states[columns].to_numpy(dtype=np.float64).T.ravel()
            wrong = np.flatnonzero(self._differ(own, saved, slack))
            for other_rows, when in self._other_readings(run, time, latest) if len(wrong) else ():
                points = Points(np.tile(other_rows, len(columns)), np.tile(when, len(columns))[None], names)
                wrong = wrong[self._differ(evaluate(expr, path, points)[0], saved, slack)[wrong]]
            place, row = np.divmod(wrong, max(len(rows), 1))
            yield (
                rows[row],
                lambda k: (
                    f"{columns[place[k]]} is saved as {saved[wrong[k]]:.10g} but replays as {own[wrong[k]]:.10g} "  # noqa: B023
                    + log.where(rows[row[k]], time[row[k]])  # noqa: B023
                ),
            )

    def _differ(self, own: Floats, theirs: Floats, slack: float, *earlier: Floats) -> Any:
        """Values that have all flowed to 0 keep the error of the `earlier` ones that they came from."""
        scale = _size(own, *earlier) + 1e3 * self.process._solver.atol / self.slack * self.path.flows
        return ~np.isclose(own, theirs, rtol=0, atol=slack * scale, equal_nan=True)

    def _scheduled(self, kind: int, event: Event) -> Iterator[Faults]:
        """A run that stops early may or may not fire what falls due at its last instant."""
        log, ends = self.log, self.log.end[self.last]
        times, members = self.process._values.times(event, self.process.start, ends.max())
        order, rows = np.lexsort((members, times)), log.closed_by(kind)
        times, members = np.append(times[order], np.inf), np.append(members[order], -1)
        near = _rounding(np.maximum(np.abs(times), abs(self.process.start)))
        limit = ends + np.where(np.isin(self.reasons, ("until", "absorbed")), 0, -_rounding(ends))
        past = np.searchsorted(times, self.starts, "left" if log.openings is None else "right")
        rows = rows[log.end[rows] <= limit[log.run[rows]]]
        rows = rows[np.lexsort((log.member[rows], log.end[rows], log.run[rows]))]
        run = log.run[rows]
        turn = np.minimum(np.arange(len(rows)) - np.searchsorted(run, run) + past[run], len(times) - 1)
        late, early = log.end[rows] > (times + near)[turn], log.end[rows] < (times - near)[turn]
        yield self._at(rows[late], f"{event.name} does not fire", times[turn][late])
        yield self._at(rows[early | (log.member[rows] != members[turn])], f"{event.name} fires off its schedule")
        fired = np.minimum(np.bincount(run, minlength=log.runs) + past, len(times) - 1)
        missed = times[fired] <= limit
        yield self._at(self.last[missed], f"{event.name} does not fire", times[fired][missed])

    def _near(self, owner: Ints, time: Floats, owners: Ints, times: Floats, instant: Floats) -> Any:
        """Whether each time is within an instant of one of the `times` of the same owner."""
        keys = np.sort(paired(owners, times))
        low, high = (paired(owner, time + sign * instant) for sign in (-1, 1))
        return np.searchsorted(keys, high, "right") > np.searchsorted(keys, low)

    def _holds(self, subjects: Subjects, whose: Ints, rows: Ints, times: Floats) -> Floats:
        """Whether a condition holds at any of the times, or would within the solver's error, as at a tangent."""
        strayed = [subjects.values(whose, rows, times) for _ in self.path.strays(subjects.expr)]
        return np.max([subjects.values(whose, rows, times), *strayed], axis=(0, 1))

    def _triggered(self, kind: int, event: Event) -> Iterator[Faults]:
        assert event.when is not None
        if self.path.unknowns.cause(event.when):
            return
        log, rows = self.log, self.log.closed_by(kind)
        holds, is_own = op("ne", event.when, ZERO), event.per == "individual"
        subjects = of_individuals(self.path, holds) if is_own else of_members(self.path, event, holds)
        whose = self.path.lives.actors["self"][rows] if is_own else log.member[rows]
        member, low, begin, lengths = spells(subjects)
        rising, firing = (member * log.runs + log.run[low], begin), (whose * log.runs + log.run[rows], log.end[rows])
        instant, at_start = self._instant(low, begin), event.at_start and log.openings is None
        first = self.path.lives.enter[member] if is_own else log.opening[low]
        due = (lengths > 2 * instant) & (at_start | (low > first) | (begin > log.begin[first]))
        # Triggers are looked at once all else that is due has happened, so they miss a lapse in between.
        goes_on = (np.diff(rising[0], prepend=-1) == 0) & (np.roll(begin + lengths, 1) >= begin - instant)
        triggers = [kind for kind, each in self.events if each.when is not None and each.per == "process"]
        due &= ~(goes_on & (begin == log.begin[low]) & ~np.isin(log.kind[low - 1], triggers))
        missed = due & ~self._near(*rising, *firing, instant)
        yield self._at(low[missed], f"{event.name} does not fire when its condition turns true", begin[missed])
        instant = self._instant(rows, log.end[rows])
        times = log.end[rows] + instant * np.array([[-1], [0], [1]])
        before, after = subjects.values(whose, rows, times[:1])[0], self._holds(subjects, whose, rows, times[1:])
        expected = self._near(*firing, *rising, instant) | (after > before)
        yield self._at(rows[~expected], f"{event.name} fires though its condition has not just turned true")

    def _delayed(self, kind: int, event: Event) -> Iterator[Faults]:
        instant = self._instant(np.arange(self.log.size), self.log.end) + 4 * _rounding(self.log.end)
        is_whole = np.isin(self.reasons, ("until", "absorbed"))
        for rows, what, times in mismatches(self.path, kind, event, instant, is_whole):
            yield self._at(rows, f"{event.name} {what}", times)

    def _ends(self) -> Iterator[Faults]:
        log, stop, until = self.log, self.process._structure.stop, self.process.until
        if until is not None:
            early = np.isin(self.reasons, ("until", "absorbed")) & (log.end[self.last] != until)
            yield self._at(self.last[early], "the run ends for no reason")
        if stop is not None and not self.path.unknowns.cause(stop):
            subjects = of_members(self.path, None, op("ne", stop, ZERO))
            _, low, begin, lengths = spells(subjects)
            missed = lengths > 2 * self._instant(low, begin)
            yield self._at(low[missed], "the run does not stop", begin[missed])
            rows = self.last[self.reasons == "stop"]
            instant = self._instant(rows, log.end[rows])
            holds = self._holds(subjects, 0 * rows, rows, log.end[rows] + instant * np.array([[0], [1]]))
            yield self._at(rows[holds == 0], "the run stops though its condition does not hold")

    def _lifetimes(self) -> Iterator[Faults]:
        log, lives, population, values = (
            self.log,
            self.path.lives,
            self.process._structure.population,
            self.process._values,
        )
        assert population is not None
        final = np.maximum(lives.leave - 1, lives.enter)  # the last segment of each life
        left = np.where(lives.leave > lives.enter, log.end[final], log.begin[final])
        birth = lives.versions.traits["birth"][lives.original]
        near = 1e-9 * (left - birth) + _rounding(np.maximum(np.abs(birth), np.abs(left)))
        over = left - birth - values.number(population.max_age, "max_age", np.inf)
        yield self._at(final[(over > near) & (left > log.begin[lives.enter])], "someone has outlived max_age")
        rows = log.closed_by(MAX_AGE)
        yield self._at(rows[(over < -near)[lives.actors["self"][rows]]], "someone dies of max_age too young")
        yield from self._boundaries()
        if "population" in log.tables:
            yield from self._table(final, left, birth, near)

    def _boundaries(self) -> Iterator[Faults]:
        """Of a trait that the replay does not know, the population table still gives each life's last value."""
        log, lives, values = self.log, self.path.lives, self.process._values
        rows, (version, low, high) = log.closed_by(BOUNDARY), lives.held
        victims, explained = lives.actors["self"][rows], rows < 0
        for trait in self._bounded():
            name = trait.name
            if not self.path.unknowns.cause(Ref("self", name)):
                last, lasting = high - 1, log.end[high - 1] > log.begin[low]
                value = np.broadcast_to(lives.versions.trait(name, version, log.end[last][None]), (1, len(version)))[0]
                points = Points(rows, log.end[rows][None], persons={"self": victims})
                fatal = evaluate(Ref("self", name), self.path, points)[0]
            elif "population" in log.tables and (self._listed >= 0).all():
                last, value = self.last[log.run[lives.enter]], as_floats(log.tables["population"][name])[self._listed]
                lasting, fatal = (lives.leave > last) & (log.end[last] > log.begin[last]), value[victims]
            else:
                explained[:] = True
                continue
            least, most = values.number(trait.kill_below, name, -np.inf), values.number(trait.kill_above, name, np.inf)
            near = self.slack * _size(value, lives.versions.traits[name])
            beyond = ((value < least - near) | (value > most + near)) & lasting
            yield self._at(last[beyond], f"someone lives on beyond a boundary of {name}")
            explained |= (fatal <= least + near) | (fatal >= most - near)
        yield self._at(rows[~explained], "someone dies at a boundary without reaching it")

    @cached_property
    def _listed(self) -> Ints:
        """Each person's row in the population table, or -1."""
        log, lives, table = self.log, self.path.lives, self.log.tables["population"]
        wanted = paired(log.run[lives.enter], lives.versions.traits["id"][lives.original])
        keys = paired(np.searchsorted(log.names, table["run"].to_numpy()), table["id"].to_numpy(dtype=np.float64))
        order = np.argsort(keys)
        place = np.searchsorted(keys[order], wanted)
        return np.where(np.append(keys[order], np.nan)[place] == wanted, np.append(order, -1)[place], -1)

    def _table(self, final: Ints, left: Floats, birth: Floats, near: Floats) -> Iterator[Faults]:
        log, lives = self.log, self.path.lives
        if (self._listed < 0).any():
            yield self._at(final[self._listed < 0], "the population table lacks someone who lives")
            return
        table, run = log.tables["population"].iloc[self._listed], log.run[lives.enter]
        death = np.where(lives.leave < log.first[run + 1], left, np.nan)
        for name, own in (("birth", birth), ("death", death)):
            wrong = ~np.isclose(own, table[name].to_numpy(), rtol=0, atol=near, equal_nan=True)
            yield self._at(final[wrong], f"the population table has the wrong {name} for someone last seen")
        version = lives.version(np.arange(len(run)), np.minimum(lives.leave, log.size))[0]
        for name in self.path.motion.traits:
            if not self.path.unknowns.cause(Ref("self", name)):
                own = np.broadcast_to(lives.versions.trait(name, version, left[None]), (1, len(run)))[0]
                earlier = [lives.versions.traits[name]] * (name in self.path.motion.moving)
                wrong = self._differ(own, as_floats(table[name]), self.slack, *earlier)
                yield self._at(final[wrong], f"the population table has the wrong {name} for someone last seen")


def merged(outcomes: list[Outcome]) -> list[Outcome]:
    """One row for each rule, from the rows of several logs."""
    rules: dict[str, list[Outcome]] = {}
    for row in outcomes:
        rules.setdefault(row.test, []).append(row)
    return [
        min(rows, key=lambda row: (row.p_value, not row.detail))._replace(
            n=sum(row.n for row in rows), statistic=sum(row.statistic for row in rows)
        )
        for rows in rules.values()
    ]
