"""`Comparison`: what `compare` found."""

import math
import platform
from collections.abc import Iterator
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pointsim import plotting
from pointsim._comparison import figures
from pointsim._comparison.arguments import horizon
from pointsim._comparison.wording import ORDER, interval, outcome, place, shortened, verdict
from pointsim._errors import InputError, suggest
from pointsim._reports import saving
from pointsim._reports.report import Report
from pointsim._reports.sheets import Cell, Sheet, amount, as_line, duration
from pointsim._reports.text import percent
from pointsim._spec.process import Process
from pointsim._validation.report import Validation
from pointsim.plotting._axes import plain

_HEADER = ("sampler", "verdict", "within", "compile", "per run", "events/s", "accepted")
_WIDTHS = (28, 6, 7, 8, 8, 8)  # of the columns after the first, in lines that are printed one by one


def _cells(name: str, row: Any, process: Process, validation: Validation | None) -> list[str | Cell]:
    covered = horizon(validation.process) if validation and validation.process.until != process.until else math.nan
    within = percent(row.detectable_bias) if outcome(row) in ("passed", "inconclusive") else ""
    compiling = f"{row.compile_seconds:.2f} s" if row.compile_seconds >= 0 else ""
    speed = compiling, duration(row.seconds_per_run), amount(row.events_per_second)
    return [name, verdict(row, covered), within, *speed, percent(row.acceptance)]


def first_look(
    name: str, row: dict[str, Any], process: Process, validation: Validation | None, width: int, is_first: bool
) -> list[str]:
    """A sampler's row as a line of text, with the time of its warm-up. The first comes after the header."""
    header = ["about" if each == "per run" else each for each in _HEADER]
    lines: list[Any] = [*[header] * is_first, _cells(name, SimpleNamespace(**row), process, validation)]
    return [as_line(line, (max(width, len(_HEADER[0])), *_WIDTHS), words=2) for line in lines]


@dataclass(repr=False, eq=False, kw_only=True)
class Comparison(Report):
    """Samplers side by side on one process. `table` has a row for each, with these columns:

    - `status`: "ran", "declined", "error" or "timed out", and the `reason`.
    - `verdict`: of validation, "passed", "failed" or "inconclusive"; empty if there was none. It rests on
      `tested_events`, which would have shown a relative error of `detectable_bias`.
    - `exact`, `weighted`: what the sampler says of itself.
    - `compile_seconds`: compiling, or loading from the cache.
    - `seconds_per_run`, `events_per_second`, `acceptance` (events over proposals): measured over `runs` runs.
    - `seconds_low`, `seconds_high`: a 95% interval for `seconds_per_run`.
    - `rank`: by time, shared where the difference is not resolved, and NaN for one that broke or failed validation.

    `validations` holds the full report behind each verdict.
    """

    process: Process
    table: pd.DataFrame
    validations: dict[str, Validation]
    level: float
    seed: int
    versions: dict[str, str]
    _given: dict[str, Any]
    _changed: dict[str, Any]  # the `parameters` and `initial` that were given
    _unloaded: dict[str, str]  # plugins that could not be loaded, and why

    @property
    def passed(self) -> bool:
        """Whether some sampler passed (without validation: ran), none raised an error, and no exact one failed."""
        outcomes = {outcome(row) for row in self.table.itertuples()}
        return bool(outcomes & {"passed", "ran"}) and not outcomes & {"failed", "error"}

    def plot(self, sampler: str | None = None, *, detrend: bool = False, ax: Axes | None = None) -> Axes:
        """The Q-Q plot of rescaled gaps, with a curve for each sampler, or for each event type of one sampler.

        Args:
            sampler: One that was validated: by default, all.
            detrend: Draw the distance from the diagonal, which shows a small bias.
            ax: Axes to draw on: by default, new ones.
        """
        if sampler is not None and sampler not in self.validations:
            raise InputError(f"No sampler '{sampler}' was validated.{suggest(sampler, self.validations)}")
        if sampler is None:
            gaps = {name: each.total_gaps for name, each in self.validations.items()}
        else:
            gaps = figures.gaps_by_type(self.validations[sampler])
        ax = plotting.qq(gaps, coverage=1 - self.level, detrend=detrend, ax=ax)
        ax.set_title(plain(self.process.name if sampler is None else f"{self.process.name} on {sampler}"))
        return ax

    def _ranked(self) -> list[Any]:
        """The right samplers first, of those the ones whose runs are plain paths, and of those the fastest."""
        rows = self.table.sort_values("seconds_per_run", kind="stable").itertuples()
        return sorted(rows, key=lambda row: (ORDER.index(outcome(row)), not row.exact, row.weighted))

    def _title(self) -> str:
        count, process = len(self.table), self.process
        return f"{process.name}: {count} sampler{'s' * (count != 1)}, from t = {process.start:g} to {process.until:g}"

    def _summary(self) -> str:
        outcomes = [outcome(row) for row in self._ranked()]
        text = ", ".join(f"{outcomes.count(each)} {each}" for each in dict.fromkeys(outcomes)) + "."
        if self.table["rank"].count() > 1:
            text += ' "Noise" is the 95% interval of the time, and a rank is shared where the times cannot tell.'
        if self.validations:
            text += (
                ' "Within" is the bias that validation would have caught. The chance of a false alarm anywhere in'
                f" the table is {percent(self.level)}."
            )
        return text

    def _sheets(self) -> list[Sheet]:
        rows = []
        for row in self._ranked():
            cells = _cells(row.Index, row, self.process, self.validations.get(row.Index))
            rows.append([*cells, interval(row.seconds_per_run, row.seconds_high), place(row.rank)])
        return [Sheet((*_HEADER, "noise", "rank"), rows, words=2)]

    def _notes(self) -> list[tuple[str, str]]:
        subjects: dict[str, list[str]] = {}
        for row in self._ranked():
            if outcome(row) not in ("passed", "ran"):
                reason = "It does not claim to be exact. " * (outcome(row) == "biased") + row.reason
                subjects.setdefault(reason, []).append(row.Index)
            for note in self.validations[row.Index].notes if row.Index in self.validations else ():
                subjects.setdefault(note, []).append(row.Index)
        notes = [(", ".join(names), reason) for reason, names in subjects.items()]
        notes += [(f"plugin {name}", f"Not loaded: {reason}") for name, reason in self._unloaded.items()]
        return [(subject, shortened(note)) for subject, note in notes]

    def _with_gaps(self) -> dict[str, Validation]:
        ranked = {row.Index: self.validations.get(row.Index) for row in self._ranked()}
        return {name: each for name, each in ranked.items() if each and len(each.total_gaps)}

    def _with_means(self) -> dict[str, Validation]:
        return {name: each for name, each in self.validations.items() if len(each.means) and not len(each.total_gaps)}

    def _figure(self) -> Figure:
        if panels := self._with_gaps():
            return figures.qq_panels(panels, self.process.name, self.level, detrend=False)
        return figures.means(self._with_means()) if self._with_means() else figures.speeds(self.table)

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        if self.table["seconds_per_run"].notna().any():
            yield "Time per run, after compiling and warming up.", figures.speeds(self.table)
        if panels := self._with_gaps():
            yield figures.QQ_CAPTION, figures.qq_panels(panels, self.process.name, self.level, detrend=False)
            yield figures.DETRENDED_CAPTION, figures.qq_panels(panels, self.process.name, self.level, detrend=True)
        if others := self._with_means():
            yield figures.MEANS_CAPTION, figures.means(others)

    def _settings(self) -> dict[str, Any]:
        span = {"start": self.process.start, "until": self.process.until}
        machine = f"{platform.system()} {platform.machine()}"
        return {**self._given, **span, **self._changed, "level": self.level, "machine": machine}

    def to_dict(self) -> dict[str, Any]:
        """The tables, with the seed, settings and versions, ready for JSON.

        `model` is the text of a model file, as it was run. Comparing that with `arguments` repeats the work.
        """
        arguments = {"samplers": list(self.table.index), "seed": self.seed, "level": self.level, **self._given}
        return super().to_dict() | {"model": saving.model_text(self.process), "arguments": saving.for_json(arguments)}

    def _details(self) -> list[tuple[str, pd.DataFrame]]:
        """Each validation, with what repeats it, and each of its tests."""
        samples = [
            {
                "sampler": name,
                **{key: getattr(each, key) for key in ("seed", "runs", "events", "level", "reason")},
                "until": each.process.until,
                "notes": " ".join(each.notes),
            }
            for name, each in self.validations.items()
        ]
        tests = [row for name, each in self.validations.items() for row in _tests(name, each)]
        return [("validations", pd.DataFrame(samples)), ("tests", pd.DataFrame(tests))]


def _tests(sampler: str, validation: Validation) -> list[dict[str, Any]]:
    return [{"sampler": sampler, **row} for row in validation.table.to_dict("records")]
