"""What a comparison, a study and a consistency check share: printing and saving."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from io import StringIO
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from pointsim._reports import markup, page, saving
from pointsim._reports.sheets import Sheet, as_terminal
from pointsim._reports.text import printable
from pointsim._spec.process import Process

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Report(ABC):
    _width = 100  # characters on a line of plain text
    process: Process
    table: pd.DataFrame
    seed: int
    versions: dict[str, str]

    @property
    @abstractmethod
    def passed(self) -> bool: ...

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _summary(self) -> str:
        """The finding, and how to read the tables."""

    @abstractmethod
    def _sheets(self) -> list[Sheet]: ...

    @abstractmethod
    def _figure(self) -> "Figure":
        """The one figure that stands for the report."""

    @abstractmethod
    def _figures(self) -> Iterator[tuple[str, "Figure"]]:
        """Every figure of the page, after its caption."""

    @abstractmethod
    def _settings(self) -> dict[str, Any]:
        """What is needed to repeat the work, beside the process and the seed."""

    @abstractmethod
    def _details(self) -> list[tuple[str, pd.DataFrame]]:
        """The named tables behind `table`."""

    def _models(self) -> dict[str, Process]:
        return {self.process.name: self.process}

    def _notes(self) -> list[tuple[str, str]]:
        """Remarks too long for a table, each after its subject."""
        return []

    def to_dict(self) -> dict[str, Any]:
        """The tables, with the seed, settings and versions, ready for JSON."""
        return saving.record(self, settings=self._settings(), table=self.table, **dict(self._details()))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the report, in the form that the suffix names. A failure leaves any older file as it was.

        `.html` is one self-contained page, `.tex` (booktabs) and `.md` the tables as they print, `.csv` the whole
        table, `.json` what `to_dict` gives, and `.png`, `.svg` or `.pdf` the main figure.

        Args:
            path: The file.
        """
        parts = self._title(), f"{self._summary()} Seed {self.seed}.", self._sheets(), self._notes()
        texts = {
            ".html": lambda: page.whole(self),
            ".tex": lambda: markup.as_latex(*parts),
            ".md": lambda: markup.as_markdown(*parts),
        }
        saving.save(self, path, self._figure, texts)

    def __rich__(self) -> RenderableType:
        parts: list[RenderableType] = [Text(printable(self._title()), "bold")]
        for sheet in self._sheets():
            parts += [Text(f"\n{printable(sheet.title)}" if sheet.title else ""), as_terminal(sheet)]
        notes = Table.grid(padding=(0, 2, 0, 0))
        notes.add_column(overflow="fold", max_width=24)
        notes.add_column(overflow="fold")
        for subject, note in self._notes():
            notes.add_row(Text(printable(subject)), Text(printable(note), "dim"))
        if notes.rows:
            parts += [Text(), notes]
        return Group(*parts, Text(), Text(f"{printable(self._summary())} Seed {self.seed}."))

    def __repr__(self) -> str:
        text = StringIO()
        Console(file=text, width=self._width, color_system=None, force_jupyter=False).print(self)
        return "\n".join(line.rstrip() for line in text.getvalue().splitlines())

    def _repr_html_(self) -> str:
        return page.fragment(self)
