"""What a validation found."""

import html
import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pointsim._reports import saving
from pointsim._reports.text import percent, printable
from pointsim._spec.process import Process
from pointsim._spec.types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from pointsim._validation.fit import Fit

_HEADER = ("test", "subject", "n", "statistic", "p", "", "detail")
_NUMERIC = (2, 3, 4)
_COLOURS = {"passed": "#2e8540", "failed": "#d03030", "inconclusive": "#b07800"}
_WIDTH = 110


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a third-party test is given. `result` is None for a table from elsewhere, and gaps may be empty."""

    process: Process
    result: Any
    total_gaps: Floats
    gaps: Mapping[str, Floats]
    member_gaps: Mapping[str, Floats]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Validation:
    """One `verdict`, "passed", "failed" or "inconclusive", and the `table` of tests behind it.

    A right sampler fails with a chance of at most `level`. `detectable_bias` is the relative error that would have
    been caught 99 times in 100. `gaps` holds the rescaled gaps of all events and of each type, and `member_gaps` those
    of each member of an indexed event. `means` sets observed means beside exact ones, or another sampler's.
    """

    verdict: str
    reason: str
    notes: tuple[str, ...]
    table: pd.DataFrame
    level: float
    detectable_bias: float
    process: Process
    sampler: str
    seed: int
    runs: int
    events: int
    gaps: Mapping[str, Floats]
    member_gaps: Mapping[str, Floats]
    means: pd.DataFrame
    versions: dict[str, str]

    @property
    def passed(self) -> bool:
        return self.verdict == "passed"

    @property
    def total_gaps(self) -> Floats:
        return next(iter(self.gaps.values()), np.zeros(0))

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The Q-Q plot of the rescaled gaps, or for a sampler that has none, the errors of its means."""
        from pointsim import plotting
        from pointsim.plotting._means import mean_errors

        return plotting.qq(self, ax=ax) if self.gaps or self.means.empty else mean_errors(self.means, ax=ax)

    def to_dict(self) -> dict[str, Any]:
        """The verdict, the tests and the means, with the seed, settings and versions, ready for JSON."""
        names = ("sampler", "verdict", "reason", "notes", "runs", "events", "detectable_bias", "table", "means")
        settings = {"start": self.process.start, "until": self.process.until, "level": self.level}
        return saving.record(self, settings=settings, **{name: getattr(self, name) for name in names})

    def save(self, path: str | PathLike[str]) -> None:
        """Write the report, in the form that the suffix names. A failure leaves any older file as it was.

        `.csv` is the table, `.json` what `to_dict` gives, and `.png`, `.svg` or `.pdf` what `plot` draws.
        """
        saving.save(self, path, self._figure)

    def _figure(self) -> "Figure":
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6, 5), layout="constrained")
        self.plot(ax=figure.add_subplot())
        return figure

    def _title(self) -> str:
        return f"{self.process.name}, {self.sampler or 'given events'}"

    def _facts(self) -> str:
        size = f"{self.events:,} event{'s' * (self.events != 1)} in {self.runs:,} run{'s' * (self.runs != 1)}"
        return f"{size}{f', seed {self.seed}' if self.sampler else ''}. False-alarm rate at most {percent(self.level)}."

    def _rows(self) -> list[tuple[str, ...]]:
        return [
            (
                row.test,
                row.subject,
                f"{row.n:,}",
                "" if math.isnan(row.statistic) or not row.threshold else f"{row.statistic:.3g}",
                f"{row.p_value:.2g}" if row.threshold else "",
                "ok" if row.passed else "FAILED",
                row.detail,
            )
            for row in self.table.itertuples()
        ]

    def __repr__(self) -> str:
        rows = [tuple(map(printable, row)) for row in (_HEADER, *self._rows())]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = [
            "  ".join(cell.rjust(widths[k]) if k in _NUMERIC else cell.ljust(widths[k]) for k, cell in enumerate(row))
            for row in rows
        ]
        text = [textwrap.fill(printable(each), _WIDTH) for each in (self.reason, self._facts(), *self.notes)]
        lines = [f"{printable(self._title())}: {self.verdict}", *text, *(["", *table] if len(table) > 1 else [])]
        return "\n".join(line.rstrip() for line in lines)

    def _repr_html_(self) -> str:
        def line(tag: str, row: tuple[str, ...]) -> str:
            colour = f' style="color:{_COLOURS["failed"]}"' if row[5] == "FAILED" else ""
            sides = ["right" if k in _NUMERIC else "left" for k in range(len(row))]
            cells = (
                f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
                for side, cell in zip(sides, row, strict=True)
            )
            return f"<tr{colour}>{''.join(cells)}</tr>"

        verdict = f'<span style="color:{_COLOURS[self.verdict]}">{self.verdict}</span>'
        text = "<br>".join(map(html.escape, (self.reason, self._facts(), *self.notes)))
        body = "".join(line("td", row) for row in self._rows())
        table = f"<table><thead>{line('th', _HEADER)}</thead><tbody>{body}</tbody></table>" if body else ""
        return f"<div><p><b>{html.escape(self._title())}: {verdict}</b><br>{text}</p>{table}</div>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EventValidation(Validation):
    """A `Validation` of given events, with the intensity that the process gives them."""

    _fit: "Fit"

    @property
    def log_likelihood(self) -> float:
        """Of the times, types and marks of the random events, over all runs."""
        return self._fit.log_likelihood

    @property
    def residuals(self) -> pd.DataFrame:
        """A row for each random event: its own `intensity`, and the total `compensator` since the start of its run."""
        return self._fit.residuals

    def intensity(self, times: Any, *, run: Any = None, members: bool = False) -> pd.DataFrame:
        """Just before each time, by event type or with `members` by member. `run` defaults to the first."""
        return self._fit.intensity(times, run, members)

    def compensator(self, times: Any, *, run: Any = None, members: bool = False) -> pd.DataFrame:
        """The integral of the intensity from the start to each time."""
        return self._fit.compensator(times, run, members)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"log_likelihood": saving.for_json(self.log_likelihood)}

    def _facts(self) -> str:
        return f"{super()._facts()} Log-likelihood {self.log_likelihood:.8g}."
