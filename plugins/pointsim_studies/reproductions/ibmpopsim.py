"""Figures 2 to 5 of Giorgi, Kaakai and Lemaire (2024): a portfolio's pyramid and death rates, and evolving traits.

The paper forecasts its baseline mortality by a Lee-Carter model of men in England and Wales, from the Human Mortality
Database. So does this, if the folder `data` has that table. Otherwise it takes the catalogue's synthetic mortality,
and the portfolio's figures agree with the paper's in shape and in order of size only.
"""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from pointsim import Process, Result, demography, load, simulate
from pointsim.commands import note

MORTALITY_FILE = "england_wales_males_1950_2016.csv"
_ALGORITHMS = {"randomized": ("random", 400), "full": ("full", 8)}  # with runs enough to dwarf the cost of a call
_AGES = np.arange(65, 96)
# The paper's figures: alive in the portfolio (section 6.4), and sizes and times at the ends of its Figure 5 (7.3).
_PUBLISHED_ALIVE = 426_936
_PUBLISHED = {
    0.0: {"published alive": 360, "published ratio": 17},
    1.0: {"published alive": 2600, "published ratio": 100},
}


def _figure() -> tuple[Figure, Any]:
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    return figure, figure.subplots()


def _pyramid(result: Result, out: Path) -> None:
    figure, ax = _figure()
    demography.plot_pyramid(demography.age_pyramid(result, 30, ages=range(65, 101), by="risk_class"), ax=ax)
    ax.set_title("The portfolio after 30 years")
    figure.savefig(out / "ibmpopsim_pyramid.png", dpi=100)


def _mortality(process: Process, year: int) -> Any:
    """The model's own table of mortality, at each age."""
    rates = {"size": len(_AGES) - 1, "initial": f"mortality({_AGES[0]} + i, {year})"}
    table = Process(until=0, parameters={"mortality": process.parameters["mortality"]}, variables={"rates": rates})
    return simulate(table, save_at=[0]).to_array()[0, 0]


def _death_rates(result: Result, out: Path) -> pd.DataFrame:
    """Central death rates in the last year, beside the mortality of each class and of the mix that is at risk."""
    grid: dict[str, Any] = {"ages": _AGES, "periods": [29, 30]}
    deaths = demography.death_table(result, **grid)[29]
    by_class = demography.exposure_table(result, by="risk_class", **grid)[29].unstack("risk_class")
    exposure, baseline = by_class.sum(axis=1), _mortality(result.process, 29)
    given = pd.DataFrame(np.outer(baseline, result.process.parameters["alpha"]), by_class.index, by_class.columns)
    table = pd.DataFrame(
        {
            "deaths": deaths,
            "exposure": exposure,
            "death rate": deaths / exposure,
            "se": np.sqrt(deaths) / exposure,
            "input, mixed": (given * by_class).sum(axis=1) / exposure,
        }
    )
    figure, ax = _figure()
    for risk_class in given:
        ax.plot(given.index, given[risk_class], label=f"input, risk class {risk_class}")
    ax.errorbar(table.index, table["death rate"], 2 * table["se"], fmt="k.", label="deaths / exposure, ± 2 se")
    ax.set(yscale="log", xlabel="age", ylabel="deaths a year", title="Central death rates in the 30th year")
    ax.legend(frameon=False)
    figure.savefig(out / "ibmpopsim_death_rates.png", dpi=100)
    return table.reset_index()


def _evolution(out: Path, seed: int, until: float) -> None:
    lives = demography.life_histories(simulate(load("traits"), sampler="ibm", until=until, seed=seed))
    # The lives of one birth size are a mutant and its descendants, so together they make one unbroken line.
    lines = lives.groupby("birth_size").agg(start=("start", "min"), stop=("stop", "max"), lives=("id", "size"))
    lines = lines.reset_index().sort_values("lives")
    ends = np.stack([lines[["start", "birth_size"]], lines[["stop", "birth_size"]]], axis=1)
    figure, ax = _figure()
    drawn = LineCollection(list(ends), array=lines["lives"], norm="log", cmap="viridis_r", linewidths=1)
    ax.add_collection(drawn)
    ax.set(xlim=(0, until), ylim=(0, 4), xlabel="time", ylabel="size at birth", title="The evolution of size at birth")
    figure.colorbar(drawn, label="individuals born with that size")
    figure.savefig(out / "ibmpopsim_traits.png", dpi=100)


def _timed(share: float, until: float, span: float, seed: int) -> dict[str, float]:
    """Both algorithms, `share` of the way from the paper's smallest population to its largest.

    A whole run of the full algorithm takes minutes, so both go on for `span` from one population evolved to `until`.
    """
    parameters = {"alpha": 1 + share, "beta": (2 - share) / 300}
    row, process = dict(parameters), load("traits").with_parameters(parameters)
    evolved = simulate(process, sampler="ibm", until=until, seed=seed, keep_population="living")
    process = process.replace(start=until, until=until + span)
    process = process.with_initial({"population": demography.population_at(evolved, until)})
    for name, (interaction, runs) in _ALGORITHMS.items():
        options: dict[str, Any] = {"sampler": f"ibm:interaction={interaction}", "seed": seed, "workers": 1}
        options |= {"keep_population": "none", "save_at": [until, until + span / 2, until + span]}
        simulate(process, **options)  # compiles
        began = time.process_time()  # the processor's time, which other programs disturb less than the clock's
        result = simulate(process, runs=runs, **options)
        seconds = time.process_time() - began
        sizes = result.states["alive"].groupby("run").mean()
        row[f"alive, {name}"], row[f"se, {name}"] = sizes.mean(), sizes.sem()
        row[f"proposals, {name}"] = result.runs["proposals"].mean() / span
        row[f"seconds, {name}"] = seconds / (runs * span)
    return row | {"ratio": row["seconds, full"] / row["seconds, randomized"], **_PUBLISHED.get(share, {})}


def _algorithms(out: Path, seed: int, quick: bool) -> pd.DataFrame:
    shares, until, span = ((0.0, 1.0), 2, 0.05) if quick else ((0.0, 1 / 3, 2 / 3, 1.0), 500, 2)
    table = pd.DataFrame([_timed(share, until, span, seed) for share in shares])
    figure, ax = _figure()
    for name in ("full", "randomized"):
        ax.loglog(table[f"alive, {name}"], table[f"seconds, {name}"], "o-", label=name)
    ax.set(
        xlabel="individuals alive",
        ylabel="processor seconds for one unit of time",
        title="Full against randomized interaction",
    )
    ax.legend(frameon=False)
    figure.savefig(out / "ibmpopsim_algorithms.png", dpi=100)
    return table


def portfolio(data: Path | None) -> tuple[Process, str]:
    """The model, and which mortality it has."""
    process = load("portfolio")
    if data is None or not (data / MORTALITY_FILE).exists():
        note(f"The portfolio's mortality is synthetic. For the paper's, give --data a folder with {MORTALITY_FILE}.")
        return process, "synthetic"
    fit = demography.lee_carter(data / MORTALITY_FILE, ages=(65, 100), periods=(1950, 2016))
    return process.with_parameters({"mortality": fit.to_parameter(30, start=0)}), "Lee-Carter"


def run(out: Path, *, seed: int = 1, quick: bool = False, data: Path | None = None) -> dict[str, pd.DataFrame]:
    scale = 0.05 if quick else 1.0
    process, mortality = portfolio(data)
    process = process.with_parameters({"size": round(30_000 * scale), "lambda": 30_000 * scale})
    result = simulate(process, seed=seed)
    more = simulate(process, seed=seed, first_run=1, runs=2 if quick else 20, save_at=[], keep_population="none")
    alive = {
        "mortality": mortality,
        "alive at 30": result.states["alive"].iloc[-1],
        "published": round(_PUBLISHED_ALIVE * scale),
        "mean of other runs": round(more.final["alive"].mean()),
        "se": round(more.final["alive"].sem()),
        "sd": round(more.final["alive"].std()),
    }
    _pyramid(result, out)
    _evolution(out, seed, 20 if quick else 500)
    return {
        "Portfolio": pd.DataFrame([alive | {"seconds": result.run_seconds}]),
        "Death rates in the 30th year": _death_rates(result, out),
        "Full against randomized, for one unit of time": _algorithms(out, seed, quick),
    }
