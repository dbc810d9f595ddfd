"""What a validation found."""

import html
import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pointsim._errors import InputError, suggest
from pointsim._reports import saving
from pointsim._reports.text import percent, printable
from pointsim._spec.process import Process
from pointsim._spec.types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from pointsim._validation.fit import Fit

_HEADER = ("test", "subject", "n", "statistic", "p", "", "detail")
_POWER_HEADER = ("event", "basis", "events", "scale", "detectable bias")
_NUMERIC = (2, 3, 4)
_MOST_SHOWN = 12  # event types in a printed report
_TABLES = ("table", "power", "means")
_COLOURS = {"passed": "#2e8540", "failed": "#d03030", "inconclusive": "#b07800"}
_WIDTH = 110


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a plugin's own validation test is given. Any of the gaps may be empty.

    Attributes:
        process: The process that is tested.
        result: The sampler's runs, or None for a table from elsewhere.
        total_gaps, gaps, member_gaps: The rescaled gaps, as in a `Validation`.
    """

    process: Process
    result: Any
    total_gaps: Floats
    gaps: Mapping[str, Floats]
    member_gaps: Mapping[str, Floats]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Validation:
    """What `validate` returns: one verdict, and the tests behind it. Printing it shows both.

    Attributes:
        verdict: "passed", "failed" or "inconclusive".
        reason, notes: One sentence on why, and any others on what was not covered.
        table: A row for each test: `test`, `subject`, `n`, `statistic`, `p_value`, `threshold`, `passed` and `detail`.
            A row that stands for many tests shows the worst, with its p-value multiplied by their number.
        level: The greatest chance that a right sampler fails.
        detectable_bias: The relative error in all rates that would have been caught 99 times in 100.
        power: The same for each event type alone: `events`, `detectable_bias`, `basis` and `scale`.
        gaps: The rescaled gaps between events: first of "all events", then of each type.
        member_gaps: Those of each member of an indexed event, such as "spike[3]".
        means: Observed means beside exact ones or another sampler's, with the standard error `se` of the difference.
        process, sampler, seed, runs, events, versions: What was run.
    """

    verdict: str
    reason: str
    notes: tuple[str, ...]
    table: pd.DataFrame
    power: pd.DataFrame = field(default_factory=pd.DataFrame)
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
        """Whether the verdict is "passed". An inconclusive one is not."""
        return self.verdict == "passed"

    @property
    def total_gaps(self) -> Floats:
        """The rescaled gaps of all events together. They are unit exponentials if the sampler is right."""
        return next(iter(self.gaps.values()), np.zeros(0))

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The Q-Q plot of the rescaled gaps, or for a sampler that has none, the errors of its means.

        Args:
            ax: The matplotlib axes to draw on: by default, new ones.
        """
        from pointsim import plotting
        from pointsim.plotting._means import mean_errors

        return plotting.qq(self, ax=ax) if self.gaps or self.means.empty else mean_errors(self.means, ax=ax)

    def to_dict(self) -> dict[str, Any]:
        """The verdict, the tests, the power and the means, with the seed, settings and versions, ready for JSON."""
        names = ("sampler", "verdict", "reason", "notes", "runs", "events", "detectable_bias", *_TABLES)
        settings = {"start": self.process.start, "until": self.process.until, "level": self.level}
        return saving.record(self, settings=settings, **{name: getattr(self, name) for name in names})

    def save(self, path: str | PathLike[str], *, table: str = "table") -> None:
        """Write the report, in the form that the suffix names. A failure leaves any older file as it was.

        Args:
            path: `.csv` is one table, `.json` what `to_dict` gives, and `.png`, `.svg` or `.pdf` what `plot` draws.
            table: For `.csv`: "table", "power" or "means".

        Raises:
            InputError: For any other suffix or table.
        """
        if table not in _TABLES:
            raise InputError(f"A report has no table '{table}'.{suggest(table, _TABLES)}")
        chosen = self.power.reset_index() if table == "power" else getattr(self, table)
        saving.save(SimpleNamespace(table=chosen, to_dict=self.to_dict), path, self._figure)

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
        """Of many event types, only the counts that failed are shown."""
        hidden = self.power.index if len(self.power) > _MOST_SHOWN else ()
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
            if not (row.passed and row.test == "count" and row.subject in hidden)
        ]

    def _power_rows(self) -> list[tuple[str, ...]]:
        """The weakest come first."""
        if self.power.empty:
            return []
        shown = self.power.sort_values("detectable_bias", ascending=False, kind="stable").head(_MOST_SHOWN)
        rows: list[tuple[str, ...]] = [
            (row.Index, row.basis, f"{row.events:,}", f"{row.scale:.6g}", percent(row.detectable_bias))
            for row in shown.itertuples()
        ]
        return rows + [(f"and {len(self.power) - len(rows):,} more", "", "", "", "")] * (len(self.power) > len(rows))

    def _tables(self) -> list[list[tuple[str, ...]]]:
        both = ((_HEADER, self._rows()), (_POWER_HEADER, self._power_rows()))
        return [[header, *rows] for header, rows in both if rows]

    def __repr__(self) -> str:
        text = [textwrap.fill(printable(each), _WIDTH) for each in (self.reason, self._facts(), *self.notes)]
        tables = [line for rows in self._tables() for line in ("", *_aligned(rows))]
        return "\n".join(line.rstrip() for line in (f"{printable(self._title())}: {self.verdict}", *text, *tables))

    def _repr_html_(self) -> str:
        verdict = f'<span style="color:{_COLOURS[self.verdict]}">{self.verdict}</span>'
        text = "<br>".join(map(html.escape, (self.reason, self._facts(), *self.notes)))
        tables = "".join(
            f"<table><thead>{_html_row('th', header)}</thead>"
            f"<tbody>{''.join(_html_row('td', row) for row in rows)}</tbody></table>"
            for header, *rows in self._tables()
        )
        return f"<div><p><b>{html.escape(self._title())}: {verdict}</b><br>{text}</p>{tables}</div>"


def _aligned(rows: list[tuple[str, ...]]) -> list[str]:
    rows = [tuple(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell.rjust(widths[k]) if k in _NUMERIC else cell.ljust(widths[k]) for k, cell in enumerate(row))
        for row in rows
    ]


def _html_row(tag: str, row: tuple[str, ...]) -> str:
    colour = f' style="color:{_COLOURS["failed"]}"' if row[5:6] == ("FAILED",) else ""
    cells = (
        f'<{tag} style="text-align:{"right" if k in _NUMERIC else "left"}">{html.escape(cell)}</{tag}>'
        for k, cell in enumerate(row)
    )
    return f"<tr{colour}>{''.join(cells)}</tr>"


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
        """The intensity just before each time, as a table with a column for each event type.

        Args:
            times: The times.
            run: Which run: by default, the first.
            members: Give each member of an indexed event a column of its own.
        """
        return self._fit.intensity(times, run, members)

    def compensator(self, times: Any, *, run: Any = None, members: bool = False) -> pd.DataFrame:
        """The integral of the intensity from the start to each time.

        Args:
            times, run, members: As for `intensity`.
        """
        return self._fit.compensator(times, run, members)

    def to_dict(self) -> dict[str, Any]:
        """As for a `Validation`, with the log-likelihood too."""
        return super().to_dict() | {"log_likelihood": saving.for_json(self.log_likelihood)}

    def _facts(self) -> str:
        return f"{super()._facts()} Log-likelihood {self.log_likelihood:.8g}."
