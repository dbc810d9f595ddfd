"""How well each event type was tested, as a table and in words."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pointsim._reports.text import percent
from pointsim._spec.events import Event
from pointsim._spec.process import Process
from pointsim._spec.static import column
from pointsim._spec.tree import Call, Expr, Op, Ref, Sum, refs, rewrite, targets, walk

RATE, FIRINGS, STATES, RULE, IMPOSSIBLE, UNTESTED = "rate", "firings", "states", "rule", "impossible", "untested"
RARE = 250  # events of one type in a sample of 100,000, below which its rate is also tested scaled up
MOST_SCALINGS = 3
_MOST_NAMED = 4


class Power(NamedTuple):
    """One way in which an event type was tested. `bias` turns the thresholds of all tests into the error seen."""

    basis: str
    events: int
    bias: Callable[[Sequence[float]], float] = lambda thresholds: math.inf
    scale: float = 1.0  # by which the rate was multiplied


def power_table(process: Process, found: Mapping[str, list[Power]], thresholds: Sequence[float]) -> pd.DataFrame:
    """Of the ways in which a type was tested, the keenest."""
    rows = {}
    for name in process._structure.events:
        ways = found.get(name) or [Power(UNTESTED, 0)]
        bias, best = min(((float(each.bias(thresholds)), each) for each in ways), key=lambda pair: pair[0])
        basis = best.basis if bias < math.inf or best.basis in (IMPOSSIBLE, STATES) else UNTESTED
        rows[name] = (best.events, bias, basis, best.scale)
    kinds = {"events": np.int64, "detectable_bias": np.float64, "basis": object, "scale": np.float64}
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="event"), list(kinds)).astype(kinds)


def next_scales(
    scales: Mapping[str, float], expected: Mapping[str, float], enough: float, total: float
) -> dict[str, float]:
    """Factors that bring rare events from so many `expected` to well over `enough`, but to at most half of `total`."""
    target, raised = min(4 * enough, total / 2 / max(len(expected), 1)), dict(scales)
    for name, count in sorted(expected.items()):
        if 0 < count < target / 2 and math.isfinite(factor := scales.get(name, 1.0) * target / count):
            raised[name] = float(f"{factor:.1g}")
    return raised


def listed(names: Iterable[Any], most: int = _MOST_NAMED) -> str:
    names = list(names)
    if len(names) > most:
        return f"{', '.join(names[: most - 1])} and {len(names) - most + 1:,} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def weakest(power: pd.DataFrame) -> str:
    """Sentences on the event type that was tested least keenly, and on those that there was no need to test."""
    said, rated = "", power[power["basis"].isin([RATE, FIRINGS])]
    if len(rated):
        name = rated["detectable_bias"].idxmax()
        bias, basis, scale = rated.loc[name, ["detectable_bias", "basis", "scale"]]
        what = "rate alone" if basis == RATE else "mean number of firings"
        scaled = f", with its rate scaled up {scale:.6g} times" * bool(scale > 1)
        said = f" The weakest test is of {name}: its {what} would have to be out by {percent(bias)}{scaled}."
        if len(others := rated.index[rated["scale"] > 1].drop(name, errors="ignore")):
            said += f" Rates were scaled up to test {listed(others, 12)}."
    if len(blended := power.index[power["basis"] == STATES]):
        said += f" Only the states test {listed(blended)}, so no error in one rate alone is ruled out."
    if len(never := power.index[power["basis"] == IMPOSSIBLE]):
        said += f" {listed(never)} cannot happen here."
    return said


def impossible(process: Process, unseen: Iterable[str]) -> set[str]:
    """Of the events that were never due, those that nothing in the model could make due."""
    structure, never = process._structure, set(unseen)
    while never:
        blocks = [structure.setup, *(each.statements for name, each in structure.events.items() if name not in never)]
        moving = {ref.name for block in blocks for ref in targets(*block)}
        moving |= {name for name, each in structure.quantities.items() if each.flow is not None}
        if structure.population and structure.population.census:
            moving |= set(structure.population.traits[structure.population.census].categories)
        known = {**process._values.parameters, **process._values.initial}
        fixed = {name: each for name, each in known.items() if name not in moving}
        still = {name for name in never if _is_never_due(process, structure.events[name], fixed, never)}
        if still == never:
            break
        never = still
    return never


def _is_never_due(process: Process, event: Event, fixed: Mapping[str, Any], never: set[str]) -> bool:
    rows = process._values.members[event.name]
    if event.after is not None:
        return event.after in never or not len(rows.origin)
    if event.at is not None:
        return not len(process._values.times(event, process.start, process.until or process.start)[0])

    def as_parameter(node: Expr) -> Expr:
        return Ref("parameter", node.name, node.indices) if isinstance(node, Ref) and node.kind == "state" else node

    def is_zero(expr: Expr) -> Any:
        """For each member, whether the expression is surely zero."""
        names = [ref for ref in refs(expr) if ref.kind != "local"]
        if all(ref.kind in ("parameter", "state") and ref.name in fixed for ref in names) and not any(
            isinstance(node, Call) or (isinstance(node, Sum) and node.loop.kind == "population") for node in walk(expr)
        ):
            return column(rewrite(expr, as_parameter), fixed, rows) == 0
        match expr:
            case Op("mul" | "and", args):
                return np.any([is_zero(each) for each in args], axis=0)
            case Op("add" | "or", args):
                return np.all([is_zero(each) for each in args], axis=0)
            case Op("div" | "neg", args):
                return is_zero(args[0])
            case Op("if", (test, then, otherwise)):
                return (is_zero(test) | is_zero(then)) & is_zero(otherwise)
        return np.zeros(len(rows.origin), dtype=bool)

    return bool(is_zero(event.intensity if event.when is None else event.when).all())
