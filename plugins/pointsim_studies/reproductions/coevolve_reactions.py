"""Eight exact samplers timed on four reaction networks (Zagatti and others 2023, Table 1).

The published times are those of JumpProcesses.jl on the paper's own machine, so compare rankings, not seconds.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pointsim import study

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
    table = study(
        names, samplers=list(PUBLISHED), seed=seed, budget=0.05 if quick else 2.0, validate=False, error=False
    ).table
    ours = 1e3 * table.pivot(index="sampler", columns="model", values="seconds").loc[list(PUBLISHED), names]
    published = 1e3 * pd.DataFrame(PUBLISHED, list(MODELS)).T[names]
    _figure(ours, published).savefig(out / "coevolve_reactions.png", dpi=100)
    columns = {
        label: table[name] for name in names for label, table in ((name, ours), (f"{name}, published", published))
    }
    return {"Milliseconds for one run": pd.DataFrame(columns).rename_axis("sampler")}
