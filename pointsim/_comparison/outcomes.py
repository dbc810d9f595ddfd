"""One number from each run, and how two samples of it differ."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from pointsim._analysis.conversions.additive import additive_columns, not_additive
from pointsim._errors import InputError, suggest
from pointsim._spec.types import Floats

if TYPE_CHECKING:
    from pointsim._results.result import Result

Outcome = str | Callable[["Result"], Any]
Outcomes = str | Sequence[str] | Mapping[str, Outcome]

_OF_THE_RUN = ("last_event", "end_time", "events")
_SLACK = 1e-5  # real values this close, relatively, are the same: two solvers of one flow agree no better


def named(outcomes: Outcomes | None, result: "Result", weighted: bool) -> dict[str, Outcome]:
    """Each outcome under its name. `result` is a sample of what they will be read from."""
    columns = [name for name in result.columns if name != "log_weight"]
    process = result.process
    if outcomes is None:
        if weighted:
            outcomes = additive_columns(process)
        elif process._structure.stop is not None or process.max_events is not None:
            outcomes = [*columns, "end_time"]
        else:
            outcomes = columns or ["events"]
    outcomes = [outcomes] if isinstance(outcomes, str) else outcomes
    if not isinstance(outcomes, Mapping | Sequence) or not outcomes:
        raise InputError("outcomes must name at least one column, in a list or a dictionary.")
    if not isinstance(outcomes, Mapping) and any(map(callable, outcomes)):
        raise InputError("An outcome that is a function needs a name: give outcomes as a dictionary.")
    found: dict[str, Outcome] = (
        dict(outcomes) if isinstance(outcomes, Mapping) else {str(name): name for name in outcomes}
    )
    known = [*columns, *_OF_THE_RUN]
    for name, outcome in found.items():
        if not callable(outcome) and outcome not in known:
            raise InputError(f"Unknown outcome '{outcome}'.{suggest(outcome, known)}")
        if weighted and (callable(outcome) or outcome not in columns):
            raise InputError(
                f"'{name}' would describe a weighted sampler's particles, not the process. Choose a count."
            )
        if weighted and outcome not in additive_columns(process):
            raise InputError(not_additive(str(outcome), process, "a weighted sampler does not estimate its mean"))
    return found


def read(outcomes: Mapping[str, Outcome], result: "Result") -> pd.DataFrame:
    """A row for each run. A state is read at the last save time, and is NaN if the run stopped before it."""
    last, places = result.to_array()[:, -1], {name: place for place, name in enumerate(result.columns)}
    weights = np.exp(last[:, places["log_weight"]]) if result.weighted else 1.0
    columns = {}
    for name, outcome in outcomes.items():
        if callable(outcome):
            columns[name] = _numbers(name, outcome(result), len(last))
        elif outcome in places:
            columns[name] = last[:, places[outcome]] * weights
        else:  # a run with no event has been over since its start
            columns[name] = result.runs[outcome].fillna(result.process.start).to_numpy(dtype=np.float64)
    return pd.DataFrame(columns).rename_axis("run")


def _numbers(name: str, values: Any, runs: int) -> Floats:
    try:
        return np.asarray(values, dtype=np.float64).reshape(runs)
    except (TypeError, ValueError):
        raise InputError(f"The outcome '{name}' must give one number for each of the {runs} runs.") from None


def _distance(first: Floats, second: Floats, slack: float) -> float:
    """The largest gap between two distribution functions. NaN counts as a value above all others."""
    first, second = np.sort(first), np.sort(second)
    return max(
        float(
            (a.searchsorted(a, "right") / len(a) - b.searchsorted(a * (1 + slack * np.sign(a)), "right") / len(b)).max()
        )
        for a, b in ((first, second), (second, first))
    )


def _moments(values: Floats) -> tuple[float, float, float]:
    """The mean, the standard deviation and the standard error of the mean, of the finite values."""
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return math.nan, math.nan, math.nan
    spread = float(values.std(ddof=1))
    return float(values.mean()), spread, spread / math.sqrt(len(values))


def difference(micro: Floats, macro: Floats, *, means_only: bool) -> dict[str, float]:
    """A row of the table. Its p-value joins a test of the means and Kolmogorov and Smirnov's, by Bonferroni's rule."""
    pooled = np.concatenate([micro, macro])
    slack = 0.0 if np.array_equal(pooled, np.rint(pooled), equal_nan=True) else _SLACK
    (micro_mean, micro_sd, micro_error), (macro_mean, macro_sd, macro_error) = _moments(micro), _moments(macro)
    shift, error = macro_mean - micro_mean, math.hypot(micro_error, macro_error)
    chances, distance = [], math.nan
    if not math.isnan(shift):
        excess, freedom = max(abs(shift) - slack * abs(micro_mean), 0), min(np.isfinite([micro, macro]).sum(axis=1)) - 1
        chances.append(2 * stats.t.sf(excess / error, freedom) if error else float(excess == 0))
    if not means_only:
        distance = max(_distance(micro, macro, slack), 0.0)
        chances.append(stats.kstwobign.sf(distance * math.sqrt(len(micro) / 2)))
    return {
        "micro_mean": micro_mean,
        "micro_sd": micro_sd,
        "macro_mean": macro_mean,
        "macro_sd": macro_sd,
        "difference": shift,
        "se": error,
        "distance": distance,
        "p_value": min(1.0, len(chances) * float(min(chances))) if chances else math.nan,
    }
