"""Neutron transport in a disc, with its growth rate and eigenfunctions (Cox, Horton and Villemonais).

The slides state the model and give no numbers for it, so the estimates stand beside a deterministic solution.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from pointsim import Process, branching, load
from pointsim_studies.reproductions._transport import Disc

HORIZON, BURN_IN = 25.0, 5.0
FORGOTTEN = 4.0  # two crossings of the disc
_CELLS = 11  # across the map of importance


def _growth_rates(process: Process, exact: Disc, runs: int, seed: int) -> pd.DataFrame:
    rows: list[dict[str, Any]] = []
    for size in (10, 100, 1000):
        for name, sampler in (("moran", f"moran:n_min={size},n_max={size}"), ("fleming_viot", "fleming_viot")):
            options = {"sampler": sampler, "parameters": {"N": size}, "runs": runs, "first_run": len(rows) * runs}
            found = branching.growth_rate(process, until=HORIZON, burn_in=BURN_IN, seed=seed, **options)  # type: ignore[arg-type]
            rows.append(
                {
                    "N": size,
                    "sampler": name,
                    "growth rate": found.value,
                    "se": found.se,
                    "deterministic": exact.growth_rate,
                    "interactions": found.resamplings + found.selections,
                }
            )
    return pd.DataFrame(rows)


def importance(process: Process, exact: Disc, x: Any, y: Any, **options: Any) -> pd.DataFrame:
    """Of a neutron that flies towards +x from each point, relative to the first."""
    points = pd.DataFrame({"x": x, "y": y, "angle": 0.0})
    found = branching.eigenfunction(process, at=points, until=FORGOTTEN, **options).droplevel("angle")
    values = exact.importance(points["x"].to_numpy(), points["y"].to_numpy())
    return found.assign(deterministic=values / values[0])


def _map(process: Process, exact: Disc, cells: int, **options: Any) -> pd.DataFrame:
    """The importance at the middles of an odd number of cells each way, with the disc's centre first."""
    middles = (np.arange(cells) - cells // 2) * 2 * exact.radius / cells
    x, y = (each.ravel() for each in np.meshgrid(middles, middles))
    order = np.argsort(np.hypot(x, y), kind="stable")[: np.count_nonzero(np.hypot(x, y) < exact.radius)]
    return importance(process, exact, x[order], y[order], **options)


def _figure(found: pd.DataFrame, density: pd.DataFrame, exact: Disc) -> Figure:
    figure = Figure(figsize=(11, 3.5), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    grid = found["estimate"].unstack("x").sort_index().sort_index(axis=1)
    figure.colorbar(left.pcolormesh(grid.columns, grid.index, grid, vmin=0), label="importance")
    left.add_patch(Circle((0, 0), exact.radius, fill=False))
    left.set(aspect=1, xlabel="x", ylabel="y", title="A neutron that flies to the right")
    x = np.linspace(-exact.radius, exact.radius, 201)
    along = exact.importance(x, 0 * x)
    middle.plot(x, along / along[len(x) // 2], color="0.6", label="deterministic")
    branching.plot_profile(found.xs(0.0, level="y"), label="moran", ax=middle)
    middle.set(ylabel="importance", title="The same, along y = 0")
    right.plot(x, exact.density_of_x(x), color="0.6", label="deterministic")
    branching.plot_profile(density, label="moran", ax=right).set_title("Where the neutrons are")
    return figure


def run(out: Path, *, seed: int = 1, quick: bool = False) -> dict[str, pd.DataFrame]:
    process = load("neutron_disc")
    exact, runs = Disc(process.parameters), 4 if quick else 50
    options: dict[str, Any] = {"parameters": {"N": 200}, "runs": runs, "seed": seed}
    found = _map(process, exact, 5 if quick else _CELLS, **options)
    edges = np.linspace(-exact.radius, exact.radius, 21)
    density = branching.profile(process, trait="x", bins=edges, until=HORIZON, burn_in=BURN_IN, **options)
    _figure(found, density, exact).savefig(out / "moran_neutrons.png", dpi=100)
    return {
        "Growth rate": _growth_rates(process, exact, runs, seed),
        "Importance along a diameter": found.xs(0.0, level="y").sort_index().reset_index(),
    }
