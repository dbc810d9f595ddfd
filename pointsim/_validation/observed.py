"""`validate_events`: judging events from elsewhere, another simulator's or the world's, against a process."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from pointsim._errors import PointsimError
from pointsim._reference.log import from_result
from pointsim._run.simulate import simulate
from pointsim._spec.arguments import whole
from pointsim._spec.process import Process
from pointsim._validation.event_tables import Observed, marks_of
from pointsim._validation.fit import Fit, replaying
from pointsim._validation.mark_laws import Law
from pointsim._validation.observed_logs import events_of
from pointsim._validation.report import EventValidation
from pointsim._validation.rounding import calibrated, evident_step, with_fresh_times
from pointsim._validation.verdict import Findings, fraction

_REPLICATES, _FEWEST_REPLICATES, _REPLICATED_EVENTS = 24, 8, 1e6
_TIMED_RULES = ("scheduled events", "triggered events", "delayed events", "ends of runs", "lifetimes")


def validate_events(
    process: Process | str | PathLike[str],
    events: Any,
    *,
    until: Any = None,
    start: Any = None,
    runs: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    columns: Mapping[str, Any] | None = None,
    resolution: Any = None,
    rounding: str | Mapping[str, str] = "nearest",
    level: float = 0.001,
    bias: float = 0.2,
    seed: int = 0,
) -> EventValidation:
    """Test whether events observed from `start` to `until` could have come from a process.

    Args:
        process: A `Process`, or what `load` takes.
        events: A table or its path, with the column `time` and, where the process needs them, `run`, `event`, `index`
            or `node`, the marks, `id` and `other`. Or an array of times, a list of them with one for each member (as
            tick gives), a list of such lists with one for each run, or a `Result` with an event log.
        start, until: One time, a list with one for each run, or a mapping from the names of runs.
        runs: How many were observed, if some had no event.
        parameters, initial: As in `simulate`.
        columns: The table's own headings for those names, as in `{"time": "origin", "magnitude": "mag"}`.
        resolution: The step to which times were rounded, or a mapping from "time" and marks to their steps.
        rounding: "nearest", "down" or "up", or a mapping like that of `resolution`.
        level: The greatest chance that events from the process fail, if it was not fitted to them.
        bias: The verdict is "inconclusive" unless this error in every rate would have been caught.
        seed: For the tests that are randomised.

    Returns:
        An `EventValidation`, with the `verdict`, the `log_likelihood`, the `intensity` and the `residuals`.

    Raises:
        InputError: If the table cannot be read, or lacks something that an intensity depends on.

    >>> arrivals = ps.Process(events={"arrival": {"rate": 1}})
    >>> ps.validate_events(arrivals, [*range(1, 1000)], until=1000).verdict  # the right number, but too regular
    'failed'
    """
    level, bias, seed = fraction(level, "level"), fraction(bias, "bias"), whole(seed, "seed", 0)
    given = {"until": until, "start": start, "runs": runs, "parameters": parameters, "initial": initial}
    fit = Fit.of(process, events, **given, columns=columns, resolution=resolution, rounding=rounding, seed=seed)
    with replaying(fit.process):
        findings = _findings(fit, level, np.random.default_rng(seed))
        if fit.resolution.cells:
            _allow_for_rounding(fit, findings)
        findings.doubts += [f"the timing of {name} could not be tested" for name in findings.untimed]
        findings.add_plugins(events if fit.own_log else None)
        findings.notes += [*_cautions(fit), *fit.omissions]
    fields = findings.judged(bias, "More events would tell, or a larger bias= would accept this.")
    return EventValidation(**fields, sampler="", seed=seed, runs=len(fit.observed.names), _fit=fit)


def _findings(fit: Fit, level: float, rng: np.random.Generator) -> Findings:
    findings = Findings(fit.process, level)
    findings.add_paths((_unrounded(fit, rng) if fit.resolution.cells else fit).rescaling, rng)
    return findings


def _unrounded(fit: Fit, rng: np.random.Generator) -> Fit:
    """With each rounded value drawn afresh from its cell: a mark by its law, where that is known."""
    events, columns = fit.events, {name: each.copy() for name, each in fit.events.columns.items()}
    for mark in fit.marks:
        if mark.name in columns and (cell := fit.resolution.around(mark.name, columns[mark.name][mark.rows])):
            u = rng.random(len(mark.rows))
            with np.errstate(all="ignore"):
                fresh = mark.law.within(*cell, u) if isinstance(mark.law, Law) else cell[0] + u * (cell[1] - cell[0])
            columns[mark.name][mark.rows] = fresh
    tried = [replace(fit, observed=replace(events, columns=columns, ends=fit.observed.ends))]

    def impossible(observed: Observed) -> Any:
        tried[0] = replace(fit, observed=observed)
        return ~(tried[0].intensities > 0)

    with_fresh_times(fit.process, tried[0].observed, fit.resolution, rng, impossible)
    return tried[0]


def _allow_for_rounding(fit: Fit, findings: Findings) -> None:
    steps = ", ".join(f"{name} to {fit.resolution.width(name):g}" for name in fit.resolution.cells)
    findings.notes.append(f"The tests allow for the rounding of {steps}.")
    for place, row in enumerate(findings.outcomes if "time" in fit.resolution.cells else []):
        if row.test in _TIMED_RULES and not row.p_value:
            findings.outcomes[place] = row._replace(p_value=1.0, detail=f"put down to rounding: {row.detail}")
            findings.doubts.append(f"rounded times do not show whether the {row.test} are right")
    if not any(row.share and row.p_value <= findings.level for row in findings.outcomes):
        return
    rng = np.random.default_rng([fit.seed, 2])
    try:
        replicates = [_findings(replace(fit, observed=each), findings.level, rng).outcomes for each in _replicates(fit)]
    except PointsimError as error:
        findings.notes.append(f"Rounding may distort the tests, since the model could not be run to show how: {error}")
        return
    findings.outcomes[:] = calibrated(findings.outcomes, replicates)
    findings.notes.append(
        f"They are calibrated on {len(replicates)} simulations of the model, rounded in the same way."
    )


def _replicates(fit: Fit) -> Iterator[Observed]:
    """Runs of the model over the same windows, as they would have been recorded."""
    process, observed = fit.process, fit.observed
    count = int(np.clip(_REPLICATED_EVENTS / max(len(observed.time), 1), _FEWEST_REPLICATES, _REPLICATES))
    most = process.max_events or 20 * int(np.bincount(observed.run, minlength=1).max()) + 10_000
    for replicate in range(count):
        parts = []
        for start in np.unique(observed.starts).tolist():
            runs = np.flatnonzero(observed.starts == start)
            window = {"start": start, "until": float(observed.ends[runs].max()), "max_events": most}
            seed = int(np.random.SeedSequence([fit.seed, replicate, int(runs[0])]).generate_state(1)[0])
            result = simulate(process, **window, runs=len(runs), seed=seed, save_at=[], log_events=True, progress=False)
            if not process.max_events and (result.runs["stop_reason"] == "max_events").any():
                raise PointsimError("it makes far more events than were observed.")
            part = events_of(from_result(result, result.process))
            parts.append(replace(part, run=runs[part.run]).take(part.time <= observed.ends[runs[part.run]]))
        rows = {
            key: np.concatenate([getattr(part, key) for part in parts]) for key in ("run", "time", "kind", "member")
        }
        columns = {key: np.concatenate([part.columns[key] for part in parts]) for key in observed.columns}
        yield fit.resolution.recorded(replace(observed, **rows, columns=columns).in_order(), observed)


def _cautions(fit: Fit) -> Iterator[str]:
    log, rows, cells = fit.log, fit.rescaling.rows, fit.resolution.cells
    if tied := int(((np.diff(log.end[rows]) == 0) & (np.diff(log.run[rows]) == 0)).sum()):
        advice = "" if "time" in cells else " Rounded times distort the gaps: give their step as resolution=."
        yield f"{tied:,} events share their time with the one before, and are not excited by it.{advice}"
    for name in (name for name in marks_of(fit.process) if name in fit.observed.columns and name not in cells):
        laws = [each for each in fit.marks if each.name == name and isinstance(each.law, Law)]
        with np.errstate(all="ignore"):
            atoms = any((each.law.log_mass(fit.events.columns[name][each.rows]) > -np.inf).all() for each in laws)  # type: ignore[union-attr]
        if not atoms and (step := evident_step(fit.observed.columns[name])):
            yield f"The mark {name} seems to be rounded, which distorts its test. Give resolution={{{name!r}: {step}}}."
    if (idle := fit.rescaling.mass[log.first[1:] - 1].mean()) > 15:
        yield f"About {idle:,.0f} events were due after the last one. Does until say when observation ended?"
    if fit.local.origins.any():
        yield "Times in the table of tests count from the start of observation."
