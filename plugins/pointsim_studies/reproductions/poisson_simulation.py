"""An epidemic as individuals, as Poisson Simulation and as equations (Gustafsson and Sternad 2007, Table 1).

The paper's micro model moves in steps of 0.1, as its macro model does. Here it is exact in time. The paper does not
say what "1 case left" means for the equations: here it is one recovery still to come.

Its section 5 says that stages in series and in parallel keep the two consistent when the infectious period is not
exponential, and gives no numbers for that. The last table tests it.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from pointsim import Process, load, plotting, simulate
from pointsim.sdk import Floats
from pointsim_studies.reproductions import _sojourns

STEP = 0.1
SAMPLERS = {"micro": "ibm", "macro": f"tau_leap:step={STEP}"}
# The mean, the ends of its 95% interval, and the least and the most of 10,000 runs.
PUBLISHED: dict[str, dict[str, tuple[float, ...]]] = {
    "infected": {"micro": (54.6, 52.2, 57.0, 0, 579), "macro": (54.5, 52.1, 56.9, 0, 560)},
    "length": {"micro": (22.5, 21.7, 23.2, 0.1, 247.6), "macro": (21.9, 21.1, 22.6, 0.1, 223.4)},
}
PUBLISHED_DETERMINISTIC = (318.5, 207.4)
_TITLES = {"infected": "Susceptibles who are infected", "length": "Length of the epidemic"}


def outcomes(process: Process, sampler: str, runs: int, first_run: int, seed: int) -> dict[str, Floats]:
    options = {"runs": runs, "first_run": first_run, "seed": seed, "save_at": [process.start, process.until]}
    result = simulate(process, sampler=sampler, keep_population="none", **options)  # type: ignore[arg-type]
    before, after = result.to_array()[:, :, result.columns.index("S")].T
    length = result.final.get("recovered_at", result.runs["last_event"])  # the latter leaves out delayed events
    return {"infected": before - after, "length": length.to_numpy()}


def _summary(values: Floats) -> tuple[float, ...]:
    margin = 1.96 * values.std(ddof=1) / np.sqrt(len(values))
    return values.mean(), values.mean() - margin, values.mean() + margin, values.min(), values.max()


def _deterministic(process: Process) -> pd.DataFrame:
    """Euler's method is Poisson Simulation with the draws taken out, or with so many individuals that they vanish."""
    rows, times = {}, np.arange(round((process.until or 0) / STEP) + 1) * STEP
    for name, sampler, scale in (("ode", "ode", 1), ("Euler", SAMPLERS["macro"], 1e12)):
        scaled = process.with_parameters({"p": process.parameters["p"] / scale})
        scaled = scaled.with_initial({count: size * scale for count, size in process.to_dict()["counts"].items()})
        path = simulate(scaled, sampler=sampler, save_at=times, seed=1).states.loc[0] / scale
        rows[name] = (path["S"].iloc[0] - path["S"].iloc[-1], path.index[path["R"].iloc[-1] - path["R"] < 1][0])
    rows["Euler, published"] = PUBLISHED_DETERMINISTIC
    return pd.DataFrame(rows, ["infected", "time until one case is left"]).T.rename_axis("model")


def _figure(infected: dict[str, Floats]) -> Figure:
    figure = Figure((10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(5, 3))
    edges = np.arange(0, max(each.max() for each in infected.values()) + 11, 10)
    for name, values in infected.items():
        left.stairs(np.histogram(values, edges)[0] / len(values), edges, label=f"{name} ({SAMPLERS[name]})")
    left.set(yscale="log", xlabel="susceptibles who are infected", ylabel="share of runs")
    left.legend(frameon=False)
    plotting.pp(infected["micro"], infected["macro"], labels=("micro", "macro"), ax=right)
    return figure


def _stages(out: Path, runs: int, seed: int) -> pd.DataFrame:
    """Macro models with stages, and the one without, against a micro model whose sojourns are drawn."""
    sir, rows = load("sir"), list[dict[str, Any]]()
    figure = Figure((10, 3.8), layout="constrained")
    for ax, (title, law) in zip(figure.subplots(1, 2, sharey=True), _sojourns.LAWS.items(), strict=True):
        staged, exact = _sojourns.macro(law), _sojourns.chance_of_no_spread(law, sir)
        models: dict[str, tuple[Process, str, dict[str, Any]]] = {
            "micro": (_sojourns.micro(law), SAMPLERS["micro"], {"color": "0.75", "linewidth": 5}),
            "stages, exact": (staged, "direct", {"color": "C0"}),
            f"stages, step {STEP}": (staged, SAMPLERS["macro"], {"color": "C1", "linestyle": "--"}),
            f"stages, step {STEP / 10}": (staged, f"tau_leap:step={STEP / 10}", {"color": "C2", "linestyle": "--"}),
            "no stages": (sir, "direct", {"color": "k", "linestyle": ":"}),
        }
        found = {}
        for name, (process, sampler, style) in models.items():
            found[name] = outcomes(process, sampler, runs, (len(SAMPLERS) + len(rows)) * runs, seed)
            row = {
                "sojourn": title,
                "model": name,
                "no spread": np.mean(found[name]["infected"] == 0),
                "micro, exact": exact,
            }
            for outcome, values in found[name].items():
                row |= {outcome: values.mean(), f"{outcome} se": stats.sem(values)}
            same = stats.ks_2samp(found[name]["infected"], found["micro"]["infected"], method="asymp").pvalue
            rows.append(row | {"KS p against micro": np.nan if name == "micro" else same})
            sizes = np.sort(found[name]["infected"])
            ax.step(sizes, 1 - np.arange(runs) / runs, label=name, **style)
        ax.set(xlabel="susceptibles who are infected", ylim=(0, 0.35), title=f"Stages in {title}")
    figure.axes[0].set_ylabel("share of runs with at least so many")
    figure.axes[0].legend(frameon=False)
    figure.savefig(out / "poisson_simulation_stages.png", dpi=100)
    return pd.DataFrame(rows)


def run(out: Path, *, seed: int = 1, quick: bool = False) -> dict[str, pd.DataFrame]:
    process, runs = load("sir"), 500 if quick else 10_000
    found = {
        name: outcomes(process, sampler, runs, turn * runs, seed)
        for turn, (name, sampler) in enumerate(SAMPLERS.items())
    }
    _figure({name: each["infected"] for name, each in found.items()}).savefig(out / "poisson_simulation.png", dpi=100)
    tables = {}
    for outcome, title in _TITLES.items():
        rows: dict[str, tuple[float, ...]] = {}
        for name in SAMPLERS:
            rows |= {name: _summary(found[name][outcome]), f"{name}, published": PUBLISHED[outcome][name]}
        tables[title] = pd.DataFrame(rows, ["mean", "95% from", "95% to", "least", "most"]).T.rename_axis("model")
    tables["The deterministic model"] = _deterministic(process)
    return tables | {"Stages in series and in parallel": _stages(out, runs, seed)}
