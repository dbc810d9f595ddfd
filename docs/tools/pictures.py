"""The gallery's pictures. A model gets `paths` of its first columns, unless `SPECIAL` has a better way to show it."""

import io
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

import pointsim as ps


def paths(process: ps.Process, ax: Axes, columns: list[str] | None = None, runs: int = 100, **options: Any) -> None:
    times = np.linspace(process.start, options.get("until", process.until), 401)
    result = ps.simulate(process, runs=runs, seed=1, save_at=times, keep_population="none", **options)
    ps.plotting.paths(result, columns or result.columns[:4], runs=3, ax=ax)


def particles(process: ps.Process, ax: Axes, **options: Any) -> None:
    times = np.linspace(process.start, process.until, 201)
    result = ps.simulate(process, seed=1, save_at=times, snapshots=True, **options)
    ps.branching.plot_paths(result, trait="x", ax=ax)


def flights(process: ps.Process, ax: Axes) -> None:
    times = np.linspace(process.start, 1.5, 601)
    result = ps.simulate(process, until=times[-1], seed=1, save_at=times, snapshots=True)
    lost = result.population.query("cause == 'escape'")
    for _, path in result.snapshots.groupby("id"):
        ax.plot(path["x"], path["y"], linewidth=0.8)
    ax.plot(lost["x"], lost["y"], "o", color="0.15", markersize=2.5, label="escape")
    ax.add_patch(Circle((0, 0), process.parameters["R"], fill=False, color="0.6"))
    ax.set(aspect=1, xlabel="x", ylabel="y")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def pyramid(process: ps.Process, ax: Axes, by: str, ages: range) -> None:
    result = ps.simulate(process, seed=1)
    ps.demography.plot_pyramid(ps.demography.age_pyramid(result, process.until, ages=ages, by=by), ax=ax)


def raster(process: ps.Process, ax: Axes, until: float, members: bool = False) -> None:
    result = ps.simulate(process, until=until, seed=1, log_events=True)
    ps.plotting.intensity(ps.validate_events(result.process, result), members=members, ax=ax)


def sites(process: ps.Process, ax: Axes) -> None:
    counts = ps.simulate(process, until=1e-4, seed=1).to_array()[0].T
    image = ax.imshow(counts[:64], aspect="auto", origin="lower", extent=(0, 1e-4, 0, 64), interpolation="nearest")
    ax.figure.colorbar(image, label="walkers")
    ax.set(xlabel="time", ylabel="site (the first 64)", xticks=[0, 5e-5, 1e-4])


def births(process: ps.Process, ax: Axes) -> None:
    born = ps.simulate(process, seed=1).population.query("birth > 0")
    ax.plot(born["birth"], born["birth_size"], ",", alpha=0.3)
    ax.set(xlabel="time of birth", ylabel="birth_size")


SPECIAL: dict[str, Callable[[ps.Process, Axes], None]] = {
    "branching_brownian": partial(particles, parameters={"N": 3}),
    "branching_chain": partial(paths, columns=["alive"]),
    "diffusion": sites,
    "dosing": partial(paths, columns=["X"], runs=1),
    "gene1": partial(paths, columns=["M", "P"]),
    "gene2": partial(paths, columns=["M", "P"], runs=1),
    "growth_fragmentation": partial(particles, parameters={"N": 2}),
    "hawkes_graph": partial(raster, until=10),
    "hodgkin_huxley": partial(paths, columns=["V"], runs=30),
    "human": partial(pyramid, by="male", ages=range(0, 120, 5)),
    "lotka_volterra": partial(paths, runs=1),
    "multistate": partial(paths, columns=["S1", "S2", "S3", "S4", "S5", "S6"], runs=1, until=0.2),
    "neutron_disc": flights,
    "neutron_rod": particles,
    "portfolio": partial(pyramid, by="risk_class", ages=range(64, 102, 2)),
    "self_exciting": partial(raster, until=40),
    "sir": partial(paths, columns=["I", "R"], until=150, initial={"I": 20}),
    "stress_release": partial(raster, until=40),
    "synapse": partial(paths, columns=["c"], runs=1, until=200),
    "tcp": partial(paths, columns=["x"], runs=1, until=20),
    "traits": births,
}


def shrink(source: Path | io.BytesIO, file: Path) -> None:
    """Save a picture with a small palette, which takes a third of the room."""
    file.parent.mkdir(exist_ok=True)
    Image.open(source).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        file, optimize=True
    )


def draw(name: str, file: Path) -> None:
    with matplotlib.rc_context({"font.size": 8, "axes.spines.top": False, "axes.spines.right": False}):
        figure = Figure((3.9, 2.3), dpi=130, layout="constrained")
        SPECIAL.get(name, paths)(ps.load(name), figure.subplots())
        figure.savefig(drawn := io.BytesIO(), format="png")
    shrink(drawn, file)
