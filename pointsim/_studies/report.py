"""`Study`: what `study` found."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pointsim._comparison.wording import ORDER, interval, outcome, place, shortened, verdict
from pointsim._ensembles.points import points_of
from pointsim._errors import InputError, suggest
from pointsim._registry.sampler import Sampler
from pointsim._reports import saving
from pointsim._reports.report import Report
from pointsim._reports.sheets import Sheet, amount, duration
from pointsim._reports.text import percent
from pointsim._spec.process import Process
from pointsim._studies import figures, tables
from pointsim._studies.accuracy import CLEAR
from pointsim._studies.cells import Cell
from pointsim._studies.sittings import Record
from pointsim.plotting._axes import legend, plain


def _error(row: Any) -> str:
    """An error that noise could explain is given as a limit."""
    if math.isnan(row.error):
        return ""
    if row.error > CLEAR * row.error_se:
        return percent(row.error) + f" +-{percent(row.error_se)}" * (row.error_se > 1e-6 * row.error)
    return f"< {percent(row.error + 2 * row.error_se)}"


class Study(Report):
    """What `study` returns. It prints as a table, and `save` writes it for a paper or a browser.

    Attributes:
        table: A row for each cell. docs/how-to/studies.md describes the columns.
        orders: The order of convergence of each inexact sampler that ran at several values of one option.
        growth: The exponent with which each sampler's time grows in each name of `over`: over all sizes, and as
            `last_exponent`, between the largest two.
        models: The processes, by label.
        seed, versions: As in a `Result`.
    """

    _width = 140

    def __init__(
        self,
        cells: Sequence[Cell],
        records: Sequence[Record],
        seed: int,
        models: dict[str, Process],
        samplers: Mapping[str, Sampler | str | None],
        over: Any,
        settings: dict[str, Any],
    ) -> None:
        self._cells, self._records, self._samplers, self._given = cells, records, samplers, settings
        self._over = None if over is None else points_of(over)
        self.seed, self.models = seed, models
        self.versions = {name: each for record in records for name, each in record["versions"].items()}
        self.table = tables.table_of(cells, records)
        self.orders, self.growth = tables.orders_of(cells, self.table), tables.growth_of(cells, self.table)

    @property
    def passed(self) -> bool:
        """Whether some cell ran, no sampler raised an error or crashed, and no exact one failed validation."""
        outcomes = {outcome(row) for row in self.table.itertuples()}
        return bool((self.table["status"] == "ran").any()) and not outcomes & {"failed", "crashed"}

    def _of(self, model: str | None) -> tuple[list[Cell], pd.DataFrame]:
        if model is not None and model not in self.models:
            raise InputError(f"The study has no model '{model}'.{suggest(model, self.models)}")
        chosen = [model in (None, cell.model) for cell in self._cells]
        return [cell for cell in self._cells if model in (None, cell.model)], self.table[chosen]

    def _plot(self, panels: figures.Panels, ax: Axes | None, needs: str) -> Axes:
        if not panels:
            raise InputError(f"There is nothing to plot: that needs {needs}.")
        if ax is None:
            from matplotlib import pyplot

            return figures.drawn(panels, pyplot.figure).axes[0]
        if len(panels) > 1:
            raise InputError(f"These need axes of their own: {'; '.join(panels)}. Choose a model, or leave out ax.")
        for title, draw in panels.items():
            draw(ax)
            ax.set_title(plain(title))
        legend(ax)
        return ax

    def plot_scaling(self, over: str | None = None, *, model: str | None = None, ax: Axes | None = None) -> Axes:
        """Time against size, with a panel for each model. Gives the first panel, whose `figure` has them all.

        Args:
            over: One name of `over`: by default, each.
            model: One model's label: by default, each.
            ax: Axes to draw on, if there is just one panel.
        """
        needs = f"a sampler that ran at two or more positive values of {over or 'a name in `over`'}"
        return self._plot(figures.scaling(*self._of(model), over), ax, needs)

    def plot_work_precision(self, *, model: str | None = None, ax: Axes | None = None) -> Axes:
        """Error against time, with a panel for each model and point. An error within the noise is drawn as a limit.

        Args:
            model: One model's label: by default, each.
            ax: Axes to draw on, if there is just one panel.
        """
        return self._plot(figures.precision(*self._of(model)), ax, "the error of an inexact or a weighted sampler")

    def plot_profile(self, *, model: str | None = None, ax: Axes | None = None) -> Axes:
        """The performance profile: the share of problems that each sampler ran within a factor of the quickest.

        Args:
            model: One model's label: by default, all together.
            ax: Axes to draw on.
        """
        return self._plot(figures.profile(*self._of(model)), ax, "a cell with a rank")

    def _models(self) -> dict[str, Process]:
        return self.models

    def _title(self) -> str:
        counts = {"model": len(self.models), "sampler": len(self._samplers), "cell": len(self.table)}
        return "A study of " + ", ".join(f"{count} {word}{'s' * (count != 1)}" for word, count in counts.items())

    def _summary(self) -> str:
        outcomes = sorted((outcome(row) for row in self.table.itertuples()), key=ORDER.index)
        text = ", ".join(f"{outcomes.count(each)} {each}" for each in dict.fromkeys(outcomes)) + "."
        text += ' Times and work are for one run. "Noise" is the 95% interval of the time, and a rank is shared where'
        text += " the times cannot tell."
        if self.table["error"].notna().any():
            text += ' "Error" is in the final means, with its standard error; "<" marks one that is within the noise.'
        if self._given["validate"]:
            text += ' "Within" is the least bias that validation would have caught.'
            text += f" An inexact sampler may be off by {percent(self._given['tolerance'])}." * (
                not self.table["exact"].all()
            )
            text += f" A right one fails validation in {percent(self._given['level'])} of cells."
        else:
            text += " Nothing was validated."
        if self.table["machine"].nunique() > 1:
            text += " The cells ran on several machines, and are ranked only among those of one."
        return text

    def _rows(self) -> list[tuple[Cell, Any]]:
        """Problem by problem, the quickest first."""
        pairs = zip(self._cells, self.table.fillna({"seconds": math.inf}).itertuples(), strict=True)
        return sorted(pairs, key=lambda pair: (pair[0].problem, math.isnan(pair[1].rank), pair[1].seconds))

    def _main_sheet(self) -> Sheet:
        pairs = self._rows()
        firsts = [k for k, (cell, _) in enumerate(pairs) if not k or cell.problem != pairs[k - 1][0].problem]
        several = self.table["machine"].nunique() > 1
        words: dict[str, list[Any]] = {
            "model": [cell.place * (k in firsts) for k, (cell, _) in enumerate(pairs)],
            "sampler": [cell.label for cell, _ in pairs],
            "verdict": [verdict(row, row.validated_until) for _, row in pairs],
            **({"machine": [row.machine[-6:] for _, row in pairs]} if several else {}),
        }
        shown = {
            "within": lambda row: percent(row.detectable_bias) * (outcome(row) in ("passed", "inconclusive")),
            "time": lambda row: duration(row.seconds),
            "noise": lambda row: interval(row.seconds, row.seconds_high),
            "rank": lambda row: place(row.rank),
            "error": _error,
            "events": lambda row: amount(row.events),
            "proposals": lambda row: amount(row.proposals),
            "rates": lambda row: amount(row.rate_evaluations),
            "bytes": lambda row: amount(row.peak_memory),
        }
        columns = words | {name: texts for name, show in shown.items() if any(texts := [show(row) for _, row in pairs])}
        return Sheet(list(columns), list(zip(*columns.values(), strict=True)), len(words), breaks=firsts[1:])

    def _sheets(self) -> list[Sheet]:
        def where(row: dict[str, Any]) -> str:
            point = {name: row.get(tables.column_of(name)) for name in (self._over or [{}])[0]}
            return ", ".join(
                [
                    row["model"],
                    *(
                        f"{name} = {each:g}" if isinstance(each, float) else f"{name} = {each}"
                        for name, each in point.items()
                        if pd.notna(each)
                    ),
                ]
            )

        orders = [
            [where(row), row["sampler"], row["option"], f"{row['order']:.2f} +-{row['order_se']:.2f}"]
            for row in self.orders.to_dict("records")
        ]
        growth = [
            [
                ", ".join(filter(None, [row.model, row.at])),
                row.sampler,
                row.over,
                f"{row.exponent:.2f} +-{row.exponent_se:.2f}",
                f"{row.last_exponent:.2f}",
            ]
            for row in self.growth.itertuples()
        ]
        fits = [
            Sheet(["model", "sampler", "option", "order"], orders, 3, "Order of convergence"),
            Sheet(["model", "sampler", "in", "exponent", "largest two"], growth, 3, "Growth of the time"),
        ]
        return [self._main_sheet(), *(each for each in fits if each.rows)]

    def _notes(self) -> list[tuple[str, str]]:
        """Each sampler's reasons. Of its failed validations the first is given, and the table has the rest."""
        places: dict[tuple[str, str], list[str]] = {}
        failures: dict[str, str] = {}
        for cell, record in zip(self._cells, self._records, strict=True):
            reason = record["reason"]
            if record["status"] == "ran" and record.get("verdict") == "failed":
                reason = failures.setdefault(cell.label, f"Validation failed. In the first, {reason}")
            for note in filter(None, [reason, *record["notes"]]):
                places.setdefault((cell.label, note), []).append(cell.place)
        return [
            (label, f"{shortened(note).rstrip('.')}. ({'; '.join(each)})") for (label, note), each in places.items()
        ]

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        kinds = {
            figures.SCALING: figures.scaling,
            figures.PRECISION: figures.precision,
            figures.PROFILE: figures.profile,
        }
        for caption, kind in kinds.items():
            if panels := kind(self._cells, self.table):
                yield caption, figures.drawn(panels)

    def _figure(self) -> Figure:
        for _, figure in self._figures():
            return figure
        raise InputError("There is nothing to plot: no cell has a rank.")

    def _settings(self) -> dict[str, Any]:
        return {**self._given, "machine": "; ".join(self.table["machine"].unique())}

    def _details(self) -> list[tuple[str, pd.DataFrame]]:
        return [("orders", self.orders), ("growth", self.growth)]

    def to_dict(self) -> dict[str, Any]:
        """The tables, with the seed, settings and versions, ready for JSON.

        `arguments` holds the text of each model, so `study(**arguments)`, or `study` of the saved file, runs it again.
        """
        samplers = {label: str(each or "auto") for label, each in self._samplers.items() if not isinstance(each, str)}
        models = {label: saving.model_text(each) for label, each in self.models.items()}
        unlimited = {"timeout": "inf"} if self._given["timeout"] == math.inf else {}  # JSON has no such number
        arguments = {"models": models, "samplers": samplers, "over": self._over, "seed": self.seed, **self._given}
        return super().to_dict() | {"arguments": saving.for_json(arguments | unlimited)}
