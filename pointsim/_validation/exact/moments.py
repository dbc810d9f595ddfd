"""Exact answers: the master equation, the moment equations of linear models, and the means of branching processes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar

import numpy as np
from scipy import linalg, sparse

from pointsim._analysis.conversions.additive import additive_outputs, reads_only
from pointsim._reference.closures import Action
from pointsim._reference.initial_individuals import InitialIndividuals
from pointsim._reference.meter import Contradiction, Unfollowable
from pointsim._reference.replay_state import Frame, Individual
from pointsim._spec.events import Event
from pointsim._spec.process import Process
from pointsim._spec.tree import Assign, Node, Op, Ref, Sum, children, refs, walk
from pointsim._spec.types import Floats
from pointsim._validation.exact.transitions import Transitions, is_enumerable, whole_effect

_DENSE = 300  # states in a dense matrix exponential
_MOST_EVALUATIONS, _MOST_PRODUCTS = 100_000, 2e8
_MOST_COVARIANCES = 14  # counts whose covariances are worked out
_MOST_TYPES = 120

Answer = TypeVar("Answer")


@dataclass(frozen=True, eq=False)
class Moments:
    """By time and column."""

    columns: list[str]
    mean: Floats
    variance: Floats | None
    source: str


@dataclass(frozen=True, eq=False)
class Law:
    columns: list[str]
    states: Floats  # by state and column
    probabilities: Floats  # by time and state

    def moments(self) -> Moments:
        mean = self.probabilities @ self.states
        variance = np.einsum("ts,tsc->tc", self.probabilities, (self.states - mean[:, None]) ** 2)
        return Moments(self.columns, mean, variance, "the master equation")


def _remembered(function: Callable[..., Answer | None]) -> Callable[..., Answer | None]:
    """Keep the answer on the process, and give None where it cannot be worked out."""

    @wraps(function)
    def remembered(process: Process, times: Sequence[float], **options: Any) -> Answer | None:
        key = (function.__name__, tuple(times), *options.items())
        if key not in process._derived:
            try:
                with np.errstate(all="ignore"):
                    process._derived[key] = function(process, np.asarray(times, dtype=np.float64), **options)
            except (Unfollowable, Contradiction):
                process._derived[key] = None
        return process._derived[key]

    return remembered


def _is_homogeneous(process: Process) -> bool:
    """Whether it is a Markov process whose law does not change with time, and which runs to the end."""
    structure = process._structure
    events = structure.events.values()
    trees = [tree for event in events for tree in (event.intensity, *whole_effect(event))]
    trees += [each.flow for each in structure.quantities.values() if each.flow is not None]
    return (
        not (structure.setup or structure.stop or structure.set_parameters or process.max_events is not None)
        and all(event.is_random and is_enumerable(whole_effect(event)) for event in events)
        and not any(ref.kind in ("time", "memory") for ref in refs(*trees))
    )


def _columns(process: Process) -> list[str]:
    return [column for name in process._structure.quantities for column in process._values.columns(name)]


def _evolved(matrix: Any, initial: Floats, elapsed: Floats) -> Floats:
    """The solution of x' = matrix x at rising times."""
    found, exponentials = [initial], dict[str, Floats]()
    steps = np.diff(elapsed, prepend=0)
    if len(initial) > _DENSE and abs(matrix).max() * elapsed.max(initial=0) * matrix.nnz > _MOST_PRODUCTS:
        raise Unfollowable("the equations are too large and too stiff")
    for step in steps:
        if len(initial) > _DENSE:
            found.append(sparse.linalg.expm_multiply(matrix * step, found[-1]))
            continue
        if (key := f"{step:.13g}") not in exponentials:
            exponentials[key] = linalg.expm(matrix.toarray() * step)
        found.append(exponentials[key] @ found[-1])
    if not np.isfinite(found).all():
        raise Unfollowable("the solution overflows")
    return np.array(found[1:])


def _reachable(first: list[Any], moves: Callable[[Any], list[tuple[Any, float]]], most: int) -> tuple[list[Any], Any]:
    """The states that `moves` leads to from the first, and the matrix with each move at (target, source)."""
    states, entries = list(dict.fromkeys(first)), [(0.0, 0, 0)]
    places = {state: place for place, state in enumerate(states)}
    for source, state in enumerate(states):
        for target, rate in moves(state):
            if target not in places:
                places[target] = len(states)
                states.append(target)
            entries.append((rate, places[target], source))
        if len(states) > most:
            raise Unfollowable("there are too many states")
    rates, rows, columns = zip(*entries, strict=True)
    return states, sparse.csr_array((rates, (rows, columns)), shape=(len(states),) * 2)


@_remembered
def master_equation(process: Process, times: Floats, *, most_states: int = 2000) -> Law | None:
    """The law of the state, where few states can be reached."""
    structure, members = process._structure, sum(map(process._values.size, process._structure.events))
    flows = any(each.flow is not None for each in structure.quantities.values())
    if structure.population or flows or not _is_homogeneous(process) or not 0 < members <= _MOST_EVALUATIONS / 100:
        return None
    model = Transitions(process)
    channels = [
        (model.value(event.intensity), model.block(whole_effect(event)), model.members(event))
        for event in structure.events.values()
    ]

    def moves(state: tuple[float, ...]) -> list[tuple[Any, float]]:
        found: list[tuple[Any, float]] = []
        for intensity, effect, family in channels:
            for names in family:
                if (rate := intensity(model.frame(state, names))) > 0:
                    found += [(tuple(frame.state), rate * p) for p, frame in model.outcomes(effect, state, names)]
        return [*found, (state, -sum(rate for _, rate in found))]

    first = tuple(model.setting.cells.initial.tolist())
    states, matrix = _reachable([first], moves, min(most_states, _MOST_EVALUATIONS // members))
    probabilities = np.maximum(_evolved(matrix, np.eye(1, len(states))[0], times - process.start), 0)
    return Law(_columns(process), np.array(states), probabilities)


def _degree(expr: Any) -> int:
    """In the state, with 2 for anything that is not affine."""
    degrees = [_degree(child) for child in children(expr)]
    if isinstance(expr, Ref):
        return 2 if any(degrees) else int(expr.kind == "state")
    if isinstance(expr, Sum):
        return 2 if any(degrees[:-1]) else degrees[-1]
    name = expr.name if isinstance(expr, Op) else ""
    if name in ("add", "neg") or (name == "div" and not degrees[1]) or (name == "if" and not degrees[0]):
        return max(degrees)
    return sum(degrees) if name == "mul" else 2 * any(degrees)


def _is_linear(event: Event) -> bool:
    """Whether its rate is affine, and its effect adds what does not depend on the state."""
    steps = [node for node in walk(*whole_effect(event)) if isinstance(node, Assign) and node.target.kind == "state"]
    read = sum(ref.kind == "state" for ref in refs(*whole_effect(event)))
    return _degree(event.rate or event.intensity) < 2 and read == len(steps) and all(each.op == "add" for each in steps)


@_remembered
def linear_moments(process: Process, times: Floats) -> Moments | None:
    """Means, and for few columns variances, where rates and flows are affine in the state."""
    structure, size = process._structure, len(_columns(process))
    flows = {name: each.flow for name, each in structure.quantities.items() if each.flow is not None}
    if (
        structure.population
        or not (0 < size < _DENSE and _is_homogeneous(process))
        or not all(map(_is_linear, structure.events.values()))
        or any(_degree(flow) > 1 for flow in flows.values())
        or size * sum(map(process._values.size, structure.events)) > 2 * _MOST_EVALUATIONS
    ):
        return None
    model = Transitions(process)
    cells, basis = model.setting.cells, np.eye(size + 1, size).tolist()

    def coefficients(value: Callable[[Frame], float], names: dict[str, float]) -> Floats:
        """On the state with a 1 appended."""
        found = np.array([value(model.frame(state, names)) for state in basis])
        return np.append(found[:-1] - found[-1], found[-1])

    drift, jumps = np.zeros((size + 1, size + 1)), []
    for name, flow in flows.items():
        for k, cell in enumerate(cells.of(name)):
            drift[cell] += coefficients(model.value(flow), {i: each[k] for i, each in cells.elements(name).items()})
    for event in structure.events.values():
        rate, guarded = model.value(event.rate or event.intensity), model.value(event.intensity)
        effect = model.block(whole_effect(event))
        for names in model.members(event):
            slope = coefficients(rate, names)
            if event.rate and event.reactants and not np.array_equal(slope, coefficients(guarded, names)):
                return None  # the rate is cut off where a reactant is missing
            if event.rate and event.reactants and (slope[-1] or np.count_nonzero(slope) > 1):
                return None
            for chance, frame in model.outcomes(effect, basis[-1], names):
                jumps.append((np.append(frame.state, 0), chance * slope))
                drift += np.outer(*jumps[-1])
    first, elapsed = np.append(cells.initial, 1), times - process.start
    if size > _MOST_COVARIANCES:
        mean = _evolved(sparse.csr_array(drift), first, elapsed)[:, :-1]
        return Moments(_columns(process), mean, None, "the moment equations")
    n, one = size + 1, np.eye(size + 1)
    noise = sum((np.outer(np.kron(jump, jump), slope) for jump, slope in jumps), np.zeros((n * n, n)))
    matrix = sparse.block_array([[sparse.csr_array(drift), None], [noise, np.kron(drift, one) + np.kron(one, drift)]])
    found = _evolved(matrix, np.append(first, np.zeros(n * n)), elapsed)
    return Moments(
        _columns(process), found[:, :size], np.maximum(found[:, n :: n + 1][:, :size], 0), "the moment equations"
    )


def _is_set_by_type(node: Node, who: str) -> bool:
    """Whether it depends on the traits of one individual and of its newborn, and not on others, ages or the time."""
    dated = any(
        ref.kind == "time" or (ref.kind != "local" and ref.name in ("age", "birth", "entry", "id"))
        for ref in refs(node)
    )
    return reads_only(node, who, "new") and not dated


@_remembered
def branching_means(process: Process, times: Floats) -> Moments | None:
    """Mean sizes by the matrix exponential, where individuals of few types act on their own."""
    structure, population = process._structure, process._structure.population
    if population is None or population.max_age is not None or not _is_homogeneous(process):
        return None
    events = list(structure.events.values())
    trees = [tree for event in events for tree in (event.intensity, *whole_effect(event))]
    if (
        any(each.moves or each.kill_below or each.kill_above for each in population.traits.values())
        or not all(event.per == "individual" for event in events)
        or not all(_is_set_by_type(tree, "self") for tree in trees)
    ):
        return None
    model = Transitions(process)
    initial_individuals = InitialIndividuals(model.setting, population)

    def alone(frame: Frame, traits: Sequence[float]) -> Frame:
        frame.populate(float)
        frame.individuals["self"] = Individual(0.0, list(traits), frame.time)
        frame.living.append(frame.individuals["self"])
        return frame

    def acting(event: Event, effect: Action, traits: Sequence[float]) -> Action:
        def act(frame: Frame) -> None:
            person = alone(frame, traits).individuals["self"]
            if event.kind in ("birth", "entry"):
                frame.individuals["new"] = model.newborn(frame, person)
            effect(frame)
            frame.dying += [person] * (event.kind in ("death", "exit"))

        return act

    channels = [(event, model.value(event.intensity), model.block(whole_effect(event))) for event in events]

    def moves(traits: tuple[float, ...]) -> list[tuple[Any, float]]:
        found: list[tuple[Any, float]] = []
        for event, intensity, effect in channels:
            if (rate := intensity(alone(model.frame((), {}), traits))) > 0:
                found.append((traits, -rate))
                for p, frame in model.outcomes(acting(event, effect, traits), (), {}):
                    found += [
                        (tuple(each.traits), rate * p) for each in frame.living + frame.born if each not in frame.dying
                    ]
        return found

    first = [
        row[1:] for row in zip(*(column[0].tolist() for column in initial_individuals.columns.values()), strict=True)
    ]
    if not first:
        return None
    types, matrix = _reachable(first, moves, _MOST_TYPES)
    places = {traits: place for place, traits in enumerate(types)}
    counts = np.bincount([places[each] for each in first], minlength=len(types))
    sizes = _evolved(matrix, counts.astype(np.float64), times - process.start)
    worth = {"alive": np.ones(len(types))}
    for place, name in enumerate(population.traits[population.census].categories if population.census else ()):
        worth[name] = np.array(types)[:, model.census] == place
    for name, expr in additive_outputs(process).items():
        if all(_is_set_by_type(ref, "other") for ref in refs(expr)):
            worth[name] = np.array([model.value(expr)(alone(model.frame((), {}), traits)) for traits in types])
    return Moments(list(worth), sizes @ np.transpose(list(worth.values())), None, "the matrix exponential")


def exact_moments(process: Process, times: Sequence[float]) -> Moments | None:
    """From whichever of the three applies."""
    if moments := linear_moments(process, times) or branching_means(process, times):
        return moments
    law = master_equation(process, times)
    return law.moments() if law else None
