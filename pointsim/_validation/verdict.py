"""From many tests to one verdict, with a family-wise false-alarm rate."""

import math
import numbers
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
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
from pointsim._validation.criteria import runs
from pointsim._validation.criteria.checks import Checks, merged
from pointsim._validation.criteria.choices import Choices, Ranks
from pointsim._validation.criteria.ensembles import MEANS_COLUMNS, Agreement
from pointsim._validation.criteria.rates import Rates
from pointsim._validation.criteria.rescaling import ALL, Rescaling, Tally
from pointsim._validation.criteria.statistics import MOST_ROWS, Outcome, bias_to_see, errors_to_see, worst
from pointsim._validation.power import IMPOSSIBLE, RATE, RULE, UNTESTED, Power, impossible, listed, power_table, weakest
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
    measure: str = "all rates together"
    allowed: float = 0.0  # the error that an inexact sampler may have
    in_spread: Callable[[Sequence[float]], float] | None = (
        None  # the error in a standard deviation that would be caught
    )
    events: int = 0
    more_runs: int = 0  # made for the sake of rare events
    unused: list[str] = field(default_factory=list)  # the sampler's counters that stayed at 0
    gaps: dict[str, Floats] = field(default_factory=dict)
    member_gaps: dict[str, Floats] = field(default_factory=dict)
    means: list[pd.DataFrame] = field(default_factory=list)
    power: dict[str, list[Power]] = field(default_factory=lambda: defaultdict(list))  # by event type
    remarks: list[Callable[[Sequence[float]], str]] = field(default_factory=list)  # notes that need the thresholds

    def __post_init__(self) -> None:
        self._whole = self.process

    def cover(self, end: float) -> None:
        """Say that nothing was tested after `end`."""
        if end < (self.process.until or 0.0):
            self.process = self.process.replace(until=end)

    def has_failed(self) -> bool:
        """Whether a test fails whatever its share of the level turns out to be."""
        return any(row.p_value < 1e-6 * self.level for row in self.outcomes)

    def impossible(self, counts: Mapping[str, float]) -> set[str]:
        """Of the events with a count of 0, those that cannot happen."""
        return impossible(self._whole, [name for name, each in counts.items() if not each])

    def add_paths(self, logs: Rescaling | Sequence[Rescaling], rng: np.random.Generator) -> None:
        """Every test of the replayed logs that make up the main sample."""
        logs = [logs] if isinstance(logs, Rescaling) else logs
        rates, checks, first = Rates(logs), [Checks(each) for each in logs], len(self.outcomes)
        if rates.types:
            effective = rates.total.compensator / rates.total.dispersion
            self.leading = first
            self.detectable = lambda threshold: errors_to_see(threshold) / effective**0.5 if effective else math.inf
            self.gaps = {ALL: rates.total.gaps} | {name: each.gaps for name, each in rates.types.items() if name != ALL}
        self.outcomes += rates.counts() + _other_tests(rates, logs, checks, rng)
        self.events += sum(map(_random_events, logs))
        self.member_gaps = rates.member_gaps()
        for place, (name, tally) in enumerate(rates.types.items(), first + (len(rates.types) > 1)):
            self.power[name].append(Power(RATE, len(tally.gaps), _seen(tally, place, 1)))
        self._add_rules(checks)
        self._remark_on_members(rates)
        for name, cause in (*logs[0].skipped.items(), *checks[0].untimed()):
            self.untimed.append(name)
            self.notes.append(f"The timing of {name} is not tested: {cause}.")
        if rates.total.noise:
            self.notes.append(
                "The intensity of pairs is integrated over a random sample of them, "
                f"and the tests allow for the {percent(rates.total.dispersion - 1)} more variance that this adds."
            )

    def add_further(
        self, logs: Sequence[Rescaling], rng: np.random.Generator, label: str, scales: Mapping[str, float]
    ) -> None:
        """Every test of a further sample, in two rows. `scales` holds the factor of each rate that was raised."""
        rates, checks = Rates(logs), [Checks(each) for each in logs]
        counts, others = rates.counts(), _other_tests(rates, logs, checks, rng)
        for name in scales.keys() & rates.types.keys():
            seen = _seen(rates.types[name], len(self.outcomes), len(counts))
            self.power[name].append(Power(RATE, len(rates.types[name].gaps), seen, scales[name]))
        rows = worst(counts, "counts") + worst([row for row in others if row.share], "tests")
        rows = [row._replace(share=1.0) for row in rows] + [row for row in others if not (row.share or row.p_value)]
        self.outcomes += [row._replace(subject=f"{row.subject} ({label})".lstrip()) for row in rows]
        self._add_rules(checks)

    def _add_rules(self, checks: Sequence[Checks]) -> None:
        """An event with no rate is checked each time that it is due, so any error shows, once it has been due."""
        untimed = dict(checks[0].untimed())
        for kind, event in checks[0].events:
            if not event.is_random and event.name not in untimed:
                count = sum(len(each.log.closed_by(kind)) for each in checks)
                self.power[event.name].append(Power(RULE, count, lambda thresholds: 0.0) if count else Power(RULE, 0))

    def _remark_on_members(self, rates: Rates) -> None:
        """The power table is by type, so a note names the member of an indexed event that was tested least."""
        families = {
            name: each.members.compensators
            for name, each in rates.types.items()
            if each.members and len(each.members.counts) > 1 and each.compensator
        }
        if not families:
            return
        name = min(families, key=lambda each: families[each].min())
        label = self.process._values.labels(
            self.process._structure.events[name], families[name].argmin(0, keepdims=True)
        )
        place = max(k for k, row in enumerate(self.outcomes) if row.test == "count by member")
        tests = len(families[name]) * (len(families) if len(families) > MOST_ROWS else 1)

        def remark(thresholds: Sequence[float]) -> str:
            biases = bias_to_see(families[name], thresholds[place] / tests)
            if np.isfinite(biases).all():
                return f"The rate of one member, such as {label[0]}, may have to be out by {percent(biases.max())}."
            return (
                f"Of the {len(biases):,} members of {name}, {np.isinf(biases).sum():,} had too few events at their own "
                f"rates to be tested singly, such as {label[0]}."
            )

        self.remarks.append(remark)

    def add_means(self, agreement: Agreement, *, leads: bool = False) -> None:
        if leads and agreement.outcomes:
            self.leading, self.detectable = len(self.outcomes), agreement.detectable
            self.measure, self.allowed, row = "the means", agreement.tolerance, len(self.outcomes) + 1
            if agreement.tests_variances:
                self.in_spread = lambda thresholds: agreement.detectable_in_spread(thresholds[row])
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
        thresholds = table["threshold"].tolist()
        detectable = math.inf if self.leading is None else float(self.detectable(thresholds[self.leading]))
        power = self._power(thresholds)
        bias += self.allowed
        spread = self.in_spread(thresholds) if self.in_spread else 0.0
        spreads = f", or of {percent(spread)} in the standard deviations," * bool(spread)
        seen = f"an error of {percent(detectable)} in {self.measure}{spreads} would have been caught"
        unused = f" It made no {' and no '.join(self.unused)} in any run, so that part of its method is untested."
        doubts = list(self.doubts)
        if self.process.until != self._whole.until:
            doubts.append(
                f"nothing was tested after t = {self.process.until:g}, short of the whole horizon, "
                f"{self._whole.until:g} (pass until= to choose)"
            )
        if len(unseen := power.index[power["basis"] == UNTESTED]) and detectable <= bias:
            doubts.append(f"the sample could not have shown an error in {listed(unseen)}")
        if not table["passed"].all():
            verdict, reason = "failed", _failure(table)
        elif doubts:
            verdict, reason = "inconclusive", f"No test failed, but {'; and '.join(doubts)}."
        elif detectable <= bias:
            verdict, reason = "passed", f"No test failed, and {seen}.{weakest(power)}"
        else:
            limit = f"only {seen}, not one of {percent(bias)}" if detectable < 1 else "there is too little to test"
            verdict, reason = "inconclusive", f"No test failed, but {limit}. {advice}"
        reason += unused * bool(self.unused and verdict != "failed")
        return {
            "verdict": verdict,
            "reason": reason,
            "notes": (*self.notes, *(remark(thresholds) for remark in self.remarks)),
            "table": table,
            "power": power,
            "level": self.level,
            "detectable_bias": detectable,
            "process": self.process,
            "events": self.events,
            "gaps": self.gaps,
            "member_gaps": self.member_gaps,
            "means": pd.concat(self.means, ignore_index=True) if self.means else pd.DataFrame(columns=MEANS_COLUMNS),
            "versions": dict(_versions()),
        }

    def _power(self, thresholds: Sequence[float]) -> pd.DataFrame:
        counts = {name: sum(each.events for each in self.power[name]) for name in self.process._structure.events}
        never = {name: [Power(IMPOSSIBLE, 0)] for name in self.impossible(counts)}
        return power_table(self.process, self.power | never, thresholds)


def _random_events(rescaling: Rescaling) -> int:
    events = rescaling.path.process._structure.events.values()
    random = [kind for kind, event in enumerate(events) if event.is_random]
    return int(np.isin(rescaling.path.log.kind[rescaling.counted], random).sum())


def _seen(tally: Tally, row: int, tests: int) -> Callable[[Sequence[float]], float]:
    """The error that a count would show, as one of so many tests in a row of the table."""
    effective = tally.compensator / tally.dispersion
    return lambda thresholds: float(bias_to_see(effective, thresholds[row] / tests))


def _other_tests(
    rates: Rates, logs: Sequence[Rescaling], checks: Sequence[Checks], rng: np.random.Generator
) -> list[Outcome]:
    ranks = Ranks()
    for each in logs:
        Choices(each, ranks, rng).gather()
    between = runs.of_paths(logs, rng) if rates.types else []
    return rates.outcomes() + between + ranks.outcomes() + merged([row for each in checks for row in each.outcomes()])


def _failure(table: pd.DataFrame) -> str:
    """A broken rule says most, then the smallest p-value."""
    failed = table[~table["passed"]]
    row = failed.iloc[np.lexsort((failed["p_value"], failed["threshold"] > 0))[0]]
    lead = f"{len(failed)} of {len(table)} tests failed."
    if row["threshold"] == 0:
        return f"{lead} {row['test'].capitalize()}: {row['detail']}."
    detail = f"; {row['detail']}" if row["detail"] else ""
    return f"{lead} Worst: {', '.join(filter(None, [row['test'], row['subject']]))} (p = {row['p_value']:.2g}{detail})."
