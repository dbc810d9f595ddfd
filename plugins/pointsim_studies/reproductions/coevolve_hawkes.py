"""Hawkes processes of 1 to 95 nodes, timed by sampler (Zagatti and others 2023, Table 2).

The published times are those of Julia packages on the paper's own machine, so compare ratios, not seconds. As there,
every event is kept. A sampler whose single run passes ten seconds is not tried on larger graphs.
"""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import pandas as pd
from matplotlib.figure import Figure

from pointsim import LimitError, Process, Result, Unsupported, load, samplers, simulate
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
_RUNS, _LONGEST, _BUDGET = 50, 10.0, 0.15  # runs in a call, and seconds for a run and for a call


def _seconds(call: Callable[[int, int], Result], seed: int) -> float:
    """The running time of one run: the median of three calls, each of as many runs as the budget allows."""

    def each(runs: int, turn: int) -> float:
        return call(runs, seed + turn).run_seconds / runs

    if (first := each(1, 0)) > _BUDGET:
        return first
    return median(each(min(int(_BUDGET / max(first, 1e-6)), _RUNS), turn) for turn in range(3))


def _simulate(process: Process, sampler: str, runs: int, seed: int) -> Result:
    kept = {"log_events": True, "save_at": [process.until], "timeout": _LONGEST}
    return simulate(process, sampler=sampler, runs=runs, seed=seed, workers=1, progress=False, **kept)  # type: ignore[arg-type]


def _column(sampler: str, recursive: bool, sizes: tuple[int, ...], seed: int) -> pd.Series:
    model, found = load("hawkes_graph"), pd.Series(math.nan, sizes)
    if sampler.partition(":")[0] not in samplers().index:  # tick may not be installed
        return found
    if not recursive:
        model = model.replace(
            memories={"excitation": {**model.to_dict()["memories"]["excitation"], "recursive": False}}
        )
    try:
        _simulate(model, sampler, 1, seed)  # compiles
        for size in sizes:
            process = model.with_parameters({"V": size})
            found[size] = _seconds(partial(_simulate, process, sampler), seed)
    except (LimitError, Unsupported):  # too slow from here on
        pass
    return found


def run(out: Path, *, seed: int = 1, quick: bool = False) -> dict[str, pd.DataFrame]:
    names, sizes = (["coevolve", "chv simple", "cluster"], SIZES[:3]) if quick else (list(COLUMNS), SIZES)
    ours = pd.DataFrame({name: _column(*COLUMNS[name], sizes, seed) for name in names}).rename_axis("nodes")
    published = pd.DataFrame(PUBLISHED, list(COLUMNS)[:-1]).T.rename_axis("nodes")
    figure = Figure((11, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    cost_by_size(ours, ax=left).set_title("Here")
    cost_by_size(published[[name for name in names if name in published]] / 1e3, ax=right).set_title("As published")
    right.get_legend().remove()
    figure.savefig(out / "coevolve_hawkes.png", dpi=90)
    return {"Milliseconds for one run": 1e3 * ours, "Milliseconds for one run, as published": published}
