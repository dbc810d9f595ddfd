"""From many tests to one verdict, with a family-wise false-alarm rate."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pointsim._errors import InputError
from pointsim._registry.registry import plugin_tests
from pointsim._reports.text import percent
from pointsim._results.result import _versions
from pointsim._spec.process import Process
from pointsim._spec.types import Floats
from pointsim._validation.criteria.checks import Checks
from pointsim._validation.criteria.choices import Choices
from pointsim._validation.criteria.ensembles import MEANS_COLUMNS, Agreement
from pointsim._validation.criteria.rescaling import ALL, Rescaling
from pointsim._validation.criteria.statistics import Outcome, errors_to_see, worst
from pointsim._validation.report import Evidence

LEADING_SHARE = 0.2  # of the false-alarm rate, for the test that sets the detectable bias


def fraction(value: Any, name: str, *, zero: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not (0 < value < 1 or (zero and value == 0)):  # type: ignore[operator]
        raise InputError(f"{name} must be a number between 0 and 1, not {value!r}.")
    return float(value)


def events_to_see(bias: float, level: float) -> float:
    """The compensator at which the total count shows that error in every rate."""
    return (errors_to_see(LEADING_SHARE * level) / bias) ** 2


@dataclass
class Findings:
    """Gathers outcomes. `detectable` turns the threshold of the `leading` one into the bias that it would catch."""

    process: Process
    level: float
    outcomes: list[Outcome] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # each rules out a pass
    untimed: list[str] = field(default_factory=list)  # what the log cannot tell the right time of
    leading: int | None = None
    detectable: Callable[[float], float] = lambda threshold: math.inf
    measure: str = "every rate"
    allowed: float = 0.0  # the error that an inexact sampler may have
    events: int = 0
    gaps: dict[str, Floats] = field(default_factory=dict)
    member_gaps: dict[str, Floats] = field(default_factory=dict)
    means: list[pd.DataFrame] = field(default_factory=list)

    def add_paths(self, rescaling: Rescaling, rng: np.random.Generator) -> None:
        """Every test of a replayed log."""
        if outcomes := rescaling.outcomes():
            effective = rescaling.compensator / rescaling.dispersion
            self.leading = len(self.outcomes)
            self.detectable = lambda threshold: errors_to_see(threshold) / effective**0.5 if effective else math.inf
            self.gaps = {ALL: rescaling.total_gaps} | {
                name: each for name, each in rescaling.gaps.items() if name != ALL
            }
        checks = Checks(rescaling)
        self.outcomes += outcomes + Choices(rescaling, rng).outcomes() + checks.outcomes()
        random = [kind for kind, event in checks.events if event.is_random]
        self.events, self.member_gaps = int(np.isin(checks.log.kind, random).sum()), rescaling.member_gaps()
        for name, cause in (*rescaling.skipped.items(), *checks.untimed()):
            self.untimed.append(name)
            self.notes.append(f"The timing of {name} is not tested: {cause}.")
        if rescaling.noise:
            self.notes.append(
                "The intensity of pairs is integrated over a random sample of them, "
                f"and the tests allow for the {percent(rescaling.dispersion - 1)} more variance that this adds."
            )

    def add_means(self, agreement: Agreement, *, leads: bool = False) -> None:
        if leads and agreement.outcomes:
            self.leading, self.detectable = len(self.outcomes), agreement.detectable
            self.measure, self.allowed = "the means", agreement.tolerance
        self.outcomes += agreement.outcomes
        self.means.append(agreement.table())

    def add_contradiction(self, error: Exception) -> None:
        self.outcomes.append(Outcome("replay", "", self.events, 1, 0.0, str(error).removesuffix("."), 0.0))

    def add_plugins(self, result: Any) -> None:
        evidence = Evidence(self.process, result, self.gaps.get(ALL, np.zeros(0)), self.gaps, self.member_gaps)
        for test in plugin_tests():
            name = getattr(test, "__name__", repr(test))
            try:
                found = test(evidence)
                p_values = found if isinstance(found, Mapping) else {} if found is None else {"": found}
                rows = [Outcome(name, str(key), self.events, math.nan, float(p)) for key, p in p_values.items()]
                if not all(0 <= row.p_value <= 1 for row in rows):
                    raise ValueError("it gave a p-value outside 0 to 1")
            except Exception as error:
                self.doubts.append(f"the third-party test {name} broke ({type(error).__name__}: {error})")
            else:
                self.outcomes += worst(rows, "cases")

    def judged(self, bias: float, advice: str) -> dict[str, Any]:
        """The fields of a report. The thresholds add up to the level, which bounds the chance of any false alarm."""
        table = pd.DataFrame(self.outcomes, columns=list(Outcome._fields))
        shares = np.array(table.pop("share"), dtype=np.float64)
        if self.leading is not None:
            shares[self.leading] = 0
            shares *= (1 - LEADING_SHARE) / (shares.sum() or 1)
            shares[self.leading] = LEADING_SHARE
        table.insert(5, "threshold", self.level * shares / max(shares.sum(), 1))
        table.insert(6, "passed", (table["p_value"] > table["threshold"]).astype(bool))
        detectable = math.inf if self.leading is None else float(self.detectable(table["threshold"][self.leading]))
        bias += self.allowed
        seen = f"an error of {percent(detectable)} in {self.measure} would have been caught"
        if not table["passed"].all():
            verdict, reason = "failed", _failure(table)
        elif self.doubts:
            verdict, reason = "inconclusive", f"No test failed, but {'; and '.join(self.doubts)}."
        elif detectable <= bias:
            verdict, reason = "passed", f"No test failed, and {seen}."
        else:
            limit = f"only {seen}, not one of {percent(bias)}" if detectable < 1 else "there is too little to test"
            verdict, reason = "inconclusive", f"No test failed, but {limit}. {advice}"
        return {
            "verdict": verdict,
            "reason": reason,
            "notes": tuple(self.notes),
            "table": table,
            "level": self.level,
            "detectable_bias": detectable,
            "process": self.process,
            "events": self.events,
            "gaps": self.gaps,
            "member_gaps": self.member_gaps,
            "means": pd.concat(self.means, ignore_index=True) if self.means else pd.DataFrame(columns=MEANS_COLUMNS),
            "versions": dict(_versions()),
        }


def _failure(table: pd.DataFrame) -> str:
    """A broken rule says most, then the smallest p-value."""
    failed = table[~table["passed"]]
    row = failed.iloc[np.lexsort((failed["p_value"], failed["threshold"] > 0))[0]]
    lead = f"{len(failed)} of {len(table)} tests failed."
    if row["threshold"] == 0:
        return f"{lead} {row['test'].capitalize()}: {row['detail']}."
    detail = f"; {row['detail']}" if row["detail"] else ""
    return f"{lead} Worst: {', '.join(filter(None, [row['test'], row['subject']]))} (p = {row['p_value']:.2g}{detail})."
