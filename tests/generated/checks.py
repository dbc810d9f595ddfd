"""What a generated model must pass on every sampler that accepts it."""

import warnings
from random import Random
from typing import NamedTuple

import numpy as np
from scipy import stats

import pointsim as ps
from generated import relations
from pointsim._registry import registry
from support import is_compiled

RUNS, SLOW_RUNS, REPLAYED = 600, 12, 6
SUSPECT, CERTAIN, MORE = 4.0, 5.0, 12  # standard errors in a first sample, and in a second that is so much larger
LEVEL = 1e-4  # of the judge's statistical tests, which must fail on a second sample too
ALLOWED = 0.05  # bias of an inexact sampler, as a share of the mean or of the spread
SECONDS, SLOW_SECONDS = 30, 120  # a baseline that sums every pair at each node of its solver may need a minute
LANGEVIN_LIKE = ("langevin", "implicit_tau")  # made for large counts, so only asked to run
SAMPLERS = [name for name, cls in registry.registered().items() if not issubclass(cls, ps.sdk.Simulator)]
FIXED_STEP = "tau_leap:step=0.004"


class Finding(NamedTuple):
    kind: str  # "path", "law", "relation", "false error", "missed error", "hang" or "crash"
    sampler: str
    detail: str


def accepting(process, among=None):
    return [name for name in among or [*SAMPLERS, FIXED_STEP] if not registry.refusal(registry.resolve(name), process)]


def _simulate(process, sampler, runs, seed, saves, **more):
    runs, seconds = (runs, SECONDS) if is_compiled(sampler) else (max(runs * SLOW_RUNS // RUNS, REPLAYED), SLOW_SECONDS)
    return ps.simulate(
        process, sampler=sampler, runs=runs, seed=seed, save_at=saves, workers=1, timeout=seconds, **more
    )


def _follows(sampler, process):
    return registry.prepared(sampler, process).process._structure.population is not None


def _sample(result, columns, names=None):
    """A row for each run, of every column at every save. Where a run has stopped there is -1."""
    places = [result.columns.index(_named(column, names or {})) for column in columns]
    values = result.to_array()[:, :, places]
    if result.weighted:
        values = values * np.exp(result.to_array()[:, :, -1:])
    return np.nan_to_num(values, nan=-1.0).reshape(len(values), -1)


def _named(column, names):
    name, bracket, index = column.partition("[")
    return names.get(name, name) + bracket + index


def _gaps(ours, theirs, allowed, whole_law):
    """For each column, how many standard errors lie between the means, or between the mean ranks if that is more."""

    def gap(a, b, allowed):
        pooled = np.concatenate([a, b])
        error = np.sqrt(np.maximum(pooled.var(0) * (1 / len(a) + 1 / len(b)), a.var(0) / len(a) + b.var(0) / len(b)))
        slack = allowed * np.maximum(np.abs(b.mean(0)), b.std(0)) + 1e-4 * (0.1 + np.abs(b.mean(0)))
        return np.maximum(np.abs(a.mean(0) - b.mean(0)) - slack, 0) / (error + 1e-300)

    found = gap(ours, theirs, allowed)
    if whole_law:  # a solver's error splits one value into several, so those that are near count as tied
        pooled = np.concatenate([ours, theirs])
        order = np.argsort(pooled, axis=0)
        ordered = np.take_along_axis(pooled, order, 0)
        groups = np.cumsum(np.diff(ordered, axis=0, prepend=ordered[:1]) > 1e-4 * (0.1 + np.abs(ordered)), axis=0)
        np.put_along_axis(pooled, order, groups, 0)
        ranks = stats.rankdata(pooled, axis=0) / len(pooled)
        found = np.maximum(found, gap(ranks[: len(ours)], ranks[len(ours) :], 0.0))
    return found


def disagreement(ours, theirs, columns, allowed=0.0, whole_law=True):
    """`ours` and `theirs` give a sample for a number of runs and a turn. Gives where they differ, or None."""
    suspects = _gaps(ours(RUNS, 0), theirs(RUNS, 0), allowed, whole_law) > SUSPECT
    if not suspects.any():
        return None
    a, b = ours(MORE * RUNS, 1), theirs(MORE * RUNS, 1)
    gaps = _gaps(a, b, allowed, whole_law) * suspects
    k = int(np.argmax(gaps))
    where = f"{columns[k % len(columns)]} at save {k // len(columns)}"
    return (
        f"{where}: {a[:, k].mean():.6g}, not {b[:, k].mean():.6g} ({gaps[k]:.3g} errors)" if gaps[k] > CERTAIN else None
    )


class Trial:
    """One model, with the samples of `auto` that the others are held to. The judge holds those to the model itself."""

    def __init__(self, model):
        self.model, self.process, self._results = model, model.process, {}
        self.reference = str(registry.choose(self.process))

    def result(self, sampler, runs, turn):
        if (sampler, runs, turn) not in self._results:
            seed = self.model.seed + 2 * turn + (sampler == self.reference)
            self._results[sampler, runs, turn] = _simulate(self.process, sampler, runs, seed, self.model.saves)
        return self._results[sampler, runs, turn]

    def samples(self, sampler, columns):
        return lambda runs, turn: _sample(self.result(sampler, runs, turn), columns)

    @property
    def columns(self):
        return self.result(self.reference, RUNS, 0).columns

    def path(self, sampler):
        """The reference replay: saved states, schedules, triggers and lifetimes, and the compensators."""
        kind = registry.resolve(sampler)
        if not kind.exact or kind.weighted:
            return None
        runs = 10 * REPLAYED if sampler == self.reference and self.process.parameters["crowd"] == 1 else REPLAYED
        process, has_people = self.process, "population" in self.model.definition
        if has_people and not _follows(kind, process):  # its log names nobody, so the counts are replayed
            process, has_people = registry.prepared(kind, process).process, False
        for turn in range(2):
            kept = {"log_events": True, "snapshots": has_people}
            result = _simulate(process, sampler, runs, self.model.seed + 4 + turn, self.model.saves, **kept)
            try:
                report = ps.validate_events(process, result, level=LEVEL)
            except ps.InputError as error:
                if "diffuses, and its path is not logged" in str(error):  # only the law can be judged then
                    return None
                raise
            if report.verdict != "failed":
                return None
            runs *= 4
        return report.reason

    def law(self, sampler):
        kind, columns, allowed = registry.resolve(sampler), self.columns, 0.0
        if kind.weighted and sampler != "moran":
            columns = [each for each in columns if each == "alive"]
        elif not kind.exact:
            is_faithful = sampler == "tau_leap" and self.process.parameters["crowd"] == 1
            columns, allowed = columns if is_faithful else list(self.model.known_means), ALLOWED
        self.result(sampler, RUNS if kind.exact else RUNS // 10, 0)
        if sampler == self.reference or not columns or sampler in LANGEVIN_LIKE:
            return None
        scale = 1 if kind.exact or sampler == "tau_leap" else 10

        def ours(runs, turn):
            return self.samples(sampler, columns)(runs // scale, turn)

        return disagreement(
            ours, self.samples(self.reference, columns), columns, allowed, kind.exact and not kind.weighted
        )

    def relation(self, relation, rng):
        """On `auto`, or on one other exact sampler that the structure picks."""
        if (variant := relation(self.model.definition, rng)) is None:
            return None
        process = ps.Process(**variant.definition)
        is_cut = variant.cut is not None
        able = [each for each in SAMPLERS if not registry.refusal(registry.resolve(each), process, is_cut)]
        exact = [each for each in able if registry.resolve(each).exact and is_compiled(each)]
        sampler = rng.choice(
            [str(registry.choose(process, resumable=is_cut)), *(e for e in exact if not registry.resolve(e).weighted)]
        )
        saves = [variant.shift + time / variant.unit for time in self.model.saves]

        def ours(runs, turn):
            seed = self.model.seed + 6 + turn
            if not is_cut:
                return _sample(_simulate(process, sampler, runs, seed, saves), self.columns, variant.names)
            early = [time for time in saves if time <= variant.cut]
            first = _simulate(process, sampler, runs, seed, early, until=variant.cut, resumable=True)
            rest = first.resume(until=process.until, save_at=saves[len(early) :], workers=1, timeout=SECONDS)
            return np.hstack([_sample(each, self.columns) for each in (first, rest)])

        found = disagreement(ours, self.samples(self.reference, self.columns), self.columns)
        return found and f"on {sampler}, {found}"

    def alone(self, sampler):
        """Run k is the same by itself as in an ensemble, which may have run in lanes."""
        runs = RUNS if registry.resolve(sampler).exact else RUNS // 10
        whole = self.result(sampler, runs, 0)
        k = len(whole.runs) // 2
        again = ps.simulate(self.process, sampler=sampler, seed=whole.seed, save_at=self.model.saves, first_run=k)
        is_same = np.array_equal(again.to_array()[0], whole.to_array()[k], equal_nan=True)
        return None if is_same and again.runs.equals(whole.runs.loc[[k]]) else f"run {k} differs when made alone"

    def shortened(self, sampler):
        for array in self.model.read_to_end:
            try:
                process = ps.Process(**relations.shortened(self.model.definition, array))
                _simulate(process, sampler, REPLAYED, self.model.seed, self.model.saves)
            except (ps.ModelError, ps.SimulationError, ps.Unsupported):
                continue
            return f"it runs with {array} one short"
        return None


def _outcome(kind, sampler, check, *arguments):
    try:
        detail = check(*arguments)
    except ps.PointsimError as error:
        kind, detail = "hang" if "timeout" in str(error) else "false error", f"{type(error).__name__}: {error}"
    except Exception as error:
        kind, detail = "crash", f"{type(error).__name__}: {error}"
    return [Finding(kind, sampler, detail)] if detail else []


def findings(model, among=None, compiling=1, brief=False):
    """All that is wrong. Of the relations that cost a compile, `compiling` are tried, the same for a structure.

    To be `brief` is to judge only laws and paths, which compile nothing more.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ps.PointsimWarning)
        trial = Trial(model)
        if found := _outcome("law", trial.reference, trial.law, trial.reference):
            return found
        for sampler in accepting(trial.process, among and [trial.reference, *among]):
            found += (wrong := _outcome("law", sampler, trial.law, sampler))
            if not wrong:
                found += _outcome("path", sampler, trial.path, sampler)
            if not (wrong or brief):
                found += _outcome("path", sampler, trial.alone, sampler)
                found += _outcome("missed error", sampler, trial.shortened, sampler)
        if brief:
            return found
        chosen = Random(model.plan).sample(relations.COMPILING, compiling)
        for relation in (relations.FREE[model.seed % len(relations.FREE)], relations.cut_in_two, *chosen):
            found += _outcome("relation", relation.__name__, trial.relation, relation, Random(model.plan))
    return found
