"""A study's table, from the records of its cells, and the power laws fitted to it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pointsim._comparison import ranking
from pointsim._comparison.timing import Timing
from pointsim._registry.sampler import option_types
from pointsim._spec.fields import is_number
from pointsim._spec.types import Floats
from pointsim._studies.accuracy import CLEAR
from pointsim._studies.cells import Cell
from pointsim._studies.sittings import Record

_FIRST = ("status", "reason", "verdict", "seconds", "seconds_low", "seconds_high", "error", "error_se", "rank")
_WORK = ("events", "proposals", "rate_evaluations")
_FIGURES = ("run_error", "error_runs", "detectable_bias", "validated_until", "compile_seconds", "peak_memory")
_LAST = ("runs", "exact", "weighted", "reference", "validation_notes", "machine")
_OWN = ("model", "sampler", *_FIRST, *_WORK, *_FIGURES, *_LAST)
_FITTED = ("option", "order", "order_se", "over", "exponent", "exponent_se", "last_exponent", "points")


def column_of(name: str) -> str:
    """The column for a name of `over`."""
    return f"over_{name}" if name in (*_OWN, *_FITTED) else name


def _ranks(cells: Sequence[Cell], records: Sequence[Record], timings: Sequence[Timing]) -> list[float]:
    """Within a problem and a machine. One that is alone on its machine would seem to win, and so has none."""
    races: dict[int, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row, (cell, record, timing) in enumerate(zip(cells, records, timings, strict=True)):
        if ranking.contender(timing, record["status"], record.get("verdict", "")):
            races[cell.problem][record["machine"]].append(row)
    ranks: dict[int, float] = {}
    for machines in races.values():
        for rows in (rows for rows in machines.values() if len(rows) > 1 or len(machines) == 1):
            ranks.update(zip(rows, ranking.ranks([timings[row] for row in rows]), strict=True))
    return [ranks.get(row, math.nan) for row in range(len(cells))]


def table_of(cells: Sequence[Cell], records: Sequence[Record]) -> pd.DataFrame:
    timings, rows = [Timing(**record["timing"] or {}) for record in records], []
    varied = [column_of(name) for name in dict.fromkeys(name for cell in cells for name in cell.point)]
    for cell, record, timing, rank in zip(cells, records, timings, _ranks(cells, records, timings), strict=True):
        work = {
            name: each for name, each in record.get("work", {}).items() if name in _WORK or name not in (*_OWN, *varied)
        }
        rows.append(
            {
                **work,
                **{name: record.get(name, math.nan) for name in ("error", "error_se", *_FIGURES)},
                **{name: record.get(name, "") for name in (*_FIRST[:3], *_LAST[3:])},
                **dict(zip(_FIRST[3:6], ranking.estimate(timing), strict=True)),
                **{column_of(name): value for name, value in cell.point.items()},
                "model": cell.model,
                "sampler": cell.label,
                "rank": rank,
                "runs": timing.distinct_runs,
                **{name: getattr(cell.sampler, name, name == "exact") for name in ("exact", "weighted")},
            }
        )
    table, columns = pd.DataFrame(rows), ["model", "sampler", *varied, *_OWN[2:]]
    return table.reindex(columns=[*columns, *(name for name in table if name not in columns)])


def _slope(x: Floats, y: Floats, errors: Floats) -> tuple[float, float]:
    """Of log y against log x. Its error is that of the points, or that of their scatter about the line if greater."""
    x, y = np.log(x) - np.log(x).mean(), np.log(y) - np.log(y).mean()
    slope = float(x @ y / (x @ x))
    scatter = ((y - slope * x) ** 2).sum() / (len(x) - 2) / (x @ x) if len(x) > 2 else 0.0
    return slope, math.sqrt(max(scatter, float(((x * errors) ** 2).sum() / (x @ x) ** 2)))


def _lines(members: dict[Any, list[tuple[float, Any]]]) -> dict[Any, tuple[Floats, pd.DataFrame]]:
    """Those with two or more distinct values, in order."""
    lines = {key: sorted(each, key=lambda pair: pair[0]) for key, each in members.items()}
    return {
        key: (np.array([x for x, _ in line], float), pd.DataFrame([row for _, row in line]))
        for key, line in lines.items()
        if line[0][0] < line[-1][0]
    }


def _is_size(value: Any) -> bool:
    return is_number(value) and 0 < value < math.inf


def orders_of(cells: Sequence[Cell], table: pd.DataFrame) -> pd.DataFrame:
    """For each inexact sampler that ran at several values of one option. Errors within the noise are left out."""
    members, places = defaultdict(list), {cell.problem: cell for cell in cells}
    for cell, row in zip(cells, table.to_dict("records"), strict=True):
        if not isinstance(cell.sampler, str) and not row["exact"] and row["error"] > CLEAR * row["error_se"]:
            options = {name: getattr(cell.sampler, name) for name in option_types(type(cell.sampler))}
            for name in (name for name, value in options.items() if _is_size(value)):
                members[cell.problem, cell.sampler.name, name, repr(options | {name: None})].append(
                    (options[name], row)
                )
    rows = []
    for (problem, sampler, option, _), (x, line) in _lines(members).items():
        order, se = _slope(x, line["error"].to_numpy(), (line["error_se"] / line["error"]).to_numpy())
        where = {
            "model": places[problem].model,
            **{column_of(name): each for name, each in places[problem].point.items()},
        }
        rows.append(where | {"sampler": sampler, "option": option, "order": order, "order_se": se, "points": len(x)})
    return pd.DataFrame(rows or None, columns=None if rows else ["model", "sampler", *_FITTED[:3], "points"])


def growth_lines(cells: Sequence[Cell], table: pd.DataFrame) -> dict[Any, tuple[Floats, pd.DataFrame]]:
    """By (model, name, the other values, sampler, machine): the sizes at which it ran, and its rows.

    Names that rise and fall with the one in hand, as a rate that keeps the density fixed, belong to the same line.
    """
    members, points = defaultdict(list), defaultdict(list)
    for cell in {cell.problem: cell for cell in cells}.values():
        points[cell.model].append(cell.point)
    for cell, row in zip(cells, table.to_dict("records"), strict=True):
        for name in (name for name, value in cell.point.items() if _is_size(value) and row["seconds"] > 0):
            is_path = len({point[name] for point in points[cell.model]}) == len(points[cell.model])
            others = "" if is_path else ", ".join(f"{key} = {each}" for key, each in cell.point.items() if key != name)
            if (
                not is_path
                or name == next(iter(cell.point))
                or len({p[next(iter(p))] for p in points[cell.model]}) == 1
            ):
                members[cell.model, name, others, cell.label, row["machine"]].append((cell.point[name], row))
    return _lines(members)


def growth_of(cells: Sequence[Cell], table: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (model, name, others, sampler, _), (x, line) in growth_lines(cells, table).items():
        seconds, errors = line["seconds"].to_numpy(), np.log(line["seconds_high"] / line["seconds"]).to_numpy() / 2
        last = _slope(x[-2:], seconds[-2:], errors[-2:])[0] if x[-2] < x[-1] else math.nan
        rows.append((model, sampler, name, others, *_slope(x, seconds, errors), last, len(x)))
    return pd.DataFrame(rows, columns=["model", "sampler", "over", "at", *_FITTED[4:]])
