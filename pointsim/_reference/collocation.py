"""Radau collocation for many small systems of ODEs at once, stiff or not, each with its own step size."""

import bisect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.polynomial import legendre, polynomial

from pointsim._reference.arrays import locate, paired
from pointsim._reference.forms import may_bend, may_jump
from pointsim._reference.meter import Unfollowable
from pointsim._reference.polynomials import UNSEEN, Rule, clenshaw_curtis, horner
from pointsim._reference.probe import Probe
from pointsim._spec.tree import Expr, refs
from pointsim._spec.types import Floats, Ints

_STAGES = 7
_NODES = np.append(np.sort(legendre.legroots([0] * (_STAGES - 1) + [-1, 1]).real)[:-1], 1.0)
_STAGE_RULE, _DENSE_RULE = Rule.at(_NODES), Rule.at(np.append(-1.0, _NODES))
_MATRIX = polynomial.polyvander(_NODES, _STAGES) @ _STAGE_RULE.primitive
_BLIND = (_NODES[0] + 1) / 2  # the share of a step that lies before its first node
_FIRST_SLOPE = 2 * polynomial.polyval(-1.0, polynomial.polyder(_DENSE_RULE.powers))  # from a curve, over the whole step
_EIGENVALUES, _VECTORS = np.linalg.eig(_MATRIX)
_INVERSE_VECTORS = np.linalg.inv(_VECTORS)
_RELATIVE = 1e-7  # on the last Chebyshev coefficient of a step; the error at its end is far smaller
_POINT = 4  # such steps, in which the values stand still. After more, they are unknown
_MOST_CUTS = 8  # of one step, by what its own values show. One cut can bare another, as in `t % 1 > 0.99`
_EDGE = 1e-6  # of a step: the search for cuts keeps so far inside its ends, where the last cut may have landed
_INSET = polynomial.polyvander((1 - 2 * _EDGE) * _DENSE_RULE.nodes, _STAGES) @ _DENSE_RULE.powers
_NOISE = 30  # times its tolerance: a value that moves less in a step is at rest
_MOST_ITERATIONS = 12
_MOST_TRIES = 100_000  # between two events
_PATIENCE, _CRAWL = 1000, 1e-4  # so many tries that cover less than this share of the span show a sliding motion
_ALWAYS_NEWTON, _NEVER_NEWTON = 3, 400  # equations

# Systems (m), times (q by m), values (n by q by m) and a probe to slopes (n by q by m).
Slopes = Callable[[Ints, Floats, Floats, Probe | None], Floats]


class Dense:
    """Accepted steps as polynomials, each filed under an owner."""

    def __init__(self, steps: list[tuple[Ints, Floats, Floats, Floats]], owners: int) -> None:
        owner, begin, width, powers = (np.concatenate(part, axis=-1) for part in zip(*steps, strict=True))
        order = np.argsort(owner, kind="stable")
        self.begin, self.width, self.powers = (
            begin[order],
            np.where(width > 0, width, np.inf)[order],
            powers[..., order],
        )
        self._flat = np.ascontiguousarray(self.powers).reshape(len(powers), -1)
        self.powers = self._flat.reshape(powers.shape)
        self.keys, self.first = paired(owner[order], self.begin), np.searchsorted(owner[order], np.arange(owners + 1))

    def value(self, equation: Any, owner: Ints, time: Floats) -> Floats:
        """At a step's beginning this is the limit from the left, unless it is the owner's first."""
        low, high = self.first[owner], self.first[owner + 1]
        early, late = (locate(self.keys, owner, time[k], low, high, "left") for k in (0, -1))
        values = self._at(equation, early, time)
        if len(rows := np.flatnonzero(early != late)):
            shape = (len(time), len(rows))
            owners, low, high = (np.broadcast_to(each[rows], shape).ravel() for each in (owner, early, late + 1))
            step = locate(self.keys, owners, time[:, rows].ravel(), low, high, "left").reshape(shape)
            values[:, rows] = self._at(equation[..., rows] if np.ndim(equation) else equation, step, time[:, rows])
        return values

    def single(self, owner: int, time: float) -> list[float]:
        """Every equation at one time."""
        low, high = self.first[owner : owner + 2].tolist()
        step = max(bisect.bisect_left(self.begin, time, low, high) - 1, low)
        x = 2 * (time - self.begin[step]) / self.width[step] - 1
        return (x ** np.arange(_STAGES + 1) @ self.powers[:, :, step]).tolist()

    def blur(self, group: Ints) -> float:
        """How far the rounding of times may move a value, as a share of its size. Owners of a group are one path.

        Each change of slope is placed only to within a few spacings of floats, which counts on a late clock.
        """
        paths = np.repeat(group, np.diff(self.first))
        first, last = (np.nan_to_num(horner(self.powers, np.float64(x))) for x in (-1, 1))
        changes = np.abs(np.diff((last - first) / self.width)) * (np.diff(paths) == 0)
        misplaced = UNSEEN * np.spacing(np.abs(self.begin[1:]))
        moved = [np.bincount(paths[1:], each, 1).max() for each in changes * misplaced]
        return float(np.max(moved / np.maximum(np.maximum(np.abs(first), np.abs(last)).max(axis=1), 1e-300)))

    def _at(self, equation: Any, step: Ints, time: Floats) -> Floats:
        return horner(
            self._flat.take(equation * len(self.begin) + step, axis=1),
            2 * (time - self.begin[step]) / self.width[step] - 1,
        )


class Solver:
    """Holds `time`, `values` (equations by systems) and the next step size of every system."""

    def __init__(
        self, slopes: Slopes, time: Floats, values: Floats, flows: Mapping[str, Expr], *, span: float, atol: float
    ) -> None:
        """`flows` are the expressions of the slopes. Their form tells where steps and pulses may lie."""
        timed = any(ref.kind in ("time", "memory") or ref.name == "age" for ref in refs(*flows.values()))
        self.jumps, self.bends = may_jump(flows), timed or may_bend(flows)
        self.slopes, self.time, self.values = slopes, time, values
        self.timed, self.atol, self.span = timed, atol, span
        self.longest = span / 16 if timed else span
        self.step, self.tries = np.full(len(time), span / 16), np.zeros(len(time), dtype=np.int64)
        self.undefined = np.zeros(len(time), dtype=np.int64)  # the least steps in a row that have given no number
        self.cut_at, self.cuts = np.full(len(time), np.inf), np.zeros(len(time), dtype=np.int64)
        self._reached = time.copy()  # when the tries were last counted
        self.newton, self._attempts, self._failures = len(values) <= _ALWAYS_NEWTON, 0, 0
        self.steps: list[tuple[Ints, Floats, Floats, Floats]] = []

    def attempt(self, systems: Ints, owners: Ints, target: Floats) -> Any:
        """Try one step of each system towards its target, and tell which have arrived."""
        begin, start, planned = self.time[systems], self.values[:, None, systems], self.step[systems]
        end = np.where(begin + 1.05 * planned < target, begin + planned, target)
        end = np.minimum(end, self.cut_at[systems])
        end = self._before_steps(systems, begin, end, start) if self.timed else end
        width = end - begin
        times = begin + (_NODES[:, None] + 1) / 2 * width
        times[-1] = np.maximum(end - 1e-12 * width - UNSEEN * np.spacing(np.abs(end)), times[-2])
        stages, converged = self._stages(systems, times, width, start)
        curve = np.concatenate([start, stages], axis=1)
        scale = self.atol + _RELATIVE * np.abs(curve).max(axis=1)
        known = ~np.isnan(start[:, 0])
        error = np.where(known, np.abs(_DENSE_RULE.tail[-1] @ curve) / scale, 0).max(axis=0)
        if self.jumps:
            error = np.maximum(
                error, np.where(known, self._unseen(systems, begin, width, curve) / scale, 0).max(axis=0)
            )
        error = np.where(converged & np.isfinite(error), error, 1e4)
        good = (error <= 1) | (width <= 1e-14 * self.span + 2 * UNSEEN * np.spacing(np.abs(begin)))
        step = width * np.clip(0.8 * np.maximum(error, 1e-30) ** (-1 / _STAGES), 0.1, 5)
        self.step[systems] = np.minimum(
            np.where(good & (width < planned), np.maximum(step, planned), step), self.longest
        )
        if self.bends and good.any():
            is_cut = self._cut(systems, begin, end, curve, scale, good)
            good, self.step[systems[is_cut]] = good & ~is_cut, planned[is_cut]
        is_undefined = good & (error > 1) & (known & ~np.isfinite(curve).all(axis=1)).any(axis=0)
        self.undefined[systems] = np.where(good & (error <= 1), 0, self.undefined[systems] + is_undefined)
        curve = np.where(is_undefined & (self.undefined[systems] <= _POINT), start, curve)  # as at a point of 0 / 0
        curve[np.isinf(curve)] = np.nan  # a flow that has blown up stays unknown, and stops limiting the step
        powers = np.moveaxis(_DENSE_RULE.powers @ curve[..., good], 1, 0)
        self.steps.append((owners[good], begin[good], width[good], powers))
        self.time[systems[good]], self.values[:, systems[good]] = end[good], curve[:, -1, good]
        arrived = good & (end == target)
        self.tries[systems] = np.where(arrived, 0, self.tries[systems] + 1)
        self._check_progress(systems)
        return arrived

    def _check_progress(self, systems: Ints) -> None:
        if self.tries[systems].max() > _MOST_TRIES:
            raise Unfollowable(f"a flow needs more than {_MOST_TRIES:,} steps between two events")
        counted = systems[self.tries[systems] % _PATIENCE == 0]
        is_stuck = (self.tries[counted] > 0) & (self.time[counted] - self._reached[counted] < _CRAWL * self.span)
        if self.jumps and is_stuck.any():
            raise Unfollowable(f"a variable seems to slide along a switch at t = {self.time[counted[is_stuck][0]]:g}")
        self._reached[counted] = self.time[counted]

    def _unseen(self, systems: Ints, begin: Floats, width: Floats, curve: Floats) -> Floats:
        """The most that a jump before the first node could add. No stage sees it, but the slope at the start does."""
        time = begin + np.minimum(1e-12 * width + UNSEEN * np.spacing(np.abs(begin)), _BLIND * width)
        slope = self.slopes(systems, time[None], curve[:, :1], None)[:, 0]
        return _BLIND * np.nan_to_num(np.abs(slope * width - _FIRST_SLOPE @ curve), posinf=0.0)

    def _first_cut(self, systems: Ints, times: Floats, values: Floats, begin: Floats, end: Floats) -> Floats:
        """The first step, kink or turning point that is clear of `begin`, or else `end`."""
        self.slopes(systems, times, values, probe := Probe(len(systems)))
        rows, at = probe.all_cuts()
        clear = at > (begin + 1e-11 * self.span + UNSEEN * np.spacing(np.abs(begin)))[rows]
        end = end.copy()
        np.minimum.at(end, rows[clear], at[clear])
        return end

    def _before_steps(self, systems: Ints, begin: Floats, end: Floats, start: Floats) -> Floats:
        """By the time alone, with the values held still."""
        times = clenshaw_curtis(5).times(begin, end)
        return self._first_cut(systems, times, np.repeat(start, len(times), axis=1), begin, end)

    def _cut(self, systems: Ints, begin: Floats, end: Floats, curve: Floats, scale: Floats, good: Any) -> Any:
        """Which of the good steps have taken their values past something that the nodes may have missed."""
        is_moving = np.ptp(curve, axis=1, keepdims=True) > _NOISE * scale[:, None]
        values, margin = np.where(is_moving, _INSET @ curve, curve[:, :1]), _EDGE * (end - begin)
        at = self._first_cut(systems, _DENSE_RULE.times(begin + margin, end - margin), values, begin, end)
        is_cut = good & (at < end) & (self.cuts[systems] < _MOST_CUTS)
        self.cut_at[systems[good]] = np.where(is_cut, at, np.inf)[good]
        self.cuts[systems[good]] = np.where(is_cut, self.cuts[systems] + 1, 0)[good]
        return is_cut

    def _stages(self, systems: Ints, times: Floats, width: Floats, start: Floats) -> tuple[Floats, Any]:
        """Fixed-point iteration, or Newton's once that has shown the equations to be stiff."""
        correct = self._corrector(systems, times[0], width, start) if self.newton else None
        stages, known = np.repeat(start, _STAGES, axis=1), ~np.isnan(start)
        for _ in range(_MOST_ITERATIONS):
            change = start + width * (_MATRIX @ self.slopes(systems, times, stages, None)) - stages
            change = np.where(known, change, 0)
            change = correct(change) if correct else change
            stages = stages + change
            size = np.where(known, np.abs(change) / (self.atol + _RELATIVE * np.abs(stages)), 0).max(axis=(0, 1))
            if not ((size > 0.01) & (size < 1e30)).any():
                break
        converged = size <= 0.01
        self._attempts += len(size)
        self._failures += int((~converged).sum())
        stiff = self._attempts > 30 * len(size) and self._failures > 0.1 * self._attempts
        self.newton |= stiff and len(start) <= _NEVER_NEWTON
        return stages, converged

    def _corrector(self, systems: Ints, time: Floats, width: Floats, start: Floats) -> Callable[[Floats], Floats]:
        n = len(start)
        nudge = 1e-7 * np.maximum(np.abs(start), 1e-3)
        nudged = np.concatenate([start + np.where(np.eye(n)[:, :, None] > 0, nudge, 0), start], axis=1)
        slopes = self.slopes(systems, np.repeat(time[None], n + 1, axis=0), nudged, None)
        jacobian = (slopes[:, :n] - slopes[:, n:]) / nudge[None, :, 0]
        jacobian = np.nan_to_num(np.moveaxis(jacobian * width, -1, 0), posinf=0, neginf=0)
        matrices = np.eye(n) - _EIGENVALUES[:, None, None, None] * jacobian
        try:
            inverses = 1 / matrices if n == 1 else np.linalg.inv(matrices)
        except np.linalg.LinAlgError:
            inverses = np.linalg.pinv(matrices)
        return lambda change: (_VECTORS @ np.einsum("smij,jsm->ism", inverses, _INVERSE_VECTORS @ change)).real
