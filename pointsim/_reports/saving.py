"""Writing a report to a file, in the form that its suffix names."""

import json
import math
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import pandas as pd

from pointsim._errors import InputError, ModelError
from pointsim._reading.writing import atomic, write_csv
from pointsim._spec.process import Process

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMAT = 1  # the version of the JSON layout
_PICTURES = (".png", ".svg", ".pdf")
_DOTS_PER_INCH = 130


def for_json(value: Any) -> Any:
    """Tables as a dictionary for each row, and None for the numbers that JSON lacks."""
    if isinstance(value, pd.DataFrame):
        value = value.reset_index(drop=value.index.names == [None]).to_dict("records")
    if hasattr(value, "tolist"):  # numpy's arrays and numbers, and a Series
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: for_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [for_json(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def model_text(process: Process) -> str:
    """A model file that stands alone. Of a model with a Python function, a comment that says why there is none."""
    try:
        return process.to_toml()
    except ModelError as error:
        return "".join(f"# {line}\n" for line in (str(error), *repr(process).splitlines()))


def record(report: Any, **fields: Any) -> dict[str, Any]:
    """What the JSON of every report begins with, and then its own fields."""
    shared = {name: getattr(report, name) for name in ("passed", "seed", "versions")}
    about = {"process": report.process.name} if hasattr(report, "process") else {}
    return for_json({"format": _FORMAT, **about, **shared, **fields})


def save(
    report: Any,
    path: str | PathLike[str],
    figure: Callable[[], "Figure"],
    texts: Mapping[str, Callable[[], str]] = MappingProxyType({}),
) -> None:
    """`report` has `table` and `to_dict`. `texts` gives its further forms, by suffix."""
    suffix, suffixes = Path(path).suffix.lower(), (*texts, ".csv", ".json", *_PICTURES)
    if suffix not in suffixes:
        raise InputError(f"Cannot tell how to write {path}. End its name with one of {', '.join(suffixes)}.")
    with atomic(path) as draft:
        if suffix in _PICTURES:
            figure().savefig(draft, format=suffix[1:], dpi=_DOTS_PER_INCH)
        elif suffix == ".csv":
            write_csv(report.table, draft)
        elif suffix in texts:
            draft.write_text(texts[suffix](), encoding="utf-8")
        else:
            draft.write_text(json.dumps(report.to_dict(), indent=1, allow_nan=False) + "\n", encoding="utf-8")
