"""The kernels of events: rates, bounds, conditions and effects, and the switches that choose between them."""

from collections import defaultdict
from typing import NamedTuple

from pointsim._analysis.dynamics import Action
from pointsim._analysis.reach import in_any_state
from pointsim._codegen.delays import post_followers
from pointsim._codegen.effects import EffectWriter
from pointsim._codegen.module import Module
from pointsim._codegen.ranges import PairRangeWriter, RangeWriter
from pointsim._codegen.smoothness import SmoothnessWriter, ThresholdWriter
from pointsim._codegen.solver_errors import into_domain
from pointsim._codegen.values import Holes, ValueWriter
from pointsim._engine.state.faults import RATE
from pointsim._engine.state.smoothness import SMOOTH
from pointsim._spec.functions import NOT_NEGATIVE
from pointsim._spec.tree import ZERO

FEW = 24  # up to this many events each get code of their own. Beyond it, those of one shape share theirs
_FEW_CELLS = 12  # up to this many counts, a tabled effect adds a whole row, which needs no loop

_ARGUMENTS = {
    "raw_rate": "m, c, i, j, t: float",
    "rounded_rate": "m, c, i, j, t: float",
    "simple_rate": "m, c, i, j, t: float, z",
    "full_rate": "m, c, i, j, t: float, z",
    "raw_range": "m, c, i, j, a: float, b: float",
    "own_range": "m, c, i, j, a: float, b: float",
    "box_range": "m, c, a: float, b: float",
    "pair_range": "m, c, low, high",
    "raw_state_range": "m, c, low, high",
    "raw_window": "m, c, t: float",
    "rate_roughness": "m, c, i, j, a: float, b: float",
    "flux_roughness": "m, c, a: float, b: float",
    "order_of": "m, c",
    "effect": "m, c, i, j",
    "post_delays": "m, c, i",
    "condition": "m, c, i, t: float",
    "condition_range": "m, c, i, a: float, b: float",
    "condition_state_range": "m, c, low, high",
}
_IDLE = {"effect": "None", "condition": "False", "rate_roughness": str(SMOOTH), "order_of": "0", "raw_window": "-1.0"}
_IDLE |= {"flux_roughness": str(SMOOTH), "rounded_rate": "nan", "post_delays": "None"}


class Shapes(NamedTuple):
    """For each action, its case in the switches and its holes. `dense` lists the cells of a row of changes."""

    cases: list[int]
    holes: list[list[int]]
    unrolled: bool
    dense: list[int]


def _passed(name: str) -> str:
    return _ARGUMENTS[name].replace(": float", "")


class _ActionWriter:
    def __init__(self, module: Module, action: Action, holes: Holes | None, dense: bool) -> None:
        self.module, self.action, self.holes, self.dense = module, action, holes, dense

    def _call(self, name: str, body: ValueWriter, result: str) -> str:
        inline = len(body.lines) < 80
        kernel = self.module.share(name, _ARGUMENTS[name], [*body.lines, f"return {result}"], inline)
        return f"{kernel}({_passed(name)})"

    def _rate(self, name: str, vector: set[str]) -> str:
        action, body = self.action, ValueWriter(self.module, self.action, self.holes)
        body.vector, body.strict, body.cancels = vector, False, name == "rounded_rate"
        body.sliding = "share"
        assert action.rate is not None
        rate = body.value(action.rate)
        if body.cancels:
            (rate,) = into_domain(body, action.rate, [rate], NOT_NEGATIVE, body.size)
        if name in ("raw_rate", "rounded_rate"):
            if action.bound is not None:
                lower, upper = body.value(action.lower_bound or ZERO), body.value(action.bound)
                rate = body.let(f"within_user_bounds(m, c, {rate}, {lower}, {upper})")
            rate = f"unless_doubted(m, {rate})" if body.may_doubt or action.bound is not None else rate
        return self._call(name, body, rate)

    def _range(self, name: str, over: str) -> str:
        action, body = self.action, RangeWriter(self.module, self.action, self.holes, over)
        body.sliding = "share"
        assert action.rate is not None
        if action.bound is None or name in ("own_range", "raw_state_range"):
            return self._call(name, body, ", ".join(body.interval(action.rate)))
        if over == "time":
            body.line("if a == m.t: own_rate(m, c, i, j)")
        if action.window is None:
            low, high = body.interval(action.lower_bound or ZERO)[0], body.interval(action.bound)[1]
        else:
            low, high = body.value(action.lower_bound or ZERO), body.value(action.bound)
        is_checked = over == "time" or action.order == 1
        if is_checked and action.window is None and not body.dynamics.user_calls(action.rate):
            least, most = body.interval(action.rate)  # a broken bound is a fault even if no proposal meets it
            body.line(f"expect(m, {least} >= 0.0, {RATE}, c, {least}, 0.0)")
            body.line(f"within_user_bounds(m, c, {least}, {body.interval(action.lower_bound or ZERO)[1]}, inf)")
            body.line(f"within_user_bounds(m, c, {most}, 0.0, {body.interval(action.bound)[0]})")
        return self._call(name, body, f"max({low}, 0.0), {high}")

    def _rates(self) -> dict[str, str]:
        action, dynamics = self.action, self.module.dynamics
        if action.factors:
            rate = ahead = "tabled_rate(m, c, m.x)"
            if action.event and action.event.is_flux:
                rate, ahead = "tabled_flux(m, c, m.x)", "tabled_flux(m, c, z)"
            calls = {"raw_rate": rate, "simple_rate": ahead, "full_rate": ahead, "raw_range": f"{rate}, {rate}"}
            calls["rate_roughness"] = calls["flux_roughness"] = str(SMOOTH)
            return calls | {"own_range": calls["raw_range"], "raw_state_range": "tabled_range(m, c, low, high)"}
        assert action.rate is not None
        calls = {"raw_rate": self._rate("raw_rate", set())}
        if dynamics.may_miss_zero(action.rate):
            calls["rounded_rate"] = self._rate("rounded_rate", set())
        calls["simple_rate"] = self._rate("simple_rate", dynamics.integrated)
        calls["full_rate"] = self._rate("full_rate", {*dynamics.integrated, *dynamics.closed})
        calls["raw_range"] = self._range("raw_range", "time")
        calls["own_range"] = self._range("own_range", "time")
        name, over = ("box_range", "traits") if action.order else ("raw_state_range", "states")
        is_flux = bool(action.event and action.event.is_flux)
        has_either_sign = is_flux and action.event and action.event.flux is not None
        calls[name] = "-inf, inf" if has_either_sign else self._range(name, over)
        if action.order == 2:
            pair = PairRangeWriter(self.module, action, self.holes)
            ends = pair.interval(in_any_state(dynamics, action, action.rate))
            calls["pair_range"] = self._call("pair_range", pair, ", ".join(ends))
        smooth = SmoothnessWriter(self.module, action, self.holes, "future" if is_flux else "time")
        smooth.examine(action.rate)
        self.module.switches += smooth.switches * is_flux
        calls["rate_roughness"] = self._call("rate_roughness", smooth, str(SMOOTH))
        if is_flux:
            behind = ThresholdWriter(self.module, action, self.holes, "time")
            behind.examine(action.rate)
            self.module.has_thresholds |= bool(behind.switches)
            calls["flux_roughness"] = (
                self._call("flux_roughness", behind, str(SMOOTH)) if behind.switches else str(SMOOTH)
            )
        if action.window is not None:
            body = ValueWriter(self.module, action, self.holes)
            body.strict = False
            calls["raw_window"] = self._call("raw_window", body, f"max({body.value(action.window)}, 0.0)")
        return calls

    def calls(self) -> dict[str, str]:
        """What each switch does for this action."""
        action, calls = self.action, {}
        if action.rate is not None:
            calls = {"order_of": str(action.order), "raw_window": "-1.0", "rounded_rate": "nan", **self._rates()}
        if when := action.when or action.own_when:
            body = ValueWriter(self.module, action, self.holes)
            body.strict = False
            calls["condition"] = self._call("condition", body, body.truth(when))
            for name, over in [("condition_range", "time"), ("condition_state_range", "states")][: 2 - action.order]:
                ranged = RangeWriter(self.module, action, self.holes, over)
                ranged.with_leeway = over == "time"
                calls[name] = self._call(name, ranged, f"ne_range({', '.join(ranged.test(when))}, 0.0, 0.0)")
        if action.changes is not None:
            calls["effect"] = f"{'row_effect' if self.dense else 'tabled_effect'}(m, c)"
        elif action.event:
            effect = EffectWriter(self.module, action, self.holes)
            effect.event(action)
            calls["effect"] = self._call("effect", effect, "None")
        if self.module.dynamics.delayed:
            calls["post_delays"] = post_followers(self.module, action)
        return calls


def switch(module: Module, name: str, arguments: str, key: str, calls: dict[int, str], idle: str) -> None:
    """Define a kernel that returns `calls[key]`. The commonest call needs no test."""
    by_call = defaultdict(list)
    for case, call in calls.items():
        by_call[call].append(case)
    *tested, last = sorted(by_call, key=lambda call: len(by_call[call])) or [idle]
    lines = [f"case = {key}"] if tested else []
    for call in tested:
        lines += [f"if {' | '.join(f'(case == {case})' for case in by_call[call])}:", f"    return {call}"]
    module.define(name, arguments, [*lines, f"return {last}"], inline=len(tested) <= FEW // 3)


def _dense_cells(module: Module) -> list[int]:
    targets = [target for action in module.dynamics.random for target, _ in action.changes or ()]
    cells = sorted({module.places.get(target.name, -1) for target in targets})
    return cells if cells and cells[0] >= 0 and len(cells) <= _FEW_CELLS else []


def _write_dense_effect(module: Module, cells: list[int]) -> None:
    lines = [f"v{k} = m.x[{cell}] + m.dense_changes[c * {len(cells)} + {k}]" for k, cell in enumerate(cells)]
    lines += [f"m.x[{cell}] = v{k}" for k, cell in enumerate(cells)]
    negative = " | ".join(f"(v{k} < 0.0)" for k in range(len(cells)))
    module.define("row_effect", "m, c", [*lines, f"if unlikely({negative}): blame_change(m, c)"])


def _running_sums(terms: list[str]) -> list[str]:
    """Each sum as a balanced tree (Sklansky 1960), so that the last waits for log n additions and not n.

    Each is the whole tree with the later terms at zero. So rounding never makes the sums fall, or rise at a zero.
    """
    if len(terms) == 1:
        return terms
    left, right = _running_sums(terms[: len(terms) // 2]), _running_sums(terms[len(terms) // 2 :])
    return left + [f"({left[-1]} + {each})" for each in right]


def write_unrolled_rates(module: Module, rates: dict[int, str], coefficients: str = "m.coefficients") -> None:
    lines, doubts = ["t, i, j = m.t, -1, -1"], ["m.doubtful"]
    for c, action in enumerate(module.dynamics.random):
        if action.factors and not module.dynamics.fluxes and not any(ref.indices for ref in action.factors[1]):
            terms = [f"{coefficients}[{c}]"]
            for place, ref in enumerate(action.factors[1]):
                taken = action.factors[1][:place].count(ref) if action.event and action.event.constant else 0
                terms.append(
                    f"(m.x[{module.places[ref.name]}] - {taken}.0)" if taken else f"m.x[{module.places[ref.name]}]"
                )
            lines.append(f"r{c} = {' * '.join(terms)}")
        else:
            lines.append(f"r{c} = {rates[c].replace('(m, c', f'(m, {c}')}")
            doubts.append(f"(r{c} < 0.0)")
    names = [f"r{c}" for c in range(len(module.dynamics.random))]
    sums = _running_sums(names)
    for kernel, written in ("unrolled_rates", names), ("unrolled_sums", sums):
        stores = [f"out[{c}] = {each}" for c, each in enumerate(written)]
        module.define(kernel, "m, out", [*lines, *stores, f"return {sums[-1]}, {' | '.join(doubts)}"])


def write_actions(module: Module) -> Shapes:
    actions = module.dynamics.actions
    few = len(actions) <= FEW
    unrolled = few and not any(action.locals for action in actions)
    dense = _dense_cells(module) if unrolled else []
    holes = [None if few else Holes() for _ in actions]
    calls = [_ActionWriter(module, *pair, bool(dense)).calls() for pair in zip(actions, holes, strict=True)]
    shapes: dict[tuple[tuple[str, str], ...], int] = {}
    cases = [
        place if unrolled else shapes.setdefault(tuple(each.items()), len(shapes)) for place, each in enumerate(calls)
    ]
    for name, arguments in _ARGUMENTS.items():
        chosen = {case: each[name] for case, each in zip(cases, calls, strict=True) if name in each}
        idle = _IDLE.get(name, "0.0, 0.0" if name.endswith("range") else "0.0")
        switch(module, name, arguments, "c" if unrolled else "m.cases[c]", chosen, idle)
    if dense:
        _write_dense_effect(module, dense)
    if unrolled and module.dynamics.random:
        write_unrolled_rates(module, {c: each["raw_rate"] for c, each in enumerate(calls) if "raw_rate" in each})
    return Shapes(cases, [[place for _, place in each.places] if each else [] for each in holes], unrolled, dense)
