"""Hawkes processes of 1 to 95 nodes, timed by sampler (Zagatti and others 2023, Table 2).

The published times are those of Julia packages on the paper's own machine, so compare ratios, not seconds. As there,
every event is kept. A sampler whose single run passes ten seconds is not tried on larger graphs.
"""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from pointsim import Process, load, samplers, study
from pointsim.plotting import cost_by_size

SIZES = (1, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95)
# Each column's sampler, and whether its memory is recursive.
COLUMNS = {
    "inverse, brute force": ("inverse", False),
    "coevolve, brute force": ("coevolve", False),
    "chv simple, brute force": ("chv", False),
    "inverse": ("inverse", True),
    "coevolve": ("coevolve", True),
    "chv simple": ("chv", True),
    "chv full": ("chv:form=full", True),
    "tick": ("tick", True),
    "chv simple, native": ("chv:method=native", True),
    "chv full, native": ("chv:form=full,method=native", True),
    "cluster": ("cluster", True),
}
# The median milliseconds for one run, in the first eight columns.
PUBLISHED = {
    1: (0.0959, 0.0053, 0.1303, 0.1079, 0.0060, 0.1286, 0.1294, 0.0247),
    10: (15.0, 0.1806, 3.8, 8.2, 0.0601, 0.3406, 0.4528, 0.1202),
    20: (105.2, 1.5, 37.7, 48.9, 0.2232, 0.7738, 0.6996, 0.8977),
    30: (370.6, 3.2, 101.2, 155.9, 0.4058, 1.3, 1.1, 2.5),
    40: (1700, 7.8, 262.2, 1100, 0.7644, 2.0, 1.4, 6.3),
    50: (3200, 16.5, 556.6, 2400, 1.2, 3.0, 1.7, 13.4),
    60: (6300, 32.0, 1000, 4100, 1.8, 4.3, 2.4, 27.9),
    70: (11500, 52.8, 1800, 6800, 2.5, 5.7, 2.7, 56.0),
    80: (16600, 88.5, 2800, 11200, 3.2, 7.4, 3.1, 93.2),
    90: (24900, 124.5, 4800, 15300, 4.2, 9.9, 3.8, 152.3),
}
# One less the ratio of events to bounds worked out, in coevolve (section 6.2).
PUBLISHED_REJECTION = {1: 0.08, 20: 0.80, 95: 0.95}
_LONGEST, _BUDGET = 10.0, 0.3  # seconds for a run, and of timing for a cell


def _model(recursive: bool) -> Process:
    model = load("hawkes_graph")
    memory = model.to_dict()["memories"]["excitation"]
    return model if recursive else model.replace(memories={"excitation": {**memory, "recursive": False}})


def _cells(names: list[str], sizes: tuple[int, ...], seed: int, budget: float) -> pd.DataFrame:
    """A study for each size and kind of memory, of the samplers that ran at the size before."""
    tables = []
    for recursive in (False, True):
        model, left = _model(recursive), [name for name in names if COLUMNS[name][1] == recursive]
        for size in sizes:
            if entrants := {name: COLUMNS[name][0] for name in left}:
                settings: dict[str, Any] = {"budget": budget, "timeout": _LONGEST, "validate": False, "error": False}
                table = study(
                    model, samplers=entrants, over={"V": [size]}, seed=seed, log_events=True, **settings
                ).table
                tables.append(table)
                left = list(table["sampler"][table["status"] == "ran"])
    return pd.concat(tables)


def run(out: Path, *, seed: int = 1, quick: bool = False) -> dict[str, pd.DataFrame]:
    names, sizes = (["coevolve", "chv simple", "cluster"], SIZES[:3]) if quick else (list(COLUMNS), SIZES)
    names = [name for name in names if COLUMNS[name][0].partition(":")[0] in samplers().index]  # tick may be absent
    cells = _cells(names, sizes, seed, 0.01 if quick else _BUDGET).rename(columns={"V": "nodes"})
    ours = cells.pivot(index="nodes", columns="sampler", values="seconds")[names].rename_axis(columns=None)
    published = pd.DataFrame(PUBLISHED, list(COLUMNS)[:8]).T.rename_axis("nodes")
    work = cells[cells["sampler"] == "coevolve"].set_index("nodes")
    rejection = {
        "of bounds": 1 - work["events"] / work["bounds"],
        "of bounds, published": pd.Series(PUBLISHED_REJECTION).reindex(work.index),
        "of proposals": 1 - work["events"] / work["proposals"],
    }
    figure = Figure((11, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    cost_by_size(ours, ax=left).set_title("Here")
    cost_by_size(published[[name for name in names if name in published]] / 1e3, ax=right).set_title("As published")
    right.get_legend().remove()
    figure.savefig(out / "coevolve_hawkes.png", dpi=90)
    return {
        "Milliseconds for one run": 1e3 * ours,
        "Milliseconds for one run, as published": published,
        "Rejection rates of coevolve": pd.DataFrame(rejection),
    }
