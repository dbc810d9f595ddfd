"""Writing a report to a file."""

import json
import math
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pointsim._comparison import page
from pointsim._errors import InputError
from pointsim._reading.writing import atomic, write_csv

if TYPE_CHECKING:
    from pointsim._comparison.report import Report

FORMAT = 1  # the version of the JSON layout
_PICTURES = (".png", ".svg", ".pdf")
_SUFFIXES = (".html", ".csv", ".json", *_PICTURES)
_DOTS_PER_INCH = 130


def check_path(path: str | PathLike[str]) -> Path:
    """Refuse a path that no report can be saved to, so that a caller can find out before the work."""
    path = Path(path)
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"Cannot tell how to write {path}. End its name with one of {', '.join(_SUFFIXES)}.")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: {'it is a folder' if path.is_dir() else 'its folder does not exist'}.")
    return path


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A dictionary for each row, with null for the numbers that JSON lacks."""
    rows = table.reset_index(drop=table.index.names == [None]).to_dict("records")
    return [
        {key: None if isinstance(each, float) and not math.isfinite(each) else each for key, each in row.items()}
        for row in rows
    ]


def _as_json(report: "Report") -> str:
    record = {
        "format": FORMAT,
        "model": report.process.name,
        "passed": report.passed,
        "seed": report.seed,
        "settings": report._settings(),
        "versions": report.versions,
        **{name: _records(table) for name, table in [("table", report.table), *report._details()]},
    }
    return json.dumps(record, indent=1, allow_nan=False) + "\n"


def save(report: "Report", path: str | PathLike[str]) -> None:
    path = check_path(path)
    suffix = path.suffix.lower()
    with atomic(path) as draft:
        if suffix in _PICTURES:
            report._figure().savefig(draft, format=suffix[1:], dpi=_DOTS_PER_INCH)
        elif suffix == ".csv":
            write_csv(report.table, draft)
        else:
            draft.write_text(page.whole(report) if suffix == ".html" else _as_json(report), encoding="utf-8")
