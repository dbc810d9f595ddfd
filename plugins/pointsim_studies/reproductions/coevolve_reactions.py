"""Eight exact samplers timed on four reaction networks (Zagatti and others 2023, Table 1).

The published times are those of JumpProcesses.jl on the paper's own machine, so compare rankings, not seconds.
"""

import time
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pointsim import Process, load, simulate

MODELS = ("diffusion", "multistate", "gene1", "gene2")
# The median seconds for one run of each model.
PUBLISHED = {
    "direct": (4.80, 0.11, 0.17e-3, 0.49),
    "first_reaction": (14.51, 0.20, 0.25e-3, 0.83),
    "sorting_direct": (1.17, 0.09, 0.18e-3, 0.44),
    "next_reaction": (0.68, 0.22, 0.33e-3, 0.82),
    "direct_cr": (0.44, 0.18, 0.35e-3, 0.87),
    "rssa": (1.64, 0.09, 0.35e-3, 0.58),
    "rssa_cr": (0.36, 0.12, 0.72e-3, 0.91),
    "coevolve": (0.75, 0.30, 0.45e-3, 1.13),
}
_RUNS = {"gene1": 1000}  # in one call, where a single run is shorter than the call around it


def _seconds(process: Process, sampler: str, runs: int, seed: int) -> float:
    """Processor time for one run, out of a whole call."""
    began = time.process_time()
    simulate(process, sampler=sampler, runs=runs, seed=seed, workers=1, progress=False)
    return (time.process_time() - began) / runs


def _medians(name: str, seed: int, quick: bool) -> pd.Series:
    """The samplers take turns, so that a machine whose speed drifts slows all alike."""
    process, runs = load(name), _RUNS.get(name, 1)
    for sampler in PUBLISHED:
        simulate(process, sampler=sampler, until=process.start, workers=1)  # compiles
    rounds = [[_seconds(process, each, runs, seed + turn) for each in PUBLISHED] for turn in range(1 if quick else 3)]
    return pd.Series([median(times) for times in zip(*rounds, strict=True)], list(PUBLISHED))


def _figure(ours: pd.DataFrame, published: pd.DataFrame) -> Figure:
    figure = Figure((1.5 + 2.3 * len(ours.columns), 3.4), layout="constrained")
    places = np.arange(len(ours))
    for ax, name in zip(figure.subplots(1, len(ours.columns), sharey=True, squeeze=False)[0], ours, strict=True):
        ax.hlines(places, ours[name], published[name], color="0.8", zorder=0)
        ax.scatter(ours[name], places, label="pointsim, here")
        ax.scatter(published[name], places, marker="x", label="JumpProcesses.jl, as published")
        ax.set(title=name, xscale="log", xlabel="ms a run", yticks=places, yticklabels=ours.index)
        ax.set_ylim(len(ours) - 0.5, -0.5)
        ends = np.log10([ours[name].min(), published[name].min(), ours[name].max(), published[name].max()])
        ax.set_xlim(10 ** np.floor(ends.min()), 10 ** np.ceil(ends.max()))
        ax.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
        ax.tick_params(which="minor", labelbottom=False)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def run(out: Path, *, seed: int = 1, quick: bool = False) -> dict[str, pd.DataFrame]:
    names = ["gene1"] if quick else list(MODELS)
    ours = 1e3 * pd.DataFrame({name: _medians(name, seed, quick) for name in names})
    published = 1e3 * pd.DataFrame(PUBLISHED, list(MODELS)).T[names]
    _figure(ours, published).savefig(out / "coevolve_reactions.png", dpi=100)
    columns = {
        label: table[name] for name in names for label, table in ((name, ours), (f"{name}, published", published))
    }
    return {"Median milliseconds for one run": pd.DataFrame(columns).rename_axis("sampler")}
