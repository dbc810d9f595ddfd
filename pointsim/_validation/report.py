"""What a validation found."""

import html
import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pointsim._spec.process import Process
from pointsim._spec.words import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pointsim._validation.fit import Fit

_HEADER = ("test", "subject", "n", "statistic", "p", "", "detail")
_NUMERIC = (2, 3, 4)
_COLOURS = {"passed": "#2e8540", "failed": "#d03030", "inconclusive": "#b07800"}
_WIDTH, _MOST_DRAWN = 110, 8


def percent(share: float) -> str:
    return f"{float(f'{round(100 * share, 9):.2g}'):g}%"


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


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

    A right sampler fails with a chance of at most `level`. `detectable` is the relative error that would have been
    caught 99 times in 100. `gaps` holds the rescaled gaps of all events and of each type, and `member_gaps` those of
    each member of an indexed event. `means` sets observed means beside exact ones, or another sampler's.
    """

    verdict: str
    reason: str
    notes: tuple[str, ...]
    table: pd.DataFrame
    level: float
    detectable: float
    process: Process
    sampler: str
    seed: int
    runs: int
    events: int
    gaps: Mapping[str, Floats]
    member_gaps: Mapping[str, Floats]
    means: pd.DataFrame

    @property
    def passed(self) -> bool:
        return self.verdict == "passed"

    @property
    def total_gaps(self) -> Floats:
        return next(iter(self.gaps.values()), np.zeros(0))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The Q-Q plot of the rescaled gaps, or for a sampler that has none, the errors of its means."""
        from pointsim import plotting
        from pointsim.plotting._axes import axes, legend, plain

        if self.gaps or self.means.empty:
            return plotting.qq(self, ax=ax)
        ax, columns = axes(ax), [rows for _, rows in self.means.groupby("column", sort=False)]
        ax.axhline(0, color="grey", linewidth=0.8)
        for rows in sorted(columns, key=lambda rows: -rows["expected"].abs().max())[:_MOST_DRAWN]:
            size = rows["expected"].abs().max() / 100 or 1
            errors, label = (rows["observed"] - rows["expected"]) / size, plain(rows["column"].iloc[0])
            ax.errorbar(rows["time"], errors, 2 * rows["error"] / size, marker="o", capsize=3, label=label)
        ax.set(xlabel="time", ylabel="error in the mean (% of its largest), ± 2 s.e.")
        legend(ax)
        return ax

    def to_dict(self) -> dict[str, Any]:
        """The verdict and the table, ready for JSON."""
        names = ("sampler", "verdict", "reason", "level", "seed", "runs", "events")
        return {
            "process": self.process.name,
            **{name: getattr(self, name) for name in names},
            "detectable": self.detectable if math.isfinite(self.detectable) else None,
            "start": self.process.start,
            "until": self.process.until,
            "notes": list(self.notes),
            "tests": [
                {
                    key: None if isinstance(each, float) and not math.isfinite(each) else each
                    for key, each in row.items()
                }
                for row in self.table.to_dict("records")
            ],
        }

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
        rows = [tuple(map(_printable, row)) for row in (_HEADER, *self._rows())]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = [
            "  ".join(cell.rjust(widths[k]) if k in _NUMERIC else cell.ljust(widths[k]) for k, cell in enumerate(row))
            for row in rows
        ]
        text = [textwrap.fill(_printable(each), _WIDTH) for each in (self.reason, self._facts(), *self.notes)]
        lines = [f"{_printable(self._title())}: {self.verdict}", *text, *(["", *table] if len(table) > 1 else [])]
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
        finite = math.isfinite(self.log_likelihood)
        return super().to_dict() | {"log_likelihood": self.log_likelihood if finite else None}

    def _facts(self) -> str:
        return f"{super()._facts()} Log-likelihood {self.log_likelihood:.8g}."
