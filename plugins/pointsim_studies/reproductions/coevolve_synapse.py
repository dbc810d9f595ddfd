"""The synapse by thinning and by inversion, with a run's voltage and calcium (Zagatti and others 2023, Table 3).

The published figures are those of Julia packages on the paper's own machine. Its memory is all that a run allocates,
and ours is the most that a run holds at once. As there, every event is kept.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pointsim import Process, load, simulate, study

# Each row's sampler, and the published seconds and megabytes. No run of the paper's Inverse ended.
ROWS = {
    "inverse": ("inverse", math.nan, math.nan),
    "coevolve": ("coevolve", 3.8, 94.1),
    "chv, scipy": ("chv", 2.0, 43.5),
    "chv, native": ("chv:method=native", 2.0, 43.5),
}
_RELEASE = 500.0
_LONGEST = 120.0  # seconds for a run


def _figure(process: Process, seed: int) -> Figure:
    assert process.until is not None
    times = np.linspace(_RELEASE - 10, min(process.until, _RELEASE + 200), 4000)
    states = simulate(process, sampler="coevolve", seed=seed, save_at=times, progress=False).states
    figure = Figure((8, 5), layout="constrained")
    voltage, calcium = figure.subplots(2, sharex=True)
    for column, place in {"V": "spine", "Vd": "dendrite", "Vs": "soma"}.items():
        voltage.plot(times, states[column], label=place, linewidth=1)
    voltage.set(ylabel="voltage (mV)", title=f"One run, with glutamate released at {_RELEASE:g} ms")
    voltage.legend(frameon=False)
    calcium.plot(times, states["c"], linewidth=1)
    calcium.set(xlabel="time (ms)", ylabel="free calcium (µM)")
    return figure


def run(out: Path, *, seed: int = 1, quick: bool = False) -> dict[str, pd.DataFrame]:
    process = load("synapse").replace(until=_RELEASE + 5) if quick else load("synapse")
    rows = pd.DataFrame(ROWS, ["sampler", "published seconds", "published MB"]).T
    rows = rows.loc[["coevolve"]] if quick else rows
    settings: dict[str, Any] = {
        "budget": 0.1 if quick else 10.0,
        "timeout": _LONGEST,
        "validate": False,
        "error": False,
    }
    found = study(process, samplers=rows["sampler"].to_dict(), seed=seed, memory=True, log_events=True, **settings)
    table = found.table.set_index("sampler")
    _figure(process, seed).savefig(out / "coevolve_synapse.png", dpi=100)
    ours = table[["status", "seconds", "events", "proposals"]].assign(MB=table["peak_memory"] / 1e6)
    return {"Time and memory for one run": ours.join(rows.drop(columns="sampler").astype(float))}
