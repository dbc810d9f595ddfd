"""Bias, spread and interactions of the Nmin-Nmax system against Fleming-Viot (Cox, Horton and Villemonais).

The published figures are from E. Horton, "A binary branching model with Moran-type interactions", Branching
Processes and Applications, Angers, 2023. The slides give no horizon, start or test function. Here the mean of x
over the particles is taken at time 20, from N particles at 1.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pointsim import Unsupported, branching, load, simulate

HORIZON = 20.0
# By N, M and sampler: the bias, the standard deviation, and the interactions in unit time.
PUBLISHED: dict[tuple[int, float, str], tuple[float, float, float]] = {
    **{(10, top, "moran"): (0.08, 0.30, 14.0) for top in (10, 100, 1000, math.inf)},
    (10, 10, "fleming_viot"): (0.10, 0.41, 87.2),
    (10, 100, "fleming_viot"): (0.20, 0.51, 988),
    (10, 1000, "fleming_viot"): (0.22, 0.53, 9989),
    **{(100, top, "moran"): (0.01, 0.12, 144) for top in (10, 100, 1000, math.inf)},
    (100, 10, "fleming_viot"): (0.02, 0.18, 857),
    (100, 100, "fleming_viot"): (0.10, 0.39, 9866),
    (100, 1000, "fleming_viot"): (0.20, 0.50, 99873),
}
_STATES = 100  # the eigenmeasure falls faster than geometrically, and is below 1e-100 by here


def eigenmeasure(top: float) -> np.ndarray:
    """The left eigenvector of the mean generator of the chain on 1..top."""
    x = np.arange(1.0, min(top, _STATES) + 1)
    jumps = np.diag((x**2 / (x + 1))[:-1], 1) + np.diag((x**3 / (x + 1))[1:], -1)
    values, vectors = np.linalg.eig((jumps + np.diag(x - jumps.sum(axis=1))).T)
    vector = vectors[:, values.real.argmax()].real
    return vector / vector.sum()


def measured(size: int, top: float, name: str, runs: int, seed: int) -> dict[str, Any]:
    """One row of a table."""
    row: dict[str, Any] = {"M": f"{top:g}", "sampler": name}
    sampler = f"moran:n_min={size},n_max={size}" if name == "moran" else name
    process = load("branching_chain").with_parameters({"N": size, "M": top}).replace(until=HORIZON)
    try:
        result = simulate(process, sampler=sampler, runs=runs, seed=seed, save_at=[HORIZON], keep_population="none")
    except Unsupported:
        return {**row, "runs": 0, "note": "no finite shift"}
    exact = eigenmeasure(top)
    errors = result.states["total_x"] / result.states["alive"] - exact @ np.arange(1, len(exact) + 1)
    bias, sd, interactions = PUBLISHED[size, top, name]
    return {
        **row,
        "runs": runs,
        "bias": abs(errors.mean()),
        "bias se": errors.sem(),
        "published bias": bias,
        "sd": errors.std(),
        "sd se": ((errors - errors.mean()) ** 2).sem() / (2 * errors.std()),
        "published sd": sd,
        "interactions": (result.runs["resamplings"] + result.runs["selections"]).mean() / HORIZON,
        "published interactions": interactions,
        "note": "",
    }


def run(out: Path, *, seed: int = 1, quick: bool = False) -> dict[str, pd.DataFrame]:
    tables = {}
    for size in (10, 100):
        rows = []
        for top in (10, 100, 1000, math.inf):
            for name in ("moran", "fleming_viot"):
                # Fleming-Viot takes about N M events in unit time, so its dearest rows get fewer runs.
                runs = 4000 if name == "moran" else int(np.clip(2e8 / (size * top * HORIZON), 400, 4000))
                rows.append(measured(size, top, name, max(runs // 200, 2) if quick else runs, seed))
        tables[f"N = {size}"] = pd.DataFrame(rows)
    _figure(seed).savefig(out / "moran_tables.png", dpi=100)
    return tables


def _figure(seed: int) -> Figure:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(2, 3))
    found = branching.profile("branching_chain", parameters={"N": 100, "M": math.inf}, until=HORIZON, seed=seed)
    left.plot(found.index, eigenmeasure(math.inf)[: len(found)], color="0.6", label="exact")
    branching.plot_profile(found, label="100 particles", ax=left).set_title("The eigenmeasure of branching_chain")
    result = simulate(
        load("branching_brownian"),
        sampler="moran:n_min=3,n_max=6",
        parameters={"N": 3, "L": 1.2},
        seed=seed,
        save_at=np.linspace(0, 3, 301),
        snapshots=True,
    )
    branching.plot_paths(result, ax=right).set_title("branching_brownian, 3 to 6 particles", loc="right")
    return figure
